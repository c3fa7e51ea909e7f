"""The directions in which the snapshots differ.

Most variance in real data is noise, cell cycle or type, and says nothing of time. With u the
whitened points, C their covariance, and μ_j and S_j the first two moments of snapshot j,

    M = mean over j of [ μ_j μ_jᵀ + (S_j − C)² / 2 ]

has large eigenvalues where the mean or the spread changes, as in the directional regression of
Li and Wang (2007). What M would hold by chance is measured by shuffling the snapshots' labels.
"""

import numpy as np

from ctotflow.clouds.sampling import SHUFFLE_SEED, pooled_down
from ctotflow.transforms.units import DECIMALS, Frame
from ctotflow.utils.arrays import Floats, Ints

# Second moments need many points, and their cost grows with the cube of the dimension.
MOST_SLICES, MOST_AXES = 8, 100
SHUFFLES = 8
# A change counts in so far as it exceeds this many times the largest that chance gives.
CHANCE_MARGIN = 2
# The eigenvalue at which a direction keeps half of its variance.
HALF_CHANGE = 0.05
# Whitening adds this share of the mean variance, lest it magnify rounding.
RIDGE = 0.03
# In ordering the axes, variance that does not change counts for this much.
UNCHANGING = 1e-4


def changing_first(points: Floats, membership: Ints) -> tuple[Frame, Floats]:
    """The principal axes of what changes and then of the rest, and `changing_part` on them."""
    frame = Frame.of(points)
    x = frame.to_model(points).round(DECIMALS)
    part, scatter = changing_part(x, membership), x.T @ x
    turn = np.linalg.eigh(part.T @ scatter @ part + UNCHANGING * scatter)[1][:, ::-1]
    return Frame(np.zeros(()), np.ones(()), turn.T).after(frame), turn.T @ part @ turn


def changing_part(points: Floats, membership: Ints) -> Floats:
    """The matrix that shrinks each direction of centred ``points`` by how little it changes."""
    variances, axes = np.linalg.eigh(points.T @ points / len(points))
    deviations = np.sqrt(variances + RIDGE * (variances.mean() or 1))[-MOST_AXES:]
    axes, slices = axes[:, -MOST_AXES:], pooled_down(membership, MOST_SLICES)
    white, rng = points @ axes / deviations, np.random.default_rng(SHUFFLE_SEED)
    chance = np.array([_moments(white, rng.permutation(slices)) for _ in range(SHUFFLES)])
    usual = chance.mean(axis=0)
    changes, directions = np.linalg.eigh(_moments(white, slices) - usual)
    changes -= CHANCE_MARGIN * np.linalg.eigvalsh(chance - usual)[:, -1].mean()
    kept = np.sqrt(changes.clip(min=0) / (changes.clip(min=0) + HALF_CHANGE))
    return (axes / deviations) @ (directions * kept @ directions.T) @ (axes * deviations).T


def _moments(white: Floats, slices: Ints) -> Floats:
    covariance, total = white.T @ white / len(white), np.zeros(2 * white.shape[1:])
    for part in (white[slices == j] for j in np.unique(slices)):
        mean, excess = part.mean(axis=0), part.T @ part / len(part) - covariance
        total += len(part) * (np.outer(mean, mean) + excess @ excess / 2)
    return total / len(white)
