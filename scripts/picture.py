"""Draw the picture in the README, from the table that ``ctotflow sample`` writes."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ctotflow as ct
from ctotflow.commands.sample import sample
from ctotflow.report.figures import draw_flow, save_figure

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "picture.png"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        sample(Path(folder, "cells.csv"))
        data = ct.read(Path(folder, "cells.csv"), "day")
    flow = ct.fit(data)
    paths = flow.simulate(flow.population(data.span[0]), np.linspace(*data.span, 50))
    panels = {
        "Three snapshots": (data.intervals.mean(axis=1)[data.membership], None),
        "A time for each cell": (flow.times, None),
        "Paths": (flow.times, paths),
    }
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    for axes, (title, (times, lines)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        dots = draw_flow(axes, data, times, lines, follow=False)
        axes.set_title(title)
        axes.set_axis_off()
    figure.colorbar(dots, label="day", shrink=0.8)
    save_figure(figure, PICTURE, 100)


if __name__ == "__main__":
    main()
