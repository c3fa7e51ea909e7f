"""The leaderboard: its scale, its intervals, its controls and its command."""

import re
from pathlib import Path

import numpy as np
import ot
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from test_experiments import QUICK, SERIAL

import ctotflow as ct
from ctotflow.evaluation.controls import no_change, second_sample
from ctotflow.runner.config import RESULTS, options
from ctotflow.studies.leaderboard import tracks
from ctotflow.studies.leaderboard.ranking import bootstrap_interval, rank_tracks
from ctotflow.studies.leaderboard.runs import FAILED, INAPPLICABLE, MISSING, SCORED, scale

USERS_METHODS = """
import numpy as np

class Still:
    def fit(self, data, seed):
        return self
    def simulate(self, x0, times):
        return np.repeat(x0[:, None], len(times), axis=1)

class Broken(Still):
    def fit(self, data, seed):
        raise RuntimeError("a <b>bad</b> | fit")
"""


def runs_of(scores, track="pooled"):
    """Scaled runs, from each method's array of scores by task and data seed. NaN does not apply."""
    return pd.DataFrame(
        {
            "track": track,
            "method": method,
            "label": method,
            "task": f"task {task}",
            "dataset_seed": seed,
            "developed_on": task == 0,
            "status": INAPPLICABLE if np.isnan(score) else SCORED,
            "seconds": 1.0,
            "score": score,
        }
        for method, table in scores.items()
        for (task, seed), score in np.ndenumerate(table)
    )


@pytest.mark.parametrize(
    ("status", "value", "negative", "positive", "expected"),
    [
        (SCORED, 5, 5, 1, 0),
        (SCORED, 2, 5, 1, 0.75),
        (SCORED, 0, 5, 1, 1),
        (SCORED, 1e9, 5, 1, -1),
        (SCORED, 0.3, 0, 1, 0.3),
        (FAILED, np.nan, 5, 1, -1),
        (INAPPLICABLE, 2, 5, 1, np.nan),
        (MISSING, np.nan, 5, 1, np.nan),
    ],
)
def test_a_run_is_scaled_between_its_controls(status, value, negative, positive, expected):
    run = {"status": status, "value": value, "negative": negative, "positive": positive}
    assert scale(pd.DataFrame([run])).item() == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(("between_tasks", "between_seeds"), [(0.3, 0.01), (0.01, 0.3)])
def test_the_interval_covers_the_true_mean(rng, monkeypatch, between_tasks, between_seeds):
    monkeypatch.setattr("ctotflow.studies.leaderboard.ranking.RESAMPLES", 300)
    draws = rng.normal(0, between_tasks, (100, 15, 1)) + rng.normal(0, between_seeds, (100, 15, 3))
    lower, upper = np.transpose([bootstrap_interval(scores) for scores in draws])
    assert np.mean((lower < 0) & (upper > 0)) >= 0.88
    normal_width = 2 * 1.96 * np.sqrt((between_tasks**2 + between_seeds**2 / 3) / 15)
    assert 0.8 < np.mean(upper - lower) / normal_width < 1.4


def test_the_test_against_the_best_is_paired_by_task():
    difficulty = np.linspace(-0.5, 0.5, 6)[:, None] + np.zeros(3)
    wobble = 0.1 * np.array([1, -1, 1, -1, 1, -1])[:, None]
    scores = {
        "always behind": difficulty - 0.05 + wobble / 100,
        "best": difficulty,
        "often ahead": difficulty - 0.06 + 2 * wobble,
    }
    table = rank_tracks(runs_of(scores)).set_index("method")
    assert table["rank"].to_dict() == {"best": 1, "always behind": 2, "often ahead": 3}
    assert table["is_best"].tolist() == [True, False, True]
    assert table["behind"].tolist() == pytest.approx([0, 0.05, 0.06])


def test_a_task_that_does_not_apply_neither_harms_a_method_nor_makes_it_the_leader():
    everywhere = np.array([[0.9], [0.8], [0.1]])
    only_easy = np.array([[0.8], [0.7], [np.nan]])
    table = rank_tracks(runs_of({"everywhere": everywhere, "only easy": only_easy}))
    assert table["method"].tolist() == ["everywhere", "only easy"]
    assert table["score"].tolist() == pytest.approx([0.6, 0.75])
    assert table["behind"][1] == pytest.approx(0.1) and pd.isna(table["rank"][1])


def test_the_overall_score_weights_tasks_equally_and_leaves_out_times():
    parts = [
        runs_of({"a": np.full((3, 2), 0.8), "only here": np.ones((3, 2))}, "pooled"),
        runs_of({"a": np.zeros((1, 5))}, "growth"),
        runs_of({"a": -np.ones((4, 2))}, "times"),
    ]
    overall = rank_tracks(pd.concat(parts, ignore_index=True)).query("track == 'overall'")
    assert overall[["method", "tasks"]].to_numpy().tolist() == [["a", 4]]
    assert overall["score"].item() == pytest.approx(0.6)


def test_the_controls_match_exact_transport_between_the_test_samples(benchmark):
    task = benchmark("cloud", size=20)
    truth = task.truth.capped(30)
    task = ct.Benchmark(task.snapshots, truth)
    start, *tests = truth.marginals

    def mean_w1(predictions):
        pairs = zip(predictions, tests, strict=True)
        return np.mean([ot.emd2([], [], cdist(x, y)) for x, y in pairs])

    negative, positive = no_change(task)["wasserstein"], second_sample(task)["wasserstein"]
    assert negative == pytest.approx(mean_w1([start] * len(tests)))
    assert positive == pytest.approx(mean_w1(truth.second_samples[1:]))
    assert 0 < positive < negative


def test_every_model_is_entered_or_left_out_for_a_documented_reason():
    rows = [row for track in tracks.shipped_tracks() for row in track.experiment.rows.values()]
    entered = {item.removeprefix("model=") for row in rows for item in row.settings}
    page = Path(RESULTS.parent, "docs/leaderboard.md").read_text("utf-8")
    assert all(f"`{name}`" in page for name in set(options("model")) - entered)


@pytest.fixture
def leaderboard(cli, tmp_path, monkeypatch):
    """Run the command on one small track, in a folder with two of a user's methods."""
    track = {
        "title": "Small",
        "metrics": ["wasserstein"],
        "columns": {"Spiral": "dataset=spiral", "Cloud": "dataset=cloud"},
        "rows": {"gaussian_ot": {}},
    }
    content = {"tracks": {"small": track}, "developed_on": {"gaussian_ot": ["cloud"]}}
    monkeypatch.setattr(tracks, "_definition", lambda: content)
    monkeypatch.chdir(tmp_path)
    Path("entrants.py").write_text(USERS_METHODS)
    Path("configs/model").mkdir(parents=True)
    for name in ("still", "broken"):
        config = f"name: {name}\nmethod: {{_target_: entrants.{name.title()}}}"
        Path(f"configs/model/{name}.yaml").write_text(config)
    options = *QUICK, SERIAL, "--config-dir", "configs", "--seeds", 2
    return lambda *more: cli("leaderboard", *options, *more)


@pytest.mark.slow
def test_a_users_methods_are_ranked_and_a_failure_counts_against_them(leaderboard):
    assert leaderboard() == 0
    message = leaderboard("--add", 'still label="At $rest_1"', "--add", "broken")
    assert "bad" in message

    table = pd.read_csv("results/leaderboard.csv").set_index("method")
    assert table.loc["At $rest_1", "score"] == pytest.approx(0, abs=1e-6)
    assert table.loc["broken", ["score", "failed", "rank"]].tolist() == [-1, 4, 3]
    assert table["developed_on"].to_dict() == {"gaussian_ot": 1, "At $rest_1": 0, "broken": 0}
    assert (table["lower"] <= table["score"] + 1e-9).all()
    assert (table["score"] <= table["upper"] + 1e-9).all()

    page = Path("results/leaderboard.md").read_text("utf-8")
    assert r"a \<b>bad\</b> \| fit" in page
    assert r"At \$rest\_1" in Path("results/leaderboard.tex").read_text("utf-8")
    assert Path("results/leaderboard.png").stat().st_size > 0
    assert "(leaderboard.md)" in Path("results/README.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["still"], "--add"),
        (["--add", "dataset=arch"], "fixed"),
        (["--track", "smal"], "small"),
        (["--add", "gaussian_ot"], "--rerun"),
    ],
)
def test_a_mistaken_command_names_its_remedy(leaderboard, arguments, message):
    assert message in leaderboard(*arguments)


@pytest.mark.slow
def test_the_published_leaderboard_follows_from_the_stored_runs(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CTOTFLOW_DATA", str(tmp_path))
    monkeypatch.setattr("ctotflow.datasets.download.cache_folder", lambda: tmp_path)

    def launch(tasks, *_):
        assert not tasks
        return []

    monkeypatch.setattr("ctotflow.studies.execution.launch", launch)
    assert cli("leaderboard") == 0
    for name in ("leaderboard.md", "leaderboard.csv", "leaderboard.tex"):
        assert Path("results", name).read_bytes() == (RESULTS / name).read_bytes()
    runs = pd.read_csv("results/leaderboard_runs.csv")
    assert MISSING not in set(runs["status"])
    assert runs.groupby(["track", "method", "task"])["dataset_seed"].nunique().min() >= 3


def test_the_readme_quotes_the_published_leaderboard():
    page = (RESULTS / "leaderboard.md").read_text("utf-8")
    leaders = re.search(r"^\| Track \|.*?\n\n", page, re.DOTALL | re.MULTILINE)[0]
    assert leaders in (RESULTS.parent / "README.md").read_text("utf-8")
