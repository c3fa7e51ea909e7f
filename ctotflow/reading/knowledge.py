"""What the user knows of single rows: exact times, identities and velocities."""

from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ctotflow.errors import InputError
from ctotflow.reading.features import matching
from ctotflow.reading.numerals import as_text, is_missing, to_numbers
from ctotflow.reading.projection import FITTED_ROWS, projected
from ctotflow.reading.schedule import Schedule, time_in
from ctotflow.reading.table import Caution, Matrix, Table
from ctotflow.transforms.normalization import Normalization
from ctotflow.transforms.units import Frame
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.knowledge import check_known_times, id_numbers
from ctotflow.utils.names import find, listed, plain

# Opens the sources again, with another ``obsm`` or ``layer`` as their coordinates.
Reopen = Callable[..., Table]


class Knowledge(NamedTuple):
    """Each has an entry for every row of the input. Velocities have a column for each feature."""

    known_times: Floats | None = None
    ids: np.ndarray | None = None
    velocities: Any = None

    def of(
        self, rows: Ints, normalization: Normalization | None, frame: Frame | None
    ) -> dict[str, Any]:
        """As arguments of `Snapshots`, whose points were brought into ``frame``."""
        known = {name: own[rows] for name, own in self._asdict().items() if own is not None}
        if (velocities := known.get("velocities")) is not None:
            kept = velocities[:, list(normalization.kept)] if normalization else velocities
            linear = frame and Frame(0 * frame.centre, frame.scale, frame.axes)
            known["velocities"] = projected(kept, np.arange(len(rows)), None, linear)
        return known


def velocity_columns(table: Table, keys: Sequence[str]) -> list[str]:
    """None, if the key names a layer or an array."""
    header = list(table.columns)
    if len(keys) == 1 and "*" not in keys[0] and plain(keys[0]) not in map(plain, header):
        return [name for name in header if name.rstrip("0123456789") == f"{keys[0]}_"]
    return [header[i] for i in matching(keys, header)] if keys else []


def known_times_of(name: str, table: Table, rows: Ints, plan: Schedule, notes: list[str]) -> Floats:
    """Numbers in the snapshots' unit, or else labels such as 36h, or dates."""
    column, times = table.columns[name].iloc[rows], np.full(len(table.columns), np.nan)
    if pd.api.types.is_timedelta64_dtype(column):
        column = (column.dt.total_seconds().astype(str) + "s").where(column.notna())
    found = to_numbers(column, table.decimal or ".").to_numpy(copy=True)
    texts = as_text(column).to_numpy()
    for text in pd.unique(texts[np.isnan(found) & ~is_missing(column).to_numpy()]):
        try:
            found[texts == text] = time_in(text, plan.unit, plan.epoch)
        except InputError as error:
            place = table.place(rows[np.argmax(texts == text)])
            raise InputError(f"The known time {name!r}, in {place}: {error}") from error
    times[rows] = check_known_times(
        found,
        plan.intervals[plan.membership],
        f"The known time {name!r}",
        lambda row: table.place(rows[row]),
    )
    count = np.count_nonzero(~np.isnan(found))
    empty = Caution(f"The known time {name!r} is empty in every row, so it tells nothing.")
    notes.append(f"Rows with an exact time, from {name!r}: {count:,}." if count else empty)
    return times


def ids_of(name: str, table: Table, rows: Ints, notes: list[str]) -> np.ndarray | None:
    texts = as_text(table.as_written([name])[name])
    ids = np.where(is_missing(texts), np.array(None), texts.to_numpy(dtype=object))
    if not (numbers := id_numbers(ids[rows])).max() >= 0:
        notes.append(
            Caution(
                f"No value of the identity {name!r} repeats, so it was not used. With --id, name "
                "a column that is the same for the rows of one individual or clone."
            )
        )
        return None
    shared = np.count_nonzero(numbers >= 0)
    notes.append(f"Identities in {name!r}: {numbers.max() + 1:,}, which {shared:,} rows share.")
    return ids


def velocities_of(
    keys: Sequence[str], table: Table, matrix: Matrix, reopen: Reopen, notes: list[str]
) -> Any:
    """From columns, a layer or an array, in the coordinates of ``matrix``."""
    if columns := velocity_columns(table, keys):
        return _from_columns(columns, table, matrix.names, notes)
    if table.layers:
        key = find(keys[0], [*table.obsm_widths, *table.layers], "layer or obsm of velocities")
        if key not in table.obsm_widths:
            return _from_layer(key, matrix, reopen, notes)
        found = reopen(obsm=key).matrix
        assert found is not None
        _check_width(f"{key!r} has", found.values.shape[1], matrix.names)
        notes.append(f"Velocities, from {key!r}.")
        return found.values
    try:
        other = reopen(obsm=keys[0])
    except InputError:
        other = table
    columns = velocity_columns(other, keys) or [find(keys[0], table.columns)]
    return _from_columns(columns, other, matrix.names, notes)


def _from_columns(
    columns: list[str], table: Table, features: Sequence[str], notes: list[str]
) -> Floats:
    _check_width(f"{listed(columns, 8)} give", len(columns), features)
    # Names such as vy and vx go with y and x, in whatever order they stand.
    own, wanted = _distinct_parts(columns), _distinct_parts(features)
    if sorted(own) == sorted(wanted) and len(set(own)) == len(own):
        columns = [columns[own.index(part)] for part in wanted]
    values = table.columns[columns].apply(to_numbers, decimal=table.decimal or ".").to_numpy()
    is_wrong = ~np.isfinite(values) & ~table.columns[columns].apply(is_missing).to_numpy()
    for row, column in np.argwhere(is_wrong)[:1]:
        raise InputError(
            f"The velocity {columns[column]!r} is no finite number in {table.place(row)}. Correct "
            "that, or leave it empty."
        )
    pairs = [f"{column} for {name}" for column, name in zip(columns, features, strict=True)]
    notes.append(f"Velocities: {listed(pairs, 8)}.")
    return values


def _distinct_parts(names: Sequence[str]) -> list[str]:
    def shared(texts: Sequence[str]) -> int:
        return len(
            list(takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False)))
        )

    start = shared(names)
    end = shared([name[start:][::-1] for name in names])
    return [name[start : len(name) - end].casefold() for name in names]


def _from_layer(key: str, matrix: Matrix, reopen: Reopen, notes: list[str]) -> Any:
    found = reopen(layer=key).matrix
    assert found is not None
    values = _without_empty_genes(found.values)
    if not matrix.obsm:
        places = pd.Index(found.names).get_indexer(pd.Index(matrix.names))
        if (places < 0).any():
            lacking = np.array(matrix.names)[places < 0].tolist()
            raise InputError(f"The velocities in {key!r} lack {listed(lacking, 8)}. Exclude those.")
        notes.append(f"Velocities, from the layer {key!r}.")
        return values[:, places]
    # The genes are about a linear function of the coordinates, whose inverse carries velocities.
    genes, z = reopen(obsm="X").matrix, sparse.csr_array(matrix.values).toarray()
    assert genes is not None
    rows = np.flatnonzero(np.isfinite(z).all(axis=1))[:: 1 + len(z) // FITTED_ROWS]
    loadings = np.linalg.pinv(z[rows] - z[rows].mean(axis=0)) @ genes.values[rows]
    notes.append(f"Velocities, from the layer {key!r}, were projected onto {matrix.obsm}.")
    return values @ np.linalg.pinv(loadings)


def _without_empty_genes(values: Any) -> Any:
    """scVelo leaves NaN for the genes that it could not fit. They count as not moving."""
    if sparse.issparse(values):
        values = values.copy()
        values.data[np.isnan(values.data)] = 0
        return values
    return np.where(np.isnan(values).all(axis=0), 0, values)


def _check_width(subject: str, count: int, features: Sequence[str]) -> None:
    if count != len(features):
        raise InputError(
            f"{subject} velocities in {count:,} dimensions, and there are {len(features):,} "
            f"features: {listed(features, 8)}. Give one for each with --velocity, or choose the "
            "features that they are of."
        )
