"""Autonomous (time-independent) vector fields, against dynamics whose future is known."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import ctotflow as ct
from ctotflow.datasets import motions
from ctotflow.model.basis import random_basis, regress

QUICK = {"autonomous": True, "steps": 2_500}


def ring(count, turn=1.2, edges=None, size=150):
    """Points that rotate about the origin at radius 2, pooled over each interval."""
    rng, edges = np.random.default_rng(0), np.arange(count + 1) - 0.5 if edges is None else edges
    intervals = np.c_[edges[:-1], edges[1:]]
    angles = [turn * rng.uniform(*interval, size) for interval in intervals]
    clouds = [np.c_[np.cos(a), np.sin(a)] * rng.normal(2, 0.1, (size, 1)) for a in angles]
    return ct.Snapshots(clouds, intervals)


def drift(means, size=150):
    rng = np.random.default_rng(0)
    clouds = [rng.normal([mean, 0], 0.3, (size, 2)) for mean in means]
    return ct.Snapshots(clouds, np.arange(len(means))[:, None] + [-0.5, 0.5])


def turned(flow, start, end):
    paths = flow.simulate([[2, 0], [0, -2]], np.linspace(start, end, 20))
    return np.ptp(np.unwrap(np.arctan2(paths[..., 1], paths[..., 0])), axis=1)


@pytest.fixture(scope="module")
def circling():
    return ct.fit(ring(6), **QUICK)


@pytest.fixture(scope="module")
def relaxing():
    return ct.fit(motions.ornstein_uhlenbeck(0, size=300), "ctot_auto_sde", **QUICK)


def test_a_cycle_is_extrapolated_at_its_speed_without_a_warning(circling):
    with warnings.catch_warnings(action="error"):
        assert turned(circling, 5, 8) == pytest.approx(3.6, rel=0.05)
    assert (circling.velocity([[2, 0]], 0) == circling.velocity([[2, 0]], 40)).all()
    assert circling.rest_points().empty


def test_unequal_intervals_give_the_same_vector_field():
    flow = ct.fit(ring(5, 0.8, np.array([0, 0.3, 1, 2, 4, 8.0])), **QUICK)
    assert turned(flow, 0, 4) == pytest.approx(3.2, rel=0.15)


def test_the_diffusion_and_the_fixed_point_are_recovered(relaxing):
    assert relaxing.diffusion == pytest.approx([0.5, 0.5], rel=0.25)
    ((share, is_seen), place), *others = relaxing.rest_points().iterrows()
    assert share > 0.9 and is_seen and not others
    assert np.linalg.norm(place) < 0.4


def test_the_forecast_band_covers_the_true_mean_and_is_narrow(relaxing):
    table = relaxing.forecast([6])
    truth = motions.ornstein_uhlenbeck_mean(6)
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    assert (table["upper"] - table["lower"]).max() < 0.6
    assert table["spread"].to_numpy() == pytest.approx(0.56, rel=0.2)


def test_diffusion_at_equilibrium_is_reported_as_unidentifiable(rng):
    data = ct.Snapshots(list(rng.normal(size=(4, 200, 2))), np.arange(4)[:, None] + [0, 1])
    with pytest.warns(ct.ReliabilityWarning, match="do not determine the noise"):
        ct.fit(data, "ctot_auto_sde", **QUICK)


@pytest.mark.parametrize("model", ["ctot_auto_ode", "ctot_auto_sde"])
def test_a_forecast_warns_of_unseen_states_and_stays_bounded(model):
    data = drift([1, 2, 4, 8])
    flow = ct.fit(data, model, **QUICK)
    for times in ([3, 60], [0, -60]):
        with pytest.warns(ct.ReliabilityWarning, match="beyond the states that were seen"):
            ends = flow.simulate(data.points[-1][:5], times)[:, -1]
        assert np.abs(ends).max() < 3 * np.abs(data.pooled).max()
    assert flow.rest_points().query("is_seen").empty


@pytest.mark.slow
def test_non_autonomous_dynamics_fail_the_backtest_and_the_check():
    data = drift([0, 1, 2, 3, 1.5])
    flow = ct.fit(data, **QUICK)
    with pytest.warns(ct.ReliabilityWarning, match="Do not rely on its forecasts"):
        flow.forecast([5])
    row = ct.check(data, autonomous=True, steps=750).query("test == 'forecast'").iloc[0]
    assert "worse than a prediction of no change" in row["verdict"]


def test_an_autonomous_model_does_not_mistake_growth_for_motion(rng):
    """Two stationary types, of which one doubles in each step."""
    sizes = [(150, 150), (100, 200), (60, 240), (33, 267)]
    clouds = [np.r_[rng.normal(-3, 0.3, (a, 2)), rng.normal(3, 0.3, (b, 2))] for a, b in sizes]
    data = ct.Snapshots(clouds, np.arange(4)[:, None] + [-0.5, 0.5], masses=[2, 3, 5, 9])
    flow, types = ct.fit(data, growth=True, **QUICK), np.array([[-3.0, -3], [3, 3]])
    assert flow.simulate(types, [0, 4])[:, -1] == pytest.approx(types, abs=0.3)
    assert flow.growth(types, 1.5) == pytest.approx([0, np.log(2)], abs=0.15)
    assert flow.forecast([4])["mean"].to_numpy() == pytest.approx(3 * 15 / 17, abs=0.2)


def test_a_saved_autonomous_model_gives_the_same_forecast(relaxing, tmp_path):
    relaxing.save(tmp_path / "law.npz")
    loaded = ct.load(tmp_path / "law.npz")
    pd.testing.assert_frame_equal(loaded.forecast([5.5]), relaxing.forecast([5.5]))


def test_invalid_forecast_requests_are_refused(circling, drifting):
    with pytest.raises(ct.InputError, match="autonomous=True"):
        ct.fit(drifting, steps=1).forecast([3])
    with pytest.raises(ct.InputError, match="starts from the last snapshot"):
        circling.forecast([1])
    with pytest.raises(ct.InputError, match="cannot fit a time-independent"):
        ct.fit(drifting, "ot_cfm", autonomous=True)
    with pytest.raises(ct.InputError, match="true or false"):
        ct.fit(drifting, autonomous="yes")


def test_the_command_line_forecasts(cli, sparse_plots, tmp_path, capsys):
    data, file, out = motions.ornstein_uhlenbeck(0, size=100), tmp_path / "x.csv", tmp_path / "out"
    pd.DataFrame(data.pooled, columns=["a", "b"]).assign(day=data.membership).to_csv(file)
    fit = "--time", "day", "--autonomous", "--out", out
    assert cli("fit", file, *fit) == 0
    assert {"forecast.csv", "rest_points.csv"} < set(
        json.loads((out / "summary.json").read_text())["files"]
    )
    assert "settles at a fixed point" in (out / "report.html").read_text("utf-8")
    assert cli("simulate", out, "--forecast", 6, "--out", tmp_path / "f.csv") == 0
    table = pd.read_csv(tmp_path / "f.csv")
    pd.testing.assert_frame_equal(table, ct.load(out).forecast([6]), atol=1e-5)
    assert table["feature"].tolist() == ["a", "b"]


def test_hydra_forecasts_the_published_series(cli, sparse_plots, public_file, tmp_path):
    public_file("LV_data.npz")
    law = "model=ctot_auto_ode", "model.autonomous=true", f"output_dir={tmp_path}"
    assert cli("run", "dataset=lotka_volterra", *law) == 0
    scores = json.loads((tmp_path / "metrics.json").read_text())
    assert scores["forecast"] < 0.35 and scores["between"] < 0.07


def test_the_regression_recovers_a_product_and_does_not_overfit_noise(rng):
    x, same = rng.normal(size=(400, 3)), np.eye(3)
    basis, truth = random_basis(x, same, same, rng), x[:, :1] * x[:, 1:2]
    for signal in (truth, 0 * truth):
        weights, noise = regress(basis, x, rng.normal(signal, 0.5), np.ones(400), 400)
        assert np.std(basis(x) @ weights - signal) < 0.12
        assert noise == pytest.approx(0.25, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_both_wells_of_a_double_well_are_fixed_points(seed):
    """The snapshots hold the two wells in proportions that differ by chance."""
    rng = np.random.default_rng([seed, 7])
    samples = []
    for day in range(5):
        x = rng.normal([0, 3, 0, 0], 0.15, (300, 4))
        for _ in range(50 * day):
            drift = np.c_[x[:, 0] - x[:, 0] ** 3, -x[:, 1:]]
            x = rng.normal(x + drift / 50, 0.2 / 50**0.5)
        samples.append(x)
    data = ct.Snapshots(samples, [(day - 0.5, day + 0.5) for day in range(5)])
    wells = ct.fit(data, "ctot_auto_sde", autonomous=True).rest_points()["x1"]
    assert sorted(wells) == pytest.approx([-1, 1], abs=0.3)
