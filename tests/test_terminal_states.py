"""Terminal states without labels, on simulated forks and on the public ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

import ctotflow as ct
from ctotflow.analyses.terminal_states import TerminalStates, find_terminal_states
from ctotflow.evaluation.references import REFERENCES
from ctotflow.model.landmarks import Landmarks

pytestmark = pytest.mark.filterwarnings("ignore::ctotflow.ReliabilityWarning")


def fork(rng, shares, size=150, days=3, split=0.4, noise=0.25):
    """A trunk along g0 that splits into branches, of which number k raises gene k + 1."""
    day = np.repeat(range(days), size)
    age = (day + rng.random(len(day))) / days
    branch = rng.choice(len(shares), len(day), p=shares)
    x = rng.normal(0, noise, (len(day), 8))
    x[:, 0] += 4 * age
    x[range(len(day)), 1 + branch] += 5 * (age - split).clip(min=0)
    return pd.DataFrame(x).add_prefix("g").assign(day=day), age, branch


def states_of(cells, age, **options):
    x = cells.filter(like="g").to_numpy()
    return find_terminal_states(
        Landmarks(np.arange(len(x)), x, age, cells["day"].to_numpy()), None, **options
    )


@pytest.mark.parametrize("shares", [[1], [0.5, 0.5], [0.6, 0.3, 0.1], [0.2] * 5], ids=str)
def test_every_branch_is_one_state(rng, shares):
    cells, age, branch = fork(rng, shares, size=200)
    states = states_of(cells, age)
    has_arrived = (states.codes >= 0) & (age > 0.7)
    assert len(states.stability) == len(shares) and has_arrived.sum() > 150
    assert adjusted_rand_score(branch[has_arrived], states.codes[has_arrived]) > 0.95
    assert (states.codes[age < 0.3] == -1).all() and not states.warnings(
        list("abcde")[: len(shares)]
    )


def test_branches_that_still_touch_at_their_fork_are_told_apart(rng):
    cells, age, _ = fork(rng, [0.5, 0.5], size=300, days=2, split=0.55, noise=0.15)
    assert len(states_of(cells, age).stability) == 2


def test_a_pool_of_cells_that_have_not_started_is_no_terminal_state(rng):
    cells, age, _ = fork(rng, [0.5, 0.5], size=300)
    is_waiting = (cells["day"].to_numpy() == 0) | (rng.random(len(age)) < 0.12)
    cells.loc[is_waiting, "g0":"g7"] = rng.normal(0, 0.25, (is_waiting.sum(), 8))
    states = states_of(cells, age * ~is_waiting)
    assert len(states.stability) == 2 and (states.codes[is_waiting] == -1).all()
    assert len(states_of(cells, age * ~is_waiting, keep_declining=True).stability) == 3


def test_the_states_do_not_depend_on_the_order_of_the_rows(rng):
    cells, age, _ = fork(rng, [0.7, 0.3], size=60)
    order = rng.permutation(len(age))
    assert_array_equal(
        states_of(cells.iloc[order], age[order]).codes, states_of(cells, age).codes[order]
    )


@pytest.mark.parametrize(("size", "noise"), [(2, 1), (13, 1), (50, 0)])
def test_tiny_or_identical_samples_have_one_state(rng, size, noise):
    day = np.repeat([0, 1], size)
    cells = pd.DataFrame({"g0": rng.normal(5 * day, noise), "day": day})
    assert len(states_of(cells, 1.0 * day).stability) == 1


def test_unstable_states_are_named_in_a_warning():
    (text,) = TerminalStates(np.zeros(0), np.array([0.9, 0.5]), 0.6).warnings(["a", "b"])
    assert "only 60% of subsamples have 2" in text and "'b'" in text and "'a'" not in text


@pytest.fixture(scope="module")
def fitted():
    cells, age, branch = fork(np.random.default_rng(0), [0.7, 0.3])
    data = ct.read(cells, "day", quiet=True)
    return data, ct.fit(data, steps=150, refits=0), age, branch


def test_states_are_named_by_their_markers_and_feed_fates_drivers_and_trends(fitted):
    data, flow, age, branch = fitted
    analysis = ct.Analysis(data, flow, "auto")
    fates = analysis.fates
    assert list(fates) == analysis.terminal_states["state"].tolist() == ["g1+", "g2+"]
    assert fates["g2+"][age < 1 / 3].mean() == pytest.approx(branch[age > 2 / 3].mean(), abs=0.03)
    assert np.mean(fates.to_numpy().argmax(axis=1)[age > 0.6] == branch[age > 0.6]) > 0.97
    assert analysis.drivers.groupby("fate")["gene"].first().tolist() == ["g1", "g2"]
    assert analysis.trends().query("fate == 'g2+' and gene == 'g2'")["mean"].iloc[-1] > 2
    assert_allclose(flow.fates(data.pooled, flow.times, "auto"), analysis.pooled_fates)


def test_a_column_called_auto_wins(rng):
    cells, _, branch = fork(rng, [0.5, 0.5], size=30)
    data = ct.read(cells.assign(auto=np.array(["x", "y"])[branch]), "day", quiet=True)
    flow = ct.fit(data, steps=1, refits=0)
    analysis = ct.Analysis(data, flow, "auto")
    assert list(analysis.fates) == list(flow.fates(data.pooled[:1], 0, "auto")) == ["x", "y"]
    with pytest.raises(ct.InputError, match="labels='auto'"):
        _ = analysis.terminal_states


@pytest.mark.slow
def test_conditions_share_their_states_even_if_one_lacks_a_branch(rng, cli, tmp_path, sparse_plots):
    arms = {"control": [0.5, 0.5], "drug": [1]}
    cells = pd.concat(fork(rng, shares)[0].assign(arm=arm) for arm, shares in arms.items())
    cells.to_csv(tmp_path / "a.csv", index=False)
    options = "--time day --by arm --fates auto --set steps=100 --out"
    assert cli("fit", tmp_path / "a.csv", *options.split(), tmp_path) == 0
    assert pd.read_csv(tmp_path / "terminal_states.csv")["state"].tolist() == ["g1+", "g2+"]
    shares = pd.read_csv(tmp_path / "fate_shares.csv").query("fate == 'g2+'")["share"]
    assert_allclose(shares, [0.5, 0], atol=0.1)


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["trifurcation", "hsc", "worm_lineage", "hayashi"])
def test_the_known_states_of_the_public_series_are_found(name):
    task = ct.benchmark(name, **({} if name == "worm_lineage" else {"test_share": 0}))
    scores = ct.score(ct.fit(task.data, steps=1000, refits=0), task, measure="terminal_states")
    assert scores["right_count"] == 1 and scores["rand_index"] > 0.7
    assert scores.get("fate_error", 0) < 0.1


@pytest.mark.real_data
def test_k_means_finds_the_three_separate_clusters_of_the_trifurcation():
    scores = REFERENCES["k_means_states"](ct.benchmark("trifurcation"))
    assert scores["states"] == 3 and scores["rand_index"] > 0.95 and scores["fate_error"] < 0.02
