"""Estimating the time by which a condition is behind the reference, from the means of samples.

The reference's *mean trajectory* joins the means of its snapshots by straight lines. Each snapshot
of the condition is projected onto that trajectory, along the linear discriminant between the
reference's snapshots before and after the projected position. So directions in which cells vary at
one time, such as the direction between two branches, have little weight. The lag is the snapshot's
time minus the reference's time at that position.

If a delay is not the best explanation of the difference, no lag is given, and each snapshot is
matched to the reference at the same time instead.

`ctotflow.analyses.design` defines samples and strata.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from ctotflow.analyses.delay_or_size import SIZE_OR_SPEED, Explanations
from ctotflow.analyses.design import Design
from ctotflow.snapshots import clip_inside_intervals
from ctotflow.step1_times.change import ChangeParameters
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.knowledge import MIN_KNOWN_TIMES, mean_shifts

# The name of the row that summarises all snapshots.
ALL_SNAPSHOTS = "all"

# The `reason` for leaving a snapshot out of the mean lag, if the trajectory is flat near it.
FLAT = "the reference hardly moves there, or turns back"
# The `reason` if several positions on the trajectory match it.
REPEATED = "the reference passes this state more than once"
# The `reason` if it projects beyond an end of the trajectory.
BEYOND = "the state lies before the reference's first snapshot, or after its last"
# The `reason` if only an adjacent snapshot's lag places it beyond an end.
AT_END = "the state is at an end of the reference's course, so the lag may be larger than it reads"

# The trajectory is extrapolated by this many steps beyond each end, where a step joins two
# consecutive snapshots.
OVERHANG = 0.25
# The trajectory is searched on a grid with this many points per step.
GRID_POINTS = 40
# The trajectory's direction is measured over one step to either side, or over this fraction of the
# steps if that is more.
DIRECTION_WINDOW = 1 / 8
# The reference counts as stationary where it moves at less than this fraction of its highest speed.
MIN_RELATIVE_SPEED = 1 / 8
# In the discriminant, variance between samples has this many times the weight of variance within
# them.
BATCH_WEIGHT = 10


class Match(NamedTuple):
    """The position and lag of one of a condition's snapshots on the reference's mean trajectory.

    Attributes:
        position: The position, as a fractional index of the reference's snapshots.
        distance: The distance from the trajectory, as a fraction of the trajectory's length.
        reason: Why no lag could be estimated, or an empty string.
        lag: The lag in the user's unit of time, or NaN. A positive lag means behind the reference.
        influence: The influence of each sample on the lag, shape (n_samples,).
        margin_factors: Factors on the lower and upper margins of the lag's interval, which make it
            asymmetric, shape (2,).
    """

    position: float
    distance: float
    reason: str = ""
    lag: float = np.nan
    influence: Floats = np.zeros(1)
    margin_factors: Floats = np.full(2, np.nan)


@dataclass(frozen=True, eq=False)
class Alignment:
    """The alignment of one condition's snapshots to the reference's mean trajectory.

    Attributes:
        design: The samples of both. The reference's snapshots are the first strata, and the
            condition's snapshots are the rest.
        means: The mean of each sample, whitened by the covariance within samples, shape
            (n_samples, d).
        reference_times: The mean time of each of the reference's snapshots.
        times: The mean time of each of the condition's snapshots.
        shifts: How much later each sample was observed than the mean of its stratum, according to
            known times, shape (n_samples,).
    """

    design: Design
    means: Floats
    reference_times: Floats
    times: Floats
    shifts: Floats

    @classmethod
    def from_points(
        cls, design: Design, points: Floats, reference_times: Floats, times: Floats, shifts: Floats
    ) -> "Alignment":
        """Build the alignment from ``points``, shape (n_rows, d), by whitening their sample means.

        The other arguments are the attributes of the same names.
        """
        centred = points - points.mean(axis=0)
        means = design.means(centred)
        offsets = centred - means[design.samples]
        covariance = offsets.T @ offsets / max(len(points) - len(means), 1)
        variances, axes = np.linalg.eigh(covariance)

        # There are too few samples to estimate a covariance between them, so it is taken as
        # isotropic.
        sampling_variance = variances.mean() * np.mean(1 / np.bincount(design.samples))
        batch_variance = np.mean(design.deviations(means) ** 2) - sampling_variance
        ridge = ChangeParameters.ridge * variances.mean() + BATCH_WEIGHT * max(batch_variance, 0)
        whitened = means @ axes / np.sqrt(variances + (ridge or 1))
        return cls(design, whitened, reference_times, times, shifts)

    @cached_property
    def no_lag_reason(self) -> str:
        """Why the condition has no mean lag, or an empty string if it has one."""
        summary = self.projected_rows[0]
        has_clear_lag = summary.get("lower", 0) > 0 or summary.get("upper", 0) < 0
        explanations = Explanations(self.design, self.means, self.reference_times, self.times)
        reason = explanations.reason_against_lag(has_clear_lag=has_clear_lag)
        return reason or summary.get("reason", "")

    @cached_property
    def matches(self) -> list[Match]:
        """The position and lag of each of the condition's snapshots.

        If the condition has no mean lag, the positions are those of equal time.
        """
        if not self.no_lag_reason:
            return self._projections
        return [
            Match(self._position_without_lag(j), match.distance, self.no_lag_reason)
            for j, match in enumerate(self._projections)
        ]

    @cached_property
    def is_within(self) -> np.ndarray:
        """Whether each of the condition's snapshots has a match on the reference's trajectory."""
        if not self.no_lag_reason:
            return self._projects_within
        earliest, latest = self._time_limits
        return (earliest <= self.times) & (self.times <= latest)

    @property
    def _time_limits(self) -> Floats:
        """The times of the ends of the extrapolated trajectory."""
        ends = np.array([-OVERHANG, len(self.reference_times) - 1 + OVERHANG])
        return self._interpolate(self.reference_times, ends)

    @cached_property
    def _projections(self) -> list[Match]:
        return [self._match_snapshot(j) for j in range(len(self.times))]

    @cached_property
    def _projects_within(self) -> np.ndarray:
        """Whether each of the condition's snapshots projects between the ends of the trajectory.

        If the trajectory bends, a state beyond its end can project onto it. So near an end, the lag
        of the adjacent snapshot must also place the snapshot within the trajectory.
        """
        last = len(self.reference_times) - 1
        earliest, latest = self._time_limits

        lags = np.array([match.lag for match in self._projections])
        by_previous_lag = self.times - np.r_[np.nan, lags[:-1]]
        by_next_lag = self.times - np.r_[lags[1:], np.nan]

        positions = np.array([match.position for match in self._projections])
        is_early = (positions < 2 * OVERHANG) & (by_next_lag < earliest)
        is_late = (positions > last - 2 * OVERHANG) & (by_previous_lag > latest)
        is_beyond = np.array([match.reason == BEYOND for match in self._projections])
        return ~(is_beyond | is_early | is_late)

    @property
    def matched_times(self) -> Floats:
        """The reference's time that is matched to each stratum, shape (n_strata,)."""
        positions = np.array([match.position for match in self.matches])
        return np.r_[self.reference_times, self._interpolate(self.reference_times, positions)]

    def table(self, labels: list[str]) -> pd.DataFrame:
        """Tabulate the lags, with a summary row and then a row for each snapshot in ``labels``.

        The summary holds the mean lag and the relative speed (``pace``), from the snapshots that
        have no ``reason``.
        """
        rows = self.projected_rows
        if reason := self.no_lag_reason:
            paces = {key: value for key, value in rows[0].items() if key.startswith("pace")}
            summary = {"reason": reason} | (paces if reason == SIZE_OR_SPEED else {})
            rows = [summary, *({"reason": row["reason"] or reason} for row in rows[1:])]
        columns = ["lag", "lower", "upper", "scope", "reason", "pace", "pace_lower", "pace_upper"]
        rows = [{"scope": "", "reason": ""} | row for row in rows]
        table = pd.DataFrame(rows, [ALL_SNAPSHOTS, *labels], columns)
        return table.rename_axis("snapshot").reset_index()

    @cached_property
    def projected_rows(self) -> list[dict[str, Any]]:
        """The rows of `table`, if the condition is assumed to differ by a delay."""
        rows: list[dict[str, Any]] = []
        for one_hot, match, is_within in zip(
            np.eye(len(self.times)), self._projections, self._projects_within, strict=True
        ):
            if match.reason:
                rows.append({"reason": match.reason})
            else:
                rows.append(
                    {"reason": "" if is_within else AT_END} | self._weighted_lag(one_hot, "lag")
                )

        is_used = np.array([not row["reason"] for row in rows])
        if is_used.any():
            summary = self._weighted_lag(is_used / is_used.sum(), "lag")
        else:
            summary = {"reason": "; ".join(dict.fromkeys(row["reason"] for row in rows))}
        if is_used.sum() > 1:
            # The relative speed is 1 minus the least-squares slope of the lag over time.
            offsets = (self.times - self.times[is_used].mean()) * is_used
            slope = self._weighted_lag(-offsets / (offsets @ offsets), "pace")
            summary["pace"] = 1 + slope["pace"]
            summary["pace_lower"] = 1 + slope["lower"]
            summary["pace_upper"] = 1 + slope["upper"]
        return [summary, *rows]

    def replicate_table(self) -> pd.DataFrame:
        """Tabulate each replicate's ``time`` and ``lag``. The reference's lags are centred on 0."""
        design = self.design
        n_reference = len(self.reference_times)
        tables = []
        for j, match in enumerate(self.matches):
            nearest = int(np.clip(round(match.position), 0, n_reference - 1))
            for stratum, centre, sign in ((n_reference + j, match.lag, 1), (nearest, 0, -1)):
                if match.reason or not design.is_replicated[stratum]:
                    continue
                in_stratum = design.strata == stratum
                influence = match.influence[in_stratum] / self.contrast(j)[stratum] * sign
                table = {
                    "replicate": design.names[in_stratum],
                    "is_reference": stratum < n_reference,
                    "time": np.r_[self.reference_times, self.times][stratum],
                    "lag": centre + sign * (influence - influence.mean()),
                }
                tables.append(pd.DataFrame(table))
        if not tables:
            return pd.DataFrame(columns=["replicate", "is_reference", "time", "lag"])
        return pd.concat(tables)

    def contrast(self, snapshot: int) -> Floats:
        """Return weights of the strata for this snapshot minus the reference at its position."""
        return self._contrast_at(snapshot, self.matches[snapshot].position)

    def weights_at(self, positions: Any) -> Floats:
        """Return weights of the strata that interpolate the trajectory at ``positions``.

        Beyond its ends, the trajectory is extrapolated linearly. The result has the shape of
        ``positions``, with a last axis of length n_strata.
        """
        first = np.floor(positions).clip(0, len(self.reference_times) - 2).astype(int)
        fraction = np.asarray(positions - first)[..., None]
        identity = np.eye(len(self.design.sizes))
        return (1 - fraction) * identity[first] + fraction * identity[first + 1]

    def _interpolate(self, values: Floats, positions: np.ndarray) -> Floats:
        """Interpolate ``values``, one for each of the reference's snapshots, at ``positions``."""
        return self.weights_at(positions)[:, : len(self.reference_times)] @ values

    def _contrast_at(self, snapshot: int, positions: Any) -> Floats:
        """Return weights of the strata for this snapshot minus the reference at ``positions``."""
        one_hot = np.eye(len(self.design.sizes))[len(self.reference_times) + snapshot]
        return one_hot - self.weights_at(positions)

    def _weighted_lag(self, weights: Floats, name: str) -> dict[str, Any]:
        """Estimate a weighted sum of the snapshots' lags, under ``name``, with its 95% interval."""
        used: Ints = np.flatnonzero(weights)
        matches = [self._projections[j] for j in used]
        weights = weights[used]
        value = weights @ [match.lag for match in matches]

        influence = weights @ [match.influence for match in matches]
        contrasts = [self._contrast_at(j, self._projections[j].position) for j in used.tolist()]
        stratum_weights = np.abs(weights) @ np.abs(contrasts)
        uncertainty = self.design.uncertainty(influence[:, None], stratum_weights[:, None])
        factors = matches[0].margin_factors if len(matches) == 1 else np.ones(2)
        lower, upper = value + factors * [-1, 1] * uncertainty.margin[0]
        return {name: value, "lower": lower, "upper": upper, "scope": uncertainty.scope[0]}

    @cached_property
    def _products(self) -> Floats:
        return self.design.products(self.means)

    def _lengths(self, contrasts: Floats) -> Floats:
        """Compute the length of each weighted sum of the strata's means, corrected for noise."""
        return np.sqrt(np.vecdot(contrasts @ self._products, contrasts).clip(min=0))

    def _match_snapshot(self, snapshot: int) -> Match:
        """Project one snapshot onto the trajectory, and estimate its lag or say why it has none."""
        design = self.design
        last = len(self.reference_times) - 1
        step_lengths = self._lengths(np.diff(self.weights_at(np.arange(last + 1)), axis=0))
        min_step = MIN_RELATIVE_SPEED * step_lengths.max()
        nearest, distance, is_repeated = self._nearest_position(snapshot)
        distance /= step_lengths.sum() or np.inf

        # A score is a projection onto the local direction of the trajectory.
        window = max(1, DIRECTION_WINDOW * last)
        ahead = self.weights_at(min(nearest + window, last))
        behind = self.weights_at(max(nearest - window, 0))
        direction = ahead - behind
        stratum_scores = self._products @ direction
        sample_scores = self.means @ (direction @ design.centres(self.means))
        score = stratum_scores[last + 1 + snapshot]
        rise = stratum_scores @ direction

        contrasts = np.c_[direction, self._contrast_at(snapshot, nearest)]
        uncertainty = design.uncertainty(
            sample_scores[:, None] * contrasts[design.strata], contrasts
        )
        rise_error, score_error = np.sqrt(uncertainty.variance)
        if rise <= 2 * rise_error or np.sqrt(rise) < min_step:
            return Match(nearest, distance, FLAT)
        if is_repeated:
            return Match(nearest, distance, REPEATED)

        # The reference's score over time, made monotone and extended by a step at each end.
        positions = np.arange(-1, last + 2)
        times = self._interpolate(self.reference_times, positions)
        curve = self._interpolate(
            _make_monotone(stratum_scores[: last + 1], round(nearest)), positions
        )

        # Invert that curve at the snapshot's score, and at two standard errors to either side.
        grid = np.linspace(-1, last + 1, GRID_POINTS * (last + 2) + 1)
        grid_times = np.interp(grid, positions, times)
        bounds = score + np.array([-2, 0, 2]) * max(score_error, 1e-6 * rise)
        bound_times = np.interp(bounds, PchipInterpolator(times, curve)(grid_times), grid_times)
        low, middle, high = np.interp(bound_times, times, positions)
        is_outside = abs(middle - last / 2) > last / 2 + OVERHANG
        if is_outside and not (bounds[0] < curve[-2] and bounds[2] > curve[1]):
            return Match(middle, distance, BEYOND)

        min_slope = min_step * np.sqrt(rise)
        is_slow = np.ptp(bounds) < min_slope * (high - low)
        # If the reference is on a plateau, a small error moves the estimate to the plateau's edge.
        without_lag = self._position_without_lag(snapshot)
        score_gap = abs(score - np.interp(without_lag, positions, curve))
        min_gap = min_slope * (abs(without_lag - middle) - OVERHANG)
        is_plateau = score_gap < min(min_gap, 4 * score_error)
        if is_slow or is_plateau or bounds[0] < curve[0] or bounds[2] > curve[-1]:
            return Match(nearest, distance, FLAT)
        if is_outside:
            return Match(middle, distance, BEYOND)

        on_chord = float(np.interp(score, curve, positions))
        sample_weights = self._contrast_at(snapshot, on_chord)[design.strata]
        influence = -sample_scores * sample_weights
        influence *= np.ptp(bound_times) / np.ptp(bounds)
        # A sample that is further on because it was collected later adds nothing to the lag.
        influence += self.shifts * sample_weights
        return Match(
            position=on_chord,
            distance=distance,
            lag=self.times[snapshot] - bound_times[1],
            influence=influence,
            margin_factors=2 * np.diff(bound_times)[::-1] / np.ptp(bound_times),
        )

    def _position_without_lag(self, snapshot: int) -> float:
        """Return the position that the reference has reached at this snapshot's time."""
        positions = range(len(self.reference_times))
        return float(np.interp(self.times[snapshot], self.reference_times, positions))

    def _nearest_position(self, snapshot: int) -> tuple[float, float, bool]:
        """Find the position on the trajectory that is nearest to a snapshot.

        Returns:
            The position, its distance from the snapshot, and whether the trajectory leaves and
                comes back about as near. In that case the position is the visit nearest in time.
        """
        last = len(self.reference_times) - 1
        positions = np.linspace(0, last, GRID_POINTS * last + 1)
        distances = self._lengths(self._contrast_at(snapshot, positions))
        best = int(distances.argmin())

        # The largest distance that the trajectory reaches between the best position and each other.
        furthest_before = -_make_monotone(-distances, best)[:best]
        furthest_after = _make_monotone(distances, best)[best:]
        is_return = np.concatenate([furthest_before, furthest_after]) > 2 * distances + 1 / 2
        is_repeated = bool(is_return.any())
        if is_repeated:
            visits = np.flatnonzero(is_return | (positions == positions[best]))
            best = visits[np.abs(positions[visits] - self._position_without_lag(snapshot)).argmin()]
        return float(positions[best]), float(distances[best]), is_repeated


def stratum_times(
    design: Design, intervals: Floats, known_times: Floats | None
) -> tuple[Floats, Floats]:
    """Estimate the mean observation time of each stratum, and each sample's offset from it.

    Args:
        design: The assignment of rows to samples and strata.
        intervals: The time interval of each stratum, shape (n_strata, 2).
        known_times: The known time of each row or NaN, shape (n_rows,), or None if none is known.

    Returns:
        The mean times, shape (n_strata,), and the offsets, shape (n_samples,).
    """
    nominal = intervals.mean(axis=1)
    if known_times is None:
        return nominal, np.zeros(len(design.strata))

    row_strata = design.strata[design.samples]
    offsets = known_times - nominal[row_strata]
    is_known = ~np.isnan(known_times)
    n_known = np.bincount(design.samples, is_known)
    shifts = mean_shifts(offsets, row_strata, 1 / n_known.clip(min=1)[design.samples])

    # Samples without a known time are assumed to resemble the others, which get more weight.
    is_timed = n_known > 0
    n_timed = np.bincount(design.strata, is_timed).clip(min=1)
    sample_offsets = np.bincount(design.samples, np.nan_to_num(offsets)) / n_known.clip(min=1)
    stratum_offsets = np.bincount(design.strata, sample_offsets) / n_timed
    deviations = (sample_offsets - stratum_offsets[design.strata]) * is_timed
    has_enough = np.bincount(row_strata, is_known) >= MIN_KNOWN_TIMES
    gains = design.sizes / n_timed * has_enough
    return clip_inside_intervals(nominal + shifts, intervals), deviations * gains[design.strata]


def _make_monotone(values: Floats, start: int) -> Floats:
    """Make ``values`` non-decreasing by a running maximum after ``start`` and minimum before it."""
    before = np.minimum.accumulate(values[start::-1])[:0:-1]
    after = np.maximum.accumulate(values[start:])
    return np.r_[before, after]
