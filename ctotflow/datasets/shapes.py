"""Populations beyond the paper's, against which ``ctot_auto`` was developed. Time runs 0 to 2."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctotflow.datasets.curves import Curve
from ctotflow.utils.arrays import Floats


class Sine(Curve):
    def means(self, t: Floats) -> Floats:
        return np.c_[1.5 * (t - 1), 0.7 * np.sin(1.5 * np.pi * t)][None]


class Helix(Curve):
    def means(self, t: Floats) -> Floats:
        return np.c_[np.cos(1.5 * np.pi * t), np.sin(1.5 * np.pi * t), t - 1][None]


class Hairpin(Curve):
    """Goes out and comes back beside itself."""

    def means(self, t: Floats) -> Floats:
        return np.c_[2 * np.sin(np.pi * t / 2) - 1, 0.5 * np.cos(np.pi * t / 2)][None]


@dataclass(frozen=True)
class Fork(Curve):
    """A trunk that parts at time 0.7 into arcs, each turning by one of ``turns``, in degrees.

    Branches are equally likely, so a turn that is listed twice has twice the weight.
    """

    turns: Sequence[float]

    def means(self, t: Floats) -> Floats:
        length = 1.5 * np.maximum(t - 0.7, 0)
        angles = np.radians(self.turns)[:, None] * length / (1.5 * 1.3)
        chords = length * np.sinc(angles / (2 * np.pi))
        trunk = 1.5 * np.minimum(t - 0.7, 0)
        return np.stack([trunk + chords * np.cos(angles / 2), chords * np.sin(angles / 2)], axis=-1)


class Vortex(Curve):
    """Each point keeps its radius. The innermost makes half a turn, and the outermost a sixth."""

    def means(self, t: Floats) -> Floats:
        radii = np.linspace(0.5, 1.5, 21)[:, None]
        angles = np.pi * t / (4 * radii)
        return np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1)


class Drift(Curve):
    def means(self, t: Floats) -> Floats:
        return np.c_[t - 1, 0.5 * (t - 1)][None]


class Widening(Drift):
    """The spread is a quarter of its nominal value at first, and twice that value at last."""

    def scatter(self, means: Floats, spread: float, rng: np.random.Generator) -> Floats:
        return means + rng.normal(0, spread, means.shape) * (1.125 + 0.875 * means[:, :1])


class Stragglers(Sine):
    """Student's law with three degrees of freedom leaves some points far from the curve."""

    def scatter(self, means: Floats, spread: float, rng: np.random.Generator) -> Floats:
        scales = np.sqrt(3 / rng.chisquare(3, (len(means), 1)))
        return means + rng.normal(0, spread, means.shape) * scales
