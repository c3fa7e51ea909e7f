"""Fitting `Curves` by expectation–maximisation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ctotflow.auto.curves import TINY, Curves
from ctotflow.auto.grid import TIME_NOISES, Grid
from ctotflow.auto.sample import Sample
from ctotflow.utils.arrays import Floats

ROUNDS = 20
# Keeps the density finite for points that lie exactly on a curve.
LEAST_VARIANCE = 1e-5
MOST_STRAYS = 0.05
# Keeps a curve from jumping between clusters from one cell to the next.
LEAST_TENSION = 1e-7
# EM takes its guessed times for facts, so the rule for stiffness alone would follow noise.
EXTRA_STIFFNESS = 3
ROOTED_UNTIL = -0.6
# Kernel widths in time, for the first guess of a curve, its sideways spread and its width.
NODE_SMOOTHING, SIDE_SMOOTHING, WIDTH_SMOOTHING = 0.05, 0.1, 0.12


class Assignment(NamedTuple):
    """The result of an expectation step."""

    weights: Floats  # (n, curves, cells); what a point's weights lack of 1 is its chance to stray
    time_noise: float
    log_likelihood: float


def assign(curves: Curves, sample: Sample, held: Floats | None = None) -> Assignment:
    """Share each point among curves and cells, under the likeliest noise in the timestamps."""
    densities, strays, unit = curves.densities(sample.points)
    if held is not None:
        densities *= held[:, None]
    priors = curves.grid.priors
    by_snapshot = sample.by_snapshot(densities.sum(axis=1))
    likelihoods = np.concatenate([part @ priors[:, j].T for j, part in enumerate(by_snapshot)])
    likelihoods += strays[:, None]
    totals = np.log(likelihoods).sum(axis=0)
    best = int(totals.argmax())
    densities *= (priors[best, sample.membership] / likelihoods[:, [best]])[:, None]
    return Assignment(densities, TIME_NOISES[best], totals[best] + unit.sum())


def through(grid: Grid, sample: Sample, weights: Floats, tension: float) -> Curves:
    """One curve through points that have the given weights over cells."""
    d, mass = sample.points.shape[1], weights.sum(axis=0)
    sums = weights.T @ sample.points
    nodes = grid.average(sums, mass, NODE_SMOOTHING)
    deviation = np.sqrt(np.mean((sample.points - weights @ nodes) ** 2) + LEAST_VARIANCE)
    start = Curves(
        grid,
        nodes[None],
        np.array([0.99]),
        deviation * np.eye(d),
        np.ones_like(mass),
        np.full(d, 0.01),
    )
    return _bend(start, mass[None], sums[None], tension)


def improve(
    curves: Curves, sample: Sample, tension: float = LEAST_TENSION, held: Floats | None = None
) -> Curves:
    """Run EM, with at least ``tension`` times ∫|z″|² added to the mean squared residual.

    Left alone, EM would take hundreds of rounds to slide the nodes along the curves. So all but
    the last rounds also re-time each curve, to pass its points at the pace that the prior sets.
    ``held``, of shape (n, cells), is a further weight on each point's times.
    """
    for remaining in reversed(range(ROUNDS)):
        weights, time_noise, _ = assign(curves, sample, held)
        mass, sums, scatter = _moments(curves, sample, weights)
        counts = mass.sum(axis=1) + 1
        shares = counts / min(len(sample) + len(mass) + 1, counts.sum() / (1 - MOST_STRAYS))
        curves = _spread(curves, mass.sum(axis=0), scatter.sum(axis=0))
        if remaining >= ROUNDS // 4:
            mass, sums = _retime(mass, sums, sample.sizes @ curves.grid.blurred(time_noise))
        curves = _bend(replace(curves, shares=shares, time_noise=time_noise), mass, sums, tension)
        if curves.rooted:
            curves = _joined(curves, ROOTED_UNTIL)
    return curves


def split(curves: Curves, sample: Sample, held: Floats | None = None) -> Curves:
    """Part the curve whose points lie furthest to its sides, into one for each side."""
    mass, _, scatter = _moments(curves, sample, assign(curves, sample, held).weights)
    across = np.eye(len(curves.root)) - _outer(curves.tangents)
    parts = zip(across @ scatter @ across, mass, strict=True)
    variances, axes = np.linalg.eigh([curves.grid.average(*part, SIDE_SMOOTHING) for part in parts])
    largest = variances[..., -1].clip(min=0)
    widest = (mass * (largest / curves.widths**2 - 1).clip(min=0) ** 2).sum(axis=1).argmax()
    sides = axes[widest, ..., -1]
    sides[1:] *= np.where(np.vecdot(sides[1:], sides[:-1]) < 0, -1, 1).cumprod()[:, None]
    # Half of a normal law has its mean √(2/π) deviations from the centre.
    offset = np.sqrt(2 / np.pi * largest[widest, :, None]) * sides @ curves.root
    nodes = np.concatenate([curves.nodes, curves.nodes[[widest]] + offset])
    nodes[widest] -= offset
    shares = np.r_[curves.shares, curves.shares[widest] / 2]
    shares[widest] /= 2
    return replace(curves, nodes=nodes, shares=shares)


def rooted(curves: Curves, sample: Sample) -> Curves:
    """Give the curves one origin, and the shares that they have in the last snapshot.

    On a shared trunk, a curve can trade its share against a head start, and EM is slow to undo it.
    """
    last = sample.membership == sample.membership[-1]
    counts = assign(curves, sample).weights[last].sum(axis=(0, 2)) + 1
    shares = curves.shares.sum() * counts / counts.sum()
    return _joined(replace(curves, shares=shares, rooted=True), until=0)


def _joined(curves: Curves, until: float) -> Curves:
    """Equal to their mean for the first half of the time ``until``, and then ever less so."""
    trunk = np.average(curves.nodes, axis=0, weights=curves.shares)
    pull = (2 * (until - curves.grid.times) / (until + 1)).clip(0, 1)[:, None]
    return replace(curves, nodes=curves.nodes + pull * (trunk - curves.nodes))


def _outer(vectors: Floats) -> Floats:
    return vectors[..., None] * vectors[..., None, :]


def _moments(curves: Curves, sample: Sample, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """At each node, the mass, the sum of points, and the whitened scatter around the node."""
    count, cells, d = curves.nodes.shape
    x = np.c_[sample.points @ curves.whitening, np.ones(len(sample))]
    rows, columns = np.triu_indices(d + 1)
    raw = np.empty((count, cells, d + 1, d + 1))
    products = weights.reshape(len(x), -1).T @ (x[:, rows] * x[:, columns])
    raw[..., rows, columns] = raw[..., columns, rows] = products.reshape(count, cells, -1)
    squeeze = np.eye(d) + _outer(curves.tangents) * (1 / curves.elongations - 1)[..., None, None]
    residual = np.concatenate([squeeze, -squeeze @ (curves.nodes @ curves.whitening)[..., None]], 3)
    return raw[..., d, d], raw[..., d, :d] @ curves.root, residual @ raw @ residual.swapaxes(2, 3)


def _retime(mass: Floats, sums: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """Keep the order of each curve's points, and give its cells the ``expected`` shares of them."""
    wanted = mass.sum(axis=1, keepdims=True) * expected / expected.sum()
    moved = np.empty_like(sums)
    for m, axis in np.ndindex(len(sums), sums.shape[2]):
        passed = (np.r_[0, part.cumsum()] for part in (wanted[m], mass[m], sums[m, :, axis]))
        moved[m, :, axis] = np.diff(np.interp(*passed))
    return wanted, moved


def _spread(curves: Curves, mass: Floats, scatter: Floats) -> Curves:
    d, widths = len(curves.root), curves.widths
    if curves.growing:
        variances = curves.grid.average(scatter.trace(0, 1, 2) / d, mass, WIDTH_SMOOTHING)
        # Rounding can leave the scatter of repeated points just below 0.
        variances = variances.clip(min=0)
        widths = np.sqrt(variances / (variances.mean() + TINY) + 0.01)
    covariance = curves.root @ np.tensordot(widths**-2, scatter, 1) @ curves.root
    covariance /= mass.sum() + TINY
    if not curves.skewed:
        covariance = np.eye(d) * covariance.trace() / d
    variances, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(variances.clip(min=LEAST_VARIANCE)) @ axes.T
    return replace(curves, root=root, widths=widths)


def _bend(curves: Curves, mass: Floats, sums: Floats, tension: float) -> Curves:
    """Fit smoothing splines, and update their stiffness by the rule of Fellner and Schall."""
    bending, precision = curves.grid.bending, curves.widths**-2
    nodes, freedom, roughness = np.empty_like(sums), 0.0, 0.0
    stiffness = curves.stiffness.clip(min=tension * mass.sum() / len(mass))
    for m in range(len(nodes)):
        information = np.diag(mass[m] * precision + 1e-6)
        # In this basis, both the data's information and the bending are diagonal.
        seen, basis = linalg.eigh(information, information + bending)
        seen = seen.clip(0, 1)[:, None]
        total = seen + (1 - seen) * stiffness
        coefficients = basis.T @ (sums[m] * precision[:, None] @ curves.whitening) / total
        nodes[m] = basis @ coefficients @ curves.root
        freedom += (seen / total).sum(axis=0)
        roughness += ((1 - seen) * coefficients**2).sum(axis=0)
    stiffness = np.clip(
        EXTRA_STIFFNESS * (freedom - 2 * len(nodes)) / (roughness + TINY), 1e-6, 1e4
    )
    return replace(curves, nodes=nodes, stiffness=stiffness, freedom=float(np.sum(freedom)))
