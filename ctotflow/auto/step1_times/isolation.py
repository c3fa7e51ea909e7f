"""How far each point lies from what other snapshots lead one to expect at its time."""

import numpy as np

from ctotflow.clouds.neighbours import few_neighbours, nearest
from ctotflow.utils.arrays import Floats, Ints

# The mean path is a kernel regression on time, at this many times, each a width from the next.
KNOTS = 32


def isolation(points: Floats, times: Floats, membership: Ints, rows: Ints) -> Floats:
    """The distance to some ``rows`` of other snapshots, once moved along the mean path.

    Its median is 1. A point's own snapshot is no witness: a stray cluster would vouch for itself.
    """
    places = (KNOTS - 1) * (times - times.min()) / (np.ptp(times) or 1)
    kernel = np.exp(-((places[:, None] - np.arange(KNOTS)) ** 2) / 2)
    path = kernel[rows].T @ points[rows] / (kernel[rows].sum(axis=0)[:, None] + 1e-12)
    offsets = points - kernel @ path / kernel.sum(axis=1, keepdims=True)
    distances, is_odd = np.empty(len(points)), membership % 2 == 1
    for side in (is_odd, ~is_odd):
        witnesses = offsets[rows[~side[rows]]]
        found = nearest(witnesses, offsets[side], few_neighbours(len(witnesses)))[0]
        distances[side] = found.mean(axis=1)
    return distances / (np.median(distances) or 1)
