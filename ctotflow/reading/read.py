"""`read`: one call from a file or table to snapshots."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_string_dtype

from ctotflow.checks import check_whole
from ctotflow.errors import InputError
from ctotflow.reading.features import coordinates, described, unusable_rows
from ctotflow.reading.formats import Format
from ctotflow.reading.numerals import is_missing, to_numbers
from ctotflow.reading.observations import Observations, Parsed
from ctotflow.reading.schedule import schedule
from ctotflow.reading.table import Table, find


def read(
    source: Any,
    time: str,
    *,
    end: str | None = None,
    mapping: Mapping[Any, Any] | None = None,
    bins: int | None = None,
    day_first: bool | None = None,
    features: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    obsm: str | None = None,
    components: int = 50,
    standardize: bool = False,
    drop_missing: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    quiet: bool = False,
) -> Observations:
    """Read snapshots from a file or table, and print what was used.

    Error messages spell these arguments as on the command line, such as ``--drop-missing``.

    Args:
        source: An AnnData, a DataFrame, or an h5ad, CSV, TSV, xlsx, Parquet or npz file.
        time: The column that tells each row's snapshot.
        end: A column of the intervals' ends, if ``time`` holds their starts.
        mapping: A time, or a (start, end), for labels that hold none: ``{"early": 0, "late": 2}``.
        bins: Group a continuous ``time`` into this many snapshots of equal size.
        day_first: Whether 01/02/2024 is in February, if the dates leave that open.
        features: The columns, or genes, to use. By default, all that hold measurements.
        exclude: Columns not to use.
        obsm: The coordinates of an AnnData or npz file. By default, ``X_pca`` or else ``X``.
        components: More features than this are reduced to this many principal components.
        standardize: Give every feature the same variance, as suits features of different units.
        drop_missing: Leave out rows with missing or infinite values, and do not refuse them.
        sheet: The sheet of a workbook.
        encoding: The encoding of a text file that is neither Unicode nor Windows-1252.
        decimal: The decimal mark, if the numbers leave it open.
        quiet: Print nothing.
    """
    check_whole("components", components)
    features, exclude = _names(features), _names(exclude)
    table = Format(features, obsm, sheet, encoding, decimal).open(source, time)
    columns, genes = table.columns, table.matrix.names if table.matrix else ()
    clock = [find(name, columns) for name in (time, end) if name is not None]
    taken = {*clock, *(find(name, [*columns, *genes]) for name in exclude)}
    untimed = _untimed_rows(table, clock, drop_missing)
    matrix, notes = coordinates(table, features, taken, columns[clock[0]])
    rows = np.flatnonzero(~(unusable_rows(table, matrix, drop_missing) | untimed))
    if not rows.size:
        raise InputError("Every row lacks a value. Leave out the emptiest columns with --exclude.")
    if dropped := len(columns) - len(rows):
        notes.append(f"Rows left out for missing or infinite values: {dropped:,}.")
    labels = [_labels(columns[name].iloc[rows], table.decimal or ".") for name in clock]
    plan = schedule(labels, mapping, bins, day_first)
    others = described(table, set(matrix.names) - set(clock))
    notes = [*table.notes, *notes]
    data = Observations(
        Parsed(others, matrix, rows, plan, clock[0], standardize, components, notes)
    )
    if not quiet:
        print(data.describe(), flush=True)
    return data


def _untimed_rows(table: Table, clock: list[str], drop: bool) -> np.ndarray:
    untimed = np.array([is_missing(table.columns[name]) for name in clock])
    if untimed.any() and not drop:
        which, row = np.argwhere(untimed)[0]
        raise InputError(
            f"The column {clock[which]!r} has no time in {table.place(row)}. Correct that, or "
            "leave such rows out with --drop-missing."
        )
    return np.logical_or.reduce(untimed)


def _labels(column: pd.Series, decimal: str) -> pd.Series:
    """In a plain number such as 1,500, a comma means what it does in the rest of the table."""
    if is_string_dtype(column) and column.str.contains(",").any():
        numbers = to_numbers(column, decimal)
        return column if numbers.hasnans else numbers
    return column


def _names(given: Sequence[str] | None) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else list(map(str, given))
