"""Simulated motions that snapshots alone leave open. Each comes with what would settle it."""

import numpy as np
from scipy.linalg import expm

from ctotflow.snapshots import Snapshots
from ctotflow.utils.arrays import Floats

QUARTER_TURN = np.array([[0.0, 1], [-1, 0]])


def _intervals(count: int, reach: float = 0.5) -> Floats:
    return np.arange(count)[:, None] + np.array([-reach, reach])


def turning_cloud(
    seed: int, *, rate: float = 1.0, rise: float = 0.0, dimension: int = 2, size: int = 400
) -> Snapshots:
    """A round cloud turns in its first two coordinates, and may ``rise`` along its last.

    The noise of each velocity is as large as the turn's own speed.
    """
    rng, ages = np.random.default_rng(seed), np.repeat(np.arange(4.0), size)
    ages += rng.uniform(-0.5, 0.5, len(ages))
    x = rng.standard_normal((len(ages), dimension))
    velocities = rng.normal(0, rate, x.shape)
    velocities[:, :2] += rate * x[:, :2] @ QUARTER_TURN
    x[:, -1] += rise * ages
    velocities[:, -1] += rise
    return Snapshots(np.split(x, 4), _intervals(4), velocities=velocities)


def relaxing_cloud(
    seed: int, *, noise: float = 0.5, dimension: int = 2, size: int = 400, pooled: bool = True
) -> Snapshots:
    """dX = −AX·dt + noise·dW, from a tight start far from its rest at 0. It turns as it falls."""
    rng, pull = np.random.default_rng(seed), 0.4 * np.eye(dimension)
    pull[:2, :2] += 0.5 * QUARTER_TURN[:dimension, :dimension]
    ages = np.repeat(np.arange(6.0), size) + pooled * rng.uniform(-0.5, 0.5, 6 * size)
    since, start = ages + 0.5, np.r_[3.0, np.zeros(dimension - 1)]
    kept = np.exp(-0.8 * since)
    deviations = np.sqrt(0.1**2 * kept + noise**2 * (1 - kept) / 0.8)
    x = rng.normal(expm(-pull * since[:, None, None]) @ start, deviations[:, None])
    return Snapshots(np.split(x, 6), _intervals(6))


def primed_clones(seed: int, *, dimension: int = 10, size: int = 400) -> tuple[Snapshots, Floats]:
    """Clones part along the second coordinate, as the third foretold. It fades while unobserved.

    Each has about four rows, and a third of the rows have no identity.

    Returns:
        The snapshots, and the side that each point's clone takes, as −1 or 1.
    """
    rng, ages = np.random.default_rng(seed), np.repeat(np.arange(3.0), size)
    ages += rng.uniform(-0.25, 0.25, len(ages))
    clones = rng.integers(size // 2, size=len(ages))
    sides, x = rng.choice([-1.0, 1], size)[clones], rng.normal(0, 0.3, (len(ages), dimension))
    parted = ages > 0.5
    x[:, :3] += np.c_[1.5 * ages, sides * ages * parted, 0.6 * sides * ~parted]
    ids = np.where(rng.random(len(ages)) < 1 / 3, np.nan, clones)
    return Snapshots(np.split(x, 3), _intervals(3, 0.25), ids=ids), sides


def relaxed_mean(time: float) -> Floats:
    """The first two coordinates of the true mean of a `relaxing_cloud` of instants."""
    return expm(-(0.4 * np.eye(2) + 0.5 * QUARTER_TURN) * (time + 0.5)) @ [3.0, 0]


def selected_cloud(seed: int, *, size: int = 500) -> Snapshots:
    """Growth of half the first coordinate shifts its mean, though nothing moves along it."""
    rng, ages = np.random.default_rng(seed), np.repeat(np.arange(3.0), size)
    x = rng.standard_normal((len(ages), 4))
    x[:, :2] += np.outer(ages + rng.uniform(-0.5, 0.5, len(ages)), [0.5, 2])
    return Snapshots(np.split(x, 3), _intervals(3), growth_prior=0.5 * x[:, 0])
