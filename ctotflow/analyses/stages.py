"""The landmarks in stages of time, each with a kernel that says where a walk lands."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import orth
from scipy.spatial.distance import cdist
from scipy.special import softmax

from ctotflow.model.landmarks import Landmarks
from ctotflow.utils.arrays import Floats, Ints

STAGES, FEWEST_PER_STAGE = 12, 20
# Distances use the axes along which the labels differ and, with less weight, the principal ones.
LEADING_AXES, OTHER_WEIGHT = 10, 0.5
# The kernel starts at a share of the spacing of neighbours. It widens until it feels the edge of
# the cloud, where the mean squared distance under it stops growing in proportion.
NEIGHBOUR_SHARE, NARROWEST, PROPORTION = 0.05, 0.2, 0.7
# It widens at most (FEW_DIMENSIONS / d)² times for a cloud of d dimensions. In more of them, a
# narrow kernel already reaches across a type, and the edge would be that of all the types.
FEW_DIMENSIONS = 14
CHUNK_VALUES, PROBED_POINTS = 4_000_000, 300
TINY, ROUNDING = 1e-12, 1e-6


@dataclass(frozen=True, eq=False)
class Stage:
    """The landmarks that the walk can stand on during one stretch of time.

    Attributes:
        rows: All those of the snapshots that the stretch touches. A rare type's times are
            uncertain, and may all miss the stretch itself.
        on_time: Which of them have their own time within it.
        times: A time for each: its own, or else the middle of the stretch.
        points: Their positions on ``axes``.
        bandwidth: The ε of the kernel.
        densities: The q of each, without which a large type would draw in a rare one beside it.
    """

    rows: Ints
    on_time: np.ndarray
    times: Floats
    axes: Floats
    points: Floats
    bandwidth: float
    densities: Floats

    @classmethod
    def of(cls, landmarks: Landmarks, members: np.ndarray, axes: Floats) -> "Stage":
        snapshots = landmarks.membership
        rows = np.flatnonzero(np.isin(snapshots, snapshots[members]))
        on_time, points = members[rows], landmarks.points[rows] @ axes
        times = np.where(on_time, landmarks.times[rows], np.median(landmarks.times[members]))
        bandwidth = _bandwidth(points[on_time])
        densities = np.concatenate(
            [np.exp(k).sum(axis=1) for _, k in _log_kernel(points, points, bandwidth)]
        )
        return cls(rows, on_time, times, axes, points, bandwidth, densities)

    def average(
        self, chances: Floats, x: Floats, costs: Callable[[Ints, Ints], Floats] | None = None
    ) -> Floats:
        """The mean of ``chances`` where a walk from ``x`` lands. Rows of zeros have no say.

        Args:
            costs: In nats, for some of ``x`` to land on some landmarks.
        """
        known = chances.any(axis=1)
        crowding, means = np.log(self.densities[known]) / 2, []
        for part, logs in _log_kernel(x @ self.axes, self.points[known], self.bandwidth):
            if costs:
                logs -= costs(part, self.rows[known])
            means.append(softmax(logs - crowding, axis=1) @ chances[known])
        return np.concatenate(means)


def _log_kernel(x: Floats, y: Floats, bandwidth: float) -> Iterator[tuple[Ints, Floats]]:
    for part in np.array_split(np.arange(len(x)), 1 + len(x) * len(y) // CHUNK_VALUES):
        yield part, cdist(x[part], y, "sqeuclidean") / -bandwidth


def staged(landmarks: Landmarks, labels: Floats) -> tuple[list[Stage], Floats]:
    """The stages, and the times that part them. ``labels`` has a 0/1 column for each kind."""
    count = min(STAGES, max(len(labels) // FEWEST_PER_STAGE, 3))
    edges, axes = landmarks.edges(count), telling_axes(landmarks, labels)
    numbers = edges.searchsorted(landmarks.times)
    stages = [Stage.of(landmarks, numbers == k, axes) for k in range(len(edges) + 1)]
    return stages, edges


def telling_axes(landmarks: Landmarks, labels: Floats) -> Floats:
    """Many dimensions of noise would outweigh the few that tell a rare type."""
    points = pd.DataFrame(landmarks.points)
    leading = np.linalg.eigh(points.cov(ddof=0))[1][:, -LEADING_AXES:]
    # Within snapshots, or a type that is commoner late would differ along time too.
    offsets = (points - points.groupby(landmarks.membership).transform("mean")).to_numpy()
    telling = orth(offsets.T @ labels / labels.sum(axis=0).clip(1), rcond=ROUNDING)
    others, sizes, _ = np.linalg.svd(leading - telling @ (telling.T @ leading), full_matrices=False)
    return np.c_[telling, OTHER_WEIGHT * others[:, sizes > ROUNDING]]


def _bandwidth(points: Floats) -> float:
    """About the scatter of points that belong together, however many groups there are."""
    probes = points[:: 1 + len(points) // PROBED_POINTS]
    squares = np.sort(cdist(probes, points, "sqeuclidean"), axis=1)[:, 1:]
    rank = min(max(3, round(NEIGHBOUR_SHARE * len(points))), len(points) - 2)
    spacing = np.median(squares[:, rank] - squares[:, 0]) if rank > 0 else 0
    if spacing <= TINY:
        return 1e-6

    def proportion(bandwidth: float) -> float:
        return np.median(np.vecdot(softmax(-squares / bandwidth, axis=1), squares)) / bandwidth

    bandwidth = NARROWEST * spacing
    dimension = 2 * proportion(bandwidth) + TINY
    least, widest = PROPORTION * dimension / 2, bandwidth * (FEW_DIMENSIONS / dimension) ** 2
    while (wider := 1.1 * bandwidth) < widest and proportion(wider) > least:
        bandwidth = wider
    return bandwidth
