"""The plainest rivals, which train no network."""

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.linear_model import RidgeCV

from ctotflow.snapshots import Snapshots
from ctotflow.transport.distances import transport_plan
from ctotflow.utils.arrays import Floats

RIDGES = np.geomspace(1e-4, 10, 11)


def midpoint_times(data: Snapshots) -> Floats:
    return data.intervals.mean(axis=1)[data.membership]


def ridge_times(data: Snapshots) -> Floats:
    """A ridge regression of the midpoints, with the penalty that predicts left-out points best."""
    points = data.pooled
    penalties = RIDGES * len(points) * (points.var(axis=0).mean() or 1)
    return RidgeCV(penalties).fit(points, midpoint_times(data)).predict(points)


def straight_lines(before: Floats, after: Floats, share: float) -> Floats:
    """Each point of ``before``, a ``share`` of the way to a partner under optimal transport."""
    passed = transport_plan(cdist(before, after, "sqeuclidean")).cumsum(axis=1)
    draws = np.random.default_rng(0).random((len(before), 1)) * passed[:, -1:]
    return before + share * (after[(passed < draws).sum(axis=1)] - before)
