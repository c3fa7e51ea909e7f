"""The sentences that answer the user's question, at the top of the report and in the terminal."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ctotflow.analyses.analysis import Analysis
from ctotflow.analyses.conditions import EQUAL_PROGRESS, Comparison
from ctotflow.analyses.differences import MAX_FDR
from ctotflow.analyses.responses import Responses
from ctotflow.report import plot_data, style
from ctotflow.report.response_data import dose_curve, ranked_features

# At most this many conditions get a sentence each. More are summarised.
MAX_SENTENCES = 2
# The most fates that a sentence lists.
LISTED_FATES = 6
# Fewer features than this are all in the opening figure, so they are not counted in a sentence.
MIN_COUNTED_GENES = 3


def findings(analysis: Analysis, comparison: Comparison | None) -> Iterator[str]:
    """Yield the findings on the conditions and the fates, or on the course if there are neither."""
    if comparison:
        yield from _describe_responses(comparison)
        yield from _describe_lags(comparison)
        yield from _describe_genes(comparison)
        yield from _describe_fate_shares(comparison)
    if analysis.states:
        yield _describe_states(analysis)
    if comparison:
        return
    if analysis.cell_types is not None:
        yield from _describe_fates(analysis)
    else:
        yield from _describe_course(analysis)


def _describe_course(analysis: Analysis) -> Iterator[str]:
    """Yield the change of the mean of the two features that change most clearly."""
    responses = analysis.mean_course
    data = analysis.data
    for rank, feature in enumerate(ranked_features(responses)[:2]):
        means = responses.centres[:, feature]
        furthest = int(np.abs(means - means[0]).argmax())
        snapshots = dict.fromkeys([0, furthest, len(data) - 1])
        values = _numbers(means[list(snapshots)], np.ptp(means))
        first, *later = (
            f"{x} at {style.moment(data, j)}" for x, j in zip(values, snapshots, strict=True)
        )
        subject = f"The mean of {responses.display_names[feature]}"
        if not rank and len(responses.features) > 1:
            subject += " changes most clearly. It"
        yield f"{subject} goes from {first} to {', and then to '.join(later)}."


def _describe_states(analysis: Analysis) -> str:
    table = analysis.terminal_states
    agreement = f"{table['agreement'].iloc[0]:.0%} of subsamples agree"
    if len(table) == 1:
        return (
            f"No fork was found ({agreement}). The one terminal state is {table['state'].iloc[0]}."
        )
    return (
        f"{len(table)} terminal states were found ({agreement}), and named after their markers: "
        f"{_listed(list(table['state']))}."
    )


def _describe_fates(analysis: Analysis) -> Iterator[str]:
    """Yield the fate proportions of the first snapshot, and the best driver of each fate."""
    data = analysis.data
    shares = analysis.pooled_fates[data.membership == 0].mean().nlargest(LISTED_FATES)
    shares = shares[shares > plot_data.MIN_FATE_FRACTION]
    if analysis.states and len(analysis.terminal_states) == 1:
        yield from _describe_course(analysis)
        return
    ends = _listed([f"{fate} ({share:.0%})" for fate, share in shares.items()])
    yield f"The model expects the cells at {style.moment(data, 0)} to end as {ends}."
    if analysis.has_drivers:
        best = analysis.drivers.drop_duplicates("fate").set_index("fate")
        genes = best.get("symbol", best["gene"]).reindex(shares.index).dropna()
        if len(genes):
            drivers = _listed([f"{gene} for {fate}" for fate, gene in genes.items()])
            yield f"The gene that correlates best with each fate is {drivers}."


def _describe_responses(comparison: Comparison) -> Iterator[str]:
    """Yield the largest difference, the peaks and any EC50 of the clearest feature."""
    arms = comparison.arms
    assert arms is not None
    responses = comparison.sample_responses
    feature = ranked_features(responses)[0]
    name = responses.display_names[feature]
    table = comparison.responses
    rows = table[
        (table["feature"] == responses.features[feature]) & (table["condition"] != arms.reference)
    ]
    rows = rows[rows["difference_upper"] > rows["difference_lower"]]
    if rows.empty:
        yield "No difference could be measured at a time when the reference was sampled."
        return

    row = rows.loc[rows["difference"].abs().idxmax()]
    moment = style.moment(arms.data, int(arms.times.searchsorted(row["time"])))
    sign = -1 if row["difference"] < 0 else 1
    size, interval = _estimate(*sign * row.filter(like="difference"))
    if _is_beyond_chance(comparison, feature):
        opening = f"{name} differs" + " most clearly of all features" * (
            len(responses.features) > 1
        )
    else:
        opening = f"no difference stands out from chance, and {name} comes nearest"
    condition, reference = (_named(comparison, each) for each in (row["condition"], arms.reference))
    yield (
        f"At equal time, {opening}. Its largest difference is at {moment}, where the mean with "
        f"{condition} is {size} {'higher' if sign > 0 else 'lower'} than with {reference} "
        f"{interval}."
    )
    yield from _describe_peaks(comparison, responses, feature, row["condition"])

    if arms.doses and (curve := dose_curve(comparison, feature)):
        fit = curve.fit
        if fit["reason"]:
            yield f"The {curve.title} has no EC50: {fit['reason']}."
        else:
            value, low, high = (style.rounded(fit[key]) for key in ("ec50", "lower", "upper"))
            dose = f"{arms.by} = {value} {arms.doses.unit}".strip()
            yield f"The {curve.title} has its EC50 at {dose} (95% interval: {low} to {high})."


def _is_beyond_chance(comparison: Comparison, feature: int) -> bool:
    """Test a feature's differences, allowing for its choice among all features and times."""
    responses = comparison.sample_responses
    chosen = responses.select(np.array([feature]))
    if chosen.least_p_values()[0] * len(responses.features) < MAX_FDR:
        return True
    # With few replicates and many genes, only the test that pools the variances has any power.
    if comparison.expression is None or "q" not in comparison.differences:
        return False
    table = comparison.differences
    return bool(table["q"][table["gene"] == chosen.features[0]].min() < MAX_FDR)


def _describe_peaks(
    comparison: Comparison, responses: Responses, feature: int, condition: str
) -> Iterator[str]:
    """Yield the peaks of a condition and the reference, unless the feature only falls in both."""
    assert comparison.arms is not None
    names = [condition, comparison.reference]
    table = comparison.peaks.set_index(["feature", "condition"]).loc[responses.features[feature]]
    rows = table.loc[names]
    if (rows["peak_time"] == rows["first_time"]).all():
        return
    heights = _numbers(rows["peak"], np.ptp(responses.centres[:, feature]))
    snapshots = responses.times.searchsorted(rows["peak_time"])
    first, second = (
        f"{height} with {_named(comparison, name)} (at {style.moment(comparison.arms.data, j)})"
        for height, name, j in zip(heights, names, snapshots, strict=True)
    )
    yield f"Its highest mean is {first}, and {second}."


def _describe_lags(comparison: Comparison) -> Iterator[str]:
    """Yield the clearest lags, and the reasons why other conditions have none."""
    assert comparison.arms is not None
    data = comparison.arms.data
    unit = data.parsed.schedule.unit or f"units of {style.time_label(data)}"
    reference = _named(comparison, comparison.reference)
    table = comparison.lags.drop_duplicates("condition")
    lags = table.dropna(subset="lag")
    if len(lags) > MAX_SENTENCES:
        clear = lags[(lags["lower"] > 0) | (lags["upper"] < 0)]
        yield f"{len(clear)} of the {len(table)} conditions clearly lag or lead {reference}."
        lags = clear.loc[clear["lag"].abs().nlargest(1).index]

    for row in lags.itertuples():
        name = _named(comparison, row.condition)
        sign = -1 if row.upper < 0 else 1
        size, interval = _estimate(sign * row.lag, sign * row.lower, sign * row.upper)
        size = f"{size} {unit} {interval}"
        if row.lower <= 0 <= row.upper:
            sentence = f"{name} shows no clear lag behind {reference}: {size}."
        else:
            sentence = (
                f"{name} {'lags behind' if sign > 0 else 'is ahead of'} {reference} by {size}."
            )
        if row.pace_upper < 1 or row.pace_lower > 1:
            pace, interval = _estimate(row.pace, row.pace_lower, row.pace_upper)
            sentence += f" It progresses at {pace} times the reference's speed {interval}."
        yield sentence

    without = table[table["lag"].isna()]
    if len(without):
        reasons = without["reason"].value_counts()
        names = _named(comparison, _listed(list(without["condition"])))
        if len(without) == len(table) > MAX_SENTENCES:
            names = "any condition"
        qualifier = f"for {reasons.iloc[0]} of the {len(without)}, " if len(reasons) > 1 else ""
        yield f"No lag is given for {names}: {qualifier}{reasons.index[0]}."


def _describe_genes(comparison: Comparison) -> Iterator[str]:
    """Yield the number of genes that differ from the reference, if there are replicates."""
    if comparison.expression is None or "q" not in comparison.differences:
        return
    table = comparison.differences.dropna(subset="q")
    if table["gene"].nunique() < MIN_COUNTED_GENES:
        return
    for basis, rows in table.groupby("compared_at", sort=False):
        counts = (rows["q"] < MAX_FDR).groupby(rows["condition"], sort=False).sum()
        amount = " to ".join(f"{x:,}" for x in dict.fromkeys([counts.min(), counts.max()]))
        opening = (
            "At equal progress, which discounts any lag"
            if basis == EQUAL_PROGRESS
            else "At equal time"
        )
        yield (
            f"{opening}, {amount} of {rows['gene'].nunique():,} genes or features differ from the "
            f"reference with {_named(comparison, _listed(list(counts.index)))} (false discovery "
            f"rate q < {MAX_FDR})."
        )


def _describe_fate_shares(comparison: Comparison) -> Iterator[str]:
    """Yield the largest difference in the proportion of a fate."""
    table = comparison.fate_shares
    if table is None or table["fate"].nunique() < 2:
        return
    others = table[table["condition"] != comparison.reference]
    row = others.loc[others["difference"].abs().idxmax()]
    low, high = 100 * row["difference_lower"], 100 * row["difference_upper"]
    yield (
        f"The fate that differs most is {row['fate']}: {row['share']:.0%} of the first snapshot "
        "with "
        f"{_named(comparison, row['condition'])}, against {row['share'] - row['difference']:.0%} "
        f"with {_named(comparison, comparison.reference)} (95% interval of the difference: "
        f"{low:+.0f} to {high:+.0f} points)."
    )


def _named(comparison: Comparison, condition: str) -> str:
    assert comparison.arms is not None
    return f"{comparison.arms.by} = {condition}"


def _listed(items: Sequence[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _numbers(values: Any, scale: float) -> list[str]:
    """Format values with the decimals that show ``scale`` to two significant digits."""
    decimals = int(np.clip(1 - np.floor(np.log10(scale or 1)), 0, 15))
    return [f"{value:z,.{decimals}f}" for value in values]


def _estimate(value: float, *limits: float) -> tuple[str, str]:
    """Format a value and its 95% interval, as precisely as the interval's width deserves."""
    size, low, high = _numbers([value, *sorted(limits)], np.ptp(limits))
    return size, f"(95% interval: {low} to {high})"
