"""Panels of `ctotflow.pl` that compare experimental conditions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ctotflow.analyses.analysis import NEEDS_LABELS, Analysis
from ctotflow.analyses.conditions import EQUAL_PROGRESS, Comparison
from ctotflow.analyses.design import PARTICULAR
from ctotflow.analyses.differences import MAX_FDR
from ctotflow.errors import InputError
from ctotflow.report import plot_data, style
from ctotflow.report.colourings import by_time
from ctotflow.report.panels.canvas import check_type, colour_key, grid, label, legend, scatter
from ctotflow.report.plane import Plane
from ctotflow.utils.arrays import Floats

# The number of genes that `differences` plots by default.
DRAWN_GENES = 8
# About this many characters of upright labels fit along a horizontal axis.
AXIS_CHARACTERS = 40
# With more conditions than this, `differences` draws a heatmap, because lines would be a tangle.
MAX_OVERLAID = 4


def conditions(analysis: Analysis, comparison: Comparison) -> Figure:
    """Plot the cells of each condition, coloured by their progress along the reference condition.

    Progress is a pseudotime on the time scale of the reference. All other cells are drawn in grey.

    Args:
        analysis: The `Analysis` of a fit to all conditions together. It supplies the coordinates.
        comparison: What `compare` returned for the same data.

    Returns:
        A figure with one panel for each condition, in the coordinates of `cells`.

    Raises:
        InputError: If an argument is not of the class stated above.
    """
    check_type(analysis, Analysis)
    check_type(comparison, Comparison)
    plane = Plane.from_analysis(analysis)
    by_condition = plot_data.progress_by_condition(analysis, comparison, plane)
    figure, panels = grid(len(by_condition), 3, (3.8, 3.3), sharex=True, sharey=True)
    for axes, (name, (is_member, progress)) in zip(panels, by_condition.items(), strict=True):
        colouring = by_time(progress, analysis.data)
        axes.plot(*plane.positions.T, ".", color="#dde1e6", markersize=2, zorder=0, rasterized=True)
        dots = scatter(axes, plane, colouring, is_member)
        axes.set_title(label(name), size="medium")
        axes.label_outer()
    colour_key(figure, dots, colouring, "progress along the reference")
    return figure


def lags(comparison: Comparison) -> Figure:
    """Plot how far each condition lags behind the reference in each snapshot.

    Lags are in the data's unit of time, and a negative lag means that the condition is ahead. Error
    bars are 95% intervals. Small dots are individual replicates.

    Args:
        comparison: What `compare` returned.

    Returns:
        A figure of lag against time, with one line for each condition other than the reference.

    Raises:
        InputError: If ``comparison`` is not a `Comparison`.
    """
    colours = _condition_colours(comparison)
    table = plot_data.lags_in_time(comparison)
    figure, (axes,) = grid(size=(5.6, 3.6))
    axes.axhline(0, color=style.GREY, lw=1)

    for name, rows in table.groupby("condition", sort=False):
        bars = _error_bars(rows, "lag")
        x, y = rows[["time", "lag"]].to_numpy(float).T
        axes.errorbar(x, y, bars, fmt="s-", color=colours[name], markersize=4)
    for name, rows in comparison.replicate_lags.groupby("condition", sort=False):
        dot_times = plot_data.beside_error_bars(rows["time"], table)
        axes.plot(dot_times, rows["lag"], ".", color=colours[name], alpha=0.6)

    time_title = label(style.time_label(comparison.analyses[comparison.reference].data))
    axes.set(xlabel=time_title, ylabel=f"lag behind {label(comparison.reference)} ({time_title})")
    if table["lag"].isna().all():
        axes.set_axis_off()
        axes.text(
            0.5,
            0.5,
            "No condition has a lag.\nThe column reason of the table says why.",
            ha="center",
            transform=axes.transAxes,
        )
        axes.lines[0].remove()
        return figure
    return _add_legend_and_note(figure, axes, colours, table)


def fate_shares(comparison: Comparison) -> Figure:
    """Plot the fraction of each condition's first snapshot that takes each fate.

    Error bars are 95% intervals, and dots are individual replicates. Up to 12 of the largest fates
    are shown. A fate must exceed 0.5% in at least one condition.

    Args:
        comparison: What `compare` returned when it was given ``labels``.

    Returns:
        A figure with one bar for each fate and condition.

    Raises:
        InputError: If ``comparison`` is not a `Comparison`, or was made without labels.
    """
    colours = _condition_colours(comparison)
    table = comparison.fate_shares
    replicates = comparison.replicate_shares
    if table is None or replicates is None:
        raise InputError(NEEDS_LABELS)
    largest = table.groupby("fate", sort=False)["share"].max().nlargest(plot_data.MAX_FATES)
    fates = largest.index[largest > plot_data.MIN_FATE_FRACTION].sort_values()

    figure, (axes,) = grid(size=(4 + 0.15 * len(fates) * len(colours), 3.6))
    width = 0.8 / len(colours)
    for k, (name, colour) in enumerate(colours.items()):
        offset = (k + 0.5) * width
        rows = table[(table["condition"] == name) & table["fate"].isin(fates)]
        bar_x = fates.get_indexer(rows["fate"]) + offset - 0.4
        errors = _error_bars(rows, "share")
        axes.bar(bar_x, rows["share"], width, yerr=errors, color=colour, error_kw={"lw": 1})

        dots = replicates[(replicates["condition"] == name) & replicates["fate"].isin(fates)]
        dot_x = fates.get_indexer(dots["fate"]) + offset - 0.4 + width / 4
        axes.plot(dot_x, dots["share"], "o", mfc="white", mec="black", markersize=4)

    names = list(map(label, fates))
    is_crowded = len(names) * max(map(len, names), default=0) > AXIS_CHARACTERS
    if is_crowded:
        axes.set_xticks(range(len(names)), names, rotation=40, ha="right", rotation_mode="anchor")
    else:
        axes.set_xticks(range(len(names)), names)
    axes.set(xlabel="fate", ylabel="fraction of the first snapshot")
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    return _add_legend_and_note(figure, axes, colours, table)


def differences(comparison: Comparison, genes: Sequence[str] | None = None) -> Figure:
    """Plot the mean expression of genes in each condition, as `Comparison.differences` does.

    The horizontal axis is progress, a pseudotime on the time scale of the reference condition. A
    condition that is only delayed therefore follows the reference's curve. For a condition without
    a lag, the axis is clock time. Dots are individual replicates.

    With more than four conditions, the figure is instead a heatmap of each gene's ``difference``
    from the reference, with a dot where ``q`` is below 0.05.

    Args:
        comparison: What `compare` returned.
        genes: The names of the genes to plot. The default is the eight genes with the highest score
            in ``comparison.differences``.

    Returns:
        A figure with one panel for each gene, or the heatmap.

    Raises:
        InputError: If ``comparison`` is not a `Comparison`, the data have no gene expression, or a
            gene is not found.
    """
    colours = _condition_colours(comparison)
    if genes is None:
        genes = comparison.differences.sort_values("score", ascending=False)["gene"].unique()
        genes = list(genes[:DRAWN_GENES])
    table = comparison.sample_means(genes)
    if len(colours) > MAX_OVERLAID:
        return _difference_heatmap(comparison, table["gene"].unique(), list(colours))

    figure, panels = grid(table["gene"].nunique(), size=(2.7, 2.3))
    for axes, (_, gene_rows) in zip(panels, table.groupby("gene", sort=False), strict=True):
        for name, rows in gene_rows.groupby("condition", sort=False):
            axes.plot(rows.groupby("progress")["mean"].mean(), "_-", color=colours[name])
            dots = rows.dropna(subset="replicate")
            axes.plot(dots["progress"], dots["mean"], ".", color=colours[name], markersize=5)
        symbol = gene_rows.get("symbol", gene_rows["gene"]).iloc[0]
        axes.set_title(label(symbol), style="italic", size="medium")

    time_title = label(style.time_label(comparison.analyses[comparison.reference].data))
    if not comparison.lags["lag"].isna().all():
        time_title = f"progress on the time scale of {label(comparison.reference)} ({time_title})"
    figure.supxlabel(time_title, size="medium")
    figure.supylabel("mean expression", size="medium")
    legend(figure, colours)
    return figure


def _difference_heatmap(comparison: Comparison, genes: Sequence[str], order: list[str]) -> Figure:
    """Plot the strongest difference of each of ``genes`` in each condition, in that ``order``."""
    assert comparison.arms is not None
    table = comparison.differences
    names = [name for name in order if name in set(table["condition"])]
    rows = table.set_index(["gene", "condition"]).reindex(
        pd.MultiIndex.from_product([genes, names])
    )
    values = rows["difference"].to_numpy().reshape(len(genes), len(names))
    limit = np.abs(values).max(initial=1e-12)

    figure, (axes,) = grid(size=(3.5 + 0.6 * len(names), 2 + 0.32 * len(genes)))
    mesh = axes.pcolormesh(values, cmap="RdBu_r", vmin=-limit, vmax=limit, ec="white", lw=1)
    title = f"difference from {label(comparison.reference)}"
    if "q" in rows:
        y, x = np.nonzero(rows["q"].to_numpy().reshape(values.shape) < MAX_FDR)
        axes.plot(x + 0.5, y + 0.5, "o", mfc="white", mec="black", markersize=4)
        title += f" (dots: q < {MAX_FDR})"

    by_gene = table.drop_duplicates("gene").set_index("gene", drop=False).loc[genes]
    symbols = list(map(label, by_gene.get("symbol", by_gene["gene"])))
    axes.set_yticks(np.arange(len(genes)) + 0.5, symbols, style="italic")
    has_lag = set(table["condition"][table["compared_at"] == EQUAL_PROGRESS])
    ticks = [label(name) + "*" * (name in has_lag) for name in names]
    axes.set_xticks(
        np.arange(len(names)) + 0.5, ticks, rotation=40, ha="right", rotation_mode="anchor"
    )
    basis = "at equal time, or * at equal progress" if has_lag else "at equal time"
    axes.set(xlabel=f"{label(comparison.arms.by)} ({basis})", ylim=(len(genes), 0))
    axes.set_title(title, size="medium")
    axes.spines[:].set_visible(False)
    figure.colorbar(mesh, ax=axes)
    return figure


def _condition_colours(comparison: Comparison) -> dict[str, str]:
    check_type(comparison, Comparison)
    return style.condition_colours(comparison)


def _error_bars(table: pd.DataFrame, measure: str) -> Floats:
    """Return the lengths of the error bars below and above the column ``measure``."""
    return np.array([table[measure] - table["lower"], table["upper"] - table[measure]], float)


def _add_legend_and_note(
    figure: Figure, axes: Axes, colours: dict[str, str], table: pd.DataFrame
) -> Figure:
    """Add the legend, and a note if any interval ignores the variation between replicates."""
    if PARTICULAR in set(table["scope"]):
        axes.set_title(f"Intervals describe {PARTICULAR}", size="small", loc="left")
    legend(figure, colours)
    return figure
