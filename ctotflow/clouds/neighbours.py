"""Nearest neighbours, and the graph that they form."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from sklearn.neighbors import NearestNeighbors

from ctotflow.utils.arrays import Floats, Ints

NEIGHBOURS = 10
# Beyond this many dimensions, a tree is slower than comparing all pairs.
TREE_DIMENSIONS = 6


def nearest(known: Floats, queries: Floats | None, count: int) -> tuple[Floats, Ints]:
    """Distances and rows, nearest first. Without ``queries``, each known point's other points."""
    search = NearestNeighbors(
        n_neighbors=min(count, len(known) - (queries is None)),
        algorithm="kd_tree" if known.shape[1] <= TREE_DIMENSIONS else "brute",
    )
    return search.fit(known).kneighbors(queries)


def few_neighbours(size: int) -> int:
    """`NEIGHBOURS`, or fewer where those would be much of the sample."""
    return int(np.clip(size // NEIGHBOURS, 1, NEIGHBOURS))


def graph(points: Floats, count: int, stages: Ints | None = None) -> sparse.csr_array:
    """The lengths of the links between neighbours, in both directions.

    With ``stages``, a point's neighbours are those of its own stage and of the two beside it.
    """
    if stages is None or np.ptp(stages) < 2:
        lengths, ends = nearest(points, None, count)
        return _linked(np.indices(ends.shape)[0], ends, lengths, len(points))
    parts = []
    for stage in np.unique(stages):
        own, near = np.flatnonzero(stages == stage), np.flatnonzero(np.abs(stages - stage) <= 1)
        lengths, found = nearest(points[near], points[own], count + 1)
        starts, ends = np.broadcast_arrays(own[:, None], near[found])
        parts.append([part[starts != ends] for part in (starts, ends, lengths)])
    starts, ends, lengths = map(np.concatenate, zip(*parts, strict=True))
    return _linked(starts, ends, lengths, len(points))


def joined(links: sparse.csr_array, points: Floats) -> sparse.csr_array:
    """The graph in one piece. Each island gains its shortest links to the rest, until none is."""
    while (found := connected_components(links, directed=False))[0] > 1:
        count, islands = found
        for island in np.argsort(np.bincount(islands))[: count - 1]:
            inside, outside = np.flatnonzero(islands == island), np.flatnonzero(islands != island)
            lengths, ends = nearest(points[outside], points[inside], 1)
            best = np.argsort(lengths[:, 0])[:NEIGHBOURS]
            bridge = _linked(inside[best], outside[ends[best]], lengths[best], len(points))
            links = links.maximum(bridge)
    return links


def averaging(links: sparse.csr_array) -> sparse.csr_array:
    """The matrix that replaces a value at each point by its mean over the linked points."""
    return sparse.csr_array((links > 0) / (links > 0).sum(axis=1)[:, None])


def links_between(links: sparse.csr_array, labels: Ints, count: int | None = None) -> Floats:
    """How many links join each two of ``count`` labels."""
    totals, (starts, ends) = np.zeros(2 * [count or labels.max() + 1]), links.nonzero()
    np.add.at(totals, (labels[starts], labels[ends]), 1)
    return totals


def _linked(starts: Ints, ends: Ints, lengths: Floats, size: int) -> sparse.csr_array:
    # A sparse matrix would take a length of 0, between repeated points, for no link.
    places = starts.ravel().astype(np.int32), ends.ravel().astype(np.int32)
    links = sparse.csr_array((lengths.ravel() + 1e-9, places), (size, size))
    return links.maximum(links.T)
