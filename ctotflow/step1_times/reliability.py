"""Warnings about snapshots whose inferred times may be unreliable."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ctotflow.clouds.sampling import means_by
from ctotflow.snapshots import ROUNDING, Snapshots
from ctotflow.step1_times.progress import Progress
from ctotflow.step1_times.seriation import SeriationParameters, more_plausible_order
from ctotflow.utils.arrays import Floats
from ctotflow.utils.names import MAX_LISTED


@dataclass(frozen=True, kw_only=True)
class ReliabilityParameters:
    """The thresholds of the warnings.

    Attributes:
        max_gap: A gap draws a warning if it exceeds this multiple of the mean of the two intervals
            beside it.
        min_coverage: A snapshot that covers less than this fraction of its interval is in effect
            one instant.
        loop_spread: A population has split and rejoined if its median spread exceeds this multiple
            of the spread at both ends.
        loop_min_points: With fewer points, the spreads are too noisy for that test.
        seriation: When another order of the snapshots is proposed.
    """

    max_gap: float = 1.5
    min_coverage: float = 0.1
    loop_spread: float = 2
    loop_min_points: int = 100
    seriation: SeriationParameters = SeriationParameters()


def snapshot_warnings(
    data: Snapshots, graphs: Progress, coverage: Floats | None, parameters: ReliabilityParameters
) -> list[str]:
    """Return the warnings that apply to these snapshots.

    Args:
        data: The snapshots.
        graphs: The results of the neighbour graphs.
        coverage: For each point, the fraction of its interval that its snapshot covers. None if the
            times were given.
        parameters: The thresholds of the warnings.
    """
    if data.instants:  # Gaps between the snapshots are then expected.
        return _out_of_order(data.intervals, graphs, parameters.seriation)
    # Each of these three faults would also trigger the next, so only the first is reported.
    warnings = (
        _out_of_order(data.intervals, graphs, parameters.seriation)
        or _instants(data, coverage, parameters.min_coverage)
        or _disconnected(data.intervals, graphs.edges)
    )
    warnings += _wide_gaps(data.intervals, parameters.max_gap)
    if len(data) == 2:
        warnings += _loop(graphs, parameters)
    return warnings


def _out_of_order(
    intervals: Floats, graphs: Progress, parameters: SeriationParameters
) -> list[str]:
    """Warn if the data suggest another order of the snapshots."""
    order = more_plausible_order(graphs.points, graphs.membership, graphs.edges, parameters)
    if not order:
        return []
    names = ", ".join(f"{time:g}" for time in intervals.mean(axis=1)[order])
    return [
        f"The snapshots seem to be out of order. The data suggest the order {names}, each "
        "named by the middle of its interval. Check the times that their labels were given. "
        "If those are right, the population turns back, or batch effects outweigh its change."
    ]


def _instants(data: Snapshots, coverage: Floats | None, min_coverage: float) -> list[str]:
    """Warn of snapshots that are in effect instants."""
    if coverage is None:
        return []
    instants = data.intervals[means_by(data.membership, coverage) < min_coverage]
    if not len(instants):
        return []
    names = ", ".join(f"({start:g}, {end:g})" for start, end in instants[:MAX_LISTED])
    return [
        f"The snapshots at {names} lie far from the next snapshot relative to their "
        "spread, as they would if taken at instants or shifted by batch effects. Within each "
        "snapshot, the points cannot be ordered. They get about the middle of their interval as "
        "their time, and the data do not show the paths between the snapshots."
    ]


def _disconnected(intervals: Floats, edges: Floats) -> list[str]:
    """Warn of times at which two intervals meet but no graph edge joins earlier to later points."""
    meets = intervals[1:, 0] - intervals[:-1, 1] <= ROUNDING * np.diff(intervals[1:])[:, 0]
    crossing = np.array([edges[:j, j:].sum() for j in range(1, len(edges))])
    times = intervals[:-1, 1][meets & (crossing == 0)]
    if not len(times):
        return []
    names = ", ".join(f"{time:g}" for time in times[:MAX_LISTED])
    return [
        f"The snapshots before and after {names} do not touch, though "
        "their intervals do. Either they were taken at instants, or each has a batch effect. "
        "The order within them is then a guess, and paths take any batch effect for motion."
    ]


def _wide_gaps(intervals: Floats, max_gap: float) -> list[str]:
    """Warn of each gap that is long relative to the intervals beside it."""
    return [
        f"Nothing was observed between {end:g} and {next_start:g}, a gap much longer than the "
        "snapshots beside it. Paths across it are a guess."
        for (start, end), (next_start, next_end) in pairwise(intervals)
        if next_start - end > max_gap * (end - start + next_end - next_start) / 2
    ]


def _loop(graphs: Progress, parameters: ReliabilityParameters) -> list[str]:
    """Warn if two snapshots may form a closed loop.

    The two halves of a loop touch at both ends. Along the pseudotime, the population then appears
    to split and rejoin.
    """
    if len(graphs.points) < parameters.loop_min_points:
        return []
    tenths = np.array_split(graphs.points[np.argsort(graphs.distances)], 10)
    spreads = [np.sqrt(part.var(axis=0).sum()) for part in tenths]
    if np.median(spreads) <= parameters.loop_spread * max(spreads[0], spreads[-1]):
        return []
    return [
        "The population seems to part and join again. It may instead end close to where it "
        "began, and then the boundary between the two snapshots is ambiguous, and the times "
        "may run backward within each. Add a snapshot."
    ]
