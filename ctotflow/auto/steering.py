"""Two corrections that keep a field to the population's mean and spread.

In many dimensions a small network learns the mean motion only roughly. And it is trained on
blurred clouds, so sharp points that follow it end too close together. But a correction
moves all points alike, and can push a branched population off its branches. So each is on trial.
"""

from bisect import bisect
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ctotflow.auto.population import LEAST_NOISE_SCALE, SHORT_STRIDE, Population
from ctotflow.auto.tether import TetheredField
from ctotflow.model.integrate import integrate

# Between two snapshots, a larger correction of the spread would only hide a failed fit.
MOST_STRETCH = 2
# A correction is judged at this many times of a leg, since it may mend one and spoil another.
CHECKPOINTS = 3


class SteeredField(TetheredField, kind="steered_mlp"):
    """The network's velocity plus ``rates``·x + ``shifts``, both given for each time and axis."""

    rates: Tensor
    shifts: Tensor

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register_buffer("rates", torch.zeros(len(self.times), self.dimension))
        self.register_buffer("shifts", torch.zeros(len(self.times), self.dimension))

    def _outputs(self, t: float, x: Tensor) -> Tensor:
        cell = bisect(self.times[1:-1], t)
        start, end = self.times[cell : cell + 2]
        share = min(max((t - start) / (end - start), 0.0), 1.0)
        rate, shift = (part[cell].lerp(part[cell + 1], share) for part in (self.rates, self.shifts))
        outputs = super()._outputs(t, x)
        outputs[0] += torch.addcmul(shift, rate, x)
        return outputs


@torch.no_grad()
def steer(field: SteeredField, population: Population, rng: np.random.Generator) -> None:
    """Carry the first snapshot's cloud along, and correct the field on each leg of its way."""
    grid, clouds = population.grid, field.weights.new_tensor(population.clouds)
    cells = np.unique(grid.cell_of(grid.midpoints))
    means, lacking = clouds.mean(dim=1), _lacking_velocities(field, population, rng)
    x, numbers = clouds[cells[0]], torch.arange(len(clouds), device=clouds.device)[:, None]
    for first, last in pairwise(cells):
        stops = np.unique(np.linspace(first, last, CHECKPOINTS + 1).round().astype(int))
        times = grid.edges[stops].tolist()
        leg = Leg(field, x, times, clouds[stops[1:]], int(rng.integers(2**32)))
        is_on_leg = (first <= numbers) & (numbers < last)
        # The ends of the span go with the legs beside them.
        leg.attempt(lacking * is_on_leg[numbers[:, 0].clamp(cells[0], cells[-1] - 1)])
        stretch = _spread(clouds[last]) / _spread(leg.arrivals)
        rates = stretch.clamp(1 / MOST_STRETCH, MOST_STRETCH).log() / (times[-1] - times[0])
        rates = rates * is_on_leg
        leg.attempt(-rates * means, rates)
        x = leg.arrivals


class Leg:
    """The way of some points to the next snapshot. An SDE gets the same noise at every attempt."""

    def __init__(
        self, field: SteeredField, points: Tensor, times: list[float], targets: Tensor, seed: int
    ) -> None:
        self.field, self.points, self.times, self.targets = field, points, times, targets
        self.seed = seed
        self.arrivals, self.miss = self._travel()

    def attempt(self, shifts: Tensor, rates: Tensor | float = 0.0) -> None:
        """Add a correction to the field, and keep it if the points keep nearer to the targets."""
        field = self.field
        before = field.shifts, field.rates
        field.shifts, field.rates = field.shifts + shifts, field.rates + rates
        arrivals, miss = self._travel()
        if miss < self.miss:
            self.arrivals, self.miss = arrivals, miss
        else:
            field.shifts, field.rates = before

    def _travel(self) -> tuple[Tensor, float]:
        """Where the points end, and their energy distance to the targets but for a constant."""
        rng = np.random.default_rng(self.seed)
        # A strong tether would make long steps overshoot.
        longest_step = min(SHORT_STRIDE, 2 / max(1, self.field.strength))
        paths = integrate(self.field, self.points, self.times, rng, longest_step)
        pairs = zip(paths.unbind(dim=1)[1:], self.targets, strict=True)
        miss = sum(2 * torch.cdist(x, y).mean() - torch.cdist(x, x).mean() for x, y in pairs)
        return paths[:, -1], float(miss)


def _lacking_velocities(
    field: SteeredField, population: Population, rng: np.random.Generator
) -> Tensor:
    """In each cell, the velocity of the clouds' mean less their mean velocity, over one stride."""
    grid, clouds = population.grid, population.clouds
    lags = grid.times - grid.times[:, None]
    kernel = (1 - np.abs(lags) / population.stride).clip(min=1e-9) * np.diff(grid.edges)
    kernel /= kernel.sum(axis=1, keepdims=True)
    # A local line, since a local mean would stall at both ends of the span.
    first, second = (np.vecdot(kernel, lags**power)[:, None] for power in (1, 2))
    means, rows = clouds.mean(axis=1), np.arange(clouds.shape[1])
    path = kernel * (second - first * lags) / (second - first**2) @ means
    lacking = field.weights.new_tensor(np.gradient(path, grid.times, axis=0))
    for cell, time in enumerate(field.times):
        near = rng.choice(len(clouds), len(rows), p=kernel[cell])
        points = field.weights.new_tensor(clouds[near, rows] - means[near] + path[cell])
        lacking[cell] -= field.velocity(time, points).mean(dim=0)
    return lacking


def _spread(points: Tensor) -> Tensor:
    return points.std(dim=0).clamp(min=LEAST_NOISE_SCALE)
