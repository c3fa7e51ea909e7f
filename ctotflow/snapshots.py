"""`Snapshots`, the input of every method, with its validation and helpers.

A snapshot is a sample of points that were observed at unknown times within a known interval.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ctotflow.errors import InputError
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.checks import as_numbers, as_points, check_positive
from ctotflow.utils.knowledge import (
    SLACK,
    check_ids,
    check_known_times,
    check_velocities,
    mean_shifts,
)

if TYPE_CHECKING:
    from ctotflow.transforms.origin import Origin

InverseCdf = Callable[[Floats], ArrayLike]

# Tolerance for floating-point error in the ends of an interval, as a fraction of its length.
ROUNDING = 1e-9
# The optional arguments of `Snapshots` that have an entry for each pooled point.
PER_POINT = ("growth_prior", "known_times", "ids", "velocities")


@dataclass(frozen=True)
class Clock:
    """An affine map from the user's time to the model's time.

    Attributes:
        origin: The user's time at which the model's time is 0.
        unit: The length of one unit of the model's time, in the user's unit.
    """

    origin: float
    unit: float

    def to_model(self, times: ArrayLike) -> Floats:
        """Convert the user's times to the model's."""
        return (np.asarray(times, dtype=np.float64) - self.origin) / self.unit

    def to_user(self, times: ArrayLike) -> Floats:
        """Convert the model's times to the user's."""
        return self.origin + self.unit * np.asarray(times, dtype=np.float64)

    def rate(self, times: ArrayLike) -> Floats:
        """Return the derivative of the model's time with respect to the user's, at each time."""
        return np.full(np.shape(times), 1 / self.unit)


class Snapshots:
    """Two or more samples of points, each pooled over a known time interval.

    The *pooled* points are all the snapshots concatenated, earliest first. Every per-point argument
    and result follows that order. Below, n is the number of pooled points. The stored arrays are
    read-only.

    Args:
        points: One array of shape (n_j, d) for each snapshot, earliest first. Sizes may differ.
        intervals: One ``(start, end)`` for each snapshot, in any unit of time. Gaps between
            intervals are allowed, and overlaps are not.
        inverse_cdf: The quantile function of the observation times, if their distribution p(t) is
            known not to be uniform. Give one function for the whole experiment, or a list with one
            for each snapshot's interval. Each maps an array of probabilities to times.
        masses: For a fit with growth, the total size of the population in each snapshot, shape
            (n_snapshots,), in any unit. ``"counts"`` uses the numbers of points.
        growth_prior: For a fit with growth, a rough growth rate per unit of time for each point,
            shape (n,).
        known_times: The exact observation time of each point, shape (n,), with NaN where it is
            unknown. Each time must lie in the interval of its snapshot.
        ids: The individual or clone to which each point belongs, shape (n,), with None where it is
            unknown.
        velocities: A measured velocity for each point, shape (n, d), with NaN where it is unknown.
            The unit is arbitrary, but must be the same for all points.
        instants: Whether each snapshot was taken at the midpoint of its interval, and not over the
            whole of it. ``known_times`` are then those midpoints, and `span` runs from the first
            to the last.

    Raises:
        InputError: If there are fewer than two snapshots, their dimensions differ, the intervals
            overlap or are out of order, or an argument has the wrong shape or invalid values.

    Examples:
        >>> data = Snapshots([np.zeros((5, 2)), np.ones((8, 2))], intervals=[(0, 6), (6, 12)])
        >>> len(data), data.sizes, data.dimension, data.span
        (2, (5, 8), 2, (0.0, 12.0))
        >>> data.pooled.shape
        (13, 2)
    """

    origin: "Origin | None" = None  # internal: how `ctotflow.read` made the points from a table
    _time_unit: float | None = None  # internal: see `with_time_unit`
    masses: Floats | None = None
    growth_prior: Floats | None = None
    known_times: Floats | None = None
    ids: np.ndarray | None = None
    velocities: Floats | None = None
    instants: bool = False

    def __init__(
        self,
        points: Sequence[ArrayLike],
        intervals: ArrayLike,
        *,
        inverse_cdf: InverseCdf | Sequence[InverseCdf] | None = None,
        masses: ArrayLike | str | None = None,
        growth_prior: ArrayLike | None = None,
        known_times: ArrayLike | None = None,
        ids: ArrayLike | None = None,
        velocities: ArrayLike | None = None,
        instants: bool = False,
    ) -> None:
        self.points = _check_points(points)
        self.intervals = check_intervals(intervals)
        if len(self.intervals) != len(self.points):
            raise InputError(
                f"There are {len(self.points)} snapshots but {len(self.intervals)} intervals. "
                "Give one (start, end) for each snapshot."
            )
        self._inverse_cdfs = _quantile_functions(inverse_cdf, self.intervals)

        names = [f"snapshot {j}" for j in range(len(self))]
        self.masses = None if masses is None else check_masses(masses, self.sizes, names)
        self.growth_prior = None if growth_prior is None else _check_prior(growth_prior, self.sizes)
        if known_times is not None:
            self.known_times = check_known_times(known_times, self.intervals[self.membership])
        if instants:
            self.instants = True
            self.known_times = _instant_times(self.intervals[self.membership], self.known_times)
        if ids is not None:
            self.ids = check_ids(ids, sum(self.sizes))
        if velocities is not None:
            self.velocities = check_velocities(velocities, sum(self.sizes), self.dimension)

        optional_arrays = (getattr(self, name) for name in ("masses", *PER_POINT))
        for array in (*self.points, self.intervals, *optional_arrays):
            if array is not None:
                array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        intervals = ", ".join(f"({start:g}, {end:g})" for start, end in self.intervals)
        return f"Snapshots(sizes={self.sizes}, dimension={self.dimension}, intervals=[{intervals}])"

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of points in each snapshot."""
        return tuple(len(sample) for sample in self.points)

    @property
    def dimension(self) -> int:
        """The number of coordinates of each point, d."""
        return int(self.points[0].shape[1])

    @property
    def span(self) -> tuple[float, float]:
        """The start of the first interval and the end of the last, or the outermost instants."""
        if self.instants:
            return float(self.intervals[0].mean()), float(self.intervals[-1].mean())
        return float(self.intervals[0, 0]), float(self.intervals[-1, 1])

    @property
    def pooled(self) -> Floats:
        """All snapshots concatenated, shape (n, d). Per-point results follow this order."""
        return np.concatenate(self.points)

    @property
    def membership(self) -> Ints:
        """The index of the snapshot of each pooled point, shape (n,)."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def clock(self) -> Clock:
        """The map to a model time in which the median interval lasts 1, as the paper assumes."""
        median_length = float(np.median(np.diff(self.intervals)))
        return Clock(self.span[0], self._time_unit or median_length)

    def quantile_times(self, snapshot: int, shares: Floats) -> Floats:
        """Evaluate the quantile function of the observation times in one snapshot.

        Args:
            snapshot: The index of the snapshot, from 0.
            shares: An array of probabilities between 0 and 1.

        Returns:
            The times by which those fractions of the snapshot had been observed, with the shape of
                ``shares``.
        """
        return np.asarray(self._inverse_cdfs[snapshot](shares), dtype=np.float64)


def with_time_unit(data: Snapshots, unit: float | None) -> Snapshots:
    """Return the snapshots with a clock whose unit lasts ``unit``. None keeps the usual clock."""
    changed = copy(data)
    changed._time_unit = unit  # noqa: SLF001
    return changed


def as_intervals(data: Snapshots) -> Snapshots:
    """Return the snapshots with their whole intervals as the span, even if they are instants."""
    changed = copy(data)
    changed.instants = False
    return changed


def by_snapshot(data: Snapshots, values: np.ndarray) -> list[np.ndarray]:
    """Split values in the order of ``data.pooled`` into one array for each snapshot."""
    return np.split(values, np.cumsum(data.sizes)[:-1])


def mean_times(data: Snapshots, nominal: Floats | None = None) -> Floats:
    """Estimate the mean observation time of each snapshot, using any known times.

    Args:
        data: The snapshots.
        nominal: The mean times to assume where no time is known, shape (n_snapshots,). The default
            is the midpoints of the intervals.

    Returns:
        Strictly increasing times, shape (n_snapshots,).
    """
    nominal = data.intervals.mean(axis=1) if nominal is None else nominal
    if data.known_times is None:
        return nominal
    shifts = mean_shifts(data.known_times - nominal[data.membership], data.membership)
    return clip_inside_intervals(nominal + shifts, data.intervals)


def clip_inside_intervals(times: Floats, intervals: Floats) -> Floats:
    """Clip each time to just inside its interval, so that adjacent snapshots' times differ."""
    margins = SLACK * np.diff(intervals)[:, 0]
    return times.clip(intervals[:, 0] + margins, intervals[:, 1] - margins)


def per_point_arguments(data: Snapshots, rows: np.ndarray | slice = slice(None)) -> dict[str, Any]:
    """Return the optional per-point data of some pooled rows, as arguments of `Snapshots`."""
    arrays = {name: getattr(data, name) for name in PER_POINT}
    return {name: array[rows] for name, array in arrays.items() if array is not None}


def select_points(data: Snapshots, is_kept: np.ndarray) -> Snapshots:
    """Select the pooled points where ``is_kept`` is true, keeping all their optional data."""
    masks = by_snapshot(data, is_kept)
    part = Snapshots(
        [x[mask] for x, mask in zip(data.points, masks, strict=True)],
        data.intervals,
        inverse_cdf=[partial(data.quantile_times, j) for j in range(len(data))],
        masses=data.masses,
        instants=data.instants,
        **per_point_arguments(data, is_kept),
    )
    part.origin = data.origin and replace(data.origin, rows=data.origin.rows[is_kept])
    return part


def check_snapshots(data: object) -> None:
    """Raise `InputError` unless ``data`` is a `Snapshots`."""
    if not isinstance(data, Snapshots):
        raise InputError(
            f"data must be a Snapshots object, not {type(data).__name__}. "
            "Build one with Snapshots([x_early, x_late], intervals=[(0, 1), (1, 2)])."
        )


def _check_points(points: Sequence[ArrayLike]) -> tuple[Floats, ...]:
    """Check the snapshots, and return them as arrays with the same number of columns."""
    if not isinstance(points, list | tuple) and np.ndim(points) != 3:  # type: ignore[arg-type]
        raise InputError("points must be a list with one array of points for each snapshot.")
    if len(points) < 2:
        raise InputError(f"At least two snapshots are needed to infer times; got {len(points)}.")
    samples = tuple(as_points(f"Snapshot {j}", sample) for j, sample in enumerate(points))
    dimensions = [sample.shape[1] for sample in samples]
    if len(set(dimensions)) > 1:
        raise InputError(
            f"Snapshots must have the same columns; their dimensions are {dimensions}."
        )
    return samples


def check_intervals(intervals: ArrayLike) -> Floats:
    """Check that the intervals are ordered and disjoint, and return them with shape (count, 2)."""
    bounds = as_numbers("intervals", intervals)
    if bounds.ndim != 2 or bounds.shape[1] != 2:
        raise InputError(f"intervals must be a list of (start, end) pairs, not {intervals!r}.")
    names = [f"({start:.12g}, {end:.12g})" for start, end in bounds]
    for j, (start, end) in enumerate(bounds):
        if end <= start:
            raise InputError(f"Interval {j}, {names[j]}, must end after it starts.")
        if j > 0 and start < bounds[j - 1, 1] - ROUNDING * (end - start):
            fault = "are out of order" if end <= bounds[j - 1, 0] else "overlap"
            raise InputError(
                f"The intervals {names[j - 1]} and {names[j]} {fault}. "
                "Each must start at or after the end of the one before."
            )
    return bounds


def check_masses(masses: Any, sizes: Sequence[int], names: Sequence[str]) -> Floats:
    """Check the total mass of each snapshot, and return the masses with shape (n_snapshots,).

    Args:
        masses: A positive number for each snapshot, or ``"counts"`` to use ``sizes``.
        sizes: The number of points in each snapshot.
        names: What to call each snapshot in an error message.
    """
    if isinstance(masses, str) and masses == "counts":
        return np.array(sizes, dtype=np.float64)
    if isinstance(masses, Mapping) or np.ndim(np.asarray(masses, dtype=object)) != 1:
        raise InputError(
            f"masses must be a list with a number for each snapshot, or 'counts', not {masses!r}."
        )

    values = list(masses)
    if len(values) != len(sizes):
        missing = f", so none for {names[len(values)]}" if len(values) < len(sizes) else ""
        raise InputError(
            f"masses has {len(values)} values for {len(sizes)} snapshots{missing}. "
            "Give one for each."
        )
    for name, mass in zip(names, values, strict=True):
        check_positive(f"In masses, the value for {name}", mass)
    return np.array(values, dtype=np.float64)


def _instant_times(bounds: Floats, known_times: Floats | None) -> Floats:
    """Return the midpoint of each point's interval, and refuse a known time that contradicts it."""
    midpoints = bounds.mean(axis=1)
    slack = SLACK * np.diff(bounds)[:, 0]
    if known_times is not None and (np.abs(known_times - midpoints) > slack).any():
        raise InputError(
            "With instants=True, every point was observed at the midpoint of its interval, but "
            "known_times gives other times. Leave out one of the two."
        )
    return midpoints


def _check_prior(prior: ArrayLike, sizes: Sequence[int]) -> Floats:
    rates = as_numbers("growth_prior", prior)
    if rates.shape != (sum(sizes),):
        raise InputError(
            f"growth_prior must hold one rate for each of the {sum(sizes):,} points, snapshots "
            f"concatenated. Its shape is {rates.shape}."
        )
    return rates


def _quantile_functions(
    inverse_cdf: InverseCdf | Sequence[InverseCdf] | None, intervals: Floats
) -> list[InverseCdf]:
    """Check ``inverse_cdf``, and return a quantile function of time for each interval."""
    if inverse_cdf is None:
        return [_Uniform(*interval) for interval in intervals]

    functions: list[InverseCdf]
    if callable(inverse_cdf):
        functions = [_Restricted(inverse_cdf, *interval) for interval in intervals]
    else:
        functions = list(inverse_cdf) if isinstance(inverse_cdf, Sequence) else []
    if len(functions) != len(intervals) or not all(map(callable, functions)):
        raise InputError("inverse_cdf must be one function, or a list with one for each snapshot.")

    probabilities = np.linspace(0, 1, 101)[1:-1]
    for function, (start, end) in zip(functions, intervals, strict=True):
        times = as_numbers("The result of inverse_cdf", function(probabilities))
        slack = ROUNDING * (end - start)
        if times.shape != probabilities.shape or (np.diff([start, *times, end]) < -slack).any():
            raise InputError(
                f"inverse_cdf must map an array of rising probabilities to rising times, "
                f"and must put some of them in the interval ({start:g}, {end:g})."
            )
    return functions


@dataclass(frozen=True)
class _Uniform:
    """The quantile function of the uniform distribution on an interval."""

    start: float
    end: float

    def __call__(self, probabilities: Floats) -> Floats:
        return self.start + (self.end - self.start) * probabilities


class _Restricted:
    """The quantile function of a distribution of times, conditioned on one interval."""

    def __init__(self, inverse_cdf: InverseCdf, start: float, end: float) -> None:
        self.inverse_cdf = inverse_cdf

        # Find the CDF at both ends of the interval by bisection, to double precision.
        below = np.zeros(2)
        above = np.ones(2)
        for _ in range(52):
            middle = (below + above) / 2
            is_early = np.asarray(inverse_cdf(middle)) < [start, end]
            below = np.where(is_early, middle, below)
            above = np.where(is_early, above, middle)
        self.probabilities = _Uniform(above[0], below[1])

    def __call__(self, probabilities: Floats) -> ArrayLike:
        return self.inverse_cdf(self.probabilities(probabilities))
