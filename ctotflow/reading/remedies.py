"""Messages name options as the command line does. This spells them for Python and for Hydra."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from ctotflow.errors import InputError

FLAG = re.compile(r"(?<![\w-])--(no-)?([a-z]+(?:-[a-z]+)?)(?: (counts|arcsinh|none|X\w*|\d+)\b)?")
SWITCHES = ("drop-missing", "standardize", "day-first", "compensate", "downsample")
PAIRS = {"map": "{LABEL: TIME}", "only": "{COLUMN: VALUE}", "skip": "{COLUMN: VALUE}"}
LISTS = ("features", "exclude", "velocity")


def respelled(message: str, prefix: str) -> str:
    """``prefix`` stands before each option's name, as ``dataset.`` does in a Hydra override.

    >>> respelled("Say which, with --no-day-first.", "dataset.")
    'Say which, with --no-day-first. (Here, write dataset.day_first=False.)'
    """
    spellings = []
    for negation, flag, word in dict.fromkeys(FLAG.findall(message)):
        typed = repr(word) if word[:1].isalpha() else word
        value = PAIRS.get(flag) or ("[…]" if flag in LISTS else typed or "…")
        name = "mapping" if flag == "map" else flag.replace("-", "_")
        spellings.append(f"{prefix}{name}={not negation if flag in SWITCHES else value}")
    return f"{message} (Here, write {' or '.join(spellings)}.)" if spellings else message


@contextmanager
def respelling(prefix: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (respelled(str(error), prefix),)
        raise
