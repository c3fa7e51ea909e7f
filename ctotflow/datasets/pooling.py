"""Benchmarks from real harvests, which are pooled or have one left out."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from ctotflow.datasets.benchmark import Benchmark, Future, GroundTruth
from ctotflow.datasets.harvests import SERIES
from ctotflow.datasets.real import MOST_TEST_POINTS
from ctotflow.errors import InputError
from ctotflow.snapshots import Snapshots
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.checks import check_choice, check_whole


def series(
    name: str,
    *,
    edges: Sequence[float],
    test_share: float,
    leave_out: int | None,
    size: int | None,
    seed: int,
    known_share: float | None = None,
) -> Benchmark:
    """The settings are described in ``configs/dataset/base/series.yaml``."""
    check_choice("series", name, SERIES)
    check_draw(size, seed)
    points, times, checksum = read_series(name)
    # Solvers break ties by index, which must not tell the true time.
    shuffled = np.random.default_rng(seed).permutation(len(times))
    points, times = points[shuffled], times[shuffled]
    if leave_out is None:
        data, truth = _pooled(points, times, edges, test_share, size)
    else:
        data, truth = _without(points, times, leave_out, size)
    known = revealed_times(truth.times, known_share, seed)
    data = Snapshots(data.points, data.intervals, known_times=known)
    return Benchmark(data, truth, {"sha256": checksum})


def revealed_times(times: Floats, share: float | None, seed: int) -> Floats | None:
    """The true times of a random share of the points, and NaN for the rest."""
    if not share:
        return None
    check_share("known_share", share)
    turns = np.random.default_rng([seed, 2]).permutation(len(times))
    return np.where(turns < round(share * len(times)), times, np.nan)


def check_draw(size: int | None, seed: int) -> None:
    check_whole("dataset.seed", seed, minimum=0)
    if size is not None:
        check_whole("dataset.size", size, minimum=2)


def check_share(name: str, share: float) -> None:
    if not (isinstance(share, int | float) and 0 <= share < 1):
        raise InputError(f"dataset.{name} must be from 0 to below 1, not {share!r}.")


def rows_between(times: Floats, edges: Sequence[float]) -> list[Ints]:
    return [np.flatnonzero((start <= times) & (times < end)) for start, end in pairwise(edges)]


@cache
def read_series(name: str) -> tuple[Floats, Floats, str]:
    contents, checksums = zip(*(file.read() for file in SERIES[name].files), strict=True)
    points, times = (np.asarray(part, np.float64) for part in SERIES[name].arrange(*contents))
    return points, times, " ".join(checksums)


def _pooled(
    points: Floats, times: Floats, edges: Sequence[float], test_share: float, size: int | None
) -> tuple[Snapshots, GroundTruth]:
    check_share("test_share", test_share)
    intervals, members = list(pairwise(edges)), rows_between(times, edges)
    cuts = [min(round(test_share * len(rows)), MOST_TEST_POINTS) for rows in members]
    train = [rows[cut:][:size] for rows, cut in zip(members, cuts, strict=True)]
    tests = [points[rows[:cut]] for rows, cut in zip(members, cuts, strict=True)]
    snapshots = Snapshots([points[rows] for rows in train], intervals)
    return snapshots, GroundTruth(tests, times[np.concatenate(train)], by_snapshot=True)


def _without(
    points: Floats, times: Floats, left_out: int, size: int | None
) -> tuple[Snapshots, GroundTruth]:
    harvests = np.unique(times)
    if (harvests != np.arange(len(harvests))).any():
        raise InputError("This series has no separate harvests. Leave out dataset.leave_out.")
    check_whole("dataset.leave_out", left_out, maximum=len(harvests) - 1)
    kept = np.delete(harvests, left_out)
    clouds = [points[times == harvest][:size] for harvest in kept]
    snapshots = Snapshots(clouds, np.c_[kept - 0.5, kept + 0.5])
    marginals = [clouds[left_out - 1], points[times == left_out]]
    if left_out == harvests[-1]:
        future = Future(harvests, [*clouds, marginals[1]])
        return snapshots, GroundTruth(marginals, kept[snapshots.membership], future=future)
    return snapshots, GroundTruth(marginals, kept[snapshots.membership], left_out=float(left_out))
