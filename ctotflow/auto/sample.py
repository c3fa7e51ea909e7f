"""The points that a model of time is fitted to."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

from ctotflow.arrays import Floats, Ints
from ctotflow.sampling import first_of_each

# Time is read from this many principal components. The others hold mostly noise.
LEADING = 10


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
        rows = first_of_each(self.sizes, size)
        return Sample(self.whole[rows], self.membership[rows])

    def averaging(self, neighbours: int) -> sparse.csr_array:
        """The matrix that replaces a value at each point by its mean over the neighbours."""
        links = sparse.csr_array(kneighbors_graph(self.points, min(neighbours, len(self) - 1)))
        links = links + links.T
        return sparse.csr_array(links / links.sum(axis=1)[:, None])
