"""wandb, offline or against a server of the test's own."""

import json
import struct
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd
import pytest
import wandb
from wandb.proto.wandb_internal_pb2 import Record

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
    (run,) = (record.run for record in everything if record.HasField("run"))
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


class Unavailable(BaseHTTPRequestHandler):
    def do_POST(self):
        self.send_error(503)

    def log_message(self, *_):
        pass


def test_an_unreachable_server_loses_nothing(run, tmp_path, monkeypatch, capsys):
    with HTTPServer(("127.0.0.1", 0), Unavailable) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        monkeypatch.setenv("WANDB_MODE", "online")
        status = run("logger=wandb", "logger.timeout=1", "seed=[0,1]")
        server.shutdown()
    assert status == 0
    assert capsys.readouterr().err.count("out of reach") == 1
    for folder in (tmp_path / "seed_0", tmp_path / "seed_1"):
        expected = json.loads((folder / "metrics.json").read_text())["wasserstein"]
        assert logged(folder)[1]["wasserstein"].iloc[-1] == pytest.approx(expected)
