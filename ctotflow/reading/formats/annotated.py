"""AnnData, in memory or on disk: its table of cells, and the coordinates that were chosen."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ctotflow.errors import InputError
from ctotflow.names import find, listed
from ctotflow.reading.formats.stored import opened, read_element, read_obs
from ctotflow.reading.table import Matrix, Table, check_size, column_names

USUAL_KEY = "X_pca"
CORRECTED = re.compile(r"harmony|scvi|scanvi|scanorama|mnn|integrated|corrected|combat", re.I)
SYMBOLS = re.compile(r"(gene|feature)[\W_]?(short[\W_]?)?(name|symbol)s?|symbols?", re.I)


class NoGenesError(InputError):
    """An AnnData has no X."""


@dataclass(frozen=True)
class Choice:
    """What the user said about the coordinates."""

    obsm: str | None
    layer: str | None
    features: Sequence[str] | None
    needs_genes: bool

    def __post_init__(self) -> None:
        if self.obsm not in (None, "X") and self.layer:
            raise InputError("--obsm and --layer both name the coordinates. Leave out one.")


class _Cells(NamedTuple):
    """What an AnnData holds. ``load`` and ``genes`` take a path in it, such as ``raw/X``."""

    obs: pd.DataFrame
    obsm: dict[str, int]
    layers: list[str]
    has_raw: bool
    load: Callable[[str], Any]
    genes: Callable[[str], pd.DataFrame]


def read_stored(path: Path, choice: Choice) -> Table:
    with opened(path) as root:
        if hasattr(root["obs"], "dtype"):
            # Before anndata 0.7, a table was one array of records, which only anndata can read.
            import anndata

            return from_anndata(anndata.read_h5ad(path), choice)
        obs, unread = read_obs(root["obs"])
        cells = _Cells(
            obs,
            dict(sorted(widths_of(root.get("obsm", {})).items())),
            sorted(root.get("layers", ())),
            "raw/X" in root,
            lambda place: read_element(root[place]) if place in root else None,
            lambda place: read_obs(root[place], SYMBOLS.fullmatch)[0],
        )
        table = _table(cells, choice)
    notes = [f"Left out, as this version of anndata cannot read them: {listed(unread)}."]
    return replace(table, notes=[*table.notes, *notes]) if unread else table


def from_anndata(adata: Any, choice: Choice) -> Table:
    def load(place: str) -> Any:
        group, _, key = place.partition("/")
        if group in ("obsm", "layers"):
            return getattr(adata, group)[key]
        if group == "raw":
            return adata.raw.X
        return None if adata.isbacked and "X" not in adata.file else adata.X

    cells = _Cells(
        adata.obs,
        widths_of(adata.obsm),
        [key for key in adata.layers if key is not None],
        adata.raw is not None,
        load,
        lambda place: (adata if place == "var" else adata.raw).var,
    )
    return _table(cells, choice)


def widths_of(obsm: Any) -> dict[str, int]:
    shapes: dict[str, Any] = {key: getattr(obsm[key], "shape", ()) for key in obsm}
    return {key: shape[1] if len(shape) == 2 else 0 for key, shape in shapes.items()}


def _table(cells: _Cells, choice: Choice) -> Table:
    obs = cells.obs
    columns = pd.DataFrame(obs).set_axis(column_names(obs.columns), axis=1).reset_index(drop=True)
    name = next(n for n in (obs.index.name, "id", "obs_names") if n and n not in columns)
    ids = obs.index.astype(str).tolist()
    columns.insert(0, name, ids)
    layers = ["X", *cells.layers, *["raw"] * cells.has_raw]
    table = Table(columns, cells=ids, obsm_widths=cells.obsm, layers=layers)
    wants_genes = choice.obsm == "X" or choice.layer
    if (
        choice.features
        and not (choice.obsm or wants_genes)
        and set(choice.features) <= set(columns)
    ):
        return table
    notes = []
    if choice.obsm and not wants_genes:
        matrix = _embedding(cells, choice.obsm)
    elif USUAL_KEY in cells.obsm and not (wants_genes or choice.features or choice.needs_genes):
        matrix = _embedding(cells, USUAL_KEY)
        if corrected := list(filter(CORRECTED.search, cells.obsm)):
            notes.append(
                f"{USUAL_KEY} was used. The cells also have {listed(corrected)}, perhaps corrected "
                f"for batches: choose with --obsm {corrected[0]}. If each time is a batch of its "
                "own, such a correction may remove the change too."
            )
    else:
        matrix = _expression(cells, choice.layer)
    if matrix.values.shape != (len(columns), len(matrix.names)):
        raise InputError(
            f"{matrix.origin} has shape {matrix.values.shape}, for {len(columns):,} cells and "
            f"{len(matrix.names):,} names. Save the AnnData again."
        )
    return replace(table, matrix=matrix, notes=notes)


def _embedding(cells: _Cells, key: str) -> Matrix:
    is_short = key not in cells.obsm and f"X_{key}" in cells.obsm
    key = find(f"X_{key}" if is_short else key, cells.obsm, "obsm key")
    stored = cells.load(f"obsm/{key}")
    values = _loaded(stored)
    names = getattr(stored, "columns", [f"{key}_{i + 1}" for i in range(values.shape[1])])
    return Matrix(values, list(map(str, names)), key, obsm=key)


def _expression(cells: _Cells, layer: str | None) -> Matrix:
    place, var, origin = "X", "var", "X"
    if layer and layer != "X":
        layer = find(layer, dict.fromkeys(cells.layers + ["raw"] * cells.has_raw), "layer")
        place, origin = f"layers/{layer}", f"the layer {layer!r}"
        if layer not in cells.layers:
            place, var = "raw/X", "raw/var"
    genes = cells.genes(var)
    if not len(genes) or (stored := cells.load(place)) is None:
        layers = f", or with --layer from: {listed(cells.layers)}" if cells.layers else ""
        raise NoGenesError(
            f"There is no X. Choose with --obsm from: {', '.join(cells.obsm) or 'none'}{layers}."
        )
    names, symbols = list(map(str, genes.index)), None
    if column := next((name for name in genes if SYMBOLS.fullmatch(str(name))), None):
        symbols = {str(gene): str(symbol) for gene, symbol in genes[column].dropna().items()}
    return Matrix(_loaded(stored), names, origin, layer=layer, symbols=symbols)


def _loaded(values: Any) -> Any:
    shape: tuple[int, ...] = getattr(values, "shape", ())
    if len(shape) != 2:
        raise InputError(f"Coordinates must have shape (cells, dimensions), not {shape}.")
    if hasattr(values, "to_memory"):
        values = values.to_memory()
    check_size(shape[0], shape[1], values.nnz if sparse.issparse(values) else None)
    if hasattr(values, "compute"):
        values = values.compute()
    if sparse.issparse(values):
        # SciPy trusts the indices, and would read past its arrays if they were damaged.
        if hasattr(values, "check_format"):
            values.check_format()
        return sparse.csr_array(values)
    dense = values.to_numpy() if isinstance(values, pd.DataFrame) else np.asarray(values)
    if dense.dtype.kind not in "biuf":
        raise InputError(f"Coordinates must be numbers, not {dense.dtype}. Choose another --obsm.")
    return dense
