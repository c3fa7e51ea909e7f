"""Write each experiment's results page, tables and figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ctotflow.report.curves import curves_figure
from ctotflow.report.figures import save_figure
from ctotflow.report.tables import as_latex, as_markdown
from ctotflow.studies import claims, collect, gallery
from ctotflow.studies.definition import Experiment, shipped
from ctotflow.studies.grid import Cell
from ctotflow.studies.published import published_among_seeds
from ctotflow.studies.tasks import gather_tasks
from ctotflow.utils.files import write_text

# The resolution of saved figures, in dots per inch.
FIGURE_DPI = 90
# The note below a table that shows a published dynamic time warping (DTW) distance.
DTW_NOTE = (
    "≉ A published DTW is not comparable with ours. DTW is a sum over a path's points, of which we "
    "take 51, and the paper does not say how many it took. Compare rows only within one source."
)
# The meaning of bold type, for the captions of LaTeX tables.
BOLD_NOTE = (
    "Bold: the best mean of a group, and those that a paired t-test (5%) cannot tell from it."
)
# The note below a table that has tuned models.
TUNING_NOTE = (
    "A tuned model's settings were chosen for each data seed, by W1 on held-out training points. "
    "It was then trained on all the training points. That validation score ranks the settings of "
    "one method. It does not rank methods, because each is validated at its own inferred times."
)


class Page(NamedTuple):
    """The output of one experiment.

    Attributes:
        text: The page in Markdown.
        tables: The summary and the table of runs, keyed by the stem of their CSV files.
        figures: The paths of the figures.
    """

    text: str
    tables: dict[str, pd.DataFrame]
    figures: list[Path]


def write_page(
    experiment: Experiment, cells: Sequence[Cell], folder: Path, figure_format: str = "png"
) -> Page:
    """Write an experiment's Markdown page, CSV and LaTeX tables, and figures under ``folder``."""
    name = experiment.name
    page_folder = folder / experiment.kind
    runs = collect.run_rows(experiment, cells)
    summary = collect.summarise(experiment, cells, runs)
    tables = {} if summary.empty else {f"{name}.csv": summary, f"{name}_runs.csv": runs}
    trials = collect.trial_rows(cells)
    if not trials.empty:
        tables[f"{name}_trials.csv"] = trials
    for file, table in tables.items():
        write_text(page_folder / file, table.to_csv(index=False, float_format="%.6g"))
    files = list(tables)
    if not summary.empty:
        summary = summary[summary["metric"].isin(experiment.metrics)]

    notes = _notes(experiment, cells, summary)
    if not trials.empty:
        notes.append(TUNING_NOTE)
    place = f" ({experiment.paper} of the paper)" if experiment.paper else ""
    parts = [f"## {experiment.title}{place}", experiment.about.strip()]

    figures = []
    if experiment.x and "curves" in experiment.views:
        figures.append(page_folder / f"{name}.png")
        plot = curves_figure(summary, experiment.x.label, experiment.x.log)
        save_figure(plot, figures[-1], FIGURE_DPI, figure_format)
    if "gallery" in experiment.views:
        for suffix, figure in gallery.figures(experiment, cells):
            figures.append(page_folder / f"{name}{suffix}.png")
            save_figure(figure, figures[-1], FIGURE_DPI, figure_format)
    parts += [f"![{experiment.title}]({path.name})" for path in figures]

    replicates = collect.with_averages(experiment, runs)
    if "table" in experiment.views:
        shown = summary[summary["column"].isin(experiment.shown_columns)]
        parts.append(as_markdown(shown, experiment.digits, replicates).strip())
        if summary["published_mean"].notna().any():
            legend = "Mean ± std over seeds; published values are in parentheses."
        else:
            legend = "Mean ± std over seeds."
        caption = " ".join([f"{experiment.title}.", legend, BOLD_NOTE, *notes])
        files.append(f"{name}.tex")
        write_text(
            page_folder / files[-1], as_latex(shown, experiment.digits, caption, name, replicates)
        )

    parts += [*notes, *_notes_on_empty_cells(cells)]
    parts += published_among_seeds(experiment, summary, replicates)
    parts += claims.claim_sections(experiment, summary)
    footer = [f"`make {name}`"] if experiment in shipped() else []
    footer += [f"[{file}]({file})" for file in files]
    footer.append("[How to read this page](../README.md#how-to-read-a-page)")
    parts.append(" · ".join(footer))

    text = "\n\n".join(filter(None, parts)) + "\n"
    write_text(page_folder / f"{name}.md", text)
    return Page(text, {Path(file).stem: table for file, table in tables.items()}, figures)


def _notes(experiment: Experiment, cells: Sequence[Cell], summary: pd.DataFrame) -> list[str]:
    """Return the notes on the rows, on any published DTW, and on the editions of the data."""
    notes = list(dict.fromkeys(row.note for row in experiment.rows.values() if row.note))
    if not summary.empty:
        published_dtw = summary.query("metric == 'dtw'")["published_mean"]
        if published_dtw.notna().any():
            notes.append(DTW_NOTE)
    captions = {cell.entry.caption() for cell in cells}
    return notes + sorted(captions - {""})


def _notes_on_empty_cells(cells: Sequence[Cell]) -> list[str]:
    """Return notes that explain empty cells in a table with a user's code or additions."""
    tasks = gather_tasks(cells, [])
    lines = [
        f"{task.entry.title} failed: {message}"
        for task in tasks
        for message in task.user_failures().values()
    ]
    records = (record for cell in cells for record in cell.entry.records().values())
    lines += [str(record.error) for record in records if record.error and not record.has_failed]
    if count := sum(len(task.missing()) for task in tasks):
        lines.append(
            f"{count} of our runs are not stored for these data and settings, and were not made. "
            "The same command without `--add` makes them."
        )
    return list(dict.fromkeys(lines))
