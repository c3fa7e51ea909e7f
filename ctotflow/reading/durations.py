"""Time labels such as 2, E8.5, 8h and Day 00-03."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctotflow.arrays import Floats
from ctotflow.errors import InputError
from ctotflow.reading.table import listed

DAY = 86_400
UNITS = {
    "seconds": (1, "s|secs?|seconds?"),
    "minutes": (60, "mins?|minutes?"),
    "hours": (3_600, "h|hrs?|hours?|hp[fi]"),
    "days": (DAY, "d|days?|dp[fi]"),
    "weeks": (7 * DAY, "w|wks?|weeks?"),
    "months": (365.25 / 12 * DAY, "mos?|months?"),
    "years": (365.25 * DAY, "y|yrs?|years?"),
}
WORD, NUMBER = r"[^\W\d_]*(?:[ _][^\W\d_]+)*", r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
TERM = rf"({WORD})[\s_=:]*({NUMBER})[\s_]*({WORD})\.?"
POINT = re.compile(TERM)
RANGE = re.compile(rf"{TERM}\s*(?:-|–|—|~|[\s_]to[\s_])\s*{TERM}")
BRACKETS = re.compile(rf"[(\[]\s*({NUMBER})\s*,\s*({NUMBER})\s*[)\]]")
STOPWATCH = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
ADVICE = "Give each a time or an interval, such as --map early=0 late=2-4."


class _Amount(NamedTuple):
    value: float
    unit: str  # a key of UNITS, another word such as the E of E8.5, or nothing


def as_spans(labels: Sequence[str]) -> tuple[Floats, str]:
    """The start and end of each label, which are equal for an instant, and their unit.

    Of several units, the smallest is used.
    """
    texts = [label.casefold().replace("−", "-") for label in labels]
    # In day-1, day-2, the hyphen joins. Beside day0, it is a minus.
    if all(re.match(r"[^\W\d]+-\d", text) for text in texts):
        texts = [text.replace("-", " ", 1) for text in texts]
    pairs = [_ends(text) for text in texts]
    if unread := [label for label, pair in zip(labels, pairs, strict=True) if not pair]:
        raise InputError(f"The time labels {listed(unread, 8)} have no clear order. {ADVICE}")
    amounts = [amount for pair in pairs for amount in pair]
    units = {unit for value, unit in amounts if value or unit}
    if len(units) > 1 and not units <= set(UNITS):
        raise InputError(f"The time labels {listed(labels, 8)} share no unit. {ADVICE}")
    seconds = {unit: UNITS[unit][0] for unit in units & set(UNITS)}
    smallest = min(seconds, key=seconds.__getitem__, default="")
    values = [
        value * (seconds[unit] / seconds[smallest] if unit in seconds else 1)
        for value, unit in amounts
    ]
    return np.reshape(values, (-1, 2)), smallest


def _ends(text: str) -> list[_Amount]:
    if match := BRACKETS.fullmatch(text):
        return [_Amount(float(number), "") for number in match.groups()]
    if match := STOPWATCH.fullmatch(text):
        hours = sum(int(part or 0) / 60**i for i, part in enumerate(match.groups()))
        return [_Amount(hours, "hours")] * 2
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    if match := POINT.fullmatch(text):
        return [_amount(*match.groups())] * 2
    if match := RANGE.fullmatch(text):
        start, end = _amount(*match.groups()[:3]), _amount(*match.groups()[3:])
        return [
            _Amount(start.value, start.unit or end.unit),
            _Amount(end.value, end.unit or start.unit),
        ]
    return []


def _amount(before: str, number: str, after: str) -> _Amount:
    for word in (after, before):
        for unit, (_, spellings) in UNITS.items():
            if re.fullmatch(spellings, word) and not (word is before and after):
                return _Amount(float(number), unit)
    return _Amount(float(number), before + after)
