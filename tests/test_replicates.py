"""Intervals, lags and genes of designed experiments, against SciPy's tests and known truth."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ctotflow as ct
from ctotflow.analyses.arms import Arms
from ctotflow.analyses.conditions import Comparison
from ctotflow.analyses.controls import sort_by_dose
from ctotflow.analyses.delay_or_size import SIZE_OR_SPEED
from ctotflow.analyses.design import GENERAL, PARTICULAR, Design
from ctotflow.analyses.lags import BEYOND, FLAT, REPEATED
from ctotflow.analyses.shares import fate_shares, transition_shares
from ctotflow.datasets.designs import simulate_gene_counts, simulate_study

pytestmark = pytest.mark.filterwarnings("ignore::ctotflow.ReliabilityWarning")


def read(cells, **options):
    features = ["PC_*"] if isinstance(cells, pd.DataFrame) else None
    return ct.read(cells, "day", features=features, quiet=True, **options)


def lags(cells, baseline=None, **options):
    return (
        Arms.from_column(read(cells, **options), "arm", None, baseline).lags().set_index("snapshot")
    )


def differences(cells, **options):
    arms = Arms.from_column(read(cells, **options), "arm", None)
    return Comparison("control", {}, None, None, None, arms=arms).differences


def two_arms(rng, shape, days=range(7), ages=lambda day: day, size=150):
    day, is_drug = np.repeat(days, 2 * size), np.arange(2 * size * len(days)) % 2 == 1
    age = np.where(is_drug, ages(day), day) + rng.uniform(-0.5, 0.5, len(day))
    x = rng.normal(0, 0.5, (len(day), 6))
    x[:, :2] += np.column_stack(shape(age))
    return (
        pd.DataFrame(x).add_prefix("PC_").assign(day=day, arm=np.where(is_drug, "drug", "control"))
    )


def line(age):
    return 2 * age, 0 * age


@pytest.mark.parametrize("count", [2, 3, 8])
@pytest.mark.parametrize("test", [stats.ttest_ind, stats.ttest_rel])
def test_a_confidence_interval_matches_the_t_test_on_replicate_means(rng, count, test):
    samples = np.repeat(range(2 * count), rng.integers(3, 40, 2 * count))
    names = samples % count if test is stats.ttest_rel else samples
    design = Design.from_rows(samples // count, pd.Categorical(names))
    means, contrast = design.means(rng.normal(size=(len(samples), 4))), np.array([[1], [-1]])
    spread = design.uncertainty(means * contrast[design.strata], contrast)
    low, high = test(means[:count], means[count:]).confidence_interval()
    assert_allclose(spread.margin, (high - low) / 2)
    assert set(spread.scope) == {GENERAL}


def test_without_replicates_the_standard_error_comes_from_the_rows(rng):
    design = Design.from_rows(np.zeros(400, int), pd.Categorical(["only"] * 400))
    spread = design.uncertainty(design.means(rng.normal(size=(400, 500))), np.ones((1, 1)))
    assert spread.variance.mean() == pytest.approx(1 / 400, rel=0.05)
    assert set(spread.scope) == {PARTICULAR}


def test_inner_products_of_stratum_means_are_unbiased(rng):
    design = Design.from_rows(np.repeat([0, 1], 3), pd.Categorical([0, 1, 2] * 2))
    shared = np.tile(rng.normal(size=(3, 20_000)), (2, 1))
    means = 1 + shared + rng.normal(size=shared.shape)
    assert_allclose(design.products(means) / 20_000, 1, atol=0.05)


@pytest.mark.parametrize(
    "design",
    [{}, {"design": "paired", "dimension": 30}, {"design": "harvest"}, {"lines": 2}],
    ids=str,
)
@pytest.mark.slow
def test_the_confidence_interval_of_a_lag_includes_variation_between_cell_lines(design):
    rows = [
        lags(simulate_study(seed, lag=0.5, **design), replicate="line").loc["all"]
        for seed in range(20)
    ]
    table = pd.DataFrame(rows)
    assert ((table["lower"] < 0.5) & (table["upper"] > 0.5)).sum() >= 17
    assert table["lag"].mean() == pytest.approx(0.5, abs=0.08) and set(table["scope"]) == {GENERAL}
    assert (table["lower"] > 0).sum() >= (2 if "lines" in design else 13)


def test_an_arm_with_one_replicate_describes_these_samples_only():
    cells = simulate_study(0)
    assert lags(cells)["scope"]["all"] == PARTICULAR
    for arm in ("drug", "control"):
        lone = cells.assign(line=cells["line"].where(cells["arm"] != arm, "one"))
        assert lags(lone, replicate="line")["scope"]["all"] == PARTICULAR
    lost = cells.query("not (day == 2 and line in ['drug1', 'drug2'])")
    assert lags(lost, replicate="line")["scope"][["all", "2"]].tolist() == [GENERAL, PARTICULAR]


def test_no_lag_is_estimated_on_a_plateau(rng):
    for _ in range(5):
        table = lags(two_arms(rng, lambda age: line(np.minimum(age, 3))))
        assert table["lag"][["all", "0", "1", "2"]].abs().max() < 0.2
        assert set(table["reason"][["5", "6"]]) == {FLAT} and table["lag"][["5", "6"]].isna().all()
        assert table["upper"]["all"] - table["lower"]["all"] < 0.5


@pytest.mark.parametrize(
    ("shape", "reason"),
    [
        (lambda age: (3 * np.cos(age * np.pi / 2), 3 * np.sin(age * np.pi / 2)), REPEATED),
        (lambda age: line(np.abs(age - 3)), REPEATED),
        (lambda age: line(0 * age), FLAT),
    ],
    ids=["loop", "there and back", "at rest"],
)
def test_a_lag_is_estimated_only_where_the_reference_changes_monotonically(rng, shape, reason):
    table = lags(two_arms(rng, shape))
    assert table["reason"]["1"] == reason and not (table["lag"].abs() > 0.2).any()


def test_a_lag_is_estimated_between_disjoint_unevenly_spaced_time_points(rng):
    day, is_drug = np.repeat([0, 1, 2, 4, 8], 200), np.arange(1000) % 2 == 1
    x = rng.normal(size=(1000, 20)) + np.outer(day - 0.3 * is_drug, 20 * np.eye(20)[0])
    cells = (
        pd.DataFrame(x).add_prefix("PC_").assign(day=day, arm=np.where(is_drug, "drug", "control"))
    )
    data = read(cells, mapping={t: (t - 0.1, t + 0.1) for t in set(day.tolist())})
    table = Arms.from_column(data, "arm", None).lags().set_index("snapshot")
    assert table["reason"]["0"] == BEYOND
    assert_allclose(table["lag"].dropna(), 0.3, atol=0.03)


@pytest.mark.parametrize("label", ["control", "start", None])
def test_all_conditions_share_the_baseline_and_a_lower_relative_speed_is_found(rng, label):
    # The course bends, because on a straight line half the speed is the same as half the size.
    cells = two_arms(rng, lambda age: (2 * age, 0.4 * age**2), range(5), lambda day: day / 2)
    cells.loc[cells["day"] == 0, "arm"] = label
    table = lags(cells, label or "")
    assert_allclose(table["lag"], [1.25, 0.5, 1, 1.5, 2], atol=0.12)
    assert table["pace_lower"]["all"] < 0.55 and 0.45 < table["pace_upper"]["all"] < 0.6
    parts = Arms.from_column(read(cells), "arm", None, label or "").parts(None)
    assert [part.sizes for part in parts.values()] == 2 * [(300, 150, 150, 150, 150)]


def test_half_the_speed_on_a_straight_course_gives_a_pace_but_no_lag(rng):
    table = lags(two_arms(rng, line, range(5), lambda day: day / 2))
    assert table["lag"].isna().all() and table["reason"]["all"] == SIZE_OR_SPEED
    assert table["pace_lower"]["all"] < 0.55 and 0.45 < table["pace_upper"]["all"] < 0.6


def test_an_undeclared_baseline_is_reported_and_an_invalid_one_is_refused(rng):
    cells = two_arms(rng, line, range(3))
    with pytest.raises(ct.InputError, match="no rows from before"):
        lags(cells, "control")
    cells.loc[cells["day"] == 0, "arm"] = None
    assert "--baseline" in next(Arms.from_column(read(cells), "arm", None).warnings)
    with pytest.raises(ct.InputError, match="--baseline"):
        lags(cells.fillna({"arm": "start"}))


@pytest.mark.parametrize(
    "names",
    [
        ["0", "5", "10", "20"],
        ["500 pM", "10 nM", "1 uM", "0.5 mM"],
        ["IL2_5ng", "IL2_20ng", "IL2_1ug"],
    ],
    ids=str,
)
def test_doses_are_ordered_by_value(names):
    assert sort_by_dose(sorted(names)) == names


@pytest.mark.parametrize("offset", [0.05, 0.6])
def test_the_batch_effect_is_measured_relative_to_the_change_between_times(offset):
    data = read(simulate_study(0, offset=offset, lag=1.0), replicate="line")
    assert any("batch" in text for text in data.origin.warnings) == (offset > 0.5)
    # Two samples differ by about √20 offsets (the nearest by less), and one time step by 2.
    assert 0.5 * offset * 20**0.5 / 2 < data.batch_share < 0.1 + offset * 20**0.5 / 2


def test_rows_without_a_replicate_are_refused_or_dropped():
    cells = simulate_study(0).assign(line=lambda x: x["line"].where(x.index > 2))
    with pytest.raises(ct.InputError, match="'line' is empty in row 1"):
        read(cells, replicate="line")
    assert len(read(cells, replicate="line", drop_missing=True).rows) == len(cells) - 3
    numbered = simulate_study(0).assign(line=lambda x: x.index % 3 * 1.5).drop(columns="age")
    assert "line" not in ct.read(numbered, "day", replicate="line", quiet=True).features


def test_fate_and_transition_intervals_match_t_tests_on_the_last_snapshots(rng):
    shares, sizes = (
        np.array([0.3, 0.5, 0.55, 0.2, 0.25, 0.4]),
        np.array([20, 400, 100, 40, 60, 200]),
    )
    lines = np.repeat(range(6), sizes)
    kinds = np.concatenate(
        [np.arange(n) >= round(p * n) for p, n in zip(shares, sizes, strict=True)]
    )
    design, last = Design.from_rows(lines // 3, pd.Categorical(lines)), np.eye(2)[1 * kinds]
    first = pd.DataFrame(last).groupby(lines // 3).transform("mean").to_numpy()
    table, each = fate_shares(
        [(design, first), (design, last)], ["control", "drug"], ["A", "B"], [True] * 2
    )
    found = table.query("fate == 'A'").iloc[1]
    expected = stats.ttest_ind(shares[3:], shares[:3]).confidence_interval()
    assert_allclose(found[["difference_lower", "difference_upper"]].astype(float), expected)
    assert_allclose(each.query("fate == 'A'")["share"], shares)

    own = lines[lines < 3]
    steps = Design.from_rows(np.repeat([0, 1], len(own)), pd.Categorical(np.tile(own, 2)))
    fitted = np.r_[np.full((2, 3), np.nan), [[*first[0], 0]]]
    landmarks = (
        Design.from_rows(0 * own, pd.Categorical(own)),
        0 * own + 2,
        np.tile(fitted[2], (len(own), 1)),
    )
    found = transition_shares(fitted, steps, np.r_[0 * own + 2, kinds[lines < 3]], landmarks, True)
    low, high = stats.ttest_1samp(shares[:3], 0).confidence_interval()
    assert_allclose([found["lower"][6], found["upper"][6]], [low, high], atol=0.01)


@pytest.mark.parametrize("design", [{}, {"lag": 0.5}, {"lag": 0.5, "design": "paired"}], ids=str)
@pytest.mark.slow
def test_no_gene_differs_by_chance_or_by_a_delay(design):
    tables = [
        differences(simulate_gene_counts(simulate_study(s, **design), s), replicate="line")
        for s in range(4)
    ]
    assert sum(table["q"].min() < 0.05 for table in tables) <= 1


@pytest.mark.slow
def test_a_small_branch_that_the_flow_loses_keeps_its_ancestors_and_proportion():
    cells = simulate_study(20, share=0.3, dimension=30, design="paired").query("arm == 'drug'")
    data = read(cells, replicate="line")
    analysis = ct.Analysis(data, ct.fit(data, steps=150), "cell_type")
    seen = (cells.query("day == 3")["branch"] == "A").mean()
    assert analysis.pooled_fates["A"][data.membership == 0].mean() == pytest.approx(seen, abs=0.08)
    assert not any("parents" in text for text in analysis.warnings)


def test_genes_that_are_never_or_hardly_seen_do_not_differ():
    cells = simulate_gene_counts(simulate_study(0), 0, count=400)
    counts = cells.X.toarray()
    counts[:, :10], counts[0, :5] = 0, 1
    cells.X = counts
    table = differences(cells, replicate="line").set_index("gene")
    assert table["score"][[f"g{i}" for i in range(10)]].max() < 2


def test_planted_differences_rank_first_in_spite_of_a_delay():
    cells = simulate_gene_counts(simulate_study(0, lag=0.5), 0, effect=0.8)
    planted = {f"g{i}" for i in range(20)}
    table, bare = differences(cells, replicate="line"), differences(cells)
    assert len(planted & set(table["gene"][:20])) >= 18 and table["q"][17] < 0.05
    assert table.set_index("gene")["difference"][["g0", "g1"]].gt(0).tolist() == [True, False]
    assert len(planted & set(bare["gene"][:20])) >= 17
    assert "q" not in bare and set(bare["scope"]) == {PARTICULAR}


@pytest.fixture(scope="module")
def shaped():
    """Twenty genes each pulse, rise, fall or stay constant. The treated cells are delayed."""
    cells, rng = simulate_study(3, lag=0.5, depths=(60, 100)), np.random.default_rng(0)
    shapes = [
        lambda t: 3 * np.exp(-(((t - 1.25) / 0.3) ** 2) / 2),
        lambda t: t,
        np.negative,
        np.zeros_like,
    ]
    x = np.repeat([shape(cells["age"]) for shape in shapes], 20, axis=0).T
    obs, points = cells[["day", "line"]].rename(index=str), cells.filter(like="PC_").to_numpy()
    data = read(
        anndata.AnnData(x + rng.normal(size=x.shape), obs, obsm={"X_pca": points}), replicate="line"
    )
    return ct.Analysis(data, ct.fit(data, steps=1)), shapes


@pytest.mark.slow
def test_a_trend_follows_a_pulse_and_a_steady_rise_stays_monotonic(shaped):
    analysis, shapes = shaped
    table = analysis.trends([str(i) for i in range(80)])
    kinds, ages = table["gene"].astype(int) // 20, table["time"] - 0.25
    truth = np.choose(kinds, [shape(ages) for shape in shapes])
    assert ((table["lower"] < truth) & (truth < table["upper"])).groupby(kinds).mean().min() > 0.85
    assert table[kinds == 0].groupby("gene")["mean"].max().mean() == pytest.approx(3, rel=0.25)
    assert table[kinds == 1].groupby("gene")["mean"].diff().min() > 0
    assert set(table["scope"]) == {GENERAL}


def test_modules_group_genes_with_similar_trends_and_leave_out_flat_ones(shaped):
    table = shaped[0].modules
    found = table.groupby("module")["gene"].agg(lambda genes: sorted(map(int, genes)))
    assert found.tolist() == [list(range(start, start + 20)) for start in (40, 0, 20)]


def test_plots_are_drawn_or_name_the_missing_input(shaped):
    assert ct.pl.trends(shaped[0], ["0", "20"]).axes[1].get_title() == "20"
    assert len(ct.pl.replicates(shaped[0]).axes[0].lines) == 6
    for draw, message in ((ct.pl.lags, "Comparison"), (ct.pl.transitions, "cell types")):
        with pytest.raises(ct.InputError, match=message):
            draw(shaped[0])


@pytest.mark.parametrize("followed", [False, True])
@pytest.mark.parametrize("lone", [1, 2])
def test_intervals_keep_their_coverage_when_a_stratum_has_one_replicate(rng, lone, followed):
    """The mean of eight strata, of which most have four replicates and some have one."""
    counts = [1] * lone + [4] * (8 - lone)
    strata, own = np.repeat(range(8), counts), np.concatenate([range(n) for n in counts])
    units = own if followed else np.arange(len(own))
    design = Design.from_rows(strata.repeat(40), pd.Categorical(units.repeat(40)))
    effects = rng.normal(size=(units.max() + 1, 4000))[units].repeat(40, axis=0)
    means = design.means(effects + rng.normal(size=effects.shape))
    spread = design.uncertainty(means / 8, np.full((8, 1), 1 / 8))
    assert set(spread.scope) == {GENERAL}
    assert 0.935 < np.mean(np.abs(design.centres(means).mean(axis=0)) < spread.margin) < 0.98


def test_samples_nested_in_donors_give_a_warning():
    cells = simulate_study(0).rename(columns={"line": "donor"})
    cells["sample"] = cells["donor"].astype(str) + "_" + cells["day"].astype(str)
    with pytest.warns(ct.ReliabilityWarning, match="Then give 'donor' to --replicate"):
        data = read(cells, replicate="sample")
    assert "0 were followed over several snapshots and 24 were harvested once" in data.describe()
    assert not read(cells, replicate="donor").origin.warnings


def test_a_transition_of_one_cell_has_a_wide_interval(rng):
    cells = two_arms(rng, line, range(2), size=50).assign(kind="common")
    cells.loc[0, "kind"] = "rare"
    data = read(cells)
    table = ct.Analysis(data, ct.fit(data, steps=1), "kind").transitions.set_index("source")
    widths = table["upper"] - table["lower"]
    assert (
        widths["rare"].min() > 0.75 and 0 < widths["common"].min() <= widths["common"].max() < 0.1
    )


@pytest.mark.parametrize("stop", [1, 2])
@pytest.mark.slow
def test_a_trend_stays_on_a_plateau(rng, stop):
    """The genes are the features, so on the plateau their own noise orders the cells."""

    def truth(times):
        passed = np.clip((times + 0.5) / (stop + 0.5), 0, 1)
        return np.c_[2 * passed, 2 - 2 * passed**2, 0 * passed + 1]

    day = np.repeat(range(5), 200)
    x = rng.normal(truth(day + rng.uniform(-0.5, 0.5, 1000)), 0.3)
    data = ct.read(pd.DataFrame(x).add_prefix("g").assign(day=day), "day", quiet=True)
    table = ct.Analysis(data, ct.fit(data, steps=1)).trends(["g0", "g1"])
    table["true"] = np.choose(table["gene"] == "g1", truth(table["time"].to_numpy()).T[:2])
    flat = table[table["time"] > stop + 0.5]
    assert (flat["mean"] - flat["true"]).abs().max() < 0.15
    assert table["true"].between(table["lower"], table["upper"]).mean() > 0.9


def test_the_markers_of_the_trifurcation_end_on_their_plateaus(public_file):
    genes = pd.read_csv(public_file("trifurcation_ExpressionData.csv"), index_col=0).T
    steps, markers = genes.index.str.split("_").str[1].astype(int), genes[["g4", "g5", "g6"]]
    kinds = markers.idxmax(axis=1).where(markers.max(axis=1) > 1, "none")
    data = ct.read(genes.assign(day=np.minimum(steps // 160, 4), kind=kinds), "day", quiet=True)
    table = ct.Analysis(data, ct.fit(data, steps=1000), "kind").trends(list(markers))
    for gene in markers:
        plateau = genes.loc[(kinds == gene) & (steps >= 480), gene].mean()
        late = table[(table["gene"] == gene) & (table["fate"] == gene) & (table["time"] > 3)]
        assert (late["mean"] - plateau).abs().max() < 0.1 * plateau
        assert ((late["lower"] < plateau) & (plateau < late["upper"])).all()
