"""The cells of an experiment: what each one runs, and where its results are kept."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import Any

from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from ctotflow.datasets import Benchmark
from ctotflow.errors import InputError
from ctotflow.evaluation.protocols import PROTOCOLS
from ctotflow.evaluation.references import REFERENCES
from ctotflow.evaluation.step_one import STEP_ONE_MEASURES
from ctotflow.runner.config import CONFIGS, build, compose, plain
from ctotflow.runner.overrides import for_hydra
from ctotflow.runner.wiring import wired
from ctotflow.studies.catalogue import Catalogue
from ctotflow.studies.definition import Experiment
from ctotflow.studies.store import Entry, Seeds
from ctotflow.utils.checks import check_choice, check_whole

# The measure of a row that is only drawn.
NOTHING = "nothing"


@dataclass(frozen=True)
class Cell:
    """One config, with its replicates.

    Attributes:
        budget: ``paper`` if the model has the paper's parameters, whatever budget was asked for.
    """

    row: str
    column: str
    x: Any
    overrides: tuple[str, ...]
    measure: str
    seeds: tuple[Seeds, ...]
    budget: str
    entry: Entry


def configured(overrides: Sequence[str], dataset_seed: int | None = None) -> DictConfig:
    config = deepcopy(_composed(tuple(overrides)))
    if dataset_seed is not None:
        config.dataset.seed = dataset_seed
    return config


@cache
def _composed(overrides: tuple[str, ...]) -> DictConfig:
    # Hydra refuses to choose from a group twice, so the last value of each key is kept.
    last = {item.partition("=")[0]: item for item in overrides}
    try:
        return wired(compose(list(map(for_hydra, last.values()))))
    except HydraException as error:
        raise InputError(f"Cannot apply {' '.join(last.values())}: {error}") from error


def cells(experiment: Experiment, given: Sequence[str], catalogue: Catalogue) -> Iterator[Cell]:
    """Overrides apply in the order: the user's, the column's, the row's, the axis's."""
    smoke, axis = _composed(tuple(given)).budget.name == "smoke", experiment.x
    for (column, settings), (key, row) in product(
        experiment.columns.items(), experiment.rows.items()
    ):
        measure = (
            NOTHING if smoke and key in experiment.smoke.skip else row.measure or experiment.measure
        )
        check_choice("measure", measure, [*PROTOCOLS, *STEP_ONE_MEASURES, *REFERENCES, NOTHING])
        values = ((smoke and experiment.smoke.x) or row.x or axis.values) if axis else [None]
        for x in values:
            overrides = [*given, *settings.split(), *row.set.split()]
            overrides += experiment.smoke.set.split() if smoke else []
            overrides += [f"{axis.key}={x}"] if axis else []
            config = _composed(tuple(overrides))
            budget = _budget(config) if measure in PROTOCOLS else "paper"
            most = (budget != "paper" and row.cut_seeds) or row.seeds or experiment.seeds
            count = min(experiment.seeds, most)
            seeds = _seeds(config, 1 if smoke else count, experiment.vary)
            entry = _entry(config, measure, catalogue)
            yield Cell(key, column, x, tuple(overrides), measure, seeds, budget, entry)


def _budget(config: DictConfig) -> str:
    paper = OmegaConf.merge(config, {"budget": OmegaConf.load(CONFIGS / "budget" / "paper.yaml")})
    return "paper" if plain(paper.model) == plain(config.model) else str(config.budget.name)


def _seeds(config: DictConfig, count: int, vary: str) -> tuple[Seeds, ...]:
    data, model = config.dataset.seed, config.seed
    check_whole("dataset.seed", data, minimum=0)
    check_whole("seed", model, minimum=0)
    return tuple(
        Seeds(data, model + i) if vary == "seed" else Seeds(data + i, model) for i in range(count)
    )


def labeller_of(config: DictConfig) -> DictConfig:
    labeller = OmegaConf.select(config, "model.method.pairs.labeller")
    if labeller is None:
        raise InputError(f"model={config.model.name} has no Step 1 to measure or draw.")
    return labeller


def _entry(config: DictConfig, measure: str, catalogue: Catalogue) -> Entry:
    dataset = {key: value for key, value in plain(config.dataset.load).items() if key != "seed"}
    work: dict[str, Any]
    if measure in REFERENCES:
        name, work = "references", {"test_points": config.budget.test_points}
    elif measure in STEP_ONE_MEASURES:
        name, work = "step_1", {"labeller": plain(labeller_of(config))}
    else:
        name = config.model.name
        work = {"model": plain(config.model.method), "test_points": config.budget.test_points}
    title = f"{config.dataset.name}-{name}"
    return catalogue.entry(title, {"dataset": dataset, **work}, partial(_first_draw, config))


def _first_draw(config: DictConfig) -> Benchmark:
    config = deepcopy(config)
    config.dataset.seed = 0
    return build(config.dataset.load)
