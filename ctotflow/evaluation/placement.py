"""Where on its time axis a flow places the snapshots, which differs between methods."""

import numpy as np

from ctotflow.flow import Flow
from ctotflow.snapshots import Snapshots, by_snapshot
from ctotflow.utils.arrays import Floats


def snapshot_times(flow: Flow, data: Snapshots) -> Floats:
    """Return the time at which the flow places each snapshot, shape (n_snapshots,).

    This is the interval's midpoint if the flow infers times. A baseline that infers none may place
    the snapshot earlier.
    """
    if flow.infers_times:
        return data.intervals.mean(axis=1)
    return np.array([times[0] for times in by_snapshot(data, flow.times)])


def to_flow_times(flow: Flow, data: Snapshots, times: Floats) -> Floats:
    """Shift true times by as much as the flow shifts the snapshots from their midpoints."""
    midpoints = data.intervals.mean(axis=1)
    return times + np.interp(times, midpoints, snapshot_times(flow, data) - midpoints)
