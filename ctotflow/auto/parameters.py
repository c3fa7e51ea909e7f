"""The parameters of ``ctot_auto``, and the ablations that change them.

Each parameter is defined and explained beside the code that uses it. The defaults were chosen on
the project's benchmarks, and are not settings of the configs. ``docs/auto.md`` says how well they
carry over to other data.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ctotflow.auto.diagnostics import DiagnosticParameters
from ctotflow.auto.stability import StabilityParameters
from ctotflow.motion.observed import MotionParameters
from ctotflow.step1_times.series import SeriesParameters
from ctotflow.step1_times.timing import TimingParameters
from ctotflow.step2_population.growth.estimate import GrowthParameters
from ctotflow.step2_population.marginals import MarginalParameters
from ctotflow.step2_population.weights import WeightParameters
from ctotflow.step3_field.autonomous.fit import AutonomousParameters
from ctotflow.step3_field.batches import BatchParameters
from ctotflow.step3_field.growth_rate import GrowthRateParameters
from ctotflow.step3_field.refinement import RefinementParameters
from ctotflow.utils.checks import check_choice

T = TypeVar("T")

# For each name in the setting ``without``, the parameters that switch that part off.
ABLATIONS: dict[str, dict[str, Any]] = {
    "change": {"timing.views.use_change": False},
    "adjacency": {"timing.pseudotime.adjacent_only": False},
    "diffusion": {"timing.pseudotime.use_diffusion": False},
    "curve": {"timing.pseudotime.use_curve": False},
    "branches": {"timing.pseudotime.align_branches": False},
    "disagreement": {"timing.noise.disagreement_factor": 0},
    "groups": {"timing.use_clusters": False},
    "instants": {"timing.noise.detect_instants": False},
    "timestamps": {"timing.noise.timestamp_noise": 0},
    "gaps": {"timing.noise.gap_factor": 0, "timing.noise.sparse_gap_factor": 0},
    "ends": {"marginals.end_fraction": 0},
    "bend": {"marginals.axis.bend": False},
    "turns": {"batches.follow_turns": False},
    "noise": {"batches.noise.bandwidth": 0},
    "restoring": {"batches.noise.restores": False},
    "refinement": {"refinement.max_steps": 0},
}


@dataclass(frozen=True, kw_only=True)
class AutoParameters:
    """The parameters of every stage of `pipeline.fit_auto`, in the order of their use.

    Examples:
        >>> parameters = AutoParameters().changed({"timing.diffusion.rounds": (2, 8, 32)})
        >>> parameters.timing.diffusion.rounds
        (2, 8, 32)
        >>> parameters.without(["bend"]).marginals.axis.bend
        False
    """

    series: SeriesParameters = SeriesParameters()
    growth: GrowthParameters = GrowthParameters()
    timing: TimingParameters = TimingParameters()
    motion: MotionParameters = MotionParameters()
    weights: WeightParameters = WeightParameters()
    marginals: MarginalParameters = MarginalParameters()
    batches: BatchParameters = BatchParameters()
    autonomous: AutonomousParameters = AutonomousParameters()
    growth_rate: GrowthRateParameters = GrowthRateParameters()
    refinement: RefinementParameters = RefinementParameters()
    stability: StabilityParameters = StabilityParameters()
    diagnostics: DiagnosticParameters = DiagnosticParameters()

    def changed(self, values: Mapping[str, Any]) -> "AutoParameters":
        """Return a copy with new values for the parameters that dotted paths name."""
        parameters = self
        for path, value in values.items():
            parameters = _replace_at(parameters, path, value)
        return parameters

    def without(self, parts: Iterable[str]) -> "AutoParameters":
        """Return a copy with these `ABLATIONS` applied. An unknown one raises `InputError`."""
        parameters = self
        for part in parts:
            check_choice("without", part, ABLATIONS)
            parameters = parameters.changed(ABLATIONS[part])
        return parameters


def _replace_at(parameters: T, path: str, value: Any) -> T:
    """Copy nested dataclasses, with ``value`` at the dotted ``path``."""
    name, _, rest = path.partition(".")
    if rest:
        value = _replace_at(getattr(parameters, name), rest, value)
    return replace(parameters, **{name: value})  # type: ignore[type-var]
