"""A goodness of fit that needs no ground truth."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import softmax

from ctotflow.clouds.energy import energy_distance, energy_noise
from ctotflow.errors import warn_of
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.landmarks import Landmarks

COMPARED_POINTS = 500
# A fit is poor below the first score, or if it is below the second by twice its noise.
POOR_FIT, FAIR_FIT = 0.5, 0.75
# The change between snapshots must be this many times the noise of its own measurement.
LEAST_CHANGE = 4


def with_goodness(
    diagnostics: dict[str, Any], dynamics: Dynamics, judges: Landmarks
) -> dict[str, Any]:
    """The diagnostics with the goodness of fit, and a warning if it is poor."""
    goodness, noise = _goodness_of_fit(dynamics, judges) or (None, 0.0)
    warn_of(cautions := _cautions(goodness, noise))
    cautions = [*diagnostics.get("warnings", []), *cautions]
    return {**diagnostics, "goodness_of_fit": goodness, "warnings": cautions}


def _goodness_of_fit(dynamics: Dynamics, judges: Landmarks) -> tuple[float, float] | None:
    """The share of the change between snapshots that the dynamics explain, and its noise.

    Points of each snapshot are carried from their own times to random times of the next. The score
    is 1 less their energy distance to that snapshot, as a share of that of standing still. They
    count by the mass that they have gained.
    """
    rng, points, times = np.random.default_rng(0), judges.points, judges.times
    members = (np.flatnonzero(judges.membership == j) for j in np.unique(judges.membership))
    steps = list(pairwise(rng.permutation(m)[:COMPARED_POINTS] for m in members if len(m) > 1))
    if not steps:
        return None
    movers = np.concatenate([before for before, _ in steps])
    # The times of other points are a fair draw, on whatever clock the model keeps.
    ends = np.concatenate([np.resize(times[after], len(before)) for before, after in steps])
    arrivals, gains = points.copy(), np.zeros(len(points))
    arrivals[movers], gains[movers] = dynamics.weighed_carry(
        points[movers], times[movers], ends, rng
    )
    still = sum(energy_distance(points[before], points[after]) for before, after in steps)
    moved = sum(
        energy_distance(arrivals[before], points[after], softmax(gains[before]))
        for before, after in steps
    )
    noise = np.linalg.norm([energy_noise(points[before], points[after]) for before, after in steps])
    if still <= LEAST_CHANGE * noise:
        return None
    return float(min(1, 1 - moved / still)), float(noise / still)


def _cautions(goodness: float | None, noise: float) -> list[str]:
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
