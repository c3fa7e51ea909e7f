"""Hill curves of a response against the dose, with profile intervals for the EC50.

The curve is y = bottom + (top − bottom) / (1 + (EC50 / dose)^hill). It is linear in ``bottom`` and
``top``, so least squares needs only a grid over the other two parameters. The same grid gives the
profile of the residuals along the EC50.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, stdtrit

from ctotflow.analyses.design import GENERAL, UPPER_QUANTILE
from ctotflow.analyses.responses import Responses
from ctotflow.utils.arrays import Floats

# The parameters of a Hill curve, and so the fewest doses that can determine one.
PARAMETERS = 4
# The Hill coefficients that are tried.
HILL_GRID = np.geomspace(0.4, 6, 24)
# The number of EC50s that are tried.
EC50_POINTS = 240
# They extend beyond the tested doses by this factor. An interval that reaches an end is unbounded.
OVERHANG = 10
# The features are fitted in chunks of this many, which bounds the memory.
CHUNK = 250
# The columns of the table after ``feature``.
COLUMNS = ["measure", "time", "ec50", "lower", "upper", "hill", "bottom", "top", "scope", "reason"]

# The `reason` for a missing EC50, if a constant fits about as well as the curve.
NO_TREND = "the response does not clearly rise or fall with the dose"
# The `reason` if the EC50 may be above the doses.
NO_PLATEAU = "the response has not levelled off by the highest dose"
# The `reason` if the EC50 may be below them.
SATURATED = "the response may be half complete below the lowest dose"


def hill_curve(doses: Floats, ec50: Any, hill: Any) -> Floats:
    """Evaluate a Hill curve that rises from 0 to 1. The arguments are broadcast together."""
    with np.errstate(divide="ignore"):
        return expit(hill * np.log(doses / ec50))


def dose_response(responses: Responses, doses: Floats) -> pd.DataFrame:
    """Build the table that `ctotflow.Comparison.dose_response` describes.

    ``doses`` holds the dose of each of the conditions in ``responses``.
    """
    tables = [
        pd.DataFrame(_fit(responses, doses[conditions], weights))
        .assign(feature=responses.features, measure=measure, time=time)
        .rename_axis("position")
        for measure, time, conditions, weights in measures(responses)
    ]
    if not tables:
        return pd.DataFrame(columns=["feature", *COLUMNS])
    table = pd.concat(tables).sort_index(kind="stable")[["feature", *COLUMNS]]
    if responses.symbols is not None:
        table["symbol"] = responses.symbols[table.index]
    return table.reset_index(drop=True)


def measures(responses: Responses) -> Iterator[tuple[str, float, list[int], list[Floats]]]:
    """Yield each measure's name and time, the conditions that have it, and its weights in each."""
    everyone = list(range(len(responses.conditions)))
    is_common = np.asarray(responses.is_sampled.all(axis=0))
    # With one time after a shared start, the peak and the area would only repeat its mean.
    is_own = responses.strata[0] != responses.strata[1]
    if len(everyone) >= PARAMETERS and np.count_nonzero(is_common & is_own) > 1:
        for name, measure in (("peak", responses.peak), ("area", responses.area)):
            yield name, np.nan, everyone, [measure(k, is_common) for k in everyone]
    for snapshot, time in enumerate(responses.times):
        conditions = np.flatnonzero(responses.is_sampled[:, snapshot]).tolist()
        if len(set(responses.strata[conditions, snapshot])) >= PARAMETERS:
            yield "mean", time, conditions, [responses.at_time(k, snapshot) for k in conditions]


def _fit(responses: Responses, doses: Floats, weights: Sequence[Floats]) -> dict[str, Any]:
    """Fit a curve for each feature, to the weighted sums of the strata that each dose has."""
    values = np.array([(each * responses.centres).sum(axis=0) for each in weights])
    positive = doses[doses > 0]
    ec50s = np.geomspace(positive.min() / OVERHANG, positive.max() * OVERHANG, EC50_POINTS)
    chunks = np.array_split(values, 1 + values.shape[1] // CHUNK, axis=1)
    profiles, hills = np.concatenate([_profile(doses, chunk, ec50s) for chunk in chunks], axis=2)

    best = profiles.argmin(axis=0)
    ec50 = ec50s[best]
    hill = hills[best, range(len(best))]
    shape = hill_curve(doses[:, None], ec50, hill)
    centred = shape - shape.mean(axis=0)
    height = (centred * values).sum(axis=0) / (centred**2).sum(axis=0)
    bottom = values.mean(axis=0) - height * shape.mean(axis=0)

    # The variance of the linearised EC50 over replicates sets how far the residuals may rise.
    gradient = _log_ec50_gradient(doses, shape, ec50)
    combined = sum(row * each for row, each in zip(gradient, weights, strict=True))
    uncertainty = responses.estimate(np.asarray(combined)).uncertainty
    tolerance = uncertainty.margin**2 / (gradient**2).sum(axis=0).clip(min=1e-300)
    # Scatter about the curve also counts, since each dose may have a batch effect of its own.
    residuals = profiles.min(axis=0)
    if spare := len(doses) - PARAMETERS:
        dof = np.where(uncertainty.scope == GENERAL, np.inf, spare)
        tolerance = np.maximum(tolerance, stdtrit(dof, UPPER_QUANTILE) ** 2 * residuals / spare)

    is_within = profiles <= residuals + tolerance
    first = is_within.argmax(axis=0) - 1
    last = len(ec50s) - is_within[::-1].argmax(axis=0)
    explained = len(doses) * values.var(axis=0) - residuals
    reason = np.select(
        [
            explained <= (PARAMETERS - 1) * tolerance,
            (last == len(ec50s)) | (ec50 > positive.max()),
            (first < 0) | (ec50 < positive.min()),
        ],
        [NO_TREND, NO_PLATEAU, SATURATED],
        "",
    )
    estimates = {
        "ec50": ec50,
        "lower": ec50s.take(first, mode="clip"),
        "upper": ec50s.take(last, mode="clip"),
        "hill": hill,
        "bottom": bottom,
        "top": bottom + height,
    }
    bounded = {name: np.where(reason == "", x, np.nan) for name, x in estimates.items()}
    return bounded | {"scope": uncertainty.scope, "reason": reason}


def _profile(doses: Floats, values: Floats, ec50s: Floats) -> Floats:
    """Fit (n_doses, k) values at each of the ``ec50s``.

    Returns:
        The least sums of squared residuals, and the Hill coefficients that give them, stacked to
            shape (2, len(ec50s), k).
    """
    shapes = hill_curve(doses, ec50s[:, None, None], HILL_GRID[:, None])
    shapes -= shapes.mean(axis=2, keepdims=True)
    shapes /= np.linalg.norm(shapes, axis=2, keepdims=True)
    centred = values - values.mean(axis=0)
    explained = (shapes @ centred) ** 2
    residuals = ((centred**2).sum(axis=0) - explained.max(axis=1)).clip(min=0)
    return np.array([residuals, HILL_GRID[explained.argmax(axis=1)]])


def _log_ec50_gradient(doses: Floats, shape: Floats, ec50: Floats) -> Floats:
    """Compute how each dose's value moves the fitted log EC50, up to a factor for each feature.

    ``shape`` holds each feature's `hill_curve` at the doses. It and the result have shape
    (n_doses, k).
    """
    slope = shape * (1 - shape)
    log_ratio = np.log(np.where(doses[:, None] > 0, doses[:, None] / ec50, 1))
    jacobian = np.stack([slope, slope * log_ratio, shape, np.ones_like(shape)]).T
    gradient = np.linalg.pinv(jacobian)[:, 0].T
    return gradient / np.linalg.norm(gradient, axis=0).clip(min=1e-300)
