"""Tuning a field through its own paths, so that they keep to the population.

Flow matching judges each velocity alone. Where a tight cloud fans out, its small errors grow along
a path, and whole branches end up with the wrong share.
"""

import numpy as np
import torch
from scipy.spatial.distance import pdist
from torch import Tensor
from tqdm import trange

from ctotflow.auto.population import Population
from ctotflow.clouds.energy import energy_distance
from ctotflow.errors import NumericalError
from ctotflow.model.fields import MlpField
from ctotflow.model.integrate import differentiable_paths, integrate
from ctotflow.transport.kernels.pairing import optimal_partners
from ctotflow.utils.arrays import Floats

PARTICLES = 128
FEWEST_CHECKPOINTS = 10
LEARNING_RATE = 1.5e-3
# Adam's first steps move every weight by the full rate, which would undo the flow matching.
WARM_UP_SHARE = 0.15
# The weight of the mean squared speed of a coordinate. Without it, a detour would be free.
KINETIC_COST = 0.01
# Rounds the tip of the distance, which has no slope at 0.
SOFTENING = 1e-3
# Its gradients are noisy, and would spoil a field that keeps to the clouds. So it is tried above
# this straying, times the clouds' own sparseness, and kept if the straying falls to that share.
LEAST_STRAYING, LEAST_MENDED = 0.025, 0.7


def track(
    field: MlpField,
    population: Population,
    noise: float,
    steps: int,
    rng: np.random.Generator,
) -> None:
    """Lower the distance between the simulated population and the clouds, by changing ``field``.

    The clouds are blurred by ``noise``, as they were for flow matching, but a tight one by less.
    """
    if not steps:
        return
    targets, untracked = _targets(population, noise, 4 * PARTICLES, rng), field.weights
    before = _straying(field, *targets, rng)
    if before < LEAST_STRAYING * population.sparseness:
        return
    weights = field.weights = untracked.clone().requires_grad_()
    optimizer = torch.optim.Adam([weights], fused=True)
    with torch.enable_grad():
        for step in trange(steps, desc="Tracking", unit="step", leave=False, disable=None):
            rate = min((step + 1) / (WARM_UP_SHARE * steps), 1 - step / steps)
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * rate
            (gradient,) = torch.autograd.grad(_loss(field, population, noise, rng), weights)
            # An SDE keeps its score, which the way back in time relies on.
            gradient[1:] = 0
            weights.grad = gradient / gradient.norm().clamp(min=1)
            optimizer.step()
    field.weights = weights.detach()
    if _straying(field, *targets, rng) > LEAST_MENDED * before:
        field.weights = untracked


def _straying(field: MlpField, times: Floats, clouds: Floats, rng: np.random.Generator) -> float:
    """The energy distance of the paths to the clouds, over the distance within a cloud."""
    paths = integrate(field, field.weights.new_tensor(clouds[0]), times.tolist(), rng)
    found = paths.swapaxes(0, 1).cpu().double().numpy()
    _check_finite(paths)
    widths = sum(pdist(cloud).mean() for cloud in clouds[1:])
    return float(sum(map(energy_distance, found[1:], clouds[1:])) / (widths + SOFTENING))


def _targets(
    population: Population, noise: float, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    times = _checkpoints(population.stride, rng)
    rows = rng.integers(population.clouds.shape[1], size=(len(times), size))
    cells = population.grid.cell_of(times)
    points = population.clouds[cells[:, None], rows]
    variances = population.clouds.var(axis=1).mean(axis=1)
    shares = np.sqrt(variances[cells] / (variances.mean() or 1)).clip(max=1)
    return times, points + rng.normal(0, noise * shares[:, None, None], points.shape)


def _check_finite(paths: Tensor) -> None:
    if not paths.isfinite().all():
        raise NumericalError(
            "The paths diverged while tracking the population. Lower learning_rate, or set "
            "tracking=0."
        )


def _loss(
    field: MlpField, population: Population, noise: float, rng: np.random.Generator
) -> Tensor:
    times, points = _targets(population, noise, PARTICLES, rng)
    clouds = field.weights.new_tensor(points)
    # One step between checkpoints will do, unless a strong tether would make it overshoot.
    longest_step = 2 / max(1, field.settings.get("strength", 0))
    paths = differentiable_paths(field, clouds[0], times.tolist(), rng, longest_step)
    _check_finite(paths)
    speeds = paths.diff(dim=1).square().mean(dim=2) / paths.new_tensor(np.diff(times) ** 2)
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
