"""The documented examples run, and links lead somewhere."""

import json
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def write_named_blocks(page, folder):
    """A block that starts with a comment is the file of that name."""
    for code in blocks(page, "(?:python|yaml)"):
        path = folder / code.splitlines()[0].removeprefix("# ")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(code, "utf-8")


def test_the_api_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(blocks("docs/api.md", "python")[0], names)
    assert names["paths"].shape == (10, 3, 2)
    assert (names["flow"].times == names["labels"].times).all()


def test_the_readmes_example_runs(drifting):
    names = dict(zip(("x_early", "x_late"), drifting.points, strict=True))
    exec(blocks("README.md", "python")[0], names)
    moves = names["paths"][:, -1] - names["paths"][:, 0]
    assert moves.mean(axis=0) == pytest.approx([1, 0], abs=0.25)


def test_a_dataset_and_a_method_can_be_added(run, tmp_path, monkeypatch):
    write_named_blocks("docs/architecture.md", tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    assert run(f"--config-dir={tmp_path / 'configs'}", "dataset=wave", "model=first_axis") == 0
    assert json.loads((tmp_path / "metrics.json").read_text())["spearman"] > 0.9


def test_an_experiment_can_be_added(cli, tmp_path, monkeypatch):
    write_named_blocks("docs/experiments.md", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert cli("table", "noise.yaml", "budget=smoke", "hydra/launcher=basic") == 0
    assert "noise.png" in (tmp_path / "outputs/smoke/figures/noise.md").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
