"""The sentences that summarise a fit, at the top of the report and in the terminal."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ctotflow.analyses.analysis import Analysis
from ctotflow.analyses.conditions import Comparison
from ctotflow.analyses.design import GENERAL, PARTICULAR
from ctotflow.analyses.differences import MAX_FDR
from ctotflow.flow import Flow
from ctotflow.model.goodness import FAIR_FIT, MAX_ROLLOUT_ERROR, NO_CHANGE, POOR_FIT, UNEXPLAINED
from ctotflow.model.refits import MAX_INSTABILITY


def verdict(diagnostics: dict[str, Any], warnings: Sequence[str]) -> tuple[str, str]:
    """Grade a fit from its rollout error, its goodness of fit and its warnings.

    Args:
        diagnostics: The flow's diagnostics.
        warnings: All the warnings that the report shows.

    Returns:
        The grade (``"good"``, ``"fair"`` or ``"poor"``), and the text that explains it.
    """
    error = diagnostics.get("rollout_error")
    goodness = diagnostics.get("goodness_of_fit")
    if (error is None and goodness is None) or NO_CHANGE in warnings:
        return "poor", "The fit could not be assessed, so do not rely on its paths or fates."

    measures = " ".join(fit_measures(diagnostics))
    is_unexplained = any(text.startswith(UNEXPLAINED) for text in warnings)
    goodness = 1 if goodness is None else goodness
    if (error or 1) > MAX_ROLLOUT_ERROR or goodness < POOR_FIT or is_unexplained:
        return "poor", f"{measures} Do not rely on the paths or on the fates."
    # Models of earlier releases have no rollout error, and were judged by their stability.
    if error is None and (diagnostics.get("path_doubt") or 0) > 2 * MAX_INSTABILITY:
        return "poor", f"{measures} Refits disagree, so do not rely on individual paths."
    if warnings:
        noun = "warnings" if len(warnings) > 1 else "warning"
        return "fair", f"{measures} Read the {noun} below first."
    if goodness < FAIR_FIT:
        return "fair", f"{measures} The fit is only fair."
    return "good", f"{measures} No check raised a warning."


def fit_measures(diagnostics: dict[str, Any]) -> Iterator[str]:
    """Yield a sentence on the rollout error and one on the goodness of fit, where they exist."""
    if (error := diagnostics.get("rollout_error")) is not None:
        yield (
            f"The rollout error is {error:.2f}, where 1 means that paths from the first snapshot "
            "match the later ones as well as new samples would."
        )
    if (goodness := diagnostics.get("goodness_of_fit")) is not None:
        yield f"The paths explain {max(goodness, 0):.0%} of the change between snapshots."


def findings(analysis: Analysis, comparison: Comparison | None) -> Iterator[str]:
    """Yield sentences on lags, genes, intervals, growth, and any extra information used."""
    if comparison:
        yield from _describe_lags(comparison, analysis.data.parsed.schedule.unit)
        yield from _describe_genes(comparison)
    yield from _describe_interval_scope(analysis, comparison)
    yield from _describe_growth(analysis.flow.diagnostics)
    yield from _describe_side_information(analysis.flow)


def _describe_side_information(flow: Flow) -> Iterator[str]:
    """Yield sentences on how identities and velocities were used, and on the estimated noise."""
    diagnostics = flow.diagnostics
    if pairs := diagnostics.get("identity_pairs"):
        yield f"The fit used {pairs:,} pairs of rows from the same individual or clone."
    has_full_weight = diagnostics.get("velocity_weight") == 1
    if has_full_weight and (cosine := diagnostics["velocity_agreement"]) is not None:
        yield (
            "The supplied velocities agree with the change between snapshots (cosine similarity "
            f"{cosine:.2f}), so they were given full weight."
        )
    if diagnostics.get("noise_is_measured"):
        deviation = np.sqrt(np.mean(flow.diffusion**2))
        yield (
            "Random motion (diffusion) was estimated from the data. Over one unit of time, its "
            f"standard deviation in a typical feature is {deviation:.3g}."
        )


def _describe_growth(diagnostics: dict[str, Any]) -> Iterator[str]:
    """Yield sentences that say how to interpret the growth rates."""
    if diagnostics.get("growth") == "absolute":
        yield "Growth rates are absolute, because the total population sizes (masses) were given."
    elif diagnostics.get("growth") == "relative":
        yield (
            "Growth rates are relative to the population's mean rate, because no total population "
            "sizes (masses) were given."
        )
    if diagnostics.get("growth_is_even") and diagnostics["growth_groups"] == 1:
        yield (
            "All rows were given the same growth rate. They form one connected population, in "
            "which growth cannot be distinguished from movement. A rough growth rate for each row "
            "(--growth-prior) can separate the two."
        )
    elif diagnostics.get("growth_is_even"):
        yield (
            "All rows were given the same growth rate, because no group's proportion changes by "
            "more than sampling noise."
        )


def _describe_lags(comparison: Comparison, unit: str) -> Iterator[str]:
    """Yield each condition's mean lag, and its relative speed if that clearly differs from 1."""
    mean_lags = comparison.lags.drop_duplicates("condition").dropna(subset="lag")
    assert comparison.arms is not None
    column = comparison.arms.by
    reference = f"{column} = {comparison.reference}"
    for row in mean_lags.itertuples():
        name = f"{column} = {row.condition}"
        sign = -1 if row.upper < 0 else 1
        low, high = sorted([sign * row.lower, sign * row.upper])
        # The interval's width is shown to two significant digits.
        magnitude = np.floor(np.log10(max(high - low, 1e-9)))
        decimals = int(np.clip(1 - magnitude, 0, 6))
        size = f"{sign * row.lag:.{decimals}f} {unit}".strip()
        size += f" (95% interval: {low:.{decimals}f} to {high:.{decimals}f})"

        if row.lower <= 0 <= row.upper:
            yield f"{name} shows no clear lag behind {reference}: {size}."
        else:
            relation = "lags behind" if sign > 0 else "is ahead of"
            yield f"{name} {relation} {reference} by {size}."
        if row.pace_upper < 1 or row.pace_lower > 1:
            yield (
                f"That lag is a mean over the snapshots: {name} progresses at "
                f"{row.pace:.2f} times the speed of the reference (95% interval: "
                f"{row.pace_lower:.2f} to {row.pace_upper:.2f})."
            )


def _describe_genes(comparison: Comparison) -> Iterator[str]:
    """Yield the number of genes that differ from the reference in each condition."""
    if comparison.expression is not None and "q" in (table := comparison.differences):
        for name, rows in table.dropna(subset="q").groupby("condition", sort=False):
            count = np.count_nonzero(rows["q"] < MAX_FDR)
            yield (
                f"In condition {name}, {count:,} of {len(rows):,} genes or features differ from "
                "the reference at the same stage of progress "
                f"(false discovery rate q < {MAX_FDR})."
            )


def _describe_interval_scope(analysis: Analysis, comparison: Comparison | None) -> Iterator[str]:
    """Yield a sentence on whether the intervals allow for variation between replicates."""
    tables = [analysis.transitions] if analysis.cell_types is not None else []
    if comparison:
        tables += [comparison.lags, comparison.fate_shares]
    scopes = {scope for table in tables if table is not None for scope in table["scope"]}

    if PARTICULAR not in scopes and GENERAL in scopes:
        yield (
            "The confidence intervals are computed across replicates, so they allow for variation "
            "between replicates."
        )
    elif GENERAL in scopes:
        yield (
            "Where a snapshot has several replicates, the confidence intervals allow for "
            f"variation between them. The other intervals describe {PARTICULAR}. The scope column "
            "of each table says which applies."
        )
    elif PARTICULAR in scopes:
        remedy = ""
        if analysis.data.replicates is None:
            remedy = " If your data have replicates, name their column with --replicate."
        yield (
            f"The confidence intervals describe {PARTICULAR}. They do not allow for variation "
            f"between animals, donors or dishes.{remedy}"
        )
