"""Conditions that are doses: reading them, their EC50s, and predictions between them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import curve_fit

import ctotflow as ct
from ctotflow.analyses.controls import read_doses
from ctotflow.analyses.dose_response import NO_PLATEAU, NO_TREND, SATURATED
from ctotflow.datasets.designs import mean_responses, pulse, simulate_responses
from ctotflow.evaluation.references import REFERENCES
from tests.simulated import compare_without_fits

DOSES = (0, 0.1, 0.3, 1, 3, 10, 30, 100)


def course(doses=DOSES, ec50=2, seed=0, **design):
    arms = {dose: (dose / (dose + ec50), 0) for dose in doses}
    return simulate_responses(seed, arms, paired=True, **design)


def area_rows(cells):
    return compare_without_fits(cells).dose_response.query("measure == 'area'").set_index("feature")


@pytest.mark.parametrize(
    ("names", "values", "unit"),
    [
        (["0", "1e-05", "0,5", "10"], [0, 1e-5, 0.5, 10], ""),
        (["DMSO", "500 pM", "10 nM", "30nM", "1 µM", "2 uM"], [0, 0.5, 10, 30, 1000, 2000], "nM"),
        (["TNF_0", "TNF_5ng/ml", "TNF_20ng/ml", "TNF_1ug/ml"], [0, 5, 20, 1000], "ng/ml"),
        (["0 Gy", "4 Gy"], [0, 4], "Gy"),
    ],
)
def test_doses_are_read_in_their_commonest_unit(names, values, unit):
    assert read_doses(names) == (dict(zip(names, values, strict=True)), unit)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["0", "1 nM", "5 ng/ml"], "cannot be converted"),
        (["0", "10", "1 uM"], "cannot be converted"),
        (["0", "1000 nM", "1 uM"], "the same dose"),
        (["0", "100", "1,000"], "thousands or decimals"),
        (["0", "-9", "-8"], "logarithm"),
        (["0", "A 1 uM", "B 2 uM"], "different substances"),
        (["control", "low", "high"], "neither a number nor a control"),
    ],
)
def test_conditions_that_are_no_doses_are_compared_but_not_interpolated(names, cause):
    comparison = compare_without_fits(simulate_responses(0, dict.fromkeys(names, (1, 0)), cells=5))
    assert set(comparison.peaks["condition"]) == set(names)
    for ask in (lambda: comparison.population(1, 2), lambda: comparison.dose_response):
        with pytest.raises(ct.InputError, match=cause):
            ask()
    looks_like_doses = names[1][0] in "-1"
    assert any(cause in text for text in comparison.arms.warnings) == looks_like_doses


def test_the_hill_curve_is_that_of_least_squares():
    cells = course()
    means = cells.pivot_table("marker_1", "arm", "hour")
    areas = np.trapezoid(means, means.columns)

    def hill(dose, ec50, slope, bottom, top):
        return bottom + (top - bottom) * dose**slope / (dose**slope + ec50**slope)

    expected, _ = curve_fit(hill, means.index, areas, [1, 1, 8, 20])
    rows = area_rows(cells)
    found = rows.loc["marker_1"]
    assert_allclose(found[["ec50", "hill", "bottom", "top"]].astype(float), expected, rtol=0.07)
    assert 1 < found["lower"] < 2 < found["upper"] < 4
    assert rows["reason"]["marker_3"] == NO_TREND and np.isnan(rows["ec50"]["marker_3"])


def test_a_falling_response_has_the_same_ec50():
    cells = course()
    rising, falling = (
        area_rows(each).iloc[0] for each in (cells, cells.eval("marker_1 = -marker_1"))
    )
    assert falling["ec50"] == rising["ec50"] and falling["top"] == pytest.approx(-rising["top"])


@pytest.mark.parametrize(("ec50", "reason"), [(300, NO_PLATEAU), (0.003, SATURATED)])
def test_an_ec50_outside_the_doses_is_not_given(ec50, reason):
    row = area_rows(course(ec50=ec50)).iloc[0]
    assert row["reason"] == reason and np.isnan(row["ec50"])


def test_a_control_and_one_dose_have_no_curve_but_are_interpolated():
    comparison = compare_without_fits(course((0, 10), ec50=0.001))
    assert comparison.dose_response.empty
    ends = [comparison.population(dose, 2).mean(axis=0) for dose in (0, 10)]
    assert_allclose(comparison.population(5, 2).mean(axis=0), np.mean(ends, axis=0), atol=0.03)


def test_a_single_condition_is_refused():
    with pytest.raises(ct.InputError, match="must hold 2 to 12 conditions"):
        compare_without_fits(course((10,)))


def test_between_two_gaussians_the_population_is_their_displacement_interpolation(rng):
    cells = pd.DataFrame({"arm": np.repeat(["10 nM", "1000 nM"], 4000), "hour": [0, 1] * 4000})
    is_high = (cells["arm"] == "1000 nM").to_numpy()[:, None]
    cells[["marker_1", "marker_2"]] = rng.normal(is_high * [8, 0], 1 + is_high * [2, 0])
    comparison = compare_without_fits(cells, reference="10 nM", replicate=None)
    x = comparison.population(100, 1, 4000)
    assert_allclose([x.mean(axis=0), x.std(axis=0)], [[4, 0], [2, 1]], atol=0.1)
    assert np.mean(np.abs(x[:, 0] - 4) < 2) == pytest.approx(0.68, abs=0.03)
    assert_array_equal(comparison.population("0.1 µM", 1, 4000), x)
    assert comparison.population(100, 0.5, 1).shape == (1, 2)


def test_a_time_that_neighbouring_doses_lack_is_predicted():
    cells = course().query("not (hour == 2 and arm in [1, 3, 10])")
    x = compare_without_fits(cells).population(3, 2)
    assert_allclose(x.mean(axis=0), 1 + 0.6 * mean_responses(np.array([2]), pulse)[0], atol=0.25)
    assert_allclose(x.std(axis=0), 0.5, atol=0.1)


def test_outside_the_sampled_range_the_nearest_sample_comes_with_a_warning():
    comparison = compare_without_fits(course((0, 1, 10)))
    for outside, nearest in (((50, 2), (10, 2)), ((1, 99), (1, 8))):
        with pytest.warns(ct.ReliabilityWarning, match="outside the sampled range"):
            assert_array_equal(comparison.population(*outside), comparison.population(*nearest))
    for arguments in ((-1, 2), (np.nan, 2), ("much", 2), (1, np.nan), (1, [1, 2]), (1, 2, 0)):
        with pytest.raises(ct.InputError):
            comparison.population(*arguments)


@pytest.mark.real_data
@pytest.mark.parametrize(("name", "left_out"), [("dusp1_doses", 10), ("nfkb_doses", None)])
def test_missing_samples_are_predicted_better_than_by_the_neighbours(name, left_out):
    task = ct.benchmark(name, left_out=left_out, missing_share=0.333, test_size=250)
    split = task.truth.doses
    assert not {each[:2] for each in split.seen} & {each[:2] for each in split.hidden}
    assert sum(task.data.sizes) == sum(len(each.points) for each in split.seen)
    ours, plain = (REFERENCES[x](task)["wasserstein"] for x in ("dose_model", "dose_transport"))
    assert ours < 0.85 * plain
