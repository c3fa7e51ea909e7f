"""Formatting of an experiment's summary as a Markdown or LaTeX table, for ``ctotflow table``.

The summary has one row for each table row, table column and metric, with the mean and standard
deviation over seeds and any published value.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ctotflow.report.metric_names import metric_named
from ctotflow.report.significance import is_among_best
from ctotflow.report.summary import markdown, mean_and_std

# A wider table is split into parts with at most this many columns of scores.
MAX_SCORE_COLUMNS = 8
# The LaTeX replacement of each special character.
LATEX_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "²": "$^2$",
    "γ": r"$\gamma$",
    "†": r"$\dagger$",
    "‡": r"$\ddagger$",
    "§": r"\S{}",
    "–": "--",
    "≉": r"$\not\approx$",
    "…": r"\dots{}",
}


def as_markdown(summary: pd.DataFrame, digits: int, runs: pd.DataFrame | None = None) -> str:
    """Format the summary as Markdown, with the best means in bold and published values below.

    ``runs`` are the individual runs, from which a paired test finds ties with the best.
    """

    def cell(measured: str, published: str, is_best: bool) -> str:
        measured = f"**{measured}**" if is_best else measured
        return f"{measured}<br>({published})" if published else measured

    tables = (_pivot(part, digits, cell, escape_markdown, runs) for part in _split(summary))
    return "\n".join(map(markdown, tables))


def escape_markdown(text: str) -> str:
    """Escape what would end a cell of a Markdown table, or start emphasis or HTML."""
    return re.sub(r"([|*<])", r"\\\1", text).replace("\n", " ")


def as_latex(
    summary: pd.DataFrame, digits: int, caption: str, label: str, runs: pd.DataFrame | None = None
) -> str:
    """Format the summary as a LaTeX table, which needs the packages booktabs and adjustbox."""
    tabulars = [line for part in _split(summary) for line in _tabular(part, digits, runs)]
    return latex_table(tabulars, caption, label)


def latex_table(tabulars: Sequence[str], caption: str, label: str) -> str:
    """Wrap the lines of one or more tabulars in a table with a caption."""
    head = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escape_latex(caption)}}}",
        rf"\label{{tab:{label}}}",
    ]
    return "\n".join([*head, *tabulars, r"\end{table}", ""])


def _split(summary: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Split a wide summary into parts of similar width, keeping a column's metrics together."""
    columns = summary["column"].unique()
    per_part = max(1, MAX_SCORE_COLUMNS // summary["metric"].nunique())
    for names in np.array_split(columns, math.ceil(len(columns) / per_part)):
        yield summary[summary["column"].isin(names)]


def _tabular(summary: pd.DataFrame, digits: int, runs: pd.DataFrame | None) -> list[str]:
    """Return the LaTeX lines of one part of a table."""

    def cell(measured: str, published: str, is_best: bool) -> str:
        measured = rf"\textbf{{{measured}}}" if is_best else measured
        return two_line_cell(measured, rf"\scriptsize ({published})") if published else measured

    table = _pivot(summary, digits, cell, escape_latex, runs)
    return latex_tabular(table, summary.drop_duplicates("row")["group"].tolist())


def latex_tabular(table: pd.DataFrame, groups: Sequence[object]) -> list[str]:
    """Typeset a table of escaped text, with a rule wherever the group of the rows changes."""
    lines = []
    for i, values in enumerate(table.to_numpy()):
        if i == 0 or groups[i] != groups[i - 1]:
            lines.append(r"\midrule")
        # The braces keep a label that starts with a bracket from being read as an option.
        lines.append("{}" + " & ".join(values) + r" \\")

    headers = [two_line_cell(*name.split("\n")) if "\n" in name else name for name in table]
    head = [
        r"\par\smallskip",
        r"\begin{adjustbox}{max width=\textwidth}",
        rf"\begin{{tabular}}{{l{'c' * (table.shape[1] - 1)}}}",
        r"\toprule",
        " & ".join(headers) + r" \\",
    ]
    tail = [r"\bottomrule", r"\end{tabular}", r"\end{adjustbox}"]
    return [*head, *lines, *tail]


def two_line_cell(upper: str, lower: str) -> str:
    """Typeset two lines in one cell, with the upper line aligned with the rest of its row."""
    return rf"\begin{{tabular}}[t]{{@{{}}c@{{}}}}{upper} \\ {{{lower}}}\end{{tabular}}"


def escape_latex(text: str) -> str:
    return "".join(LATEX_ESCAPES.get(character, character) for character in text)


def _pivot(
    summary: pd.DataFrame,
    digits: int,
    cell: Callable[[str, str, bool], str],
    escape: Callable[[str], str],
    runs: pd.DataFrame | None,
) -> pd.DataFrame:
    """Pivot the summary to a table of text, with one column for each table column and metric.

    Args:
        summary: The experiment's summary.
        digits: The number of decimal places.
        cell: Formats a cell from the measured text, the published text and whether it is best.
        escape: Escapes text for the output format.
        runs: The individual runs, if they are available.
    """
    marked = summary.assign(is_best=is_among_best(summary, digits, runs))

    def entries(rows: pd.DataFrame) -> Iterator[tuple[str, str]]:
        yield "", escape(rows["label"].iloc[0])
        if summary["group"].any():
            yield "Group", escape(rows["group"].iloc[0])
        counts = rows.groupby("column")["seeds"].max().agg(["min", "max"])
        yield "Seeds", escape("–".join(map(str, dict.fromkeys(counts))))
        yield "Budget", escape(", ".join(rows["budget"].unique()))
        for row in rows.itertuples():
            measured, published = map(escape, _format_means(row, digits))
            header = f"{row.column}\n{metric_named(row.metric).label}"
            yield escape(header), cell(measured, published, row.is_best)

    return pd.DataFrame(dict(entries(rows)) for _, rows in marked.groupby("row", sort=False))


def _format_means(row: Any, digits: int) -> tuple[str, str]:
    """Return the measured and the published mean ± standard deviation as text."""
    measured = mean_and_std(row.mean, row.std, digits)
    if row.failed:
        measured += f", {row.failed} failed"
    if not getattr(row, "applies", True):
        measured = "n/a"

    has_published = pd.notna(row.published_mean)
    decimals = 2 if round(row.published_mean, 2) == row.published_mean else 3
    if not has_published:
        return measured, ""
    mark = "≉ " if row.metric == "dtw" else ""
    return measured, mark + mean_and_std(row.published_mean, row.published_std, decimals)
