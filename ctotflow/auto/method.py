"""``ctot_auto``: flow matching on the population that uncertain times imply."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from ctotflow.auto.growth.estimate import check_growth, unexplained_growth
from ctotflow.auto.inference import TIMINGS, TimeInference
from ctotflow.auto.population import Population
from ctotflow.auto.steering import SteeredField, steer
from ctotflow.auto.tether import TetheredField
from ctotflow.auto.tracking import track
from ctotflow.errors import NumericalError, warn_of
from ctotflow.model.coordinates import Coordinates
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.fields import Field, MlpField
from ctotflow.model.goodness import with_goodness
from ctotflow.model.parts import Model
from ctotflow.snapshots import Snapshots
from ctotflow.step2_population.pairs import Pairs
from ctotflow.step3_field.flow_matching import Training
from ctotflow.step3_field.method import Method, divergence
from ctotflow.step3_field.rates import with_growth
from ctotflow.utils.checks import check_choice, check_positive
from ctotflow.utils.machine import one_torch_thread

# Pairs may overhang the span by this share of the stride, and are then cut short. Otherwise the
# first and last moments would be seen only from afar.
OVERHANG = 0.5


@dataclass(frozen=True)
class AutoFlow(Training, Method):
    """The settings are described in ``configs/model/ctot_auto_ode.yaml``."""

    timing: str
    tether: float
    known_times: Sequence[float] | None
    tracking: float = field(default=0.0, kw_only=True)
    growth: bool = field(default=False, kw_only=True)
    growth_reach: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("timing", self.timing, TIMINGS)
        check_positive("tether", self.tether, or_zero=True)
        check_positive("tracking", self.tracking, or_zero=True)
        check_growth(self.growth, self.growth_reach)

    def fit(self, data: Snapshots, seeds: Sequence[int]) -> Iterator[Model | NumericalError]:
        inference = TimeInference(data, self.growth, self.growth_reach)
        if self.known_times is None:
            timing = inference.infer(self.timing)
        else:
            timing = inference.given(self.known_times, "known")
        points, growth = inference.points, inference.growth
        with threadpool_limits(1):
            if not growth:
                timing.diagnostics["warnings"] += unexplained_growth(data, points, inference.stages)
            warn_of(timing.diagnostics["warnings"])
            population, descents = timing.population(), growth and growth.descents(points)
        training = replace(self, path=self.path.scaled(population.noise_scale))
        coordinates = Coordinates(data.dimension, inference.frame)

        def draft(network: Field) -> Model:
            dynamics, times = Dynamics(network, inference.clock), timing.per_point.times
            return Model(dynamics, coordinates, times, data.span, np.empty(0), True)

        learned = training.learn(_Strides(population).sample, data.dimension, seeds, draft)
        landmarks, judges = inference.landmarks(timing), inference.judges(timing)
        for seed, (network, losses) in zip(seeds, learned, strict=True):
            if error := divergence(losses):
                yield error
                continue
            try:
                held = self._held_to(population, network, training.path.sigma, seed)
                dynamics = Dynamics(held, inference.clock)
                if growth:
                    dynamics = with_growth(
                        dynamics, growth.times, growth.levels, descents, self, seed
                    )
                diagnostics = with_goodness(timing.diagnostics, dynamics, judges)
            except NumericalError as failure:
                yield failure
                continue
            yield Model(
                dynamics,
                coordinates,
                span=data.span,
                losses=losses,
                infers_times=True,
                **timing.per_point._asdict(),
                landmarks=landmarks,
                progress_clock=timing.progress_clock,
                diagnostics=diagnostics,
                growth_rate=dynamics.rate(points, timing.per_point.times) if growth else None,
            )

    def _held_to(
        self, population: Population, network: MlpField, noise: float, seed: int
    ) -> MlpField:
        if population.is_smooth:
            return TetheredField.around(network, population, noise, self.tether)
        steered = SteeredField.around(network, population, noise, self.tether)
        # An SDE's paths are blurred by its own diffusion.
        blur, rng = 0 if network.diffusion else noise, np.random.default_rng([seed, 1])
        with one_torch_thread():
            track(steered, population, blur, round(self.tracking * self.steps), rng)
            steer(steered, population, rng)
        return steered


@dataclass(frozen=True)
class _Strides:
    population: Population

    def sample(self, steps: int, size: int, rng: np.random.Generator) -> Pairs:
        """The same rows of two clouds, a stride apart. Rows that share a branch thus balance."""
        grid, clouds, stride = self.population.grid, self.population.clouds, self.population.stride
        start = rng.uniform(-1 - OVERHANG * stride, 1 - (1 - OVERHANG) * stride, steps)
        first = grid.cell_of(start).clip(max=len(clouds) - 2)
        last = np.maximum(grid.cell_of(start + stride), first + 1)
        rows = rng.integers(clouds.shape[1], size=(steps, size))
        before, after = clouds[first[:, None], rows], clouds[last[:, None], rows]
        return Pairs(before, after, grid.times[first], grid.times[last] - grid.times[first])
