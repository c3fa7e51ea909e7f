"""Safe replacement of the results in an output folder.

The folder holds the files of one complete run, and any other files that the user keeps there. A new
run is first written to a hidden subfolder, under a lock. The old run's files are then moved out
before the new files are moved in, so the two runs are never mixed. ``summary.json`` is moved out
first and moved in last, so its presence marks a complete run.
"""

import json
import os
import re
import shutil
import zipfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ctotflow.errors import InputError

TIMES = "times.csv"  # each row's inferred time
SUMMARY = "summary.json"  # the diagnostics, and the list of the run's files
MODEL = "model.npz"  # the fitted model
REPORT = "report.html"  # the report with its figures
FATES = "fates.csv"  # each cell's fate probabilities
TRANSITIONS = "transitions.csv"  # the transitions between cell types
ANCESTORS = "ancestors.csv"  # the ancestor types of each final cell type
DRIVERS = "drivers.csv"  # the driver genes of each fate
TRENDS = "trends.csv"  # gene expression over time
MODULES = "modules.csv"  # groups of genes with similar trends
LAGS = "lags.csv"  # each condition's time lag behind the reference
FATE_SHARES = "fate_shares.csv"  # the proportions of the fates in each condition
CONDITIONS = "conditions.csv"  # the comparison of conditions, for each cell
DIFFERENCES = "differences.csv"  # differences in gene expression between conditions
RESPONSES = "responses.csv"  # each feature's mean over time in each condition
PEAKS = "peaks.csv"  # the peaks and areas of those responses
DOSE_RESPONSE = "dose_response.csv"  # Hill curves of the responses, if the conditions are doses
TERMINAL_STATES = "terminal_states.csv"  # the states that --fates auto found
FORECAST = "forecast.csv"  # the forecast of an autonomous model
FIXED_POINTS = "rest_points.csv"  # the fixed points of an autonomous model

# The tables that --fates writes.
FATE_TABLES = (FATES, TRANSITIONS, ANCESTORS, DRIVERS, TRENDS, MODULES)
# The tables that --by writes.
CONDITION_TABLES = (RESPONSES, PEAKS, LAGS, CONDITIONS, DIFFERENCES)
# Every table that a run may write.
TABLES = (
    TIMES, *FATE_TABLES, TERMINAL_STATES, *CONDITION_TABLES, FATE_SHARES, DOSE_RESPONSE, FORECAST,
    FIXED_POINTS,
)  # fmt: skip
# The output files whose names vary: annotated copies, the models of conditions, and figures.
VARIABLE_NAME = re.compile(
    r"annotated[^/\\]*\.(h5ad|zarr)|model_[\w-]+\.npz|figure_\w+\.(pdf|png|svg)"
)
# The hidden subfolder that holds the lock and the files in transit.
WORK = ".ctotflow"


def check_replaceable(
    folder: Path, names: Iterable[str], inputs: Collection[Path], overwrite: bool
) -> None:
    """Check that the files ``names``, and those of an earlier run, may be replaced in ``folder``.

    Raises:
        InputError: If such a file is one of ``inputs`` or a folder of the user's, or exists and
            ``overwrite`` is false.
    """
    earlier = _earlier_files(folder)
    for name in dict.fromkeys([*names, *earlier]):
        path = folder / name
        if not path.exists():
            continue
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input, which is never replaced. Choose another --out.")
        if path.is_dir() and path.name not in earlier:
            raise InputError(f"{path} is a folder of yours. Move it, or choose another --out.")
        if not overwrite:
            raise InputError(f"{path} exists. Choose another --out, or add --overwrite.")


@contextmanager
def locked(folder: Path) -> Iterator[Path]:
    """Lock ``folder``, and yield an empty temporary folder in which to write a run.

    Call `publish` before leaving the context. Otherwise the temporary files are discarded.
    """
    work = folder / WORK
    work.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(work / "lock").acquire(blocking=False)
    except Timeout as error:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or choose another --out."
        ) from error
    with lock:
        try:
            _finish_or_roll_back(folder)
            (work / "draft").mkdir()
            yield work / "draft"
        finally:
            _finish_or_roll_back(folder)
            shutil.rmtree(work, ignore_errors=True)


def publish(folder: Path) -> None:
    """Replace the earlier run in ``folder`` with the new one. The caller must hold the lock."""
    work = folder / WORK
    draft = work / "draft"
    old = work / "old"
    for file in filter(Path.is_file, draft.iterdir()):
        with file.open("r+b") as opened:
            os.fsync(opened.fileno())

    names = {*_earlier_files(folder), *(path.name for path in draft.iterdir())}
    old.mkdir()
    summary_first = sorted(names, key=lambda name: name != SUMMARY)
    for name in summary_first:
        with suppress(FileNotFoundError):
            (folder / name).replace(old / name)

    draft.replace(work / "new")
    _finish_or_roll_back(folder)


def recover(folder: Path) -> None:
    """Complete or undo a replacement that was interrupted, for example by a power cut."""
    if (folder / WORK / "old").is_dir():
        with locked(folder):
            pass


def _finish_or_roll_back(folder: Path) -> None:
    """Move the new run in if the old run has been moved out completely, or else restore the old."""
    new = folder / WORK / "new"
    old = folder / WORK / "old"
    draft = folder / WORK / "draft"

    source = new if new.is_dir() else old
    if source.is_dir():
        summary_last = sorted(source.iterdir(), key=lambda path: path.name == SUMMARY)
        for path in summary_last:
            path.replace(folder / path.name)

    # Delete "new" last: while "old" exists, "new" is the sign that "old" must not be restored.
    for part in (draft, old, new):
        if part.is_dir():
            shutil.rmtree(part)


def _earlier_files(folder: Path) -> list[str]:
    """List an earlier run's files: those in its summary, and those recognised by their content."""
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        listed = [SUMMARY, *summary.get("files", [TIMES])] if "ctotflow" in summary else []
    except (OSError, ValueError, TypeError, AttributeError):
        listed = []

    fixed_names = (*TABLES, SUMMARY, MODEL, REPORT)
    from_summary = [
        name for name in map(str, listed) if name in fixed_names or VARIABLE_NAME.fullmatch(name)
    ]
    by_content = [
        name for name in (MODEL, REPORT, "annotated.h5ad") if _is_ctotflow_output(folder / name)
    ]
    return [*from_summary, *by_content]


def _is_ctotflow_output(path: Path) -> bool:
    """Return whether ctotflow wrote this report, model or h5ad file, judging by its content."""
    try:
        if path.name == REPORT:
            with path.open("rb") as file:
                return "· ctotflow</title>".encode() in file.read(2_000)
        if path.name == MODEL:
            with zipfile.ZipFile(path) as archive:
                return {"header.npy", "losses.npy"} <= set(archive.namelist())
        import h5py

        with h5py.File(path) as file:
            return "uns/ctotflow" in file
    except (OSError, zipfile.BadZipFile):
        return False
