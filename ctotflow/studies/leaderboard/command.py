"""Implement ``ctotflow leaderboard``: do the missing runs, then rank the methods."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ctotflow.errors import CtotflowError, InputError
from ctotflow.report.figures import check_figure_format
from ctotflow.runner.config import build
from ctotflow.studies.configs import compose_cached
from ctotflow.studies.definition import shipped
from ctotflow.studies.execution import do_missing_runs
from ctotflow.studies.index import write_index
from ctotflow.studies.leaderboard.page import NAME, write_leaderboard
from ctotflow.studies.leaderboard.runs import scaled_runs
from ctotflow.studies.leaderboard.tracks import NEGATIVE, POSITIVE, Track, shipped_tracks
from ctotflow.studies.pages import TUNING_NOTE
from ctotflow.studies.plan import Plan, make_plan
from ctotflow.utils.checks import check_choice


def leaderboard(
    settings: Sequence[str],
    *,
    add: Sequence[str] = (),
    track: Sequence[str] = (),
    rerun: Sequence[str] = (),
    config_dir: Path | None = None,
    seeds: int | None = None,
    tune: int | None = None,
) -> None:
    """Do the leaderboard's missing runs, and write its page, figure and tables.

    Args:
        settings: Overrides for every run or for Hydra's launcher.
        add: Models to enter. Only these are trained.
        track: The names of the tracks to use. The default is all of them.
        rerun: Methods whose stored runs are deleted first.
        config_dir: A folder of the user's own configs.
        seeds: The number of data seeds, in place of three.
        tune: The number of trials that choose each model's settings.
    """
    _check_arguments(settings, add)
    tracks = _select(track)
    experiments = [each.experiment for each in tracks]
    plan = make_plan(experiments, settings, add, config_dir, seeds, tune, is_partial=bool(track))
    config = compose_cached(plan.overrides)
    check_figure_format(config.figures)
    logger = build(config.logger)
    if add:
        # Nothing can be scored without the controls, so they are run together with the additions.
        for experiment in plan.experiments:
            experiment.added_rows += [key for key in (NEGATIVE, POSITIVE) if key in experiment.rows]
        plan.look_up()

    failures = do_missing_runs(plan, rerun=rerun, skip_unavailable=True)
    runs = pd.concat(
        scaled_runs(each._replace(experiment=experiment), plan.cells[experiment.name])
        for each, experiment in zip(tracks, plan.experiments, strict=True)
    ).reset_index(drop=True)
    if runs["score"].isna().all():
        raise CtotflowError("\n  ".join(["No run is stored or could be made.", *failures]))

    page = write_leaderboard(plan.experiments, runs, _notes(plan), plan.folder, config.figures)
    write_index(shipped(), plan.folder)
    logger.log_experiment(NAME, page.tables, page.figures, plan.folder)
    print(f"{page.text}\n\nThe leaderboard is in {plan.folder / NAME}.md")
    if failures:
        raise CtotflowError("\n  ".join(failures))


def _check_arguments(settings: Sequence[str], add: Sequence[str]) -> None:
    """Raise `InputError` for a bare word, and for a change of the tasks or the metrics."""
    if words := [item for item in settings if "=" not in item]:
        raise InputError(
            f"{words[0]!r} is not KEY=VALUE. Enter a model with --add, or choose a track with "
            "--track."
        )
    if changes := [item for item in (*settings, *add) if item.startswith(("dataset=", "metric="))]:
        raise InputError(
            f"The leaderboard's tasks and metrics are fixed. Use {changes[0]} with ctotflow table."
        )


def _select(names: Sequence[str]) -> list[Track]:
    tracks = {each.experiment.name: each for each in shipped_tracks()}
    for name in names:
        check_choice("track", name, tracks)
    return [each for name, each in tracks.items() if name in names or not names]


def _notes(plan: Plan) -> list[str]:
    """Return the notes on tuning, on a reduced budget and on the editions of the data."""
    cells = [cell for each in plan.cells.values() for cell in each]
    is_tuned = any("tuning" in cell.entry.settings for cell in cells)
    notes = [TUNING_NOTE if is_tuned else "No method was tuned for a task."]
    if compose_cached(plan.overrides).budget.name == "smoke":
        notes.append("These runs have the budget `smoke`, so their scores are meaningless.")
    return notes + sorted({cell.entry.caption() for cell in cells} - {""})
