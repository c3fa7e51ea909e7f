"""Identifying the control condition, and reading doses, from the names of the conditions."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

from ctotflow.errors import InputError
from ctotflow.utils.names import format_names, normalize_name

# Names that say "control".
CONTROL = r"controls?|ctrl|ctl|cntrl|ctr"
# Names of untreated, vehicle and wild-type conditions.
UNTREATED = (
    r"(un|non|not)(treat|stim|infect|induc|transd|transf|expos|irradi|perturb|target)\w*"
    r"|wt|wildtype|dmso|veh(icle)?|mock|pbs|saline|sham|placebo|ntc|scr(am(bled?)?)?"
    r"|naive|healthy|parental|emptyvector|normoxia|isotype"
)
# These mean a control only as a whole name, and only if no name matches the two patterns above.
BLANK = r"none|null|nil|n/?a|-|–|no([\s_-].+)?|false|neg(ative)?|nt|ut|con|normal|water|blank"
# Splits a name into words, at punctuation and at a change from lower to upper case.
WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])")
# A number, with a decimal point or a decimal comma.
NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
# Captures a number and, if a unit follows, the unit's SI prefix.
DOSE = re.compile(
    r"(\d*[.,]?\d+(?:e[-+]?\d+)?)[\s_-]*(?:([pnuµμmk]?)(?:M|g|l|Gy|U)(?![a-z]))?", re.I
)
# The factor of each SI prefix.
PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3}
# Captures the text before a dose, the number, and the text after it.
QUANTITY = re.compile(r"(.*?)(?<![^\W_])(-?\d*[.,]?\d+(?:e[-+]?\d+)?)[\s_]*(\D*)", re.I)
# A number such as 1,000, whose value depends on the country.
THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2},\d{3}(?!\d)")
# Captures the SI prefix of a unit, and the rest of the unit.
UNIT = re.compile(r"([pnuμmk]?)((?:M|mol|g|l|Gy|I?U)(?![a-z]).*)", re.I)


class Doses(NamedTuple):
    """The conditions as numbers.

    Attributes:
        values: The dose of each condition, by name.
        unit: The unit of the values, which is the commonest among the names. It may be empty.
    """

    values: dict[str, float]
    unit: str

    def number(self, dose: float | str) -> float:
        """Convert a user's dose, which may be a condition's name or have a unit, to `unit`."""
        if str(dose) in self.values:
            return self.values[str(dose)]
        quantity = _quantity(str(dose))
        own = _quantity(f"1 {self.unit}")
        assert own is not None
        if quantity is None or quantity.base not in ("", own.base) or quantity.number < 0:
            unit = f" of {self.unit}" if self.unit else ""
            raise InputError(f"value must be a dose, as a number{unit} from 0 up, not {dose!r}.")
        return quantity.in_unit_of(own) if quantity.base else quantity.number


class _Quantity(NamedTuple):
    """A parsed name such as "TNF 5 ng/ml": its text before the number, and its dose."""

    substance: str
    number: float
    unit: str
    factor: float
    base: str

    def in_unit_of(self, other: "_Quantity") -> float:
        return float(f"{self.number * self.factor / other.factor:.12g}")


def find_control(names: Sequence[str]) -> str:
    """Return the name that most clearly denotes a control.

    Raises:
        InputError: If no name looks like a control, or several do so equally.

    Examples:
        >>> find_control(["LPS", "PBS"]), find_control(["siMYC", "siCtrl"])
        ('PBS', 'siCtrl')
    """
    # The clearest rules come first, and the first rule that any name meets decides.
    rules: list[Callable[[str], object]] = [
        lambda name: _matches(CONTROL, name),
        lambda name: _matches(UNTREATED, name),
        lambda name: re.fullmatch(BLANK, name, re.I),
        lambda name: any(_matches(f"{CONTROL}|{UNTREATED}", w) for w in WORD_BREAK.split(name)),
        _is_dose_zero,
    ]
    candidates: list[str] = []
    for rule in rules:
        candidates = [name for name in names if rule(name)]
        if candidates:
            break

    if len(candidates) != 1:
        raise InputError(
            f"It is not evident which of {format_names(candidates or names)} is the control. Name "
            "the condition to compare with, as --reference VALUE."
        )
    return candidates[0]


def sort_by_dose(names: list[str]) -> list[str]:
    """Sort each series of doses into increasing order, and leave other names in their positions.

    A series is a set of names that have the same text before the dose.

    Examples:
        >>> sort_by_dose(["1 µM", "10 nM", "DMSO", "100 nM"])
        ['10 nM', '100 nM', 'DMSO', '1 µM']
    """
    series: dict[str, list[tuple[float, int]]] = {}
    for position, name in enumerate(names):
        if matches := list(DOSE.finditer(name)):
            # The dose is the last number that has a unit, or else the last number.
            dose = max(reversed(matches), key=lambda match: match[2] is not None)
            number = float(dose[1].replace(",", "."))
            prefix = (dose[2] or "").casefold()
            amount = number * PREFIXES.get(prefix, 1)
            series.setdefault(name[: dose.start()], []).append((amount, position))

    ordered = list(names)
    for doses in series.values():
        for (_, position), (_, source) in zip(doses, sorted(doses), strict=True):
            ordered[position] = names[source]
    return ordered


def read_doses(names: Sequence[str]) -> Doses:
    """Read the conditions as doses of one substance. A control counts as a dose of 0.

    Raises:
        InputError: If they are not such doses. The message says why.

    Examples:
        >>> read_doses(["DMSO", "10 nM", "100 nM", "1 µM"])
        Doses(values={'DMSO': 0.0, '10 nM': 10.0, '100 nM': 100.0, '1 µM': 1000.0}, unit='nM')
    """
    parsed = {name: _quantity(name) for name in names}
    dosed = {name: each for name, each in parsed.items() if each and each.number}
    for name, quantity in parsed.items():
        if quantity is None and not _is_control(name):
            raise InputError(f"{name!r} is neither a number nor a control")
        if quantity and quantity.number < 0:
            raise InputError(f"{name!r} is negative. If it is a logarithm, give the dose itself")
        if THOUSANDS.search(name):
            raise InputError(f"the comma in {name!r} may mark thousands or decimals")
    if not dosed:
        raise InputError("no condition has a dose above 0")

    commonest = Counter(each.unit for each in dosed.values()).most_common(1)[0][0]
    example, unit = next(item for item in dosed.items() if item[1].unit == commonest)
    for name, quantity in dosed.items():
        if quantity.substance != unit.substance:
            raise InputError(f"{name!r} and {example!r} name different substances")
        if quantity.base != unit.base:
            raise InputError(f"the units of {name!r} and {example!r} cannot be converted")

    values = {name: dosed[name].in_unit_of(unit) if name in dosed else 0.0 for name in names}
    for first, second in combinations(names, 2):
        if values[first] == values[second]:
            raise InputError(f"{first!r} and {second!r} are the same dose")
    return Doses(values, unit.unit)


def has_numbers(names: Sequence[str]) -> bool:
    """Return whether the names look meant as doses: each starts with a number, or is a control."""
    parsed = {name: _quantity(name) for name in names}
    return all(not each.substance if each else _is_control(name) for name, each in parsed.items())


def _quantity(name: str) -> _Quantity | None:
    """Parse a number with any unit. Text before it is allowed only if the unit is a known one."""
    match = QUANTITY.fullmatch(unicodedata.normalize("NFKC", name).strip())
    if match is None:
        return None
    substance, number, unit = match.groups()
    known = UNIT.fullmatch(unit)
    if substance and not known and float(number.replace(",", ".")):
        return None
    prefix, base = known.groups() if known else ("", unit)
    factor = PREFIXES.get(prefix.casefold(), 1)
    substance = normalize_name(substance)
    return _Quantity(substance, float(number.replace(",", ".")), unit, factor, normalize_name(base))


def _is_control(name: str) -> bool:
    try:
        return bool(find_control([name]))
    except InputError:
        return False


def _matches(pattern: str, name: str) -> bool:
    """Return whether the whole name matches, ignoring case, spaces, underscores and hyphens."""
    return bool(re.fullmatch(pattern, re.sub(r"[\s_-]+", "", name), re.I))


def _is_dose_zero(name: str) -> bool:
    numbers = NUMBER.findall(name)
    return bool(numbers) and not any(number.strip("0.,") for number in numbers)
