"""Predictions for individuals, with their uncertainty, for `ctotflow.Flow.predict`.

A flow gives each individual one path, on which it keeps its offset from the population forever.
Snapshots cannot show whether individuals do so. Each sample of a prediction therefore follows the
flow under other assumptions, all of which give the same snapshots:

- Its offset from the mean m of its cluster decays with a time constant τ, and is replenished by the
  offset of a random point y of that cluster. After a time Δ, with r = exp(−Δ/τ),

      x ← m + r·(x − m) + √(1 − r²)·(y − m)

  A cluster is a part of the population that a valley of density separates from the rest. A cell can
  thus change its future branch while the branches touch, but not once they have parted.
- In half of the samples, the population widens by chance, and not because offsets grow. Along each
  direction in which the flow widens a cluster, r is then lowered so that offsets keep their size.

The error of the fit is added to each sample, as a Gaussian offset. Its covariance is that of the
observed points of the cluster, and its size grows with the model's rollout error.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ctotflow.analyses.persistence import TIME_CONSTANTS, time_constant_weights
from ctotflow.analyses.population import population
from ctotflow.clouds.neighbours import nearest
from ctotflow.clouds.sampling import systematic_resample
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.integrate import LONGEST_STEP
from ctotflow.model.landmarks import Landmarks
from ctotflow.model.parts import Model
from ctotflow.step2_population.growth.components import ComponentParameters, separate_clusters
from ctotflow.utils.arrays import Floats, Ints

# Offsets are renewed this many times over the model's span.
RENEWALS = 16
# The number of points that represent the population at each of those times.
POPULATION_SIZE = 400
# The error of a fit whose rollout error is 1, as a fraction of the population's spread.
FIT_ERROR = 0.5
# That error builds up over this fraction of the span, since the start is known exactly.
FIT_ERROR_TIME = 0.1
# The integrator's steps are this many times longer than usual, since there are many samples, and
# their spread is far greater than its error.
STEP_FACTOR = 4


class Prediction(NamedTuple):
    """Where some individuals will be, as returned by `ctotflow.Flow.predict`.

    All positions are in the units of the training data.

    Attributes:
        mean: The mean position, shape (n, n_times, d). If an individual may take either of two
            branches, its mean lies between them.
        lower: The lower end of the central 90% interval of each feature, shape (n, n_times, d).
        upper: The upper end of that interval, shape (n, n_times, d).
        samples: Possible paths, shape (n_samples, n, n_times, d).
    """

    mean: Floats
    lower: Floats
    upper: Floats
    samples: Floats

    @classmethod
    def from_samples(cls, samples: Floats) -> "Prediction":
        """Summarise samples of shape (n_samples, n, n_times, d)."""
        lower, upper = np.quantile(samples, [0.05, 0.95], axis=0, method="median_unbiased")
        return cls(samples.mean(axis=0), lower, upper, samples)


class _Assumptions(NamedTuple):
    """What each of m samples assumes. Times are in the user's unit.

    Attributes:
        time_constants: The τ of each sample, shape (m,).
        widens_by_chance: Whether its population widens by chance, shape (m,).
    """

    time_constants: Floats
    widens_by_chance: np.ndarray


@dataclass(frozen=True, eq=False)
class PathSampler:
    """Samples possible paths of individuals. Points are in the model's coordinates.

    Attributes:
        dynamics: The fitted dynamics.
        landmarks: The reference points.
        span: The length of the model's span, in the user's unit of time.
        fit_error: The error of the fit, as a fraction of the population's spread.
    """

    dynamics: Dynamics
    landmarks: Landmarks
    span: float
    fit_error: float

    @classmethod
    def from_model(cls, model: Model, landmarks: Landmarks) -> "PathSampler":
        """Make the sampler of a model, given its reference points."""
        dynamics = model.dynamics
        if isinstance(dynamics, Dynamics):  # A user's own model integrates as it likes.
            dynamics = replace(dynamics, longest_step=STEP_FACTOR * LONGEST_STEP)
        rollout_error = max(model.diagnostics.get("rollout_error") or 1, 1)
        return cls(dynamics, landmarks, model.span[1] - model.span[0], FIT_ERROR * rollout_error)

    def sample(
        self, x: Floats, starts: Floats, times: Floats, n_samples: int, rng: np.random.Generator
    ) -> Floats:
        """Sample paths of shape (n_samples, n, n_times, d).

        Args:
            x: The individuals' positions, shape (n, d).
            starts: The times of those positions, shape (n,).
            times: The times to predict, shape (n_times,). They may be before or after the starts.
            n_samples: The number of paths for each individual.
            rng: The source of all randomness.
        """
        weights = time_constant_weights(self.dynamics, self.landmarks, self.span, rng)
        time_constants = self.span * TIME_CONSTANTS[systematic_resample(weights, n_samples)]
        widens_by_chance = np.arange(n_samples) % 2 == 1
        assumptions = _Assumptions(time_constants.repeat(len(x)), widens_by_chance.repeat(len(x)))

        points = np.tile(x, (n_samples, 1))
        starts = np.tile(starts, n_samples)
        paths = np.repeat(points[:, None], len(times), axis=1)
        for direction in (1, -1):
            is_ahead = direction * (times - starts[:, None]) > 0
            grid = _grid(starts, times, self.span, direction)
            states = self._follow(points, starts, grid, assumptions, rng)
            for time, state in zip(grid[1:], states, strict=True):
                for index in np.flatnonzero(times == time):
                    paths[is_ahead[:, index], index] = state[is_ahead[:, index]]
        return paths.reshape(n_samples, len(x), len(times), -1)

    def _follow(
        self,
        x: Floats,
        starts: Floats,
        grid: Floats,
        assumptions: _Assumptions,
        rng: np.random.Generator,
    ) -> Iterator[Floats]:
        """Yield the (m, d) samples at each later time of ``grid``. Each waits for its start."""
        dynamics, landmarks = self.dynamics, self.landmarks
        direction = np.sign(grid[-1] - grid[0])
        x = x.copy()
        error_factors = rng.standard_normal(x.shape)
        for start, end in pairwise(grid):
            elapsed = (direction * (end - starts)).clip(min=0)
            is_under_way = direction * (start - starts) >= 0
            joining = np.flatnonzero((elapsed > 0) & ~is_under_way)
            if joining.size:
                ends = np.full(len(joining), end)
                x[joining] = dynamics.push(x[joining], starts[joining], ends, rng)

            size = min(POPULATION_SIZE, len(landmarks.nearest_in_time(start)))
            before = population(dynamics, landmarks, start, size, rng)
            moved = dynamics.paths(np.r_[before, x[is_under_way]], np.array([start, end]), rng)
            after = moved[:size, -1]
            x[is_under_way] = moved[size:, -1]

            observed = landmarks.points[landmarks.nearest_in_time(end)]
            clusters = _clusters(after)
            own_clusters = clusters[nearest(after, x, 1)[1][:, 0]]
            observed_clusters = clusters[nearest(after, observed, 1)[1][:, 0]]
            correlations = np.exp(-elapsed.clip(max=abs(end - start)) / assumptions.time_constants)
            errors = np.zeros_like(x)
            for cluster in np.unique(own_clusters):
                rows = np.flatnonzero((own_clusters == cluster) & (elapsed > 0))
                members = before[clusters == cluster], after[clusters == cluster]
                by_chance = assumptions.widens_by_chance[rows]
                x[rows] = _renewed(x[rows], *members, correlations[rows], by_chance, rng)
                scale = _root_covariance(observed[observed_clusters == cluster])
                errors[rows] = error_factors[rows] @ scale
            build_up = np.sqrt(1 - np.exp(-elapsed / (FIT_ERROR_TIME * self.span)))
            yield x + self.fit_error * build_up[:, None] * errors


def _grid(starts: Floats, times: Floats, span: float, direction: int) -> Floats:
    """Return times from the first start to the last of ``times``, in the given direction.

    They include ``times``, and no two are further apart than one renewal.
    """
    first = (direction * starts).min()
    wanted = direction * times
    knots = np.unique(np.r_[first, wanted[wanted > first]])
    pieces = [
        np.linspace(start, end, 1 + int(np.ceil(RENEWALS * (end - start) / span)))[1:]
        for start, end in pairwise(knots)
    ]
    return direction * np.concatenate([[first], *pieces])


def _clusters(points: Floats) -> Ints:
    """Return the cluster of each of the (n, d) points."""
    if len(points) < 2:
        return np.zeros(len(points), int)
    found = separate_clusters(points, np.zeros(len(points), int), ComponentParameters())
    return found.clusters[found.micro.labels]


def _renewed(
    x: Floats,
    before: Floats,
    after: Floats,
    correlations: Floats,
    by_chance: np.ndarray,
    rng: np.random.Generator,
) -> Floats:
    """Replace part of each offset from a cluster's mean by that of a random point of the cluster.

    Args:
        x: The samples in this cluster, after a step of the flow, shape (m, d).
        before: The cluster's points before that step, shape (k, d).
        after: The same points after it.
        correlations: The r of each sample, shape (m,).
        by_chance: Whether each sample attributes the cluster's widening to chance, shape (m,).
        rng: The source of the random points.
    """
    mean = after.mean(axis=0)
    old, new = before - before.mean(axis=0), after - mean
    axes = np.linalg.eigh(new.T @ new - old.T @ old)[1]
    widening = (np.std(new @ axes, axis=0) + 1e-9) / (np.std(old @ axes, axis=0) + 1e-9)
    kept = correlations[:, None] / np.where(by_chance[:, None], widening.clip(min=1), 1)
    fresh = rng.choice(new, len(x)) @ axes
    return mean + (kept * ((x - mean) @ axes) + np.sqrt(1 - kept**2) * fresh) @ axes.T


def _root_covariance(points: Floats) -> Floats:
    """Return the symmetric square root of the covariance of (k, d) points, or 0 if k = 0."""
    count = max(len(points), 1)
    offsets = points - points.sum(axis=0) / count
    variances, axes = np.linalg.eigh(offsets.T @ offsets / count)
    return axes * np.sqrt(variances.clip(min=0)) @ axes.T
