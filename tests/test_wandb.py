"""wandb, offline or against a server of the test's own."""

import json
import os
import re
import struct
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
import wandb
from wandb.proto.wandb_internal_pb2 import Record

from ctotflow.studies import definition
from tests.test_experiments import QUICK, SERIAL, define

FILE_HEADER, PART_HEADER, BLOCK = 7, 7, 32_768
WHOLE, LAST = 1, 4


@pytest.fixture(autouse=True)
def private_wandb(monkeypatch, tmp_path):
    for name in ("CONFIG_DIR", "CACHE_DIR", "DATA_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(tmp_path / "home"))
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    monkeypatch.setenv("WANDB_MODE", "offline")
    yield
    wandb.teardown()


def records(path):
    """A run's log is a LevelDB journal of protocol buffers."""
    content, place, pending = path.read_bytes(), FILE_HEADER, b""
    while place + PART_HEADER <= len(content):
        if (left := -place % BLOCK) and left < PART_HEADER:
            place += left
            continue
        _, length, kind = struct.unpack_from("<IHB", content, place)
        place += PART_HEADER + length
        pending += content[place - length : place]
        if kind in (WHOLE, LAST):
            yield Record.FromString(pending)
            pending = b""


def logged(folder):
    # wandb's own process writes the log, and has not flushed it until it ends.
    wandb.teardown()
    (path,) = folder.glob("wandb/offline-run-*/*.wandb")
    everything = list(records(path))
    (run,) = {each.run.run_id: each.run for each in everything if each.HasField("run")}.values()
    history = pd.DataFrame(
        {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in step.item}
        for step in (record.history for record in everything if record.HasField("history"))
    )
    return run, history, path.parent / "files"


def test_each_seed_is_a_run_with_its_config_curve_metrics_and_figure(run, tmp_path):
    assert run("logger=wandb", "dataset=arch", "model=ot_cfm", "seed=[3,4]") == 0
    for seed in (3, 4):
        folder = tmp_path / f"seed_{seed}"
        record, history, files = logged(folder)
        config = {item.key: json.loads(item.value_json) for item in record.config.update}
        assert (record.run_group, config["seed"]) == ("arch/ot_cfm", seed)
        assert config["model"]["batch_size"] == 128
        losses = pd.read_csv(folder / "losses.csv")["loss"]
        assert history["loss"].tolist() == pytest.approx(losses.tolist(), rel=1e-5)
        last, metrics = history.iloc[-1], json.loads((folder / "metrics.json").read_text())
        assert last[list(metrics)].to_dict() == pytest.approx(metrics)
        assert (files / last["figure.path"]).read_bytes() == (folder / "figure.png").read_bytes()


def test_a_table_target_logs_its_table(cli, tmp_path):
    path = define(tmp_path, rows={"i_cfm": {}})
    assert cli("table", path, *QUICK, SERIAL, "logger=wandb", f"output_dir={tmp_path}") == 0
    _, history, files = logged(tmp_path)
    content = json.loads((files / history.loc[0, "small.path"]).read_text())
    table = pd.DataFrame(content["data"], columns=content["columns"])
    means = pd.read_csv(tmp_path / "tables" / "small.csv")["mean"]
    assert table["mean"].tolist() == pytest.approx(means.tolist(), rel=1e-5)


def test_runs_are_named_by_what_differs_and_failures_and_the_summary_are_logged(run, tmp_path):
    sweep = "model=ot_cfm", "dataset.size=60", "model.sigma=-1,0.1", "tags=[trial]"
    assert "1 of 2 runs failed" in run("-m", "logger=wandb", *sweep)
    bad, good = (logged(tmp_path / f"{job}_spiral_ot_cfm")[0] for job in (0, 1))
    assert good.display_name == "ot_cfm on spiral, model.sigma=0.1, seed 0"
    assert bad.display_name == "ot_cfm on spiral, model.sigma=-1, seed 0"
    assert set(good.tags) == {"spiral", "ot_cfm", "trial"}
    (path,) = tmp_path.glob("0_*/wandb/*-run-*/*.wandb")
    everything = list(records(path))
    assert [each.exit.exit_code for each in everything if each.HasField("exit")] == [1]
    assert any(
        "sigma must" in item.value_json for each in everything for item in each.summary.update
    )
    _, history, files = logged(tmp_path)
    assert len(json.loads((files / history.loc[0, "sweep.path"]).read_text())["data"]) == 2


class Workspaces(BaseHTTPRequestHandler):
    """Answers any query with a user, and keeps the view that is saved."""

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        answer = json.dumps(self.answer(request)).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    def answer(self, request):
        view = {"id": "1", "name": "nw-ctotflow-v", "updatedAt": "2026-01-01T00:00:00"}
        user = {"id": "1", "entity": "lab", "username": "lab", "teams": {"edges": []}}
        self.server.views += [request.get("variables")] * ("upsertView" in request["query"])
        return {"data": {"viewer": user, "upsertView": {"view": view}}}

    def log_message(self, *_):
        pass


@contextmanager
def serving(handler, monkeypatch):
    """A server of the test's own, to which wandb is logged in."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.views = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        monkeypatch.setenv("WANDB_MODE", "online")
        try:
            yield server
        finally:
            server.shutdown()


def test_every_panel_of_the_dashboard_shows_what_is_logged(
    cli, tmp_path, monkeypatch, capsys, public_file
):
    public_file("emt.csv")
    ours = [each for each in definition.shipped() if each.name in ("line", "screening", "typhoon")]
    monkeypatch.setattr("ctotflow.studies.dashboard.shipped", lambda: ours)
    monkeypatch.setattr("ctotflow.studies.gallery.figures", lambda *_: [])
    monkeypatch.setattr("ctotflow.studies.plan.cells_needing_models", lambda *_: [])
    monkeypatch.chdir(tmp_path)
    quick = "logger=wandb", "budget=smoke", "model=ot_cfm", "dataset.size=60"
    assert cli("run", "-m", *quick, "validation=0.2", "dataset=spiral,colonies") == 0
    assert cli("run", *quick, "dataset=emt", "dataset.leave_out=1") == 0
    assert cli("table", *(each.name for each in ours), "logger=wandb") == 0
    assert cli("leaderboard", "--track", "pooled", "logger=wandb") == 0
    wandb.teardown()
    found = [record for path in tmp_path.rglob("*.wandb") for record in records(path)]
    items = [item for record in found for item in record.history.item]
    keys = {item.key or item.nested_key[0] for item in items}
    runs = [record.run for record in found if record.HasField("run")]
    settings = set.intersection(*({item.key for item in each.config.update} for each in runs))

    with serving(Workspaces, monkeypatch) as server:
        status = cli("dashboard", "logger.project=flows")
    assert status == 0 and "/lab/flows?nw=" in capsys.readouterr().out
    (view,) = server.views
    sections = json.loads(view["spec"])["section"]["panelBankConfig"]["sections"]
    panels = [panel["config"] for section in sections for panel in section["panels"]]
    assert len(panels) == 16
    for panel in panels:
        tables = re.findall(r'"type": "string", "val": "(\w+)"', json.dumps(panel))
        shown = panel.get("metrics") or panel.get("mediaKeys") or tables
        assert shown and set(shown) <= keys, panel
        if "metrics" in panel:
            assert panel["groupBy"].removesuffix(".value") in settings
            assert (panel["groupAgg"], panel["groupArea"]) == ("mean", "stddev")
    (table,) = tmp_path.rglob("typhoon_[0-9]*.table.json")
    assert {"mean", "std", "published_mean"} <= set(json.loads(table.read_text())["columns"])


class Unavailable(BaseHTTPRequestHandler):
    def do_POST(self):
        self.send_error(503)

    def log_message(self, *_):
        pass


def test_an_unreachable_server_loses_nothing(run, tmp_path, monkeypatch, capsys):
    with serving(Unavailable, monkeypatch):
        status = run("logger=wandb", "logger.timeout=1", "seed=[0,1]")
    assert status == 0
    assert capsys.readouterr().err.count("out of reach") == 1
    for folder in (tmp_path / "seed_0", tmp_path / "seed_1"):
        expected = json.loads((folder / "metrics.json").read_text())["wasserstein"]
        assert logged(folder)[1]["wasserstein"].iloc[-1] == pytest.approx(expected)


def identities(folder):
    """The variant and the id of each run that was logged below the folder."""
    wandb.teardown()
    found = (record for path in sorted(folder.rglob("*.wandb")) for record in records(path))
    runs = [each.run for each in found if each.HasField("run") and each.run.job_type == "run"]
    return {
        (json.loads(item.value_json), run.run_id)
        for run in runs
        for item in run.config.update
        if item.key == "variant"
    }


@pytest.mark.slow
def test_only_replicates_share_a_variant_and_a_rerun_keeps_its_id(cli, tmp_path):
    def sweep(name, *settings):
        usual = "logger=wandb", "budget=smoke", "model=ot_cfm", "dataset.size=60"
        assert cli("run", *settings, *usual, f"output_dir={tmp_path / name}") == 0
        return identities(tmp_path / name)

    first = sweep("first", "-m", "seed=0,1", "dataset.seed=0,1")
    assert len(first) == 4 and len(dict(first)) == 1
    assert sweep("again", "model.sigma=0.1", "tags=[again]") < first
    ((variant, _),) = sweep("other", "-m", "model.sigma=0.3")
    assert "model.sigma=0.3" in variant and variant not in dict(first)
    assert not dict(sweep("inner", "model.method.path.sigma=0.3")).keys() & dict(first).keys()


def test_the_runs_of_a_table_reach_the_dashboard(cli, tmp_path):
    path = define(tmp_path, rows={"i_cfm": {}}, columns={"Spiral": "dataset=spiral"})
    for _ in range(2):
        assert cli("table", path, *QUICK, SERIAL, "logger=wandb", f"output_dir={tmp_path}") == 0
    assert len(identities(tmp_path)) == 2 and len(dict(identities(tmp_path))) == 1
    histories = [logged(each.parent)[1] for each in sorted(tmp_path.glob("wandb/*/*/*/wandb"))]
    expected = pd.read_csv(tmp_path / "tables/small_runs.csv")["wasserstein"]
    assert [x["wasserstein"].iloc[-1] for x in histories] == pytest.approx(list(expected), rel=1e-5)
    assert [x["loss"].count() for x in histories] == [5, 5]
    tables = [path.name for path in tmp_path.glob("wandb/offline-run-*/*.wandb")]
    assert len(tables) == 2 and len(set(tables)) == 1


class KeptViews(Workspaces):
    """It also finds the last view again, and knows only the project called flows."""

    def answer(self, request):
        variables, saved = request.get("variables") or {}, self.server.views[-1:]
        if "allViews" in request["query"]:
            nodes = [{"node": {"id": "1", "displayName": "ctotflow", **view}} for view in saved]
            return {"data": {"project": {"allViews": {"edges": nodes}}}}
        if variables.get("projectName", "flows") != "flows":
            return {"errors": [{"message": "project not found"}]}
        return super().answer(request)


def test_the_dashboard_is_replaced_and_a_refusal_gets_advice(cli, monkeypatch):
    with serving(KeptViews, monkeypatch) as server:
        assert [cli("dashboard", "logger.project=flows") for _ in range(2)] == [0, 0]
        assert "log a run to the project 'typo' first" in cli("dashboard", "logger.project=typo")
    first, second = server.views
    assert "id" not in first and second["id"] == "1" and first["name"] == second["name"]


def test_a_terminal_is_not_asked_for_a_key(tmp_path):
    pty = pytest.importorskip("pty")
    program = """
import pathlib, sys
from ctotflow.runner.loggers import WandbLogger
WandbLogger("flows", None, None, 5).log_experiment("table", {}, [], pathlib.Path(sys.argv[1]))
"""
    environment = {k: v for k, v in os.environ.items() if k not in ("WANDB_MODE", "WANDB_API_KEY")}
    keyboard, terminal = pty.openpty()
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], terminal)
    with ThreadingHTTPServer(("127.0.0.1", 0), Unavailable) as server:
        environment |= {"WANDB_BASE_URL": f"http://127.0.0.1:{server.server_port}", "TERM": "xterm"}
        command = [sys.executable, "-c", program, tmp_path]
        subprocess.run(command, env=environment, timeout=120, check=True, **streams)
    os.close(terminal)
    assert b"Logging offline" in os.read(keyboard, 10_000)
    os.close(keyboard)
    assert list(tmp_path.glob("wandb/offline-run-*"))
