"""Flow matching, assembled from a source of pairs, a coupling, a probability path and a network."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from tqdm import tqdm

from ctotflow.errors import InputError, NumericalError
from ctotflow.model.architecture import Ensemble
from ctotflow.model.coordinates import Coordinates
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.fields import Field, MlpField
from ctotflow.model.networks import Mlp, Networks
from ctotflow.model.parts import Model
from ctotflow.snapshots import Snapshots, with_time_unit
from ctotflow.step2_population.pairs import Pairs, PairSource
from ctotflow.step3_field.couplings import Coupling, as_coupling
from ctotflow.step3_field.custom_loss import (
    CustomLoss,
    PairBatch,
    check_custom_loss,
    new_module,
    pair_batches,
)
from ctotflow.step3_field.method import Method, UsesTrainer, divergence, warn_of_scale
from ctotflow.step3_field.paths import ProbabilityPath, Regression
from ctotflow.step3_field.regressor import OneSeedModule, OptimizerFactory, Regressor
from ctotflow.step3_field.setup import Setup
from ctotflow.step3_field.stack import SeedStack
from ctotflow.step3_field.trainer import train, training_device
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import MAX_SAMPLED_POINTS, MAX_STEPS, check_positive, check_whole
from ctotflow.utils.machine import torch_device, usable_cores

# A seed draws its batches for this many steps at once, so changing it changes every result.
BLOCK_STEPS = 50
# The most seeds that train together. More outgrow the processor's cache and are no faster per seed.
STACK_SEEDS = 20
# The steps in an epoch when seeds train together in a `SeedStack`.
STACK_EPOCH = 500
# The steps in an epoch when one seed trains with a custom network, optimiser or trainer.
EPOCH = 100

# Draws uncoupled pairs, given the number of steps and the batch size. See `PairSource.sample`.
Sampler = Callable[[int, int, np.random.Generator], Pairs]


class RegressionSource(NamedTuple):
    """The regression problem of flow matching, and the kind of field that solves it.

    Attributes:
        sample: Draws the rows of several steps, given the number of steps and the batch size.
        dimension: The dimension d of the field.
        diffusion: The σ of the process. If it is above 0, the second target is a score.
        restores: Whether the second target is the restoring force of an ODE.
    """

    sample: Callable[[int, int, np.random.Generator], Regression]
    dimension: int
    diffusion: float
    restores: bool


def block_sizes(steps: int) -> list[int]:
    """Divide a number of steps into blocks of `BLOCK_STEPS`. The last block may be shorter."""
    return np.diff([*range(0, steps, BLOCK_STEPS), steps]).tolist()


@dataclass(frozen=True)
class Training(UsesTrainer):
    """Regress a network onto the velocity of a path between coupled pairs of points.

    The settings are described in ``configs/model/base/flow_matching.yaml``.
    """

    coupling: str | Coupling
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
    network: Mapping[str, Any] | None = field(default=None, kw_only=True)
    optimizer: OptimizerFactory | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        as_coupling(self.coupling)
        Mlp(1, 1, self.width, self.depth)
        check_whole("steps", self.steps, maximum=MAX_STEPS)
        check_whole("batch_size", self.batch_size, maximum=MAX_SAMPLED_POINTS // BLOCK_STEPS)
        check_positive("learning_rate", self.learning_rate)
        check_positive("weight_decay", self.weight_decay, or_zero=True)
        if self.gradient_clip is not None:
            check_positive("gradient_clip", self.gradient_clip)
        torch_device(self.accelerator)

    def learn(
        self,
        sampler: Sampler,
        dimension: int,
        seeds: Sequence[int],
        as_model: Callable[[Field], Model] | None = None,
    ) -> Iterator[tuple[MlpField, Floats]]:
        """Couple the sampled pairs, turn them into a regression problem, and call `regress`.

        Args:
            sampler: The source of uncoupled pairs.
            dimension: The dimension d of the field.
            seeds: The random seeds.
            as_model: Wraps a partly trained field in a model, so that it can be validated.

        Returns:
            Each seed's field and its loss at every step, in the order of ``seeds``.
        """
        coupling = as_coupling(self.coupling)

        def sample(steps: int, size: int, rng: np.random.Generator) -> Regression:
            return self.path.sample(coupling(sampler(steps, size, rng), rng), rng)

        source = RegressionSource(sample, dimension, self.path.diffusion, self.path.restores)
        return self.regress(source, seeds, as_model)

    def regress(
        self,
        source: RegressionSource,
        seeds: Sequence[int],
        as_model: Callable[[Field], Model] | None = None,
    ) -> Iterator[tuple[MlpField, Floats]]:
        """Train a vector field for each seed on inputs and targets that are already paired.

        Seeds train together in a `SeedStack`. With a custom network, optimiser or trainer, they
        train one at a time.
        """
        is_custom = self.network or self.optimizer or self.run_setup.arguments
        group_size = 1 if is_custom else STACK_SEEDS
        for first in range(0, len(seeds), group_size):
            setup = self.run_setup.for_seeds(seeds[first : first + group_size], as_model)
            if is_custom:
                yield self._train_alone(source, setup)
            else:
                yield from self._train_stacked(source, setup)

    def _train_stacked(
        self, source: RegressionSource, setup: Setup
    ) -> Iterator[tuple[MlpField, Floats]]:
        """Train the seeds of ``setup`` together, and return each one's field and losses."""
        rngs = [np.random.default_rng(seed) for seed in setup.seeds]
        fields = [self._new_field(source) for _ in rngs]
        mlp = fields[0].mlp
        initial = torch.stack([mlp.initial_weights(len(fields[0].weights), rng) for rng in rngs])
        stack = SeedStack(mlp, initial, *self._optimiser_settings(self.steps))

        def current_fields() -> list[MlpField]:
            for each, weights in zip(fields, stack.weights, strict=True):
                each.weights = weights.clone()
            return fields

        train(
            stack,
            self._blocks(source, rngs, self.steps),
            training_device(self.accelerator, setup),
            setup=setup,
            epoch=STACK_EPOCH // BLOCK_STEPS,
            fields=current_fields,
        )
        return zip(current_fields(), stack.losses, strict=True)

    def _train_alone(self, source: RegressionSource, setup: Setup) -> tuple[MlpField, Floats]:
        """Train the one seed of ``setup``, and return its field and losses.

        This is several times slower than `_train_stacked`, since Lightning runs each step.
        """

        def batches(rng: np.random.Generator, steps: int) -> Iterator[Regression]:
            for block in self._blocks(source, [rng], steps):
                for step in zip(*block, strict=True):
                    yield Regression(*(part[0] for part in step))

        return self._train_module(self._new_field(source), Regressor, batches, setup)

    def _train_module(
        self,
        trained: MlpField,
        make_module: Callable[..., OneSeedModule],
        batches: Callable[[np.random.Generator, int], Iterable[Any]],
        setup: Setup,
    ) -> tuple[MlpField, Floats]:
        """Train a field in a Lightning module, for the one seed of ``setup``.

        Args:
            trained: The untrained field, which receives the weights.
            make_module: Makes the module from the arguments of `OneSeedModule.attach`.
            batches: Yields the batches, given a random generator and the number of steps.
            setup: The run's training options.
        """
        rng = np.random.default_rng(setup.seeds[0])
        n_networks = len(trained.weights)
        *network_seeds, dropout_seed = rng.spawn(1)[0].integers(2**63, size=n_networks + 1).tolist()
        networks: Ensemble | Networks
        if trained.architecture:
            trained.architecture.check()
            networks = Ensemble(trained.architecture, network_seeds)
        else:
            networks = Networks(trained.mlp, n_networks, rng)

        steps = setup.total_batches(self.steps, EPOCH)
        optimizer = self.optimizer or torch.optim.AdamW
        module = make_module(networks, optimizer, *self._optimiser_settings(steps))
        device = training_device(self.accelerator, setup)

        def current_fields() -> list[MlpField]:
            trained.weights = networks.weights.to(device, torch.float32)
            return [trained]

        stream = batches(rng, steps)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(dropout_seed)
            train(module, stream, device, setup=setup, epoch=EPOCH, fields=current_fields)
        return current_fields()[0], np.array(module.losses)

    def _new_field(self, source: RegressionSource) -> MlpField:
        """Make an untrained field of the right shape."""
        shape = self.width, self.depth, self.network
        return MlpField(source.dimension, source.diffusion, *shape, restores=source.restores)

    def _optimiser_settings(self, steps: int) -> tuple[float, float, float | None, int | None]:
        """Return the learning rate, weight decay, gradient clip and number of annealing steps."""
        annealing_steps = steps if self.anneal else None
        return self.learning_rate, self.weight_decay, self.gradient_clip, annealing_steps

    def _blocks(
        self, source: RegressionSource, rngs: list[np.random.Generator], steps: int
    ) -> Iterator[Regression]:
        """Yield blocks of training batches, with parts of shape (steps, seeds, fields, n, ·).

        Batches do not depend on the weights, so other cores draw them one block ahead.
        """
        sizes = block_sizes(steps)
        bar = tqdm(total=steps, desc="Training", unit="step", leave=False, disable=None)
        with ThreadPoolExecutor(max(1, usable_cores() - 1)) as pool, bar:
            ahead = pool.map(partial(self._draw, source, sizes[0]), rngs)
            for size, next_size in zip(sizes, [*sizes[1:], 0], strict=True):
                drawn = list(ahead)
                if next_size:
                    ahead = pool.map(partial(self._draw, source, next_size), rngs)
                yield Regression(*(torch.stack(part, dim=1) for part in zip(*drawn, strict=True)))
                bar.update(size)

    def _draw(self, source: RegressionSource, steps: int, rng: np.random.Generator) -> Regression:
        """Draw one seed's regression problems, with parts of shape (steps, fields, n, ·)."""
        inputs, targets, weights = source.sample(steps, self.batch_size, rng)
        if source.restores and not self.network:  # One MLP outputs both fields.
            targets = torch.cat(tuple(targets), dim=1)[None]
            weights = weights[:1]
        rows = torch.from_numpy(rng.permutation(len(inputs))) if self.mix_times else slice(None)
        parts = inputs[rows].expand(len(targets), -1, -1), targets[:, rows], weights[:, rows]
        return Regression(*(part.unflatten(1, (steps, -1)).transpose(0, 1) for part in parts))


@dataclass(frozen=True)
class FlowMatching(Training, Method):
    """A model that runs `Training` on pairs from the snapshots.

    Attributes:
        pairs: Builds the source of pairs. This distinguishes CT-OT Flow from the baselines.
        custom_loss: A user's function or `FlowModule`, which replaces the loss of flow matching.
        time_unit: The length, in the data's time, of one unit of the model's clock. The default is
            the median interval.
    """

    pairs: Callable[[Snapshots], PairSource]
    custom_loss: CustomLoss | None = field(default=None, kw_only=True)
    time_unit: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.time_unit is not None:
            check_positive("time_unit", self.time_unit)
        if self.custom_loss is None:
            return
        check_custom_loss(self.custom_loss)
        if self.path.diffusion:
            raise InputError(
                "custom_loss trains only a velocity, and an SDE needs a score too. Use an ODE "
                "model, such as ctot_ode."
            )

    def fit(self, data: Snapshots, seeds: Sequence[int]) -> Iterator[Model | NumericalError]:
        warn_of_scale(data)
        data = with_time_unit(data, self.time_unit)
        source = self.pairs(data)
        coordinates = Coordinates(data.dimension)

        def as_model(trained: Field) -> Model:
            dynamics = Dynamics(trained, data.clock)
            return Model(
                dynamics, coordinates, source.times, source.span, np.empty(0), source.infers_times
            )

        learn = self.learn if self.custom_loss is None else self._learn_with_custom_loss
        for trained, losses in learn(source.sample, data.dimension, seeds, as_model):
            # A custom loss may rise by design, as an adversarial one does.
            error = divergence(losses, should_fall=self.custom_loss is None)
            yield error or replace(as_model(trained), losses=losses)

    def _learn_with_custom_loss(
        self,
        sampler: Sampler,
        dimension: int,
        seeds: Sequence[int],
        as_model: Callable[[Field], Model],
    ) -> Iterator[tuple[MlpField, Floats]]:
        """Train on the same batches as `learn`, but with ``custom_loss`` and one seed at a time."""
        coupling = as_coupling(self.coupling)

        def batches(rng: np.random.Generator, steps: int) -> Iterator[PairBatch]:
            for size in block_sizes(steps):
                pairs = coupling(sampler(size, self.batch_size, rng), rng)
                yield from pair_batches(pairs, self.path.sample(pairs, rng), size)

        def make_module(*settings: Any) -> OneSeedModule:
            assert self.custom_loss is not None
            module = new_module(self.custom_loss)
            module.attach(*settings)
            return module

        for seed in seeds:
            untrained = MlpField(dimension, 0.0, self.width, self.depth, self.network)
            setup = self.run_setup.for_seeds([seed], as_model)
            yield self._train_module(untrained, make_module, batches, setup)
