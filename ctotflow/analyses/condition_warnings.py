"""The warnings of a comparison of conditions."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ctotflow.analyses.analysis import Analysis
from ctotflow.analyses.arms import Arms
from ctotflow.analyses.delay_or_size import SIZE, SIZE_OR_SPEED, STILL
from ctotflow.analyses.lags import FLAT
from ctotflow.reading.observations import Observations
from ctotflow.utils.arrays import Floats
from ctotflow.utils.like_warnings import merge_like_warnings
from ctotflow.utils.names import format_names

# A condition gets a warning if its distance from the reference's mean trajectory exceeds this
# fraction of the trajectory's length.
MAX_DISTANCE = 0.5


def comparison_warnings(arms: Arms, analyses: dict[str, Analysis]) -> Iterator[str]:
    """Yield the warnings of `ctotflow.Comparison`."""
    yield from arms.warnings
    if states := analyses[arms.reference].states:
        yield from states.warnings
    yield from merge_like_warnings(fit_warnings(analyses))
    yield from _end_warnings(arms.data, analyses)
    yield from _lag_warnings(arms)


def range_warnings(name: str, value: float, sampled: Floats) -> Iterator[str]:
    """Yield a warning if a requested dose or time is outside those that were ``sampled``."""
    low, high = sampled.min(), sampled.max()
    if not low <= value <= high:
        yield (
            f"{name} = {value:g} is outside the sampled range, {low:g} to {high:g}. Nothing is "
            f"known there, so the sample is that of {np.clip(value, low, high):g}."
        )


def fit_warnings(analyses: dict[str, Analysis]) -> Iterator[tuple[str, str]]:
    """Yield each fit's name with each of its warnings, except those that every fit inherits."""
    for name, analysis in analyses.items():
        warnings = [*analysis.flow.diagnostics.get("warnings", []), *analysis.warnings]
        inherited = analysis.inherited_warnings
        yield from ((repr(name), text) for text in warnings if text not in inherited)


def _end_warnings(data: Observations, analyses: dict[str, Analysis]) -> Iterator[str]:
    """Yield a warning of the conditions whose fates are those of an earlier time."""
    ends = {
        name: each.data.labels[-1] for name, each in analyses.items() if each.cell_types is not None
    }
    early = [f"{name!r} ends at {last!r}" for name, last in ends.items() if last != data.labels[-1]]
    if early:
        yield f"{', and '.join(early)}, so those fates are for that time."


def _lag_warnings(arms: Arms) -> Iterator[str]:
    """Yield warnings of the lags that cannot be estimated, and of those that are no mere delay."""
    by_reason = defaultdict(list)
    distant = []
    for name, (alignment, _, _) in arms.pairs.items():
        # These reasons say that the difference is no delay, which is a finding and no fault.
        if alignment.no_lag_reason not in ("", SIZE, SIZE_OR_SPEED, STILL, FLAT):
            by_reason[alignment.no_lag_reason].append(name)
        if any(match.distance > MAX_DISTANCE and not match.reason for match in alignment.matches):
            distant.append(name)

    for reason, names in by_reason.items():
        yield f"The lag of {format_names(names)} cannot be estimated: {reason}."
    if distant:
        yield (
            f"The lag of {format_names(distant)} is not simply a delay. The cells lie far from the "
            "reference's mean trajectory, perhaps because of another fate or a batch effect."
        )
