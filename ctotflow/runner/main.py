"""The Hydra program behind ``python run.py`` and ``ctotflow run``."""

import logging
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig, open_dict

from ctotflow.runner import sweep
from ctotflow.runner.config import extend_import_path
from ctotflow.runner.launching import start, start_sweep
from ctotflow.runner.overrides import (
    check_names,
    config_folder,
    drop_further_metrics,
    is_sweep,
    join_seeds,
    prefer_user_configs,
    to_hydra_syntax,
)

log = logging.getLogger(__name__)


def run(arguments: Sequence[str]) -> None:
    """Run one job, a sweep or a hyperparameter search from Hydra's command-line arguments."""
    if not {"-sc", "--shell-completion"} & set(arguments):
        folder = config_folder(arguments)
        check_names(arguments, folder)
        arguments = [drop_further_metrics(argument, folder) for argument in arguments]
        arguments = [prefer_user_configs(argument, folder) for argument in arguments]
    arguments = join_seeds([to_hydra_syntax(argument) for argument in arguments])
    if not is_sweep(arguments):
        start(_task, "config", arguments)
        return

    from ctotflow.runner.search import search_overrides

    # Hydra accepts overrides only as one contiguous group, so insert after the last of them.
    override_positions = [i for i, item in enumerate(arguments) if "=" in item and item[0] != "-"]
    end = max(override_positions, default=-1) + 1
    arguments[end:end] = search_overrides(arguments)

    sweep.SweepSummary.active_config = None
    try:
        reason = start_sweep(_task, "config", arguments, sweep.SweepSummary.folder)
    except KeyboardInterrupt:
        print(sweep.SweepSummary.summarise_incomplete("It was interrupted."), file=sys.stderr)
        raise
    if reason:
        sys.exit(sweep.SweepSummary.summarise_incomplete(reason))


def _task(config: DictConfig) -> float | None:
    """Run one Hydra job, and return the value of its objective if the config names one."""
    # Imported here so that --help and misspelt arguments do not wait for torch to load.
    from ctotflow.runner.objective import objective_value
    from ctotflow.runner.run_job import RunJob
    from ctotflow.runner.search import DEFAULT_OBJECTIVE, is_search, trial_folder

    hydra: DictConfig = HydraConfig.get()  # type: ignore[assignment]
    sources = hydra.runtime.config_sources
    extend_import_path(source.path for source in sources if source.schema == "file")

    folder = Path(hydra.runtime.output_dir)
    in_sweep = hydra.mode == RunMode.MULTIRUN
    if in_sweep and is_search(hydra):
        folder = trial_folder(folder, Path(hydra.sweep.dir), hydra.overrides.task)
        with open_dict(config):
            config.objective = config.get("objective") or DEFAULT_OBJECTIVE

    seeds = config.seed if isinstance(config.seed, ListConfig) else None
    runs = {seed: folder / f"seed_{seed}" for seed in seeds} if seeds else {config.seed: folder}
    differences = sweep.distinguishing_overrides(hydra)
    job = RunJob(config, folder, runs, hydra.overrides.task, differences, in_sweep)
    job.run()

    if not in_sweep:
        if any(outcome.error for outcome in job.outcomes):
            sys.exit(1)
        log.info("Results are in %s", folder)
    objective = config.get("objective")
    return objective_value(objective, job.outcomes, hydra) if objective else None


def below_warnings() -> Callable[[logging.LogRecord], bool]:
    """Return a logging filter that keeps warnings and errors out of standard output."""
    return lambda record: record.levelno < logging.WARNING
