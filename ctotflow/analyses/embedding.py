"""From the model's coordinates to an embedding of the same cells, through their neighbours."""

from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from ctotflow.clouds.neighbours import NEIGHBOURS, nearest
from ctotflow.utils.arrays import Floats

# A slope needs more neighbours than a place does.
SLOPE_NEIGHBOURS = 30
# A neighbour may lie on another island. Its offset is cut to this many times the median.
FURTHEST = 2
CHUNK_POINTS = 5_000


class Embedding(NamedTuple):
    """Some cells, in the model's coordinates and in the embedding."""

    points: Floats
    places: Floats

    def place(self, x: Floats) -> Floats:
        """A median, so that a point falls on one island and not between two."""
        return np.median(self.places[nearest(self.points, x, NEIGHBOURS)[1]], axis=1)

    def velocities(self, x: Floats, velocities: Floats) -> Floats:
        """The slope of the neighbours' places along each velocity, times its speed."""
        chunks, found = np.array_split(np.arange(len(x)), 1 + len(x) // CHUNK_POINTS), []
        for rows in tqdm(chunks, "Embedding", leave=False, disable=None, delay=1):
            near = nearest(self.points, x[rows], SLOPE_NEIGHBOURS)[1]
            offsets = self.places[near] - np.median(self.places[near], axis=1, keepdims=True)
            lengths = np.linalg.norm(offsets, axis=2, keepdims=True) + 1e-300
            offsets *= np.minimum(1, FURTHEST * np.median(lengths, axis=1, keepdims=True) / lengths)
            ahead = np.vecdot(self.points[near], velocities[rows, None])
            ahead -= ahead.mean(axis=1, keepdims=True)
            scale = (velocities[rows] ** 2).sum(axis=1) / ((ahead**2).sum(axis=1) + 1e-300)
            found.append(scale[:, None] * np.einsum("nk,nkd->nd", ahead, offsets))
        return np.concatenate(found)
