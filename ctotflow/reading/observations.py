"""Snapshots that remember the table that they came from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ctotflow.arrays import Floats, Ints
from ctotflow.errors import InputError
from ctotflow.reading.features import OUR_OUTPUT
from ctotflow.reading.projection import deviations, principal_frame, projected, sampled
from ctotflow.reading.schedule import Schedule
from ctotflow.reading.table import Matrix, listed
from ctotflow.snapshots import Snapshots
from ctotflow.units import Frame

# Columns whose deviations differ more than this are unlikely to share a unit.
UNEVEN_SCALES = 30
LEAST_RAW_COUNT = 30


@dataclass(frozen=True, eq=False)
class Parsed:
    """A source, understood.

    Attributes:
        columns: Those that are not features, for every row of the input.
        rows: The rows of the input that are used. ``schedule`` describes these.
        components: More features than this are projected on principal components.
    """

    columns: pd.DataFrame
    matrix: Matrix
    rows: Ints
    schedule: Schedule
    time: str
    standardize: bool
    components: int
    notes: list[str]

    def only(self, chosen: np.ndarray) -> "Parsed":
        plan = replace(self.schedule, membership=self.schedule.membership[chosen])
        return replace(self, rows=self.rows[chosen], schedule=plan)


class Observations(Snapshots):
    """The result of `ctotflow.read`.

    ``points`` holds the features or, if there were too many, their principal components.

    Attributes:
        rows: The row of the input for each pooled point.
        features: The names of the input's coordinates.
        labels: The name of each snapshot.
    """

    def __init__(self, parsed: Parsed) -> None:
        (values, names, origin), plan = parsed.matrix, parsed.schedule
        self.features, self.labels = tuple(names), tuple(plan.labels)
        self._notes, self._parsed = list(parsed.notes), parsed
        sample = sampled(values, parsed.rows)
        self._scale = deviations(sample) if parsed.standardize else np.ones(len(names))
        self._projection: Frame | None = None
        if len(names) > parsed.components:
            count = min(parsed.components, sample.shape[0] - 1)
            self._projection = principal_frame(sample, self._scale, count)
            self._scale = np.ones(count)
            self._notes += [f"The features were reduced to {count} principal components (PCA)."]
            self._notes += _raw_counts(sample)
        elif not parsed.standardize and origin == "columns":
            self._notes += _uneven_scales(deviations(sample), self.features)
        groups = [parsed.rows[plan.membership == j] for j in range(len(plan.labels))]
        self.rows: Ints = np.concatenate(groups)
        super().__init__(
            [projected(values, rows, self._projection) for rows in groups], plan.intervals
        )

    def describe(self) -> str:
        """What was read and assumed, in plain words."""
        origin, count = self._parsed.matrix.origin, len(self.features)
        features = f"Features, from {origin} ({count:,}): {listed(self.features, 12)}."
        measure = f", in {self._parsed.schedule.measure}" if self._parsed.schedule.unit else ""
        width = max(map(len, self.labels))
        snapshots = [
            f"  {label:<{width}}  {start:.10g} to {end:.10g}  ({size:,} rows)"
            for label, (start, end), size in zip(
                self.labels, self.intervals, self.sizes, strict=True
            )
        ]
        return "\n".join(
            [features, *self._notes, f"Intervals of {self._parsed.time!r}{measure}:", *snapshots]
        )

    def table(self, result: Any) -> pd.DataFrame:
        """The input's rows in the input's order, with their times in place of their features.

        Args:
            result: What `estimate_times`, `infer_times` or `fit` returned for these data.
        """
        table = self._parsed.columns.join(pd.DataFrame(self._times(result)), lsuffix="_input")
        if self._parsed.schedule.epoch:
            days = pd.to_timedelta(table["inferred_time"], unit="D").dt.round("s")
            table["inferred_date"] = pd.Timestamp(self._parsed.schedule.epoch) + days
        return table

    def _times(self, result: Any) -> dict[str, Floats]:
        if np.shape(getattr(result, "times", [])) != self.rows.shape:
            raise InputError("The result is not one of these data. Fit or time them first.")
        found = {column: getattr(result, name, None) for column, name in OUR_OUTPUT.items()}
        return {column: self._in_input_order(v) for column, v in found.items() if v is not None}

    def _in_input_order(self, values: np.ndarray) -> Floats:
        """Rows that were left out get NaN."""
        placed = np.full((len(self._parsed.columns), *values.shape[1:]), np.nan)
        placed[self.rows] = values
        return placed


def normalised(data: Snapshots) -> tuple[Snapshots, Frame]:
    """What was read from a table, centred and at unit size. Other snapshots stay as they are."""
    if not isinstance(data, Observations):
        return data, Frame.identity()
    centre = np.average([x.mean(axis=0) for x in data.points], axis=0, weights=data.sizes)
    squares = sum(((x - centre) ** 2).sum(axis=0) for x in data.points) / data._scale**2
    frame = Frame(centre, data._scale * (np.sqrt(np.mean(squares) / len(data.rows)) or 1.0))
    return Snapshots([frame.to_model(x) for x in data.points], data.intervals), frame


def _raw_counts(sample: Any) -> list[str]:
    values = sample.data if sparse.issparse(sample) else sample
    if (
        values.size
        and values.min() >= 0
        and values.max() > LEAST_RAW_COUNT
        and not (values % 1).any()
    ):
        return [
            "They look like raw counts, which were used as they are. Normalise and log them first."
        ]
    return []


def _uneven_scales(spreads: Floats, names: tuple[str, ...]) -> list[str]:
    if spreads.max() < UNEVEN_SCALES * spreads.min():
        return []
    return [
        f"{names[spreads.argmax()]!r} varies {spreads.max() / spreads.min():,.0f} times as much as "
        f"{names[spreads.argmin()]!r}, and weighs that much more. If their units differ, use "
        "--standardize."
    ]
