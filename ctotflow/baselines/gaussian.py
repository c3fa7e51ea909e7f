"""A closed-form baseline: optimal transport between Gaussians fitted to consecutive snapshots.

With means m and covariances S, a point x moves on a straight line to m₁ + A(x − m₀), where

    A = S₀^(−½) (S₀^½ S₁ S₀^½)^½ S₀^(−½).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from ctotflow.baselines.baseline import at_midpoints
from ctotflow.model.fields import PiecewiseField
from ctotflow.model.parts import Model
from ctotflow.snapshots import Snapshots
from ctotflow.step3_field.method import Method
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import check_positive
from ctotflow.utils.machine import torch_device


class AffineField(PiecewiseField, kind="affine"):
    """The velocity of straight-line motion under one affine map for each piece of time.

    Attributes:
        means: The mean at each knot, shape (n_knots, d).
        axes: The eigenvectors of each piece's matrix A, as columns, shape (n_pieces, d, d).
        stretches: The matching eigenvalues, shape (n_pieces, d).
    """

    means: Tensor
    axes: Tensor
    stretches: Tensor

    def __init__(self, dimension: int, diffusion: float, knots: Sequence[float]) -> None:
        super().__init__(dimension, diffusion, knots)
        pieces = len(knots) - 1
        self.register_buffer("means", torch.zeros(len(knots), dimension))
        self.register_buffer("axes", torch.eye(dimension).repeat(pieces, 1, 1))
        self.register_buffer("stretches", torch.ones(pieces, dimension))

    def drift(self, t: float, x: Tensor, direction: int) -> Tensor:
        piece, fraction, duration = self.locate(t)
        start_mean, end_mean = self.means[piece : piece + 2]
        axes = self.axes[piece]
        strains = self.stretches[piece] - 1
        offsets = (x - start_mean.lerp(end_mean, fraction)) @ axes
        deformation = (offsets * strains / (1 + fraction * strains)) @ axes.T
        return (end_mean - start_mean + deformation) / duration


@dataclass(frozen=True)
class GaussianTransport(Method):
    """Gaussian optimal transport between snapshots, each placed at the midpoint of its interval.

    Before the first midpoint and after the last, the distribution is only translated.

    Attributes:
        ridge: This fraction of the data's mean variance is added to each variance, so that the map
            exists even if a covariance is singular.
        accelerator: The device on which the model simulates.
    """

    ridge: float
    accelerator: str = "cpu"

    def __post_init__(self) -> None:
        check_positive("ridge", self.ridge)
        torch_device(self.accelerator)

    def fit(self, data: Snapshots, seeds: Sequence[int]) -> Iterator[Model]:
        """Compute the maps, and yield the same model for every seed."""
        midpoints = data.intervals.mean(axis=1)
        knots = data.clock.to_model(np.r_[data.span[0], midpoints, data.span[1]])
        field = AffineField(data.dimension, 0.0, knots.tolist())

        # The mean is extrapolated linearly to both ends of the span.
        means = np.array([x.mean(axis=0) for x in data.points])
        durations = np.diff(knots)
        velocities = np.diff(means, axis=0) / durations[1:-1, None]
        first_mean = means[0] - durations[0] * velocities[0]
        last_mean = means[-1] + durations[-1] * velocities[-1]
        field.means[:] = torch.from_numpy(np.vstack([first_mean, means, last_mean]))

        ridge = self.ridge * (data.pooled.var(axis=0).mean() or 1) * np.eye(data.dimension)
        covariances = [np.atleast_2d(np.cov(x.T, bias=True)) + ridge for x in data.points]
        for piece, (before, after) in enumerate(pairwise(covariances), start=1):
            stretches, axes = np.linalg.eigh(_monge_matrix(before, after))
            field.stretches[piece] = torch.from_numpy(stretches)
            field.axes[piece] = torch.from_numpy(axes)

        field.to(torch_device(self.accelerator))
        for _ in seeds:
            yield at_midpoints(data, field)


def _monge_matrix(before: Floats, after: Floats) -> Floats:
    """Compute the matrix A of the optimal map between Gaussians with these covariances."""
    root = _matrix_power(before, 0.5)
    inverse_root = _matrix_power(before, -0.5)
    return inverse_root @ _matrix_power(root @ after @ root, 0.5) @ inverse_root


def _matrix_power(matrix: Floats, power: float) -> Floats:
    """Raise a symmetric matrix to a power, treating negative eigenvalues as zero."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(min=0) ** power) @ vectors.T
