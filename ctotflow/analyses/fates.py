"""Fate probabilities: the probability that a point ends among the training points of each label.

A single ODE path would give a point before a branching just one fate, decided by an accident of its
position. Paths also follow rare types poorly. So fates come from a random walk on the reference
points, which are the training points that a model stores. From each stage of time to the next, the
walk takes a step along the flow and lands on a nearby reference point y:

    h_k(x) = Σ_y K(x + step_k(x), y) · h_(k+1)(y),    K(a, y) ∝ exp(−‖a − y‖² / ε) / √q(y)

Here h_k holds the fate probabilities at stage k, and q is the density of the reference points. At
the last stage, h is the point's own label. ``docs/fates.md`` gives the reason for each part.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy
from tqdm import tqdm

from ctotflow.analyses.clones import update_with_clones
from ctotflow.analyses.commitment import shrink_undecided, within_fate_covariance
from ctotflow.analyses.stages import TINY, Stage, split_into_stages
from ctotflow.analyses.succession import TransitionCosts
from ctotflow.clouds.sampling import systematic_resample
from ctotflow.errors import InputError, warn_of
from ctotflow.model.landmarks import Landmarks
from ctotflow.utils.arrays import Floats, Ints

# The weight of a fate stays within this factor of 1.
MAX_REWEIGHTING = 4
# Each fate is reweighted by (late proportion / early proportion) raised to a power. The power is
# the fate's number of reference points divided by this, because a small proportion is noisy. It is
# also capped at this.
CONSERVATION = 10
# The cost, in nats, for a point to land on itself if its label vanishes completely.
MAX_SELF_TRANSITION_COST = 16
# `_transient_warnings` names only labels that make up at least this fraction of the last snapshot.
MIN_WARNED_FRACTION = 0.1
# The name of the fate of lineages that go extinct.
DEAD_END = "(dies out)"

# Takes points, their start times and their end times, and returns the points at the end times.
Push = Callable[[Floats, Floats, Floats], Floats]


class Walk(NamedTuple):
    """The result of the random walk.

    Attributes:
        probabilities: The uncorrected probabilities, with a column for each fate.
        weights: The weight of each fate that brings its proportion near the last snapshot's.
        warnings: Warnings of fates that the walk hardly reaches.
    """

    probabilities: pd.DataFrame
    weights: Floats
    warnings: list[str]


def fates(
    x: Floats, times: Floats, landmarks: Landmarks, cell_types: pd.Categorical, push: Push
) -> pd.DataFrame:
    """Compute the fate probabilities of some points.

    Args:
        x: Points in the model's coordinates, shape (n, d).
        times: Their times, shape (n,), in the user's unit.
        landmarks: The reference points.
        cell_types: The label of each reference point. No path ends at an unlabelled point.
        push: Integrates the noise-free dynamics.

    Returns:
        A table with a row for each point and a column for each fate. Each row sums to 1.
    """
    result = walk(x, times, landmarks, cell_types, push)
    warn_of(result.warnings)
    probabilities = reweighted(result.probabilities.to_numpy(), result.weights)
    return pd.DataFrame(probabilities, columns=result.probabilities.columns)


def walk(
    x: Floats, times: Floats, landmarks: Landmarks, cell_types: pd.Categorical, push: Push
) -> Walk:
    """Run the random walk. The arguments are those of `fates`."""
    names = cell_types.categories
    labels = (cell_types.codes[:, None] == np.arange(len(names))).astype(np.float64)
    type_costs = TransitionCosts.from_contacts(landmarks, labels)
    has_parents = type_costs.has_parents

    is_extinct = landmarks.is_extinct
    if has_dead_end := is_extinct is not None and is_extinct.any():
        labels = np.c_[labels * ~is_extinct[:, None], is_extinct]
        names = pd.Index([*names, DEAD_END])
        has_parents = np.append(has_parents, False)

    stages, edges = split_into_stages(landmarks, labels)
    final_labels = labels[stages[-1].rows]
    if not final_labels.any():
        raise InputError("None of the latest training points has a label. Choose other labels.")
    arrivals = step_along_flow(landmarks, stages, push)
    self_costs = _self_transition_costs(landmarks, labels)

    def costs(rows: Ints, chunk: Ints, targets: Ints) -> Floats:
        sources = rows[chunk]
        staying = self_costs[sources, None] * (sources[:, None] == targets)
        return staying + type_costs.between(sources, targets)

    # Propagate the probabilities backwards from the last stage.
    probabilities = [final_labels]
    within_fate = within_fate_covariance(landmarks, labels, stages[-1])
    known_fates = np.zeros_like(labels)
    for k in reversed(range(len(arrivals))):
        rows = stages[k].rows
        following = stages[k + 1]
        later = probabilities[0]
        current = following.average(later, arrivals[k], partial(costs, rows))
        types = type_costs.types[rows]
        current = shrink_undecided(current, landmarks.points[rows], stages[k], types, within_fate)
        if landmarks.ids is not None:
            known_fates[following.rows[following.on_time]] = later[following.on_time]
            current = update_with_clones(current, rows, landmarks, labels, known_fates)
        # A point whose own time is later than this stage has already taken this step.
        is_ahead = (landmarks.times[rows] > edges[k]) & np.isin(rows, following.rows)
        current[is_ahead] = later[following.rows.searchsorted(rows[is_ahead])]
        if has_dead_end:
            current = np.where(labels[rows, -1:], labels[rows], current)
        probabilities.insert(0, current)

    # Match the first snapshot's fates to the last snapshot's proportions, and warn of failures.
    isolation = type_costs.isolation[type_costs.types]
    _supply_new_types(landmarks, stages, probabilities, push, isolation)
    early, late = _first_and_last_fates(landmarks, stages, probabilities)
    weights = conservation_weights(early, late, has_parents)
    is_orphan = is_underpredicted(early, late) & ~has_parents
    predicted = np.where(is_orphan, 1, reweighted(early, weights).mean(axis=0))
    warnings = [
        *_orphan_warnings(names, is_orphan, late.mean(axis=0)),
        *_transient_warnings(landmarks, labels, names, predicted),
    ]

    # Evaluate each requested point in the stage of its time.
    result = np.empty((len(x), labels.shape[1]))
    stage_indices = edges.searchsorted(times)
    for k in tqdm(np.unique(stage_indices), "Fates", leave=False, disable=None, delay=1):
        in_stage = stage_indices == k
        result[in_stage] = stages[k].average(probabilities[k], x[in_stage])
    return Walk(pd.DataFrame(result, columns=names), weights, warnings)


def _self_transition_costs(landmarks: Landmarks, labels: Floats) -> Floats:
    """Compute the cost, in nats, for each reference point to land on itself.

    In high dimensions a point is its own nearest neighbour even after a step. That protects a
    persistent type from mixing with others, but it would let a declining type remain until the end.
    So the cost grows with the decline of the point's label from its peak to the last snapshot.
    """
    groups = _group_by_snapshot(landmarks, labels)
    proportions = groups.mean().to_numpy()
    errors = groups.sem().fillna(0).to_numpy()
    final = proportions[-1] + errors[-1]
    peak = (proportions - errors).max(axis=0)
    decline = 1 - final / (peak + TINY)
    return labels @ (MAX_SELF_TRANSITION_COST * decline.clip(0, 1) ** 2)


def step_along_flow(landmarks: Landmarks, stages: list[Stage], push: Push) -> list[Floats]:
    """Move the points of each stage one step along the flow, to the next stage.

    A point keeps its quantile of time from one stage to the next. Its speed is capped at the
    stage's median. A flow that has missed a rare type pulls that type towards another at high
    speed, and the cap leaves its points among their own type.

    Returns:
        For each stage but the last, the moved points in the model's coordinates, shape (m, d).
    """
    if len(stages) == 1:
        return []

    ends = []
    for stage, following in pairwise(stages):
        sorted_times = np.sort(stage.times[stage.on_time])
        quantiles = (sorted_times.searchsorted(stage.times) / len(sorted_times)).clip(max=1)
        ends.append(np.quantile(following.times[following.on_time], quantiles))

    points = np.concatenate([landmarks.points[stage.rows] for stage in stages[:-1]])
    starts = np.concatenate([stage.times for stage in stages[:-1]])
    displacements = push(points, starts, np.concatenate(ends)) - points
    moves = np.split(displacements, np.cumsum(list(map(len, ends))))

    arrivals = []
    for stage, end, move in zip(stages, ends, moves, strict=False):
        speeds = np.linalg.norm(move @ stage.axes, axis=1) / (end - stage.times) + TINY
        slowing = (np.median(speeds[stage.on_time]) / speeds).clip(max=1)
        arrivals.append(landmarks.points[stage.rows] + slowing[:, None] * move)
    return arrivals


def _supply_new_types(
    landmarks: Landmarks,
    stages: list[Stage],
    probabilities: list[Floats],
    push: Push,
    isolation: Floats,
) -> None:
    """Add probability, in place, to fates that arise across a gap in the data.

    Paths of the flow can cross a gap, but the walk cannot. The probability is taken from fates that
    have a surplus, at points whose whole path ends in the deficient fate.

    Args:
        landmarks: The reference points.
        stages: The stages of the walk.
        probabilities: The fate probabilities of each stage's points, which are modified.
        push: Integrates the noise-free dynamics.
        isolation: How freely each reference point may jump a gap, from 0 to 1.
    """
    early, late = _first_and_last_fates(landmarks, stages, probabilities)
    early = early.mean(axis=0) + TINY
    late = late.mean(axis=0) + TINY
    deficit = (1 - MAX_REWEIGHTING * early / late).clip(min=0) * (late > 2 * TINY)
    if not deficit.any():
        return
    surplus = (early - late).clip(min=0)

    last = stages[-1]
    end_times = np.full(len(landmarks.times), np.median(last.times))
    end_points = push(landmarks.points, landmarks.times, end_times)
    by_path = last.average(probabilities[-1], end_points) * deficit**2
    by_path *= isolation[:, None]

    for stage, current in zip(stages[:-1], probabilities, strict=False):
        demand = by_path[stage.rows]
        supply = current * surplus / surplus.max()
        current += demand * supply.sum(axis=1)[:, None] - supply * demand.sum(axis=1)[:, None]


def _first_and_last_fates(
    landmarks: Landmarks, stages: list[Stage], probabilities: list[Floats]
) -> tuple[Floats, Floats]:
    """Return the fate probabilities of the first snapshot's points and of the last snapshot's.

    Each point is evaluated at its own time. Both arrays have a column for each fate.
    """
    n_fates = probabilities[0].shape[1]
    snapshots = landmarks.membership
    is_first = snapshots == snapshots.min()
    is_last = snapshots == snapshots.max()
    at_points = np.zeros((len(landmarks.times), n_fates))
    for stage, current in zip(stages, probabilities, strict=True):
        rows = stage.rows[stage.on_time & (is_first | is_last)[stage.rows]]
        if rows.size:
            at_points[rows] = stage.average(current, landmarks.points[rows])
    if landmarks.ancestral_weights is None:
        return at_points[is_first], at_points[is_last]

    # Resample the last snapshot to undo growth, and add the lineages that went extinct.
    weights = landmarks.ancestral_weights[is_last]
    extinct_weight = max(len(weights) - weights.sum(), 0) if np.any(landmarks.is_extinct) else 0
    extinct_fate = np.eye(n_fates)[-1:]
    resampled = systematic_resample(np.r_[weights, extinct_weight], len(weights))
    return at_points[is_first], np.r_[at_points[is_last], extinct_fate][resampled]


def _group_by_snapshot(landmarks: Landmarks, labels: Floats) -> DataFrameGroupBy:
    """Group one-hot labels by snapshot, weighted so that growth does not change proportions."""
    weights = 1 if landmarks.ancestral_weights is None else landmarks.ancestral_weights[:, None]
    return pd.DataFrame(labels * weights).groupby(landmarks.membership)


def is_underpredicted(early: Floats, late: Floats) -> np.ndarray:
    """Return whether each fate is far commoner in the last snapshot than the first predicts."""
    is_notable = late.sum(axis=0) > CONSERVATION
    return is_notable & (MAX_REWEIGHTING * early.mean(axis=0) < late.mean(axis=0))


def conservation_weights(
    early: Floats, late: Floats, has_parents: np.ndarray | bool = False, types: Ints | None = None
) -> Floats:
    """Find weights that bring the early mean fate probabilities close to the late ones.

    A flow splits a population between branches only roughly. The weights are bounded, so that a
    persistent type whose proportion merely fluctuates is not forced into another type.

    A fate that `is_underpredicted` and has no parent type keeps a weight of 1, and its late points
    are ignored. If it has a parent type, the flow has missed a small branch, and its weight has no
    upper bound.

    Args:
        early: Fate probabilities of the earlier points, shape (n_early, n_fates).
        late: Fate probabilities of the later points, shape (n_late, n_fates).
        has_parents: Whether each fate has a parent type, as `TransitionCosts` defines it.
        types: The type of each earlier point. If given, only the variation between types counts as
            commitment to a fate.

    Returns:
        Weights for `reweighted`, shape (n_fates,).
    """
    is_short = is_underpredicted(early, late)
    is_orphan = is_short & np.logical_not(has_parents)
    max_weights = np.where(is_short, 1 / TINY, MAX_REWEIGHTING)
    has_ancestors = late @ is_orphan < 0.5
    if has_ancestors.any():
        late = late[has_ancestors]
    counts = late.mean(axis=0) * min(len(early), len(late))
    powers = np.where(is_short, CONSERVATION**2, np.minimum(counts / CONSERVATION, CONSERVATION))

    # Committed fates are sampled in both snapshots, so their proportions may differ by a standard
    # error. That much of the difference is left uncorrected.
    committed = early
    if types is not None:
        committed = pd.DataFrame(early).groupby(types).transform("mean").to_numpy()
    errors = committed.std(axis=0) * np.sqrt(1 / len(early) + 1 / len(late))
    tolerated = (early.mean(axis=0) - late.mean(axis=0)).clip(-errors, errors)

    weights = np.ones(early.shape[1])
    for _ in range(50):
        late_mean = reweighted(late, weights).mean(axis=0) + TINY
        early_mean = reweighted(early, weights).mean(axis=0) + TINY
        target = (late_mean + tolerated).clip(min=TINY)
        weights = (weights * target / early_mean) ** (powers / (1 + powers))
        weights = np.where(is_orphan, 1, weights.clip(1 / MAX_REWEIGHTING, max_weights))
    return weights


def _orphan_warnings(names: pd.Index, is_orphan: np.ndarray, proportions: Floats) -> Iterator[str]:
    """Yield a warning that names the fates for which no ancestors were found."""
    orphans = [f"{str(names[k])!r} ({proportions[k]:.0%})" for k in np.flatnonzero(is_orphan)]
    if orphans:
        yield (
            f"Hardly anything in the first snapshot leads to these labels of the last: "
            f"{', '.join(orphans)}. Their parents may not have been sampled, so fates and "
            "transitions assign them no ancestors. Simulated paths conserve mass, so they still "
            "move other points to these labels."
        )


def _transient_warnings(
    landmarks: Landmarks, labels: Floats, names: pd.Index, predicted: Floats
) -> Iterator[str]:
    """Yield a warning for each label that peaks in the last snapshot but is rarely a fate.

    ``predicted`` is the mean probability of each fate in the first snapshot.
    """
    proportions = _group_by_snapshot(landmarks, labels).mean().to_numpy()
    last = proportions[-1]
    peaks_last = (last >= MIN_WARNED_FRACTION) & (last == proportions.max(axis=0))
    for k in np.flatnonzero(peaks_last & (MAX_REWEIGHTING * predicted < last)):
        yield (
            f"{str(names[k])!r} is {last[k]:.0%} of the last snapshot, but the fate of only "
            f"{predicted[k]:.0%} of the first, so the model takes it for a passing stage. If it is "
            "an end state, the inferred times are wrong. A further snapshot would settle it."
        )


def reweighted(probabilities: Floats, weights: Floats) -> Floats:
    """Multiply each column of probabilities by its weight, and renormalise the rows."""
    return probabilities * weights / (probabilities @ weights)[:, None]
