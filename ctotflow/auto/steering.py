"""Two corrections that keep a field to the population's mean and spread.

In many dimensions a small network learns the mean motion only roughly. And it is trained on
blurred clouds, so sharp points that follow it end too close together.
"""

from bisect import bisect
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ctotflow.auto.population import LEAST_NOISE_SCALE, Population
from ctotflow.auto.tether import TetheredField
from ctotflow.model.integrate import integrate

# Between two snapshots, a larger correction of the spread would only hide a failed fit.
MOST_STRETCH = 2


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
def steer_mean(field: SteeredField, population: Population, rng: np.random.Generator) -> None:
    """Give the clouds the mean velocity that their means have, smoothed over one stride."""
    grid, clouds = population.grid, population.clouds
    lags = grid.times - grid.times[:, None]
    kernel = (1 - np.abs(lags) / population.stride).clip(min=1e-9) * np.diff(grid.edges)
    kernel /= kernel.sum(axis=1, keepdims=True)
    # A local line, since a local mean would stall at both ends of the span.
    first, second = (np.vecdot(kernel, lags**power)[:, None] for power in (1, 2))
    means, rows = clouds.mean(axis=1), np.arange(clouds.shape[1])
    path = kernel * (second - first * lags) / (second - first**2) @ means
    for cell, wanted in enumerate(np.gradient(path, grid.times, axis=0)):
        near = rng.choice(len(clouds), len(rows), p=kernel[cell])
        points = field.weights.new_tensor(clouds[near, rows] - means[near] + path[cell])
        found = field.velocity(field.times[cell], points).mean(dim=0)
        field.shifts[cell] += found.new_tensor(wanted) - found


@torch.no_grad()
def steer_spread(field: SteeredField, population: Population, rng: np.random.Generator) -> None:
    """Carry the first snapshot's cloud along, and stretch it to the spread of each later one."""
    grid, clouds = population.grid, field.weights.new_tensor(population.clouds)
    cells = np.unique(grid.cell_of(grid.midpoints))
    x, rates = clouds[cells[0]], torch.zeros_like(field.rates)
    for first, last in pairwise(cells):
        start, end = grid.edges[[first, last]].tolist()
        x = integrate(field, x, [start, end], rng)[:, -1]
        stretch = (_spread(clouds[last]) / _spread(x)).clamp(1 / MOST_STRETCH, MOST_STRETCH)
        x, rates[first:last] = x.mean(dim=0).lerp(x, stretch), stretch.log() / (end - start)
    field.rates += rates
    field.shifts -= rates * clouds.mean(dim=1)


def _spread(points: Tensor) -> Tensor:
    return points.std(dim=0).clamp(min=LEAST_NOISE_SCALE)
