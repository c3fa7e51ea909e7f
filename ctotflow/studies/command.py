"""Implement ``ctotflow table``: do the missing runs, then write the tables and figures."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ctotflow.errors import CtotflowError, InputError
from ctotflow.runner.config import build
from ctotflow.studies.configs import compose_cached
from ctotflow.studies.definition import Experiment, select, shipped
from ctotflow.studies.execution import do_missing_runs
from ctotflow.studies.plan import Plan, make_plan
from ctotflow.studies.store import TRIAL
from ctotflow.studies.tasks import TRAINING, cells_needing_models, gather_tasks


def table(
    arguments: Sequence[str],
    *,
    force: bool = False,
    status: bool = False,
    add: Sequence[str] = (),
    rerun: Sequence[str] = (),
    config_dir: Path | None = None,
    seeds: int | None = None,
    tune: int | None = None,
) -> None:
    """Do the missing runs of some experiments, and write their tables and figures.

    Args:
        arguments: Names of experiments, and overrides for every run or for Hydra's launcher.
        force: Delete the stored runs of these experiments first. With ``add``, delete only the runs
            that the additions need.
        status: Only print how many runs are stored, and how long they took.
        add: Rows, columns or metrics to add to the experiments. Only the additions are run.
        rerun: Rows whose stored runs are deleted first.
        config_dir: A folder of the user's own configs.
        seeds: The number of replicates, in place of the experiments' own.
        tune: The number of trials that choose each model's settings.
    """
    names = [item for item in arguments if "=" not in item]
    if status and not names:
        names = ["all"]
    experiments = select(names)
    if not experiments:
        choices = ", ".join(experiment.name for experiment in shipped())
        raise InputError(f"Name an experiment: all, tables, figures, {choices}.")

    overrides = [item for item in arguments if "=" in item]
    plan = make_plan(experiments, overrides, add, config_dir, seeds, tune)
    logger = build(compose_cached(plan.overrides).logger)
    if status:
        rows = [_status(experiment, plan) for experiment in plan.experiments]
        print(pd.DataFrame(rows).to_string(index=False))
        return

    from ctotflow.report.figures import check_figure_format
    from ctotflow.studies.index import write_index
    from ctotflow.studies.pages import write_page

    figure_format = compose_cached(plan.overrides).figures
    check_figure_format(figure_format)
    failures = do_missing_runs(plan, force=force, rerun=rerun)

    pages = {}
    for each in plan.experiments:
        if not any(task.missing() for task in plan.tasks(each)):
            pages[each.name] = write_page(each, plan.cells[each.name], plan.folder, figure_format)
    if pages:
        by_name = {each.name: each for each in [*shipped(), *experiments]}
        write_index(list(by_name.values()), plan.folder)
        print(next(iter(pages.values())).text if len(pages) == 1 else "")
        print(f"Results are in {plan.folder}")
    for name, page in pages.items():
        logger.log_experiment(name, page.tables, page.figures, plan.folder)

    if unfinished := [name for name in plan.cells if name not in pages]:
        failures.insert(0, f"Runs are missing, so these were not written: {', '.join(unfinished)}")
    if failures:
        raise CtotflowError("\n  ".join(failures))


def _status(experiment: Experiment, plan: Plan) -> dict[str, object]:
    """Count an experiment's stored and required runs, and the time that the stored runs took.

    The time includes runs that are shared with other experiments.
    """
    n_stored = 0
    n_required = 0
    seconds = 0.0
    cells = plan.cells[experiment.name]
    for task in gather_tasks(cells, cells_needing_models(experiment, cells)):
        records = task.entry.records()
        required = {key for key in task.wanted if key[1] != TRAINING}
        stored = required & set(records)
        n_required += len(required)
        n_stored += len(stored)
        seconds += sum(records[key].seconds for key in stored)
        seconds += sum(row.seconds for row in records.values() if row.measure.startswith(TRIAL))

        training_times = [row.seconds for row in records.values() if row.measure == TRAINING]
        if training_times:
            n_replicates = len({seeds for seeds, _ in task.wanted})
            seconds += sum(training_times) / len(training_times) * n_replicates

    return {
        "experiment": experiment.name,
        "kind": experiment.kind,
        "stored": n_stored,
        "of": n_required,
        "core-minutes": round(seconds / 60, 1),
    }
