"""Two measures of fit that need no ground truth, reported in a model's diagnostics.

The rollout error follows paths through the whole series. The goodness of fit looks one snapshot
ahead, but notices a small drift among many dimensions of noise, which W1 does not.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import softmax

from ctotflow.clouds.energy import energy_distance, energy_noise
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.landmarks import Landmarks
from ctotflow.transport.distances import wasserstein
from ctotflow.utils.arrays import Ints

# The most points of each snapshot that are compared.
COMPARED_POINTS = 500
# A fit is poor if its score is below this.
POOR_FIT = 0.5
# A fit is also poor if its score is below this by more than twice its noise.
FAIR_FIT = 0.75
# A fit is scored only if the change between snapshots exceeds this multiple of its sampling noise.
MIN_CHANGE = 4
# The most paths in a rollout, and the most points to which they are compared.
ROLLOUT_POINTS = 300
# The sampling floor is averaged over this many random samples.
FLOOR_SAMPLES = 3
# A fit is poor if its rollout error is above this.
MAX_ROLLOUT_ERROR = 1.3
# The start of the warning of a poor goodness of fit.
UNEXPLAINED = "The paths explain only"
NO_CHANGE = (
    "The snapshots differ little more than samples of one population would, or are too small, so "
    "the fit cannot be judged, and the paths may be noise."
)


def goodness_of_fit(
    dynamics: Dynamics, sample: Landmarks, held_out: Landmarks | None = None
) -> dict[str, Any]:
    """Score the dynamics against the snapshots.

    Args:
        dynamics: The fitted dynamics.
        sample: Training points, in random order within each snapshot.
        held_out: Points on which the dynamics were not trained. A model that has none is scored on
            ``sample``, which flatters it.

    Returns:
        The diagnostics ``rollout_error`` and ``goodness_of_fit``, with ``warnings``. Either is None
        if there are too few points, and the second also if the snapshots hardly differ.
    """
    goodness, noise = _score(dynamics, held_out or sample) or (None, 0.0)
    error = _rollout_error(dynamics, sample, held_out or sample)

    warnings = []
    if error is not None and error > MAX_ROLLOUT_ERROR:
        warnings.append(
            f"Paths from the first snapshot miss the later ones by {error:.1f} times the sampling "
            "noise. Do not rely on where they lead. More or shorter intervals would help."
        )
    if goodness is not None and goodness < max(POOR_FIT, FAIR_FIT - 2 * noise):
        warnings.append(
            f"{UNEXPLAINED} {max(goodness, 0):.0%} of the change between snapshots. Do not rely "
            "on them."
        )
    # The held-out points may be too few to show a change that the training points do show.
    if goodness is None and not _change(sample, _consecutive_pairs(sample)):
        warnings.append(NO_CHANGE)
    return {"rollout_error": error, "goodness_of_fit": goodness, "warnings": warnings}


def _rollout_error(dynamics: Dynamics, sample: Landmarks, tests: Landmarks) -> float | None:
    """Push the first snapshot through all later ones, and compare it with the test points of each.

    The W1 from the paths to the test points is divided by that from equally many training points,
    which is the sampling floor. The paths start from test points, and then from training points if
    there are too few.

    Returns:
        The mean ratio over the later snapshots, or None if none of them has two test points.
    """
    rng = np.random.default_rng(0)
    first, *later = np.unique(sample.membership)
    parts = [sample] if tests is sample else [tests, sample]
    starts = [np.c_[each.points, each.times][each.membership == first] for each in parts]
    x, times = np.hsplit(np.concatenate(starts)[:ROLLOUT_POINTS], [-1])
    times = times[:, 0]

    log_masses = np.zeros(len(x))
    ratios = []
    for snapshot in later:
        training = sample.points[sample.membership == snapshot]
        next_times = rng.choice(sample.times[sample.membership == snapshot], len(x))
        x, log_growth = dynamics.push_with_growth(x, times, next_times, rng)
        times = next_times
        log_masses += log_growth

        observed = tests.points[tests.membership == snapshot]
        if tests is sample:
            training, observed = np.array_split(training, 2)
        observed = observed[:ROLLOUT_POINTS]
        if len(observed) < 2:
            continue
        size = min(len(x), len(training))
        error = floor = 0.0
        for _ in range(FLOOR_SAMPLES):
            rows = rng.permutation(len(x))[:size]
            error += wasserstein(x[rows], observed, softmax(log_masses[rows]))
            floor += wasserstein(rng.permutation(training)[:size], observed)
        ratios.append(error / floor if floor else 1 + error)
    return float(np.mean(ratios)) if ratios else None


def _consecutive_pairs(sample: Landmarks) -> list[tuple[Ints, Ints]]:
    """Return random rows of each two consecutive snapshots that have at least two points."""
    rng = np.random.default_rng(0)
    by_snapshot = [np.flatnonzero(sample.membership == j) for j in np.unique(sample.membership)]
    compared = [rng.permutation(rows)[:COMPARED_POINTS] for rows in by_snapshot if len(rows) > 1]
    return list(pairwise(compared))


def _change(sample: Landmarks, pairs: list[tuple[Ints, Ints]]) -> tuple[float, float] | None:
    """Sum the energy distances between the pairs of snapshots.

    Returns:
        The sum and its sampling noise, or None if the sum is not clearly above that noise.
    """
    points = sample.points
    change = sum(energy_distance(points[before], points[after]) for before, after in pairs)
    noise = np.linalg.norm([energy_noise(points[before], points[after]) for before, after in pairs])
    return (change, float(noise)) if change > MIN_CHANGE * noise else None


def _score(dynamics: Dynamics, sample: Landmarks) -> tuple[float, float] | None:
    """Compute the fraction of the change between snapshots that the dynamics explain.

    The points of each snapshot are pushed forward from their own times to random times of the next
    snapshot, and are weighted by the mass that they gain. With D the energy distance to the next
    snapshot, summed over consecutive pairs,

        score = 1 − D(pushed points) / D(unmoved points).

    The denominator is the error of the persistence baseline.

    Returns:
        The score and its sampling noise, or None if the snapshots are too small or too similar.
    """
    points, times = sample.points, sample.times
    pairs = _consecutive_pairs(sample)
    if (change := _change(sample, pairs)) is None:
        return None

    rng = np.random.default_rng(0)
    sources = np.concatenate([before for before, _ in pairs])
    # The next snapshot's own times are a fair sample of end times, whatever the model's clock.
    ends = np.concatenate([np.resize(times[after], len(before)) for before, after in pairs])
    pushed = points.copy()
    log_growth = np.zeros(len(points))
    pushed[sources], log_growth[sources] = dynamics.push_with_growth(
        points[sources], times[sources], ends, rng
    )

    baseline_error, noise = change
    model_error = sum(
        energy_distance(pushed[before], points[after], softmax(log_growth[before]))
        for before, after in pairs
    )
    return float(min(1, 1 - model_error / baseline_error)), float(noise / baseline_error)
