"""The two coordinates in which the report draws the cells."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go

from ctotflow.analyses.analysis import Analysis
from ctotflow.report.style import LAYOUT, clock_of, text
from ctotflow.transforms.units import Frame
from ctotflow.utils.arrays import Floats, Ints

MOST_POINTS = 4_000
# A path through an embedding is smoothed over this many steps. A step longer than that share of
# the plot is a hop between islands, which is neither smoothed nor drawn.
SMOOTHING, HOP = 1.5, 0.12


class Plane(NamedTuple):
    """The user's embedding, the data's own one or two features, or two principal components.

    Attributes:
        shown: The pooled points that are drawn. Their order is random, so that none hides another.
        places: Their positions.
        velocities: Their velocities.
        trace: Turns paths of shape (n, times, d), and their times, into positions.
        hop: The length of a step of a path that is not drawn.
    """

    names: list[str]
    shown: Ints
    places: Floats
    velocities: Floats
    trace: Callable[[Floats, Floats], Floats]
    hop: float = np.inf

    @classmethod
    def of(cls, analysis: Analysis) -> "Plane":
        data = analysis.data
        shown = np.random.default_rng(0).permutation(len(data.rows))[:MOST_POINTS]
        if analysis.embeddings:
            return cls._embedded(analysis, shown)
        points, frame, names = data.pooled[shown], Frame.identity(), list(map(text, data.features))
        if len(data.features) > 2 or data.origin.projection:
            scaling = Frame(np.zeros(()), data.origin.scale)
            principal = Frame.of(scaling.to_model(points))
            assert principal.axes is not None
            frame = Frame(principal.centre, np.ones(()), principal.axes[:2]).after(scaling)
            names = ["principal component 1", "principal component 2"][: data.dimension]

        def trace(x: Floats, times: Floats) -> Floats:
            """A single coordinate is drawn against time."""
            flat = frame.to_model(x)
            return np.concatenate([np.broadcast_to(times, x.shape[:-1])[..., None], flat], -1)[
                ..., -2:
            ]

        times = analysis.flow.times[shown]
        places = trace(points, times)
        velocities = trace(points + analysis.velocities[shown], times + 1) - places
        return cls([clock_of(data), *names][-2:], shown, places, velocities, trace)

    @classmethod
    def _embedded(cls, analysis: Analysis, shown: Ints) -> "Plane":
        name, places = next(iter(analysis.embeddings.items()))
        shown, embedding = shown[np.isfinite(places[shown]).all(axis=1)], analysis.map_to(name)
        hop = HOP * np.ptp(places[shown, :2], axis=0).max()

        def trace(x: Floats, _: Floats) -> Floats:
            flat = embedding.place(x.reshape(-1, x.shape[2]) / analysis.data.origin.scale)[:, :2]
            flat, steps = flat.reshape(len(x), -1, 2), np.arange(x.shape[1])
            kernel = np.exp(-(((steps - steps[:, None]) / SMOOTHING) ** 2) / 2)
            kernel = kernel * (np.linalg.norm(flat[:, None] - flat[:, :, None], axis=3) < hop)
            return kernel @ flat / kernel.sum(axis=2, keepdims=True)

        names = [text(f"{name} {axis}") for axis in (1, 2)]
        return cls(names, shown, places[shown, :2], analysis.embedded[name][shown, :2], trace, hop)

    def dots(self, marker: dict[str, object], **settings: object) -> go.Scatter:
        marker = {"size": self.dot_size, **marker}
        return go.Scatter(
            **xy(self.places), mode="markers", marker=marker, showlegend=False, **settings
        )

    @property
    def dot_size(self) -> int:
        return 4 if len(self.shown) > 2_000 else 5 if len(self.shown) > 600 else 7

    def figure(self, traces: list[go.Scatter]) -> go.Figure:
        return go.Figure(
            traces, {**LAYOUT, "xaxis_title": self.names[0], "yaxis_title": self.names[1]}
        )


def xy(places: Floats) -> dict[str, np.ndarray]:
    return {axis: places[..., i].astype(np.float32).ravel() for i, axis in enumerate("xy")}
