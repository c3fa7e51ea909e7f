"""Find the store entry for a config, migrating runs that were stored in older formats.

A store may hold runs on several editions (versions) of the same dataset.
"""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ctotflow.compat.stored_runs import (
    former_titles,
    from_format_1,
    from_key_without_code,
    move_entry,
)
from ctotflow.datasets import Benchmark, editions
from ctotflow.datasets.editions import Edition
from ctotflow.runner.identity import CODE_KEY, canonical_settings, code_revisions
from ctotflow.runner.sources import user_files
from ctotflow.studies.store import Entry, read_runs

# The edition of runs whose data cannot be identified.
UNKNOWN_EDITION = Edition("unknown", "Which edition of the data these runs read was not recorded.")


@dataclass
class Catalogue:
    """A lookup from configs to store entries, which inspects each dataset and old file only once.

    Attributes:
        folder: The store to read and write.
        project_store: The project's own store, if it is to be read as a fallback.
    """

    folder: Path
    project_store: Path | None = None
    _editions: dict[str, Edition | None] = field(default_factory=dict)
    _format_1_cache: dict[str, list[tuple[Path, dict[str, Any]]]] = field(default_factory=dict)

    def entry(self, title: str, config: Mapping[str, Any], load: Callable[[], Benchmark]) -> Entry:
        """Return the store entry for ``config``, after migrating any older runs into it.

        If the data are unavailable, the entry refers to the edition of the stored runs, so that a
        table can still be written.

        Args:
            title: The readable start of the entry's file name.
            config: The resolved settings that determine the results.
            load: Loads the benchmark, which is needed only to identify a user-defined dataset.
        """
        settings = canonical_settings(config)
        dataset = {**config["dataset"], "_target_": settings["dataset"]["_target_"]}
        dataset_key = json.dumps(dataset, sort_keys=True, default=str)
        if dataset_key not in self._editions:
            self._editions[dataset_key] = editions.local_edition(dataset, load)
        available_edition = self._editions[dataset_key]
        edition = available_edition or UNKNOWN_EDITION

        # Format 1 predates revisions, so its runs go to the entry that has none.
        unrevised = Entry.from_settings(self.folder, title, settings, {}, edition)
        for path, old_config in self._format_1_files(title):
            is_same_file = old_config["dataset"].get("path") == dataset.get("path")
            if is_same_file and canonical_settings(old_config) == settings:
                header, records = read_runs(path)
                edition_2019 = editions.typhoon_edition(editions.ARCHIVE_2019)
                from_format_1(path, header, records, unrevised, edition_2019)

        revisions = code_revisions(settings)
        entry = Entry.from_settings(self.folder, title, settings, revisions, edition)
        for former in former_titles(title):
            move_entry(replace(entry, title=former), entry)
        if revisions.pop(CODE_KEY, None):
            without_code = Entry.from_settings(self.folder, title, settings, revisions, edition)
            from_key_without_code(without_code, entry, user_files(settings).values())

        entry = replace(entry, project_store=self.project_store)
        return entry if available_edition else _latest_edition(entry, dataset)

    @cached_property
    def _files(self) -> dict[str, Path]:
        return {path.stem: path for path in (self.folder / "runs").glob("*.jsonl")}

    def _format_1_files(self, title: str) -> list[tuple[Path, dict[str, Any]]]:
        """Return the path and config of each file in store format 1 that has this title."""
        if title not in self._format_1_cache:
            titles = "|".join(map(re.escape, [title, *former_titles(title)]))
            pattern = re.compile(rf"({titles})-[0-9a-f]{{10}}")
            paths = [path for stem, path in self._files.items() if pattern.fullmatch(stem)]
            headers = [(path, read_runs(path)[0]) for path in paths]
            self._format_1_cache[title] = [
                (path, header["config"]) for path, header in headers if "config" in header
            ]
        return self._format_1_cache[title]


def _latest_edition(entry: Entry, dataset: Mapping[str, Any]) -> Entry:
    """Point ``entry`` at its most recently stored edition, because the data are unavailable.

    If the data are a user's files, the stored edition must have the same file names, unless it
    recorded none.
    """
    stores = [store for store in (entry.folder, entry.project_store) if store]
    files = [path for store in stores for path in (store / "runs").glob("*.jsonl")]
    stored = [path for path in files if path.name.startswith(entry.stem)]
    names = [Path(path).name for path in editions.data_paths(dataset)] if "path" in dataset else []

    newest_first = sorted(stored, key=lambda path: -path.stat().st_mtime)
    for path in newest_first:
        header, _ = read_runs(path)
        edition = Edition(**header["data"])
        has_no_names = edition == UNKNOWN_EDITION or not edition.caption
        if has_no_names or all(name in edition.caption for name in names):
            return replace(entry, edition=edition, is_data_available=False)
    return replace(entry, is_data_available=False)
