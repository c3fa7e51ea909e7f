"""What the matplotlib panels share."""

from html import unescape
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from plotly.colors import unlabel_rgb

from ctotflow.errors import InputError
from ctotflow.report.colourings import Colouring
from ctotflow.report.plane import Plane

LONGEST_NAME, LEGEND_ROWS = 30, 16


def label(words: object) -> str:
    """Matplotlib reads dollars as mathematics, and hides a legend's entry that starts with _."""
    return unescape(str(words))[:LONGEST_NAME].replace("$", r"\$").lstrip("_")


def rgb(colour: str) -> Any:
    return np.divide(unlabel_rgb(colour), 255) if colour.startswith("rgb") else to_rgb(colour)


def grid(
    count: int = 1, across: int = 4, size: tuple[float, float] = (5.6, 4.2), **shared: Any
) -> tuple[Figure, list[Axes]]:
    """``size`` is that of each panel, in inches."""
    across = max(1, min(across, count))
    lines = max(1, -(-count // across))
    figure = Figure((max(size[0] * across, 5.6), size[1] * lines), layout="constrained")
    panels = list(figure.subplots(lines, across, squeeze=False, **shared).flat)
    for axes in panels[count:]:
        axes.remove()
    for axes in panels[:count]:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels[:count]


def legend(figure: Figure, colours: dict[Any, Any]) -> None:
    handles = [Line2D([], [], ls="", marker="o", color=colour) for colour in colours.values()]
    names, columns = list(map(label, colours)), -(-len(colours) // LEGEND_ROWS)
    place: dict[str, Any] = {"loc": "outside right upper", "frameon": False, "fontsize": "small"}
    figure.legend(handles, names, ncols=columns, **place)


def scatter(
    axes: Axes, plane: Plane, colouring: Colouring, rows: Any = slice(None), **style: Any
) -> Any:
    """The report's own colouring, of the ``rows`` of the plane that it was made for."""
    marker = colouring["marker"]
    scale = LinearSegmentedColormap.from_list("", [(at, rgb(c)) for at, c in marker["colorscale"]])
    axes.set(xlabel=label(plane.names[0]), ylabel=label(plane.names[1]))
    x, y = plane.places[rows].T
    ends = {"vmin": marker["cmin"], "vmax": marker["cmax"]}
    shape: dict[str, Any] = {"s": plane.dot_size**2 / 3, "linewidths": 0, "rasterized": True}
    return axes.scatter(x, y, c=marker["color"], cmap=scale, **ends, **shape, **style)


def key(figure: Figure, dots: Any, colouring: Colouring, title: str) -> None:
    """A legend for kinds, and a bar for amounts."""
    bar = colouring["marker"]["colorbar"]
    if "ticktext" in bar:
        legend(figure, dict(zip(bar["ticktext"], dots.to_rgba(bar["tickvals"]), strict=True)))
    else:
        unit = f" ({label(bar['title']['text'])})" * bool(bar["title"]["text"])
        figure.colorbar(dots, ax=figure.axes, label=label(title) + unit, aspect=30)


def check_kind(value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(
            f"This panel needs a ctotflow.{kind.__name__}, not {type(value).__name__}."
        )
