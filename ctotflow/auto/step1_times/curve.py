"""An order of the points along a principal curve (Hastie and Stuetzle 1989)."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ctotflow.clouds.sampling import quantiles_of
from ctotflow.utils.arrays import Floats, Ints

# Places are counted in snapshots. A point may lie about this far outside its own.
NODES, BANDWIDTH, LEEWAY = 24, 0.07, 0.35
# The scatter in more dimensions than this would make a point's place look surer than it is.
PASSES, MOST_DIMENSIONS = 3, 5


def places_on_curve(points: Floats, stages: Ints, score: Floats) -> Floats:
    """Draw a curve through the points in the order of ``score``, and project them on it."""
    count, sides = stages.max() + 1, np.clip(points.shape[1] - 1, 1, MOST_DIMENSIONS)
    nodes = (np.arange(-NODES // 4, NODES * count + NODES // 4) + 0.5) / NODES
    outside = (np.abs(nodes - stages[:, None] - 0.5) - 0.5).clip(min=0) / LEEWAY
    passed = np.r_[0, np.bincount(stages).cumsum()] / len(stages)
    for _ in range(PASSES):
        places = np.interp(quantiles_of(score), passed, np.arange(count + 1))
        squares = cdist(points, smoothed(points, places, nodes, BANDWIDTH), "sqeuclidean")
        variance = np.where(outside > 1, np.inf, squares).min(axis=1).mean() / sides + 1e-9
        score = softmax(-(squares / variance + outside**2) / 2, axis=1) @ nodes
    return score


def smoothed(points: Floats, places: Floats, nodes: Floats, bandwidth: float) -> Floats:
    """A smoothing spline of ``points`` over their ``places``, at evenly spaced ``nodes``."""
    spacing, turns = nodes[1] - nodes[0], np.diff(np.eye(len(nodes)), 2, axis=0)
    cells = np.rint((places - nodes[0]) / spacing).astype(int).clip(0, len(nodes) - 1)
    # A trace of every point at every node keeps the system regular, if all places are equal.
    members = np.eye(len(nodes))[cells] + 1e-9
    stiffness = len(points) / (np.ptp(cells) + 1) * min(bandwidth / spacing, len(nodes)) ** 4
    system = np.diag(members.sum(axis=0)) + stiffness * turns.T @ turns
    return np.asarray(np.linalg.solve(system, members.T @ points), np.float64)
