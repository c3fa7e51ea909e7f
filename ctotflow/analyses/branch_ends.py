"""Clustering the last snapshot into the ends of its branches.

The cells are first divided into many small clusters. Two clusters are then merged, unless a
bottleneck in the neighbour graph separates them. Time enters in two ways:

- Branches that still touch at their fork are separate among their later cells. So the bottleneck is
  measured a second time, with each cell weighted by how late it is.
- A thin stretch of a single branch is no boundary between states. So the bottleneck must be
  narrower if the late end of one cluster touches the early end of the other.

``docs/terminal-states.md`` describes the method and its limits.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, ward
from scipy.sparse.linalg import cg
from scipy.spatial.distance import cdist

from ctotflow.clouds.sampling import quantiles_of
from ctotflow.utils.arrays import Floats, Ints

# Guards divisions, for example where all cells are identical.
TINY = 1e-9


@dataclass(frozen=True, kw_only=True)
class BranchParameters:
    """How the last snapshot is clustered.

    Attributes:
        neighbours: The fewest and the most neighbours of a cell in the graph.
        cells_per_neighbour: Within those limits, there is one neighbour for this many cells.
        hub_power: A distance to a cell is divided by the radius of that cell's neighbourhood,
            raised to this power. In many dimensions, cells near the centre would otherwise be the
            neighbours of every other cell.
        ridge: The local covariance is regularised by this multiple of its mean eigenvalue.
        max_clusters: The most small clusters to start from.
        cluster_size: There is at most one of those for this many cells.
        min_cells: A cluster with fewer cells is merged with any that it touches.
        smoothing: The weight that ties a cell to its own cluster while the cells are ordered.
        max_bottleneck: Two clusters are separate if `_bottleneck` is below this.
        max_gap: Replaces ``max_bottleneck`` if one cluster seems to follow the other.
        early: The early end of a cluster lies below this quantile of its times.
        late: Its late end lies above this quantile.
    """

    neighbours: tuple[int, int] = (5, 20)
    cells_per_neighbour: int = 14
    hub_power: float = 0.25
    ridge: float = 0.3
    max_clusters: int = 24
    cluster_size: int = 10
    min_cells: int = 6
    smoothing: float = 0.05
    max_bottleneck: float = 0.1
    max_gap: float = 0.04
    early: float = 0.4
    late: float = 0.8


def branch_ends(points: Floats, times: Floats, parameters: BranchParameters) -> Ints:
    """Assign each cell of the last snapshot to the end of a branch.

    Args:
        points: The cells, shape (n, d). Time and memory grow with n².
        times: Their pseudotimes, shape (n,). Only the order is used, and it may have ties.
        parameters: How the cells are clustered.

    Returns:
        The cluster of each cell, numbered from 0, shape (n,).
    """
    if len(points) < 2 * parameters.min_cells or not np.ptp(points, axis=0).any():
        return np.zeros(len(points), int)
    graph, denoised = neighbour_graph(points, parameters)
    count = np.clip(len(points) // parameters.cluster_size, 2, parameters.max_clusters)
    labels = fcluster(ward(denoised), count, "maxclust")
    is_separate: dict[tuple[int, int], bool] = {}
    while True:
        for first, second in _touching_pairs(graph, labels):
            if (first, second) not in is_separate:
                rows = np.flatnonzero((labels == first) | (labels == second))
                is_separate[first, second] = _are_separate(
                    graph[rows][:, rows], times[rows], labels[rows] == first, parameters
                )
            if not is_separate[first, second]:
                # The union gets a new number, so that no earlier test applies to it.
                labels[(labels == first) | (labels == second)] = labels.max() + 1
                break
        else:
            return np.unique(labels, return_inverse=True)[1]


def neighbour_graph(
    points: Floats, parameters: BranchParameters
) -> tuple[sparse.csr_array, Floats]:
    """Build a weighted neighbour graph of (n, d) points, and denoise them by local averaging."""
    plain = _shared_neighbours(points, parameters)
    whitened = _whiten_locally(points, plain, parameters.ridge)
    # An edge must exist under both metrics, since each has its own false neighbours.
    return plain * _shared_neighbours(whitened, parameters), _average(plain, whitened)


def _shared_neighbours(points: Floats, parameters: BranchParameters) -> sparse.csr_array:
    """Build a neighbour graph, whose weights are the Jaccard similarities of the neighbourhoods."""
    count = int(np.clip(len(points) // parameters.cells_per_neighbour, *parameters.neighbours))
    count = min(count, len(points) - 1)
    distances = cdist(points, points)
    radii = np.partition(distances, count, axis=1)[:, count]
    distances /= (radii + TINY) ** parameters.hub_power
    np.fill_diagonal(distances, -1)
    ends = np.argpartition(distances, count, axis=1)[:, : count + 1]
    starts = np.indices(ends.shape)[0]
    chosen = sparse.csr_array((np.ones(ends.size), (starts.ravel(), ends.ravel())), distances.shape)

    adjacency = chosen.maximum(chosen.T)
    shared = sparse.triu((adjacency @ adjacency) * adjacency, k=1).tocoo()
    degrees = adjacency.sum(axis=1)
    shared.data /= degrees[shared.row] + degrees[shared.col] - shared.data
    return sparse.csr_array(shared + shared.T)


def _average(graph: sparse.csr_array, values: Floats) -> Floats:
    """Average (n, k) values over each cell's neighbours."""
    return graph @ values / graph.sum(axis=1)[:, None]


def _whiten_locally(points: Floats, graph: sparse.csr_array, ridge: float) -> Floats:
    """Shrink the directions in which neighbouring cells differ, which are mostly noise."""
    residuals = points - _average(graph, points)
    variances, axes = np.linalg.eigh(residuals.T @ residuals)
    return points @ axes / np.sqrt(variances + ridge * variances.mean() + TINY)


def _touching_pairs(graph: sparse.csr_array, labels: Ints) -> list[tuple[int, int]]:
    """List the pairs of clusters that share an edge, from the most densely linked to the least."""
    names, sizes = np.unique(labels, return_counts=True)
    means = (labels[:, None] == names) / sizes
    links = means.T @ (graph @ means)
    pairs = [pair for pair in combinations(range(len(names)), 2) if links[pair] > 0]
    return [(names[i], names[j]) for i, j in sorted(pairs, key=lambda pair: -links[pair])]


def _are_separate(
    graph: sparse.csr_array, times: Floats, is_first: np.ndarray, parameters: BranchParameters
) -> bool:
    """Test whether the cells ``is_first`` and the others in ``graph`` belong to different ends."""
    sides = is_first, ~is_first
    if min(map(np.count_nonzero, sides)) < parameters.min_cells:
        return False
    lateness = sparse.diags_array(quantiles_of(times))
    graphs = graph, lateness @ graph @ lateness
    bottleneck = min(_bottleneck(each, is_first, parameters.smoothing) for each in graphs)

    # The mean quantile of time, within each side, of the cells that touch the other side.
    contacts = [
        np.average(quantiles_of(times[side]), weights=(graph @ ~side)[side]) for side in sides
    ]
    is_sequence = min(contacts) < parameters.early and max(contacts) > parameters.late
    return bottleneck < (parameters.max_gap if is_sequence else parameters.max_bottleneck)


def _bottleneck(graph: sparse.csr_array, is_first: np.ndarray, smoothing: float) -> float:
    """Measure how narrow the graph is between the cells ``is_first`` and the others.

    The cells are ordered from one side to the other, by smoothing their labels over the graph. The
    width at a position is the weight of the edges that cross it.

    Returns:
        The least ratio of a width near the boundary to the greatest width on its narrower side. It
            is about 1 within a single cluster or along a tube, and near 0 between two clusters.
    """
    n_cells = len(is_first)
    degrees = graph.sum(axis=1) + TINY
    system = sparse.diags_array((1 + smoothing) * degrees) - graph
    smoothed, _ = cg(system, degrees * (2 * is_first - 1), M=sparse.diags_array(1 / degrees))
    positions = np.argsort(np.argsort(smoothed))

    edges = sparse.coo_array(graph)
    starts, ends = positions[edges.row], positions[edges.col]
    # Each edge is stored from both ends. It adds to the width at its start, and leaves at its end.
    widths = np.bincount(starts, edges.data * np.sign(ends - starts), n_cells).cumsum().clip(min=0)
    peaks = np.minimum(np.maximum.accumulate(widths), np.maximum.accumulate(widths[::-1])[::-1])

    # One further edge keeps a cut that few edges could have crossed from counting as a bottleneck.
    ratios = (widths + edges.data.mean()) / (peaks + TINY)
    boundary = np.count_nonzero(~is_first)
    return float(ratios[boundary // 2 : (boundary + n_cells) // 2].min())
