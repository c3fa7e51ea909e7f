"""Finished runs, keyed by their resolved config.

Each config has one JSON Lines file: a header, then a row for each seed and measure. A file is
replaced atomically, and only under its lock.
"""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from ctotflow.errors import InputError
from ctotflow.files import write_text
from ctotflow.runner.provenance import provenance

FORMAT_VERSION = 1
# Settings that say where to compute, not what.
PLACEMENT = ("accelerator", "threads")


class Seeds(NamedTuple):
    dataset: int
    model: int


@dataclass(frozen=True)
class Record:
    """One measurement: its metrics, or the numerical failure that took their place."""

    dataset_seed: int
    seed: int
    measure: str
    metrics: dict[str, float]
    error: str | None
    seconds: float
    commit: str

    @property
    def key(self) -> tuple[Seeds, str]:
        return Seeds(self.dataset_seed, self.seed), self.measure


@dataclass(frozen=True)
class Entry:
    """The place in the store of one config."""

    folder: Path
    name: str
    identity: str

    @classmethod
    def of(cls, folder: Path, title: str, config: Mapping[str, Any]) -> "Entry":
        identity = json.dumps(_canonical(config), sort_keys=True)
        return cls(
            folder, f"{title}-{hashlib.sha256(identity.encode()).hexdigest()[:10]}", identity
        )

    @property
    def path(self) -> Path:
        return self.folder / "runs" / f"{self.name}.jsonl"

    def model_path(self, seeds: Seeds) -> Path:
        return self.folder / ".models" / self.name / f"data_{seeds.dataset}_seed_{seeds.model}.npz"

    def lock(self) -> FileLock:
        """The operating system frees it when its holder dies."""
        return FileLock(self.folder / ".locks" / self.name)

    def records(self) -> dict[tuple[Seeds, str], Record]:
        return self._read()[1]

    def add(
        self, seeds: Seeds, measure: str, outcome: Mapping[str, float] | Exception, seconds: float
    ) -> None:
        made = provenance()
        commit = (made["commit"] or "unknown")[:10] + "+changes" * bool(made["uncommitted_changes"])
        metrics, error = (
            ({}, str(outcome)) if isinstance(outcome, Exception) else ({**outcome}, None)
        )
        record = Record(*seeds, measure, metrics, error, round(seconds, 2), commit)
        versions, records = self._read()
        self._write({**versions, commit: made["versions"]}, {**records, record.key: record})

    def forget(self, seeds: Collection[Seeds]) -> None:
        """Drop these models, and with them every measurement of them."""
        for each in seeds:
            self.model_path(each).unlink(missing_ok=True)
        versions, records = self._read()
        self._write(versions, {key: row for key, row in records.items() if key[0] not in seeds})

    def _read(self) -> tuple[dict[str, Any], dict[tuple[Seeds, str], Record]]:
        try:
            lines = self.path.read_text("utf-8-sig").splitlines()
            header, *rows = (json.loads(line) for line in lines if line.strip())
            if header["format_version"] <= FORMAT_VERSION:
                return header["versions"], {(record := Record(**row)).key: record for row in rows}
        except FileNotFoundError:
            return {}, {}
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{self.path} is damaged ({error}). Restore it, or delete it to run it again."
            ) from error
        raise InputError(f"{self.path} was written by a newer release. Upgrade ctotflow.")

    def _write(self, versions: dict[str, Any], records: dict[tuple[Seeds, str], Record]) -> None:
        commits = {record.commit for record in records.values()}
        header = {
            "format_version": FORMAT_VERSION,
            "config": json.loads(self.identity),
            "versions": {commit: made for commit, made in versions.items() if commit in commits},
        }
        lines = [header, *(asdict(records[key]) for key in sorted(records))]
        write_text(self.path, "".join(json.dumps(line, allow_nan=False) + "\n" for line in lines))


def _canonical(value: Any) -> Any:
    """Equal for equal work. Nulls are dropped, so that a new optional setting keeps old keys."""
    if isinstance(value, Mapping):
        return {k: _canonical(v) for k, v in value.items() if v is not None and k not in PLACEMENT}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
