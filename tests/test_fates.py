"""Fates on populations whose true motion is known, so that no network is needed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ctotflow.dynamics.fates import fates
from ctotflow.dynamics.landmarks import Landmarks


def rightward(x, starts, ends):
    return x + np.outer(ends - starts, [3, 0])


def lanes(rng, heights, shares, times):
    """Points that drift to the right, at heights that may change with time."""
    lane = rng.choice(len(shares), len(times), p=shares)
    points = np.c_[3 * times, heights(lane, times)] + rng.normal(0, 0.1, (len(times), 2))
    return Landmarks(np.arange(len(times)), points, times), pd.Categorical(lane)


@pytest.mark.parametrize("share", [0.5, 0.7, 0.9])
def test_a_trunk_has_the_shares_of_its_branches(rng, share):
    def parting(lane, times):
        return (2 * lane - 1) * 4 * np.maximum(times - 0.5, 0) ** 2

    landmarks, kinds = lanes(rng, parting, [share, 1 - share], rng.random(3000))
    x = rng.normal(0, 0.1, (300, 2))

    def carry(x, starts, ends):
        # Like an imperfect flow, this parts the trunk evenly, whatever the true shares are.
        side = x[:, 1] > 0
        return (
            rightward(x, starts, ends)
            + np.c_[0 * ends, parting(side, ends) - parting(side, starts)]
        )

    found = fates(x, np.zeros(300), landmarks, kinds, carry, 1)
    assert_allclose(found.sum(axis=1), 1)
    assert found[0].mean() == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize("instants", [None, 2, 5])
def test_separate_lanes_keep_their_fates_though_one_is_thin(rng, instants):
    times = rng.choice(np.linspace(0, 1, instants), 3000) if instants else rng.random(3000)
    landmarks, kinds = lanes(rng, lambda lane, _: 2 * lane, [0.97, 0.03], times)
    x, starts = np.array([[0, 0], [0, 2], [3, 2]]), np.array([0, 0, 1.0])
    found = fates(x, starts, landmarks, kinds, rightward, 1)
    assert_allclose(found, [[1, 0], [0, 1], [0, 1]], atol=0.02)


def test_only_the_last_instant_votes_however_small_the_first(rng):
    times = np.repeat([0.0, 1.0], [10, 990])
    landmarks = Landmarks(np.arange(1000), rng.normal(size=(1000, 2)), times)
    kinds = pd.Categorical(np.where(times, "old", "young"))
    found = fates(landmarks.points[:10], times[:10], landmarks, kinds, lambda x, *_: x, 1)
    assert_allclose(found["old"], 1)
