"""The list of matplotlib panels that can be drawn for a result."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from ctotflow.analyses.analysis import Analysis
from ctotflow.analyses.conditions import Comparison
from ctotflow.report.panels import course, effects, future, individuals, lineage, means

# The names of the panels, as they appear in the files that --figures writes.
NAMES = (
    "snapshots", "cells", "streams", "paths", "times", "refits", "replicates", "types",
    "transitions", "trends", "modules", "conditions", "lags", "fate_shares", "differences",
    "predictions", "course", "fates", "responses",
)  # fmt: skip
# Further panels, of a model with a time-independent vector field and of conditions that are doses.
SPECIAL_NAMES = ("forecast", "dose_response")


def panels(analysis: Analysis, comparison: Comparison | None) -> dict[str, Callable[[], Figure]]:
    """Map the name of each panel that these results support to a function that draws it."""
    has_types = analysis.cell_types is not None
    # Each panel's function, and a value that is true if the analysis has what the panel shows.
    candidates: dict[str, tuple[Callable[[Analysis], Figure], object]] = {
        "snapshots": (partial(course.cells, color="snapshot"), True),
        "cells": (course.cells, True),
        "streams": (course.streams, True),
        "paths": (course.paths, True),
        "predictions": (individuals.predictions, analysis.flow.landmarks),
        "times": (course.times, True),
        "refits": (course.refits, analysis.flow.refits),
        "forecast": (future.forecast, analysis.flow.diagnostics.get("autonomous")),
        "replicates": (course.replicates, analysis.data.replicates is not None),
        "course": (means.course, True),
        "fates": (lineage.fates, has_types),
        "types": (partial(course.cells, color="type"), has_types),
        "transitions": (lineage.transitions, has_types and len(analysis.transitions)),
        "trends": (lineage.trends, analysis.has_drivers),
        "modules": (
            lineage.modules,
            has_types and analysis.expression and analysis.fate_trends.heatmaps,
        ),
    }
    available: dict[str, Callable[[], Figure]] = {
        name: partial(draw, analysis) for name, (draw, has_data) in candidates.items() if has_data
    }

    if comparison:
        available["conditions"] = partial(effects.conditions, analysis, comparison)
        available["responses"] = partial(means.responses, comparison)
        if comparison.arms and comparison.arms.doses and len(comparison.dose_response):
            available["dose_response"] = partial(means.dose_response, comparison)
        available["lags"] = partial(effects.lags, comparison)
        if comparison.fate_shares is not None:
            available["fate_shares"] = partial(effects.fate_shares, comparison)
        if comparison.expression and len(comparison.differences):
            available["differences"] = partial(effects.differences, comparison)
    return available
