"""A population that follows a few smooth curves, each with a steady share of it.

A point of snapshot j has a time t ~ p(t | j), a curve m ~ π and a position x ~ N(z_m(t), Σ_m(t)).
A few strays belong to no curve.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline

from ctotflow.auto.grid import Grid
from ctotflow.utils.arrays import Floats, Ints

STRAY_VARIANCE = 4.0
TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Curves:
    """The model's parameters.

    Attributes:
        nodes: The place of each curve in each cell, of shape (curves, cells, d).
        shares: The share π of each curve. The rest are strays.
        root: The symmetric square root of the covariance around the curves.
        widths: A factor on ``root`` for each cell.
        stiffness: The weight λ of each coordinate's bending.
        along: A factor on ``root`` in the direction of travel.
        time_noise: The standard deviation of the error in recorded times.
        skewed: Whether ``root`` may be other than a multiple of the identity.
        growing: Whether ``widths`` may be other than 1.
        rooted: Whether the curves begin together.
        freedom: The effective number of parameters in ``nodes``.
    """

    grid: Grid
    nodes: Floats
    shares: Floats
    root: Floats
    widths: Floats
    stiffness: Floats
    along: float = 1.0
    time_noise: float = 0.1
    skewed: bool = False
    growing: bool = False
    rooted: bool = False
    freedom: float = 0.0

    @cached_property
    def whitening(self) -> Floats:
        return np.asarray(np.linalg.inv(self.root), np.float64)

    @cached_property
    def strides(self) -> Floats:
        """The whitened displacement of each curve within each cell, in local widths."""
        velocities = np.gradient(self.nodes @ self.whitening, self.grid.times, axis=1)
        return velocities * (np.diff(self.grid.edges) / self.widths)[:, None]

    @cached_property
    def tangents(self) -> Floats:
        return self.strides / (np.linalg.norm(self.strides, axis=2, keepdims=True) + TINY)

    @cached_property
    def elongations(self) -> Floats:
        """``along``, raised where needed for the Gaussians of neighbouring cells to merge."""
        return np.maximum(self.along, np.linalg.norm(self.strides, axis=2) / 2)

    @property
    def parameters(self) -> float:
        count, _, d = self.nodes.shape
        shape = d * (d + 1) / 2 if self.skewed else 1
        return self.freedom + count + 1 + shape + 5 * self.growing + (self.along != 1)

    @property
    def looseness(self) -> float:
        mass = np.outer(self.shares, self.grid.recorded.mean(axis=0))
        flat = self.nodes.reshape(mass.size, -1)
        between = np.atleast_2d(np.cov(flat.T, aweights=mass.ravel(), bias=True))
        return scatter_share(self.root @ self.root * np.mean(self.widths**2), between)

    def densities(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """π_m p(x | m, t) of shape (n, curves, cells), the strays' part, and the log of a unit."""
        count, cells, d = self.nodes.shape
        x, z = points @ self.whitening, (self.nodes @ self.whitening).reshape(-1, d)
        tangents, elongations = self.tangents.reshape(-1, d), self.elongations.ravel()
        precision = np.tile(self.widths**-2, count)
        peaks = np.log(np.repeat(self.shares, cells) / elongations * precision ** (d / 2))
        peaks -= np.linalg.slogdet(self.root)[1] + precision * (z**2).sum(axis=1) / 2
        terms = np.c_[z * precision[:, None], -precision / 2, peaks]
        logs = np.c_[x, (x**2).sum(axis=1), np.ones(len(x))] @ terms.T
        ahead = x @ tangents.T
        ahead -= (z * tangents).sum(axis=1)
        ahead *= ahead
        ahead *= precision * (1 - elongations**-2) / 2
        logs += ahead
        strays = np.log(1 - self.shares.sum()) - d / 2 * np.log(STRAY_VARIANCE)
        strays -= (points**2).sum(axis=1) / (2 * STRAY_VARIANCE)
        unit = np.maximum(logs.max(axis=1), strays)
        logs -= unit[:, None]
        np.exp(logs.clip(min=-60, out=logs), out=logs)
        unit, strays = unit - d / 2 * np.log(2 * np.pi), np.exp(strays - unit)
        return logs.reshape(-1, count, cells), strays, unit

    def posterior(self, points: Floats, membership: Ints) -> Floats:
        """p(t | x, j), of shape (n, cells)."""
        densities, strays, _ = self.densities(points)
        prior = self.grid.blurred(self.time_noise)[membership]
        weights = prior * (densities.sum(axis=1) + strays[:, None])
        return weights / weights.sum(axis=1, keepdims=True)

    def clouds(self, size: int, rng: np.random.Generator) -> Floats:
        """Draws of shape (cells, size, d). A row keeps its curve and its offset in every cell."""
        passed = self.shares.cumsum() / self.shares.sum()
        curve = rng.permutation(passed.searchsorted((np.arange(size) + 0.5) / size))
        offsets, tangents = rng.standard_normal((size, 1, len(self.root))), self.tangents[curve]
        offsets = offsets + (self.along - 1) * np.vecdot(offsets, tangents)[..., None] * tangents
        return (self.nodes[curve] + self.widths[:, None] * offsets @ self.root).swapaxes(0, 1)

    def on(self, grid: Grid) -> "Curves":
        """The same model, on a finer grid."""
        nodes = make_interp_spline(self.grid.times, self.nodes, k=1, axis=1)(grid.times)
        widths = self.widths[self.grid.cell_of(grid.times)]
        return replace(self, grid=grid, nodes=nodes, widths=widths)


def scatter_share(within: Floats, between: Floats) -> float:
    """The share of the variance that is scatter around centres, in the centres' own directions."""
    return float((np.vdot(within, between) + TINY) / (np.vdot(within + between, between) + TINY))
