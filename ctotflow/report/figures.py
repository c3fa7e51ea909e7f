"""The figure of a run."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure

from ctotflow.arrays import Floats
from ctotflow.files import replacing
from ctotflow.snapshots import Snapshots

MOST_PATHS = 60
MOST_POINTS = 20_000


def run_figure(data: Snapshots, times: Floats, paths: Floats, title: str) -> Figure:
    """The points coloured by their inferred time, under the simulated paths."""
    figure = Figure(figsize=(6.4, 5.2), layout="constrained")
    axes = figure.subplots()
    dots = draw_flow(axes, data, times, paths)
    figure.colorbar(dots, label="inferred time")
    names = ("time", "coordinate 1") if data.dimension == 1 else ("coordinate 1", "coordinate 2")
    axes.set(xlabel=names[0], ylabel=names[1])
    axes.set_title(title, fontsize="medium")
    return figure


def draw_flow(axes: Axes, data: Snapshots, times: Floats, paths: Floats) -> PathCollection:
    """Draw the first two coordinates, or the only one against time."""
    points, lines = data.pooled, paths[:MOST_PATHS]
    if data.dimension == 1:
        clock = np.broadcast_to(np.linspace(*data.span, lines.shape[1])[:, None], lines.shape)
        points, lines = np.c_[times, points], np.concatenate([clock, lines], axis=-1)
    else:
        axes.set_aspect("equal", adjustable="datalim")
    # In random order, so that no snapshot hides another.
    shown = np.random.default_rng(0).permutation(len(points))[:MOST_POINTS]
    start, end = data.span
    dots = axes.scatter(
        points[shown, 0], points[shown, 1], c=times[shown], s=7, linewidths=0, vmin=start, vmax=end
    )
    axes.add_collection(LineCollection(list(lines[..., :2]), colors="black", alpha=0.5, lw=0.5))
    axes.plot(lines[:, -1, 0], lines[:, -1, 1], ".", color="black", markersize=3)
    return dots


def save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=130)
