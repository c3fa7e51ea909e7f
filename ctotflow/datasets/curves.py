"""The mean paths of the synthetic populations."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import check_positive


class Curve(ABC):
    """The mean path of a population, with one or more equally likely branches."""

    @abstractmethod
    def means(self, t: Floats) -> Floats:
        """The mean of each branch at each time, with shape (branches, len(t), d)."""

    def scatter(self, means: Floats, spread: float, rng: np.random.Generator) -> Floats:
        return means + rng.normal(0, spread, means.shape)

    def sample(self, t: Floats, spread: float, rng: np.random.Generator) -> Floats:
        """One point at each time."""
        means = self.means(t)
        branches = rng.integers(len(means), size=len(t))
        return self.scatter(means[branches, np.arange(len(t))], spread, rng)


def _polar(radius: Floats | float, angle: Floats) -> Floats:
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)[None]


class Spiral(Curve):
    def means(self, t: Floats) -> Floats:
        return _polar(0.4 + 0.7 * t, 1.25 * np.pi * t)


class YShaped(Curve):
    def means(self, t: Floats) -> Floats:
        along = 1.5 * (t - 1)
        return np.stack([np.c_[along, sign * np.maximum(along, 0)] for sign in (1, -1)])


class Arch(Curve):
    def means(self, t: Floats) -> Floats:
        return _polar(1.0, np.pi * (1 - t / 3))

    def scatter(self, means: Floats, spread: float, rng: np.random.Generator) -> Floats:
        return means * rng.normal(1, spread, (len(means), 1))


class Line(Curve):
    def means(self, t: Floats) -> Floats:
        return t[None, :, None]


@dataclass(frozen=True)
class OpenCircle(Curve):
    """Goes round the unit circle in two units of time, and stops ``gap`` degrees short."""

    gap: float

    def __post_init__(self) -> None:
        check_positive("dataset.gap", self.gap, or_zero=True)

    def means(self, t: Floats) -> Floats:
        return _polar(1.0, np.radians(360 - self.gap) * t / 2)
