"""Columns that wrap around, so that their two ends are one place."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ctotflow.reading.table import Caution, Matrix
from ctotflow.transforms.normalization import FULL_TURN, Longitudes
from ctotflow.utils.arrays import Floats, Ints

LONGITUDE = re.compile(r"longitud|(?<![a-z])(lons?|lng)(?![a-z])", re.I)
# Alone, this word may be a length.
LONG, LATITUDE = (re.compile(rf"(?<![a-z]){word}(?![a-z])", re.I) for word in ("long", "lat"))
# In degrees. A narrower gap between the rows is no place to cut the circle.
NARROWEST_GAP = 20
# An unnamed angle comes within the first share of a turn of both its ends, and skips the second.
NEAR_END, SKIPPED = 0.01, 0.25


def unwrapping(matrix: Matrix, rows: Ints) -> tuple[Longitudes | None, list[str]]:
    """What cuts each longitude in its widest gap, if that is not where its numbers jump."""
    if sparse.issparse(matrix.values):
        return None, []
    has_latitude = any(map(LATITUDE.search, matrix.names))
    west, notes = {}, list[str]()
    for i, name in enumerate(matrix.names):
        if not (LONGITUDE.search(name) or (has_latitude and LONG.search(name))):
            continue
        values = matrix.values[rows, i].astype(np.float64)
        if values.min() < -FULL_TURN / 2 or values.max() > FULL_TURN or np.ptp(values) > FULL_TURN:
            continue
        middle, gap = _widest_gap(values)
        if max(gap, seam := FULL_TURN - np.ptp(values)) < NARROWEST_GAP:
            notes.append(
                Caution(
                    f"{name!r} goes all around the globe, and paths cannot cross from "
                    f"{values.max():.4g} to {values.min():.4g}. If the rows do, replace it with "
                    "its sine and cosine."
                )
            )
        elif gap > seam:
            # The date line then lies at 180, and the meridian at 0.
            west[i] = middle - FULL_TURN * (middle > FULL_TURN / 4)
            notes.append(
                f"{name!r} wraps around, so it was read from {west[i]:.0f} to "
                f"{west[i] + FULL_TURN:.0f} degrees, and paths are given so too."
            )
    every = list(range(len(matrix.names)))
    return Longitudes(matrix.names, every, list(west), list(west.values())) if west else None, notes


def wrapped_columns(sample: Any, names: Sequence[str]) -> Iterator[Caution]:
    """Those whose values, in degrees or radians, lie at both ends of a turn and not between."""
    if sparse.issparse(sample) or not (sample % 1).any():
        return
    low, high = sample.min(axis=0), sample.max(axis=0)
    for turn in (FULL_TURN, 2 * np.pi):
        for start in (0, -turn / 2):
            margins = np.array([low - start, start + turn - high]) / turn
            # Exact zeros are more likely amounts that were not detected.
            for i in np.flatnonzero(((margins >= 0) & (margins < NEAR_END)).all(axis=0)).tolist():
                is_amount = np.mean(sample[:, i] == 0) > 10 * NEAR_END
                if not is_amount and _widest_gap(sample[:, i])[1] > SKIPPED * turn:
                    yield Caution(
                        f"{names[i]!r} looks like an angle that wraps from {start + turn:.4g} to "
                        f"{start:.4g}, so paths would go the long way round. If it is one, add "
                        f"{turn:.4g} to its low values, or replace it with its sine and cosine."
                    )


def _widest_gap(values: Floats) -> tuple[float, float]:
    """Its middle and its width."""
    ordered = np.sort(values)
    gaps = np.diff(ordered, append=ordered[-1])
    return float(ordered[gaps.argmax()] + gaps.max() / 2), float(gaps.max())
