"""``ctotflow table``: run what is missing, then write the tables and figures."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ctotflow.errors import CtotflowError, InputError
from ctotflow.runner.config import build
from ctotflow.runner.overrides import check_names, for_hydra
from ctotflow.studies import gallery, grid
from ctotflow.studies.catalogue import Catalogue
from ctotflow.studies.definition import Experiment, select, shipped
from ctotflow.studies.launch import launch
from ctotflow.studies.pages import write_index, write_page
from ctotflow.studies.tasks import TRAINING, Task, gather


def table(arguments: Sequence[str], *, force: bool = False, status: bool = False) -> None:
    """Regenerate experiments.

    Args:
        arguments: Names of experiments, and overrides for every run or for Hydra's launcher.
        force: Forget the stored runs of these experiments first.
        status: Only print how many runs are stored, and what they cost.
    """
    experiments = select([item for item in arguments if "=" not in item] or ["all"] * status)
    if not experiments:
        names = ", ".join(experiment.name for experiment in shipped())
        raise InputError(f"Name an experiment: all, tables, figures, {names}.")
    overrides = [for_hydra(item) for item in arguments if "=" in item]
    launching = [item for item in overrides if item.lstrip("+~").startswith("hydra")]
    given, folder = _settings([item for item in overrides if item not in launching])
    logger = build(grid.configured(given).logger)
    cells = _cells(experiments, given, folder)
    if status:
        rows = [_status(e, _tasks([e], cells)) for e in experiments]
        print(pd.DataFrame(rows).to_string(index=False))
        return

    if _fetched(_tasks(experiments, cells), force):
        cells = _cells(experiments, given, folder)
    tasks = _tasks(experiments, cells)
    # Runs whose data cannot be had could not be made again.
    if force and (
        lost := [
            task.entry.name for task in tasks if not task.entry.is_at_hand and task.entry.records()
        ]
    ):
        raise InputError(f"The data of {lost[0]} cannot be read or fetched. Leave out --force.")
    for task in tasks if force else ():
        with task.entry.lock():
            task.entry.forget({seeds for seeds, _ in task.wanted})
    pending = [task for task in tasks if task.missing()]
    print(f"{len(pending)} of {len(tasks)} configs have runs to do.", flush=True)
    failures = launch(pending, launching, folder)

    pages = {}
    for experiment in experiments:
        if not any(task.missing() for task in _tasks([experiment], cells)):
            pages[experiment.name] = write_page(experiment, cells[experiment.name], folder)
    if pages:
        write_index(list({e.name: e for e in [*shipped(), *experiments]}.values()), folder)
        print(next(iter(pages.values())).text if len(pages) == 1 else "")
        print(f"Results are in {folder}")
    for name, page in pages.items():
        logger.log_experiment(name, page.tables, page.figures, folder)
    if unfinished := [name for name in cells if name not in pages]:
        lines = [f"Runs are missing, so these were not written: {', '.join(unfinished)}", *failures]
        raise CtotflowError("\n  ".join(lines))


def _settings(overrides: list[str]) -> tuple[list[str], Path]:
    """The overrides of every run, and the folder. Smoke tests keep out of the real results."""
    check_names(overrides)
    places = [item for item in overrides if item.startswith("output_dir=")]
    given = ["budget=cpu", *(item for item in overrides if item not in places)]
    usual = "outputs/smoke" if grid.configured(given).budget.name == "smoke" else "results"
    return given, Path(places[-1].partition("=")[2].strip("'\"") if places else usual).resolve()


def _cells(
    experiments: Sequence[Experiment], given: list[str], folder: Path
) -> dict[str, list[grid.Cell]]:
    catalogue = Catalogue(folder)
    return {e.name: list(grid.cells(e, given, catalogue)) for e in experiments}


def _fetched(tasks: Sequence[Task], force: bool) -> bool:
    """Download what the work needs, since which runs are stored depends on the edition."""
    waiting = [task for task in tasks if not task.entry.is_at_hand and (force or task.missing())]
    for task in {task.entry.title.partition("-")[0]: task for task in waiting}.values():
        # The task itself reports a failure.
        with suppress(Exception):
            build(grid.configured(task.overrides).dataset.load)
    return bool(waiting)


def _tasks(experiments: Sequence[Experiment], cells: dict[str, list[grid.Cell]]) -> list[Task]:
    return gather(
        [cell for e in experiments for cell in cells[e.name]],
        [cell for e in experiments for cell in gallery.needing_models(e, cells[e.name])],
    )


def _status(experiment: Experiment, tasks: Sequence[Task]) -> dict[str, object]:
    """The cost counts each of its runs, also those that it shares with other experiments."""
    stored = wanted = seconds = 0.0
    for task in tasks:
        records = task.entry.records()
        runs = {key for key in task.wanted if key[1] != TRAINING}
        wanted += len(runs)
        stored += len(runs & set(records))
        seconds += sum(records[key].seconds for key in runs & set(records))
        if trainings := [row.seconds for row in records.values() if row.measure == TRAINING]:
            seconds += sum(trainings) / len(trainings) * len({seeds for seeds, _ in task.wanted})
    counts = {"stored": int(stored), "of": int(wanted), "core-minutes": round(seconds / 60, 1)}
    return {"experiment": experiment.name, "kind": experiment.kind, **counts}
