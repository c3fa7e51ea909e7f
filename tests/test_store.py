"""Stored runs are keyed by what they compute, and those of an earlier format are still found."""

import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from ctotflow.datasets.editions import ARCHIVE_2019
from ctotflow.errors import InputError
from ctotflow.runner import identity
from ctotflow.studies import definition, grid, launch
from ctotflow.studies.catalogue import Catalogue
from ctotflow.studies.store import Seeds
from scripts import repeat

FORMAT_1 = Path(__file__).parent / "released" / "store"


def entry(folder, *overrides):
    (experiment,) = definition.select(["typhoon"])
    rows = {"any": definition.Row(label="any", set="model=ot_cfm")}
    one = replace(experiment, rows=rows, columns={"any": " ".join(overrides)})
    return next(grid.cells(one, ["budget=cpu"], Catalogue(folder))).entry


@pytest.fixture
def store(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "store")


@pytest.fixture
def no_data(tmp_path, monkeypatch):
    monkeypatch.setenv("CTOTFLOW_DATA", str(tmp_path))
    monkeypatch.setattr("ctotflow.datasets.download.cache_folder", lambda: tmp_path)


@pytest.fixture
def later_archive(public_file, tmp_path, monkeypatch):
    with zipfile.ZipFile(
        shutil.copyfile(public_file("bst_all.zip"), tmp_path / "bst_all.zip"), "a"
    ) as z:
        z.comment = b"revised"
    monkeypatch.setenv("CTOTFLOW_DATA", str(tmp_path))


def test_a_store_of_format_1_is_migrated_with_its_models(store):
    (old,) = store.glob("runs/spiral-*")
    rows = old.read_text().splitlines()[1:]
    (models := store / ".models" / old.stem).mkdir(parents=True)
    (models / "data_0_seed_3.npz").write_text("weights")
    for _ in range(2):
        found = entry(store, "dataset=spiral")
        assert found.path.read_text().splitlines()[1:] == rows and not old.exists()
        assert found.model_path(Seeds(0, 3)).read_text() == "weights"


def test_the_runs_of_the_former_arch_are_found_under_its_new_name(store):
    uniform = entry(store, "dataset=arch_uniform")
    released = replace(uniform, title="arch-ot_cfm")
    released.add(Seeds(0, 0), "true_start", {"wasserstein": 0.6}, 1)
    released.models.mkdir(parents=True)
    released.model_path(Seeds(0, 0)).write_text("weights")

    assert not entry(store, "dataset=arch").records()
    (record,) = entry(store, "dataset=arch_uniform").records().values()
    assert record.metrics == {"wasserstein": 0.6} and not released.path.exists()
    assert uniform.model_path(Seeds(0, 0)).read_text() == "weights"


def test_a_key_ignores_where_a_class_lives_but_not_its_revision(store, monkeypatch):
    moved = "model.method._target_=ctotflow.dynamics.flow_matching.FlowMatching"
    assert entry(store, "dataset=spiral", moved) == entry(store, "dataset=spiral")
    for part, is_kept in (("FlowMatching", False), ("scoring", False), ("AutoFlow", True)):
        monkeypatch.setattr(identity, "REVISIONS", {part: 2})
        assert bool(entry(store, "dataset=spiral").records()) == is_kept


def test_a_revision_made_before_the_migration_does_not_adopt_old_runs(store, monkeypatch):
    monkeypatch.setattr(identity, "REVISIONS", {"training": 2})
    assert not entry(store, "dataset=spiral").records()


def test_runs_on_another_version_of_the_archive_are_kept_apart(store, later_archive):
    (old,) = store.glob("runs/typhoon-*")
    own = json.loads(old.read_text().splitlines()[-1]) | {"seed": 99, "commit": "dcff550000"}
    old.write_text(f"{old.read_text()}{json.dumps(own)}\n")
    found = entry(store, "dataset=typhoon")
    assert [seeds.model for seeds, _ in found.records()] == [99]
    assert "576 tracks" in found.caption() and "2019" not in found.caption()
    assert len(list(store.glob(f"runs/typhoon-*-{ARCHIVE_2019[:10]}.jsonl"))) == 1


def test_without_the_data_the_stored_version_is_shown_and_force_is_refused(
    store, no_data, cli, monkeypatch
):
    def offline(*_):
        raise InputError("No connection.")

    monkeypatch.setattr("ctotflow.datasets.download.DataFile._download", offline)
    columns, rows = (
        {"Typhoon": "dataset=typhoon"},
        {"ot_cfm": {"published": "17.16±0.07 0.48±0.01"}},
    )
    OmegaConf.save({"title": "T", "columns": columns, "rows": rows}, path := store / "t.yaml")
    assert "Leave out --force" in cli("table", path, f"output_dir={store}", "--force")
    assert cli("table", path, f"output_dir={store}") == 0
    for page in store.glob("tables/t.[mt]*"):
        assert "April 2019 edition" in page.read_text("utf-8")
        assert "not comparable" in page.read_text("utf-8")


def test_a_users_file_is_identified_by_its_content(course, tmp_path):
    def of(name):
        return entry(
            tmp_path, "dataset=file", f"dataset.path={tmp_path / name}", "dataset.time=day"
        )

    course.to_csv(tmp_path / "a.csv")
    of("a.csv").add(Seeds(0, 0), "true_start", {"wasserstein": 1.0}, 1)
    (tmp_path / "a.csv").rename(tmp_path / "b.csv")
    assert of("b.csv").records() and of("a.csv").records() and not of("c.csv").records()
    course[1:].to_csv(tmp_path / "b.csv")
    assert not of("b.csv").records()


def test_a_users_own_loader_is_identified_by_its_points_and_revision(tmp_path, monkeypatch):
    code = """
from ctotflow.runner.config import build, compose
size = 20
def load(seed):
    return build(compose([f"dataset.size={size}"]).dataset.load)
"""
    (tmp_path / "own_loader.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    overrides = "dataset=eb", "dataset.load._target_=own_loader.load"
    names = [entry(tmp_path, *overrides).name for _ in range(2)]
    for attribute in ("size", "load.revision"):
        monkeypatch.setattr(f"own_loader.{attribute}", 30, raising=False)
        names.append(entry(tmp_path, *overrides).name)
    assert names[0] == names[1] and len(set(names)) == 3


def test_repeating_a_run_detects_a_mismatch_with_the_stored_result(tmp_path, monkeypatch):
    sample = repeat.SAMPLES[-1]
    assert {row["verdict"] for row in repeat.repeat(sample)} == {"same"}
    monkeypatch.setattr("ctotflow.evaluation.step_one.time_scores", lambda *_: {"spearman": 0.123})
    assert {row["verdict"] for row in repeat.repeat(sample)} == {"differs"}
    monkeypatch.setattr("scripts.cells.RESULTS", tmp_path)
    assert {row["verdict"] for row in repeat.repeat(sample)} == {"not stored"}


@pytest.mark.parametrize(("given", "minutes"), [([], 1440), (["hydra.launcher.timeout_min=5"], 5)])
def test_a_job_on_slurm_gets_a_day_unless_told_otherwise(tmp_path, monkeypatch, given, minutes):
    calls = []
    monkeypatch.setattr(launch, "_multirun", lambda _, overrides, __: calls.append(overrides))
    launch.launch([], ["hydra/launcher=submitit_slurm", *given], tmp_path)
    assert [c[1:] for c in calls] == [[f"hydra.launcher.timeout_min={minutes}"]] * 2


@pytest.mark.slow
def test_the_cost_of_step_one_is_measured_where_nothing_can_fork(benchmark, monkeypatch):
    from functools import partial

    from ctotflow import infer_times
    from ctotflow.evaluation.step_one import cost

    monkeypatch.setattr("multiprocessing.get_all_start_methods", lambda: ["spawn"])
    assert cost(partial(infer_times), benchmark("spiral", size=50))["seconds"] > 0
