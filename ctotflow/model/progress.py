"""The clock that tells how far a point has come, from its state alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ctotflow.clouds.neighbours import few_neighbours, nearest
from ctotflow.errors import InputError
from ctotflow.model.coordinates import Coordinates
from ctotflow.transforms.units import DECIMALS
from ctotflow.utils.arrays import Floats


class ProgressClock(NamedTuple):
    """A point's progress is the mean of its neighbours', in a few views of the space.

    Attributes:
        points: Training points, in the model's coordinates.
        values: The progress of each, in the user's unit of time.
        views: Matrices that map the points, of shape (views, d, d).
        weights: The share of each view.
    """

    points: Floats
    values: Floats
    views: Floats
    weights: Floats

    def __call__(self, x: Floats) -> Floats:
        count = few_neighbours(len(self.points))
        found = [nearest(seen(self.points, v), seen(x, v), count)[1] for v in self.views]
        return np.tensordot(self.weights, self.values[np.array(found)].mean(axis=2), axes=1)


def seen(points: Floats, view: Floats) -> Floats:
    """The points in a view, without its empty columns."""
    return points @ view[:, view.any(axis=0)]


def progress_of(x: ArrayLike, clock: ProgressClock | None, coordinates: Coordinates) -> Floats:
    """Read the clock at a user's points."""
    if clock is None:
        raise InputError(
            "This result has no clock of progress. Fit ctot_auto_ode or ctot_auto_sde with this "
            "release, or call estimate_times."
        )
    points, frame = coordinates.locate("x", x)
    return clock(frame.to_model(points).round(DECIMALS))
