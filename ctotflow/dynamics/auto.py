"""``ctot_auto``: flow matching on the population that uncertain times imply."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ctotflow.checks import check_choice, check_positive
from ctotflow.dynamics.fields import MlpField
from ctotflow.dynamics.flow import Flow
from ctotflow.dynamics.flow_matching import Training
from ctotflow.dynamics.goodness import assessed
from ctotflow.dynamics.landmarks import Landmarks
from ctotflow.dynamics.method import Method, divergence
from ctotflow.dynamics.pairs import Pairs
from ctotflow.dynamics.tether import TetheredField
from ctotflow.dynamics.tracking import track
from ctotflow.errors import NumericalError
from ctotflow.snapshots import Snapshots
from ctotflow.timing.estimate import TIMINGS, Timer, announce
from ctotflow.timing.population import Population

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

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("timing", self.timing, TIMINGS)
        check_positive("tether", self.tether, or_zero=True)
        check_positive("tracking", self.tracking, or_zero=True)

    def fit(self, data: Snapshots, seeds: Sequence[int]) -> Iterator[Flow | NumericalError]:
        timer = Timer(data)
        if self.known_times is None:
            estimates, draws, population = timer.infer(self.timing)
        else:
            estimates, draws, population = timer.given(self.known_times, "known")
        announce(estimates.diagnostics["warnings"])
        training = replace(self, path=self.path.scaled(population.grain))
        landmarks = Landmarks(
            timer.rows, timer.sample.whole, draws[timer.rows], timer.sample.membership
        )
        learned = training.learn(_Strides(population).sample, data.dimension, seeds)
        for seed, (network, losses) in zip(seeds, learned, strict=True):
            if error := divergence(losses):
                yield error
                continue
            try:
                flow = Flow(
                    training._held_to(population, network, seed),
                    timer.clock,
                    True,
                    estimates.times,
                    data.span,
                    losses,
                    time_lower=estimates.time_lower,
                    time_upper=estimates.time_upper,
                    diagnostics=estimates.diagnostics,
                    _frame=timer.frame,
                    _landmarks=landmarks,
                )
                yield assessed(flow)
            except NumericalError as failure:
                yield failure

    def _held_to(self, population: Population, network: MlpField, seed: int) -> MlpField:
        noise = self.path.sigma
        if self.tether:
            network = TetheredField.around(network, population, noise, self.tether)
        if not population.is_smooth:
            # An SDE's paths are blurred by its own diffusion.
            blur, steps = 0 if network.diffusion else noise, round(self.tracking * self.steps)
            track(network, population, blur, steps, np.random.default_rng([seed, 1]))
        return network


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
