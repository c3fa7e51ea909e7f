"""Conditions beside a reference: how far each lags, and which fates it takes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from ctotflow.analyses.analysis import Analysis
from ctotflow.auto.inference import TimeInference
from ctotflow.clouds.sampling import random_rows
from ctotflow.reading.extras import row_names
from ctotflow.reading.observations import Observations
from ctotflow.snapshots import Snapshots, by_snapshot
from ctotflow.utils.arrays import Floats

RESAMPLES, ENDS = 400, (0.025, 0.975)
# A snapshot counts for the whole lag if its state lies within this share of a step of the clock's.
OVERHANG = 0.15
WHOLE = "all"


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `ctotflow.compare`. Intervals hold 95%, and treat cells as independent.

    Attributes:
        reference: The condition that the others are compared with.
        analyses: The `Analysis` of each condition's own fit.
        lags: How far each is behind the reference, for each ``snapshot`` and for ``"all"``.
        fate_shares: The share of each one's first snapshot that takes each fate, and its
            ``difference`` from the reference's. None without labels.
        cells: Each cell's ``condition``, the ``inferred_time`` of its own fit, and its
            ``reference_progress``.
        warnings: Those of the fits, and of the comparison.
    """

    reference: str
    analyses: dict[str, Analysis]
    lags: pd.DataFrame
    fate_shares: pd.DataFrame | None
    cells: pd.DataFrame
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, data: Observations, analyses: dict[str, Analysis], reference: str) -> "Comparison":
        rng, base = np.random.default_rng(0), analyses[reference].data
        others = {name: each.data for name, each in analyses.items() if name != reference}
        progress = _read_by(base, others)
        progress[reference] = progress.pop(None)
        clock = _resampled_means(base, progress[reference], rng)
        lags = pd.concat(
            _lags(base, clock, part, _resampled_means(part, progress[name], rng), name)
            for name, part in others.items()
        )
        names = row_names(data)
        cells = pd.concat(
            pd.DataFrame(
                {
                    "condition": name,
                    "inferred_time": each.flow.times,
                    "reference_progress": progress[name],
                },
                each.data.rows,
            )
            for name, each in analyses.items()
        ).reindex(range(len(names)))
        has_fates = analyses[reference].kinds is not None
        shares = _fate_shares(analyses, reference, rng) if has_fates else None
        cautions = [*_cautions(data, analyses, lags)]
        return cls(
            reference,
            analyses,
            lags.reset_index(drop=True),
            shares,
            cells.set_axis(names),
            cautions,
        )


def _read_by(base: Observations, others: dict[str, Observations]) -> dict[str | None, Floats]:
    """Everyone's progress on the reference's clock, and under None the reference's own.

    Each half of the reference makes a clock for the other half. A cell that helped to make its own
    clock would seem further from the middle than a stranger does.
    """
    order, is_odd = (
        random_rows(base.membership, len(base) * len(base.rows)),
        np.zeros(len(base.rows), bool),
    )
    is_odd[order[::2]] = True
    points: dict[str | None, Floats] = {
        None: base.pooled,
        **{n: x.pooled for n, x in others.items()},
    }
    found = {name: np.zeros(len(x)) for name, x in points.items()}
    for half in (is_odd, ~is_odd):
        clouds = by_snapshot(base, base.pooled / base.origin.scale), by_snapshot(base, half)
        inference = TimeInference(
            Snapshots([x[own] for x, own in zip(*clouds, strict=True)], base.intervals)
        )
        for name, x in points.items():
            values = inference.progress_clock(inference.frame.to_model(x / base.origin.scale))
            found[name] += values * (~half if name is None else 0.5)
    return found


def _resampled(values: Floats, rng: np.random.Generator) -> Floats:
    """The mean of the rows, and then those of resamples."""
    draws = (values[rng.integers(len(values), size=len(values))] for _ in range(RESAMPLES))
    return np.array([values.mean(axis=0), *(draw.mean(axis=0) for draw in draws)])


def _resampled_means(data: Observations, values: Floats, rng: np.random.Generator) -> Floats:
    return np.column_stack([_resampled(part, rng) for part in by_snapshot(data, values)])


def _lags(
    base: Observations, clock: Floats, data: Observations, means: Floats, name: str
) -> pd.DataFrame:
    """Each snapshot's time, less that at which the reference had its mean progress."""
    known, times = base.intervals.mean(axis=1), data.intervals.mean(axis=1)
    # Progress must rise, if it is to be turned back into time.
    rising = np.maximum.accumulate(clock, axis=1) + 1e-9 * (known - known[0])
    pairs = zip(rising, means, strict=True)
    lags = times - np.array([make_interp_spline(own, known, k=1)(mean) for own, mean in pairs])
    margins = OVERHANG * np.diff(known)[[0, -1]]
    states = times - np.median(lags[0])
    is_read = (known[0] - margins[0] <= states) & (states <= known[-1] + margins[1])
    is_read &= np.abs(lags[0]) <= np.ptp(known)
    lags[:, ~is_read] = np.nan
    whole = lags[:, is_read].mean(axis=1) if is_read.any() else lags[:, 0]
    return _summary(np.c_[whole, lags], "lag", condition=name, snapshot=[WHOLE, *data.labels])


def _fate_shares(
    analyses: dict[str, Analysis], reference: str, rng: np.random.Generator
) -> pd.DataFrame:
    """Both the first snapshot and the last are resampled, since the last sets the shares."""
    fates = list(dict.fromkeys(fate for each in analyses.values() for fate in each.pooled_fates))
    draws = {}
    for name, each in analyses.items():
        chances = each.pooled_fates.reindex(columns=fates, fill_value=0).to_numpy()
        parts = by_snapshot(each.data, chances)
        first, last = _resampled(parts[0], rng), _resampled(parts[-1], rng)
        draws[name] = (first + last - last[0]).clip(0, 1)
    tables = [
        _summary(own, "share", condition=name, fate=fates).join(
            _summary(own - draws[reference], "difference").rename(
                columns={end: f"difference_{end}" for end in ("lower", "upper")}
            )
        )
        for name, own in draws.items()
    ]
    return pd.concat(tables, ignore_index=True)


def _summary(draws: Floats, measure: str, **names: Any) -> pd.DataFrame:
    lower, upper = np.quantile(draws[1:], ENDS, axis=0)
    return pd.DataFrame({**names, measure: draws[0], "lower": lower, "upper": upper})


def _cautions(
    data: Observations, analyses: dict[str, Analysis], lags: pd.DataFrame
) -> Iterator[str]:
    for name, each in analyses.items():
        own = [*each.flow.diagnostics.get("warnings", []), *each.cautions]
        yield from (f"In {name!r}: {text}" for text in own if text not in data.origin.warnings)
        if each.kinds is not None and each.data.labels[-1] != data.labels[-1]:
            yield f"{name!r} ends at {each.data.labels[-1]!r}, so its fates are those of that time."
    for name in lags.query("snapshot == @WHOLE and lag.isna()", engine="python")["condition"]:
        yield f"The states of {name!r} lie beyond the reference's, so its lag cannot be read."
