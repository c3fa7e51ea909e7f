"""Handing a model's flat settings to the parts in its ``method``, by name.

So a new setting is one field of a class and one line of YAML. An argument that ``method``
spells out is left as it is.
"""

import inspect
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import hydra
from omegaconf import DictConfig, open_dict

from ctotflow.errors import InputError

# The keys of a model's config that are not settings.
NOT_SETTINGS = ("name", "method", "_target_")


def wired(config: DictConfig) -> DictConfig:
    """A copy in which every part names all the settings that it takes."""
    config = deepcopy(config)
    places = {"accelerator": "accelerator"}
    places |= {str(key): f"model.{key!s}" for key in config.model if key not in NOT_SETTINGS}
    for part in _parts(config.model.method):
        with open_dict(part):
            for name in _settings_of(target_of(part["_target_"])):
                if name in places and name not in list(part):
                    part[name] = f"${{{places[name]}}}"
    return config


def target_of(path: str) -> Any:
    try:
        return hydra.utils.get_object(path)
    except ImportError as error:
        raise InputError(f"{path} cannot be imported. Check _target_, and PYTHONPATH.") from error


def is_ours(target: Any) -> bool:
    return str(getattr(target, "__module__", "")).startswith("ctotflow.")


def _parts(node: DictConfig) -> Iterator[DictConfig]:
    """A solver is no part of the model's config, which only refers to it."""
    children = [child for _, child in node.items_ex(resolve=False) if isinstance(child, DictConfig)]
    if "_target_" in node:
        yield node
    for child in children:
        yield from _parts(child)


def _settings_of(target: Any) -> list[str]:
    """Our own arguments, and those of a user's that have no default.

    One that has a default may mean something else by the same name.
    """
    try:
        parameters = inspect.signature(target).parameters
    except ValueError:  # a builtin
        return []
    lineage = filter(is_ours, getattr(target, "__mro__", [target]))
    inherited = [name for ours in lineage for name in inspect.signature(ours).parameters]
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    required = [name for name, each in parameters.items() if each.default is each.empty]
    return [*required, *(name for name in inherited if takes_any or name in parameters)]
