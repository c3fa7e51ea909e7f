"""Score a flow on a benchmark, by simulating from the first test sample and comparing later ones.

`score` selects the procedure that suits the benchmark's ground truth.
"""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

from ctotflow.datasets import Benchmark, GroundTruth
from ctotflow.errors import InputError, NotApplicableError, NumericalError
from ctotflow.evaluation.census import census_scores, rate_scores
from ctotflow.evaluation.distances import needs_paper_steps, paper_steps
from ctotflow.evaluation.doses import ignoring_dose
from ctotflow.evaluation.forecasts import forecast
from ctotflow.evaluation.metrics import (
    correlations,
    custom_scores,
    dtw,
    sample_distances,
    times_from_paths,
)
from ctotflow.evaluation.placement import snapshot_times
from ctotflow.flow import Flow
from ctotflow.snapshots import Snapshots, by_snapshot
from ctotflow.transport.distances import wasserstein
from ctotflow.utils.arrays import Floats
from ctotflow.utils.machine import one_torch_thread, usable_cores

# The number of equal time steps at which simulated paths are recorded.
PATH_STEPS = 50
# Finite paths count as diverged if they stray this many times the extent of the data.
DIVERGED_EXTENTS = 1_000


class Simulation(NamedTuple):
    """Paths simulated over the whole time span.

    Attributes:
        paths: Positions at equal time steps, shape (n_particles, PATH_STEPS + 1, d).
        populations: Positions at the test times, shape (n_test_times, n_particles, d).
        masses: Masses at the test times, shape (n_test_times, n_particles), or None if all
            particles have the same mass.
        path_masses: Masses along ``paths``, shape (n_particles, PATH_STEPS + 1), or None likewise.
    """

    paths: Floats
    populations: Floats
    masses: Floats | None = None
    path_masses: Floats | None = None


@dataclass(frozen=True, eq=False)
class Score:
    """The result of `score`.

    Attributes:
        metrics: ``wasserstein``, and any other metrics that the benchmark defines, such as ``dtw``,
            ``spearman`` and ``pearson``.
        paths: Simulated paths at equal time steps, shape (n_particles, PATH_STEPS + 1, d).
        times: Inferred time of each training point, shape (n,). The correlations use these times.
    """

    metrics: dict[str, float]
    paths: Floats
    times: Floats


def score(flow: Flow, benchmark: Benchmark, seed: int, test_points: int | None = None) -> Score:
    """Score ``flow`` by the procedure that suits the benchmark's ground truth.

    If the test marginals lie at equally spaced times, the flow's own time span is stretched
    linearly over the data's.

    Args:
        flow: The trained model.
        benchmark: The data on which it was trained, with their ground truth.
        seed: The seed for the simulation, including the noise of an SDE.
        test_points: Use at most this many test points at each time, for a quick and rough score.
            Forecasting benchmarks ignore it.
    """
    truth = benchmark.truth.capped(test_points)
    if not all(map(len, truth.marginals)):
        raise InputError("The dataset has no test points to score. Raise dataset.test_share.")
    if truth.doses:
        paths = simulate(
            flow, benchmark, benchmark.snapshots.points[0][: len(truth.marginals[0])], seed
        ).paths
        return Score(ignoring_dose(flow, benchmark, seed), paths, flow.times)
    if truth.census:
        return _score_census(flow, replace(benchmark, truth=truth), seed)
    if truth.future:
        return _score_future(flow, benchmark, seed)
    if truth.left_out is not None:
        return _score_left_out(flow, replace(benchmark, truth=truth), seed)
    if truth.is_pooled:
        return _score_pooled(flow, benchmark.snapshots, truth, seed)

    simulation = simulate(flow, benchmark, truth.marginals[0], seed)
    times = time_labels(flow, benchmark.snapshots, lambda: simulation)
    metrics = simulation_errors(simulation, truth) | correlations(times, truth.times)
    return Score(metrics, simulation.paths, times)


def locate_left_out(benchmark: Benchmark) -> tuple[int, float]:
    """Locate the left-out snapshot between two training snapshots.

    Returns:
        The index of the preceding snapshot, and the fraction of the time from that snapshot to the
        next at which the left-out one lies.
    """
    if benchmark.truth.left_out is None:
        raise NotApplicableError("This needs a snapshot that was left out. Set dataset.leave_out.")
    midpoints = benchmark.snapshots.intervals.mean(axis=1)
    position = np.interp(benchmark.truth.left_out, midpoints, range(len(midpoints)))
    previous, fraction = divmod(position, 1)
    return int(previous), float(fraction)


def _score_left_out(flow: Flow, benchmark: Benchmark, seed: int) -> Score:
    """Push the preceding snapshot forward to the time of the left-out one, and compare the two."""
    previous, fraction = locate_left_out(benchmark)
    start = benchmark.truth.marginals[0]
    first, following = snapshot_times(flow, benchmark.snapshots)[previous : previous + 2]
    times = np.linspace(first, first + fraction * (following - first), PATH_STEPS + 1)

    with one_torch_thread():
        paths = flow.simulate(start, times, seed=seed)
    _check_extent(paths, benchmark.snapshots.pooled)
    masses = uneven_masses(flow, start, times, seed)

    weights = None if masses is None else masses[:, -1]
    return Score(left_out_scores(benchmark.truth, paths[:, -1], weights), paths, flow.times)


def left_out_scores(
    truth: GroundTruth, predicted: Floats, weights: Floats | None = None
) -> dict[str, float]:
    """Score a predicted sample, with any ``weights``, against the left-out snapshot."""
    predicted = truth.unit * predicted
    target = truth.unit * truth.marginals[1]
    custom = custom_scores(truth, [predicted], [target], [weights])
    return sample_distances(predicted, target, weights) | custom


def _score_future(flow: Flow, benchmark: Benchmark, seed: int) -> Score:
    """Score a forecast. The returned paths run from the first snapshot to the forecast time."""
    assert benchmark.truth.future is not None
    times, (first, *_), _ = benchmark.truth.future
    with warnings.catch_warnings(action="ignore"), one_torch_thread():
        paths = flow.simulate(first, np.linspace(times[0], times[-1], PATH_STEPS + 1), seed=seed)
    return Score(forecast(flow, benchmark, seed), paths, flow.times)


def _score_census(flow: Flow, benchmark: Benchmark, seed: int) -> Score:
    """Score growth by pushing the first marginal, equally weighted, forward to the later times."""
    data = benchmark.snapshots
    start, *targets = benchmark.truth.marginals
    census = benchmark.truth.census
    assert census is not None

    test_times = np.interp(census.times, data.intervals.mean(axis=1), snapshot_times(flow, data))
    path_times = np.linspace(test_times[0], test_times[-1], PATH_STEPS + 1)
    times = np.union1d(path_times, test_times)
    with one_torch_thread():
        states = flow.simulate(start, times, seed=seed)
        masses = flow.mass(start, times, seed)
    _check_extent(states, data.pooled)

    test_steps = times.searchsorted(test_times)
    positions = states[:, test_steps]
    masses = masses[:, test_steps]
    metrics = census_scores(positions, masses, targets, census)
    metrics |= rate_scores(flow.growth_rate, census)
    metrics |= custom_scores(benchmark.truth, positions.swapaxes(0, 1)[1:], targets, masses.T[1:])
    return Score(metrics, states[:, times.searchsorted(path_times)], flow.times)


def uneven_masses(flow: Flow, start: Floats, times: Floats, seed: int) -> Floats | None:
    """Return the masses along the paths, shape (n, n_times), or None if they stay equal."""
    if not flow.dynamics.grows_unevenly:
        return None
    with one_torch_thread():
        return flow.mass(start, times, seed)


def validation_scores(flow: Flow, benchmark: Benchmark, seed: int) -> dict[str, float]:
    """Score the flow on the validation points, with ``val_`` before each metric's name.

    These scores need neither test points nor true times. The result is empty if there are no
    validation points.
    """
    truth = benchmark.truth
    scores = _push_forward_scores(flow, benchmark.snapshots, truth.validation, truth, seed)
    return {f"val_{name}": value for name, value in scores.items()}


def _score_pooled(flow: Flow, data: Snapshots, truth: GroundTruth, seed: int) -> Score:
    """Score the flow on held-out points of each snapshot.

    The returned paths start from the earliest fifth of the first snapshot's test points.
    """
    first = truth.marginals[0]
    metrics = _push_forward_scores(flow, data, truth.marginals, truth, seed)

    start_times = _start_times(flow, data, first)
    earliest = first[start_times <= np.quantile(start_times, 0.2)]
    with one_torch_thread():
        paths = flow.simulate(earliest, np.linspace(*flow.span, PATH_STEPS + 1), seed=seed)
    _check_extent(paths, data.pooled)
    return Score(metrics, paths, flow.times)


def _start_times(flow: Flow, data: Snapshots, points: Floats) -> Floats:
    """Give each point the time of its nearest training point in the first snapshot."""
    training_times = by_snapshot(data, flow.times)[0]
    _, nearest = KDTree(data.points[0]).query(points)
    return training_times[nearest]


def _push_forward_scores(
    flow: Flow, data: Snapshots, tests: Sequence[Floats], truth: GroundTruth, seed: int
) -> dict[str, float]:
    """Push the first snapshot's held-out points through the later snapshots, and score them.

    ``tests`` holds the held-out points of every snapshot. Each point starts at the time of its
    nearest training point. In each later snapshot, it is compared at the time of a randomly chosen
    training point. The metrics are averaged over the later snapshots.
    """
    if not tests:
        return {}
    rng = np.random.default_rng(seed)
    frame = flow.coordinates.frame
    times = _start_times(flow, data, tests[0])
    x = frame.to_model(tests[0])

    log_masses = np.zeros(len(x))
    samples = []
    weights = []
    with one_torch_thread():
        for training_times in by_snapshot(data, flow.times)[1:]:
            next_times = rng.choice(training_times, len(x))
            x, log_growth = flow.dynamics.push_with_growth(x, times, next_times, rng)
            times = next_times
            log_masses += log_growth
            samples.append(frame.to_user(x))
            weights.append(softmax(log_masses))

    distances = list(map(wasserstein, samples, tests[1:], weights))
    metrics = {"wasserstein": float(np.mean(distances))}
    return metrics | custom_scores(truth, samples, tests[1:], weights)


def simulate(flow: Flow, benchmark: Benchmark, start: Floats, seed: int) -> Simulation:
    """Simulate from ``start``, shape (n, d), over the flow's whole time span.

    Raises:
        NotApplicableError: If the benchmark has no test marginals at equally spaced times.
        NumericalError: If the paths diverge.
    """
    truth = benchmark.truth
    truth.check_times()
    if truth.is_pooled or truth.left_out is not None or truth.future:
        raise NotApplicableError(
            "This needs test points at equally spaced times, as the paper's datasets have."
        )

    # One simulation covers both grids, which are given as fractions of the time span.
    n_test_steps = len(truth.marginals) - 1
    path_grid = np.arange(PATH_STEPS + 1) / PATH_STEPS
    test_grid = np.arange(n_test_steps + 1) / n_test_steps
    grid = np.union1d(path_grid, test_grid)
    times = np.interp(grid, [0, 1], flow.span)
    with one_torch_thread():
        states = flow.simulate(start, times, seed=seed)
    _check_extent(states, benchmark.snapshots.pooled)

    path_steps = grid.searchsorted(path_grid)
    test_steps = grid.searchsorted(test_grid)
    populations = states[:, test_steps].swapaxes(0, 1)
    masses = uneven_masses(flow, start, times, seed)
    if masses is None:
        return Simulation(states[:, path_steps], populations)
    return Simulation(
        states[:, path_steps], populations, masses[:, test_steps].T, masses[:, path_steps]
    )


def simulation_errors(simulation: Simulation, truth: GroundTruth) -> dict[str, float]:
    """Return the mean W1 after the first time, DTW if true paths are known, and users' metrics."""
    samples = simulation.populations[1:]
    tests = truth.marginals[1:]
    weights = [None] * len(tests) if simulation.masses is None else simulation.masses[1:]
    with ThreadPoolExecutor(usable_cores()) as pool:
        distances = list(pool.map(wasserstein, samples, tests, weights))
    metrics = {"wasserstein": float(np.mean(distances))}
    if truth.paths is not None:
        metrics["dtw"] = dtw(simulation.paths, truth.paths)

    for name, metric in truth.metrics.items():
        if needs_paper_steps(metric):
            metrics[name] = _paper_wasserstein(simulation, truth.marginals, distances)
    return metrics | custom_scores(truth, samples, tests, weights)


def _paper_wasserstein(
    simulation: Simulation, tests: Sequence[Floats], later_distances: Sequence[float]
) -> float:
    """Average W1 over all the test times, each paired with the paths as in `paper_steps`.

    ``later_distances`` are the usual distances after the first time. They are reused if the paths
    have one point for each test time, because the two pairings then agree.
    """
    steps = paper_steps(len(tests), PATH_STEPS + 1)
    samples = simulation.paths.swapaxes(0, 1)[steps]
    if len(tests) == PATH_STEPS + 1:
        return float(np.mean([wasserstein(samples[0], tests[0]), *later_distances]))
    masses = simulation.path_masses
    weights = [None] * len(tests) if masses is None else masses.T[steps]
    return float(np.mean(list(map(wasserstein, samples, tests, weights))))


def time_labels(flow: Flow, data: Snapshots, get_simulation: Callable[[], Simulation]) -> Floats:
    """Return the flow's inferred times or, if it infers none, times estimated from its paths."""
    if flow.infers_times:
        return flow.times
    paths = get_simulation().paths
    return times_from_paths(data.pooled, paths, np.linspace(*data.span, PATH_STEPS + 1))


def _check_extent(paths: Floats, points: Floats) -> None:
    """Raise `NumericalError` if the paths stray far beyond the extent of the data."""
    centre = points.mean(axis=0)
    path_extent = np.abs(paths - centre).max()
    data_extent = np.abs(points - centre).max()
    if path_extent > DIVERGED_EXTENTS * data_extent:
        raise NumericalError(
            f"The simulation diverged: paths reach {path_extent:.3g} from the centre of the data, "
            f"but the data reach only {data_extent:.3g}. Lower learning_rate."
        )
