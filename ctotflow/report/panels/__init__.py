"""`ctotflow.pl`: the panels of the report, as functions that return matplotlib figures.

Each function takes an `Analysis`, a `Comparison` or both. Save a figure with its ``savefig``
method. The figures are not managed by pyplot, so ``plt.show()`` does not display them.
"""

from ctotflow.report.panels.course import cells, paths, refits, replicates, streams, times
from ctotflow.report.panels.effects import conditions, differences, fate_shares, lags
from ctotflow.report.panels.future import forecast
from ctotflow.report.panels.individuals import predictions
from ctotflow.report.panels.lineage import fates, modules, transitions, trends
from ctotflow.report.panels.means import dose_response, responses

__all__ = [
    "cells",
    "conditions",
    "differences",
    "dose_response",
    "fate_shares",
    "fates",
    "forecast",
    "lags",
    "modules",
    "paths",
    "predictions",
    "refits",
    "replicates",
    "responses",
    "streams",
    "times",
    "transitions",
    "trends",
]
