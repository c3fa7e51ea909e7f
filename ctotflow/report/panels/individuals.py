"""The panel of `ctotflow.pl` that shows predictions for a few individuals."""

import numpy as np
from matplotlib.figure import Figure

from ctotflow.analyses.analysis import Analysis
from ctotflow.analyses.prediction import Prediction
from ctotflow.clouds.sampling import random_rows
from ctotflow.report import style
from ctotflow.report.panels.canvas import check_type, grid, label
from ctotflow.report.plane import MAX_DRAWN_CELLS
from ctotflow.transforms.units import Frame

# The largest number of features that get a panel.
SHOWN_FEATURES = 3
# The individuals that are shown, by their quantile in the first snapshot's first shown feature.
SHOWN_QUANTILES = (0.1, 0.9)
# The number of times at which they are predicted.
TIMES = 17
# The colour of the observed cells.
CELL_COLOUR = "#b8bec7"


def predictions(analysis: Analysis) -> Figure:
    """Plot where two cells of the first snapshot will be, as `Flow.predict` gives it.

    The panels show up to three features, chosen as those whose mean varies most between snapshots.
    The two cells have a low and a high value of the first of these. Each has a line for its mean,
    and a band for its 90% interval. Grey dots are the observed cells at their inferred times.

    Args:
        analysis: The `Analysis` of a fit.

    Returns:
        A figure with one panel for each feature shown.

    Raises:
        InputError: If ``analysis`` is not an `Analysis`, or its model stores no training points.
    """
    check_type(analysis, Analysis)
    data, flow = analysis.data, analysis.flow
    projection = data.origin.projection or Frame.identity()
    means = projection.to_user(np.array([x.mean(axis=0) for x in data.points]))
    columns = np.argsort(-means.var(axis=0))[:SHOWN_FEATURES]
    rows = random_rows(data.membership, MAX_DRAWN_CELLS)
    values = projection.to_user(data.pooled[rows])[:, columns]

    first = np.flatnonzero(data.membership[rows] == 0)
    ranks = (np.array(SHOWN_QUANTILES) * len(first)).astype(int)
    chosen = rows[first[np.argsort(values[first, 0])[ranks]]]
    starts = flow.times[chosen].clip(*flow.span)
    times = np.linspace(starts.min(), flow.span[1], TIMES)
    samples = flow.predict(data.pooled[chosen], times, start=starts).samples
    prediction = Prediction.from_samples(projection.to_user(samples)[..., columns])

    figure, panels = grid(len(columns), size=(3.7, 3.0))
    for k, axes in enumerate(panels):
        axes.scatter(flow.times[rows], values[:, k], 3, CELL_COLOUR, linewidths=0, rasterized=True)
        for i, start in enumerate(starts):
            colour = style.colour_of(i)
            later = times >= start
            lower, upper = prediction.lower[i, later, k], prediction.upper[i, later, k]
            axes.fill_between(times[later], lower, upper, color=colour, alpha=0.25, lw=0)
            axes.plot(times[later], prediction.mean[i, later, k], color=colour)
        axes.set(xlabel=label(style.time_label(data)), ylabel=label(data.features[columns[k]]))
    return figure
