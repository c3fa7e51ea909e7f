"""``ctotflow sample``: a generated table, in which 70% of the cells take one branch of a fork."""

from pathlib import Path

import numpy as np
import pandas as pd

from ctotflow.commands.outputs import claim, write_csv
from ctotflow.datasets.shapes import Fork

CELLS, DAYS, SPREAD = 1_800, 6, 0.1


def sample(out: Path, overwrite: bool = False) -> None:
    claim([out], [], overwrite)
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
