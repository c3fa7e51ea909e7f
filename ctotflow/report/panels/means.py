"""Panels of `ctotflow.pl` that show the means of features over time and over doses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ctotflow.analyses.analysis import Analysis
from ctotflow.analyses.conditions import Comparison
from ctotflow.analyses.dose_response import PARAMETERS, hill_curve
from ctotflow.analyses.genes import find_genes
from ctotflow.analyses.responses import Responses
from ctotflow.errors import InputError
from ctotflow.reading.observations import Observations
from ctotflow.report import style
from ctotflow.report.panels.canvas import check_type, grid, label, legend
from ctotflow.report.response_data import DoseCurve, dose_curve, ranked_features
from ctotflow.utils.arrays import Ints

# The number of features that are plotted by default.
DRAWN_FEATURES = 6
# The number of panels in a row.
COLUMNS = 3
# The width and height of a panel, in inches.
PANEL_SIZE = (3.5, 2.9)
# With more conditions than this, intervals are thin bars, because bands would hide the lines.
MAX_BANDS = 4
# On the logarithmic axis, a dose of 0 is drawn this many times below the lowest other dose.
ZERO_OFFSET = 8


def responses(comparison: Comparison, features: Sequence[str] | None = None) -> Figure:
    """Plot the mean of some features against clock time, with a line for each condition.

    Bands, or bars if there are more than four conditions, are 95% intervals. Doses have an ordered
    colour scale.

    Args:
        comparison: What `compare` returned.
        features: The names of the features. The default is the six that differ most clearly.

    Returns:
        A figure with one panel for each feature.

    Raises:
        InputError: If ``comparison`` is not a `Comparison`, or a feature is not in its
            ``responses``.
    """
    chosen = _chosen(comparison, features)
    figure, panels = grid(len(chosen), COLUMNS, PANEL_SIZE)
    for axes, feature in zip(panels, chosen, strict=True):
        _draw_conditions(axes, comparison, feature)
    return _with_legend(figure, comparison)


def dose_response(comparison: Comparison, features: Sequence[str] | None = None) -> Figure:
    """Plot the response of some features against the dose, with Hill curves and their EC50s.

    The response is the area under the feature's mean, or its mean at one time if more doses were
    sampled then. Error bars, and the grey band of the EC50, are 95% intervals. No curve is drawn if
    the data do not bound the EC50.

    Args:
        comparison: What `compare` returned for conditions that are doses.
        features: The names of the features. The default is the six that differ most clearly.

    Returns:
        A figure with one panel for each feature.

    Raises:
        InputError: If ``comparison`` is not a `Comparison` of doses, no time has four doses, or a
            feature is not in its ``responses``.
    """
    chosen = _chosen(comparison, features)
    figure, panels = grid(len(chosen), COLUMNS, PANEL_SIZE)
    for axes, feature in zip(panels, chosen, strict=True):
        curve = dose_curve(comparison, feature)
        if curve is None:
            raise InputError(f"A dose–response curve needs {PARAMETERS} doses at one time.")
        _draw_dose_curve(axes, comparison, curve)
    return figure


def overview(comparison: Comparison) -> Figure:
    """Plot one row of the clearest responses, and any dose–response curve of the first."""
    assert comparison.arms is not None
    ranked = ranked_features(comparison.sample_responses)
    curve = dose_curve(comparison, ranked[0]) if comparison.arms.doses else None
    chosen = ranked[: COLUMNS - 1 if curve else COLUMNS]
    figure, panels = grid(len(chosen) + bool(curve), COLUMNS, PANEL_SIZE)
    for axes, feature in zip(panels, chosen, strict=False):
        _draw_conditions(axes, comparison, feature)
    if curve:
        _draw_dose_curve(panels[-1], comparison, curve)
    return _with_legend(figure, comparison)


def course(analysis: Analysis) -> Figure:
    """Plot the snapshots' means of the features that change most clearly."""
    means = analysis.mean_course
    means = means.select(ranked_features(means)[:COLUMNS])
    table = means.table()
    figure, panels = grid(len(means.features), COLUMNS, PANEL_SIZE)
    for feature, axes in enumerate(panels):
        _draw_means(axes, means, table, feature, {"": style.colour_of(0)}, analysis.data)
    return figure


def _chosen(comparison: Comparison, features: Sequence[str] | None) -> Ints:
    check_type(comparison, Comparison)
    means = comparison.sample_responses
    if features is None:
        return ranked_features(means)[:DRAWN_FEATURES]
    return find_genes(means.features, means.symbols, features, "feature")


def _draw_conditions(axes: Axes, comparison: Comparison, feature: int) -> None:
    colours = style.condition_colours(comparison)
    data = comparison.analyses[comparison.reference].data
    _draw_means(axes, comparison.sample_responses, comparison.responses, feature, colours, data)


def _draw_means(
    axes: Axes,
    means: Responses,
    table: pd.DataFrame,
    feature: int,
    colours: dict[str, str],
    data: Observations,
) -> None:
    """Draw one feature of ``table``, which is the table of ``means``, for each condition."""
    table = table[table["feature"] == means.features[feature]]
    for name, colour in colours.items():
        rows = table[table["condition"] == name]
        limits = rows["time"], rows["lower"], rows["upper"]
        if len(colours) <= MAX_BANDS:
            axes.fill_between(*limits, color=colour, alpha=0.15, lw=0)
        else:
            axes.vlines(*limits, color=colour, alpha=0.5, lw=0.8)
        axes.plot(rows["time"], rows["mean"], "o-", color=colour, markersize=3)
    axes.set(xlabel=label(style.time_label(data)), ylabel="mean")
    axes.set_title(label(means.display_names[feature]), size="medium")


def _draw_dose_curve(axes: Axes, comparison: Comparison, curve: DoseCurve) -> None:
    arms = comparison.arms
    assert arms is not None
    colours = style.condition_colours(comparison)
    lowest, highest = curve.doses[curve.doses > 0].min(), curve.doses.max()
    positions = curve.doses.clip(min=lowest / ZERO_OFFSET)
    for name, x, y, margin in zip(
        curve.conditions, positions, curve.values, curve.margins, strict=True
    ):
        axes.errorbar(x, y, margin, fmt="o", color=colours[name], markersize=4, lw=1)

    fit = curve.fit
    note = "no EC50"
    if not fit["reason"]:
        doses = np.geomspace(lowest / 2, highest, 100)
        heights = (fit["top"] - fit["bottom"]) * hill_curve(doses, fit["ec50"], fit["hill"])
        axes.plot(doses, fit["bottom"] + heights, color="black", lw=1, zorder=1)
        axes.axvspan(fit["lower"], fit["upper"], color=style.GREY, alpha=0.25, lw=0, zorder=0)
        note = f"EC50 = {style.rounded(fit['ec50'])}"

    unit = arms.required_doses().unit
    axes.set(xscale="log", xlabel=label(f"{arms.by} ({unit})" if unit else arms.by))
    decades = 10.0 ** np.arange(np.ceil(np.log10(lowest)), np.floor(np.log10(highest)) + 1)
    ticks = list(decades[:: 1 + len(decades) // 6]) if len(decades) > 1 else [lowest, highest]
    names = [f"{tick:g}" for tick in ticks]
    if not curve.doses.all():
        ticks, names = [lowest / ZERO_OFFSET, *ticks], ["0", *names]
    axes.set_xticks(ticks, names)
    axes.minorticks_off()
    axes.set_title(label(curve.title), size="medium")
    is_rising = curve.values[positions.argmax()] >= curve.values[positions.argmin()]
    axes.text(0.03, 0.97 if is_rising else 0.1, note, transform=axes.transAxes, va="top")


def _with_legend(figure: Figure, comparison: Comparison) -> Figure:
    assert comparison.arms is not None
    legend(figure, style.condition_colours(comparison), comparison.arms.by)
    return figure
