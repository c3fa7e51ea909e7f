"""The first replicate of one cell of an experiment, as it is stored or as the code now gives it."""

import tempfile
from dataclasses import replace
from pathlib import Path

from ctotflow.studies import definition, grid, work
from ctotflow.studies.catalogue import Catalogue
from ctotflow.studies.tasks import Task

RESULTS = Path(__file__).resolve().parents[1] / "results"


def cell_of(name: str, row: str = "", column: str = "") -> grid.Cell:
    """The first row or column, unless one is named."""
    (experiment,) = definition.select([name])
    row, column = row or next(iter(experiment.rows)), column or next(iter(experiment.columns))
    one = replace(
        experiment, rows={row: experiment.rows[row]}, columns={column: experiment.columns[column]}
    )
    return next(grid.cells(one, ["budget=cpu"], Catalogue(RESULTS)))


def stored(cell: grid.Cell) -> dict[str, float]:
    """Empty if the run is not stored, or failed."""
    record = cell.entry.records().get((cell.seeds[0], cell.measure))
    return record.metrics if record else {}


def measured(cell: grid.Cell) -> dict[str, float]:
    """The store is left as it is."""
    with tempfile.TemporaryDirectory() as folder:
        entry = replace(cell.entry, folder=Path(folder), ours=None)
        work.run(Task(entry, cell.overrides, {(cell.seeds[0], cell.measure)}))
        return stored(replace(cell, entry=entry))
