"""The projection of cells, velocities and paths to the two dimensions of the report's plots."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ctotflow.analyses.analysis import Analysis
from ctotflow.reading.column_names import is_principal_component
from ctotflow.report.style import time_label
from ctotflow.transforms.units import Frame
from ctotflow.utils.arrays import Floats, Ints

# The largest number of cells that are drawn.
MAX_DRAWN_CELLS = 4_000
# A path in an embedding is smoothed by a Gaussian kernel with this standard deviation, in steps.
SMOOTHING = 1.5
# A step longer than this fraction of the plot's extent is a jump between separate clusters, and is
# neither smoothed nor drawn.
MAX_STEP_FRACTION = 0.12


class Plane(NamedTuple):
    """A random sample of the cells in the two coordinates of a plot.

    The coordinates are the user's embedding if there is one. Otherwise they are the first two
    principal components, or the features themselves if there are at most two. Features that are
    principal components already are not rotated again. A single feature is plotted against time.

    Attributes:
        names: The two axis titles.
        shown: The indices of the pooled points that are drawn, shape (n,). Their order is random,
            so that no snapshot hides another.
        positions: The positions of those points in the plot, shape (n, 2).
        velocities: The velocities of those points in the plot, shape (n, 2).
        project: Maps paths of shape (n_paths, n_times, d), and their times, to positions of shape
            (n_paths, n_times, 2).
        max_step: The step length, in plot units, above which a step of a path is not drawn.
    """

    names: list[str]
    shown: Ints
    positions: Floats
    velocities: Floats
    project: Callable[[Floats, Floats], Floats]
    max_step: float = np.inf

    @classmethod
    def from_analysis(cls, analysis: Analysis) -> "Plane":
        """Choose the coordinates for an analysis, and project a sample of its cells."""
        data = analysis.data
        shown = np.random.default_rng(0).permutation(len(data.rows))[:MAX_DRAWN_CELLS]
        if analysis.embeddings:
            return cls._from_embedding(analysis, shown)

        points = data.pooled[shown]
        frame = Frame.identity()
        names = list(map(str, data.features))
        is_own_pca = all(map(is_principal_component, names))
        if is_own_pca:
            names = names[:2]
        elif len(data.features) > 2 or data.origin.projection:
            scaling = Frame(np.zeros(()), data.origin.scale)
            principal = Frame.from_principal_axes(scaling.to_model(points))
            assert principal.axes is not None
            axes = principal.axes[:2]
            # Each axis points the way of its largest loading, as those that annotate stores do.
            axes = axes * np.sign(axes[range(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]
            frame = Frame(principal.centre, np.ones(()), axes).after(scaling)
            names = ["principal component 1", "principal component 2"][: data.dimension]

        def project(x: Floats, times: Floats) -> Floats:
            """Project points to the plot. With one coordinate, time is the horizontal axis."""
            if is_own_pca and data.origin.projection:
                x = data.origin.projection.to_user(x)
            projected = frame.to_model(x)[..., :2]
            time_column = np.broadcast_to(times, x.shape[:-1])[..., None]
            return np.concatenate([time_column, projected], -1)[..., -2:]

        times = analysis.flow.times[shown]
        positions = project(points, times)
        velocities = project(points + analysis.velocities[shown], times + 1) - positions
        axis_titles = [time_label(data), *names][-2:]
        return cls(axis_titles, shown, positions, velocities, project)

    @classmethod
    def _from_embedding(cls, analysis: Analysis, shown: Ints) -> "Plane":
        """Use the analysis's first embedding, leaving out cells that have no position in it."""
        name, positions = next(iter(analysis.embeddings.items()))
        shown = shown[np.isfinite(positions[shown]).all(axis=1)]
        embedding = analysis.map_to(name)
        max_step = MAX_STEP_FRACTION * np.ptp(positions[shown, :2], axis=0).max()

        def project(x: Floats, _: Floats) -> Floats:
            """Place paths in the embedding, and smooth them between jumps."""
            points = x.reshape(-1, x.shape[2]) / analysis.data.origin.scale
            paths = embedding.place(points)[:, :2].reshape(len(x), -1, 2)

            steps = np.arange(x.shape[1])
            kernel = np.exp(-(((steps - steps[:, None]) / SMOOTHING) ** 2) / 2)
            is_near = np.linalg.norm(paths[:, None] - paths[:, :, None], axis=3) < max_step
            kernel = kernel * is_near
            return kernel @ paths / kernel.sum(axis=2, keepdims=True)

        names = [f"{name} {axis}" for axis in (1, 2)]
        velocities = analysis.embedded[name][shown, :2]
        return cls(names, shown, positions[shown, :2], velocities, project, max_step)

    @property
    def dot_size(self) -> int:
        """The diameter of a cell's dot in pixels, which is smaller if there are many."""
        if len(self.shown) > 2_000:
            return 4
        return 5 if len(self.shown) > 600 else 7
