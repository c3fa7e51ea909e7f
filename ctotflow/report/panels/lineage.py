"""Panels of `ctotflow.pl` that show fates, transitions between cell types, and gene trends."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from ctotflow.analyses.analysis import Analysis
from ctotflow.errors import InputError
from ctotflow.report import plot_data, style
from ctotflow.report.panels.canvas import check_type, grid, label, legend
from ctotflow.report.plane import Plane
from ctotflow.report.plot_data import leading_fates

# The width of a Sankey node, as a fraction of the distance between snapshots.
NODE_WIDTH = 0.04
# The vertical gap between nodes, as a fraction of a snapshot.
NODE_GAP = 0.02
# The largest number of fates that get a heatmap.
MAX_HEATMAPS = 6
# The largest number of rows of a heatmap that are named.
MAX_NAMED_ROWS = 28
# The grey of a cell whose fate is undecided.
UNDECIDED = "#d5d9de"


def fates(analysis: Analysis) -> Figure:
    """Plot each cell's likeliest fate, and the fractions of the first snapshot that take each.

    A cell is grey if all fates are equally likely for it, and has its fate's full colour if that
    fate is certain.

    Args:
        analysis: The `Analysis` of a fit, with labels or with ``labels="auto"``.

    Returns:
        A figure with the cells in the coordinates of `cells`, and a bar for each common fate.

    Raises:
        InputError: If ``analysis`` is not an `Analysis`, or has no labels.
    """
    check_type(analysis, Analysis)
    table = analysis.pooled_fates
    colours = to_rgba_array([style.colour_of(k) for k in range(table.shape[1])])
    plane = Plane.from_analysis(analysis)
    probabilities = table.to_numpy()[plane.shown]
    chance = 1 / max(len(leading_fates(analysis)), 2)
    certainty = ((probabilities.max(axis=1, keepdims=True) - chance) / (1 - chance)).clip(0, 1)
    mixed = certainty * colours[probabilities.argmax(axis=1)] + (1 - certainty) * to_rgba_array(
        UNDECIDED
    )

    figure, (left, right) = grid(2, size=(5.2, 3.5))
    x, y = plane.positions.T
    left.scatter(x, y, c=mixed.clip(0, 1), s=plane.dot_size**2 / 3, lw=0, rasterized=True)
    left.set(xlabel=label(plane.names[0]), ylabel=label(plane.names[1]))
    left.set_title("likeliest fate of each cell", size="medium")

    shares = table[analysis.data.membership == 0].mean()[leading_fates(analysis)]
    shares = shares.sort_values()
    bars = right.barh(
        range(len(shares)), shares, color=colours[table.columns.get_indexer(shares.index)]
    )
    right.bar_label(bars, fmt="{:.0%}", padding=3)
    right.set_yticks(range(len(shares)), list(map(label, shares.index)))
    right.set_xticks([])
    right.spines["bottom"].set_visible(False)
    right.set_title(f"fates of the cells at {label(style.moment(analysis.data, 0))}", size="medium")
    return figure


def transitions(analysis: Analysis) -> Figure:
    """Plot a Sankey diagram of what each cell type becomes by the next snapshot.

    A band's width is the fraction of the earlier snapshot that makes that transition. At most the
    first ten pairs of snapshots are shown, and bands under 1.5% of the widest are left out.

    Args:
        analysis: The `Analysis` of a fit, with labels.

    Returns:
        A figure with one column of cell types for each snapshot.

    Raises:
        InputError: If ``analysis`` is not an `Analysis`, or has no labels.
    """
    check_type(analysis, Analysis)
    labels, links = plot_data.transition_bands(analysis)
    type_names = analysis.outcomes
    figure, (axes,) = grid(size=(4 + 0.8 * len(labels), 4.2))

    # A node is a cell type in a snapshot. Its height is the larger of its outflow and its inflow.
    outflow = links.groupby(["source_step", "source"])["flow"].sum()
    inflow = links.groupby(["target_step", "target"])["flow"].sum()
    heights = outflow.combine(inflow.rename_axis(outflow.index.names), max, 0).sort_index()
    tops = (heights + NODE_GAP).groupby(level=0).cumsum() - heights

    # The vertical position at which the next band leaves each node, and arrives at it.
    leaving = tops.to_dict()
    arriving = tops.to_dict()
    along = np.linspace(0, 1, 30)
    for link in links.sort_values(["source", "target"]).itertuples():
        source = link.source_step, link.source
        target = link.target_step, link.target
        rise = arriving[target] - leaving[source]
        upper = leaving[source] + rise * (3 - 2 * along) * along**2
        x = link.source_step + NODE_WIDTH / 2 + (1 - NODE_WIDTH) * along
        colour = style.colour_of(link.source)
        axes.fill_between(x, upper, upper + link.flow, color=colour, alpha=0.35, lw=0)
        leaving[source] += link.flow
        arriving[target] += link.flow

    steps, types = np.transpose(heights.index.tolist())
    axes.bar(steps, heights, NODE_WIDTH, tops, color=list(map(style.colour_of, types)))
    axes.set_xticks(range(len(labels)), list(map(label, labels)))
    axes.set(yticks=[], xlabel="snapshot")
    axes.spines[:].set_visible(False)
    axes.invert_yaxis()
    legend(figure, {type_names[k]: style.colour_of(k) for k in np.unique(types)})
    return figure


def trends(analysis: Analysis, genes: Sequence[str] | None = None) -> Figure:
    """Plot the expression of genes over time, with one curve for each of the most common fates.

    Bands are 95% intervals. Dots are the means of each replicate in each snapshot. Without labels,
    there is one curve for all cells.

    Args:
        analysis: The `Analysis` of a fit. It needs labels unless ``genes`` is given.
        genes: The names of the genes to plot. The default is the top one or two driver genes of
            each fate shown. A driver is a gene whose expression correlates with a fate.

    Returns:
        A figure with one panel for each gene.

    Raises:
        InputError: If ``analysis`` is not an `Analysis`, the data have no gene expression, a gene
            is not found, or ``genes`` is left out and there are no drivers.
    """
    check_type(analysis, Analysis)
    genes = list(plot_data.top_drivers(analysis)["gene"]) if genes is None else genes
    table = analysis.trends(genes)
    replicates = analysis.fate_trends.replicate_means(genes)

    colours = {table["fate"].iloc[0]: style.colour_of(0)} if len(table) else {}
    if analysis.has_drivers:
        all_fates = analysis.pooled_fates.columns
        shown = leading_fates(analysis, plot_data.TREND_FATES)
        colours = {fate: style.colour_of(all_fates.get_loc(fate)) for fate in shown}

    figure, panels = grid(table["gene"].nunique(), size=(2.7, 2.3))
    for axes, (gene, rows) in zip(panels, table.groupby("gene", sort=False), strict=True):
        for fate, colour in colours.items():
            trend = rows[rows["fate"] == fate]
            dots = replicates[(replicates["fate"] == fate) & (replicates["gene"] == gene)]
            axes.fill_between(
                trend["time"], trend["lower"], trend["upper"], color=colour, alpha=0.18, lw=0
            )
            axes.plot(trend["time"], trend["mean"], color=colour)
            axes.plot(dots["time"], dots["mean"], ".", color=colour, markersize=4)
        symbol = rows.get("symbol", rows["gene"]).iloc[0]
        axes.set_title(label(symbol), style="italic", size="medium")

    figure.supxlabel(label(style.time_label(analysis.data)), size="medium")
    figure.supylabel("expression", size="medium")
    legend(figure, {fate: c for fate, c in colours.items() if fate in set(table["fate"])})
    return figure


def modules(analysis: Analysis) -> Figure:
    """Plot a heatmap of standardised gene trends for each fate, grouped by module.

    A module is a group of genes with similar trends. Each row is a gene, time runs from left to
    right, and horizontal lines separate the modules. Up to 28 evenly spaced rows are named.

    Args:
        analysis: The `Analysis` of a fit.

    Returns:
        A figure with one heatmap for each of up to six of the most common fates. Without labels,
            there is one heatmap for all cells.

    Raises:
        InputError: If ``analysis`` is not an `Analysis`, the data have no gene expression, or fewer
            than two genes change clearly over time.
    """
    check_type(analysis, Analysis)
    heatmaps = analysis.fate_trends.heatmaps
    if not heatmaps:
        raise InputError("No two genes change clearly over time, so there are no modules.")
    if analysis.has_drivers:
        shown = leading_fates(analysis, MAX_HEATMAPS)
        leading = {fate: heatmaps[fate] for fate in shown if fate in heatmaps}
        heatmaps = leading or heatmaps

    figure, panels = grid(len(heatmaps), 3, (3.7, 4.4))
    for axes, (fate, heatmap) in zip(panels, heatmaps.items(), strict=False):
        mesh = axes.pcolormesh(
            heatmap.columns,
            np.arange(len(heatmap)) + 0.5,
            heatmap,
            cmap="RdBu_r",
            vmin=-2.5,
            vmax=2.5,
            rasterized=True,
        )
        sizes = heatmap.groupby(level=0).size()
        for end in sizes.cumsum()[:-1]:
            axes.axhline(end, color="black", lw=0.6)
        _name_rows(axes, heatmap.index.get_level_values(1), sizes)
        axes.set(xlabel=label(style.time_label(analysis.data)), ylim=(len(heatmap), 0))
        axes.set_title(f"{label(fate)} ({len(heatmap)} genes)", size="medium")
    figure.colorbar(mesh, ax=panels, label="standardised trend", aspect=30)
    return figure


def _name_rows(axes: Axes, genes: pd.Index, module_sizes: pd.Series) -> None:
    """Name evenly spaced genes on the left of a heatmap, and number the modules on its right."""
    rows = np.unique(np.linspace(0, len(genes) - 1, MAX_NAMED_ROWS).round().astype(int))
    axes.set_yticks(rows + 0.5, list(map(label, genes[rows])), size=7.5, style="italic")

    # A number beside a very thin module would overlap its neighbours.
    is_numbered = module_sizes >= len(genes) / MAX_NAMED_ROWS
    middles = (module_sizes.cumsum() - module_sizes / 2)[is_numbered]
    right = axes.secondary_yaxis("right")
    right.set_ticks(middles, list(map(str, middles.index)))
    right.tick_params(length=0)
