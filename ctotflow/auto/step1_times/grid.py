"""Time cut into cells, over which every distribution of this package is kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, softmax

from ctotflow.snapshots import Snapshots
from ctotflow.transforms.units import DECIMALS, EvenClock
from ctotflow.utils.arrays import Floats, Ints

CELLS, FEWEST_PER_INTERVAL = 64, 4
# Shorter gaps get no cell, which would be too thin for a stable curvature.
SHORTEST_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells from −1 to 1 on the model's clock.

    Attributes:
        edges: The ends of the cells, which include those of the intervals.
        recorded: The law of each snapshot's recorded times, of shape (snapshots, cells).
    """

    edges: Floats
    recorded: Floats

    @classmethod
    def of(cls, data: Snapshots, clock: EvenClock) -> "Grid":
        intervals = clock.to_model(data.intervals).round(DECIMALS)
        gaps = intervals[1:, 0] - intervals[:-1, 1]
        intervals[1:, 0] -= np.where(gaps < SHORTEST_GAP, gaps, 0)
        edges = [-1.0]
        for piece, (start, end) in enumerate(pairwise(intervals.ravel())):
            if end - start > SHORTEST_GAP / 2 or piece % 2 == 0:
                fewest = 1 if piece % 2 else FEWEST_PER_INTERVAL
                count = max(fewest, round(CELLS * (end - start) / 2))
                edges += np.linspace(start, end, count + 1)[1:].tolist()
        shares = np.linspace(0, 1, 201)
        passed = []
        for j, (start, end) in enumerate(intervals):
            times = np.r_[start, clock.to_model(data.quantile_times(j, shares[1:-1])), end]
            passed.append(np.interp(edges, times.clip(start, end), shares))
        recorded = np.diff(passed).round(DECIMALS)
        return cls(np.array(edges), recorded / recorded.sum(axis=1, keepdims=True))

    @cached_property
    def times(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def midpoints(self) -> Floats:
        """The mean recorded time of each snapshot."""
        return self.recorded @ self.times

    @cached_property
    def widths(self) -> Floats:
        """The length of each interval or, if its times are uneven, of an even one as spread out."""
        squares = (self.times - self.midpoints[:, None]) ** 2 + np.diff(self.edges) ** 2 / 12
        return np.sqrt(12 * np.vecdot(self.recorded, squares))

    @property
    def gaps_beside(self) -> Floats:
        """The longer of the gaps beside each snapshot, in lengths of its own interval."""
        is_inside = self.recorded > 0
        starts, ends = (
            self.edges[is_inside.argmax(axis=1)],
            self.edges[::-1][is_inside[:, ::-1].argmax(axis=1)],
        )
        gaps = np.pad(starts[1:] - ends[:-1], 1)
        return np.maximum(gaps[:-1], gaps[1:]) / (ends - starts)

    def tilted(self, log_mass: Floats) -> "Grid":
        """With more points recorded in the cells in which the population is larger."""
        weights = softmax(np.where(self.recorded > 0, log_mass, -np.inf), axis=1) * self.recorded
        return Grid(self.edges, weights / weights.sum(axis=1, keepdims=True))

    def pooled(self, stages: Ints, sizes: Sequence[int]) -> "Grid":
        """With the snapshots of each stage as one, and about `CELLS` cells."""
        if stages[-1] == len(stages) - 1:
            return self
        kept = np.unique(np.abs(self.edges - np.linspace(-1, 1, CELLS + 1)[:, None]).argmin(axis=1))
        counts = np.eye(stages[-1] + 1)[stages].T * sizes @ self.recorded
        counts = np.add.reduceat(counts, kept[:-1], axis=1)
        return Grid(self.edges[kept], counts / counts.sum(axis=1, keepdims=True))

    def recorded_by(self, membership: Ints, shares: Floats) -> Floats:
        """The time by which each point's snapshot had recorded that point's share."""
        snapshots, cells = self.recorded.nonzero()
        weights = self.recorded[snapshots, cells]
        # The laws lie end to end, with snapshot j between j and j + 1.
        passed, wanted = weights.cumsum(), membership + shares.clip(1e-9, 1 - 1e-9)
        found = passed[:-1].searchsorted(wanted)
        excess = (passed[found] - wanted) / weights[found]
        return self.edges[cells[found] + 1] - excess * np.diff(self.edges)[cells[found]]

    def cell_of(self, times: Floats) -> Ints:
        return self.edges[1:-1].searchsorted(times)

    def blurred(self, snapshot: int, noise: float) -> Floats:
        """The law of a snapshot's true times, if its timestamps err by ``noise``."""
        law = self.recorded[snapshot]
        if not noise:
            return law
        # Mirror images keep the true times within the span.
        images = np.stack([self.times, -2 - self.times, 2 - self.times])[:, law > 0]
        return law[law > 0] @ np.diff(ndtr((self.edges - images[..., None]) / noise)).sum(axis=0)
