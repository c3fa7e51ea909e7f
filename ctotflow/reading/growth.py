"""What the user knows of growth: the mass of each snapshot, and a rough rate for each row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ctotflow.arrays import Floats, Ints
from ctotflow.errors import InputError
from ctotflow.names import find, listed
from ctotflow.reading.numerals import to_numbers
from ctotflow.reading.schedule import Schedule
from ctotflow.reading.table import Table
from ctotflow.snapshots import check_masses


def named_columns(table: Table, masses: Any, prior: Any) -> list[str]:
    """Those that the options name, which are thus no features."""
    if not isinstance(prior, str | None):
        raise InputError("growth_prior must name a column. Add your rates to the table as one.")
    names = [name for name in (masses, prior) if isinstance(name, str)]
    return [find(name, table.columns) for name in names if name != "counts"]


def masses_of(given: Any, table: Table, rows: Ints, plan: Schedule) -> Floats | None:
    """From ``"counts"``, a column, a value for each label, or a list in the order of time."""
    if given is None:
        return None
    if isinstance(given, str) and given != "counts":
        given = _from_column(table, find(given, table.columns), rows, plan)
    elif isinstance(given, Mapping | pd.Series):
        known = {_label(key, plan): mass for key, mass in given.items()}
        if missing := [label for label in plan.labels if label not in known]:
            raise InputError(
                f"masses has no value for {listed(missing)}. Give one for each snapshot."
            )
        given = [known[label] for label in plan.labels]
    return check_masses(given, np.bincount(plan.membership).tolist(), list(map(repr, plan.labels)))


def prior_of(name: str | None, table: Table, asked: np.ndarray, drop: bool) -> Floats | None:
    """A rate for each row of the table. It is NaN only in rows that are to be left out."""
    if name is None:
        return None
    column = table.columns[find(name, table.columns)]
    rates = to_numbers(column, table.decimal or ".").to_numpy()
    if (unusable := np.flatnonzero(asked & ~np.isfinite(rates))).size and not drop:
        raise InputError(
            f"The growth prior {column.name!r} is no finite number in {table.place(unusable[0])}. "
            "Correct that, or leave such rows out with --drop-missing."
        )
    return np.where(np.isfinite(rates), rates, np.nan)


def _label(key: Any, plan: Schedule) -> str:
    text = f"{key:.12g}" if isinstance(key, float) else str(key)
    return find(text, plan.labels, "snapshot for the mass of")


def _from_column(table: Table, name: str, rows: Ints, plan: Schedule) -> list[float]:
    """It may be filled in for only one row of each snapshot."""
    values = to_numbers(table.columns[name].iloc[rows], table.decimal or ".")
    groups = values.groupby(plan.membership)
    if (varying := np.flatnonzero(groups.nunique() > 1)).size:
        raise InputError(
            f"The column of masses, {name!r}, varies within the snapshot "
            f"{plan.labels[varying[0]]!r}. It must hold the whole population's size then."
        )
    return groups.first().tolist()
