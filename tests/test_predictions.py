"""`Flow.predict`, on simulations whose individuals have a known law."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ctotflow as ct
from ctotflow.analyses.persistence import TIME_CONSTANTS, time_constant_weights
from ctotflow.datasets import from_tracks
from ctotflow.evaluation.individuals import individual_predictions

TIMES = np.arange(9.0)
EDGES = [-0.5, 2.5, 5.5, 8.5]


def tracks_with_memory(correlation, size=150, seed=0):
    """Individuals drift along x, and their offsets have this correlation from step to step."""
    rng = np.random.default_rng(seed)
    offsets = [rng.normal(0, 1, (size, 2))]
    for _ in TIMES[1:]:
        fresh = rng.normal(0, np.sqrt(1 - correlation**2), (size, 2))
        offsets.append(correlation * offsets[-1] + fresh)
    return np.stack(offsets, axis=1) + np.c_[2 * TIMES, 0 * TIMES]


def identified(tracks):
    size = len(tracks)
    return ct.Snapshots(
        [np.concatenate(part.swapaxes(0, 1)) for part in np.split(tracks, 3, axis=1)],
        list(pairwise(EDGES)),
        known_times=TIMES.repeat(size),
        ids=np.tile(np.arange(size), len(TIMES)),
    )


@pytest.fixture(scope="module")
def task():
    return from_tracks(tracks_with_memory(0.9), TIMES, EDGES)


@pytest.fixture(scope="module")
def flow(task):
    return ct.fit(task.data, steps=400, refits=0)


def test_a_prediction_starts_at_the_individual_and_summarises_its_samples(task, flow):
    x0 = task.truth.tracks.held[:5, 0]
    mean, lower, upper, samples = flow.predict(x0, [0, 4, 8], samples=40)
    assert samples.shape == (40, 5, 3, 2)
    assert_allclose(samples[:, :, 0], np.broadcast_to(x0, (40, 5, 2)))
    assert_allclose(mean, samples.mean(axis=0))
    is_inside = (lower <= samples) & (samples <= upper)
    assert is_inside[:, :, 1:].mean() == pytest.approx(0.9, abs=0.03)


def test_the_seed_decides_the_samples_also_after_saving(task, flow, tmp_path):
    x0 = task.truth.tracks.held[:3, 0]
    flow.save(tmp_path / "model.npz")
    first = flow.predict(x0, [0, 2], samples=8).samples
    assert_array_equal(ct.load(tmp_path).predict(x0, [0, 2], samples=8).samples, first)
    assert (flow.predict(x0, [0, 2], samples=8, seed=1).samples != first).any()


def test_intervals_cover_and_the_samples_beat_a_single_path(task, flow):
    scores = individual_predictions(flow, task, 0)
    single = ct.score(flow, task, measure="individual_paths")["path_error"]
    assert 0.8 < scores["coverage"] < 0.97
    assert scores["energy_score"] < 0.85 * single


def test_an_outlying_individual_regresses_to_the_mean(flow):
    x0 = [[0, 2.0]]
    assert flow.predict(x0, [0, 8]).mean[0, 1, 1] < 0.8 * flow.simulate(x0, [0, 8])[0, 1, 1]


def test_each_individual_is_predicted_from_its_own_start_in_either_direction(flow):
    mean, lower, upper, _ = flow.predict([[2, 0], [12, 0]], [1, 3, 6], start=[1, 6])
    assert_allclose(mean[..., 0], [[2, 6, 12], [2, 6, 12]], atol=1.5)
    assert_array_equal((upper > lower).all(axis=2), [[False, True, True], [True, True, False]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 1}, "samples"),
        ({"samples": 10**9}, "Ask for fewer"),
        ({"start": [0, 1, 2]}, "one for each of 1"),
    ],
)
def test_bad_arguments_are_refused(flow, options, message):
    with pytest.raises(ct.InputError, match=message):
        flow.predict([[0, 0]], [0, 1], **options)


@pytest.mark.slow
def test_tracks_tell_how_long_offsets_last_and_narrow_the_intervals():
    widths = []
    for correlation, low, high in [(0.5, 0, 0.4), (0.995, 4, np.inf)]:
        flow = ct.fit(identified(tracks_with_memory(correlation)), steps=500)
        weights = time_constant_weights(flow.dynamics, flow.landmarks, 9, np.random.default_rng(0))
        assert low < np.exp(weights @ np.log(TIME_CONSTANTS)) < high
        _, lower, upper, _ = flow.predict([[0, 0]], [0, 8])
        widths.append((upper - lower)[0, 1, 1])
    assert widths[1] < 0.75 * widths[0]


@pytest.mark.slow
def test_an_undecided_cell_may_take_either_branch_and_a_decided_one_stays(rng):
    age = np.repeat(np.arange(4), 300) + rng.uniform(-0.5, 0.5, 1200)
    x = np.c_[2 * age, 2 * rng.choice([-1, 1], 1200) * (age - 0.8).clip(min=0)]
    data = ct.Snapshots(np.split(rng.normal(x, 0.3), 4), [(j - 0.5, j + 0.5) for j in range(4)])
    flow = ct.fit(data, steps=1500, refits=0)
    ends = flow.predict([[0, 0.3], [4, 2.4]], [3], start=[0, 2]).samples[:, :, 0, 1]
    undecided, decided = (ends > 0).mean(axis=0)
    assert 0.1 < undecided < 0.9 and decided == 1
    assert np.mean(np.abs(ends) > 2) > 0.9


def test_the_command_line_writes_means_and_intervals(cli, task, flow, tmp_path):
    flow.save(tmp_path / "model.npz")
    out = tmp_path / "predicted.csv"
    assert cli("simulate", tmp_path, "--size", 4, "--predict", 2, 8, "--out", out) == 0
    table = pd.read_csv(out)
    assert list(table) == [
        "point", "time", "x1", "x2", "x1_lower", "x2_lower", "x1_upper", "x2_upper",
    ]  # fmt: skip
    assert table["time"].tolist() == [2, 8] * 4
    assert table.eval("x1_lower < x1 < x1_upper").all()
    assert_allclose(table.groupby("time")["x1"].mean(), [4, 16], atol=2)
    assert "Choose one" in cli("simulate", tmp_path, "--predict", 2, "--times", 2)
