"""Deciding which cells of a table are shown in bold."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ctotflow.report.metric_names import metric_named

# The significance level of the two-sided paired t-test.
LEVEL = 0.05


def is_among_best(summary: pd.DataFrame, digits: int, runs: pd.DataFrame | None) -> pd.Series:
    """Mark the best mean of each group, and every mean that cannot be told from it.

    Each column and metric is judged separately. A mean cannot be told from the best if the two are
    equal when rounded to ``digits`` places, or if a paired t-test does not separate them.

    Args:
        summary: The experiment's summary.
        digits: The number of decimal places that the table shows.
        runs: The individual runs, for the test. Without them, only the means are compared.
    """
    means = summary["mean"].round(digits)
    is_marked = pd.Series(False, summary.index)
    for (column, metric), cells in summary.groupby(["column", "metric"]):
        if not (reduction := metric_named(str(metric)).best):
            continue
        scores = {} if runs is None else _scores_by_row(runs, str(column), str(metric))
        for candidates, competitors in _comparisons(cells):
            competing = summary.loc[competitors, "mean"].dropna()
            if competing.empty:
                continue
            best = competing.agg(f"idx{reduction}")
            for index in candidates:
                pair = [scores.get(summary.loc[i, "row"]) for i in (index, best)]
                is_marked[index] = means[index] == means[best] or is_within_noise(*pair)
    return is_marked


def _comparisons(cells: pd.DataFrame) -> Iterator[tuple[pd.Index, pd.Index]]:
    """Yield the cells that may be marked, with the cells that they compete with.

    A row that a user added belongs to no group, and competes with every group.
    """
    added = cells.index[cells["added"]] if "added" in cells else cells.index[:0]
    grouped = cells[cells["group"] != ""]
    for _, rows in grouped.groupby("group"):
        yield rows.index, rows.index.union(added)
    if not grouped.empty:
        yield added, grouped.index.union(added)


def _scores_by_row(runs: pd.DataFrame, column: str, metric: str) -> dict[object, pd.Series]:
    """Return each row's scores in one column, indexed by the data seed and the model seed."""
    scored = runs[runs["column"] == column].dropna(subset=metric)
    indexed = scored.set_index(["dataset_seed", "seed"])
    return {row: each[metric] for row, each in indexed.groupby("row")}


def is_within_noise(scores: pd.Series | None, best: pd.Series | None) -> bool:
    """Return whether a paired t-test on their shared replicates fails to separate two rows.

    With fewer than two shared replicates there is no test, and the result is false.
    """
    from scipy.stats import t

    if scores is None or best is None:
        return False
    differences = (scores - best).dropna()
    if len(differences) < 2:
        return False
    standard_error = differences.std() / np.sqrt(len(differences))
    critical_value = t.ppf(1 - LEVEL / 2, len(differences) - 1)
    return bool(abs(differences.mean()) <= critical_value * standard_error)
