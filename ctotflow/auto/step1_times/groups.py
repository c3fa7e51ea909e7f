"""Lasting groups: types that lie apart from the rest, and keep their share in every snapshot.

No mass passes between such groups. So each can be timed and followed by itself, with more rows
than its share would give it. Otherwise a rare one would be lost in a batch, and drained.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from ctotflow.auto.step1_times.change import MOST_SLICES
from ctotflow.clouds import neighbours
from ctotflow.clouds.sampling import pooled_down, random_rows
from ctotflow.utils.arrays import Floats, Ints

# Up to this many rows are drawn at random, and a third as many are added for being unusual.
DRAWN = 4_500
MOST_CLUSTERS, CLUSTER_POINTS = 96, 20
# A group lies apart if the share of its links that leave it is under this factor times the square
# of the share that leaves a usual cluster. In few dimensions, few links cross any cut.
MOST_LEAVING = 0.025
# In many dimensions, a rare group also has links to the tails of large ones.
RARE_SHARE, RARE_LEAVING = 0.05, 0.4
# Its count in a snapshot may miss its usual share by this much, and by three standard errors more.
DRIFT = 0.2
FEWEST_PER_SLICE = 3
# A valley is sought around groups that lose under this factor times the share of a usual cluster.
VALLEY_LEAVING = 0.2

# Whether few points lie between two choices of clusters and, if the flag is set, beyond doubt.
Valley = Callable[[np.ndarray, np.ndarray, bool], bool]


def lasting_groups(points: Floats, membership: Ints) -> Ints:
    """The group of each point. They are all 0 unless there are several."""
    clusters = Clusters.of(points, membership)
    return clusters.merged(steady=True)[clusters.labels]


class Clusters(NamedTuple):
    """Many small clusters, which groups are made of.

    Attributes:
        labels: The cluster of each point.
        counts: The points of each cluster in each snapshot, or slice of snapshots.
        contacts: How many links of neighbours join each two.
        distances: Between one point of each.
    """

    labels: Ints
    counts: Floats
    contacts: Floats
    distances: Floats

    @classmethod
    def of(cls, points: Floats, membership: Ints) -> "Clusters":
        rows = _with_rare(points, membership)
        links = neighbours.graph(points[rows], neighbours.few_neighbours(len(rows)))
        labels = _assigned(points, _centres(points[rows], neighbours.averaging(links)))
        slices = pooled_down(membership, MOST_SLICES)
        counts = np.zeros((labels.max() + 1, slices.max() + 1))
        np.add.at(counts, (labels, slices), 1)
        contacts = neighbours.links_between(links, labels[rows], len(counts))
        places = points[np.unique(labels, return_index=True)[1]]
        return cls(labels, counts, contacts, cdist(places, places))

    def merged(self, *, steady: bool, is_valley: Valley | None = None) -> Ints:
        """The group of each cluster. Groups lie apart and, if ``steady``, keep their shares.

        The smallest that does not is joined to its neighbour, until none is left. Few links also
        cross a thin tube. So without steady shares, ``is_valley`` has the last word.
        """
        _, counts, contacts, distances = self
        groups, usual = np.arange(len(counts)), 1 - contacts.trace() / contacts.sum()
        while groups.any():
            members = np.eye(groups.max() + 1)[groups]
            sizes, links = members.T @ counts, members.T @ contacts @ members
            leaving, totals = links - np.diag(links.diagonal()), sizes.sum(axis=1)
            factors = np.where(totals < RARE_SHARE * totals.sum(), RARE_LEAVING, MOST_LEAVING)
            allowed = factors * usual**2 * links.sum(axis=1)
            # The largest group is whatever the others leave.
            allowed[totals.argmax()] = np.inf
            is_apart = leaving.sum(axis=1) < allowed
            is_near = leaving.sum(axis=1) < VALLEY_LEAVING * usual * links.sum(axis=1)
            for group in np.flatnonzero((is_near | is_apart) & (totals < totals.max())):
                if is_valley:
                    sides = _neck(contacts, distances, groups, int(group))
                    is_apart[group] = is_valley(*sides, not is_apart[group])
            if (is_sound := is_apart & (not steady or _is_steady(sizes))).all():
                break
            worst = np.where(is_sound, np.inf, totals).argmin()
            gaps = np.where(groups == worst, np.inf, distances[groups == worst].min(axis=0))
            partner = leaving[worst].argmax() if leaving[worst].any() else groups[gaps.argmin()]
            groups = np.unique(np.where(groups == worst, partner, groups), return_inverse=True)[1]
        return groups


def _neck(
    contacts: Floats, distances: Floats, groups: Ints, group: int
) -> tuple[np.ndarray, np.ndarray]:
    """The clusters where a group meets the one that it touches most, and their own neighbours."""
    first = groups == group
    if not contacts[first][:, ~first].any():
        # In one dimension, chance can cut all links. The nearest clusters then count.
        gaps = np.where(np.not_equal.outer(first, first), distances, np.inf)
        contacts = contacts + (gaps == gaps.min())
    second = groups == np.bincount(groups, contacts @ first * ~first).argmax()

    def near(own: np.ndarray, other: np.ndarray) -> np.ndarray:
        return own & (contacts @ (own & (contacts @ other > 0)) > 0)

    return near(first, second), near(second, first)


def _with_rare(points: Floats, membership: Ints) -> Ints:
    rows = random_rows(pooled_down(membership, MOST_SLICES), DRAWN)
    if not (others := np.setdiff1d(np.arange(len(points)), rows)).size:
        return rows
    distances = neighbours.nearest(points[rows[::3]], points[others], 1)[0][:, 0]
    return np.r_[rows, others[np.argsort(-distances)[: DRAWN // 3]]]


def _centres(points: Floats, averaging: Floats) -> Floats:
    """Averaging over neighbours removes noise, in which k-means would overlook a small type."""
    count = int(np.clip(len(points) // CLUSTER_POINTS, 1, MOST_CLUSTERS))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        search = KMeans(count, max_iter=10, random_state=0).fit(averaging @ (averaging @ points))
    return search.cluster_centers_


def _assigned(points: Floats, centres: Floats) -> Ints:
    """By Bayes's rule. By distance alone, a rare cluster would gain a large one's tail."""
    distances, nearest = neighbours.nearest(centres, points, 1)
    sizes = np.bincount(nearest[:, 0], minlength=len(centres)) + 1
    handicaps = 2 * np.mean(distances**2) / points.shape[1] * np.log(sizes.max() / sizes)
    lifted = np.c_[centres, np.sqrt(handicaps)]
    likeliest = neighbours.nearest(lifted, np.pad(points, ((0, 0), (0, 1))), 1)[1][:, 0]
    return np.unique(likeliest, return_inverse=True)[1]


def _is_steady(counts: Floats) -> Floats:
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    is_near = np.abs(counts - expected) <= DRIFT * expected + 3 * np.sqrt(expected)
    return (is_near & (counts >= FEWEST_PER_SLICE)).all(axis=1)
