"""Finding the curves that best describe a sample."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata
from tqdm import tqdm

from ctotflow.auto.curves import Curves
from ctotflow.auto.em import assign, improve, rooted, split, through
from ctotflow.auto.grid import Grid
from ctotflow.auto.sample import Sample
from ctotflow.clouds import neighbours
from ctotflow.snapshots import Snapshots
from ctotflow.step1_times.labels import infer_times
from ctotflow.utils.arrays import Floats

SEARCH_POINTS = 2_000
MOST_CURVES = 6
LEAST_SHARE = 0.01
# Smaller gains of BIC are what a few more rounds of EM would bring to any model.
LEAST_GAIN = 0.005
# A shared trunk hardly shows whether branches begin together, and most do.
ROOTED_BONUS = 3 * LEAST_GAIN
CHAIN_SUBSETS = 20
# A slack curve can follow a spiral, but would also zigzag between branches. A taut one cannot.
SLACK, FIRM, TAUT = 1e-5, 1e-3, 1e-2
LEEWAY = 0.1
# The factor `along` of a population that scatters only across its path.
ACROSS_ONLY = 0.1


class _Candidate(NamedTuple):
    curves: Curves
    bic: float


def find_curves(grid: Grid, sample: Sample) -> Curves:
    """Fit from several starts, then extend the best model for as long as that pays."""
    few = sample.at_most(SEARCH_POINTS)
    best = _best(_starts(grid, few))
    while True:
        rival = _best(_fitted(curves, few) for curves in _extensions(best.curves, few))
        if rival.bic < best.bic + LEAST_GAIN:
            return best.curves
        best = rival


def _bic(log_likelihood: float, parameters: float, sample: Sample) -> float:
    """The Bayesian information criterion, in nats per point. Higher is better."""
    return (log_likelihood - parameters * np.log(len(sample)) / 2) / len(sample)


def _fitted(curves: Curves, sample: Sample) -> _Candidate:
    curves = improve(curves, sample)
    bic = _bic(assign(curves, sample).log_likelihood, curves.parameters, sample)
    bic += ROOTED_BONUS * curves.rooted
    return _Candidate(curves, bic if curves.shares.min() >= LEAST_SHARE else -np.inf)


def _best(candidates: Iterable[_Candidate]) -> _Candidate:
    counted = tqdm(candidates, "Fitting curves", unit="fit", leave=False, disable=None, delay=1)
    return max(counted, key=lambda candidate: candidate.bic)


def _starts(grid: Grid, sample: Sample) -> Iterator[_Candidate]:
    clouds = sample.by_snapshot(sample.points)
    chain = infer_times(Snapshots(clouds, [(j, j + 1) for j in range(len(clouds))]), CHAIN_SUBSETS)
    chained, diffused = (_lined_up(grid, sample, o) for o in (chain.times, sample.membership))
    for weights in (chained, diffused):
        yield _fitted(through(grid, sample, weights, SLACK), sample)
    # Without this start, a widening cloud would be taken for a fan of branches.
    yield _fitted(replace(through(grid, sample, diffused, TAUT), growing=True), sample)
    # Long averaging can run from one branch into another. The score keeps them level.
    level = _in_cells(grid, sample, sample.score)
    # Until the curves have parted, points are held near the times that the start gave them.
    near = np.exp(-((((level @ grid.times)[:, None] - grid.times) / LEEWAY) ** 2) / 2)
    unordered = grid.recorded[sample.membership]
    for weights, tension, held in ((level, FIRM, near), (unordered, TAUT, None)):
        curves, record = through(grid, sample, weights, tension), -np.inf
        yield _fitted(curves, sample)
        for _ in range(1, MOST_CURVES):
            curves = improve(split(curves, sample, held), sample, tension, held)
            candidate = _fitted(curves, sample)
            yield candidate
            # Branches start with equal shares and apart, and may lose to fewer curves that jump.
            yield _fitted(improve(rooted(curves, sample), sample, tension, held), sample)
            if candidate.bic <= record + LEAST_GAIN:
                break
            record = candidate.bic


def _lined_up(grid: Grid, sample: Sample, order: np.ndarray) -> Floats:
    """A cell for each point, from a rough order. Averaging over neighbours mends its jumps."""
    averaging = neighbours.averaging(
        neighbours.graph(sample.points, min(30, len(sample) // 50 + 3))
    )
    for _ in range(30):
        for _ in range(10):
            order = averaging @ order
        order = rankdata(order.round(9))
    return _in_cells(grid, sample, order)


def _in_cells(grid: Grid, sample: Sample, order: np.ndarray) -> Floats:
    passed = (sample.sizes @ grid.recorded).cumsum()
    return np.eye(len(passed))[passed.searchsorted(rankdata(order, "ordinal") - 0.5)]


def _extensions(curves: Curves, sample: Sample) -> Iterator[Curves]:
    yield curves
    if len(curves.nodes) < MOST_CURVES:
        yield split(curves, sample)
    if len(curves.nodes) > 1:
        yield improve(rooted(curves, sample), sample, FIRM)
    if not curves.skewed:
        yield replace(curves, skewed=True)
    if not curves.growing:
        yield replace(curves, growing=True)
    if curves.along == 1 and len(curves.root) > 1:
        yield replace(curves, along=ACROSS_ONLY)
