"""Grouping rows into snapshots by their time labels, and giving each snapshot an interval."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_timedelta64_dtype

from ctotflow.errors import InputError
from ctotflow.reading.dates import day_comes_first, is_date, parse_dates
from ctotflow.reading.durations import UNITS, mapping_advice, parse_spans
from ctotflow.reading.labels import label_for
from ctotflow.reading.numerals import as_text, parse_number
from ctotflow.reading.table import WarningNote
from ctotflow.snapshots import ROUNDING
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.checks import check_whole
from ctotflow.utils.names import format_names

# Largest number of snapshots. A time column with more distinct values is treated as continuous.
MAX_SNAPSHOTS = 200
# A snapshot with fewer rows than this is small.
SMALL_SNAPSHOT_ROWS = 5
# With more snapshots than this, a time column is also continuous if the median snapshot is small.
MAX_SMALL_SNAPSHOTS = 8


@dataclass(frozen=True, eq=False)
class Schedule:
    """The assignment of rows to snapshots, and the time interval of each snapshot.

    Attributes:
        membership: Snapshot index of each used row, shape (n,).
        intervals: Start and end of each snapshot, shape (n_snapshots, 2).
        labels: Name of each snapshot.
        unit: Unit of ``intervals``, or an empty string if the labels have none.
        epoch: If the labels are dates, the date from which days are counted.
        day_first: Whether the day precedes the month in dates, if the user or the labels determine
            this.
        notes: Messages for the user.
    """

    membership: Ints
    intervals: Floats
    labels: list[str]
    unit: str
    epoch: str | None
    day_first: bool | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def measure(self) -> str:
        """The unit of time as shown to the user, such as "days since 2024-01-31"."""
        return f"days since {self.epoch}" if self.epoch else self.unit


def build_schedule(
    columns: list[pd.Series],
    mapping: Mapping[Any, Any] | None,
    bins: int | None,
    day_first: bool | None,
    instants: bool = False,
) -> Schedule:
    """Group rows into snapshots by their time labels.

    Args:
        columns: One column with each row's time, or two with its start and its end.
        mapping: Times or intervals that the user gave for some labels.
        bins: Number of quantile bins for a continuous time, or None for one snapshot per time.
        day_first: Whether the day precedes the month in dates, or None to infer it.
        instants: Whether every time must be a single one, and not a range.
    """
    starts = columns[0]
    texts = list(map(time_texts, columns))
    codes, labels = pd.factorize(pd.concat(texts))
    given = _match_mapping(list(labels), mapping or {})
    spelled = [given.get(label, label) for label in labels]
    spans, unit, epoch = _parse_labels(spelled, given.values(), day_first)
    day_first = day_comes_first(spelled, day_first) if epoch else day_first
    if given and not unit:
        unit = _original_unit(dict(zip(labels, spans.mean(axis=1), strict=True)))

    start_codes = codes[: len(starts)]
    end_codes = codes[-len(starts) :]
    row_spans = np.c_[spans[start_codes, 0], spans[end_codes, 1]]
    if not np.isfinite(row_spans).all():
        raise InputError(f"The column {starts.name!r} holds an infinite time. Correct it.")
    if bins is not None:
        unbinned = Schedule(start_codes, row_spans, [], unit, epoch, day_first)
        return _bin_times(row_spans.mean(axis=1), bins, unbinned)

    spans, first_rows, membership, sizes = np.unique(
        row_spans, return_index=True, return_inverse=True, return_counts=True, axis=0
    )
    names = [" to ".join(text.iloc[row] for text in texts) for row in first_rows]
    if len(spans) < 2:
        raise InputError(
            f"The column {starts.name!r} holds only one time, {names[0]!r}. At least two snapshots "
            "are needed to tell time."
        )
    many_small = len(spans) > MAX_SMALL_SNAPSHOTS and np.median(sizes) < SMALL_SNAPSHOT_ROWS
    if len(spans) > MAX_SNAPSHOTS or many_small:
        raise InputError(
            f"The column {starts.name!r} looks continuous: it has {len(spans):,} different values "
            f"in {len(row_spans):,} rows. Name the column of snapshots, or group this one with "
            "--bins 5."
        )

    ranges = [name for name, (start, end) in zip(names, spans, strict=True) if start != end]
    if instants and ranges:
        raise InputError(
            f"--instants needs a single time for each snapshot, but {ranges[0]!r} is a range. "
            "Leave out --instants, or give that label one time with --map."
        )

    notes = list(_single_row_warnings(names, sizes))
    intervals = _spans_to_intervals(spans, names)
    return Schedule(membership.ravel(), intervals, names, unit, epoch, day_first, notes)


class TimeError(InputError):
    """A time cannot be parsed. The attribute ``text`` holds the offending text."""

    def __init__(self, message: str, text: str = "") -> None:
        super().__init__(message)
        self.text = text


def parse_times(
    texts: Sequence[str] | pd.Series, unit: str, epoch: str | None, *, day_first: bool | None = None
) -> Floats:
    """Convert numbers, labels such as 12h, or dates to a schedule's ``unit`` and ``epoch``."""
    codes, labels = pd.factorize(pd.Series(texts, dtype=object))
    times = np.array([parse_number(label, ".") for label in labels], dtype=np.float64)
    are_dates = np.array([bool(epoch) and is_date(label) for label in labels], dtype=bool)
    if are_dates.any():
        dates = parse_dates(list(labels[are_dates]), day_first)
        times[are_dates] = (dates - pd.Timestamp(epoch)) / pd.Timedelta(days=1)
    for i in np.flatnonzero(np.isnan(times)):
        times[i] = _duration_in(labels[i], unit)
    return times[codes]


def _duration_in(text: str, unit: str) -> float:
    """Convert one label to a number in ``unit``. A range gives its midpoint."""
    try:
        span, label_unit = parse_spans([text])
    except InputError as error:
        raise TimeError(f"{text!r} is not a time. Give a number.", text) from error
    if label_unit and not unit:
        raise TimeError(f"The times have no unit, so {text!r} is unclear. Give a number.", text)
    return span.mean() * (UNITS[label_unit][0] / UNITS[unit][0] if label_unit else 1)


def _single_row_warnings(names: list[str], sizes: Ints) -> Iterator[str]:
    """Warn of snapshots that have a single row when the others are much larger."""
    lone = [name for name, size in zip(names, sizes, strict=True) if size == 1]
    other_sizes = sizes[sizes > 1] if len(lone) < len(names) else sizes
    if lone and np.median(other_sizes) > 2 * SMALL_SNAPSHOT_ROWS:
        yield WarningNote(
            f"Only one row has the time {format_names(lone)}, and it counts as a whole snapshot. "
            "If it is a typo or a summary, leave it out with --skip."
        )


def time_texts(column: pd.Series) -> pd.Series:
    """Convert a time column of any dtype to the text labels that a user would type."""
    if is_timedelta64_dtype(column):
        days = column / pd.Timedelta(days=1)
        return as_text(days) + "d" if days.max() > 3 else as_text(24 * days) + "h"
    # Convert to text directly, since a float32 0.1 would become 0.10000000149 as a float64.
    return as_text(column.astype(str)).str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)


def _match_mapping(labels: list[str], mapping: Mapping[Any, Any]) -> dict[str, str]:
    """Match the keys of the user's mapping to ``labels``, and write each time as text."""
    present = set(labels)
    times = {}
    for label, time in mapping.items():
        name = str(label).strip()
        name = name if name in present else label_for(label, labels, "time label")
        times[name] = str(time) if np.ndim(time) == 0 else f"[{', '.join(map(str, time))}]"
    return times


def _original_unit(times: dict[str, float]) -> str:
    """Return the labels' original unit, if the user's unitless times appear to be in that unit.

    This requires the labels to have one unit, and the median ratio of new to original times to lie
    between 1/2 and 2. Otherwise the result is an empty string.
    """
    stated = {}
    for label, time in times.items():
        with suppress(InputError):
            span, unit = parse_spans([label])
            if unit and span.mean():
                stated[label] = unit, time / span.mean()
    if not stated:
        return ""
    units, ratios = zip(*stated.values(), strict=True)
    return units[0] if len(set(units)) == 1 and 1 / 2 < np.median(ratios) < 2 else ""


def _parse_labels(
    labels: list[str], mapped: Collection[str], day_first: bool | None
) -> tuple[Floats, str, str | None]:
    """Parse time labels as dates or as durations.

    Returns:
        The start and end of each label, shape (n_labels, 2); their unit; and the epoch if the
        labels are dates, or else None.
    """
    dates = parse_dates(labels, day_first)
    if dates is None:
        non_dates = [label for label in labels if not is_date(label)]
        if 0 < len(non_dates) < len(labels) - 1:
            raise InputError(
                f"The other time labels are dates, but not {format_names(non_dates, 8)}. Give each "
                "a date, as in --map LABEL=2024-01-31, or leave their rows out with --skip."
            )
        return *parse_spans(labels, mapped), None

    epoch = dates.min().normalize()
    days = ((dates - epoch) / pd.Timedelta(days=1)).to_numpy()
    return np.c_[days, days], "days", epoch.date().isoformat()


def _spans_to_intervals(spans: Floats, names: list[str]) -> Floats:
    """Check that sorted spans do not overlap, and widen each instant into an interval.

    The interval is centred on the instant and reaches halfway to the nearest other span.
    """
    for name, (start, end) in zip(names, spans, strict=True):
        if end < start:
            raise InputError(f"The time {name!r} ends before it starts. {mapping_advice([name])}.")

    is_instant = spans[:, 0] == spans[:, 1]
    gaps = spans[1:, 0] - spans[:-1, 1]
    for j, pair in enumerate(pairwise(names)):
        overlaps = gaps[j] < -ROUNDING * np.ptp(spans)
        touches_instant = gaps[j] <= 0 and is_instant[j : j + 2].any()
        if overlaps or touches_instant:
            raise InputError(f"The times {format_names(pair)} overlap. {mapping_advice(pair)}.")

    nearest_gaps = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    half_widths = is_instant * nearest_gaps / 2
    return spans + np.c_[-half_widths, half_widths]


def _bin_times(times: Floats, bins: int, schedule: Schedule) -> Schedule:
    """Group continuous times into quantile bins, which have about equal numbers of rows."""
    check_whole("bins", bins, minimum=2)
    if bins > MAX_SNAPSHOTS:
        raise InputError(f"bins must be at most {MAX_SNAPSHOTS}, not {bins}.")

    edges = np.unique(np.quantile(times, np.linspace(0, 1, bins + 1)))
    used, membership = np.unique(edges[1:-1].searchsorted(times, "right"), return_inverse=True)
    if len(used) < 2:
        raise InputError("The times fill only one bin. Leave out --bins, or ask for more.")
    intervals = np.c_[edges[used], edges[used + 1]]
    names = [f"{start:.6g} to {end:.6g}" for start, end in intervals]
    return replace(schedule, membership=membership, intervals=intervals, labels=names)
