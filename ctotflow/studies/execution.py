"""Do the runs that a plan still lacks, or that the user asked to repeat."""

from collections.abc import Sequence
from contextlib import suppress

from ctotflow.errors import InputError
from ctotflow.runner.config import build
from ctotflow.studies.configs import compose_wired
from ctotflow.studies.launch import launch
from ctotflow.studies.plan import Plan
from ctotflow.studies.tasks import TRAINING, Task
from ctotflow.utils.checks import check_choice


def do_missing_runs(
    plan: Plan, *, force: bool = False, rerun: Sequence[str] = (), skip_unavailable: bool = False
) -> list[str]:
    """Do the plan's missing runs, and return a message for each failure.

    Args:
        plan: The experiments and their store.
        force: Whether to delete all the plan's stored runs first.
        rerun: The rows whose stored runs are deleted first.
        skip_unavailable: Whether to skip the tasks whose data cannot be read or fetched, instead of
            letting them fail.
    """
    tasks = _delete_runs_to_repeat(plan, force, rerun)
    runnable = [task for task in tasks if task.entry.is_data_available or not skip_unavailable]
    pending = [task for task in runnable if task.missing()]
    print(f"{len(pending)} of {len(tasks)} configs have runs to do.", flush=True)
    failures = launch(pending, plan.launcher, plan.folder)
    for task in runnable:
        distinct_messages = dict.fromkeys(task.user_failures().values())
        failures += [f"{task.entry.title}: {message}" for message in distinct_messages]
    return failures


def _delete_runs_to_repeat(plan: Plan, force: bool, rerun: Sequence[str]) -> list[Task]:
    """Delete the stored runs that are to be repeated, and return all the tasks."""
    for row in rerun:
        check_choice("row", row, {key for each in plan.experiments for key in each.rows})

    def tasks_to_repeat() -> list[Task]:
        if force:
            return plan.tasks()
        return plan.tasks(rows=rerun) if rerun else []

    to_run = tasks_to_repeat() + [task for task in plan.tasks() if task.missing()]
    if _fetch_missing_data(to_run):
        plan.look_up()

    # Refuse to delete runs whose data are unavailable, because they could not be repeated.
    unrepeatable = [
        task.entry.name
        for task in tasks_to_repeat()
        if not task.entry.is_data_available and task.entry.records()
    ]
    if unrepeatable:
        flag = "--force" if force else "--rerun"
        raise InputError(
            f"The data of {unrepeatable[0]} cannot be read or fetched. Leave out {flag}."
        )

    for task in tasks_to_repeat():
        with task.entry.lock():
            only_user_metrics = all(measure in task.metrics for _, measure in task.wanted)
            if only_user_metrics:
                task.entry.delete_records(task.wanted)
            else:
                task.entry.delete_seeds({seeds for seeds, _ in task.wanted})

    tasks = {task.entry: task for task in [*plan.tasks(), *tasks_to_repeat()]}
    for task in plan.tasks():
        tasks[task.entry].wanted |= task.wanted
        # Retry failures in a user's code, whose cause may be external, such as a missing package.
        if failed := task.user_failures():
            with task.entry.lock():
                failed_trainings = [
                    key
                    for key, record in task.entry.records().items()
                    if record.error and record.measure == TRAINING
                ]
                task.entry.delete_records({*failed, *failed_trainings})
    return list(tasks.values())


def _fetch_missing_data(tasks: Sequence[Task]) -> bool:
    """Try to download the tasks' missing data, and return whether any were missing.

    This must come first, because the store entry of a run depends on the edition of its data.
    """
    without_data = [task for task in tasks if not task.entry.is_data_available]
    one_per_dataset = {task.entry.title.partition("-")[0]: task for task in without_data}
    for task in one_per_dataset.values():
        # If loading fails, the task reports the error when it runs.
        with suppress(Exception):
            build(compose_wired(task.overrides).dataset.load)
    return bool(without_data)
