"""``report.html``: one file that needs no network."""

from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from ctotflow.files import write_text
from ctotflow.flow import Flow
from ctotflow.names import listed
from ctotflow.reading.observations import Observations
from ctotflow.report.annotate import summary
from ctotflow.report.interactive import MOST_POINTS, figures

HEIGHTS = {"snapshots": "420px", "times": "420px", "paths": "680px"}
# The button that sends a chart to Plotly's servers has no place in an offline page.
CONFIG = {
    "displaylogo": False,
    "responsive": True,
    "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
}


def write_report(path: Path, data: Observations, flow: Flow, title: str) -> None:
    plots = {
        name: figure.to_html(
            CONFIG, False, False, full_html=False, default_height=HEIGHTS[name], div_id=name
        )
        for name, figure in figures(data, flow).items()
    }
    templates = Environment(
        loader=PackageLoader("ctotflow.report", "."), autoescape=True, undefined=StrictUndefined
    )
    lower, upper = flow.time_lower, flow.time_upper
    page = templates.get_template("report.html").render(
        summary(data, flow),
        title=title,
        feature_names=listed(data.features),
        plots=plots,
        library=get_plotlyjs(),
        most_points=MOST_POINTS,
        mean_width=None if lower is None or upper is None else np.mean(upper - lower),
    )
    write_text(path, page)
