"""Persistent clusters: well-separated cell types that keep their proportion in every snapshot.

No mass passes between persistent clusters. Each can therefore be timed and transported separately,
with more training rows than its proportion would give it. Otherwise a rare type would often be
missing from a batch, and the flow would drain it into other types.

k-means first divides the points into many microclusters. These are then merged, until every cluster
is well separated in the nearest-neighbour graph. The growth estimate uses the same merging, without
requiring constant proportions.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from ctotflow.clouds import neighbours
from ctotflow.clouds.sampling import canonical_order, merge_snapshots, random_rows
from ctotflow.utils.arrays import Floats, Ints

# Tests whether a density valley separates two sets of microclusters, given as boolean masks. If the
# third argument is true, the valley must also be statistically significant.
ValleyTest = Callable[[np.ndarray, np.ndarray, bool], bool]


@dataclass(frozen=True, kw_only=True)
class ClusterParameters:
    """How the points are clustered.

    Below, u is the fraction of graph edges that join different microclusters.

    Attributes:
        sample_size: Up to this many rows are sampled at random. A third as many are added: those
            furthest from the sample, so that rare types are represented.
        microcluster_size: k-means finds one microcluster for this many sampled rows.
        max_microclusters: The largest number of microclusters.
        max_slices: Proportions are compared between at most this many runs of snapshots.
        max_leaving: A cluster is separated if under ``max_leaving``·u² of its edges leave it. The
            square makes the test stricter in few dimensions, where few edges cross any cut.
        rare_fraction: A cluster with under this fraction of the points is rare.
        max_leaving_rare: Replaces ``max_leaving`` for a rare cluster, which in many dimensions also
            has edges to the tails of large ones.
        max_leaving_valley: A cluster is tested for a density valley if under this multiple of u of
            its edges leave it.
        max_drift: A cluster's proportion is constant if each of its counts differs from the
            expected one by at most this fraction plus three standard errors.
        min_per_slice: A persistent cluster needs this many points in every run of snapshots.
    """

    sample_size: int = 4_500
    microcluster_size: int = 20
    max_microclusters: int = 96
    max_slices: int = 8
    max_leaving: float = 0.025
    rare_fraction: float = 0.05
    max_leaving_rare: float = 0.4
    max_leaving_valley: float = 0.2
    max_drift: float = 0.2
    min_per_slice: int = 3


class Microclusters(NamedTuple):
    """A division of the points into k small clusters.

    Attributes:
        labels: The microcluster of each point, shape (n,).
        counts: The size of each microcluster in each run of snapshots, shape (k, n_slices).
        edges: The number of neighbour-graph edges between each two microclusters, shape (k, k).
        distances: The distances between one point of each microcluster, shape (k, k).
    """

    labels: Ints
    counts: Floats
    edges: Floats
    distances: Floats


def persistent_clusters(points: Floats, membership: Ints, parameters: ClusterParameters) -> Ints:
    """Find the persistent clusters.

    Args:
        points: Pooled points, shape (n, d).
        membership: The snapshot of each point, shape (n,).
        parameters: How the points are clustered.

    Returns:
        The persistent cluster of each point, shape (n,). All are 0 unless there are several.
    """
    order = canonical_order(points, membership)
    micro = find_microclusters(points[order], membership[order], parameters)
    clusters = merge_microclusters(micro, parameters, must_persist=True)[micro.labels]
    return clusters[order.argsort()]


def find_microclusters(
    points: Floats, membership: Ints, parameters: ClusterParameters
) -> Microclusters:
    """Cluster ``points``, shape (n, d), whose snapshots are given by ``membership``."""
    slices = merge_snapshots(membership, parameters.max_slices)
    rows = _sample_with_rare_types(points, slices, parameters.sample_size)
    graph = neighbours.graph(points[rows], neighbours.default_neighbour_count(len(rows)))
    k = int(np.clip(len(rows) // parameters.microcluster_size, 1, parameters.max_microclusters))
    labels = _most_probable(points, _centres(points[rows], neighbours.averaging(graph), k))

    counts = np.zeros((labels.max() + 1, slices.max() + 1))
    np.add.at(counts, (labels, slices), 1)
    edges = neighbours.links_between(graph, labels[rows], len(counts))
    representatives = points[np.unique(labels, return_index=True)[1]]
    return Microclusters(labels, counts, edges, cdist(representatives, representatives))


def merge_microclusters(
    micro: Microclusters,
    parameters: ClusterParameters,
    *,
    must_persist: bool,
    is_valley: ValleyTest | None = None,
) -> Ints:
    """Merge microclusters into well-separated clusters.

    The smallest cluster that fails the tests is merged into the cluster with which it shares most
    edges, or else into the nearest. This repeats until every cluster passes.

    Args:
        micro: The microclusters.
        parameters: The thresholds of the tests.
        must_persist: Whether a cluster must also keep its proportion over time.
        is_valley: A density test that overrules the count of edges. It is needed without
            ``must_persist``, since few edges also cross a thin tube of connected points.

    Returns:
        The cluster of each microcluster, shape (k,).
    """
    clusters = np.arange(len(micro.counts))
    usual_crossing = 1 - micro.edges.trace() / micro.edges.sum()
    while clusters.any():
        members = np.eye(clusters.max() + 1)[clusters]
        counts = members.T @ micro.counts
        sizes = counts.sum(axis=1)
        edges = members.T @ micro.edges @ members
        leaving = edges - np.diag(edges.diagonal())

        is_rare = sizes < parameters.rare_fraction * sizes.sum()
        factors = np.where(is_rare, parameters.max_leaving_rare, parameters.max_leaving)
        allowed = factors * usual_crossing**2 * edges.sum(axis=1)
        # The largest cluster is the remainder, so it need not be separated itself.
        allowed[sizes.argmax()] = np.inf
        passes = leaving.sum(axis=1) < allowed
        if is_valley:
            allowed = parameters.max_leaving_valley * usual_crossing * edges.sum(axis=1)
            is_tested = (passes | (leaving.sum(axis=1) < allowed)) & (sizes < sizes.max())
            for cluster in np.flatnonzero(is_tested):
                sides = _boundary(micro, clusters, int(cluster))
                passes[cluster] = is_valley(*sides, not passes[cluster])
        if must_persist:
            passes &= _keeps_proportion(counts, parameters)
        if passes.all():
            break

        failing = np.where(passes, np.inf, sizes).argmin()
        is_failing = clusters == failing
        if leaving[failing].any():
            partner = leaving[failing].argmax()
        else:
            distances = np.where(is_failing, np.inf, micro.distances[is_failing].min(axis=0))
            partner = clusters[distances.argmin()]
        clusters = np.unique(np.where(is_failing, partner, clusters), return_inverse=True)[1]
    return clusters


def _boundary(micro: Microclusters, clusters: Ints, cluster: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the microclusters on both sides of the boundary of ``cluster`` and its main neighbour.

    Returns:
        Two boolean masks over the microclusters, one for each side. Each marks those at the
        boundary, and their neighbours within the same cluster.
    """
    edges = micro.edges
    first = clusters == cluster
    if not edges[first][:, ~first].any():
        # In one dimension, all edges can be missing by chance. Use the nearest microclusters then.
        gaps = np.where(np.not_equal.outer(first, first), micro.distances, np.inf)
        edges = edges + (gaps == gaps.min())
    second = clusters == np.bincount(clusters, edges @ first * ~first).argmax()

    def near_boundary(side: np.ndarray, other: np.ndarray) -> np.ndarray:
        at_boundary = side & (edges @ other > 0)
        return side & (edges @ at_boundary > 0)

    return near_boundary(first, second), near_boundary(second, first)


def _sample_with_rare_types(points: Floats, slices: Ints, size: int) -> Ints:
    """Return the indices of a random sample, followed by the rows that lie furthest from it."""
    rows = random_rows(slices, size)
    others = np.setdiff1d(np.arange(len(points)), rows)
    if not others.size:
        return rows
    distances = neighbours.nearest(points[rows[::3]], points[others], 1)[0][:, 0]
    return np.r_[rows, others[np.argsort(-distances)[: size // 3]]]


def _centres(points: Floats, averaging: Floats, k: int) -> Floats:
    """Find k-means centres after smoothing the points twice over their neighbours.

    The smoothing removes noise, in which k-means would overlook a small cell type.
    """
    smooth = averaging @ (averaging @ points)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return KMeans(k, max_iter=10, random_state=0).fit(smooth).cluster_centers_


def _most_probable(points: Floats, centres: Floats) -> Ints:
    """Assign each point to its most probable centre, with the microclusters' sizes as the prior.

    By distance alone, a rare microcluster would gain the tail of a large one. Bayes's rule adds a
    penalty to each squared distance. A nearest-neighbour search applies it, if each centre is
    lifted out of the points' space by the square root of its penalty.
    """
    distances, nearest = neighbours.nearest(centres, points, 1)
    sizes = np.bincount(nearest[:, 0], minlength=len(centres)) + 1
    penalties = 2 * np.mean(distances**2) / points.shape[1] * np.log(sizes.max() / sizes)
    lifted = np.c_[centres, np.sqrt(penalties)]
    labels = neighbours.nearest(lifted, np.pad(points, ((0, 0), (0, 1))), 1)[1][:, 0]
    return np.unique(labels, return_inverse=True)[1]


def _keeps_proportion(counts: Floats, parameters: ClusterParameters) -> np.ndarray:
    """Test each cluster for a constant proportion, from counts of shape (n_clusters, n_slices)."""
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    is_near = np.abs(counts - expected) <= parameters.max_drift * expected + 3 * np.sqrt(expected)
    return (is_near & (counts >= parameters.min_per_slice)).all(axis=1)
