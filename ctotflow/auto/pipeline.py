"""One fit of ``ctot_auto``: infer times, build marginals, train the field, and diagnose it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ctotflow.auto.diagnostics import diagnose
from ctotflow.auto.estimate import prepare_with_growth
from ctotflow.auto.parameters import AutoParameters
from ctotflow.auto.stability import refit_paths
from ctotflow.errors import NumericalError, warn_of
from ctotflow.model.coordinates import Coordinates
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.fields import Field
from ctotflow.model.landmarks import Landmarks
from ctotflow.model.parts import Model
from ctotflow.motion.observed import observed_motion
from ctotflow.motion.prior import fit_velocity_prior
from ctotflow.snapshots import Snapshots
from ctotflow.step1_times.series import Series
from ctotflow.step1_times.timing import Timing, given_timing, infer_timing
from ctotflow.step2_population.growth.estimate import GrowthEstimate, ignored_growth_warnings
from ctotflow.step2_population.marginals import build_marginals
from ctotflow.step2_population.weights import weigh_points
from ctotflow.step3_field.autonomous.fit import (
    AutonomousParameters,
    AutonomousProblem,
    autonomous_problem,
    fit_autonomous,
)
from ctotflow.step3_field.batches import MarginalBatches, marginal_batches
from ctotflow.step3_field.couplings import as_coupling
from ctotflow.step3_field.flow_matching import RegressionSource, Training
from ctotflow.step3_field.growth_rate import with_growth_rate
from ctotflow.step3_field.method import FittedDynamics, divergence
from ctotflow.step3_field.refinement import RefinementParameters, TimedPoints, refine
from ctotflow.utils.diagnostics import merge_diagnostics
from ctotflow.utils.knowledge import id_numbers

# With uneven growth the marginals are too tight for a restoring force, their mean already follows a
# curve, and rollouts match the snapshots only together with their masses.
UNSUITED_TO_UNEVEN_GROWTH = ("restoring", "turns", "refinement")
# The warning for a field whose refinement failed.
NOT_REFINED = (
    "Some paths overflowed while the field was refined on rollouts, so it was left unrefined. "
    "Check rollout_error before you rely on the paths."
)


class GivenTimes(NamedTuple):
    """Times that replace those of Step 1.

    Attributes:
        times: The user time of each pooled point, shape (n,).
        source: Where they came from, which is reported as the diagnostic ``timing``.
    """

    times: ArrayLike
    source: str


def fit_auto(
    data: Snapshots,
    seeds: Sequence[int],
    training: Training,
    parameters: AutoParameters,
    given: GivenTimes | None = None,
) -> Iterator[Model | NumericalError]:
    """Fit ``ctot_auto``. Steps 1 and 2 run once, and Step 3 runs for each seed.

    Args:
        data: The snapshots.
        seeds: The random seeds of Step 3.
        training: The network, its optimiser, the coupling and the conditional path.
        parameters: The parameters of every step.
        given: Times to use in place of inferred ones.

    Yields:
        For each seed in order, its model, or the error that ended its training.
    """
    # The matrices are small, and a single thread keeps the order of summation reproducible.
    with threadpool_limits(1):
        # Step 1: infer a distribution over time for each point.
        series, growth = prepare_with_growth(data, parameters.series, parameters.growth)
        if series.lineages:
            parameters = parameters.without(UNSUITED_TO_UNEVEN_GROWTH)
        if given:
            timing = given_timing(series, given.times, given.source, parameters.timing)
        else:
            timing = infer_timing(series, parameters.timing)
        motion = observed_motion(series, timing.estimates.times, parameters.motion)
        has_ids = bool(motion.diagnostics.get("identity_pairs"))

        if growth:
            of_growth = growth.diagnostics
        else:
            of_growth = {"warnings": ignored_growth_warnings(series, parameters.growth)}
        of_data = merge_diagnostics(timing.diagnostics, of_growth, motion.diagnostics)
        warn_of(of_data["warnings"])

        # Step 2: build the marginal distribution of the population at each time.
        weighted = weigh_points(series, timing, growth, parameters.weights)
        transitions = growth.transitions(series.points) if growth else None
        if parameters.autonomous.enabled:
            problem = autonomous_problem(
                series, timing.sampled_times, weighted, motion.observations, parameters.autonomous
            )
            timing = replace(timing, sampled_times=problem.sampled_times)
            refits = None
        else:
            prior = fit_velocity_prior(motion.observations, series) if motion.observations else None
            marginals = build_marginals(series, timing, weighted, prior, parameters.marginals)
            refits = refit_paths(series, timing, marginals, parameters)

    # Step 3: train a vector field for each seed.
    if parameters.autonomous.enabled:
        fits = _autonomous_fields(problem, seeds, training, parameters.autonomous)
    else:
        batches = marginal_batches(
            series,
            timing,
            marginals,
            as_coupling(training.coupling),
            training.path,
            parameters.batches,
            prior=prior,
            microcluster_spread=growth.coupling.spread if growth and growth.coupling else None,
        )
        fits = _flow_matching_fields(batches, series, timing, seeds, training)
        points = _training_points(series, timing, has_ids=has_ids)
        fits = _refined(fits, seeds, batches.source, points, parameters.refinement)

    # Add the growth rate, and diagnose each model.
    for seed, fit in zip(seeds, fits, strict=True):
        try:
            if isinstance(fit, NumericalError):
                raise fit
            dynamics = fit.dynamics
            if growth:
                dynamics = with_growth_rate(
                    dynamics,
                    growth.times,
                    growth.log_masses,
                    transitions,
                    training,
                    seed,
                    parameters.growth_rate,
                )
            of_model = diagnose(dynamics, series, timing, refits, parameters.diagnostics)
        except NumericalError as failure:
            yield failure
            continue
        of_model = merge_diagnostics(fit.diagnostics, of_model)
        warn_of(of_model["warnings"])
        yield replace(
            _model(dynamics, series, timing),
            losses=fit.losses,
            landmarks=_reference_points(series, timing, growth, has_ids=has_ids),
            diagnostics=merge_diagnostics(of_data, of_model),
            refits=refits,
            growth_rate=dynamics.rate(series.points, timing.estimates.times) if growth else None,
        )


def _flow_matching_fields(
    batches: MarginalBatches,
    series: Series,
    timing: Timing,
    seeds: Sequence[int],
    training: Training,
) -> Iterator[FittedDynamics | NumericalError]:
    """Train a time-dependent field for each seed."""

    def as_model(field: Field) -> Model:
        return _model(Dynamics(field, series.clock), series, timing)

    for field, losses in training.regress(batches.source, seeds, as_model):
        yield divergence(losses) or FittedDynamics(Dynamics(field, series.clock), losses, {})


def _training_points(series: Series, timing: Timing, *, has_ids: bool) -> TimedPoints:
    """Return the points that are not held out, each with one sample of its time."""
    rows = ~series.is_held_out
    ids = series.data.ids
    return TimedPoints(
        points=series.points[rows],
        times=series.clock.to_model(timing.sampled_times[rows]),
        stages=series.stages[rows],
        ids=id_numbers(ids[rows]) if has_ids and ids is not None else np.full(rows.sum(), -1),
        change=series.change_metric,
    )


def _refined(
    fits: Iterator[FittedDynamics | NumericalError],
    seeds: Sequence[int],
    source: RegressionSource,
    points: TimedPoints,
    parameters: RefinementParameters,
) -> Iterator[FittedDynamics | NumericalError]:
    """Refine each seed's field on rollouts."""
    for seed, fit in zip(seeds, fits, strict=True):
        if isinstance(fit, NumericalError):
            yield fit
            continue
        steps = len(fit.losses)
        refined = refine(fit.dynamics, points, source, steps, seed, parameters)
        if refined is None:
            yield fit._replace(diagnostics={"warnings": [NOT_REFINED]})
        else:
            yield fit._replace(dynamics=refined)


def _autonomous_fields(
    problem: AutonomousProblem,
    seeds: Sequence[int],
    training: Training,
    parameters: AutonomousParameters,
) -> Iterator[FittedDynamics | NumericalError]:
    """Fit a time-independent field for each seed."""
    is_sde = bool(training.path.diffusion)
    for seed in seeds:
        fit: FittedDynamics | NumericalError
        try:
            with threadpool_limits(1):
                fit = fit_autonomous(problem, seed, training.steps, parameters, is_sde=is_sde)
        except NumericalError as failure:
            fit = failure
        yield fit


def _model(dynamics: Dynamics, series: Series, timing: Timing) -> Model:
    """Combine dynamics with the results of Step 1."""
    return Model(
        dynamics,
        Coordinates(series.data.dimension, series.frame),
        span=series.data.span,
        losses=np.empty(0),
        infers_times=True,
        progress_clock=timing.progress_clock,
        **timing.estimates._asdict(),
    )


def _reference_points(
    series: Series, timing: Timing, growth: GrowthEstimate | None, *, has_ids: bool
) -> Landmarks:
    """Return the sample of training points that a model keeps."""
    rows = series.sample
    kept = Landmarks(rows, series.points[rows], timing.sampled_times[rows], series.membership[rows])
    if has_ids and series.data.ids is not None:
        kept = kept._replace(ids=id_numbers(series.data.ids[rows]))
    if growth and growth.coupling:
        weights = np.concatenate([len(each) * each for each in growth.coupling.ancestral_weights])
        is_extinct = growth.coupling.is_extinct
        kept = kept._replace(ancestral_weights=weights[rows], is_extinct=is_extinct[rows])
    return kept
