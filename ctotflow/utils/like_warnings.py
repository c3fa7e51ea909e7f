"""Merging the warnings of several fits that differ only in their numbers."""

import re
from collections import defaultdict
from collections.abc import Iterable

# Captures a quoted name, which is kept whole, or a number that stands by itself.
TOKEN = re.compile(r"""((?<!\w)'[^']*'|"[^"]*"|(?<![\w.,-])-?\d+(?:\.\d+)?%?(?![\w%]|[.,]\d))""")


def merge_like_warnings(warnings: Iterable[tuple[str, str]]) -> list[str]:
    """Merge warnings that say the same, and give the range of each number in which they differ.

    Args:
        warnings: Pairs of the name of a fit and one of its warnings.

    Examples:
        >>> merge_like_warnings([("'a'", "It is 12% off."), ("'b'", "It is 9% off.")])
        ["In 'a', 'b': It is 9% to 12% off."]
    """
    groups = defaultdict(list)
    for name, text in warnings:
        # The tokens are at the odd positions.
        parts = TOKEN.split(text)
        template = tuple(None if i % 2 and x[0] not in "'\"" else x for i, x in enumerate(parts))
        groups[template].append((name, parts))

    merged = []
    for members in groups.values():
        names, texts = zip(*members, strict=True)
        text = "".join(map(_as_range, zip(*texts, strict=True)))
        merged.append(f"In {', '.join(dict.fromkeys(names))}: {text}")
    return merged


def _as_range(parts: tuple[str, ...]) -> str:
    if len(set(parts)) == 1:
        return parts[0]
    lowest, *_, highest = sorted(parts, key=lambda number: float(number.rstrip("%")))
    return f"{lowest} to {highest}"
