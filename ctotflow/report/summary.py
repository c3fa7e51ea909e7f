"""Means and standard deviations over the seeds of a sweep."""

from collections.abc import Sequence

import pandas as pd


def summarise(runs: pd.DataFrame, by: Sequence[str], metrics: Sequence[str]) -> pd.DataFrame:
    """A row for each group: its counts of runs, and each metric's mean and sample deviation.

    ``runs`` has a row for each run, with a message in the column ``error`` if the run failed.
    """
    groups = runs.groupby(list(by), sort=False, dropna=False)
    failed = groups["error"].count()
    table = pd.DataFrame({"runs": groups.size() - failed, "failed": failed})
    for metric in metrics:
        table[f"{metric}_mean"], table[f"{metric}_std"] = (
            groups[metric].mean(),
            groups[metric].std(),
        )
    return table.reset_index()


def mean_and_std(mean: float, std: float, digits: int) -> str:
    if pd.isna(mean):
        return "–"
    return f"{mean:.{digits}f}" if pd.isna(std) else f"{mean:.{digits}f} ± {std:.{digits}f}"


def as_text(summary: pd.DataFrame, metrics: Sequence[str]) -> str:
    table = summary.copy()
    for metric in metrics:
        cells = zip(table.pop(f"{metric}_mean"), table.pop(f"{metric}_std"), strict=True)
        table[metric] = [mean_and_std(mean, std, digits=3) for mean, std in cells]
    return table.to_string(index=False)


def markdown(table: pd.DataFrame) -> str:
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows)
