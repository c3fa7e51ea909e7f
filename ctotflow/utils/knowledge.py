"""Validation of what is known of single points: exact times, identities and velocities."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ctotflow.errors import InputError
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.checks import as_numbers

# A time that was rounded, or stored in single precision, may leave its interval by this share.
SLACK = 1e-4


def check_known_times(
    given: Any,
    bounds: Floats,
    name: str = "known_times",
    place: Callable[[int], str] = "point {}".format,
) -> Floats:
    """``bounds`` holds the interval of each point."""
    times = as_numbers(name, given, or_nan=True)
    if times.shape != bounds.shape[:1]:
        raise InputError(
            f"{name} must hold a time, or NaN, for each of the {len(bounds):,} points, snapshots "
            f"concatenated. Its shape is {times.shape}."
        )
    inside = times.clip(*bounds.T)
    if (wrong := np.flatnonzero(np.abs(times - inside) > SLACK * np.diff(bounds)[:, 0])).size:
        (start, end), count = bounds[wrong[0]], f", as are {len(wrong) - 1:,} more"
        raise InputError(
            f"{name} is {times[wrong[0]]:g} in {place(wrong[0])}, outside its snapshot's interval "
            f"({start:g}, {end:g}){count * (len(wrong) > 1)}. Give it in the snapshots' unit, or "
            "widen their intervals."
        )
    return inside


def check_ids(given: Any, size: int) -> np.ndarray:
    ids = np.array(given, dtype=object)
    if ids.shape != (size,):
        raise InputError(
            f"ids must hold an identity, or None, for each of the {size:,} points, snapshots "
            f"concatenated. Its shape is {ids.shape}."
        )
    return ids


def id_numbers(ids: np.ndarray) -> Ints:
    """A number for each identity that repeats, in the order of the points, and −1 for the rest."""
    import pandas as pd

    named = pd.Series(ids).mask([isinstance(each, str) and not each.strip() for each in ids])
    return pd.factorize(named.where(named.duplicated(keep=False)))[0]


def check_velocities(given: Any, size: int, dimension: int) -> Floats:
    velocities = as_numbers("velocities", given, or_nan=True)
    if velocities.shape not in [(size, dimension), *[(size,)] * (dimension == 1)]:
        raise InputError(
            f"velocities must have the shape of the pooled points, {(size, dimension)}, and not "
            f"{velocities.shape}. Give NaN where one is unknown."
        )
    return velocities.reshape(size, dimension)
