"""Colours, layout and labels that the report's plots share. Every colour is legible on white."""

from html import escape
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb

from ctotflow.analyses.conditions import Comparison
from ctotflow.reading.observations import Observations

# The categorical palette, for cell types, fates, conditions and replicates.
PALETTE = (
    "#1f6fb2", "#d55e00", "#00865a", "#8e4fa8", "#c2255c", "#8a6d1c", "#0b8fa3", "#5c940d",
    "#343a40", "#e03131", "#5f3dc4", "#a0522d", "#d066b0", "#4c6a7a", "#12436d", "#801650",
)  # fmt: skip
# The neutral colour, for unlabelled points and zero lines.
GREY = "#aab0b8"
# Viridis is cut off at this fraction, since its yellow end is hard to see on white.
TIME_SCALE_END = 0.78
# The colour scale of time.
TIME_SCALE = [to_hex(colormaps["viridis"](x)) for x in np.linspace(0, TIME_SCALE_END, 9)]
# The colour scale of doses starts at this fraction of plasma, whose yellow end is hard to see.
DOSE_SCALE_START = 0.85
# The colour scale of probabilities and outlier scores.
PROBABILITY_SCALE = [GREY, "#c2255c"]
# The diverging colour scale of growth rates.
SIGNED_SCALE = ["#1f6fb2", GREY, "#d1342f"]
# The layout that every Plotly figure starts from.
LAYOUT: dict[str, Any] = {
    "template": "simple_white",
    "margin": {"l": 55, "r": 10, "t": 35, "b": 50},
}


def escaped(text: object) -> str:
    """Escape text for Plotly, which interprets HTML tags in its labels."""
    return escape(str(text), quote=False)


def colour_of(index: int) -> str:
    """Return the colour of a category's index, cycling through the palette."""
    return PALETTE[index % len(PALETTE)]


def snapshot_colours(count: int) -> list[str]:
    """Return evenly spaced colours of the scale of time."""
    return [to_hex(colormaps["viridis"](x)) for x in np.linspace(0, TIME_SCALE_END, count)]


def with_opacity(colour: str, opacity: float) -> str:
    """Convert a colour to ``rgba(...)`` with the given opacity."""
    red, green, blue = np.multiply(to_rgb(colour), 255)
    return f"rgba({red:.0f}, {green:.0f}, {blue:.0f}, {opacity})"


def condition_colours(comparison: Comparison) -> dict[str, str]:
    """Return the colour of each condition. Doses are in increasing order, from light to dark."""
    doses = comparison.arms and comparison.arms.doses
    if not doses:
        return {name: colour_of(k) for k, name in enumerate(comparison.analyses)}
    names = sorted(doses.values, key=doses.values.__getitem__)
    positions = np.linspace(DOSE_SCALE_START, 0, len(names))
    return {name: to_hex(colormaps["plasma"](x)) for name, x in zip(names, positions, strict=True)}


def time_label(data: Observations) -> str:
    """Return the label of a time axis: the unit of time, or else the time column's name."""
    return data.parsed.schedule.unit or _time_name(data)


def moment(data: Observations, snapshot: int) -> str:
    """Name a snapshot in the user's own words, such as "day = 4"."""
    return f"{_time_name(data)} = {data.labels[snapshot]}"


def rounded(value: float, digits: int = 2) -> str:
    """Format a number to some significant digits, such as 0.034 or 1200."""
    return f"{float(f'{value:.{digits}g}'):zg}"


def _time_name(data: Observations) -> str:
    """Return the name of the time column, unless it holds files' names or intervals' starts."""
    options = data.parsed.options
    return "time" if options.time is None or options.end is not None else str(data.parsed.time)
