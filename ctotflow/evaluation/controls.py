"""The negative and positive controls, between which the leaderboard scales a method's error.

The negative control predicts that the population does not change. The positive control predicts a
second sample of the truth, so its error is only the noise of sampling.
"""

from collections.abc import Sequence

import numpy as np

from ctotflow.clouds.energy import energy_distance
from ctotflow.datasets import Benchmark, GroundTruth
from ctotflow.evaluation import Metrics
from ctotflow.evaluation.metrics import sample_distances
from ctotflow.utils.arrays import Floats


def no_change(benchmark: Benchmark) -> Metrics:
    """Score the first test sample as the prediction of every later one."""
    start, *tests = benchmark.truth.marginals
    return _mean_distances([(start, test) for test in tests], benchmark.truth)


def second_sample(benchmark: Benchmark) -> Metrics:
    """Score an independent sample of the truth at each time after the first.

    If the benchmark has no second samples, one half of each test sample predicts the other half.
    Smaller samples are further apart in W1, so a very good method can then beat this control.
    """
    truth = benchmark.truth
    tests = truth.marginals[1:]
    if truth.second_samples:
        return _mean_distances(list(zip(truth.second_samples[1:], tests, strict=True)), truth)
    rng = np.random.default_rng(0)
    halves = [np.array_split(rng.permutation(test), 2) for test in tests]
    return _mean_distances(halves, truth)


def _mean_distances(pairs: Sequence[Sequence[Floats]], truth: GroundTruth) -> Metrics:
    """Average W1 and the energy distance over pairs of a predicted and a test sample.

    A forecast also gets ``energy_share``, the energy distance over that of no change.
    """
    scores = [sample_distances(truth.unit * x, truth.unit * y) for x, y in pairs]
    means = {name: float(np.mean([each[name] for each in scores])) for name in scores[0]}
    if truth.future:
        before, last = truth.marginals
        unchanged = energy_distance(truth.unit * before, truth.unit * last)
        means["energy_share"] = means["energy"] / unchanged
    return means
