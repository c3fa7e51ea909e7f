"""The training points that a flow keeps, to stand for the population."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.neighbors import NearestNeighbors
from tqdm import tqdm

from ctotflow.arrays import Floats, Ints
from ctotflow.errors import InputError

# This share of the landmarks, nearest to a time, stands for the population then.
NEAR_SHARE = 0.15
VOTERS = 10
# Each point is followed this many times, from places as far apart as neighbouring landmarks.
TRIALS = 8


class Source(NamedTuple):
    """What a flow remembers of the table that it was fitted to.

    Attributes:
        size: The rows of that table.
        obsm: The key of its coordinates, if they came from one.
        unit: The unit of time, if the labels had one.
        epoch: For dates, the day from which time is counted.
        labels: For each column of labels, its ``categories`` and the landmarks' ``codes``.
    """

    size: int
    obsm: str | None
    unit: str
    epoch: str | None
    labels: dict[str, dict[str, list]]


class Landmarks(NamedTuple):
    """A sample of the training points.

    Attributes:
        rows: Their places among the training points, or in the table that those were read from.
        points: Their positions, in the model's coordinates.
        times: A time for each, in the user's units. An uncertain time is drawn at random from its
            distribution, so that the points near any time are a fair sample of that time.
    """

    rows: Ints
    points: Floats
    times: Floats

    def near(self, time: float) -> Ints:
        distances = np.abs(self.times - time)
        return np.flatnonzero(distances <= np.quantile(distances, NEAR_SHARE))

    def votes(
        self,
        x: Floats,
        to_end: Callable[[Floats], Floats],
        kinds: pd.Categorical,
        rng: np.random.Generator,
    ) -> pd.DataFrame:
        """The share of each of ``kinds`` among the last landmarks around where ``x`` ends."""
        last = self.near(self.times.max())
        last = last[kinds.codes[last] >= 0]
        if not last.size:
            raise InputError("None of the latest training points has a label. Choose other labels.")
        ballots = np.eye(len(kinds.categories))[kinds.codes[last]]
        voters = NearestNeighbors(n_neighbors=min(VOTERS, len(last))).fit(self.points[last])
        nearest = NearestNeighbors(n_neighbors=1).fit(self.points).kneighbors()[0]
        jitter, shares = np.median(nearest) / np.sqrt(x.shape[1]), 0.0
        for _ in tqdm(range(TRIALS), "Fates", leave=False, disable=None, delay=1):
            ends = to_end(x + rng.normal(0, jitter, x.shape))
            shares += ballots[voters.kneighbors(ends, return_distance=False)].mean(axis=1) / TRIALS
        return pd.DataFrame(shares, columns=kinds.categories)
