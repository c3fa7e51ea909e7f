"""The Hydra program behind ``python run.py`` and ``ctotflow run``."""

import logging
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig

from ctotflow.runner.config import CONFIGS, VERSION_BASE
from ctotflow.runner.overrides import check_names, for_hydra, join_seeds
from ctotflow.runner.sweep import record_outcomes

log = logging.getLogger(__name__)


def run(arguments: Sequence[str]) -> None:
    check_names(arguments)
    sys.argv[1:] = join_seeds(list(map(for_hydra, arguments)))
    hydra.main(str(CONFIGS), "config", VERSION_BASE)(_task)()


def _task(config: DictConfig) -> None:
    # Imported here so that --help and mistakes of spelling need not wait for torch.
    from ctotflow.runner.job import run_job

    folder = Path(HydraConfig.get().runtime.output_dir)
    runs = [(config.seed, folder)]
    if isinstance(config.seed, ListConfig) and config.seed:
        runs = [(seed, folder / f"seed_{seed}") for seed in dict.fromkeys(config.seed)]
    outcomes = run_job(config, runs)
    if HydraConfig.get().mode == RunMode.MULTIRUN:
        record_outcomes(config, outcomes)
    elif any(outcome.error for outcome in outcomes):
        sys.exit(1)
    else:
        log.info("Results are in %s", folder)


def below_warnings() -> Callable[[logging.LogRecord], bool]:
    """The filter that sends progress to standard output, and leaves errors to standard error."""
    return lambda record: record.levelno < logging.WARNING
