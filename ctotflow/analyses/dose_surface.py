"""Predicting the population at a dose and a time that were not sampled.

The prediction is a weighted combination of observed samples, whose points are paired by optimal
transport. If the two neighbouring doses were sampled at that time, the weights interpolate between
them in log dose. Otherwise they are those of Gaussian-process regression over dose and time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment, minimize
from scipy.spatial.distance import cdist

from ctotflow.utils.arrays import Floats

# The most samples whose points are combined. The others affect only the mean and the spread.
MAX_DONORS = 4
# Points are paired in batches of at most this many.
BATCH_SIZE = 500
# The medians of the log-normal priors of the kernel's parameters. They are the length scales of
# dose and of time, as fractions of their ranges, and then the variances that `_kernel` names.
PRIOR_MEDIANS = np.array([0.7, 0.4, 0.5, 0.5, 0.02, 0.02])
# The standard deviation of the logarithm of each parameter under its prior.
PRIOR_DEVIATION = 2


@dataclass(frozen=True, eq=False)
class DoseSurface:
    """The n observed samples of a dose–response time course.

    Attributes:
        doses: The dose of each sample, shape (n,). At least two differ, and none is negative.
        times: The time of each sample, shape (n,).
        samples: The points of each sample, each of shape (m, d).
    """

    doses: Floats
    times: Floats
    samples: Sequence[Floats]

    def population(self, dose: float, time: float, size: int, rng: np.random.Generator) -> Floats:
        """Draw ``size`` points at a dose and a time, which are clipped to the observed ranges."""
        dose = np.clip(dose, self.doses.min(), self.doses.max())
        time = np.clip(time, self.times.min(), self.times.max())
        weights = self.neighbour_weights(dose, time, np.unique(self.doses))
        if weights is None:
            weights = self._regression_weights(dose, time)
        points = self.combine(weights, size, rng)
        if np.count_nonzero(weights) == 1:
            return points

        # Averaging partners narrows a sample in many dimensions, so its moments are restored.
        means, deviations = self._moments
        deviation = np.maximum(weights @ deviations, deviations[weights > 0].min(axis=0) / 2)
        standard = self.combine(weights, BATCH_SIZE, rng) if size < BATCH_SIZE else points
        scale = deviation / np.where(standard.std(axis=0) > 0, standard.std(axis=0), 1)
        return weights @ means + (points - standard.mean(axis=0)) * scale

    def neighbour_weights(self, dose: float, time: float, doses: Floats) -> Floats | None:
        """Weigh the samples at ``time`` so as to interpolate between the two nearest of ``doses``.

        Returns:
            A weight for each sample, or None if a dose that is needed was not sampled at that time.
        """
        position = self._dose_axis(np.array(dose))
        by_dose = [np.interp(position, self._dose_axis(doses), row) for row in np.eye(len(doses))]
        is_at_time = np.isclose(self.times, time, rtol=0, atol=1e-9 * np.ptp(self.times))
        weights = (self.doses[:, None] == doses) @ np.round(by_dose, 9) * is_at_time
        return weights if np.isclose(weights.sum(), 1) else None

    def combine(self, weights: Floats, size: int, rng: np.random.Generator) -> Floats:
        """Average points of the samples with the highest weights, paired by optimal transport."""
        donors = np.argsort(-weights, kind="stable")[:MAX_DONORS]
        donors = donors[weights[donors] > 0]
        n_batches = -(-size // BATCH_SIZE)
        first, *others = (
            self.samples[k][
                np.resize(rng.permutation(len(self.samples[k])), n_batches * BATCH_SIZE)
            ]
            for k in donors
        )
        for points in others:
            for start in range(0, len(first), BATCH_SIZE):
                batch = slice(start, start + BATCH_SIZE)
                points[batch] = _partners(first[batch], points[batch])
        return np.average([first, *others], axis=0, weights=weights[donors])[:size]

    def _dose_axis(self, doses: Floats) -> Floats:
        """Map doses to their logarithms. Below the lowest positive dose, the map is linear."""
        logs = np.log(np.unique(self.doses[self.doses > 0]))
        lowest = np.exp(logs[0])
        gap = np.diff(logs).mean() if len(logs) > 1 else 1
        return np.log(doses.clip(min=lowest)) - gap * (1 - doses / lowest).clip(min=0)

    def _inputs(self, doses: Floats, times: Floats) -> Floats:
        """Map doses and times to the unit square. The sampled times are evenly spaced in it."""
        observed = self._dose_axis(self.doses)
        knots = np.unique(self.times)
        return np.c_[
            (self._dose_axis(doses) - observed.min()) / np.ptp(observed),
            np.interp(times, knots, np.linspace(0, 1, len(knots))),
        ]

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of each sample, each of shape (n, d)."""
        means = np.array([points.mean(axis=0) for points in self.samples])
        return means, np.array([points.std(axis=0) for points in self.samples])

    @cached_property
    def _parameters(self) -> Floats:
        """The kernel's parameters of highest posterior density, given the samples' moments."""
        inputs = self._inputs(self.doses, self.times)
        outputs = np.hstack(self._moments)
        outputs -= outputs.mean(axis=0)
        outputs /= outputs.std() or 1

        def cost(deviations: Floats) -> float:
            parameters = PRIOR_MEDIANS * np.exp(PRIOR_DEVIATION * deviations)
            covariance = _covariance(inputs, parameters)
            misfit = np.vdot(outputs, np.linalg.solve(covariance, outputs)) / outputs.shape[1]
            return misfit + np.linalg.slogdet(covariance)[1] + deviations @ deviations

        best = minimize(cost, np.zeros(len(PRIOR_MEDIANS)), bounds=[(-3, 3)]).x
        return PRIOR_MEDIANS * np.exp(PRIOR_DEVIATION * best)

    def _regression_weights(self, dose: float, time: float) -> Floats:
        """Compute the weights of ordinary kriging, which sum to 1 and may be negative."""
        inputs = self._inputs(self.doses, self.times)
        target = self._inputs(np.array([dose]), np.array([time]))
        sides = np.c_[_kernel(inputs, target, self._parameters), np.ones(len(inputs))]
        weights, of_mean = np.linalg.solve(_covariance(inputs, self._parameters), sides).T
        return weights + of_mean * (1 - weights.sum()) / of_mean.sum()


def _partners(first: Floats, second: Floats) -> Floats:
    """Reorder ``second`` so that its rows are the optimal partners of the rows of ``first``."""
    if first.shape[1] == 1:  # On a line, optimal transport pairs equal ranks.
        return np.sort(second, axis=0)[first[:, 0].argsort().argsort()]
    return second[linear_sum_assignment(cdist(first, second, "sqeuclidean"))[1]]


def _kernel(first: Floats, second: Floats, parameters: Floats) -> Floats:
    """Compute the covariances between (m, 2) and (n, 2) points of dose and time.

    A course is the sum of one that all doses share, one that changes smoothly with the dose, and
    one of the dose's own batch.
    """
    dose_scale, time_scale, shared, smooth, batch, _ = parameters
    dose_gaps, time_gaps = np.abs(first.T[:, :, None] - second.T[:, None])
    between_doses = shared + smooth * _matern(dose_gaps / dose_scale) + batch * (dose_gaps < 1e-9)
    return 1 + between_doses * _matern(time_gaps / time_scale)


def _covariance(inputs: Floats, parameters: Floats) -> Floats:
    """Add the last parameter, the variance of a sample's own noise, to the `_kernel`."""
    return _kernel(inputs, inputs, parameters) + parameters[-1] * np.eye(len(inputs))


def _matern(distances: Floats) -> Floats:
    """Evaluate the Matérn correlation with ν = 3/2."""
    return (1 + np.sqrt(3) * distances) * np.exp(-np.sqrt(3) * distances)
