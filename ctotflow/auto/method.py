"""``ctot_auto``: flow matching on the population that uncertain times imply."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from ctotflow.auto.doubt import refitted, with_doubts
from ctotflow.auto.inference import TimeInference
from ctotflow.auto.step2_population.growth.estimate import check_growth, unexplained_growth
from ctotflow.auto.step3_field.paths import BentPath, Strides, noise_scale
from ctotflow.compat.models import FORMER_TIMINGS
from ctotflow.errors import NumericalError, warn_of
from ctotflow.model.coordinates import Coordinates
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.fields import Field
from ctotflow.model.goodness import with_goodness
from ctotflow.model.parts import Model
from ctotflow.snapshots import Snapshots
from ctotflow.step1_times.labels import infer_times
from ctotflow.step3_field.flow_matching import Training
from ctotflow.step3_field.method import Method, divergence
from ctotflow.step3_field.rates import with_growth
from ctotflow.utils.checks import check_choice, check_positive

# What ``without`` can switch off, for ablations.
PARTS = (
    "change",
    "adjacency",
    "diffusion",
    "curve",
    "branches",
    "disagreement",
    "groups",
    "instants",
    "timestamps",
    "gaps",
    "ends",
    "bend",
)


@dataclass(frozen=True)
class AutoFlow(Training, Method):
    """The settings are described in ``configs/model/ctot_auto_ode.yaml``."""

    timing: str
    tether: float
    known_times: Sequence[float] | None
    tracking: float = field(default=0.0, kw_only=True)
    growth: bool = field(default=False, kw_only=True)
    growth_reach: float | None = field(default=None, kw_only=True)
    without: Sequence[str] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("timing", self.timing, ("auto", "chain", *FORMER_TIMINGS))
        for part in self.parts_off:
            check_choice("without", part, PARTS)
        check_positive("tether", self.tether, or_zero=True)
        check_positive("tracking", self.tracking, or_zero=True)
        check_growth(self.growth, self.growth_reach)

    @property
    def parts_off(self) -> Sequence[str]:
        return [self.without] if isinstance(self.without, str) else self.without or ()

    def fit(self, data: Snapshots, seeds: Sequence[int]) -> Iterator[Model | NumericalError]:
        inference = TimeInference(data, self.growth, self.growth_reach, self.parts_off)
        if self.known_times is not None:
            timing = inference.given(self.known_times, "known")
        elif self.timing == "chain":
            timing = inference.given(infer_times(data).times, "chain")
        else:
            timing = inference.infer()
        points, growth = inference.points, inference.growth
        with threadpool_limits(1):
            if not growth:
                timing.diagnostics["warnings"] += unexplained_growth(data, points, inference.stages)
            warn_of(timing.diagnostics["warnings"])
            population, descents = timing.population(), growth and growth.descents(points)
        scale = noise_scale(
            population,
            inference.pedigree and inference.pedigree.scatter,
            is_ode=not self.path.diffusion,
        )
        training = replace(self, path=BentPath(self.path.scaled(scale), population))
        coordinates = Coordinates(data.dimension, inference.frame)

        def draft(network: Field) -> Model:
            dynamics, times = Dynamics(network, inference.clock), timing.per_point.times
            return Model(dynamics, coordinates, times, data.span, np.empty(0), True)

        learned = training.learn(
            Strides(population, timing.stride).sample, data.dimension, seeds, draft
        )
        refits = refitted(inference, timing, population)
        landmarks, judges = inference.landmarks(timing), inference.judges(timing)
        for seed, (network, losses) in zip(seeds, learned, strict=True):
            if error := divergence(losses):
                yield error
                continue
            try:
                dynamics = Dynamics(network, inference.clock)
                if growth:
                    dynamics = with_growth(
                        dynamics, growth.times, growth.levels, descents, self, seed
                    )
                diagnostics = with_goodness(timing.diagnostics, dynamics, judges)
                diagnostics = with_doubts(diagnostics, dynamics, inference, timing, refits)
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
                refits=refits,
                growth_rate=dynamics.rate(points, timing.per_point.times) if growth else None,
            )
