"""Choosing the columns that are coordinates, and finding the values that cannot be used."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype, is_numeric_dtype
from scipy import sparse

from ctotflow.arrays import Floats
from ctotflow.checks import LARGEST_VALUE
from ctotflow.errors import InputError
from ctotflow.reading.numerals import as_text, decimal_mark, is_missing, to_numbers
from ctotflow.reading.table import Matrix, Table, find, listed

SAMPLED_CELLS, LEAST_NUMERIC = 1_000, 0.2
ID_NAME = re.compile(
    r"(?i:(^|[\W_])(u?id|idx|index|barcode)$|^id[\W_]|^unnamed: \d+$|^(cell|sample)id$)|[a-z]I[Dd]$"
)
# Whole numbers under these names are codes, and not amounts.
CODE_NAME = re.compile(
    r"(^|[\W_])(row|no|nr|batch|clusters?|leiden|louvain|label|class|type|group|condition|"
    r"rep|replicate|sample|donor|patient|subject|plate|well|lane|fate|branch|cell|track|object)$",
    re.I,
)
DROP_THEM = "Correct them, or leave out the rows with --drop-missing or the column with --exclude."
# The columns that we write, and the attribute of a result that fills each.
OUR_OUTPUT = {"inferred_time": "times", "time_lower": "time_lower", "time_upper": "time_upper"}
NOT_AMOUNTS = {"boolean", "categorical", "datetime64", "datetime", "date", "timedelta64", "complex"}


def coordinates(
    table: Table, features: Sequence[str] | None, taken: Collection[str], labels: pd.Series | None
) -> tuple[Matrix, list[str]]:
    """The named features, or else every column of amounts, and notes on those left out.

    Args:
        taken: Columns that have another use.
        labels: The time label of each row, if the table is one of snapshots.
    """
    if table.matrix is not None:
        values, names, origin = table.matrix
        chosen = _positions(features, names) if features else range(len(names))
        chosen = [i for i in chosen if names[i] not in taken]
        whole = chosen == list(range(len(names)))
        return Matrix(
            values if whole else values[:, chosen], [names[i] for i in chosen], origin
        ), []
    columns, decimal = table.columns, table.decimal
    names = list(columns.columns)
    names = (
        [names[i] for i in _positions(features, names)]
        if features
        else [n for n in names if n not in taken]
    )
    if not decimal:
        heads = (columns[n].head(SAMPLED_CELLS) for n in names if not is_numeric_dtype(columns[n]))
        decimal = decimal_mark(cell for head in heads for cell in head if isinstance(cell, str))
    groups = None if labels is None else pd.factorize(labels)[0]
    kept, left_out = {}, dict[str, list[str]]()
    for name in names:
        reason = None if features else _not_amounts(name, columns[name], decimal)
        if not reason:
            numbers = to_numbers(columns[name], decimal).to_numpy()
            reason = None if features or groups is None else _no_measurement(numbers, groups)
        if reason:
            left_out.setdefault(reason, []).append(name)
        else:
            kept[name] = numbers
    notes = [f"Left out, as {reason}: {listed(group, 8)}." for reason, group in left_out.items()]
    if not kept:
        raise InputError(
            " ".join(["No column holds measurements.", *notes, "Name them with --features."])
        )
    return Matrix(np.column_stack(list(kept.values())), list(kept), "columns"), notes


def unusable_rows(table: Table, matrix: Matrix, drop: bool, remedy: str = DROP_THEM) -> np.ndarray:
    """Which rows hold a missing or infinite value. Unless they may be dropped, that is an error."""
    values = matrix.values
    if sparse.issparse(values):
        entries = np.flatnonzero(~(np.abs(values.data) <= np.float64(LARGEST_VALUE)))
        rows, columns = values.indptr.searchsorted(entries, "right") - 1, values.indices[entries]
    else:
        rows, columns = np.nonzero(~(np.abs(values) <= np.float64(LARGEST_VALUE)))
    unusable = np.isin(np.arange(values.shape[0]), rows)
    if rows.size and not drop:
        row, name = rows[0], matrix.names[columns[0]]
        cell = values[row, columns[0]] if table.matrix else table.columns[name].iloc[row]
        what = (
            "has no value"
            if pd.isna(cell)
            else f"holds {str(cell)[:40]!r}, which is no finite number,"
        )
        raise InputError(
            f"The column {name!r} {what} in {table.place(row)}. In all, {unusable.sum():,} of "
            f"{len(unusable):,} rows have such values. {remedy}"
        )
    return unusable


def described(table: Table, features: Collection[str]) -> pd.DataFrame:
    """The columns that are not features, with a row number if none of them is an ID."""
    kept = [name for name in table.columns if table.matrix or name not in features]
    others = table.columns[kept].dropna(axis=1, how="all").reset_index(drop=True)
    if "id" not in others:
        others = others.rename(columns={"Unnamed: 0": "id"})
    if "row" not in others and not any(others[name].astype(str).is_unique for name in others):
        others.insert(0, "row", others.index + 1)
    return others


def _positions(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    places = {name: i for i, name in enumerate(names)}
    return list(dict.fromkeys(places[n if n in places else find(n, names)] for n in wanted))


def _not_amounts(name: str, column: pd.Series, decimal: str) -> str | None:
    if name in OUR_OUTPUT:
        return "earlier results"
    present = column.dropna().head(SAMPLED_CELLS)
    present = present[~is_missing(present)]
    if present.empty:
        return "empty"
    if infer_dtype(present) in NOT_AMOUNTS:
        return "text or categories"
    numbers = to_numbers(present, decimal).dropna()
    is_padded = not is_numeric_dtype(present) and as_text(present).str.fullmatch(r"0\d+").any()
    if not (numbers % 1).any() and (ID_NAME.search(name) or is_padded):
        return "IDs"
    # A few numbers among words are labels. Many are measurements, whose faults must be reported.
    if len(numbers) < LEAST_NUMERIC * len(present):
        return "text or categories"
    return "codes" if not (numbers % 1).any() and CODE_NAME.search(name) else None


def _no_measurement(numbers: Floats, groups: np.ndarray) -> str | None:
    if not np.isfinite(numbers).all():
        return "row numbers" if _counts_rows(numbers[np.isfinite(numbers)]) else None
    if not np.ptp(numbers):
        return "constant"
    if _counts_rows(numbers):
        return "row numbers"
    if len(numbers) > 2 * (groups.max() + 1):
        ends = pd.Series(numbers).groupby(groups).agg(["min", "max"])
        if ends["min"].equals(ends["max"]):
            return "restating the time"
    return None


def _counts_rows(values: Floats) -> bool:
    """A counter may start again in each snapshot, and rows may have been removed or shuffled."""
    if len(values) <= 10 or (values % 1).any():
        return False
    steps = np.diff(values)
    is_dense = np.ptp(values) < 3 * len(values) and len(np.unique(values)) == len(values)
    return bool((steps == 1).mean() > 0.8 or (steps > 0).all() or is_dense)
