"""Figures with a panel for each cell of an experiment."""

import re
from collections.abc import Iterator, Sequence

from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from ctotflow.errors import NumericalError
from ctotflow.report.tables import METRICS
from ctotflow.studies.definition import Experiment
from ctotflow.studies.grid import Cell
from ctotflow.studies.panels import COLOURED_BY_TIME, PANELS, WITH_MODEL, Panel, Scene
from ctotflow.studies.tasks import TRAINING
from ctotflow.utils.checks import check_choice


def needing_models(experiment: Experiment, cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in _shown(experiment, cells) if _panel(experiment, cell) in WITH_MODEL]


def figures(experiment: Experiment, cells: Sequence[Cell]) -> Iterator[tuple[str, Figure]]:
    """Each figure, with the ending of its file's name."""
    shown = _shown(experiment, cells)
    if not experiment.figure_per_column:
        yield "_panels" if "curves" in experiment.views else "", _figure(experiment, shown)
        return
    for column in experiment.columns:
        ending = "_" + re.sub(r"\W+", "_", column.lower())
        yield ending, _figure(experiment, [cell for cell in shown if cell.column == column])


def _shown(experiment: Experiment, cells: Sequence[Cell]) -> list[Cell]:
    if "gallery" not in experiment.views:
        return []
    values = experiment.x and experiment.x.shown
    return [cell for cell in cells if not values or cell.x in values]


def _panel(experiment: Experiment, cell: Cell) -> Panel:
    name = experiment.rows[cell.row].panel or experiment.panel
    check_choice("panel", name, PANELS)
    return PANELS[name]


def _figure(experiment: Experiment, cells: Sequence[Cell]) -> Figure:
    across = min(experiment.across, len(cells))
    lines = -(-len(cells) // across)
    figure = Figure(figsize=(2.9 * across + 0.6, 2.8 * lines), layout="constrained")
    grid = [figure.add_subplot(lines, across, i + 1) for i in range(len(cells))]
    for axes, cell in zip(grid, cells, strict=True):
        axes.set_title(_title(experiment, cell), fontsize=9)
        axes.tick_params(labelsize=8)
        training = cell.entry.records().get((cell.seeds[0], TRAINING))
        try:
            if training and training.error and _panel(experiment, cell) in WITH_MODEL:
                raise NumericalError(training.error)
            _panel(experiment, cell)(axes, Scene(cell))
        except NumericalError as error:
            axes.text(0.5, 0.5, str(error).partition(":")[0], ha="center", transform=axes.transAxes)
    if any(_panel(experiment, cell) in COLOURED_BY_TIME for cell in cells):
        bar = figure.colorbar(ScalarMappable(), ax=grid, label="time", shrink=1 / lines, pad=0.01)
        bar.set_ticks([0, 1], labels=["start", "end"])
    return figure


def _title(experiment: Experiment, cell: Cell) -> str:
    names = [cell.column] * (len(experiment.columns) > 1)
    names += [experiment.rows[cell.row].label] * (len(experiment.rows) > 1)
    names += [f"{experiment.x.label} = {cell.x}"] if experiment.x else []
    record, metric = cell.entry.records().get((cell.seeds[0], cell.measure)), experiment.metrics[-1]
    if not record or metric not in record.metrics:
        return ", ".join(names)
    score = f"{METRICS[metric].label} {record.metrics[metric]:.{experiment.digits}f}"
    return f"{', '.join(names)}\n{score}"
