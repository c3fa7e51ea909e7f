"""Reasons, in plain words, not to trust the inferred times."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ctotflow.arrays import Floats
from ctotflow.auto.curves import Curves
from ctotflow.auto.trend import Trend

# In units of the mean of the two intervals beside it.
WIDEST_GAP = 1.5
# A path that ends within this share of its length from its start has nearly returned.
NEAR_RETURN = 0.1
# Looser curves are not the population's path, so their ends say nothing.
MOST_LOOSENESS = 0.05


def wide_gaps(intervals: Floats) -> Iterator[str]:
    for (start, end), (resumed, last) in pairwise(intervals):
        if resumed - end > WIDEST_GAP * (end - start + last - resumed) / 2:
            yield (
                f"Nothing was observed between {end:g} and {resumed:g}, a gap much longer than the "
                "snapshots beside it. Paths across it are a guess."
            )


def near_return(curves: Curves) -> Iterator[str]:
    lengths = np.linalg.norm(np.diff(curves.nodes, axis=1), axis=2).sum(axis=1)
    distances = np.linalg.norm(curves.nodes[:, -1] - curves.nodes[:, 0], axis=1)
    returns = curves.shares @ distances < NEAR_RETURN * (curves.shares @ lengths)
    # A third snapshot settles the direction.
    if returns and len(curves.grid.recorded) == 2 and curves.looseness < MOST_LOOSENESS:
        yield (
            "The population ends close to where it began, so the boundary between the two "
            "snapshots is ambiguous, and the times may run backward within each. Check the "
            "direction against what you know, or add a snapshot."
        )


def isolated(trend: Trend, intervals: Floats) -> Iterator[str]:
    if names := [f"({start:g}, {end:g})" for start, end in intervals[trend.sharpness == 0]]:
        yield (
            f"No other snapshot overlaps the one at {' or '.join(names)}, so nothing orders its "
            "points. They get the middle of their interval, and paths to and from them are "
            "straight."
        )
