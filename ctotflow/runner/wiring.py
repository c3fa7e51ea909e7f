"""Handing a config's flat settings to the parts that take them, by name.

So a new setting is one field of a class and one line of YAML. An argument that ``method``
spells out is left as it is.
"""

import inspect
from collections.abc import Iterator
from copy import deepcopy
from importlib import util
from typing import Any

import hydra
from omegaconf import DictConfig, open_dict

from ctotflow.errors import InputError, OwnCodeError
from ctotflow.runner.sources import arguments_of, attributed, own_files
from ctotflow.utils.checks import check_choice

# The keys of a model's config that are not settings.
NOT_SETTINGS = ("name", "method", "_target_")
OPTIMIZERS = {name.lower(): name for name in ("Adagrad", "Adam", "AdamW", "RMSprop", "SGD")}
FROM_PLAN = "ctotflow.step3_field.couplings.FromPlan"
# The config of a network stays plain data, since it is saved with the model.
UNBUILT_NETWORK = {
    "_target_": "builtins.dict",
    "_args_": ["${model.network}"],
    "_recursive_": False,
}


def wired(config: DictConfig) -> DictConfig:
    """A copy in which every part names all the settings that it takes."""
    return wire(deepcopy(config))


def wire(config: DictConfig) -> DictConfig:
    with open_dict(config):
        _wire_dataset(config)
        _wire_model(config)
        for name, metric in (config.get("metric") or {}).items():
            _defer_function(metric, f"metric.{name}")
        if accelerator := (config.get("trainer") or {}).pop("accelerator", None):
            config.accelerator = accelerator
    return config


def target_of(path: str) -> Any:
    try:
        return hydra.utils.get_object(path)
    except (ImportError, ValueError) as error:
        named = attributed(error, own_files({"_target_": path}))
        if isinstance(named, OwnCodeError):
            raise named from error
        if isinstance(error.__cause__, SyntaxError):
            raise OwnCodeError(f"{path} cannot be imported: {error.__cause__}") from error
        spec = util.find_spec(module) if (module := path.partition(".")[0]) else None
        where = f"{module} is {spec.origin}" if spec else "the file lies here or in --config-dir"
        raise OwnCodeError(
            f"{path} cannot be imported. Check _target_, and that {where}."
        ) from error


def is_ours(target: Any) -> bool:
    return str(getattr(target, "__module__", "")).startswith("ctotflow.")


def _wire_dataset(config: DictConfig) -> None:
    load = _named(config.dataset, "dataset", "load")
    if not load["_target_"].startswith("ctotflow."):
        arguments = _signature(target_of(load["_target_"]))
        for name, argument in arguments.items():
            is_wanted = name == "seed" or argument.default is argument.empty
            if is_wanted and name in config.dataset and name not in [*load, "name", "load"]:
                load[name] = f"${{dataset.{name}}}"


def _wire_model(config: DictConfig) -> None:
    model, method = config.model, _named(config.model, "model", "method")
    if coupling := config.get("coupling"):
        if "coupling" not in model:
            raise InputError(f"{model.name} pairs no batches, so leave out coupling=.")
        model.coupling = (
            coupling.get("name") if list(coupling) == ["name"] else _from_plan(coupling)
        )
    places: dict[str, Any] = {"accelerator": "${accelerator}"}
    places |= {str(key): f"${{model.{key!s}}}" for key in model if key not in NOT_SETTINGS}
    for part in _parts(method):
        ours, required = _settings_of(part["_target_"])
        for name in (name for name in (*required, *ours) if name in places and name not in [*part]):
            is_special = name in ("network", "optimizer") and name in ours and model[name]
            part[name] = _special(model, name) if is_special else places[name]


def _named(group: DictConfig, name: str, key: str) -> DictConfig:
    if "name" not in group or not isinstance(node := group.get(key), DictConfig):
        raise InputError(
            f"The config of a {name} needs two keys: name, and {key}: {{_target_: …}}."
        )
    return _with_target(node, f"{name}.{key}")


def _with_target(node: Any, key: str) -> DictConfig:
    if not (isinstance(node, DictConfig) and isinstance(node.get("_target_"), str)):
        raise InputError(f"{key} must name code, as {{_target_: module.Name}}, and is {node}.")
    return node


def _special(model: DictConfig, name: str) -> Any:
    if name == "network":
        target_of(_with_target(model.network, "model.network")["_target_"])
        return UNBUILT_NETWORK
    if isinstance(model.optimizer, str):
        check_choice("optimizer", model.optimizer.lower(), OPTIMIZERS)
        model.optimizer = {"_target_": f"torch.optim.{OPTIMIZERS[model.optimizer.lower()]}"}
    _with_target(model.optimizer, "model.optimizer")["_partial_"] = True
    return "${model.optimizer}"


def _from_plan(coupling: DictConfig) -> dict[str, Any]:
    _defer_function(coupling, "coupling")
    plan = {key: f"${{coupling.{key!s}}}" for key in coupling if key != "name"}
    return {"_target_": FROM_PLAN, "name": coupling["_target_"], "plan": plan}


def _defer_function(node: Any, key: str) -> None:
    """A class is made now, and a function is called later."""
    path = _with_target(node, key)["_target_"]
    if not path.startswith("ctotflow.") and not inspect.isclass(target_of(path)):
        node["_partial_"] = True


def _parts(node: DictConfig) -> Iterator[DictConfig]:
    """A solver is no part of the model's config, which only refers to it."""
    children = [child for _, child in node.items_ex(resolve=False) if isinstance(child, DictConfig)]
    if "_target_" in node:
        yield node
    for child in children:
        yield from _parts(child)


def _settings_of(path: str) -> tuple[list[str], list[str]]:
    """Our own arguments, and those of a user's that have no default.

    One that has a default may mean something else by the same name.
    """
    if path.startswith("ctotflow.") and (known := arguments_of(path)) is not None:
        return known, []
    target = target_of(path)
    parameters, lineage = _signature(target), filter(is_ours, getattr(target, "__mro__", [target]))
    inherited = [name for ours in lineage for name in _signature(ours)]
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    required = [name for name, each in parameters.items() if each.default is each.empty]
    return [name for name in inherited if takes_any or name in parameters], required


def _signature(target: Any) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(target).parameters)
    except ValueError:  # a builtin
        return {}
