"""A pair of consecutive snapshots, clustered jointly and divided into connected components.

Mass can move between the microclusters of one connected component. To pass between components it
would have to cross empty space, so a change in their proportions is attributed to growth.

Components are built in two steps. Microclusters are merged into clusters that density valleys
separate. A cluster that appears or vanishes is then linked to its likely source or destination.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ctotflow.clouds.sampling import FITTED_POINTS, random_rows
from ctotflow.step1_times.clusters import (
    ClusterParameters,
    Microclusters,
    find_microclusters,
    merge_microclusters,
)
from ctotflow.utils.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class ComponentParameters:
    """How a pair of snapshots is divided into connected components.

    Attributes:
        valley_depth: A valley has less than this fraction of the density of the lower peak beside
            it.
        min_valley_points: The test for a valley needs this many points on each side.
        appearing_factor: A cluster has appeared if its proportion rises by more than this factor.
        vanishing_factor: A cluster has vanished if its proportion falls by more than this factor.
        vanished_preference: A new cluster's source is a vanished cluster, unless a persisting one
            is nearer by this factor.
        max_move: A vanished cluster has moved, and not died, if the later snapshot lies within this
            multiple of the longest move of any other cluster.
        max_first_move: Replaces ``max_move`` for the first snapshot, since a cluster that vanishes
            from it is likely to be the common initial state.
        clusters: How the points are clustered.
    """

    valley_depth: float = 0.2
    min_valley_points: int = 8
    appearing_factor: float = 5
    vanishing_factor: float = 10
    vanished_preference: float = 1.5
    max_move: float = 2
    max_first_move: float = 4
    clusters: ClusterParameters = ClusterParameters()


@dataclass(frozen=True, eq=False)
class SnapshotPair:
    """Two consecutive snapshots, described by k shared microclusters.

    Attributes:
        earlier: The microcluster of each point of the earlier snapshot.
        later: The microcluster of each point of the later snapshot.
        centres: The mean of each microcluster, shape (k, d).
        components: The connected component of each microcluster, shape (k,).
        spread: The standard deviation of a coordinate within a microcluster.
        is_ambiguous: Whether a cluster that appeared or vanished was linked to one of several
            persisting clusters, so that the choice may be wrong.
    """

    earlier: Ints
    later: Ints
    centres: Floats
    components: Ints
    spread: float
    is_ambiguous: bool

    def totals(self, labels: Ints, weights: Floats | None = None) -> np.ndarray:
        """Count the points in each microcluster, or sum their ``weights``. The shape is (k,)."""
        return np.bincount(labels, weights, len(self.centres))

    @property
    def n_components(self) -> int:
        """The number of connected components."""
        return int(self.components.max()) + 1


class SeparateClusters(NamedTuple):
    """The result of `separate_clusters`.

    Attributes:
        micro: The k microclusters.
        centres: Their means, shape (k, d).
        clusters: The cluster of each microcluster, shape (k,).
        spread: The standard deviation of a coordinate within a microcluster.
    """

    micro: Microclusters
    centres: Floats
    clusters: Ints
    spread: float


def snapshot_pairs(
    points: Floats, stages: Ints, parameters: ComponentParameters
) -> list[SnapshotPair]:
    """Cluster each two consecutive stages jointly, and find their connected components.

    Args:
        points: Pooled points in model coordinates, shape (n, d).
        stages: The stage of each point, shape (n,).
        parameters: How the components are found.
    """
    return [
        _snapshot_pair(points[stages == j], points[stages == j + 1], parameters, is_first=j == 0)
        for j in range(stages.max())
    ]


def _snapshot_pair(
    before: Floats, after: Floats, parameters: ComponentParameters, *, is_first: bool
) -> SnapshotPair:
    """Cluster two snapshots jointly. ``is_first`` says whether ``before`` starts the series."""
    points = np.r_[before, after]
    side = np.repeat([0, 1], [len(before), len(after)])
    micro, centres, clusters, spread = separate_clusters(points, side, parameters)
    proportions = micro.counts / micro.counts.sum(axis=0)
    max_move = parameters.max_first_move if is_first else parameters.max_move
    components, is_ambiguous = _link_clusters(clusters, centres, proportions, max_move, parameters)
    earlier, later = np.split(micro.labels, [len(before)])
    return SnapshotPair(earlier, later, centres, components[clusters], spread, is_ambiguous)


def separate_clusters(
    points: Floats, membership: Ints, parameters: ComponentParameters
) -> SeparateClusters:
    """Divide (n, d) points, from the snapshots ``membership``, at the valleys of their density."""
    micro = find_microclusters(points, membership, parameters.clusters)
    centres = pd.DataFrame(points).groupby(micro.labels).mean().to_numpy()
    rows = random_rows(membership, FITTED_POINTS)
    sample, labels = points[rows], micro.labels[rows]

    def is_valley(first: np.ndarray, second: np.ndarray, must_be_significant: bool) -> bool:
        x, y = sample[first[labels]], sample[second[labels]]
        return _is_valley(x, y, parameters, must_be_significant=must_be_significant)

    clusters = merge_microclusters(
        micro, parameters.clusters, must_persist=False, is_valley=is_valley
    )
    return SeparateClusters(micro, centres, clusters, float(np.std(sample - centres[labels])))


def _is_valley(
    x: Floats, y: Floats, parameters: ComponentParameters, *, must_be_significant: bool
) -> bool:
    """Test whether a region of low density separates the samples ``x`` and ``y``.

    Each half of the points is projected on a direction that was fitted to the other half, since in
    many dimensions some direction separates any two samples. A significant valley is deep by a
    margin of two standard errors. Samples that are too small to test count as separated, unless the
    valley must be significant.
    """
    if min(len(x), len(y)) < parameters.min_valley_points:
        return not must_be_significant
    even = x[::2], y[::2]
    odd = x[1::2], y[1::2]
    between, *peaks = _density_profile(*even, *odd) + _density_profile(*odd, *even)
    margin = 2 * np.sqrt(between + 1) if must_be_significant else 0
    return bool(between + margin < parameters.valley_depth * min(peaks))


def _density_profile(x: Floats, y: Floats, x_held_out: Floats, y_held_out: Floats) -> Ints:
    """Count held-out points along Fisher's discriminant direction between ``x`` and ``y``.

    Returns:
        The counts in three windows of equal width: between the two samples, at the median of
        ``x_held_out``, and at the median of ``y_held_out``.
    """
    scatter = np.atleast_2d(np.cov(x.T) + np.cov(y.T))
    ridge = (scatter.trace() or 1) / min(len(x), len(y)) * np.eye(len(scatter))
    direction = np.linalg.solve(scatter + ridge, x.mean(axis=0) - y.mean(axis=0))
    first = x_held_out @ direction
    second = y_held_out @ direction

    middle = np.average([first.mean(), second.mean()], weights=[second.std(), first.std() + 1e-12])
    windows = [middle, np.median(first), np.median(second)]
    half_width = (first.std() + second.std()) / 4
    return (np.abs(np.r_[first, second][:, None] - windows) <= half_width).sum(axis=0)


def _link_clusters(
    clusters: Ints,
    centres: Floats,
    proportions: Floats,
    max_move: float,
    parameters: ComponentParameters,
) -> tuple[Ints, bool]:
    """Link separated clusters into connected components, where one has moved to another's place.

    Args:
        clusters: The cluster of each microcluster, shape (k,).
        centres: The mean of each microcluster, shape (k, d).
        proportions: The fraction of each of the two snapshots in each microcluster, shape (k, 2).
        max_move: How far a vanished cluster may have moved, relative to the longest other move.
        parameters: When a cluster has appeared or vanished.

    Returns:
        The connected component of each cluster, and `SnapshotPair.is_ambiguous`.
    """
    members = np.eye(clusters.max() + 1)[clusters].T
    before, after = (members @ proportions).T
    starts, ends = (
        members * side @ centres / (members @ side)[:, None].clip(min=1e-12)
        for side in proportions.T
    )
    is_new = after > parameters.appearing_factor * before
    is_gone = before > parameters.vanishing_factor * after
    persists = ~is_new & ~is_gone

    distances = cdist(starts, ends)
    moves = distances.diagonal()[persists].tolist()
    links = np.eye(len(members), dtype=bool)
    penalties = np.select([is_new, is_gone], [np.inf, 1], parameters.vanished_preference)
    for cluster in np.flatnonzero(is_new):
        source = ((distances[:, cluster] + 1e-12) * penalties).argmin()
        links[source, cluster] = True
        moves.append(distances[source, cluster])

    destinations = np.flatnonzero(~is_gone[clusters] & (proportions[:, 1] > 0))
    for cluster in np.flatnonzero(is_gone & (links.sum(axis=1) == 1)):
        to_destinations = cdist(starts[[cluster]], centres[destinations])[0]
        nearest = clusters[destinations[to_destinations.argmin()]]
        links[cluster, nearest] = to_destinations.min() < max_move * max(moves)

    components = connected_components(links, directed=False)[1]
    joins_persisting = np.isin(components[~persists], components[persists]).any()
    return components, bool(persists.sum() > 1 and joins_persisting)
