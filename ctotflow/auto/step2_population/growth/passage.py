"""Two neighbouring snapshots, as counts in shared clusters, and which clusters are kin.

Motion can join clusters that are kin. To pass between the others, mass would cross empty space.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ctotflow.auto.step1_times.groups import Clusters
from ctotflow.clouds.sampling import FITTED_POINTS, random_rows
from ctotflow.utils.arrays import Floats, Ints

# A valley has less than this share of the density of the lower peak beside it.
DEEP, FEWEST_POINTS = 0.2, 8
# A group whose share rises or falls by more than these factors has appeared or vanished.
APPEARING, VANISHING = 5, 10
# One that has appeared comes from one that has vanished, unless another is this much nearer.
VANISHED_FIRST = 1.5
# One that has vanished has moved, if the later snapshot lies within this many of the longest move.
# In the first snapshot, it is likelier to be the state from which all began.
FURTHEST_MOVE, FURTHEST_FIRST_MOVE = 2, 4


@dataclass(frozen=True, eq=False)
class Passage:
    """From one snapshot to the next.

    Attributes:
        earlier: The cluster of each point of the first.
        later: That of each point of the second.
        centres: The mean of each cluster.
        kin: The family of each cluster.
        scatter: The deviation of a coordinate within a cluster.
        is_guessed: Whether a group that appeared or vanished had several lasting ones to join.
    """

    earlier: Ints
    later: Ints
    centres: Floats
    kin: Ints
    scatter: float
    is_guessed: bool

    @classmethod
    def of(cls, before: Floats, after: Floats, *, is_first: bool) -> "Passage":
        points, side = np.r_[before, after], np.repeat([0, 1], [len(before), len(after)])
        clusters = Clusters.of(points, side)
        centres = pd.DataFrame(points).groupby(clusters.labels).mean().to_numpy()
        few = random_rows(side, FITTED_POINTS)
        probes, labels = points[few], clusters.labels[few]
        groups = clusters.merged(
            steady=False,
            is_valley=lambda a, b, surely: _is_valley(probes[a[labels]], probes[b[labels]], surely),
        )
        shares = clusters.counts / clusters.counts.sum(axis=0)
        furthest = FURTHEST_FIRST_MOVE if is_first else FURTHEST_MOVE
        families, is_guessed = _families(groups, centres, shares, furthest)
        earlier, later = np.split(clusters.labels, [len(before)])
        scatter = float(np.std(probes - centres[labels]))
        return cls(earlier, later, centres, families[groups], scatter, is_guessed)

    def totals(self, clusters: Ints, weights: Floats | None = None) -> np.ndarray:
        return np.bincount(clusters, weights, len(self.centres))

    @property
    def families(self) -> int:
        return int(self.kin.max()) + 1


def _is_valley(x: Floats, y: Floats, surely: bool) -> bool:
    """Whether the two are parted by a stretch of few points.

    Each half is judged along a direction from the other, since in many dimensions some direction
    parts any two samples.
    """
    if min(len(x), len(y)) < FEWEST_POINTS:
        return not surely
    even, odd = (x[::2], y[::2]), (x[1::2], y[1::2])
    between, *peaks = _profile(*even, *odd) + _profile(*odd, *even)
    return bool(between + 2 * np.sqrt(between + 1) * surely < DEEP * min(peaks))


def _profile(x: Floats, y: Floats, x_held: Floats, y_held: Floats) -> Ints:
    """Along Fisher's direction, the held points that lie midway, and at the middle of each."""
    scatter = np.atleast_2d(np.cov(x.T) + np.cov(y.T))
    ridge = (scatter.trace() or 1) / min(len(x), len(y)) * np.eye(len(scatter))
    direction = np.linalg.solve(scatter + ridge, x.mean(axis=0) - y.mean(axis=0))
    first, second = x_held @ direction, y_held @ direction
    middle = np.average([first.mean(), second.mean()], weights=[second.std(), first.std() + 1e-12])
    places, width = [middle, np.median(first), np.median(second)], (first.std() + second.std()) / 4
    return (np.abs(np.r_[first, second][:, None] - places) <= width).sum(axis=0)


def _families(groups: Ints, centres: Floats, shares: Floats, furthest: float) -> tuple[Ints, bool]:
    """Groups that lie apart are still kin if one has jumped to the place of the other.

    Args:
        shares: Of each snapshot in each cluster, with shape (clusters, 2).
    """
    members = np.eye(groups.max() + 1)[groups].T
    before, after = (members @ shares).T
    starts, ends = (
        members * side @ centres / (members @ side)[:, None].clip(min=1e-12) for side in shares.T
    )
    is_new, is_gone = after > APPEARING * before, before > VANISHING * after
    moves, links = cdist(starts, ends), np.eye(len(members), dtype=bool)
    lengths = moves.diagonal()[~is_new & ~is_gone].tolist()
    handicaps = np.select([is_new, is_gone], [np.inf, 1], VANISHED_FIRST)
    for group in np.flatnonzero(is_new):
        source = ((moves[:, group] + 1e-12) * handicaps).argmin()
        links[source, group] = True
        lengths.append(moves[source, group])
    goals = np.flatnonzero(~is_gone[groups] & (shares[:, 1] > 0))
    for group in np.flatnonzero(is_gone & (links.sum(axis=1) == 1)):
        distances = cdist(starts[[group]], centres[goals])[0]
        links[group, groups[goals[distances.argmin()]]] = distances.min() < furthest * max(lengths)
    families, lasts = connected_components(links, directed=False)[1], ~is_new & ~is_gone
    return families, bool(lasts.sum() > 1 and np.isin(families[~lasts], families[lasts]).any())
