"""The directions in which the snapshots differ, found by directional regression.

Most variance in real data is noise, cell cycle or cell type, and says nothing about time. Let C be
the covariance of the whitened points, and μ_j and S_j their first and second moments in snapshot j.
The matrix

    M = mean over j of [ μ_j μ_jᵀ + (S_j − C)² / 2 ]

has large eigenvalues in directions in which the mean or the spread changes, as in the directional
regression of Li and Wang (2007). The null distribution of M is estimated by permuting the snapshot
labels.
"""

from dataclasses import dataclass

import numpy as np

from ctotflow.clouds.sampling import SHUFFLE_SEED, merge_snapshots
from ctotflow.transforms.units import DECIMALS, Frame
from ctotflow.utils.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class ChangeParameters:
    """How the directions of change are found.

    Attributes:
        max_slices: Consecutive snapshots are pooled into at most this many slices, since second
            moments need many points.
        max_components: Only this many principal components are used, since the cost is cubic in
            the dimension.
        permutations: The least and the most label permutations that estimate the null
            distribution.
        permuted_points: Within those limits, the permutations hold this many points in all. The
            null distribution matters most in a small sample, where it is also cheapest.
        null_margin: This multiple of the mean largest eigenvalue under permutation is subtracted
            from each eigenvalue.
        half_eigenvalue: The eigenvalue at which a direction keeps half of its variance.
        ridge: Whitening adds this fraction of the mean variance, so that it does not magnify
            rounding errors.
        total_variance_weight: The weight of the total variance, relative to the changing variance,
            when the axes are sorted.
    """

    max_slices: int = 8
    max_components: int = 100
    permutations: tuple[int, int] = (8, 64)
    permuted_points: int = 80_000
    null_margin: float = 2
    half_eigenvalue: float = 0.05
    ridge: float = 0.03
    total_variance_weight: float = 1e-4


def changing_first(
    points: Floats, membership: Ints, parameters: ChangeParameters
) -> tuple[Frame, Floats]:
    """Find model coordinates whose leading axes are the directions that change over time.

    Args:
        points: Points in the data's coordinates, shape (n, d).
        membership: The snapshot of each point, shape (n,).
        parameters: How the directions are found.

    Returns:
        The map to model coordinates, and the (d, d) matrix of `changing_part` in those coordinates.
        The axes are the principal axes of the changing part, followed by those of the rest.
    """
    frame = Frame.from_principal_axes(points)
    x = frame.to_model(points).round(DECIMALS)
    change = changing_part(x, membership, parameters)
    scatter = x.T @ x
    changing_scatter = change.T @ scatter @ change + parameters.total_variance_weight * scatter
    rotation = np.linalg.eigh(changing_scatter)[1][:, ::-1]
    rotated_frame = Frame(np.zeros(()), np.ones(()), rotation.T).after(frame)
    return rotated_frame, rotation.T @ change @ rotation


def changing_part(points: Floats, membership: Ints, parameters: ChangeParameters) -> Floats:
    """Compute the linear map that suppresses the directions that do not change over time.

    After whitening, each eigenvector of M is scaled by √(λ / (λ + half_eigenvalue)). Here λ ≥ 0 is
    its eigenvalue after the correction for the null distribution.

    Args:
        points: Centred points, shape (n, d).
        membership: The snapshot of each point, shape (n,).
        parameters: How the directions are found.

    Returns:
        A (d, d) matrix to apply as ``points @ matrix``. It is zero if no direction changes.
    """
    variances, axes = np.linalg.eigh(points.T @ points / len(points))
    leading = slice(-parameters.max_components, None)
    deviations = np.sqrt(variances + parameters.ridge * (variances.mean() or 1))[leading]
    axes = axes[:, leading]
    white = points @ axes / deviations

    slices = merge_snapshots(membership, parameters.max_slices)
    rng = np.random.default_rng(SHUFFLE_SEED)
    count = np.clip(parameters.permuted_points // len(points), *parameters.permutations)
    null = np.array([_moments(white, rng.permutation(slices)) for _ in range(count)])
    null_mean = null.mean(axis=0)
    eigenvalues, directions = np.linalg.eigh(_moments(white, slices) - null_mean)
    eigenvalues -= parameters.null_margin * np.linalg.eigvalsh(null - null_mean)[:, -1].mean()
    eigenvalues = eigenvalues.clip(min=0)

    scales = np.sqrt(eigenvalues / (eigenvalues + parameters.half_eigenvalue))
    return (axes / deviations) @ (directions * scales @ directions.T) @ (axes * deviations).T


def _moments(white: Floats, slices: Ints) -> Floats:
    """Compute the matrix M of the module docstring, with each slice weighted by its size."""
    covariance = white.T @ white / len(white)
    total = np.zeros_like(covariance)
    for j in np.unique(slices):
        part = white[slices == j]
        mean = part.mean(axis=0)
        excess = part.T @ part / len(part) - covariance
        total += len(part) * (np.outer(mean, mean) + excess @ excess / 2)
    return total / len(white)
