"""``--add``: an experiment with a user's own rows, columns and metrics beside ours."""

from collections.abc import Sequence
from copy import deepcopy
from itertools import product

from ctotflow.errors import InputError
from ctotflow.studies.definition import Experiment, Row, words

# Overrides of these keys describe a method, and not the test that it is put to.
OF_METHODS = ("model", "coupling", "solver", "trainer", "callbacks", "validation")


def key_of(override: str) -> str:
    return override.lstrip("+~").partition("=")[0].partition(".")[0].partition("/")[0]


def with_additions(
    experiment: Experiment, additions: Sequence[str], of_rows: Sequence[str] = ()
) -> Experiment:
    """Our claims and published values stay with our own cells.

    Args:
        additions: Each is a model's name, or overrides. They make a column if they begin with
            ``dataset=``, a metric with ``metric=``, and otherwise a row.
        of_rows: Further overrides for each added row.
    """
    new = deepcopy(experiment)
    for claim in new.claims:
        # A bound without rows of its own compares each row with itself, and still does.
        claim.rows = claim.rows or _measured_rows(experiment)
        claim.columns = claim.columns or list(experiment.columns)
        claim.metric = claim.metric or experiment.metrics[-1]
    for addition in additions:
        first, *rest = words(addition) or [""]
        kind, name = first.split("=", 1) if "=" in first else ("model", first)
        if not name:
            raise InputError("--add needs a model's name, or dataset=NAME or metric=NAME.")
        if kind == "metric":
            new.metrics += [] if name in new.metrics else [name]
        elif kind == "dataset":
            _add_column(new, " ".join([name, *rest]), " ".join([first, *rest]))
        else:
            settings = [f"{kind}={name}", *rest, *of_rows]
            _add_row(new, " ".join(settings).removeprefix("model="), " ".join(settings))
    old_places, places = (list(product(e.shown_columns, e.metrics)) for e in (experiment, new))
    for row in (row for row in new.rows.values() if row.published):
        stated = dict(zip(old_places, row.published.split(), strict=True))
        row.published = " ".join(stated.get(place, "–") for place in places)
    return new


def _measured_rows(experiment: Experiment) -> list[str]:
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
    # Step 1 alone is ours to measure. Any method that has times can be scored on those.
    measure = "label_accuracy" if experiment.measure == "labels" else ""
    experiment.rows[label] = Row(label=label, set=settings, measure=measure, panel="paths")
    experiment.added_rows.append(label)


def _add_column(experiment: Experiment, label: str, settings: str) -> None:
    if label in (*experiment.columns, *experiment.averages):
        raise InputError(f"{experiment.name} has a column {label} already.")
    name = f"{label} 1" if experiment.only_averages else label
    experiment.columns[name] = settings
    experiment.added_columns.append(name)
    if experiment.only_averages:
        experiment.averages[label] = [name]
