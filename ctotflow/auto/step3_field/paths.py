"""The pairs of clouds that flow matching joins, and the bent paths between them."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ctotflow.auto.step2_population.clouds import Population
from ctotflow.step2_population.pairs import Pairs
from ctotflow.step3_field.paths import ProbabilityPath, Regression

# Below about this many points, a network would learn the accidents of the sample.
AMPLE_POINTS = 2_500
LEAST_SPREAD, MOST_COARSENESS, MOST_SCATTERS = 0.01, 13, 6
# Noise would blur away a turn that identities show.
TRACKED_COARSENESS = 2
# The share of the rows that are displaced, and the rate at which they return on the model's clock.
DISPLACED, RETURN_RATE = 0.02, 5


@dataclass(frozen=True)
class Strides:
    """The same rows of two clouds, a stride apart. Rows that share a group thus balance."""

    population: Population
    stride: float

    def sample(self, steps: int, size: int, rng: np.random.Generator) -> Pairs:
        grid = self.population.grid
        # Pairs may overhang the span, and are cut short. Or its ends would be seen only from afar.
        start = rng.uniform(-1, 1, steps) - self.stride / 2
        first = grid.cell_of(start).clip(max=len(grid.times) - 2)
        last = np.maximum(grid.cell_of(start + self.stride), first + 1)
        rows = rng.random((steps, size))
        before, after = (self.population.draw(end[:, None], rows) for end in (first, last))
        return Pairs(before, after, grid.times[first], grid.times[last] - grid.times[first])


class BentPath(ProbabilityPath):
    """Another path, for the offsets. The place moves evenly along the axis, which bends it."""

    def __init__(self, path: ProbabilityPath, population: Population) -> None:
        super().__init__(path.sigma)
        self.diffusion, self._path, self._population = path.diffusion, path, population

    def regression(
        self, x0: Tensor, x1: Tensor, s: Tensor, h: Tensor, noise: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        x, targets, weights = self._path.regression(x0[:, :-2], x1[:, :-2], s, h, noise[:, :-2])
        drawn, velocities = x0.lerp(x1, s[:, None]), (x1 - x0) / h
        drawn[:, :-2], velocities[:, :-2] = x, targets[0]
        restored = self._population.restore(drawn.numpy(), velocities.numpy())
        x, targets[0] = map(torch.from_numpy, restored)
        return x, targets, weights


class RestoringPath(ProbabilityPath):
    """Another path, of which a few rows are displaced by the data's own spread, and head back.

    Within a cloud they are outnumbered. Outside it they are all that is taught, so a point that
    starts or strays there returns, where it would otherwise keep its error. The way back is a
    field of its own, since it must not be reversed with time.
    """

    restores = True

    def __init__(self, path: ProbabilityPath) -> None:
        super().__init__(path.sigma)
        self.diffusion, self._path = path.diffusion, path

    def regression(
        self, x0: Tensor, x1: Tensor, s: Tensor, h: Tensor, noise: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        return self._path.regression(x0, x1, s, h, noise)

    def sample(self, pairs: Pairs, rng: np.random.Generator) -> Regression:
        inputs, (velocities,), weights = self._path.sample(pairs, rng)
        rows = np.flatnonzero(rng.random(len(inputs)) < DISPLACED)
        shifts = torch.zeros_like(velocities)
        shifts[rows] = shifts.new_tensor(rng.standard_normal((len(rows), shifts.shape[1])))
        inputs[:, :-1] += shifts
        targets = torch.stack([velocities, -RETURN_RATE * shifts])
        return Regression(inputs, targets, weights.expand(2, -1, -1))


def noise_scale(
    population: Population, scatter: float | None, *, is_restored: bool, has_ids: bool = False
) -> float:
    """The unit of a path's noise: the spread of a cloud, or more where the points are sparse.

    Args:
        scatter: If lineages grow, the deviation within a small cluster. It bounds the noise, since
            a path must keep to its own kind to get its own rate.
    """
    clouds = population.clouds(np.arange(len(population.grid.times)))
    # The median, since noise that is wider than a trunk would give its branches the wrong shares.
    spread = max(float(np.sqrt(np.median(clouds.var(axis=1).mean(axis=1)))), LEAST_SPREAD)
    size = sum(len(group.points) for group in population.groups)
    coarseness = (clouds.shape[2] / 8) ** 0.5 + (AMPLE_POINTS / size) ** 2
    widest = np.inf if scatter is None else max(MOST_SCATTERS * scatter, LEAST_SPREAD)
    scale = spread * min(coarseness, TRACKED_COARSENESS if has_ids else MOST_COARSENESS)
    # Noise keeps paths from being thrown off, but narrows the population. Restored ones need less.
    return min(scale / 2 if is_restored else scale, widest)
