"""The transforms that make raw counts and intensities fit for Euclidean distances."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ctotflow.checks import as_points, check_choice, check_positive
from ctotflow.errors import InputError

# log(1 + x) and arcsinh bring any count or intensity below this.
LARGEST_TRANSFORMED = 20


@dataclass(frozen=True, eq=False)
class Normalization:
    """log(1 + scale · x / Σx) for ``counts``, or arcsinh(x / scale).

    Attributes:
        inputs: The names of the raw columns. A row's total is taken over all of them.
        kept: The places of those that go on to the model.
    """

    kind: str
    scale: float
    inputs: Sequence[str]
    kept: Sequence[int]

    def __post_init__(self) -> None:
        check_choice("normalization", self.kind, ("counts", "arcsinh"))
        check_positive("The scale of a normalization", self.scale)

    def __call__(self, values: Any) -> Any:
        """Sparse values stay sparse."""
        kept = values[:, list(self.kept)].astype(np.float64)
        if self.kind == "arcsinh":
            return np.arcsinh(kept / self.scale)
        totals = row_totals(values)
        scaled = kept * (self.scale / np.where(totals > 0, totals, 1))[:, None]
        return sparse.csr_array(scaled).log1p() if sparse.issparse(scaled) else np.log1p(scaled)

    def once(self, name: str, given: Any) -> Any:
        """Normalise points unless they are already, as a model's own answers are."""
        values = sparse.csr_array(given) if sparse.issparse(given) else as_points(name, given)
        if values.shape[1] == len(self.inputs):
            return self(values) if looks_raw(values) else values[:, list(self.kept)]
        if values.shape[1] == len(self.kept) and looks_raw(values):
            raise InputError(
                f"{name} holds raw counts of only some genes. Give all {len(self.inputs):,} that "
                "the training data had, since counts are scaled by their total."
            )
        return values


def row_totals(values: Any) -> np.ndarray:
    return np.asarray(values.sum(axis=1, dtype=np.float64)).ravel()


def entries(values: Any) -> np.ndarray:
    """The values of a matrix, less the zeros that a sparse one leaves out."""
    return values.data if sparse.issparse(values) else values


def looks_raw(values: Any) -> bool:
    """Transformed values are small, and are not whole numbers."""
    found = entries(values)
    return bool(np.abs(found).max(initial=0) > LARGEST_TRANSFORMED or not (found % 1).any())
