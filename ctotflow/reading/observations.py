"""`Observations`: snapshots that keep a link to the table that they were read from.

This is the last stage of `ctotflow.read`. It normalises and projects the parsed features. The
helper functions map per-point results back to the rows of the input.
"""

import sys
import warnings
from collections.abc import Container
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ctotflow.errors import InputError, ReliabilityWarning
from ctotflow.reading import projection, scales
from ctotflow.reading.depth import sequencing_depths
from ctotflow.reading.features import EXTRA_COLUMNS, INFERRED_TIME_COLUMNS, RESULT_PREFIX
from ctotflow.reading.growth import mean_masses
from ctotflow.reading.normalizing import choose_normalization
from ctotflow.reading.parsing import Parsed
from ctotflow.reading.remedies import add_keyword_hints
from ctotflow.reading.replicates import batch_share, design_notes, replicate_notes
from ctotflow.reading.table import WarningNote, join_results
from ctotflow.snapshots import Snapshots, per_point_arguments
from ctotflow.transforms.normalization import Longitudes, entries
from ctotflow.transforms.origin import Origin
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.names import format_names

# Two sets of points count as the same if they differ by less than this fraction of their spread.
# This allows for a file saved with fewer digits, and for a PCA computed on another machine.
TOLERANCE = 0.02
# Largest number of rows whose progress is recomputed to check that a result matches the data.
COMPARED_ROWS = 200


class Observations(Snapshots):
    """Snapshots that were read from files or tables by `ctotflow.read`.

    This is a `Snapshots` that also records which input row each point came from. ``points`` holds
    the features after any normalisation. If there were more features than ``components``, it holds
    their principal components instead.

    Below, n is the total number of points. Per-point arrays follow the order of ``pooled``, in
    which the snapshots are concatenated. Attributes that are not listed here or in `Snapshots` are
    internal.

    Attributes:
        rows: Position in the input of each point, counted from 0, shape (n,).
        features: Names of the input features that are used, before any PCA.
        labels: Name of each snapshot, in time order.
        batch_share: Typical distance between replicates of one snapshot, as a fraction of the
            distance between consecutive snapshots. Both are distances between means. It is None
            unless some snapshot has at least two replicates.
    """

    origin: Origin
    batch_share: float | None = None

    def __init__(self, parsed: Parsed) -> None:
        matrix = parsed.matrix
        schedule = parsed.schedule
        options = parsed.options

        sample = projection.sample_rows(matrix.values, parsed.rows)
        normalization, notes = choose_normalization(parsed, sample)
        depths = sequencing_depths(parsed, normalization, sample)
        names = matrix.names
        if normalization:
            sample = normalization(sample)
            names = [names[i] for i in normalization.kept]
        if not entries(sample).any():
            problem = f"Every value in {matrix.origin} is zero. Check the file."
            earlier_warnings = [note for note in parsed.notes if isinstance(note, WarningNote)]
            raise InputError(" ".join([problem, *earlier_warnings]))

        is_wide = len(names) > options.components
        is_as_given = not notes or isinstance(normalization, Longitudes)
        if not normalization:
            notes += scales.zero_row_warnings(matrix, parsed.rows)
        if is_as_given and not (options.standardize or matrix.obsm):
            notes += scales.uneven_scale_warnings(
                sample, names, is_wide or matrix.origin != "columns"
            )

        scale = (
            projection.standard_deviations(sample) if options.standardize else np.ones(len(names))
        )
        frame = None
        if is_wide:
            count = min(options.components, sample.shape[0] - 1)
            frame = projection.fit_pca(sample, scale, count)
            scale = np.ones(count)
            notes.append(f"The features were reduced to {count} principal components (PCA).")

        groups = parsed.rows_by_snapshot()
        self.parsed = parsed
        self.features = tuple(names)
        self.labels = tuple(schedule.labels)
        self.rows: Ints = np.concatenate(groups)
        self.origin = Origin(
            self.features, self.rows, normalization, frame, scale, parsed.source, (), depths
        )

        prior = None if parsed.growth_prior is None else parsed.growth_prior[self.rows]
        points = [coordinates_of(self, rows) for rows in groups]
        given = {"known_times": parsed.known_times, "ids": parsed.ids}
        known: dict[str, Any] = {name: x[self.rows] for name, x in given.items() if x is not None}
        if parsed.velocities is not None:
            membership = np.repeat(range(len(groups)), list(map(len, groups)))
            known["velocities"], velocity_notes = parsed.velocities.in_coordinates(
                matrix, self.rows, membership, normalization, frame
            )
            notes += velocity_notes
        known["instants"] = bool(options.instants)
        super().__init__(
            points, schedule.intervals, masses=parsed.masses, growth_prior=prior, **known
        )

        if (replicates := self.replicates) is not None:
            self.batch_share = batch_share(self.pooled / scale, self.membership, replicates.codes)
            name = str(options.replicate)
            others = parsed.written.iloc[self.rows]
            notes += design_notes(replicates, self.membership, name, others, options.labels)
            notes += replicate_notes(replicates, name, self.batch_share)

        self.parsed = replace(parsed, notes=parsed.notes + notes)
        messages = [str(note) for note in self.parsed.notes if isinstance(note, WarningNote)]
        self.origin = replace(self.origin, warnings=messages)

    @property
    def replicates(self) -> pd.Categorical | None:
        """The replicate of each point, shape (n,), or None if no replicate column was named."""
        by_row = self.parsed.replicates
        return None if by_row is None else by_row[self.rows].remove_unused_categories()

    def describe(self) -> str:
        """Summarise what was read and what was assumed.

        Returns:
            Several lines of text that list the features, the notes and warnings from reading, and
            the interval and size of each snapshot.
        """
        origin = self.parsed.matrix.origin
        count = len(self.features)
        # List many names for a table, where any column could have been included by mistake. A few
        # names are enough for genes.
        max_listed = 100 if origin == "columns" else 8
        features = (
            f"Features, from {origin} ({count:,}): {format_names(self.features, max_listed)}."
        )

        measure = f", in {self.parsed.schedule.measure}" if self.parsed.schedule.unit else ""
        width = max(map(len, self.labels))
        masses = [""] * len(self) if self.masses is None else [f", mass {m:g}" for m in self.masses]
        times = [
            f"{(start + end) / 2:.10g}" if self.instants else f"{start:.10g} to {end:.10g}"
            for start, end in self.intervals
        ]
        snapshots = [
            f"  {label:<{width}}  {time}  ({size:,} rows{mass})"
            for label, time, size, mass in zip(self.labels, times, self.sizes, masses, strict=True)
        ]
        kind = "Instants" if self.instants else "Intervals"
        return "\n".join(
            [
                features,
                *self.parsed.notes,
                f"{kind} of {self.parsed.time!r}{measure}:",
                *snapshots,
            ]
        )

    def table(self, result: Any) -> pd.DataFrame:
        """Return the rows of the input with their inferred times in place of their features.

        Args:
            result: The value that `estimate_times`, `infer_times` or `fit` returned for these data.

        Returns:
            A DataFrame with one row for each input row, in the input's order. It has the input's
            columns other than the features, followed by ``inferred_time`` in the unit of the
            intervals. If the result has them, it also has ``time_lower``, ``time_upper``,
            ``progress``, ``isolation`` and ``growth_rate``. If the times are dates, it also has
            ``inferred_date``. The result columns are NaN in rows that were left out.

        Raises:
            InputError: If ``result`` was not computed from these data.

        Examples:
            >>> cells = pd.DataFrame(data.pooled, columns=["x", "y"])
            >>> cells["hours"] = np.repeat(["0-6", "6-12"], 300)
            >>> observed = ct.read(cells, time="hours", quiet=True)
            >>> table = observed.table(ct.infer_times(observed))
            >>> len(table), "inferred_time" in table
            (600, True)
        """
        table = join_results(self.parsed.columns, pd.DataFrame(time_columns(self, result)))
        if self.parsed.schedule.epoch:
            days = pd.to_timedelta(table["inferred_time"], unit="D").dt.round("s")
            table["inferred_date"] = pd.Timestamp(self.parsed.schedule.epoch) + days
        user_names = {*table, *self.parsed.matrix.names}
        return table.assign(**prefix_clashing_names(extra_columns(self, result), user_names))


def coordinates_of(data: Observations, rows: Ints) -> Floats:
    """Normalise and project any input rows in the same way as ``data.points``."""
    values, origin = data.parsed.matrix.values, data.origin
    return projection.project_rows(values, rows, origin.normalization, origin.projection)


def subset(data: Observations, is_kept: np.ndarray) -> Observations:
    """Select some of the points, keeping the same coordinates.

    ``is_kept`` is a boolean mask over the pooled points. Snapshots that become empty are dropped.
    The subset has masses only if a sample sheet gave a mass for each file.
    """
    kept = np.unique(data.membership[is_kept])
    points = data.pooled[is_kept]
    rows = data.rows[is_kept]
    membership = kept.searchsorted(data.membership[is_kept])
    snapshots = [points[membership == j] for j in range(len(kept))]
    by_file = data.parsed.file_masses
    masses = None if by_file is None else mean_masses(by_file, rows, membership)

    part = copy(data)
    Snapshots.__init__(
        part, snapshots, data.intervals[kept], masses=masses, **per_point_arguments(data, is_kept)
    )
    part.rows = rows
    part.labels = tuple(data.labels[j] for j in kept)
    part.origin = replace(data.origin, rows=rows)
    return part


def is_result_of(result: Any, data: Observations) -> bool:
    """Check whether a fit or a time estimate was made from these rows, in this order.

    A fitted model is checked by comparing its stored reference points with the data. A time
    estimate is checked by recomputing the progress of some rows. For any other result, only the
    number of times is checked.
    """
    if np.shape(getattr(result, "times", [])) != data.rows.shape:
        return False
    reference = getattr(result, "landmarks", None)
    clock = getattr(result, "progress_clock", None)
    if reference is None and clock is None:
        return True
    frame = result.coordinates.frame
    if frame.centre.size not in (1, data.dimension):
        return False

    if reference is None:
        rows = np.arange(0, len(data.rows), 1 + len(data.rows) // COMPARED_ROWS)
        errors = result.progress_clock(frame.to_model(data.pooled[rows])) - result.progress[rows]
        return bool(np.median(np.abs(errors)) < TOLERANCE * np.ptp(data.span))

    has_source = getattr(result, "source", None) is not None
    rows = pd.Index(data.rows).get_indexer(reference.rows) if has_source else reference.rows
    if (rows < 0).any() or reference.points.shape[1] != data.dimension:
        return False
    errors = frame.to_model(data.pooled[rows]) - reference.points
    return bool(np.median(np.abs(errors)) <= TOLERANCE * reference.points.std())


def time_columns(data: Observations, result: Any) -> dict[str, Floats]:
    """Return the inferred times and any bounds on them, by column name, in input order."""
    if not is_result_of(result, data):
        raise InputError(
            "The result is not one of these data. Fit them, or infer their times, first."
        )
    results = {
        column: getattr(result, name, None) for column, name in INFERRED_TIME_COLUMNS.items()
    }
    return {
        column: in_input_order(data, values)
        for column, values in results.items()
        if values is not None
    }


def extra_columns(data: Observations, result: Any) -> dict[str, Floats]:
    """Return whichever of `EXTRA_COLUMNS` the result has, in input order."""
    results = {name: getattr(result, name, None) for name in EXTRA_COLUMNS}
    return {
        name: in_input_order(data, values) for name, values in results.items() if values is not None
    }


def prefix_clashing_names(
    results: dict[str, Floats], user_names: Container[str]
) -> dict[str, Floats]:
    """Add `RESULT_PREFIX` to each result column whose name is among ``user_names``."""
    renamed = {}
    for name, values in results.items():
        while name in user_names:
            name = RESULT_PREFIX + name
        renamed[name] = values
    return renamed


def in_input_order(data: Observations, values: np.ndarray) -> Floats:
    """Reorder per-point values to match the input rows, with NaN for rows that were left out."""
    reordered = np.full((len(data.parsed.columns), *values.shape[1:]), np.nan)
    reordered[data.rows] = values
    return reordered


def print_summary_and_warn(data: Observations, prefix: str | None, *, quiet: bool = False) -> None:
    """Print the summary of what was read, and issue the warnings from reading.

    Unless ``prefix`` is None, each warning also shows how to write its options outside the command
    line (see `add_keyword_hints`).
    """
    messages = data.origin.warnings
    if not quiet:
        lines = [line for line in data.describe().split("\n") if line not in messages]
        # Escape characters that the terminal cannot encode, so that printing a label cannot fail.
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    for text in messages:
        message = text if prefix is None else add_keyword_hints(text, prefix)
        warnings.warn(message, ReliabilityWarning, stacklevel=3)
