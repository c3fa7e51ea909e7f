"""One job: a dataset and a model, for one or more seeds."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from omegaconf import DictConfig

from ctotflow.errors import CtotflowError, NumericalError
from ctotflow.evaluation.scoring import score
from ctotflow.runner.config import build, plain
from ctotflow.runner.fit import fit_seeds
from ctotflow.runner.oracle import reveal
from ctotflow.runner.outputs import Run, write_failure
from ctotflow.runner.wiring import wired
from ctotflow.utils.checks import check_whole

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """How one seed ended: with metrics, or with the message of its error."""

    seed: int
    folder: Path
    metrics: dict[str, float]
    error: str | None


def run_job(config: DictConfig, runs: Sequence[tuple[int, Path]]) -> list[Outcome]:
    """Run each seed into its folder. A failure is recorded there, and the other seeds go on."""
    outcomes: list[Outcome] = []
    try:
        for outcome in _run_seeds(config, runs):
            outcomes.append(outcome)
    except Exception as error:
        outcomes += _fail(runs[len(outcomes) :], error)
    return outcomes


def _run_seeds(config: DictConfig, runs: Sequence[tuple[int, Path]]) -> Iterator[Outcome]:
    resolved = plain(wired(config))
    test_points = config.budget.test_points
    if test_points is not None:
        check_whole("budget.test_points", test_points)
    logger, benchmark = build(config.logger), build(config.dataset.load)
    log.info("Fitting %s on %s: %r", config.model.name, config.dataset.name, benchmark.snapshots)
    flows = fit_seeds(reveal(config, benchmark), benchmark.snapshots, [seed for seed, _ in runs])
    for (seed, folder), flow in zip(runs, flows, strict=True):
        try:
            if isinstance(flow, NumericalError):
                raise flow
            result = score(flow, benchmark, seed, test_points)
        except NumericalError as error:
            yield from _fail([(seed, folder)], error)
            continue
        run = Run({**resolved, "seed": seed}, benchmark, flow, result, folder)
        run.write()
        logger.log(run)
        metrics = "  ".join(f"{name} {value:.4f}" for name, value in result.metrics.items())
        log.info("%s: %s", run.title, metrics)
        yield Outcome(seed, folder, result.metrics, None)


def _fail(runs: Sequence[tuple[int, Path]], error: Exception) -> list[Outcome]:
    expected = isinstance(error, CtotflowError)
    message = str(error) if expected else f"{type(error).__name__}: {error}"
    log.error("Error: %s", message, exc_info=None if expected else error)
    for _, folder in runs:
        write_failure(folder, error)
    return [Outcome(seed, folder, {}, message) for seed, folder in runs]
