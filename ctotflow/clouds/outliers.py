"""Values so far from all others that they would set the scale of the data."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ctotflow.errors import InputError
from ctotflow.utils.arrays import Floats, Ints

# In units of the other rows' reach. Beyond the first, a value outweighs a thousand rows. Beyond
# the second it is no measurement, and the other rows would be lost to rounding.
SUSPECT, IMPOSSIBLE = 30, 1_000
TAIL_SHARE, FEWEST_ROWS = 0.01, 10
SAMPLED_VALUES = 10_000_000


class Extremes(NamedTuple):
    """For each row, the column of its most extreme value, and how far out that lies."""

    columns: Ints
    distances: Floats


def extremes(values: Any, rows: Ints, *, own_units: bool = False) -> Extremes:
    """The unit is the reach of the rows, without their last hundredth and a repeated extreme.

    Args:
        values: Dense or sparse, and finite in ``rows``.
        own_units: Measure each column by its own spread.
    """
    chunks = np.array_split(rows, 1 + len(rows) * values.shape[1] // SAMPLED_VALUES)
    if sparse.issparse(values):
        offsets = (abs(values[chunk]) for chunk in chunks)
    else:
        low, centre, high = np.quantile(
            values[rows[:: len(chunks)]].astype(np.float64), [0.1, 0.5, 0.9], axis=0
        )
        spreads = np.where(high > low, high - low, np.inf) if own_units else 1
        offsets = (np.abs(values[chunk] - centre) / spreads for chunk in chunks)
    found = [(part.argmax(axis=1), _flat(part.max(axis=1))) for part in offsets]
    columns, sizes = (np.concatenate(part) for part in zip(*found, strict=True))
    # A code for "missing" may fill many rows, but always with the same value.
    others = np.sort(sizes[sizes < sizes.max()])
    is_judged = len(others) >= max(FEWEST_ROWS, len(rows) / 2)
    reach = others[-2 - int(TAIL_SHARE * len(others))] if is_judged else 0
    return Extremes(columns, sizes / reach if reach else np.zeros(len(rows)))


def _flat(values: Any) -> Floats:
    return (values.toarray() if sparse.issparse(values) else values).ravel().astype(np.float64)


def check_no_fill_value(pooled: Floats, membership: Ints) -> None:
    columns, distances = extremes(pooled, np.arange(len(pooled)))
    if distances[worst := distances.argmax()] > IMPOSSIBLE:
        snapshot = membership[worst]
        raise InputError(
            f"In snapshot {snapshot}, row {worst - membership.searchsorted(snapshot)}, column "
            f"{columns[worst]} is {distances[worst]:.3g} times as far out as other values, like a "
            "fill value. Correct it, or remove that row."
        )
