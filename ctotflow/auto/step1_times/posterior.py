"""The distribution of a point's time, given its rank in its snapshot.

Individuals run early or late, so a point's score is its time plus noise. With z the normal score of
its rank, and F the law of the snapshot's times, a Gaussian copula gives

    t = F⁻¹(Φ(ρz + √(1 − ρ²)·ξ)),  ξ ~ N(0, 1),  ρ² = 1 / (1 + 12σ²)

σ is that noise, in lengths of the interval. It shows in how far neighbouring snapshots overlap, and
in how far the readings of the order disagree.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ctotflow.auto.step1_times.grid import Grid
from ctotflow.auto.step1_times.order import Order, share_in_order
from ctotflow.clouds.sampling import means_by
from ctotflow.utils.arrays import Floats, Ints

# The readings share most of their errors, so they differ by less than they are wrong.
# Beside a gap no overlap can show the noise, and it is taken to be at least the second.
DISAGREEMENT, UNSEEN_NOISE = 3, 0.12
# A steeper change within an interval was not measured, but is the mark of a sudden event.
MOST_TILT = 3


@dataclass(frozen=True, eq=False)
class Posterior:
    """Each array has an entry for each point.

    Attributes:
        ranks: As shares from 0 to 1.
        overlaps: The σ that explains the overlap of its group with the stages beside it.
        doubts: The σ of the order itself.
        fills: The share of its interval that the snapshot seems to fill.
        tilts: The log of the factor by which its kind outgrows the others within the interval.
    """

    grid: Grid
    membership: Ints
    ranks: Floats
    overlaps: Floats
    doubts: Floats
    fills: Floats
    tilts: Floats

    @classmethod
    def of(
        cls,
        grids: tuple[Grid, Grid],
        labels: tuple[Ints, Ints],
        order: Order,
        groups: Ints,
        families: Ints,
        progress: Floats,
    ) -> "Posterior":
        """Each of the ``groups`` is timed by itself, and each of its ``families`` is ranked so.

        Args:
            grids: Of the snapshots, and of the stages into which those are pooled.
            labels: The snapshot and the stage of each point.
            progress: On the grids' clock.
        """
        (grid, coarse), (membership, stages) = grids, labels
        overlaps, fills = np.full(len(stages), 100.0), np.ones(len(stages))
        for rows in (groups == group for group in np.unique(groups)):
            if np.ptp(stages[rows]):
                overlaps[rows] = _noises(coarse, stages[rows], order.sides[:, rows])[stages[rows]]
                fills[rows] = _fills(grid, membership[rows], progress[rows])[membership[rows]]
        doubts = (DISAGREEMENT * order.disagreements * coarse.widths)[stages]
        scores = pd.Series(order.score.round(9)).groupby([families, membership])
        ranks = ((scores.rank() - 0.5) / scores.transform("size")).to_numpy()
        widths, even = grid.widths[membership], np.full(len(stages), 1e-6)
        overlaps = (overlaps / widths).clip(min=UNSEEN_NOISE * (grid.gaps_beside > 0)[membership])
        return cls(grid, membership, ranks, overlaps, doubts / widths, fills, even)

    def growing(self, slopes: Floats) -> "Posterior":
        """With more of a growing kind seen late. ``slopes`` are gains over a whole interval."""
        tilts = slopes.clip(-MOST_TILT, MOST_TILT)
        return replace(self, tilts=np.where(np.abs(tilts) < 1e-6, 1e-6, tilts))

    @property
    def correlations(self) -> Floats:
        """ρ. A snapshot that does not fill its interval says little of its points' times."""
        # The ranks of n points err like a Brownian bridge, with a mean variance of 1/6n.
        sampling = 1 / (6 * np.bincount(self.membership))[self.membership]
        return self.fills / np.sqrt(1 + 12 * (self.overlaps**2 + self.doubts**2 + sampling))

    def times(self, noise: float | Floats) -> Floats:
        """The time of each point for a given ξ."""
        rho = self.correlations
        shares = ndtr(rho * ndtri(self.ranks) + np.sqrt(1 - rho**2) * noise)
        shares = np.log1p(shares * np.expm1(self.tilts)) / self.tilts
        return self.grid.recorded_by(self.membership, shares)

    def mean_times(self) -> Floats:
        nodes, weights = np.polynomial.hermite_e.hermegauss(16)
        return np.average([self.times(node) for node in nodes], axis=0, weights=weights)


def _noises(grid: Grid, stages: Ints, sides: Floats) -> Floats:
    """For each stage, the noise in time that would put as many pairs of points out of order."""
    present, tried, found = np.unique(stages), np.geomspace(1e-3, 1e2, 200), []
    for first, second in pairwise(present):
        in_order = share_in_order(sides[1, stages == first], sides[0, stages == second])
        pairs = np.outer(grid.recorded[first], grid.recorded[second])
        lags = (grid.times - grid.times[:, None])[pairs > 0]
        expected = ndtr(lags / (np.sqrt(2) * tried[:, None])) @ pairs[pairs > 0]
        found.append(tried[np.sum(expected[:-1] > in_order + 1e-9)])
    between = (grid.midpoints[present[:-1]] + grid.midpoints[present[1:]]) / 2
    return np.exp(np.interp(grid.midpoints, between, np.log(found)))


def _fills(grid: Grid, membership: Ints, progress: Floats) -> Floats:
    """Low where progress varies less than time would at these points' pace."""
    instants = grid.midpoints[membership] - grid.midpoints[membership].mean()
    pace = max(0, instants @ progress / (instants @ instants))
    scatter = means_by(membership, (progress - means_by(membership, progress)[membership]) ** 2)
    return fill_of(pace * grid.widths[: len(scatter)], scatter)


def fill_of(lengths: float | Floats, variances: float | Floats) -> Floats:
    """It falls smoothly from 1, as points vary less than they would if even over these lengths."""
    ratios = lengths / np.sqrt(12 * variances + 1e-12)
    return np.exp(-(np.log(np.maximum(ratios, 1)) ** 4))
