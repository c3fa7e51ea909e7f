"""`ctotflow table`, on a small experiment of its own. `make smoke` runs the shipped ones."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from omegaconf import OmegaConf

import ctotflow as ct
from ctotflow.datasets.editions import Edition
from ctotflow.step3_field.flow_matching import FlowMatching
from ctotflow.studies import definition, grid
from ctotflow.studies.catalogue import Catalogue
from ctotflow.studies.store import Entry, Seeds

QUICK = ["budget.steps=5", "budget.test_points=20", "dataset.size=60"]
SERIAL = "hydra/launcher=basic"
SMALL = {
    "title": "Small",
    "seeds": 2,
    "columns": {"Spiral": "dataset=spiral", "Arch": "dataset=arch"},
    "rows": {"ctot_ode": {"published": "9.63±1.25 0.31±0.05 6.81±1.28 0.23±0.05"}, "i_cfm": {}},
    "claims": [{"text": "Errors are positive.", "above": {"value": 0}}],
}


def define(folder, name="small", **changes):
    OmegaConf.save(SMALL | changes, folder / f"{name}.yaml")
    return folder / f"{name}.yaml"


@pytest.fixture
def table(cli, tmp_path):
    def call(*arguments, out="é out"):
        return cli("table", *QUICK, f"output_dir={tmp_path / out}", *arguments)

    return call


@pytest.fixture
def trained(monkeypatch):
    """The seeds of each training in this process."""
    calls, fit = [], FlowMatching.fit
    monkeypatch.setattr(FlowMatching, "fit", lambda *given: calls.append(given[2]) or fit(*given))
    return calls


def pages(folder):
    return {path.name: path.read_text() for path in (folder / "tables").iterdir()}


@pytest.mark.slow
def test_the_papers_w1_follows_from_a_stored_w1_without_training(table, tmp_path, trained):
    settings = {"columns": {"Arch": "dataset=arch"}, "rows": {"i_cfm": {}}, "seeds": 3}
    settings["vary"] = "dataset.seed"
    assert table(define(tmp_path, **settings), SERIAL, out="derived") == 0
    shutil.rmtree(tmp_path / "derived/.models")
    trained.clear()

    settings["rows"] = {"i_cfm": {"published": "0.95±0.01"}}
    paper = define(tmp_path, **settings, metrics=["wasserstein_paper"])
    assert table(paper, SERIAL, out="derived") == 0 and not trained
    assert table(paper, SERIAL, out="simulated") == 0 and trained
    derived, simulated = (
        pd.read_csv(tmp_path / out / "tables/small_runs.csv")["wasserstein_paper"]
        for out in ("derived", "simulated")
    )
    assert derived.tolist() == pytest.approx(simulated.tolist(), rel=1e-5)
    header = pages(tmp_path / "derived")["small_runs.csv"].splitlines()[0]
    assert header.endswith("budget,wasserstein,error,stored,wasserstein_paper")
    place = f"{derived.min():.2f} to {derived.max():.2f}: {(derived <= 0.95).sum()} of 3"
    assert f"0.95 against {place}" in pages(tmp_path / "derived")["small.md"]


@pytest.mark.slow
def test_a_table_matches_single_runs(table, cli, tmp_path):
    assert table(define(tmp_path), SERIAL) == 0
    folder = tmp_path / "é out"
    runs = pd.read_csv(folder / "tables" / "small_runs.csv").set_index(["row", "column", "seed"])
    assert cli("run", *QUICK, "dataset=arch", "seed=1", f"output_dir={tmp_path}") == 0
    alone = json.loads((tmp_path / "metrics.json").read_text())["wasserstein"]
    errors = runs["wasserstein"].sort_index()["ctot_ode", "Arch"]
    assert errors[1] == pytest.approx(alone, rel=1e-5)
    written = pages(folder)
    assert f"{errors.mean():.2f} ± {errors.std():.2f}" in written["small.md"]
    assert "(0.23 ± 0.05)" in written["small.md"]
    assert r"(0.23 $\pm$ 0.05)" in written["small.tex"]
    assert "| Errors are positive. | held |" in written["small.md"]
    assert "(small.csv)" in written["small.md"]
    assert "| [Small](tables/small.md) | 1 held |" in (folder / "README.md").read_text()


def test_runs_are_shared_skipped_and_forced(table, trained, tmp_path):
    one = {"columns": {"Spiral": "dataset=spiral"}, "rows": {"ctot_ode": {}}}
    first = define(tmp_path, **one)
    rescored = define(tmp_path, "rescored", **one, measure="estimated_start", seeds=3)
    assert table(first, SERIAL) == table(first, SERIAL, "model.k=100", "accelerator=auto") == 0
    assert trained == [[0, 1]]
    assert table(rescored, SERIAL) == 0
    assert trained[1:] == [[2]]
    assert table(first, SERIAL, "--force") == table(first, SERIAL, "model.k=7") == 0
    assert trained[2:] == [[0, 1], [0, 1]]


def test_divergence_is_reported_and_a_bad_config_does_not_stop_other_runs(table, tmp_path, trained):
    rows = {"i_cfm": {}, "wild": {"set": "model.learning_rate=1e12"}}
    good, bad = (
        define(tmp_path, rows=rows),
        define(tmp_path, "bad", rows={"k": {"set": "model.k=0"}}),
    )
    message = table(bad, good, SERIAL)
    assert "not written: bad\n" in message
    assert "k must be" in message
    assert "–, 2 failed" in pages(tmp_path / "é out")["small.md"]
    assert "Traceback" in next((tmp_path / "é out").rglob("*.error.txt")).read_text()
    trained.clear()
    assert table(good, SERIAL) == 0
    assert not trained


@pytest.mark.slow
def test_killed_and_parallel_sweeps_end_with_the_same_table(table, tmp_path):
    path = define(tmp_path)
    assert table(path, SERIAL, out="calm") == 0
    program = Path(sys.executable).with_name("ctotflow")
    command = [program, "table", path, *QUICK, f"output_dir={tmp_path / 'rough'}"]
    victim = subprocess.Popen([*command, "hydra.launcher.n_jobs=2"], start_new_session=True)
    while victim.poll() is None and not list(tmp_path.glob("rough/runs/*.jsonl")):
        time.sleep(0.005)
    os.killpg(victim.pid, signal.SIGKILL)
    victim.wait()
    assert not (tmp_path / "rough" / "tables").exists()

    rival = subprocess.Popen([*command, SERIAL])
    assert table(path, SERIAL, out="rough") == rival.wait() == 0
    assert pages(tmp_path / "rough") == pages(tmp_path / "calm")
    for stored in tmp_path.glob("rough/runs/*.jsonl"):
        rows = [json.loads(line) for line in stored.read_text().splitlines()[1:]]
        assert len({(row["seed"], row["measure"]) for row in rows}) == len(rows)


@pytest.mark.slow
def test_submitit_runs_a_table(table, trained, tmp_path):
    path = define(tmp_path, columns={"Spiral": "dataset=spiral"}, rows={"i_cfm": {}})
    assert table(path, "hydra/launcher=submitit_local", out="out") == 0
    assert not trained
    assert len(pd.read_csv(tmp_path / "out" / "tables" / "small_runs.csv")) == 2


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.slow
def test_a_launcher_runs_a_sweep(run, tmp_path, launcher):
    assert run("-m", f"hydra/launcher={launcher}", "model=ot_cfm", "seed=0,1") == 0
    assert pd.read_csv(tmp_path / "summary.csv")["runs"].tolist() == [2]


def test_a_figure_retrains_a_deleted_model(table, trained, tmp_path):
    axis = {"key": "model.k", "label": "K", "values": [2, 5], "shown": [5]}
    views = {"views": ["curves", "gallery"], "x": axis, "rows": {"ctot_ode": {}}}
    path = define(tmp_path, **views, columns={"Spiral": "dataset=spiral"})
    assert table(path, SERIAL) == 0
    for model in tmp_path.rglob("*.npz"):
        model.unlink()
    assert table(path, SERIAL) == 0
    assert trained == [[0, 1], [0, 1], [0]]
    assert {p.name for p in tmp_path.rglob("*.png")} == {"small.png", "small_panels.png"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"colums": {}}, "colums"),
        ({"seeds": 0}, "seeds must"),
        ({"views": ["curves"]}, "need an axis"),
        ({"measure": "luck"}, "Unknown measure"),
        ({"metrics": ["fame"], "rows": {"i_cfm": {}}}, "Unknown metric"),
        ({"rows": {"a": {"method": "ctot"}}}, "Unknown method"),
        ({"rows": {"a": {"set": "model.kay=1"}}}, "model.kay"),
        ({"rows": {"a": {"published": "1±0"}}}, "needs 4 published"),
        ({"claims": [{"text": "?", "below": {"rows": ["nobody"]}}]}, "Unknown row"),
    ],
)
def test_a_wrong_definition_is_refused_before_any_run(table, tmp_path, changes, message):
    assert message in table(define(tmp_path, **changes), SERIAL)
    assert not list(tmp_path.rglob("*.jsonl"))


def test_a_definition_is_read_in_any_unicode_and_refused_in_a_code_page(tmp_path):
    path = define(tmp_path)
    text, expected = path.read_text("utf-8"), definition.read(path)
    for encoding in ("utf-8-sig", "utf-16"):
        path.write_text(text, encoding)
        assert definition.read(path) == expected
    path.write_text(text, "cp1252")
    with pytest.raises(ct.InputError, match="Save it as UTF-8"):
        definition.read(path)


def test_only_models_limited_by_the_budget_are_marked_and_have_fewer_seeds(tmp_path):
    (experiment,) = definition.select(["scrna"])
    experiment = replace(experiment, columns={"EB": "dataset=eb"})
    for budget, cut in (("cpu", {"enot", "trajectorynet"}), ("paper", set())):
        for cell in grid.cells(experiment, [f"budget={budget}"], Catalogue(tmp_path)):
            assert (cell.budget, len(cell.seeds)) == (
                ("cpu", 3) if cell.row in cut else ("paper", 10)
            )


def test_the_committed_runs_still_open_under_their_keys():
    (experiment,) = definition.select(["typhoon"])
    for cell in grid.cells(
        experiment, ["budget=cpu"], Catalogue(Path(__file__).parents[1] / "results")
    ):
        records = cell.entry.records()
        assert all(records[seeds, cell.measure].metrics["wasserstein"] > 0 for seeds in cell.seeds)


def test_a_damaged_or_newer_file_of_runs_is_refused_and_kept(tmp_path):
    entry = Entry.from_settings(tmp_path, "name", {"k": 1}, {}, Edition(""))
    entry.add(Seeds(0, 0), "labels", {"spearman": 0.5}, 1.0)
    whole = entry.path.read_text()
    newer = whole.replace('"format_version": 2', '"format_version": 99')
    for text, message in ((whole[:-9], "damaged"), ("", "damaged"), (newer, "Upgrade")):
        entry.path.write_text(text)
        with pytest.raises(ct.InputError, match=message):
            entry.add(Seeds(0, 1), "labels", {"spearman": 0.5}, 1.0)
        assert entry.path.read_text() == text
