"""Layout, label and legend helpers that the matplotlib panels share."""

import math
from textwrap import fill
from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ctotflow.errors import InputError
from ctotflow.report.colourings import Categorical, Colouring
from ctotflow.report.plane import Plane
from ctotflow.utils.names import shorten_names

# The largest number of characters in a label.
MAX_LABEL_LENGTH = 60
# A label is wrapped to lines of this many characters.
LINE_LENGTH = 30
# The number of lines in each column of a legend.
LEGEND_ROWS = 16


def label(words: object) -> str:
    """Shorten and wrap a user's text, and escape dollar signs, which matplotlib reads as maths."""
    (text,) = shorten_names([str(words)], MAX_LABEL_LENGTH)
    return _wrap_and_escape(text)


def _wrap_and_escape(text: str) -> str:
    # matplotlib leaves a label that starts with an underscore out of the legend.
    lines = fill(text, LINE_LENGTH).replace("$", r"\$")
    return f" {lines}" if lines.startswith("_") else lines


def grid(
    count: int = 1, max_columns: int = 4, size: tuple[float, float] = (5.6, 4.2), **shared: Any
) -> tuple[Figure, list[Axes]]:
    """Create a figure with a grid of panels.

    Args:
        count: The number of panels.
        max_columns: The largest number of panels in a row.
        size: The width and height of each panel, in inches.
        **shared: Arguments of ``Figure.subplots``, such as ``sharex``.

    Returns:
        The figure, and its panels in reading order.
    """
    n_columns = max(1, min(max_columns, count))
    n_rows = max(1, math.ceil(count / n_columns))
    width, height = size
    figure = Figure((max(width * n_columns, 5.6), height * n_rows), layout="constrained")
    panels = list(figure.subplots(n_rows, n_columns, squeeze=False, **shared).flat)
    for axes in panels[count:]:
        axes.remove()
    for axes in panels[:count]:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels[:count]


def legend(figure: Figure, colours: dict[Any, Any], title: str = "") -> None:
    """Add a legend to the right of the figure, from a mapping of names to colours."""
    handles = [Line2D([], [], ls="", marker="o", color=colour) for colour in colours.values()]
    short_names = shorten_names(list(map(str, colours)), MAX_LABEL_LENGTH)
    names = list(map(_wrap_and_escape, short_names))
    n_lines = sum(1 + name.count("\n") for name in names)
    n_columns = math.ceil(n_lines / LEGEND_ROWS)
    options: dict[str, Any] = {"loc": "outside right upper", "frameon": False, "fontsize": "small"}
    figure.legend(handles, names, ncols=n_columns, title=label(title), **options)


def scatter(
    axes: Axes, plane: Plane, colouring: Colouring, rows: Any = slice(None), **style: Any
) -> PathCollection:
    """Draw the coloured cells, and return the artist.

    ``rows`` selects among the points of ``plane``. ``colouring`` must have one value for each
    selected point.
    """
    axes.set(xlabel=label(plane.names[0]), ylabel=label(plane.names[1]))
    x, y = plane.positions[rows].T
    style |= {"s": plane.dot_size**2 / 3, "linewidths": 0, "rasterized": True}
    if isinstance(colouring, Categorical):
        return axes.scatter(x, y, c=to_rgba_array(colouring.colours)[colouring.codes], **style)
    scale = LinearSegmentedColormap.from_list("", colouring.colours)
    low, high = colouring.limits
    return axes.scatter(x, y, c=colouring.values, cmap=scale, vmin=low, vmax=high, **style)


def colour_key(figure: Figure, dots: PathCollection, colouring: Colouring, title: str) -> None:
    """Add a legend for a categorical colouring, or a colour bar for a continuous one."""
    if isinstance(colouring, Categorical):
        legend(figure, {name: colouring.colours[k] for k, name in colouring.legend().items()})
    else:
        unit = f" ({label(colouring.unit)})" if colouring.unit else ""
        figure.colorbar(dots, ax=figure.axes, label=label(title) + unit, aspect=30)


def check_type(value: object, expected: type) -> None:
    """Raise `InputError` unless ``value`` is an instance of the class ``expected``."""
    if not isinstance(value, expected):
        raise InputError(
            f"This panel needs a ctotflow.{expected.__name__}, not {type(value).__name__}."
        )
