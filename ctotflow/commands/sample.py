"""The subcommand ``ctotflow sample``, which writes example data."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ctotflow.commands.outputs import check_writable, write_csv
from ctotflow.datasets import designs
from ctotflow.datasets.harvests import SERIES, worm_cells
from ctotflow.datasets.shapes import Fork
from ctotflow.errors import InputError
from ctotflow.utils.files import atomic_path

# The number of cells in the default example.
N_CELLS = 1_800
# The duration of the default example.
DAYS = 6
# The standard deviation of the noise in the default example.
NOISE_STD = 0.1
# The file name of the simulated study's sample sheet.
SAMPLE_SHEET = "samples.csv"


def sample(
    out: Path, overwrite: bool = False, worm: bool = False, study: bool = False, dusp1: bool = False
) -> None:
    """Write simulated branching cells, or else a real dataset or a simulated study, to ``out``."""
    if worm + study + dusp1 > 1:
        raise InputError("Choose one of --dusp1, --worm and --study.")
    if study:
        _write_study(out, overwrite)
        return
    check_writable([out], [], overwrite)
    if worm:
        _write_worm(out)
    elif dusp1:
        _write_dusp1(out)
    else:
        _write_fork(out)


def _write_study(folder: Path, overwrite: bool) -> None:
    """Write a simulated study as one h5ad file for each sample, with a sample sheet.

    The drug delays the cells by half a day, sends fewer cells to fate A, and changes the first
    eight genes.
    """
    cells = designs.simulate_study(0, lines=4, lag=0.5, share=0.25, offset=0.1, depths=(100, 200))
    adata = designs.simulate_gene_counts(cells, 0, effect=1, count=300, planted=8)
    adata.obs = adata.obs[["cell_type"]]

    rows_by_sample = cells.groupby(["arm", "line", "day"]).indices
    files = {f"{line}_day{day}.h5ad": (arm, line, day) for arm, line, day in rows_by_sample}
    check_writable([folder / name for name in (*files, SAMPLE_SHEET)], [], overwrite)

    for name, sample_key in files.items():
        _write_h5ad(adata[rows_by_sample[sample_key]].copy(), folder / name)
    sheet = pd.DataFrame(files.values(), files, ["arm", "line", "day"])
    write_csv(folder / SAMPLE_SHEET, sheet.reset_index(names="file"))
    print(f"Wrote {len(files)} generated samples and {SAMPLE_SHEET} to {folder}.")


def _write_h5ad(adata: Any, path: Path) -> None:
    import anndata

    with atomic_path(path) as draft, anndata.settings.override(allow_write_nullable_strings=True):
        adata.write_h5ad(draft, compression="gzip")


def _write_worm(out: Path) -> None:
    """Download the C. elegans embryo neurons of Packer et al. (2019), and write them as h5ad."""
    import anndata

    if out.suffix != ".h5ad":
        raise InputError(f"The worm's cells are an AnnData. Name a file such as {out.stem}.h5ad.")
    counts, cells, genes = worm_cells()
    _write_h5ad(anndata.AnnData(counts, cells, genes), out)
    print(f"Wrote {len(cells):,} neurons of the worm's embryo (Packer et al. 2019) to {out}.")


def _write_dusp1(out: Path) -> None:
    """Download the DUSP1 mRNA counts of the Munsky group, and write their logarithms as CSV."""
    cells, _ = SERIES["dusp1"].files[0].read()
    table = {
        "minutes": cells["Time_index"],
        "dex_nM": cells["Dex_Conc"].map("{:g}".format),
        "replicate": cells["Replica"],
        "log_nuclear": np.log1p(cells["RNA_DUSP1_nuc"]).round(4),
        "log_cytoplasmic": np.log1p(cells["RNA_DUSP1_cyto"]).round(4),
    }
    write_csv(out, pd.DataFrame(table))
    print(f"Wrote {len(cells):,} cells treated with dexamethasone (Munsky group) to {out}.")


def _write_fork(out: Path) -> None:
    """Write a CSV file of simulated progenitors, of which 70% become neurons and the rest glia."""
    rng = np.random.default_rng(0)
    days = rng.uniform(0, DAYS, N_CELLS)
    is_neuron = rng.random(N_CELLS) < 0.7
    branches = Fork([80, -80]).means(2 * days / DAYS)
    means = np.where(is_neuron[:, None], *branches)
    points = means + rng.normal(0, NOISE_STD, (N_CELLS, 2))

    first_day = 2 * (days // 2).astype(int)
    table = {
        "cell": [f"cell_{i + 1:04}" for i in range(N_CELLS)],
        "day": [f"Day {day}-{day + 2}" for day in first_day],
        "cell_type": np.select([days < 3.5, is_neuron], ["progenitor", "neuron"], "glia"),
        "pc1": points[:, 0].round(4),
        "pc2": points[:, 1].round(4),
    }
    write_csv(out, pd.DataFrame(table))
    print(f"Wrote {N_CELLS:,} generated cells to {out}. Next: ctotflow fit {out} --time day")
