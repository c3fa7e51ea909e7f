"""The noise on ``ctot_auto``'s training points, and the restoring force that is learned from it.

Noise teaches the network what to do near the training points, where new points will lie. Its scale
is therefore the distance from a held-out point to the nearest training point.

The restoring force g points from a noisy position back to the clean one. It is separate from the
velocity because it must keep its direction when time is reversed. A few rows are displaced much
further than the rest. They are the only training data away from the population, so a point that
starts or strays there returns.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ctotflow.clouds.neighbours import nearest
from ctotflow.clouds.sampling import FITTED_POINTS, random_rows
from ctotflow.step1_times.series import Series
from ctotflow.step3_field.paths import Regression


@dataclass(frozen=True, kw_only=True)
class NoiseParameters:
    """How the training points are perturbed.

    Attributes:
        bandwidth: The standard deviation of the noise, as a multiple of `neighbour_distance`. At
            0.5, the Gaussians around two neighbours merge into one mode.
        restores: Whether a restoring force is learned.
        rate: The rate at which a displaced point returns, per unit of model time.
        displaced_fraction: The fraction of the rows that are displaced far.
        displacements: The range of their standard deviations, in model coordinates.
        max_narrowing: Pulling back the noise also narrows the population, at about ``rate`` times
            (noise / spread)². The pull on the noise is weakened to keep that rate below this.
    """

    bandwidth: float = 0.5
    restores: bool = True
    rate: float = 5
    displaced_fraction: float = 0.04
    displacements: tuple[float, float] = (0.2, 1.2)
    max_narrowing: float = 0.06


class TrainingNoise(NamedTuple):
    """The perturbation of the training points of one fit.

    Attributes:
        deviation: The standard deviation of the noise on each model coordinate.
        spread: The standard deviation of a typical marginal, for comparison.
        parameters: How the restoring force is trained.
    """

    deviation: float
    spread: float
    parameters: NoiseParameters

    def add_to(self, problem: Regression, rng: np.random.Generator) -> Tensor:
        """Add noise to the positions of a regression problem in place, and return that noise."""
        positions = problem.inputs[:, :-1]
        noise = self.deviation * torch.from_numpy(rng.standard_normal(positions.shape, np.float32))
        positions += noise
        return noise

    def with_restoring_force(
        self, problem: Regression, noise: Tensor, rng: np.random.Generator
    ) -> Regression:
        """Displace a few rows in place, and add the targets that undo this and ``noise``.

        An SDE already has a second field, the score, which pulls towards the data. The displaced
        rows extend that field to where the SDE's paths would otherwise have no training data.
        """
        inputs, targets, weights = problem
        parameters = self.parameters
        if not parameters.restores:
            return problem

        rows = np.flatnonzero(rng.random(len(inputs)) < parameters.displaced_fraction)
        low, high = np.log(parameters.displacements)
        deviations = np.exp(rng.uniform(low, high, (len(rows), 1)))
        displacements = inputs.new_tensor(rng.normal(0, deviations, noise[rows].shape))
        inputs[rows, :-1] += displacements

        is_sde = len(targets) > 1
        if is_sde:
            targets[1, rows] = -parameters.rate * displacements
            weights[1, rows] = 1
            return problem
        max_rate = parameters.max_narrowing * (self.spread / (self.deviation or np.inf)) ** 2
        forces = -min(parameters.rate, max_rate) * noise
        forces[rows] -= parameters.rate * displacements
        return Regression(inputs, torch.stack([targets[0], forces]), weights.expand(2, -1, -1))


def neighbour_distance(series: Series) -> float:
    """Return the median distance from a held-out point to the nearest training point of its stage.

    In a stage that is too small to have held-out points, each point is left out in turn.
    """
    training = np.flatnonzero(~series.is_held_out)
    training = training[random_rows(series.stages[training], FITTED_POINTS)]
    distances = []
    for stage in np.unique(series.stages):
        points = series.points[training[series.stages[training] == stage]]
        held_out = series.points[series.is_held_out & (series.stages == stage)]
        if len(points) > 1:
            distances.append(nearest(points, held_out if len(held_out) else None, 1)[0])
    return float(np.median(np.concatenate(distances))) if distances else 0.0
