"""Tuning a field through its own paths, so that they keep to the population.

Flow matching judges each velocity alone. Where a tight cloud fans out, its small errors grow along
a path, and whole branches end up with the wrong share.
"""

import numpy as np
import torch
from torch import Tensor
from tqdm import trange

from ctotflow.arrays import Floats
from ctotflow.auto.population import Population
from ctotflow.errors import NumericalError
from ctotflow.model.fields import MlpField
from ctotflow.model.integrate import differentiable_paths
from ctotflow.step3_field.trainer import one_torch_thread
from ctotflow.transport.kernels.pairing import optimal_partners

PARTICLES = 128
FEWEST_CHECKPOINTS = 10
LEARNING_RATE = 1.5e-3
# Adam's first steps move every weight by the full rate, which would undo the flow matching.
WARM_UP_SHARE = 0.15
# The weight of the mean squared speed. Without it, any detour that kept the clouds would be free.
KINETIC_COST = 0.005
# Rounds the tip of the distance, which has no slope at 0.
SOFTENING = 1e-3


def track(
    field: MlpField, population: Population, noise: float, steps: int, rng: np.random.Generator
) -> None:
    """Lower the distance between the simulated population and the clouds, by changing ``field``.

    The clouds are blurred by ``noise``, as they were for flow matching.
    """
    weights = field.weights.requires_grad_()
    optimizer = torch.optim.Adam([weights], fused=True)
    with one_torch_thread(), torch.enable_grad():
        for step in trange(steps, desc="Tracking", unit="step", leave=False, disable=None):
            rate = min((step + 1) / (WARM_UP_SHARE * steps), 1 - step / steps)
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * rate
            (gradient,) = torch.autograd.grad(_loss(field, population, noise, rng), weights)
            # An SDE keeps its score, which the way back in time relies on.
            gradient[1:] = 0
            weights.grad = gradient / gradient.norm().clamp(min=1)
            optimizer.step()
    field.weights = weights.detach()


def _loss(
    field: MlpField, population: Population, noise: float, rng: np.random.Generator
) -> Tensor:
    times = _checkpoints(population.stride, rng)
    rows = rng.integers(population.clouds.shape[1], size=(len(times), PARTICLES))
    points = population.clouds[population.grid.cell_of(times)[:, None], rows]
    clouds = field.weights.new_tensor(points + rng.normal(0, noise, points.shape))
    # One step between checkpoints will do, unless a strong tether would make it overshoot.
    longest_step = 2 / max(1, field.settings.get("strength", 0))
    paths = differentiable_paths(field, clouds[0], times.tolist(), rng, longest_step)
    if not paths.isfinite().all():
        raise NumericalError(
            "The paths diverged while tracking the population. Lower learning_rate, or set "
            "tracking=0."
        )
    speeds = paths.diff(dim=1).square().sum(dim=2) / paths.new_tensor(np.diff(times) ** 2)
    return mismatch(paths.swapaxes(0, 1)[1:], clouds[1:]) + KINETIC_COST * speeds.mean()


def _checkpoints(stride: float, rng: np.random.Generator) -> Floats:
    """Times from −1 to 1. They vary, so that the field cannot stray between them unseen."""
    count = max(FEWEST_CHECKPOINTS, round(2 / stride))
    inner = np.arange(1, count) + rng.uniform(-0.5, 0.5)
    return np.r_[-1, 2 * inner / count - 1, 1]


def mismatch(x: Tensor, y: Tensor) -> Tensor:
    """The distance between clouds of shape (clouds, n, d), less half of that of ``x`` to itself.

    The distance alone is least for an ``x`` narrower than ``y``, the more so in many dimensions.
    """
    (x1, x2), (y1, y2) = x.chunk(2, dim=1), y.chunk(2, dim=1)
    return (_distance(x1, y1) + _distance(x2, y2) - _distance(x1, x2)) / 2


def _distance(x: Tensor, y: Tensor) -> Tensor:
    partners = optimal_partners(*(part.detach().cpu().double().numpy() for part in (x, y)))
    y = y.take_along_dim(torch.as_tensor(partners, device=y.device).long()[..., None], dim=1)
    return ((x - y).square().sum(dim=2) + SOFTENING).sqrt().mean()
