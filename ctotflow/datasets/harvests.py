"""Sources and preprocessing of the real time courses whose true times are known.

`SERIES` lists the datasets, and `ctotflow.datasets.pooling` turns them into benchmarks.
"""

import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.decomposition import PCA
from threadpoolctl import threadpool_limits

from ctotflow.datasets.download import DataFile
from ctotflow.datasets.real import EMBRYOID_BODY_PCS, GITHUB
from ctotflow.utils.arrays import Floats

# The number of highly variable genes kept for the worm.
WORM_GENES = 2_000
# The number of principal components kept for the worm and for the SCODE data.
COMPONENTS = 30
# The number of principal components kept for the embryoid bodies.
EB_COMPONENTS = 50
# The number of principal components kept for the Arabidopsis leaves.
LEAF_COMPONENTS = 10
# The GitHub folder of the DeLorean package's data, pinned to a commit.
DELOREAN = "JohnReid/DeLorean/f674d0739a670ab7846714f194ed84ef045b3dc7/data"
# The SCODE repository on GitHub, pinned to a commit.
SCODE = "hmatsu1226/SCODE/d481cd807b9b44e8148d540cdac15cbcae159478"
# The GitHub folder of Monocle 3's worm embryo data, pinned to a commit.
WORM = (
    "cole-trapnell-lab/monocle3/1336cc97d053d46322148947a3375e2beb2f8652/inst/extdata/worm_embryo"
)
# The GitHub folder of the BoolODE simulations, pinned to a commit.
BOOLODE = "zsteve/referencefitting/bd555dfb0d22feb9c733191469ed1d2757f17676/data/simulation"
# The checksum of the CITE-seq cells of each day.
CITE_DAYS = {
    2: "ba7cc587e6df22382099e8592939e188b1fe32681a71640473058719f56f1bf4",
    3: "3b427bff70dfae37e3c4793d3ae9b3493c96a88cb507518e41387b7eeca62f94",
    4: "db70a163f9ae8ec7ae26ea41a330f0de814facc97d1928f14e00cc3fa48a741b",
    7: "b8409dad032f03afba90ffd7762e49a6413b0b2ef8bfc3304a46ea143536bc07",
}
# The times after treatment, in minutes, at which every dose of the DUSP1 course was sampled.
DUSP1_MINUTES = (30, 50, 75, 90, 120, 180)


class Series(NamedTuple):
    """The source of a real time course.

    Attributes:
        files: The files that hold the data.
        arrange: Takes the parsed content of each file, and returns the points, shape (n, d), and
            their true times, shape (n,).
        has_time_points: Whether the cells were sampled at a few separate times, at least 1 apart.
        doses: The doses that can be chosen, if there are several. ``arrange`` then takes ``dose``.
        scores_raw: Whether models get the points divided by their mean standard deviation, while a
            left-out time point is scored in the original unit.
        markers: The columns that mark the terminal cell types, if there are any.
        is_unbranched: Whether all cells are known to take the same fate.
    """

    files: list[DataFile]
    arrange: Callable[..., tuple[Any, Any]]
    has_time_points: bool = True
    doses: tuple[float, ...] = ()
    scores_raw: bool = False
    markers: tuple[int, ...] = ()
    is_unbranched: bool = False


def pinned_files(
    folder: str, parse: Callable[[io.BytesIO], Any], checksums: dict[str, str], prefix: str = ""
) -> list[DataFile]:
    """Describe files in a GitHub folder whose checksums are fixed.

    Args:
        folder: The location, as ``owner/repository/commit/path``.
        parse: Reads one file from a binary stream.
        checksums: The SHA-256 checksum of each file, by file name.
        prefix: Text that is put before each file's name on disk.
    """
    return [
        DataFile(f"{GITHUB}/{folder}/{name}", checksum, lambda b: parse(io.BytesIO(b)), prefix)
        for name, checksum in checksums.items()
    ]


def parse_r_data(file: io.BytesIO) -> Any:
    """Parse an R data file (``.rds`` or ``.rda``)."""
    import rdata

    # rdata warns about each R class that it cannot convert and returns as raw attributes.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        parsed = rdata.parser.parse_data(file.read(), extension=".rds")
        return rdata.conversion.convert(parsed)


def _number_time_points(times: Any) -> Floats:
    """Replace the distinct times by 0, 1, 2, ..., so that time points are equally spaced."""
    return np.unique(np.asarray(times, float), return_inverse=True)[1].astype(float)


def _arrange_eb50(*files: dict[str, Floats]) -> tuple[Floats, Floats]:
    """Return the embryoid-body cells' leading principal components, and their time points."""
    cells = np.concatenate([file["X"] for file in files])
    labels = np.concatenate([file["ts"] for file in files])
    return cells[:, :EB_COMPONENTS], labels.ravel()


def _count_matrix(matrix: Any) -> sparse.csr_array:
    """Convert R's sparse genes-by-cells matrix to a sparse cells-by-genes array."""
    return sparse.csc_array((matrix.x, matrix.i, matrix.p), tuple(matrix.Dim)).T


def _arrange_worm(matrix: Any, cells: Any) -> tuple[Floats, Any]:
    """Return principal components of the log-normalised variable genes, and the embryo times."""
    counts = _count_matrix(matrix).toarray()
    totals = counts.sum(axis=1, keepdims=True)
    log_counts = np.log1p(counts / totals * np.median(totals))
    variable_genes = np.argsort(-log_counts.var(axis=0), kind="stable")[:WORM_GENES]
    points = _principal_components(log_counts[:, variable_genes], COMPONENTS)
    return points, cells.listData["embryo.time"]


def _principal_components(points: Any, count: int) -> Floats:
    """Project onto ``count`` principal components, on one thread for reproducibility."""
    with threadpool_limits(1):
        return PCA(count, svd_solver="arpack", random_state=0).fit_transform(np.asarray(points))


def centre_and_scale(points: Floats) -> Floats:
    """Centre the points and scale them to a mean variance of 1. The last axis holds coordinates."""
    flat = points.reshape(-1, points.shape[-1])
    return (points - flat.mean(axis=0)) / np.sqrt(flat.var(axis=0).mean())


def _scode_series(name: str, folder: str, column: int, checksums: dict[str, str]) -> Series:
    """Describe a time course from the SCODE repository.

    The first half of the files in ``checksums`` are genes-by-cells expression tables. The second
    half are the matching cell tables, in which ``column`` holds the time point.
    """

    def arrange(*tables: pd.DataFrame) -> tuple[Floats, Floats]:
        half = len(tables) // 2
        expression = np.hstack(tables[:half]).T
        points = centre_and_scale(_principal_components(expression, COMPONENTS))
        cells = pd.concat(tables[half:])
        return points, _number_time_points(cells[column])

    parse = partial(pd.read_csv, sep=r"\s+", header=None)
    return Series(pinned_files(f"{SCODE}/{folder}", parse, checksums, f"{name}_"), arrange)


def _boolode_series(name: str, folder: str, checksum: str, markers: tuple[int, ...]) -> Series:
    """Describe a simulation by BoolODE, whose column ``E<run>_<step>`` is a cell at that step."""
    files = pinned_files(
        f"{BOOLODE}/{folder}",
        partial(pd.read_csv, index_col=0),
        {"ExpressionData.csv": checksum},
        f"{name}_",
    )

    def arrange(genes: pd.DataFrame) -> tuple[pd.DataFrame, list[int]]:
        return genes.T, [int(cell.partition("_")[2]) for cell in genes.columns]

    return Series(files, arrange, has_time_points=False, markers=markers)


def _arrange_dusp1(cells: pd.DataFrame, dose: float) -> tuple[Any, Floats]:
    """Return the log counts of nuclear and cytoplasmic mRNA at one dose, and the time points.

    The cells of time 0 have not been treated yet, so every dose shares them.
    """
    minutes = cells["Time_index"]
    kept = cells[(minutes == 0) | (minutes.isin(DUSP1_MINUTES) & (cells["Dex_Conc"] == dose))]
    counts = kept[["RNA_DUSP1_nuc", "RNA_DUSP1_cyto"]]
    return np.log1p(counts), _number_time_points(kept["Time_index"])


# The real time courses, by dataset name.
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
    "eb50": Series(EMBRYOID_BODY_PCS, _arrange_eb50),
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
        # Each column is a cell, except the first, which numbers the rows. The rows hold the time in
        # hours, a stimulus, and then the genes.
        lambda panel: (np.log1p(panel[2:, 1:].T), _number_time_points(panel[0, 1:])),
    ),
    "guo": Series(
        pinned_files(
            DELOREAN,
            parse_r_data,
            {"GuoDeLorean.rda": "ffed806ea15d57a237a1460df6c4e461ae7dc28dbd08b1e6d380c8b7eba5bbba"},
        ),
        lambda r_objects: (
            r_objects["guo.expr"].T,
            _number_time_points(r_objects["guo.cell.meta"]["obstime"]),
        ),
    ),
    "worm": Series(
        pinned_files(
            WORM,
            parse_r_data,
            {
                "worm_embryo_expression_matrix.rds": (
                    "79fef2d296a982a537ea925728b14e4b779bf162536d23f181fa6f711a5f198a"
                ),
                "worm_embryo_coldata.rds": (
                    "425ee0efdad1af38e18dee109e1a371b5ebefd85365abd5c81e6daa7b57fd6e3"
                ),
            },
        ),
        _arrange_worm,
        has_time_points=False,
    ),
    "hayashi": _scode_series(
        "hayashi",
        "data",
        0,
        {
            "exp_train.txt": "cd25621624b870d98fde2c2779ef9944ed8fa80a2514654457f466d5c8c5356e",
            "exp_test.txt": "50b788100fa4e4859fe30d11848c1e88e2ddbd9945232f1d42dc31785f82fac0",
            "time_train.txt": "79ee3ad37672ee471f0326d1f2b25ad484c01706706223e5df01543e7356a0a1",
            "time_test.txt": "38698227f6f67719fd49507a1f3381f9112e900d46a200e42bc072bf7441b5d9",
        },
    )._replace(is_unbranched=True),
    "treutlein": _scode_series(
        "treutlein",
        "data2",
        2,
        {
            "data.txt": "c2cf33ac8d5a27016c5d6d5f40a5a1611a48345b290f188bff970fb47dfbd73d",
            "time.txt": "abd0ad2c63de2e3f775447427589e890f5856f74c5b90a1439e033dc4b7cafdd",
        },
    ),
    "chu": _scode_series(
        "chu",
        "data3",
        0,
        {
            "data.txt": "88504a2db6479ec66baf5051fdda9cb8a1a781d03a352b3df1268a140e6cad36",
            "time.txt": "fc90b73fafa062fec479a499b6486725f9b2a4df58b3ed595c92824e88761d1f",
        },
    ),
    "scgem": Series(
        pinned_files(
            "Noble-Lab/Sceptic/fa1bf85aa56a840eb35207213ac9a33b87c0e7f0/example_data/scGEM",
            np.loadtxt,
            {
                "expression.txt": (
                    "8d22bb887a125484c99910675329492e43179cffcde73b5a7e78c07dffa4ee61"
                ),
                "expression_type.txt": (
                    "348b88a15d72e75ccf15129fddbdd86be9a486b3ad579bc192ed2118ecc918f3"
                ),
            },
            "scgem_",
        ),
        lambda cells, stages: (centre_and_scale(cells), _number_time_points(stages)),
    ),
    "windram": Series(
        pinned_files(
            DELOREAN,
            parse_r_data,
            {
                "WindramDeLorean.rda": (
                    "834f8a571ecb781fcf7491f7a138b190b3cc62a21146aefe7db7ee1136c1cd0e"
                )
            },
        ),
        lambda r_objects: (
            centre_and_scale(_principal_components(r_objects["windram.expr"].T, LEAF_COMPONENTS)),
            r_objects["windram.cell.meta"]["obstime"],
        ),
        has_time_points=False,
    ),
    "cite50": Series(
        pinned_files(
            "ngushchin/LightSB/70aa4ee5826ccefbbba644bcf831c32a994ceb76/data",
            np.load,
            {f"full_cite_pcas_50_day_{day}.npy": checksum for day, checksum in CITE_DAYS.items()},
        ),
        lambda *days: (np.concatenate(days), np.repeat(list(CITE_DAYS), list(map(len, days)))),
        scores_raw=True,
    ),
    "trifurcation": _boolode_series(
        "trifurcation",
        "Synthetic/dyn-TF/dyn-TF-1000-1",
        "c61378c9198e971b2ca70473f5eb5c8a4c3b86518f4ea4dd36bcf8f6755efdb1",
        markers=(3, 4, 5),  # g4, g5 and g6
    ),
    "hsc": _boolode_series(
        "hsc",
        "Curated/HSC/HSC-1000-1",
        "5697eef9ffccf2946ba075cf06489e5c71d695adfb01a6fcee2b342ae7ee6820",
        markers=(1, 2, 3, 7),  # EgrNab, Eklf, Fli1 and Gfi1
    ),
    "dusp1": Series(
        pinned_files(
            "MunskyGroup/SSIT/3a55698d16e5460b3fee776b0045493c990b870c/ExampleData",
            pd.read_csv,
            {"Dusp1Data.csv": "1950813f14a4e11f81c11ab3aa64da92a34360f81029b66a23a4153863fcdc45"},
        ),
        _arrange_dusp1,
        doses=(0.3, 1, 10, 100),
    ),
}


def worm_cells() -> tuple[sparse.csr_matrix, pd.DataFrame, pd.DataFrame]:
    """Return the worm's raw counts, shape (n_cells, n_genes), and its cell and gene tables."""
    checksum = "e93a2ff0f404b0b71a76e75b6c0c23d6deb5ddc196cca9fc333912a747b30950"
    files = [
        *SERIES["worm"].files,
        *pinned_files(WORM, parse_r_data, {"worm_embryo_rowdata.rds": checksum}),
    ]
    matrix, cells, genes = (file.read()[0] for file in files)

    def to_table(frame: Any, names: Any, columns: list[str]) -> pd.DataFrame:
        table = pd.DataFrame({name: pd.Series(frame.listData[name]) for name in columns})
        texts = table.select_dtypes(exclude="number").astype(object)
        texts = texts.where(texts.notna(), None)
        return table.assign(**texts).set_axis(list(map(str, names)))

    gene_names, cell_names = matrix.Dimnames
    return (
        sparse.csr_matrix(_count_matrix(matrix), dtype=np.float32),
        to_table(cells, cell_names, ["time.point", "batch", "embryo.time", "cell.type"]),
        to_table(genes, gene_names, ["gene_short_name"]),
    )
