"""What is done to the command line before Hydra reads it."""

from collections.abc import Sequence

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from ctotflow.checks import check_choice
from ctotflow.errors import InputError
from ctotflow.runner.config import compose, options


def check_names(arguments: Sequence[str]) -> None:
    """Refuse an unknown top-level key. Hydra would suggest adding it, and it would do nothing."""
    keys = [item.partition("=")[0].lstrip("+~") for item in arguments if "=" in item]
    bare = [key for key in keys if key.isidentifier()]
    config = compose([]) if bare else {}
    for key in bare:
        homes = [g for g in config if options(str(g)) and key not in config and key in config[g]]
        if homes:
            raise InputError(f"Unknown key {key!r}. Did you mean {homes[0]}.{key}?")
        check_choice("key", key, [str(name) for name in config])


def join_seeds(arguments: Sequence[str]) -> list[str]:
    """Turn a sweep over seeds into one list of seeds, which share Step 1 and train together."""
    if not {"-m", "--multirun"} & set(arguments):
        return list(arguments)
    return [_joined(item) if item.startswith("seed=") else item for item in arguments]


def _joined(argument: str) -> str:
    try:
        override = OverridesParser.create().parse_override(argument)
    except HydraException:
        return argument  # Hydra reports it.
    if not override.is_discrete_sweep():
        return argument
    seeds = list(override.sweep_string_iterator())
    return f"seed=[{','.join(seeds)}]" if all(map(str.isdigit, seeds)) else argument
