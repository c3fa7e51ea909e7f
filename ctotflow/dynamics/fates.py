"""The chance that a point ends among each kind of landmark.

One path of an ODE would give a point before a fork one fate, by an accident of its position. So a
point is carried only to the next stage of time, and inherits the fates of the landmarks there.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from sklearn.neighbors import KNeighborsRegressor

from ctotflow.arrays import Floats
from ctotflow.dynamics.landmarks import NEAR_SHARE, Landmarks
from ctotflow.errors import InputError

STAGES = 12
NEIGHBOURS = 30
# Neighbours fade at twice the distance of the third, so that a thin branch is not outvoted.
NEAR_RANK, REACH = 3, 2
# The latest share of the landmarks, by which the shares of the fates are judged.
SETTLED_SHARE = 1 / 3
MOST_REWEIGHTING = 3
TINY = 1e-12

Carry = Callable[[Floats, Floats, Floats], Floats]


def fates(
    x: Floats, times: Floats, landmarks: Landmarks, kinds: pd.Categorical, carry: Carry, end: float
) -> pd.DataFrame:
    """A row for each of ``x``. ``kinds`` labels the landmarks, and ``end`` is the last time."""
    edges = _edges(landmarks.times)
    last, stages = len(edges), edges.searchsorted(landmarks.times)
    middles = np.array([*(np.median(landmarks.times[stages == k]) for k in range(last)), end])
    voters = (stages == last) & (kinds.codes >= 0)
    if not voters.any():
        raise InputError("None of the latest training points has a label. Choose other labels.")

    starts, known = np.r_[landmarks.times, times], len(stages)
    onward = np.minimum(edges.searchsorted(starts) + 1, last)
    arrivals = carry(np.r_[landmarks.points, x], starts, middles[onward])
    chances = np.empty((len(starts), len(kinds.categories)))
    ballots = np.eye(len(kinds.categories))[kinds.codes[voters]]
    for stage in range(last, 0, -1):
        nearby = KNeighborsRegressor(min(NEIGHBOURS, len(ballots)), weights=_fading)
        nearby.fit(landmarks.points[voters], ballots)
        chances[onward == stage] = nearby.predict(arrivals[onward == stage])
        voters = stages == stage - 1
        ballots = chances[:known][voters]

    settled = landmarks.times >= np.quantile(landmarks.times, 1 - SETTLED_SHARE)
    weights = _conserving(chances[:known][stages == 0], chances[:known][settled])
    return pd.DataFrame(_reweighted(chances[known:], weights), columns=kinds.categories)


def _edges(times: Floats) -> Floats:
    """The last time of each stage but the last. No stage is empty, even if many times are equal."""
    edges = np.quantile(times, np.linspace(0, 1 - NEAR_SHARE, STAGES)[1:], method="lower")
    return np.unique(edges.clip(max=times[times < times.max()].max(initial=times.min())))


def _fading(distances: Floats) -> Floats:
    scale = REACH * distances[:, :NEAR_RANK].max(axis=1, keepdims=True) + TINY
    return np.exp(-((distances / scale) ** 2) / 2)


def _conserving(early: Floats, late: Floats) -> Floats:
    """Weights on the fates, with which the early landmarks have the shares that the late ones do.

    Neighbours favour the larger branch, and a flow parts a population only roughly.
    """
    weights = np.ones(early.shape[1])
    for _ in range(50):
        wanted, found = (_reweighted(part, weights).mean(axis=0) + TINY for part in (late, early))
        weights = (weights * wanted / found).clip(1 / MOST_REWEIGHTING, MOST_REWEIGHTING)
    return weights


def _reweighted(chances: Floats, weights: Floats) -> Floats:
    return chances * weights / (chances @ weights)[:, None]
