"""Lasting groups: types that lie apart from the rest, and keep their share in every snapshot.

No mass passes between such groups. So each can be timed and followed by itself, with more rows
than its share would give it. Otherwise a rare one would be lost in a batch, and drained.
"""

import warnings

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from ctotflow import neighbours
from ctotflow.arrays import Floats, Ints
from ctotflow.auto.change import MOST_SLICES
from ctotflow.sampling import pooled_down, random_rows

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


def lasting_groups(points: Floats, membership: Ints) -> Ints:
    """The group of each point. They are all 0 unless there are several."""
    rows = _with_rare(points, membership)
    links = neighbours.graph(points[rows], neighbours.few_neighbours(len(rows)))
    centres = _centres(points[rows], neighbours.averaging(links))
    clusters = _assigned(points, centres)
    slices = pooled_down(membership, MOST_SLICES)
    counts = np.zeros((clusters.max() + 1, slices.max() + 1))
    np.add.at(counts, (clusters, slices), 1)
    contacts = neighbours.links_between(links, clusters[rows], len(counts))
    places = points[np.unique(clusters, return_index=True)[1]]
    return _merged(counts, contacts, cdist(places, places))[clusters]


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


def _merged(counts: Floats, contacts: Floats, distances: Floats) -> Ints:
    """Join the smallest cluster that is no lasting group to its neighbour, until none is left."""
    groups, usual = np.arange(len(counts)), 1 - contacts.trace() / contacts.sum()
    while groups.any():
        members = np.eye(groups.max() + 1)[groups]
        sizes, links = members.T @ counts, members.T @ contacts @ members
        leaving = links - np.diag(links.diagonal())
        is_rare = sizes.sum(axis=1) < RARE_SHARE * sizes.sum()
        allowed = np.where(is_rare, RARE_LEAVING, MOST_LEAVING) * usual**2 * links.sum(axis=1)
        # The largest group is whatever the others leave.
        allowed[sizes.sum(axis=1).argmax()] = np.inf
        is_sound = _is_steady(sizes) & (leaving.sum(axis=1) < allowed)
        if is_sound.all():
            break
        worst = np.where(is_sound, np.inf, sizes.sum(axis=1)).argmin()
        gaps = np.where(groups == worst, np.inf, distances[groups == worst].min(axis=0))
        partner = leaving[worst].argmax() if leaving[worst].any() else groups[gaps.argmin()]
        groups = np.unique(np.where(groups == worst, partner, groups), return_inverse=True)[1]
    return groups


def _is_steady(counts: Floats) -> Floats:
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    is_near = np.abs(counts - expected) <= DRIFT * expected + 3 * np.sqrt(expected)
    return (is_near & (counts >= FEWEST_PER_SLICE)).all(axis=1)
