"""How deeply each row was sequenced, as far as the source tells."""

import re
from typing import Any

import numpy as np
from pandas.api.types import is_numeric_dtype

from ctotflow.reading.parsing import Parsed
from ctotflow.transforms.normalization import (
    MANY_GENES,
    Counts,
    Normalization,
    are_counts,
    row_totals,
)
from ctotflow.utils.arrays import Floats

# As Seurat, scanpy, scater and Monocle name them, without separators. Totals are preferred.
TOTALS = re.compile(
    r"(log1p|log10|log)?(n(counts?|umis?|reads)(rna|originalexp|spatial)?|total(counts|umis?|reads))"
    r"|lib(rary)?size|sizefactors?"
)
DETECTED = re.compile(r"(log1p)?(n(genes?|features?)(rna|bycounts)?|numgenes.*|totalfeatures.*)")


def depths_of(parsed: Parsed, normalization: Normalization | None, sample: Any) -> Floats | None:
    """For each row of the input, anything that rises with its depth."""
    matrix = parsed.matrix
    if isinstance(normalization, Counts):
        return row_totals(matrix.values).clip(max=normalization.depth or np.inf)
    if normalization or parsed.cytometer:
        return None
    for pattern in (TOTALS, DETECTED):
        for name, column in parsed.columns.items():
            if pattern.fullmatch(re.sub(r"[\W_]+", "", name).lower()) and is_numeric_dtype(column):
                return column.to_numpy(np.float64, na_value=np.nan)
    if matrix.obsm or parsed.options.normalize == "none":
        return matrix.detected
    if sample.shape[1] < MANY_GENES:
        return None
    return row_totals(matrix.values if are_counts(sample) else matrix.values != 0)
