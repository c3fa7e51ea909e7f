"""The population at any time."""

import numpy as np

from ctotflow.arrays import Floats
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.landmarks import Landmarks


def population(
    dynamics: Dynamics, landmarks: Landmarks, time: float, size: int, rng: np.random.Generator
) -> Floats:
    """The landmarks seen nearest to ``time``, moved there, in the model's coordinates."""
    chosen = np.resize(rng.permutation(landmarks.near(time)), size)
    ends = np.full(size, time)
    return dynamics.carry(landmarks.points[chosen], landmarks.times[chosen], ends, rng)
