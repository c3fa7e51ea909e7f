"""Whether the parts of a model that was read from a file fit one another."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ctotflow.dynamics.flow import Flow

# In median intervals. Simulating over a longer span would never end.
LONGEST_SPAN = 1e6


def check_consistent(flow: Flow) -> None:
    """Raise a ValueError that names the first part at fault."""
    with np.errstate(all="ignore"):
        for part, is_sound in _verdicts(flow):
            if not is_sound:
                raise ValueError(f"its {part} cannot be used")


def _verdicts(flow: Flow) -> Iterator[tuple[str, object]]:
    """Each test relies on those before it."""
    yield "settings", isinstance(flow.settings, dict) and isinstance(flow.diagnostics, dict)
    yield "span", _is_finite(flow.span, (2,)) and flow.span[0] < flow.span[1]
    knots = [np.asarray(part, dtype=np.float64) for part in vars(flow._clock).values()]
    yield "clock", all(k.ndim == 0 or (len(k) > 1 and (np.diff(k) > 0).all()) for k in knots)
    start, end = flow._clock.to_model(flow.span)
    yield "clock", -LONGEST_SPAN < start < end < LONGEST_SPAN
    ends = (times for times in (flow.time_lower, flow.time_upper) if times is not None)
    yield "times", all(_is_finite(times, (flow.times.size,)) for times in (flow.times, *ends))
    yield "weights", all(part.isfinite().all() for part in flow._field.state_dict().values())

    width, dimension = flow._dimension, flow._field.dimension
    inner = flow._whole_frame.to_model(np.ones((1, width)))
    yield "frame", _is_finite(inner, (1, dimension))
    yield "frame", _is_finite(flow._whole_frame.to_user(inner), (1, width))
    yield "features", not flow.features or len(flow.features) == width
    if normalization := flow._normalization:
        yield (
            "normalization",
            _is_finite(normalization(np.ones((1, len(normalization.inputs)))), (1, width)),
        )
    if flow._landmarks:
        (rows, points, times, _), source = flow._landmarks, flow._source
        size, count = source.size if source else len(flow.times), len(rows)
        yield (
            "landmarks",
            count and _is_finite(points, (count, dimension)) and _is_finite(times, (count,)),
        )
        yield "landmarks", rows.dtype.kind == "i" and 0 <= rows.min() <= rows.max() < size
        yield "landmarks", (np.abs(flow._clock.to_model(times)) < LONGEST_SPAN).all()
        yield "landmarks", _is_finite(flow._landmarks.membership, (count,))
        for labels in source.labels.values() if source else ():
            yield "labels", len(pd.Categorical.from_codes(**labels)) == count
    if source := flow._source:
        yield "unit of time", isinstance(source.unit, str)
        yield "first date", not source.epoch or pd.Timestamp(source.epoch)
    yield "network", flow._field.velocity(float(start), flow._tensor(inner)).shape == inner.shape
    yield "diffusion", 0 <= flow._field.diffusion < np.inf


def _is_finite(values: Any, shape: tuple[int, ...]) -> bool:
    return np.shape(values) == shape and bool(np.isfinite(values).all())
