"""The plots of the report."""

from html import escape
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from ctotflow.analyses.population import population
from ctotflow.arrays import Floats
from ctotflow.flow import Flow
from ctotflow.reading.observations import Observations
from ctotflow.units import Frame

MOST_POINTS, PARTICLES, DRAWN_PATHS, STEPS = 4_000, 400, 60, 40
COLOURS = "Viridis"


class Plane(NamedTuple):
    """The data's own one or two features, or else their first two principal components."""

    frame: Frame
    names: list[str]

    @classmethod
    def of(cls, data: Observations, points: Floats) -> "Plane":
        if len(data.features) <= 2 and not data.origin.projection:
            # Plotly reads tags in its labels.
            return cls(Frame.identity(), [escape(name, quote=False) for name in data.features])
        scaling = Frame(np.zeros(()), data.origin.scale)
        principal = Frame.of(scaling.to_model(points))
        assert principal.axes is not None
        frame = Frame(principal.centre, np.ones(()), principal.axes[:2]).after(scaling)
        return cls(frame, ["principal component 1", "principal component 2"][: data.dimension])

    def place(self, points: Floats, times: Floats) -> dict[str, Floats]:
        """A single coordinate is drawn against time."""
        *first, y = np.moveaxis(self.frame.to_model(points).astype(np.float32), -1, 0)
        return {
            "x": (first[0] if first else np.broadcast_to(times, y.shape)).ravel(),
            "y": y.ravel(),
        }

    def figure(self, traces: list[go.Scatter], clock: str) -> go.Figure:
        x, y = [clock, *self.names][-2:]
        layout = {"template": "simple_white", "margin": {"l": 55, "r": 10, "t": 35, "b": 50}}
        return go.Figure(traces, {**layout, "xaxis_title": x, "yaxis_title": y})


def figures(data: Observations, flow: Flow) -> dict[str, go.Figure]:
    # In random order, so that no snapshot hides another.
    shown = np.random.default_rng(0).permutation(len(data.rows))[:MOST_POINTS]
    points, times, membership = data.pooled[shown], flow.times[shown], data.membership[shown]
    plane, clock = Plane.of(data, points), data.parsed.schedule.unit or "time"
    dots = {**plane.place(points, times), "mode": "markers", "showlegend": False}
    size = 4 if len(shown) > 1_000 else 7
    colours = sample_colorscale(COLOURS, len(data))
    labels = [escape(label, quote=False) for label in data.labels]
    by_snapshot = go.Scatter(
        **dots,
        marker={"color": [colours[j] for j in membership], "size": size},
        text=[labels[j] for j in membership],
        hoverinfo="text",
    )
    legend = [
        go.Scatter(x=[None], y=[None], mode="markers", marker_color=colour, name=label)
        for label, colour in zip(labels, colours, strict=True)
    ]
    scale = {"colorscale": COLOURS, "cmin": data.span[0], "cmax": data.span[1]}
    by_time = go.Scatter(
        **dots,
        marker={
            "color": times,
            "size": size,
            "colorbar": {"title": clock, "thickness": 14},
            **scale,
        },
        hovertemplate="%{marker.color:.3g}<extra></extra>",
    )
    faint = go.Scatter(
        **dots, marker={"color": times, "size": size, "opacity": 0.3, **scale}, hoverinfo="skip"
    )
    return {
        "snapshots": plane.figure([by_snapshot, *legend], clock).update_layout(
            legend_itemclick=False, legend_itemdoubleclick=False
        ),
        "times": plane.figure([by_time], clock),
        "paths": _paths(flow, plane, faint, clock),
    }


def _paths(flow: Flow, plane: Plane, background: go.Scatter, clock: str) -> go.Figure:
    moments = np.linspace(*flow.span, STEPS + 1)
    assert flow.landmarks is not None
    first = population(
        flow.dynamics, flow.landmarks, moments[0], PARTICLES, np.random.default_rng(0)
    )
    paths = flow.simulate(flow.coordinates.frame.to_user(first), moments)
    # A NaN after each path lifts the pen.
    strokes = np.pad(paths[:DRAWN_PATHS], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    lines = go.Scatter(
        **plane.place(strokes, np.r_[moments, np.nan]),
        mode="lines",
        line={"color": "rgba(0, 0, 0, 0.5)", "width": 1},
        name="paths",
        hoverinfo="skip",
    )
    clouds = [plane.place(paths[:, i], moment) for i, moment in enumerate(moments)]
    marker = {"color": "#d1342f", "size": 6, "line": {"color": "white", "width": 0.5}}
    particles = go.Scatter(**clouds[0], mode="markers", marker=marker, name="simulated population")
    figure = plane.figure([background, lines, particles], clock)
    figure.frames = [
        go.Frame(name=str(i), data=[cloud], traces=[2]) for i, cloud in enumerate(clouds)
    ]
    jump = {
        "mode": "immediate",
        "frame": {"duration": 0, "redraw": False},
        "transition": {"duration": 0},
    }
    digits = max(0, 2 - int(np.floor(np.log10(np.ptp(moments)))))
    steps = [
        {"label": f"{moment:.{digits}f}", "method": "animate", "args": [[str(i)], jump]}
        for i, moment in enumerate(moments)
    ]
    play = {
        "label": "Play",
        "method": "animate",
        "args": [None, {**jump, "frame": {"duration": 90, "redraw": False}}],
    }
    # Fixed axes keep the view still while the population moves.
    extents = {
        f"{axis}axis_range": _extent([background[axis], *(c[axis] for c in clouds)])
        for axis in "xy"
    }
    return figure.update_layout(
        sliders=[
            {
                "steps": steps,
                "currentvalue": {"prefix": f"{clock}: "},
                "pad": {"t": 45},
                "x": 0.08,
                "len": 0.92,
            }
        ],
        updatemenus=[
            {
                "type": "buttons",
                "buttons": [play],
                "x": 0.05,
                "y": 0,
                "yanchor": "top",
                "pad": {"t": 65},
            }
        ],
        legend={"orientation": "h", "y": 1.07},
        **extents,
    )


def _extent(parts: list[Floats]) -> list[float]:
    values = np.concatenate(parts)
    margin = 0.04 * np.ptp(values)
    return [float(values.min() - margin), float(values.max() + margin)]
