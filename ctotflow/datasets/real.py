"""The paper's real benchmarks: finely timed data that are pooled into two snapshots."""

import io
from collections.abc import Sequence
from functools import cache
from importlib import metadata

import numpy as np
from threadpoolctl import threadpool_limits

from ctotflow.datasets.benchmark import Benchmark, GroundTruth
from ctotflow.datasets.best_track import parse_tracks
from ctotflow.datasets.download import DataFile
from ctotflow.errors import InputError
from ctotflow.snapshots import Snapshots
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import check_whole

# The fraction of each time point, or of the typhoon tracks, that is used for training.
TRAIN_FRACTION = 0.7
# The largest number of points in a test sample.
MAX_TEST_POINTS = 1_000
# The address at which GitHub serves raw files.
GITHUB = "https://raw.githubusercontent.com"

# The file that holds the differentiating stem cells, with an array for each day.
BIFURCATION = DataFile(
    f"{GITHUB}/yutongo/TIGON/1ed92cfcc250415fc01b4d344a308b0680cc9635/Input/Bifurcation.npy",
    "d663a9e7de455ffbe96ae3cce88dfac6c4d1096157269e3aae161eed36d00a75",
    # The file is a pickle. DataFile unpickles it only after its checksum has matched.
    lambda content: list(np.load(io.BytesIO(content), allow_pickle=True)[0]),
)
# The file that holds the two-dimensional PHATE embedding of the embryoid-body cells.
EMBRYOID_BODY = DataFile(
    f"{GITHUB}/ShobiStassen/VIA/ecc6e2d931bbda977f3b8f4370d2105a1b420703"
    "/Datasets/EB_phate_embedding.csv",
    "765a10f7a82b49950059e7b851359302f336e6030bd0614432dd9c23ab85bead",
    lambda content: np.loadtxt(io.BytesIO(content), delimiter=",", skiprows=1),
)
# The file has no label column. Its rows are in sample order, with this many cells in each sample.
EMBRYOID_BODY_SIZES = (2395, 4134, 3308, 3646, 3342)
# The files that hold 2,750 embryoid-body cells in 100 principal components.
EMBRYOID_BODY_PCS = [
    DataFile(
        f"{GITHUB}/take-koshizuka/NLSB/dc44f1fda929768eb840bdf3f5c892bc86451cc6/data/{name}",
        checksum,
        lambda content: dict(np.load(io.BytesIO(content))),
    )
    for name, checksum in (
        ("test_rna.npz", "7516d91f115ed9a4063358c17913e7b5336ecf4084752bfd822b2f4055c851cf"),
        ("val_rna.npz", "7e1c894bf87cbb54d383e7a48d5fbcbd29cab97fd795fd8d488da8898e27cc6b"),
    )
]
# The publisher revises this archive, so it has no fixed checksum.
BEST_TRACK = DataFile(
    "https://www.jma.go.jp/jma/jma-eng/jma-center/rsmc-hp-pub-eg/Besttracks/bst_all.zip",
    None,
    parse_tracks,
)


def bifurcation(*, seed: int) -> Benchmark:
    """Load differentiating stem cells in 4 principal components.

    The first snapshot pools days 0, 1 and 1.5, and the second pools days 2, 2.5 and 3.
    """
    days, checksum = BIFURCATION.read()
    train, test = _split_each(days[:6], seed)
    snapshots, truth = _pool(train, test, cuts=[3])
    return Benchmark(snapshots, truth, {"sha256": checksum})


def embryoid_body(*, seed: int, pooled: bool = True) -> Benchmark:
    """Load embryoid-body cells in a two-dimensional PHATE embedding.

    If ``pooled`` is true, the first snapshot pools days 0 to 9 and the second pools days 12 to 27.
    Otherwise each of the five samples is a snapshot.
    """
    cells, checksum = EMBRYOID_BODY.read()
    samples = np.split(cells, np.cumsum(EMBRYOID_BODY_SIZES)[:-1])
    train, test = _standardise(*_split_each(samples, seed))
    snapshots, truth = _pool(train, test, cuts=[2] if pooled else [1, 2, 3, 4])
    return Benchmark(snapshots, truth, {"sha256": checksum})


def embryoid_body_phate(*, dimension: int, seed: int) -> Benchmark:
    """Load 2,750 embryoid-body cells, embedded by PHATE from their 100 principal components.

    The embedding has ``dimension`` coordinates. The cells are pooled as in `embryoid_body`.
    """
    check_whole("dataset.dimension", dimension)
    samples, source = _embed_cells(dimension)
    train, test = _standardise(*_split_each(samples, seed))
    snapshots, truth = _pool(train, test, cuts=[2])
    return Benchmark(snapshots, truth, source)


@cache
def _embed_cells(dimension: int) -> tuple[list[Floats], dict[str, str]]:
    """Return the PHATE embedding of each sample, and the provenance of the embedding."""
    try:
        from phate import PHATE
    except ImportError as error:
        raise InputError("dataset=eb_phate needs PHATE. Run: pip install phate") from error

    files, checksums = zip(*(file.read() for file in EMBRYOID_BODY_PCS), strict=True)
    cells = np.concatenate([file["X"] for file in files])
    labels = np.concatenate([file["ts"] for file in files])
    with threadpool_limits(1):
        embedded = PHATE(dimension, random_state=0, verbose=False).fit_transform(cells)
    source = {"sha256": " ".join(checksums), "phate": metadata.version("phate")}
    return [embedded[labels.ravel() == label] for label in np.unique(labels)], source


def typhoon(*, seed: int) -> Benchmark:
    """Load storm positions at steps of 6 hours from onset, split by storm into training and test.

    The first snapshot pools 0 to 66 hours, and the second pools 72 to 144 hours.
    """
    tracks, checksum = BEST_TRACK.read()
    (train_tracks,), (test_tracks,) = _split_each([tracks[:, :25]], seed)
    train, test = _standardise(list(train_tracks.swapaxes(0, 1)), list(test_tracks.swapaxes(0, 1)))
    snapshots, truth = _pool(train, test, cuts=[12], paths=np.stack(test, axis=1))
    return Benchmark(snapshots, truth, {"sha256": checksum, "tracks": len(tracks)})


def _split_each(groups: Sequence[Floats], seed: int) -> tuple[list[Floats], list[Floats]]:
    """Split each group at random along its first axis, and return the training and test parts."""
    check_whole("dataset.seed", seed, minimum=0)
    rng = np.random.default_rng(seed)
    parts = [
        np.split(rng.permutation(rows), [round(TRAIN_FRACTION * len(rows))]) for rows in groups
    ]
    return [train for train, _ in parts], [test[:MAX_TEST_POINTS] for _, test in parts]


def _standardise(train: list[Floats], test: list[Floats]) -> tuple[list[Floats], list[Floats]]:
    """Z-score both parts with the training statistics, so that no test data reach a model."""
    pooled = np.concatenate(train)
    mean = pooled.mean(axis=0)
    deviation = pooled.std(axis=0)
    return [(x - mean) / deviation for x in train], [(x - mean) / deviation for x in test]


def _pool(
    train: list[Floats], test: list[Floats], cuts: list[int], paths: Floats | None = None
) -> tuple[Snapshots, GroundTruth]:
    """Pool equally spaced time points into snapshots on the intervals [0, 1], [1, 2] and so on.

    Args:
        train: Training points at each time point, each of shape (n_j, d).
        test: Test points at each time point.
        cuts: Indices of the time points at which a new snapshot starts.
        paths: True trajectories of the test points, shape (n_paths, n_times, d), if known.

    Returns:
        The snapshots and their ground truth.
    """
    intervals = [(j, j + 1) for j in range(len(cuts) + 1)]
    sizes = list(map(len, train))
    times = np.repeat(np.linspace(0, len(intervals), len(train)), sizes)
    splits = [sum(sizes[:cut]) for cut in cuts]

    # Solvers break ties by index, so rows are shuffled to keep their order from revealing time.
    rng = np.random.default_rng(0)
    rows = [rng.permutation(part) for part in np.split(np.arange(len(times)), splits)]
    pooled = np.concatenate(train)
    snapshots = Snapshots([pooled[part] for part in rows], intervals)
    # A model is scored on as many paths as the first test sample has.
    second_samples = [points[: len(test[0])] for points in train]
    true_times = times[np.concatenate(rows)]
    return snapshots, GroundTruth(test, true_times, paths, second_samples=second_samples)
