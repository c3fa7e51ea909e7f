"""Snapshots that remember the table that they came from."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ctotflow.arrays import Floats, Ints
from ctotflow.errors import InputError, ReliabilityWarning
from ctotflow.names import listed
from ctotflow.normalization import Normalization, looks_raw
from ctotflow.reading import projection, scales
from ctotflow.reading.features import OUR_OUTPUT
from ctotflow.reading.parsing import Parsed
from ctotflow.reading.remedies import respelled
from ctotflow.reading.table import Caution, beside
from ctotflow.snapshots import Snapshots
from ctotflow.units import Frame


class Observations(Snapshots):
    """The result of `ctotflow.read`.

    ``points`` holds the features, normalised if that was asked for. If there were too many, it
    holds their principal components.

    Attributes:
        rows: The row of the input for each pooled point.
        features: The names of the input's coordinates that are used.
        labels: The name of each snapshot.
    """

    def __init__(self, parsed: Parsed) -> None:
        matrix, plan, options = parsed.matrix, parsed.schedule, parsed.options
        sample = projection.sampled(matrix.values, parsed.rows)
        self._normalization, notes = _normalization(parsed, sample)
        names, self.labels = matrix.names, tuple(plan.labels)
        if self._normalization:
            sample, names = (
                self._normalization(sample),
                [names[i] for i in self._normalization.kept],
            )
        is_wide = len(names) > options.components
        if not (notes or options.standardize or matrix.obsm):
            notes += scales.uneven_scales(sample, names, is_wide or matrix.origin != "columns")
        self._scale = projection.deviations(sample) if options.standardize else np.ones(len(names))
        self._projection: Frame | None = None
        if is_wide:
            count = min(options.components, sample.shape[0] - 1)
            self._projection = projection.principal_frame(sample, self._scale, count)
            self._scale = np.ones(count)
            notes.append(f"The features were reduced to {count} principal components (PCA).")
        self.features, self._notes, self._parsed = tuple(names), parsed.notes + notes, parsed
        groups = parsed.rows_by_snapshot()
        self.rows: Ints = np.concatenate(groups)
        super().__init__(list(map(self._coordinates, groups)), plan.intervals)

    def describe(self) -> str:
        """What was read and assumed, in plain words."""
        origin, count = self._parsed.matrix.origin, len(self.features)
        # Any column of a table may be a mistake, whereas genes are all alike.
        most = 100 if origin == "columns" else 8
        features = f"Features, from {origin} ({count:,}): {listed(self.features, most)}."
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
        table = beside(self._parsed.columns, pd.DataFrame(self._times(result)))
        if self._parsed.schedule.epoch:
            days = pd.to_timedelta(table["inferred_time"], unit="D").dt.round("s")
            table["inferred_date"] = pd.Timestamp(self._parsed.schedule.epoch) + days
        return table

    def _coordinates(self, rows: Ints) -> Floats:
        values = self._parsed.matrix.values
        return projection.projected(values, rows, self._normalization, self._projection)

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


def announce(data: Observations, prefix: str | None, *, quiet: bool = False) -> None:
    """Print what was read, and warn of doubts. With a ``prefix``, options are `respelled`."""
    doubts = cautions(data)
    if not quiet:
        print(
            *(line for line in data.describe().split("\n") if line not in doubts),
            sep="\n",
            flush=True,
        )
    for doubt in doubts:
        message = doubt if prefix is None else respelled(doubt, prefix)
        warnings.warn(message, ReliabilityWarning, stacklevel=3)


def cautions(data: Observations) -> list[str]:
    return [str(note) for note in data._notes if isinstance(note, Caution)]


def _normalization(parsed: Parsed, sample: Any) -> tuple[Normalization | None, list[str]]:
    options, usual = parsed.options, parsed.usual_normalization
    if not options.normalize and usual and not looks_raw(sample):
        return None, ["The values look transformed already, so they were used as they are."]
    kind = options.normalize or usual
    if kind == "arcsinh":
        return projection.fit_arcsinh(parsed.matrix, sample, options.cofactor)
    if options.cofactor is not None:
        raise InputError("--cofactor belongs to --normalize arcsinh. Add that, or leave it out.")
    if kind == "counts":
        return projection.fit_counts(parsed.matrix, parsed.rows, sample, parsed.genes)
    return None, [] if kind == "none" else list(scales.raw_values(sample, parsed.matrix))
