"""``ctotflow sample``: a file to try."""

from pathlib import Path

import numpy as np
import pandas as pd

from ctotflow.commands.outputs import claim, write_csv
from ctotflow.datasets.harvests import worm_cells
from ctotflow.datasets.shapes import Fork
from ctotflow.errors import InputError
from ctotflow.utils.files import drafting

CELLS, DAYS, SPREAD = 1_800, 6, 0.1


def sample(out: Path, overwrite: bool = False, worm: bool = False) -> None:
    claim([out], [], overwrite)
    (_worm if worm else _fork)(out)


def _worm(out: Path) -> None:
    import anndata

    if out.suffix != ".h5ad":
        raise InputError(f"The worm's cells are an AnnData. Name a file such as {out.stem}.h5ad.")
    counts, cells, genes = worm_cells()
    with drafting(out) as draft, anndata.settings.override(allow_write_nullable_strings=True):
        anndata.AnnData(counts, cells, genes).write_h5ad(draft, compression="gzip")
    print(f"Wrote {len(cells):,} neurons of the worm's embryo (Packer et al. 2019) to {out}.")


def _fork(out: Path) -> None:
    """70% of the cells take one branch."""
    rng = np.random.default_rng(0)
    days, is_neuron = rng.uniform(0, DAYS, CELLS), rng.random(CELLS) < 0.7
    branches = Fork([80, -80]).means(2 * days / DAYS)
    points = np.where(is_neuron[:, None], *branches) + rng.normal(0, SPREAD, (CELLS, 2))
    first_day = 2 * (days // 2).astype(int)
    table = {
        "cell": [f"cell_{i + 1:04}" for i in range(CELLS)],
        "day": [f"Day {day}-{day + 2}" for day in first_day],
        "cell_type": np.select([days < 3.5, is_neuron], ["progenitor", "neuron"], "glia"),
        "pc1": points[:, 0].round(4),
        "pc2": points[:, 1].round(4),
    }
    write_csv(out, pd.DataFrame(table))
    print(f"Wrote {CELLS:,} generated cells to {out}. Next: ctotflow fit {out} --time day")
