"""Tying a trained flow to the user's data, so that it can later stand without them."""

from dataclasses import replace

import pandas as pd

from ctotflow.arrays import Ints
from ctotflow.dynamics.flow import Flow
from ctotflow.dynamics.landmarks import Landmarks, Source
from ctotflow.reading.numerals import as_text
from ctotflow.reading.observations import Observations, cautions
from ctotflow.snapshots import Snapshots
from ctotflow.timing.estimate import FITTED_POINTS
from ctotflow.timing.sample import random_rows
from ctotflow.units import Frame

# A column with more distinct values than this holds IDs or amounts, and not labels.
MOST_LABELS = 200


def bound(flow: Flow, data: Snapshots, scaling: Frame) -> Flow:
    """Add landmarks and, for data that were read, their ``scaling``, projection and labels."""
    landmarks = flow._landmarks
    if landmarks is None:
        rows = random_rows(data.membership, FITTED_POINTS)
        landmarks = Landmarks(
            rows, scaling.to_model(data.pooled[rows]), flow.times[rows], data.membership[rows]
        )
    if not isinstance(data, Observations):
        return replace(flow, _landmarks=landmarks)
    rows, parsed = data.rows[landmarks.rows], data._parsed
    plan, labels = parsed.schedule, _labels(parsed.columns, rows)
    diagnostics = dict(flow.diagnostics)
    if doubts := cautions(data):
        diagnostics["warnings"] = [*doubts, *diagnostics.get("warnings", [])]
    return replace(
        flow,
        features=data.features,
        _frame=flow._frame.after(scaling),
        _landmarks=landmarks._replace(rows=rows),
        _projection=data._projection,
        _source=Source(
            len(parsed.columns),
            parsed.matrix.obsm,
            plan.unit,
            plan.epoch,
            labels,
            parsed.matrix.layer,
        ),
        _normalization=data._normalization,
        diagnostics=diagnostics,
    )


def _labels(columns: pd.DataFrame, rows: Ints) -> dict[str, dict[str, list]]:
    found = {}
    for name, column in columns.iloc[rows].items():
        kinds = pd.Categorical(as_text(column).mask(column.isna()))
        if 0 < len(kinds.categories) <= min(MOST_LABELS, len(rows) / 2):
            found[name] = {"codes": kinds.codes.tolist(), "categories": kinds.categories.tolist()}
    return found
