"""The main stage of `ctotflow.read`: open the sources and select rows, features and times.

`parse` calls the other modules of this package in turn. `Observations` then normalises and projects
the features in its result.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_scalar, is_string_dtype

from ctotflow.errors import InputError
from ctotflow.reading.channels import Cytometer
from ctotflow.reading.durations import times_in_names
from ctotflow.reading.features import (
    candidate_columns,
    feature_indices,
    feature_matrix,
    matching_indices,
    metadata_columns,
    table_decimal_mark,
)
from ctotflow.reading.file_names import FileIndex, source_list, source_names, stem
from ctotflow.reading.formats.header import transposed_error
from ctotflow.reading.formats.opening import Format
from ctotflow.reading.growth import (
    file_masses,
    growth_columns,
    masses_note,
    read_growth_prior,
    snapshot_masses,
)
from ctotflow.reading.identities import membership_column, read_identities
from ctotflow.reading.joining import concatenate_tables
from ctotflow.reading.known_times import read_known_times
from ctotflow.reading.labels import (
    MAX_LABELS,
    as_labels,
    describe_label_counts,
    label_columns,
    restore_label_columns,
    spelling_warnings,
)
from ctotflow.reading.numerals import as_text, to_numbers
from ctotflow.reading.replicates import read_replicates
from ctotflow.reading.rows import (
    fill_value_rows,
    filter_rows,
    summary_rows,
    untimed_rows,
    unusable_rows,
)
from ctotflow.reading.samples import Sheet
from ctotflow.reading.schedule import Schedule, build_schedule
from ctotflow.reading.table import Matrix, Table
from ctotflow.reading.velocities import FeatureVelocities, find_velocities, velocity_columns
from ctotflow.reading.velocity_layer import VelocityLayer
from ctotflow.transforms.origin import Source
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.checks import check_choice, check_positive, check_whole
from ctotflow.utils.names import asks_for_states, find, format_names, normalize_name

# Default largest number of dimensions. Data with more features are reduced by PCA.
COMPONENTS = 50
# The values that the option ``normalize`` accepts.
NORMALIZATIONS = ("counts", "arcsinh", "none")


@dataclass(frozen=True, kw_only=True)
class Options(Format):
    """The validated options of `ctotflow.read`, whose docstring describes them.

    Attributes:
        labels: Columns that will be used as types or conditions, and so are not features.
    """

    time: str | None = None
    end: str | None = None
    mapping: Mapping[Any, Any] | None = None
    bins: int | None = None
    instants: bool | None = False
    day_first: bool | None = None
    exclude: Sequence[str] | None = None
    only: Mapping[str, Any] | None = None
    skip: Mapping[str, Any] | None = None
    normalize: str | None = None
    cofactor: float | Mapping[str, float] | None = None
    downsample: bool | int = False
    components: int = COMPONENTS
    standardize: bool = False
    drop_missing: bool = False
    masses: Any = None
    growth_prior: str | None = None
    replicate: str | None = None
    samples: Any = None
    known_time: str | None = None
    id: str | None = None
    velocity: str | Sequence[str] | None = None
    labels: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_whole("components", self.components)
        if self.normalize is not None:
            check_choice("normalization", self.normalize, NORMALIZATIONS)
        if isinstance(self.cofactor, Mapping):
            for name, cofactor in self.cofactor.items():
                check_positive(f"The cofactor of {name!r}", cofactor)
        elif self.cofactor is not None:
            check_positive("cofactor", self.cofactor)
        if not isinstance(self.downsample, bool | None):
            check_whole("downsample", self.downsample)

        if not isinstance(self.instants, bool | np.bool_ | None):
            raise InputError(f"instants must be true or false, not {self.instants!r}.")
        for flag, value in (("--bins", self.bins), ("--known-time", self.known_time)):
            if self.instants and value is not None:
                raise InputError(
                    f"--instants gives every row the stated time of its snapshot, and {flag} gives "
                    "the rows of a snapshot different times. Leave out one of the two."
                )

        for name, values in (("replicate", "labels"), ("known_time", "times"), ("id", "labels")):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(
                    f"{name} must name a column. Add your {values} to the table as one."
                )
        for name in ("time", "end", "obsm", "layer", "sheet", "encoding"):
            value = getattr(self, name)
            if not (is_scalar(value) or value is None):
                raise InputError(
                    f"{name} must be one name, and not a {type(value).__name__}. Choose one."
                )
        if not isinstance(self.velocity, str | None) and np.ndim(self.velocity) != 1:
            raise InputError("velocity must name a layer, an obsm or columns. Add yours as one.")
        for name in ("mapping", "only", "skip"):
            if not isinstance(getattr(self, name), Mapping | pd.Series | None):
                raise InputError(f"{name} must be a dictionary, not {getattr(self, name)!r}.")


@dataclass(frozen=True, eq=False)
class Parsed:
    """The contents of the sources after parsing, before normalisation and projection.

    Per-row fields have one entry for every input row, including rows that are left out. The
    exception is ``schedule``, which describes only ``rows``.

    Attributes:
        columns: The columns that are not features.
        written: The subset of ``columns`` that may hold labels, as spelled in the source.
        matrix: The features.
        genes: Indices of the columns of ``matrix`` to use. With count normalisation, ``matrix``
            keeps the other columns too, because they contribute to each row's total.
        rows: Indices of the input rows that are used.
        cells: The ``obs_names`` of an AnnData.
        slices: The rows that came from each source.
        schedule: The snapshot of each used row, and the snapshots' intervals.
        time: Name of the time column.
        options: The options that were used.
        cytometer: Description of the instrument, for FCS files.
        notes: Messages for the user. Those of type `WarningNote` are warnings.
        masses: Total population size of each snapshot.
        file_masses: The mass that a sample sheet gives for each row's file, indexed by file number.
        growth_prior: Prior growth rate of each row, per unit of time.
        replicates: Replicate of each row.
        known_times: Exact time of each row, or NaN.
        ids: Individual or clone of each row, or None.
        velocities: Measured velocities, not yet mapped to the fitted coordinates.
        sources: The sources that were opened, kept so that other layers can be read later.
        obsm_widths: See `Table`.
        layers: See `Table`.
        decimal: Decimal mark of numbers that are written as text.
    """

    columns: pd.DataFrame
    written: pd.DataFrame
    matrix: Matrix
    genes: Sequence[int]
    rows: Ints
    cells: list[str] | None
    slices: list[slice]
    schedule: Schedule
    time: str
    options: Options
    cytometer: Cytometer | None
    notes: list[str]
    masses: Floats | None
    file_masses: pd.Series | None
    growth_prior: Floats | None
    replicates: pd.Categorical | None
    known_times: Floats | None
    ids: np.ndarray | None
    velocities: FeatureVelocities | VelocityLayer | None
    sources: Any
    obsm_widths: Mapping[str, int]
    layers: Sequence[str]
    decimal: str

    def only(self, chosen: np.ndarray) -> "Parsed":
        """Return a copy that uses only the ``chosen`` entries of ``rows``."""
        schedule = replace(self.schedule, membership=self.schedule.membership[chosen])
        return replace(self, rows=self.rows[chosen], schedule=schedule)

    def source(self, rows: Ints) -> Source:
        """Build the record of the input that a model stores, with the labels of ``rows``."""
        labels = {}
        for name, column in self.written.items():
            values = as_labels(column)[rows].remove_unused_categories()
            values = values.reorder_categories(sorted(values.categories))
            if 0 < len(values.categories) <= min(MAX_LABELS, len(rows) / 2):
                labels[name] = {
                    "codes": values.codes.tolist(),
                    "categories": list(values.categories),
                }

        matrix, schedule = self.matrix, self.schedule
        index = self._index()
        names = index[rows].astype(str).tolist() if index is not None and index.is_unique else None
        size = len(self.columns)
        return Source(size, matrix.obsm, schedule.unit, schedule.epoch, labels, matrix.layer, names)

    def _index(self) -> pd.Index | None:
        """Return the row names: ``obs_names``, a DataFrame's index or a first column of text."""
        if self.cells:
            return pd.Index(self.cells)
        if all(isinstance(source, pd.DataFrame) for source in self.sources):
            first, *others = (source.index for source in self.sources)
            return first.append(others).to_flat_index()
        first = self.columns.iloc[:, 0]
        return pd.Index(first) if is_string_dtype(first) else None

    def rows_by_snapshot(self) -> list[Ints]:
        """Return the indices of the input rows in each snapshot."""
        return [self.rows[self.schedule.membership == j] for j in range(len(self.schedule.labels))]


def parse(source: Any, options: Options) -> Parsed:
    """Open one or more sources, and select their rows, features, times and optional columns."""
    options = replace(
        options, features=_as_name_list(options.features), exclude=_as_name_list(options.exclude)
    )
    sources = source_list(source)
    source = source if hasattr(source, "obsm") else sources
    sheet = None if options.samples is None else Sheet.read(options.samples, sources, options)
    options = replace(options, time=options.time or sheet.time) if sheet else options
    is_time_in_sheet = sheet and normalize_name(options.time) in map(normalize_name, sheet.columns)
    file_options = replace(options, time=None) if is_time_in_sheet else options
    table, file_column = open_sources(source, file_options)
    table = sheet.joined_to(table) if sheet else table

    # Find the columns that have another use, and so are not features.
    columns = table.columns
    features = options.features or ()
    time_columns = _find_time_columns(table, options, file_column)
    only = options.only or {}
    skip = options.skip or {}
    names = [*columns, *(table.matrix.names if table.matrix else ())]
    excluded = [names[i] for i in matching_indices(options.exclude or (), names)]
    filter_columns = table.as_written(find(name, columns) for name in (*only, *skip))
    replicate = None if options.replicate is None else find(options.replicate, columns)
    label_names = [
        find(name, columns) for name in options.labels if not asks_for_states(name, columns)
    ]
    if replicate:
        label_names.append(replicate)
    mass_column, prior_column = growth_columns(
        table, time_columns[0], options.masses, options.growth_prior
    )
    known_time_column = options.known_time and find(options.known_time, columns)
    identity = options.id and find(options.id, [*columns, *table.obsm_widths])
    velocity_keys = _as_name_list(options.velocity)
    velocity_names = velocity_columns(table, velocity_keys)
    optional_columns = (mass_column, prior_column, known_time_column, *velocity_names)
    numeric_columns = [name for name in optional_columns if name]
    sheet_columns = sheet.columns if sheet else ()
    reserved = {*time_columns, file_column, *excluded, *numeric_columns, identity or ""}
    if not table.matrix:
        reserved |= {*filter_columns, *label_names, *sheet_columns}

    candidates = candidate_columns(table, features, reserved)
    decimal = table_decimal_mark(table, candidates + numeric_columns)
    table = replace(table, decimal=decimal)

    # Select the rows and the features.
    passes_filters = filter_rows(filter_columns, only, skip)
    is_selected, notes = _drop_summary_rows(table, time_columns[0], passes_filters)
    if sheet and not options.drop_missing:
        sheet.check_filled(table, time_columns, replicate, is_selected)
    is_usable = is_selected & ~untimed_rows(table, time_columns, is_selected, options.drop_missing)
    if table.matrix and options.normalize == "counts":
        matrix = table.matrix
        genes = feature_indices(table.matrix, features, reserved)
    else:
        matrix, left_out = feature_matrix(
            table, features, reserved, np.flatnonzero(is_selected), columns[time_columns[0]]
        )
        genes = list(range(len(matrix.names)))
        notes += left_out

    # Leave out the rows that lack a value.
    is_usable &= ~unusable_rows(table, matrix, is_selected, options.drop_missing)
    prior = read_growth_prior(prior_column, table, is_selected, options.drop_missing)
    if prior is not None:
        is_usable &= ~np.isnan(prior)
    replicates = read_replicates(replicate, table, is_selected, options.drop_missing)
    if replicates is not None:
        is_usable &= replicates.codes >= 0
    if not is_usable.any():
        raise InputError("Every row lacks a value. Leave out the emptiest columns with --exclude.")
    # Look for fill values only if no log or arcsinh transform will compress extreme values.
    if options.normalize == "none" or not (options.normalize or table.cytometer):
        has_fill_value, fill_warnings = fill_value_rows(
            table, matrix, is_usable, options.drop_missing, options.standardize
        )
        is_usable &= ~has_fill_value
        notes += fill_warnings
    if n_dropped := np.count_nonzero(is_selected & ~is_usable):
        notes.append(f"Rows left out for missing, infinite or fill values: {n_dropped:,}.")

    # Read the times, labels and optional columns of the rows that remain.
    rows = np.flatnonzero(is_usable)
    is_by_file = time_columns == [file_column]
    schedule = _schedule_rows(table, time_columns, rows, options, is_by_file)
    others = metadata_columns(table, set(matrix.names) - set(time_columns))
    written = label_columns(table, others, rows, identity)
    label_notes = [
        *_label_notes(filter_columns, slice(None)),
        *_label_notes(written.filter(label_names), rows),
    ]
    notes += masses_note(table, options.masses, mass_column)
    by_file = None
    if mass_column and sheet and mass_column in sheet.columns:
        by_file = file_masses(table, mass_column)

    reopen = partial(_reopen, source, file_options)
    known_times = ids = velocities = None
    if known_time_column:
        row_times, schedule = read_known_times(known_time_column, table, rows, schedule)
        known_times = np.full(len(columns), np.nan)
        known_times[rows] = row_times
    if identity:
        ids, id_notes = _read_ids(identity, table, rows, schedule, replicates, reopen)
        notes += id_notes
    if velocity_keys:
        velocities = find_velocities(
            velocity_keys,
            table,
            matrix,
            rows,
            reopen,
            features=features,
            drop_missing=options.drop_missing,
        )

    notes = list(dict.fromkeys([*table.notes, *label_notes, *notes, *schedule.notes]))
    return Parsed(
        columns=restore_label_columns(others, written, identity),
        written=written,
        matrix=matrix,
        genes=genes,
        rows=rows,
        cells=table.cells,
        slices=table.slices,
        schedule=schedule,
        time=time_columns[0],
        options=options,
        cytometer=table.cytometer,
        notes=notes,
        masses=snapshot_masses(options.masses, mass_column, table, rows, schedule, by_file),
        file_masses=by_file,
        growth_prior=prior,
        replicates=replicates,
        known_times=known_times,
        ids=ids,
        velocities=velocities,
        sources=source,
        obsm_widths=table.obsm_widths,
        layers=table.layers,
        decimal=decimal,
    )


def open_sources(source: Any, options: Options) -> tuple[Table, str]:
    """Open the sources and join them.

    Returns:
        The table, and the name of the column that holds each row's source. The name is an empty
        string if there is only one source.
    """
    sources = list(source) if isinstance(source, list | tuple) else [source]
    needs_genes = options.normalize in ("counts", "arcsinh")
    if not sources:
        raise InputError("The list of sources is empty. Name a file for each snapshot.")
    if len(sources) == 1:
        return options.open(sources[0], options.time, needs_genes=needs_genes), ""

    names = source_names(sources)
    tables = []
    for name, path_or_table in zip(names, sources, strict=True):
        try:
            tables.append(options.open(path_or_table, options.time, needs_genes=needs_genes))
        except InputError as error:
            with_name = error if name in str(error) else InputError(f"{name}: {error}")
            raise with_name from error.__cause__
    return concatenate_tables(tables, names, was_obsm_named=bool(options.obsm))


def _read_ids(
    name: str,
    table: Table,
    rows: Ints,
    schedule: Schedule,
    replicates: pd.Categorical | None,
    reopen: Callable[..., Table],
) -> tuple[np.ndarray | None, list[str]]:
    """Read identities from a column, or from an ``obsm`` of cells by clones.

    Returns:
        The identity of each table row, or None if no identity repeats, and notes for the user.
    """
    if name in table.columns:
        column = table.as_written([name])[name]
        notes: list[str] = []
    else:
        matrix = reopen(obsm=name).matrix
        assert matrix is not None
        column, notes = membership_column(matrix)

    row_replicates = None if replicates is None else replicates[rows]
    row_ids, id_notes = read_identities(column.iloc[rows], schedule.membership, row_replicates)
    if row_ids is None:
        return None, notes + id_notes
    ids = np.full(len(table.columns), None)
    ids[rows] = row_ids
    return ids, notes + id_notes


def _reopen(source: Any, options: Options, **choice: Any) -> Table:
    """Open the sources again, with the ``obsm`` or ``layer`` in ``choice`` as the matrix."""
    cleared: dict[str, Any] = dict.fromkeys(("obsm", "layer", "features", "normalize"))
    return open_sources(source, replace(options, **(cleared | choice)))[0]


def _find_time_columns(table: Table, options: Options, file_column: str) -> list[str]:
    """Return the name of the time column, followed by that of the end column if there is one."""
    columns = table.columns
    if options.time is None:
        if options.end is not None or not file_column:
            raise InputError(
                "Name the column that gives each row's snapshot with --time, or give a file for "
                f"each snapshot. The columns are: {format_names(columns)}."
            )
        return [file_column]
    time = normalize_name(options.time)
    if time not in map(normalize_name, columns) and time in map(normalize_name, columns.iloc[:, 0]):
        raise transposed_error(f"{options.time!r} is a row")
    return [find(name, columns) for name in (options.time, options.end) if name is not None]


def _drop_summary_rows(
    table: Table, time: str, is_selected: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Remove summary rows from the mask ``is_selected``, and return the new mask with notes."""
    notes = []
    if not is_selected.all():
        notes.append(f"Rows used, as asked: {is_selected.sum():,} of {len(is_selected):,}.")
    is_summary = summary_rows(table, time) & is_selected
    if is_summary.any():
        rows = np.flatnonzero(is_summary)
        places = ", ".join(map(table.place, rows[:3]))
        if len(rows) > 3:
            places += ", …"
        notes.append(f"Left out, as a total or other summary of the rows: {places}.")
    return is_selected & ~is_summary, notes


def _label_notes(columns: pd.DataFrame, rows: Ints | slice) -> Iterator[str]:
    """Yield the label counts and any spelling warnings for each column."""
    for _, column in columns.items():
        yield describe_label_counts(column, rows)
        yield from spelling_warnings(column)


def _schedule_rows(
    table: Table, time_columns: list[str], rows: Ints, options: Options, is_by_file: bool
) -> Schedule:
    """Build the schedule of ``rows``, from file names if ``is_by_file`` or else from columns."""
    labels = [
        _parse_time_labels(table.columns[name].iloc[rows], table.decimal or ".")
        for name in time_columns
    ]
    mapping = {} if options.mapping is None else dict(options.mapping)
    if is_by_file:
        mapping = _file_times(list(labels[0].unique()), mapping)
        labels = [labels[0].map({name: stem(name) for name in labels[0].unique()})]
    elif mapping and len(rows) < len(table.columns):
        # Ignore mapping entries for labels whose rows were all left out.
        used = set(map(normalize_name, as_text(labels[0]).unique()))
        present = set(map(normalize_name, as_text(table.columns[time_columns[0]]).unique()))
        left_out = present - used
        mapping = {
            key: time for key, time in mapping.items() if normalize_name(key) not in left_out
        }
    return build_schedule(labels, mapping, options.bins, options.day_first, bool(options.instants))


def _file_times(names: list[str], mapping: Mapping[Any, Any]) -> dict[str, Any]:
    """Map each file's stem to the time that the user gave, or else to the time in its name."""
    index = FileIndex(names)
    stems = list(map(stem, names))
    given = {}
    for typed, time in mapping.items():
        matches = {stems[i] for i in index.find(typed)}
        file_stem = matches.pop() if len(matches) == 1 else find(typed, stems, "file")
        given[file_stem] = time
    return times_in_names([name for name in stems if name not in given]) | given


def _parse_time_labels(column: pd.Series, decimal: str) -> pd.Series:
    """Parse time labels such as 1,500 as numbers, using the table's decimal mark."""
    if is_string_dtype(column) and column.str.contains(",").any():
        numbers = to_numbers(column, decimal)
        return column if numbers.hasnans else numbers
    return column


def _as_name_list(given: Any) -> list[str]:
    """Convert None, one name or several names to a list of strings."""
    if given is None:
        return []
    return [str(given)] if np.isscalar(given) else list(map(str, given))
