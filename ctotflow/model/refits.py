"""The paths of other fits, which a model keeps to show how sure its own are."""

from typing import NamedTuple

from ctotflow.utils.arrays import Floats

# Refits may differ by this share of the way that they go.
MOST_DOUBT = 0.2


class Refits(NamedTuple):
    """The same few points, carried by each of several fits.

    Attributes:
        times: In the user's unit.
        paths: In the model's coordinates, of shape (refits, points, times, d).
    """

    times: Floats
    paths: Floats
