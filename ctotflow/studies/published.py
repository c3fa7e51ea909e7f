"""Show where each published value falls among our runs on different data seeds."""

import pandas as pd

from ctotflow.report.metric_names import metric_named
from ctotflow.report.summary import markdown
from ctotflow.report.tables import escape_markdown
from ctotflow.studies.definition import PAPER_W1, Experiment

# The heading and the introduction of the section.
INTRODUCTION = (
    "### Where the published values fall\n\n"
    "A published mean comes from one draw or split of the data. Each cell gives that mean, the "
    "range of our runs, and the number of our data seeds whose value is at most the published one."
)


def published_among_seeds(
    experiment: Experiment, summary: pd.DataFrame, runs: pd.DataFrame
) -> list[str]:
    """Return the section for the paper's W1, if the experiment's replicates are data seeds.

    Other published values come from other protocols, of which `INTRODUCTION` may be untrue.
    """
    if experiment.vary != "dataset.seed" or experiment.x or summary.empty:
        return []
    cells = summary[(summary["metric"] == PAPER_W1) & (summary["seeds"] > 1)]

    lines: dict[str, dict[str, str]] = {}
    for cell in cells.dropna(subset="published_mean").to_dict("records"):
        is_in_cell = (runs["row"] == cell["row"]) & (runs["column"] == cell["column"])
        n_lower = (runs.loc[is_in_cell, PAPER_W1] <= cell["published_mean"]).sum()
        lowest, highest = (f"{cell[end]:.{experiment.digits}f}" for end in ("min", "max"))
        line = lines.setdefault(cell["row"], {metric_named(PAPER_W1).label: cell["label"]})
        line[cell["column"]] = (
            f"{cell['published_mean']:.{experiment.digits}f} against {lowest} to {highest}: "
            f"{n_lower} of {cell['seeds']}"
        )
    if not lines:
        return []
    table = pd.DataFrame(lines.values()).fillna("–").map(escape_markdown)
    return [INTRODUCTION, markdown(table).strip()]
