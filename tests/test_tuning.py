"""`tune=N`, `--tune N`, `--seeds N` and the labels of added rows."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf
from test_experiments import SERIAL, define
from test_experiments import table as table
from test_experiments import trained as trained

import ctotflow as ct
from ctotflow.runner import job
from ctotflow.runner.config import options
from ctotflow.runner.search_space import configured_search
from ctotflow.runner.tuning import run_trial
from ctotflow.studies.configs import compose_wired

ONE = {"columns": {"Spiral": "dataset=spiral"}, "rows": {"i_cfm": {}}}


@pytest.mark.parametrize("model", options("model"))
def test_every_model_has_distinct_trials_that_start_at_its_defaults(model):
    config = compose_wired([f"model={model}", "tune=8"])
    search = configured_search(config, [])
    candidates = search.candidates(config.model)
    assert len({json.dumps(each) for each in candidates}) == 8
    assert candidates[0] == {key: config.model[key] for key in search.space}
    assert search._replace(trials=3).candidates(config.model) == candidates[:3]


def test_a_setting_that_is_given_is_not_tuned():
    overrides = ["model=ctot_ode", "tune=4", "model.gamma=0.1"]
    assert "gamma" not in configured_search(compose_wired(overrides), overrides).space


def test_a_trial_sees_no_test_points_and_no_true_times(tmp_path):
    config, task = compose_wired(["model=ot_cfm", "budget=smoke"]), ct.benchmark("spiral", size=50)
    hidden = replace(task.truth, marginals=[], times=np.full(100, np.nan), paths=None)
    seeing, blind = (
        run_trial(config, each, {}, tmp_path) for each in (task, replace(task, truth=hidden))
    )
    assert seeing.val_wasserstein == blind.val_wasserstein > 0


def test_a_run_trains_with_the_best_trial_and_survives_a_diverged_one(run, tmp_path):
    space = "+model.search_space={learning_rate:[1e12,0.01]}"
    assert run("model=ot_cfm", "dataset.size=60", space, "tune=5") == 0
    record = json.loads((tmp_path / "trials.json").read_text())
    scores = {t["settings"]["learning_rate"]: t["val_wasserstein"] for t in record["trials"]}
    assert scores[1e12] is None and scores[0.01] < scores[1e-4]
    flow = ct.load(tmp_path / "model.npz")
    assert flow.settings["learning_rate"] == 0.01 and len(flow.times) == 120
    assert OmegaConf.load(tmp_path / "config.yaml").model.learning_rate == 0.01


def test_a_search_in_which_every_trial_fails_is_an_error(run, tmp_path):
    space = "+model.search_space={sigma:[-1]}"
    assert run("model=ot_cfm", "model.learning_rate=1e12", "dataset.size=60", space, "tune=2") == 1
    assert "Every tuning trial failed" in (tmp_path / "error.txt").read_text()


def test_a_model_without_a_search_space_is_refused():
    with pytest.raises(ct.InputError, match="search_space"):
        configured_search(compose_wired(["model.name=mine", "tune=2"]), [])


def test_a_table_tunes_each_data_seed_resumes_and_keeps_default_runs_apart(
    table, trained, tmp_path, monkeypatch
):
    path = define(tmp_path, **ONE, vary="dataset.seed")
    assert table(path, SERIAL) == 0
    trained.clear()

    def stop_at_the_second(*arguments):
        if trained:
            raise KeyboardInterrupt
        return run_trial(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(job, "run_trial", stop_at_the_second)
        assert table(path, SERIAL, "--tune", 2) != 0
    assert table(path, SERIAL, "--tune", 2) == 0
    assert len(trained) == 2 * (2 + 1)

    folder = tmp_path / "é out"
    trials = pd.read_csv(folder / "tables/small_trials.csv")
    assert (
        trials.groupby("dataset_seed")["chosen"].agg(["size", "sum"]).values.tolist()
        == [[2, 1]] * 2
    )
    assert "does not rank methods" in (folder / "tables/small.md").read_text("utf-8")
    assert len(list(folder.glob("runs/*.jsonl"))) == 2


def test_seeds_labels_and_further_metrics_change_a_table(table, tmp_path):
    path = define(tmp_path, **ONE, metrics=["wasserstein", "wasserstein_paper"])
    additions = "--add", 'ot_cfm label="Mine, wide" model.sigma=0.3', "--add", "metric=w2"
    assert table(path, SERIAL, "--seeds", 1, *additions) == 0
    summary = pd.read_csv(tmp_path / "é out/tables/small.csv").set_index(["label", "metric"])
    assert (summary["seeds"] == 1).all() and len(summary) == 6
    assert summary["mean"]["Mine, wide", "w2"] > summary["mean"]["Mine, wide", "wasserstein"]


def test_a_further_metric_in_the_experiments_file_trains_only_an_added_row(
    table, trained, tmp_path
):
    rows = {"wild": {"set": "model.learning_rate=1e12"}}
    path = define(tmp_path, **ONE | {"rows": rows}, metrics=["w2"], seeds=1)
    assert table(path, SERIAL, "--add", "ot_cfm") == 0 and len(trained) == 1
    # A built-in model that diverges is a result, and not an error in the user's code.
    assert table(path, SERIAL) == table(path, SERIAL) == 0 and len(trained) == 2


def test_fewer_seeds_of_a_stored_table_leave_the_projects_page_alone(
    cli, tmp_path, monkeypatch, trained
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("ctotflow.studies.plan.RESULTS", results := tmp_path / "results")
    assert (
        cli("table", define(tmp_path, **ONE), SERIAL, "budget.steps=2", "budget.test_points=9") == 0
    )
    page = (results / "tables/small.md").read_bytes()
    assert (
        cli("table", "small.yaml", SERIAL, "budget.steps=2", "budget.test_points=9", "--seeds", 1)
        == 0
    )
    assert trained == [[0, 1]] and (results / "tables/small.md").read_bytes() == page
    assert (pd.read_csv("outputs/added/tables/small.csv")["seeds"] == 1).all()
