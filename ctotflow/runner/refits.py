"""`ctotflow.check` and `ctotflow.compare`, which fit a configured model to parts of the data."""

import warnings
from functools import partial
from typing import Any

import pandas as pd

from ctotflow.analyses.analysis import Analysis, check_options
from ctotflow.analyses.arms import Arms
from ctotflow.analyses.conditions import Comparison
from ctotflow.errors import ReliabilityWarning, warn_of
from ctotflow.evaluation.trials import tried
from ctotflow.reading.observations import Observations
from ctotflow.reading.remedies import respelling
from ctotflow.runner.fit import fit
from ctotflow.snapshots import Snapshots


def check(
    data: Snapshots, model: str | None = None, seed: int = 0, **settings: Any
) -> pd.DataFrame:
    """Hide part of what is known of ``data``, and see how well it is recovered.

    ``order`` pools neighbouring snapshots, and scores the share of their pairs of points that
    `estimate_times` puts in the right order. ``left-out snapshot`` fits without each of up to three
    inner snapshots, and predicts it. Both need three snapshots. With two, ``held-out points`` are
    carried from the first to the second. With ``autonomous=True``, ``forecast`` hides the last
    snapshot. The other arguments are those of `fit`.

    Returns:
        A row for each ``test`` and ``method``, with its ``score``, the ``measure``, and for our
        own rows a ``verdict``. ``attrs["verdict"]`` joins those in one line.
    """
    fitted = partial(fit, model=model, seed=seed, **settings)
    return tried(data, fitted, is_law=bool(settings.get("autonomous")))


def compare(
    data: Observations,
    by: str,
    reference: str | None = None,
    labels: str | None = None,
    *,
    baseline: str | None = None,
    genes: str | None = None,
    **settings: Any,
) -> Comparison:
    """Fit each condition by itself, and compare its pace, fates and genes with a reference's.

    Args:
        data: What `read` returned for all the conditions together.
        by: The column of conditions.
        reference: One of its values. It may be left out if one is evidently the control, as
            ``control``, ``PBS``, ``none`` or a dose of 0 is.
        labels: The column of cell types, if fates are to be compared.
        baseline: A value of ``by`` whose rows are the start of every condition.
        genes: The layer that holds the genes, as for `Analysis`.
        **settings: The other arguments of `fit`.
    """
    with respelling(""):
        check_options(data, labels, genes)
        arms = Arms.of(data, by, reference, baseline)
        parts = arms.parts(labels)
    # The comparison repeats them, each under its condition's name.
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        analyses = {
            name: Analysis(part, fit(part, **settings), labels, genes=genes)
            for name, part in parts.items()
        }
        comparison = Comparison.of(arms, analyses, genes)
    warn_of(comparison.warnings)
    return comparison
