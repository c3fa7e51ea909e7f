"""What a run computes, in terms that do not depend on where the code lives."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ctotflow.datasets.editions import paths_of
from ctotflow.runner.wiring import target_of

# Raise a number whenever a change alters a part's results, and its stored runs are done again.
# A part is a class or function that configs name, ``training`` for what all trained models share,
# or ``scoring`` for the measures. Those not listed are at 1. `make repeat` notices a forgotten one.
REVISIONS: dict[str, int] = {"AutoFlow": 4}
# Settings that say where to compute, not what.
PLACEMENT = ("accelerator", "threads")


def settings_of(config: Mapping[str, Any]) -> dict[str, Any]:
    """Equal for equal work, from a ``dataset`` and a ``model`` or ``labeller``, all resolved."""
    settings = _canonical(config)
    dataset = settings["dataset"]
    if dataset["_target_"] == "own_file":
        # A file is known by its content. The names of several can tell their times.
        names = [Path(*Path(path).parts[-2:]).as_posix() for path in paths_of(dataset)]
        dataset.pop("path", None)
        dataset |= {"names": names} if len(names) > 1 else {}
    return settings


def revisions_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those beyond the first. A user's own class or function has its attribute ``revision``."""
    parts = ["scoring", *["training"] * ("model" in settings), *_parts(settings)]
    found = {
        part: getattr(target_of(part), "revision", 1) if "." in part else REVISIONS.get(part, 1)
        for part in parts
    }
    return {part: revision for part, revision in found.items() if revision != 1}


def _parts(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        own = [value["_target_"]] if "_target_" in value else []
        return own + _parts(list(value.values()))
    return [part for item in value for part in _parts(item)] if isinstance(value, list) else []


def _canonical(value: Any) -> Any:
    """Nulls are dropped, so that a new optional setting keeps old keys."""
    if isinstance(value, Mapping):
        kept = {k: _canonical(v) for k, v in value.items() if v is not None and k not in PLACEMENT}
        if kept.get("_target_", "").startswith("ctotflow."):
            kept["_target_"] = kept["_target_"].rpartition(".")[2]
        return kept
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
