"""Scaling of snapshots that were read from a table to the unit size that the models expect."""

import numpy as np

from ctotflow.snapshots import Snapshots, per_point_arguments
from ctotflow.transforms.units import Frame


def scale_to_unit_size(data: Snapshots) -> tuple[Snapshots, Frame]:
    """Centre and scale snapshots that come from `ctotflow.read`.

    Each feature is divided by the scale that was chosen in reading. One common factor then makes
    the root-mean-square coordinate 1. Snapshots that were built directly from arrays are not
    changed.

    Returns:
        The scaled snapshots, and the map from the original coordinates to the scaled ones.
    """
    if data.origin is None:
        return data, Frame.identity()

    centre = np.average([x.mean(axis=0) for x in data.points], axis=0, weights=data.sizes)
    sums_of_squares = sum(((x - centre) ** 2).sum(axis=0) for x in data.points)
    scaled_sums = sums_of_squares / data.origin.scale**2
    root_mean_square = np.sqrt(np.mean(scaled_sums) / sum(data.sizes))
    frame = Frame(centre, data.origin.scale * (root_mean_square or 1.0))

    points = [frame.to_model(x) for x in data.points]
    per_point = per_point_arguments(data)
    if data.velocities is not None:
        per_point["velocities"] = frame.vectors_to_model(data.velocities)
    scaled = Snapshots(
        points, data.intervals, masses=data.masses, instants=data.instants, **per_point
    )
    return scaled, frame
