"""The schema of an experiment's file. docs/experiments.md describes it with examples."""

import re
from dataclasses import dataclass, field
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

from omegaconf import MISSING, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError
from yaml.reader import ReaderError

from ctotflow.errors import InputError
from ctotflow.report.tables import METRICS
from ctotflow.runner.config import EXPERIMENTS
from ctotflow.runner.overrides import QUOTED
from ctotflow.utils.checks import check_choice, check_whole

VIEWS = ("table", "curves", "gallery")


@dataclass
class Row:
    """A row of a table, a line of a plot or a kind of panel."""

    method: str = ""  # the entry of shared/methods.yaml that it extends; by default, its own key
    label: str = MISSING
    set: str = ""  # overrides, separated by spaces
    group: str = ""  # the best of each group is bold
    note: str = ""
    published: str = ""  # mean±std for each shown column and, within it, each metric
    measure: str = ""  # by default, the experiment's
    panel: str = ""  # by default, the experiment's
    x: list[Any] | None = None  # the values of the axis that it takes; by default, all
    seeds: int | None = None  # fewer than the experiment's, for a row that draws nothing
    cut_seeds: int | None = None  # the most seeds, when the budget cuts this model down
    budget: str = ""  # what the table calls its budget; by default, that is found

    @property
    def settings(self) -> list[str]:
        return words(self.set)


@dataclass
class Axis:
    key: str = MISSING
    label: str = MISSING
    values: list[Any] = MISSING
    shown: list[Any] | None = None  # in a gallery; by default, all
    log: bool = True


@dataclass
class Cells:
    """A choice of cells. What is left out means all, or what the claim itself chose."""

    rows: list[str] | None = None
    columns: list[str] | None = None
    x: list[Any] | None = None


@dataclass
class Bound(Cells):
    """A number, or a multiple of each column's number or of each chosen cell's mean."""

    value: float | None = None
    values: list[float] | None = None
    times: float = 1.0


@dataclass
class Claim(Cells):
    """In each column, the mean of every chosen cell lies below, or above, a bound."""

    text: str = MISSING
    metric: str = ""  # by default, the experiment's last
    every_run: bool = False  # judge the worst run of a cell, and not its mean
    below: Bound | None = None
    above: Bound | None = None


@dataclass
class Smoke:
    """What changes at ``budget=smoke``."""

    set: str = ""
    x: list[Any] | None = None
    skip: list[str] = field(default_factory=list)  # rows that need a package that may be absent


@dataclass
class Experiment:
    name: str = MISSING
    title: str = MISSING
    order: int = 1_000  # its place in the index
    about: str = ""
    views: list[str] = field(default_factory=lambda: ["table"])
    measure: str = "true_start"
    metrics: list[str] = field(default_factory=lambda: ["dtw", "wasserstein"])
    digits: int = 2
    seeds: int = 5
    vary: str = "seed"  # or dataset.seed
    columns: dict[str, str] = MISSING  # each label's overrides
    averages: dict[str, list[str]] = field(default_factory=dict)  # further columns, of means
    only_averages: bool = False  # the table hides the columns that they are the means of
    rows: dict[str, Row] = MISSING
    x: Axis | None = None
    panel: str = "paths"
    across: int = 4  # panels in each line of a gallery
    figure_per_column: bool = False
    claims: list[Claim] = field(default_factory=list)
    smoke: Smoke = field(default_factory=Smoke)
    # The keys of what a user added on the command line.
    added_rows: list[str] = field(default_factory=list)
    added_columns: list[str] = field(default_factory=list)

    @property
    def own_metrics(self) -> list[str]:
        """Each is a config of the group ``metric``."""
        return [name for name in self.metrics if name not in METRICS]

    @property
    def shown_columns(self) -> list[str]:
        return [*([] if self.only_averages else self.columns), *self.averages]

    @property
    def kind(self) -> str:
        return "tables" if self.views[0] == "table" else "figures"


def words(overrides: str) -> list[str]:
    """They are separated by spaces, except within brackets and quotes.

    >>> words("model=a model.network={_target_: b.C, width: 3}")
    ['model=a', 'model.network={_target_: b.C, width: 3}']
    """
    found, depth = [""], 0
    for token in re.findall(rf"{QUOTED}|.", overrides, re.DOTALL):
        depth += (token in "[{") - (token in "]}")
        if token.isspace() and not depth:
            found.append("")
        else:
            found[-1] += token
    return list(filter(None, found))


@cache
def shipped() -> list[Experiment]:
    return sorted(map(_ours, _names()), key=lambda experiment: experiment.order)


def _names() -> list[str]:
    return [path.stem for path in EXPERIMENTS.glob("*.yaml")]


@cache
def _ours(name: str) -> Experiment:
    return read(EXPERIMENTS / f"{name}.yaml")


def select(names: list[str]) -> list[Experiment]:
    """The experiments for names, paths of YAML files, and ``tables``, ``figures`` or ``all``."""
    chosen = []
    for name in names:
        if name.endswith((".yaml", ".yml")):
            chosen.append(read(Path(name)))
        elif name in _names():
            chosen.append(_ours(name))
        else:
            check_choice("experiment", name, {"all", "tables", "figures", *_names()})
            chosen += [each for each in shipped() if name in ("all", each.kind)]
    return list({experiment.name: experiment for experiment in chosen}.values())


def read(path: Path) -> Experiment:
    try:
        # From bytes, the parser finds UTF-16 by its mark.
        content = OmegaConf.to_container(OmegaConf.load(BytesIO(path.read_bytes())))
        if not isinstance(content, dict) or not isinstance(content.get("rows"), dict):
            raise InputError("It must be a mapping, with a mapping under rows.")
        content["rows"] = {key: _extended(key, row or {}) for key, row in content["rows"].items()}
        merged = OmegaConf.merge(OmegaConf.structured(Experiment(name=path.stem)), content)
        experiment = OmegaConf.to_object(merged)
        assert isinstance(experiment, Experiment)
        _check(experiment)
    except ReaderError as error:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8.") from error
    except (OSError, YAMLError, OmegaConfBaseException, InputError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"{path} is not a usable experiment: {reason}") from error
    return experiment


@cache
def _methods() -> Any:
    return OmegaConf.to_container(OmegaConf.load(EXPERIMENTS / "shared" / "methods.yaml"))


def _extended(key: str, row: Any) -> Any:
    methods = _methods()
    if not isinstance(row, dict):
        raise InputError(f"The row {key} must be a mapping, such as {{set: model=ot_cfm}}.")
    if "method" in row:
        check_choice("method", row["method"], list(methods))
    method = methods.get(row.get("method", key), {"label": key})
    return method | row | {"set": f"{method.get('set', '')} {row.get('set', '')}"}


def _check(experiment: Experiment) -> None:
    check_whole("seeds", experiment.seeds)
    check_choice("vary", experiment.vary, ("seed", "dataset.seed"))
    for part in ("views", "metrics", "columns", "rows"):
        if not getattr(experiment, part):
            raise InputError(f"{part} is empty.")
    for view in experiment.views:
        check_choice("view", view, VIEWS)
        if view != "gallery" and (view == "curves") != bool(experiment.x):
            raise InputError("Curves need an axis x, and a table cannot have one.")
    for column in (name for names in experiment.averages.values() for name in names):
        check_choice("column", column, experiment.columns)
    cells = len(experiment.shown_columns) * len(experiment.metrics)
    for key, row in experiment.rows.items():
        if len(row.published.split()) not in (0, cells):
            raise InputError(f"The row {key} needs {cells} published values.")
    for claim in experiment.claims:
        if (claim.below is None) == (claim.above is None):
            raise InputError(f"The claim {claim.text!r} needs one of below and above.")
        check_choice("metric", claim.metric or experiment.metrics[-1], experiment.metrics)
        bound, count = claim.below or claim.above, len(claim.columns or experiment.columns)
        if bound and bound.values is not None and len(bound.values) != count:
            raise InputError(f"The claim {claim.text!r} needs {count} values, one for each column.")
        for choice in filter(None, (claim, claim.below, claim.above)):
            for name in choice.rows or ():
                check_choice("row", name, experiment.rows)
            for name in choice.columns or ():
                check_choice("column", name, [*experiment.columns, *experiment.averages])
