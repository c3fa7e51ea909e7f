"""Count the warnings of good and bad fits, and write the table in docs/warnings.md."""

import warnings
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

import ctotflow as ct
from ctotflow.model.refits import MAX_INSTABILITY
from scripts.bench import PAGE, publish

# Every series with true times that is small enough to fit many times.
SERIES = (
    "trifurcation", "hsc", "gait", "digit", "hayashi", "chu", "berkeley", "vowels", "erk", "nfkb",
    "emt", "semrau", "scgem", "treutlein", "windram", "worm", "guo", "dusp1", "eb5",
)  # fmt: skip
SEEDS = range(5)
# A fit is bad if its rollout error at the true times is above this.
MAX_TRUE_ERROR = 1.3
# A phrase of each warning, by its name in the table.
PHRASES = {
    "`rollout_error` is high": "times the sampling noise",
    "`goodness_of_fit` is low": "explain only",
    "The snapshots hardly differ": "differ little more",
    "Points differ more than the population changes": "as in a pulse",
    "`empty_share` is high": "where no point was seen",
    "Mass crosses empty space": "across empty space",
    "Snapshots look like instants": "lie far from the next",
    "Snapshots do not touch": "do not touch",
    "Snapshots seem out of order": "out of order",
    "The population splits and rejoins": "part and join again",
}


def judge(name: str, seed: int) -> dict[str, Any]:
    """Fit one series, and return its true and estimated errors, and which warnings it gave."""
    task = ct.benchmark(name, seed, test_share=0)
    with warnings.catch_warnings(action="ignore"):
        flow = ct.fit(task.data)
    diagnostics = flow.diagnostics
    text = " ".join(diagnostics["warnings"])
    return {
        "true": ct.score(flow, task, measure="rollouts")["rollout"],
        "estimated": diagnostics["rollout_error"],
        **{label: phrase in text for label, phrase in PHRASES.items()},
        "**Any warning**": bool(text),
        f"`path_doubt` is over {MAX_INSTABILITY}, which is not a warning": (
            diagnostics["path_doubt"] > MAX_INSTABILITY
        ),
    }


def main() -> None:
    fits = pd.DataFrame(
        Parallel(-1)(delayed(judge)(name, seed) for name in SERIES for seed in SEEDS)
    )
    correlation = fits["true"].corr(fits.pop("estimated"), method="spearman")
    is_bad = fits.pop("true") > MAX_TRUE_ERROR
    lines = [
        f"`rollout_error` has a rank correlation with the true rollout error of {correlation:.2f}.",
        "",
        f"| Warning | Of {(~is_bad).sum()} good fits | Of {is_bad.sum()} bad fits |",
        "|---|--:|--:|",
        *(
            f"| {name} | {fits[name][~is_bad].sum()} | {fits[name][is_bad].sum()} |"
            for name in fits
        ),
    ]
    print(*lines, sep="\n")
    publish("bench-warnings", lines, PAGE.with_name("warnings.md"))


if __name__ == "__main__":
    main()
