"""The points that a model of time is fitted to."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

from ctotflow.arrays import Floats, Ints

# Time is read from this many principal components. The others hold mostly noise.
LEADING = 10
FEWEST_PER_SNAPSHOT = 100
# Far from the seeds that people generate data with, whose times would follow the same numbers.
SHUFFLE_SEED, DRAW_SEED = 4_718_290_563, 4_718_290_564


@dataclass(frozen=True, eq=False)
class Sample:
    """Points in random order within each snapshot, earliest snapshot first.

    Attributes:
        whole: All their coordinates, on principal axes.
        membership: The snapshot of each.
    """

    whole: Floats
    membership: Ints

    def __len__(self) -> int:
        return len(self.whole)

    @property
    def points(self) -> Floats:
        return self.whole[:, :LEADING]

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.membership)

    def by_snapshot(self, values: Floats) -> list[Floats]:
        return np.split(values, self.sizes.cumsum()[:-1])

    def at_most(self, size: int) -> "Sample":
        rows = _first_of_each(self.sizes, size)
        return Sample(self.whole[rows], self.membership[rows])

    def averaging(self, neighbours: int) -> sparse.csr_array:
        """The matrix that replaces a value at each point by its mean over the neighbours."""
        links = sparse.csr_array(kneighbors_graph(self.points, min(neighbours, len(self) - 1)))
        links = links + links.T
        return sparse.csr_array(links / links.sum(axis=1)[:, None])


def random_rows(membership: Ints, total: int) -> Ints:
    """Rows from each snapshot in turn, up to an equal share of ``total``. Always the same."""
    shuffled = np.lexsort([np.random.default_rng(SHUFFLE_SEED).random(len(membership)), membership])
    return shuffled[_first_of_each(np.bincount(membership), total)]


def _first_of_each(sizes: Ints, total: int) -> Ints:
    counts = np.minimum(sizes, max(total // len(sizes), FEWEST_PER_SNAPSHOT))
    starts = sizes.cumsum() - sizes
    return np.concatenate([a + np.arange(n) for a, n in zip(starts, counts, strict=True)])
