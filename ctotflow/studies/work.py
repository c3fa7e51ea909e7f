"""The job of ``ctotflow table``, which keeps its models and scores in the store."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from filelock import FileLock
from omegaconf import DictConfig

from ctotflow.datasets import Benchmark
from ctotflow.errors import (
    SEED_FAILURES,
    CtotflowError,
    InputError,
    NotApplicableError,
    OwnCodeError,
)
from ctotflow.evaluation import Metrics
from ctotflow.evaluation.protocols import PROTOCOLS
from ctotflow.evaluation.references import REFERENCES
from ctotflow.evaluation.scoring import PATH_STEPS
from ctotflow.evaluation.step_one import STEP_ONE_MEASURES
from ctotflow.flow import Flow, load
from ctotflow.model.dynamics import Dynamics
from ctotflow.runner.config import CONFIG_DIR, as_dict, build, extend_import_path
from ctotflow.runner.job import Job, Pending
from ctotflow.runner.loggers import Label
from ctotflow.runner.oracle import reveal
from ctotflow.runner.sources import blame_user_code, user_files
from ctotflow.runner.tuning import TRIAL_SEED, Trial
from ctotflow.studies.configs import compose_wired
from ctotflow.studies.definition import PAPER_W1
from ctotflow.studies.grid import is_users_metric, labeller_config
from ctotflow.studies.store import TRIAL, Entry, Seeds
from ctotflow.studies.tasks import TRAINING, Task

# The protocol that scores a model as a single run does. Logged runs name only other protocols.
DEFAULT_PROTOCOL = "true_start"


def run(task: Task) -> None:
    """Do a task's missing runs, as one job for each data seed."""
    folder_flags = [item for item in task.overrides if item.startswith(CONFIG_DIR)]
    extend_import_path(flag.partition("=")[2] for flag in folder_flags)
    for data_seed in sorted({seeds.dataset for seeds, _ in task.missing()}):
        TableJob(task, data_seed).run()


def pending_training(entry: Entry, data_seed: int, model_seeds: Sequence[int]) -> Pending:
    """Say where in the store these seeds are trained."""
    folders = {
        seed: entry.model_path(Seeds(data_seed, seed)).with_suffix("") for seed in model_seeds
    }
    return Pending(folders, entry.models / f"data_{data_seed}")


@dataclass
class TableJob(Job):
    """The runs of one task on one data seed.

    All models are saved before any is scored, so that an interruption loses no training.
    """

    task: Task
    data_seed: int

    def __post_init__(self) -> None:
        self.overrides = self.task.overrides

    def lock(self) -> FileLock:
        return self.task.entry.lock()

    def configure(self) -> DictConfig:
        self._config = compose_wired(self.task.overrides, self.data_seed)
        return self._config

    def resume(self, config: DictConfig, benchmark: Benchmark) -> Pending:
        entry = self.task.entry
        is_shipped = config.dataset.load["_target_"].startswith("ctotflow.")
        if is_shipped and benchmark.source.get("sha256", "") != entry.edition.checksum:
            raise InputError("The data changed after this sweep began. Start it again.")
        truth = benchmark.truth.capped(config.budget.test_points)
        self._benchmark = replace(benchmark, truth=truth)

        self._derive_paper_scores()
        self._measures: dict[Seeds, list[str]] = defaultdict(list)
        for seeds, measure in self._missing():
            if _base_name(measure) in REFERENCES:
                self._record(seeds, [measure], REFERENCES[_base_name(measure)])
            elif measure in STEP_ONE_MEASURES:
                labeller = build(labeller_config(reveal(config, benchmark)))
                self._record(seeds, [measure], partial(STEP_ONE_MEASURES[measure], labeller))
            else:
                self._measures[seeds].append(measure)

        untrained = [
            seeds.model for seeds in self._measures if not entry.model_path(seeds).exists()
        ]
        self._training_start = time.perf_counter()
        return pending_training(entry, self.data_seed, untrained)

    def use_tuned(self, config: DictConfig) -> None:
        self._config = config

    def finished_trials(self) -> list[Trial]:
        records = self.task.entry.trials(self.data_seed)
        return [Trial(**record.metrics, seconds=record.seconds) for record in records]

    def keep_trials(self, trials: Sequence[Trial]) -> None:
        outcome = trials[-1]._asdict()
        seconds = outcome.pop("seconds")
        seeds = Seeds(self.data_seed, TRIAL_SEED)
        self.task.entry.add(seeds, f"{TRIAL}{len(trials)}", outcome, seconds)
        self._training_start = time.perf_counter()

    def add_model(self, seed: int, flow: Flow) -> None:
        """Save the model. One that cannot be saved, from a user's plain class, is scored now."""
        entry = self.task.entry
        seeds = Seeds(self.data_seed, seed)
        can_save = isinstance(flow.dynamics, Dynamics)
        if can_save:
            flow.save(entry.model_path(seeds))
        if (seeds, TRAINING) not in entry.records():
            # Seeds that train together have their total time recorded under the first seed.
            seconds = time.perf_counter() - self._training_start
            metrics = {"steps": len(flow.losses)} if can_save else {}
            entry.add(seeds, TRAINING, metrics, seconds)
        if not can_save:
            self._score(seeds, flow)
        self._training_start = time.perf_counter()

    def add_failure(self, seed: int, error: CtotflowError) -> None:
        entry = self.task.entry
        seeds = Seeds(self.data_seed, seed)
        entry.add(seeds, TRAINING, error, time.perf_counter() - self._training_start)
        for measure in set(self._measures[seeds]) - {TRAINING}:
            entry.add(seeds, measure, error, 0)
        self._training_start = time.perf_counter()

    def finish(self) -> None:
        """Score the saved models."""
        for seeds in self._measures:
            path = self.task.entry.model_path(seeds)
            if path.exists():
                self._score(seeds, load(path, accelerator=self._config.accelerator))

    def abort(self, error: Exception) -> None:
        """Record a failure of the user's additions in their cells, and raise any other error."""
        entry = self.task.entry
        does_not_apply = self.task.is_added and isinstance(error, NotApplicableError)
        if not (entry.has_user_code or does_not_apply):
            raise error
        user_error = blame_user_code(error, user_files(entry.settings))
        failure = user_error if isinstance(user_error, CtotflowError) else OwnCodeError(repr(error))
        for seeds, measure in self._missing():
            entry.add(seeds, measure, failure, 0)

    def _missing(self) -> list[tuple[Seeds, str]]:
        return [key for key in self.task.missing() if key[0].dataset == self.data_seed]

    def _score(self, seeds: Seeds, flow: Flow) -> None:
        """Record and log the missing measures of one model."""
        measures = [measure for measure in self._measures[seeds] if measure != TRAINING]
        for names in self._group(measures):
            protocol = PROTOCOLS[_base_name(names[0])]
            self._record(seeds, names, lambda data, p=protocol: p(flow, data, seeds.model))
        self._log(seeds, flow, sorted(set(map(_base_name, measures))))

    def _group(self, measures: Sequence[str]) -> list[list[str]]:
        """Group the measures that one simulation can serve.

        A user's metric stays apart, so that its failure loses no other score.
        """
        groups = defaultdict(list)
        for name in measures:
            is_apart = is_users_metric(self.task.metrics.get(name, {}))
            groups[name if is_apart else _base_name(name)].append(name)
        return list(groups.values())

    def _record(self, seeds: Seeds, names: Sequence[str], measure: Callable[..., Metrics]) -> None:
        """Run one procedure, and store its metrics or its error under each of the ``names``.

        The time that it took is stored with the first.
        """
        start = time.perf_counter()
        configs = [self.task.metrics.get(name, {}) for name in names]
        further = {key: node for config in configs for key, node in config.items()}
        outcomes: Sequence[Metrics | CtotflowError]
        try:
            metrics = _build_metrics(self.task.overrides, further)
            truth = replace(self._benchmark.truth, metrics=metrics)
            scores = measure(replace(self._benchmark, truth=truth))
            usual = [key for key in scores if key not in further]
            outcomes = [
                {key: scores[key] for key in config or usual if key in scores} for config in configs
            ]
        except SEED_FAILURES as error:
            outcomes = [error] * len(names)
        except NotApplicableError as error:
            if not self.task.is_added:
                raise
            outcomes = [error] * len(names)

        seconds = time.perf_counter() - start
        for name, outcome in zip(names, outcomes, strict=True):
            self.task.entry.add(seeds, name, outcome, seconds if name == names[0] else 0)

    def _derive_paper_scores(self) -> None:
        """Store ``wasserstein_paper`` where it follows from a stored W1, without training.

        If the paths have one point for each test time, the two differ only in that the paper's mean
        includes the start. From the true start, that distance is 0.
        """
        truth = self._benchmark.truth
        if truth.is_pooled or len(truth.marginals) != PATH_STEPS + 1:
            return
        records = self.task.entry.records()
        for seeds, measure in self._missing():
            usual = records.get((seeds, DEFAULT_PROTOCOL))
            if measure == f"{DEFAULT_PROTOCOL}+{PAPER_W1}" and usual and usual.metrics:
                value = usual.metrics["wasserstein"] * PATH_STEPS / (PATH_STEPS + 1)
                derived = replace(usual, measure=measure, metrics={PAPER_W1: value}, seconds=0)
                self.task.entry.adopt({}, [derived])

    def _log(self, seeds: Seeds, flow: Flow, protocols: Sequence[str]) -> None:
        """Log a model's losses and scores, as a separate run for each protocol."""
        entry = self.task.entry
        config = self._config
        # Its default is the time of a Hydra run, which a worker process cannot resolve.
        config.output_dir = ""
        logger = build(config.logger)
        settings = as_dict(config) | {"seed": seeds.model}
        differences = [f"dataset.seed={seeds.dataset}"] if seeds.dataset else []
        records = [record for key, record in entry.records().items() if key[0] == seeds]

        for protocol in protocols:
            matching = [record for record in records if _base_name(record.measure) == protocol]
            scores = {name: value for record in matching for name, value in record.metrics.items()}
            if not scores:
                continue
            folder = entry.folder / "wandb" / entry.name / entry.model_path(seeds).stem / protocol
            shown_protocol = "" if protocol == DEFAULT_PROTOCOL else protocol
            label = Label(folder, settings, differences, entry.edition.checksum, shown_protocol)
            logger.log_scores(label, flow.losses, scores)
        logger.close()


def _base_name(measure: str) -> str:
    """Strip a user-defined metric's suffix from the name of a measure."""
    return measure.partition("+")[0]


def _build_metrics(overrides: Sequence[str], metrics: Mapping[str, Any]) -> dict[str, Any]:
    """Build the user-defined metrics.

    Their configs are wired again here, so that a failed import raises its error.
    """
    folder_flags = [item for item in overrides if item.startswith(CONFIG_DIR)]
    built = {}
    try:
        for name, node in metrics.items():
            if is_users_metric(node):
                config = compose_wired([*folder_flags, f"metric={name}"])
                built[name] = build(config.metric[name])
            else:
                built[name] = build(DictConfig(node))
    except InputError as error:
        raise OwnCodeError(str(error)) from error
    return built
