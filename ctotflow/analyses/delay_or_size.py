"""Deciding whether a condition is delayed, or responds by another amount.

A weaker response lies on the reference's mean trajectory just as a late one does, so projection
alone would give it a lag. Both explanations are therefore fitted to the means of all snapshots.
With r(t) the reference's mean, the condition's mean at time t is

    r(t − lag)              under a delay, or
    b + size · (r(t) − b)   under a change of size, where b is the reference's first mean.

Each has a variant with a further parameter, which must fit clearly better to count. The delay may
change over time, and b may lie elsewhere on the trajectory, as when the response began earlier.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctotflow.analyses.design import Design
from ctotflow.utils.arrays import Floats

# The `reason` for giving no lag, if a change of size fits clearly better than a delay.
SIZE = "a change in the size of the response explains the difference better than a delay does"
# The `reason` if they fit about equally well, as on a straight course.
SIZE_OR_SPEED = "a change of size explains the difference as well as a change of speed does"
# The `reason` if the reference's whole course is short beside what no delay explains.
STILL = "the reference moves too little for a delay to explain the difference"

# A further parameter must lower the sum of squares by this many variances of a snapshot's mean.
# It is high because a few replicates estimate that variance poorly.
PARAMETER_COST = 12
# A delay must beat a change of size by this many of those variances.
MIN_LEAD = 0.25
# A change of size is clear if its square is this many times its variance, or two standard errors.
SQUARED_ERRORS = 4
# The number of lags that are tried, between minus and plus the reference's duration.
LAG_POINTS = 161
# The relative speeds that are tried.
PACES = 2 ** np.linspace(-3, 3, 49)
# The largest factor of size, of either sign.
MAX_SIZE = 5


@dataclass(frozen=True, eq=False)
class Explanations:
    """The fits of a delay and of a change of size to one condition.

    The attributes are those of `ctotflow.analyses.lags.Alignment`.
    """

    design: Design
    means: Floats
    reference_times: Floats
    times: Floats

    def reason_against_lag(self, *, has_clear_lag: bool) -> str:
        """Say why no lag should be reported, or return an empty string.

        Args:
            has_clear_lag: Whether the interval of the estimated lag excludes 0. If it does not,
                the lag claims no delay, and it is kept unless there is a clear change of size.
        """
        if not self._snapshots.size:
            return ""
        delay, size = self._delay_errors, self._size_errors
        cost = PARAMETER_COST * self._variance
        best_delay, best_size = (min(plain, varied + cost) for plain, varied in (delay, size))

        reference = self._reference_at(self.reference_times)
        extent = self._squares(reference - reference[0]).max()
        if best_delay / len(self._snapshots) > extent + cost:
            return STILL
        if best_delay + MIN_LEAD * self._variance < best_size:
            return ""
        # Replicates differ in size by chance, and may do so in every snapshot at once.
        gain = self._error_at(self.times[self._snapshots]) - best_size
        has_clear_size = gain > SQUARED_ERRORS * self._variances(self._differences).sum()
        is_size = best_size + cost < min(delay)
        if is_size and (has_clear_lag or has_clear_size):
            return SIZE
        return SIZE_OR_SPEED if has_clear_lag else ""

    @cached_property
    def _snapshots(self) -> np.ndarray:
        """The indices of the condition's snapshots from the time that the reference covers."""
        first, last = self.reference_times[[0, -1]]
        margin = np.diff(self.reference_times).min() / 4
        return np.flatnonzero((first - margin <= self.times) & (self.times <= last + margin))

    @cached_property
    def _observed(self) -> Floats:
        """Weights of the strata that select those snapshots, shape (n_snapshots, n_strata)."""
        return np.eye(len(self.design.sizes))[len(self.reference_times) + self._snapshots]

    @cached_property
    def _products(self) -> Floats:
        """Inner products of the strata's means, corrected for noise."""
        products = self.design.products(self.means - self.design.centres(self.means).mean(axis=0))
        # The correction can make a squared length negative, which the searches would exploit.
        values, vectors = np.linalg.eigh(products)
        return vectors * values.clip(min=0) @ vectors.T

    def _squares(self, contrasts: Floats) -> Floats:
        """Compute the squared length of each weighted sum of the strata's means."""
        return np.vecdot(contrasts @ self._products, contrasts)

    def _reference_at(self, times: Floats, *, extrapolate: bool = False) -> Floats:
        """Return weights of the strata for the reference's mean at ``times``, on a last axis."""
        knots = self.reference_times
        first = (knots.searchsorted(times) - 1).clip(0, len(knots) - 2)
        fraction = ((times - knots[first]) / np.diff(knots)[first])[..., None]
        fraction = fraction if extrapolate else fraction.clip(0, 1)
        identity = np.eye(len(self.design.sizes))
        return (1 - fraction) * identity[first] + fraction * identity[first + 1]

    def _error_at(self, times: Floats, *, extrapolate: bool = False) -> Floats:
        """Sum the squared errors of the reference at (..., n_snapshots) times as a prediction."""
        predicted = self._reference_at(times, extrapolate=extrapolate)
        return self._squares(self._observed - predicted).sum(axis=-1)

    @property
    def _delay_errors(self) -> tuple[float, float]:
        """The least errors of a constant delay, and of a delay with a change of speed."""
        start, duration = self.reference_times[0], np.ptp(self.reference_times)
        lags = np.linspace(-duration, duration, LAG_POINTS)[:, None]
        elapsed = self.times[self._snapshots] - start

        def least_error(pace: float) -> float:
            # Beyond its ends, the reference may have stood still or kept moving.
            times = start + pace * (elapsed - lags)
            return min(self._error_at(times, extrapolate=x).min() for x in (False, True))

        return least_error(1), min(map(least_error, PACES))

    @property
    def _size_errors(self) -> tuple[float, float]:
        """The least errors of a change of size about the first mean, and about any other."""
        knots = self.reference_times
        before = knots[0] - np.linspace(1, 0.25, 4) * (knots[1] - knots[0])
        baselines = self._reference_at(np.r_[knots, before], extrapolate=True)[:, None]
        observed = self._observed - baselines
        reference = self._reference_at(self.times[self._snapshots]) - baselines

        overlap = np.vecdot(observed @ self._products, reference).sum(axis=1)
        sizes = overlap / self._squares(reference).sum(axis=1).clip(min=1e-12)
        sizes = sizes.clip(-MAX_SIZE, MAX_SIZE)[:, None, None]
        errors = self._squares(observed - sizes * reference).sum(axis=1)
        return errors[0], errors.min()

    @cached_property
    def _variance(self) -> float:
        """The variance of a snapshot's difference from the reference, along the reference's course.

        An offset that a replicate has in every snapshot is left out. It shifts the whole course,
        and says little of which explanation has the right shape.
        """
        differences = self._differences
        if len(differences) > 1:
            differences = differences - differences.mean(axis=0)
        return float(self._variances(differences).sum() / max(len(differences) - 1, 1))

    @property
    def _differences(self) -> Floats:
        """Weights of the strata for each snapshot minus the reference at the same time."""
        return self._observed - self._reference_at(self.times[self._snapshots])

    def _variances(self, contrasts: Floats) -> Floats:
        """Estimate the variance of each row of ``contrasts``, along the reference's main axis."""
        design = self.design
        centres = design.centres(self.means)[: len(self.reference_times)]
        direction = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)[2][0]
        influence = (self.means @ direction)[:, None] * contrasts.T[design.strata]
        return design.uncertainty(influence, contrasts.T).variance
