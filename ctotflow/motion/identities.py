"""Velocity observations from identities: individuals or clones that are seen more than once.

The rows of an identity at one time are paired with its rows at the next time by optimal transport.
An individual has one row at each time. A clone has several, any of which may be the parent or the
sister of a later row. The identities are used only if their rows resemble each other more than
shuffled rows do.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ctotflow.clouds.sampling import DRAW_SEED
from ctotflow.motion.prior import ObservedMotion, VelocityObservations, fit_velocity_prior
from ctotflow.step1_times.series import Series
from ctotflow.transport.kernels.pairing import optimal_partners
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.knowledge import id_numbers

# The indices of one identity's rows at one time, and those of its rows at the next.
Step = tuple[Ints, Ints]


@dataclass(frozen=True, kw_only=True)
class IdentityParameters:
    """How identities are checked and used.

    Attributes:
        max_pairs: The most pairs of rows that are used.
        max_rows_per_time: The most rows of one identity that are used at one time.
        observations_per_pair: The number of observations that are placed along the line between
            each pair.
        tested_pairs: The most pairs in the permutation test of resemblance.
        permutations: The number of permutations in that test.
        min_z_score: The least z-score that passes that test.
    """

    max_pairs: int = 4_000
    max_rows_per_time: int = 64
    observations_per_pair: int = 4
    tested_pairs: int = 500
    permutations: int = 60
    min_z_score: float = 3.5


def motion_from_identities(
    series: Series, times: Floats, parameters: IdentityParameters
) -> ObservedMotion:
    """Derive velocity observations from the data's identities, unless they are uninformative.

    Args:
        series: The prepared snapshots, which must have ``ids``.
        times: The estimated user time of each point, shape (n,).
        parameters: How the identities are checked and used.
    """
    data, points = series.data, series.points
    assert data.ids is not None
    ids = id_numbers(data.ids)
    rng = np.random.default_rng(DRAW_SEED)

    # Inferred times are too rough to order an identity's rows within one snapshot.
    is_timed = np.zeros(len(points), bool)
    if data.known_times is not None:
        is_timed = pd.Series(~np.isnan(data.known_times)).groupby(ids).transform("all").to_numpy()
    visit_times = np.where(is_timed, times, data.intervals.mean(axis=1)[series.membership])
    steps = _steps(ids, visit_times, parameters, rng)
    if not steps:
        return _unused("No value of the identities repeats at another time")

    # The test uses random pairs within each identity, and not the pairs that transport chooses.
    tested = np.concatenate([list(zip(*step, strict=False)) for step in steps])
    n_tested = min(len(tested), parameters.tested_pairs)
    tested = tested[np.linspace(0, len(tested) - 1, n_tested).astype(int)]
    strata = series.stage_bins.index_of(series.clock.to_model(visit_times[tested]))
    if _resemblance(points[tested], strata, parameters.permutations, rng) < parameters.min_z_score:
        return _unused(
            "Rows of one identity are no more alike than other rows, or are too few to test"
        )

    by_step = [_pair_rows(points, *step) for step in steps]
    pairs, weights, is_individual = map(np.concatenate, zip(*by_step, strict=True))
    is_tracked = is_individual & is_timed[pairs[:, 0]]
    kept = rng.permutation(len(pairs))[: parameters.max_pairs]
    # The moves of one individual share its peculiarities, so m of them count as √m observations.
    owners = ids[pairs[kept, 0]]
    weights = weights[kept] / np.where(is_individual[kept], np.bincount(owners)[owners], 1) ** 0.5
    x, y = points[pairs[kept].T]
    start, end = times[pairs[kept].T]
    durations = end - start

    # Downweight short durations, over which the noise of a position outweighs the displacement.
    per_pair = parameters.observations_per_pair
    counts = weights * (durations / np.median(durations)).clip(max=1) ** 2 / per_pair
    fractions = (np.arange(per_pair)[:, None] + rng.random(len(x))) / per_pair
    observations = VelocityObservations(
        points=np.concatenate(x + fractions[..., None] * (y - x)),
        times=np.concatenate(start + fractions * durations),
        velocities=np.tile((y - x) / durations.clip(min=1e-12)[:, None], (per_pair, 1)),
        counts=np.tile(counts, per_pair),
        variances=np.ones(per_pair * len(x)),
        is_tracked=np.tile(is_tracked[kept], per_pair),
    )
    variances = observations.variances * fit_velocity_prior(observations, series).residual_variance
    return ObservedMotion(
        observations._replace(variances=variances), {"identity_pairs": len(pairs)}
    )


def _unused(reason: str) -> ObservedMotion:
    """Return the result for identities that are ignored for ``reason``."""
    warning = f"{reason}, so the identities were not used."
    return ObservedMotion(None, {"identity_pairs": 0, "warnings": [warning]})


def _steps(
    ids: Ints, times: Floats, parameters: IdentityParameters, rng: np.random.Generator
) -> list[Step]:
    """List the steps of each identity between consecutive values of ``times``.

    If there are more than ``max_pairs`` steps, each identity contributes equally many, chosen at
    random from its whole history. Identities and rows are in random order.
    """
    rows = rng.permutation(np.flatnonzero(ids >= 0))
    tracks = []
    for _, group in pd.Series(rows).groupby(ids[rows], sort=False):
        members = group.to_numpy()
        members = members[np.argsort(times[members], kind="stable")]
        visits = np.split(members, np.flatnonzero(np.diff(times[members])) + 1)
        if len(visits) > 1:
            tracks.append(list(pairwise(visit[: parameters.max_rows_per_time] for visit in visits)))
        if len(tracks) == parameters.max_pairs:
            break

    steps = [step for track in tracks for step in track]
    if len(steps) <= parameters.max_pairs:
        return steps
    turns = np.concatenate([rng.permutation(len(track)) for track in tracks])
    return [steps[i] for i in np.sort(np.argsort(turns, kind="stable")[: parameters.max_pairs])]


def _pair_rows(points: Floats, before: Ints, after: Ints) -> tuple[Ints, Floats, np.ndarray]:
    """Pair an identity's earlier and later rows by optimal transport, repeating the smaller set.

    Returns:
        Pairs of indices, shape (m, 2); the weight of each pair as a fraction of one independent
        observation, shape (m,); and whether each is of a single individual, shape (m,).
    """
    fewest, most = sorted([len(before), len(after)])
    first = np.resize(before, most)
    second = np.resize(after, most)
    if fewest > 1:
        second = second[optimal_partners(points[first][None], points[second][None])[0]]
    return np.c_[first, second], np.full(most, np.sqrt(fewest / most)), np.full(most, most == 1)


def _resemblance(pairs: Floats, strata: Ints, permutations: int, rng: np.random.Generator) -> float:
    """Measure the dependence between paired rows, as a z-score of their distance covariance.

    The null distribution comes from permuting the partners among pairs with the same time bins.

    Args:
        pairs: The earlier and later point of each pair, shape (m, 2, d).
        strata: The time bins of those points, shape (m, 2).
        permutations: The number of permutations.
        rng: The source of the permutations.
    """
    labels = np.unique(strata, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(labels, kind="stable")
    labels = labels[order]
    earlier, later = (_centred_distances(side, labels) for side in pairs[order].swapaxes(0, 1))
    shuffles = [np.lexsort([rng.random(len(labels)), labels]) for _ in range(permutations)]
    null = [np.vdot(earlier, later[np.ix_(rows, rows)]) for rows in shuffles]
    return float((np.vdot(earlier, later) - np.mean(null)) / (np.std(null) + 1e-9))


def _centred_distances(points: Floats, labels: Ints) -> Floats:
    """Return the doubly centred distance matrix, after subtracting the mean of each label."""
    residuals = points - pd.DataFrame(points).groupby(labels).transform("mean").to_numpy()
    distances = cdist(residuals, residuals)
    means = distances.mean(axis=0)
    return distances - means - means[:, None] + means.mean()
