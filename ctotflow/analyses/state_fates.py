"""Fate probabilities over terminal states that were found without labels.

The walk of `ctotflow.analyses.fates` relies on cell types in every snapshot, which keep lineages
apart. Here the earlier cells have none, so each gets the state that a diffusion on the neighbour
graph most often reaches from it. The walk's result is then corrected to conserve mass.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from ctotflow.analyses.branch_ends import BranchParameters, neighbour_graph
from ctotflow.analyses.fates import (
    DEAD_END,
    Push,
    is_underpredicted,
    orphan_warnings,
    reweighted,
    walk,
)
from ctotflow.clouds.neighbours import nearest
from ctotflow.clouds.sampling import balanced_rows
from ctotflow.errors import warn_of
from ctotflow.model.landmarks import Landmarks
from ctotflow.utils.arrays import Floats, Ints

# The most cells in the graph of the diffusion.
GRAPH_CELLS = 2_000
# The diffusion stops with this probability at each step. So a cell that the graph hardly connects
# to any state is not assigned by a few stray edges.
STOPPING = 1e-4
# The correction leaves a state alone if the walk gives it less than this fraction of its share. Its
# ancestors may not have been sampled, and the correction would invent some.
MIN_SUPPORT = 0.1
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
    extinct = table.pop(DEAD_END) if DEAD_END in table else None
    # A point that is still on its way at the end counts for the state that it is heading for.
    probabilities = table.to_numpy().reshape(-1, 2, count).sum(axis=1) + MIN_PROBABILITY
    at_references, probabilities = np.split(probabilities, [len(codes)])

    # With uneven growth, the proportions are meant to change.
    if landmarks.ancestral_weights is None:
        weights = np.ones_like(at_references)
        for snapshot in np.unique(membership[~is_last & (codes < 0)]):
            rows = membership == snapshot
            is_free = codes[rows] < 0
            is_orphan = at_references[rows][is_free].mean(axis=0) < MIN_SUPPORT * shares
            weights[rows & (codes < 0)] = _conserve(at_references[rows], is_free, final, is_orphan)
            if snapshot == membership.min():
                is_lost = is_orphan & is_underpredicted(at_references[rows], final)
                warn_of(orphan_warnings(states.categories, is_lost, shares))
        probabilities = probabilities * weights[_nearest_references(x, times, landmarks)]

    result = pd.DataFrame(probabilities, columns=states.categories)
    if extinct is not None:
        result[DEAD_END] = extinct.to_numpy()[len(codes) :]
    return result.div(result.sum(axis=1), axis=0)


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


def _conserve(
    probabilities: Floats, is_free: np.ndarray, final: Floats, is_orphan: np.ndarray
) -> Floats:
    """Weigh the states so that a snapshot's mean fate probabilities match the last snapshot.

    Args:
        probabilities: The fate probabilities of the snapshot's m points, shape (m, k).
        is_free: Whether each point has yet to reach a state. Only those points are reweighted.
        final: The one-hot states of the last snapshot, shape (n, k).
        is_orphan: Whether the ancestors of each state are missing from this snapshot. Such a state
            keeps its mean probability.

    Returns:
        The weights, shape (k,).
    """
    probabilities = probabilities / probabilities.sum(axis=1, keepdims=True)
    current = probabilities.mean(axis=0)
    shares = final.mean(axis=0) * ~is_orphan
    target = np.where(is_orphan, current, shares / shares.sum() * current[~is_orphan].sum())

    # The points that have arrived are a sample too, so their proportions may differ by chance.
    variances = target * (1 - target) * (1 / len(probabilities) + 1 / len(final))
    errors = 2 * np.sqrt(variances) * np.mean(~is_free)
    target += (current - target).clip(-errors, errors)

    free = probabilities[is_free]
    demand = (target * len(probabilities) - probabilities[~is_free].sum(axis=0)).clip(min=1e-9)
    weights = np.ones(len(demand))
    for _ in range(ITERATIONS):
        weights *= demand / reweighted(free, weights).sum(axis=0)
        weights /= weights.max()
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
