"""TrajectoryNet-Base (Tong et al., 2020): a continuous normalising flow, by maximum likelihood.

The network has a clock r of its own. Following dz/dr = f(z, r) from r = jτ to (j+1)τ carries a
point of snapshot j back to snapshot j−1, or to the standard normal base if j = 0, and

    log p_j(x) = log p_(j−1)(z) + ∫ div f dr.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torchdiffeq import odeint, odeint_adjoint

from ctotflow.arrays import Floats
from ctotflow.baselines.baseline import Baseline, as_tensor, checked_losses, progress
from ctotflow.checks import check_positive, check_whole
from ctotflow.dynamics.fields import PiecewiseField
from ctotflow.dynamics.trainer import train
from ctotflow.errors import NumericalError
from ctotflow.machine import torch_device

TAU = 0.5
# The regulariser is the mean distance to this many nearest points, beyond a free radius.
TOP_K, FREE_RADIUS = 5, 0.1


class GatedLayer(nn.Module):
    """(Wz + b) ⊙ sigmoid(a·r + a₀) + e·r, which at a given r is an affine map."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.matrix = nn.Parameter(torch.zeros(inputs, outputs))
        self.vectors = nn.Parameter(torch.zeros(4, outputs))

    def initialise(self, rng: np.random.Generator) -> None:
        """By the law of ``torch.nn.Linear``. The gate and the shift have one input, r."""
        bound = len(self.matrix) ** -0.5
        self.matrix.data = as_tensor(bound * rng.uniform(-1, 1, self.matrix.shape))
        self.vectors.data = as_tensor(
            np.c_[[bound, 1, 1, 1]] * rng.uniform(-1, 1, self.vectors.shape)
        )

    def forward(self, r: Tensor | float) -> tuple[Tensor, Tensor]:
        bias, slope, intercept, shift = self.vectors
        gate = torch.sigmoid(slope * r + intercept)
        return self.matrix * gate, bias * gate + shift * r


class NormalisingField(PiecewiseField, kind="trajectorynet"):
    def __init__(
        self, dimension: int, diffusion: float, knots: Sequence[float], width: int, depth: int
    ) -> None:
        super().__init__(dimension, diffusion, knots, width=width, depth=depth)
        sizes = pairwise([dimension, *[width] * depth, dimension])
        self.layers = nn.ModuleList(GatedLayer(*size) for size in sizes)

    def drift(self, t: float, x: Tensor, direction: int) -> Tensor:
        piece, share, duration = self.locate(t)
        *hidden, (matrix, bias) = (layer(TAU * (piece + 2 - share)) for layer in self.layers)
        for inner_matrix, inner_bias in hidden:
            x = torch.addmm(inner_bias, x, inner_matrix).tanh()
        return -TAU / duration * torch.addmm(bias, x, matrix)

    def forward(self, r: Tensor, state: Tensor) -> Tensor:
        """f and its exact divergence, for rows that hold a point and then one more number.

        The Jacobian travels through the layers with the point, which spares autograd a second
        derivative for each dimension.
        """
        *hidden, (matrix, bias) = (layer(r) for layer in self.layers)
        z, jacobian = state[:, :-1], None
        for inner_matrix, inner_bias in hidden:
            z = torch.addmm(inner_bias, z, inner_matrix).tanh()
            jacobian = inner_matrix if jacobian is None else jacobian @ inner_matrix
            jacobian = jacobian * (1 - z * z)[:, None]
        assert jacobian is not None
        divergence = jacobian.flatten(1) @ matrix.T.reshape(-1, 1)
        return torch.cat([torch.addmm(bias, z, matrix), divergence], dim=1)


class Batch(NamedTuple):
    points: Tensor  # (snapshots, n, d)
    share: float  # how far the regulariser moves the first snapshot towards the base


@dataclass(frozen=True)
class TrajectoryNet(Baseline):
    """The settings are described in ``configs/model/trajectorynet.yaml``."""

    steps: int
    weight_decay: float
    sigma: float
    top_k_weight: float
    ode_steps: int | None
    tolerance: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_whole("steps", self.steps)
        for name in ("weight_decay", "sigma", "top_k_weight"):
            check_positive(name, getattr(self, name), or_zero=True)
        if self.ode_steps is not None:
            check_whole("ode_steps", self.ode_steps)
        check_positive("tolerance", self.tolerance)

    def learn(
        self, clouds: Sequence[Floats], knots: list[float], rng: np.random.Generator
    ) -> tuple[NormalisingField, Floats]:
        field = NormalisingField(clouds[0].shape[1], 0.0, knots, self.width, self.depth)
        for layer in field.layers:
            assert isinstance(layer, GatedLayer)
            layer.initialise(rng)

        def new_batch() -> Batch:
            points = self.draw(clouds, rng)
            noise = as_tensor(rng.normal(0, self.sigma, points.shape))
            return Batch(points + noise, rng.uniform(1e-3, 1))

        likelihood = Likelihood(field, self, as_tensor(np.concatenate(clouds)))
        batches = (new_batch() for _ in progress(self.steps, "Training"))
        train(likelihood, batches, torch_device(self.accelerator))
        return field.requires_grad_(False), checked_losses(likelihood.losses)


class Likelihood(pl.LightningModule):
    """Minimises the mean over snapshots of the negative log-likelihood."""

    data: Tensor

    def __init__(self, field: NormalisingField, settings: TrajectoryNet, data: Tensor) -> None:
        super().__init__()
        self.field, self.settings = field, settings
        self.register_buffer("data", data)
        self.losses: list[float] = []

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate, decay = self.settings.learning_rate, self.settings.weight_decay
        return torch.optim.Adam(self.parameters(), rate, weight_decay=decay, fused=True)

    def training_step(self, batch: Batch) -> Tensor:
        loss = -self.log_density(batch.points).mean()
        if self.settings.top_k_weight:
            start = nn.functional.pad(batch.points[0], (0, 1))
            moved = self.carry(start, 0, TAU * batch.share)[:, :-1]
            loss = loss + self.settings.top_k_weight * self.distance_to_data(moved)
        self.losses.append(loss.item())
        self.trainer.should_stop = not math.isfinite(self.losses[-1])
        return loss

    def log_density(self, points: Tensor) -> Tensor:
        """log p_j at ``points[j]``. Each snapshot joins the later ones on their way to the base."""
        fresh = nn.functional.pad(points, (0, 1))
        state = fresh[0, :0]
        for j in reversed(range(len(points))):
            state = self.carry(torch.cat([fresh[j], state]), TAU * j, TAU * (j + 1))
        z, change = state[:, :-1], state[:, -1]
        base = -(z.square() + math.log(2 * math.pi)).sum(dim=1) / 2
        return (base + change).reshape(points.shape[:2])

    def carry(self, state: Tensor, start: float, end: float) -> Tensor:
        steps, tolerance = self.settings.ode_steps, self.settings.tolerance
        clock = torch.linspace(start, end, (steps or 1) + 1, device=state.device)
        if steps:
            return odeint(self.field, state, clock, method="rk4")[-1]
        try:
            return odeint_adjoint(self.field, state, clock, rtol=tolerance, atol=tolerance)[-1]
        except AssertionError as error:
            raise NumericalError(
                "Training diverged: the ODE solver could not go on. Lower learning_rate."
            ) from error

    def distance_to_data(self, points: Tensor) -> Tensor:
        with torch.no_grad():
            count = min(TOP_K, len(self.data))
            nearest = torch.cdist(points, self.data).topk(count, largest=False).indices
        distances = torch.linalg.vector_norm(points[:, None] - self.data[nearest], dim=-1)
        return (distances - FREE_RADIUS).relu().mean()
