"""Which type can follow which, by where the types touch.

A flow conserves mass, so it finds parents even for a type whose own were never sampled. But a type
that turns into another passes through states between the two, and so touches it.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ctotflow.clouds import neighbours
from ctotflow.model.landmarks import Landmarks
from ctotflow.utils.arrays import Floats

# So many links may be those of a mislabelled point.
STRAY_LINKS = 3
# A contact that is this many times weaker than a type's closest still counts in full. Each further
# factor of e costs the second number of nats.
WEAKER, COST = 2, 4
# A type founds a line if it is this share of the first snapshot.
FOUNDING_SHARE = 0.05


class Succession(NamedTuple):
    """A landmark without a label is of one more type, which is free to follow and be followed.

    Attributes:
        kinds: The type of each landmark.
        costs: In nats, of a step from one type to another.
        freedom: For each type, 1 if it touches no other, and near 0 if it has clear neighbours.
        has_parents: For each type, whether steps of no cost lead to it from another, early one.
    """

    kinds: np.ndarray
    costs: Floats
    freedom: Floats
    has_parents: np.ndarray

    @classmethod
    def of(cls, landmarks: Landmarks, labels: Floats) -> "Succession":
        """``labels`` has a 0/1 column for each type."""
        is_known, count = labels.any(axis=1), labels.shape[1]
        kinds, links = np.where(is_known, labels.argmax(axis=1), count), np.zeros((count, count))
        if is_known.sum() > 1:
            points = landmarks.points[is_known]
            graph = neighbours.graph(points, neighbours.few_neighbours(len(points)))
            links = neighbours.links_between(graph, kinds[is_known], count)
        totals = links.sum(axis=1) + 1
        contacts = (links - STRAY_LINKS).clip(min=0) / np.minimum.outer(totals, totals)
        np.fill_diagonal(contacts, 0)
        stray = STRAY_LINKS / totals[:, None]
        closest = contacts.max(axis=1, keepdims=True) / WEAKER
        costs = COST * np.log((closest + stray) / (contacts + stray)).clip(min=0)
        np.fill_diagonal(costs, 0)
        freedom = (stray / (closest + stray))[:, 0] ** COST
        first = labels[landmarks.membership == landmarks.membership.min()]
        steps = shortest_path(1.0 * ((contacts > 0) & (costs == 0)))
        steps = steps[first.sum(axis=0) > FOUNDING_SHARE * first.sum()]
        has_parents = (np.isfinite(steps) & (steps > 0)).any(axis=0)
        return cls(kinds, np.pad(costs, (0, 1)), np.r_[freedom, freedom.min()], has_parents)

    def between(self, origins: np.ndarray, goals: np.ndarray) -> Floats:
        """The costs from some landmarks to others."""
        return self.costs[self.kinds[origins, None], self.kinds[goals]]
