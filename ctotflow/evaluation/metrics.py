"""Measures of error."""

from collections.abc import Iterable
from itertools import repeat

import numpy as np
from dtaidistance import dtw_ndim
from scipy import stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ctotflow.clouds.energy import energy_distance
from ctotflow.clouds.sampling import in_proportion
from ctotflow.datasets import Benchmark, GroundTruth
from ctotflow.errors import OwnCodeError, blaming
from ctotflow.snapshots import Snapshots
from ctotflow.transport.distances import wasserstein
from ctotflow.utils.arrays import Floats, Ints

MISSED = 0.1


def dtw(paths: Floats, true_paths: Floats) -> float:
    """L_DTW: the mean over paths of the warping distance to the nearest true path.

    A distance is the plain sum of Euclidean distances along the best alignment.
    """
    series = [np.ascontiguousarray(path, dtype=np.float64) for path in (*paths, *true_paths)]
    n = len(paths)
    distances = dtw_ndim.distance_matrix_fast(
        series,
        block=((0, n), (n, len(series))),
        compact=True,
        parallel=False,
        inner_dist="euclidean",
    )
    return float(np.reshape(distances, (n, -1)).min(axis=1).mean())


def correlations(times: Floats, true_times: Floats) -> dict[str, float]:
    """Spearman's and Pearson's correlation, or neither if one side is constant."""
    if not (np.ptp(times) and np.ptp(true_times)):
        return {}
    return {
        "spearman": float(stats.spearmanr(times, true_times).statistic),
        "pearson": float(stats.pearsonr(times, true_times).statistic),
    }


def label_scores(times: Floats, true_times: Floats, membership: Ints) -> dict[str, float]:
    """`correlations`, and ``within``: the mean of Spearman's over the snapshots that define it.

    The snapshot alone gives a high overall correlation. ``within`` shows what is known beyond it.
    """
    parts = [
        correlations(times[membership == j], true_times[membership == j])
        for j in np.unique(membership)
    ]
    within = [part["spearman"] for part in parts if part]
    return correlations(times, true_times) | ({"within": float(np.mean(within))} if within else {})


def time_scores(times: Floats, benchmark: Benchmark) -> dict[str, float]:
    """`label_scores`, and the mean absolute error as a share of the midpoints' own."""
    benchmark.truth.check_times()
    data, rows = benchmark.snapshots, _hidden(benchmark)
    times, truth, membership = times[rows], benchmark.truth.times[rows], data.membership[rows]
    scores = label_scores(times, truth, membership)
    if plain_error := np.abs(data.intervals.mean(axis=1)[membership] - truth).mean():
        scores["error_share"] = float(np.abs(times - truth).mean() / plain_error)
    return scores


def interval_scores(lower: Floats, upper: Floats, benchmark: Benchmark) -> dict[str, float]:
    """The coverage of 90% intervals, and their interval score (Gneiting and Raftery 2007).

    That is over the score of the central 90% of each snapshot, so above 1 is worse than no model.
    """
    truth, rows = benchmark.truth.times, _hidden(benchmark)

    def score(low: Floats, high: Floats) -> float:
        misses = np.abs(truth - truth.clip(low, high))
        return float(np.mean((high - low + 2 / MISSED * misses)[rows]))

    return {
        "coverage": float(np.mean(((lower <= truth) & (truth <= upper))[rows])),
        "interval_score": score(lower, upper) / score(*central_parts(benchmark.snapshots)),
    }


def _hidden(benchmark: Benchmark) -> np.ndarray | slice:
    """Points whose times were revealed are not scored."""
    known = benchmark.snapshots.known_times
    return slice(None) if known is None else np.isnan(known)


def central_parts(data: Snapshots) -> tuple[Floats, Floats]:
    """For each point, the ends of the central 90% of its snapshot's interval."""
    starts, ends = data.intervals[data.membership].T
    return starts + MISSED / 2 * (ends - starts), ends - MISSED / 2 * (ends - starts)


def cloud_scores(
    predicted: Floats, observed: Floats, weights: Floats | None = None
) -> dict[str, float]:
    return {
        "wasserstein": wasserstein(predicted, observed, weights),
        "energy": energy_distance(predicted, observed, weights),
    }


def own_scores(
    truth: GroundTruth,
    clouds: Iterable[Floats],
    tests: Iterable[Floats],
    weights: Iterable[Floats | None] | None = None,
) -> dict[str, float]:
    """The mean of each of a user's metrics. A weighted cloud is resampled for them."""
    pairs = [
        (x if masses is None else x[in_proportion(masses, len(x))], y)
        for x, y, masses in zip(clouds, tests, repeat(None) if weights is None else weights)  # noqa: B905
    ]
    scores = {}
    for name, metric in truth.metrics.items():
        with blaming(f"The metric {name}"):
            values = [metric(x.copy(), y.copy()) for x, y in pairs]
            if wrong := [v for v in values if np.shape(v) or not np.isfinite(float(v))]:
                found = f"the shape {np.shape(wrong[0])}" if np.shape(wrong[0]) else wrong[0]
                raise OwnCodeError(f"The metric {name} returned {found}, and not a finite number.")
            scores[name] = float(np.mean(list(map(float, values))))
    return scores


def times_from_paths(points: Floats, paths: Floats, times: Floats) -> Floats:
    """The paper's labels for a method that infers none: each point's posterior mean time.

    The likelihood of a time is a Gaussian kernel density of the paths' positions then. Its
    bandwidth is the median distance from a point to the nearest simulated position.
    """
    nearest, _ = KDTree(paths.reshape(-1, paths.shape[-1])).query(points)
    variance = max(np.median(nearest) ** 2, 1e-100)
    log_density = [_log_kernel_sum(points, then, variance) for then in paths.swapaxes(0, 1)]
    return times @ softmax(log_density, axis=0)


def _log_kernel_sum(points: Floats, centres: Floats, variance: float) -> Floats:
    """In place, and without underflow, this is several times faster than SciPy's logsumexp."""
    terms = cdist(points, centres, "sqeuclidean")
    terms /= -2 * variance
    largest = terms.max(axis=1)
    terms -= largest[:, None]
    np.exp(terms.clip(min=-50, out=terms), out=terms)
    return largest + np.log(terms.sum(axis=1))
