"""A cloud of equally likely points for every cell of time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline, make_interp_spline

from ctotflow.auto.step1_times.grid import Grid
from ctotflow.auto.step2_population.axis import straightened
from ctotflow.clouds.sampling import in_proportion
from ctotflow.transport.kernels.pairing import optimal_partners
from ctotflow.utils.arrays import Floats, Ints

# A cloud has about so many blocks of rows, and a group has at least one. Each is bridged alone.
BLOCKS, BLOCK_ROWS = 16, 256
# The share of an interval that is outermost, and a distance over which no two groups are paired.
OUTERMOST, APART = 0.25, 100

# Moves points from one time to another, as far as their motion is known.
Carry = Callable[[Floats, float, float], Floats]


class Weighted(NamedTuple):
    """A lasting group's points, their order, their weights of shape (n, cells), and its share."""

    points: Floats
    score: Floats
    weights: Floats
    share: float


@dataclass(frozen=True, eq=False)
class Group:
    """A lasting group's clouds, in the coordinates of its axis.

    Each row of a cloud lies on a line between two points, which differ only across a gap in time.

    Attributes:
        ends: The two points, of shape (2, cells, rows).
        passed: For each cell, the share of the way from the first to the second.
        shifts: For each cell, what is added to its rows: at the ends, and on a curved bridge.
    """

    axis: CubicSpline
    points: Floats
    ends: Ints
    passed: Floats
    shifts: Floats

    @classmethod
    def of(
        cls,
        grid: Grid,
        group: Weighted,
        carry: Carry | None,
        *,
        bend: bool,
        trim: bool,
        curve: bool,
    ) -> "Group":
        axis, points = straightened(group.points, group.score, bend=bend)
        known, rng = np.flatnonzero(group.weights.sum(axis=0)), np.random.default_rng(0)
        size, times = BLOCK_ROWS * max(1, round(group.share * BLOCKS)), grid.times
        rows = np.array([rng.permutation(in_proportion(group.weights[:, c], size)) for c in known])
        means = np.array([points[own].mean(axis=0) for own in rows])
        # Beyond the points, only the mean goes on. A change of shape would soon leave all reason.
        line = make_interp_spline(times[known], means, k=min(1, len(known) - 1))
        shifts = line(times) - line(times.clip(*times[known[[0, -1]]]))
        # Beside a gap the principal curve alone gives the order, and ends in a corner. That would
        # set every path off to one side, so the outermost clouds are moved from further in.
        depths = trim * OUTERMOST * (grid.widths * grid.gaps_beside.clip(max=1))[[0, -1]]
        inner = known.clip(*grid.cell_of(np.array([-1 + depths[0], 1 - depths[1]])))
        inner = known.searchsorted(np.where(np.isin(inner, known), inner, known))
        shifts[known, -1] += means[:, -1] - means[inner, -1]
        ends, passed = _bridged(times, known, rows[inner], group.points if carry else points, carry)
        knots = np.intersect1d(grid.cell_of(grid.midpoints), range(known[0], known[-1] + 1))
        if curve and len(knots) > 2:
            # The middle of each bridge lies on a cubic through the snapshots' means.
            at, centres = times[knots], line(times[knots])
            cubic = CubicHermiteSpline(at, centres, np.gradient(centres, at, axis=0))
            shifts += (8 * passed * (1 - passed)).clip(max=1)[:, None] * (
                cubic(times) - line(times)
            )
        return cls(axis, points, ends, passed, shifts)

    def at(self, cells: Ints, rows: Ints) -> Floats:
        """Some rows of some clouds. The two broadcast."""
        first, second = self.points[self.ends[:, cells, rows]]
        return first + self.passed[cells, None] * (second - first) + self.shifts[cells]


@dataclass(frozen=True, eq=False)
class Population:
    """All groups. A rare one has more than its share of rows."""

    grid: Grid
    groups: Sequence[Group]

    def draw(self, cells: Ints, shares: Floats) -> Floats:
        """The rows at ``shares`` of the clouds, followed by their group's number."""
        cells, shares = np.broadcast_arrays(cells, shares)
        starts = np.cumsum([0, *(group.ends.shape[2] for group in self.groups)])
        rows = (shares * starts[-1]).astype(int)
        numbers = starts.searchsorted(rows, "right") - 1
        found = np.empty((*rows.shape, self.groups[0].points.shape[1]))
        for number, group in enumerate(self.groups):
            own = numbers == number
            found[own] = group.at(cells[own], rows[own] - starts[number])
        return np.dstack([found, numbers * APART])

    def restore(self, drawn: Floats, velocities: Floats) -> tuple[Floats, Floats]:
        """Drawn points of shape (n, ·), and their velocities, in the model's coordinates."""
        x, v = np.empty((2, len(drawn), drawn.shape[1] - 2))
        for number, group in enumerate(self.groups):
            own = np.rint(drawn[:, -1] / APART) == number
            y, w = drawn[own, :-1], velocities[own, :-1]
            x[own] = y[:, :-1] + group.axis(y[:, -1])
            v[own] = w[:, :-1] + group.axis(y[:, -1], 1) * w[:, -1:]
        return x, v

    def moved(self, drawn: Floats, moves: Floats) -> Floats:
        """Drawn points after small ``moves``, whose part along the axis changes their place."""
        found = drawn.copy()
        for number, group in enumerate(self.groups):
            own = np.rint(drawn[:, -1] / APART) == number
            tangents = group.axis(drawn[own, -2], 1)
            ahead = np.vecdot(moves[own], tangents) / np.vecdot(tangents, tangents).clip(0.5)
            found[own, :-1] += np.c_[moves[own] - ahead[:, None] * tangents, ahead]
        return found

    def clouds(self, cells: Ints, size: int = BLOCK_ROWS) -> Floats:
        """Of shape (cells, size, d), in the model's coordinates."""
        drawn = np.concatenate(self.draw(cells[:, None], (np.arange(size) + 0.5) / size))
        return self.restore(drawn, drawn)[0].reshape(len(cells), size, -1)


def _bridged(
    times: Floats, known: Ints, rows: Ints, points: Floats, carry: Carry | None
) -> tuple[Ints, Floats]:
    """`Group.ends` and `Group.passed`, from the ``rows`` of the ``known`` cells."""
    before = (known.searchsorted(np.arange(len(times)), "right") - 1).clip(min=0)
    ends, passed = np.array([rows[before], rows[before]]), np.zeros(len(times))
    for first, last in pairwise(known):
        if last > first + 1:
            x, y = ends[0, [first, last]].reshape(2, -1, BLOCK_ROWS)
            starts = carry(points[x.ravel()], *times[[first, last]]) if carry else points[x]
            partners = optimal_partners(starts.reshape(*x.shape, -1), points[y])
            ends[1, first:last] = np.take_along_axis(y, partners, 1).flat
            passed[first:last] = (times[first:last] - times[first]) / (times[last] - times[first])
    return ends, passed
