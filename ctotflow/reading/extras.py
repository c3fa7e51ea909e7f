"""Access to a source's row names, labels, embeddings and genes, for analyses after a fit.

Embeddings and genes are read only on request. Each result has one row for each pooled point unless
its docstring says otherwise.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype
from scipy import sparse

from ctotflow.errors import InputError, warn_of
from ctotflow.reading.formats.annotated import NoGenesError, count_obsm_columns
from ctotflow.reading.labels import MAX_LABELS, as_labels, spelling_warnings
from ctotflow.reading.numerals import to_numbers
from ctotflow.reading.observations import Observations
from ctotflow.reading.parsing import open_sources
from ctotflow.reading.table import Matrix, WarningNote
from ctotflow.transforms.normalization import (
    Arcsinh,
    Counts,
    Longitudes,
    Normalization,
    are_counts,
    entries,
    row_totals,
)
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.names import find, make_unique, normalize_name

# Embeddings in order of preference. The first that a file has is the one that is plotted.
PREFERRED_EMBEDDINGS = ("umap", "tsne", "phate", "draw_graph_fa", "fa")
# The name of an embedding's first column, such as UMAP_1.
FIRST_AXIS = re.compile(r"(.+?)([\W_]*)1")


@dataclass(eq=False)
class Expression:
    """Gene expression of some cells, normalised where needed so that cells can be compared.

    Attributes:
        rows: Indices of the cells among the pooled points, shape (n,).
        values: Dense or sparse expression, shape (n, n_genes).
        genes: Gene names, made unique because result tables refer to genes by name.
        symbols: A more readable name for each gene, if the file has such names.
        origin: Description, for the user, of where the values came from and how they were
            transformed.
    """

    rows: Ints
    values: Any
    genes: pd.Index
    symbols: pd.Index | None
    origin: str

    def __post_init__(self) -> None:
        self.genes = pd.Index(make_unique(self.genes))


def row_names(data: Observations) -> pd.Index:
    """Return a name for every input row, including rows that were left out.

    The names are an AnnData's ``obs_names``, or else the first column of unique values that are not
    floats, or else row numbers from 1.
    """
    columns, cells = data.parsed.columns, data.parsed.cells
    for name, column in columns.items():
        if cells:
            holds_names = list(column) == cells
        else:
            holds_names = not is_float_dtype(column) and column.is_unique
        if holds_names:
            return pd.Index(column, name=name)
    return pd.Index(cells or range(1, len(columns) + 1), name="id" if cells else "row")


def labels_of(data: Observations, name: str) -> pd.Categorical:
    """Return each point's label in a column of types or conditions, keeping the category order."""
    column = label_column(data, name)
    labels = as_labels(column)[data.rows].remove_unused_categories()
    if not 0 < len(labels.categories) <= MAX_LABELS:
        raise InputError(
            f"The column {column.name!r} has {len(labels.categories):,} different values. Name a "
            f"column of labels, with 1 to {MAX_LABELS} different values."
        )
    return labels


def label_warnings(data: Observations, name: str) -> list[str]:
    """Return the spelling warnings for a label column that reading has not issued already."""
    warnings = map(str, spelling_warnings(label_column(data, name)))
    return [text for text in warnings if text not in data.origin.warnings]


def label_column(data: Observations, name: str) -> pd.Series:
    """Return a label column as it was written, for every input row."""
    parsed = data.parsed
    is_feature = parsed.matrix.origin == "columns" and normalize_name(name) in map(
        normalize_name, data.features
    )
    if is_feature and name not in parsed.columns:
        raise InputError(
            f"The column {name!r} was read as a feature, so it cannot also be a label. Leave it "
            f"out of the features: read the data again, with exclude=[{name!r}]."
        )
    name = find(name, parsed.columns)
    return parsed.written[name] if name in parsed.written else parsed.columns[name]


def load_embeddings(data: Observations, chosen: str | None) -> dict[str, Floats]:
    """Load the embeddings for plotting, keyed by their names without the ``X_`` prefix.

    The ``chosen`` embedding comes first. If there is one source, the other embeddings of two or
    three dimensions follow, in order of preference.
    """
    parsed = data.parsed
    # An AnnData in memory may have gained its UMAP since it was read.
    if hasattr(parsed.sources, "obsm"):
        widths: Mapping[str, int] = count_obsm_columns(parsed.sources.obsm)
    else:
        widths = parsed.obsm_widths
    keys = {key.removeprefix("X_"): key for key in widths}
    pairs = _column_pairs(parsed.columns)

    defaults = [name for name, key in keys.items() if name != key and widths[key] in (2, 3)]
    defaults += [name for name in pairs if normalize_name(name) in PREFERRED_EMBEDDINGS]
    defaults.sort(
        key=lambda name: (*PREFERRED_EMBEDDINGS, normalize_name(name)).index(normalize_name(name))
    )

    def read(name: str) -> Floats:
        if name in keys:
            values = _reopen_matrix(data, obsm=keys[name]).values
            values = values.toarray() if sparse.issparse(values) else values
        else:
            axes = [to_numbers(parsed.columns[axis], parsed.decimal) for axis in pairs[name]]
            values = np.column_stack(axes)
        values = np.asarray(values[data.rows], np.float64)
        if values.shape[1] < 2 or np.isfinite(values).all(axis=1).mean() < 1 / 2:
            raise InputError(f"The embedding {name!r} lacks two coordinates. Choose another.")
        return values

    embeddings = {}
    if chosen is not None:
        name = find(chosen.removeprefix("X_"), [*keys, *pairs], "embedding")
        embeddings[name] = read(name)
    # Skip these for several files, since each file may have been embedded separately.
    if len(parsed.slices) == 1:
        for name in defaults:
            # A faulty embedding that the user did not request is not an error.
            with suppress(InputError):
                embeddings[name] = read(name)
    return embeddings


def check_layer(data: Observations, layer: str | None) -> None:
    """Raise `InputError` if ``layer`` is given and the source has no such layer."""
    if layer is not None:
        find(layer, data.parsed.layers, "layer of genes")


def load_expression(data: Observations, rows: Ints, layer: str | None) -> Expression | None:
    """Load the gene expression of some points, normalising raw counts.

    Args:
        data: The data that were read.
        rows: Indices among the pooled points.
        layer: The AnnData layer to use. The default is the layer that was fitted, or else X, or
            ``raw`` if X holds only a scaled subset of the genes. For other sources, the fitted
            features are used.

    Returns:
        The expression, or None if the AnnData has no genes.
    """
    matrix = data.parsed.matrix
    fitted = data.origin.normalization
    is_gene_matrix = not matrix.obsm and matrix.origin != "columns"
    is_fitted = layer is None and (not data.parsed.layers or (is_gene_matrix and matrix.is_whole))
    if not is_fitted:
        try:
            matrix = _reopen_matrix(data, obsm="X", layer=layer or matrix.layer)
        except NoGenesError:
            return None
    values = matrix.values[data.rows[rows]].astype(np.float64)
    origin = matrix.origin
    if not np.isfinite(entries(values)).all():
        raise InputError(f"The genes in {origin} have missing values. Name a layer with --genes.")

    hint = ""
    if layer is None and len(matrix.raw_names) > len(matrix.names):
        is_scaled = entries(values).min(initial=0) < 0
        if is_scaled and set(matrix.names) <= set(matrix.raw_names):
            from_raw = load_expression(data, rows, "raw")
            reason = f", since X holds only {len(matrix.names):,} scaled genes"
            return from_raw and replace(from_raw, origin=from_raw.origin + reason)
        hint = f" (--genes raw would search all {len(matrix.raw_names):,} genes)"

    is_as_given = is_fitted and data.parsed.options.normalize == "none"
    if fitted and layer is None and (is_fitted or is_gene_matrix):
        values = _extend_to_all_genes(fitted, matrix)(values)
        origin += ", as normalised"
    elif origin != "columns" and not is_as_given and are_counts(values):
        totals = row_totals(values)
        depth = getattr(fitted, "depth", None)
        total = np.median(totals[totals > 0].clip(max=depth or np.inf))
        values = Counts((), range(values.shape[1]), total, depth)(values)
        origin += ", scaled to the median total and taken to log(1 + x)"

    genes = pd.Index(matrix.names)
    symbols = pd.Index([matrix.symbols.get(g, g) for g in genes]) if matrix.symbols else None
    return Expression(rows, values, genes, symbols, origin + hint)


def fitted_coordinates(data: Observations, rows: Ints) -> Expression:
    """Return the fitted features of some pooled points, or their principal components."""
    names = list(data.features)
    if data.origin.projection:
        names = [f"principal component {i + 1}" for i in range(data.dimension)]
    return Expression(rows, data.pooled[rows], pd.Index(names), None, "the fitted coordinates")


def _extend_to_all_genes(fitted: Normalization, matrix: Matrix) -> Normalization:
    """Extend a fitted normalisation to every column of ``matrix``.

    With per-channel arcsinh cofactors, columns that were not fitted get the most common cofactor.
    """
    extended = replace(fitted, inputs=matrix.names, kept=range(len(matrix.names)))
    if isinstance(extended, Arcsinh) and np.ndim(extended.scale):
        cofactors = pd.Series(extended.scale, fitted.inputs)
        cofactors = cofactors.reindex(matrix.names, fill_value=cofactors.mode()[0])
        return replace(extended, scale=list(cofactors))
    if isinstance(extended, Longitudes):
        return replace(
            extended, places=[matrix.names.index(fitted.inputs[i]) for i in extended.places]
        )
    return extended


def _reopen_matrix(data: Observations, **choice: Any) -> Matrix:
    """Open another matrix of the sources, and check that the cells have not changed."""
    cleared: dict[str, Any] = dict.fromkeys(["obsm", "layer", "features", "normalize", "time"])
    options = replace(data.parsed.options, **(cleared | choice))
    table, _ = open_sources(data.parsed.sources, options)
    if table.matrix is None or table.cells != data.parsed.cells:
        raise InputError("The cells have changed since they were read. Read them again.")
    warn_of(
        note
        for note in table.notes
        if isinstance(note, WarningNote) and note not in data.origin.warnings
    )
    return table.matrix


def _column_pairs(columns: pd.DataFrame) -> dict[str, list[str]]:
    """Find pairs of columns such as UMAP_1 and UMAP_2, keyed by their stem."""
    pairs = {}
    for name in columns:
        if first_axis := FIRST_AXIS.fullmatch(name):
            stem, separator = first_axis.groups()
            pairs[stem.removeprefix("X_")] = [first_axis[0], f"{stem}{separator}2"]
    return {name: pair for name, pair in pairs.items() if pair[1] in columns}
