"""The energy distance of Székely and Rizzo, which unlike W1 does not reward a narrow cloud."""

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform

from ctotflow.utils.arrays import Floats


def energy_distance(x: Floats, y: Floats, weights: Floats | None = None) -> float:
    """2·E|X − Y| − E|X − X′| − E|Y − Y′|, without bias. So for one law it may be just below 0.

    ``weights`` are those of ``x``, in any unit.
    """
    if weights is None:
        return float(2 * cdist(x, y).mean() - pdist(x).mean() - pdist(y).mean())
    across = np.average(cdist(x, y).mean(axis=1), weights=weights)
    within = np.average(pdist(x), weights=np.outer(weights, weights)[np.triu_indices(len(x), 1)])
    return float(2 * across - within - pdist(y).mean())


def energy_noise(x: Floats, y: Floats) -> float:
    """The standard deviation of `energy_distance`, were each sample compared with its own law."""
    spreads = [_centred(squareform(pdist(part))).std() / len(part) for part in (x, y)]
    return float(np.sqrt(2) * sum(spreads))


def _centred(distances: Floats) -> Floats:
    """Those between different points, less what each point's own mean explains."""
    count = len(distances)
    means = distances.sum(axis=1) / (count - 1)
    return (distances - means - means[:, None])[np.triu_indices(count, 1)]
