"""Real series with known times, which are pooled or have a snapshot left out."""

import io
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.decomposition import PCA
from threadpoolctl import threadpool_limits

from ctotflow.datasets.benchmark import Benchmark, GroundTruth
from ctotflow.datasets.download import DataFile
from ctotflow.datasets.real import EMBRYOID_BODY_PCS, GITHUB, MOST_TEST_POINTS
from ctotflow.errors import InputError
from ctotflow.snapshots import Snapshots
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import check_choice, check_whole

WORM_GENES, WORM_COMPONENTS, EB_COMPONENTS = 2_000, 30, 50
WORM = (
    "cole-trapnell-lab/monocle3/1336cc97d053d46322148947a3375e2beb2f8652/inst/extdata/worm_embryo"
)


class Series(NamedTuple):
    """``arrange`` turns the contents of the ``files`` into points and their true times."""

    files: list[DataFile]
    arrange: Callable[..., tuple[Any, Any]]


def pinned_files(
    folder: str, parse: Callable[[io.BytesIO], Any], sums: dict[str, str]
) -> list[DataFile]:
    return [
        DataFile(f"{GITHUB}/{folder}/{name}", checksum, lambda content: parse(io.BytesIO(content)))
        for name, checksum in sums.items()
    ]


def _from_r(file: io.BytesIO) -> Any:
    import rdata

    # It warns of each class of R that it returns as plain parts.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return rdata.conversion.convert(rdata.parser.parse_data(file.read(), extension=".rds"))


def _numbered(harvests: Any) -> Floats:
    """Harvests count as equally spaced."""
    return np.unique(np.asarray(harvests, float), return_inverse=True)[1].astype(float)


def _eb50(*files: dict[str, Floats]) -> tuple[Floats, Floats]:
    cells, labels = (np.concatenate([file[name] for file in files]) for name in ("X", "ts"))
    return cells[:, :EB_COMPONENTS], labels.ravel()


def _counts(matrix: Any) -> sparse.csr_array:
    return sparse.csc_array((matrix.x, matrix.i, matrix.p), tuple(matrix.Dim)).T


def _worm(matrix: Any, cells: Any) -> tuple[Floats, Any]:
    counts = _counts(matrix).toarray()
    totals = counts.sum(axis=1, keepdims=True)
    logs = np.log1p(counts / totals * np.median(totals))
    varying = logs[:, np.argsort(-logs.var(axis=0), kind="stable")[:WORM_GENES]]
    with threadpool_limits(1):
        points = PCA(WORM_COMPONENTS, svd_solver="arpack", random_state=0).fit_transform(varying)
    return points, cells.listData["embryo.time"]


SERIES = {
    "eb5": Series(
        pinned_files(
            "BasisResearch/wasserstein-residuals/70e098c7250e1f8ff2994bbce750a449d932bc25"
            "/data/RNA_PCA_5",
            np.load,
            {
                "data.npy": "3d7b48827a12689f29dc41bbc4673430c8ee26431250ce20010bab1903c686de",
                "sample_labels.npy": (
                    "8e97086b3b69aae3add4d72e1d9f69fc6d73c433c10c988ac7e794a339d4b7c4"
                ),
            },
        ),
        lambda cells, labels: (cells, labels),
    ),
    "eb50": Series(EMBRYOID_BODY_PCS, _eb50),
    "emt": Series(
        pinned_files(
            "zhenyiizhang/CytoBridge-NeurIPS/db53686d95c8967418235e50a71e4e7fc5ea6403/data",
            pd.read_csv,
            {"emt.csv": "820eca0ca6a9b8c5aba970dda04052b2e2ea4489b712b948559fe5cd185a8294"},
        ),
        lambda table: (table.drop(columns="samples"), table["samples"]),
    ),
    "semrau": Series(
        pinned_files(
            "eliasventre/cardamom/08609c668b465d1b6cc46dd809d3e8c5396f810c"
            "/results_article/Semrau_network_analysis/Semrau/Data",
            np.loadtxt,
            {"panel_real.txt": "b6d45f9691d887d2d18a5b628ef66474d9db2ddbcf2bbd065e6d6c3e5b8e9842"},
        ),
        # A column is a cell. The first numbers the rows: the hours, a stimulus, then the genes.
        lambda panel: (np.log1p(panel[2:, 1:].T), _numbered(panel[0, 1:])),
    ),
    "guo": Series(
        pinned_files(
            "JohnReid/DeLorean/f674d0739a670ab7846714f194ed84ef045b3dc7/data",
            _from_r,
            {"GuoDeLorean.rda": "ffed806ea15d57a237a1460df6c4e461ae7dc28dbd08b1e6d380c8b7eba5bbba"},
        ),
        lambda parts: (parts["guo.expr"].T, _numbered(parts["guo.cell.meta"]["obstime"])),
    ),
    "worm": Series(
        pinned_files(
            WORM,
            _from_r,
            {
                "worm_embryo_expression_matrix.rds": (
                    "79fef2d296a982a537ea925728b14e4b779bf162536d23f181fa6f711a5f198a"
                ),
                "worm_embryo_coldata.rds": (
                    "425ee0efdad1af38e18dee109e1a371b5ebefd85365abd5c81e6daa7b57fd6e3"
                ),
            },
        ),
        _worm,
    ),
}


def worm_cells() -> tuple[sparse.csr_matrix, pd.DataFrame, pd.DataFrame]:
    """The raw counts, and the tables of their cells and genes."""
    checksum = "e93a2ff0f404b0b71a76e75b6c0c23d6deb5ddc196cca9fc333912a747b30950"
    files = [
        *SERIES["worm"].files,
        *pinned_files(WORM, _from_r, {"worm_embryo_rowdata.rds": checksum}),
    ]
    matrix, cells, genes = (file.read()[0] for file in files)

    def table(frame: Any, names: Any, columns: list[str]) -> pd.DataFrame:
        found = pd.DataFrame({name: pd.Series(frame.listData[name]) for name in columns})
        texts = found.select_dtypes(exclude="number").astype(object)
        return found.assign(**texts.where(texts.notna(), None)).set_axis(list(map(str, names)))

    gene_names, cell_names = matrix.Dimnames
    return (
        sparse.csr_matrix(_counts(matrix), dtype=np.float32),
        table(cells, cell_names, ["time.point", "batch", "embryo.time", "cell.type"]),
        table(genes, gene_names, ["gene_short_name"]),
    )


def series(
    name: str,
    *,
    edges: Sequence[float],
    test_share: float,
    leave_out: int | None,
    size: int | None,
    seed: int,
) -> Benchmark:
    """The settings are described in ``configs/dataset/base/series.yaml``."""
    check_choice("series", name, SERIES)
    check_whole("dataset.seed", seed, minimum=0)
    if size is not None:
        check_whole("dataset.size", size, minimum=2)
    points, times, checksum = _read(name)
    # Solvers break ties by index, which must not tell the true time.
    shuffled = np.random.default_rng(seed).permutation(len(times))
    points, times = points[shuffled], times[shuffled]
    if leave_out is None:
        return Benchmark(*_pooled(points, times, edges, test_share, size), {"sha256": checksum})
    return Benchmark(*_without(points, times, leave_out, size), {"sha256": checksum})


@cache
def _read(name: str) -> tuple[Floats, Floats, str]:
    contents, checksums = zip(*(file.read() for file in SERIES[name].files), strict=True)
    points, times = (np.asarray(part, np.float64) for part in SERIES[name].arrange(*contents))
    return points, times, " ".join(checksums)


def _pooled(
    points: Floats, times: Floats, edges: Sequence[float], test_share: float, size: int | None
) -> tuple[Snapshots, GroundTruth]:
    if not (isinstance(test_share, int | float) and 0 <= test_share < 1):
        raise InputError(f"dataset.test_share must be from 0 to below 1, not {test_share!r}.")
    intervals = list(pairwise(edges))
    members = [np.flatnonzero((start <= times) & (times < end)) for start, end in intervals]
    cuts = [min(round(test_share * len(rows)), MOST_TEST_POINTS) for rows in members]
    train = [rows[cut:][:size] for rows, cut in zip(members, cuts, strict=True)]
    tests = [points[rows[:cut]] for rows, cut in zip(members, cuts, strict=True)]
    snapshots = Snapshots([points[rows] for rows in train], intervals)
    return snapshots, GroundTruth(tests, times[np.concatenate(train)], by_snapshot=True)


def _without(
    points: Floats, times: Floats, left_out: int, size: int | None
) -> tuple[Snapshots, GroundTruth]:
    harvests = np.unique(times)
    if (harvests != np.arange(len(harvests))).any():
        raise InputError("This series has no separate harvests. Leave out dataset.leave_out.")
    check_whole("dataset.leave_out", left_out, maximum=len(harvests) - 2)
    kept = np.delete(harvests, left_out)
    clouds = [points[times == harvest][:size] for harvest in kept]
    snapshots = Snapshots(clouds, np.c_[kept - 0.5, kept + 0.5])
    marginals = [clouds[left_out - 1], points[times == left_out]]
    return snapshots, GroundTruth(marginals, kept[snapshots.membership], left_out=float(left_out))
