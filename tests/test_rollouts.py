"""Whole rollouts: the refinement that trains on them, and the diagnostic that scores them."""

import numpy as np
import pytest
import torch
from scipy.spatial.distance import pdist

import ctotflow as ct
from ctotflow.clouds.energy import energy_distance
from ctotflow.datasets import from_times
from ctotflow.model.goodness import NO_CHANGE
from ctotflow.report.verdict import verdict
from ctotflow.step3_field.refinement import _energy_distance


class Shift:
    """Moves every point along the first axis at a constant speed."""

    def __init__(self, speed):
        self.speed = speed

    def simulate(self, x0, times):
        return x0[:, None] + self.speed * np.c_[times - times[0], 0 * times]


@pytest.fixture(scope="module")
def steady():
    rng = np.random.default_rng(0)
    times = rng.integers(6, size=1200)
    return from_times(rng.normal(np.c_[times, 0 * times], 0.5), times, [-0.5, 1.5, 3.5, 5.5])


def test_the_training_loss_is_the_energy_distance(rng):
    x, y = rng.normal(0, 1, (40, 3)), rng.normal(1, 2, (50, 3))
    loss = _energy_distance(torch.tensor(x)[None], torch.tensor(y)[None], 1)
    assert loss.item() - pdist(y).mean() == pytest.approx(energy_distance(x, y), abs=1e-3)


def test_the_true_dynamics_score_the_floor_and_wrong_ones_do_not(steady):
    right, wrong = (ct.score(Shift(speed), steady, measure="rollouts") for speed in (1, 0.5))
    assert right["rollout"] == pytest.approx(1, abs=0.15) and right["ends_in_data"] > 0.9
    assert wrong["rollout"] > 5 and wrong["ends_in_data"] < 0.6


def test_the_rollout_error_tells_a_trained_model_from_an_untrained_one(steady):
    with pytest.warns(ct.ReliabilityWarning, match="times the sampling noise"):
        untrained = ct.fit(steady.data, steps=1, refits=0).diagnostics
    trained = ct.fit(steady.data, steps=500, refits=0).diagnostics
    assert trained["rollout_error"] < 1.2 and untrained["rollout_error"] > 3
    grade, text = verdict(trained, trained["warnings"])
    assert grade == "good" and text.startswith("The rollout error is")
    assert verdict(untrained, untrained["warnings"])[0] == "poor"


def test_a_trend_in_small_snapshots_is_not_called_noise(rng):
    intervals = [(0, 1), (1, 2), (2, 3)]
    for slope, is_noise in (2, False), (0, True):
        data = ct.Snapshots([rng.normal(slope * j, 1, (15, 3)) for j in range(3)], intervals)
        assert (NO_CHANGE in ct.fit(data, steps=1).diagnostics["warnings"]) == is_noise


@pytest.mark.slow
def test_refinement_brings_paths_to_the_three_types_of_a_fork(series):
    known = series("trifurcation", test_share=0)
    refined, unrefined = (
        ct.score(ct.fit(known.data, refits=0, without=without), known, measure="rollouts")
        for without in ([], ["refinement"])
    )
    assert refined["rollout"] < min(1.4, unrefined["rollout"]) and refined["ends_in_data"] > 0.8


def test_the_times_do_not_depend_on_the_order_of_the_rows(rng):
    x = rng.normal(np.repeat([0, 0.5, 1], 40)[:, None], 1, (120, 20))
    order = np.lexsort([rng.random(120), np.repeat(range(3), 40)])
    intervals = [(0, 1), (1, 2), (2, 3)]
    given, shuffled = (
        ct.estimate_times(ct.Snapshots(np.split(rows, 3), intervals)) for rows in (x, x[order])
    )
    np.testing.assert_allclose(shuffled.times, given.times[order], atol=1e-9)


@pytest.mark.slow
def test_two_tracks_do_not_throw_the_paths_off(series):
    plain, tracked = series("nfkb"), series("nfkb", track_count=2)
    errors = [
        ct.score(ct.fit(each.data, steps=1000, refits=0), each, measure="individual_paths")
        for each in (plain, tracked)
    ]
    assert errors[1]["path_error"] < 1.05 * errors[0]["path_error"]


def test_a_refinement_that_overflows_is_dropped_with_a_warning(spiral, monkeypatch):
    monkeypatch.setattr("ctotflow.step3_field.refinement.MIN_SQUARED_DISTANCE", np.nan)
    with pytest.warns(ct.ReliabilityWarning, match="left unrefined"):
        flow = ct.fit(spiral, steps=20, refits=0)
    unrefined = ct.fit(spiral, steps=20, refits=0, without=["refinement"])
    assert np.array_equal(*(each.velocity(spiral.pooled, 1) for each in (flow, unrefined)))
