import io
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.stats import kstest, norm

import ctotflow as ct
from ctotflow.datasets.best_track import parse_tracks


@pytest.mark.parametrize(
    ("name", "start", "ends"),
    [
        ("spiral", [0.4, 0], [[0, 1.8]]),
        ("y_shaped", [-1.5, 0], [[1.5, 1.5], [1.5, -1.5]]),
        ("arch", [-1, 0], [[1, 0]]),
    ],
)
def test_synthetic_truth_follows_its_curve(benchmark, name, start, ends):
    data = benchmark(name)
    assert data.snapshots.sizes == (1000, 1000)
    assert np.shape(data.truth.marginals) == (51, 500, 2)
    assert_allclose(data.truth.paths[:, -1], ends, atol=1e-12)
    assert_allclose(data.truth.marginals[0].mean(axis=0), start, atol=0.02)
    assert_allclose(data.truth.marginals[0].std(axis=0), [0.1, 0.1 * (name != "arch")], atol=0.01)


def test_arch_is_half_normal_from_each_end_as_in_metric_flow_matching(benchmark):
    first, second = benchmark("arch", size=5000).snapshots.points
    for points, direction in ((first, -1), (second, 1)):
        way_from_end = np.arctan2(points[:, 1], direction * points[:, 0]) / np.pi
        assert kstest(way_from_end, "halfnorm", (0, 1 / (2 * np.pi))).statistic < 0.025
        assert np.linalg.norm(points, axis=1).std() == pytest.approx(0.1, rel=0.05)


def test_noisy_timestamps_misplace_the_expected_fraction(benchmark):
    early = benchmark("spiral", size=50_000).truth.times[:50_000]
    assert 0 <= early.min() < 0.001
    assert_allclose(np.mean(early > 1), 0.1 * norm.pdf(0), rtol=0.07)


def test_the_data_seed_alone_determines_the_data(benchmark):
    first, again, other = (benchmark("arch", seed=seed).snapshots.pooled for seed in (0, 0, 1))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"size": 0}, "dataset.size"),
        ({"size": [5, 5, 5]}, "dataset.size"),
        ({"spread": -1}, "dataset.spread"),
        ({"intervals": [[0, 1]]}, "two snapshots"),
        ({"intervals": [[0, 1.5], [1, 2]]}, "overlap"),
    ],
)
def test_bad_dataset_settings_are_refused(benchmark, settings, message):
    with pytest.raises(ct.InputError, match=message):
        benchmark("spiral", **settings)


@pytest.mark.parametrize(
    ("name", "sizes", "tests"),
    [
        ("bifurcation", (343, 414), [69, 50, 28, 63, 37, 77]),
        ("eb", (4570, 7207), [719, 1000, 992, 1000, 1000]),
        ("typhoon", (12 * 403, 13 * 403), [173] * 25),
    ],
)
def test_real_data_is_split_and_pooled(benchmark, name, sizes, tests):
    data = benchmark(name)
    assert data.snapshots.sizes == sizes
    assert list(map(len, data.truth.marginals)) == tests
    early, late = np.split(data.truth.times, sizes[:1])
    assert early.max() < late.min()
    assert abs(np.corrcoef(early, np.arange(len(early)))[0, 1]) < 0.15
    if name != "bifurcation":
        assert_allclose(data.snapshots.pooled.std(axis=0), 1)
    if name != "typhoon":  # Storm positions lie on a grid, and so repeat.
        test_points = set(map(tuple, np.concatenate(data.truth.marginals)))
        assert test_points.isdisjoint(map(tuple, data.snapshots.pooled))


def storm(onset, hours, grade=5):
    times = [onset + timedelta(hours=hour) for hour in hours]
    records = [f"{t:%y%m%d%H} 002 {grade} {100 + i} 1400  990" for i, t in enumerate(times)]
    depression = f"{onset - timedelta(hours=6):%y%m%d%H} 002 2 010 1000 1010"
    return "\n".join(["66666 0000   10      0000 0 6   NAME", depression, *records, ""])


def archive(text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as folder:
        folder.writestr("bst_all.txt", text)
    return content.getvalue()


def test_only_storms_with_every_record_are_kept():
    full, millennium = range(0, 151, 6), datetime(1999, 12, 29)
    storms = [
        storm(millennium, [0, 3, *full[1:], 156]),
        storm(millennium, full[:-1]),
        storm(millennium, [hour for hour in full if hour != 72]),
        storm(millennium, full, grade=6),
    ]
    (track,) = parse_tracks(archive("".join(storms)))
    assert_allclose(track[[0, 1, -1]], [[140, 10], [140, 10.2], [140, 12.6]])


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"<html>", "not a zip"), (archive(""), "no storm"), (archive("66666\nwords"), "line 2")],
    ids=["page", "empty", "words"],
)
def test_a_wrong_archive_is_refused(content, message):
    with pytest.raises(ValueError, match=message):
        parse_tracks(content)


@pytest.mark.parametrize("known", [False, True])
def test_the_time_distribution_is_given_to_models_only_on_request(benchmark, known):
    line = benchmark("line", size=5000, known_law=known)
    # The density 5|t − 1| + 1 has the mass 2.5d² + d within d of the middle, on either side.
    distances = np.abs(line.truth.times - 1)
    assert stats.kstest(distances, lambda d: (2.5 * d**2 + d) / 3.5).pvalue > 0.01
    median = line.snapshots.quantile_times(1, np.array([0.5]))
    assert median == pytest.approx(1 + (18.5**0.5 - 1) / 5 if known else 1.5, abs=1e-4)


def test_the_near_return_stops_short_by_its_gap(benchmark):
    (path,) = benchmark("near_return", gap=30).truth.paths
    assert np.degrees(np.arctan2(path[[0, -1], 1], path[[0, -1], 0])) == pytest.approx([0, -30])


@pytest.mark.real_data
def test_unaggregated_eb_has_the_same_cells_in_five_snapshots(benchmark):
    pooled, apart = (benchmark(name).snapshots for name in ("eb", "eb_unaggregated"))
    assert (sum(apart.sizes[:2]), sum(apart.sizes[2:]), len(apart)) == (*pooled.sizes, 5)
    assert (np.sort(apart.pooled, axis=0) == np.sort(pooled.pooled, axis=0)).all()
