"""The benchmark protocol: simulate from the first test points, and compare along the way."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ctotflow.arrays import Floats
from ctotflow.datasets import Benchmark
from ctotflow.dynamics.flow import Flow
from ctotflow.dynamics.trainer import one_torch_thread
from ctotflow.errors import NumericalError
from ctotflow.evaluation.metrics import correlations, dtw, times_from_paths, wasserstein
from ctotflow.machine import usable_cores

PATH_STEPS = 50
# Paths that stray this many times the data's own extent have diverged, though they are finite.
DIVERGED_EXTENTS = 1_000


@dataclass(frozen=True, eq=False)
class Score:
    """The result of `score`.

    Attributes:
        metrics: ``wasserstein`` and, where they are defined, ``dtw``, ``spearman``, ``pearson``.
        paths: The simulated paths, at equal steps.
        times: The time label of each training point, which the correlations judge.
    """

    metrics: dict[str, float]
    paths: Floats
    times: Floats


def score(flow: Flow, benchmark: Benchmark, seed: int, test_points: int | None = None) -> Score:
    """Score ``flow``, with its own span stretched over the data's.

    Args:
        seed: Draws the noise of an SDE.
        test_points: Use only this many test points at each time, for a quick and rough score.
    """
    data, truth = benchmark.snapshots, benchmark.truth
    marginals = [points[:test_points] for points in truth.marginals]
    even, scored = (np.arange(n + 1) / n for n in (PATH_STEPS, len(marginals) - 1))
    shares = np.union1d(even, scored)
    with one_torch_thread():
        simulated = flow.simulate(marginals[0], np.interp(shares, [0, 1], flow.span), seed=seed)
    _check_extent(simulated, data.pooled)
    paths = simulated[:, shares.searchsorted(even)]
    populations = simulated[:, shares.searchsorted(scored)].swapaxes(0, 1)

    with ThreadPoolExecutor(usable_cores()) as pool:
        distances = list(pool.map(wasserstein, populations[1:], marginals[1:]))
    metrics = {"wasserstein": float(np.mean(distances))}
    if truth.paths is not None:
        metrics["dtw"] = dtw(paths, truth.paths)
    times = flow.times
    if not flow._infers_times:
        times = times_from_paths(data.pooled, paths, np.interp(even, [0, 1], data.span))
    return Score(metrics | correlations(times, truth.times), paths, times)


def _check_extent(paths: Floats, points: Floats) -> None:
    centre = points.mean(axis=0)
    reach, extent = np.abs(paths - centre).max(), np.abs(points - centre).max()
    if reach > DIVERGED_EXTENTS * extent:
        raise NumericalError(
            f"The simulation diverged: paths reach {reach:.3g} from the centre of data that "
            f"reach {extent:.3g}. Lower learning_rate."
        )
