"""Conditions at equal clock time, and the choice between a delay and a change of size."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ctotflow.analyses.delay_or_size import SIZE, SIZE_OR_SPEED, STILL
from ctotflow.analyses.design import GENERAL, PARTICULAR
from ctotflow.datasets.designs import mean_responses, plateau, pulse, simulate_responses
from tests.simulated import compare_without_fits

pytestmark = pytest.mark.filterwarnings("ignore::ctotflow.ReliabilityWarning")


def two_arms(seed=0, size=0.4, delay=0, **design):
    return simulate_responses(seed, {"control": (1, 0), "drug": (size, delay)}, **design)


def sample_means(cells, arm):
    """The means of marker_1, with a row for each line and a column for each hour."""
    return cells[cells["arm"] == arm].pivot_table("marker_1", "line", "hour")


def of_drug(table):
    return table.query("condition == 'drug' and feature == 'marker_1'")


def test_paired_differences_and_areas_match_t_tests_on_the_lines():
    cells = two_arms(paired=True).sample(frac=0.7, random_state=0)
    comparison = compare_without_fits(cells)
    drug, control = sample_means(cells, "drug"), sample_means(cells, "control")

    rows = of_drug(comparison.responses)
    assert_allclose(rows["time"], drug.columns)
    assert_allclose(rows[["lower", "upper"]].T, stats.ttest_1samp(drug, 0).confidence_interval())
    limits = rows[["difference_lower", "difference_upper"]].T
    assert_allclose(limits, stats.ttest_rel(drug, control).confidence_interval())
    assert set(rows["scope"]) == {GENERAL}

    row = of_drug(comparison.peaks).iloc[0]
    areas = [np.trapezoid(each, drug.columns) for each in (drug, control)]
    limits = row[["area_difference_lower", "area_difference_upper"]].astype(float)
    assert_allclose(limits, stats.ttest_rel(*areas).confidence_interval())
    assert row["peak"] == pytest.approx(drug.mean().max()) and row["peak_time"] == 2
    assert row["peak_difference"] == pytest.approx(drug.mean().max() - control.mean().max())


def test_unpaired_differences_match_welchs_test():
    cells = two_arms(size=0.1)
    drug, control = sample_means(cells, "drug"), sample_means(cells, "control")
    limits = of_drug(compare_without_fits(cells).responses)[
        ["difference_lower", "difference_upper"]
    ]
    assert_allclose(limits.T, stats.ttest_ind(drug, control, equal_var=False).confidence_interval())


def test_only_times_that_both_conditions_have_are_compared():
    cells = two_arms(size=1).query("arm == 'drug' or hour in [0, 1, 4]")
    comparison = compare_without_fits(cells, replicate=None)
    rows = of_drug(comparison.responses).set_index("time")
    assert rows["difference"].dropna().index.tolist() == [0, 1, 4] and rows["mean"].notna().all()
    assert set(rows["scope"]) == {PARTICULAR}
    row = of_drug(comparison.peaks).iloc[0]
    assert row["peak_time"] == 2 and row["last_time"] == 8
    assert abs(row["peak_difference"]) < 0.5 and abs(row["area_difference"]) < 1.5


@pytest.mark.parametrize("start", [{"shared_start": True}, {"baseline": "control"}], ids=str)
def test_a_shared_start_does_not_differ_from_itself(start):
    cells = two_arms().query("hour > 0 or arm == 'control'")
    first = compare_without_fits(cells, **start).responses.query("time == 0")
    assert first.groupby("feature")["mean"].nunique().eq(1).all() and len(first) == 6
    assert not first.filter(like="difference").to_numpy().any()


@pytest.mark.parametrize(
    ("shape", "reason"), [(pulse, SIZE), (plateau, SIZE), (lambda t: t / 8, SIZE_OR_SPEED)]
)
def test_a_weaker_response_is_no_lag_and_is_listed_as_lower(shape, reason):
    comparison = compare_without_fits(two_arms(shape=shape))
    assert comparison.lags["lag"].isna().all() and comparison.lags["reason"][0] == reason
    genes = comparison.differences.set_index("gene")
    assert genes["difference"]["marker_1"] < -0.5 and set(genes["compared_at"]) == {"equal time"}


@pytest.mark.parametrize("shape", [pulse, lambda t: t / 4])
def test_a_delay_is_a_lag_and_genes_are_compared_at_equal_progress(shape):
    comparison = compare_without_fits(two_arms(size=1, delay=1, shape=shape, lines=6))
    row = comparison.lags.iloc[0]
    assert 0 < row["lower"] < 1 < row["upper"]
    assert set(comparison.differences["compared_at"]) == {"equal progress"}


def test_a_reference_that_only_drifts_gives_no_lag():
    cells = two_arms(size=0)
    is_drug = cells["arm"] == "drug"
    cells["marker_1"] = np.where(is_drug, cells["marker_1"], 1 + cells["hour"] / 20)
    cells["marker_2"] = (
        np.where(is_drug, 8 * pulse(cells["hour"].to_numpy()), 0) + cells["marker_3"]
    )
    lags = compare_without_fits(cells).lags
    assert lags["lag"].isna().all() and lags["reason"][0] == STILL


def test_wide_data_keep_the_features_that_differ_most(monkeypatch):
    monkeypatch.setattr("ctotflow.analyses.conditions.MAX_FEATURES", 2)
    assert set(compare_without_fits(two_arms()).peaks["feature"]) == {"marker_1", "marker_2"}


@pytest.mark.slow
@pytest.mark.parametrize("shape", [pulse, plateau])
def test_intervals_cover_the_truth_and_sizes_rarely_give_a_lag(shape):
    comparisons = [compare_without_fits(two_arms(seed, 0.7, shape=shape)) for seed in range(40)]
    rise = mean_responses(np.array([0, 1, 2, 3, 4, 6, 8]), shape).max(axis=0)
    peaks = pd.concat(each.peaks.query("condition == 'drug'") for each in comparisons)
    for name, truth in (("peak", 1 + 0.7 * rise), ("peak_difference", -0.3 * rise)):
        is_covered = pd.Series(np.tile(truth, 40), peaks.index).between(
            peaks[f"{name}_lower"], peaks[f"{name}_upper"]
        )
        assert is_covered.mean() >= 0.9
    lags = pd.DataFrame(each.lags.iloc[0] for each in comparisons)
    assert ((lags["lower"] > 0) | (lags["upper"] < 0)).sum() <= 2
