"""Starting Hydra, so that a job which dies does not take its sweep along."""

import logging
import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from ctotflow.errors import CtotflowError, InputError
from ctotflow.runner.config import CONFIGS, VERSION_BASE

log = logging.getLogger(__name__)


def start(task: Callable[[DictConfig], Any], config: str | None, arguments: Sequence[str]) -> None:
    sys.argv[1:] = arguments
    hydra.main(str(CONFIGS), config, VERSION_BASE)(task)()


def start_sweep(
    task: Callable[[DictConfig], Any],
    config: str | None,
    arguments: Sequence[str],
    folder: Callable[[], Path | None],
) -> str | None:
    """The reason if a job was lost, once the others have ended. ``folder`` gives the sweep's."""
    begun = time.time()
    try:
        # Hydra would otherwise print the traceback, and exit.
        with mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"):
            start(task, config, arguments)
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(f"{error} {error.__cause__ or ''}".strip()) from error
    except CtotflowError:
        raise
    except Exception as error:
        if (home := folder()) is None:
            raise
        if any("submitit_slurm" in item for item in arguments):
            _await_slurm(home / ".submitit", begun)
        return f"{type(error).__name__}: {' '.join(str(error).splitlines()[:2])}"
    return None


def _await_slurm(folder: Path, begun: float) -> None:
    """The launcher gives up at the first job that is lost, though the others still run."""
    from submitit import SlurmJob

    submitted = [path for path in folder.glob("*/*_submitted.pkl") if path.stat().st_mtime > begun]
    log.warning("A job was lost. Waiting for the others to end.")
    for job in [SlurmJob[Any](folder / "%j", path.parent.name) for path in submitted]:
        job.wait()
