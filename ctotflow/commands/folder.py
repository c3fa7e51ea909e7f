"""The folder of results. It holds one whole run, and whatever else the user keeps there.

A run is written to a hidden folder, under a lock. Then the old run's files move out, and the new
ones move in, so the two never stand side by side. The summary leaves first and arrives last.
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

TIMES, SUMMARY, MODEL, REPORT = "times.csv", "summary.json", "model.npz", "report.html"
FATES, TRANSITIONS, ANCESTORS = "fates.csv", "transitions.csv", "ancestors.csv"
DRIVERS, TRENDS = "drivers.csv", "trends.csv"
LAGS, FATE_SHARES, CONDITIONS = "lags.csv", "fate_shares.csv", "conditions.csv"
MODULES, DIFFERENCES = "modules.csv", "differences.csv"
FORECAST, REST_POINTS = "forecast.csv", "rest_points.csv"
OF_FATES = (FATES, TRANSITIONS, ANCESTORS, DRIVERS, TRENDS, MODULES)
TABLES = (TIMES, *OF_FATES, LAGS, FATE_SHARES, CONDITIONS, DIFFERENCES, FORECAST, REST_POINTS)
# Annotated copies, the models of conditions, and figures.
NAMED = re.compile(r"annotated[^/\\]*\.(h5ad|zarr)|model_[\w-]+\.npz|figure_\w+\.(pdf|png|svg)")
WORK = ".ctotflow"


def check_free(
    folder: Path, names: Iterable[str], inputs: Collection[Path], overwrite: bool
) -> None:
    """Refuse to replace an input, or anything else unasked."""
    earlier = _earlier_files(folder)
    for path in (folder / name for name in dict.fromkeys([*names, *earlier])):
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
    """Yield an empty place to draft a run in. `publish` makes it the folder's."""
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
            _settle(folder)
            (work / "draft").mkdir()
            yield work / "draft"
        finally:
            _settle(folder)
            shutil.rmtree(work, ignore_errors=True)


def publish(folder: Path) -> None:
    work = folder / WORK
    for file in filter(Path.is_file, (work / "draft").iterdir()):
        with file.open("r+b") as opened:
            os.fsync(opened.fileno())
    names = {*_earlier_files(folder), *(path.name for path in (work / "draft").iterdir())}
    (work / "old").mkdir()
    for name in sorted(names, key=lambda name: name != SUMMARY):
        with suppress(FileNotFoundError):
            (folder / name).replace(work / "old" / name)
    (work / "draft").replace(work / "new")
    _settle(folder)


def recover(folder: Path) -> None:
    """Finish a change of runs that a kill or a power cut interrupted."""
    if (folder / WORK / "old").is_dir():
        with locked(folder):
            pass


def _settle(folder: Path) -> None:
    """Move in the new run if the old one is wholly out, and else move the old one back."""
    new, old, draft = (folder / WORK / name for name in ("new", "old", "draft"))
    if (source := new if new.is_dir() else old).is_dir():
        for path in sorted(source.iterdir(), key=lambda path: path.name == SUMMARY):
            path.replace(folder / path.name)
    # While any of the old run is left, the new one's folder must stay, to mark it as replaced.
    for part in (draft, old, new):
        if part.is_dir():
            shutil.rmtree(part)


def _earlier_files(folder: Path) -> list[str]:
    """Those that the summary lists, and those that show by their content that we wrote them."""
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        listed = [SUMMARY, *summary.get("files", [TIMES])] if "ctotflow" in summary else []
    except (OSError, ValueError, TypeError, AttributeError):
        listed = []
    names = [
        n for n in map(str, listed) if n in (*TABLES, SUMMARY, MODEL, REPORT) or NAMED.fullmatch(n)
    ]
    return [*names, *(n for n in (MODEL, REPORT, "annotated.h5ad") if _is_ours(folder / n))]


def _is_ours(path: Path) -> bool:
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
