"""Keys that identify what a run computes, so that stored results can be reused.

The keys do not depend on the module in which a ctotflow class is defined, or on the device.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import ctotflow
from ctotflow.datasets import Benchmark
from ctotflow.datasets.editions import benchmark_checksum, data_paths
from ctotflow.errors import OwnCodeError
from ctotflow.runner.search_space import Search
from ctotflow.runner.sources import code_digest, is_user_target, targets_in, user_files
from ctotflow.runner.wiring import import_target

# The revision of each component. Increase it whenever a change alters the component's results, so
# that its stored runs are repeated. A component is a class or function that configs name,
# ``training`` for the code that all trained models share, or ``scoring`` for the metrics. Unlisted
# components are at revision 1. `make repeat` detects a forgotten increase.
REVISIONS: dict[str, int] = {"AutoFlow": 6, "read_options": 2}
# A dataset that is read with any of these options also depends on the component ``read_options``.
READ_OPTIONS = ("known_time", "id", "velocity")
# The key, among the revisions, of the hash of the user's source code.
CODE_KEY = "code"
# Settings that choose the hardware. They are left out of the keys.
HARDWARE_KEYS = ("accelerator", "threads")


def canonical_settings(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a canonical form of the settings, which is equal for equal computations.

    ``config`` must be resolved, and hold a ``dataset`` and a ``model`` or ``labeller``.
    """
    settings = _canonicalise(config)
    dataset = settings["dataset"]
    if dataset["_target_"] == "own_file":
        # A file is identified by its content. With several files, the names also matter, because
        # they can give the times.
        names = [Path(*Path(path).parts[-2:]).as_posix() for path in data_paths(dataset)]
        dataset.pop("path", None)
        dataset.pop("samples", None)
        if len(names) > 1:
            dataset["names"] = names
    return settings


def code_revisions(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the revisions, other than 1, of the components that ``settings`` use.

    The revision of a user's component is its attribute ``revision``. A hash of the user's source
    code is added under the key `CODE_KEY`.
    """
    components = ["scoring"]
    if "model" in settings:
        components.append("training")
    components += targets_in(settings)
    dataset = settings.get("dataset") or {}
    if dataset.get("_target_") == "own_file" and any(map(dataset.get, READ_OPTIONS)):
        components.append("read_options")

    revisions: dict[str, Any] = {}
    for name in components:
        revision = _user_revision(name) if is_user_target(name) else REVISIONS.get(name, 1)
        if revision != 1:
            revisions[name] = revision
    if files := user_files(settings):
        revisions[CODE_KEY] = code_digest(files)
    return revisions


def run_key(config: Mapping[str, Any], benchmark: Benchmark, search: Search | None = None) -> str:
    """Return a hash that is equal for runs that differ only in their seed and their reporting."""
    inputs = {name: config.get(name) for name in ("trainer", "callbacks", "metric")}
    inputs["model"] = config["model"]["method"]
    inputs["test_points"] = config["budget"]["test_points"]
    inputs["dataset"] = config["dataset"]["load"]
    inputs["tuning"] = search and search._asdict()
    settings = _canonicalise(inputs)
    return digest(
        [settings, code_revisions(settings), benchmark_checksum(benchmark), ctotflow.__version__]
    )


def digest(value: Any) -> str:
    """Hash a JSON-serialisable value to ten hexadecimal digits."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:10]


def _user_revision(target: str) -> Any:
    try:
        return getattr(import_target(target), "revision", 1)
    except OwnCodeError:  # The error is reported when the run starts.
        return 1


def _canonicalise(value: Any) -> Any:
    """Normalise a config for hashing.

    Null values are dropped, so that adding an optional setting does not change existing keys.
    Hardware settings and the module paths of ctotflow's targets are dropped too, and whole floats
    become integers.
    """
    if isinstance(value, Mapping):
        kept = {
            k: _canonicalise(v)
            for k, v in value.items()
            if v is not None and k not in HARDWARE_KEYS
        }
        if kept.get("_target_", "").startswith("ctotflow."):
            kept["_target_"] = kept["_target_"].rpartition(".")[2]
        return kept
    if isinstance(value, list):
        return [_canonicalise(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
