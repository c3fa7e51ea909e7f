"""Exact times, identities, velocities and priors: how each is read and how it affects a fit."""

import anndata
import numpy as np
import pandas as pd
import pytest
from expected_failures import known_fault, pin
from scipy import sparse
from scipy.stats import spearmanr

import ctotflow as ct
from ctotflow.datasets import motions
from ctotflow.evaluation.individuals import individual_paths

HALVES = [(0, 1), (1, 2)]


def with_only(data, **known):
    return ct.Snapshots(data.points, data.intervals, **known)


def rate_of_turn(flow, x):
    paths = flow.simulate(x, np.linspace(1, 2, 9))
    angles = np.unwrap(np.arctan2(paths[..., 1], paths[..., 0]))
    return np.median(angles[:, -1] - angles[:, 0])


def test_known_times_are_kept_and_reveal_an_order_that_snapshots_cannot(rng):
    """The second coordinate rises within each interval, so all snapshots are alike in it."""
    times = np.repeat([0, 1], 400) + rng.random(800)
    x = np.c_[np.floor(times), 3 * (times % 1), np.zeros((800, 3))] + rng.normal(0, 0.3, (800, 5))
    is_known = rng.random(800) < 0.1
    data = ct.Snapshots(np.split(x, 2), HALVES, known_times=np.where(is_known, times, np.nan))
    found, others = ct.estimate_times(data), ~is_known
    for values in (found.times, found.time_lower, found.time_upper):
        assert (values[is_known] == times[is_known]).all()
    assert spearmanr(found.times[others] % 1, times[others] % 1).statistic > 0.85
    assert abs(spearmanr(ct.estimate_times(with_only(data)).times % 1, times % 1).statistic) < 0.5
    assert (
        0.85 < np.mean(((found.time_lower <= times) & (times <= found.time_upper))[others]) < 0.98
    )


def test_known_times_that_nothing_predicts_leave_wide_intervals(rng):
    times = np.repeat([0, 1], 300) + rng.random(600)
    x = rng.normal(np.floor(times)[:, None], 1, (600, 10))
    known = np.where(rng.random(600) < 0.1, times, np.nan)
    found = ct.estimate_times(ct.Snapshots(np.split(x, 2), HALVES, known_times=known))
    assert np.mean((found.time_lower <= times) & (times <= found.time_upper)) > 0.85


def test_all_nan_known_times_change_nothing(drifting):
    found = ct.estimate_times(with_only(drifting, known_times=np.full(1000, np.nan)))
    assert (found.times == ct.estimate_times(drifting).times).all()


@pytest.mark.parametrize("autonomous", [False, True])
@pytest.mark.slow
def test_velocities_of_any_unit_give_the_angular_speed(autonomous):
    data = motions.rotating_gaussian(0, rise=1.5, dimension=5)
    velocities = 1e-3 * data.velocities
    velocities[::3] = np.nan
    flow = ct.fit(with_only(data, velocities=velocities), steps=1500, autonomous=autonomous)
    assert rate_of_turn(flow, data.points[1]) == pytest.approx(1, rel=0.2)
    assert flow.diagnostics["velocity_weight"] == 1


@pytest.mark.slow
def test_velocities_that_snapshots_cannot_check_are_taken_as_given():
    data = motions.rotating_gaussian(0, rate=0.6)
    with pytest.warns(ct.ReliabilityWarning, match="cannot be checked"):
        flow = ct.fit(data, steps=1500)
    assert rate_of_turn(flow, data.points[1]) == pytest.approx(0.6, rel=0.2)
    with pytest.warns(ct.ReliabilityWarning, match="too fast as they stand"):
        ct.fit(with_only(data, velocities=100 * data.velocities), steps=1)


@pytest.mark.parametrize("fault", ["random", "backward", "shuffled", "unique"])
@pytest.mark.slow
def test_wrong_velocities_or_identities_warn_and_are_ignored(fault, rng):
    data = motions.rotating_gaussian(0, rise=1.5, dimension=3, size=100)
    known, message = {
        "random": ({"velocities": rng.normal(size=(400, 3))}, "unrelated"),
        "backward": ({"velocities": -data.velocities}, "agree poorly"),
        "shuffled": ({"ids": rng.integers(60, size=400)}, "no more alike"),
        "unique": ({"ids": np.arange(400)}, "No value of the identities repeats"),
    }[fault]
    with pytest.warns(ct.ReliabilityWarning, match=message):
        flow = ct.fit(with_only(data, **known), steps=20)
    assert (flow.losses == ct.fit(with_only(data), steps=20).losses).all()


@pytest.mark.slow
def test_clones_predict_fates_and_are_saved(tmp_path):
    (data, sides), (fresh, truth) = map(motions.primed_clones, (0, 1))
    labels = np.where(data.membership == 2, np.where(sides > 0, "up", "down"), "early")
    ct.fit(data, steps=1000).save(tmp_path / "model.npz")
    flow, x, is_up = ct.load(tmp_path / "model.npz"), fresh.points[0], truth[:400] > 0
    fates = flow.fates(x, 0, labels)
    assert np.mean((fates["up"] > fates["down"]) == is_up) > 0.85
    assert np.mean((flow.simulate(x, [0, 2])[:, -1, 1] > 0) == is_up) > 0.6


def test_a_few_tracks_trace_the_digit(series):
    known = series("digit", track_share=0.1)
    assert individual_paths(ct.fit(known.snapshots, steps=1500), known, 0)["path_error"] < 0.42


@pytest.fixture(scope="module")
def under_selection():
    data = motions.gaussian_under_selection(0)
    return data, ct.fit(data, growth=True, steps=2000)


@pytest.mark.slow
def test_an_exact_growth_prior_is_followed(under_selection):
    data, flow = under_selection
    middle = data.points[1]
    assert np.polyfit(middle[:, 0], flow.growth(middle, 1), 1)[0] == pytest.approx(0.5, abs=0.05)


@known_fault("part of the shift that selection causes is taken for motion")
@pytest.mark.slow
def test_growth_that_a_prior_explains_is_not_taken_for_motion(under_selection):
    data, flow = under_selection
    first = data.points[0]
    move = abs(np.mean(flow.simulate(first, [0, 2])[:, -1, 0] - first[:, 0]))
    assert pin(move, today=0.225, tolerance=0.02) < 0.2


def test_other_models_warn_that_they_ignore_identities(drifting):
    with pytest.warns(ct.ReliabilityWarning, match="does not use the data's ids"):
        ct.fit(with_only(drifting, ids=np.arange(1000) % 500), "ot_cfm", steps=1)


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"known_times": [1.5, *[np.nan] * 3]}, r"1.5 in point 0, outside .* \(0, 1\)"),
        ({"known_times": [0.5]}, "each of the 4 points"),
        ({"ids": ["a"]}, "each of the 4 points"),
        ({"velocities": np.ones((4, 3))}, r"\(4, 2\), and not \(4, 3\)"),
        ({"velocities": np.full((4, 2), np.inf)}, "velocities holds inf"),
    ],
)
def test_snapshots_reject_invalid_known_times_ids_and_velocities(known, message):
    with pytest.raises(ct.InputError, match=message):
        ct.Snapshots(np.ones((2, 2, 2)), HALVES, **known)


@pytest.fixture
def table(course, rng):
    known = course["day"].where(course.index % 4 == 0) + 0.25
    clones = pd.Series(course.index % 30).map("c{}".format).where(course.index % 7 > 0)
    speeds = {f"v_{i}": rng.normal(size=len(course)) for i in (3, 1, 2)}
    return course.assign(exact=known, clone=clones, **speeds).sample(frac=1, random_state=0)


def test_columns_are_read_and_are_not_features(table, tmp_path):
    table.to_csv(tmp_path / "x.csv", index=False)
    data = ct.read(tmp_path / "x.csv", "day", known_time="exact", id="clone", velocity="v_*")
    own = table.iloc[data.rows]
    assert data.features == ("PC_1", "PC_2", "PC_3")
    np.testing.assert_array_equal(data.known_times, own["exact"])
    assert data.ids.tolist() == own["clone"].astype(object).replace({np.nan: None}).tolist()
    assert data.velocities == pytest.approx(own[["v_1", "v_2", "v_3"]].to_numpy())


def test_known_times_may_have_a_unit_or_be_dates(course):
    hours = course.assign(day=course["day"].map("day {}".format), exact=["6h", *[""] * 119])
    assert ct.read(hours, "day", known_time="exact").known_times[0] == 0.25
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(course["day"], "D")
    dated = course.assign(day=days, exact=(days + pd.Timedelta("12h")).where(course.index == 0))
    assert ct.read(dated, "day", known_time="exact").known_times[0] == 0.5


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("options", [{}, {"obsm": "X", "components": 3}])
def test_a_layer_of_velocities_is_projected_onto_the_coordinates(cells, rng, form, options):
    loadings, true = np.linalg.qr(rng.normal(size=(20, 3)))[0].T, rng.normal(size=(120, 3))
    adata = anndata.AnnData(cells.obsm["X_pca"] @ loadings, cells.obs, obsm=dict(cells.obsm))
    adata.layers["velocity"] = form(true @ loadings)
    data = ct.read(adata, "day", velocity="velocity", **options)
    # Whatever the axes, a velocity keeps its angles with the points.
    centred = [x - x.mean(axis=0) for x in (data.pooled, cells.obsm["X_pca"])]
    assert data.velocities @ centred[0].T == pytest.approx(true @ centred[1].T, abs=1e-6)


def test_velocities_are_read_from_an_obsm_and_an_npz(cells, rng, tmp_path):
    cells.obsm["velocity_pca"] = true = rng.normal(size=(120, 3))
    cells.write_h5ad(tmp_path / "x.h5ad")
    np.savez(tmp_path / "x.npz", X=cells.obsm["X_pca"], v=true, day=cells.obs["day"].to_numpy())
    for name, key in (("x.h5ad", "velocity_pca"), ("x.npz", "v")):
        assert (ct.read(tmp_path / name, "day", velocity=key).velocities == true).all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"exact": 9.0}, {"known_time": "exact"}, "'exact' is 9 in row 1, outside"),
        ({"exact": "soon"}, {"known_time": "exact"}, "'exact', in row 1: 'soon' is not a time"),
        ({}, {"velocity": ["v_1", "v_2"]}, "in 2 dimensions, and there are 3 features"),
        ({}, {"velocity": "speed"}, "speed"),
        ({"v_1": "fast"}, {"velocity": "v_*"}, "'v_1' is not a finite number in row 1"),
        ({}, {"id": [1, 2]}, "id must name a column"),
    ],
)
def test_read_rejects_invalid_known_times_ids_and_velocities(table, change, options, message):
    with pytest.raises(ct.InputError, match=message):
        ct.read(table.assign(**change), "day", features=["PC_*"], **options)


def test_an_identity_that_never_repeats_gives_a_warning(table):
    with pytest.warns(ct.ReliabilityWarning, match="No value of the identity 'clone' repeats"):
        assert ct.read(table.assign(clone=range(120)), "day", id="clone").ids is None


def test_the_command_line_and_hydra_accept_known_times_ids_and_velocities(
    cli, sparse_plots, run, table, tmp_path
):
    table.to_csv(file := tmp_path / "x.csv", index=False)
    known = "--known-time", "exact", "--id", "clone", "--velocity", "v_1", "v_2", "v_3"
    assert (
        cli("fit", file, "--time", "day", *known, "--budget", "smoke", "--out", tmp_path / "o") == 0
    )
    times = pd.read_csv(tmp_path / "o/times.csv").dropna(subset="exact")
    assert (times["inferred_time"] == times["exact"]).all() and len(times) == 30
    keys = {"path": file, "time": "day", "known_time": "exact", "id": "clone", "velocity": "v"}
    overrides = [f"dataset.{key}={value}" for key, value in keys.items()]
    assert run("dataset=file", "model=ctot_auto_ode", *overrides) == 0
    assert "velocity_weight" in ct.load(tmp_path).diagnostics
