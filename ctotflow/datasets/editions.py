"""Identify the version of the data that a dataset config refers to, without downloading.

Stored runs are keyed by this version, which the code calls an edition, so that results on different
data are never mixed.
"""

import hashlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctotflow.datasets import real
from ctotflow.datasets.benchmark import Benchmark
from ctotflow.datasets.download import DataFile
from ctotflow.datasets.growing import COUNTED_SERIES
from ctotflow.datasets.harvests import SERIES
from ctotflow.datasets.oscillators import OSCILLATORS
from ctotflow.datasets.own import checksum
from ctotflow.datasets.tracks import TRACKED
from ctotflow.errors import InputError
from ctotflow.reading.file_names import source_list

# The SHA-256 checksum of the April 2019 edition of the typhoon archive.
ARCHIVE_2019 = "e032d864735b3aa42f7fec03ab381cad23bbd261a8915984eb1f1fa8bd018f18"
# The files of each loader whose checksums are fixed in the code. Generated datasets have none.
PINNED_FILES: dict[str, list[DataFile]] = {
    "synthetic": [],
    "colonies": [],
    "bifurcation": [real.BIFURCATION],
    "embryoid_body": [real.EMBRYOID_BODY],
    "embryoid_body_phate": real.EMBRYOID_BODY_PCS,
    "worm_lineage": SERIES["worm"].files,
}


class Edition(NamedTuple):
    """The version of the data that a set of runs used.

    Attributes:
        checksum: Checksum of the data. It is empty if the settings determine the data, as they do
            for generated datasets.
        caption: A note for the results table, if the settings alone do not fix the version.
    """

    checksum: str
    caption: str = ""


def local_edition(settings: Mapping[str, Any], load: Callable[[], Benchmark]) -> Edition | None:
    """Return the edition that a run would read, or None if that needs data that are unavailable.

    Files with a fixed checksum are identified even if they have not been downloaded.

    Args:
        settings: The dataset's ``load`` config, in which a built-in loader has its unqualified name
            as ``_target_``.
        load: Loads the benchmark. It is called only for a user-defined loader, whose data are
            identified by a checksum of the loaded arrays.
    """
    loader = settings["_target_"]
    files = PINNED_FILES.get(loader)
    if loader == "series" and settings.get("name") in SERIES:
        files = SERIES[settings["name"]].files
    if loader == "tracked" and settings.get("name") in TRACKED:
        files = [TRACKED[settings["name"]].file]
    if loader == "dose_course":
        files = [TRACKED["nfkb"].file] if settings.get("name") == "nfkb" else SERIES["dusp1"].files
    if loader == "counted_series" and settings.get("name") in COUNTED_SERIES:
        files = COUNTED_SERIES[settings["name"]]
    if loader == "oscillator" and settings.get("name") in OSCILLATORS:
        files = OSCILLATORS[settings["name"]]
    if files is not None:
        return Edition(" ".join(str(file.sha256) for file in files))

    try:
        if loader == "typhoon":
            local_copy = real.BEST_TRACK.read_local()
            if local_copy is None:
                return None
            tracks, digest = local_copy
            return typhoon_edition(digest, len(tracks))
        if loader == "own_file":
            paths = data_paths(settings)
            digest = checksum(paths, settings.get("samples"))
            names = ", ".join(Path(path).name for path in paths)
            return Edition(digest, f"The data are {names}, with the SHA-256 {digest[:10]}….")
    except (OSError, InputError):
        return None

    # Errors in a user's loader are reported later, by the runs that use it.
    with suppress(Exception):
        return Edition(benchmark_checksum(load()))
    return None


def typhoon_edition(digest: str, tracks: int | None = None) -> Edition:
    """Describe the edition of the typhoon archive that has the checksum ``digest``."""
    if digest == ARCHIVE_2019:
        name = "April 2019 edition"
    else:
        name = f"edition with the SHA-256 {digest[:10]}…"
    count = f"the {tracks} tracks that our filter keeps of " if tracks else "from "
    return Edition(digest, f"The typhoons are {count}the archive's {name}.")


def data_paths(settings: Mapping[str, Any]) -> list[str]:
    """Return the file paths in a dataset's ``load`` config."""
    return list(map(str, source_list(settings.get("path"))))


def benchmark_checksum(benchmark: Benchmark) -> str:
    """Return the SHA-256 of the snapshots, intervals, test marginals, true times and true paths."""
    data, truth = benchmark.snapshots, benchmark.truth
    digest = hashlib.sha256()
    for part in (*data.points, data.intervals, *truth.marginals, truth.times, truth.paths):
        digest.update(b"" if part is None else np.asarray(part, dtype=np.float64).tobytes())
    return digest.hexdigest()
