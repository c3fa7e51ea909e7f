"""What a source holds beside the coordinates that were fitted: names, labels, embeddings, genes.

Each is read only when it is asked for, and has a row for each pooled point unless said otherwise.
"""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_float_dtype
from scipy import sparse

from ctotflow.arrays import Floats, Ints
from ctotflow.errors import InputError
from ctotflow.names import find, plain
from ctotflow.normalization import Normalization, entries, row_totals
from ctotflow.reading.formats.annotated import NoGenesError, widths_of
from ctotflow.reading.numerals import as_text, is_missing, to_numbers
from ctotflow.reading.observations import Observations
from ctotflow.reading.parsing import MOST_LABELS, open_sources
from ctotflow.reading.table import Matrix

# The first that a file has is drawn.
USUAL_EMBEDDINGS = ("umap", "tsne", "phate", "draw_graph_fa", "fa")
FIRST_AXIS = re.compile(r"(.+?)([\W_]*)1")


class Expression(NamedTuple):
    """The genes of some cells, fit for comparing.

    Attributes:
        rows: The cells' places among the pooled points.
        values: Dense or sparse.
        symbols: A more readable name for each gene, if the file has one.
        origin: Where they came from and what was done to them, in words.
    """

    rows: Ints
    values: Any
    genes: pd.Index
    symbols: pd.Index | None
    origin: str


def row_names(data: Observations) -> pd.Index:
    """For every row of the input: an AnnData's name, or else the first column that tells it."""
    columns, cells = data.parsed.columns, data.parsed.cells
    for name, column in columns.items():
        if list(column) == cells if cells else not is_float_dtype(column) and column.is_unique:
            return pd.Index(column, name=name)
    return pd.Index(cells or range(1, len(columns) + 1), name="id" if cells else "row")


def labels_of(data: Observations, name: str) -> pd.Categorical:
    """A column of types or conditions. Its own order of categories is kept."""
    columns = data.parsed.columns
    column = columns[find(name, columns)].iloc[data.rows]
    texts = as_text(column.astype(str)).mask(is_missing(column) | column.isna())
    labels = pd.Categorical(texts.astype(object))
    if not 0 < len(labels.categories) <= MOST_LABELS:
        raise InputError(
            f"The column {column.name!r} has {len(labels.categories):,} different values. Name one "
            f"of labels, with 1 to {MOST_LABELS}."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        places = column.cat.codes.groupby(labels.codes).min().drop(-1, errors="ignore")
        return labels.reorder_categories(labels.categories[places.argsort()])
    return labels


def embeddings_of(data: Observations, chosen: str | None) -> dict[str, Floats]:
    """Each of two or three dimensions, under its key without X_. The one to draw is first."""
    parsed = data.parsed
    # An AnnData in memory may have gained its UMAP since it was read.
    widths = (
        widths_of(parsed.sources.obsm) if hasattr(parsed.sources, "obsm") else parsed.obsm_widths
    )
    keys, pairs = {key.removeprefix("X_"): key for key in widths}, _pairs_of_columns(parsed.columns)
    usual = [name for name, key in keys.items() if name != key and widths[key] in (2, 3)]
    usual += [name for name in pairs if plain(name) in USUAL_EMBEDDINGS]
    usual.sort(key=lambda name: (*USUAL_EMBEDDINGS, plain(name)).index(plain(name)))

    def read(name: str) -> Floats:
        if name in keys:
            values = _reopened(data, obsm=keys[name]).values
            values = values.toarray() if sparse.issparse(values) else values
        else:
            values = np.column_stack([to_numbers(parsed.columns[n], ".") for n in pairs[name]])
        values = np.asarray(values[data.rows], np.float64)
        if values.shape[1] < 2 or np.isfinite(values).all(axis=1).mean() < 1 / 2:
            raise InputError(f"The embedding {name!r} lacks two coordinates. Choose another.")
        return values

    found = {}
    if chosen is not None:
        name = find(chosen.removeprefix("X_"), [*keys, *pairs], "embedding")
        found[name] = read(name)
    # Several files may each have been embedded alone.
    for name in usual if len(parsed.slices) == 1 else ():
        # One that nobody asked for must not stop the work.
        with suppress(InputError):
            found[name] = read(name)
    return found


def check_layer(data: Observations, layer: str | None) -> None:
    if layer is not None:
        find(layer, data.parsed.layers, "layer of genes")


def expression_of(data: Observations, rows: Ints, layer: str | None) -> Expression | None:
    """The fitted features, or else an AnnData's ``layer`` or X. None if it has no genes."""
    matrix, fitted = data.parsed.matrix, data.origin.normalization
    is_gene_matrix = not matrix.obsm and matrix.origin != "columns"
    is_fitted = layer is None and (not data.parsed.layers or (is_gene_matrix and matrix.is_whole))
    if not is_fitted:
        try:
            matrix = _reopened(data, obsm="X", layer=layer or matrix.layer)
        except NoGenesError:
            return None
    values, origin = matrix.values[data.rows[rows]].astype(np.float64), matrix.origin
    if not np.isfinite(entries(values)).all():
        raise InputError(f"The genes in {origin} have missing values. Name a layer with --genes.")
    if fitted and layer is None and (is_fitted or is_gene_matrix):
        values, origin = (
            replace(fitted, kept=range(len(matrix.names)))(values),
            f"{origin}, as normalised",
        )
    elif origin != "columns" and _are_counts(values):
        totals = row_totals(values)
        counts = Normalization("counts", np.median(totals[totals > 0]), (), range(values.shape[1]))
        values, origin = (
            counts(values),
            f"{origin}, scaled to the median total and taken to log(1 + x)",
        )
    genes = pd.Index(matrix.names)
    symbols = pd.Index([matrix.symbols.get(g, g) for g in genes]) if matrix.symbols else None
    return Expression(rows, values, genes, symbols, origin)


def _are_counts(values: Any) -> bool:
    found = entries(values)
    return bool(found.any() and found.min() >= 0 and not (found % 1).any())


def _reopened(data: Observations, **choice: Any) -> Matrix:
    blank: dict[str, Any] = {"obsm": None, "layer": None, "features": None, "normalize": None}
    table, _ = open_sources(data.parsed.sources, replace(data.parsed.options, **blank | choice))
    if table.matrix is None or table.cells != data.parsed.cells:
        raise InputError("The cells have changed since they were read. Read them again.")
    return table.matrix


def _pairs_of_columns(columns: pd.DataFrame) -> dict[str, list[str]]:
    """Such as UMAP_1 and UMAP_2."""
    firsts = filter(None, map(FIRST_AXIS.fullmatch, columns))
    pairs = {first[1].removeprefix("X_"): [first[0], f"{first[1]}{first[2]}2"] for first in firsts}
    return {name: pair for name, pair in pairs.items() if pair[1] in columns}
