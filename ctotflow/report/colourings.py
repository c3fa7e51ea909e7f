"""The ways in which a plot can colour the cells, for both Plotly and matplotlib."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ctotflow.analyses.analysis import Analysis
from ctotflow.reading.observations import Observations
from ctotflow.report import style
from ctotflow.report.plot_data import leading_fates
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.names import shorten_names

# The largest number of categories that are named in a legend.
MAX_LEGEND_ENTRIES = 24
# The largest number of characters in a legend's entry.
MAX_ENTRY_LENGTH = 44


class Continuous(NamedTuple):
    """A colouring of n points by a number.

    Attributes:
        values: The value of each point, shape (n,).
        unit: The title of the colour bar.
        colours: Evenly spaced colours, from low to high.
        limits: The values that map to the first and the last colour.
    """

    values: Floats
    unit: str
    colours: Sequence[str]
    limits: tuple[float, float]


class Categorical(NamedTuple):
    """A colouring of n points by category.

    Attributes:
        codes: For each point, an index into ``names`` and ``colours``, shape (n,).
        names: The categories that occur.
        colours: The colour of each.
    """

    codes: Ints
    names: list[str]
    colours: list[str]

    def legend(self) -> dict[int, str]:
        """Return the shortened names of the categories that fit in a legend, by their code."""
        stride = math.ceil(len(self.names) / MAX_LEGEND_ENTRIES)
        codes = range(0, len(self.names), stride)
        names = shorten_names([self.names[code] for code in codes], MAX_ENTRY_LENGTH)
        return dict(zip(codes, names, strict=True))


Colouring = Continuous | Categorical


def colourings(analysis: Analysis, shown: Ints) -> dict[str, Colouring]:
    """Return every available colouring, by name, for the pooled points with indices ``shown``."""
    data, flow = analysis.data, analysis.flow
    snapshot_colours = style.snapshot_colours(len(data))
    by_name: dict[str, Colouring] = {
        "snapshot": _by_category(data.membership[shown], data.labels, snapshot_colours),
        "inferred time": by_time(flow.times[shown], data),
    }
    if flow.progress is not None and flow.isolation is not None:
        by_name["progress"] = by_time(flow.progress[shown], data)
        scores = flow.isolation[shown]
        by_name["isolation"] = Continuous(scores, "", style.PROBABILITY_SCALE, (1, 3))
    if flow.growth_rate is not None:
        limit = np.quantile(np.abs(flow.growth_rate), 0.95) or 1
        unit = f"{flow.diagnostics.get('growth', '')} rate"
        rates = flow.growth_rate[shown]
        by_name["growth"] = Continuous(rates, unit, style.SIGNED_SCALE, (-limit, limit))

    if (cell_types := analysis.cell_types) is not None:
        fates = analysis.pooled_fates.iloc[shown]
        colours = [style.colour_of(k) for k in range(len(analysis.outcomes))]
        likeliest = fates.to_numpy().argmax(axis=1)
        by_name["type"] = _by_category(cell_types.codes[shown], cell_types.categories, colours)
        by_name["likeliest fate"] = _by_category(likeliest, fates.columns, colours)
        for fate in leading_fates(analysis):
            by_name[f"fate: {fate}"] = Continuous(
                fates[fate].to_numpy(), "probability", style.PROBABILITY_SCALE, (0, 1)
            )
    return by_name


def by_time(times: Floats, data: Observations) -> Continuous:
    """Colour points by times in the data's unit."""
    return Continuous(times, style.time_label(data), style.TIME_SCALE, data.span)


def _by_category(codes: Ints, names: Any, colours: list[str]) -> Categorical:
    """Keep the categories that occur. The code −1 marks an unlabelled point, drawn in grey."""
    used, codes = np.unique(codes, return_inverse=True)
    names = [*map(str, names), "(none)"]
    colours = [*colours, style.GREY]
    return Categorical(codes, [names[k] for k in used], [colours[k] for k in used])
