"""Protocols for scoring one trained flow, which experiments select by name.

Each protocol takes the flow, the benchmark and a simulation seed, and returns named metrics.
"""

from collections.abc import Callable

import numpy as np

from ctotflow.datasets import Benchmark
from ctotflow.errors import NotApplicableError
from ctotflow.evaluation import PROTOCOL_NAMES, Metrics
from ctotflow.evaluation.descent import lineage as lineage
from ctotflow.evaluation.doses import ignoring_dose as ignoring_dose
from ctotflow.evaluation.forecasts import forecast as forecast
from ctotflow.evaluation.individuals import individual_paths as individual_paths
from ctotflow.evaluation.individuals import individual_predictions as individual_predictions
from ctotflow.evaluation.metrics import custom_scores, interval_scores, time_scores
from ctotflow.evaluation.placement import snapshot_times
from ctotflow.evaluation.rollouts import rollouts as rollouts
from ctotflow.evaluation.scoring import (
    Simulation,
    score,
    simulate,
    simulation_errors,
    time_labels,
)
from ctotflow.evaluation.terminal import terminal_states as terminal_states
from ctotflow.flow import Flow
from ctotflow.transport.distances import wasserstein

# The fraction of the training points from which `estimated_start` simulates.
EARLIEST_FRACTION = 0.1
# The largest size of each of the two samples that `held_out` compares.
HELD_OUT_POINTS = 1_000


def true_start(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Simulate from the test points of the first time or snapshot. This is the main protocol."""
    truth = benchmark.truth
    if truth.is_pooled or truth.left_out is not None or truth.future:
        return score(flow, benchmark, seed).metrics
    return simulation_errors(_simulate_from_truth(flow, benchmark, seed), truth)


def first_snapshot(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Simulate from training points of the first snapshot, and score against the test marginals."""
    return simulation_errors(_simulate_from_snapshot(flow, benchmark, seed), benchmark.truth)


def estimated_start(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Simulate from the 10% of the training points whose inferred times are earliest."""
    data = benchmark.snapshots
    times = time_labels(flow, data, lambda: _simulate_from_snapshot(flow, benchmark, seed))
    count = max(1, round(EARLIEST_FRACTION * len(times)))
    earliest = np.argsort(times, kind="stable")[:count]
    simulation = simulate(flow, benchmark, data.pooled[earliest], seed)
    return simulation_errors(simulation, benchmark.truth)


def held_out(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Measure W1 between simulated and test points in the gaps between snapshots.

    Both samples are pooled over each gap, and the distances are averaged over the gaps.
    """
    data = benchmark.snapshots
    marginals = benchmark.truth.marginals
    populations = _simulate_from_truth(flow, benchmark, seed).populations
    times = np.linspace(*data.span, len(marginals))
    rng = np.random.default_rng(0)

    samples = []
    tests = []
    for start, end in zip(data.intervals[:-1, 1], data.intervals[1:, 0], strict=True):
        in_gap = np.flatnonzero((start < times) & (times < end)).tolist()
        if in_gap:
            simulated = np.concatenate([populations[i] for i in in_gap])
            observed = np.concatenate([marginals[i] for i in in_gap])
            samples.append(rng.permutation(simulated)[:HELD_OUT_POINTS])
            tests.append(rng.permutation(observed)[:HELD_OUT_POINTS])
    if not samples:
        raise NotApplicableError(
            "The measure held_out needs a dataset with gaps between its intervals."
        )

    distance = float(np.mean(list(map(wasserstein, samples, tests))))
    return {"wasserstein": distance} | custom_scores(benchmark.truth, samples, tests)


def label_accuracy(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Score the model's inferred times, and any intervals for them, against the true times."""
    benchmark.truth.check_times()
    times = time_labels(
        flow, benchmark.snapshots, lambda: _simulate_from_truth(flow, benchmark, seed)
    )
    scores = time_scores(times, benchmark)
    if flow.time_lower is not None and flow.time_upper is not None:
        scores |= interval_scores(flow.time_lower, flow.time_upper, benchmark)
    return scores


def carried_spread(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Push the first snapshot forward to the last, and return the ratio of their spreads.

    A sample's spread is the square root of its total variance.
    """
    first, *_, last = benchmark.snapshots.points
    times = snapshot_times(flow, benchmark.snapshots)[[0, -1]]
    predicted = flow.simulate(first, times, seed=seed)[:, -1]
    variance_ratio = predicted.var(axis=0).sum() / last.var(axis=0).sum()
    return {"spread": float(np.sqrt(variance_ratio))}


def _simulate_from_truth(flow: Flow, benchmark: Benchmark, seed: int) -> Simulation:
    """Simulate from the first test marginal."""
    return simulate(flow, benchmark, benchmark.truth.marginals[0], seed)


def _simulate_from_snapshot(flow: Flow, benchmark: Benchmark, seed: int) -> Simulation:
    """Simulate from as many points of the first snapshot as the first test marginal has.

    The snapshot's rows are in random order, so its leading rows are a random sample.
    """
    count = len(benchmark.truth.marginals[0])
    return simulate(flow, benchmark, benchmark.snapshots.points[0][:count], seed)


# The protocols, by the name that an experiment uses.
PROTOCOLS: dict[str, Callable[[Flow, Benchmark, int], Metrics]] = {
    name: globals()[name] for name in PROTOCOL_NAMES
}
