"""Repeat a sample of the stored runs, and fail if the code does not reproduce them."""

import sys
from typing import NamedTuple

import pandas as pd
from joblib import Parallel, delayed

from scripts.cells import find_cell, recompute_metrics, stored_metrics

# The relative tolerance of scores that involve no training.
EXACT = 1e-6
# The tolerance for the paper's models. Another processor rounds differently, and thousands of steps
# of training magnify that to as much as 0.3%.
TRAINED = 0.02
# The tolerance for ctot_auto, which learns faster and so differs by as much as 1.7%.
AUTO = 0.05


class Sample(NamedTuple):
    """A cell of an experiment to repeat, and the relative tolerance of its scores."""

    experiment: str
    row: str
    column: str
    tolerance: float


# Slowest first. TrajectoryNet and ENOT take too long, and rounding can change Slingshot's curves.
# At a fork it moves the branches' shares, and W1 by up to 15%, so there we compare only times.
SAMPLES = [
    Sample("scrna", "ctot_auto_sde", "Bifurcation", AUTO),
    Sample("typhoon", "ctot_auto_ode", "Typhoon", AUTO),
    Sample("synthetic", "mfm", "Arch", TRAINED),
    Sample("synthetic", "ctot_auto_ode", "Spiral", AUTO),
    Sample("synthetic", "ctot_sde", "Spiral", TRAINED),
    Sample("synthetic", "ctot_ode", "Spiral", TRAINED),
    Sample("scrna", "ot_cfm", "EB", TRAINED),
    Sample("auto_times", "ctot_auto_ode", "Y-shaped", EXACT),
    Sample("screening", "", "", EXACT),
    Sample("minibatch", "", "", EXACT),
    Sample("labels_by_k", "", "", EXACT),
]


def repeat(sample: Sample) -> list[dict[str, object]]:
    cell = find_cell(sample.experiment, sample.row, sample.column)
    label = f"{sample.experiment}: {cell.row}, {cell.column}"
    stored = stored_metrics(cell)
    if not stored:
        return [{"run": label, "verdict": "not stored"}]

    recomputed = recompute_metrics(cell)
    rows: list[dict[str, object]] = []
    for metric, value in stored.items():
        change = abs(recomputed.get(metric, float("nan")) / value - 1)
        verdict = "same" if change <= sample.tolerance else "differs"
        rows.append(
            {"run": label, "metric": metric, "stored": value, "change": change, "verdict": verdict}
        )
    return rows


def main() -> None:
    runs = Parallel(-1, batch_size=1)(map(delayed(repeat), SAMPLES))
    table = pd.DataFrame([row for rows in runs for row in rows])
    print(table.to_string(index=False))
    if (table["verdict"] != "same").any():
        sys.exit(
            "The stored runs are not what the code gives. If that is intended, raise the part's "
            "number in ctotflow/runner/identity.py, and run `make tables figures`."
        )


if __name__ == "__main__":
    main()
