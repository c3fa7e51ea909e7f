"""The subcommand ``ctotflow simulate``, which tabulates the predictions of a saved model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ctotflow.commands.folder import recover
from ctotflow.commands.outputs import as_csv, check_writable, write_csv
from ctotflow.errors import InputError
from ctotflow.flow import Flow, load
from ctotflow.reading.features import feature_matrix, metadata_columns
from ctotflow.reading.formats.detection import ANNDATA_FORMATS, detect_format
from ctotflow.reading.formats.opening import Format, translate_read_errors
from ctotflow.reading.numerals import with_numbers
from ctotflow.reading.observations import prefix_clashing_names
from ctotflow.reading.rows import unusable_rows
from ctotflow.reading.schedule import parse_times, time_texts
from ctotflow.reading.table import MAX_ROWS, MAX_VALUES, Table, join_results
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import check_whole
from ctotflow.utils.names import find, normalize_name

# The number of time steps of a path, when --times is not given.
DEFAULT_STEPS = 20
# Points are predicted in chunks, whose means hold about this many values.
CHUNK_VALUES = 100_000
# Replaces "is not a time" in the errors of `parse_times`, since --start may also name a column.
NOT_A_TIME = "is neither a time nor a column of --points"


def simulate(
    model: Path,
    out: Path | None = None,
    overwrite: bool = False,
    points: Path | None = None,
    size: int = 200,
    start: str | None = None,
    times: Sequence[str] = (),
    population: Sequence[str] = (),
    velocity: bool = False,
    fates: str | None = None,
    seed: int = 0,
    forecast: Sequence[str] = (),
    predict: Sequence[str] = (),
    **file_format: Any,
) -> None:
    """Write or print a table of paths, predictions, populations, forecasts, velocities or fates.

    The arguments are the command's options. ``file_format`` holds the options for reading
    ``points``.
    """
    if sum(map(bool, (times, predict, population, velocity, fates, forecast))) > 1:
        raise InputError(
            "Choose one of --times, --predict, --population, --forecast, --velocity and --fates."
        )
    if (population or forecast) and (points or start):
        flag = "--population" if population else "--forecast"
        raise InputError(f"{flag} starts from the training data. Leave out --points and --start.")
    inputs = [path for path in (model, model / "model.npz", points) if path]
    check_writable([out] if out else [], inputs, overwrite)
    check_whole("--size", size, maximum=MAX_ROWS)

    recover(model)
    flow = load(model)
    if not points:
        n_times = (
            1 if velocity or fates else (len(population or times or predict) or DEFAULT_STEPS + 1)
        )
        _check_output_size(size * n_times, flow.coordinates.width)

    if forecast:
        table = flow.forecast(_parse_times(flow, forecast), seed=seed)
    elif population:
        output_times = _parse_times(flow, population)
        samples = np.concatenate([flow.population(time, size, seed=seed) for time in output_times])
        time_column = pd.DataFrame({"time": output_times.repeat(size)})
        table = join_results(time_column, _feature_table(flow, samples))
    else:
        ids, x, start_times = _starting_points(flow, points, size, start, seed, file_format)
        if fates:
            probabilities = flow.fates(x, start_times, fates, seed=seed)
            table = join_results(ids, probabilities.add_prefix("fate_"))
        elif velocity:
            velocities = _feature_table(flow, flow.velocity(x, start_times))
            table = join_results(ids, velocities.add_prefix("velocity_"))
            if flow.dynamics.growth:
                table = _add_column(table, "growth_rate", flow.growth(x, start_times))
        elif predict:
            table = _predict(flow, ids, x, start_times, _parse_times(flow, predict), seed)
        else:
            table = _simulate_paths(flow, ids, x, start_times, times, seed)

    if out:
        write_csv(out, table)
        print(f"Wrote {len(table):,} rows to {out}")
    else:
        print(as_csv(table), end="")


def _starting_points(
    flow: Flow, points: Path | None, size: int, start: str | None, seed: int, file_format: Any
) -> tuple[pd.DataFrame, Any, Floats]:
    """Read the starting points from ``points``, or sample them from the model's population.

    Returns:
        The columns that identify each point, the coordinates of shape (n, d), and the starting
        times of shape (n,).
    """
    if points is None:
        time = _start_time(flow, start)
        x = flow.population(time, size, seed=seed)
        ids = pd.DataFrame({"point": np.arange(size) + 1})
        return ids, x, np.full(size, time)

    table, features = _open_points(flow, points.expanduser(), file_format)
    has_column = start is not None and normalize_name(start) in map(normalize_name, table.columns)
    column = find(str(start), table.columns) if has_column else None
    matrix, _ = feature_matrix(table, features, [column or ""])
    every_row = np.ones(len(table.columns), dtype=bool)
    unusable_rows(table, matrix, every_row, False, "Correct them, or remove those rows.")
    _check_output_size(len(every_row), flow.coordinates.width)
    ids = metadata_columns(table, matrix.names)

    if column:
        start_labels = with_numbers(table.columns[[column]], table.decimal)[column]
        return ids, matrix.values, _parse_times(flow, time_texts(start_labels))
    if start is None and "inferred_time" in table.columns:
        raise InputError("Say when the points start, such as --start inferred_time or --start 0.")
    return ids, matrix.values, np.full(len(ids), _start_time(flow, start))


def _start_time(flow: Flow, start: str | None) -> float:
    """Parse ``--start`` as a time. The default is the model's earliest time."""
    return _parse_times(flow, [start])[0] if start else flow.span[0]


def _open_points(flow: Flow, points: Path, file_format: dict[str, Any]) -> tuple[Table, list[str]]:
    """Open ``points`` as the training data were opened, and return it with the features to use."""
    features = list(flow.features or ())
    source = flow.source
    with translate_read_errors(points):
        is_anndata = detect_format(points) in ANNDATA_FORMATS
    if source and is_anndata and not {"obsm", "layer"} & set(file_format):
        file_format = {**file_format, "obsm": source.obsm, "layer": source.layer}

    expected_column = features[0] if features else None
    table = Format(features=features, **file_format).open(points, expected_column)
    available = table.matrix.names if table.matrix else table.columns
    return table, flow.coordinates.select_columns(available)


def _check_output_size(rows: int, columns: int) -> None:
    """Raise `InputError` if a table of this size would exceed the limits."""
    if rows > MAX_ROWS or rows * columns > MAX_VALUES:
        raise InputError(
            f"That would give {rows:,} rows of {columns:,} values, and the limits are "
            f"{MAX_ROWS:,} rows and {MAX_VALUES:,} values. Lower --size, or give fewer points "
            "or times."
        )


def _simulate_paths(
    flow: Flow, ids: pd.DataFrame, x: Any, start_times: Floats, times: Sequence[str], seed: int
) -> pd.DataFrame:
    """Simulate paths, and return a table with one row for each point and time.

    Points that start at different times are first integrated to the first output time.
    """
    first, last = flow.span
    if times:
        output_times = _parse_times(flow, times)
    else:
        # Points that start at or after the end are followed backwards.
        end = first if start_times.min() >= last else last
        output_times = np.linspace(start_times.min(), end, DEFAULT_STEPS + 1)
    are_staggered = bool(np.ptp(start_times))
    if not are_staggered and start_times[0] != output_times[0]:
        output_times = np.r_[start_times[0], output_times]
    _check_output_size(len(ids) * len(output_times), flow.coordinates.width)

    start = start_times if are_staggered else None
    paths = flow.simulate(x, output_times, start=start, seed=seed)

    positions = _feature_table(flow, np.concatenate(paths))
    table = _by_point_and_time(ids, output_times, positions)
    if flow.dynamics.growth:
        masses = flow.mass(x, output_times, seed, start=start)
        return _add_column(table, "mass", masses.ravel())
    return table


def _predict(
    flow: Flow, ids: pd.DataFrame, x: Any, start_times: Floats, times: Floats, seed: int
) -> pd.DataFrame:
    """Predict the points, and return a table with one row for each point and time.

    The means are named after the features, and the ends of their intervals have a suffix.
    """
    _check_output_size(len(ids) * len(times), 3 * flow.coordinates.width)
    # The samples are not kept, so a few points at a time bound the memory.
    size = max(1, CHUNK_VALUES // (len(times) * flow.coordinates.width))
    chunks = [slice(first, first + size) for first in range(0, len(ids), size)]
    parts = [
        flow.predict(x[rows], times, start=start_times[rows], seed=seed)[:3] for rows in chunks
    ]
    mean, lower, upper = (
        _feature_table(flow, np.concatenate(np.concatenate(each)))
        for each in zip(*parts, strict=True)
    )
    intervals = pd.concat([lower.add_suffix("_lower"), upper.add_suffix("_upper")], axis=1)
    return _by_point_and_time(ids, times, join_results(mean, intervals))


def _by_point_and_time(ids: pd.DataFrame, times: Floats, values: pd.DataFrame) -> pd.DataFrame:
    """Put each point's identifying columns and the time before the rows of ``values``."""
    repeated_ids = ids.loc[ids.index.repeat(len(times))].reset_index(drop=True)
    time_column = pd.DataFrame({"time": np.tile(times, len(ids))})
    return join_results(repeated_ids, join_results(time_column, values))


def _add_column(table: pd.DataFrame, name: str, values: Floats) -> pd.DataFrame:
    """Add a column, with a prefix to its name if the table already has a column of that name."""
    return table.assign(**prefix_clashing_names({name: values}, table))


def _parse_times(flow: Flow, texts: Sequence[str] | pd.Series) -> Floats:
    """Parse times: numbers in the model's unit, labels such as 12h, or dates if it used dates."""
    source = flow.source
    unit = source.unit if source else ""
    epoch = source.epoch if source else None
    try:
        return parse_times(texts, unit, epoch)
    except InputError as error:
        raise InputError(str(error).replace("is not a time", NOT_A_TIME)) from error


def _feature_table(flow: Flow, values: Floats) -> pd.DataFrame:
    """Wrap values of shape (n, d) in a table whose columns are the features, or x1, x2, …."""
    width = values.shape[1]
    if flow.features and len(flow.features) == width:
        return pd.DataFrame(values, columns=flow.features)
    return pd.DataFrame(values, columns=[f"x{i + 1}" for i in range(width)])
