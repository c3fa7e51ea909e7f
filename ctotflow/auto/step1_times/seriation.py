"""Whether the snapshots would make a better course in another order."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from ctotflow.utils.arrays import Floats, Ints

# Labels of a longer series are seldom scrambled, and the search grows with the cube of its length.
MOST_SNAPSHOTS = 30
# Another order must shorten the way through the means to this share.
SHORTER = 0.85
# A step of the search must gain this many standard errors of a mean.
SURE = 3


def likelier_sequence(points: Floats, membership: Ints, contacts: Floats) -> list[int] | None:
    """An order with a much shorter way through the means, if its snapshots also touch more.

    A course that winds has a long way too, but its neighbouring snapshots touch.
    """
    clouds = [points[membership == j] for j in range(len(contacts))]
    if len(clouds) > MOST_SNAPSHOTS:
        return None
    means = np.array([cloud.mean(axis=0) for cloud in clouds])
    error = np.sqrt(np.mean([cloud.var(axis=0).sum() / len(cloud) for cloud in clouds]))
    distances, given = cdist(means, means), list(range(len(clouds)))
    best = given
    while True:
        rival = min(_edits(best), key=lambda sequence: _along(distances, sequence))
        if _along(distances, rival) >= _along(distances, best) - SURE * error:
            break
        best = rival
    is_shorter = _along(distances, best) < SHORTER * _along(distances, given)
    if not is_shorter or _along(contacts, best) <= _along(contacts, given) > 0:
        return None
    # A cycle is shortest if it is cut at its longest step, but its snapshots touch there too.
    is_ring = {*np.diff(best) % len(best)} in ({1}, {len(best) - 1})
    if is_ring and contacts.diagonal(1).all() and contacts[0, -1]:
        return None
    return best if best.index(0) < len(best) / 2 else best[::-1]


def _along(pairs: Floats, sequence: list[int]) -> float:
    return float(pairs[sequence[:-1], sequence[1:]].sum())


def _edits(sequence: list[int]) -> Iterator[list[int]]:
    """With one stretch reversed, or one snapshot moved."""
    for first, last in zip(*np.triu_indices(len(sequence) + 1, 1), strict=True):
        before, stretch, after = sequence[:first], sequence[first:last], sequence[last:]
        for changed in (stretch[::-1], stretch[1:] + stretch[:1], stretch[-1:] + stretch[:-1]):
            yield before + changed + after
