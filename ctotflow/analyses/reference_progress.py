"""The pseudotime of every condition's cells on the time scale of the reference."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ctotflow.analyses.analysis import Analysis
from ctotflow.analyses.arms import Arms
from ctotflow.clouds.sampling import random_rows
from ctotflow.reading import extras
from ctotflow.reading.observations import Observations
from ctotflow.snapshots import Snapshots, by_snapshot
from ctotflow.step1_times.progress import progress_graphs
from ctotflow.step1_times.series import SeriesParameters, prepare_series
from ctotflow.step1_times.timing import TimingParameters
from ctotflow.utils.arrays import Floats


def cell_table(arms: Arms, analyses: dict[str, Analysis]) -> pd.DataFrame:
    """Build `Comparison.cells`. Cells of a shared start get their times from the reference."""
    names = extras.row_names(arms.data)
    parts = {name: analysis.data for name, analysis in analyses.items()}
    pseudotime = _reference_pseudotime(parts[arms.reference], parts)

    tables = []
    for name, analysis in analyses.items():
        columns = {"inferred_time": analysis.flow.times, "reference_progress": pseudotime[name]}
        tables.append(pd.DataFrame(columns, analysis.data.rows))
    cells = pd.concat(tables)
    cells = cells[~cells.index.duplicated()]
    cells.insert(0, "condition", pd.Series(np.asarray(arms.conditions), arms.data.rows))
    return cells.reindex(range(len(names))).set_axis(names)


def _reference_pseudotime(
    reference: Observations, parts: dict[str, Observations]
) -> dict[str, Floats]:
    """Estimate the pseudotime of every condition's cells on the reference's time scale.

    The estimate is cross-fitted: each half of the reference trains an estimator for the other half.
    A cell that helped to train its own estimator would seem further from the middle than a new cell
    does. The other conditions get the mean of the two estimators.

    Args:
        reference: The reference's data, which must be one of ``parts``.
        parts: The data of each condition, by name.

    Returns:
        For each condition, the pseudotime of its pooled points.
    """
    shuffled = random_rows(reference.membership, len(reference) * len(reference.rows))
    in_first_half = np.zeros(len(reference.rows), bool)
    in_first_half[shuffled[::2]] = True

    scale = reference.origin.scale
    parameters = TimingParameters()
    pseudotime = {name: np.zeros(len(part.rows)) for name, part in parts.items()}
    for is_training in (in_first_half, ~in_first_half):
        snapshots = by_snapshot(reference, reference.pooled / scale)
        masks = by_snapshot(reference, is_training)
        points = [x[mask] for x, mask in zip(snapshots, masks, strict=True)]
        known_times = None if reference.known_times is None else reference.known_times[is_training]
        data = Snapshots(points, reference.intervals, known_times=known_times)
        with threadpool_limits(1):
            series = prepare_series(data, SeriesParameters())
            progress = progress_graphs(series, parameters.views, parameters.diffusion)
        clock = progress.clock(series.snapshot_times)

        for name, part in parts.items():
            x = series.frame.to_model(part.pooled / scale)
            weight = ~is_training if part is reference else 0.5
            pseudotime[name] += clock(x) * weight
    return pseudotime
