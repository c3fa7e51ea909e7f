"""The energy distance of Székely and Rizzo, which unlike W1 does not reward a narrow cloud."""

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform

from ctotflow.arrays import Floats


def energy_distance(x: Floats, y: Floats) -> float:
    """2·E|X − Y| − E|X − X′| − E|Y − Y′|, without bias. So for one law it may be just below 0."""
    return float(2 * cdist(x, y).mean() - pdist(x).mean() - pdist(y).mean())


def energy_noise(x: Floats, y: Floats) -> float:
    """The standard deviation of `energy_distance`, were each sample compared with its own law."""
    spreads = [_centred(squareform(pdist(part))).std() / len(part) for part in (x, y)]
    return float(np.sqrt(2) * sum(spreads))


def _centred(distances: Floats) -> Floats:
    """Those between different points, less what each point's own mean explains."""
    count = len(distances)
    means = distances.sum(axis=1) / (count - 1)
    return (distances - means - means[:, None])[np.triu_indices(count, 1)]
