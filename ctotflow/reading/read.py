"""`read`: one call from a file or table to snapshots."""

from collections.abc import Mapping, Sequence
from typing import Any

from ctotflow.reading.observations import Observations, announce
from ctotflow.reading.parsing import COMPONENTS, Options, parse
from ctotflow.reading.remedies import respelling


def read(
    source: Any,
    time: str | None = None,
    *,
    end: str | None = None,
    mapping: Mapping[Any, Any] | None = None,
    bins: int | None = None,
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
    """Read snapshots from a file or table, and print what was used.

    Args:
        source: An AnnData, a DataFrame, or an h5ad, zarr, CSV, TSV, xlsx, Parquet, Feather, npz or
            FCS file, compressed or not. A list of them is read as one table.
        time: The column that tells each row's snapshot. Without it, each file of a list is a
            snapshot, labelled by its name.
        end: A column of the intervals' ends, if ``time`` holds their starts.
        mapping: A time, or a (start, end), for labels that hold none: ``{"early": 0, "late": 2}``.
        bins: Group a continuous ``time`` into this many snapshots of equal size.
        day_first: Whether 01/02/2024 is in February, if the dates leave that open.
        features: The columns, or genes, to use. A * stands for any text. By default, an evident
            family such as PC_1 to PC_30, or else all that hold measurements.
        exclude: Columns not to use.
        obsm: The coordinates of an AnnData or npz file. By default, ``X_pca`` or else ``X``.
        layer: A layer of an AnnData, or ``"raw"``, to use in place of ``X``.
        only: Use the rows with one of these values in each column: ``{"type": ["A", "B"]}``.
        skip: Leave out the rows with any of these values. They stay in the output, with no result.
        normalize: ``"counts"`` scales rows to the median total, takes log(1 + x), and keeps the
            2,000 genes of most variance. ``"arcsinh"`` is for cytometry, and is the default for
            FCS, unless this is ``"none"``.
        cofactor: The c of arcsinh(x / c). By default it suits the instrument: 5 for mass
            cytometry, and 150 for most others. ``{"CD3": 500, "*": 200}`` gives each channel one.
        downsample: With ``"counts"``, first thin every row to this many counts, so that depth
            cannot pass for change. True takes a depth that 90% of each snapshot's rows reach.
        compensate: Whether to apply an FCS file's spillover matrix. By default it is applied,
            unless the events look compensated already.
        components: More features than this are reduced to this many principal components.
        standardize: Give every feature the same variance, as suits features of different units.
        drop_missing: Leave out rows with missing, infinite or fill values, and do not refuse them.
        masses: For a fit with growth, the population's total size in each snapshot, in any unit:
            a list in the order of time, a value for each label, a column that holds them, or
            ``"counts"`` for the numbers of rows.
        growth_prior: A column with a rough rate of growth for each row, per unit of time.
        replicate: A column whose rows of one value come from one animal, donor, line or dish. It
            becomes the unit of every interval.
        samples: A sample sheet, as a file or a DataFrame. It has a row for each input file, and
            its other columns are joined to that file's rows.
        known_time: A column with the exact time of some rows. It is empty in the others.
        id: A column whose rows of one value are one individual or one clone. It may be empty.
        velocity: Measured velocities, in any one unit: a layer, an ``obsm``, an array of an npz
            file, or a column for each feature. They are of the features as normalised.
        sheet: The sheet of a workbook, or the number of a data set in an FCS file.
        encoding: The encoding of a text file that is neither Unicode nor Windows-1252.
        decimal: The decimal mark, if the numbers leave it open.
        quiet: Print nothing.

    Warns:
        ReliabilityWarning: If the values look unfit as they stand, as raw counts are.
    """
    options = {name: value for name, value in locals().items() if name not in ("source", "quiet")}
    with respelling(""):
        data = Observations(parse(source, Options(**options)))
    announce(data, "", quiet=quiet)
    return data
