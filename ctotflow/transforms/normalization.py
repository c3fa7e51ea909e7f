"""The transforms that make raw counts, intensities and longitudes fit for Euclidean distances."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ctotflow.errors import InputError
from ctotflow.utils.checks import as_points, check_positive

# log(1 + x) and arcsinh bring any count or intensity below this.
LARGEST_TRANSFORMED = 20
# Fractional values are judged among the first number of columns, and small ones among the second.
FEWEST_GENES, MANY_GENES = 10, 100
FULL_TURN = 360


@dataclass(frozen=True, eq=False)
class Normalization:
    """A map of raw values, which a model keeps for new points.

    Attributes:
        inputs: The names of the raw columns.
        kept: The places of those that go on to the model.
    """

    inputs: Sequence[str]
    kept: Sequence[int]

    def __call__(self, values: Any) -> Any:
        """Sparse values stay sparse."""
        raise NotImplementedError

    def is_raw(self, values: Any) -> bool:
        return looks_raw(values)

    def once(self, name: str, given: Any) -> Any:
        """Normalise points unless they are already, as a model's own answers are."""
        values = sparse.csr_array(given) if sparse.issparse(given) else as_points(name, given)
        if values.shape[1] == len(self.inputs):
            return self(values) if self.is_raw(values) else values[:, list(self.kept)]
        if values.shape[1] == len(self.kept) and self.is_raw(values):
            raise InputError(
                f"{name} holds raw counts of only some genes. Give all {len(self.inputs):,} that "
                "the training data had, since counts are scaled by their total."
            )
        return values


@dataclass(frozen=True, eq=False)
class Counts(Normalization):
    """log(1 + scale · x / Σx), with the sum over all inputs, once thinned to at most ``depth``."""

    scale: float
    depth: float | None = None
    kind: str = field(default="counts", kw_only=True)

    def __post_init__(self) -> None:
        check_positive("The scale of a normalization", self.scale)
        if self.depth is not None:
            check_positive("downsample", self.depth)

    def __call__(self, values: Any) -> Any:
        values = thinned(values, self.depth) if self.depth else values
        kept, totals = values[:, list(self.kept)].astype(np.float64), row_totals(values)
        scaled = kept * (self.scale / np.where(totals > 0, totals, 1))[:, None]
        return sparse.csr_array(scaled).log1p() if sparse.issparse(scaled) else np.log1p(scaled)

    def is_raw(self, values: Any) -> bool:
        return looks_raw(values) or are_counts(values)


@dataclass(frozen=True, eq=False)
class Arcsinh(Normalization):
    """arcsinh(x / scale), with one cofactor or one for each input."""

    scale: float | Sequence[float]
    kind: str = field(default="arcsinh", kw_only=True)

    def __post_init__(self) -> None:
        for cofactor in np.ravel(self.scale):
            check_positive("cofactor", cofactor)

    def __call__(self, values: Any) -> Any:
        kept = values[:, list(self.kept)].astype(np.float64)
        cofactors = np.broadcast_to(self.scale, len(self.inputs))[list(self.kept)]
        return np.arcsinh((kept / cofactors).tocsr() if sparse.issparse(kept) else kept / cofactors)


@dataclass(frozen=True, eq=False)
class Longitudes(Normalization):
    """Whole turns are added to the inputs at ``places``, so that each starts at its ``west``."""

    places: Sequence[int]
    west: Sequence[float]
    kind: str = field(default="longitudes", kw_only=True)

    def __call__(self, values: Any) -> Any:
        turned = np.array(values.toarray() if sparse.issparse(values) else values, np.float64)
        turned[:, self.places] -= (turned[:, self.places] - self.west) // FULL_TURN * FULL_TURN
        return turned[:, list(self.kept)]

    def is_raw(self, values: Any) -> bool:
        """Turning twice does no harm."""
        return True


KINDS = {each.kind: each for each in (Counts, Arcsinh, Longitudes)}


def row_totals(values: Any) -> np.ndarray:
    return np.asarray(values.sum(axis=1, dtype=np.float64)).ravel()


def entries(values: Any) -> np.ndarray:
    """The values of a matrix, less the zeros that a sparse one leaves out."""
    return values.data if sparse.issparse(values) else values


def looks_raw(values: Any) -> bool:
    """Transformed values are small, and are not whole numbers."""
    found = entries(values)
    return bool(np.abs(found).max(initial=0) > LARGEST_TRANSFORMED or not (found % 1).any())


def are_counts(values: Any) -> bool:
    """Whole numbers, or the fractions that quantifiers and corrections of ambient RNA leave.

    Those have zeros in most genes. They are too large for logarithms, or else a row that detects
    more genes also has more of each, which normalising would reverse.
    """
    found = entries(values)
    if not found.any() or found.min() < 0:
        return False
    if not (found % 1).any():
        return True
    rows, genes = values.shape
    is_seen = values > 0
    if genes < FEWEST_GENES or np.median(row_totals(is_seen.T)) == rows:
        return False
    if found.max() > LARGEST_TRANSFORMED:
        return True
    detected = row_totals(is_seen)
    levels = row_totals(values) / detected.clip(min=1)
    is_judged = min(rows, genes) >= MANY_GENES and np.ptp(detected) and np.ptp(levels)
    return bool(is_judged and np.corrcoef(detected, levels)[0, 1] > 1 / 2)


def thinned(values: Any, depth: float) -> Any:
    """Whole counts, of which each is kept with the chance that leaves a row about ``depth``.

    A row seeds its own draw, so it is thinned alike wherever it stands.
    """
    counts = sparse.csr_array(values, dtype=np.float64, copy=True)
    counts.sum_duplicates()
    counts.eliminate_zeros()
    for start, end in pairwise(counts.indptr):
        row, genes = counts.data[start:end], counts.indices[start:end].astype(np.int64)
        rng = np.random.default_rng([zlib.crc32(row.astype(np.float32)), zlib.crc32(genes)])
        whole = (row + rng.random(len(row))).astype(np.int64).clip(min=0)
        row[:] = rng.binomial(whole, depth / max(row.sum(), depth))
    counts.eliminate_zeros()
    return counts if sparse.issparse(values) else counts.toarray()
