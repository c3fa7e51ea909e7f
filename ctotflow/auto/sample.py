"""The points that a model of time is fitted to."""

from dataclasses import dataclass

import numpy as np

from ctotflow.clouds.sampling import first_of_each
from ctotflow.utils.arrays import Floats, Ints

# Curves use this many axes. Those along which the snapshots differ come first.
LEADING = 10


@dataclass(frozen=True, eq=False)
class Sample:
    """Points in random order within each snapshot, earliest snapshot first.

    Attributes:
        whole: All their coordinates, on the model's axes.
        membership: The snapshot of each.
        score: A rough order in time.
    """

    whole: Floats
    membership: Ints
    score: Floats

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
        return self.where(first_of_each(self.sizes, size))

    def where(self, rows: np.ndarray) -> "Sample":
        return Sample(self.whole[rows], self.membership[rows], self.score[rows])
