"""Fates on populations whose true motion is known, so that no network is needed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctotflow as ct
from ctotflow.analyses.fates import conservation_weights, fates, reweighted
from ctotflow.datasets.shapes import Fork
from ctotflow.model.landmarks import Landmarks


def rightward(x, starts, ends):
    return x + np.outer(ends - starts, [3, 0])


def lanes(rng, heights, shares, times):
    """Points that drift to the right, at heights that may change with time."""
    lane = rng.choice(len(shares), len(times), p=shares)
    points = np.c_[3 * times, heights(lane, times)] + rng.normal(0, 0.1, (len(times), 2))
    return Landmarks(np.arange(len(times)), points, times), pd.Categorical(lane)


@pytest.mark.parametrize("share", [0.5, 0.7, 0.9])
def test_trunk_fate_probabilities_match_the_branch_proportions(rng, share):
    def parting(lane, times):
        return (2 * lane - 1) * 4 * np.maximum(times - 0.5, 0) ** 2

    landmarks, kinds = lanes(rng, parting, [share, 1 - share], rng.random(3000))
    x = rng.normal(0, 0.1, (300, 2))

    def push(x, starts, ends):
        # Like an imperfect flow, this splits the trunk evenly, whatever the true proportions are.
        side = x[:, 1] > 0
        return (
            rightward(x, starts, ends)
            + np.c_[0 * ends, parting(side, ends) - parting(side, starts)]
        )

    found = fates(x, np.zeros(300), landmarks, kinds, push)
    assert_allclose(found.sum(axis=1), 1)
    assert found[0].std() < 0.1
    assert found[0].mean() == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize("instants", [None, 2, 5])
@pytest.mark.slow
def test_parallel_lineages_keep_their_fates_when_one_is_rare(rng, instants):
    times = rng.choice(np.linspace(0, 1, instants), 3000) if instants else rng.random(3000)
    landmarks, kinds = lanes(rng, lambda lane, _: 2 * lane, [0.97, 0.03], times)
    x, starts = np.array([[0, 0], [0, 2], [3, 2]]), np.array([0, 0, 1.0])
    found = fates(x, starts, landmarks, kinds, rightward)
    assert_allclose(found, [[1, 0], [0, 1], [0, 1]], atol=0.02)


def test_only_the_last_time_point_defines_the_terminal_states(rng):
    times = np.repeat([0.0, 1.0], [10, 990])
    landmarks = Landmarks(np.arange(1000), rng.normal(size=(1000, 2)), times)
    kinds = pd.Categorical(np.where(times, "old", "young"))
    found = fates(landmarks.points[:10], times[:10], landmarks, kinds, lambda x, *_: x)
    assert_allclose(found["old"], 1)


def side_by_side(rng, dimension, shares):
    """Types that mature along the first axis and never convert, in three snapshots."""
    day = np.repeat([0, 1, 2], 1000)
    kind, times = rng.choice(len(shares), len(day), p=shares), day + rng.uniform(0, 1, len(day))
    x = rng.normal(0, 1, (len(day), dimension))
    x[:, 0] += 5 * times
    if dimension > len(shares):
        x[np.arange(len(day)), 1 + kind] += 6
    else:
        x[:, 1] += 8.5 * kind
    return x, day, kind, times


@pytest.mark.parametrize("dimension", [2, 10, 50])
@pytest.mark.slow
def test_rare_types_keep_their_fates_though_their_times_and_paths_are_wrong(rng, dimension):
    x, day, kind, times = side_by_side(rng, dimension, [0.05, 0.55, 0.02, 0.28, 0.1])
    # As Step 1 may, this puts a rare type at the start of each interval.
    times = np.where(kind == 2, day + rng.uniform(0, 0.1, len(day)), times)
    common = x[kind == 1].mean(axis=0)

    def push(x, starts, ends):
        # As a flow then does, this merges every type into the largest near the end.
        moved = x.copy()
        moved[ends > 2.8, 1:6] = common[1:6]
        moved[:, 0] = x[:, 0] + 5 * (ends - starts)
        return moved

    new, _, new_kind, new_times = (part[:1000] for part in side_by_side(rng, dimension, [0.2] * 5))
    landmarks = Landmarks(np.arange(len(x)), x, times, day)
    found = fates(new, new_times, landmarks, pd.Categorical(kind), push)
    assert min(found[k][new_kind == k].mean() for k in range(5)) > 0.9


def test_a_type_that_arises_across_a_gap_comes_from_the_one_that_shrinks(rng):
    day, draw = np.repeat([0, 1], 500), rng.random(1000)
    kind = np.select([draw < 0.1, (draw < 0.55) & (day == 1)], ["other", "new"], "stem")
    x = rng.normal(size=(1000, 2)) + 12 * np.c_[kind == "new", kind == "other"]

    def push(x, starts, ends):
        return x + np.outer((x[:, 0] > 0) * (ends - starts), [12, 0])

    landmarks = Landmarks(np.arange(1000), x, 1.0 * day, day)
    found = fates(x[:500], np.zeros(500), landmarks, pd.Categorical(kind), push)
    assert found["new"][kind[:500] == "stem"].mean() == pytest.approx(0.5, abs=0.1)
    assert found["other"][kind[:500] == "other"].mean() > 0.9


@pytest.mark.parametrize("size", [1, 2, 7])
@pytest.mark.parametrize("spread", [0, 1])
def test_fates_are_defined_for_few_or_identical_points(rng, size, spread):
    day = np.repeat([0, 1], size)
    x = day[:, None] + spread * rng.normal(size=(2 * size, 2))
    landmarks = Landmarks(np.arange(len(x)), x, 1.0 * day, day)
    found = fates(x, 1.0 * day, landmarks, pd.Categorical(day), lambda x, *_: x)
    assert_allclose(found[1], 1)


def test_the_worms_neurons_keep_their_type(public_file):
    source = public_file("worm_embryo.h5ad")
    data = ct.read(source, "time.point", skip={"time.point": "mixed"}, normalize="counts")
    flow = ct.fit(data, timing="trend")
    cells = data.table(flow).iloc[data.rows].reset_index()
    found = flow.fates(data.pooled, flow.times, "cell.type")
    for kind in ("ASG", "AWA", "AWB", "AWC"):
        assert found[kind][(cells["cell.type"] == kind) & (data.membership == 1)].mean() > 0.8


def test_a_terminal_state_that_is_timed_as_transient_warns(rng):
    times = rng.uniform(0, 2, 600)
    kinds = pd.Categorical(np.select([times < 1, times < 1.7], ["trunk", "major"], "minor"))
    x = np.c_[3 * times, 0 * times] + rng.normal(0, 0.05, (600, 2))
    with pytest.warns(ct.ReliabilityWarning, match="'major' is \\d+% of the last snapshot"):
        fates(x[:1], times[:1], Landmarks(np.arange(600), x, times, times // 1), kinds, rightward)


def test_both_branches_of_a_fork_get_similar_times():
    rng = np.random.default_rng(203)
    t, is_major = np.sort(rng.uniform(0, 6, 1800)), rng.random(1800) < 0.7
    x = rng.normal(0, 0.1, (1800, 2)) + np.where(is_major[:, None], *Fork([80, -80]).means(t / 3))
    times = ct.estimate_times(
        ct.Snapshots([x[t // 2 == j] for j in range(3)], [(0, 2), (2, 4), (4, 6)])
    ).times
    assert abs(times[is_major & (t > 4)].mean() - times[~is_major & (t > 4)].mean()) < 0.3


def test_proportions_are_corrected_for_uncertain_fates_but_not_for_sampling_noise():
    late = np.eye(2)[np.repeat([0, 1], [955, 45])]
    firm = np.array([[0.999, 0.001], [0.05, 0.95]])[np.repeat([0, 1], [945, 55])]
    assert_allclose(conservation_weights(firm, late), 1, atol=0.01)
    undecided = np.tile(firm.mean(axis=0), (1000, 1))
    mended = reweighted(undecided, conservation_weights(undecided, late))
    assert_allclose(mended.mean(axis=0), late.mean(axis=0), atol=0.002)


def test_a_type_with_unsampled_ancestors_is_assigned_none(rng):
    times, is_orphan = rng.uniform(0, 3, 3000), rng.random(3000) < 0.4
    kept = ~is_orphan | (times > 1.5)
    times, is_orphan = times[kept], is_orphan[kept]
    kinds = np.select([is_orphan, times < 1.5], ["orphan", "parent"], "child")
    x = np.c_[3 * times, 1.5 * is_orphan] + rng.normal(0, 0.1, (len(times), 2))

    def push(x, starts, ends):
        # Like a flow that conserves mass, this moves some parents into the orphan type.
        is_handed = (x[:, 1] > 0.025) & (starts < 1.5) & (ends >= 1.5)
        return rightward(x, starts, ends) + np.outer(is_handed, [0, 1.5])

    landmarks = Landmarks(np.arange(len(x)), x, times, times // 1)
    with pytest.warns(ct.ReliabilityWarning, match="'orphan'.*not have been sampled"):
        found = fates(x[times < 1], times[times < 1], landmarks, pd.Categorical(kinds), push)
    assert found["child"].mean() > 0.95


@pytest.mark.slow
def test_cells_of_an_undecided_trunk_share_the_fates_of_the_population(rng):
    """Nothing in the first snapshot foretells a branch, although each path takes one."""
    day = np.repeat(np.arange(4), 300)
    age = day + rng.uniform(-0.5, 0.5, len(day))
    side = rng.choice([1, -1], len(day), p=[0.65, 0.35])
    x = rng.normal(0, 0.3, (len(day), 20))
    x[:, :2] += np.c_[2 * age, 1.5 * side * (age - 0.8).clip(min=0)]
    labels = np.where(day < 3, "progenitor", np.where(side > 0, "up", "down"))
    flow = ct.fit(ct.Snapshots(np.split(x, 4), [(j - 0.5, j + 0.5) for j in range(4)]), steps=800)
    up = flow.fates(x, flow.times, labels)["up"]
    assert np.abs(up[day == 0] - 0.65).max() < 0.1
    assert np.mean(np.where(side > 0, up, 1 - up)[day == 2]) > 0.95
