"""The velocity prior: a smooth field fitted to the motion that identities and velocities show.

Flow matching later corrects the prior to agree with the snapshots (see `step3_field.batches`).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ctotflow.clouds.sampling import DRAW_SEED
from ctotflow.model.basis import Basis, random_basis, regress
from ctotflow.model.runge_kutta import midpoint_step
from ctotflow.step1_times.series import Series
from ctotflow.utils.arrays import Floats

# The longest integration step, in model time, when the prior moves points across a gap.
MAX_STEP = 0.05


class VelocityObservations(NamedTuple):
    """A set of m velocity observations, in model coordinates and user time.

    Attributes:
        points: Where each was observed, shape (m, d).
        times: When each was observed, shape (m,).
        velocities: The observed velocities, shape (m, d).
        counts: The weight of each, as a fraction of one independent observation, shape (m,).
        variances: The error variance of each, per coordinate, shape (m,).
        is_tracked: Whether each comes from one individual seen at two exact times, shape (m,).
    """

    points: Floats
    times: Floats
    velocities: Floats
    counts: Floats
    variances: Floats
    is_tracked: np.ndarray

    @property
    def precisions(self) -> Floats:
        """The weight of each observation in a regression, shape (m,)."""
        return self.counts / self.variances

    @classmethod
    def concatenate(cls, parts: Sequence["VelocityObservations"]) -> "VelocityObservations":
        """Join several sets of observations."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class ObservedMotion(NamedTuple):
    """What side information shows of the motion.

    Attributes:
        observations: The velocity observations, or None if there are none that pass their checks.
        diagnostics: Plain data that describe them, with any ``warnings``.
    """

    observations: VelocityObservations | None
    diagnostics: dict[str, Any]


@dataclass(frozen=True, eq=False)
class VelocityPrior:
    """The velocity prior m(x, t), in model coordinates and model time.

    Attributes:
        basis: The basis functions of position and time.
        weights: Their coefficients, shape (n_terms, d).
        max_speed: The highest observed speed. Away from the observations the regression can give
            any speed, so the prior is limited to this.
        residual_variance: That of the observed velocities, per coordinate and in user time.
        track_inputs: The observed positions of tracked individuals, with the time as a last column,
            shape (n_tracked, d + 1).
        track_velocities: Their velocities, shape (n_tracked, d).
        track_count: The number of independent observations that these amount to.
    """

    basis: Basis
    weights: Floats
    max_speed: float
    residual_variance: float
    track_inputs: Floats
    track_velocities: Floats
    track_count: float

    def __call__(self, x: Floats, times: Floats) -> Floats:
        """Evaluate the prior at points of shape (n, d) and model times of shape (n,)."""
        velocities = self.basis(_inputs(x, times)) @ self.weights
        speeds = np.linalg.norm(velocities, axis=1, keepdims=True)
        return velocities * (self.max_speed / (speeds + 1e-12)).clip(max=1)

    def push_forward(self, x: Floats, start: float, end: float) -> Floats:
        """Integrate (n, d) points along the prior, from model time ``start`` to ``end``."""
        times, step = np.linspace(start, end, 2 + int((end - start) / MAX_STEP), retstep=True)
        for time in times[:-1]:
            x = midpoint_step(lambda t, y: self(y, np.full(len(y), t)), time, x, step)
        return x


def fit_velocity_prior(observations: VelocityObservations, series: Series) -> VelocityPrior:
    """Fit the prior to the observations, by Bayesian linear regression on a random basis."""
    rows = series.sample
    typical = _inputs(series.points[rows], series.bins.mean_times[series.membership[rows]])
    # Use all directions: a population may rotate in directions in which its snapshots agree.
    metric = np.eye(typical.shape[1])
    axes = block_diag(series.feature_axes, 1)
    basis = random_basis(typical, metric, axes, np.random.default_rng(DRAW_SEED))

    times = series.clock.to_model(observations.times)
    rates = series.clock.rate(observations.times)[:, None]
    velocities = observations.velocities / rates
    inputs = _inputs(observations.points, times)
    weights, variance = regress(
        basis, inputs, velocities, observations.precisions, observations.counts.sum()
    )
    return VelocityPrior(
        basis=basis,
        weights=weights.astype(np.float32),
        max_speed=float(np.linalg.norm(velocities, axis=1).max()),
        residual_variance=variance * float(np.mean(rates**2)),
        track_inputs=np.c_[observations.points, times][observations.is_tracked],
        track_velocities=velocities[observations.is_tracked],
        track_count=float(observations.counts[observations.is_tracked].sum()),
    )


def _inputs(x: Floats, times: Floats) -> Floats:
    """Append time as a column, scaled to the variance of all the coordinates together."""
    return np.c_[x, times * np.sqrt(3 * x.shape[1])]
