"""Times for populations in which position only hints at time.

Within a snapshot, a point's score and its time are joined by a Gaussian copula. With z the normal
score of its rank and F the law of the snapshot's times,

    t = F⁻¹(Φ(ρz + √(1 − ρ²)·ξ)),  ξ ~ N(0, 1)

If the score is time plus noise, ρ is the deviation of the snapshot's times over that of its score,
which shows in how much neighbouring snapshots overlap.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from scipy.stats import mannwhitneyu

from ctotflow.auto.grid import Grid
from ctotflow.clouds.sampling import means_by
from ctotflow.utils.arrays import Floats, Ints

# Overlap shows only the noise at the ends of an interval. Few real orders were better than this.
MOST_CORRELATION = 0.8
# At that correlation, further terms of the series are below 1e-6.
COSINES = 7
# In Step 2, a gap of g intervals divides the ρ of the snapshots beside it by 1 + g·(a + b·d/n),
# for n points in d dimensions.
GAP_DOUBT, SPARSE_DOUBT = 0.35, 50
# A steeper change within an interval was not measured, but is the mark of a sudden event.
MOST_TILT = 3


@dataclass(frozen=True, eq=False)
class Trend:
    """The fitted model. Each array has an entry for each point.

    Attributes:
        scores: z.
        correlations: ρ, if the snapshot fills its interval.
        usual: ρ, at no more than the precision that the snapshots have on average.
        fills: The share of its interval that the snapshot seems to fill.
        tilts: The log of the factor by which its kind outgrows the others within the interval.
    """

    grid: Grid
    membership: Ints
    scores: Floats
    correlations: Floats
    usual: Floats
    fills: Floats
    tilts: Floats | None = None

    @classmethod
    def fit(
        cls,
        grid: Grid,
        membership: Ints,
        groups: Ints,
        score: Floats,
        progress: Floats,
        families: Ints,
    ) -> "Trend":
        """Each of the ``groups`` is timed by itself, and each of its ``families`` is ranked so.

        ``progress`` is on the grid's clock.
        """
        ranks = pd.Series(score.round(9)).groupby([families, membership])
        scores = ndtri((ranks.rank() - 0.5) / ranks.transform("size")).to_numpy()
        (correlations, usual), fills = np.zeros((2, len(score))), np.ones(len(score))
        for rows in (groups == group for group in np.unique(groups)):
            if not np.ptp(own := membership[rows]):
                continue
            precisions = _precisions(grid, own, score[rows])
            correlations[rows] = (grid.deviations * precisions)[own]
            usual[rows] = (grid.deviations * precisions.clip(max=precisions.mean()))[own]
            fills[rows] = _fills(grid, own, progress[rows])[own]
        correlations, usual = np.minimum([correlations, usual], MOST_CORRELATION)
        return cls(grid, membership, scores, correlations, usual, fills)

    def growing(self, slopes: Floats) -> "Trend":
        """With more of a growing kind seen late. ``slopes`` are gains over a whole interval."""
        tilts = slopes.clip(-MOST_TILT, MOST_TILT)
        return replace(self, tilts=np.where(np.abs(tilts) < 1e-6, 1e-6, tilts))

    @property
    def certainties(self) -> Floats:
        """ρ. A snapshot that does not fill its interval says little of its points' times."""
        return self.correlations * self.fills

    def times(self, noise: float | Floats) -> Floats:
        """The time of each point for a given ξ."""
        rho = self.certainties
        shares = ndtr(rho * self.scores + np.sqrt(1 - rho**2) * noise)
        if self.tilts is not None:
            shares = np.log1p(shares * np.expm1(self.tilts)) / self.tilts
        return self.grid.recorded_by(self.membership, shares)

    def mean_times(self) -> Floats:
        nodes, weights = np.polynomial.hermite_e.hermegauss(16)
        return np.average([self.times(node) for node in nodes], axis=0, weights=weights)

    def weights(self, rows: Ints, edges: Floats, dimension: int) -> Floats:
        """For the clouds of Step 2, each row's weight in the cells between ``edges``.

        A tight snapshot is drawn in to the middle of its interval. Beside a gap, its order counts
        for less, since the paths across the gap would magnify any error in it.
        """
        grid, membership = self.grid, self.membership[rows]
        weights = np.empty((len(rows), len(edges) - 1))
        sparseness = dimension / np.bincount(self.membership)
        trust = 1 / (1 + grid.gaps_beside * (GAP_DOUBT + SPARSE_DOUBT * sparseness))
        for j in np.unique(membership):
            own, middle = rows[membership == j, None], grid.midpoints[j]
            # A snapshot of no width must fall in one cell, even if its middle is on an edge.
            stretched = middle + (edges - middle - 1e-3) / self.fills[own].clip(min=1e-6) + 1e-3
            shares = np.interp(stretched, grid.edges, np.r_[0, grid.recorded[j].cumsum()]).round(9)
            grown, thinning = shares, 1.0
            if self.tilts is not None:
                # Growth tells when a point was seen, but the clouds are to be without it.
                grown = np.expm1(self.tilts[own] * shares) / np.expm1(self.tilts[own])
                thinning = np.diff(shares) / np.diff(grown).clip(min=1e-12)
            passed = _passed(grown, ndtr(self.scores[own]), self.usual[own] * trust[j])
            weights[membership == j] = np.diff(passed).clip(min=0) * thinning
        return weights


def _passed(shares: Floats, ranks: Floats, correlations: Floats) -> Floats:
    """The chance that a rank, blurred by noise that is mirrored at 0 and 1, is below each share.

    The Gaussian copula would leave only the most extreme points at the ends of an interval, and no
    flow could fan out from so few.
    """
    passed = shares.copy()
    for k in range(1, COSINES + 1):
        sizes = 2 * correlations ** (k * k) * np.cos(k * np.pi * ranks) / (k * np.pi)
        passed += sizes * np.sin(k * np.pi * shares)
    return passed


def _precisions(grid: Grid, membership: Ints, score: Floats) -> Floats:
    """One over the deviation of the score within each snapshot, in units of time.

    Two normal laws with means Δ apart are in order with the chance Φ(Δ / (√2·deviation)).
    """
    present = np.unique(membership)
    parts = [score[membership == j] for j in present]
    chances = [
        mannwhitneyu(b, a, method="asymptotic")[0] / (len(a) * len(b)) for a, b in pairwise(parts)
    ]
    precisions = (
        np.sqrt(2) * ndtri(np.clip(chances, 0.5, 1 - 1e-4)) / np.diff(grid.midpoints[present])
    )
    between = (grid.midpoints[present[:-1]] + grid.midpoints[present[1:]]) / 2
    return np.interp(grid.midpoints, between, precisions)


def _fills(grid: Grid, membership: Ints, progress: Floats) -> Floats:
    """They fall smoothly from 1, as progress varies less than time would at these points' pace."""
    instants = grid.midpoints[membership] - grid.midpoints[membership].mean()
    pace = max(0, instants @ progress / (instants @ instants))
    scatter = means_by(membership, (progress - means_by(membership, progress)[membership]) ** 2)
    ratios = pace * grid.deviations[: len(scatter)] / np.sqrt(scatter + 1e-12)
    return np.exp(-(np.log(ratios.clip(min=1)) ** 2))
