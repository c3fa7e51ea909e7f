"""A goodness of fit that needs no ground truth, reported in a model's diagnostics."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import softmax

from ctotflow.clouds.energy import energy_distance, energy_noise
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.landmarks import Landmarks
from ctotflow.transport.distances import wasserstein
from ctotflow.utils.arrays import Floats

# The most points of each snapshot that are compared.
COMPARED_POINTS = 500
# A fit is poor if its score is below this.
POOR_FIT = 0.5
# A fit is also poor if its score is below this by more than twice its noise.
FAIR_FIT = 0.75
# A fit is scored only if the change between snapshots exceeds this multiple of its sampling noise.
MIN_CHANGE = 4
# The number of random splits over which `error_over_floor` averages.
SPLITS = 4


def error_over_floor(predicted: Floats, observed: Floats, rng: np.random.Generator) -> float:
    """Divide the W1 from a prediction to half of a sample by the W1 between the sample's halves.

    All three parts have the same size, so the result is about 1 for a perfect prediction. Both
    distances are averaged over `SPLITS` random splits.
    """
    size = min(len(predicted), len(observed) // 2)
    error = floor = 0.0
    for _ in range(SPLITS):
        half, other_half = np.split(rng.permutation(observed)[: 2 * size], 2)
        error += wasserstein(rng.permutation(predicted)[:size], half)
        floor += wasserstein(other_half, half)
    return error / max(floor, 1e-9)


def goodness_of_fit(dynamics: Dynamics, sample: Landmarks) -> dict[str, Any]:
    """Score the dynamics on a sample of points.

    ``ctot_auto`` passes held-out points. For other models, the command line passes the model's
    reference points.

    Returns:
        The diagnostic ``goodness_of_fit``, with ``warnings`` if the fit is poor or has no score.
    """
    goodness, noise = _score(dynamics, sample) or (None, 0.0)
    return {"goodness_of_fit": goodness, "warnings": _warnings(goodness, noise)}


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
    rng = np.random.default_rng(0)
    points, times = sample.points, sample.times
    by_snapshot = [np.flatnonzero(sample.membership == j) for j in np.unique(sample.membership)]
    compared = [rng.permutation(rows)[:COMPARED_POINTS] for rows in by_snapshot if len(rows) > 1]
    pairs = list(pairwise(compared))
    if not pairs:
        return None

    sources = np.concatenate([before for before, _ in pairs])
    # The next snapshot's own times are a fair sample of end times, whatever the model's clock.
    ends = np.concatenate([np.resize(times[after], len(before)) for before, after in pairs])
    pushed = points.copy()
    log_growth = np.zeros(len(points))
    pushed[sources], log_growth[sources] = dynamics.push_with_growth(
        points[sources], times[sources], ends, rng
    )

    baseline_error = sum(energy_distance(points[before], points[after]) for before, after in pairs)
    model_error = sum(
        energy_distance(pushed[before], points[after], softmax(log_growth[before]))
        for before, after in pairs
    )
    noise = np.linalg.norm([energy_noise(points[before], points[after]) for before, after in pairs])
    if baseline_error <= MIN_CHANGE * noise:
        return None
    return float(min(1, 1 - model_error / baseline_error)), float(noise / baseline_error)


def _warnings(goodness: float | None, noise: float) -> list[str]:
    """Return a warning if the fit is poor or could not be scored."""
    if goodness is None:
        return [
            "The snapshots differ little more than samples of one population would, or are too "
            "small, so the fit cannot be judged, and the paths may be noise."
        ]
    if goodness < max(POOR_FIT, FAIR_FIT - 2 * noise):
        return [
            f"The paths explain only {max(goodness, 0):.0%} of the change between snapshots. Do "
            "not rely on them. Growth, death or batch effects may account for the rest."
        ]
    return []
