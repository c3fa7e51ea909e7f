"""The order of the points along the course, and the clock of progress that follows from it.

Each point starts with its snapshot's time, and repeatedly takes the mean of its neighbours'.
Points near an earlier snapshot sink, and those near a later one rise. No number of rounds and no
view of the space suits all data, so the ranks of several are averaged.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression
from scipy.sparse.csgraph import dijkstra
from scipy.stats import rankdata

from ctotflow.clouds import neighbours
from ctotflow.clouds.sampling import means_by
from ctotflow.model.progress import ProgressClock, seen
from ctotflow.utils.arrays import Floats, Ints

ORDERED_POINTS = 4_000
ROUNDS = (4, 16, 64)
# r rounds spread over about r^(d/2) neighbourhoods. In one or two dimensions, those are widened
# until the middle number of rounds reaches this share of the points.
REACH = 0.1
SOURCES = 64
# A view's weight is a power of its error, as a share of the variance of the snapshots' times.
# The floor on that error keeps two views level that both tell the snapshots apart.
ERROR_POWER, ERROR_FLOOR = -4, 0.05
# The changing part was fitted to the snapshots, so its error flatters it.
WHOLE_PRIOR = 3
# Where the mean has not yet felt another snapshot, distance along the graph settles the order.
TIE_BREAK = 1e-6


class _Reading(NamedTuple):
    """What one view tells."""

    error: float
    ranks: Floats
    lengths: Floats
    contacts: Floats


@dataclass(frozen=True, eq=False)
class Order:
    """What the graphs of neighbours tell of some points.

    Attributes:
        views: Two maps of the points: as they are, and their changing part.
        weights: For each view, by how well a point's neighbours predict the point's snapshot.
        ranks: Shares from 0 to 1, of shape (views, rounds, n).
        lengths: Each point's distance along the graph, in a unit of its own.
        contacts: How many links join each two snapshots, in the better view.
    """

    points: Floats
    membership: Ints
    views: Floats
    weights: Floats
    ranks: Floats
    lengths: Floats
    contacts: Floats

    @classmethod
    def of(cls, points: Floats, membership: Ints, instants: Floats, changing: Floats) -> "Order":
        views = _views(changing)
        readings = [_read(seen(points, view), membership, instants) for view in views]
        errors, ranks, lengths, contacts = map(np.array, zip(*readings, strict=True))
        weights = (errors + ERROR_FLOOR) ** ERROR_POWER
        weights[0] *= WHOLE_PRIOR
        weights /= weights.sum()
        return cls(
            points, membership, views, weights, ranks, weights @ lengths, contacts[errors.argmin()]
        )

    @property
    def within(self) -> Floats:
        """A score for comparing points of one snapshot."""
        return self.weights @ self.ranks.mean(axis=1)

    @property
    def across(self) -> Floats:
        """A score for comparing any points. After fewer rounds, their snapshots still show."""
        return self.weights @ self.ranks[:, -1]

    def clock(self, score: Floats, instants: Floats) -> ProgressClock:
        """Space the points as they lie along the graph, in the order of ``score``.

        The scale gives each snapshot a mean progress of its time in ``instants``.
        """
        lengths = np.interp(rankdata(score) - 1, np.arange(len(score)), np.sort(self.lengths))
        values = _in_time(lengths, self.membership, instants)
        return ProgressClock(self.points, values, self.views, self.weights)


def _views(changing: Floats) -> Floats:
    """The changing part is turned, so that the directions that it drops are columns of zeros."""
    left, sizes, _ = np.linalg.svd(changing)
    whole, part = np.eye(len(changing)), left * sizes * (sizes > 1e-6)
    return np.array([whole, part] if part.any() else [whole])


def _read(points: Floats, membership: Ints, instants: Floats) -> _Reading:
    size, dimension = points.shape
    reaching = int(REACH * size * np.sqrt(ROUNDS[1]) ** -dimension)
    links = neighbours.graph(points, max(neighbours.few_neighbours(size), reaching))
    contacts = neighbours.links_between(links, membership)
    links, times = neighbours.joined(links, points), instants[membership]
    values = (times - times.mean()) / times.std()
    averaging, lengths = neighbours.averaging(links), _lengths(links, values)
    # No point is its own neighbour, so each is predicted as if it had been left out.
    error = np.mean((averaging @ values - values) ** 2)
    values, ranks = values + TIE_BREAK * lengths, []
    for count in np.diff([0, *ROUNDS]):
        for _ in range(count):
            values = averaging @ values
        ranks.append(rankdata(values.round(12)) / (len(values) + 1))
    return _Reading(float(error), np.array(ranks), lengths, contacts)


def _lengths(links: sparse.csr_array, times: Floats) -> Floats:
    """Squared distances to early points less those to late ones, which is linear along a path."""
    sources = np.unique(np.linspace(0, len(times) - 1, SOURCES).astype(np.int32))
    lengths = (times[sources].mean() - times[sources]) @ dijkstra(links, indices=sources) ** 2
    return (lengths - lengths.mean()) / (lengths.std() or 1)


def _in_time(lengths: Floats, membership: Ints, instants: Floats) -> Floats:
    """A rising polyline through the snapshots' means, continued at its mean slope."""
    rising = isotonic_regression(means_by(membership, lengths), weights=np.bincount(membership)).x
    knots, merged = np.unique(rising.round(9), return_inverse=True)
    levels = means_by(merged[membership], instants[membership])
    slope = np.ptp(levels) / (np.ptp(knots) or 1)
    return np.interp(lengths, knots, levels) + slope * (lengths - lengths.clip(*knots[[0, -1]]))
