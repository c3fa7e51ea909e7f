"""How much each point counts in each cell of time.

A rank is read as a time plus noise, and Bayes's rule gives the weights. Part of the snapshots'
overlap is put down to their timestamps, so a point may count just outside its own interval.
Otherwise a thin population would have to turn back wherever two intervals meet.
"""

from collections.abc import Collection

import numpy as np
from scipy.special import ndtr, softmax

from ctotflow.auto.step1_times.grid import Grid
from ctotflow.auto.step1_times.posterior import Posterior
from ctotflow.utils.arrays import Floats, Ints

# On the model's clock. An overlap up to this is the timestamps', and of a larger one ever less is.
TIMESTAMP_NOISE = 0.12
# In lengths of an interval: the noise at the ends of the span, where an order is least sure, and
# how far that reaches.
END_NOISE, END_REACH = 0.06, 0.3
# A gap of g intervals multiplies the noise beside it by 1 + g·(a + b·d/n), for n points in d
# dimensions. Paths across the gap would magnify any error in the order.
GAP_DOUBT, SPARSE_DOUBT = 0.6, 150


def noises(posterior: Posterior, dimension: int, without: Collection[str]) -> tuple[Floats, Floats]:
    """For each point, the noise of its timestamp and that of its rank."""
    overlaps, usual = (
        posterior.overlaps,
        TIMESTAMP_NOISE / posterior.grid.widths[posterior.membership],
    )
    stamps = np.minimum(overlaps, usual**2 / overlaps) * ("timestamps" not in without)
    # A cloud is to be no wider than the population, so it takes half the doubt that a time does.
    variances = (posterior.overlaps**2 - stamps**2).clip(min=0) + (posterior.doubts / 2) ** 2
    doubts = GAP_DOUBT + SPARSE_DOUBT * dimension / np.bincount(posterior.membership)
    factors = 1 + posterior.grid.gaps_beside * doubts * ("gaps" not in without)
    return stamps, np.sqrt(variances) * factors[posterior.membership]


def weights(
    posterior: Posterior, both: tuple[Floats, Floats], cells: Grid, known: Floats, rows: Ints
) -> Floats:
    """Of shape (rows, cells), for ``rows`` of one group and ``both`` its `noises`.

    A point whose time is ``known`` counts around that time alone.
    """
    grid, membership = posterior.grid, posterior.membership[rows]
    found, is_seen = np.empty((len(rows), len(cells.times))), np.zeros(len(cells.times), bool)
    for j in np.unique(membership):
        own, width, middle = rows[membership == j], grid.widths[j], grid.midpoints[j]
        stamp, noise, fill = (part[own[0]] for part in (*both, posterior.fills))
        # A tight snapshot is drawn in to its middle, and falls in one cell even if that is an edge.
        edges = middle + (cells.edges - middle - 1e-3) / max(fill, 1e-6) + 1e-3
        recorded, prior = (
            np.diff(np.interp(edges, grid.edges, np.r_[0, grid.blurred(j, each).cumsum()])).round(9)
            for each in (0, stamp * width)
        )
        is_seen |= recorded > 0.1 * recorded.max()
        # In lengths of the interval from its middle, as the snapshot would lie if it filled it.
        times = ((edges[:-1] + edges[1:]) / 2 - middle).clip(-2 * width, 2 * width) / width
        noise = np.hypot(noise, np.diff(times)[prior.argmax() - 1] / 3)
        noise = np.hypot(
            noise, END_NOISE * np.exp(-(1 - np.abs(cells.times)) / (END_REACH * width))
        )
        nodes = np.linspace(-1, 1, 400) * (2 + 4 * noise.max())
        passed = ndtr((nodes[:, None] - times) / noise) @ prior
        tilts = posterior.tilts[own, None]
        places = np.interp(posterior.ranks[own, None], passed, nodes) + tilts / 12
        logs = np.where(prior > 0, np.log(prior.clip(min=1e-12) / noise), -np.inf) + tilts * times
        chances = softmax(logs - ((places - times) / noise) ** 2 / 2, axis=1)
        # Growth tells when a point was seen, but the clouds are to be without it.
        found[membership == j] = chances * np.exp(-tilts * times) / len(own)
    is_known = ~np.isnan(known[rows])
    distances = (known[rows][is_known, None] - cells.times) / np.diff(cells.edges)
    chances = softmax(np.where(is_seen, -(distances**2) / 2, -np.inf), axis=1)
    found[is_known] = chances * found[is_known].sum(axis=1, keepdims=True)
    return found * is_seen
