"""Build and save a wandb workspace for a project that ``logger=wandb`` has logged to."""

from collections.abc import Iterable, Sequence
from typing import Any

import wandb
import wandb_workspaces.reports.v2 as panels
import wandb_workspaces.workspaces as views
from wandb.sdk.lib.service.service_connection import WandbApiFailedError

from ctotflow.errors import CtotflowError, InputError
from ctotflow.report.metric_names import METRICS
from ctotflow.runner.config import build
from ctotflow.studies.configs import compose_cached
from ctotflow.studies.definition import shipped

# The scores that are plotted. Which of them a run logs depends on its dataset.
SCORES = ("wasserstein", "dtw", "energy", "spearman", "pearson", "mass_error")
# The largest number of runs that a panel is asked to show. wandb's bar plots stop at 100.
MAX_RUNS = 1_000
# The internal name by which the saved view is found again.
VIEW_NAME = "nw-ctotflow-v"
# Panel settings that average over replicates. Runs with the same variant differ only in seeds.
OVER_SEEDS: dict[str, Any] = {
    "aggregate": True,
    "groupby": panels.Config("variant"),
    "groupby_aggfunc": "mean",
    "groupby_rangefunc": "stddev",
    "max_runs_to_show": MAX_RUNS,
}


def workspace(entity: str, project: str) -> views.Workspace:
    """Lay out the panels for the leaderboard, scores, training curves, paths, sweeps and tables."""
    bars = (
        panels.BarPlot(title=METRICS[name].label, metrics=[name], **OVER_SEEDS) for name in SCORES
    )
    curves = (
        panels.LinePlot(title=title, x="Step", y=[name], **OVER_SEEDS)
        for name, title in (("loss", "loss"), ("val_wasserstein", "W1 on held-out points"))
    )
    paths = panels.MediaBrowser(media_keys=["figure"], mode="gallery", gallery_axis="run")
    table_names = [each.name for each in shipped() if "table" in each.views]
    figure_keys = [f"{each.name}_figure" for each in shipped() if "curves" in each.views]
    figures = (panels.MediaBrowser(media_keys=[key]) for key in figure_keys)

    leaderboard = [
        panels.MediaBrowser(media_keys=["leaderboard_figure"]),
        *_tables(["leaderboard"]),
    ]

    sections = [
        _section("Leaderboard", leaderboard, 1),
        _section("Scores: mean and deviation over seeds, of at most 100 runs each", bars, 2),
        _section("Training", curves, 2),
        _section("Paths", [paths], 1),
        _section("Sweeps", _tables(["sweep", "sweep_runs"]), 1),
        _section("Tables, beside the published values", _tables(table_names), 1),
        _section("Figures", figures, 2),
    ]
    return views.Workspace(entity=entity, project=project, name="ctotflow", sections=sections)


def save_dashboard(overrides: Sequence[str]) -> None:
    """Save the workspace to wandb and print its address. Overrides must start with ``logger.``."""
    if others := [item for item in overrides if not item.startswith("logger.")]:
        raise InputError(f"Only logger.project and logger.entity apply, and not {others[0]}.")
    logger = build(compose_cached(["logger=wandb", *overrides]).logger)
    try:
        api = wandb.Api(timeout=round(logger.timeout))
        entity = logger.entity or api.default_entity
        if not entity:
            raise InputError("Name your wandb team or user, as logger.entity=NAME.")
        view = _save_view(workspace(entity, logger.project))
        print(f"The dashboard is at {view.url}")
    except (wandb.Error, WandbApiFailedError) as error:
        raise CtotflowError(
            f"The dashboard was not saved: {error} Run `wandb login`, and log a run to the "
            f"project {logger.project!r} first."
        ) from error


def _save_view(view: views.Workspace) -> views.Workspace:
    """Save the view, replacing the sections of a previously saved view if there is one."""
    # The library has no public way to set the name by which a view is found again.
    view._internal_name = VIEW_NAME  # noqa: SLF001
    try:
        earlier = views.Workspace.from_url(view.url)
    except (LookupError, TypeError, ValueError):  # A missing view has no dedicated exception.
        return view.save()
    earlier.sections = view.sections
    return earlier.save()


def _tables(names: Iterable[str]) -> list[Any]:
    return [panels.WeavePanelSummaryTable(table_name=name) for name in names]


def _section(name: str, content: Iterable[Any], columns: int) -> views.Section:
    layout = views.SectionLayoutSettings(columns=columns, rows=3)
    return views.Section(name=name, panels=list(content), is_open=True, layout_settings=layout)
