"""Draw the leaderboard: a panel of scores for each track, and one of training times."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from ctotflow.report.style import GREY, PALETTE
from ctotflow.studies.leaderboard.runs import BEST, WORST

# The colours of the methods that cannot be told from the best, and of the others.
BEST_COLOUR = PALETTE[1]
OTHER_COLOUR = PALETTE[0]
# The time axis is logarithmic, so shorter times are drawn at this many seconds.
SHORTEST_SECONDS = 0.1


def leaderboard_figure(table: pd.DataFrame, titles: Mapping[str, str]) -> Figure:
    """Draw one line for each method, in the order of the first ranking in which it appears."""
    methods = table.drop_duplicates("method")
    lines = {method: line for line, method in enumerate(methods["method"])}
    tracks = table.groupby("track", sort=False)
    size = 3.6 + 1.55 * (tracks.ngroups + 1), 1.4 + 0.26 * len(lines)
    figure = Figure(figsize=size, layout="constrained")
    *panels, cost = figure.subplots(1, tracks.ngroups + 1, sharey=True)

    for axes, (track, rows) in zip(panels, tracks, strict=True):
        _draw_scores(axes, rows, lines)
        axes.set_title(titles[str(track)], fontsize="medium")
    cost.scatter(methods["seconds"].clip(lower=SHORTEST_SECONDS), lines.values(), 18, PALETTE[8])
    cost.set(xscale="log", xlim=(SHORTEST_SECONDS / 2, 3 * max(methods["seconds"].max(), 10)))
    cost.xaxis.set(major_locator=LogLocator(), minor_locator=NullLocator(), major_formatter="{x:g}")
    cost.set_title("Seconds per fit", fontsize="medium")

    for axes in (*panels, cost):
        axes.grid(axis="y", color="#e9ecef")
        axes.set_axisbelow(True)
        axes.tick_params(axis="y", length=0)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_yticks(range(len(lines)), methods["label"], parse_math=False)
    panels[0].set_ylim(len(lines) - 0.5, -0.5)
    figure.supxlabel(
        "Score, with its 95% interval: 0 is no change, and 1 is the truth.\n"
        "Orange: the best, and all that a paired test cannot tell from it.",
        fontsize="medium",
    )
    return figure


def _draw_scores(axes: Axes, rows: pd.DataFrame, lines: Mapping[str, int]) -> None:
    """Draw one track. A method that lacks some of its tasks gets a hollow marker."""
    y = rows["method"].map(lines)
    colours = rows["is_best"].map({True: BEST_COLOUR, False: OTHER_COLOUR})
    axes.axvline(0, color=GREY, linewidth=1, zorder=1)
    axes.hlines(y, rows["lower"], rows["upper"], colours.tolist(), linewidth=1.3)
    fills = colours.where(rows["rank"].notna(), "white")
    axes.scatter(rows["score"], y, 22, fills.tolist(), edgecolors=colours.tolist(), zorder=3)
    axes.set(xlim=(WORST - 0.1, BEST + 0.1), xticks=[WORST, 0, BEST])
