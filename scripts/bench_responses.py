"""Measure responses, lags and EC50s against known truth, and write the table in docs/doses.md."""

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import ctotflow as ct
from ctotflow.analyses.arms import Arms
from ctotflow.analyses.conditions import Comparison
from ctotflow.analyses.dose_response import hill_curve
from ctotflow.datasets.designs import mean_responses, plateau, pulse, simulate_responses
from ctotflow.utils.arrays import Floats
from scripts.bench import PAGE, measure_over_seeds, publish

# No seed from this one on was used in development.
FIRST_SEED = 6_000
# The number of data seeds of each case.
SEEDS = 100
# The doses of the dose–response cases.
DOSES = (0, 0.1, 0.3, 1, 3, 10, 30, 100)
# The true EC50.
EC50 = 2
# A measure's name, and its value on one data seed.
Row = tuple[str, float]
# A response as a function of time.
Shape = Callable[[Floats], Floats]


def ramp(times: Floats) -> Floats:
    return times / 8


def compare(cells: pd.DataFrame, *, replicates: bool = True) -> Comparison:
    """Compare the arms without fitting them, since no measure here depends on a fit."""
    options: dict[str, Any] = {"replicate": "line"} if replicates else {}
    data = ct.read(cells, "hour", features=["marker_*"], quiet=True, **options)
    arms = Arms.from_column(data, "arm", None)
    return Comparison(arms.reference, {}, pd.DataFrame(), None, pd.DataFrame(), arms=arms)


def coverage(table: pd.DataFrame, prefix: str, truth: Any) -> float:
    return float(np.mean((table[f"{prefix}lower"] <= truth) & (truth <= table[f"{prefix}upper"])))


def lag(
    seed: int, size: float, delay: float, replicates: bool = True, **design: Any
) -> Iterator[Row]:
    """Count clear lags, beside the projection that does not consider a change of size."""
    cells = simulate_responses(seed, {"control": (1, 0), "drug": (size, delay)}, **design)
    arms = compare(cells, replicates=replicates).arms
    assert arms is not None
    row = arms.lags().iloc[0]
    unchecked = arms.pairs["drug"].alignment.projected_rows[0]
    yield "a lag is found", row["lower"] > 0 or row["upper"] < 0
    yield (
        "the same by projection alone",
        unchecked.get("lower", 0) > 0 or unchecked.get("upper", 0) < 0,
    )


def intervals(seed: int, shape: Shape, **design: Any) -> Iterator[Row]:
    cells = simulate_responses(seed, {"control": (0.2, 0), "drug": (1, 0)}, shape=shape, **design)
    comparison = compare(cells)
    responses = comparison.responses.query("condition == 'drug'")
    peaks = comparison.peaks.query("condition == 'drug'")
    times = responses["time"].unique()
    rise = mean_responses(times, shape)

    yield "coverage of a mean", coverage(responses, "", 1 + rise.T.ravel())
    yield "coverage of a difference", coverage(responses, "difference_", 0.8 * rise.T.ravel())
    yield "coverage of a peak", coverage(peaks, "peak_", 1 + rise.max(axis=0))
    yield "coverage of its difference", coverage(peaks, "peak_difference_", 0.8 * rise.max(axis=0))
    yield "coverage of its time", coverage(peaks[:2], "peak_time_", times[rise.argmax(axis=0)][:2])
    yield "coverage of an area", coverage(peaks, "area_", np.trapezoid(1 + rise.T, times))


def ec50(
    seed: int,
    doses: Sequence[float] = DOSES,
    hill: float = 1,
    replicates: bool = True,
    **design: Any,
) -> Iterator[Row]:
    sizes = hill_curve(np.array(doses), EC50, hill)
    arms = {dose: (size, 0) for dose, size in zip(doses, sizes, strict=True)}
    table = compare(simulate_responses(seed, arms, **design), replicates=replicates).dose_response
    row, _, flat = (row for _, row in table.query("measure == 'area'").iterrows())
    is_given = not row["reason"]

    yield "an EC50 is given", is_given
    yield "it is within a factor of 1.5", 1 / 1.5 < row["ec50"] / EC50 < 1.5 if is_given else np.nan
    yield (
        "its interval covers the truth",
        row["lower"] <= EC50 <= row["upper"] if is_given else np.nan,
    )
    yield "a marker that does not respond gets one", not flat["reason"]


# For each case, the function that measures it, and the function's arguments.
CASES: dict[str, tuple[Callable[..., Iterator[Row]], dict[str, Any]]] = {
    "A pulse of half the size": (lag, {"size": 0.5, "delay": 0}),
    "A pulse of 0.8 of the size": (lag, {"size": 0.8, "delay": 0}),
    "A plateau of half the size": (lag, {"size": 0.5, "delay": 0, "shape": plateau}),
    "A plateau of 0.8 of the size": (lag, {"size": 0.8, "delay": 0, "shape": plateau}),
    "The same without replicates": (
        lag,
        {"size": 0.8, "delay": 0, "shape": plateau, "replicates": False},
    ),
    "The same, first sampled at 1 hour": (
        lag,
        {"size": 0.8, "delay": 0, "shape": plateau, "times": (1, 2, 3, 4, 6, 8)},
    ),
    "A ramp of 0.6 of the size": (lag, {"size": 0.6, "delay": 0, "shape": ramp}),
    "A pulse, half an hour late": (lag, {"size": 1, "delay": 0.5}),
    "A plateau, half an hour late": (lag, {"size": 1, "delay": 0.5, "shape": plateau}),
    "A ramp, an hour late": (lag, {"size": 1, "delay": 1, "shape": ramp}),
    "Intervals of a pulse": (intervals, {"shape": pulse}),
    "Intervals of a plateau, paired": (intervals, {"shape": plateau, "paired": True}),
    "Eight doses, paired": (ec50, {"paired": True}),
    "Eight doses, other lines in each": (ec50, {}),
    "The same, read without replicates": (ec50, {"replicates": False}),
    "Five doses, Hill coefficient 2, paired": (
        ec50,
        {"doses": (0, 0.3, 1, 3, 30), "hill": 2, "paired": True},
    ),
    "No dose above the EC50": (ec50, {"doses": (0, 0.03, 0.1, 0.3, 1), "paired": True}),
}


def main(chosen: list[str]) -> None:
    lines = ["| Case | Measure | Fraction |", "|---|---|--:|"]
    for case in chosen or CASES:
        measure, arguments = CASES[case]
        rows = measure_over_seeds(measure, range(FIRST_SEED, FIRST_SEED + SEEDS), arguments)
        means = rows.set_index(0)[1].astype(float).groupby(level=0, sort=False).mean().dropna()
        for i, (name, value) in enumerate(means.items()):
            lines.append(f"| {'' if i else case} | {name} | {value:.2f} |")
            print(lines[-1], flush=True)
    if not chosen:
        publish("bench-responses", lines, PAGE.with_name("doses.md"))


if __name__ == "__main__":
    main(sys.argv[1:])
