"""Define, read and validate experiment files. ``docs/experiments.md`` gives examples.

An experiment is a grid of rows (usually methods) and columns (usually datasets), with an optional
axis ``x``. Each combination is called a cell.
"""

import re
from dataclasses import dataclass, field, replace
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

from omegaconf import MISSING, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError
from yaml.reader import ReaderError

from ctotflow.errors import InputError
from ctotflow.report.metric_names import METRICS
from ctotflow.runner.config import EXPERIMENTS
from ctotflow.runner.overrides import QUOTED
from ctotflow.utils.checks import check_choice, check_whole

# The kinds of output that an experiment can have.
VIEWS = ("table", "curves", "gallery")
# The name of W1 at the paper's times.
PAPER_W1 = "wasserstein_paper"


@dataclass
class Row:
    """A row of a table, a line of a plot or a kind of panel in a gallery.

    Attributes:
        method: The entry of ``shared/methods.yaml`` that the row extends. The default is the row's
            own key.
        label: The name that is shown.
        set: Config overrides, separated by spaces.
        group: The group of rows within which the best value is shown in bold.
        note: A note that is printed below the results.
        published: Published values as mean±std, separated by spaces, for each shown column and,
            within each column, for each metric.
        measure: How the row is scored. The default is the experiment's measure.
        panel: How the row is drawn in a gallery. The default is the experiment's panel.
        x: The values of the axis at which the row is run. The default is all of them.
        seeds: A smaller number of seeds than the experiment's, for a deterministic row.
        cut_seeds: The largest number of seeds when the model runs below the paper's budget.
        budget: The budget name that the table shows. By default it is inferred from the config.
    """

    method: str = ""
    label: str = MISSING
    set: str = ""
    group: str = ""
    note: str = ""
    published: str = ""
    measure: str = ""
    panel: str = ""
    x: list[Any] | None = None
    seeds: int | None = None
    cut_seeds: int | None = None
    budget: str = ""

    @property
    def settings(self) -> list[str]:
        return split_overrides(self.set)


@dataclass
class Axis:
    """A setting that an experiment varies, which forms the horizontal axis of its curves.

    Attributes:
        key: The config key that is varied.
        label: The axis label.
        values: The values that the key takes.
        shown: The values that a gallery shows. The default is all of them.
        log: Whether the axis is logarithmic.
    """

    key: str = MISSING
    label: str = MISSING
    values: list[Any] = MISSING
    shown: list[Any] | None = None
    log: bool = True


@dataclass
class Cells:
    """A selection of cells by row, column and axis value.

    An omitted field means all values in a `Claim`, and the claim's own selection in a `Bound`.
    """

    rows: list[str] | None = None
    columns: list[str] | None = None
    x: list[Any] | None = None


@dataclass
class Bound(Cells):
    """The threshold against which a claim is checked.

    If neither ``value`` nor ``values`` is given, the threshold comes from the means of the selected
    cells.

    Attributes:
        value: One threshold for all columns.
        values: One threshold for each of the claim's columns.
        times: A factor that multiplies ``values`` or the cells' means, but not ``value``.
    """

    value: float | None = None
    values: list[float] | None = None
    times: float = 1.0


@dataclass
class Claim(Cells):
    """A claim that, in each column, the mean of every selected cell is below or above a bound.

    Attributes:
        text: The claim in words.
        metric: The metric that is compared. The default is the experiment's last metric.
        every_run: Whether to compare each cell's worst run instead of its mean.
        below: An upper bound. Exactly one of ``below`` and ``above`` must be given.
        above: A lower bound.
        own: Whether this is a target of our own, although the experiment reproduces the paper.
    """

    text: str = MISSING
    metric: str = ""
    every_run: bool = False
    below: Bound | None = None
    above: Bound | None = None
    own: bool = False


@dataclass
class Smoke:
    """Changes to an experiment under ``budget=smoke``.

    Attributes:
        set: Further overrides, separated by spaces.
        x: Replacement values for the axis.
        skip: Rows that are not measured, because they need a package that may be absent.
    """

    set: str = ""
    x: list[Any] | None = None
    skip: list[str] = field(default_factory=list)


@dataclass
class Experiment:
    """The contents of an experiment file.

    Attributes:
        name: The name used for output files. The default is the stem of the experiment's file.
        title: The heading of the results page.
        order: The experiment's position in the index.
        paper: The table or figure of the CT-OT Flow paper that it reproduces, such as ``Table 1``.
        topic: The heading under which the index lists an experiment that is not in the paper.
        about: The text that introduces the results.
        views: The outputs to produce, from `VIEWS`.
        measure: The default procedure by which rows are scored.
        metrics: The metrics to report.
        digits: Number of decimal places that are shown.
        seeds: Number of replicates of each cell.
        vary: The seed that differs between replicates: ``seed`` or ``dataset.seed``.
        columns: The overrides of each column, by label.
        averages: Further columns, by label, each of which is the mean of the listed columns.
        only_averages: Whether the table shows only ``averages`` and hides ``columns``.
        rows: The rows, by key.
        x: The setting that is varied, if there is one.
        panel: The default kind of gallery panel.
        across: Number of panels in each line of a gallery.
        figure_per_column: Whether each column has a separate gallery figure.
        claims: The claims to check against the results.
        smoke: Changes under ``budget=smoke``.
        is_shipped: Whether the experiment comes with the package.
        added_rows: Keys of the rows that the user added on the command line.
        added_columns: Keys of the columns that the user added on the command line.
        added_metrics: Names of the metrics that the user added on the command line.
    """

    name: str = MISSING
    title: str = MISSING
    order: int = 1_000
    paper: str = ""
    topic: str = ""
    about: str = ""
    views: list[str] = field(default_factory=lambda: ["table"])
    measure: str = "true_start"
    metrics: list[str] = field(default_factory=lambda: ["dtw", "wasserstein"])
    digits: int = 2
    seeds: int = 5
    vary: str = "seed"
    columns: dict[str, str] = MISSING
    averages: dict[str, list[str]] = field(default_factory=dict)
    only_averages: bool = False
    rows: dict[str, Row] = MISSING
    x: Axis | None = None
    panel: str = "paths"
    across: int = 4
    figure_per_column: bool = False
    claims: list[Claim] = field(default_factory=list)
    smoke: Smoke = field(default_factory=Smoke)
    is_shipped: bool = False
    added_rows: list[str] = field(default_factory=list)
    added_columns: list[str] = field(default_factory=list)
    added_metrics: list[str] = field(default_factory=list)

    @property
    def user_metrics(self) -> list[str]:
        """The names of the metrics that are stored separately: further ones, and the user's own."""
        return [name for name in self.metrics if name not in METRICS]

    @property
    def saved_metrics(self) -> list[str]:
        """The metrics of the CSV files, which keep the usual W1 if the page shows the paper's."""
        usual = ["wasserstein" if name == PAPER_W1 else name for name in self.metrics]
        return list(dict.fromkeys([*usual, *self.metrics]))

    @property
    def shown_columns(self) -> list[str]:
        if self.only_averages:
            return list(self.averages)
        return [*self.columns, *self.averages]

    @property
    def kind(self) -> str:
        """The output subfolder: ``tables`` if the first view is a table, else ``figures``."""
        return "tables" if self.views[0] == "table" else "figures"


def split_overrides(overrides: str) -> list[str]:
    """Split a string of overrides at spaces, except within brackets and quotes.

    >>> split_overrides("model=a model.network={_target_: b.C, width: 3}")
    ['model=a', 'model.network={_target_: b.C, width: 3}']
    """
    items = [""]
    depth = 0
    for token in re.findall(rf"{QUOTED}|.", overrides, re.DOTALL):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token.isspace() and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [item for item in items if item]


@cache
def shipped() -> list[Experiment]:
    """Return the experiments that come with the package, in the order of the index."""
    return sorted(map(_read_shipped, _shipped_names()), key=lambda experiment: experiment.order)


def _shipped_names() -> list[str]:
    return [path.stem for path in EXPERIMENTS.glob("*.yaml")]


@cache
def _read_shipped(name: str) -> Experiment:
    """Read a shipped experiment by name."""
    return read(EXPERIMENTS / f"{name}.yaml")


def select(names: list[str]) -> list[Experiment]:
    """Resolve names, paths of YAML files, ``tables``, ``figures`` and ``all`` to experiments."""
    chosen = []
    for name in names:
        if name.endswith((".yaml", ".yml")):
            chosen.append(read(Path(name)))
        elif name in _shipped_names():
            chosen.append(_read_shipped(name))
        else:
            check_choice("experiment", name, {"all", "tables", "figures", *_shipped_names()})
            chosen += [each for each in shipped() if name in ("all", each.kind)]
    return list({experiment.name: experiment for experiment in chosen}.values())


def read(path: Path) -> Experiment:
    """Read and validate an experiment file. Raise `InputError` if it cannot be used."""
    try:
        # Passing bytes lets the parser detect UTF-16 from the byte order mark.
        stream = BytesIO(path.read_bytes())
        experiment = from_mapping(path.stem, OmegaConf.to_container(OmegaConf.load(stream)))
        return replace(experiment, is_shipped=path.resolve().parent == EXPERIMENTS)
    except ReaderError as error:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8.") from error
    except (OSError, YAMLError, OmegaConfBaseException, InputError) as error:
        reason = " ".join(str(error).split())
        raise InputError(f"{path} is not a usable experiment: {reason}") from error


def from_mapping(name: str, content: Any) -> Experiment:
    """Build and validate an experiment from the parsed content of its file."""
    if not isinstance(content, dict) or not isinstance(content.get("rows"), dict):
        raise InputError("It must be a mapping, with a mapping under rows.")
    rows = {key: _merge_with_method(key, row or {}) for key, row in content["rows"].items()}

    schema = OmegaConf.structured(Experiment(name=name))
    experiment = OmegaConf.to_object(OmegaConf.merge(schema, content | {"rows": rows}))
    assert isinstance(experiment, Experiment)
    _check(experiment)
    return experiment


@cache
def _shared_methods() -> Any:
    return OmegaConf.to_container(OmegaConf.load(EXPERIMENTS / "shared" / "methods.yaml"))


def _merge_with_method(key: str, row: Any) -> Any:
    """Merge a row with its entry in ``shared/methods.yaml``. The row's overrides come last."""
    methods = _shared_methods()
    if not isinstance(row, dict):
        raise InputError(f"The row {key} must be a mapping, such as {{set: model=ot_cfm}}.")
    if "method" in row:
        check_choice("method", row["method"], list(methods))
    method = methods.get(row.get("method", key), {"label": key})
    overrides = f"{method.get('set', '')} {row.get('set', '')}"
    return method | row | {"set": overrides}


def _check(experiment: Experiment) -> None:
    """Raise `InputError` if the experiment's fields are invalid or inconsistent."""
    check_whole("seeds", experiment.seeds)
    check_choice("vary", experiment.vary, ("seed", "dataset.seed"))
    for part in ("views", "metrics", "columns", "rows"):
        if not getattr(experiment, part):
            raise InputError(f"{part} is empty.")
    for view in experiment.views:
        check_choice("view", view, VIEWS)
        needs_axis = view == "curves"
        if view != "gallery" and needs_axis != bool(experiment.x):
            raise InputError("Curves need an axis x, and a table cannot have one.")
    for columns in experiment.averages.values():
        for column in columns:
            check_choice("column", column, experiment.columns)

    n_published = len(experiment.shown_columns) * len(experiment.metrics)
    for key, row in experiment.rows.items():
        if len(row.published.split()) not in (0, n_published):
            raise InputError(f"The row {key} needs {n_published} published values.")

    for claim in experiment.claims:
        _check_claim(experiment, claim)


def _check_claim(experiment: Experiment, claim: Claim) -> None:
    """Raise `InputError` if a claim is malformed, or names something that the experiment lacks."""
    if (claim.below is None) == (claim.above is None):
        raise InputError(f"The claim {claim.text!r} needs one of below and above.")
    check_choice("metric", claim.metric or experiment.metrics[-1], experiment.metrics)

    bound = claim.below or claim.above
    n_columns = len(claim.columns or experiment.columns)
    if bound and bound.values is not None and len(bound.values) != n_columns:
        raise InputError(f"The claim {claim.text!r} needs {n_columns} values, one for each column.")

    for selection in filter(None, (claim, claim.below, claim.above)):
        for name in selection.rows or ():
            check_choice("row", name, experiment.rows)
        for name in selection.columns or ():
            check_choice("column", name, [*experiment.columns, *experiment.averages])
