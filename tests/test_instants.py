"""Snapshots that were taken at exact moments, and paths through a pulse."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctotflow as ct

MINUTES = [5, 15, 30, 60, 120]


@pytest.fixture
def pulse(rng):
    heights = np.repeat([0, 1, 3, 0.8, 0.2], 80) * rng.lognormal(0, 0.3, 400)
    x = rng.normal(np.c_[heights, 0 * heights], [0.2, 0.5])
    return pd.DataFrame(x, columns=["a", "b"]).assign(minutes=np.repeat(MINUTES, 80))


def test_instants_keep_their_times_and_bound_the_model(pulse):
    data = ct.read(pulse, "minutes", instants=True, quiet=True)
    flow = ct.fit(data, steps=2)
    assert data.span == flow.span == (5, 120)
    for times in (flow.times, flow.time_lower, flow.time_upper, ct.estimate_times(data).times):
        assert_allclose(times, np.repeat(MINUTES, 80))
    assert "Instants of 'minutes'" in data.describe()


@pytest.mark.slow
@pytest.mark.parametrize("instants", [False, True])
def test_the_mean_of_the_paths_reaches_the_peak_of_a_pulse(pulse, instants):
    data = ct.read(pulse, "minutes", instants=instants, quiet=True)
    paths = ct.fit(data, steps=2500, refits=0).simulate(data.points[0], MINUTES)
    assert paths[:, 2, 0].mean() == pytest.approx(data.points[2][:, 0].mean(), rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 3}, "--bins gives the rows"),
        ({"known_time": "minutes"}, "--known-time gives the rows"),
        ({"mapping": {5: (0, 8)}}, "'5' is a range.*instants=True"),
        ({"instants": "yes"}, "true or false"),
    ],
)
def test_what_contradicts_instants_is_refused(pulse, options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.read(pulse, "minutes", **{"instants": True, **options}, quiet=True)


def test_known_times_must_be_the_instants():
    points, intervals = [np.zeros((2, 1)), np.ones((2, 1))], [(0, 2), (2, 4)]
    assert ct.Snapshots(points, intervals, known_times=[1, np.nan, 3, 3], instants=True).span == (
        1,
        3,
    )
    with pytest.raises(ct.InputError, match="other times"):
        ct.Snapshots(points, intervals, known_times=[0.5, 1, 3, 3], instants=True)


@pytest.mark.parametrize("model", ["gaussian_ot", "ctot_ode"])
def test_other_models_say_that_they_ignore_instants(pulse, model):
    data = ct.read(pulse, "minutes", instants=True, quiet=True)
    with pytest.warns(ct.ReliabilityWarning, match="does not use the data's instants"):
        assert ct.fit(data, model, budget="smoke").span == (0, 150)


def test_an_autonomous_model_forecasts_from_the_last_instant(pulse):
    data = ct.read(pulse.eval("minutes = minutes / 7"), "minutes", instants=True, quiet=True)
    flow = ct.fit(data, autonomous=True, steps=250)
    means = flow.forecast([120 / 7])["mean"]
    assert_allclose(means, data.points[-1].mean(axis=0), atol=1e-3)


@pytest.mark.slow
def test_the_command_line_fits_instants_with_types_and_conditions(
    cli, pulse, rng, tmp_path, recwarn
):
    table = pulse.assign(
        kind=np.where(pulse["b"] > 0, "up", "down"), arm=rng.choice(["x", "y"], 400)
    )
    table.to_csv(tmp_path / "cells.csv", index=False)
    options = (
        "--instants",
        "--fates",
        "kind",
        "--by",
        "arm",
        "--reference",
        "x",
        "--budget",
        "smoke",
    )
    out = tmp_path / "out"
    assert cli("fit", tmp_path / "cells.csv", "--time", "minutes", "--out", out, *options) == 0
    times = pd.read_csv(out / "times.csv")
    assert_allclose(times["inferred_time"], times["minutes"])
    assert not [each for each in recwarn if "extrapolates" in str(each.message)]
