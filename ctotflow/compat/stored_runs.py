"""Migration of the stored runs of earlier releases to the current keys."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ctotflow.compat.config_names import FORMER_DATASET_NAMES

if TYPE_CHECKING:
    from ctotflow.datasets.editions import Edition
    from ctotflow.studies.store import Entry, Records

# Format 1 kept no checksum. The project's own runs on typhoons are those of these commits.
COMMITS_ON_2019 = {
    "076e3e3612", "096493496e", "1b5cec419e", "1faaf987a4", "55581f9484", "ba61561073",
}  # fmt: skip


def from_format_1(
    path: Path, header: dict[str, Any], records: "Records", entry: "Entry", of_2019: "Edition"
) -> None:
    """Move the runs in a file of format 1 to the current store.

    Format 1 did not record which edition of the data a run used. A run is assumed to have used
    the edition of ``entry``, except for the project's own typhoon runs, which used ``of_2019``.
    The old file is deleted last, so an interrupted migration is repeated.
    """
    if not header:
        return

    destinations = dict.fromkeys(records, entry)
    if entry.settings["dataset"]["_target_"] == "typhoon":
        is_2019 = entry.edition.checksum == of_2019.checksum
        entry_2019 = entry if is_2019 else replace(entry, edition=of_2019)
        for key, record in records.items():
            if record.commit in COMMITS_ON_2019:
                destinations[key] = entry_2019

    for destination in set(destinations.values()):
        moved = [records[key] for key in destinations if destinations[key] == destination]
        with destination.lock():
            destination.adopt(header["versions"], moved)
    _move_models_and_delete(path, entry)


def from_key_without_code(old: "Entry", entry: "Entry", code: Iterable[Path]) -> None:
    """Move runs stored under a key that does not include the digest of the user's code.

    The runs are kept only if they are newer than every file in ``code``.
    """
    if old.path.exists() and all(f.stat().st_mtime < old.path.stat().st_mtime for f in code):
        move_entry(old, entry)


def former_titles(title: str) -> list[str]:
    """Return the title that an entry had before its dataset was renamed, if it was.

    >>> former_titles("arch_uniform-ot_cfm")
    ['arch-ot_cfm']
    """
    dataset, _, rest = title.partition("-")
    return [f"{FORMER_DATASET_NAMES[dataset]}-{rest}"] if dataset in FORMER_DATASET_NAMES else []


def move_entry(old: "Entry", entry: "Entry") -> None:
    """Move the runs and models of ``old``, if it has any, to ``entry``."""
    if old.path.exists():
        with entry.lock():
            entry.adopt(old.versions(), old.records().values())
        _move_models_and_delete(old.path, entry)


def _move_models_and_delete(path: Path, entry: "Entry") -> None:
    """Move the saved models of the old file ``path`` to ``entry``, and delete that file."""
    with entry.lock():
        for model in (entry.folder / ".models" / path.stem).glob("*.npz"):
            entry.models.mkdir(parents=True, exist_ok=True)
            model.replace(entry.models / model.name)
        path.unlink(missing_ok=True)
