"""The real series, their protocols and the naive baselines."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ctotflow as ct
from ctotflow.baselines.plain import straight_lines
from ctotflow.clouds.energy import energy_distance, energy_noise
from ctotflow.datasets.holding import with_validation
from ctotflow.evaluation.protocols import carried_spread, true_start
from ctotflow.evaluation.references import REFERENCES
from ctotflow.evaluation.scoring import locate_left_out
from ctotflow.transport.distances import wasserstein
from tests.test_experiments import SERIAL, define


@pytest.mark.parametrize(
    ("name", "sizes", "dimension"),
    [
        ("eb5", (6544, 10275), 5),
        ("eb50", (1100, 1650), 50),
        ("emt", (1462, 1671), 10),
        ("semrau", (902, 902, 645), 41),
        ("guo", (170, 270), 48),
        ("worm", (634, 553, 618), 30),
    ],
)
def test_a_series_is_pooled_in_an_order_that_hides_its_times(series, name, sizes, dimension):
    known = series(name, test_share=0)
    data, times = known.snapshots, known.truth.times
    assert (data.sizes, data.dimension) == (sizes, dimension)
    starts, ends = data.intervals[data.membership].T
    assert ((starts <= times) & (times < ends)).all()
    assert abs(stats.spearmanr(range(sizes[0]), times[: sizes[0]])[0]) < 0.2


def test_a_left_out_time_point_is_excluded_from_training(series):
    known = series("emt", leave_out=2, size=100)
    data, (start, target) = known.snapshots, known.truth.marginals
    assert data.intervals.mean(axis=1).tolist() == [0, 1, 3] and len(target) == 788
    assert not set(map(tuple, target)) & set(map(tuple, data.pooled))
    assert (start == data.points[1]).all()


def test_the_persistence_baseline_has_its_known_score(series):
    found = [REFERENCES["unmoved"](series("emt", leave_out=j))["wasserstein"] for j in (1, 2)]
    assert np.mean(found) == pytest.approx(0.373, abs=0.001)


@pytest.mark.parametrize("model", ["ot_cfm", "ot_cfm_midpoint", "ctot_auto_ode"])
def test_each_model_is_integrated_on_its_own_time_scale(series, model):
    known = series("emt", leave_out=1, size=300)
    flow = ct.fit(known.snapshots, model, steps=300, learning_rate=3e-3)
    assert true_start(flow, known, 0)["energy"] < 0.6 * REFERENCES["unmoved"](known)["energy"]


def test_a_pushed_forward_population_keeps_its_spread(series):
    known = series("worm", test_share=0)
    spread = carried_spread(ct.fit(known.snapshots, steps=300), known, 0)["spread"]
    assert spread == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("settings", [[], ["dataset.leave_out=1"]])
def test_a_series_can_be_run(series, run, tmp_path, settings):
    series("guo")
    assert run("dataset=guo", "model=ot_cfm", *settings) == 0
    assert json.loads((tmp_path / "metrics.json").read_text())["wasserstein"] > 0


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("emt", {"leave_out": 4}, "leave_out"),
        ("emt", {"leave_out": 0}, "leave_out"),
        ("emt", {"test_share": 1}, "test_share"),
        ("worm", {"leave_out": 1}, "no separate time points"),
    ],
)
def test_a_wrong_setting_is_refused(series, name, settings, message):
    with pytest.raises(ct.InputError, match=message):
        series(name, **settings)


def test_the_energy_distance_is_scipys_without_its_bias(rng):
    x, y = rng.normal(0, 1, 300), rng.normal(1, 2, 500)
    bias = sum(np.abs(z - z[:, None]).mean() / (len(z) - 1) for z in (x, y))
    expected = stats.energy_distance(x, y) ** 2 - bias
    assert energy_distance(x[:, None], y[:, None]) == pytest.approx(expected)


def test_the_noise_of_the_energy_distance_is_its_deviation_across_samples(rng):
    draws = [(rng.normal(size=(40, 5)), rng.normal(size=(70, 5))) for _ in range(400)]
    scatter = np.std([energy_distance(*draw) for draw in draws])
    assert energy_noise(*draws[0]) == pytest.approx(scatter, rel=0.2)


def test_straight_lines_on_a_line_join_equal_ranks(rng):
    before, after = np.sort(rng.normal([[0], [5]], [[1], [3]], (2, 50)))[..., None]
    assert_allclose(straight_lines(before, after, 0.25), 0.75 * before + 0.25 * after)


def test_a_table_averages_columns_and_shows_what_was_only_published(cli, tmp_path):
    path = define(
        tmp_path,
        metrics=["within"],
        columns={"a": "dataset=spiral", "b": "dataset=arch"},
        averages={"both": ["a", "b"]},
        only_averages=True,
        rows={
            "ridge": {"measure": "ridge"},
            "theirs": {"measure": "nothing", "published": "0.123"},
        },
        claims=[],
    )
    assert cli("table", path, SERIAL, f"output_dir={tmp_path}") == 0
    means = pd.read_csv(tmp_path / "tables/small.csv").query("row == 'ridge'")["mean"].tolist()
    assert means[2] == pytest.approx(np.mean(means[:2]), rel=1e-5)
    page = (tmp_path / "tables/small.md").read_text("utf-8")
    assert "(0.123)" in page and "both Spearman" in page and "| a Spearman" not in page


def test_the_validation_split_keeps_lineage_labels_aligned(series):
    known = series("worm_lineage")
    label_of = dict(
        zip(map(bytes, known.snapshots.pooled), known.truth.lineage.labels, strict=True)
    )
    kept = with_validation(known, 0.2, seed=0)
    assert [label_of[bytes(x)] for x in kept.snapshots.pooled] == list(kept.truth.lineage.labels)


@pytest.mark.parametrize(
    ("name", "settings", "points", "dimension"),
    [
        ("cite50", {}, 29_394, 50),
        ("trifurcation", {}, 1_000, 8),
        ("hsc", {}, 1_000, 11),
        ("dusp1", {}, 8_001, 2),
        ("dusp1", {"dose": 1}, 6_437, 2),
        ("nfkb", {"dose": 0.5}, 200 * 21, 1),
    ],
)
def test_a_series_keeps_all_its_points_in_their_intervals(
    series, name, settings, points, dimension
):
    known = series(name, test_share=0, **settings)
    assert known.data.pooled.shape == (points, dimension)
    starts, ends = known.data.intervals[known.data.membership].T
    assert ((starts <= known.truth.times) & (known.truth.times < ends)).all()


def test_a_left_out_day_of_cite_is_scored_in_the_files_unit(series, public_file):
    known = series("cite50", leave_out=2, test_size=400)
    assert known.data.intervals.mean(axis=1).tolist() == [3, 7]
    assert locate_left_out(known) == (0, 0.25)
    days = [np.load(public_file(f"full_cite_pcas_50_day_{day}.npy"))[:400] for day in (3, 4)]
    assert REFERENCES["unmoved"](known)["wasserstein"] == pytest.approx(
        wasserstein(*days), rel=0.05
    )
