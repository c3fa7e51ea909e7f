"""Generate benchmarks from populations that follow a known curve and have noisy timestamps."""

from collections.abc import Sequence

import numpy as np

from ctotflow.datasets.benchmark import Benchmark, GroundTruth
from ctotflow.datasets.curves import Curve
from ctotflow.datasets.time_laws import TimeDistribution
from ctotflow.errors import InputError
from ctotflow.snapshots import InverseCdf, Snapshots, check_intervals
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import MAX_SAMPLED_POINTS, check_positive, check_whole

# The number of equal time steps between the first test marginal and the last.
SCORING_STEPS = 50
# The number of points in each test marginal.
TEST_POINTS = 500
# The limit on rounds of rejection sampling when the snapshots are filled.
MAX_ROUNDS = 1_000


def synthetic(
    curve: Curve,
    intervals: Sequence[Sequence[float]],
    *,
    size: int | Sequence[int],
    spread: float,
    time_noise: float,
    noise_dimensions: int,
    seed: int,
    time_law: TimeDistribution | None = None,
    known_law: bool = False,
    keep_gaps: bool = False,
) -> Benchmark:
    """Sample snapshots around ``curve``, and independent test points to score against.

    A point's recorded time is its true time plus noise, and decides its snapshot. A point that is
    recorded before the first interval or after the last joins the nearest snapshot. A point that is
    recorded in a gap between intervals is dropped, unless ``keep_gaps`` is set.

    Args:
        curve: The mean trajectory.
        intervals: One (start, end) per snapshot.
        size: Number of points in every snapshot, or one number for each snapshot.
        spread: Standard deviation of the points around the curve.
        time_noise: Standard deviation of the error in the recorded times.
        noise_dimensions: Number of extra coordinates that hold only noise, of the same spread.
        seed: The data seed. The snapshots and the test points use independent streams.
        time_law: Distribution of the true times over the time span. The default is uniform.
        known_law: Whether models are given that distribution.
        keep_gaps: Whether a point that is recorded in a gap joins the nearest snapshot.
    """
    bounds = check_intervals(intervals)
    sizes = list(size) if isinstance(size, Sequence) else [size] * len(bounds)
    if len(sizes) != len(bounds):
        raise InputError(
            f"dataset.size must be one number, or one for each interval, not {size!r}."
        )
    for count in sizes:
        check_whole("dataset.size", count, maximum=MAX_SAMPLED_POINTS)
    check_positive("dataset.spread", spread, or_zero=True)
    check_positive("dataset.time_noise", time_noise, or_zero=True)
    check_whole("dataset.noise_dimensions", noise_dimensions, 0, MAX_SAMPLED_POINTS)
    check_whole("dataset.seed", seed, minimum=0)

    train_rng, test_rng = np.random.default_rng(seed).spawn(2)

    def sample(t: Floats, rng: np.random.Generator) -> Floats:
        signal = curve.sample(t, spread, rng)
        noise = rng.normal(0, spread, (len(t), noise_dimensions))
        return np.c_[signal, noise]

    distribution = time_law or TimeDistribution()
    inverse_cdf = distribution.inverse_cdf(bounds[0, 0], bounds[-1, 1])
    windows = _recording_windows(bounds, keep_gaps)
    times = _sample_true_times(windows, sizes, inverse_cdf, time_noise, train_rng)
    samples = [sample(t, train_rng) for t in times]
    snapshots = Snapshots(samples, bounds, inverse_cdf=inverse_cdf if known_law else None)

    grid = np.linspace(*snapshots.span, SCORING_STEPS + 1)
    truth = GroundTruth(
        marginals=[sample(np.full(TEST_POINTS, t), test_rng) for t in grid],
        times=np.concatenate(times),
        paths=np.pad(curve.means(grid), [(0, 0), (0, 0), (0, noise_dimensions)]),
        second_samples=[sample(np.full(TEST_POINTS, t), test_rng) for t in grid],
    )
    return Benchmark(snapshots, truth)


def _recording_windows(intervals: Floats, keep_gaps: bool) -> Floats:
    """Return the range of recorded times that each snapshot accepts, shape (n_snapshots, 2)."""
    windows = intervals.copy()
    if keep_gaps:
        windows[:-1, 1] = windows[1:, 0] = (intervals[:-1, 1] + intervals[1:, 0]) / 2
    windows[0, 0] = -np.inf
    windows[-1, 1] = np.inf
    return windows


def _sample_true_times(
    windows: Floats,
    sizes: Sequence[int],
    inverse_cdf: InverseCdf,
    noise: float,
    rng: np.random.Generator,
) -> list[Floats]:
    """Return the true times of each snapshot's points, by rejection sampling on recorded time."""
    accepted = [np.empty(0) for _ in sizes]
    for _ in range(MAX_ROUNDS):
        true_times = np.asarray(inverse_cdf(rng.random(sum(sizes))))
        recorded = true_times + rng.normal(0, noise, len(true_times))
        for j, (start, end) in enumerate(windows):
            in_window = (start <= recorded) & (recorded < end)
            accepted[j] = np.append(accepted[j], true_times[in_window])[: sizes[j]]
        if list(map(len, accepted)) == list(sizes):
            return accepted
    raise InputError("Some of dataset.intervals are too short ever to be filled. Widen them.")
