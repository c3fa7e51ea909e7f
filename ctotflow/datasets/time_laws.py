"""Laws of the times at which a synthetic population is observed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ctotflow.snapshots import InverseCdf
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import check_positive

GRID_POINTS = 4_001


class TimeLaw:
    """The uniform law. Subclasses override `density`, which need not be normalised."""

    def density(self, t: Floats) -> Floats:
        return np.ones_like(t)

    def inverse_cdf(self, start: float, end: float) -> InverseCdf:
        times = np.linspace(start, end, GRID_POINTS)
        mass = cumulative_trapezoid(self.density(times), initial=0)
        return partial(np.interp, xp=mass / mass[-1], fp=times)


@dataclass(frozen=True)
class Valley(TimeLaw):
    """p(t) ∝ slope·|t − 1| + 1."""

    slope: float

    def __post_init__(self) -> None:
        check_positive("dataset.slope", self.slope, or_zero=True)

    def density(self, t: Floats) -> Floats:
        return self.slope * np.abs(t - 1) + 1


@dataclass(frozen=True)
class Bumps(TimeLaw):
    """An equal mixture of normal laws."""

    means: Sequence[float]
    deviation: float

    def __post_init__(self) -> None:
        check_positive("dataset.time_deviation", self.deviation)

    def density(self, t: Floats) -> Floats:
        return np.exp(-((np.subtract.outer(t, self.means) / self.deviation) ** 2) / 2).sum(axis=-1)
