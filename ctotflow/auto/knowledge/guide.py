"""A guide: the motion that identities and velocities suggest, for the snapshots to correct."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ctotflow.auto.inference import TimeInference
from ctotflow.clouds.sampling import DRAW_SEED
from ctotflow.model.basis import Basis, regressed
from ctotflow.utils.arrays import Floats

# The longest step, on the model's clock, by which the guide carries points across a gap.
LONGEST_STEP = 0.05


class Moves(NamedTuple):
    """Measured velocities in the model's coordinates, with time in the user's unit.

    Attributes:
        counts: The share of an observation that each is.
        noises: For each, the variance of a coordinate's error.
        is_tracked: Whether each is of one individual, between two exact times.
    """

    points: Floats
    times: Floats
    velocities: Floats
    counts: Floats
    noises: Floats
    is_tracked: np.ndarray

    @property
    def precisions(self) -> Floats:
        return self.counts / self.noises

    @classmethod
    def none(cls, dimension: int) -> "Moves":
        points, numbers = np.empty((0, dimension)), np.empty(0)
        return cls(points, numbers, points, numbers, numbers, numbers > 0)


@dataclass(frozen=True, eq=False)
class Guide:
    """A regression of `Moves` on place and time. Its times are on the model's clock.

    Attributes:
        noise: The variance that is left in a coordinate of the moves, in their own unit.
        tracks: For the tracked moves, the point and time of each, and its velocity.
    """

    basis: Basis
    weights: Floats
    noise: float
    tracks: tuple[Floats, Floats]

    @classmethod
    def of(cls, moves: Moves, inference: TimeInference) -> "Guide":
        clock = inference.clock
        rows, rng = inference.rows, np.random.default_rng(DRAW_SEED)
        known = _inputs(
            inference.points[rows], inference.grid.midpoints[inference.membership[rows]]
        )
        # A cloud may turn in directions in which its snapshots are alike, so all of them count.
        basis = Basis.of(known, np.eye(known.shape[1]), block_diag(inference.axes, 1), rng)
        rates = clock.rate(moves.times)[:, None]
        times, targets = clock.to_model(moves.times), moves.velocities / rates
        inputs, count = _inputs(moves.points, times), moves.counts.sum()
        weights, noise = regressed(basis, inputs, targets, moves.precisions, count)
        tracks = np.c_[moves.points, times][moves.is_tracked], targets[moves.is_tracked]
        return cls(basis, weights.astype(np.float32), noise * float(np.mean(rates**2)), tracks)

    def __call__(self, x: Floats, times: Floats) -> Floats:
        return self.basis(_inputs(x, times)) @ self.weights

    def carry(self, x: Floats, start: float, end: float) -> Floats:
        times, h = np.linspace(start, end, 2 + int((end - start) / LONGEST_STEP), retstep=True)
        for t in np.outer(times[:-1], np.ones(len(x))):
            x = x + h * self(x + h / 2 * self(x, t), t + h / 2)
        return x


def _inputs(x: Floats, times: Floats) -> Floats:
    """Time varies as much as all the coordinates together."""
    return np.c_[x, times * np.sqrt(3 * x.shape[1])]
