"""A goodness of fit that needs no ground truth."""

from typing import Any, NamedTuple

import numpy as np

from ctotflow.arrays import Floats
from ctotflow.errors import warn_of
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.landmarks import Landmarks
from ctotflow.transport.distances import wasserstein

COMPARED_POINTS = 500
POOR_FIT = 0.5
# Snapshots that are not this many times further apart than two halves of one show no change.
LEAST_CHANGE = 1.15
# In many dimensions all samples lie far apart, so a change may show only on a few principal axes.
FEW_AXES = 3


class _Comparison(NamedTuple):
    """A sample of a snapshot, and three clouds to compare with it."""

    target: Floats
    arrivals: Floats
    starts: Floats
    resample: Floats


def with_goodness(
    diagnostics: dict[str, Any], dynamics: Dynamics, landmarks: Landmarks
) -> dict[str, Any]:
    """The diagnostics with the `goodness_of_fit`, and a warning if it is poor."""
    goodness = goodness_of_fit(dynamics, landmarks)
    warn_of(cautions := _cautions(goodness))
    cautions = [*diagnostics.get("warnings", []), *cautions]
    return {**diagnostics, "goodness_of_fit": goodness, "warnings": cautions}


def goodness_of_fit(dynamics: Dynamics, landmarks: Landmarks) -> float | None:
    """The share of the change between snapshots that the dynamics explain, if there is any.

    Points of each snapshot are carried from their own times to random times of the next. Their W1
    to that snapshot scores 0 if it is that of standing still, and 1 if it is that between two
    samples of the snapshot itself.
    """
    rng = np.random.default_rng(0)
    points, times, membership = landmarks.points, landmarks.times, landmarks.membership
    members = [np.flatnonzero(membership == j) for j in range(membership.max() + 1)]
    counts = [
        min(COMPARED_POINTS, len(members[j]), len(members[j + 1]) // 2)
        for j in range(len(members) - 1)
    ]
    movers = np.concatenate([members[j][:count] for j, count in enumerate(counts)])
    # The times of other points are a fair draw, on whatever clock the model keeps.
    ends = np.concatenate([times[members[j + 1][::-1][:n]] for j, n in enumerate(counts)])
    carried = dynamics.carry(points[movers], times[movers], ends, rng)
    comparisons = []
    for j, arrivals in enumerate(np.split(carried, np.cumsum(counts)[:-1])):
        if count := counts[j]:
            before, after = points[members[j]], points[members[j + 1]]
            comparisons.append(_Comparison(after[:count], arrivals, before[:count], after[-count:]))
    goodness = _explained(comparisons, np.eye(points.shape[1]))
    if goodness is None and points.shape[1] > FEW_AXES:
        goodness = _explained(comparisons, np.linalg.eigh(np.cov(points.T))[1][:, -FEW_AXES:])
    return goodness


def _explained(comparisons: list[_Comparison], axes: Floats) -> float | None:
    moved = still = floor = 0.0
    for comparison in comparisons:
        target, arrivals, starts, resample = (cloud @ axes for cloud in comparison)
        moved += wasserstein(arrivals, target)
        still += wasserstein(starts, target)
        floor += wasserstein(resample, target)
    return min(1.0, (still - moved) / (still - floor)) if still > LEAST_CHANGE * floor else None


def _cautions(goodness: float | None) -> list[str]:
    if goodness is None:
        return [
            "The snapshots differ little more than samples of one population would, so the fit "
            "cannot be judged, and the paths may be noise."
        ]
    if goodness < POOR_FIT:
        return [
            f"The paths explain only {max(goodness, 0):.0%} of the change between snapshots. Do "
            "not rely on them. Growth, death or batch effects may account for the rest."
        ]
    return []
