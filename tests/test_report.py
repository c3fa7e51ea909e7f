"""What the report says first, and how its figures are labelled."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose

import ctotflow as ct
from ctotflow.analyses.modules import _split_opposites
from ctotflow.datasets.designs import simulate_responses
from ctotflow.report import style
from ctotflow.report.findings import findings
from ctotflow.report.plane import Plane
from ctotflow.report.verdict import all_warnings
from ctotflow.utils.like_warnings import merge_like_warnings
from tests.simulated import compare_without_fits

pytestmark = pytest.mark.filterwarnings("ignore::ctotflow.ReliabilityWarning")
MARKUP = "<img src=x>$a$"


def analyse(cells, time, **options):
    data = ct.read(cells, time, quiet=True, **options)
    return ct.Analysis(data, ct.fit(data, steps=1, refits=0))


@pytest.fixture(scope="module")
def twelve_doses():
    doses = [0, *(10 ** np.linspace(-2, 3, 11)).round(2)]
    arms = {f"{dose:g} nM": (dose / (dose + 2), 0) for dose in doses}
    cells = simulate_responses(0, arms, paired=True, times=(0, 1, 2, 4), cells=10)
    analysis = analyse(cells.rename(columns={"marker_1": MARKUP}), "hour", replicate="line")
    return analysis, ct.compare(analysis.data, "arm", "0 nM", model="gaussian_ot")


@pytest.mark.slow
def test_the_findings_name_the_columns_and_come_first(twelve_doses, tmp_path, sparse_plots):
    sentences = list(findings(*twelve_doses))
    assert len(sentences) <= 6
    assert re.search(
        r"hour = 2, .* arm = \d+ nM is [23]\.\d+ higher than with arm = 0 nM", sentences[0]
    )
    assert re.search(r"EC50 at arm = [12](\.\d)? nM", " ".join(sentences))

    ct.write_report(tmp_path / "report.html", *twelve_doses)
    body = (tmp_path / "report.html").read_text("utf-8").partition("<body>")[2]
    parts = 'id="findings"', 'id="lead"', 'id="checks"', "<nav>", 'id="peaks"', 'id="snapshots"'
    assert sorted(parts, key=body.index) == list(parts) and "<img" not in body
    assert all(f'id="{target}"' in body for target in re.findall(r'<a href="#(.*?)"', body))


@pytest.mark.slow
def test_twelve_doses_get_an_ordered_scale_and_a_heatmap(twelve_doses):
    _, comparison = twelve_doses
    colours = style.condition_colours(comparison)
    assert (np.diff([float(name.split()[0]) for name in colours]) > 0).all()
    assert (np.diff([np.dot(to_rgb(x), [0.3, 0.6, 0.1]) for x in colours.values()]) < 0).all()
    ticks = ct.pl.differences(comparison).axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == list(colours)[1:]
    assert ct.pl.responses(comparison, ["marker_2"]).axes[0].get_title() == "marker_2"
    assert ct.pl.dose_response(comparison, ["marker_3"]).axes[0].texts[0].get_text() == "no EC50"


def test_the_largest_of_many_chance_differences_is_not_called_a_difference():
    def is_claimed(seed, size):
        cells = simulate_responses(seed, {"control": (1, 0), "drug": (size, 0)}, cells=10)
        sentence = next(findings(None, compare_without_fits(cells)))
        return "stands out from chance" not in sentence

    assert sum(is_claimed(seed, 1) for seed in range(12)) <= 1
    assert all(is_claimed(seed, 0.2) for seed in range(3))


def test_like_warnings_are_merged_and_others_are_not():
    texts = (
        "'T 1' is 5% off.",
        "'T 1' is 12% off.",
        "'T 2' is 5% off.",
        "PC_1 is 0.5.",
        "PC_2 is 0.5.",
    )
    assert merge_like_warnings(zip("abcde", texts, strict=True)) == [
        "In a, b: 'T 1' is 5% to 12% off.",
        "In c: 'T 2' is 5% off.",
        "In d: PC_1 is 0.5.",
        "In e: PC_2 is 0.5.",
    ]
    lists = [("a", "Try 0, 2, 1, or not."), ("b", "Try 2, 1, 0, or not.")]
    assert merge_like_warnings(lists) == ["In a, b: Try 0, 2, 1 (in a; the others differ), or not."]


def test_a_warning_of_every_fit_is_shown_once():
    analysis = analyse(simulate_responses(0, {"control": (1, 0), "drug": (2, 0)}), "hour")
    comparison = ct.compare(analysis.data, "arm", steps=1, refits=0)
    (text,) = (each for each in all_warnings(analysis, comparison) if "sampling noise" in each)
    assert text.startswith("In all conditions together, 'control', 'drug': ")


@pytest.mark.parametrize("components", [3, 30])
def test_the_users_principal_components_are_plotted_as_they_are(rng, components):
    day = np.repeat([0, 1], 40)
    cells = pd.DataFrame(rng.normal(np.outer(day, [-9, 0, 0, 0, 0]), [3, 2, 1, 0.01, 0.01]))
    cells = cells.rename(columns=lambda i: f"PC_{i + 1}").assign(day=day)
    plane = Plane.from_analysis(analyse(cells, "day", components=components))
    assert plane.names == ["PC_1", "PC_2"]
    assert_allclose(plane.positions, cells.iloc[plane.shown, :2], atol=0.01)


def test_a_time_axis_is_not_named_after_the_start_of_the_intervals(rng):
    start = np.repeat([0, 2], 30)
    cells = pd.DataFrame({"x": rng.normal(start), "start": start, "end": start + 2})
    analysis = analyse(cells, "start", end="end")
    assert ct.pl.cells(analysis).axes[0].get_xlabel() == "time"
    assert "at time = 0 to 2 to" in next(findings(analysis, None))


def test_few_genes_with_opposite_trends_get_two_modules_and_their_names(rng):
    day = np.repeat(range(4), 60)
    cells = pd.DataFrame(rng.normal(np.outer(day, [1, -1]), 0.3), columns=["up", "down"])
    analysis = analyse(cells.assign(day=day), "day")
    assert analysis.modules[["gene", "module"]].to_numpy().tolist() == [["down", 1], ["up", 2]]
    ticks = ct.pl.modules(analysis).axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["down", "up"]


def test_no_module_keeps_two_opposite_trends(rng):
    shapes = rng.normal(size=(200, 5))
    modules = _split_opposites(shapes, np.zeros(200, int))
    assert np.corrcoef(shapes)[modules == modules[:, None]].min() >= -0.5 and modules.max() < 50
