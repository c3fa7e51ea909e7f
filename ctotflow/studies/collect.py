"""From the store to an experiment's per-run rows and their summary."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ctotflow.errors import InputError
from ctotflow.studies.definition import Experiment
from ctotflow.studies.grid import NOTHING, Cell

PLACE = ["row", "column", "x"]


def run_rows(experiment: Experiment, cells: Sequence[Cell]) -> pd.DataFrame:
    """A row for each finished run. ``stored`` names its file in the store."""
    rows = []
    for cell in cells:
        records = cell.entry.records()
        for record in filter(None, (records.get((seeds, cell.measure)) for seeds in cell.seeds)):
            if record.metrics and not set(record.metrics) & set(experiment.metrics):
                raise InputError(
                    f"The experiment {experiment.name} shows {', '.join(experiment.metrics)}, but "
                    f"its measure {cell.measure} gives {', '.join(record.metrics)}."
                )
            metrics = [record.metrics.get(name, np.nan) for name in experiment.metrics]
            place = cell.row, cell.column, cell.x, record.dataset_seed, record.seed, cell.budget
            rows.append([*place, *metrics, record.error, cell.entry.name])
    columns = [*PLACE, "dataset_seed", "seed", "budget", *experiment.metrics, "error", "stored"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(experiment.metrics, float))


def summary(experiment: Experiment, cells: Sequence[Cell], runs: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell and metric: the mean and sample deviation, and the published pair."""
    rows = []
    for cell in (cell for cell in cells if cell.measure != NOTHING):
        here = (runs["row"] == cell.row) & (runs["column"] == cell.column)
        own = runs[here & (runs["x"] == cell.x) if experiment.x else here]
        row = experiment.rows[cell.row]
        first = list(experiment.columns).index(cell.column) * len(experiment.metrics)
        for position, metric in enumerate(experiment.metrics, start=first):
            published = row.published.split()[position] if row.published else ""
            published_mean, _, published_std = published.partition("±")
            rows.append(
                {
                    **dict(zip(PLACE, (cell.row, cell.column, cell.x), strict=True)),
                    "label": row.label,
                    "group": row.group,
                    "metric": metric,
                    **own[metric].agg(["mean", "std", "min", "max"]),
                    "seeds": own[metric].count(),
                    "failed": own["error"].count(),
                    "budget": cell.budget,
                    "published_mean": pd.to_numeric(published_mean, errors="coerce"),
                    "published_std": pd.to_numeric(published_std, errors="coerce"),
                }
            )
    return pd.DataFrame(rows)
