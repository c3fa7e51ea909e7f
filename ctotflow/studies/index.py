"""Write the index of the results, which links to each experiment's page and counts its verdicts."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ctotflow.report.summary import markdown
from ctotflow.studies import claims
from ctotflow.studies.definition import Experiment
from ctotflow.utils.files import write_text

# The first words of the index, by which `write_index` recognises its own file.
SIGNATURE = "# Results\n\nWritten by `make tables`"
# The text below the title.
INTRODUCTION = f"""{SIGNATURE} and `make figures` from the runs in `runs/`.

Each page has one table or figure. It checks claims, which are either the paper's or our own
targets, and the last column below counts the verdicts on them.
"""
# The first section of the index.
LEADERBOARD = """## The leaderboard

[The leaderboard](leaderboard.md) ranks all methods on the same tasks, with intervals and costs.

![Each method's score on each track](leaderboard.png)
"""
# The last section of the index.
LEGEND = """## How to read a page

Each table cell gives our mean ± standard deviation over seeds. The value in parentheses is the one
**published** by Kawano et al. (arXiv:2505.17354), unless the page names another source. The budget
`paper` means the paper's parameters, and `cpu` means a model that is reduced to run without a GPU.
In a plot, each line is a mean and its band is one standard deviation. Panels show the first seed.

Bold marks our best mean in each group, and every mean that a paired t-test cannot tell from it at
the 5% level. Runs are paired by their seeds. With few seeds the test is weak, so many cells are
bold. If only the network's seed varies, the test says nothing about another draw of the data.

A verdict compares means, by the rule in the experiment's file. It is not a significance test. The
closest comparison is the case least favourable to the claim, and is marked ✗ if the claim fails.
"""
# The heading of the experiments that are not in the paper and name no topic.
OTHER_TOPIC = "Other experiments"


def write_index(experiments: Sequence[Experiment], folder: Path) -> None:
    """List the existing pages in ``README.md``, unless that file was written by someone else."""
    index = folder / "README.md"
    if index.exists() and not index.read_bytes().startswith(SIGNATURE.encode()):
        return

    present = [each for each in experiments if (folder / _page(each)).exists()]
    of_paper = sorted((each for each in present if each.paper), key=_position_in_paper)
    parts = [INTRODUCTION]
    if (folder / "leaderboard.md").exists():
        parts.append(LEADERBOARD)
    if of_paper:
        rows = [
            {
                "In the paper": each.paper,
                "Page": _link(each),
                "The paper's claims": _verdicts(each, folder, claims.PAPERS_HEADING),
            }
            for each in of_paper
        ]
        parts += ["## The paper's tables and figures\n", markdown(pd.DataFrame(rows))]

    topics: dict[str, list[dict[str, str]]] = {}
    for each in present:
        if not each.paper or any(claim.own for claim in each.claims):
            row = {"Page": _link(each), "Our targets": _verdicts(each, folder, claims.OWN_HEADING)}
            topics.setdefault(each.topic or OTHER_TOPIC, []).append(row)
    for topic, rows in topics.items():
        parts += [f"## {topic}\n", markdown(pd.DataFrame(rows))]

    if absent := [f"`{each.name}`" for each in experiments if each not in present]:
        parts.append(f"These experiments have no results here: {', '.join(absent)}.\n")
    write_text(index, "\n".join([*parts, LEGEND]))


def _page(experiment: Experiment) -> str:
    return f"{experiment.kind}/{experiment.name}.md"


def _link(experiment: Experiment) -> str:
    return f"[{experiment.title}]({_page(experiment)})"


def _position_in_paper(experiment: Experiment) -> tuple[bool, bool, list[int]]:
    """Sort tables before figures and both before anything else, each by its number."""
    place = experiment.paper
    numbers = list(map(int, re.findall(r"\d+", place)))
    return not place.startswith("Table"), not place.startswith("Figure"), numbers


def _verdicts(experiment: Experiment, folder: Path, heading: str) -> str:
    """Count the verdicts under one heading of an experiment's page."""
    text = (folder / _page(experiment)).read_text("utf-8")
    section = text.partition(f"### {heading}\n")[2].partition("\n### ")[0]
    counts = {verdict: section.count(f" | {verdict} | ") for verdict in claims.VERDICTS}
    return ", ".join(f"{count} {verdict}" for verdict, count in counts.items() if count) or "–"
