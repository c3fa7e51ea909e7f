"""The public function `read`, which turns files or tables into snapshots."""

from collections.abc import Mapping, Sequence
from typing import Any

from ctotflow.reading.observations import Observations, print_summary_and_warn
from ctotflow.reading.parsing import COMPONENTS, Options, parse
from ctotflow.reading.remedies import keyword_hints_in_errors


def read(
    source: Any,
    time: str | None = None,
    *,
    end: str | None = None,
    mapping: Mapping[Any, Any] | None = None,
    bins: int | None = None,
    instants: bool = False,
    day_first: bool | None = None,
    features: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    obsm: str | None = None,
    layer: str | None = None,
    only: Mapping[str, Any] | None = None,
    skip: Mapping[str, Any] | None = None,
    normalize: str | None = None,
    cofactor: float | Mapping[str, float] | None = None,
    downsample: bool | int = False,
    compensate: bool | None = None,
    components: int = COMPONENTS,
    standardize: bool = False,
    drop_missing: bool = False,
    masses: Sequence[float] | Mapping[Any, float] | str | None = None,
    growth_prior: str | None = None,
    replicate: str | None = None,
    samples: Any = None,
    known_time: str | None = None,
    id: str | None = None,
    velocity: str | Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    quiet: bool = False,
) -> Observations:
    """Read snapshots from files or tables, and print a summary of what was used.

    Each row of the input is one observed point, such as a cell. Rows with the same time form one
    snapshot. A time can be a number, a label such as ``"8h"`` or ``"E8.5"``, a range such as
    ``"0-6"``, or a date. A single time becomes an interval centred on it, which reaches halfway to
    the nearest other snapshot, unless you set ``instants``.

    Args:
        source: An AnnData, a DataFrame, or the path of an h5ad, zarr, CSV, TSV, xlsx, Parquet,
            Feather, npz or FCS file, which may be compressed. A list of sources, or a pattern such
            as ``"*.fcs"``, is read as one table.
        time: Name of the column that assigns each row to a snapshot. If it is omitted, the time
            column of the sample sheet is used if there is one. Otherwise the time of each file in a
            list is read from the file's name.
        end: Name of the column of interval ends, if ``time`` holds the interval starts.
        mapping: A time, or a ``(start, end)`` pair, for each label that does not state one, such as
            ``{"early": 0, "late": 2}``.
        bins: Number of snapshots, of about equal size, into which to group a continuous ``time``.
        instants: Whether each snapshot was taken at its stated time, as when cells are fixed at
            that moment. No times are then inferred, and a model runs from the first time to the
            last.
        day_first: Whether the day precedes the month, so that 01/02/2024 is in February. It is
            needed only if the dates can be read both ways.
        features: Names of the columns or genes to use. A ``*`` matches any text. The default is an
            evident series of numbered columns, such as PC_1 to PC_30, or else every column that
            holds measurements.
        exclude: Names of the columns or genes not to use as features. A ``*`` matches any text.
        obsm: The entry of an AnnData's ``obsm``, or the array of an npz file, that holds the
            coordinates. The default is ``X_pca`` if it exists, and otherwise ``X``.
        layer: A layer of an AnnData, or ``"raw"``, to use in place of ``X``.
        only: Values to keep, by column, such as ``{"type": ["A", "B"]}``. A row is used only if it
            has one of the values in every listed column.
        skip: Values to leave out, by column. A row with any of these values is not used. It stays
            in the output tables, with no result.
        normalize: ``"counts"``, ``"arcsinh"`` or ``"none"``. ``"counts"`` scales each row to the
            median total, applies log(1 + x), and keeps the 2,000 genes with the highest variance.
            ``"arcsinh"`` applies arcsinh(x / c) to cytometry data, and is the default for FCS files
            whose values look untransformed. ``"none"`` leaves the values as they are.
        cofactor: The c in arcsinh(x / c). The default depends on the instrument: 5 for mass
            cytometry, and 150 for most others. A dictionary such as ``{"CD3": 500, "*": 200}`` sets
            a cofactor for each channel.
        downsample: With ``normalize="counts"``, the number of counts to which each row is first
            downsampled, so that differences in sequencing depth are not mistaken for change. True
            chooses a depth that 90% of the rows of every snapshot reach.
        compensate: Whether to apply the spillover matrix of an FCS file. By default the matrix is
            applied unless the events look compensated already.
        components: Largest number of dimensions. If there are more features, they are reduced to
            this many principal components.
        standardize: Whether the model gives every feature the same variance. Use this for features
            in different units.
        drop_missing: Whether to leave out rows with missing or infinite values, or with fill values
            (extreme numbers that stand for "missing"). If False, such rows raise an error.
        masses: Total size of the population in each snapshot, in any unit, for a fit with growth.
            Give a list in time order, a dictionary by time label, the name of a column, or
            ``"counts"`` to use the numbers of rows.
        growth_prior: Name of a column with a rough growth rate for each row, per unit of time.
        replicate: Name of a column that identifies the animal, donor, line or dish of each row.
            Confidence intervals then treat replicates, not rows, as the independent units.
        samples: A sample sheet, as a path or a DataFrame, with one row for each input file. One
            column names the files, and the other columns are joined to the rows of each file.
        known_time: Name of a column that holds the exact time of some rows and is empty in the
            others.
        id: Name of a column that identifies the individual or clone of each row, and may be empty
            in some rows. It can also name an ``obsm`` that holds a 0/1 matrix of cells by clones.
        velocity: Where the measured velocities are: a layer, an ``obsm``, an array of an npz file,
            or one column for each feature. They are velocities of the features after normalisation,
            and may be in any one unit.
        sheet: Name of the sheet of a workbook, or number of the data set in an FCS file.
        encoding: Encoding of a text file. It is needed only if the file is neither Unicode nor
            Windows-1252.
        decimal: The decimal mark, ``"."`` or ``","``. It is needed only if the numbers are
            ambiguous.
        quiet: Whether to suppress the printed summary. Warnings are still issued.

    Returns:
        The snapshots, with a record of the input row that each point came from.

    Raises:
        InputError: If a source cannot be read, an option is invalid, or the data do not give at
            least two usable snapshots.

    Warns:
        ReliabilityWarning: If the data look unsuitable as given, for example because they are raw
            counts, or if an uncertain assumption was needed to read them.

    Examples:
        >>> cells = pd.DataFrame(data.pooled, columns=["x", "y"])
        >>> cells["hours"] = np.repeat(["0-6", "6-12"], 300)
        >>> observed = ct.read(cells, time="hours", quiet=True)
        >>> observed.features, observed.sizes
        (('x', 'y'), (300, 300))
        >>> observed.intervals.tolist()
        [[0.0, 6.0], [6.0, 12.0]]
    """
    options = {name: value for name, value in locals().items() if name not in ("source", "quiet")}
    with keyword_hints_in_errors(""):
        data = Observations(parse(source, Options(**options)))
    print_summary_and_warn(data, "", quiet=quiet)
    return data
