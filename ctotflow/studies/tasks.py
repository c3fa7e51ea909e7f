"""The work that the store still lacks, and the doing of it."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from omegaconf import DictConfig

from ctotflow.datasets import Benchmark
from ctotflow.errors import InputError, NumericalError
from ctotflow.evaluation.protocols import PROTOCOLS
from ctotflow.evaluation.references import REFERENCES
from ctotflow.evaluation.step_one import STEP_ONE_MEASURES
from ctotflow.flow import Flow, load
from ctotflow.runner.config import build
from ctotflow.runner.fit import fit_seeds
from ctotflow.runner.oracle import reveal
from ctotflow.studies.grid import NOTHING, Cell, configured, labeller_of
from ctotflow.studies.store import Entry, Seeds

# Wanted when a figure needs the model itself. Its record keeps the cost or failure of training.
TRAINING = "training"


@dataclass
class Task:
    """All that is wanted of one config. Its seeds share Step 1, and train together."""

    entry: Entry
    overrides: tuple[str, ...]
    wanted: set[tuple[Seeds, str]] = field(default_factory=set)

    @property
    def is_timed(self) -> bool:
        return any(measure == "cost" for _, measure in self.wanted)

    def missing(self) -> list[tuple[Seeds, str]]:
        done = {
            (seeds, measure)
            for (seeds, measure), record in self.entry.records().items()
            if measure != TRAINING or record.error or self.entry.model_path(seeds).exists()
        }
        return sorted(self.wanted - done)

    def run(self) -> None:
        """Another sweep may hold the same task. This one then waits, and finds it done."""
        with self.entry.lock():
            work: dict[int, dict[Seeds, list[str]]] = defaultdict(lambda: defaultdict(list))
            for seeds, measure in self.missing():
                work[seeds.dataset][seeds].append(measure)
            for dataset_seed, measures in work.items():
                self._run_on(configured(self.overrides, dataset_seed), measures)

    def _run_on(self, config: DictConfig, measures: dict[Seeds, list[str]]) -> None:
        benchmark = build(config.dataset.load)
        is_ours = config.dataset.load["_target_"].startswith("ctotflow.")
        if is_ours and benchmark.source.get("sha256", "") != self.entry.edition.checksum:
            raise InputError("The data changed after this sweep began. Start it again.")
        config = reveal(config, benchmark)
        benchmark = replace(benchmark, truth=benchmark.truth.capped(config.budget.test_points))
        wanted = [(seeds, name) for seeds, names in measures.items() for name in names]
        if all(name in REFERENCES for _, name in wanted):
            for seeds, name in wanted:
                self._record(seeds, name, partial(REFERENCES[name], benchmark))
            return
        if all(name in STEP_ONE_MEASURES for _, name in wanted):
            labeller = build(labeller_of(config))
            for seeds, name in wanted:
                self._record(seeds, name, partial(STEP_ONE_MEASURES[name], labeller, benchmark))
            return
        for seeds, flow in self._flows(config, benchmark, list(measures)):
            for name in set(measures[seeds]) - {TRAINING}:
                if isinstance(flow, NumericalError):
                    self.entry.add(seeds, name, flow, 0)
                else:
                    self._record(
                        seeds, name, partial(PROTOCOLS[name], flow, benchmark, seeds.model)
                    )

    def _record(self, seeds: Seeds, name: str, measure: Callable[[], dict[str, float]]) -> None:
        start = time.perf_counter()
        outcome: dict[str, float] | NumericalError
        try:
            outcome = measure()
        except NumericalError as error:
            outcome = error
        self.entry.add(seeds, name, outcome, time.perf_counter() - start)

    def _flows(
        self, config: DictConfig, benchmark: Benchmark, wanted: list[Seeds]
    ) -> Iterator[tuple[Seeds, Flow | NumericalError]]:
        """The model of each seed, trained only if it is not saved. Failures are not saved."""
        untrained = [seeds for seeds in wanted if not self.entry.model_path(seeds).exists()]
        flows = fit_seeds(config, benchmark.snapshots, [seeds.model for seeds in untrained])
        recorded, start = self.entry.records(), time.perf_counter()
        failures = {}
        for seeds in untrained:
            flow = next(flows)
            if isinstance(flow, NumericalError):
                failures[seeds] = flow
            else:
                flow.save(self.entry.model_path(seeds))
            if (seeds, TRAINING) not in recorded or seeds in failures:
                # The first seed of a stack carries the time of all.
                outcome = flow if isinstance(flow, NumericalError) else {"steps": len(flow.losses)}
                self.entry.add(seeds, TRAINING, outcome, time.perf_counter() - start)
            start = time.perf_counter()
        for seeds in wanted:
            path = self.entry.model_path(seeds)
            yield seeds, failures.get(seeds) or load(path, accelerator=config.accelerator)


def gather(cells: Iterable[Cell], drawn: Iterable[Cell]) -> list[Task]:
    """One task for each config among ``cells``. The first model of each ``drawn`` cell is kept."""
    tasks: dict[Entry, Task] = {}
    wishes = [(cell, cell.seeds, cell.measure) for cell in cells if cell.measure != NOTHING]
    for cell, replicates, measure in [*wishes, *((c, c.seeds[:1], TRAINING) for c in drawn)]:
        task = tasks.setdefault(cell.entry, Task(cell.entry, cell.overrides))
        task.wanted |= {(seeds, measure) for seeds in replicates}
    return list(tasks.values())
