"""Checking and rewriting of command-line overrides before Hydra parses them."""

import argparse
import os
import re
from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from ctotflow.compat.config_names import LATER_NAMES
from ctotflow.errors import InputError
from ctotflow.evaluation import FURTHER_METRIC_NAMES
from ctotflow.runner.config import CONFIGS, compose, options
from ctotflow.utils.checks import check_choice

# A pattern for text in single or double quotes.
QUOTED = r"'[^']*'|\"[^\"]*\""
# New keys may be set under these nodes without a "+", because the code that receives them rejects
# unknown keys.
OPEN_KEYS = r"model\.(method|network|optimizer|custom_loss)|trainer|callbacks\.\w+"


def is_sweep(arguments: Sequence[str]) -> bool:
    return bool({"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(arguments))


def config_folder(arguments: Sequence[str]) -> Path | None:
    """Return the value of ``--config-dir``, or None if it is not given."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("--config-dir", "-cd", type=Path)
    # argparse would take Hydra's flag -c for the start of -cd.
    arguments = [argument for argument in arguments if argument != "-c"]
    try:
        return parser.parse_known_args(arguments)[0].config_dir
    except argparse.ArgumentError:
        return None  # Hydra reports it.


def check_names(arguments: Sequence[str], folder: Path | None = None) -> None:
    """Reject an unknown top-level key, and a user's config that has a built-in config's name.

    Hydra would suggest adding the unknown key, which would have no effect. It would silently ignore
    the user's config.

    Args:
        arguments: The command-line arguments.
        folder: The folder of the user's own configs, if any.
    """
    if folder:
        _check_config_names(arguments, folder)

    keys = [item.partition("=")[0].lstrip("+~") for item in arguments if "=" in item]
    top_level_keys = [key for key in keys if key.isidentifier()]
    config = compose([]) if top_level_keys else {}
    for key in top_level_keys:
        groups = [g for g in config if options(str(g)) and key not in config and key in config[g]]
        if groups:
            raise InputError(f"Unknown key {key!r}. Did you mean {groups[0]}.{key}?")
        check_choice("key", key, [str(name) for name in config])


def _check_config_names(arguments: Sequence[str], folder: Path) -> None:
    """Reject a selected config in ``folder`` that differs from the built-in one of its name."""
    for item in arguments:
        group, _, value = item.partition("=")
        if not group.isalpha():
            continue
        selected = set(re.split(r"[\[,\]]", value))
        for name in selected & set(options(group)) - set(LATER_NAMES.get(group, ())):
            user_file = folder / group / f"{name}.yaml"
            built_in_file = CONFIGS / group / f"{name}.yaml"
            if user_file.exists() and user_file.read_bytes() != built_in_file.read_bytes():
                raise InputError(f"{user_file} has the name of a {group} of ours. Rename it.")


def prefer_user_configs(argument: str, folder: Path | None) -> str:
    """Make an override select a user's config whose name a later built-in config has taken.

    Hydra searches the built-in configs first, so the user's is selected by its path from there.
    """
    group, _, value = argument.partition("=")
    if not folder or group not in LATER_NAMES:
        return argument

    def locate(name: str) -> str:
        path = (folder / group).resolve() / name
        is_users = path.parent != CONFIGS / group and path.with_name(f"{name}.yaml").exists()
        return _quote(os.path.relpath(path, CONFIGS / group)) if is_users else name

    names = [locate(name) if name in LATER_NAMES[group] else name for name in value.split(",")]
    return f"{group}={','.join(names)}"


def is_further_metric(name: str, folders: Sequence[Path | None]) -> bool:
    """Return whether ``name`` is one of our further metrics, and no user's folder has it."""
    user_files = [folder / "metric" / f"{name}.yaml" for folder in folders if folder]
    return name in FURTHER_METRIC_NAMES and not any(path.exists() for path in user_files)


def drop_further_metrics(argument: str, folder: Path | None) -> str:
    """Remove from a ``metric=`` override the metrics that every run computes anyway.

    >>> drop_further_metrics("metric=[w2,mine]", None)
    'metric=[mine]'
    """
    key, _, value = argument.partition("=")
    names = [name.strip() for name in value.strip("[]").split(",")]
    kept = [name for name in names if not is_further_metric(name, [folder])]
    if key != "metric" or kept == names:
        return argument
    return f"metric=[{','.join(kept or ['none'])}]"


def to_hydra_syntax(argument: str) -> str:
    """Rewrite one argument for Hydra: prefix ``++`` to keys under `OPEN_KEYS`, and quote values."""
    prefixed = re.sub(rf"^({OPEN_KEYS})\.(?=[^=]+=)", r"++\g<0>", argument)
    return quote_values(prefixed)


def quote_values(argument: str) -> str:
    """Quote the values of an override that contain characters which Hydra's grammar rejects.

    >>> quote_values("dataset.features=[durée,x]")
    "dataset.features=['durée',x]"
    """
    key, equals, value = argument.partition("=")
    if not equals or argument.startswith("-") or _parses(argument):
        return argument

    if value.startswith("{"):
        # The keys of a dictionary cannot be quoted, so OmegaConf is given it as YAML.
        yaml = re.sub(rf"({QUOTED})|:", lambda match: match[1] or ": ", value)
        escaped = yaml.replace('"', '\\"')
        candidates = [_quote(f'${{oc.create:"{escaped}"}}')]
    else:
        candidates = [re.sub(rf"({QUOTED})|[^,\[\]\s][^,\[\]]*", _quote_word, value)]
        if value[:1] not in "['\"":
            candidates.append(_quote(value))

    rewritten = (f"{key}={candidate}" for candidate in candidates)
    return next(filter(_parses, rewritten), argument)


def _quote_word(match: re.Match[str]) -> str:
    """Quote one element of a list or a sweep, unless it is quoted or Hydra accepts it as it is."""
    word = match[0]
    is_quoted = bool(match[1])
    return word if is_quoted or _parses(f"key={word}") else _quote(word.strip())


def _quote(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _parses(argument: str) -> bool:
    try:
        OverridesParser.create().parse_overrides([argument])
    except HydraException:
        return False
    return True


def join_seeds(arguments: Sequence[str]) -> list[str]:
    """Turn a sweep over seeds into one job with a list of seeds.

    The seeds of one job share Step 1 (time inference) and train together.
    """
    if not is_sweep(arguments):
        return list(arguments)
    return [_join_seed_sweep(item) if item.startswith("seed=") else item for item in arguments]


def _join_seed_sweep(argument: str) -> str:
    try:
        override = OverridesParser.create().parse_override(argument)
    except HydraException:
        return argument  # Hydra reports it.
    if not override.is_discrete_sweep():
        return argument
    seeds = list(override.sweep_string_iterator())
    return f"seed=[{','.join(seeds)}]" if all(map(str.isdigit, seeds)) else argument
