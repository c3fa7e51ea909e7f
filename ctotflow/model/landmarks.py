"""The training points that a flow keeps, to stand for the population."""

from typing import NamedTuple

import numpy as np

from ctotflow.utils.arrays import Floats, Ints

# This share of the landmarks, nearest to a time, stands for the population then.
NEAR_SHARE = 0.15


class Landmarks(NamedTuple):
    """A sample of the training points.

    Attributes:
        rows: Their places among the training points, or in the table that those were read from.
        points: Their positions, in the model's coordinates.
        times: A time for each, in the user's units. An uncertain time is drawn at random from its
            distribution, so that the points near any time are a fair sample of that time.
        snapshots: The snapshot of each. Models of format 2 did not keep it.
        founders: With uneven growth, the weight that undoes each one's growth since the first
            snapshot. A snapshot's mean is the share of the first whose line has not died out.
        is_doomed: With uneven growth, whether each leaves no descendant in the next snapshot.
        ids: If identities guided the fit, a number for each that several share, and else −1.
    """

    rows: Ints
    points: Floats
    times: Floats
    snapshots: Ints | None = None
    founders: Floats | None = None
    is_doomed: np.ndarray | None = None
    ids: Ints | None = None

    @property
    def membership(self) -> Ints:
        """The snapshots or, in their place, the thirds of the time."""
        return self.edges(3).searchsorted(self.times) if self.snapshots is None else self.snapshots

    def edges(self, count: int) -> Floats:
        """Times that part the landmarks into up to ``count`` equal stages, none of them empty."""
        times = self.times
        edges = np.quantile(times, np.arange(1, count) / count, method="lower")
        earlier = times[times < times.max()]
        return np.unique(edges.clip(max=earlier.max())) if earlier.size else earlier

    def near(self, time: float) -> Ints:
        distances = np.abs(self.times - time)
        return np.flatnonzero(distances <= np.quantile(distances, NEAR_SHARE))
