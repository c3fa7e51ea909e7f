"""Flow matching as a choice of parts: a source of pairs, a coupling, a path and a network."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import torch
from tqdm import tqdm

from ctotflow.errors import NumericalError
from ctotflow.model.coordinates import Coordinates
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.fields import MlpField
from ctotflow.model.networks import Mlp
from ctotflow.model.parts import Model
from ctotflow.snapshots import Snapshots
from ctotflow.step2_population.pairs import Pairs, PairSource
from ctotflow.step3_field.couplings import COUPLINGS
from ctotflow.step3_field.method import Method, divergence, warn_of_scale
from ctotflow.step3_field.paths import ProbabilityPath, Regression
from ctotflow.step3_field.stack import SeedStack
from ctotflow.step3_field.trainer import train
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import MOST_DRAWN, MOST_STEPS, check_choice, check_positive, check_whole
from ctotflow.utils.machine import torch_device, usable_cores

# A seed draws its batches for this many steps at once, so changing it changes every result.
BLOCK_STEPS = 50
# Larger stacks outgrow the processor's cache and are no faster per seed.
STACK_SEEDS = 20

Sampler = Callable[[int, int, np.random.Generator], Pairs]


@dataclass(frozen=True)
class Training:
    """Regress a network onto the velocity of a path between coupled pairs of points.

    The settings are described in ``configs/model/base/flow_matching.yaml``.
    """

    coupling: str
    path: ProbabilityPath
    width: int
    depth: int
    steps: int
    batch_size: int
    learning_rate: float
    weight_decay: float
    gradient_clip: float | None
    accelerator: str
    anneal: bool = field(default=False, kw_only=True)
    mix_times: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        check_choice("coupling", self.coupling, COUPLINGS)
        Mlp(1, 1, self.width, self.depth)
        check_whole("steps", self.steps, maximum=MOST_STEPS)
        check_whole("batch_size", self.batch_size, maximum=MOST_DRAWN // BLOCK_STEPS)
        check_positive("learning_rate", self.learning_rate)
        check_positive("weight_decay", self.weight_decay, or_zero=True)
        if self.gradient_clip is not None:
            check_positive("gradient_clip", self.gradient_clip)
        torch_device(self.accelerator)

    def learn(
        self, sampler: Sampler, dimension: int, seeds: Sequence[int]
    ) -> Iterator[tuple[MlpField, Floats]]:
        """A trained field and its losses, for each seed in turn."""
        for first in range(0, len(seeds), STACK_SEEDS):
            rngs = [np.random.default_rng(seed) for seed in seeds[first : first + STACK_SEEDS]]
            fields = [
                MlpField(dimension, self.path.diffusion, self.width, self.depth) for _ in rngs
            ]
            mlp, count = fields[0].mlp, len(fields[0].weights)
            initial = torch.stack([mlp.initial_weights(count, rng) for rng in rngs])
            stack = SeedStack(
                mlp,
                initial,
                self.learning_rate,
                self.weight_decay,
                self.gradient_clip,
                annealing_steps=self.steps if self.anneal else None,
            )
            train(stack, self._blocks(sampler, rngs), torch_device(self.accelerator))
            for trained, weights, losses in zip(fields, stack.weights, stack.losses, strict=True):
                trained.weights = weights.clone()
                yield trained, losses

    def _blocks(self, sampler: Sampler, rngs: list[np.random.Generator]) -> Iterator[Regression]:
        """Batches do not depend on the weights, so other cores draw them one block ahead."""
        sizes = np.diff([*range(0, self.steps, BLOCK_STEPS), self.steps]).tolist()
        bar = tqdm(total=self.steps, desc="Training", unit="step", leave=False, disable=None)
        with ThreadPoolExecutor(max(1, usable_cores() - 1)) as pool, bar:
            ahead = pool.map(partial(self._draw, sampler, sizes[0]), rngs)
            for size, next_size in zip(sizes, [*sizes[1:], 0], strict=True):
                drawn = list(ahead)
                if next_size:
                    ahead = pool.map(partial(self._draw, sampler, next_size), rngs)
                yield Regression(*(torch.stack(part, dim=1) for part in zip(*drawn, strict=True)))
                bar.update(size)

    def _draw(self, sampler: Sampler, steps: int, rng: np.random.Generator) -> Regression:
        """One seed's regression problems, each part with shape (steps, fields, n, ·)."""
        pairs = COUPLINGS[self.coupling](sampler(steps, self.batch_size, rng), rng)
        inputs, targets, weights = self.path.sample(pairs, rng)
        rows = torch.from_numpy(rng.permutation(len(inputs))) if self.mix_times else slice(None)
        parts = inputs[rows].expand(len(targets), -1, -1), targets[:, rows], weights[:, rows]
        return Regression(*(part.unflatten(1, (steps, -1)).transpose(0, 1) for part in parts))


@dataclass(frozen=True)
class FlowMatching(Training, Method):
    """`Training` on the pairs of a source that is made from the snapshots."""

    pairs: Callable[[Snapshots], PairSource]

    def fit(self, data: Snapshots, seeds: Sequence[int]) -> Iterator[Model | NumericalError]:
        warn_of_scale(data)
        source = self.pairs(data)
        for trained, losses in self.learn(source.sample, data.dimension, seeds):
            dynamics, coordinates = Dynamics(trained, data.clock), Coordinates(data.dimension)
            yield divergence(losses) or Model(
                dynamics, coordinates, source.times, source.span, losses, source.infers_times
            )
