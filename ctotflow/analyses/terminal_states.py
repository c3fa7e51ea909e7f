"""Terminal states, found without labels among the reference points of a model.

`branch_ends` clusters many random subsamples of the last snapshot. The commonest number of clusters
is kept, and each cell takes the cluster that most subsamples give it. The disagreement between the
subsamples measures how stable the states are (Hennig 2007).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

from ctotflow.analyses.branch_ends import BranchParameters, branch_ends
from ctotflow.clouds.neighbours import default_neighbour_count, nearest
from ctotflow.clouds.sampling import DRAW_SEED, canonical_order
from ctotflow.model.landmarks import Landmarks
from ctotflow.model.progress_clock import ProgressClock
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.names import format_names

# A state is unstable below this mean Jaccard similarity, which is Hennig's (2007) rule of thumb.
MIN_STABILITY = 0.75
# The number of states is in doubt if fewer than this fraction of the subsamples agree on it.
MIN_AGREEMENT = 0.7


@dataclass(frozen=True, kw_only=True)
class StateParameters:
    """How terminal states are found.

    Attributes:
        subsamples: The number of subsamples of the last snapshot that are clustered.
        fraction: The fraction of the last snapshot in a subsample.
        max_cells: The most cells in a subsample.
        max_decline: A region is a passing stage, and no terminal state, if its fraction of an
            earlier snapshot was more than this multiple of its fraction of the last.
        max_excess_decline: A cell has not reached a state if its own region declines this many
            times more than the state does, as a region of progenitors does.
        min_agreement: An earlier cell is in a state already if over this fraction of its
            neighbours from the last snapshot are.
        branches: How a subsample is clustered.
    """

    subsamples: int = 24
    fraction: float = 0.85
    max_cells: int = 700
    max_decline: float = 3
    max_excess_decline: float = 2
    min_agreement: float = 0.8
    branches: BranchParameters = BranchParameters()


class TerminalStates(NamedTuple):
    """The k terminal states of m reference points, from the largest state to the smallest.

    Attributes:
        codes: The state that each point is in, or −1 if it has reached none, shape (m,).
        stability: Each state's mean Jaccard similarity to its best match in a subsample, shape
            (k,). A stable state is near 1.
        agreement: The fraction of the subsamples that have as many clusters as were chosen.
    """

    codes: Ints
    stability: Floats
    agreement: float

    def warnings(self, names: Sequence[str]) -> list[str]:
        """Return a warning if the states, which have these names, change between subsamples."""
        problems = []
        if self.agreement < MIN_AGREEMENT:
            problems.append(f"only {self.agreement:.0%} of subsamples have {len(names)} of them")
        if unstable := list(compress(names, self.stability < MIN_STABILITY)):
            problems.append(f"the cells of {format_names(unstable)} change between subsamples")
        remedy = "Check them against known markers, or give your own labels."
        warning = f"The terminal states are uncertain: {', and '.join(problems)}. {remedy}"
        return [warning] if problems else []


def find_terminal_states(
    landmarks: Landmarks,
    clock: ProgressClock | None,
    *,
    keep_declining: bool = False,
    parameters: StateParameters = StateParameters(),
) -> TerminalStates:
    """Find the terminal states among a model's reference points.

    Args:
        landmarks: The reference points.
        clock: Gives the pseudotime of points. Without it, the points' own times are used.
        keep_declining: Whether a cluster counts even if it was far commoner in an earlier snapshot.
            That is always so if the model has uneven growth, which can explain the decline.
        parameters: How the states are found.
    """
    points, membership = landmarks.points, landmarks.membership
    order = canonical_order(points, membership)
    last = order[membership[order] == membership.max()]
    times = clock(points[last]) if clock else landmarks.times[last]
    with threadpool_limits(1):
        clusterings = _subsamples(points[last], times, parameters)
        clusters, stability, agreement = _consensus(clusterings, parameters.branches.min_cells)
        neighbours = nearest(points, points, 2 * default_neighbour_count(len(points)) + 1)[1]

    codes = np.full(len(points), -1)
    codes[last] = clusters
    declines = _declines(membership, neighbours)
    typical = np.array([np.median(declines[codes == k]) for k in range(len(stability))])
    codes = _arrived(codes, neighbours, declines, typical, parameters)

    keep_declining |= landmarks.ancestral_weights is not None
    is_terminal = keep_declining | (typical <= max(parameters.max_decline, typical.min()))
    sizes = np.bincount(codes[last] + 1, minlength=len(stability) + 1)[1:]
    by_size = np.argsort(-sizes, kind="stable")
    kept = by_size[is_terminal[by_size]]
    return TerminalStates(pd.Index(kept).get_indexer(codes), stability[kept], agreement)


def _declines(membership: Ints, neighbours: Ints) -> Floats:
    """Estimate how many times commoner each point's region once was than in the last snapshot."""
    one_hot = np.eye(membership.max() + 1)[membership]
    densities = one_hot / one_hot.sum(axis=0).clip(min=1)
    # Two steps through the neighbours reach enough points of each snapshot.
    for _ in range(2):
        densities = densities[neighbours].mean(axis=1)
    return densities[:, :-1].max(axis=1) / densities[:, -1].clip(min=1e-12)


def _arrived(
    codes: Ints, neighbours: Ints, declines: Floats, typical: Floats, parameters: StateParameters
) -> Ints:
    """Extend the clusters to the earlier snapshots, and take any progenitors out of them.

    Args:
        codes: The cluster of each point of the last snapshot, and −1 for the others, shape (m,).
        neighbours: The nearest points to each, shape (m, n_neighbours).
        declines: The result of `_declines`, shape (m,).
        typical: The median of ``declines`` in each cluster.
        parameters: When a point has arrived in a cluster.
    """
    votes = (codes[neighbours, None] == np.arange(len(typical))).sum(axis=1)
    is_clear = votes.max(axis=1) > parameters.min_agreement * votes.sum(axis=1)
    nearby = np.where((codes < 0) & is_clear, votes.argmax(axis=1), codes)
    limits = (parameters.max_excess_decline * typical).clip(min=1)
    return np.where(declines <= limits[nearby], nearby, -1)


def _subsamples(points: Floats, times: Floats, parameters: StateParameters) -> list[Ints]:
    """Cluster random subsamples. Each point then takes the cluster of its nearest sampled point."""
    rng = np.random.default_rng(DRAW_SEED)
    size = min(int(np.ceil(parameters.fraction * len(points))), parameters.max_cells)
    clusterings = []
    for _ in range(parameters.subsamples):
        rows = rng.choice(len(points), size, replace=False)
        clusters = branch_ends(points[rows], times[rows], parameters.branches)
        extended = clusters[nearest(points[rows], points, 1)[1][:, 0]]
        clusterings.append(np.unique(extended, return_inverse=True)[1])
    return clusterings


def _consensus(clusterings: list[Ints], min_cells: int) -> tuple[Ints, Floats, float]:
    """Combine clusterings of the same points by a vote. A cluster needs ``min_cells`` points.

    Returns:
        The cluster of each point, and the ``stability`` and ``agreement`` of `TerminalStates`.
    """
    counts = [clusters.max() + 1 for clusters in clusterings]
    count = int(np.bincount(counts).argmax())
    voters = [clusters for clusters in clusterings if clusters.max() + 1 == count]

    def stability(clusters: Ints) -> Floats:
        return np.mean([_jaccard(clusters, other).max(axis=1) for other in clusterings], axis=0)

    typical = max(voters, key=lambda clusters: stability(clusters).mean())
    votes = np.zeros((len(typical), count))
    for clusters in voters:
        matches = linear_sum_assignment(_jaccard(clusters, typical), maximize=True)[1]
        votes += np.eye(count)[matches[clusters]]
    sizes = np.bincount(votes.argmax(axis=1), minlength=count)
    votes[:, sizes < min(min_cells, sizes.max())] = -1
    chosen = np.unique(votes.argmax(axis=1), return_inverse=True)[1]
    return chosen, stability(chosen), counts.count(chosen.max() + 1) / len(counts)


def _jaccard(first: Ints, second: Ints) -> Floats:
    """Compute the Jaccard similarity of each cluster of ``first`` with each of ``second``."""
    shared = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(shared, (first, second), 1)
    return shared / (shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared)
