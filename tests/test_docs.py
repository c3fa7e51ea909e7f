"""The documented examples run, and links lead somewhere."""

import json
import re
import shlex
from functools import partial
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

import ctotflow as ct
from ctotflow.report.panels.catalogue import NAMES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def write_named_blocks(page, folder):
    """A block that starts with a comment is the file of that name."""
    for code in blocks(page, "(?:python|yaml)"):
        if not code.startswith("# "):
            continue
        path = folder / code.splitlines()[0].removeprefix("# ")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(code, "utf-8")


def test_the_api_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("docs/api.md", "python")[0], names)
    assert names["paths"].shape == (10, 3, 2)
    assert (names["flow"].times == names["labels"].times).all()


@pytest.mark.slow
def test_the_own_data_examples_run(cli, tmp_path, monkeypatch, shared_fits):
    monkeypatch.chdir(tmp_path)
    pages = "README.md", "docs/own-data.md"
    lines = [line for page in pages for code in blocks(page, "sh") for line in code.splitlines()]
    commands = [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ctotflow")
    ]
    for command in dict.fromkeys(map(tuple, commands)):
        assert cli(*command, *["--budget", "smoke"] * (command[0] == "check")) == 0
    fates = pd.read_csv("fates.csv")
    assert fates["fate_neuron"].mean() == pytest.approx(0.7, abs=0.05)

    # The commands have trained this model already.
    flow, names = ct.load("out"), {}
    monkeypatch.setattr(ct, "fit", lambda data: flow, raising=False)
    for page in pages:
        exec(blocks(page, "python")[0], names)
    assert names["paths"].shape == (10, 3, 2)
    assert names["table"]["cell"].is_monotonic_increasing


def commands_of(page):
    lines = [line for code in blocks(page, "sh") for line in code.splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines]


def test_the_tutorial_finds_odr_7(cli, public_file, tmp_path, monkeypatch):
    monkeypatch.setenv("CTOTFLOW_DATA", str(public_file("worm_embryo_rowdata.rds").parent))
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    assert [cli(*command) for command in commands_of("docs/tutorial.md")] == [0, 0]
    names = {}
    exec("".join(blocks("docs/tutorial.md", "python")), names)
    for drivers in (names["drivers"], pd.read_csv("worm_ctotflow/drivers.csv")):
        assert "odr-7" in drivers.query("fate == 'AWA'")["symbol"].head(5).tolist()
    assert "empty space" in names["flow"].diagnostics["warnings"][0]


@pytest.mark.slow
def test_the_replicates_tutorial_recovers_the_planted_effects(
    cli, tmp_path, monkeypatch, shared_fits
):
    monkeypatch.chdir(tmp_path)
    page, names = "docs/tutorial-replicates.md", {}
    sample, fit = commands_of(page)
    assert cli(*sample) == 0
    monkeypatch.setattr(ct, "compare", partial(ct.compare, steps=400), raising=False)
    exec("".join(blocks(page, "python")), names)
    assert cli(fit[0], *sorted(Path().glob(fit[1])), *fit[2:], "--set", "steps=400") == 0

    lag = names["comparison"].lags.iloc[0]
    assert 0 < lag["lower"] < 0.5 < lag["upper"] and lag["scope"] == "replicates"
    shares = pd.read_csv("results/fate_shares.csv").query("fate == 'A'")
    drug = shares.iloc[1]
    assert drug["difference_lower"] < -0.25 < drug["difference_upper"] < 0
    genes = pd.read_csv("results/differences.csv")
    assert genes.columns[:4].tolist() == ["condition", "gene", "score", "q"]
    assert set(genes["gene"][:8]) == {f"g{i}" for i in range(8)}
    assert {path.stem for path in Path("results").glob("*.pdf")} == {f"figure_{n}" for n in NAMES}


def test_the_dose_tutorial_finds_the_ec50_of_dexamethasone(cli, public_file, tmp_path, monkeypatch):
    monkeypatch.setenv("CTOTFLOW_DATA", str(public_file("Dusp1Data.csv").parent))
    monkeypatch.chdir(tmp_path)
    page, names = "docs/tutorial-doses.md", {}
    sample, fit = commands_of(page)
    assert cli(*sample) == 0
    monkeypatch.setattr(ct, "compare", partial(ct.compare, steps=20, refits=0), raising=False)
    exec("".join(blocks(page, "python")), names)
    assert cli(*fit, "--set", "steps=20") == 0

    row = pd.read_csv("results/dose_response.csv").query("feature == 'log_nuclear' and time == 75")
    assert row[["lower", "ec50", "upper"]].iloc[0].tolist() == pytest.approx([1, 3, 10], rel=0.1)
    assert pd.read_csv("results/lags.csv")["lag"].isna().all()
    means = pd.read_csv("results/responses.csv").query("feature == 'log_nuclear' and time == 120")
    low, high = means.set_index("condition")["mean"][[1, 10]]
    assert low < names["predicted"][:, 0].mean() < high


def test_the_reference_has_every_public_name():
    words = re.findall(r"\w+", (ROOT / "docs/reference.md").read_text("utf-8"))
    assert set(ct.__all__) <= set(words)


@pytest.mark.slow
def test_the_growth_examples_run(cli, tmp_path, monkeypatch, shared_fits):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ct, "fit", partial(ct.fit, budget="smoke"), raising=False)
    assert [cli(*command) for command in commands_of("docs/growth.md")] == [0, 0]
    names = {}
    exec(blocks("docs/growth.md", "python")[0], names)
    assert names["masses"].mean(axis=0) == pytest.approx([1, 2.1, 3.9], rel=0.02)


@pytest.mark.slow
def test_the_forecast_examples_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ct, "fit", partial(ct.fit, budget="smoke"), raising=False)
    for command in commands_of("docs/forecasts.md"):
        assert cli(*command, *["--budget", "smoke"] * (command[0] == "check")) == 0
    names = {}
    exec(blocks("docs/forecasts.md", "python")[0], names)
    assert names["table"]["time"].unique().tolist() == [7, 8]


@pytest.mark.parametrize("command", commands_of("docs/training.md"), ids=lambda words: words[2])
@pytest.mark.slow
def test_the_training_examples_run(run, tmp_path, monkeypatch, command):
    write_named_blocks("docs/training.md", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert run(*command[1:], "dataset.size=200") == 0
    assert json.loads((tmp_path / "metrics.json").read_text())["wasserstein"] > 0


def test_a_dataset_and_a_method_can_be_added(run, tmp_path, monkeypatch):
    write_named_blocks("docs/architecture.md", tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    assert run(f"--config-dir={tmp_path / 'configs'}", "dataset=wave", "model=first_axis") == 0
    assert json.loads((tmp_path / "metrics.json").read_text())["spearman"] > 0.9


@pytest.mark.slow
def test_an_experiment_can_be_added(cli, tmp_path, monkeypatch):
    write_named_blocks("docs/experiments.md", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert cli("table", "noise.yaml", "budget=smoke", "hydra/launcher=basic") == 0
    assert "noise.png" in (tmp_path / "outputs/smoke/figures/noise.md").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
