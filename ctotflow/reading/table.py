"""What every format is read into, and the limits on its size."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any, NamedTuple

import pandas as pd

from ctotflow.errors import InputError

MOST_ROWS, MOST_COLUMNS, MOST_VALUES = 20_000_000, 200_000, 2_000_000_000
MOST_BYTES = 16 * 2**30
MOST_LISTED = 30


class Matrix(NamedTuple):
    """Coordinates, dense or sparse, with a row for each row of the table."""

    values: Any
    names: Sequence[str]
    origin: str  # columns, X, or a key of obsm

    @property
    def obsm(self) -> str | None:
        return None if self.origin in ("columns", "X") else self.origin


@dataclass(frozen=True)
class Table:
    """Named columns and, if the format keeps them apart, the coordinates.

    Attributes:
        columns: Its index holds the line of each row in a file, if ``numbered``.
        decimal: The decimal mark of numbers that are written as text, if it is known.
        notes: What the reader assumed, for the user.
    """

    columns: pd.DataFrame
    matrix: Matrix | None = None
    numbered: bool = False
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not len(self.columns):
            raise InputError("There are no rows of data. Export the table again.")
        if twice := [name for name, count in Counter(self.columns).items() if count > 1]:
            raise InputError(f"Several columns are named {listed(twice)}. Rename all but one.")

    def place(self, row: int) -> str:
        line = f" (line {self.columns.index[row]} of the file)" if self.numbered else ""
        return f"row {row + 1}{line}"


def check_size(rows: int, columns: int, *, dense: bool = True) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or (dense and rows * columns > MOST_VALUES):
        raise InputError(
            f"{rows:,} rows of {columns:,} columns are too many. The limits are {MOST_ROWS:,} "
            f"rows, {MOST_COLUMNS:,} columns and {MOST_VALUES:,} values. Use a part of the table."
        )


def check_bytes(count: int) -> None:
    if count > MOST_BYTES:
        raise InputError(
            f"The table takes over {MOST_BYTES >> 30} GiB, which is the limit. Use a sample of its "
            "rows, or fewer columns."
        )


def plain(name: object) -> str:
    """A name without its case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def find(name: str, names: Iterable[str], kind: str = "column") -> str:
    """``name``, or else the one name that differs from it only in case or spacing."""
    names, name = list(names), str(name)
    if name in names:
        return name
    if len(alike := [other for other in names if plain(other) == plain(name)]) == 1:
        return alike[0]
    close = alike or get_close_matches(name, names, n=1)
    hint = f" Did you mean {' or '.join(map(repr, close))}?" if close else ""
    raise InputError(f"There is no {kind} {name!r}.{hint} Those present are: {listed(names)}.")


def listed(names: Iterable[object], most: int = MOST_LISTED) -> str:
    shown = [repr(str(name)[:60]) for name in names]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest or "none"


def header_row(rows: Sequence[Sequence[str]], wanted: str | None) -> int:
    """The first row that names ``wanted``, or else the first that is about as full as most."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise InputError("The file is empty. Export the table again.")
    usual = Counter(count for count in reversed(filled) if count).most_common(1)[0][0]
    # R and pandas leave the index without a name.
    full = [i for i, count in enumerate(filled) if count >= max(usual - 1, min(usual, 2))]
    named = [i for i in full if wanted and plain(wanted) in map(plain, rows[i])]
    return (named or full)[0]


def column_names(cells: Iterable[object]) -> list[str]:
    names = [unicodedata.normalize("NFC", str(cell)).strip() for cell in cells]
    return [name or f"Unnamed: {i}" for i, name in enumerate(names)]
