"""Reasons, in plain words, not to trust the inferred times."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ctotflow.auto.step1_times.progress import Progress
from ctotflow.auto.step1_times.seriation import likelier_sequence
from ctotflow.clouds.sampling import means_by
from ctotflow.snapshots import ROUNDING, Snapshots
from ctotflow.utils.arrays import Floats
from ctotflow.utils.names import MOST_LISTED

# In units of the mean of the two intervals beside it.
WIDEST_GAP = 1.5
# A snapshot that fills less of its interval than this is, in effect, one instant.
LEAST_FILL = 0.1
# A population that is so many times wider midway than at both ends has parted and joined.
WIDER = 2


def of_snapshots(data: Snapshots, progress: Progress, fills: Floats | None) -> Iterator[str]:
    """``fills`` are the shares of their intervals that the points' snapshots fill, if inferred."""
    if sequence := likelier_sequence(progress.points, progress.membership, progress.contacts):
        yield (
            "The snapshots seem to be out of order. The data suggest the order "
            f"{', '.join(f'{time:g}' for time in data.intervals.mean(axis=1)[sequence])}, each "
            "named by the middle of its interval. Check the times that their labels were given. "
            "If those are right, the population turns back, or batch effects outweigh its change."
        )
    elif fills is not None and (is_tight := means_by(data.membership, fills) < LEAST_FILL).any():
        yield _unordered(data.intervals[is_tight])
    else:
        yield from _broken(breaks(data.intervals, progress.contacts))
    yield from _wide_gaps(data.intervals)
    if len(data) == 2:
        yield from _loop(progress.points, progress.lengths)


def breaks(intervals: Floats, contacts: Floats) -> Floats:
    """The times at which two intervals meet, though no point before has a neighbour after."""
    meets = intervals[1:, 0] - intervals[:-1, 1] <= ROUNDING * np.diff(intervals[1:])[:, 0]
    crossing = np.array([contacts[:j, j:].sum() for j in range(1, len(contacts))])
    return intervals[:-1, 1][meets & (crossing == 0)]


def _broken(times: Floats) -> Iterator[str]:
    if ends := [f"{time:g}" for time in times]:
        yield (
            f"The snapshots before and after {', '.join(ends[:MOST_LISTED])} do not touch, though "
            "their intervals do. Either they were taken at instants, or each has a batch effect. "
            "The order within them is then a guess, and paths take any batch effect for motion."
        )


def _wide_gaps(intervals: Floats) -> Iterator[str]:
    for (start, end), (resumed, last) in pairwise(intervals):
        if resumed - end > WIDEST_GAP * (end - start + last - resumed) / 2:
            yield (
                f"Nothing was observed between {end:g} and {resumed:g}, a gap much longer than the "
                "snapshots beside it. Paths across it are a guess."
            )


def _loop(points: Floats, order: Floats) -> Iterator[str]:
    """Two snapshots of a loop touch at both ends, and so are read as parting and joining again."""
    tenths = np.array_split(points[np.argsort(order)], min(10, len(points)))
    spreads = [np.sqrt(part.var(axis=0).sum()) for part in tenths]
    if np.median(spreads) > WIDER * max(spreads[0], spreads[-1]) and len(points) >= 100:
        yield (
            "The population seems to part and join again. It may instead end close to where it "
            "began, and then the boundary between the two snapshots is ambiguous, and the times "
            "may run backward within each. Add a snapshot."
        )


def _unordered(intervals: Floats) -> str:
    names = [f"({start:g}, {end:g})" for start, end in intervals[:MOST_LISTED]]
    return (
        f"The snapshots at {', '.join(names)} lie far from the next for their size, as instants or "
        "batches do. In each, nothing orders its points. They get about the middle of their "
        "interval, and nothing shows the way between them."
    )
