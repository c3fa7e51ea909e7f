"""The choice of the features and dose–response curves that the findings and figures show."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ctotflow.analyses.conditions import Comparison
from ctotflow.analyses.dose_response import measures
from ctotflow.analyses.responses import Responses
from ctotflow.report import style
from ctotflow.utils.arrays import Floats, Ints


class DoseCurve(NamedTuple):
    """One measure of one feature against the dose.

    Attributes:
        title: What was measured, such as "peak of CD69".
        conditions: The names of the n conditions that have the measure.
        doses: Their doses, shape (n,).
        values: The measure, shape (n,).
        margins: The half-widths of its 95% intervals, shape (n,).
        fit: The row of `ctotflow.Comparison.dose_response`.
    """

    title: str
    conditions: list[str]
    doses: Floats
    values: Floats
    margins: Floats
    fit: pd.Series


def ranked_features(responses: Responses) -> Ints:
    """Order the features by how clearly they differ between conditions, or else over time.

    The score is an F ratio, of the variance of the strata's means to that of their errors.
    """
    design = responses.design
    by_stratum = design.centres(design.deviations(responses.means) ** 2)
    errors = (by_stratum / (design.sizes - 1).clip(min=1)[:, None]).mean(axis=0)
    is_single = len(responses.conditions) == 1
    spread = responses.centres.var(axis=0) if is_single else responses.variance_between_conditions
    return np.argsort(-spread / (errors + 1e-9 * spread + 1e-300), kind="stable")


def dose_curve(comparison: Comparison, feature: int) -> DoseCurve | None:
    """Choose a feature's dose–response curve, or return None if there are too few doses.

    The measure with the most doses is chosen. Among equals, the area comes before the peak, and
    that before the mean at the time when the doses differ most.
    """
    arms = comparison.arms
    assert arms is not None
    responses = comparison.sample_responses.select(np.array([feature]))
    name = responses.display_names[0]
    candidates = list(measures(responses))
    if not candidates:
        return None

    def preference(k: int) -> tuple[int, bool, bool, float]:
        kind, _, conditions, weights = candidates[k]
        values = [np.vdot(each, responses.centres) for each in weights]
        return len(conditions), kind == "area", kind == "peak", np.ptp(values)

    chosen = max(range(len(candidates)), key=preference)
    kind, time, conditions, weights = candidates[chosen]
    estimates = [responses.estimate(each) for each in weights]
    names = [responses.conditions[k] for k in conditions]
    if kind == "mean":
        title = f"mean of {name} at {style.moment(arms.data, int(arms.times.searchsorted(time)))}"
    else:
        title = f"area under {name}" if kind == "area" else f"peak of {name}"
    table = comparison.dose_response
    return DoseCurve(
        title=title,
        conditions=names,
        doses=np.array([arms.required_doses().values[each] for each in names]),
        values=np.concatenate([each.value for each in estimates]),
        margins=np.concatenate([each.uncertainty.margin for each in estimates]),
        fit=table[table["feature"] == responses.features[0]].iloc[chosen],
    )
