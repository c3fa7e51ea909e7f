"""Fate probabilities over terminal states that were found without labels.

The walk of `ctotflow.analyses.fates` relies on cell types in every snapshot, which keep lineages
apart. Here the earlier cells have none, so each gets the state that a diffusion on the neighbour
graph most often reaches from it, as a provisional type. The probabilities of the walk and of the
diffusion are then averaged, and corrected to conserve mass.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.stats import gmean

from ctotflow.analyses.branch_ends import BranchParameters, neighbour_graph
from ctotflow.analyses.fates import (
    DEAD_END,
    Push,
    reweighted,
    walk,
)
from ctotflow.clouds.neighbours import nearest
from ctotflow.clouds.sampling import balanced_rows
from ctotflow.errors import warn_of
from ctotflow.model.landmarks import Landmarks
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.names import format_names

# The most cells in the graph of the diffusion.
GRAPH_CELLS = 2_000
# The diffusion stops with this probability at each step. So a cell that the graph hardly connects
# to any state is not assigned by a few stray edges.
STOPPING = 1e-4
# The weight of the diffusion in the fates of a cell in transit. The walk has the rest.
DIFFUSION_WEIGHT = 0.25
# There is a warning if the walk alone gives a state less than this fraction of its share.
MIN_SUPPORT = 0.15
# A state's weight stays within this factor of the others', so what the walk rules out stays out.
MAX_WEIGHT = 1e4
# Every state gets this probability, which keeps the correction's divisions finite.
MIN_PROBABILITY = 1e-9
# The number of iterations of proportional fitting.
ITERATIONS = 200


def state_fates(
    x: Floats, times: Floats, landmarks: Landmarks, states: pd.Categorical, push: Push
) -> pd.DataFrame:
    """Compute the probability that each point ends in each terminal state.

    ``states`` holds the state of each reference point, and is missing for one that has reached
    none. The other arguments and the result are those of `ctotflow.analyses.fates.fates`.
    """
    codes = states.codes.astype(int)
    count = len(states.categories)
    membership = landmarks.membership
    is_last = membership == membership.max()
    final = np.eye(count)[codes[is_last & (codes >= 0)]]
    shares = final.mean(axis=0)

    reached = _diffuse(landmarks, codes, shares)
    types = np.where(codes >= 0, codes, count + reached.argmax(axis=1))
    table = walk(
        np.r_[landmarks.points, x],
        np.r_[landmarks.times, times],
        landmarks,
        pd.Categorical.from_codes(types, range(2 * count)),
        push,
    ).probabilities
    extinct = table.pop(DEAD_END).to_numpy()[len(codes) :] if DEAD_END in table else None
    # A point that is still on its way at the end counts for the state that it is heading for.
    walked = table.to_numpy().reshape(-1, 2, count).sum(axis=1) + MIN_PROBABILITY

    # The provisional types make the walk overconfident, so it is averaged with the diffusion.
    closest = np.r_[range(len(codes)), _nearest_references(x, times, landmarks)]
    blend = DIFFUSION_WEIGHT * (codes[closest, None] < 0)
    probabilities = (1 - blend) * walked + blend * reached[closest] * walked.sum(axis=1)[:, None]

    # With uneven growth, the proportions are meant to change.
    if landmarks.ancestral_weights is None:
        weights = np.ones_like(reached)
        for snapshot in np.unique(membership[~is_last & (codes < 0)]):
            rows = np.flatnonzero(membership == snapshot)
            is_free = codes[rows] < 0
            weights[rows[is_free]] = _conserve(probabilities[rows], is_free, final)
        probabilities *= weights[closest]
        support = walked[np.flatnonzero(membership == membership.min())].mean(axis=0) / shares
        warn_of(_support_warnings(states.categories[support < MIN_SUPPORT]))

    result = pd.DataFrame(probabilities[len(codes) :], columns=states.categories)
    if extinct is not None:
        result[DEAD_END] = extinct
    return result.div(result.sum(axis=1), axis=0)


def _support_warnings(names: pd.Index) -> Iterator[str]:
    """Yield a warning that names the states whose ancestors are assumed rather than found."""
    if len(names):
        yield (
            f"The model finds few ancestors of {format_names(names)} in the first snapshot, and "
            "assumes more to match the proportions at the end. If those ancestors were not "
            "sampled, or multiply faster than the rest, the early cells' fates are wrong."
        )


def _diffuse(landmarks: Landmarks, codes: Ints, shares: Floats) -> Floats:
    """Compute the probability that a diffusion from each reference point first reaches each state.

    A diffusion that stops before it reaches any is divided among them by their ``shares``.
    """
    strata = landmarks.membership * (len(shares) + 1) + codes
    rows = balanced_rows(strata, GRAPH_CELLS)
    graph, _ = neighbour_graph(landmarks.points[rows], BranchParameters())
    is_moving = codes[rows] < 0
    steps = sparse.diags_array((1 - STOPPING) * is_moving / graph.sum(axis=1).clip(min=1e-12))
    system = sparse.csc_array(sparse.eye_array(len(rows)) - steps @ graph)
    reached = splu(system).solve(1.0 * (codes[rows, None] == np.arange(len(shares))))
    reached += np.outer(1 - reached.sum(axis=1), shares)
    return reached[nearest(landmarks.points[rows], landmarks.points, 1)[1][:, 0]]


def _conserve(probabilities: Floats, is_free: np.ndarray, final: Floats) -> Floats:
    """Weigh the states so that a snapshot's mean fate probabilities match the last snapshot.

    Args:
        probabilities: The fate probabilities of the snapshot's m points, shape (m, k).
        is_free: Whether each point has yet to reach a state. Only those points are reweighted.
        final: The one-hot states of the last snapshot, shape (n, k).

    Returns:
        The weights, shape (k,).
    """
    probabilities = probabilities / probabilities.sum(axis=1, keepdims=True)
    current = probabilities.mean(axis=0)
    target = final.mean(axis=0)

    # The points that have arrived are a sample too, so their proportions may differ by chance.
    variances = target * (1 - target) * (1 / len(probabilities) + 1 / len(final))
    errors = 2 * np.sqrt(variances) * np.mean(~is_free)
    target += (current - target).clip(-errors, errors)

    free = probabilities[is_free]
    demand = (target * len(probabilities) - probabilities[~is_free].sum(axis=0)).clip(min=1e-9)
    weights = np.ones(len(demand))
    for _ in range(ITERATIONS):
        weights *= demand / reweighted(free, weights).sum(axis=0)
        weights = (weights / gmean(weights, weights=demand)).clip(1 / MAX_WEIGHT, MAX_WEIGHT)
    return weights


def _nearest_references(x: Floats, times: Floats, landmarks: Landmarks) -> Ints:
    """Find each point's nearest reference point, within the snapshot that is nearest in time."""
    membership = landmarks.membership
    snapshots = membership[nearest(landmarks.times[:, None], times[:, None], 1)[1][:, 0]]
    closest = np.empty(len(x), int)
    for snapshot in np.unique(snapshots):
        rows = np.flatnonzero(membership == snapshot)
        is_member = snapshots == snapshot
        closest[is_member] = rows[nearest(landmarks.points[rows], x[is_member], 1)[1][:, 0]]
    return closest
