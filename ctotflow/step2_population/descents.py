"""What a rate of growth is learned from."""

from typing import NamedTuple

from ctotflow.utils.arrays import Floats


class Descents(NamedTuple):
    """Pairs of a point and one of its descendants.

    Attributes:
        spans: The times of both, in the user's unit, with shape (n, 2).
        gains: The log of the mass that the point leaves, if all together keep theirs.
        shares: The part of its snapshot that each point stands for.
        chances: In proportion to which the pairs are drawn.
        changes: How much the rate rises from the point to its descendant.
    """

    before: Floats
    after: Floats
    spans: Floats
    gains: Floats
    shares: Floats
    chances: Floats
    changes: Floats
