"""Panels of `ctotflow.pl` that show transitions between cell types, and genes along fates."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ctotflow.analyses.analysis import Analysis
from ctotflow.errors import InputError
from ctotflow.report import plot_data, style
from ctotflow.report.panels.canvas import check_type, grid, label, legend
from ctotflow.report.plot_data import leading_fates

# The width of a Sankey node, as a fraction of the distance between snapshots.
NODE_WIDTH = 0.04
# The vertical gap between nodes, as a fraction of a snapshot.
NODE_GAP = 0.02
# The largest number of fates that get a heatmap.
MAX_HEATMAPS = 6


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
        fates = leading_fates(analysis, plot_data.TREND_FATES)
        colours = {fate: style.colour_of(all_fates.get_loc(fate)) for fate in fates}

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
    right, and horizontal lines separate the modules.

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
        fates = leading_fates(analysis, MAX_HEATMAPS)
        leading = {fate: heatmaps[fate] for fate in fates if fate in heatmaps}
        heatmaps = leading or heatmaps

    figure, panels = grid(len(heatmaps), 3, (3.4, 3.6))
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
        axes.set_yticks(sizes.cumsum() - sizes / 2, sizes.index)
        time_title = label(style.time_label(analysis.data))
        axes.set(xlabel=time_title, ylabel="module", ylim=(len(heatmap), 0))
        axes.set_title(f"{label(fate)} ({len(heatmap)} genes)", size="medium")
    figure.colorbar(mesh, ax=panels, label="standardised trend", aspect=30)
    return figure
