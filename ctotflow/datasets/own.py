"""A user's own file as a benchmark, with held-out points in place of true times."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from ctotflow.checks import check_whole
from ctotflow.datasets.benchmark import Benchmark, GroundTruth
from ctotflow.errors import InputError
from ctotflow.reading.observations import Observations
from ctotflow.reading.projection import projected
from ctotflow.reading.read import read

TEST_SHARE, MOST_TEST_POINTS = 0.3, 1_000


def own_file(path: str | None, time: str | None, seed: int, **options: Any) -> Benchmark:
    """Hold out 30% of each snapshot, up to 1,000 points. ``options`` are those of `read`."""
    if path is None or time is None:
        raise InputError("dataset=file needs dataset.path=FILE and dataset.time=COLUMN.")
    check_whole("dataset.seed", seed, minimum=0)
    whole = read(str(path), time, quiet=True, **options)
    if min(whole.sizes) < 2:
        raise InputError("Every snapshot needs two rows or more, so that some can be held out.")
    parsed, rng = whole._parsed, np.random.default_rng(seed)
    held_out = [
        rng.permutation(rows)[: min(MOST_TEST_POINTS, round(TEST_SHARE * len(rows)))]
        for rows in whole._by_snapshot(whole.rows)
    ]
    # Scaling and projection are fitted again, so that they too see no test point.
    data = Observations(parsed.only(~np.isin(parsed.rows, np.concatenate(held_out))))
    tests = [
        projected(parsed.matrix.values, rows, data._projection).astype(float) for rows in held_out
    ]
    print(data.describe(), flush=True)
    with Path(str(path)).expanduser().open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
    return Benchmark(data, GroundTruth(tests, np.empty(0)), {"file": str(path), "sha256": checksum})
