"""`ctotflow.pl`: each panel of the report, as a function that returns a matplotlib figure."""

from ctotflow.report.panels.course import cells, paths, refits, replicates, streams, times
from ctotflow.report.panels.effects import conditions, differences, fate_shares, lags
from ctotflow.report.panels.future import forecast
from ctotflow.report.panels.lineage import modules, transitions, trends

__all__ = [
    "cells",
    "conditions",
    "differences",
    "fate_shares",
    "forecast",
    "lags",
    "modules",
    "paths",
    "refits",
    "replicates",
    "streams",
    "times",
    "transitions",
    "trends",
]
