"""Opening a file or an object, whatever its format. Nothing is ever unpickled."""

import csv
import zipfile
import zlib
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ctotflow.checks import check_choice
from ctotflow.errors import InputError
from ctotflow.reading.annotated import from_anndata, read_h5ad
from ctotflow.reading.numerals import as_text
from ctotflow.reading.table import (
    Table,
    check_bytes,
    check_size,
    column_names,
    find,
    header_row,
    listed,
    plain,
)
from ctotflow.reading.text import HEAD_LINES, read_text

UNREAD = {".pkl", ".pickle", ".rds", ".rdata", ".xls", ".ods", ".npy", ".loom", ".h5", ".zip"}
# What the libraries raise on a cut or foreign file. An XML error is a SyntaxError.
DAMAGE = (
    OSError,
    EOFError,
    KeyError,
    ValueError,
    SyntaxError,
    csv.Error,
    zipfile.BadZipFile,
    zlib.error,
)


@dataclass(frozen=True)
class Format:
    """How to open a source. `ctotflow.read` describes the options."""

    features: list[str] | None = None
    obsm: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def open(self, source: Any, wanted: str | None) -> Table:
        """``wanted`` is a column that helps to find the header and the sheet."""
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, (".", ","))
        if isinstance(source, pd.DataFrame):
            return from_frame(source, self.decimal)
        if hasattr(source, "obsm"):
            return from_anndata(source, self.obsm, self.features)
        if not isinstance(source, str | PathLike):
            kind = type(source).__name__
            raise InputError(f"The source must be a path, a DataFrame or an AnnData, not {kind}.")
        path = Path(source).expanduser()
        if not path.is_file():
            fault = "is a folder" if path.is_dir() else "does not exist"
            raise InputError(f"{path} {fault}. Name a data file.")
        if not path.stat().st_size:
            raise InputError(f"{path} is empty. Export the data again.")
        try:
            return self._file(path, wanted)
        except InputError:
            raise
        except PermissionError as error:
            raise InputError(f"{path} may not be read. Check its permissions.") from error
        except DAMAGE as error:
            reason = " ".join(str(error).split())
            raise InputError(
                f"{path} is truncated, damaged or of another format ({reason}). Export it again."
            ) from error

    def _file(self, path: Path, wanted: str | None) -> Table:
        suffix = path.suffix.lower()
        if suffix == ".h5ad":
            return read_h5ad(path, self.obsm, self.features)
        if suffix in UNREAD:
            raise InputError(
                f"{suffix} files are not read. Save it as h5ad, CSV, xlsx, Parquet or npz."
            )
        if self.obsm and suffix != ".npz":
            raise InputError(f"{path.name} has no obsm. Name its columns with --features.")
        check_bytes(path.stat().st_size)
        if suffix in (".xlsx", ".xlsm", ".npz"):
            with zipfile.ZipFile(path) as archive:
                check_bytes(sum(member.file_size for member in archive.infolist()))
            return self._npz(path) if suffix == ".npz" else self._workbook(path, wanted)
        if suffix in (".parquet", ".pq"):
            from pyarrow import parquet

            metadata = parquet.read_metadata(path)
            check_size(metadata.num_rows, metadata.num_columns)
            return from_frame(pd.read_parquet(path), self.decimal)
        return read_text(path, wanted, self.encoding, self.decimal)

    def _workbook(self, path: Path, wanted: str | None) -> Table:
        with pd.ExcelFile(path, engine="openpyxl") as book:
            sheets = (
                [find(self.sheet, book.sheet_names, "sheet")] if self.sheet else book.sheet_names
            )
            heads = {
                name: _texts(book.parse(name, header=None, nrows=HEAD_LINES)) for name in sheets
            }
            named = [n for n in sheets if any(plain(wanted) in map(plain, row) for row in heads[n])]
            if len(named) > 1:
                raise InputError(
                    f"The sheets {listed(named)} all have {wanted!r}. Choose with --sheet."
                )
            sheet = (named or [name for name in sheets if heads[name]] or sheets)[0]
            cells = book.parse(
                sheet, header=None, dtype=object, keep_default_na=False, na_values=[""]
            )
        first = header_row(heads[sheet], wanted)
        columns = cells.iloc[first + 1 :].dropna(how="all").infer_objects()
        columns.columns, columns.index = column_names(as_text(cells.iloc[first])), columns.index + 1
        notes = [f"The sheet {sheet!r} was read."] * (len(sheets) > 1)
        return Table(columns, numbered=True, decimal=self.decimal, notes=notes)

    def _npz(self, path: Path) -> Table:
        """Flat arrays are columns. One array of shape (n, d) gives the columns NAME_1 to NAME_d."""
        try:
            with np.load(path, allow_pickle=False) as archive:
                arrays = {name: np.asarray(values) for name, values in archive.items()}
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            raise InputError(
                f"{path.name} holds pickled objects, which could run code. Save its text with "
                "astype(str)."
            ) from error
        flat = {
            name: a.astype(str) if a.dtype.kind == "S" else a
            for name, a in arrays.items()
            if a.ndim == 1
        }
        wide = [name for name, values in arrays.items() if values.ndim == 2]
        if len(wide) > 1 and not self.obsm and "X" not in wide:
            raise InputError(f"{listed(wide)} could each hold the points. Choose with --obsm.")
        if not wide and not self.obsm:
            return from_frame(pd.DataFrame(flat), self.decimal)
        name = find(self.obsm or ("X" if "X" in wide else wide[0]), wide, "array")
        points = pd.DataFrame(arrays[name]).rename(columns=lambda i: f"{name}_{i + 1}")
        others = pd.DataFrame(
            {key: values for key, values in flat.items() if len(values) == len(points)}
        )
        return from_frame(pd.concat([others, points], axis=1), self.decimal)


def from_frame(frame: pd.DataFrame, decimal: str | None) -> Table:
    """An index becomes a column, unless it only counts the rows."""
    check_size(*frame.shape)
    index = frame.index
    if not (index.name is None and index.equals(pd.RangeIndex(len(frame)))):
        names = [name or "index" for name in index.names]
        frame = frame.reset_index(names=names, drop=any(name in frame for name in names))
    return Table(frame.set_axis(column_names(frame.columns), axis=1), decimal=decimal)


def _texts(cells: pd.DataFrame) -> list[list[str]]:
    return cells.apply(as_text).to_numpy().tolist()
