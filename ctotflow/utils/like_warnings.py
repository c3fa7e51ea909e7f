"""Merging the warnings of several fits that differ only in their numbers."""

import re
from collections import defaultdict
from collections.abc import Iterable

# A number, or a percentage.
NUMBER = r"-?\d+(?:\.\d+)?%?"
# Captures a quoted name, or a number or list of numbers that stands by itself.
TOKEN = re.compile(
    rf"""((?<!\w)'[^']*'|"[^"]*"|(?<![\w.,-]){NUMBER}(?:, {NUMBER})*(?![\w%]|[.,]\d))"""
)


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
        text = "".join(_summarise(parts, names[0]) for parts in zip(*texts, strict=True))
        merged.append(f"In {', '.join(dict.fromkeys(names))}: {text}")
    return merged


def _summarise(parts: tuple[str, ...], first_name: str) -> str:
    """Combine what the warnings have at one position. Of lists that differ, the first is shown."""
    if len(set(parts)) == 1:
        return parts[0]
    if any("," in part for part in parts):
        return f"{parts[0]} (in {first_name}; the others differ)"
    lowest, *_, highest = sorted(parts, key=lambda number: float(number.rstrip("%")))
    return f"{lowest} to {highest}"
