"""What snapshots and models know of the table that they came from, in plain terms.

This is all that the method sees of `ctotflow.read`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ctotflow.arrays import Floats, Ints
from ctotflow.normalization import Normalization
from ctotflow.units import Frame


class Source(NamedTuple):
    """What a model remembers of the table that it was fitted to.

    Attributes:
        size: The rows of that table.
        obsm: The key of its coordinates, if they came from one.
        unit: The unit of time, if the labels had one.
        epoch: For dates, the day from which time is counted.
        labels: For each column of labels, its ``categories`` and the landmarks' ``codes``.
        layer: The layer of its coordinates, if they came from one.
    """

    size: int
    obsm: str | None
    unit: str
    epoch: str | None
    labels: dict[str, dict[str, list]]
    layer: str | None = None


@dataclass(frozen=True, eq=False)
class Origin:
    """How a table's rows became snapshots.

    Attributes:
        rows: The row of the table for each pooled point.
        scale: The unit of each of the points' coordinates.
        source: Gives the `Source`, with the labels of some rows of the table.
    """

    features: tuple[str, ...]
    rows: Ints
    normalization: Normalization | None
    projection: Frame | None
    scale: Floats
    source: Callable[[Ints], Source]
    warnings: Sequence[str]
