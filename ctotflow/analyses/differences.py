"""Genes whose course differs from the reference's, at like progress.

Each sample is reduced to its mean expression. A snapshot is compared with the reference at its own
place on the reference's course, so a delay alone makes no difference. Variances are moderated
across genes, as in limma (Smyth 2004), since a few replicates say little of any one.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, ndtr, ndtri, polygamma, stdtr
from scipy.stats import false_discovery_control

from ctotflow.analyses.design import GENERAL, Design, Spread
from ctotflow.analyses.lags import WHOLE, Alignment
from ctotflow.utils.arrays import Floats, Ints

# Genes of like expression are taken in up to so many groups, of at least so many.
MOST_GROUPS, FEWEST_PER_GROUP = 20, 100
# Between two snapshots a gene's course is unknown, by this share of its largest step nearby.
UNSEEN_BEND = 0.5
MOST_PRIOR_FREEDOM, TINY = 50, 1e-12
# The false discovery rate at which reports call a gene different.
MOST_Q = 0.05


def differences(
    alignment: Alignment, design: Design, values: Any, labels: list[str]
) -> dict[str, Any]:
    """The columns of a condition's table, or none if no snapshot lies on the reference's course.

    Args:
        design: The alignment's, for the rows of ``values``. Every sample has some of them.
    """
    readings = alignment.readings
    if not (used := np.flatnonzero(alignment.is_within).tolist()):
        return {}
    means = design.means(values)
    noises = _sampling_variances(design, values)
    groups = _groups(design.centres(means).mean(axis=0))
    means = _levelled(means, groups)
    centres = design.centres(means)

    tests, total, unseen = [], np.zeros_like(means), []
    contrasts = np.array([alignment.contrast(j) for j in used])
    for j, contrast in zip(used, contrasts, strict=True):
        influence = means * contrast[design.strata, None] + _by_place(alignment, j, centres)
        unseen.append(_unseen(readings[j].place, centres, noises, len(alignment.known)))
        tests.append((contrast, design.spread(influence, contrast[:, None]), unseen[-1]))
        total += influence / len(used)
    mean = contrasts.mean(axis=0)
    tests.append((mean, design.spread(total, mean[:, None]), np.mean(unseen, axis=0)))
    names = [*(labels[j] for j in used), WHOLE]
    is_general = [spread.scope[0] == GENERAL for _, spread, _ in tests]
    kept = np.flatnonzero(is_general if any(is_general) else names)

    sizes, scores = np.empty((2, len(kept), means.shape[1]))
    for i, (contrast, spread, doubt) in enumerate(tests[k] for k in kept):
        sizes[i] = contrast @ centres
        scores[i] = _scores(sizes[i], _moderated(spread, contrast**2 @ noises, groups), doubt)
    best = scores.argmax(axis=0)
    columns = {"score": scores.max(axis=0)}
    if any(is_general):
        chances = (2 * len(kept) * ndtr(-columns["score"])).clip(max=1)
        columns["q"] = false_discovery_control(chances)
    return columns | {
        "difference": sizes[best, range(len(best))],
        "snapshot": np.array(names)[kept][best],
        "scope": tests[kept[0]][1].scope,
    }


def _sampling_variances(design: Design, values: Any) -> Floats:
    """Of each stratum's centre, were its samples to differ only by their draw of cells."""
    counts = np.bincount(design.samples)[:, None]
    means, squares = design.means(values), design.means(values * values)
    scatter = (design.centres(squares) - design.centres(means) ** 2).clip(min=0)
    # One more expressing cell, lest a rare gene that a stratum lacks seem known exactly.
    expressed = design.means(1.0 * (values != 0)).mean(axis=0)
    one_more = squares.mean(axis=0) / expressed.clip(min=TINY) * (1 - expressed)
    scatter += one_more / np.bincount(design.strata[design.samples])[:, None]
    return scatter * design.centres(1 / counts) / design.sizes[:, None]


def _groups(levels: Floats) -> list[Ints]:
    count = min(MOST_GROUPS, max(1, len(levels) // FEWEST_PER_GROUP))
    return np.array_split(np.argsort(levels, kind="stable"), count)


def _levelled(means: Floats, groups: list[Ints]) -> Floats:
    """Depth moves all genes of like expression alike, and that is taken out of each sample."""
    if len(groups) == 1:
        return means
    levels = means.mean(axis=0)
    knots = [np.median(levels[own]) for own in groups]
    shifts = np.transpose([np.median(means[:, own] - levels[own], axis=1) for own in groups])
    is_varied = np.ptp(means, axis=0) > 0
    return means - is_varied * np.array([np.interp(levels, knots, own) for own in shifts])


def _by_place(alignment: Alignment, snapshot: int, centres: Floats) -> Floats:
    """The influence of each sample on each gene by way of the lag, which says where to compare."""
    reading = alignment.readings[snapshot]
    if reading.reason:
        return np.zeros(1)
    step = np.diff(alignment.at(reading.place + np.array([-0.25, 0.25])), axis=0)[0]
    slopes = step @ centres / (step[: len(alignment.known)] @ alignment.known)
    return np.outer(reading.influence, slopes)


def _unseen(place: float, centres: Floats, noises: Floats, count: int) -> Floats:
    """How far a straight line between two of the reference's snapshots may miss each gene."""
    first = int(np.clip(place, 0, count - 2))
    near = np.diff(np.eye(len(centres))[max(first - 1, 0) : min(first + 3, count)], axis=0)
    bends = ((near @ centres) ** 2 - 4 * near**2 @ noises).max(axis=0).clip(min=0)
    return UNSEEN_BEND * np.sqrt(bends) * 4 * abs((place - first) * (first + 1 - place))


def _moderated(spread: Spread, sampling: Floats, groups: list[Ints]) -> Spread:
    """Variances shrunk to their usual multiple of what ``sampling`` gives, and at least that."""
    half, sampling = spread.freedom[0] / 2, sampling + TINY
    is_seen = spread.variance > TINY
    if is_seen.sum() < 2:
        return spread._replace(variance=np.maximum(spread.variance, sampling))
    logs = np.log(spread.variance.clip(min=TINY) / sampling) - digamma(half) + np.log(half)
    usual = np.zeros(len(logs))
    for own in groups:
        usual[own] = logs[own][is_seen[own]].mean() if is_seen[own].any() else 0
    excess = (logs - usual)[is_seen].var(ddof=1) - polygamma(1, half)
    prior = min(MOST_PRIOR_FREEDOM, is_seen.sum()) / 2
    if excess > polygamma(1, prior):
        prior = brentq(lambda value: polygamma(1, value) - excess, 1e-3, prior)
    typical = sampling * np.exp(usual + digamma(prior) - np.log(prior))
    variance = (prior * typical + half * spread.variance) / (prior + half)
    return Spread(np.maximum(variance, sampling), spread.freedom + 2 * prior, spread.scope)


def _scores(sizes: Floats, spread: Spread, doubt: Floats) -> Floats:
    """Normal scores. Genes share their errors, so they are shrunk if most genes seem to differ."""
    ratios = sizes / np.sqrt(spread.variance + doubt**2)
    if len(ratios) >= 2 * FEWEST_PER_GROUP and ratios.any():
        ratios /= max(1, np.median(np.abs(ratios[ratios != 0])) / ndtri(0.75))
    return -ndtri(stdtr(spread.freedom, -np.abs(ratios)).clip(min=1e-300))
