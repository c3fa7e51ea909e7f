"""Populations that follow a known curve, observed with noisy timestamps."""

from collections.abc import Sequence

import numpy as np

from ctotflow.datasets.benchmark import Benchmark, GroundTruth
from ctotflow.datasets.curves import Curve
from ctotflow.datasets.time_laws import TimeLaw
from ctotflow.errors import InputError
from ctotflow.snapshots import InverseCdf, Snapshots, check_intervals
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import MOST_DRAWN, check_positive, check_whole

SCORING_STEPS = 50
TEST_POINTS = 500
MOST_ROUNDS = 1_000


def synthetic(
    curve: Curve,
    intervals: Sequence[Sequence[float]],
    *,
    size: int | Sequence[int],
    spread: float,
    time_noise: float,
    noise_dimensions: int,
    seed: int,
    time_law: TimeLaw | None = None,
    known_law: bool = False,
) -> Benchmark:
    """Draw snapshots of ``curve``, and fresh test points to score against.

    The recorded time, which is the true one plus noise, picks the snapshot. The outer snapshots
    take any overshoot, and a gap drops the point.

    Args:
        curve: The mean path.
        intervals: One (start, end) per snapshot.
        size: The points in every snapshot, or in each.
        spread: The standard deviation of points around the curve.
        time_noise: The standard deviation of the error in recorded times.
        noise_dimensions: Further coordinates that hold only noise, of the same spread.
        seed: Draws the snapshots and, independently, the test points.
        time_law: The law of the true times over the span. By default it is uniform.
        known_law: Whether models are told that law.
    """
    bounds = check_intervals(intervals)
    sizes = list(size) if isinstance(size, Sequence) else [size] * len(bounds)
    if len(sizes) != len(bounds):
        raise InputError(
            f"dataset.size must be one number, or one for each interval, not {size!r}."
        )
    for count in sizes:
        check_whole("dataset.size", count, maximum=MOST_DRAWN)
    check_positive("dataset.spread", spread, or_zero=True)
    check_positive("dataset.time_noise", time_noise, or_zero=True)
    check_whole("dataset.noise_dimensions", noise_dimensions, 0, MOST_DRAWN)
    check_whole("dataset.seed", seed, minimum=0)
    train_rng, test_rng = np.random.default_rng(seed).spawn(2)

    def sample(t: Floats, rng: np.random.Generator) -> Floats:
        return np.c_[
            curve.sample(t, spread, rng), rng.normal(0, spread, (len(t), noise_dimensions))
        ]

    law = (time_law or TimeLaw()).inverse_cdf(bounds[0, 0], bounds[-1, 1])
    times = _true_times(bounds, sizes, law, time_noise, train_rng)
    clouds = [sample(t, train_rng) for t in times]
    snapshots = Snapshots(clouds, bounds, inverse_cdf=law if known_law else None)
    grid = np.linspace(*snapshots.span, SCORING_STEPS + 1)
    truth = GroundTruth(
        marginals=[sample(np.full(TEST_POINTS, t), test_rng) for t in grid],
        times=np.concatenate(times),
        paths=np.pad(curve.means(grid), [(0, 0), (0, 0), (0, noise_dimensions)]),
    )
    return Benchmark(snapshots, truth)


def _true_times(
    intervals: Floats, sizes: Sequence[int], law: InverseCdf, noise: float, rng: np.random.Generator
) -> list[Floats]:
    windows = intervals.copy()
    windows[0, 0], windows[-1, 1] = -np.inf, np.inf
    kept = [np.empty(0) for _ in sizes]
    for _ in range(MOST_ROUNDS):
        true = np.asarray(law(rng.random(sum(sizes))))
        recorded = true + rng.normal(0, noise, len(true))
        for j, (start, end) in enumerate(windows):
            kept[j] = np.append(kept[j], true[(start <= recorded) & (recorded < end)])[: sizes[j]]
        if list(map(len, kept)) == list(sizes):
            return kept
    raise InputError("Some of dataset.intervals are too short ever to be filled. Widen them.")
