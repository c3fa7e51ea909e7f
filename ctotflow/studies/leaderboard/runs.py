"""Collect a track's stored runs, and scale each error between the two controls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ctotflow.studies.grid import NOTHING, Cell
from ctotflow.studies.leaderboard.tracks import NEGATIVE, POSITIVE, Track, developed_on
from ctotflow.studies.store import Seeds
from ctotflow.studies.tasks import TRAINING

# The lowest score, which a failed run gets too. Without a limit, one diverged run would decide a
# method's mean, and failing outright would be better than finishing badly.
WORST = -1.0
# The highest score. Beating the positive control earns nothing, since it measures the noise.
BEST = 1.0
# The values of a run's ``status``.
SCORED = "scored"
FAILED = "failed"
INAPPLICABLE = "not applicable"
MISSING = "not run"


class Outcome(NamedTuple):
    """The result of one method on one task and data seed.

    Attributes:
        status: One of `SCORED`, `FAILED`, `INAPPLICABLE` and `MISSING`.
        value: The track's metric, or NaN unless the run was scored.
        seconds: The time that fitting took, or NaN if it is unknown.
        error: Why the run failed or does not apply.
    """

    status: str
    value: float = np.nan
    seconds: float = np.nan
    error: str | None = None


def scaled_runs(track: Track, cells: Sequence[Cell]) -> pd.DataFrame:
    """Return a row for each method, task and data seed, with its `Outcome` and its ``score``."""
    experiment = track.experiment
    (metric,) = experiment.metrics
    runs = pd.DataFrame(
        {
            "track": experiment.name,
            "method": cell.row,
            "label": experiment.rows[cell.row].label,
            "task": cell.column,
            "dataset_seed": seeds.dataset,
            "developed_on": _dataset_name(cell) in developed_on(cell.row),
            "metric": metric,
            **_outcome(cell, seeds, metric)._asdict(),
            "stored": cell.entry.name,
        }
        for cell in cells
        if cell.measure != NOTHING
        for seeds in cell.seeds
    )

    if track.controls:
        runs["negative"], runs["positive"] = track.controls
    else:
        for name, key in (("negative", NEGATIVE), ("positive", POSITIVE)):
            control = runs[runs["method"] == key].set_index(["task", "dataset_seed"])["value"]
            runs = runs.join(control.rename(name), on=["task", "dataset_seed"])
        runs = runs[~runs["method"].isin([NEGATIVE, POSITIVE])]
        # Where the truth changes by less than its sampling noise, there is nothing to predict.
        runs.loc[runs["positive"] >= runs["negative"], "status"] = INAPPLICABLE
        runs.loc[runs[["negative", "positive"]].isna().any(axis=1), "status"] = MISSING
    return runs.assign(score=scale(runs))


def scale(runs: pd.DataFrame) -> pd.Series:
    """Score each run, with 0 at its negative control and 1 at its positive control.

    A failed run scores `WORST`. A run that is missing, or does not apply, scores NaN.
    """
    scores = (runs["value"] - runs["negative"]) / (runs["positive"] - runs["negative"])
    scores = scores.clip(WORST, BEST).where(runs["status"] == SCORED)
    return scores.mask(runs["status"] == FAILED, WORST)


def _dataset_name(cell: Cell) -> str:
    return cell.entry.title.partition("-")[0]


def _outcome(cell: Cell, seeds: Seeds, metric: str) -> Outcome:
    """Look up one run. Its time includes any tuning, but not the scoring of a model."""
    records = cell.entry.records()
    record = records.get((seeds, cell.measure))
    if record is None:
        return Outcome(MISSING)
    if record.error:
        return Outcome(FAILED if record.has_failed else INAPPLICABLE, error=record.error)
    if metric not in record.metrics:
        return Outcome(FAILED, error=f"The metric {metric} is undefined for this prediction.")

    seconds = records.get((seeds, TRAINING), record).seconds
    seconds += sum(trial.seconds for trial in cell.entry.trials(seeds.dataset))
    return Outcome(SCORED, record.metrics[metric], seconds)
