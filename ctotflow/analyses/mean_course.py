"""The observed mean of each feature over time, for a course without conditions."""

from collections.abc import Callable

import numpy as np

from ctotflow.analyses.design import Design
from ctotflow.analyses.responses import Responses
from ctotflow.clouds.sampling import balanced_rows
from ctotflow.reading import extras
from ctotflow.reading.observations import Observations
from ctotflow.utils.arrays import Ints


def mean_course(
    data: Observations, design_of: Callable[[Ints], Design], max_cells: int
) -> Responses:
    """Average each feature within each sample, as the responses of a single condition.

    Args:
        data: The data that were read.
        design_of: Builds the design of some pooled rows, with a stratum for each snapshot.
        max_cells: About the most cells to use, if features from before a PCA must be read again.
    """
    rows = np.arange(len(data.rows))
    expression = None
    if data.origin.projection and not data.parsed.matrix.obsm:
        samples = design_of(rows).samples
        rows = balanced_rows(samples, max(max_cells, samples.max() + 1))
        expression = extras.load_expression(data, rows, None)
    expression = expression or extras.fitted_coordinates(data, rows)

    design = design_of(rows)
    means = design.means(expression.values)
    times, strata = data.intervals.mean(axis=1), np.arange(len(data))[None]
    return Responses([""], times, strata, design, means, expression.genes, expression.symbols)
