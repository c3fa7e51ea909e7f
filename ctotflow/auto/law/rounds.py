"""Fitting dX = v(X)·dt + σ·dW, with couplings that follow the law's own motion.

Each round carries every window to the next by the law so far, and pairs the arrivals with what was
seen there, by exact transport. v is linear in its weights θ, so they follow by regression:

    a point's drift + the way to its partner  =  θᵀ ∫ φ(X_s) ds  +  δ(σ²/2) · h Σ⁻¹(X_h − μ)

The last term is how more noise would widen the arrivals, whose moments are μ and Σ. Transport
between two samples of one law pulls each point inward, so the way to another arrival is taken off.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctotflow.auto.law.windows import Legs, Windows
from ctotflow.errors import NumericalError
from ctotflow.model.basis import Basis, Weights
from ctotflow.transport.kernels.pairing import optimal_partners
from ctotflow.utils.arrays import Floats

ROWS, STEPS = 128, 4
# The share of the regression that a round renews. The last share of the rounds is averaged.
RENEWAL, SETTLING = 0.5, 0.4
# No law is exact, so a tight cloud counts as one of this variance.
LEAST_VARIANCE = 0.01


class Sums(NamedTuple):
    """The normal equations, with a the integrals of φ, w the widening and y the targets."""

    aa: Floats
    ay: Floats
    aw: Floats
    ww: Floats
    wy: Floats


class Law(NamedTuple):
    """``variance_error`` is the standard error of σ², and ``losses`` has each round's misfit."""

    weights: Weights
    diffusion: float
    variance_error: float
    losses: Floats


def fitted(
    windows: Windows,
    basis: Basis,
    measured: tuple[Floats, Floats],
    rounds: int,
    rng: np.random.Generator,
    *,
    is_sde: bool,
) -> Law:
    """``measured`` are the first two `Sums` of any motion that is known."""
    variances, sums, losses = basis.even_variances, None, []
    weights, half_variance, error = Weights.of(*measured, variances).mean, 0.0, 0.0
    for done in range(rounds):
        new, loss = _sums(windows.legs(ROWS, rng), basis, weights, half_variance, rng)
        renewal = 1 / (1 / RENEWAL + max(0, done - (1 - SETTLING) * rounds))
        sums = Sums(*(a + renewal * (b - a) for a, b in zip(sums or new, new, strict=True)))
        whole = sums._replace(aa=sums.aa + measured[0], ay=sums.ay + measured[1])
        found, decay, half_variance, error = _solved(whole, variances, is_sde=is_sde)
        weights, variances = found.mean + decay, found.likelier_variances(basis.bands)
        losses.append(loss)
    return Law(replace(found, mean=weights), (2 * half_variance) ** 0.5, error, np.array(losses))


def _solved(sums: Sums, variances: Floats, *, is_sde: bool) -> tuple[Weights, Floats, float, float]:
    """The weights, those of a decay that all coordinates share, σ²/2, and the error of σ².

    Decay and noise have flat priors. They nearly cancel, so to shrink one would shrink both.
    """
    found, decay = (
        Weights.of(sums.aa, sums.ay, variances),
        -np.eye(len(sums.ay), sums.ay.shape[1], -1),
    )
    columns = np.array([sums.aa @ decay, sums.aw])
    mimicked, crossed = found.covariance @ columns, np.vdot(decay, sums.aw)
    precision = np.array([[np.vdot(decay, columns[0]), crossed], [crossed, sums.ww]])
    precision += 1e-6 * np.eye(2) - np.einsum("itd,jtd->ij", columns, mimicked)
    left = [np.vdot(decay, sums.ay), sums.wy] - np.einsum("itd,td->i", columns, found.mean)
    sizes = np.linalg.solve(precision, left)
    if not (is_sde and sizes[1] > 0):
        sizes = np.array([left[0] / precision[0, 0], 0])
    found = replace(found, mean=found.mean - np.tensordot(sizes, mimicked, 1))
    error = 2 * np.sqrt(np.abs(np.linalg.inv(precision)[1, 1])) * is_sde
    return found, sizes[0] * decay, float(sizes[1]), float(error)


def _sums(
    legs: Legs, basis: Basis, weights: Floats, half_variance: float, rng: np.random.Generator
) -> tuple[Sums, float]:
    x, durations = np.concatenate(legs.before), legs.durations.reshape(-1, 1)
    jolts = rng.standard_normal((STEPS, 2, *x.shape)) * np.sqrt(half_variance * durations / STEPS)
    states = _carried(x, durations, basis, weights, jolts)
    arrivals = states[-1].reshape(legs.after.shape)
    stretches, scores = _moments(arrivals, legs.after)
    ways = stretches + _ways(arrivals + stretches, legs.after)
    misses = ways.mean(axis=1)

    # The terms are read along paths that are shifted to end in the right place.
    paths = states + np.linspace(0, 1, STEPS + 1)[:, None, None] * np.repeat(misses, ROWS, axis=0)
    terms, widening = _mean_terms(basis, paths), np.concatenate(scores) * durations
    targets = states[-1] - x - jolts.sum(axis=(0, 1)) + np.concatenate(ways)
    if half_variance:
        # Only the arrivals are seen, so nothing may seem to be learned from when the noise came.
        paths[:-1] += jolts.sum(axis=1)[::-1].cumsum(axis=0)[::-1]
        change = _mean_terms(basis, paths) - terms
        terms, targets = terms + change, targets + change @ weights * durations
        targets += half_variance * widening

    # A leg that the law cannot follow counts for less, so that it does not bend the rest.
    noises = 2 * legs.after.var(axis=1).mean(axis=1) + np.mean(misses**2, axis=1) + LEAST_VARIANCE
    roots = np.repeat(np.sqrt(legs.sizes.clip(max=2 * ROWS) / ROWS / noises), ROWS)[:, None]
    a, w, y = terms * durations * roots, widening * roots, targets * roots
    return Sums(a.T @ a, a.T @ y, a.T @ w, np.sum(w * w), np.sum(w * y)), float(np.mean(ways**2))


def _mean_terms(basis: Basis, paths: Floats) -> Floats:
    simpson = np.r_[1, np.resize([4, 2], STEPS - 1), 1] / (3 * STEPS)
    return np.tensordot(simpson.astype(np.float32), [basis(x) for x in paths], 1)


def _carried(x: Floats, durations: Floats, basis: Basis, weights: Floats, jolts: Floats) -> Floats:
    """The states after each step of Runge–Kutta. ``jolts`` are the noise before and after each."""
    states, h, single = [x], durations / len(jolts), weights.astype(np.float32)
    for first, second in jolts:
        x = x + first
        k1 = basis(x) @ single
        k2 = basis(x + h / 2 * k1) @ single
        k3 = basis(x + h / 2 * k2) @ single
        x = x + h / 6 * (k1 + 2 * (k2 + k3) + basis(x + h * k3) @ single) + second
        states.append(x)
    if not np.isfinite(x).all():
        raise NumericalError("The search for one law diverged. Fit without autonomous=True.")
    return np.array(states)


def _ways(arrivals: Floats, seen: Floats) -> Floats:
    """From each point's partner in the other half of the arrivals, to its seen partner."""
    x, *goals = (
        part.reshape(-1, ROWS // 2, seen.shape[2])
        for part in (arrivals, seen, np.roll(arrivals, ROWS // 2, axis=1))
    )
    found, other = (np.take_along_axis(y, optimal_partners(x, y)[..., None], 1) for y in goals)
    return (found - other).reshape(seen.shape)


def _moments(arrivals: Floats, seen: Floats) -> tuple[Floats, Floats]:
    """The least stretch that would give the arrivals the covariance that was seen, and Σ⁻¹(x − μ).

    In many dimensions, transport between small samples hardly feels a difference of spread. Σ is
    the mean of both clouds', since that of the arrivals may be singular.
    """
    own, other = (x - x.mean(axis=1, keepdims=True) for x in (arrivals, seen))
    variances, axes = np.linalg.eigh((own.mT @ own + other.mT @ other) / (2 * ROWS))
    own, other, variances = own @ axes, other @ axes, variances[:, None] + 1e-4
    stretch = (other.mT @ other - own.mT @ own) / ROWS / (variances + variances.mT)
    # To second order, or chance differences of covariance would shrink the cloud on the whole.
    moves = own @ (stretch + stretch @ stretch / 2)
    return moves @ axes.mT, own / variances @ axes.mT
