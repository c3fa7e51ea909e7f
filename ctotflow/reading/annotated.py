"""AnnData objects and h5ad files."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ctotflow.errors import InputError
from ctotflow.reading.table import Matrix, Table, check_size, column_names, find

USUAL_KEY = "X_pca"


@contextmanager
def backed(path: Path) -> Iterator[Any]:
    """The file as an AnnData whose X stays on disk."""
    import anndata

    # Its warnings are about old layouts and repeated names, which do no harm here.
    with warnings.catch_warnings(action="ignore"):
        try:
            adata = anndata.read_h5ad(path, backed="r")
        except (TypeError, AttributeError) as error:
            raise ValueError(f"it is not an AnnData file: {error}") from error
    try:
        yield adata
    finally:
        adata.file.close()


def read_h5ad(path: Path, obsm: str | None, features: list[str] | None) -> Table:
    with backed(path) as adata:
        return from_anndata(adata, obsm, features)


def from_anndata(adata: Any, obsm: str | None, features: list[str] | None) -> Table:
    columns = adata.obs.set_axis(column_names(adata.obs.columns), axis=1).reset_index(drop=True)
    name = next(n for n in (adata.obs.index.name, "id", "obs_names") if n and n not in columns)
    columns.insert(0, name, adata.obs_names)
    if features and not obsm and set(features) <= set(columns):
        return Table(columns)
    if obsm != "X" and (obsm or (USUAL_KEY in adata.obsm and not features)):
        key = obsm or USUAL_KEY
        key = find(
            f"X_{key}" if key not in adata.obsm and f"X_{key}" in adata.obsm else key,
            adata.obsm,
            "obsm key",
        )
        values = adata.obsm[key]
        names = [f"{key}_{i + 1}" for i in range(values.shape[-1])]
        return Table(
            columns,
            Matrix(_loaded(values), list(map(str, getattr(values, "columns", names))), key),
        )
    if not adata.n_vars or (adata.isbacked and "X" not in adata.file) or adata.X is None:
        raise InputError(
            f"There is no X. Choose with --obsm from: {', '.join(adata.obsm) or 'none'}."
        )
    return Table(columns, Matrix(_loaded(adata.X), list(map(str, adata.var_names)), "X"))


def _loaded(values: Any) -> Any:
    is_sparse = sparse.issparse(values) or hasattr(values, "to_memory")
    if len(values.shape) != 2:
        raise InputError(f"Coordinates must have shape (cells, dimensions), not {values.shape}.")
    check_size(*values.shape, dense=not is_sparse)
    if is_sparse:
        return sparse.csr_array(values.to_memory() if hasattr(values, "to_memory") else values)
    dense = values.to_numpy() if isinstance(values, pd.DataFrame) else np.asarray(values)
    if dense.dtype.kind not in "biuf":
        raise InputError(f"Coordinates must be numbers, not {dense.dtype}. Choose another --obsm.")
    return dense
