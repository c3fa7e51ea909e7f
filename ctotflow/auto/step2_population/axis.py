"""Coordinates that follow the population: a place along its axis, and an offset from there.

A line that is straight in them bends with the axis. So a path goes round an arch, where points
were seen, and keeps its own offset on the way. The axis is a smoothing spline, which is the stiffer
the wider the population is, so that through a round cloud it is straight.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from ctotflow.auto.step1_times.curve import PASSES, smoothed
from ctotflow.clouds.sampling import quantiles_of
from ctotflow.utils.arrays import Floats

# In lengths of the axis, its bandwidth is at least the first, or the second times width squared.
FINEST, STIFFNESS, AXIS_NODES = 0.02, 100, 200


def straightened(points: Floats, score: Floats, *, bend: bool) -> tuple[CubicSpline, Floats]:
    """The axis over the distance along it, and the points as an offset and then a place."""
    nodes, shares = np.linspace(0, 1, AXIS_NODES), quantiles_of(score)
    rough = smoothed(points, shares, nodes, FINEST)
    lengths = np.r_[0, np.linalg.norm(np.diff(rough, axis=0), axis=1).cumsum()] + 1e-3 * nodes
    places, length = np.interp(shares, nodes, lengths), lengths[-1]
    width = np.linalg.norm(points - CubicSpline(nodes, rough)(shares), 2) / np.sqrt(len(points))
    bandwidth = np.hypot(FINEST * length, STIFFNESS * width**2 / length) if bend else np.inf
    # With room on both sides, for paths that go on beyond the points.
    nodes = np.linspace(-length, 2 * length, AXIS_NODES)
    for _ in range(PASSES):
        axis = CubicSpline(nodes, smoothed(points, places, nodes, bandwidth))
        tangents = axis(places, 1)
        ahead = np.vecdot(points - axis(places), tangents) / np.vecdot(tangents, tangents).clip(0.5)
        places = (places + ahead).clip(*nodes[[0, -1]])
    return axis, np.c_[points - axis(places), places]
