"""Fitting dX = v(X)·dt + σ·dW by alternating simulation, optimal transport and regression.

Each round pushes the points of every time window forward to the next window with the current model.
Exact optimal transport pairs these arrivals with the points that were observed there. The field
v(x) = θᵀφ(x) is linear in its weights θ, so a linear regression updates them:

    displacement by drift + transport residual  =  θᵀ ∫ φ(X_s) ds  +  δ(σ²/2) · h Σ⁻¹(X_h − μ)

Here h is the duration, and δ(σ²/2) is the update to σ²/2. The last term describes how more noise
would widen the arrivals, whose mean and covariance are μ and Σ.

The transport residual is the vector from an arrival to its observed partner, with a correction for
bias. Transport between two samples of one distribution pulls each point inward, so the vector to
the point's partner in a second sample of arrivals is subtracted.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ctotflow.errors import NumericalError
from ctotflow.model.basis import Basis, WeightPosterior, weight_posterior
from ctotflow.model.runge_kutta import runge_kutta_step
from ctotflow.step3_field.autonomous.windows import WindowBatches, Windows
from ctotflow.transport.kernels.pairing import optimal_partners
from ctotflow.utils.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class RegressionParameters:
    """How the rounds of the regression are run.

    Attributes:
        batch_size: The number of points in a batch. It must be even.
        integration_steps: The number of Runge–Kutta steps between two windows. It must be even.
        update_weight: The normal equations are a moving average, in which a new round has this
            weight.
        averaged_fraction: Over this last fraction of the rounds, that weight falls so that those
            rounds are averaged.
        min_variance: Added to each batch's noise variance. No model is exact, so a tight marginal
            must not dominate.
        max_residual: A move of the transport is replaced by the median move if it deviates from
            that by more than this multiple of the median deviation. Such moves balance chance
            differences in the sizes of clusters, and would teach the field to drain one of them.
    """

    batch_size: int = 128
    integration_steps: int = 4
    update_weight: float = 0.5
    averaged_fraction: float = 0.4
    min_variance: float = 0.01
    max_residual: float = 2


class NormalEquations(NamedTuple):
    """The normal equations of the weighted regression.

    Let a hold the integrals of φ, shape (n, n_terms). Let w hold the widening term and y the
    targets, both of shape (n, d).

    Attributes:
        aa: aᵀa, shape (n_terms, n_terms).
        ay: aᵀy, shape (n_terms, d).
        aw: aᵀw, shape (n_terms, d).
        ww: The sum of w·w over all entries.
        wy: The sum of w·y over all entries.
    """

    aa: Floats
    ay: Floats
    aw: Floats
    ww: Floats
    wy: Floats


class FieldEstimate(NamedTuple):
    """The result of `regress_field`.

    Attributes:
        weights: The Gaussian posterior of θ.
        diffusion: The noise σ, which is 0 for an ODE.
        variance_error: The standard error of σ².
        losses: The mean squared transport residual of each round.
    """

    weights: WeightPosterior
    diffusion: float
    variance_error: float
    losses: Floats


class _Solution(NamedTuple):
    """The solution of the normal equations.

    Attributes:
        weights: The posterior of the weights, without the linear decay.
        decay: The linear decay, as weights of shape (n_terms, d).
        half_variance: σ²/2.
        variance_error: The standard error of σ².
    """

    weights: WeightPosterior
    decay: Floats
    half_variance: float
    variance_error: float


def regress_field(
    windows: Windows,
    basis: Basis,
    observed: tuple[Floats, Floats],
    rounds: int,
    parameters: RegressionParameters,
    rng: np.random.Generator,
    *,
    is_sde: bool,
) -> FieldEstimate:
    """Fit an autonomous ODE or SDE to the time windows.

    Args:
        windows: The weighted points of each window.
        basis: The basis functions φ.
        observed: The terms ``aa`` and ``ay`` of any velocity observations, or zeros.
        rounds: The number of rounds, at least 1.
        parameters: How the rounds are run.
        rng: The source of the batches and of the noise.
        is_sde: Whether to fit σ. Otherwise it is 0.

    Raises:
        NumericalError: If the simulation diverges.
    """
    prior_variances = basis.uniform_variances
    weights = weight_posterior(*observed, prior_variances).mean
    half_variance = 0.0
    average = None
    losses = []
    for done in range(rounds):
        batches = windows.sample(parameters.batch_size, rng)
        equations, loss = _simulate_round(batches, basis, weights, half_variance, parameters, rng)
        losses.append(loss)

        averaged_rounds = max(0, done - (1 - parameters.averaged_fraction) * rounds)
        rate = 1 / (1 / parameters.update_weight + averaged_rounds)
        terms = zip(average or equations, equations, strict=True)
        average = NormalEquations(*(old + rate * (new - old) for old, new in terms))

        total = average._replace(aa=average.aa + observed[0], ay=average.ay + observed[1])
        solution = _solve(total, prior_variances, is_sde=is_sde)
        weights = solution.weights.mean + solution.decay
        half_variance = solution.half_variance
        prior_variances = solution.weights.updated_variances(basis.bands)
    return FieldEstimate(
        weights=replace(solution.weights, mean=weights),
        diffusion=(2 * half_variance) ** 0.5,
        variance_error=solution.variance_error,
        losses=np.array(losses),
    )


def _solve(equations: NormalEquations, prior_variances: Floats, *, is_sde: bool) -> _Solution:
    """Solve the normal equations for the weights, a shared linear decay, and the noise.

    The weights have Gaussian priors. The decay −λx, with one λ for all coordinates, and the noise
    have flat priors. Their effects nearly cancel, so shrinking one would shrink both. The noise is
    0 for an ODE, or if its estimate is not positive.
    """
    aa, ay, aw, ww, wy = equations
    posterior = weight_posterior(aa, ay, prior_variances)
    # The coordinates are the terms that follow the constant.
    unit_decay = -np.eye(len(ay), ay.shape[1], -1)

    # Eliminate the weights, which leaves the Schur complement for λ and σ²/2.
    columns = np.array([aa @ unit_decay, aw])
    absorbed = posterior.covariance @ columns
    cross = np.vdot(unit_decay, aw)
    precision = np.array([[np.vdot(unit_decay, columns[0]), cross], [cross, ww]])
    precision += 1e-6 * np.eye(2) - np.einsum("itd,jtd->ij", columns, absorbed)
    residual = [np.vdot(unit_decay, ay), wy] - np.einsum("itd,td->i", columns, posterior.mean)
    coefficients = np.linalg.solve(precision, residual)
    if not (is_sde and coefficients[1] > 0):
        coefficients = np.array([residual[0] / precision[0, 0], 0])

    posterior = replace(posterior, mean=posterior.mean - np.tensordot(coefficients, absorbed, 1))
    error = 2 * np.sqrt(np.abs(np.linalg.inv(precision)[1, 1])) if is_sde else 0
    return _Solution(posterior, coefficients[0] * unit_decay, float(coefficients[1]), float(error))


def _simulate_round(
    batches: WindowBatches,
    basis: Basis,
    weights: Floats,
    half_variance: float,
    parameters: RegressionParameters,
    rng: np.random.Generator,
) -> tuple[NormalEquations, float]:
    """Simulate one round, and return its normal equations and mean squared transport residual.

    ``weights`` and ``half_variance`` are the current θ and σ²/2.
    """
    size, steps = parameters.batch_size, parameters.integration_steps
    x = np.concatenate(batches.before)
    durations = batches.durations.reshape(-1, 1)
    noise = rng.standard_normal((steps, 2, *x.shape)) * np.sqrt(half_variance * durations / steps)
    states = _integrate(x, durations, basis, weights, noise)

    arrivals = states[-1].reshape(batches.after.shape)
    stretches, scores = _match_covariance(arrivals, batches.after)
    residuals = stretches + _transport_residuals(
        arrivals + stretches, batches.after, parameters.max_residual
    )
    mean_residuals = residuals.mean(axis=1)

    # The basis is integrated along paths that are shifted to end at the observed mean.
    ramp = np.linspace(0, 1, steps + 1)[:, None, None]
    paths = states + ramp * np.repeat(mean_residuals, size, axis=0)
    terms = _mean_terms(basis, paths)
    widening = np.concatenate(scores) * durations
    targets = states[-1] - x - noise.sum(axis=(0, 1)) + np.concatenate(residuals)
    if half_variance:
        # Only the arrivals are observed, so the regression must learn nothing from the timing of
        # the noise. All of a path's noise is therefore moved to its start.
        paths[:-1] += noise.sum(axis=1)[::-1].cumsum(axis=0)[::-1]
        change = _mean_terms(basis, paths) - terms
        terms = terms + change
        targets = targets + change @ weights * durations
        targets += half_variance * widening

    # Downweight a batch whose mean the model misses, so that it does not distort the other batches.
    spreads = batches.after.var(axis=1).mean(axis=1)
    variances = 2 * spreads + np.mean(mean_residuals**2, axis=1) + parameters.min_variance
    precisions = batches.sample_sizes.clip(max=2 * size) / size / variances
    roots = np.repeat(np.sqrt(precisions), size)[:, None]
    a = terms * durations * roots
    w = widening * roots
    y = targets * roots
    equations = NormalEquations(a.T @ a, a.T @ y, a.T @ w, np.sum(w * w), np.sum(w * y))
    return equations, float(np.mean(residuals**2))


def _mean_terms(basis: Basis, paths: Floats) -> Floats:
    """Average the basis along paths of shape (n_steps + 1, n, d) by Simpson's rule."""
    steps = len(paths) - 1
    simpson = np.r_[1, np.resize([4, 2], steps - 1), 1] / (3 * steps)
    return np.tensordot(simpson.astype(np.float32), [basis(x) for x in paths], 1)


def _integrate(
    x: Floats, durations: Floats, basis: Basis, weights: Floats, noise: Floats
) -> Floats:
    """Integrate the model by Runge–Kutta steps, with noise before and after each.

    Args:
        x: Initial points, shape (n, d).
        durations: The total time for each point, shape (n, 1).
        basis: The basis functions φ.
        weights: Their coefficients θ, shape (n_terms, d).
        noise: The noise increments, shape (n_steps, 2, n, d).

    Returns:
        The initial state and the state after each step, shape (n_steps + 1, n, d).
    """
    single = weights.astype(np.float32)
    step = durations / len(noise)
    states = [x]
    for before, after in noise:
        x = runge_kutta_step(lambda _, y: basis(y) @ single, 0, x + before, step) + after
        states.append(x)
    if not np.isfinite(x).all():
        raise NumericalError("The autonomous fit diverged. Fit without autonomous=True.")
    return np.array(states)


def _transport_residuals(arrivals: Floats, observed: Floats, max_residual: float) -> Floats:
    """Compute the transport residuals, corrected for the bias of finite samples.

    Each half of a batch of arrivals is paired with observed points, and also with the other half. A
    point's residual is its observed partner minus its partner in the other half. Both arguments and
    the result have shape (n_batches, size, d). See `RegressionParameters` for ``max_residual``.
    """
    _, size, dimension = observed.shape

    def moves_to(targets: Floats) -> Floats:
        x, y = (each.reshape(-1, size // 2, dimension) for each in (arrivals, targets))
        moves = np.take_along_axis(y, optimal_partners(x, y)[..., None], 1) - x
        typical = np.median(moves, axis=1, keepdims=True)
        deviations = np.linalg.norm(moves - typical, axis=2, keepdims=True)
        is_outlier = deviations > max_residual * np.median(deviations, axis=1, keepdims=True)
        return np.where(is_outlier, typical, moves)

    other_half = np.roll(arrivals, size // 2, axis=1)
    return (moves_to(observed) - moves_to(other_half)).reshape(observed.shape)


def _match_covariance(arrivals: Floats, observed: Floats) -> tuple[Floats, Floats]:
    """Match the covariance of the arrivals to that of the observed points.

    This step is needed because, in many dimensions, transport between small samples hardly detects
    a difference in spread. Σ is the mean of the two covariances, since that of the arrivals may be
    singular.

    Args:
        arrivals: Simulated points, shape (n_batches, size, d).
        observed: Observed points, of the same shape.

    Returns:
        The displacement of each arrival under the smallest linear stretch that approximately
        matches the covariances, and Σ⁻¹(x − μ) for each arrival. Both have the shape of
        ``arrivals``.
    """
    size = arrivals.shape[1]
    x, y = (each - each.mean(axis=1, keepdims=True) for each in (arrivals, observed))
    variances, axes = np.linalg.eigh((x.mT @ x + y.mT @ y) / (2 * size))
    variances = variances[:, None] + 1e-4
    x, y = x @ axes, y @ axes
    stretch = (y.mT @ y - x.mT @ x) / size / (variances + variances.mT)
    # Without the second-order term, random differences in covariance would shrink the sample.
    displacements = x @ (stretch + stretch @ stretch / 2)
    return displacements @ axes.mT, x / variances @ axes.mT
