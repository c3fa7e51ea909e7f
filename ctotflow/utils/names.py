"""Matching the names that users type, and formatting names for messages and plots."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import groupby

from ctotflow.errors import InputError

# By default, a message lists at most this many names or ranges of names.
MAX_LISTED = 30
# Fewer consecutively numbered names than this are listed one by one.
MIN_RANGE_LENGTH = 5
# Splits a name such as PC_12 into its prefix and its number.
NUMBERED = re.compile(r"(.*?)[\W_]*(\d{1,9})", re.S)


def normalize_name(name: object) -> str:
    """Normalise a name for comparison, by removing case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def find(name: str, names: Iterable[str], kind: str = "column") -> str:
    """Return ``name`` if it is in ``names``, or the one that differs only in case or spacing."""
    names = list(names)
    name = str(name)
    if name in names:
        return name

    equivalent = [other for other in names if normalize_name(other) == normalize_name(name)]
    if len(equivalent) == 1:
        return equivalent[0]

    close = equivalent or get_close_matches(name, names, n=1)
    hint = f" Did you mean {' or '.join(map(repr, close))}?" if close else ""
    raise InputError(
        f"There is no {kind} {name!r}.{hint} Those present are: {format_names(names)}."
    )


def asks_for_states(labels: object, columns: Iterable[str]) -> bool:
    """Return whether ``labels`` is "auto", which asks for terminal states, and names no column."""
    is_auto = isinstance(labels, str) and normalize_name(labels) == "auto"
    return is_auto and "auto" not in map(normalize_name, columns)


def format_names(names: Iterable[object], limit: int = MAX_LISTED) -> str:
    """List names for a message. Numbered names collapse to a range, so the others stay visible.

    >>> format_names([f"PC_{i}" for i in range(1, 51)] + ["depth"])
    "'PC_1' to 'PC_50', 'depth'"
    """

    def run_key(entry: tuple[int, str]) -> object:
        # Number minus position is constant along a run of consecutively numbered names.
        position, name = entry
        parts = NUMBERED.fullmatch(name)
        return (parts[1], int(parts[2]) - position) if parts else position

    # Each entry is a text and the number of names that it stands for.
    entries: list[tuple[str, int]] = []
    for _, group in groupby(enumerate(map(str, names)), run_key):
        run = [repr(name[:60]) for _, name in group]
        if len(run) >= MIN_RANGE_LENGTH:
            entries.append((f"{run[0]} to {run[-1]}", len(run)))
        else:
            entries += [(text, 1) for text in run]

    n_omitted = sum(count for _, count in entries[limit:])
    shown = ", ".join(text for text, _ in entries[:limit]) or "none"
    return f"{shown} and {n_omitted:,} more" if n_omitted else shown


def shorten_names(names: Sequence[str], width: int) -> list[str]:
    """Cut the middle out of long names, except where two would then be identical.

    >>> shorten_names(["memory T cell", "memory B cell", "dendritic cell"], 9)
    ['memory T cell', 'memory B cell', 'dend…cell']
    """
    half = (width - 1) // 2
    short = {
        name: name if len(name) <= width else f"{name[:half]}…{name[-half:]}" for name in names
    }
    counts = Counter(short.values())
    return [short[name] if counts[short[name]] == 1 else name for name in names]


def make_unique(names: Iterable[str]) -> list[str]:
    """Add a number to each repeated name, like anndata's ``var_names_make_unique``.

    >>> make_unique(["a", "a", "a-1", "a"])
    ['a', 'a-2', 'a-1', 'a-3']
    """
    names = list(names)
    taken = set(names)
    last_numbers: dict[str, int] = {}
    unique = []
    for name in names:
        candidate = name
        while name in last_numbers and candidate in taken:
            last_numbers[name] += 1
            candidate = f"{name}-{last_numbers[name]}"
        last_numbers.setdefault(name, 0)
        taken.add(candidate)
        unique.append(candidate)
    return unique
