"""The numbers behind the report's plots, which Plotly and matplotlib both draw."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from ctotflow.analyses.analysis import Analysis
from ctotflow.analyses.conditions import Comparison
from ctotflow.analyses.population import population
from ctotflow.report.plane import Plane
from ctotflow.report.style import condition_colours
from ctotflow.utils.arrays import Floats

# The largest number of fates that are plotted.
MAX_FATES = 12
# A fate is plotted only if this fraction of the cells takes it.
MIN_FATE_FRACTION = 0.005
# A Sankey diagram shows at most this many snapshot pairs.
MAX_SANKEY_STEPS = 10
# It omits bands that are narrower than this fraction of the widest.
MIN_BAND = 0.015
# The largest number of fates in a plot of gene trends.
TREND_FATES = 8
# The largest number of panels in that plot.
TREND_PANELS = 12
# The offset of replicates' dots from error bars, as a fraction of the time range.
DOT_SHIFT = 0.02
# The number of starting points whose paths are drawn for every refit.
REFIT_POINTS = 4
# The number of points in the simulated population.
PARTICLES = 400
# The number of those whose path is drawn.
DRAWN_PATHS = 60
# The number of time steps of that simulation.
STEPS = 40
# Streamlines follow the mean velocity on a grid of this many bins per axis.
GRID = 50
# How closely streamlines are packed. matplotlib's default is 1.
STREAMLINE_DENSITY = 1.6
# The velocity is smoothed over this many bins.
GRID_BLUR = 1.2
# Streamlines stop where the density is below this fraction of the median of the occupied bins.
MIN_DENSITY = 0.15


def leading_fates(analysis: Analysis, limit: int = MAX_FATES) -> list[str]:
    """Return up to ``limit`` of the most common fates, in the order of their columns."""
    fractions = analysis.pooled_fates.mean()
    leading = fractions[fractions > MIN_FATE_FRACTION].nlargest(limit)
    return [fate for fate in fractions.index if fate in leading]


def point_times(analysis: Analysis) -> dict[str, Floats]:
    """Return each pooled point's inferred time and, if the model estimates it, its progress."""
    times = {"inferred time": analysis.flow.times}
    if analysis.flow.progress is not None:
        times["progress"] = analysis.flow.progress
    return times


def progress_by_condition(
    analysis: Analysis, comparison: Comparison, plane: Plane
) -> dict[str, tuple[np.ndarray, Floats]]:
    """For each condition, mark its points in ``plane``, and give their reference progress."""
    rows = analysis.data.rows[plane.shown]
    progress = comparison.cells["reference_progress"].to_numpy()[rows]
    analyses = comparison.analyses
    masks = {
        name: np.isin(rows, analyses[name].data.rows) for name in condition_colours(comparison)
    }
    return {name: (is_member, progress[is_member]) for name, is_member in masks.items()}


def transition_bands(analysis: Analysis) -> tuple[tuple[str, ...], pd.DataFrame]:
    """Prepare the bands of the Sankey diagram of transitions.

    Returns:
        The labels of the snapshots to draw, and a table with one row for each band. ``source_step``
        and ``target_step`` index those labels. ``source`` and ``target`` index
        ``analysis.outcomes``. ``flow`` is the band's fraction of the earlier snapshot.
    """
    data = analysis.data
    table = analysis.transitions
    cell_types = analysis.outcomes
    first = data.labels.index(table["snapshot"].iloc[0])
    labels = data.labels[first : first + MAX_SANKEY_STEPS + 1]
    table = table[table["next_snapshot"].isin(labels)]

    sizes = dict(zip(data.labels, data.sizes, strict=True))
    table = table.assign(flow=table["share"] * table["cells"] / table["snapshot"].map(sizes))
    table = table[table["flow"] >= MIN_BAND * table["flow"].max()]
    return labels, table.assign(
        source_step=table["snapshot"].map(labels.index),
        target_step=table["next_snapshot"].map(labels.index),
        source=table["source"].map(cell_types.index),
        target=table["target"].map(cell_types.index),
    )


def top_drivers(analysis: Analysis) -> pd.DataFrame:
    """Select the top one or two driver genes of each of the most common fates.

    A gene that is selected for several fates is kept only for the fate in which it scores highest.
    """
    fates = leading_fates(analysis, TREND_FATES)
    drivers = analysis.drivers
    by_fate = drivers[drivers["fate"].isin(fates)].groupby("fate", sort=False)
    genes_per_fate = min(2, max(1, TREND_PANELS // len(fates)))
    top = by_fate.head(genes_per_fate)
    best_rows = top.groupby("gene")["score"].idxmax()
    return top.loc[best_rows.sort_values()]


def lags_in_time(comparison: Comparison) -> pd.DataFrame:
    """Return the per-snapshot rows of ``comparison.lags``, with an added column ``time``."""
    assert comparison.arms is not None
    table = comparison.lags[comparison.lags["condition"].duplicated()]
    times = [pair.alignment.times for pair in comparison.arms.pairs.values()]
    return table.assign(time=np.concatenate(times))


def beside_error_bars(times: pd.Series, table: pd.DataFrame) -> pd.Series:
    """Shift ``times`` slightly to the right, so that dots do not cover the error bars."""
    return times + DOT_SHIFT * np.ptp(table["time"])


def streamlines(positions: Floats, velocities: Floats) -> list[Floats]:
    """Compute streamlines of the locally averaged velocity.

    Args:
        positions: The positions of the cells in the plot, shape (n, 2).
        velocities: The velocities of the cells in the plot, shape (n, 2).

    Returns:
        One array of shape (n_vertices, 2) for each streamline.
    """
    counts, edges = np.histogramdd(positions, GRID)
    density = gaussian_filter(counts, GRID_BLUR)
    is_empty = density < MIN_DENSITY * np.median(density[counts > 0])

    def local_mean(values: Floats) -> Floats:
        sums = np.histogramdd(positions, edges, weights=values)[0]
        return np.ma.array(gaussian_filter(sums, GRID_BLUR), mask=is_empty) / density

    u, v = map(local_mean, velocities.T)
    x, y = ((axis_edges[1:] + axis_edges[:-1]) / 2 for axis_edges in edges)
    plot = Figure().subplots().streamplot(x, y, u.T, v.T, density=STREAMLINE_DENSITY)
    return [line for line in plot.lines.get_segments() if len(line) > 1]


def refit_paths(analysis: Analysis, plane: Plane) -> list[Floats]:
    """Project the refits' paths, as one array (n_refits, n_times, 2) for each starting point."""
    flow = analysis.flow
    assert flow.refits is not None
    points = flow.coordinates.frame.to_user(flow.refits.paths[:, :REFIT_POINTS])
    return [plane.project(paths, flow.refits.times) for paths in points.swapaxes(0, 1)]


def simulated_population(analysis: Analysis, plane: Plane) -> tuple[Floats, Floats, Floats]:
    """Push a sample of the earliest population forward over the model's time span.

    Returns:
        The evenly spaced times, shape (STEPS + 1,); the positions in the plot, shape (PARTICLES,
        STEPS + 1, 2); and the masses, shape (PARTICLES, STEPS + 1).
    """
    flow = analysis.flow
    times = np.linspace(*flow.span, STEPS + 1)
    rng = np.random.default_rng(0)
    assert flow.landmarks is not None
    x0 = population(flow.dynamics, flow.landmarks, times[0], PARTICLES, rng)
    x0 = flow.coordinates.frame.to_user(x0)
    positions = plane.project(flow.simulate(x0, times), times)
    return times, positions, flow.mass(x0, times)


def split_at_jumps(positions: Floats, plane: Plane) -> list[Floats]:
    """Split paths of shape (n_paths, n_times, 2) at each step over ``plane.max_step``."""
    pieces = []
    for path in positions:
        step_lengths = np.hypot(*np.diff(path.T))
        jumps = np.flatnonzero(step_lengths > plane.max_step)
        pieces += np.split(path, 1 + jumps)
    return pieces
