"""The diagnostics of a fitted ``ctot_auto`` model, and the warnings that they lead to."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ctotflow.auto.stability import path_instability
from ctotflow.clouds.neighbours import nearest
from ctotflow.clouds.sampling import DRAW_SEED
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.goodness import goodness_of_fit
from ctotflow.model.landmarks import Landmarks
from ctotflow.model.refits import Refits
from ctotflow.step1_times.series import Series
from ctotflow.step1_times.timing import Timing
from ctotflow.utils.arrays import Ints
from ctotflow.utils.diagnostics import merge_diagnostics


@dataclass(frozen=True, kw_only=True)
class DiagnosticParameters:
    """How a fit is judged.

    Attributes:
        max_time_noise: A fit warns if the time noise that the snapshots' overlap implies exceeds
            this fraction of the span.
        max_empty_share: A fit warns if its paths spend more than this fraction of their time far
            from the data.
        far_quantile: A position is far from the data if its distance to the nearest observed point
            exceeds this quantile of the observed points' distances to their second neighbour.
        paths: The most paths that are simulated for that check.
        path_times: The number of times at which each is checked.
    """

    max_time_noise: float = 0.5
    max_empty_share: float = 0.25
    far_quantile: float = 0.99
    paths: int = 256
    path_times: int = 24


def diagnose(
    dynamics: Dynamics,
    series: Series,
    timing: Timing,
    refits: Refits | None,
    parameters: DiagnosticParameters,
) -> dict[str, Any]:
    """Judge a fitted model without ground truth.

    Returns:
        The diagnostics ``rollout_error``, ``goodness_of_fit``, ``path_doubt`` and ``empty_share``,
        with ``warnings``.

    Raises:
        NumericalError: If the simulation diverges.
    """

    def as_sample(rows: Ints) -> Landmarks:
        return Landmarks(rows, series.points[rows], timing.sampled_times[rows], series.stages[rows])

    training = series.sample[~series.is_held_out[series.sample]]
    held_out = np.flatnonzero(series.is_held_out)
    goodness = goodness_of_fit(dynamics, as_sample(training), as_sample(held_out))
    instability = path_instability(refits, series.change_metric) if refits else None
    empty_share = _empty_share(dynamics, series, timing, parameters)

    warnings = []
    if time_noise(timing) > parameters.max_time_noise:
        warnings.append(
            "Points differ more from one another than the population changes over its whole span. "
            "The paths show its drift, but individuals may move quite otherwise, as in a pulse."
        )
    if empty_share > parameters.max_empty_share:
        warnings.append(
            f"The paths spend {empty_share:.0%} of their time where no point was seen. In those "
            "regions the paths are a guess."
        )
    of_paths = {"path_doubt": instability, "empty_share": empty_share, "warnings": warnings}
    return merge_diagnostics(goodness, of_paths)


def time_noise(timing: Timing) -> float:
    """Return the median noise that the overlap of the snapshots implies, relative to the span."""
    if timing.uncertainty is None:
        return 0.0
    posterior = timing.uncertainty.posterior
    in_model_time = posterior.overlap_noise * posterior.bins.interval_lengths[posterior.membership]
    return float(np.median(in_model_time) / 2)


def _empty_share(
    dynamics: Dynamics, series: Series, timing: Timing, parameters: DiagnosticParameters
) -> float:
    """Compute the fraction of time that noise-free paths from the first stage are far from data."""
    rows = series.graph_sample
    first = rows[series.stages[rows] == 0][: parameters.paths]
    stage_times = series.stage_bins.mean_times
    times = np.linspace(stage_times[0], stage_times[-1], parameters.path_times)
    times = series.clock.to_user(times)

    rng = np.random.default_rng(DRAW_SEED)
    noise_free = dynamics.mean()
    start_times = np.full(len(first), times[0])
    start = noise_free.push(series.points[first], timing.sampled_times[first], start_times, rng)
    positions = np.concatenate(noise_free.paths(start, times, rng))

    observed = series.points[rows]
    far = np.quantile(nearest(observed, None, 2)[0][:, -1], parameters.far_quantile) + 1e-3
    return float(np.mean(nearest(observed, positions, 1)[0] > far))
