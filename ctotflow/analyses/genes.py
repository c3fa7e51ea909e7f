"""Driver genes, gene loadings and the look-up of genes by name.

Sparse expression stays sparse, except for the few genes that a caller selects.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ctotflow.errors import InputError
from ctotflow.reading.extras import Expression
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.names import find, format_names

# Each snapshot is split by pseudotime into at most this many bins.
MAX_BINS = 10
# The fewest cells in such a bin.
MIN_BIN_SIZE = 40
# Guards divisions, and is the relative size of a sum of squares that counts as rounding error.
TINY = 1e-9


def pseudotime_bins(membership: Ints, pseudotime: Floats) -> Ints:
    """Bin each snapshot's cells by quantiles of pseudotime, and return each cell's bin index."""
    by_snapshot = pd.Series(pseudotime).groupby(membership)
    n_bins = (by_snapshot.transform("size") // MIN_BIN_SIZE).clip(1, MAX_BINS)
    bins = np.ceil(by_snapshot.rank(pct=True) * n_bins).to_numpy(int)
    return np.unique(membership * (MAX_BINS + 1) + bins, return_inverse=True)[1]


def drivers(
    expression: Expression, fates: pd.DataFrame, labels: pd.Categorical, bins: Ints, times: Floats
) -> pd.DataFrame:
    """Rank all genes for each fate by their correlation with its probability within time bins.

    Args:
        expression: The expression of n cells.
        fates: The cells' fate probabilities, shape (n, n_fates).
        labels: The cells' current labels.
        bins: The cells' bins from `pseudotime_bins`, shape (n,).
        times: The cells' inferred times, shape (n,).

    Returns:
        The table that `ctotflow.Analysis.drivers` describes, with each fate's highest score first.
    """
    x = expression.values
    probabilities = fates.to_numpy()
    scores, slopes = _correlate_within_bins(x, probabilities, bins)
    time_correlations, _ = _correlate_within_bins(x, times[:, None], np.zeros_like(bins))
    expressed = np.asarray((x != 0).sum(axis=0)).ravel() / x.shape[0]

    tables = []
    for k, fate in enumerate(fates):
        before = np.flatnonzero(labels != fate)
        scores_before, _ = _correlate_within_bins(
            x[before], probabilities[before, k : k + 1], bins[before]
        )
        columns = {
            "score": scores[:, k],
            "difference": slopes[:, k],
            "score_before": scores_before[:, 0],
            "time_correlation": time_correlations[:, 0],
            "expressed": expressed,
        }
        table = gene_table(expression, slice(None), {"fate": fate}, columns)
        tables.append(table.sort_values("score", ascending=False, kind="stable"))
    return pd.concat(tables, ignore_index=True)


def _correlate_within_bins(x: Any, y: Floats, bins: Ints) -> tuple[Floats, Floats]:
    """Correlate genes with the columns of ``y``, after removing the means of each bin.

    Args:
        x: Dense or sparse expression, shape (n, n_genes).
        y: The covariates, shape (n, k).
        bins: The bin of each cell, shape (n,).

    Returns:
        The correlations, and the slopes of expression on ``y``, each of shape (n_genes, k).
    """
    if not len(y):
        return np.zeros((2, x.shape[1], y.shape[1]))  # type: ignore[return-value]

    bins = np.unique(bins, return_inverse=True)[1]
    members = sparse.csr_array((np.ones(len(y)), (bins, range(len(y)))))
    sizes = np.bincount(bins)
    y = y - (members @ y / sizes[:, None])[bins]
    y_squares = (y**2).sum(axis=0) + TINY

    totals = np.asarray((x * x).sum(axis=0)).ravel()
    x_squares = totals - (dense(members @ x) ** 2 / sizes[:, None]).sum(axis=0)
    # A gene that is constant within bins leaves only rounding error, so it gets a correlation of 0.
    x_squares = np.where(x_squares > TINY * totals, x_squares, np.inf)

    products = x.T @ y
    return products / np.sqrt(np.outer(x_squares, y_squares)), products / y_squares


def loadings(expression: Expression, genes: Ints, points: Floats) -> Floats:
    """Regress some genes on the coordinates, and return the slopes with shape (d, len(genes)).

    If ``points`` are principal components of the same expression, the slopes are the PCA loadings.
    """
    x = dense(expression.values[:, genes])
    return np.linalg.lstsq(points - points.mean(axis=0), x - x.mean(axis=0))[0]


def gene_indices(expression: Expression, names: Sequence[str]) -> Ints:
    """Find the column index of each gene, given its name or a symbol that is unique to it."""
    return find_genes(expression.genes, expression.symbols, names, "gene")


def find_genes(genes: pd.Index, symbols: pd.Index | None, names: Sequence[str], kind: str) -> Ints:
    """Find each of ``names`` among ``genes`` or their ``symbols``. Errors call it a ``kind``."""
    symbols = genes if symbols is None else symbols
    indices = {name: i for column in (symbols, genes) for i, name in enumerate(column)}
    requested = [names] if isinstance(names, str) else names
    matched = [find(name, indices, kind) for name in requested]

    for name in set(matched) - set(genes):
        namesakes = genes[symbols == name]
        if len(namesakes) > 1:
            raise InputError(
                f"Several genes have the symbol {name!r}. Name one of {format_names(namesakes)}."
            )
    return np.array([indices[name] for name in matched], int)


def gene_table(
    expression: Expression, genes: Ints | slice, first: dict[str, Any], values: dict[str, Any]
) -> pd.DataFrame:
    """Build a table of the columns ``first``, the gene's name, ``values`` and any gene symbol."""
    symbols = {} if expression.symbols is None else {"symbol": expression.symbols[genes]}
    return pd.DataFrame({**first, "gene": expression.genes[genes], **values, **symbols})


def dense(values: Any) -> Floats:
    return values.toarray() if sparse.issparse(values) else values
