"""Collect an experiment's stored runs into a table of runs and a summary over seeds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from ctotflow.errors import InputError
from ctotflow.studies.definition import PAPER_W1, Experiment
from ctotflow.studies.grid import NO_BUDGET, NOTHING, Cell
from ctotflow.studies.store import NOT_APPLICABLE

# The columns that identify a cell of an experiment.
CELL_COLUMNS = ["row", "column", "x"]


def run_rows(experiment: Experiment, cells: Sequence[Cell]) -> pd.DataFrame:
    """Return a row for each finished run. The column ``stored`` names the run's store entry."""
    rows = []
    for cell in cells:
        records = cell.entry.records()
        for seeds in cell.seeds:
            record = records.get((seeds, cell.measure))
            if record is None:
                continue
            is_shown = set(record.metrics) & set(experiment.metrics)
            if record.metrics and not (is_shown or cell.metrics or cell.is_added):
                raise InputError(
                    f"The experiment {experiment.name} shows {', '.join(experiment.metrics)}, but "
                    f"its measure {cell.measure} gives {', '.join(record.metrics)}."
                )

            # Each user-defined metric is stored as a measure of its own.
            values = dict(record.metrics)
            for measure in cell.metrics:
                if (seeds, measure) in records:
                    values |= records[seeds, measure].metrics
            metrics = [values.get(name, np.nan) for name in experiment.saved_metrics]
            run = cell.row, cell.column, cell.x, record.dataset_seed, record.seed, cell.budget
            rows.append([*run, *metrics, record.error, cell.entry.name])

    run_columns = [*CELL_COLUMNS, "dataset_seed", "seed", "budget"]
    columns = [*run_columns, *experiment.saved_metrics, "error", "stored"]
    runs = pd.DataFrame(rows, columns=columns)
    # The paper's W1 goes last, so that the columns of earlier releases keep their positions.
    runs = runs[sorted(columns, key=lambda name: name == PAPER_W1)]
    return runs.astype(dict.fromkeys(experiment.saved_metrics, float))


def trial_rows(cells: Sequence[Cell]) -> pd.DataFrame:
    """Return a row for each stored tuning trial. The column ``chosen`` marks the best trials."""
    rows = []
    for cell in cells:
        if "tuning" not in cell.entry.settings:
            continue
        for data_seed in sorted({seeds.dataset for seeds in cell.seeds}):
            trials = [record.metrics for record in cell.entry.trials(data_seed)]
            scores = [np.inf if each["error"] else each["val_wasserstein"] for each in trials]
            for index, trial in enumerate(trials):
                settings = " ".join(f"{key}={value}" for key, value in trial["settings"].items())
                is_chosen = index == np.argmin(scores) and not trial["error"]
                outcome = trial["val_wasserstein"], trial["error"], is_chosen
                rows.append([cell.row, cell.column, cell.x, data_seed, settings, *outcome])
    columns = [*CELL_COLUMNS, "dataset_seed", "settings", "val_wasserstein", "error", "chosen"]
    return pd.DataFrame(rows, columns=columns)


def with_averages(experiment: Experiment, runs: pd.DataFrame) -> pd.DataFrame:
    """Append the runs of the experiment's averaged columns to ``runs``."""
    return pd.concat([runs, *_average_columns(experiment, runs)])


def summarise(experiment: Experiment, cells: Sequence[Cell], runs: pd.DataFrame) -> pd.DataFrame:
    """Summarise ``runs`` over seeds, with a row for each cell and metric.

    Each row includes the mean, sample standard deviation and range, the numbers of scored and
    failed runs, and any published mean and standard deviation.
    """
    runs = with_averages(experiment, runs)
    has_additions = bool(experiment.added_rows or experiment.added_columns)
    average_cells = [
        replace(cell, column=name)
        for name, columns in experiment.averages.items()
        for cell in cells
        if cell.column == columns[0]
    ]
    published_positions = list(product(experiment.shown_columns, experiment.metrics))

    rows = []
    for cell in [*cells, *average_cells]:
        row = experiment.rows[cell.row]
        if cell.measure == NOTHING and not row.published:
            continue
        in_cell = (runs["row"] == cell.row) & (runs["column"] == cell.column)
        if experiment.x:
            in_cell = in_cell & (runs["x"] == cell.x)
        cell_runs = runs[in_cell]
        n_inapplicable = sum(str(error).startswith(NOT_APPLICABLE) for error in cell_runs["error"])
        published_values = dict(zip(published_positions, row.published.split(), strict=False))

        for metric in experiment.saved_metrics:
            published = published_values.get((cell.column, metric), "")
            published_mean, _, published_std = published.partition("±")
            rows.append(
                {
                    **dict(zip(CELL_COLUMNS, (cell.row, cell.column, cell.x), strict=True)),
                    "label": row.label,
                    "group": row.group,
                    "metric": metric,
                    **cell_runs[metric].agg(["mean", "std", "min", "max"]),
                    "seeds": cell_runs[metric].count(),
                    "failed": cell_runs["error"].count() - n_inapplicable,
                    "budget": NO_BUDGET if cell.measure == NOTHING else cell.budget,
                    "published_mean": pd.to_numeric(published_mean, errors="coerce"),
                    "published_std": pd.to_numeric(published_std, errors="coerce"),
                }
            )
            if has_additions:
                rows[-1]["applies"] = not n_inapplicable
                rows[-1]["added"] = cell.row in experiment.added_rows
    return pd.DataFrame(rows)


def _average_columns(experiment: Experiment, runs: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield the runs of each averaged column, as each replicate's mean over the source columns.

    The mean is missing if the value in any source column is missing.
    """
    for name, columns in experiment.averages.items():
        source_runs = runs[runs["column"].isin(columns)]
        groups = source_runs.groupby(["row", "x", "dataset_seed", "seed"], dropna=False)
        means = groups[experiment.saved_metrics].sum(min_count=len(columns)) / len(columns)
        yield means.assign(column=name, error=groups["error"].first()).reset_index()
