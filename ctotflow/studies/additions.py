"""Change an experiment from the command line: add rows, columns or metrics, or set its seeds."""

from collections.abc import Sequence
from copy import deepcopy
from itertools import product
from pathlib import Path

from ctotflow.errors import InputError
from ctotflow.runner.overrides import prefer_user_configs
from ctotflow.studies.definition import Experiment, Row, split_overrides
from ctotflow.utils.checks import check_whole

# More replicates than this are refused.
MAX_SEEDS = 1_000
# Overrides of these config groups describe a method, and not how that method is evaluated.
METHOD_GROUPS = ("model", "coupling", "solver", "trainer", "callbacks", "validation")
# The start of the word, in an addition, that gives the label of its row or column.
LABEL = "label="


def top_level_key(override: str) -> str:
    """Return the top-level config key of an override, such as ``model`` for ``+model.k=4``."""
    key = override.lstrip("+~").partition("=")[0]
    return key.partition(".")[0].partition("/")[0]


def with_additions(
    experiment: Experiment, additions: Sequence[str], row_overrides: Sequence[str] = ()
) -> Experiment:
    """Return a copy of ``experiment`` that includes the user's additions.

    Claims and published values still refer only to the original cells.

    Args:
        experiment: The experiment to extend.
        additions: Each is a model's name or a string of overrides. It adds a column if it begins
            with ``dataset=``, a metric if it begins with ``metric=``, and otherwise a row.
            A word such as ``label="My method"`` names the row or column.
        row_overrides: Further overrides for every added row.
    """
    extended = deepcopy(experiment)
    for claim in extended.claims:
        # Fix each claim's defaults before anything is added. A bound that names no rows is left as
        # it is, so it still compares each row with itself.
        claim.rows = claim.rows or _measured_rows(experiment)
        claim.columns = claim.columns or list(experiment.columns)
        claim.metric = claim.metric or experiment.metrics[-1]

    for addition in additions:
        words, label = split_label(addition)
        first, *rest = words or [""]
        key, name = first.split("=", 1) if "=" in first else ("model", first)
        if not name:
            raise InputError("--add needs a model's name, or dataset=NAME or metric=NAME.")
        if key == "metric":
            if name not in extended.metrics:
                extended.metrics.append(name)
                extended.added_metrics.append(name)
        elif key == "dataset":
            _add_column(extended, label or " ".join([name, *rest]), " ".join([first, *rest]))
        else:
            settings = " ".join([f"{key}={name}", *rest, *row_overrides])
            _add_row(extended, label or settings.removeprefix("model="), settings)

    # Published values are listed by position, so the new columns and metrics need placeholders.
    old_positions = list(product(experiment.shown_columns, experiment.metrics))
    new_positions = list(product(extended.shown_columns, extended.metrics))
    for row in extended.rows.values():
        if row.published:
            published = dict(zip(old_positions, row.published.split(), strict=True))
            row.published = " ".join(published.get(position, "–") for position in new_positions)
    return extended


def split_label(addition: str) -> tuple[list[str], str]:
    """Split an addition into its overrides and its label, which is empty if it has none.

    >>> split_label('ot_cfm model.sigma=0.3 label="Wide paths"')
    (['ot_cfm', 'model.sigma=0.3'], 'Wide paths')
    """
    words = split_overrides(addition)
    labels = [word.removeprefix(LABEL) for word in words if word.startswith(LABEL)]
    overrides = [word for word in words if not word.startswith(LABEL)]
    return overrides, labels[-1].strip("'\"") if labels else ""


def with_seeds(experiment: Experiment, count: int) -> Experiment:
    """Return a copy of ``experiment`` with ``count`` replicates of every row that has several."""
    check_whole("--seeds", count, maximum=MAX_SEEDS)
    changed = deepcopy(experiment)
    changed.seeds = count
    for row in changed.rows.values():
        row.cut_seeds = None
        if row.seeds != 1:
            row.seeds = None
    return changed


def with_user_configs(experiment: Experiment, folder: Path) -> Experiment:
    """Return a copy of ``experiment`` with `prefer_user_configs` applied to what the user wrote.

    In a shipped experiment, that is only the added rows and columns.
    """

    def located(settings: str) -> str:
        return " ".join(prefer_user_configs(item, folder) for item in split_overrides(settings))

    changed = deepcopy(experiment)
    for key in changed.added_rows if changed.is_shipped else changed.rows:
        changed.rows[key].set = located(changed.rows[key].set)
    for label in changed.added_columns if changed.is_shipped else changed.columns:
        changed.columns[label] = located(changed.columns[label])
    return changed


def _measured_rows(experiment: Experiment) -> list[str]:
    """Return the keys of the rows that have measured or published values."""
    return [
        key
        for key, row in experiment.rows.items()
        if (row.measure or experiment.measure) != "nothing" or row.published
    ]


def _add_row(experiment: Experiment, label: str, settings: str) -> None:
    if label in experiment.rows:
        raise InputError(
            f"{experiment.name} has a row {label} already. To run it again, use --rerun {label}."
        )
    # The measure "labels" runs ctotflow's own Step 1. An added method is instead fitted in full,
    # and scored on the times that it infers.
    measure = "label_accuracy" if experiment.measure == "labels" else ""
    experiment.rows[label] = Row(label=label, set=settings, measure=measure, panel="paths")
    experiment.added_rows.append(label)


def _add_column(experiment: Experiment, label: str, settings: str) -> None:
    """Add a column. If the table shows only averages, add an average of that one column too."""
    if label in (*experiment.columns, *experiment.averages):
        raise InputError(f"{experiment.name} has a column {label} already.")
    name = f"{label} 1" if experiment.only_averages else label
    experiment.columns[name] = settings
    experiment.added_columns.append(name)
    if experiment.only_averages:
        experiment.averages[label] = [name]
