"""The ``ctot_auto`` models, and the methods of a fitted `Flow`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ctotflow as ct
from ctotflow.transport.distances import wasserstein

HALVES = [(0, 1), (1, 2)]


@pytest.fixture(scope="module")
def fork(benchmark):
    return benchmark("fork", turns=[90] * 7 + [-90] * 3, size=800, seed=7)


@pytest.fixture(scope="module")
def flow(fork):
    return ct.fit(fork.snapshots)


@pytest.mark.slow
def test_a_fork_is_fitted_without_a_warning(flow):
    assert flow.settings["name"] == "ctot_auto_ode"
    assert flow.diagnostics["goodness_of_fit"] > 0.8
    assert flow.diagnostics["warnings"] == []


@pytest.mark.slow
def test_paths_follow_both_branches_of_a_fork(fork, flow):
    first, *_, last = fork.truth.marginals
    distance = wasserstein(flow.simulate(first, [0, 2])[:, -1], last)
    assert distance < 0.3


@pytest.mark.slow
def test_the_marginal_at_a_time_matches_the_true_one(fork, flow):
    assert wasserstein(flow.population(1.2, 500), fork.truth.marginals[30]) < 0.12


@pytest.mark.slow
def test_fate_probabilities_match_the_branch_proportions(fork, flow):
    labels = np.where(fork.snapshots.pooled[:, 1] > 0, "up", "down")
    early = flow.times < 0.5
    for x, time in (fork.snapshots.pooled[early], flow.times[early]), (fork.snapshots.points[0], 0):
        assert flow.fates(x, time, labels)["up"].mean() == pytest.approx(0.7, abs=0.05)


@pytest.mark.slow
def test_a_point_on_a_branch_has_that_fate(fork, flow):
    labels = np.where(fork.snapshots.pooled[:, 1] > 0, "up", "down")
    late = flow.times > 1.6
    fates = flow.fates(fork.snapshots.pooled[late], flow.times[late], labels)
    assert_allclose(fates.sum(axis=1), 1)
    assert (fates.idxmax(axis=1) == labels[late]).mean() > 0.99


@pytest.mark.slow
def test_saving_keeps_diagnostics_refits_and_time_intervals(flow, tmp_path):
    flow.save(tmp_path / "model")
    loaded = ct.load(tmp_path / "model")
    assert loaded.diagnostics == flow.diagnostics
    assert_array_equal(loaded.refits.paths, flow.refits.paths)
    assert_array_equal([loaded.time_lower, loaded.time_upper], [flow.time_lower, flow.time_upper])
    assert_array_equal(loaded.population(1, 20), flow.population(1, 20))


@pytest.mark.parametrize("model", ["ctot_auto_ode", "ctot_auto_sde"])
@pytest.mark.slow
def test_a_steady_drift_is_learned_in_any_units(drifting, model):
    data = ct.Snapshots([1e3 * x + 5e4 for x in drifting.points], 100 + 24 * drifting.intervals)
    flow, times = ct.fit(data, model, steps=400), np.array([0.2, 1, 1.8])
    track = 1e3 * np.c_[times, 0 * times] + 5e4
    assert_allclose(flow.simulate(track[:1], 100 + 24 * times)[0], track, atol=60)
    assert_allclose(flow.simulate(track[-1:], 100 + 24 * times[::-1])[0], track[::-1], atol=100)
    # The speed at any one time is noisy, because few points were observed near that time.
    times = np.linspace(0.1, 1.9, 50)
    velocities = flow.velocity(1e3 * np.c_[times, 0 * times] + 5e4, 100 + 24 * times) * 24 / 1e3
    assert_allclose(velocities.mean(axis=0), [1, 0], atol=0.05)
    assert velocities.std(axis=0).max() < 0.2


@pytest.mark.parametrize("times", [[0.2, 1.8], [1.8, 0.2]], ids=["forward", "backward"])
@pytest.mark.slow
def test_a_path_that_starts_off_the_mean_trajectory_returns_to_it(drifting, times):
    start = [[times[0], 0.3]]
    restored, plain = (ct.fit(drifting, steps=400, without=off) for off in ([], ["restoring"]))
    assert_allclose(restored.simulate(start, times)[0, -1], [times[1], 0], atol=0.1)
    assert plain.simulate(start, times)[0, -1, 1] > 0.15
    assert abs(restored.velocity(start, times[0])[0, 1]) < 0.15


def test_units_only_rescale_the_paths(spiral):
    other = ct.Snapshots([1e-3 * x + 2 for x in spiral.points], 7 * spiral.intervals)
    plain, scaled = (ct.fit(data, steps=50) for data in (spiral, other))
    x0 = spiral.points[0][:9]
    rescaled = 1e3 * (scaled.simulate(1e-3 * x0 + 2, [0, 14]) - 2)
    assert_allclose(rescaled, plain.simulate(x0, [0, 2]), atol=1e-3)


def test_unordered_points_get_their_interval_midpoints(rng):
    clouds = [rng.normal(shift, 1, (300, 3)) for shift in (0, 20)]
    with pytest.warns(ct.ReliabilityWarning, match="middle of their interval"):
        flow = ct.fit(ct.Snapshots(clouds, HALVES), steps=500)
    assert_allclose(flow.times, np.repeat([0.5, 1.5], 300), atol=0.01)
    assert_allclose(
        flow.simulate(clouds[0], [0.5, 1, 1.5]).mean(axis=(0, 2)), [0, 10, 20], atol=1.5
    )


@pytest.mark.slow
def test_goodness_of_fit_detects_a_drift_among_many_noise_dimensions(rng):
    still = rng.normal(size=(2, 1000, 40))
    moving = still + 2 * np.eye(40)[0] * rng.uniform([0, 1], [1, 2], (1, 1000, 2)).T
    assert ct.fit(ct.Snapshots(moving, HALVES), steps=200).diagnostics["goodness_of_fit"] > 0.7
    with pytest.warns(ct.ReliabilityWarning, match="differ little"):
        ct.fit(ct.Snapshots(still, HALVES), steps=1)


def test_a_poor_fit_warns(spiral):
    with pytest.warns(ct.ReliabilityWarning, match="Do not rely"):
        assert ct.fit(spiral, steps=1).diagnostics["goodness_of_fit"] < 0.5


def test_a_setting_of_the_papers_model_selects_that_model(spiral):
    assert ct.fit(spiral, k=10, steps=1).settings["name"] == "ctot_ode"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"timing": "curve"}, "Did you mean 'curves'"),
        ({"without": ["bent"]}, "Did you mean 'bend'"),
        ({"tether": -1}, "tether must"),
        ({"tracking": -1}, "tracking must"),
        ({"known_times": [1, 2]}, "one time for each of 400"),
        ({"known_times": [1] * 400}, "must differ"),
    ],
)
def test_a_wrong_setting_is_refused(spiral, settings, message):
    with pytest.raises(ct.InputError, match=message):
        ct.fit(spiral, **settings)


@pytest.mark.slow
def test_paths_go_round_an_arch_and_not_across_it(rng):
    """Most points lie at the ends of the arch, as in a trajectory that starts and ends slowly."""
    day = np.repeat(np.arange(3), 500)
    progress = day + rng.uniform(0, 1, 1500) + rng.normal(0, 0.45, 1500)
    angle = np.pi / (1 + np.exp(-3 * (progress - 1.5)))
    x = np.c_[np.cos(angle), np.sin(angle)] + rng.normal(0, 0.07, (1500, 2))
    data = ct.Snapshots(np.split(x, 3), [(0, 1), (1, 2), (2, 3)])

    def innermost(**settings):
        paths = ct.fit(data, steps=600, **settings).simulate(x[:200], np.linspace(0.5, 2.5, 21))
        return np.median(np.linalg.norm(paths, axis=2).min(axis=1))

    assert innermost() > 0.85 > innermost(without=["bend"])


def test_the_settings_of_earlier_releases_change_nothing(spiral):
    plain, former = (
        ct.fit(spiral, steps=20, **settings)
        for settings in ({}, {"timing": "curves", "tether": 4, "tracking": 0.05})
    )
    assert_array_equal(former.losses, plain.losses)
    assert {"timing", "evidence_for_curves", "branch_shares"} <= set(former.diagnostics)
