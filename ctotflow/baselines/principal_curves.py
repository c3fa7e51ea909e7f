"""Curves through a cloud of points, each known by the projections of the points onto it."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import UnivariateSpline
from scipy.spatial.distance import cdist

from ctotflow.utils.arrays import Floats

NODES = 150


@dataclass(frozen=True, eq=False)
class Projection:
    """Where each point falls on a curve.

    Attributes:
        feet: The nearest place on the curve.
        lengths: How far along that is, through the feet of the other points.
    """

    points: Floats
    feet: Floats
    lengths: Floats

    @classmethod
    def onto(cls, nodes: Floats, points: Floats) -> "Projection":
        """Project onto the line through two or more ``nodes``."""
        starts, edges = nodes[:-1], np.diff(nodes, axis=0)
        squares = (edges**2).sum(axis=1)
        along = points @ edges.T - (starts * edges).sum(axis=1)
        shares = np.clip(along / np.where(squares > 0, squares, 1), 0, 1)
        distances = cdist(points, starts, "sqeuclidean") + shares * (shares * squares - 2 * along)
        edge = distances.argmin(axis=1)
        share = shares[np.arange(len(points)), edge]
        feet = starts[edge] + share[:, None] * edges[edge]
        order = np.argsort(edge + share)
        lengths = np.zeros(len(points))
        lengths[order[1:]] = np.linalg.norm(np.diff(feet[order], axis=0), axis=1).cumsum()
        return cls(points, feet, lengths)

    @property
    def squared_distances(self) -> Floats:
        return ((self.points - self.feet) ** 2).sum(axis=1)

    @property
    def grid(self) -> Floats:
        return np.linspace(self.lengths.min(), self.lengths.max(), NODES)

    def at(self, lengths: Floats) -> Floats:
        order = np.argsort(self.lengths)
        return np.column_stack(
            [np.interp(lengths, self.lengths[order], x) for x in self.feet[order].T]
        )

    def through(self, nodes: Floats) -> "Projection":
        return self.onto(nodes, self.points)

    def refitted(self, weights: Floats) -> "Projection":
        """One principal-curve update. Lengths count from the first point that has weight."""
        lengths, distinct = np.unique(self.lengths, return_index=True)
        degree = min(3, int(np.count_nonzero(weights[distinct])) - 1)
        if degree < 1:
            return self
        with warnings.catch_warnings():
            # FITPACK warns when it nears its budget of residuals without meeting it exactly.
            warnings.filterwarnings("ignore", message=r"(?s).*\bs\b", category=UserWarning)
            splines = [
                UnivariateSpline(lengths, x, weights[distinct], k=degree)
                for x in self.points[distinct].T
            ]
        fitted = self.through(np.column_stack([spline(self.grid) for spline in splines]))
        return replace(fitted, lengths=fitted.lengths - fitted.lengths[weights > 0].min())
