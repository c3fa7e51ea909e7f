"""Error metrics for simulated paths, predicted marginals and inferred times."""

from collections.abc import Iterable
from itertools import repeat

import numpy as np
from dtaidistance import dtw_ndim
from scipy import stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ctotflow.clouds.energy import energy_distance
from ctotflow.clouds.sampling import systematic_resample
from ctotflow.datasets import Benchmark, GroundTruth
from ctotflow.errors import OwnCodeError, blaming
from ctotflow.evaluation.distances import needs_paper_steps
from ctotflow.snapshots import Snapshots
from ctotflow.transport.distances import wasserstein
from ctotflow.utils.arrays import Floats, Ints

# The nominal probability that a time interval misses the true time, so intervals are 90%.
MISCOVERAGE = 0.1


def dtw(paths: Floats, true_paths: Floats) -> float:
    """Compute L_DTW, the mean dynamic time warping distance to the nearest true path.

    Each distance is the unnormalised sum of Euclidean distances along the best alignment.

    Args:
        paths: Simulated paths, shape (n_paths, n_times, d).
        true_paths: True paths, shape (n_true_paths, n_true_times, d).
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
    """Return Spearman's and Pearson's correlations, or neither if either input is constant."""
    if not (np.ptp(times) and np.ptp(true_times)):
        return {}
    return {
        "spearman": float(stats.spearmanr(times, true_times).statistic),
        "pearson": float(stats.pearsonr(times, true_times).statistic),
    }


def label_scores(times: Floats, true_times: Floats, membership: Ints) -> dict[str, float]:
    """Correlate inferred times with true times, both overall and within snapshots.

    Knowing a point's snapshot already gives a high overall correlation. The correlation within
    snapshots shows what a method adds to that.

    Args:
        times: Inferred times, shape (n,).
        true_times: True times, shape (n,).
        membership: Snapshot index of each point, shape (n,).

    Returns:
        The `correlations`, and ``within``, the mean Spearman correlation over the snapshots in
        which it is defined.
    """
    per_snapshot = [
        correlations(times[membership == j], true_times[membership == j])
        for j in np.unique(membership)
    ]
    within = [each["spearman"] for each in per_snapshot if each]

    scores = correlations(times, true_times)
    if within:
        scores["within"] = float(np.mean(within))
    return scores


def time_scores(times: Floats, benchmark: Benchmark) -> dict[str, float]:
    """Score the inferred times, shape (n,), of the points whose true times were not revealed.

    Returns:
        The `label_scores`, and ``error_share``, the mean absolute error divided by that of the
        interval midpoints. ``error_share`` is omitted if the midpoints are exact.
    """
    benchmark.truth.check_times()
    data = benchmark.snapshots
    rows = _scored_rows(benchmark)
    times = times[rows]
    true_times = benchmark.truth.times[rows]
    membership = data.membership[rows]

    scores = label_scores(times, true_times, membership)
    midpoints = data.intervals.mean(axis=1)[membership]
    midpoint_error = np.abs(midpoints - true_times).mean()
    if midpoint_error:
        scores["error_share"] = float(np.abs(times - true_times).mean() / midpoint_error)
    return scores


def interval_scores(lower: Floats, upper: Floats, benchmark: Benchmark) -> dict[str, float]:
    """Score 90% intervals for the times of the training points.

    Args:
        lower: Lower end of each point's interval, shape (n,).
        upper: Upper end of each point's interval, shape (n,).
        benchmark: The benchmark that holds the true times.

    Returns:
        ``coverage``, and ``interval_score`` (Gneiting and Raftery 2007). The score is divided by
        that of the central 90% of each snapshot's interval, so a value above 1 is worse than using
        no model.
    """
    true_times = benchmark.truth.times
    rows = _scored_rows(benchmark)

    def score(low: Floats, high: Floats) -> float:
        distances_outside = np.abs(true_times - true_times.clip(low, high))
        point_scores = high - low + 2 / MISCOVERAGE * distances_outside
        return float(np.mean(point_scores[rows]))

    is_covered = (lower <= true_times) & (true_times <= upper)
    return {
        "coverage": float(np.mean(is_covered[rows])),
        "interval_score": score(lower, upper) / score(*central_intervals(benchmark.snapshots)),
    }


def _scored_rows(benchmark: Benchmark) -> np.ndarray | slice:
    """Select the points to score, which are those whose true times the model was not given."""
    known = benchmark.snapshots.known_times
    return slice(None) if known is None else np.isnan(known)


def central_intervals(data: Snapshots) -> tuple[Floats, Floats]:
    """Return the ends of the central 90% of each point's snapshot interval, each of shape (n,)."""
    starts, ends = data.intervals[data.membership].T
    margins = MISCOVERAGE / 2 * (ends - starts)
    return starts + margins, ends - margins


def sample_distances(
    predicted: Floats, observed: Floats, weights: Floats | None = None
) -> dict[str, float]:
    """Return the W1 and energy distances between two samples. ``weights`` apply to the first."""
    return {
        "wasserstein": wasserstein(predicted, observed, weights),
        "energy": energy_distance(predicted, observed, weights),
    }


def custom_scores(
    truth: GroundTruth,
    samples: Iterable[Floats],
    tests: Iterable[Floats],
    weights: Iterable[Floats | None] | None = None,
) -> dict[str, float]:
    """Evaluate each of the ground truth's own metrics, and average it over pairs of samples.

    ``wasserstein_paper`` is skipped, because it needs whole paths.

    Args:
        truth: The ground truth, which holds the metrics.
        samples: Simulated samples, each of shape (n_j, d).
        tests: The matching test samples.
        weights: Masses of the points in each simulated sample, or None if they are equal. A
            weighted sample is resampled, because these metrics take no weights.

    Raises:
        OwnCodeError: If a metric fails, or does not return a finite number.
    """
    all_masses = repeat(None) if weights is None else weights
    pairs = [
        (x if masses is None else x[systematic_resample(masses, len(x))], y)
        for x, y, masses in zip(samples, tests, all_masses, strict=False)
    ]

    scores = {}
    for name, metric in truth.metrics.items():
        if needs_paper_steps(metric):
            continue
        with blaming(f"The metric {name}"):
            values = [metric(x.copy(), y.copy()) for x, y in pairs]
            invalid = [v for v in values if np.shape(v) or not np.isfinite(float(v))]
            if invalid:
                shape = np.shape(invalid[0])
                result = f"the shape {shape}" if shape else invalid[0]
                raise OwnCodeError(f"The metric {name} returned {result}, and not a finite number.")
            scores[name] = float(np.mean(list(map(float, values))))
    return scores


def times_from_paths(points: Floats, paths: Floats, times: Floats) -> Floats:
    """Estimate each point's posterior mean time from simulated paths.

    The paper uses these estimates for methods that infer no times. The likelihood at a time is a
    Gaussian kernel density of the simulated positions at that time. The bandwidth is the median
    distance from a point to its nearest simulated position.

    Args:
        points: Observed points, shape (n, d).
        paths: Simulated paths, shape (n_paths, n_times, d).
        times: Times along the paths, shape (n_times,).

    Returns:
        Estimated times, shape (n,).
    """
    nearest, _ = KDTree(paths.reshape(-1, paths.shape[-1])).query(points)
    variance = max(np.median(nearest) ** 2, 1e-100)
    log_density = [
        _log_kernel_sum(points, positions, variance) for positions in paths.swapaxes(0, 1)
    ]
    return times @ softmax(log_density, axis=0)


def _log_kernel_sum(points: Floats, centres: Floats, variance: float) -> Floats:
    """Return log Σ_k exp(−‖x − c_k‖²/(2·variance)) for each point x, shape (n,).

    Working in place and avoiding underflow makes this several times faster than SciPy's logsumexp.
    """
    terms = cdist(points, centres, "sqeuclidean")
    terms /= -2 * variance
    largest = terms.max(axis=1)
    terms -= largest[:, None]
    np.exp(terms.clip(min=-50, out=terms), out=terms)
    return largest + np.log(terms.sum(axis=1))
