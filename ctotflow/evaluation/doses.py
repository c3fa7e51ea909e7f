"""Score predictions of the hidden samples of a dose–response time course."""

from collections.abc import Callable

import numpy as np
from scipy.stats import wasserstein_distance

from ctotflow.analyses.dose_surface import DoseSurface
from ctotflow.datasets import Benchmark
from ctotflow.datasets.benchmark import DoseSample, DoseSplit
from ctotflow.errors import NotApplicableError
from ctotflow.evaluation import Metrics
from ctotflow.evaluation.placement import to_flow_times
from ctotflow.flow import Flow
from ctotflow.transport.distances import wasserstein
from ctotflow.utils.arrays import Floats


def dose_model(benchmark: Benchmark) -> Metrics:
    """Score the predictions of `ctotflow.Comparison.population`."""
    surface = _surface(benchmark)
    rng = np.random.default_rng(0)
    return _score(benchmark, lambda x: surface.population(x.dose, x.time, len(x.points), rng))


def dose_transport(benchmark: Benchmark) -> Metrics:
    """Score transport, in log dose, between the nearest doses that were sampled at that time."""
    return _score_neighbours(benchmark, lambda weights: weights)


def nearest_dose(benchmark: Benchmark) -> Metrics:
    """Score the sample of the nearest dose at that time, or of the higher if two are as near."""

    def nearest(weights: Floats) -> Floats:
        return np.eye(len(weights))[np.flatnonzero(weights == weights.max())[-1]]

    return _score_neighbours(benchmark, nearest)


def ignoring_dose(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Score a flow of all doses together, which predicts the same population for each of them."""

    def predict(target: DoseSample) -> Floats:
        time = to_flow_times(flow, benchmark.snapshots, np.array([target.time])).clip(*flow.span)
        return flow.population(time[0], len(target.points), seed=seed)

    return _score(benchmark, predict)


def _score_neighbours(benchmark: Benchmark, choose: Callable[[Floats], Floats]) -> Metrics:
    """Score a choice among the weights of the neighbouring doses, at the nearest sampled time."""
    surface = _surface(benchmark)
    rng = np.random.default_rng(0)

    def predict(target: DoseSample) -> Floats:
        time = surface.times[np.abs(surface.times - target.time).argmin()]
        doses = np.unique(surface.doses[surface.times == time])
        weights = surface.neighbour_weights(target.dose, time, doses)
        assert weights is not None
        return surface.combine(choose(weights), len(target.points), rng)

    return _score(benchmark, predict)


def _score(benchmark: Benchmark, predict: Callable[[DoseSample], Floats]) -> Metrics:
    distances = [_distance(predict(each), each.points) for each in _split(benchmark).hidden]
    return {"wasserstein": float(np.mean(distances))}


def _distance(x: Floats, y: Floats) -> float:
    """Compute W1, by sorting if there is one feature, which is much faster than a solver."""
    return wasserstein_distance(x[:, 0], y[:, 0]) if x.shape[1] == 1 else wasserstein(x, y)


def _surface(benchmark: Benchmark) -> DoseSurface:
    doses, times, samples = zip(*_split(benchmark).seen, strict=True)
    return DoseSurface(np.array(doses, float), np.array(times, float), samples)


def _split(benchmark: Benchmark) -> DoseSplit:
    if benchmark.truth.doses is None:
        raise NotApplicableError("This needs several doses, as dataset=dusp1_doses has.")
    return benchmark.truth.doses
