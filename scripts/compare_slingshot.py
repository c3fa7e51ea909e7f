"""Compare our Slingshot with pyslingshot 0.2.0, and write results/slingshot.md.

pyslingshot needs NumPy 1, so it runs in an environment of its own. Pass that one's interpreter:

    python3 -m venv ENV && ENV/bin/pip install pyslingshot==0.2.0
    python -m scripts.compare_slingshot ENV/bin/python
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from ctotflow.report.summary import markdown
from ctotflow.runner.config import build, compose
from ctotflow.runner.oracle import reveal
from ctotflow.runner.wiring import wired_copy
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.files import write_text

# The page that this script writes.
RESULTS = Path(__file__).resolve().parents[1] / "results" / "slingshot.md"
# This runs in pyslingshot's environment, and overwrites its input file with the result.
PYSLINGSHOT_PROGRAM = """
import sys, numpy as np, pyslingshot
given = np.load(sys.argv[1])
one_hot = np.eye(given["clusters"].max() + 1)[given["clusters"]]
model = pyslingshot.Slingshot(given["points"], one_hot, start_node=int(given["root"]))
model.fit(num_epochs=10)
np.savez(sys.argv[1], times=model.unified_pseudotime, lineages=len(model.lineages))
"""


def run_pyslingshot(python: str, points: Floats, clusters: Ints, root: int) -> tuple[Floats, int]:
    """Return pyslingshot's pseudotimes and its number of lineages."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "exchange.npz")
        np.savez(path, points=points, clusters=clusters, root=root)
        subprocess.run([python, "-c", PYSLINGSHOT_PROGRAM, path], check=True)
        with np.load(path) as result:
            return result["times"], int(result["lineages"])


def compare(python: str, dataset: str) -> dict[str, str]:
    config = compose([f"dataset={dataset}", "model=slingshot", "model.root=oracle"])
    benchmark = build(config.dataset.load)
    labeller = build(wired_copy(reveal(config, benchmark)).model.method.pairs.labeller)
    ours = labeller(benchmark.snapshots)

    root = ours.lineages[0][0]
    times, lineages = run_pyslingshot(python, benchmark.snapshots.pooled, ours.clusters, root)
    our_spearman = stats.spearmanr(ours.times, benchmark.truth.times).statistic
    their_spearman = stats.spearmanr(times, benchmark.truth.times).statistic
    return {
        "Dataset": dataset,
        "Lineages (ours, theirs)": f"{len(ours.lineages)}, {lineages}",
        "Pearson between the two": f"{stats.pearsonr(ours.times, times).statistic:.4f}",
        "Spearman with true time (ours, theirs)": f"{our_spearman:.3f}, {their_spearman:.3f}",
    }


def main(python: str) -> None:
    rows = [compare(python, name) for name in ("spiral", "y_shaped", "arch_uniform", "bifurcation")]
    intro = (
        "# Slingshot against pyslingshot 0.2.0\n\nPseudotimes from the same clusters and root. "
        "Written by `scripts/compare_slingshot.py`.\n\n"
    )
    write_text(RESULTS, intro + markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
