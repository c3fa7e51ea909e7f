"""The report's charts of times, transitions, genes and conditions."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ctotflow.analyses.analysis import Analysis
from ctotflow.analyses.conditions import WHOLE, Comparison
from ctotflow.report import style
from ctotflow.report.colourings import amounts, leading_fates
from ctotflow.report.plane import Plane, xy

MOST_STEPS, LEAST_FLOW = 10, 0.015
TREND_FATES, TREND_COLUMNS, TREND_PANELS = 8, 4, 12
LONGEST_NAME = 18
LEGEND = {"orientation": "h", "y": 1.02, "yanchor": "bottom"}


def times_by_snapshot(analysis: Analysis, plane: Plane) -> go.Figure:
    data, flow, rows = analysis.data, analysis.flow, plane.shown
    clocks = {"inferred time": flow.times, "progress": flow.progress}
    clocks = {name: values for name, values in clocks.items() if values is not None}
    figure = make_subplots(1, len(clocks), shared_yaxes=True, horizontal_spacing=0.04)
    for column, (name, values) in enumerate(clocks.items(), start=1):
        for j, colour in enumerate(style.snapshot_colours(len(data))):
            own = np.asarray(values)[rows[data.membership[rows] == j]].astype(np.float32)
            shape = {"side": "positive", "width": 1.6, "points": False, "spanmode": "hard"}
            violin = go.Violin(x=own, y0=j, orientation="h", line_color=colour, hoverinfo="skip")
            figure.add_trace(violin.update(shape), 1, column)
        figure.update_xaxes(title=f"{name} ({style.clock_of(data)})", row=1, col=column)
    ticks = list(range(0, len(data), 1 + len(data) // 15))
    figure.update_yaxes(tickvals=ticks, ticktext=[style.text(data.labels[j]) for j in ticks])
    figure.update_yaxes(range=[-0.1, len(data)])
    return figure.update_layout(style.LAYOUT, showlegend=False, margin_t=10)


def transitions(analysis: Analysis) -> go.Figure:
    """A band's width is its share of the earlier snapshot."""
    table, kinds = analysis.transitions, list(analysis.pooled_fates)
    labels = analysis.data.labels[analysis.data.labels.index(table["snapshot"].iloc[0]) :]
    labels = labels[: MOST_STEPS + 1]
    table = table[table["next_snapshot"].isin(labels)]
    sizes = dict(zip(analysis.data.labels, analysis.data.sizes, strict=True))
    table = table.assign(flow=table["share"] * table["cells"] / table["snapshot"].map(sizes))
    table = table[table["flow"] >= LEAST_FLOW * table["flow"].max()]
    sources, targets = (
        list(zip(table[when].map(labels.index), table[kind].map(kinds.index), strict=True))
        for when, kind in (("snapshot", "source"), ("next_snapshot", "target"))
    )
    nodes = sorted({*sources, *targets})
    sides = (
        table["flow"].groupby([nodes.index(n) for n in side]).sum() for side in (sources, targets)
    )
    heights = pd.concat(sides, axis=1).max(axis=1).sort_index() + 0.05
    columns = heights.groupby([j for j, _ in nodes])
    node = {
        "label": [style.text(kinds[k]) for _, k in nodes],
        "color": [style.colour_of(k) for _, k in nodes],
        "x": [np.clip(j / (len(labels) - 1), 0.001, 0.999) for j, _ in nodes],
        "y": (columns.cumsum() - heights / 2) / columns.transform("sum"),
        "line": {"width": 0},
        "pad": 12,
    }
    link = {
        "source": [nodes.index(n) for n in sources],
        "target": [nodes.index(n) for n in targets],
        "value": table["flow"],
        "color": [style.faded(style.colour_of(k), 0.35) for _, k in sources],
    }
    figure = go.Figure(go.Sankey(node=node, link=link, valueformat=".1%", arrangement="fixed"))
    for j, label in enumerate(labels):
        place = {"x": j / (len(labels) - 1), "y": 1.03, "yanchor": "bottom"}
        figure.add_annotation(text=style.text(label), showarrow=False, **place)
    return figure.update_layout(style.LAYOUT, margin={"l": 20, "r": 20, "t": 65, "b": 30})


def trends(analysis: Analysis) -> go.Figure:
    """The first drivers of each leading fate, each along all those fates."""
    fates, drivers = leading_fates(analysis, TREND_FATES), analysis.drivers
    leading = drivers[drivers["fate"].isin(fates)].groupby("fate", sort=False)
    chosen = leading.head(min(2, max(1, TREND_PANELS // len(fates))))
    chosen = chosen.loc[chosen.groupby("gene")["score"].idxmax().sort_values()]
    names = chosen.get("symbol", chosen["gene"])
    titles = [
        style.text(f"{name[:LONGEST_NAME]} ({fate[:LONGEST_NAME]})")
        for name, fate in zip(names, chosen["fate"], strict=True)
    ]
    across = min(TREND_COLUMNS, len(chosen))
    lines = -(-len(chosen) // across)
    figure = make_subplots(lines, across, subplot_titles=titles, vertical_spacing=0.35 / lines)
    table = analysis.trends(chosen["gene"].unique())
    for panel, gene in enumerate(chosen["gene"]):
        for fate in fates:
            own = table[(table["gene"] == gene) & (table["fate"] == fate)]
            colour = style.colour_of(analysis.pooled_fates.columns.get_loc(fate))
            shared = {"legendgroup": style.text(fate), "name": style.text(fate), "mode": "lines"}
            band = go.Scatter(
                x=[*own["time"], *own["time"][::-1]],
                y=[*own["lower"], *own["upper"][::-1]],
                fill="toself",
                fillcolor=style.faded(colour, 0.18),
                line_width=0,
                hoverinfo="skip",
                showlegend=False,
            )
            line = go.Scatter(x=own["time"], y=own["mean"], line_color=colour, showlegend=not panel)
            for trace in (band, line):
                figure.add_trace(trace.update(shared), panel // across + 1, panel % across + 1)
    figure.update_xaxes(title=style.clock_of(analysis.data), row=lines)
    figure.update_annotations(font_size=13)
    legend = {**LEGEND, "y": 1, "yref": "container", "yanchor": "top"}
    return figure.update_layout(style.LAYOUT, legend=legend, margin_t=70, height=120 + 210 * lines)


def conditions(analysis: Analysis, comparison: Comparison, plane: Plane) -> go.Figure:
    """Each condition's cells over all the others, coloured by the reference's clock."""
    data, names = analysis.data, list(comparison.analyses)
    cells, across = comparison.cells.iloc[data.rows[plane.shown]], min(3, len(names))
    lines = -(-len(names) // across)
    figure = make_subplots(
        lines,
        across,
        "all",
        "all",
        subplot_titles=list(map(style.text, names)),
        horizontal_spacing=0.04,
    )
    for panel, name in enumerate(names):
        own, place = (
            (cells["condition"] == name).to_numpy(),
            (panel // across + 1, panel % across + 1),
        )
        progress = cells["reference_progress"].to_numpy()[own]
        colouring = amounts(progress, style.clock_of(data), style.COURSE, data.span)
        colouring["marker"] |= {"showscale": not panel}
        dots = plane.dots(**colouring).update(xy(plane.places[own]))
        figure.add_trace(plane.dots({"color": "#dde1e6"}, hoverinfo="skip"), *place)
        figure.add_trace(dots, *place)
    figure.update_xaxes(title=plane.names[0], row=lines).update_yaxes(title=plane.names[1], col=1)
    return figure.update_layout(style.LAYOUT, height=80 + 320 * lines)


def lags(analysis: Analysis, comparison: Comparison) -> go.Figure:
    table, clock = (
        comparison.lags[comparison.lags["snapshot"] != WHOLE],
        style.clock_of(analysis.data),
    )
    times = dict(zip(analysis.data.labels, analysis.data.intervals.mean(axis=1), strict=True))
    figure = go.Figure(layout={**style.LAYOUT, "legend": LEGEND, "showlegend": True})
    for k, name in enumerate(comparison.analyses):
        if len(own := table[table["condition"] == name]):
            points = {
                "x": own["snapshot"].map(times),
                "y": own["lag"],
                "error_y": _bars(own, "lag"),
            }
            figure.add_scatter(**points, name=style.text(name), line_color=style.colour_of(k))
    figure.add_hline(0, line_color=style.GREY, line_width=1, opacity=1)
    figure.update_yaxes(title=f"lag ({clock})", rangemode="tozero")
    return figure.update_xaxes(title=clock)


def fate_shares(analysis: Analysis, shares: pd.DataFrame) -> go.Figure:
    figure, fates = go.Figure(layout={**style.LAYOUT, "legend": LEGEND}), leading_fates(analysis)
    for k, (name, own) in enumerate(
        shares[shares["fate"].isin(fates)].groupby("condition", sort=False)
    ):
        bars = {"x": own["fate"].map(style.text), "y": own["share"], "error_y": _bars(own, "share")}
        figure.add_bar(**bars, name=style.text(name), marker_color=style.colour_of(k))
    figure.update_xaxes(type="category")
    return figure.update_yaxes(title="share of the first snapshot", tickformat=".0%")


def _bars(table: pd.DataFrame, measure: str) -> dict[str, pd.Series]:
    return {"array": table["upper"] - table[measure], "arrayminus": table[measure] - table["lower"]}
