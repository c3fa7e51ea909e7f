"""`ctotflow.compare`: a fit for each condition, in the coordinates that all share."""

import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ctotflow.analyses.analysis import Analysis, check_options
from ctotflow.analyses.conditions import Comparison
from ctotflow.analyses.controls import control_among
from ctotflow.errors import InputError, ReliabilityWarning, warn_of
from ctotflow.reading.extras import label_doubts, labels_of
from ctotflow.reading.labels import label_for
from ctotflow.reading.observations import Observations, subset
from ctotflow.reading.remedies import respelling
from ctotflow.utils.names import listed

if TYPE_CHECKING:
    from ctotflow.flow import Flow

MOST_CONDITIONS, FEWEST_ROWS = 12, 10


def compared(
    data: Observations,
    by: str,
    reference: str | None,
    labels: str | None,
    fit: Callable[[Observations], "Flow"],
) -> Comparison:
    with respelling(""):
        parts, reference = conditions(data, by, reference, labels)
    # The comparison repeats them, each under its condition's name.
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        analyses = {name: Analysis(x, fit(x), labels) for name, x in parts.items()}
        comparison = Comparison.of(data, analyses, reference)
    comparison.warnings[:0] = [*label_doubts(data, by), *_left_out(data, by, parts)]
    warn_of(comparison.warnings)
    return comparison


def conditions(
    data: Observations, by: str, reference: str | None, labels: str | None
) -> tuple[dict[str, Observations], str]:
    """The rows of each condition with the reference first, and its name."""
    check_options(data, labels, None)
    kinds = labels_of(data, by)
    if not 2 <= len(names := list(kinds.categories)) <= MOST_CONDITIONS:
        raise InputError(
            f"The column {by!r} must hold 2 to {MOST_CONDITIONS} conditions, and has: "
            f"{listed(names)}. Choose another, or some of them with --only."
        )
    parts = {}
    for name in names:
        is_own = np.asarray(kinds == name)
        is_enough = np.bincount(data.membership[is_own], minlength=len(data)) >= FEWEST_ROWS
        if is_enough.sum() < 2:
            raise InputError(
                f"The condition {name!r} needs two snapshots of at least {FEWEST_ROWS} rows. Leave "
                f"it out with --skip, or give a shared start's rows to the conditions."
            )
        parts[name] = subset(data, is_own & is_enough[data.membership])
        check_options(parts[name], labels, None)
    chosen = control_among(names) if reference is None else label_for(reference, names, "condition")
    return {chosen: parts[chosen]} | parts, chosen


def _left_out(data: Observations, by: str, parts: dict[str, Observations]) -> Iterator[str]:
    unlabelled = np.count_nonzero(labels_of(data, by).codes < 0)
    if unlabelled:
        yield f"{unlabelled:,} rows have no {by!r}, and are left out of the comparison."
    if few := len(data.rows) - unlabelled - sum(len(part.rows) for part in parts.values()):
        yield (
            f"{few:,} rows are left out of the comparison, since their condition has under "
            f"{FEWEST_ROWS} in their snapshot."
        )
