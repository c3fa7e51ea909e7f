"""Paths from refits to random halves of the data, which show how stable a model's paths are."""

from typing import NamedTuple

from ctotflow.utils.arrays import Floats

# The paths count as stable if the refits differ by at most this fraction of their length.
MAX_INSTABILITY = 0.2


class Refits(NamedTuple):
    """The paths of the same few points under each of several refits.

    Attributes:
        times: The times along the paths, shape (n_times,), in the user's unit.
        paths: The paths in the model's coordinates, shape (n_refits, n_points, n_times, d).
    """

    times: Floats
    paths: Floats
