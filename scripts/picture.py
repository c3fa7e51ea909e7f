"""Draw the tutorials' pictures by running their code, and the README's from the first one."""

import re
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ctotflow.analyses.analysis import Analysis
from ctotflow.commands.sample import sample
from ctotflow.report import style
from ctotflow.report.figures import save_figure
from ctotflow.report.plane import Plane
from ctotflow.report.plot_data import streamlines

# The folder of the tutorials and their pictures.
DOCS = Path(__file__).resolve().parents[1] / "docs"


def run_tutorial(page: str, file: str, **sample_options: bool) -> dict[str, Any]:
    """Run a tutorial's code, copy its pictures into docs/, and return its variables."""
    variables: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        sample(Path(file), **sample_options)
        text = (DOCS / page).read_text("utf-8")
        for code in re.findall(r"```python\n(.*?)```", text, re.S):
            exec(code, variables)
        for picture in Path().glob("*.png"):
            shutil.copyfile(picture, DOCS / picture.name)
    return variables


def main() -> None:
    mpl.use("agg")
    run_tutorial("tutorial-replicates.md", "study", study=True)
    run_tutorial("tutorial-doses.md", "dusp1.csv", dusp1=True)
    analysis: Analysis = run_tutorial("tutorial.md", "worm.h5ad", worm=True)["analysis"]
    data, flow = analysis.data, analysis.flow
    plane = Plane.from_analysis(analysis)
    assert flow.progress is not None

    time_colours = ListedColormap(mpl.colormaps["viridis"](range(200)))
    time_scale = {"cmap": time_colours, "vmin": data.span[0], "vmax": data.span[1]}
    fate_colours = mpl.colors.LinearSegmentedColormap.from_list("chance", style.PROBABILITY_SCALE)
    fate_scale = {"cmap": fate_colours}
    midpoints = data.intervals.mean(axis=1)[data.membership]
    panels: dict[str, tuple[Any, Any, str]] = {
        "Three collections of worm neurons": (midpoints, time_scale, ""),
        "Progress and motion": (flow.progress, time_scale, "minutes"),
        "Fate: AWA": (analysis.pooled_fates["AWA"].to_numpy(), fate_scale, "probability"),
    }

    figure = Figure(figsize=(11, 3.3), layout="constrained")
    grid = figure.subplots(1, 3)
    for axes, (title, (values, scale, unit)) in zip(grid, panels.items(), strict=True):
        dots = axes.scatter(*plane.positions.T, c=values[plane.shown], s=6, linewidths=0, **scale)
        axes.set_title(title)
        axes.set_axis_off()
        if unit:
            figure.colorbar(dots, label=unit, shrink=0.7)

    lines = streamlines(plane.positions, plane.velocities)
    grid[1].add_collection(LineCollection(lines, colors="black", linewidths=0.5))
    for line in lines:
        tail, head = line[len(line) // 2 - 1 :][:2]
        arrow = {"arrowstyle": "-|>", "color": "black", "linewidth": 0.3, "mutation_scale": 7}
        grid[1].annotate("", head, tail, arrowprops=arrow)
    save_figure(figure, DOCS / "picture.png", 100)


if __name__ == "__main__":
    main()
