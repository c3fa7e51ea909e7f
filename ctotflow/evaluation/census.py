"""Measures of a model of growth."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ctotflow.clouds.sampling import means_by
from ctotflow.datasets.benchmark import Census
from ctotflow.evaluation.metrics import correlations
from ctotflow.transport.distances import wasserstein
from ctotflow.utils.arrays import Floats


def census_scores(
    paths: Floats, masses: Floats, targets: Sequence[Floats], census: Census
) -> dict[str, float]:
    """Means over the later times. ``kept`` is the least share of a kind that ends among its own."""
    distances = [wasserstein(paths[:, j], y, masses[:, j]) for j, y in enumerate(targets, start=1)]
    errors = np.abs(masses.mean(axis=0) * census.totals[0] / census.totals - 1)[1:]
    scores = {"wasserstein": float(np.mean(distances)), "mass_error": float(errors.mean())}
    if census.kinds:
        first, last = census.kinds[0][: len(paths)], census.kinds[-1][: len(targets[-1])]
        centres = pd.DataFrame(targets[-1]).groupby(last).mean()
        reached = centres.index[cdist(paths[:, -1], centres).argmin(axis=1)]
        scores["kept"] = float(pd.Series(reached == first).groupby(first).mean().min())
    return scores


def rate_scores(rates: Floats | None, census: Census) -> dict[str, float]:
    """At the training points. ``rate_error`` is the largest error of a kind's mean rate."""
    if rates is None or census.rates is None:
        return {}
    found = correlations(rates, census.rates)
    scores = {"rate_pearson": found["pearson"]} if found else {}
    if census.training_kinds is not None:
        errors = means_by(census.training_kinds, rates - census.rates)
        scores["rate_error"] = float(np.abs(errors).max())
    return scores
