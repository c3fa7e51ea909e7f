"""Turn a command line into a plan: which cells are wanted, and where their runs are stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ctotflow.errors import InputError
from ctotflow.runner.config import CONFIG_DIR, RESULTS, extend_import_path
from ctotflow.runner.overrides import check_names, prefer_user_configs, to_hydra_syntax
from ctotflow.studies import grid
from ctotflow.studies.additions import (
    METHOD_GROUPS,
    split_label,
    top_level_key,
    with_additions,
    with_seeds,
    with_user_configs,
)
from ctotflow.studies.catalogue import Catalogue
from ctotflow.studies.configs import compose_cached
from ctotflow.studies.definition import Experiment
from ctotflow.studies.tasks import Task, cells_needing_models, gather_tasks

# The output folder for changed experiments in a checkout, whose results/ is the project's own.
ADDITIONS_FOLDER = "outputs/added"


@dataclass
class Plan:
    """The requested experiments, with each of their cells linked to a store entry.

    Attributes:
        experiments: The experiments, including any additions.
        overrides: The overrides that apply to every run.
        folder: The store to read and write.
        project_store: The project's own store, if it is to be read as a fallback.
        is_adding: Whether ``--add`` was given.
        launcher: The overrides for Hydra itself, which choose where the runs are done.
    """

    experiments: Sequence[Experiment]
    overrides: list[str]
    folder: Path
    project_store: Path | None
    is_adding: bool
    launcher: Sequence[str] = ()

    def __post_init__(self) -> None:
        self.look_up()

    def look_up(self) -> None:
        """Find the store entry of every cell. Call this again after data have been downloaded."""
        catalogue = Catalogue(self.folder, self.project_store)
        self.cells = {
            experiment.name: list(grid.cells(experiment, self.overrides, catalogue))
            for experiment in self.experiments
        }

    def tasks(self, experiment: Experiment | None = None, rows: Sequence[str] = ()) -> list[Task]:
        """Return the tasks of one experiment or of all, optionally only for the given rows."""
        cells: list[grid.Cell] = []
        model_cells: list[grid.Cell] = []
        for each in [experiment] if experiment else self.experiments:
            chosen = [cell for cell in self.cells[each.name] if not rows or cell.row in rows]
            cells += chosen
            model_cells += cells_needing_models(each, chosen)
        return gather_tasks(cells, model_cells, only_added=self.is_adding and not rows)


def make_plan(
    experiments: Sequence[Experiment],
    settings: Sequence[str],
    add: Sequence[str] = (),
    config_dir: Path | None = None,
    seeds: int | None = None,
    tune: int | None = None,
    *,
    is_partial: bool = False,
) -> Plan:
    """Apply the command line's options to the experiments, and choose the output folder.

    ``settings`` are overrides for every run or for Hydra's launcher. ``is_partial`` says that the
    output lacks some of its usual parts, and so must not replace the project's own. The other
    arguments are those of `ctotflow.studies.command.table`.
    """
    launcher = [to_hydra_syntax(item) for item in settings if top_level_key(item) == "hydra"]
    overrides = [item for item in settings if top_level_key(item) != "hydra"]
    if tune is not None:
        overrides.append(f"tune={tune}")
    if config_dir and not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder.")
    grid.clear_caches()
    extend_import_path([config_dir] if config_dir else [])
    added_words = [word for addition in add for word in split_label(addition)[0]]
    added_overrides = [word if "=" in word else f"model={word}" for word in added_words]
    check_names([*overrides, *added_overrides], config_dir)

    metrics = _metric_additions(overrides)
    adds_rows = any(not addition.startswith(("dataset=", "metric=")) for addition in add)
    row_overrides = []
    if adds_rows:
        row_overrides = [item for item in overrides if top_level_key(item) in METHOD_GROUPS]
    if add or metrics:
        experiments = [
            with_additions(each, [*add, *metrics], row_overrides) for each in experiments
        ]
    if seeds is not None:
        experiments = [with_seeds(each, seeds) for each in experiments]
    if config_dir:
        experiments = [with_user_configs(each, config_dir) for each in experiments]

    common_overrides = [f"{CONFIG_DIR}={config_dir.resolve()}"] if config_dir else []
    common_overrides.append("budget=cpu")
    common_overrides += [
        prefer_user_configs(item, config_dir)
        for item in overrides
        if item not in row_overrides and top_level_key(item) not in ("output_dir", "metric")
    ]

    output_dirs = [
        item.partition("=")[2].strip("'\"")
        for item in overrides
        if top_level_key(item) == "output_dir"
    ]
    # Smoke tests write to their own folder, so that they do not mix with real results.
    is_smoke = compose_cached(common_overrides).budget.name == "smoke"
    default_dir = "outputs/smoke" if is_smoke else "results"
    folder = Path(output_dirs[-1] if output_dirs else default_dir).resolve()
    is_tuned = any(top_level_key(item) == "tune" for item in overrides)
    if (add or metrics or seeds or is_tuned or is_partial) and folder == RESULTS:
        if output_dirs:
            raise InputError(f"{folder} holds the project's own results. Name another output_dir.")
        folder = Path(ADDITIONS_FOLDER).resolve()

    # Without --add, a named output folder does not fall back on the project's stored runs. This is
    # how a table is reproduced from scratch.
    project_store = RESULTS if add or not output_dirs else None
    return Plan(experiments, common_overrides, folder, project_store, bool(add), launcher)


def _metric_additions(overrides: Sequence[str]) -> list[str]:
    """Turn an override such as ``metric=[a,b]`` into one addition for each of its metrics."""
    additions = []
    for item in overrides:
        if item.startswith("metric="):
            names = item.partition("=")[2].strip("[]").split(",")
            additions += [f"metric={name}" for name in names if name != "none"]
    return additions
