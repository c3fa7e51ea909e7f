"""Write the leaderboard's page, LaTeX table, figure and CSV files."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ctotflow.report import tables
from ctotflow.report.figures import save_figure
from ctotflow.report.summary import markdown
from ctotflow.studies.definition import Experiment
from ctotflow.studies.leaderboard.figure import leaderboard_figure
from ctotflow.studies.leaderboard.ranking import OVERALL, rank_tracks
from ctotflow.studies.leaderboard.runs import FAILED, INAPPLICABLE, MISSING
from ctotflow.studies.pages import FIGURE_DPI, Page
from ctotflow.utils.files import write_text

# The stem of the files that are written.
NAME = "leaderboard"
# What the scores mean, for the page and for the LaTeX caption.
LEGEND = (
    "A score is 0 for predicting no change, and 1 for predicting a second sample of the truth. It "
    "is limited to [-1, 1], and a failed run scores -1. Intervals are 95%, from a bootstrap over "
    "tasks and data seeds. Bold marks the best method, and each one that a paired t-test over the "
    "tasks cannot tell from it at the 5% level."
)
# The caveats that stand above the tables.
CAVEATS = (
    "A method has an advantage on the tasks on which it was developed, and the tables count them. "
    "With only three to six tasks, a track's intervals are too narrow, and its test separates few "
    "methods. Seconds are the median time of a fit on one core. The runs come from several "
    "machines, so compare times only roughly."
)
# The text below the heading of the overall ranking.
ABOUT_OVERALL = (
    "The mean over the tasks of all tracks except inferred times, doses and terminal states. Each "
    "task has equal weight."
)
# The mark of a task on which a method was developed.
DEVELOPED = "†"


def write_leaderboard(
    tracks: Sequence[Experiment],
    runs: pd.DataFrame,
    notes: Sequence[str],
    folder: Path,
    figure_format: str,
) -> Page:
    """Rank the scaled ``runs`` and write all files. The result's text is the page's summary."""
    table = rank_tracks(runs)
    titles = {OVERALL: "Overall"} | {each.name: each.title for each in tracks}
    abouts = {OVERALL: ABOUT_OVERALL} | {each.name: each.about.strip() for each in tracks}
    csv_tables = {NAME: table, f"{NAME}_runs": runs}
    for stem, content in csv_tables.items():
        write_text(folder / f"{stem}.csv", content.to_csv(index=False, float_format="%.6g"))
    figure_path = folder / f"{NAME}.png"
    save_figure(leaderboard_figure(table, titles), figure_path, FIGURE_DPI, figure_format)
    write_text(folder / f"{NAME}.tex", _as_latex(table, titles, notes))

    summary = "\n\n".join([markdown(_leaders(table, titles)).strip(), *_missing_runs(runs)])
    parts = ["# Leaderboard", f"![Each method's score on each track]({NAME}.png)", summary]
    parts += [LEGEND, CAVEATS, *notes]
    for track, rows in table.groupby("track", sort=False):
        parts += [f"## {titles[str(track)]}", abouts[str(track)], markdown(_ranking(rows)).strip()]
    parts += ["## Scores on each task", f"{DEVELOPED} The method was developed on this dataset."]
    for track, rows in runs.groupby("track", sort=False):
        order = table.loc[table["track"] == track, "method"]
        parts += [f"### {titles[str(track)]}", *_task_tables(rows, order)]
    parts += _failures(runs)
    files = [f"{stem}.csv" for stem in csv_tables] + [f"{NAME}.tex"]
    parts.append(" · ".join(["`make leaderboard`", *(f"[{file}]({file})" for file in files)]))
    write_text(folder / f"{NAME}.md", "\n\n".join(parts) + "\n")

    first_ranking = markdown(_ranking(table[table["track"] == table["track"][0]]))
    return Page(f"{first_ranking}\n{summary}", csv_tables, [figure_path])


def _number(value: float) -> str:
    return "–" if pd.isna(value) else f"{value:z.2f}"


def _interval(row: Any) -> str:
    return "–" if pd.isna(row.lower) else f"{_number(row.lower)} to {_number(row.upper)}"


def _seconds(value: float) -> str:
    if pd.isna(value):
        return "–"
    return "under 1" if value < 1 else f"{value:.0f}"


def _leaders(table: pd.DataFrame, titles: Mapping[str, str]) -> pd.DataFrame:
    """Say, for each track, which method leads and by how much."""
    lines = []
    for track, rows in table.dropna(subset="rank").groupby("track", sort=False):
        leader, *others = rows.itertuples()
        second = "–"
        if others:
            second = f"{tables.escape_markdown(str(others[0].label))}, by {others[0].behind:.2f}"
        lines.append(
            {
                "Track": titles[str(track)],
                "Leader": tables.escape_markdown(str(leader.label)),
                "Score": f"{leader.score:z.2f} ({_interval(leader)})",
                "Ahead of": second,
                "Tied with": f"{rows['is_best'].sum() - 1} of {len(others)}",
                "Leader developed on": f"{leader.developed_on} of {leader.tasks} tasks",
            }
        )
    return pd.DataFrame(lines)


def _ranking(rows: pd.DataFrame) -> pd.DataFrame:
    """Format the ranking of one track."""

    def line(row: Any) -> dict[str, str]:
        score = _number(row.score)
        return {
            "Rank": "–" if pd.isna(row.rank) else str(row.rank),
            "Method": tables.escape_markdown(row.label),
            "Score": f"**{score}**" if row.is_best else score,
            "Interval": _interval(row),
            "Behind the best": _number(row.behind),
            "Tasks": str(row.tasks),
            "Developed on": str(row.developed_on),
            "Failed runs": f"{row.failed} of {row.runs}" if row.failed else "0",
            "Seconds": _seconds(row.seconds),
        }

    return pd.DataFrame(map(line, rows.itertuples()))


def _task_tables(runs: pd.DataFrame, order: pd.Series) -> Iterator[str]:
    """Format each method's mean score on each task, in tables that fit on a page."""
    cells = {key: _task_cell(each) for key, each in runs.groupby(["method", "task"])}
    labels = runs.groupby("method")["label"].first().map(tables.escape_markdown)
    tasks = runs["task"].unique()
    for part in np.array_split(tasks, math.ceil(len(tasks) / tables.MAX_SCORE_COLUMNS)):
        lines = [
            {"Method": labels[method]} | {task: cells[method, task] for task in part}
            for method in order
        ]
        yield markdown(pd.DataFrame(lines)).strip()


def _task_cell(runs: pd.DataFrame) -> str:
    if runs["score"].isna().all():
        return "n/a" if (runs["status"] == INAPPLICABLE).all() else MISSING
    text = _number(runs["score"].mean()) + DEVELOPED * int(runs["developed_on"].any())
    n_failed = (runs["status"] == FAILED).sum()
    return f"{text}, {n_failed} failed" if n_failed else text


def _missing_runs(runs: pd.DataFrame) -> list[str]:
    """Return a note that names the tasks with runs that are not stored, if there are any."""
    missing = runs[runs["status"] == MISSING]
    if missing.empty:
        return []
    note = (
        f"{len(missing)} runs are missing, on these tasks: {', '.join(missing['task'].unique())}. "
        "Their data are unavailable, or the runs are not stored for these data and settings. "
        "Without `--add`, the command makes the runs of the built-in methods. A method that lacks "
        "a task has no rank."
    )
    return [note]


def _failures(runs: pd.DataFrame) -> list[str]:
    """Return a section with the first error of each method on each task where it failed."""
    failed = runs[runs["status"] == FAILED].drop_duplicates(["track", "method", "task"])
    if failed.empty:
        return []
    lines = failed[["label", "track", "task", "error"]].map(tables.escape_markdown)
    lines.columns = ["Method", "Track", "Task", "Error"]
    return ["## Failed runs", markdown(lines).strip()]


def _as_latex(table: pd.DataFrame, titles: Mapping[str, str], notes: Sequence[str]) -> str:
    """Format the leaderboard with a line for each method and a column for each track."""

    def cell(row: Any) -> str:
        if pd.isna(row.score):
            return "n/a"
        score = rf"\textbf{{{_number(row.score)}}}" if row.is_best else _number(row.score)
        marks = DEVELOPED * bool(row.developed_on) + "§" * pd.isna(row.rank)
        interval = tables.escape_latex(_interval(row))
        return tables.two_line_cell(score + tables.escape_latex(marks), rf"\scriptsize {interval}")

    lines: dict[object, dict[str, str]] = {}
    for row in table.itertuples():
        first_cells = {"": str(row.label), "Seconds": _seconds(row.seconds)}
        escaped = {name: tables.escape_latex(text) for name, text in first_cells.items()}
        lines.setdefault(row.method, escaped)[titles[str(row.track)]] = cell(row)
    tabular = tables.latex_tabular(pd.DataFrame(lines.values()).fillna("--"), [""] * len(lines))
    marks = f"{DEVELOPED} Developed on some of the track's tasks. § Lacks some of them."
    return tables.latex_table(tabular, " ".join(["Leaderboard.", LEGEND, marks, *notes]), NAME)
