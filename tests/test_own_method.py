"""A researcher's own code, in a folder outside the checkout, as in docs/own-method.md."""

import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import ot
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from test_docs import commands_of, write_named_blocks
from test_experiments import QUICK, SERIAL, define
from test_experiments import trained as trained

import ctotflow as ct
from ctotflow.runner import sources
from ctotflow.runner.config import RESULTS
from ctotflow.step2_population.pairs import Pairs
from ctotflow.step3_field.couplings import FromPlan, SinkhornPlan
from ctotflow.studies import definition
from ctotflow.studies.plan import make_plan

PAGE, OWN = "docs/own-method.md", ("--config-dir", "configs")
STILL = """
import numpy as np
from helper import PACE

class Still:
    def fit(self, data, seed):
        self.size = sum(data.sizes)
        return self
    def simulate(self, x0, times):
        return x0[:, None] + PACE * (times - times[0])[:, None]
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    write_named_blocks(PAGE, tmp_path)
    (tmp_path / "still.py").write_text(STILL)
    (tmp_path / "helper.py").write_text("PACE = 0")
    (tmp_path / "configs/model/still.yaml").write_text(
        "name: still\nmethod: {_target_: still.Still}"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


def edit(name, old, new):
    """Edit a file and unload the user's modules, as if the next command were a new process."""
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))
    for module in ("still", "helper", "parts"):
        sys.modules.pop(module, None)


@pytest.fixture
def table(cli, tmp_path):
    path = define(tmp_path, columns={"Spiral": "dataset=spiral"}, rows={"i_cfm": {}})
    return lambda *more: cli("table", path, *QUICK, SERIAL, *OWN, *more)


def means(name="small", metric="wasserstein", home="results"):
    summary = pd.read_csv(f"{home}/tables/{name}.csv").query("metric == @metric")
    return summary.set_index(["row", "column"])["mean"]


def scores(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


@pytest.mark.slow
def test_the_documented_example_runs_and_trains_only_the_new_method(cli, trained, monkeypatch):
    monkeypatch.setattr(definition.select(["synthetic"])[0], "seeds", 1)
    ours = {path: path.stat().st_mtime_ns for path in RESULTS.rglob("*")}
    alone, beside, with_parts = commands_of(PAGE)
    assert cli(*alone, "output_dir=alone") == cli(*beside, SERIAL) == 0
    assert not trained and ours == {path: path.stat().st_mtime_ns for path in RESULTS.rglob("*")}
    found, stored = means("synthetic"), pd.read_csv(RESULTS / "tables/synthetic_runs.csv")
    stored = stored.query("seed == 0").set_index(["row", "column"])["wasserstein"]
    assert found.drop("affine").to_dict() == pytest.approx(stored.to_dict())
    assert found["affine", "Arch"] == pytest.approx(scores("alone")["wasserstein"], rel=1e-5)
    assert "| affine |" in Path("results/tables/synthetic.md").read_text("utf-8")

    assert cli(*with_parts, "budget=smoke", "output_dir=parts") == 0
    assert 0 < scores("parts")["mean_gap"] <= scores("parts")["wasserstein"]
    assert ct.load("parts").settings["coupling"]["name"] == "parts.by_rank"


@pytest.mark.parametrize("data", ["arch", "spiral_4", "widening_days"])
@pytest.mark.slow
def test_gaussian_ot_matches_the_documented_affine_example(cli, data):
    for model in ("affine", "gaussian_ot"):
        settings = f"dataset={data}", f"model={model}", f"output_dir={model}"
        assert cli("run", *OWN, *settings, "budget=smoke") == 0
    assert scores("affine") == pytest.approx(scores("gaussian_ot"), rel=0.02)


def test_gaussian_ot_matches_pots_bures_wasserstein_map(rng):
    x, y = (rng.normal(size=(400, 3)) @ rng.normal(size=(3, 3)) + j for j in range(2))
    flow = ct.fit(ct.Snapshots([x, y], [(0, 1), (1, 2)]), "gaussian_ot", ridge=1e-9)
    matrix, shift = ot.gaussian.empirical_bures_wasserstein_mapping(x, y, reg=0)
    assert flow.simulate(x, [0.5, 1.5])[:, 1] == pytest.approx(x @ matrix + shift, abs=0.02)


@pytest.mark.slow
def test_an_edit_reruns_its_rows_and_one_row_can_be_forced(table, trained, capsys):
    assert table() == table("--add", "still") == 0
    before = means()
    capsys.readouterr()
    assert table("--add", "still") == 0 and "0 of 1 configs" in capsys.readouterr().out
    edit("helper.py", "0", "5")
    assert table("--add", "still") == 0
    assert means()["still", "Spiral"] > before["still", "Spiral"] + 1
    for flags in (["--force"], ["--rerun", "still"]):
        assert table("--add", "still", *flags) == 0 and "1 of 1 configs" in capsys.readouterr().out
    assert trained == [[0, 1]]
    assert table("--add", "still", "--rerun", "i_cfm") == 0 and trained == [[0, 1]] * 2
    assert "Unknown row" in table("--rerun", "nobody")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("return self", "1 / 0", "still.Still.fit raised ZeroDivisionError at still.py:8"),
        ("return self", "return 3", "still.Still.fit must return an object with simulate"),
        ("return x0[:, None] +", "return", "still.Still.simulate returned the shape"),
        ("PACE *", "np.nan *", "still.Still.simulate returned NaN"),
        ("self.size =", "self.times =", "still.Still.times has the shape ()"),
        ("import numpy", "import absent_package, numpy", "still.<module> raised ModuleNotFound"),
        ("class Still:", "class Still", "still.Still cannot be imported: expected ':'"),
        ("class Still:", "class Other:", "still.Still cannot be imported"),
    ],
)
@pytest.mark.slow
def test_an_error_in_a_user_method_is_reported_and_other_rows_still_run(
    table, cli, capsys, old, new, message
):
    edit("still.py", old, new)
    assert message in table("--add", "still", "--add", "affine")
    page = Path("results/tables/small.md").read_text("utf-8")
    assert message in page and "–, 2 failed" in page
    assert means()["affine", "Spiral"] > 0
    capsys.readouterr()
    assert cli("run", *OWN, "model=still", "budget=smoke", "output_dir=one") == 1
    assert message in capsys.readouterr().err
    assert "still.Still" in Path("one/config.yaml").read_text()


def test_a_failure_is_tried_again_though_the_code_is_the_same(table):
    edit("still.py", "return self", "return open('needed').close()")
    assert "FileNotFoundError" in table("--add", "still")
    Path("needed").touch()
    assert table("--add", "still") == 0


def test_editing_a_subclass_of_a_built_in_method_reruns_it(table):
    code = "from ctotflow.baselines import Enot\nclass Still(Enot):\n    pass\n"
    Path("still.py").write_text(code)
    settings = "defaults: [enot, _self_]\nsteps: 1\nsde_steps: 1\nbatch_size: 4\nname:"
    edit("configs/model/still.yaml", "name:", settings)
    assert table("--add", "still") == 0
    edit("still.py", "pass", "def learn(self, *_): 1 / 0")
    assert "still.Still.learn raised ZeroDivisionError" in table("--add", "still")


def test_runs_stored_without_a_code_hash_are_kept_if_the_code_is_older(table, monkeypatch, capsys):
    with monkeypatch.context() as earlier:
        earlier.setattr("ctotflow.runner.identity.user_files", lambda _: {})
        assert table("--add", "still") == 0
    shutil.copytree("results", "kept")
    capsys.readouterr()
    assert table("--add", "still") == 0 and "0 of 1 configs" in capsys.readouterr().out
    os.utime("helper.py")
    assert table("--add", "still", "output_dir=kept") == 0
    assert "1 of 1 configs" in capsys.readouterr().out


def test_a_user_methods_times_and_intervals_are_scored(cli, tmp_path):
    known = """self.times = data.pooled[:, 0]
        self.time_lower, self.time_upper = self.times - 9, self.times + 9"""
    edit("still.py", "self.size = sum(data.sizes)", known)
    measure = {"measure": "label_accuracy", "metrics": ["spearman", "coverage"]}
    path = define(tmp_path, columns={"Line": "dataset=line"}, rows={"i_cfm": {}}, **measure)
    assert cli("table", path, *QUICK, SERIAL, *OWN, "--add", "still") == 0
    assert means(metric="spearman")["still", "Line"] > 0.9
    assert means(metric="coverage")["still", "Line"] == 1
    assert "2 of our runs are not stored" in Path("results/tables/small.md").read_text("utf-8")


def test_a_dataset_a_metric_and_a_coupling_join_a_table(table, trained):
    assert table() == table("--add", "metric=mean_gap") == 0
    gap = means(metric="mean_gap")["i_cfm", "Spiral"]
    assert 0 < gap < means()["i_cfm", "Spiral"] and len(trained) == 1
    edit("parts.py", "return np.linalg", "return 2 * np.linalg")
    assert table("metric=mean_gap") == 0
    assert means(metric="mean_gap", home="results")["i_cfm", "Spiral"] == pytest.approx(
        2 * gap, 1e-4
    )
    edit("configs/dataset/widening_days.yaml", ", size: 300}", "}\nsize: 9")
    assert table("--add", "dataset=widening_days", "--add", "i_cfm coupling=by_rank") == 0
    assert means().notna().sum() == 4 and len(trained) == 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("return masses", "return masses[1:]", "parts.by_rank returned the shape (127, 128)"),
        ("return masses", "return masses * np.nan", "parts.by_rank returned masses that are not"),
        ("return masses", "1 / 0", "parts.by_rank raised ZeroDivisionError"),
        ("return np.linalg", "return np.nan * np.linalg", "The metric mean_gap returned nan"),
        ("return np.linalg.norm", "return ", "The metric mean_gap returned the shape (2,)"),
        ("return ct.Snapshots", "return ", "parts.widening returned a tuple"),
        ("rng = np", "rng = nq", "parts.widening raised NameError"),
    ],
)
@pytest.mark.slow
def test_an_error_in_a_user_dataset_metric_or_coupling_is_reported_by_name(
    table, old, new, message
):
    edit("parts.py", old, new)
    edit("configs/dataset/widening_days.yaml", ", size: 300}", "}\nsize: 9")
    added = ["dataset=widening_days", "metric=mean_gap", "ot_cfm coupling=by_rank"]
    assert message in table(*(f"--add={each}" for each in added))
    assert "| I-CFM |" in Path("results/tables/small.md").read_text("utf-8")


@pytest.mark.parametrize("name", ["error_by_k", "gaps", "line"])
@pytest.mark.slow
def test_a_user_method_appears_in_curves_time_tables_and_galleries(cli, trained, name):
    assert cli("table", name, "budget=smoke", SERIAL, *OWN, "--add", "affine", "figures=svg") == 0
    assert not trained
    runs = pd.read_csv(f"outputs/smoke/figures/{name}_runs.csv")
    assert "affine" in set(runs["row"]) and runs["error"].isna().all()
    assert "affine" in Path(f"outputs/smoke/figures/{name}.svg").read_text("utf-8")


def test_additions_never_go_into_the_projects_results(table, monkeypatch):
    monkeypatch.setattr("ctotflow.studies.plan.RESULTS", Path("results").resolve())
    assert table("--add", "still") == 0
    assert not Path("results").exists() and means(home="outputs/added")["still", "Spiral"] > 0
    assert "project's own results" in table("--add", "still", "output_dir=results")


def test_a_user_config_keeps_a_name_that_a_later_built_in_config_took(cli, table):
    shutil.copy("configs/model/still.yaml", "configs/model/mmfm.yaml")
    assert cli("run", *OWN, "model=mmfm", "budget=smoke", "output_dir=theirs") == 0
    assert cli("run", *OWN, "model=still", "budget=smoke", "output_dir=still") == 0
    assert scores("theirs") == scores("still")

    assert table("--add", "mmfm", "--add", "still") == 0
    assert means()["mmfm", "Spiral"] == means()["still", "Spiral"]
    define(Path.cwd(), columns={"Spiral": "dataset=spiral"}, rows={"own": {"set": "model=mmfm"}})
    expected = means()["still", "Spiral"]
    assert table() == 0 and means()["own", "Spiral"] == expected

    # The built-in row of a shipped table is still the built-in model.
    plan = make_plan(definition.select(["cite"]), [], config_dir=Path("configs"))
    assert not any(cell.entry.has_user_code for cell in plan.cells["cite"])


def test_a_user_config_that_shadows_a_built_in_one_is_refused(cli, table):
    shutil.copy("configs/model/still.yaml", "configs/model/mfm.yaml")
    assert "Rename it" in cli("run", *OWN, "model=mfm") and "Rename it" in table("--add", "mfm")


def test_a_users_files_are_those_that_its_imports_reach(tmp_path, monkeypatch):
    files = {
        "pack/__init__.py": "",
        "pack/main.py": "import pandas\nfrom . import near\ndef f():\n    from .deep.far import x",
        "pack/near.py": "import helper",
        "pack/deep/far.py": "from ..main import f",
        "pack/unused.py": "",
    }
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    found = sources.user_files([{"_target_": "pack.main.f"}, {"_target_": "torch.optim.SGD"}])
    assert set(found) == {"pack", "pack.main", "pack.near", "pack.deep.far", "helper"}


def test_sinkhorns_plan_is_entropic_transport_at_any_scale_and_shift(rng):
    x, y = rng.normal(size=(2, 30, 2))
    cost = cdist(x - x.mean(axis=0), y - y.mean(axis=0), "sqeuclidean")
    for epsilon in (0.5, 0.05, 0.005):
        exact = ot.sinkhorn(
            [], [], cost, epsilon * cost.mean(), "sinkhorn_log", 10**5, stopThr=1e-5
        )
        found = SinkhornPlan(epsilon)(1e4 * x, 1e4 * y + 1e6)
        assert np.abs(found - exact).sum() < 0.06


def test_pairs_are_drawn_in_proportion_to_a_plan(rng):
    sides = np.tile([[0.0], [1.0]], (2, 4000, 1, 1))
    plan = np.array([[5, 0], [2, 3]])
    drawn = FromPlan(lambda x, y: plan)(Pairs(*sides, np.zeros(4000), np.ones(4000)), rng)
    counts = np.histogram2d(drawn.before.ravel(), drawn.after.ravel(), 2)[0]
    assert counts / 8000 == pytest.approx(plan / 10, abs=0.02) and counts[0, 1] == 0


def test_the_coupling_can_be_chosen_for_every_model_that_has_one(cli, capsys):
    found = {}
    for coupling in ("none", "optimal", "sinkhorn", "independent"):
        settings = "dataset.size=60", f"coupling={coupling}", "budget=smoke", "output_dir=out"
        assert cli("run", "model=ot_cfm", *settings) == 0
        found[coupling] = ct.load("out").losses.mean()
    assert found["none"] == found["optimal"] < found["sinkhorn"] < found["independent"]
    assert cli("run", "model=mfm", *settings[:1], "coupling=sinkhorn", *settings[2:]) == 0
    assert (
        cli("run", "model=enot", *settings) == 1 and "pairs no batches" in capsys.readouterr().err
    )


@pytest.mark.slow
def test_an_added_dataset_and_metric_fill_every_cell_that_applies(cli, tmp_path, capsys):
    rows = {"i_cfm": {}, "ctot_auto_ode": {"set": "model.known_times=oracle"}}
    path = define(tmp_path, rows=rows, columns={"Spiral": "dataset=spiral"}, claims=[])
    added = "--add", "dataset=widening_days", "--add", "metric=mean_gap"
    assert cli("table", path, *added, *OWN, "budget=smoke", SERIAL) == 0
    page = capsys.readouterr().out
    summary = pd.read_csv("outputs/smoke/tables/small.csv").query("metric != 'dtw'")
    is_lacking = (summary["row"] == "ctot_auto_ode") & (summary["column"] == "widening_days")
    assert summary["mean"].isna().equals(is_lacking) and not summary["failed"].any()
    assert "| n/a |" in page and "needs true times" in page and "not made" not in page
