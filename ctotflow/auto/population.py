"""Step 2 for uncertain times: a cloud of points for every cell of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from ctotflow.auto.curves import Curves
from ctotflow.auto.grid import Grid
from ctotflow.auto.sample import LEADING, Sample
from ctotflow.clouds.sampling import in_proportion
from ctotflow.transport.kernels.pairing import optimal_partners
from ctotflow.utils.arrays import Floats

ROWS, FEWEST_ROWS = 1_024, 64
# The time over which a velocity is measured, where the clouds themselves are precise.
SHORT_STRIDE = 1 / 16
# Below about this many points, a network would learn the accidents of the sample.
AMPLE_POINTS = 2_500
MOST_COARSENESS, MOST_SCATTERS = 13, 6
LEAST_NOISE_SCALE = 0.01


class Weighted(NamedTuple):
    """A lasting group's points, their weights of shape (n, cells), and its share of all points."""

    points: Floats
    weights: Floats
    share: float


@dataclass(frozen=True, eq=False)
class Population:
    """The data at every time, in the model's coordinates.

    Attributes:
        clouds: Equally likely points, of shape (cells, rows, d).
        stride: The shortest time over which the clouds' change can be trusted.
        noise_scale: The unit of the noise that is added in training. It is the deviation of a
            coordinate among points that travel together, or more where the clouds are sparse.
        is_smooth: Whether the clouds are drawn from curves, and not from the points themselves.
        sparseness: The square of how many times fewer the points are than is ample, or else 1.
    """

    grid: Grid
    clouds: Floats
    stride: float
    noise_scale: float
    is_smooth: bool
    sparseness: float = 1.0

    @classmethod
    def of_curves(cls, curves: Curves, sample: Sample) -> "Population":
        rng = np.random.default_rng(0)
        leading, rest = curves.clouds(ROWS, rng), rng.choice(sample.whole[:, LEADING:], ROWS)
        clouds = np.dstack([leading, np.broadcast_to(rest, (len(leading), *rest.shape))])
        spread = np.linalg.eigvalsh(curves.root)[0] * curves.widths.mean()
        noise_scale = max(float(spread), LEAST_NOISE_SCALE)
        return cls(curves.grid, clouds, SHORT_STRIDE, noise_scale, is_smooth=True)

    @classmethod
    def of_weights(
        cls, grid: Grid, groups: Sequence[Weighted], stride: float, scatter: float | None = None
    ) -> "Population":
        """A row keeps its group in every cell, and a rare group has more than its share of rows.

        Args:
            scatter: If the groups are lineages that grow, the deviation within a small cluster. It
                bounds the noise, since a path must keep to its own kind to get its own rate.
        """
        rng = np.random.default_rng(0)
        parts = [_clouds(grid, group, rng) for group in groups]
        if scatter is not None:
            parts = [_curved(grid, *pair) for pair in zip(parts, groups, strict=True)]
        clouds = np.hstack(parts)
        spread = max(float(np.sqrt(clouds.var(axis=1).mean())), LEAST_NOISE_SCALE)
        sparseness = (AMPLE_POINTS / sum(len(group.points) for group in groups)) ** 2
        coarseness = min(MOST_COARSENESS, (clouds.shape[2] / 8) ** 0.5 + sparseness)
        widest = np.inf if scatter is None else max(MOST_SCATTERS * scatter, LEAST_NOISE_SCALE)
        mixed = clouds[:, rng.permutation(clouds.shape[1])]
        return cls(grid, mixed, stride, min(spread * coarseness, widest), False, max(sparseness, 1))


def _clouds(grid: Grid, group: Weighted, rng: np.random.Generator) -> Floats:
    """Cells in which no point has any weight are bridged by transport."""
    size, (points, weights, _) = max(FEWEST_ROWS, round(group.share * ROWS)), group
    known = np.flatnonzero(weights.sum(axis=0))
    clouds = np.empty((len(grid.times), size, points.shape[1]))
    for cell in known:
        clouds[cell] = points[rng.permutation(in_proportion(weights[:, cell], size))]
    for first, last in pairwise(known):
        if last > first + 1:
            clouds[first:last] = _bridge(clouds[first], clouds[last], grid.times[first : last + 1])
    cells = np.arange(len(clouds))
    for outer, end, inner in ((cells < known[0], *known[:2]), (cells > known[-1], *known[:-3:-1])):
        # Only the mean goes on moving. A change of shape, carried on, soon leaves all reason.
        ahead = (grid.times[outer] - grid.times[end]) / (grid.times[inner] - grid.times[end])
        clouds[outer] = clouds[end] + ahead[:, None, None] * (clouds[inner] - clouds[end]).mean(0)
    return clouds


def _curved(grid: Grid, clouds: Floats, group: Weighted) -> Floats:
    """Bend each bridge, so that its middle lies on a cubic through the snapshots' means."""
    known = np.flatnonzero(group.weights.sum(axis=0))
    knots = np.intersect1d(grid.cell_of(grid.midpoints), range(known[0], known[-1] + 1))
    if len(knots) < 3:
        return clouds
    means, times = clouds.mean(axis=1), grid.times
    slopes = np.gradient(means[knots], times[knots], axis=0)
    misses = CubicHermiteSpline(times[knots], means[knots], slopes)(times) - means
    passed = np.interp(times, times[known], np.arange(len(known))) % 1
    return clouds + (8 * passed * (1 - passed)).clip(max=1)[:, None, None] * misses[:, None]


def _bridge(before: Floats, after: Floats, times: Floats) -> Floats:
    """The clouds at all ``times`` but the last, on straight lines from ``before`` to ``after``."""
    ends = after[optimal_partners(before[None], after[None])[0]]
    shares = (times[:-1] - times[0]) / (times[-1] - times[0])
    return before + shares[:, None, None] * (ends - before)
