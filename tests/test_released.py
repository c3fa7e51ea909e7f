"""What was released keeps working: its examples, its saved configs and its import paths."""

import json
import shlex
import subprocess
import sys
from functools import partial
from importlib import import_module
from pathlib import Path

import anndata
import hydra
import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf
from simulated import forking, with_pca
from test_cytometry import PANEL, data_set
from test_docs import blocks, write_named_blocks

import ctotflow as ct

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parent / "released"
EXAMPLES, LATER = RELEASED / "examples.md", RELEASED / "examples_5ac0b97.md"
# A user's own parts, written against the classes and in the YAML of release 0.1.
OWN_CODE = """
from dataclasses import dataclass
import numpy as np, torch
from ctotflow.baselines.baseline import Baseline
from ctotflow.dynamics.fields import Field
from ctotflow.dynamics.pairs import Pairs, PairSource, SmoothedPairs
from ctotflow.dynamics.paths import ProbabilityPath
from ctotflow.labels import infer_times

seen = {}

class Steady(Field, kind="users_steady"):
    def __init__(self, dimension, diffusion=0.0):
        super().__init__(dimension, diffusion)
        self.register_buffer("speed", torch.ones(dimension))
    def drift(self, t, x, direction):
        return self.speed.expand_as(x)

@dataclass(frozen=True)
class Shift(Baseline):
    pace: float = 1.0
    def learn(self, clouds, knots, rng):
        seen.update(pace=self.pace, width=self.width)
        return Steady(clouds[0].shape[1]), np.zeros(1)

class Straight(ProbabilityPath):
    diffusion = 0.0
    def __init__(self, sigma=9.0):
        super().__init__(sigma)
        seen["sigma"] = sigma
    def regression(self, x0, x1, s, h, noise):
        return x0 + s[:, None] * (x1 - x0), ((x1 - x0) / h)[None], torch.ones_like(h)[None]

def label(data, k=1, solver=None, depth="mine"):
    seen.update(k=k, depth=depth)
    return infer_times(data, k)
"""
OWN_CONFIGS = {
    "shift": """
defaults: [base/baseline, _self_]
name: shift
width: 7
batch_size: 8
learning_rate: 0.1
pace: 2.0
method: {_target_: own_parts.Shift, pace: "${..pace}"}
""",
    "parts": """
defaults: [ctot_ode, _self_]
name: parts
method:
  path: {_target_: own_parts.Straight}
  pairs:
    _target_: ctotflow.dynamics.pairs.SmoothedPairs
    labeller: {_target_: own_parts.label}
""",
}


def commands(start, page=EXAMPLES):
    lines = [line for code in blocks(page, "sh") for line in code.splitlines()]
    words = [shlex.split(line, comments=True) for line in lines if line.startswith(start)]
    return list(dict.fromkeys(tuple(each[len(start.split()) :]) for each in words))


def run_commands(cli, released):
    for command in released:
        is_trained = command[0] in ("fit", "check")
        quick = ["--budget", "smoke"] * is_trained + ["gaps"] * (command[0] == "table")
        assert cli(*command, *quick, *["--overwrite"] * (command[0] in ("fit", "sample"))) == 0


def run_programs(programs, monkeypatch):
    for name in ("fit", "compare"):
        monkeypatch.setattr(ct, name, partial(getattr(ct, name), budget="smoke"), raising=False)
    names = {}
    for program in programs:
        exec(program, names)
    return names


def test_the_released_commands_and_programs_run(cli, tmp_path, monkeypatch, shared_fits):
    monkeypatch.chdir(tmp_path)
    run_commands(cli, commands("ctotflow"))
    for command in commands("python run.py"):
        if not any("hydra/launcher" in word for word in command):
            first = [word for word in command if not word.startswith("-") and word != "job"]
            flags = [word for word in command if word not in first]
            assert cli("run", *flags, *first, "budget=smoke") == 0
    names = run_programs(blocks(EXAMPLES, "python"), monkeypatch)
    assert names["paths"].shape == (10, 3, 2) and names["fates"].shape[0] == 1800


def test_the_examples_of_the_third_release_run(cli, rng, tmp_path, monkeypatch, shared_fits):
    """Examples that are unchanged in today's docs are left to the tests that run those docs."""
    monkeypatch.chdir(tmp_path)
    page, _, tutorial = LATER.read_text("utf-8").partition("## docs/tutorial.md")
    (own := tmp_path / "page.md").write_text(page, "utf-8")
    (old_tutorial := tmp_path / "tutorial.md").write_text(tutorial, "utf-8")
    assert blocks(old_tutorial, "(?:sh|python)") == blocks("docs/tutorial.md", "(?:sh|python)")
    (slurm,) = set(commands("python run.py", own)) - set(commands("python run.py"))
    assert cli("run", "--cfg", "hydra", *(word for word in slurm if word.startswith("hydra"))) == 0
    programs = blocks(own, "python")
    programs.remove(blocks("docs/biology.md", "python")[-1])

    cells = with_pca(forking(rng, 320, 150), 3)
    cells.obs = cells.obs.assign(cell_type=cells.obs["kind"], treatment=["control", "drug"] * 160)
    with anndata.settings.override(allow_write_nullable_strings=True):
        cells.write_h5ad("cells.h5ad")
    run_commands(cli, [c for c in commands("ctotflow", own) if c not in commands("ctotflow")[2:]])
    names = run_programs(programs, monkeypatch)
    assert set(names["comparison"].lags["condition"]) == {"drug"}
    assert names["masses"].shape == (10, 3) and names["table"].shape[0] == 1800


@pytest.fixture
def page_of_93003ef(tmp_path, monkeypatch):
    """Enter an empty folder, and return a function that gives the examples of one page."""
    monkeypatch.chdir(tmp_path)
    sections = (RELEASED / "examples_93003ef.md").read_text("utf-8").split("\n## docs/")

    def page(name):
        (text,) = (section for section in sections if section.startswith(f"{name}.md"))
        (path := tmp_path / f"{name}.md").write_text(text, "utf-8")
        return path

    return page


def test_the_analysis_of_93003ef_runs(cli, rng, page_of_93003ef, monkeypatch, shared_fits):
    cells = with_pca(forking(rng, 320, 150), 3)
    cells.obs["cell_type"] = cells.obs["kind"]
    with anndata.settings.override(allow_write_nullable_strings=True):
        cells.write_h5ad("cells.h5ad")
    page = page_of_93003ef("biology")
    run_commands(cli, commands("ctotflow", page))
    run_programs(["import ctotflow as ct", *blocks(page, "python")], monkeypatch)
    assert Path("report.html").exists() and Path("trends.pdf").exists()


def test_the_sample_sheet_of_93003ef_is_read(cli, rng, page_of_93003ef):
    rows = [("untreated", 0, donor) for donor in "ab"]
    rows += [(arm, day, donor) for arm in ("control", "drug") for day in (1, 2) for donor in "ab"]
    sheet = pd.DataFrame(rows, columns=["arm", "day", "donor"])
    sheet["file"] = [f"tube{i}.fcs" for i in sheet.index]
    sheet.to_csv("samples.csv", index=False)
    for row in sheet.itertuples():
        events = np.exp(rng.normal(6 + row.day / 2, 0.3, (60, 3))).astype("<f4")
        Path(row.file).write_bytes(data_set(PANEL, events))
    ((command, pattern, *options),) = commands("ctotflow", page_of_93003ef("designs"))
    run_commands(cli, [(command, *sorted(Path().glob(pattern)), *options, "--out", "out")])
    assert set(pd.read_csv("out/lags.csv")["condition"]) == {"drug"}


def test_the_forecasts_of_93003ef_run(cli, page_of_93003ef, monkeypatch):
    page = page_of_93003ef("forecasts")
    run_commands(cli, commands("ctotflow", page))
    names = run_programs(blocks(page, "python"), monkeypatch)
    assert names["table"]["time"].unique().tolist() == [7, 8]


def test_the_tutorial_of_93003ef_runs(cli, page_of_93003ef, monkeypatch, shared_fits):
    page = page_of_93003ef("tutorial-replicates")
    sample, (command, pattern, *options) = commands("ctotflow", page)
    run_commands(cli, [sample])
    names = run_programs(blocks(page, "python"), monkeypatch)
    run_commands(cli, [(command, *sorted(Path().glob(pattern)), *options)])
    assert len(pd.read_csv("results/lags.csv")) == len(names["comparison"].lags)


def test_the_runs_and_tables_of_93003ef_work(cli, page_of_93003ef, tmp_path, monkeypatch):
    for name in ("DIR", "CONFIG_DIR", "CACHE_DIR", "DATA_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(tmp_path))
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    own_method = page_of_93003ef("own-method")
    write_named_blocks(own_method, tmp_path)
    for command, *words in commands("ctotflow", own_method):
        assert cli(command, *words, "budget=smoke") == 0
    for name in ("training", "running"):
        for command in commands("python run.py", page_of_93003ef(name)):
            quick = [word.replace("n_trials=20", "n_trials=2") for word in command]
            assert cli("run", *quick, "budget=smoke", "dataset.size=60") == 0
    for command in commands("ctotflow", page_of_93003ef("experiments")):
        assert cli(*command, "synthetic") == 0


def test_every_module_that_has_moved_can_still_be_imported():
    for name in (RELEASED / "moved_modules.txt").read_text().split():
        assert import_module(name) is sys.modules[name]
    assert import_module("ctotflow.biology").analysis.Analysis is ct.Analysis
    assert hydra.utils.get_object("ctotflow.runner.trials.check") is ct.check


@pytest.mark.parametrize("page", [EXAMPLES, LATER], ids=lambda page: page.stem)
def test_the_released_dataset_method_and_experiment_can_be_added(
    cli, run, tmp_path, monkeypatch, page
):
    write_named_blocks(page, tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert run(f"--config-dir={tmp_path / 'configs'}", "dataset=wave", "model=first_axis") == 0
    assert cli("table", "noise.yaml", "budget=smoke", "hydra/launcher=basic") == 0


@pytest.mark.parametrize("path", sorted(RELEASED.glob("configs/*")), ids=lambda path: path.stem)
def test_a_released_config_gives_the_same_metrics_as_the_current_one(cli, run, tmp_path, path):
    saved = "--config-path", path.parent, "--config-name", path.stem
    assert cli("run", *saved, f"hydra.run.dir={tmp_path / 'old'}") == 0
    sigma = OmegaConf.load(path).model.get("sigma")  # ctot_auto_ode has a new default.
    same_sigma = [f"model.sigma={sigma}"] if path.stem == "ctot_auto_ode" else []
    assert run(f"model={path.stem}", "dataset.size=60", *same_sigma) == 0
    old, new = (json.loads((p / "metrics.json").read_text()) for p in (tmp_path / "old", tmp_path))
    assert old == new
    keys = [set(OmegaConf.load(each).model.method) for each in (path, tmp_path / "config.yaml")]
    assert keys[0] <= keys[1]


def test_user_components_still_receive_the_same_settings(run, tmp_path, monkeypatch):
    (tmp_path / "own_parts.py").write_text(OWN_CODE)
    (tmp_path / "mine/model").mkdir(parents=True)
    monkeypatch.syspath_prepend(tmp_path)
    for name, text in OWN_CONFIGS.items():
        (tmp_path / f"mine/model/{name}.yaml").write_text(text)
        assert run(f"--config-dir={tmp_path / 'mine'}", f"model={name}", "dataset.size=60") == 0
        assert ct.load(tmp_path).settings["name"] == name
    expected = {"pace": 2, "width": 7, "sigma": 0.1, "k": 100, "depth": "mine"}
    assert hydra.utils.get_object("own_parts.seen") == expected


def test_a_key_of_the_method_can_still_be_overridden(run, tmp_path):
    assert run("model=ot_cfm", "model.method.steps=3", "model.method.path.sigma=0") == 0
    assert len(ct.load(tmp_path).losses) == 3


def test_plain_snapshots_are_fitted_saved_and_loaded_without_the_readers(tmp_path):
    program = """
import sys, numpy as np, ctotflow as ct
data = ct.Snapshots(np.split(np.linspace(0, 2, 80), 2), [(0, 1), (1, 2)])
ct.fit(data, budget="smoke", timing="trend").save(sys.argv[1])
ct.load(sys.argv[1]).fates([0], 0, data.membership)
sys.exit(", ".join(name for name in sys.modules if name.startswith("ctotflow.reading")) or 0)
"""
    subprocess.run([sys.executable, "-c", program, tmp_path / "model"], check=True)
