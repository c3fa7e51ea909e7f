"""Warnings about paths that match the snapshots and may still be wrong."""

import numpy as np
import pytest
from stages import DEFAULTS, steps_one_and_two

import ctotflow as ct
from ctotflow.auto.diagnostics import time_noise
from ctotflow.auto.stability import path_instability, refit_paths
from ctotflow.model.refits import MAX_INSTABILITY
from ctotflow.report.verdict import verdict


def course(seed, noise):
    rng = np.random.default_rng(seed)
    t = np.repeat(np.arange(3), 150) + rng.random(450)
    x = np.c_[t, np.sin(t), np.zeros((450, 4))] + rng.normal(0, noise, (450, 6))
    return ct.Snapshots(np.split(x, 3), [(0, 1), (1, 2), (2, 3)])


@pytest.mark.slow
def test_the_false_warning_rate_on_clean_trajectories_is_below_5_percent():
    alarms = 0
    for seed in range(21):
        series, timing, marginals = steps_one_and_two(course(100 + seed, 0.1 + seed / 40))
        refits = refit_paths(series, timing, marginals, DEFAULTS)
        alarms += (
            path_instability(refits, series.change_metric) > MAX_INSTABILITY
            or time_noise(timing) > DEFAULTS.diagnostics.max_time_noise
            or any(timing.diagnostics["warnings"])
        )
    assert alarms <= 1


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("berkeley", []),
        ("gait", []),
        ("digit", ["times the sampling noise"]),
        ("erk", ["as in a pulse"]),
    ],
)
@pytest.mark.filterwarnings("ignore::ctotflow.ReliabilityWarning")
def test_tracked_series_warn_where_their_paths_are_wrong(series, name, expected):
    found = ct.fit(series(name).snapshots, steps=1000).diagnostics["warnings"]
    assert bool(found) == bool(expected)
    assert all(text in " ".join(found) for text in expected)


@pytest.mark.slow
def test_paths_across_a_gap_give_a_warning(benchmark):
    with pytest.warns(ct.ReliabilityWarning, match="where no point was seen"):
        flow = ct.fit(benchmark("arch_uniform").snapshots, steps=500)
    assert flow.diagnostics["empty_share"] == pytest.approx(0.35, abs=0.15)


@pytest.mark.filterwarnings("error::ctotflow.ReliabilityWarning")
def test_a_cycle_is_ordered_and_not_called_scrambled(rng):
    day = np.repeat(np.arange(4), 200)
    t = day + rng.random(800)
    x = np.c_[np.cos(np.pi * t / 2), 2 * np.sin(np.pi * t / 2)] + rng.normal(0, 0.1, (800, 2))
    found = ct.estimate_times(ct.Snapshots(np.split(x, 4), [(j, j + 1) for j in range(4)]))
    assert min(np.corrcoef(found.times[day == j], t[day == j])[0, 1] for j in range(4)) > 0.9


def test_the_verdict_is_poor_if_good_fits_disagree():
    grades = [verdict({"goodness_of_fit": 1, "path_doubt": d}, [])[0] for d in (0.05, 0.5)]
    assert grades == ["good", "poor"]
