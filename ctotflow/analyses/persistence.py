"""How long individuals keep their offsets from the population: a prior, and what tracks add to it.

An offset decays as exp(−Δ/τ) over a time Δ. Snapshots say nothing of τ, but individuals that were
seen more than once do.
"""

import numpy as np
import pandas as pd
from scipy.special import softmax

from ctotflow.model.dynamics import Dynamics
from ctotflow.model.landmarks import Landmarks
from ctotflow.utils.arrays import Floats

# The values of τ, in lengths of the model's span. They are equally likely without tracks, and run
# from forgetting within one snapshot to keeping an offset for life.
TIME_CONSTANTS = np.geomspace(1 / 8, 32, 17)
# The most pairs of observations from which τ is estimated.
MAX_PAIRS = 1_000
# The variance of an offset that no τ explains, relative to the population's. It keeps one imprecise
# pair from ruling out a large τ.
UNEXPLAINED_VARIANCE = 0.1
# Offsets are measured from the mean of this fraction of the points, those nearest in time.
NEAR_FRACTION = 0.05


def time_constant_weights(
    dynamics: Dynamics, landmarks: Landmarks, span: float, rng: np.random.Generator
) -> Floats:
    """Return the probability of each of `TIME_CONSTANTS`, given any identities.

    Each identified point is pushed to the time of a random later point of its identity. The
    likelihood is that of a Gaussian regression of the observed offset on the predicted one. Each
    identity counts as one observation, since its pairs are not independent.
    """
    first, second = _pairs(landmarks, rng)
    if landmarks.ids is None or not len(first):
        return np.full(len(TIME_CONSTANTS), 1 / len(TIME_CONSTANTS))
    points, times = landmarks.points, landmarks.times
    predicted = dynamics.push(points[first], times[first], times[second], rng)

    count = int(np.ceil(NEAR_FRACTION * len(times)))
    neighbours = [np.argsort(np.abs(times - time))[:count] for time in times[second]]
    means = np.array([points[rows].mean(axis=0) for rows in neighbours])
    variances = np.array([points[rows].var(axis=0).mean() for rows in neighbours]) + 1e-9

    correlations = np.exp(-(times[second] - times[first]) / (span * TIME_CONSTANTS[:, None]))
    residuals = points[second] - means - correlations[..., None] * (predicted - means)
    expected = 1 - correlations**2 + UNEXPLAINED_VARIANCE
    deviances = np.mean(residuals**2, axis=2) / variances / expected + np.log(expected)
    by_identity = pd.DataFrame(deviances.T).groupby(landmarks.ids[first]).mean()
    return softmax(-by_identity.sum().to_numpy() / 2)


def _pairs(landmarks: Landmarks, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Pair identified reference points at random, within identities and across snapshots.

    Returns:
        The indices of the earlier and of the later point of each pair.
    """
    ids = np.empty(0, int) if landmarks.ids is None else landmarks.ids
    rows = np.flatnonzero(ids >= 0)
    pairs = np.array([rows[np.lexsort([rng.random(len(rows)), ids[rows]])] for _ in range(2)])
    snapshots = landmarks.membership[pairs]
    pairs = np.where(snapshots[0] < snapshots[1], pairs, pairs[::-1])
    first, second = rng.permutation(pairs.T[snapshots[0] != snapshots[1]])[:MAX_PAIRS].T
    return first, second
