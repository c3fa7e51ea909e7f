"""`ctotflow.check` and `ctotflow.compare`, which fit a configured model to parts of the data."""

from functools import partial
from typing import Any

import pandas as pd

from ctotflow.analyses.arms import compared
from ctotflow.analyses.conditions import Comparison
from ctotflow.evaluation.trials import tried
from ctotflow.reading.observations import Observations
from ctotflow.runner.fit import fit
from ctotflow.snapshots import Snapshots


def check(
    data: Snapshots, model: str | None = None, seed: int = 0, **settings: Any
) -> pd.DataFrame:
    """Hide part of what is known of ``data``, and see how well it is recovered.

    ``order`` pools neighbouring snapshots, and scores the share of their pairs of points that
    `estimate_times` puts in the right order. ``left-out snapshot`` fits without each of up to three
    inner snapshots, and predicts it. Both need three snapshots. With two, ``held-out points`` are
    carried from the first to the second. The other arguments are those of `fit`.

    Returns:
        A row for each ``test`` and ``method``, with its ``score``, the ``measure``, and for our
        own rows a ``verdict``. ``attrs["verdict"]`` joins those in one line.
    """
    return tried(data, partial(fit, model=model, seed=seed, **settings))


def compare(
    data: Observations,
    by: str,
    reference: str | None = None,
    labels: str | None = None,
    **settings: Any,
) -> Comparison:
    """Fit each condition by itself, and compare its pace and its fates with a reference's.

    Args:
        data: What `read` returned for all the conditions together.
        by: The column of conditions.
        reference: One of its values. It may be left out if one is evidently the control, as
            ``control``, ``PBS``, ``none`` or a dose of 0 is.
        labels: The column of cell types, if fates are to be compared.
        **settings: The other arguments of `fit`.
    """
    return compared(data, by, reference, labels, partial(fit, **settings))
