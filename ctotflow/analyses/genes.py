"""Genes along fates. Expression stays sparse, except for the few genes that are asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ctotflow.errors import InputError
from ctotflow.reading.extras import Expression
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.names import find, listed

# Cells of like time are a snapshot's, in up to this many bins, which hold at least so many.
MOST_BINS, FEWEST_PER_BIN = 10, 40
TINY = 1e-9


def like_times(membership: Ints, progress: Floats) -> Ints:
    """A bin for each cell."""
    within = pd.Series(progress).groupby(membership)
    counts = (within.transform("size") // FEWEST_PER_BIN).clip(1, MOST_BINS)
    bins = np.ceil(within.rank(pct=True) * counts).to_numpy(int)
    return np.unique(membership * (MOST_BINS + 1) + bins, return_inverse=True)[1]


def drivers(
    expression: Expression, fates: pd.DataFrame, labels: pd.Categorical, bins: Ints, times: Floats
) -> pd.DataFrame:
    """A row for each fate and gene, strongest first. ``docs/biology.md`` describes the columns."""
    x, parts = expression.values, []
    scores, slopes = _within(x, fates.to_numpy(), bins)
    shared = {
        "time_correlation": _within(x, times[:, None], 0 * bins)[0][:, 0],
        "expressed": np.asarray((x != 0).sum(axis=0)).ravel() / x.shape[0],
    }
    for k, fate in enumerate(fates):
        early = np.flatnonzero(labels != fate)
        before = _within(x[early], fates.to_numpy()[early, k : k + 1], bins[early])[0][:, 0]
        own = {"score": scores[:, k], "difference": slopes[:, k], "score_before": before}
        table = named(expression, slice(None), {"fate": fate}, own | shared)
        parts.append(table.sort_values("score", ascending=False, kind="stable"))
    return pd.concat(parts, ignore_index=True)


def _within(x: Any, y: Floats, bins: Ints) -> tuple[Floats, Floats]:
    """Correlations and slopes of shape (genes, columns of y), once each bin's means are removed."""
    if not len(y):
        return np.zeros((2, x.shape[1], y.shape[1]))  # type: ignore[return-value]
    bins = np.unique(bins, return_inverse=True)[1]
    members, sizes = sparse.csr_array((np.ones(len(y)), (bins, range(len(y))))), np.bincount(bins)
    y = y - (members @ y / sizes[:, None])[bins]
    totals = np.asarray((x * x).sum(axis=0)).ravel()
    squares = totals - (dense(members @ x) ** 2 / sizes[:, None]).sum(axis=0)
    # What is left of a gene that is constant within bins is rounding.
    squares = np.where(squares > TINY * totals, squares, np.inf)
    products, spreads = x.T @ y, (y**2).sum(axis=0) + TINY
    return products / np.sqrt(np.outer(squares, spreads)), products / spreads


def loadings(expression: Expression, genes: Ints, points: Floats) -> Floats:
    """How each gene changes with each coordinate, by least squares, with shape (d, genes).

    For principal components of the same values, these are the PCA's own loadings.
    """
    x = dense(expression.values[:, genes])
    return np.linalg.lstsq(points - points.mean(axis=0), x - x.mean(axis=0))[0]


def places_of(expression: Expression, names: Sequence[str]) -> Ints:
    """Genes may be given by name, or by a symbol that only one of them has."""
    symbols = expression.genes if expression.symbols is None else expression.symbols
    places = {name: i for known in (symbols, expression.genes) for i, name in enumerate(known)}
    found = [find(name, places, "gene") for name in ([names] if isinstance(names, str) else names)]
    for name in set(found) - set(expression.genes):
        if len(namesakes := expression.genes[symbols == name]) > 1:
            raise InputError(
                f"Several genes have the symbol {name!r}. Name one of {listed(namesakes)}."
            )
    return np.array([places[name] for name in found], int)


def named(
    expression: Expression, genes: Ints | slice, first: dict[str, Any], values: dict[str, Any]
) -> pd.DataFrame:
    symbols = {} if expression.symbols is None else {"symbol": expression.symbols[genes]}
    return pd.DataFrame({**first, "gene": expression.genes[genes], **values, **symbols})


def dense(values: Any) -> Floats:
    return values.toarray() if sparse.issparse(values) else values
