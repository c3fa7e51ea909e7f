"""The sentences that say how far to trust a fit, in the report's checks and in the terminal."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ctotflow.analyses.analysis import Analysis
from ctotflow.analyses.condition_warnings import fit_warnings
from ctotflow.analyses.conditions import Comparison
from ctotflow.analyses.design import GENERAL, PARTICULAR
from ctotflow.flow import Flow
from ctotflow.model.goodness import FAIR_FIT, MAX_ROLLOUT_ERROR, NO_CHANGE, POOR_FIT, UNEXPLAINED
from ctotflow.model.refits import MAX_INSTABILITY
from ctotflow.utils.like_warnings import merge_like_warnings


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
        return "fair", f"{measures} Read the {noun} below."
    if goodness < FAIR_FIT:
        return "fair", f"{measures} The fit is only fair."
    return "good", f"{measures} No check raised a warning."


def condition_grades(comparison: Comparison) -> dict[str, str]:
    """Grade the fit of each condition, as `verdict` does."""
    fits = {name: analysis.flow.diagnostics for name, analysis in comparison.analyses.items()}
    return {name: verdict(each, each.get("warnings", []))[0] for name, each in fits.items()}


def all_warnings(analysis: Analysis, comparison: Comparison | None) -> list[str]:
    """List every warning once. Those that several fits give alike are merged."""
    of_fit = analysis.flow.diagnostics.get("warnings", [])
    pooled = list(dict.fromkeys([*analysis.data.origin.warnings, *of_fit, *analysis.warnings]))
    if not comparison:
        return pooled
    inherited = analysis.inherited_warnings
    of_conditions = list(fit_warnings(comparison.analyses))
    together = [("all conditions together", text) for text in pooled if text not in inherited]
    replaced = merge_like_warnings(of_conditions)
    others = [text for text in comparison.warnings if text not in replaced]
    return list(
        dict.fromkeys([*inherited, *others, *merge_like_warnings(together + of_conditions)])
    )


def fit_measures(diagnostics: dict[str, Any]) -> Iterator[str]:
    """Yield a sentence on the rollout error and one on the goodness of fit, where they exist."""
    if (error := diagnostics.get("rollout_error")) is not None:
        yield (
            f"The rollout error is {error:.2f}, where 1 means that paths from the first snapshot "
            "match the later ones as well as new samples would."
        )
    if (goodness := diagnostics.get("goodness_of_fit")) is not None:
        yield f"The paths explain {max(goodness, 0):.0%} of the change between snapshots."


def notes(analysis: Analysis, comparison: Comparison | None) -> Iterator[str]:
    """Yield sentences on how to read the intervals and growth rates, and on extra information."""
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


def _describe_interval_scope(analysis: Analysis, comparison: Comparison | None) -> Iterator[str]:
    """Yield a sentence on whether the intervals allow for variation between replicates."""
    tables = [analysis.transitions] if analysis.cell_types is not None else []
    if comparison:
        tables += [comparison.responses, comparison.lags, comparison.fate_shares]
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
