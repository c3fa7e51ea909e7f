"""A gene's mean over time, as a penalised spline whose smoothness is that gene's own.

A cell's time is uncertain, which would flatten a brief pulse. So the cell is fitted to the mean of
the spline over its own distribution of time. The penalty is chosen by restricted likelihood.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from scipy.special import betaincinv, chdtrc

from ctotflow.analyses.design import Design, Spread
from ctotflow.transforms.units import EvenClock
from ctotflow.utils.arrays import Floats

KNOTS, TIMES, TIME_NODES = 24, 49, 8
# So many blends of time and progress are tried, on so many genes, with polynomials up to this.
BLENDS, TELLING_GENES, STIFF_DEGREE = 11, 100, 5
PENALTIES = np.geomspace(1e-2, 1e7, 37)
# A trend is read where so many cells count, under a kernel of this share of the span.
FEWEST_CELLS, NEARBY = 8, 0.1
# A band is at least as wide as that of a curve with so many degrees of freedom.
LEAST_FREEDOM, FREEDOM_PER_SNAPSHOT = 5, 2.5
# The errors of the cells' times do not average out. This share of them is common to neighbours.
COMMON_ERROR = 1 / 3
# A central 90% of a normal law spans so many deviations.
DEVIATIONS, TINY = 3.29, 1e-9


class Timeline(NamedTuple):
    """Some cells in time.

    Attributes:
        times: Where trends are read, in the user's unit.
        ages: Where each cell stands, in that unit.
        at_times: The value of each B-spline at the times.
        at_cells: Its mean for each cell.
        nearness: Of each cell to each of the times.
        doubt: The usual deviation of a cell's time.
        most_freedom: That of a trend. With more, undoing the blur of the times makes it ring.
    """

    times: Floats
    ages: Floats
    at_times: Floats
    at_cells: Floats
    nearness: Floats
    doubt: float
    most_freedom: float

    @classmethod
    def of(cls, clock: EvenClock, draws: Floats, progress: Floats, values: Any) -> "Timeline":
        """The blend of time and progress that suits the genes in ``values`` best.

        A cell that runs early has the genes of a later time. On the clock of observation alone,
        each snapshot would overshoot the next, and every trend would be a saw.

        Args:
            draws: Quantiles of each cell's time, from `time_quantiles`.
        """
        times, weights = draws.mean(axis=1, keepdims=True), np.ones(len(draws))
        moments = clock.to_model(times)
        grid = np.linspace(moments.min(), moments.max(), TIMES)

        def blended(share: float) -> Timeline:
            ages = (1 - share) * times + share * progress[:, None]
            own = clock.to_model(ages + np.sqrt(1 - share**2) * (draws - times))
            ends = np.quantile(own, [0.001, 0.999]).clip([-np.inf, 1], [-1, np.inf])
            return cls(
                clock.to_user(grid),
                clock.to_user(own.mean(axis=1)),
                _splines(grid, ends),
                np.mean([_splines(each, ends) for each in own.T], axis=0),
                np.exp(-(((own.mean(axis=1)[:, None] - grid) / (2 * NEARBY)) ** 2) / 2),
                float(np.median(draws.std(axis=1))),
                FREEDOM_PER_SNAPSHOT * len(clock.model),
            )

        first = Trends.of(blended(1 / 2), values, weights)
        clearest = values[:, np.argsort(-first.explained / first.noises)[:TELLING_GENES]]
        clearest = clearest.toarray() if sparse.issparse(clearest) else clearest

        def misfit(share: float) -> float:
            """Of curves that are too stiff to follow a saw."""
            ages = clock.to_model((1 - share) * times[:, 0] + share * progress)
            powers = np.polynomial.legendre.legvander(ages, min(len(clock.model) - 1, STIFF_DEGREE))
            left = clearest - powers @ np.linalg.lstsq(powers, clearest)[0]
            return float(np.log(left.var(axis=0) + TINY).sum())

        return blended(min(np.linspace(0, 1, BLENDS), key=misfit))


def time_quantiles(intervals: Floats, times: Floats, widths: Floats) -> Floats:
    """Of a beta law on each cell's interval, with its mean and the width of its 90% interval."""
    start, lengths = intervals[:, 0], np.diff(intervals)[:, 0]
    means = ((times - start) / lengths).clip(0.01, 0.99)[:, None]
    variances = (widths / DEVIATIONS / lengths)[:, None] ** 2 + TINY
    sizes = (means * (1 - means) / variances - 1).clip(1, 1e4)
    beta = betaincinv(
        sizes * means, sizes * (1 - means), (np.arange(TIME_NODES) + 0.5) / TIME_NODES
    )
    return times[:, None] + (beta - beta.mean(axis=1)[:, None]) * lengths[:, None]


def _splines(moments: Floats, ends: Floats) -> Floats:
    shares = ((moments - ends[0]) / np.ptp(ends)).clip(0, 1)
    return BSpline.design_matrix(shares, np.arange(-3, KNOTS + 4) / KNOTS, 3).toarray()


@dataclass(frozen=True, eq=False)
class Trends:
    """The trends of some genes in weighted cells, in a basis that makes the fit diagonal.

    Attributes:
        weights: They sum to the effective number of cells.
        seen: For each function of the basis, its weighted sum of squares.
        rough: Its penalty.
        sums: Its weighted product with each gene.
        penalties: Those that were chosen for the genes.
        noises: The variance of each gene about its trend.
        explained: The weighted sum of squares of each trend, about its mean.
        expressing: The effective number of cells in which each is not zero.
    """

    line: Timeline
    weights: Floats
    basis: Floats
    seen: Floats
    rough: Floats
    sums: Floats
    penalties: Floats
    noises: Floats
    explained: Floats
    expressing: Floats

    @classmethod
    def of(cls, line: Timeline, values: Any, weights: Floats) -> "Trends":
        """``values`` has a column for each gene, and may be sparse."""
        weights = weights * weights.sum() / (weights @ weights)
        gram = line.at_cells.T * weights @ line.at_cells
        first, second = (np.diff(np.eye(len(gram)), order, axis=0) for order in (1, 2))
        # The slight penalty on a slope settles it where all cells lie at one time.
        penalty = second.T @ second + 1e-7 * first.T @ first
        rough, basis = eigh(penalty, gram + penalty)
        rough = rough.clip(TINY**2, 1)[:, None]
        seen, sums = 1 - rough, (values.T @ (line.at_cells @ basis * weights[:, None])).T
        totals, count = (values * values).T @ weights, weights.sum()
        precisions = seen + rough * PENALTIES
        left = (totals - (1 / precisions).T @ sums**2).clip(min=TINY * totals + TINY**2)
        occam = np.log(precisions).sum(axis=0) - (len(gram) - 1) * np.log(PENALTIES)
        occam[(seen / precisions).sum(axis=0) > line.most_freedom] = np.inf
        best = ((count - 1) * np.log(left) + occam[:, None]).argmin(axis=0)
        left = left[best, np.arange(len(best))]
        explained = totals - (values.T @ weights) ** 2 / count - left
        noises, expressing = left / max(count - 2, 1), (values != 0).T @ weights
        return cls(
            line, weights, basis, seen, rough, sums, PENALTIES[best], noises, explained, expressing
        )

    @property
    def is_read(self) -> np.ndarray:
        return self.weights @ self.line.nearness >= FEWEST_CELLS

    @property
    def means(self) -> Floats:
        """Of shape (times, genes)."""
        return self._at_times @ self._coefficients

    @property
    def chances(self) -> Floats:
        """Roughly, that a gene without a trend explains as much."""
        freedom = (self.seen / (self.seen + self.rough * self.penalties)).sum(axis=0)
        return chdtrc(freedom + 1, self.explained.clip(min=0) / self.noises)

    def spread(self, values: Any, design: Design) -> Spread:
        """Of `means`: what the samples show, what the penalty may hide, and errors of time."""
        freedoms = (self.seen / (self.seen + self.rough * PENALTIES)).sum(axis=0)
        penalties = self.penalties.clip(max=PENALTIES[np.abs(freedoms - LEAST_FREEDOM).argmin()])
        precisions, at_cells = self.seen + self.rough * penalties, self.line.at_cells @ self.basis
        values = values.toarray() if sparse.issparse(values) else values
        residuals = (values - at_cells @ self._coefficients) * self.weights[:, None]
        near = self.line.nearness[:, self.is_read] * self.weights[:, None]
        reliance = design.centres(design.sums(near)) * design.sizes[:, None]
        counts, spreads = design.sizes[design.strata, None], []
        for own, precision in zip(residuals.T, precisions.T, strict=True):
            influence = counts * design.sums(at_cells * own[:, None]) / precision
            spreads.append(design.spread(influence @ self._at_times.T, reliance))
        variance, freedom, scope = (np.transpose(part) for part in zip(*spreads, strict=True))
        hidden = self._at_times**2 @ (self.rough * penalties / precisions**2) * self.noises
        slopes = np.gradient(self.line.at_times, self.line.times, axis=0)[self.is_read] @ self.basis
        shifts = slopes @ self._coefficients * COMMON_ERROR * self.line.doubt
        return Spread(variance, freedom, scope).widened(hidden + shifts**2)

    @property
    def _at_times(self) -> Floats:
        return self.line.at_times[self.is_read] @ self.basis

    @property
    def _coefficients(self) -> Floats:
        return self.sums / (self.seen + self.rough * self.penalties)
