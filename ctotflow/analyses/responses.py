"""Comparing conditions at equal clock time: each feature's mean over time, its peak and its area.

Everything here is a weighted sum of the means of samples, so it does not depend on a fitted model.
`ctotflow.analyses.design` defines samples and strata, and computes the intervals.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from ctotflow.analyses.design import GENERAL, PARTICULAR, UPPER_QUANTILE, Design, Uncertainty
from ctotflow.utils.arrays import Floats, Ints


class Estimate(NamedTuple):
    """An estimate for each of k features, with its uncertainty."""

    value: Floats
    uncertainty: Uncertainty

    def columns(self, name: str, prefix: str) -> dict[str, Floats]:
        """Return the value under ``name``, and its 95% interval under ``prefix``."""
        margin = self.uncertainty.margin
        lower, upper = self.value - margin, self.value + margin
        return {name: self.value, f"{prefix}lower": lower, f"{prefix}upper": upper}


@dataclass(frozen=True, eq=False)
class Responses:
    """The means of k features in every sample of a comparison.

    Attributes:
        conditions: The names of the conditions, with the reference first.
        times: The time of each snapshot.
        strata: The stratum of each condition and snapshot, or −1 if it was not sampled, shape
            (n_conditions, n_times). The conditions share the stratum of a shared start.
        design: The assignment of samples to strata and replicates.
        means: The mean of each sample, shape (n_samples, k).
        features: The names of the features.
        symbols: A more readable name for each feature, if the file has such names.
    """

    conditions: list[str]
    times: Floats
    strata: Ints
    design: Design
    means: Floats
    features: pd.Index
    symbols: pd.Index | None = None

    @cached_property
    def centres(self) -> Floats:
        """The mean of each stratum, in which its samples count equally, shape (n_strata, k)."""
        return self.design.centres(self.means)

    @property
    def is_sampled(self) -> np.ndarray:
        """Whether each condition was sampled at each time, shape (n_conditions, n_times)."""
        return self.strata >= 0

    @property
    def display_names(self) -> pd.Index:
        return self.features if self.symbols is None else self.symbols

    @property
    def variance_between_conditions(self) -> Floats:
        """Each feature's variance between the conditions' means, averaged over the times."""
        by_condition = np.where(self.is_sampled[..., None], self.centres[self.strata], np.nan)
        return np.nanvar(by_condition[:, self.is_sampled.any(axis=0)], axis=0).mean(axis=0)

    def select(self, kept: Ints) -> "Responses":
        """Keep the features with these indices."""
        symbols = None if self.symbols is None else self.symbols[kept]
        return replace(
            self, means=self.means[:, kept], features=self.features[kept], symbols=symbols
        )

    def table(self) -> pd.DataFrame:
        """Build the table that `ctotflow.Comparison.responses` describes."""
        tables = []
        for condition, snapshot in zip(*np.nonzero(self.is_sampled), strict=True):
            weights = self.at_time(condition, snapshot)
            mean = self.estimate(weights)
            difference = self.estimate(weights - self.at_time(0, snapshot))
            columns = {
                "time": self.times[snapshot],
                **mean.columns("mean", ""),
                **difference.columns("difference", "difference_"),
                "scope": _weakest_scope(mean, difference),
            }
            tables.append(self._feature_table(condition, columns).assign(order=condition))
        table = pd.concat(tables).rename_axis("position").sort_values(["order", "position", "time"])
        return table.drop(columns="order").reset_index(drop=True)

    def peaks(self) -> pd.DataFrame:
        """Build the table that `ctotflow.Comparison.peaks` describes."""
        tables = []
        for condition, is_own in enumerate(self.is_sampled):
            is_shared = is_own & self.is_sampled[0]
            area = self.estimate(self.area(condition, is_own))
            peak_difference, area_difference = (
                self.estimate(measure(condition, is_shared) - measure(0, is_shared))
                for measure in (self.peak, self.area)
            )
            columns = {
                **self._peak_columns(condition),
                **area.columns("area", "area_"),
                "first_time": self.times[is_own][0],
                "last_time": self.times[is_own][-1],
                **peak_difference.columns("peak_difference", "peak_difference_"),
                **area_difference.columns("area_difference", "area_difference_"),
                "scope": _weakest_scope(area, peak_difference, area_difference),
            }
            tables.append(self._feature_table(condition, columns))
        return pd.concat(tables, ignore_index=True)

    def least_p_values(self) -> Floats:
        """Test each feature for a difference from the reference in any condition, at any time.

        The p-values have a Bonferroni correction for the conditions and times.
        """
        is_tested = self.is_sampled & self.is_sampled[0] & (self.strata != self.strata[0])
        p_values = [np.ones(len(self.features))]
        for condition, snapshot in zip(*np.nonzero(is_tested), strict=True):
            value, (variance, dof, _) = self.estimate(
                self.at_time(condition, snapshot) - self.at_time(0, snapshot)
            )
            t = np.abs(value) / np.sqrt(variance + 1e-300)
            p_values.append(2 * stdtr(dof, -t) * is_tested.sum())
        return np.min(p_values, axis=0)

    # The next three methods return weights of the strata, of shape (n_strata, 1) or (n_strata, k).
    # The weights are NaN if the condition lacks the times that they need.

    def at_time(self, condition: int, snapshot: int) -> Floats:
        """Return the weights of a condition's mean in one snapshot."""
        stratum = self.strata[condition, snapshot]
        weights = 1.0 * (np.arange(len(self.centres)) == stratum)[:, None]
        return weights if stratum >= 0 else weights * np.nan

    def peak(self, condition: int, is_used: np.ndarray) -> Floats:
        """Return the weights of each feature's highest mean in the snapshots ``is_used``."""
        if not is_used.any():
            return np.full((len(self.centres), 1), np.nan)
        strata = self.strata[condition, is_used]
        highest = strata[self.centres[strata].argmax(axis=0)]
        return 1.0 * (np.arange(len(self.centres))[:, None] == highest)

    def area(self, condition: int, is_used: np.ndarray) -> Floats:
        """Return the weights of the area under the means of the snapshots ``is_used``."""
        times = self.times[is_used]
        weights = np.zeros((len(self.centres), 1))
        if len(times) < 2:
            return weights * np.nan
        weights[self.strata[condition, is_used], 0] = np.trapezoid(np.eye(len(times)), times)
        return weights

    def estimate(self, weights: Floats) -> Estimate:
        """Estimate a weighted sum of the strata's means for each feature."""
        value = (weights * self.centres).sum(axis=0)
        strata = np.flatnonzero(np.nan_to_num(weights).any(axis=1))
        if not strata.size:
            return Estimate(value, Uncertainty(0 * value, 1 + 0 * value, np.full(len(value), "")))

        design, samples = self.design.select(strata)
        means, weights = self.means[samples], weights[strata]
        influence = means * weights[design.strata]
        uncertainty = design.uncertainty(influence, weights)
        # A responding condition often varies more than the reference. As in Welch's test, that
        # lowers the degrees of freedom.
        deviations = np.sqrt(design.centres(design.deviations(means) ** 2))
        unequal = design.uncertainty(influence, weights * deviations)
        dof = np.where(uncertainty.variance > 0, np.minimum(uncertainty.dof, unequal.dof), 1)
        scope = np.where(weights.any(axis=0), uncertainty.scope, "")
        return Estimate(value, Uncertainty(uncertainty.variance, dof, scope))

    def _peak_columns(self, condition: int) -> dict[str, Floats]:
        """Estimate the height and the time of each feature's peak, with their intervals."""
        is_own = self.is_sampled[condition]
        times = self.times[is_own]
        peak = self.peak(condition, is_own)
        by_time = [
            self.at_time(condition, snapshot) for snapshot in np.flatnonzero(is_own).tolist()
        ]

        # Any time whose mean is not clearly lower than the highest could be the peak.
        drops = [self.estimate(peak - weights) for weights in by_time]
        is_candidate = np.array([drop.value <= drop.uncertainty.margin for drop in drops])
        first = is_candidate.argmax(axis=0)
        last = len(times) - 1 - is_candidate[::-1].argmax(axis=0)

        # The highest of several means is biased upwards, so its lower limit has a Bonferroni
        # correction for the number of candidates.
        quantile = 1 - (1 - UPPER_QUANTILE) / is_candidate.sum(axis=0)
        means = [self.estimate(weights) for weights in by_time]
        values = np.array([mean.value for mean in means])
        margins = np.array([mean.uncertainty.margin for mean in means])
        corrected = [
            stdtrit(mean.uncertainty.dof, quantile) * np.sqrt(mean.uncertainty.variance)
            for mean in means
        ]
        return {
            "peak": values.max(axis=0),
            "peak_lower": (values - corrected).max(axis=0),
            "peak_upper": np.where(is_candidate, values + margins, -np.inf).max(axis=0),
            "peak_time": times[values.argmax(axis=0)],
            # The true peak may lie anywhere up to the next time that is clearly lower.
            "peak_time_lower": times[(first - 1).clip(min=0)],
            "peak_time_upper": times[(last + 1).clip(max=len(times) - 1)],
        }

    def _feature_table(self, condition: int, columns: dict[str, Any]) -> pd.DataFrame:
        first = {"condition": self.conditions[condition], "feature": self.features}
        symbols = {} if self.symbols is None else {"symbol": self.symbols}
        return pd.DataFrame({**first, **columns, **symbols})


def _weakest_scope(*estimates: Estimate) -> np.ndarray:
    """Return `GENERAL` for each feature of which no estimate describes only these samples."""
    is_particular = [estimate.uncertainty.scope == PARTICULAR for estimate in estimates]
    return np.where(np.any(is_particular, axis=0), PARTICULAR, GENERAL)
