"""``ctotflow table``: run what is missing, then write the tables and figures."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ctotflow.errors import CtotflowError, InputError
from ctotflow.runner.config import CONFIG_DIR, RESULTS, build, find_code_beside
from ctotflow.runner.overrides import check_names, for_hydra
from ctotflow.studies import grid
from ctotflow.studies.additions import OF_METHODS, key_of, with_additions
from ctotflow.studies.catalogue import Catalogue
from ctotflow.studies.configs import composed, configured
from ctotflow.studies.definition import Experiment, select, shipped, words
from ctotflow.studies.launch import launch
from ctotflow.studies.tasks import TRAINING, Task, gather, needing_models
from ctotflow.utils.checks import check_choice

# Where additions go in a checkout, whose results/ are ours.
BESIDE_OURS = "outputs/added"


@dataclass
class Plan:
    """The experiments that were asked for, with their cells in the store at ``folder``.

    Attributes:
        ours: The store of the project's own runs, if it is to be read too.
    """

    experiments: Sequence[Experiment]
    given: list[str]
    folder: Path
    ours: Path | None
    is_adding: bool

    def __post_init__(self) -> None:
        self.look_up()

    def look_up(self) -> None:
        catalogue = Catalogue(self.folder, self.ours)
        self.cells = {e.name: list(grid.cells(e, self.given, catalogue)) for e in self.experiments}

    def tasks(self, experiment: Experiment | None = None, rows: Sequence[str] = ()) -> list[Task]:
        cells, drawn = list[grid.Cell](), list[grid.Cell]()
        for each in [experiment] if experiment else self.experiments:
            chosen = [cell for cell in self.cells[each.name] if not rows or cell.row in rows]
            cells += chosen
            drawn += needing_models(each, chosen)
        return gather(cells, drawn, only_added=self.is_adding and not rows)


def table(
    arguments: Sequence[str],
    *,
    force: bool = False,
    status: bool = False,
    add: Sequence[str] = (),
    rerun: Sequence[str] = (),
    config_dir: Path | None = None,
) -> None:
    """Regenerate experiments.

    Args:
        arguments: Names of experiments, and overrides for every run or for Hydra's launcher.
        force: Forget the stored runs of these experiments first. With ``add``, only the added.
        status: Only print how many runs are stored, and what they cost.
        add: Rows, columns or metrics to put beside ours. Only they are run.
        rerun: The rows whose stored runs are to be forgotten first.
        config_dir: The user's own configs.
    """
    experiments = select([item for item in arguments if "=" not in item] or ["all"] * status)
    if not experiments:
        names = ", ".join(experiment.name for experiment in shipped())
        raise InputError(f"Name an experiment: all, tables, figures, {names}.")
    overrides = [item for item in arguments if "=" in item]
    launching = [for_hydra(item) for item in overrides if key_of(item) == "hydra"]
    plan = _plan(experiments, [i for i in overrides if key_of(i) != "hydra"], add, config_dir)
    logger = build(composed(plan.given).logger)
    if status:
        rows = [_status(experiment, plan) for experiment in plan.experiments]
        print(pd.DataFrame(rows).to_string(index=False))
        return

    from ctotflow.report.figures import check_figure_format
    from ctotflow.studies.pages import write_index, write_page

    check_figure_format(figure_format := composed(plan.given).figures)
    tasks = _after_forgetting(plan, force, rerun)
    pending = [task for task in tasks if task.missing()]
    print(f"{len(pending)} of {len(tasks)} configs have runs to do.", flush=True)
    failures, pages = launch(pending, launching, plan.folder), {}
    for each in plan.experiments:
        if not any(task.missing() for task in plan.tasks(each)):
            pages[each.name] = write_page(each, plan.cells[each.name], plan.folder, figure_format)
    if pages:
        write_index(list({e.name: e for e in [*shipped(), *experiments]}.values()), plan.folder)
        print(next(iter(pages.values())).text if len(pages) == 1 else "")
        print(f"Results are in {plan.folder}")
    for name, page in pages.items():
        logger.log_experiment(name, page.tables, page.figures, plan.folder)
    if unfinished := [name for name in plan.cells if name not in pages]:
        failures.insert(0, f"Runs are missing, so these were not written: {', '.join(unfinished)}")
    for task in tasks:
        failures += dict.fromkeys(f"{task.entry.title}: {m}" for m in task.own_failures().values())
    if failures:
        raise CtotflowError("\n  ".join(failures))


def _plan(
    experiments: Sequence[Experiment],
    overrides: list[str],
    add: Sequence[str],
    configs: Path | None,
) -> Plan:
    if configs and not configs.is_dir():
        raise InputError(f"--config-dir {configs} is no folder.")
    grid.forget()
    find_code_beside([configs] if configs else [])
    typed = [word if "=" in word else f"model={word}" for each in add for word in words(each)]
    check_names([*overrides, *typed], configs)
    # Hydra's list of metrics is a column for each.
    metrics = [i.partition("=")[2].strip("[]") for i in overrides if i.startswith("metric=")]
    metrics = [f"metric={name}" for names in metrics for name in names.split(",") if name != "none"]
    adds_rows = any(not each.startswith(("dataset=", "metric=")) for each in add)
    of_rows = [item for item in overrides if adds_rows and key_of(item) in OF_METHODS]
    if add or metrics:
        experiments = [with_additions(each, [*add, *metrics], of_rows) for each in experiments]
    places = [
        item.partition("=")[2].strip("'\"") for item in overrides if key_of(item) == "output_dir"
    ]
    kept = [i for i in overrides if i not in of_rows and key_of(i) not in ("output_dir", "metric")]
    given = [
        *[f"{CONFIG_DIR}={configs and configs.resolve()}"] * bool(configs),
        "budget=cpu",
        *kept,
    ]
    # Smoke tests keep out of the real results.
    usual = "outputs/smoke" if composed(given).budget.name == "smoke" else "results"
    folder = Path(places[-1] if places else usual).resolve()
    if (add or metrics) and folder == RESULTS:
        if places:
            raise InputError(f"{folder} holds the project's own results. Name another output_dir.")
        folder = Path(BESIDE_OURS).resolve()
    # A folder that was named starts from nothing, which is how a table is reproduced.
    return Plan(experiments, given, folder, RESULTS if add or not places else None, bool(add))


def _after_forgetting(plan: Plan, force: bool, rerun: Sequence[str]) -> list[Task]:
    """The tasks, once those that are to be done again are gone from the store."""
    for row in rerun:
        check_choice("row", row, {key for each in plan.experiments for key in each.rows})

    def forced() -> list[Task]:
        return plan.tasks() if force else plan.tasks(rows=rerun) if rerun else []

    if _fetched([*forced(), *(task for task in plan.tasks() if task.missing())]):
        plan.look_up()
    # Runs whose data cannot be had could not be made again.
    if lost := [t.entry.name for t in forced() if not t.entry.is_at_hand and t.entry.records()]:
        flag = "--force" if force else "--rerun"
        raise InputError(f"The data of {lost[0]} cannot be read or fetched. Leave out {flag}.")
    for task in forced():
        with task.entry.lock():
            if all(measure in task.metrics for _, measure in task.wanted):
                task.entry.drop(task.wanted)
            else:
                task.entry.forget({seeds for seeds, _ in task.wanted})
    tasks = {task.entry: task for task in [*plan.tasks(), *forced()]}
    for task in plan.tasks():
        tasks[task.entry].wanted |= task.wanted
        # What failed in a user's code may have had a cause outside it, such as a missing package.
        if failed := task.own_failures():
            with task.entry.lock():
                is_failed = (key for key, row in task.entry.records().items() if row.error)
                task.entry.drop({*failed, *(key for key in is_failed if key[1] == TRAINING)})
    return list(tasks.values())


def _fetched(tasks: Sequence[Task]) -> bool:
    """Download what the work needs, since which runs are stored depends on the edition."""
    waiting = [task for task in tasks if not task.entry.is_at_hand]
    for task in {task.entry.title.partition("-")[0]: task for task in waiting}.values():
        # The task itself reports a failure.
        with suppress(Exception):
            build(configured(task.overrides).dataset.load)
    return bool(waiting)


def _status(experiment: Experiment, plan: Plan) -> dict[str, object]:
    """The cost counts each of its runs, also those that it shares with other experiments."""
    stored = wanted = seconds = 0.0
    cells = plan.cells[experiment.name]
    for task in gather(cells, needing_models(experiment, cells)):
        records = task.entry.records()
        runs = {key for key in task.wanted if key[1] != TRAINING}
        wanted += len(runs)
        stored += len(runs & set(records))
        seconds += sum(records[key].seconds for key in runs & set(records))
        if trainings := [row.seconds for row in records.values() if row.measure == TRAINING]:
            seconds += sum(trainings) / len(trainings) * len({seeds for seeds, _ in task.wanted})
    counts = {"stored": int(stored), "of": int(wanted), "core-minutes": round(seconds / 60, 1)}
    return {"experiment": experiment.name, "kind": experiment.kind, **counts}
