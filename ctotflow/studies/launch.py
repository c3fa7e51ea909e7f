"""Running tasks through a Hydra launcher."""

import json
import logging
import shutil
import sys
import time
import traceback
from collections.abc import Sequence
from pathlib import Path
from uuid import uuid4

import hydra

from ctotflow.errors import CtotflowError
from ctotflow.runner.config import CONFIGS, VERSION_BASE
from ctotflow.studies.tasks import Task
from ctotflow.utils.files import write_text

log = logging.getLogger(__name__)

QUIET = ["hydra/job_logging=console", "hydra.hydra_logging.root.level=WARNING"]
# Tasks differ much in length, so joblib must not bundle them.
JOBLIB = ["hydra/launcher=joblib", "hydra.launcher.batch_size=1"]
# A job holds all the seeds of a model, and one seed can outlast the launcher's own hour.
TIME_LIMIT, CLUSTER_MINUTES = "hydra.launcher.timeout_min", 24 * 60


def launch(tasks: Sequence[Task], overrides: Sequence[str], folder: Path) -> list[str]:
    """Run every task, and return a line for each that ended in an error.

    Args:
        overrides: Hydra's own, such as ``hydra/launcher=submitit_slurm``. The default is joblib.
        folder: The store, which every job can reach.
    """
    scratch = folder / ".jobs" / uuid4().hex[:8]
    chosen = [item for item in overrides if item.startswith("hydra/launcher=")]
    if chosen in ([], JOBLIB[:1]):
        overrides = [*JOBLIB, *(item for item in overrides if item not in chosen)]
    on_cluster = chosen == ["hydra/launcher=submitit_slurm"]
    if on_cluster and not any(TIME_LIMIT in item for item in overrides):
        overrides = [*overrides, f"{TIME_LIMIT}={CLUSTER_MINUTES}"]
    _multirun([task for task in tasks if not task.is_timed], overrides, scratch)
    # A timing must have its machine to itself, which only a cluster gives to parallel jobs.
    _multirun([task for task in tasks if task.is_timed], overrides if on_cluster else [], scratch)
    failures = [
        f"{path}: {path.read_text('utf-8').splitlines()[0]}" for path in scratch.glob("*.error.txt")
    ]
    if not failures:
        shutil.rmtree(scratch, ignore_errors=True)
    return sorted(failures)


def _multirun(tasks: Sequence[Task], overrides: Sequence[str], scratch: Path) -> None:
    if not tasks:
        return
    place = [f"hydra.sweep.dir={json.dumps(str(scratch), ensure_ascii=False)}"]
    sys.argv[1:] = ["--multirun", *QUIET, *place, *overrides, f"+task=range({len(tasks)})"]
    hydra.main(str(CONFIGS), None, VERSION_BASE)(lambda job: _run(tasks, job.task, scratch))()


def _run(tasks: Sequence[Task], number: int, scratch: Path) -> None:
    task, start = tasks[number], time.perf_counter()
    place = f"[{number + 1}/{len(tasks)}] {task.entry.name}"
    try:
        task.run()
    except Exception as error:
        message = str(error) if isinstance(error, CtotflowError) else repr(error)
        log.error("%s failed: %s", place, message)
        write_text(
            scratch / f"{task.entry.name}.error.txt", f"{message}\n\n{traceback.format_exc()}"
        )
    else:
        log.info("%s took %.0f s", place, time.perf_counter() - start)
