"""Populations that follow a known curve, observed with noisy timestamps."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ctotflow.arrays import Floats
from ctotflow.checks import check_positive, check_whole
from ctotflow.datasets.benchmark import Benchmark, GroundTruth
from ctotflow.errors import InputError
from ctotflow.snapshots import Snapshots, check_intervals

SCORING_STEPS = 50
TEST_POINTS = 500
MOST_ROUNDS = 1_000


class Curve(ABC):
    """The mean path of a population, with one or more equally likely branches."""

    @abstractmethod
    def means(self, t: Floats) -> Floats:
        """The mean of each branch at each time, with shape (branches, len(t), d)."""

    def scatter(self, means: Floats, spread: float, rng: np.random.Generator) -> Floats:
        return means + rng.normal(0, spread, means.shape)

    def sample(self, t: Floats, spread: float, rng: np.random.Generator) -> Floats:
        """One point at each time."""
        means = self.means(t)
        branches = rng.integers(len(means), size=len(t))
        return self.scatter(means[branches, np.arange(len(t))], spread, rng)


def _polar(radius: Floats | float, angle: Floats) -> Floats:
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=-1)[None]


class Spiral(Curve):
    def means(self, t: Floats) -> Floats:
        return _polar(0.4 + 0.7 * t, 1.25 * np.pi * t)


class YShaped(Curve):
    def means(self, t: Floats) -> Floats:
        along = 1.5 * (t - 1)
        return np.stack([np.c_[along, sign * np.maximum(along, 0)] for sign in (1, -1)])


class Arch(Curve):
    def means(self, t: Floats) -> Floats:
        return _polar(1.0, np.pi * (1 - t / 3))

    def scatter(self, means: Floats, spread: float, rng: np.random.Generator) -> Floats:
        return means * rng.normal(1, spread, (len(means), 1))


def synthetic(
    curve: Curve,
    intervals: Sequence[Sequence[float]],
    *,
    size: int | Sequence[int],
    spread: float,
    time_noise: float,
    noise_dimensions: int,
    seed: int,
) -> Benchmark:
    """Draw snapshots of ``curve``, and fresh test points to score against.

    True times are uniform over the span. The recorded time, which is the true one plus noise,
    picks the snapshot. The outer snapshots take any overshoot, and a gap drops the point.

    Args:
        curve: The mean path.
        intervals: One (start, end) per snapshot.
        size: The points in every snapshot, or in each.
        spread: The standard deviation of points around the curve.
        time_noise: The standard deviation of the error in recorded times.
        noise_dimensions: Further coordinates that hold only noise, of the same spread.
        seed: Draws the snapshots and, independently, the test points.
    """
    bounds = check_intervals(intervals)
    sizes = list(size) if isinstance(size, Sequence) else [size] * len(bounds)
    if len(sizes) != len(bounds):
        raise InputError(
            f"dataset.size must be one number, or one for each interval, not {size!r}."
        )
    for count in sizes:
        check_whole("dataset.size", count)
    check_positive("dataset.spread", spread, or_zero=True)
    check_positive("dataset.time_noise", time_noise, or_zero=True)
    check_whole("dataset.noise_dimensions", noise_dimensions, minimum=0)
    check_whole("dataset.seed", seed, minimum=0)
    train_rng, test_rng = np.random.default_rng(seed).spawn(2)

    def sample(t: Floats, rng: np.random.Generator) -> Floats:
        return np.c_[
            curve.sample(t, spread, rng), rng.normal(0, spread, (len(t), noise_dimensions))
        ]

    times = _true_times(bounds, sizes, time_noise, train_rng)
    snapshots = Snapshots([sample(t, train_rng) for t in times], bounds)
    grid = np.linspace(*snapshots.span, SCORING_STEPS + 1)
    truth = GroundTruth(
        marginals=[sample(np.full(TEST_POINTS, t), test_rng) for t in grid],
        times=np.concatenate(times),
        paths=np.pad(curve.means(grid), [(0, 0), (0, 0), (0, noise_dimensions)]),
    )
    return Benchmark(snapshots, truth)


def _true_times(
    intervals: Floats, sizes: Sequence[int], noise: float, rng: np.random.Generator
) -> list[Floats]:
    windows = intervals.copy()
    windows[0, 0], windows[-1, 1] = -np.inf, np.inf
    kept = [np.empty(0) for _ in sizes]
    for _ in range(MOST_ROUNDS):
        true = rng.uniform(intervals[0, 0], intervals[-1, 1], sum(sizes))
        recorded = true + rng.normal(0, noise, len(true))
        for j, (start, end) in enumerate(windows):
            kept[j] = np.append(kept[j], true[(start <= recorded) & (recorded < end)])[: sizes[j]]
        if list(map(len, kept)) == list(sizes):
            return kept
    raise InputError("Some of dataset.intervals are too short ever to be filled. Widen them.")
