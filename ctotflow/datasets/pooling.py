"""Build benchmarks from real time courses, by pooling time points or by leaving one out."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ctotflow.datasets.benchmark import Benchmark, Future, GroundTruth
from ctotflow.datasets.harvests import SERIES
from ctotflow.datasets.real import MAX_TEST_POINTS
from ctotflow.errors import InputError
from ctotflow.snapshots import Snapshots
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.checks import as_numbers, as_points, check_choice, check_whole


def series(
    name: str,
    *,
    edges: Sequence[float],
    test_share: float,
    leave_out: int | None,
    size: int | None,
    seed: int,
    known_share: float | None = None,
    dose: float | None = None,
    test_size: int | None = None,
    only_neighbours: bool | None = None,
) -> Benchmark:
    """Load a real time course as a benchmark.

    The defaults are in ``configs/dataset/base/series.yaml``.

    Args:
        name: A key of `SERIES`.
        edges: Boundaries of the intervals into which cells are pooled by their true time.
        test_share: Fraction of each pooled snapshot that is held out, up to 1,000 cells.
        leave_out: Index of a time point to leave out and predict, from 1 to the last. Every other
            time point is then a snapshot, and ``edges`` and ``test_share`` are ignored.
        size: Largest number of training cells per snapshot, or None for all.
        seed: The data seed, which shuffles the cells and so decides which are used.
        known_share: Fraction of the training cells whose true times the model is given.
        dose: The dose whose cells are used, if the series has several.
        test_size: Largest number of cells that are pushed forward to a left-out time point, and
            that are compared with them. None uses all.
        only_neighbours: Whether only the two time points beside an interior left-out one are used
            for training.
    """
    check_choice("series", name, SERIES)
    check_size_and_seed(size, seed)
    source = SERIES[name]
    check_dose(name, dose, source.doses)
    points, times, checksum = read_series(name, dose)
    unit = float(points.std(axis=0).mean()) if source.scores_raw else 1.0

    # Solvers break ties by index, so the row order must not reveal the true time.
    shuffled = np.random.default_rng(seed).permutation(len(times))
    points, times = points[shuffled] / unit, times[shuffled]

    if leave_out is None:
        data, truth = _pool_and_split(points, times, edges, test_share, size)
    elif source.has_time_points:
        data, truth = _leave_out_time_point(points, times, leave_out, size, only_neighbours)
        truth = replace(truth.capped(test_size), unit=unit)
    else:
        raise InputError("This series has no separate time points. Leave out dataset.leave_out.")
    known_times = reveal_times(truth.times, known_share, seed)
    data = Snapshots(data.points, data.intervals, known_times=known_times)
    truth = replace(truth, markers=source.markers, is_unbranched=source.is_unbranched)
    return Benchmark(data, truth, {"sha256": checksum})


def from_times(
    points: ArrayLike, times: ArrayLike, edges: ArrayLike, *, test_share: float = 0.3, seed: int = 0
) -> Benchmark:
    """Make a benchmark from points whose true times are known.

    The points are shuffled and pooled into intervals, so a model sees only each point's interval.

    Args:
        points: The observations, shape (n, d).
        times: The true time of each point, shape (n,).
        edges: The boundaries of the intervals, in increasing order. An interval includes its start,
            and the last one includes its end too.
        test_share: The fraction of each snapshot that is held out, up to 1,000 points.
        seed: The seed of the shuffle, which decides the split.

    Returns:
        The benchmark, for `ctotflow.score`.

    Raises:
        InputError: If the shapes do not match, a time lies outside the edges, or an interval has
            no training point.
    """
    values = as_points("points", points)
    true_times = as_numbers("times", times)
    if true_times.shape != (len(values),):
        raise InputError(f"times must have shape ({len(values)},), not {true_times.shape}.")
    boundaries, true_times = check_edges(edges, true_times)
    check_whole("seed", seed, minimum=0)
    order = np.random.default_rng(seed).permutation(len(values))
    return Benchmark(
        *_pool_and_split(values[order], true_times[order], boundaries, test_share, None)
    )


def check_edges(edges: ArrayLike, times: Floats) -> tuple[list[float], Floats]:
    """Check that a user's interval boundaries increase and cover ``times``, and return both.

    A time on the last edge is moved just below it, so that it falls in the last interval.
    """
    values = as_numbers("edges", edges)
    if values.ndim != 1 or len(values) < 3 or (np.diff(values) <= 0).any():
        raise InputError(f"edges must be three or more increasing times, not {edges!r}.")
    if times.min() < values[0] or times.max() > values[-1]:
        raise InputError(
            f"The times run from {times.min():g} to {times.max():g}, beyond the edges. Widen the "
            "edges, or leave those points out."
        )
    return values.tolist(), np.minimum(times, np.nextafter(values[-1], -np.inf))


def check_dose(name: str, dose: float | None, doses: Sequence[float]) -> None:
    """Raise `InputError` unless ``dose`` is one of a dataset's doses, or both are absent."""
    if not doses and dose is not None:
        raise InputError(f"{name} has no doses. Leave out dataset.dose.")
    if doses and dose not in doses:
        choices = ", ".join(f"{each:g}" for each in doses)
        raise InputError(f"dataset.dose must be one of {choices}, not {dose!r}.")


def reveal_times(times: Floats, fraction: float | None, seed: int) -> Floats | None:
    """Return ``times`` with all but a random fraction set to NaN, or None if none is revealed."""
    if not fraction:
        return None
    check_fraction("known_share", fraction)
    ranks = np.random.default_rng([seed, 2]).permutation(len(times))
    return np.where(ranks < round(fraction * len(times)), times, np.nan)


def check_size_and_seed(size: int | None, seed: int) -> None:
    """Validate the ``size`` and ``seed`` settings of a dataset."""
    check_whole("dataset.seed", seed, minimum=0)
    if size is not None:
        check_whole("dataset.size", size, minimum=2)


def check_fraction(name: str, fraction: float) -> None:
    """Raise `InputError` unless the dataset setting ``name`` is a number in [0, 1)."""
    if not (isinstance(fraction, int | float) and 0 <= fraction < 1):
        raise InputError(f"dataset.{name} must be from 0 to below 1, not {fraction!r}.")


def rows_between(times: Floats, edges: Sequence[float]) -> list[Ints]:
    """Return the indices of the ``times`` in each interval [start, end) between ``edges``."""
    return [np.flatnonzero((start <= times) & (times < end)) for start, end in pairwise(edges)]


@cache
def read_series(name: str, dose: float | None = None) -> tuple[Floats, Floats, str]:
    """Return a series' points, shape (n, d), their true times, shape (n,), and its checksums."""
    contents, checksums = zip(*(file.read() for file in SERIES[name].files), strict=True)
    points, times = SERIES[name].arrange(*contents, *([] if dose is None else [dose]))
    return np.asarray(points, np.float64), np.asarray(times, np.float64), " ".join(checksums)


def _pool_and_split(
    points: Floats, times: Floats, edges: Sequence[float], test_share: float, size: int | None
) -> tuple[Snapshots, GroundTruth]:
    """Pool the shuffled points into intervals, and hold out the first few of each for testing."""
    check_fraction("test_share", test_share)
    intervals = list(pairwise(edges))
    members = rows_between(times, edges)
    test_sizes = [min(round(test_share * len(rows)), MAX_TEST_POINTS) for rows in members]
    train_rows = [rows[n:][:size] for rows, n in zip(members, test_sizes, strict=True)]
    tests = [points[rows[:n]] for rows, n in zip(members, test_sizes, strict=True)]

    snapshots = Snapshots([points[rows] for rows in train_rows], intervals)
    return snapshots, GroundTruth(tests, times[np.concatenate(train_rows)], by_snapshot=True)


def _leave_out_time_point(
    points: Floats, times: Floats, left_out: int, size: int | None, only_neighbours: bool | None
) -> tuple[Snapshots, GroundTruth]:
    """Make a snapshot of each time point except ``left_out``, which becomes the test target.

    Leaving out the last time point gives a forecasting benchmark.
    """
    time_points = np.unique(times)
    check_whole("dataset.leave_out", left_out, maximum=len(time_points) - 1)

    is_last = left_out == len(time_points) - 1
    kept = np.delete(time_points, left_out)
    if only_neighbours and not is_last:
        kept = kept[left_out - 1 : left_out + 1]
    samples = [points[times == time][:size] for time in kept]
    snapshots = Snapshots(samples, np.c_[kept - 0.5, kept + 0.5])
    true_times = kept[snapshots.membership]

    target_time = float(time_points[left_out])
    target = points[times == target_time]
    marginals = [samples[kept.searchsorted(target_time) - 1], target]
    if is_last:
        future = Future(time_points, [*samples, target])
        return snapshots, GroundTruth(marginals, true_times, future=future)
    return snapshots, GroundTruth(marginals, true_times, left_out=target_time)
