"""An order of the points, from the diffusion of their snapshots' times over a graph of neighbours.

Each point starts with its snapshot's time, and repeatedly takes the mean of its neighbours'.
Points near an earlier snapshot sink, and those near a later one rise.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.stats import rankdata

from ctotflow.clouds import neighbours
from ctotflow.utils.arrays import Floats

ROUNDS = (4, 16, 64)
# r rounds spread over about r^(d/2) neighbourhoods. In one or two dimensions, those are widened
# until the middle number of rounds reaches this share of the points.
REACH = 0.1
SOURCES = 64
# Where the mean has not yet felt another snapshot, distance along the graph settles the order.
TIE_BREAK = 1e-6


class Diffusion(NamedTuple):
    """What one graph tells.

    Attributes:
        error: Of predicting a point's time from its neighbours', as a share of the variance.
        ranks: Shares from 0 to 1, after each number of rounds.
        lengths: Each point's distance along the graph, in a unit of its own.
    """

    error: float
    ranks: Floats
    lengths: Floats

    @classmethod
    def of(cls, links: sparse.csr_array, times: Floats) -> "Diffusion":
        values = (times - times.mean()) / times.std()
        averaging, lengths = neighbours.averaging(links), _lengths(links, values)
        # No point is its own neighbour, so each is predicted as if it had been left out.
        error = np.mean((averaging @ values - values) ** 2)
        values, ranks = values + TIE_BREAK * lengths, []
        for count in np.diff([0, *ROUNDS]):
            for _ in range(count):
                values = averaging @ values
            ranks.append(rankdata(values.round(12)) / (len(values) + 1))
        return cls(float(error), np.array(ranks), lengths)


def neighbourhood(points: Floats) -> int:
    """How many neighbours a point of the graph has."""
    size, dimension = points.shape
    reaching = int(REACH * size * np.sqrt(ROUNDS[1]) ** -dimension)
    return max(neighbours.few_neighbours(size), reaching)


def _lengths(links: sparse.csr_array, times: Floats) -> Floats:
    """Squared distances to early points less those to late ones, which is linear along a path."""
    sources = np.unique(np.linspace(0, len(times) - 1, SOURCES).astype(np.int32))
    lengths = (times[sources].mean() - times[sources]) @ dijkstra(links, indices=sources) ** 2
    return (lengths - lengths.mean()) / (lengths.std() or 1)
