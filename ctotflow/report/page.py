"""`ctotflow.write_report`, which renders ``report.html`` as one file that works offline."""

import io
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context
from matplotlib.figure import Figure
from plotly.offline import get_plotlyjs

from ctotflow.analyses.analysis import Analysis
from ctotflow.analyses.conditions import Comparison
from ctotflow.errors import InputError
from ctotflow.report import charts, motion, verdict
from ctotflow.report.annotate import summary
from ctotflow.report.colourings import colourings
from ctotflow.report.findings import findings
from ctotflow.report.panels import means
from ctotflow.report.panels.catalogue import panels
from ctotflow.report.plane import MAX_DRAWN_CELLS, Plane
from ctotflow.report.plot_data import MAX_SANKEY_STEPS, lags_in_time, leading_fates
from ctotflow.report.response_data import ranked_features
from ctotflow.report.scatter import with_colour_menu
from ctotflow.report.style import condition_colours, rounded
from ctotflow.utils.files import write_text
from ctotflow.utils.names import format_names

# The height in pixels of each interactive plot that does not use the default.
HEIGHTS = {
    "paths": 640,
    "streams": 560,
    "transitions": 480,
    "spread": 320,
    "lags": 340,
    "shares": 340,
}
# The height in pixels of every other interactive plot.
DEFAULT_HEIGHT = 450
# The number of genes that are listed for each fate or condition.
LISTED_GENES = 6
# These panels need no interaction, so matplotlib draws them as static SVG.
STATIC_PANELS = (
    "predictions", "forecast", "replicates", "modules", "differences", "responses", "dose_response"
)  # fmt: skip
# Plotly's settings. The toolbar omits the button that uploads a chart to Plotly's servers.
CONFIG = {
    "displaylogo": False,
    "responsive": True,
    "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
}


def write_report(
    path: str | PathLike[str],
    analysis: Analysis,
    comparison: Comparison | None = None,
    title: str = "Dynamics from snapshots",
) -> None:
    """Write an interactive HTML report of a fit, as ``ctotflow fit`` does.

    The report is one self-contained file that works offline. It opens with the findings and the
    checks of the fit. Plots of the inferred times, velocities and paths follow. Sections on
    conditions, fates, genes, replicates and forecasts appear if the arguments have those results.

    Args:
        path: The HTML file to write. An existing file is replaced.
        analysis: The `Analysis` of the data and the fitted flow.
        comparison: What `compare` returned for the same data, to add the sections on conditions.
        title: The heading of the page.

    Raises:
        InputError: If ``analysis`` is not an `Analysis`.

    Examples:
        >>> table = pd.DataFrame(data.pooled, columns=["x", "y"])
        >>> table["hour"] = np.repeat([3, 9], 300)
        >>> cells = ct.read(table, "hour", quiet=True)
        >>> analysis = ct.Analysis(cells, ct.fit(cells, steps=200))
        >>> ct.write_report("report.html", analysis, title="My time course")
    """
    if not isinstance(analysis, Analysis):
        raise InputError(
            "analysis must be a ctotflow.Analysis. Make one with Analysis(data, flow)."
        )

    data, flow = analysis.data, analysis.flow
    plots = {
        name: figure.to_html(
            CONFIG,
            auto_play=False,
            include_plotlyjs=False,
            full_html=False,
            default_height=figure.layout.height or HEIGHTS.get(name, DEFAULT_HEIGHT),
            div_id=name,
        )
        for name, figure in _figures(analysis, comparison).items()
    }

    description = summary(data, flow)
    warnings = verdict.all_warnings(analysis, comparison)
    lower, upper = flow.time_lower, flow.time_upper
    available = panels(analysis, comparison)
    static_panels = {name: draw for name, draw in available.items() if name in STATIC_PANELS}
    has_differences = "differences" in available
    if comparison:
        lead = "conditions"
        static_panels["lead"] = partial(means.overview, comparison)
        # The opening figure has room for two features and a dose–response curve.
        if len(comparison.sample_responses.features) < means.COLUMNS:
            del static_panels["responses"]
    else:
        has_fork = analysis.cell_types is not None and len(leading_fates(analysis)) > 1
        lead = "fates" if has_fork else "course"
        static_panels["lead"] = available[lead]

    templates = Environment(
        loader=PackageLoader("ctotflow.report", "."), autoescape=True, undefined=StrictUndefined
    )
    templates.filters["rounded"] = rounded
    page = templates.get_template("report.html").render(
        description,
        title=title,
        verdict=verdict.verdict(flow.diagnostics, warnings),
        warnings=warnings,
        grades=verdict.condition_grades(comparison) if comparison else {},
        compares_fates=bool(comparison and comparison.fate_shares is not None),
        findings=list(findings(analysis, comparison)),
        lead=lead,
        caveats=list(verdict.notes(analysis, comparison)),
        states=analysis.terminal_states.to_dict("records") if analysis.states else [],
        peaks=_leading_peaks(comparison) if comparison else None,
        pictures={name: _svg(draw(), name) for name, draw in static_panels.items()},
        missing_lags=_missing_lags(comparison) if comparison else {},
        differing_genes=_leading_differences(comparison) if comparison and has_differences else {},
        fixed_points=analysis.rest_points.index.tolist() if "forecast" in available else [],
        reference=comparison and comparison.reference,
        drivers=_leading_drivers(analysis) if analysis.has_drivers else {},
        genes=analysis.expression if analysis.has_drivers else None,
        embedding=next(iter(analysis.embeddings), None),
        feature_names=format_names(data.features),
        masses=data.masses,
        instants=data.instants,
        plots=plots,
        library=get_plotlyjs(),
        max_drawn_cells=MAX_DRAWN_CELLS,
        max_sankey_steps=MAX_SANKEY_STEPS,
        mean_width=None if lower is None or upper is None else np.mean(upper - lower),
    )
    write_text(Path(path), page)


def _figures(analysis: Analysis, comparison: Comparison | None) -> dict[str, go.Figure]:
    """Build the interactive plots, keyed by the id of their element in the page."""
    plane = Plane.from_analysis(analysis)
    choices = colourings(analysis, plane.shown)
    figures = {
        "snapshots": with_colour_menu(plane, choices, "type" if "type" in choices else "snapshot"),
        "times": with_colour_menu(plane, choices, "inferred time"),
        "streams": motion.streams(plane, choices.get("type", choices["inferred time"])),
        "paths": motion.paths(analysis, plane, choices["inferred time"]),
        "spread": charts.times_by_snapshot(analysis, plane),
    }
    if analysis.flow.refits:
        figures["refits"] = motion.refits(analysis, plane, choices["inferred time"])
    if analysis.cell_types is not None and len(analysis.transitions):
        figures["transitions"] = charts.transitions(analysis)
    if analysis.has_drivers:
        figures["trends"] = charts.trends(analysis)
    if comparison:
        figures["conditions"] = charts.conditions(analysis, comparison, plane)
    if comparison and comparison.lags["lag"].notna().any():
        figures["lags"] = charts.lags(analysis, comparison)
    if comparison and comparison.fate_shares is not None and analysis.cell_types is not None:
        figures["shares"] = charts.fate_shares(analysis, comparison)
    return figures


def _svg(figure: Figure, name: str) -> str:
    """Render a figure as inline SVG, with escaped text and with reproducible element ids."""
    file = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        figure.savefig(file, format="svg", dpi=150, metadata={"Date": None})
    text = file.getvalue()
    return text[text.index("<svg") :]


def _missing_lags(comparison: Comparison) -> dict[tuple[str, str], str]:
    """List the snapshots whose lag is left out of a mean lag, by condition and reason."""
    table = lags_in_time(comparison)
    has_mean = table["condition"].isin(comparison.lags.dropna(subset="lag")["condition"])
    groups = table[has_mean].groupby(["condition", "reason"], sort=False)
    return {
        (name, reason): format_names(rows["snapshot"]) for (name, reason), rows in groups if reason
    }


def _leading_peaks(comparison: Comparison) -> tuple[str, list[dict[str, Any]]]:
    """Return the name of the feature that differs most clearly, and its rows of the peaks."""
    responses = comparison.sample_responses
    feature = ranked_features(responses)[0]
    table = comparison.peaks[comparison.peaks["feature"] == responses.features[feature]]
    rows = table.set_index("condition").loc[list(condition_colours(comparison))].reset_index()
    return responses.display_names[feature], rows.to_dict("records")


def _leading_differences(comparison: Comparison) -> dict[str, list[tuple[str, str]]]:
    """List each condition's most different genes, each with its q-value or score as text."""
    by_condition = {}
    for name, table in comparison.differences.groupby("condition", sort=False):
        top = table.head(LISTED_GENES)
        has_q = "q" in top and top["q"].notna().all()
        scores = top["q"].map("q {:.1g}".format) if has_q else top["score"].map("{:.1f}".format)
        genes = top.get("symbol", top["gene"])
        by_condition[f"{name}, at {top['compared_at'].iloc[0]}"] = list(
            zip(genes, scores, strict=True)
        )
    return by_condition


def _leading_drivers(analysis: Analysis) -> dict[str, list[tuple[str, float]]]:
    """List the top driver genes of each of the most common fates, each with its score."""
    fates = leading_fates(analysis)
    by_fate = {}
    for fate, rows in analysis.drivers.groupby("fate", sort=False):
        if fate in fates:
            genes = rows.get("symbol", rows["gene"])
            by_fate[fate] = list(zip(genes, rows["score"].head(LISTED_GENES), strict=False))
    return by_fate
