"""What a fit amounts to, in words."""

from collections.abc import Iterator, Sequence
from typing import Any

from ctotflow.analyses.conditions import WHOLE, Comparison
from ctotflow.model.goodness import FAIR_FIT, POOR_FIT
from ctotflow.model.refits import MOST_DOUBT


def verdict(diagnostics: dict[str, Any], cautions: Sequence[str]) -> tuple[str, str]:
    """A grade (good, fair or poor), and a sentence."""
    if (goodness := diagnostics.get("goodness_of_fit")) is None:
        return "poor", "The fit cannot be judged, so do not rely on its paths or fates."
    explained = f"The paths explain {max(goodness, 0):.0%} of the change between snapshots"
    if goodness < POOR_FIT or any(text.startswith("The paths explain only") for text in cautions):
        return "poor", f"{explained}. Do not rely on them, or on the fates."
    if (doubt := diagnostics.get("path_doubt")) is not None:
        explained += f", and equally good fits differ by {doubt:.0%} of the way"
    if (doubt or 0) > 2 * MOST_DOUBT:
        return "poor", f"{explained}. Do not rely on single paths."
    if cautions:
        return "fair", f"{explained}, but read the warning{'s' * (len(cautions) > 1)} first."
    if goodness < FAIR_FIT:
        return "fair", f"{explained}. That fit is only fair."
    return "good", f"{explained}; no check raised a warning."


def of_growth(diagnostics: dict[str, Any]) -> Iterator[str]:
    if diagnostics.get("growth") == "absolute":
        yield "Rates of growth are absolute, since masses were given."
    elif diagnostics.get("growth") == "relative":
        yield "Rates of growth are relative to the population's mean, since no masses were given."
    if diagnostics.get("growth_is_even") and diagnostics["growth_groups"] == 1:
        yield (
            "All rows got the same rate: they form one connected cloud, in which growth cannot be "
            "told from motion. A growth prior can tell it."
        )
    elif diagnostics.get("growth_is_even"):
        yield "All rows got the same rate, since no group's share changes beyond chance."


def of_lags(comparison: Comparison, unit: str) -> Iterator[str]:
    for row in comparison.lags[comparison.lags["snapshot"] == WHOLE].dropna().itertuples():
        low, high = (
            sorted((row.lower, row.upper), key=abs) if row.upper < 0 else (row.lower, row.upper)
        )
        sign = -1 if row.upper < 0 else 1
        size = (
            f"{sign * row.lag:.2g} {unit}".strip()
            + f" (95%: {sign * low:.2g} to {sign * high:.2g})"
        )
        if row.lower <= 0 <= row.upper:
            yield f"{row.condition} shows no clear lag behind {comparison.reference}: {size}."
        else:
            relation = "lags behind" if sign > 0 else "is ahead of"
            yield f"{row.condition} {relation} {comparison.reference} by {size}."
