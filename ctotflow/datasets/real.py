"""The real benchmarks: finely timed data, pooled into two snapshots as the paper does."""

import io
from collections.abc import Sequence

import numpy as np

from ctotflow.arrays import Floats
from ctotflow.checks import check_whole
from ctotflow.datasets.benchmark import Benchmark, GroundTruth
from ctotflow.datasets.best_track import parse_tracks
from ctotflow.datasets.download import DataFile
from ctotflow.snapshots import Snapshots

TRAIN_SHARE = 0.7
MOST_TEST_POINTS = 1_000
GITHUB = "https://raw.githubusercontent.com"

BIFURCATION = DataFile(
    f"{GITHUB}/yutongo/TIGON/1ed92cfcc250415fc01b4d344a308b0680cc9635/Input/Bifurcation.npy",
    "d663a9e7de455ffbe96ae3cce88dfac6c4d1096157269e3aae161eed36d00a75",
    # The file is a pickle. DataFile parses only bytes that match the checksum.
    lambda content: list(np.load(io.BytesIO(content), allow_pickle=True)[0]),
)
EMBRYOID_BODY = DataFile(
    f"{GITHUB}/ShobiStassen/VIA/ecc6e2d931bbda977f3b8f4370d2105a1b420703"
    "/Datasets/EB_phate_embedding.csv",
    "765a10f7a82b49950059e7b851359302f336e6030bd0614432dd9c23ab85bead",
    lambda content: np.loadtxt(io.BytesIO(content), delimiter=",", skiprows=1),
)
# The file has no label column. Its rows are in sample order, with this many cells in each sample.
EMBRYOID_BODY_SIZES = (2395, 4134, 3308, 3646, 3342)
BEST_TRACK = DataFile(
    "https://www.jma.go.jp/jma/jma-eng/jma-center/rsmc-hp-pub-eg/Besttracks/bst_all.zip",
    None,
    parse_tracks,
)


def bifurcation(*, seed: int) -> Benchmark:
    """Differentiating stem cells in 4 PCs: days 0, 1 and 1.5 against days 2, 2.5 and 3."""
    days, checksum = BIFURCATION.read()
    train, test = _split_each(days[:6], seed)
    return Benchmark(*_pool(train, test, early=3), {"sha256": checksum})


def embryoid_body(*, seed: int) -> Benchmark:
    """Embryoid-body cells in 2-D PHATE: days 0 to 9 against days 12 to 27."""
    cells, checksum = EMBRYOID_BODY.read()
    samples = np.split(cells, np.cumsum(EMBRYOID_BODY_SIZES)[:-1])
    train, test = _standardise(*_split_each(samples, seed))
    return Benchmark(*_pool(train, test, early=2), {"sha256": checksum})


def typhoon(*, seed: int) -> Benchmark:
    """Storm positions every 6 hours from onset: 0 to 66 hours against 72 to 144 hours."""
    tracks, checksum = BEST_TRACK.read()
    (train_tracks,), (test_tracks,) = _split_each([tracks[:, :25]], seed)
    train, test = _standardise(list(train_tracks.swapaxes(0, 1)), list(test_tracks.swapaxes(0, 1)))
    snapshots, truth = _pool(train, test, early=12, paths=np.stack(test, axis=1))
    return Benchmark(snapshots, truth, {"sha256": checksum, "tracks": len(tracks)})


def _split_each(groups: Sequence[Floats], seed: int) -> tuple[list[Floats], list[Floats]]:
    check_whole("dataset.seed", seed, minimum=0)
    rng = np.random.default_rng(seed)
    parts = [np.split(rng.permutation(rows), [round(TRAIN_SHARE * len(rows))]) for rows in groups]
    return [train for train, _ in parts], [test[:MOST_TEST_POINTS] for _, test in parts]


def _standardise(train: list[Floats], test: list[Floats]) -> tuple[list[Floats], list[Floats]]:
    """Z-score by the training points alone, so that nothing of the test points reaches a model."""
    pooled = np.concatenate(train)
    mean, deviation = pooled.mean(axis=0), pooled.std(axis=0)
    return [(x - mean) / deviation for x in train], [(x - mean) / deviation for x in test]


def _pool(
    train: list[Floats], test: list[Floats], early: int, paths: Floats | None = None
) -> tuple[Snapshots, GroundTruth]:
    """Pool the first ``early`` time points into [0, 1] and the rest into [1, 2]."""
    times = np.repeat(np.linspace(0, 2, len(train)), [len(points) for points in train])
    split = sum(map(len, train[:early]))
    # Rows are shuffled because solvers break ties by index, which must not tell the true time.
    rng = np.random.default_rng(0)
    rows = [rng.permutation(part) for part in np.split(np.arange(len(times)), [split])]
    pooled = np.concatenate(train)
    snapshots = Snapshots([pooled[part] for part in rows], [(0, 1), (1, 2)])
    return snapshots, GroundTruth(test, times[np.concatenate(rows)], paths)
