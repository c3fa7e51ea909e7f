"""Times for populations in which position only hints at time.

A score s(x) rises from where early snapshots prevail to where late ones do, and
p(t | x, j) ∝ a_j(t)·exp(−β(s(x) − t)²/2), with a_j such that snapshot j keeps its law of times.
β is as high as makes the same model best at telling from x which snapshot a point is in.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri, softmax
from sklearn.base import RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

from ctotflow.arrays import Floats, Ints
from ctotflow.auto.grid import Grid
from ctotflow.auto.sample import Sample

TREND_POINTS = 5_000
NEIGHBOUR_SHARE, FEWEST_NEIGHBOURS = 0.01, 10
SMOOTHING_ROUNDS = 30
LOG_SHARPNESS = (-3, 5)
# A snapshot with a smaller share of its neighbours in other snapshots shows no order within it.
LEAST_CONTACT = 0.01
# Bounds the cost of a point that lies among those of another snapshot.
LEAST_CHANCE = 1e-3
# Below about this sharpness, a score is mostly noise.
BLUNT = 3
# Neighbours fit some of that noise, so a linear score is preferred if it is nearly as good.
LINEAR_ALLOWANCE = 1.02
RAREST_RANK = 1e-3


@dataclass(frozen=True, eq=False)
class _Rank:
    """The rank of a point's predicted snapshot number, as a share from 0 to 1."""

    score: Callable[[Floats], Floats]
    levels: Floats

    def __call__(self, points: Floats) -> Floats:
        values = self.score(points).round(12)
        ranks = self.levels.searchsorted(values) + self.levels.searchsorted(values, "right")
        return ranks / (2 * len(self.levels))


class _Trial(NamedTuple):
    """A score at its best sharpness. ``log_loss`` is the log loss of the points' snapshots."""

    rank: _Rank
    ranks: Floats
    sharpness: float
    log_loss: float


@dataclass(frozen=True, eq=False)
class Trend:
    """The fitted model.

    Attributes:
        levels: The cells' times, with mean 0 and variance 1, like the score.
        sharpness: β for each snapshot. It is 0 where the snapshot touches no other.
        factors: a_j, of shape (snapshots, cells).
    """

    grid: Grid
    rank: _Rank
    levels: Floats
    sharpness: Floats
    factors: Floats

    @classmethod
    def fit(cls, grid: Grid, sample: Sample) -> "Trend":
        sample = sample.at_most(TREND_POINTS)
        neighbours = max(FEWEST_NEIGHBOURS, round(NEIGHBOUR_SHARE * len(sample)))
        averaging, own = sample.averaging(neighbours), np.eye(len(sample.sizes))[sample.membership]
        smoothed = sample.membership
        for _ in range(SMOOTHING_ROUNDS):
            smoothed = averaging @ smoothed
        mass = sample.sizes @ grid.recorded / len(sample)
        levels = grid.times - mass @ grid.times
        levels /= np.sqrt(mass @ levels**2)

        def tried(regressor: RegressorMixin, values: Floats | Ints) -> _Trial:
            fitted = regressor.fit(sample.points, values).predict
            rank = _Rank(fitted, np.sort(fitted(sample.points).round(12)))
            ranks, allowed = rank(sample.points), grid.recorded[sample.membership] > 0

            def log_loss(log_sharpness: float) -> float:
                kernel = _kernel(np.exp(log_sharpness), ranks, levels)
                weights = kernel * _balance(kernel, mass)
                chances = np.vecdot(weights, allowed) / weights.sum(axis=1)
                return -np.log(chances + LEAST_CHANCE).mean()

            found = minimize_scalar(log_loss, bounds=LOG_SHARPNESS, options={"xatol": 0.1})
            return _Trial(rank, ranks, np.exp(found.x), found.fun)

        best = tried(KNeighborsRegressor(min(FEWEST_NEIGHBOURS, len(sample))), smoothed)
        if best.sharpness < BLUNT:
            linear = tried(LinearRegression(), sample.membership)
            best = linear if linear.log_loss < LINEAR_ALLOWANCE * best.log_loss else best
        contact = 1 - (own * (averaging @ own)).sum(axis=0) / sample.sizes
        sharpness = best.sharpness * (contact >= LEAST_CONTACT)
        parts = zip(sharpness, sample.by_snapshot(best.ranks), grid.recorded, strict=True)
        factors = [_balance(_kernel(beta, part, levels), law) for beta, part, law in parts]
        return cls(grid, best.rank, levels, sharpness, np.array(factors))

    def posterior(self, points: Floats, membership: Ints) -> Floats:
        """p(t | x, j), of shape (n, cells)."""
        kernel = _kernel(self.sharpness[membership, None], self.rank(points), self.levels)
        weights = kernel * self.factors[membership]
        return weights / weights.sum(axis=1, keepdims=True)


def _kernel(sharpness: float | Floats, ranks: Floats, levels: Floats) -> Floats:
    """A sharp score is spread evenly, as time is. A blunt one is mostly noise, and so normal."""
    shares = ranks[:, None].clip(RAREST_RANK, 1 - RAREST_RANK)
    even = (2 * shares - 1) * np.sqrt(3)
    scores = even + np.exp(-((sharpness / BLUNT) ** 2)) * (ndtri(shares) - even)
    return softmax(-sharpness * (scores - levels) ** 2 / 2, axis=1) + 1e-100


def _balance(kernel: Floats, law: Floats) -> Floats:
    """Sinkhorn's factors on the columns, with which the normalised rows average to ``law``."""
    factors = law
    for _ in range(300):
        reached = (1 / (kernel @ factors)) @ kernel / len(kernel)
        if np.abs(reached * factors - law).sum() < 1e-3:
            break
        factors = law / reached
    return factors
