"""The HTML report's Plotly charts of times, transitions, genes and conditions."""

import math

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ctotflow.analyses.analysis import Analysis
from ctotflow.analyses.conditions import Comparison
from ctotflow.report import plot_data, scatter, style
from ctotflow.report.colourings import by_time
from ctotflow.report.plane import Plane
from ctotflow.report.plot_data import TREND_FATES, leading_fates
from ctotflow.utils.names import shorten_names

# The largest number of panels in a row of the chart of gene trends.
TREND_COLUMNS = 4
# The largest number of characters of a name in a panel's title.
MAX_NAME_LENGTH = 18
# A horizontal legend above the plot.
LEGEND = {"orientation": "h", "y": 1.02, "yanchor": "bottom"}


def times_by_snapshot(analysis: Analysis, plane: Plane) -> go.Figure:
    """Plot the distribution of inferred times, and of progress, in each snapshot."""
    data = analysis.data
    rows = plane.shown
    time_title = style.escaped(style.time_label(data))
    times_by_name = plot_data.point_times(analysis)
    figure = make_subplots(1, len(times_by_name), shared_yaxes=True, horizontal_spacing=0.04)
    for column, (name, values) in enumerate(times_by_name.items(), start=1):
        for j, colour in enumerate(style.snapshot_colours(len(data))):
            in_snapshot = rows[data.membership[rows] == j]
            times = np.asarray(values)[in_snapshot].astype(np.float32)
            shape = {"side": "positive", "width": 1.6, "points": False, "spanmode": "hard"}
            violin = go.Violin(x=times, y0=j, orientation="h", line_color=colour, hoverinfo="skip")
            figure.add_trace(violin.update(shape), 1, column)
        figure.update_xaxes(title=f"{name} ({time_title})", row=1, col=column)

    ticks = list(range(0, len(data), 1 + len(data) // 15))
    figure.update_yaxes(tickvals=ticks, ticktext=[style.escaped(data.labels[j]) for j in ticks])
    figure.update_yaxes(range=[-0.1, len(data)])
    return figure.update_layout(style.LAYOUT, showlegend=False, margin_t=10)


def transitions(analysis: Analysis) -> go.Figure:
    """Plot a Sankey diagram of the transitions between cell types."""
    labels, table = plot_data.transition_bands(analysis)
    cell_types = analysis.outcomes

    # A node is a pair (j, k) of the indices of a snapshot and a cell type.
    sources = list(zip(table["source_step"], table["source"], strict=True))
    targets = list(zip(table["target_step"], table["target"], strict=True))
    nodes = sorted({*sources, *targets})
    source_indices = [nodes.index(source) for source in sources]
    target_indices = [nodes.index(target) for target in targets]

    outflow = table["flow"].groupby(source_indices).sum()
    inflow = table["flow"].groupby(target_indices).sum()
    heights = pd.concat([outflow, inflow], axis=1).max(axis=1).sort_index() + 0.05
    columns = heights.groupby([j for j, _ in nodes])

    node = {
        "label": [style.escaped(cell_types[k]) for _, k in nodes],
        "color": [style.colour_of(k) for _, k in nodes],
        "x": [np.clip(j / (len(labels) - 1), 0.001, 0.999) for j, _ in nodes],
        "y": (columns.cumsum() - heights / 2) / columns.transform("sum"),
        "line": {"width": 0},
        "pad": 12,
    }
    link = {
        "source": source_indices,
        "target": target_indices,
        "value": table["flow"],
        "color": [style.with_opacity(style.colour_of(k), 0.35) for _, k in sources],
    }

    figure = go.Figure(go.Sankey(node=node, link=link, valueformat=".1%", arrangement="fixed"))
    for j, label in enumerate(labels):
        place = {"x": j / (len(labels) - 1), "y": 1.03, "yanchor": "bottom"}
        figure.add_annotation(text=style.escaped(label), showarrow=False, **place)
    return figure.update_layout(style.LAYOUT, margin={"l": 20, "r": 20, "t": 65, "b": 30})


def trends(analysis: Analysis) -> go.Figure:
    """Plot the trend of each top driver gene, with one curve for each of the most common fates."""
    fates = leading_fates(analysis, TREND_FATES)
    drivers = plot_data.top_drivers(analysis)
    gene_names = shorten_names(list(drivers.get("symbol", drivers["gene"])), MAX_NAME_LENGTH)
    fate_names = shorten_names(list(drivers["fate"]), MAX_NAME_LENGTH)
    titles = [
        style.escaped(f"{gene} ({fate})") for gene, fate in zip(gene_names, fate_names, strict=True)
    ]
    n_columns = min(TREND_COLUMNS, len(drivers))
    n_rows = math.ceil(len(drivers) / n_columns)
    figure = make_subplots(n_rows, n_columns, subplot_titles=titles, vertical_spacing=0.35 / n_rows)

    courses = analysis.fate_trends
    genes = list(drivers["gene"])
    table = analysis.trends(genes)
    replicates = courses.replicate_means(genes)
    for panel, gene in enumerate(genes):
        row, column = divmod(panel, n_columns)
        for fate in fates:
            trend = table[(table["gene"] == gene) & (table["fate"] == fate)]
            means = replicates[(replicates["gene"] == gene) & (replicates["fate"] == fate)]
            colour = style.colour_of(analysis.pooled_fates.columns.get_loc(fate))
            shared = {"legendgroup": style.escaped(fate), "name": style.escaped(fate)}
            band = go.Scatter(
                x=[*trend["time"], *trend["time"][::-1]],
                y=[*trend["lower"], *trend["upper"][::-1]],
                fill="toself",
                fillcolor=style.with_opacity(colour, 0.18),
                line_width=0,
                hoverinfo="skip",
                showlegend=False,
            )
            line = go.Scatter(
                x=trend["time"], y=trend["mean"], line_color=colour, showlegend=panel == 0
            )
            dots = _replicate_dots(means["time"], means["mean"], means, colour)
            for trace in (band.update(mode="lines"), line.update(mode="lines"), dots):
                figure.add_trace(trace.update(shared), row + 1, column + 1)

    figure.update_xaxes(title=style.escaped(style.time_label(analysis.data)), row=n_rows)
    figure.update_annotations(font_size=13)
    legend = {**LEGEND, "y": 1, "yref": "container", "yanchor": "top"}
    return figure.update_layout(style.LAYOUT, legend=legend, margin_t=70, height=120 + 210 * n_rows)


def conditions(analysis: Analysis, comparison: Comparison, plane: Plane) -> go.Figure:
    """Plot each condition's cells over all cells, coloured by progress along the reference."""
    names = list(style.condition_colours(comparison))
    n_columns = min(3 if len(names) <= 6 else 4, len(names))
    n_rows = math.ceil(len(names) / n_columns)
    figure = make_subplots(
        n_rows,
        n_columns,
        shared_xaxes="all",
        shared_yaxes="all",
        subplot_titles=list(map(style.escaped, names)),
        horizontal_spacing=0.04,
        vertical_spacing=0.2 / n_rows,
    )

    grey = {"color": "#dde1e6", "size": plane.dot_size}
    background = go.Scatter(
        **scatter.xy(plane.positions),
        mode="markers",
        marker=grey,
        showlegend=False,
        hoverinfo="skip",
    )
    by_condition = plot_data.progress_by_condition(analysis, comparison, plane)
    for panel, (is_member, progress) in enumerate(by_condition.values()):
        row, column = divmod(panel, n_columns)
        dots = scatter.cells(plane, by_time(progress, analysis.data), marker_showscale=panel == 0)
        figure.add_trace(background, row + 1, column + 1)
        figure.add_trace(dots.update(scatter.xy(plane.positions[is_member])), row + 1, column + 1)

    x_title, y_title = map(style.escaped, plane.names)
    figure.update_xaxes(title=x_title, row=n_rows)
    figure.update_yaxes(title=y_title, col=1)
    return figure.update_layout(style.LAYOUT, height=80 + (320 if n_columns < 4 else 240) * n_rows)


def lags(analysis: Analysis, comparison: Comparison) -> go.Figure:
    """Plot each condition's lag behind the reference against time."""
    table = plot_data.lags_in_time(comparison)
    replicates = comparison.replicate_lags
    time_title = style.escaped(style.time_label(analysis.data))
    figure = go.Figure(layout={**style.LAYOUT, "legend": LEGEND, "showlegend": True})
    for name, colour in style.condition_colours(comparison).items():
        rows = table[table["condition"] == name]
        if name != comparison.reference and rows["lag"].isna().all():
            continue
        shared = {"name": style.escaped(name), "line_color": colour}
        errors = _error_bars(rows, "lag")
        figure.add_scatter(x=rows["time"], y=rows["lag"], error_y=errors, **shared)

        replicate_rows = replicates[replicates["condition"] == name]
        dot_times = plot_data.beside_error_bars(replicate_rows["time"], table)
        dots = _replicate_dots(dot_times, replicate_rows["lag"], replicate_rows, colour)
        figure.add_trace(dots.update(shared, showlegend=len(rows) == 0))

    figure.add_hline(0, line_color=style.GREY, line_width=1, opacity=1)
    figure.update_yaxes(title=f"lag ({time_title})", rangemode="tozero")
    return figure.update_xaxes(title=time_title)


def fate_shares(analysis: Analysis, comparison: Comparison) -> go.Figure:
    """Plot each condition's fate proportions as bars, and those of its replicates as dots."""
    shares, replicates = comparison.fate_shares, comparison.replicate_shares
    layout = {**style.LAYOUT, "legend": LEGEND, "scattermode": "group"}
    figure = go.Figure(layout=layout)
    fates = leading_fates(analysis)

    def select(table: pd.DataFrame, condition: str) -> pd.DataFrame:
        return table[(table["condition"] == condition) & table["fate"].isin(fates)]

    for k, (name, colour) in enumerate(style.condition_colours(comparison).items()):
        rows = select(shares, name)
        figure.add_bar(
            x=rows["fate"].map(style.escaped),
            y=rows["share"],
            error_y=_error_bars(rows, "share"),
            name=style.escaped(name),
            marker_color=colour,
            offsetgroup=k,
        )

        replicate_rows = select(replicates, name)
        dot_fates = replicate_rows["fate"].map(style.escaped)
        dots = _replicate_dots(dot_fates, replicate_rows["share"], replicate_rows, "white")
        figure.add_trace(dots.update(offsetgroup=k, marker_line_width=1, marker_size=7, opacity=1))

    figure.update_xaxes(type="category")
    return figure.update_yaxes(title="fraction of the first snapshot", tickformat=".0%")


def _replicate_dots(x: pd.Series, y: pd.Series, table: pd.DataFrame, colour: str) -> go.Scatter:
    """Make a trace with one dot for each row of ``table``, labelled with its replicate on hover."""
    names = table["replicate"].map(style.escaped)
    marker = {"color": colour, "size": 5}
    appearance = {"mode": "markers", "showlegend": False, "hoverinfo": "text+y", "opacity": 0.7}
    return go.Scatter(x=x, y=y, text=names, marker=marker, **appearance)


def _error_bars(table: pd.DataFrame, measure: str) -> dict[str, pd.Series]:
    """Return Plotly's error bars for the column ``measure``, from ``lower`` and ``upper``."""
    return {"array": table["upper"] - table[measure], "arrayminus": table[measure] - table["lower"]}
