"""Sweepers, sweeps that are cut short or started again, and the planning of tables."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from omegaconf import OmegaConf
from test_experiments import define
from test_experiments import trained as trained

from ctotflow.runner import run_job as job
from ctotflow.runner import sources
from ctotflow.runner.arguments import ARGUMENTS
from ctotflow.runner.config import compose, options
from ctotflow.runner.wiring import import_target
from ctotflow.studies import configs, definition, grid
from ctotflow.studies.catalogue import Catalogue

SMALL = "dataset.size=60", "model=ot_cfm"
OPTUNA = "-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.sampler.seed=0"
GROUPS = ("dataset", "model", "solver", "coupling", "metric", "budget", "callbacks", "logger")


@pytest.mark.slow
def test_optuna_is_given_the_score_of_held_out_training_points(run, tmp_path):
    pytest.importorskip("optuna")
    assert run(*OPTUNA, *SMALL, "seed=0,1", "model.learning_rate=interval(0.001,0.02)") == 0
    best = OmegaConf.load(tmp_path / "optimization_results.yaml")
    means = pd.read_csv(tmp_path / "runs.csv").groupby("model.learning_rate")["val_wasserstein"]
    assert means.size().tolist() == [2, 2, 2]
    assert best.best_value == pytest.approx(means.mean().min())
    assert best.best_params["model.learning_rate"] == pytest.approx(means.mean().idxmin())


def test_a_search_survives_a_failed_trial_and_warns_of_tuning_on_test_data(run, tmp_path, capsys):
    pytest.importorskip("optuna")
    search = "hydra/sweeper/sampler=grid", "hydra.sweeper.direction=maximize", "objective=spearman"
    assert "1 of 2 runs failed" in run(*OPTUNA[:2], *SMALL, *search, "model.sigma=-1,0.1")
    assert OmegaConf.load(tmp_path / "optimization_results.yaml").best_params["model.sigma"] == 0.1
    assert "will flatter it" in capsys.readouterr().err


@pytest.mark.slow
def test_the_same_sweep_skips_what_is_done(run, tmp_path, trained):
    sweep = "-m", *SMALL, "model.sigma=0.1,0.2"
    assert run(*sweep, "seed=0,1") == 0
    first = (tmp_path / "summary.csv").read_text()
    assert run(*sweep, "seed=0,1") == 0 and (tmp_path / "summary.csv").read_text() == first
    assert run(*sweep, "seed=0,1,2", "tags=[later]") == 0
    assert trained == [[0, 1], [0, 1], [2], [2]]
    for change in ("dataset.seed=1", "model.steps=3", "validation=0.5"):
        trained.clear()
        assert run("-m", *SMALL, "seed=0,1") == run("-m", *SMALL, "seed=0,1", change) == 0
        assert trained[-1:] == [[0, 1]]


def test_a_lost_job_leaves_a_summary_and_the_sweep_resumes(run, tmp_path, monkeypatch, trained):
    from hydra._internal.core_plugins import basic_launcher

    sweep, run_job = ("-m", *SMALL, "model.sigma=0.1,0.2"), basic_launcher.run_job

    def cancelled(**given):
        if given["config"].model.sigma == 0.2:
            raise RuntimeError("Job 7_1 has not produced any output (state: CANCELLED)")
        return run_job(**given)

    with monkeypatch.context() as cluster:
        cluster.setattr(basic_launcher, "run_job", cancelled)
        message = run(*sweep)
    assert "CANCELLED" in message and f"same command with output_dir={tmp_path}" in message
    assert pd.read_csv(tmp_path / "summary.csv")["runs"].tolist() == [1]
    assert run(*sweep) == 0 and len(trained) == 2
    assert pd.read_csv(tmp_path / "summary.csv")["runs"].tolist() == [1, 1]


def test_an_interrupted_job_keeps_its_finished_seeds(run, tmp_path, monkeypatch, capsys):
    def score(flow, *given, whole=job.score):
        if flow.settings["seed"]:
            raise KeyboardInterrupt
        return whole(flow, *given)

    monkeypatch.setattr(job, "score", score)
    assert run("-m", *SMALL, "seed=0,1") == 130
    assert pd.read_csv(tmp_path / "summary.csv")[["runs", "failed"]].to_numpy().tolist() == [[1, 1]]
    assert "To resume" in capsys.readouterr().err


def test_a_wrong_key_in_a_sweep_is_named(run):
    assert "model.gama" in run("-m", "model.gama=1,2")


@pytest.mark.parametrize(
    ("overrides", "label"),
    [
        ("budget=cpu", "paper"),
        ("budget=cpu model.k=7", "paper"),
        ("budget=cpu model=enot", "cpu"),
        ("budget=smoke", "smoke"),
        ("budget=smoke model.steps=12000", "custom"),
        ("budget=smoke model.steps=5000", "custom"),
        ("budget=paper budget.steps=9", "custom"),
        ("budget=paper trainer.max_steps=9", "custom"),
        ("budget=smoke model=gaussian_ot", "–"),
    ],
)
def test_a_cell_is_labelled_by_the_budget_that_it_had(tmp_path, overrides, label):
    experiment = definition.read(define(tmp_path, rows={"any": {}}))
    assert next(grid.cells(experiment, overrides.split(), Catalogue(tmp_path))).budget == label


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.slow
def test_planning_reads_our_configs_and_signatures_as_hydra_and_python_do(group):
    for name in options(group):
        overrides = [f"{group}={name}", "seed=[1,2]", "budget.steps=1e3", "validation=null"]
        config = compose(overrides)
        assert configs.is_shipped(tuple(overrides))
        assert configs.compose_unresolved(overrides) == OmegaConf.to_container(config)
        method = OmegaConf.to_container(config.model.method)
        for target in sources.targets_in(method) if group == "model" else ():
            arguments = {*inspect.signature(import_target(target)).parameters} - {"run_setup"}
            assert {*ARGUMENTS[target].split()} == arguments


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("ctotflow ta", ["table"]),
        ("ctotflow table typh", ["typhoon"]),
        ("ctotflow fit a.csv --fat", ["--fates"]),
        ("ctotflow run dataset=ar", ["dataset=arch", "dataset=arch_uniform"]),
        ("ctotflow run model=mfm model.kap", ["model.kappa="]),
        ("ctotflow table scrna budget=p", ["budget=paper"]),
    ],
)
def test_the_shell_completes_a_command_line(cli, monkeypatch, capsys, line, words):
    monkeypatch.setenv("COMP_LINE", line)
    assert not cli("-sc", "query=bash")
    assert capsys.readouterr().out.split() == words


def test_bash_completes_run_py():
    script = """eval "$(python run.py -sc install=bash)"
    COMP_LINE="python run.py dataset=ar" COMP_CWORD=2; hydra_bash_completion; echo $COMPREPLY"""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    place = {"cwd": Path(__file__).parents[1], "env": os.environ | {"PATH": path}}
    assert subprocess.check_output(["bash", "-c", script], text=True, **place) == "dataset=arch\n"


@pytest.mark.slow
def test_the_status_of_all_tables_loads_no_heavy_library_and_finds_our_runs(tmp_path):
    program = """
import sys, ctotflow.cli
ctotflow.cli.main(["table", "--status"])
sys.exit(", ".join({"torch", "pytorch_lightning", "ot"} & set(sys.modules)) or 0)
"""
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    rows = [line.split() for line in printed.splitlines()[1:]]
    assert len(rows) == len(definition.shipped()) and not list(tmp_path.iterdir())
    assert [name for name, _, stored, wanted, _ in rows if stored != wanted] == []


RATES = "model.learning_rate=interval(0.0001,0.02)"


@pytest.mark.parametrize(("objective", "best"), [("spearman", "max"), ("dtw", "min")])
@pytest.mark.slow
def test_a_search_minimises_or_maximises_as_its_metric_requires(run, tmp_path, objective, best):
    pytest.importorskip("optuna")
    search = "hydra/sweeper/sampler=grid", f"objective={objective}", "model.k=1,20"
    assert run(*OPTUNA[:2], "dataset.size=60", *search) == 0
    scores = pd.read_csv(tmp_path / "runs.csv")[objective]
    found = OmegaConf.load(tmp_path / "optimization_results.yaml").best_value
    assert scores.nunique() == 2 and found == pytest.approx(scores.agg(best))


@pytest.mark.parametrize(
    "swept", ["dataset=spiral,arch", "dataset.seed=0,1,2", "seed=int(interval(0,9))"]
)
def test_a_search_over_datasets_or_seeds_is_refused(run, swept):
    pytest.importorskip("optuna")
    assert "Run one search for each value" in run(*OPTUNA, *SMALL, RATES, swept)


def test_a_search_over_seeds_in_a_user_config_is_refused(cli, tmp_path):
    pytest.importorskip("optuna")
    (tmp_path / "search.yaml").write_text(
        "defaults: [config, {override hydra/sweeper: optuna}, _self_]\n"
        "hydra: {sweeper: {params: {dataset.seed: 'range(3)'}}}"
    )
    assert "choose dataset.seed" in cli("run", "-m", "-cd", tmp_path, "-cn", "search")


def trials(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("*/metrics.json")}


@pytest.mark.slow
def test_a_search_resumes_and_never_overwrites_a_trial(run, tmp_path, trained):
    pytest.importorskip("optuna")
    assert run(*OPTUNA[:2], *SMALL, RATES, "hydra.sweeper.n_trials=2") == 0
    first = trials(tmp_path)
    assert run(*OPTUNA[:2], *SMALL, RATES, "hydra.sweeper.n_trials=3") == 0
    assert len(trained) == len(pd.read_csv(tmp_path / "runs.csv")) == 3
    assert run(*OPTUNA[:2], *SMALL, "model.sigma=interval(0,0.2)", "hydra.sweeper.n_trials=1") == 0
    assert len(trials(tmp_path)) == 4 and first.items() <= trials(tmp_path).items()


@pytest.mark.slow
def test_a_stored_study_resumes(run, tmp_path):
    optuna = pytest.importorskip("optuna")
    storage = f"sqlite:///{tmp_path}/study.db"
    search = *OPTUNA[:2], *SMALL, RATES, "hydra.sweeper.n_trials=2"
    assert [run(*search, f"hydra.sweeper.storage={storage}") for _ in range(2)] == [0, 0]
    (study,) = optuna.get_all_study_summaries(storage)
    assert study.n_trials == len(trials(tmp_path)) == 4


def test_a_columns_override_may_hold_spaces_within_brackets(tmp_path):
    columns = {"wide": "dataset=spiral dataset.intervals=[[0, 1], [1, 2]]"}
    experiment = definition.read(define(tmp_path, rows={"any": {}}, columns=columns))
    cell = next(grid.cells(experiment, [], Catalogue(tmp_path)))
    assert "dataset.intervals=[[0, 1], [1, 2]]" in cell.overrides
