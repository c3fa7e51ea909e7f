"""Terminal states as labels of a user's rows, named after their marker genes."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ctotflow.analyses.genes import dense
from ctotflow.analyses.terminal_states import TerminalStates, find_terminal_states
from ctotflow.auto.estimate import estimate_times
from ctotflow.clouds.neighbours import nearest
from ctotflow.clouds.sampling import FITTED_POINTS, balanced_rows, canonical_order, random_rows
from ctotflow.errors import ReliabilityWarning
from ctotflow.model.landmarks import Landmarks
from ctotflow.reading.extras import Expression, load_expression
from ctotflow.reading.observations import Observations
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.names import make_unique

# The most cells from which the markers are chosen.
MAX_MARKER_CELLS = 5_000
# The most markers that are listed for a state.
LISTED_MARKERS = 5
# The most markers in a state's name.
NAMING_MARKERS = 2
# A marker's effect is at least this fraction of that of the state's best marker.
MIN_RELATIVE_EFFECT = 0.5
# A gene that is high in a state marks it if its effect is at least this many standard deviations.
# A state without such a gene may be named after one that is low.
MIN_EFFECT = 0.5


class NamedStates(NamedTuple):
    """The terminal states of a dataset.

    Attributes:
        labels: The name of the state that each fitted row is in, indexed by its position in the
            input. It is missing for a row that has reached none.
        table: The table that `ctotflow.Analysis.terminal_states` describes.
        warnings: A warning if the states are unstable.
    """

    labels: pd.Series
    table: pd.DataFrame
    warnings: list[str]

    def labels_of(self, data: Observations) -> pd.Categorical:
        """Return the state of each pooled point of the same data, or of a subset of them."""
        return self.labels[data.rows].array


def states_of_fit(
    data: Observations, flow: Any, landmarks: Landmarks, layer: str | None
) -> NamedStates:
    """Find the terminal states of a `Flow`, whose ``landmarks`` index the pooled points."""
    states = find_terminal_states(landmarks, flow.progress_clock)
    points = flow.coordinates.frame.to_model(data.pooled)
    return _name_states(data, _extend(states, landmarks, points, data.membership), states, layer)


def states_of_conditions(data: Observations, layer: str | None) -> NamedStates:
    """Find one set of terminal states for all the conditions in ``data``, without a fit.

    A state that declines is kept, because it may be where the untreated cells stay.
    """
    # The fits give the same warnings again.
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        estimates = estimate_times(data)
    points = estimates.coordinates.frame.to_model(data.pooled)
    order = canonical_order(points, data.membership)
    rows = order[random_rows(data.membership, FITTED_POINTS)]
    landmarks = Landmarks(rows, points[rows], estimates.times[rows], data.membership[rows])
    states = find_terminal_states(landmarks, estimates.progress_clock, keep_declining=True)
    return _name_states(data, _extend(states, landmarks, points, data.membership), states, layer)


def _extend(states: TerminalStates, landmarks: Landmarks, points: Floats, membership: Ints) -> Ints:
    """Give each pooled point the state of the nearest reference point in its snapshot."""
    codes = np.full(len(points), -1)
    for snapshot in np.unique(membership[landmarks.rows[states.codes >= 0]]):
        is_member = membership == snapshot
        is_candidate = is_member[landmarks.rows]
        closest = nearest(landmarks.points[is_candidate], points[is_member], 1)[1][:, 0]
        codes[is_member] = states.codes[is_candidate][closest]
    codes[landmarks.rows] = states.codes
    return codes


def _name_states(
    data: Observations, codes: Ints, states: TerminalStates, layer: str | None
) -> NamedStates:
    """Name the states, given the state of each pooled point in ``codes``."""
    count = len(states.stability)
    is_last = data.membership == len(data) - 1
    groups = np.where(is_last, codes, -1)
    if count == 1:  # A single state is told apart from the first snapshot.
        groups[data.membership == 0] = 1
    rows = np.flatnonzero(groups >= 0)
    rows = rows[balanced_rows(groups[rows], MAX_MARKER_CELLS)]

    expression = load_expression(data, rows, layer)
    markers = _markers(expression, groups[rows])[:count] if expression else [[]] * count
    names = make_unique(
        " ".join(genes[:NAMING_MARKERS]) or f"state {k + 1}" for k, genes in enumerate(markers)
    )
    cells = np.bincount(codes[is_last] + 1, minlength=count + 1)[1:]
    table = {
        "state": names,
        "markers": [" ".join(genes) for genes in markers],
        "cells": cells,
        "share": cells / data.sizes[-1],
        "stability": states.stability,
        "agreement": states.agreement,
    }
    labels = pd.Categorical.from_codes(codes, pd.Index(names, dtype=object))
    return NamedStates(pd.Series(labels, data.rows), pd.DataFrame(table), states.warnings(names))


def _markers(expression: Expression, groups: Ints) -> list[list[str]]:
    """List the markers of each group of cells, each followed by + if it is high or - if it is low.

    A gene's effect is its least difference from any other group, in standard deviations.
    """
    members = sparse.csr_array((1 / np.bincount(groups)[groups], (groups, range(len(groups)))))
    means = dense(members @ expression.values)
    variances = (dense(members @ (expression.values * expression.values)) - means**2).clip(min=0)
    # The added variance keeps a gene that only a few cells express from having a large effect.
    variances += np.median(variances.mean(axis=0)) / 10 + 1e-12
    names = expression.genes if expression.symbols is None else expression.symbols

    markers = []
    for k in range(len(means)):
        effects = (means[k] - means) / np.sqrt((variances[k] + variances) / 2)
        effects = np.delete(effects, k, axis=0)
        high, low = effects.min(axis=0), -effects.max(axis=0)
        scores, sign = (high, "+") if high.max() >= min(MIN_EFFECT, low.max()) else (low, "-")
        best = np.argsort(-scores, kind="stable")[:LISTED_MARKERS]
        is_marker = scores[best] > max(MIN_RELATIVE_EFFECT * scores.max(), 0)
        markers.append([f"{name}{sign}" for name in names[best[is_marker]]])
    return markers
