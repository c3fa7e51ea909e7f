"""Translating the command-line options in messages into Python or Hydra syntax.

Messages from reading name options as flags, such as ``--drop-missing``. For other callers, this
module appends the equivalent keyword argument or override.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from ctotflow.errors import InputError

# Captures a flag's "no-" prefix, its name, and any value that follows it.
FLAG = re.compile(r"(?<![\w-])--(no-)?([a-z]+(?:-[a-z]+)?)(?: (counts|arcsinh|none|X\w*|\d+)\b)?")
# Options that take a boolean.
SWITCHES = (
    "drop-missing",
    "standardize",
    "day-first",
    "compensate",
    "downsample",
    "instants",
    "shared-start",
)
# Options that take a dictionary, each with a template of its value.
PAIRS = {"map": "{LABEL: TIME}", "only": "{COLUMN: VALUE}", "skip": "{COLUMN: VALUE}"}
# Options that take a list.
LISTS = ("features", "exclude", "velocity")


def add_keyword_hints(message: str, prefix: str) -> str:
    """Append the keyword spelling of each command-line flag in a message.

    ``prefix`` precedes each option's name, as ``dataset.`` does in a Hydra override.

    >>> add_keyword_hints("Say which, with --no-day-first.", "dataset.")
    'Say which, with --no-day-first. (Here, write dataset.day_first=False.)'
    """
    spellings = []
    for negation, flag, word in dict.fromkeys(FLAG.findall(message)):
        if flag in SWITCHES:
            value = str(not negation)
        elif flag in PAIRS:
            value = PAIRS[flag]
        elif flag in LISTS:
            value = "[…]"
        elif word[:1].isalpha():
            value = repr(word)
        else:
            value = word or "…"
        name = "mapping" if flag == "map" else flag.replace("-", "_")
        spellings.append(f"{prefix}{name}={value}")
    return f"{message} (Here, write {' or '.join(spellings)}.)" if spellings else message


@contextmanager
def keyword_hints_in_errors(prefix: str) -> Iterator[None]:
    """Apply `add_keyword_hints` to the message of any `InputError` raised in this context."""
    try:
        yield
    except InputError as error:
        error.args = (add_keyword_hints(str(error), prefix),)
        raise
