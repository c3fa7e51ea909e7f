"""Score forecasts of a held-out last snapshot, following the protocol of snapMMD."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ctotflow.baselines.plain import straight_lines
from ctotflow.clouds.energy import energy_distance
from ctotflow.datasets.benchmark import Benchmark, Future
from ctotflow.errors import NotApplicableError, ReliabilityWarning
from ctotflow.evaluation import Metrics
from ctotflow.evaluation.metrics import custom_scores
from ctotflow.evaluation.placement import to_flow_times
from ctotflow.flow import Flow
from ctotflow.transport.distances import transport_cost, wasserstein
from ctotflow.utils.arrays import Floats
from ctotflow.utils.machine import one_torch_thread

# The largest number of points in each sample when the last snapshot is forecast and scored.
MAX_POINTS = 1_500

# Pushes a sample, shape (n, d), forward from a start time to an end time.
PushForward = Callable[[Floats, float, float], Floats]


def forecast(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Score a flow's forecast. ``warned`` is 1 if the flow warns that it is unreliable."""

    def push_forward(x: Floats, start: float, end: float) -> Floats:
        times = to_flow_times(flow, benchmark.snapshots, np.array([start, end]))
        return flow.simulate(x, times, seed=seed)[:, -1]

    with warnings.catch_warnings(record=True) as caught, one_torch_thread():
        warnings.simplefilter("always")
        scores = _forecast_scores(push_forward, benchmark)
    messages = [str(each.message) for each in caught if each.category is ReliabilityWarning]
    return scores | {"warned": float(flow.diagnostics.get("forecast_warning") in messages)}


def standing_still(benchmark: Benchmark) -> Metrics:
    """Score the persistence baseline, which predicts that no point moves."""
    return _forecast_scores(lambda x, start, end: x, benchmark)


def lines_onward(benchmark: Benchmark) -> Metrics:
    """Score a naive baseline of linear interpolation and extrapolation.

    Between snapshots, points follow straight lines under optimal transport. The forecast translates
    the last training sample by the most recent shift of the mean.
    """
    future = _require_future(benchmark)
    *training, _ = future.clouds

    def push_forward(x: Floats, start: float, end: float) -> Floats:
        if end > future.times[-2]:
            previous, last = training[-2], training[-1]
            return last[:MAX_POINTS] + last.mean(axis=0) - previous.mean(axis=0)
        return straight_lines(x, training[future.times.searchsorted(end)], 0.5)

    scores = _forecast_scores(push_forward, benchmark)
    del scores["from_first"]
    return scores


def _require_future(benchmark: Benchmark) -> Future:
    """Return the series to forecast, or raise `NotApplicableError` if there is none."""
    if benchmark.truth.future is None:
        raise NotApplicableError(
            "This needs a last snapshot that was left out, as dataset=repressilator has."
        )
    return benchmark.truth.future


def _forecast_scores(push_forward: PushForward, benchmark: Benchmark) -> Metrics:
    """Score the predictions of ``push_forward``.

    Returns:
        ``wasserstein`` and ``forecast``, the W1 and W2 errors of the forecast from the last
        training sample; ``from_first``, the W2 error of the forecast from the first sample;
        ``energy_share``, the forecast's energy distance divided by that of the persistence
        baseline; ``between``, the mean W2 error halfway between training times, if there are test
        samples there; and any user-defined metrics.
    """
    times, samples, between = _require_future(benchmark)
    first, before, last = (samples[j][:MAX_POINTS] for j in (0, -2, -1))
    predicted = push_forward(before, *times[-2:])
    scores = {
        "wasserstein": wasserstein(predicted, last),
        "forecast": _w2(predicted, last),
        "from_first": _w2(push_forward(first, *times[[0, -1]]), last),
        "energy_share": energy_distance(predicted, last) / energy_distance(before, last),
    }
    if between:
        halfway_times = (times[:-1] + times[1:]) / 2
        half_steps = zip(samples, times, halfway_times, between, strict=False)
        errors = [_w2(push_forward(x, start, end), target) for x, start, end, target in half_steps]
        scores["between"] = float(np.mean(errors))
    return scores | custom_scores(benchmark.truth, [predicted], [last])


def _w2(x: Floats, y: Floats) -> float:
    """Return the exact 2-Wasserstein distance between two samples."""
    return float(np.sqrt(transport_cost(cdist(x, y, "sqeuclidean"))))
