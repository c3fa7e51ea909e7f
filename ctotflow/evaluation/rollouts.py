"""Score whole rollouts: paths from the first snapshot, at true times, against every later one."""

from collections.abc import Sequence

import numpy as np

from ctotflow.clouds.neighbours import nearest
from ctotflow.datasets import Benchmark
from ctotflow.errors import NotApplicableError
from ctotflow.evaluation import Metrics
from ctotflow.evaluation.placement import to_flow_times
from ctotflow.flow import Flow
from ctotflow.snapshots import by_snapshot
from ctotflow.transport.distances import wasserstein
from ctotflow.utils.arrays import Floats
from ctotflow.utils.machine import one_torch_thread

# The largest number of paths.
PATHS = 300
# An end is in the data if it is as near to the last snapshot as this fraction of its points are.
NEAR_QUANTILE = 0.95
# The number of random splits of a snapshot over which its distances are averaged.
SPLITS = 4


def rollouts(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Push training points of the first snapshot from their true times through the later snapshots.

    Returns:
        ``rollout``, the mean W1 as a multiple of the sampling floor, and ``ends_in_data``, the
        fraction of the paths that end among the last snapshot's points. If the dataset has cell
        types, ``share_error`` is the largest error in a type's share of the ends.
    """
    data = benchmark.snapshots
    benchmark.truth.check_times()
    if min(data.sizes) < 2:
        raise NotApplicableError("This needs at least two points in each snapshot.")
    rng = np.random.default_rng(seed)
    true_times = to_flow_times(flow, data, benchmark.truth.times).clip(*flow.span)
    first_times, *later_times = by_snapshot(data, true_times)
    frame = flow.coordinates.frame

    # The rows of a snapshot are in random order, so the leading ones are a random sample.
    x = frame.to_model(data.points[0][:PATHS])
    times = first_times[:PATHS]
    errors = []
    with one_torch_thread():
        for observed, observed_times in zip(data.points[1:], later_times, strict=True):
            next_times = rng.choice(observed_times, len(x))
            x = flow.dynamics.push(x, times, next_times, rng)
            times = next_times
            errors.append(_error_over_floor(frame.to_user(x), observed, rng))

    ends, last = frame.to_user(x), data.points[-1]
    near = np.quantile(nearest(last, None, 1)[0], NEAR_QUANTILE)
    metrics = {
        "rollout": float(np.mean(errors)),
        "ends_in_data": float(np.mean(nearest(last, ends, 1)[0] <= near)),
    }
    if markers := benchmark.truth.markers:
        errors_by_type = _type_shares(ends, markers) - _type_shares(last, markers)
        metrics["share_error"] = float(np.abs(errors_by_type).max())
    return metrics


def _error_over_floor(predicted: Floats, observed: Floats, rng: np.random.Generator) -> float:
    """Divide the W1 from a prediction to half of a sample by the W1 between the sample's halves.

    All three parts have the same size, so the result is about 1 for a perfect prediction.
    """
    size = min(len(predicted), len(observed) // 2)
    error = floor = 0.0
    for _ in range(SPLITS):
        half, other_half = np.split(rng.permutation(observed)[: 2 * size], 2)
        error += wasserstein(rng.permutation(predicted)[:size], half)
        floor += wasserstein(other_half, half)
    return error / max(floor, 1e-9)


def _type_shares(points: Floats, markers: Sequence[int]) -> Floats:
    """Return each type's share of the points. A point has the type of its highest marker over 1."""
    values = points[:, markers]
    return np.mean((values == values.max(axis=1, keepdims=True)) & (values > 1), axis=0)
