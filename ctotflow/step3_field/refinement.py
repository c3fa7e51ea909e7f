"""Refinement of a trained field through the solver, so that its rollouts match the snapshots.

Flow matching fits the velocity at each time, and never sees where the errors of many steps add up.
At a fork, a small error decides which branch a path takes. Here, points of the first snapshot are
integrated through the whole span, and the field is trained to minimise the energy distance from
these rollouts to each later snapshot.

The snapshots say nothing of the motion within an interval, or of which point goes where. A penalty
on the change of the field therefore keeps what flow matching has learned of both. A rollout
that has an identity is also drawn towards the later points of the same individual or clone.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ctotflow.model.dynamics import Dynamics
from ctotflow.model.fields import MlpField
from ctotflow.model.runge_kutta import midpoint_step
from ctotflow.step3_field.flow_matching import RegressionSource
from ctotflow.step3_field.regressor import Minimiser
from ctotflow.step3_field.trainer import train
from ctotflow.utils.arrays import Floats, Ints

# Added to squared distances, whose square root has no gradient at 0.
MIN_SQUARED_DISTANCE = 1e-4
# Gradients are clipped to this norm. It is small enough to give every batch the same weight,
# although a path near a fork has a huge gradient.
GRADIENT_NORM = 1e-3


@dataclass(frozen=True, kw_only=True)
class RefinementParameters:
    """How the field is refined.

    Attributes:
        max_steps: The number of optimiser steps after a full training. 0 switches refinement off.
        step_fraction: After a short training, it takes this fraction of the training's steps.
        learning_rate: The initial learning rate, which falls linearly to 0.
        paths: The number of rollouts in a step.
        start_groups: The rollouts are divided into this many groups by their start times, and each
            group must match the snapshots. Otherwise the start time could decide a path's branch.
        targets: The number of points of each snapshot to which they are compared.
        solver_steps: The number of midpoint steps over the whole span.
        change_weight: The weight of the directions of change in a squared distance. They may hold
            little of the variance, and errors along them would then go unnoticed.
        penalty: The weight of the mean squared change of the field.
        penalty_points: The number of training inputs at which that change is measured.
    """

    max_steps: int = 50
    step_fraction: float = 0.05
    learning_rate: float = 5e-4
    paths: int = 192
    start_groups: int = 4
    targets: int = 256
    solver_steps: int = 32
    change_weight: float = 0.5
    penalty: float = 3
    penalty_points: int = 512


class TimedPoints(NamedTuple):
    """The training points to which the rollouts are fitted.

    Attributes:
        points: Points in model coordinates, shape (n, d).
        times: A sample of each point's model time, shape (n,).
        stages: The stage of each point, shape (n,).
        ids: The number of each point's individual or clone, or −1 if it has none, shape (n,).
        change: A (d, d) matrix that keeps the directions in which the snapshots differ.
    """

    points: Floats
    times: Floats
    stages: Ints
    ids: Ints
    change: Floats


class _Batch(NamedTuple):
    """One step's data, for n paths and k later stages."""

    starts: Tensor  # (n, d), in order of time
    start_times: Tensor  # (n, 1)
    end_times: Tensor  # (k, n)
    targets: Tensor  # (k, m, d)
    relatives: Tensor  # (k, n, d): a point of the same identity, observed at the end time
    has_relative: Tensor  # (k, n)
    noise: Tensor  # (solver_steps, n, d), standard normal
    penalty_inputs: Tensor  # (penalty_points, d + 1)


def refine(
    dynamics: Dynamics,
    data: TimedPoints,
    source: RegressionSource,
    training_steps: int,
    seed: int,
    parameters: RefinementParameters,
) -> Dynamics | None:
    """Train a copy of the field on rollouts.

    Args:
        dynamics: The result of flow matching.
        data: The training points.
        source: The regression problem of flow matching, at whose inputs changes are penalised.
        training_steps: The number of steps that flow matching took.
        seed: The random seed.
        parameters: How the field is refined.

    Returns:
        The refined dynamics, or None if a rollout overflowed.
    """
    steps = min(parameters.max_steps, int(parameters.step_fraction * training_steps))
    field = dynamics.field
    assert isinstance(field, MlpField)
    if not steps or np.count_nonzero(data.stages == 0) < 2:
        return dynamics

    weights = nn.Parameter(field.weights.clone())
    original = field.with_weights(field.weights)
    metric = weights.new_tensor(_metric(data, parameters.change_weight))

    def loss(*parts: Tensor) -> Tensor:
        batch = _Batch(*parts)
        current = field.with_weights(weights)
        paths = _rollouts(current, field.diffusion, batch)
        ends = _at_times(paths, batch.end_times)
        distance = _energy_distance(ends @ metric, batch.targets @ metric, parameters.start_groups)
        misses = ((ends - batch.relatives) @ metric).norm(dim=2) * batch.has_relative
        change = current(batch.penalty_inputs) - original(batch.penalty_inputs)
        return distance + misses.mean() + parameters.penalty * change.square().mean()

    module = Minimiser(
        nn.ParameterList([weights]), loss, parameters.learning_rate, GRADIENT_NORM, steps
    )
    batches = _batches(data, source, steps, np.random.default_rng([seed, 3]), parameters)
    train(module, batches, field.weights.device, is_auxiliary=True)
    if not weights.isfinite().all():
        return None
    refined = deepcopy(field)
    refined.weights = weights.detach()
    return replace(dynamics, field=refined)


def _metric(data: TimedPoints, change_weight: float) -> Floats:
    """Return a (d, 2d) map that keeps the total variance, and gives part of it to the changes."""
    gain = data.points.var(axis=0).sum() / ((data.points @ data.change).var(axis=0).sum() + 1e-12)
    identity = np.eye(len(data.change))
    return np.c_[np.sqrt(1 - change_weight) * identity, np.sqrt(change_weight * gain) * data.change]


def _batches(
    data: TimedPoints,
    source: RegressionSource,
    steps: int,
    rng: np.random.Generator,
    parameters: RefinementParameters,
) -> Iterator[tuple[Tensor, ...]]:
    """Yield the parts of a `_Batch` for each step. Every sample is stratified by time."""
    by_time = np.argsort(data.times, kind="stable")
    first, *later = (by_time[data.stages[by_time] == stage] for stage in np.unique(data.stages))
    n_paths = min(parameters.paths, len(first))
    n_targets = min(parameters.targets, max(map(len, later)))
    inputs = source.sample(steps, parameters.paths, rng).inputs

    def sample(rows: Ints, size: int) -> Ints:
        return rows[((np.arange(size) + rng.random()) / size * len(rows)).astype(int)]

    for _ in range(steps):
        starts = sample(first, n_paths)
        relatives = np.array(
            [_relatives(data.ids, starts, rng.permutation(rows)) for rows in later]
        )
        others = np.array([rng.permutation(sample(rows, n_paths)) for rows in later])
        ends = np.where(relatives >= 0, relatives, others)
        parts = (
            data.points[starts],
            data.times[starts, None],
            data.times[ends],
            data.points[[sample(rows, n_targets) for rows in later]],
            data.points[ends],
            relatives >= 0,
            rng.standard_normal((parameters.solver_steps, n_paths, source.dimension)),
        )
        penalty_inputs = inputs[rng.integers(len(inputs), size=parameters.penalty_points)]
        yield *map(inputs.new_tensor, parts), penalty_inputs


def _relatives(ids: Ints, rows: Ints, candidates: Ints) -> Ints:
    """Return, for each of ``rows``, one of ``candidates`` that has the same identity, or −1."""
    by_identity = np.full(ids.max() + 2, -1)
    identified = candidates[ids[candidates] >= 0]
    by_identity[ids[identified]] = identified
    return by_identity[ids[rows]]  # No identity is −1, which selects the unused last entry.


def _rollouts(terms: Callable[[Tensor], Tensor], diffusion: float, batch: _Batch) -> Tensor:
    """Integrate over an even grid of model times from −1 to 1, giving shape (n_times, n, d).

    ``terms`` evaluates the terms of the drift. Each point stays in place until its start time.
    """

    def drift(t: Tensor, x: Tensor) -> Tensor:
        return terms(torch.cat([x, t], dim=1)).sum(dim=0)

    states = [batch.starts]
    grid = np.linspace(-1, 1, len(batch.noise) + 1)
    for (start, end), noise in zip(pairwise(grid), batch.noise, strict=True):
        t = batch.start_times.clamp(start, end)
        x = states[-1] + diffusion * (end - t).sqrt() * noise if diffusion else states[-1]
        states.append(midpoint_step(drift, t, x, end - t))
    return torch.stack(states)


def _at_times(paths: Tensor, times: Tensor) -> Tensor:
    """Interpolate (n_times, n, d) `_rollouts` at (k, n) model times, giving shape (k, n, d)."""
    positions = (times + 1) / 2 * (len(paths) - 1)
    before = positions.long().clamp(0, len(paths) - 2)
    columns = torch.arange(paths.shape[1], device=paths.device)
    return paths[before, columns].lerp(paths[before + 1, columns], (positions - before)[..., None])


def _energy_distance(x: Tensor, y: Tensor, n_groups: int) -> Tensor:
    """Average the energy distance over stages and groups of paths, up to a constant.

    Args:
        x: The rollouts in each stage, shape (k, n, d), with n ≥ 2.
        y: Observed points of each stage, shape (k, m, d).
        n_groups: The number of groups, each of which is a run of consecutive paths.
    """
    groups = x.tensor_split(min(n_groups, x.shape[1] // 2), dim=1)
    within = torch.stack([_mean_distance_within(group) for group in groups]).mean()
    return 2 * _distances(x, y).mean() - within


def _mean_distance_within(x: Tensor) -> Tensor:
    """Average the distances between different points of each of k samples, shape (k, n, d)."""
    n = x.shape[1]
    return (n * _distances(x, x).mean() - MIN_SQUARED_DISTANCE**0.5) / (n - 1)


def _distances(x: Tensor, y: Tensor) -> Tensor:
    """Compute the distances between (k, n, d) and (k, m, d) points, with shape (k, n, m)."""
    norms = x.square().sum(dim=2)[:, :, None] + y.square().sum(dim=2)[:, None]
    return (torch.baddbmm(norms, x, y.mT, alpha=-2).clamp(min=0) + MIN_SQUARED_DISTANCE).sqrt()
