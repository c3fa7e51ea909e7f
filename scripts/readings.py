"""Try other interpretations of the paper on the real data, and write results/readings.md."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import mean, stdev
from typing import Any

import numpy as np
import pandas as pd
from omegaconf import DictConfig

import ctotflow as ct
from ctotflow.datasets import Benchmark
from ctotflow.datasets.editions import typhoon_edition
from ctotflow.evaluation.metrics import dtw
from ctotflow.evaluation.scoring import score, simulate
from ctotflow.report.summary import markdown, mean_and_std
from ctotflow.runner.config import build, compose
from ctotflow.runner.wiring import wired_copy
from ctotflow.snapshots import Clock
from ctotflow.step2_population.pairs import Pairs, SmoothedPairs
from ctotflow.step2_population.smoothing import SmoothedDistribution
from ctotflow.step3_field.flow_matching import FlowMatching
from ctotflow.step3_field.paths import LinearPath
from ctotflow.transport.distances import wasserstein
from ctotflow.utils.files import write_text

# The page that this script writes.
RESULTS = Path(__file__).resolve().parents[1] / "results" / "readings.md"
# The paper's W1, by dataset and model.
PUBLISHED = {
    "bifurcation": {"ctot_ode": "0.64 ± 0.04", "ot_cfm": "0.70 ± 0.00"},
    "typhoon": {"ctot_ode": "0.35 ± 0.05", "ot_cfm": "0.48 ± 0.01"},
}
# The paper's dynamic time warping (DTW) distance on typhoons, by model.
PUBLISHED_DTW = {"ctot_ode": "16.59 ± 0.25", "ot_cfm": "17.16 ± 0.07"}
# The numbers of points along a path at which DTW is computed.
PATH_POINTS = (25, 51, 100, 145)
# The name of the row for the library's own interpretation.
AS_BUILT = "As built: `ctot_ode`"
# The training seeds.
SEEDS = range(5)
# The number of points that are drawn from each of Step 2's marginals.
SMOOTHED_POINTS = 1_000

# The name of a table's row, and the text of its entry.
Cell = tuple[str, str]


class TimePerPair(SmoothedPairs):
    """The paper's loss read literally: each pair has a time of its own."""

    def sample(self, steps: int, size: int, rng: np.random.Generator) -> Pairs:
        return super().sample(steps * size, 1, rng)


class CountedInSteps(ct.Snapshots):
    """Measures time in units of δt, so that the target is the displacement, as in torchcfm."""

    @property
    def clock(self) -> Clock:
        return replace(super().clock, unit=0.1)


def interpretations(data: ct.Snapshots) -> Iterator[tuple[str, FlowMatching, ct.Snapshots]]:
    """Yield each interpretation's name, its method, and the snapshots to train it on."""
    method = build(flow_settings("ctot_ode").method)
    yield AS_BUILT, method, data
    yield "Independent pairs", replace(method, coupling="independent"), data

    rectified = replace(method, coupling="independent", path=LinearPath(0))
    literal = replace(rectified, pairs=partial(TimePerPair, **method.pairs.keywords))
    yield "Rectified Flow with a time for each pair", literal, data

    noisier = replace(method, path=LinearPath(0.1**0.5))
    yield "0.1 is the variance of the path's noise", noisier, data

    in_steps = replace(method, pairs=partial(method.pairs, gamma=0.5, delta_t=1))
    yield "The network's clock counts in δt", in_steps, CountedInSteps(data.points, data.intervals)

    wide = replace(method, pairs=partial(method.pairs, gamma=0.5))
    yield "Not the paper's setting: γ = 0.5", wide, data


def fit_flows(method: FlowMatching, data: ct.Snapshots) -> list[ct.Flow]:
    flows = []
    for model in method.fit(data, SEEDS):
        if isinstance(model, Exception):
            raise model
        flows.append(ct.Flow(**vars(model)))
    return flows


def summarise(values: Iterable[float]) -> str:
    values = list(values)
    return mean_and_std(mean(values), stdev(values), digits=2)


def score_variants(name: str, benchmark: Benchmark, flows: list[ct.Flow]) -> Iterator[Cell]:
    """Average W1 with and without the start, where it is 0 by construction."""
    errors = [score(flow, benchmark, seed=0).metrics["wasserstein"] for flow in flows]
    count = len(benchmark.truth.marginals)
    yield f"`{name}`, over the later times", summarise(errors)
    with_start = [error * (count - 1) / count for error in errors]
    yield f"`{name}`, counting the start", summarise(with_start)


def dtw_scores(benchmark: Benchmark, flows: list[ct.Flow]) -> Iterator[Cell]:
    truth = benchmark.truth
    assert truth.paths is not None
    for count in PATH_POINTS:
        distances = []
        for flow in flows:
            paths = flow.simulate(truth.marginals[0], np.linspace(*flow.span, count))
            distances.append(dtw(paths, truth.paths))
        yield f"{count} points", summarise(distances)


def spreads(benchmark: Benchmark, flow: ct.Flow) -> pd.DataFrame:
    """Compare the spread of Step 2's marginals, and of the flow, with the test points' spread."""
    data = benchmark.snapshots
    tests = benchmark.truth.marginals
    times = np.linspace(*data.span, len(tests))
    gamma = flow_settings("ctot_ode").gamma
    smoothed = SmoothedDistribution(data.pooled, flow.times, gamma)
    marginals: dict[str, Any] = {
        "Test points": tests,
        "Step 2": smoothed.sample(times, SMOOTHED_POINTS, np.random.default_rng(0)),
        "`ctot_ode`, seed 0": simulate(flow, benchmark, tests[0], 0).populations,
    }

    shown = np.linspace(0, len(tests) - 1, 5).round().astype(int)
    rows = {}
    for name, samples in marginals.items():
        error = mean(map(wasserstein, samples[1:], tests[1:]))
        rows[name] = {"W1": f"{error:.2f}"}
        for i in shown:
            spread = np.sqrt(samples[i].var(axis=0).sum())
            rows[name][f"Spread at {6 * i} h"] = f"{spread:.2f}"
    return pd.DataFrame(rows).T


def flow_settings(name: str) -> DictConfig:
    return wired_copy(compose([f"model={name}"])).model


def section(title: str, caption: str, table: pd.DataFrame) -> str:
    return f"## {title}\n\n{caption}\n\n{markdown(table.reset_index(names=' '))}"


def main() -> None:
    methods: dict[str, dict[str, str]] = {}
    scores: dict[str, dict[str, str]] = {}
    for dataset, published in PUBLISHED.items():
        benchmark = build(compose([f"dataset={dataset}"]).dataset.load)
        fits = {
            name: fit_flows(method, data)
            for name, method, data in interpretations(benchmark.snapshots)
        }
        methods[dataset] = {"Published": published["ctot_ode"]}
        for name, flows in fits.items():
            errors = [score(flow, benchmark, seed=0).metrics["wasserstein"] for flow in flows]
            methods[dataset][name] = summarise(errors)

        baseline = fit_flows(build(flow_settings("ot_cfm").method), benchmark.snapshots)
        models = {"ctot_ode": fits[AS_BUILT], "ot_cfm": baseline}
        scores[dataset] = {}
        for name, flows in models.items():
            scores[dataset] |= score_variants(name, benchmark, flows)
            scores[dataset][f"`{name}`, published"] = published[name]

    # The last dataset is the typhoons.
    dtw_by_model = {
        f"`{name}`": dict(dtw_scores(benchmark, flows), Published=PUBLISHED_DTW[name])
        for name, flows in models.items()
    }
    edition = typhoon_edition(str(benchmark.source["sha256"]), int(benchmark.source["tracks"]))
    parts = [
        "# Other readings of the paper\n\nWritten by `make readings`. A cell is the mean ± std "
        f"over {len(SEEDS)} network seeds. {edition.caption}\n",
        section("The method", "W1 of CT-OT Flow (ODE).", pd.DataFrame(methods)),
        section(
            "The score",
            "W1 is averaged over times. Our usual score leaves out the start, where it is 0, as "
            "the paper's formula does if its times count from 0.",
            pd.DataFrame(scores),
        ),
        section(
            "The points of a path",
            "DTW on typhoons, of the same models, by the points taken along each path. Our "
            "tables take 51.",
            pd.DataFrame(dtw_by_model),
        ),
        section(
            "Step 2 on typhoons",
            "W1 is the mean over the later times. A spread is the root-mean-square distance "
            "from the mean.",
            spreads(benchmark, models["ctot_ode"][0]),
        ),
    ]
    write_text(RESULTS, "\n".join(parts))


if __name__ == "__main__":
    main()
