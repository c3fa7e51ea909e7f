"""`ctotflow.compare`: a fit for each condition, in the coordinates that all share."""

import warnings
from typing import Any

import numpy as np

from ctotflow.biology.analysis import Analysis, check_options
from ctotflow.biology.conditions import Comparison
from ctotflow.errors import InputError, ReliabilityWarning, warn_of
from ctotflow.names import find, listed, plain
from ctotflow.reading.extras import labels_of
from ctotflow.reading.observations import Observations, subset
from ctotflow.runner.fit import fit

MOST_CONDITIONS, FEWEST_ROWS = 12, 10
CONTROLS = ("control", "ctrl", "untreated", "wt", "wildtype", "dmso", "vehicle", "mock")


def compare(
    data: Observations,
    by: str,
    reference: str | None = None,
    labels: str | None = None,
    **settings: Any,
) -> Comparison:
    """Fit each condition by itself, and compare its pace and its fates with a reference's.

    Args:
        data: What `read` returned for all the conditions together.
        by: The column of conditions.
        reference: One of its values. By default, one such as ``control``, or else the first.
        labels: The column of cell types, if fates are to be compared.
        **settings: The other arguments of `fit`.
    """
    parts, reference = conditions(data, by, reference, labels)
    # The comparison repeats them, each under its condition's name.
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        analyses = {name: Analysis(x, fit(x, **settings), labels) for name, x in parts.items()}
        comparison = Comparison.of(data, analyses, reference)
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
    usual = next((name for name in names if plain(name) in CONTROLS), names[0])
    reference = usual if reference is None else find(reference, names, "condition")
    parts = {}
    for name in dict.fromkeys([reference, *names]):
        is_own = np.asarray(kinds == name)
        is_enough = np.bincount(data.membership[is_own], minlength=len(data)) >= FEWEST_ROWS
        if is_enough.sum() < 2:
            raise InputError(
                f"The condition {name!r} needs two snapshots of at least {FEWEST_ROWS} rows. Leave "
                f"it out with --skip, or give a shared start's rows to the conditions."
            )
        parts[name] = subset(data, is_own & is_enough[data.membership])
        check_options(parts[name], labels, None)
    return parts, reference
