"""Try other readings of the paper on the real data, and write results/readings.md."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import mean, stdev

import numpy as np
import pandas as pd

import ctotflow as ct
from ctotflow.datasets import Benchmark
from ctotflow.dynamics.flow_matching import FlowMatching
from ctotflow.dynamics.pairs import Pairs, SmoothedPairs
from ctotflow.dynamics.paths import LinearPath
from ctotflow.evaluation.scoring import score
from ctotflow.files import write_text
from ctotflow.report.summary import markdown, mean_and_std
from ctotflow.runner.config import build, compose
from ctotflow.snapshots import Clock

RESULTS = Path(__file__).resolve().parents[1] / "results" / "readings.md"
PUBLISHED = {"bifurcation": "0.64 ± 0.04", "typhoon": "0.35 ± 0.05"}
SEEDS = range(5)


class TimePerPair(SmoothedPairs):
    """The paper's loss read literally: each pair has a time of its own."""

    def sample(self, steps: int, size: int, rng: np.random.Generator) -> Pairs:
        return super().sample(steps * size, 1, rng)


class CountedInSteps(ct.Snapshots):
    """A clock that ticks in δt, on which the target is the bare displacement, as in torchcfm."""

    @property
    def clock(self) -> Clock:
        return replace(super().clock, unit=0.1)


def readings(data: ct.Snapshots) -> Iterator[tuple[str, FlowMatching, ct.Snapshots]]:
    recipe = build(compose(["model=ctot_ode"]).model.method)
    rectified = replace(recipe, coupling="independent", path=LinearPath(0))
    yield "As built: `ctot_ode`", recipe, data
    yield "Independent pairs", replace(recipe, coupling="independent"), data
    literal = replace(rectified, pairs=partial(TimePerPair, **recipe.pairs.keywords))
    yield "Rectified Flow with a time for each pair", literal, data
    yield (
        "0.1 is the variance of the path's noise",
        replace(recipe, path=LinearPath(0.1**0.5)),
        data,
    )
    in_steps = replace(recipe, pairs=partial(recipe.pairs, gamma=0.5, delta_t=1))
    yield "The network's clock counts in δt", in_steps, CountedInSteps(data.points, data.intervals)
    wide = replace(recipe, pairs=partial(recipe.pairs, gamma=0.5))
    yield "Not the paper's setting: γ = 0.5", wide, data


def errors(benchmark: Benchmark) -> Iterator[tuple[str, str]]:
    for name, method, data in readings(benchmark.snapshots):
        values = []
        for flow in method.fit(data, SEEDS):
            if isinstance(flow, Exception):
                raise flow
            values.append(score(flow, benchmark, seed=0).metrics["wasserstein"])
        cell = mean_and_std(mean(values), stdev(values), digits=2)
        print(name, cell, flush=True)
        yield name, cell


def main() -> None:
    columns = {
        name: {"Published": value, **dict(errors(build(compose([f"dataset={name}"]).dataset.load)))}
        for name, value in PUBLISHED.items()
    }
    intro = (
        "# Other readings of the paper\n\nW1 of CT-OT Flow (ODE), mean ± std over "
        f"{len(SEEDS)} network seeds. Written by `make readings`.\n\n"
    )
    write_text(RESULTS, intro + markdown(pd.DataFrame(columns).reset_index(names="Reading")))


if __name__ == "__main__":
    main()
