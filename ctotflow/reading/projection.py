"""From features to a model's coordinates: normalisation, scaling and principal components."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler
from tqdm import tqdm

from ctotflow.arrays import Floats, Ints
from ctotflow.errors import InputError
from ctotflow.normalization import Normalization, entries, looks_raw, row_totals
from ctotflow.reading.table import Caution, Matrix
from ctotflow.units import Frame

FITTED_ROWS, FITTED_VALUES = 20_000, 100_000_000
CHUNK_VALUES = 10_000_000
VARIABLE_GENES = 2_000
# The usual cofactors. Mass cytometry counts ions, so many of its values are exactly zero.
FLOW_COFACTOR, MASS_COFACTOR, MASS_ZEROS = 150.0, 5.0, 0.1


def sampled(values: Any, rows: np.ndarray) -> Any:
    """As many of ``rows`` as a fit of means and axes needs, in double precision."""
    width = values.nnz / values.shape[0] + 1 if sparse.issparse(values) else values.shape[1]
    count = min(len(rows), FITTED_ROWS, int(FITTED_VALUES / width))
    return values[np.sort(np.random.default_rng(0).choice(rows, count, replace=False))].astype(
        np.float64
    )


def deviations(sample: Any) -> Floats:
    """The standard deviation of each column, or 1 for one that is constant."""
    return StandardScaler(with_mean=False).fit(sample).scale_


def variances(sample: Any) -> Floats:
    return StandardScaler(with_mean=False).fit(sample).var_


def fit_counts(
    matrix: Matrix, rows: Ints, sample: Any, genes: Sequence[int]
) -> tuple[Normalization, list[str]]:
    """Scale to the median total of ``rows``, and keep the most variable of ``genes``."""
    if entries(sample).min(initial=0) < 0 or not looks_raw(sample):
        other = "" if matrix.origin == "columns" else ", or name the counts with --layer"
        raise InputError(
            f"The values in {matrix.origin} are not counts: they look normalised already. Leave "
            f"out --normalize{other}."
        )
    totals = row_totals(matrix.values)[rows]
    if not totals.any():
        raise InputError(f"Every count in {matrix.origin} is zero. Check the file.")
    total = float(np.median(totals[totals > 0]))
    spreads = variances(Normalization("counts", total, matrix.names, genes)(sample))
    kept = np.array(genes)[np.sort(np.argsort(-spreads, kind="stable")[:VARIABLE_GENES])]
    notes = [f"Counts were scaled to their median total, {total:,.6g}, and taken to log(1 + x)."]
    if len(kept) < len(genes):
        notes.append(f"The {len(kept):,} genes of most variance were kept, of {len(genes):,}.")
    if empty := np.count_nonzero(totals == 0):
        notes.append(Caution(f"{empty:,} rows have no counts, so their results mean nothing."))
    return Normalization("counts", total, matrix.names, kept.tolist()), notes


def fit_arcsinh(
    matrix: Matrix, sample: Any, cofactor: float | None
) -> tuple[Normalization, list[str]]:
    if not looks_raw(sample):
        raise InputError(
            "The values are too small to be raw intensities: they look transformed already. Use "
            "--normalize none."
        )
    zeros = 1 - np.count_nonzero(entries(sample)) / np.prod(sample.shape)
    cofactor = float(cofactor or (MASS_COFACTOR if zeros > MASS_ZEROS else FLOW_COFACTOR))
    note = f"Values were taken to arcsinh(x / {cofactor:g}). --cofactor changes that number."
    return Normalization("arcsinh", cofactor, matrix.names, list(range(len(matrix.names)))), [note]


def principal_frame(sample: Any, scale: Floats, count: int) -> Frame:
    """A sparse sample stays sparse, since ARPACK centres it implicitly."""
    solver = "arpack" if sparse.issparse(sample) else "randomized"
    pca = PCA(count, svd_solver=solver, random_state=0).fit(sample * (1 / scale))
    return Frame(pca.mean_ * scale, scale, pca.components_)


def projected(
    values: Any, rows: np.ndarray, normalization: Normalization | None, frame: Frame | None
) -> Floats:
    chunks = np.array_split(rows, 1 + len(rows) * values.shape[1] // CHUNK_VALUES)
    counted = tqdm(chunks, "Projecting", leave=False, disable=None, delay=1)
    parts = (normalization(values[chunk]) if normalization else values[chunk] for chunk in counted)
    if frame is None or frame.axes is None:
        return np.concatenate([part.toarray() if sparse.issparse(part) else part for part in parts])
    weights = (frame.axes / frame.scale).T
    return np.concatenate([part @ weights for part in parts]) - frame.centre @ weights
