"""A sample sheet: a row for each input file, whose other cells are joined to that file's rows."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ctotflow.errors import InputError
from ctotflow.reading.formats.opening import Format
from ctotflow.reading.joining import source_names, stem
from ctotflow.reading.labels import as_labels
from ctotflow.reading.table import Table
from ctotflow.utils.names import listed, plain

FILE_COLUMNS = ("file", "filename", "files", "path")
TIME_COLUMNS = ("time", "timepoint", "day", "days", "hour", "hours")


class Sheet(NamedTuple):
    """Both tables have a row for each source, in the order of the sources.

    Attributes:
        written: The columns as they were spelled, so that 1.10 is not 1.1.
    """

    columns: pd.DataFrame
    written: pd.DataFrame

    @classmethod
    def of(cls, given: Any, source: Any) -> "Sheet":
        """No input file is opened, so a sheet that does not fit is refused before any work."""
        sources = list(source) if isinstance(source, list | tuple) else [source]
        if not all(isinstance(each, str | PathLike) for each in sources):
            raise InputError("A sample sheet describes files. Give their paths, and not tables.")
        table = Format().open(given, None)
        written = table.as_written(table.columns)
        paths, names = (
            [Path(each).expanduser().absolute() for each in sources],
            source_names(sources),
        )
        found = {name: [_meant(cell, paths) for cell in cells] for name, cells in written.items()}
        key = max(found, key=lambda n: (sum(map(bool, found[n])), plain(n) in FILE_COLUMNS))
        if not any(found[key]) and plain(key) not in FILE_COLUMNS:
            raise InputError(
                f"No column of the sample sheet names the files, such as {names[0]!r}. Add one "
                f"called file. Its columns are: {listed(written)}."
            )
        is_used = written.notna().any(axis=1).to_numpy()
        rows = {row: found[key][row] for row in np.flatnonzero(is_used).tolist()}
        _check_one_row_each(rows, written[key].astype(object).fillna("(no name)").tolist(), names)
        order = sorted(rows, key=lambda row: rows[row])
        kept = [name for name in written if name != key or plain(key) not in FILE_COLUMNS]
        return cls(table.columns[kept].iloc[order], written[kept].iloc[order])

    @property
    def time(self) -> str | None:
        """The column of times, if just one is evidently that."""
        found = [name for name in self.columns if plain(name) in TIME_COLUMNS]
        return found[0] if len(found) == 1 else None

    def check_filled(self, table: Table, names: Iterable[str | None], asked: np.ndarray) -> None:
        """A gap is reported here, since the files themselves are not at fault."""
        for name in (name for name in names if name in self.written):
            is_empty = self.written[name].isna()
            pairs = zip(table.parts, is_empty, strict=False)
            if files := [part.name for part, empty in pairs if empty and asked[part.rows].any()]:
                raise InputError(
                    f"The sample sheet has no {name!r} for {listed(files)}. Fill that in, or leave "
                    "such files out with --drop-missing."
                )

    def joined_to(self, table: Table) -> Table:
        rows = np.repeat(range(len(self.columns)), [own.stop - own.start for own in table.slices])
        columns, written = (x.iloc[rows].set_axis(table.columns.index) for x in self)
        for name in columns.columns.intersection(table.columns.columns):
            ours, theirs = as_labels(written[name]), as_labels(table.as_written([name])[name])
            if ((ours.astype(str) != theirs.astype(str)) & (theirs.codes >= 0)).any():
                raise InputError(
                    f"The files have a column {name!r} too, with other values than the sample "
                    "sheet's. Rename it in the sheet."
                )

        def reread(names: list[str]) -> pd.DataFrame:
            theirs = table.as_written(name for name in names if name not in written)
            return theirs.assign(
                **{name: written[name].to_numpy() for name in names if name in written}
            )

        return replace(
            table,
            columns=table.columns.assign(**{name: own.array for name, own in columns.items()}),
            reread=reread,
        )


def _meant(cell: Any, paths: Sequence[Path]) -> list[int]:
    """The files whose paths end in this. Failing that, without their suffixes or their folders."""
    parts = PurePosixPath(str(cell).strip().replace("\\", "/")).parts
    ends = [parts[start:] for start in range(len(parts))]
    for end in ends:
        for spelled in (lambda name: name, stem):
            own = [(*path.parts[:-1], spelled(path.name))[-len(end) :] for path in paths]
            if found := [i for i, tail in enumerate(own) if tail == end]:
                return found
    return []


def _check_one_row_each(rows: dict[int, list[int]], cells: list[Any], names: list[str]) -> None:
    counts = Counter(i for own in rows.values() for i in own)
    faults = {
        "has no row for {}. Add that, or leave out the file": [
            name for i, name in enumerate(names) if not counts[i]
        ],
        "has a row for {}, which is not among the files. Give that file, or delete the row": [
            cells[row] for row, own in rows.items() if not own
        ],
        "names several files as {}. Add their folders": [
            cells[row] for row, own in rows.items() if len(own) > 1
        ],
        "has several rows for {}. Keep one": [names[i] for i, n in counts.items() if n > 1],
    }
    if found := [f"The sample sheet {text.format(listed(x))}." for text, x in faults.items() if x]:
        raise InputError(" ".join(found))
