"""Clustering genes into modules, which are groups of genes with similar trends over time."""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, fcluster, ward
from scipy.stats import zscore

from ctotflow.analyses.trends import Trends
from ctotflow.utils.arrays import Floats, Ints

# The most genes to cluster.
MAX_GENES = 500
# The most modules for one fate, unless more are needed to keep opposite trends apart.
MAX_MODULES = 8
# A gene is clustered only if at least this many cells express it.
MIN_EXPRESSING = 15
# A gene is clustered only if its trend is significant at this level after Bonferroni correction.
SIGNIFICANCE = 0.05
# The mean trends of two modules may have at most this correlation.
MAX_CORRELATION = 0.9
# Two trends with a lower correlation are opposite, and never share a module.
MIN_CORRELATION = -0.5


def cluster_trends(trends: Trends) -> tuple[Ints, Ints, Floats]:
    """Cluster the genes with the clearest trends by Ward's method.

    Modules are numbered from 1 in order of when their expression is high. The genes are sorted by
    module, and then by the time of their peak.

    Returns:
        The indices of the genes, shape (m,), the module of each, shape (m,), and their standardised
            trends, shape (m, n_times).
    """
    is_significant = trends.p_values < SIGNIFICANCE / len(trends.residual_variances)
    candidates = np.flatnonzero(is_significant & (trends.n_expressing >= MIN_EXPRESSING))
    signal_to_noise = trends.explained / trends.residual_variances
    genes = candidates[np.argsort(-signal_to_noise[candidates])[:MAX_GENES]]
    n_times = trends.is_reported.sum()
    if len(genes) < 2 or n_times < 2:
        return genes[:0], genes[:0], np.empty((0, n_times))

    # Take the finest cut of the tree whose modules are distinct.
    shapes = zscore(trends.means[:, genes]).T
    tree = ward(shapes)
    cuts = [fcluster(tree, count, "maxclust") - 1 for count in range(1, MAX_MODULES + 1)]
    modules = _split_opposites(shapes, [cut for cut in cuts if _are_distinct(shapes, cut)][-1])

    time_weights = (_centres(shapes, modules).clip(min=0) + 1e-9) ** 2
    mean_times = time_weights @ range(time_weights.shape[1]) / time_weights.sum(axis=1)
    modules = np.argsort(np.argsort(mean_times))[modules]
    order = np.lexsort([shapes.argmax(axis=1), modules])
    return genes[order], modules[order] + 1, shapes[order]


def _split_opposites(shapes: Floats, modules: Ints) -> Ints:
    """Halve each module that holds two opposite trends, until none does."""
    correlations = np.corrcoef(shapes)
    while (pairs := (correlations < MIN_CORRELATION) & (modules == modules[:, None])).any():
        members = np.flatnonzero(modules == modules[pairs.any(axis=1).argmax()])
        is_moved = cut_tree(ward(shapes[members]))[:, -2] == 1
        modules[members[is_moved]] = modules.max() + 1
    return modules


def _centres(shapes: Floats, modules: Ints) -> Floats:
    return np.array([shapes[modules == k].mean(axis=0) for k in range(modules.max() + 1)])


def _are_distinct(shapes: Floats, modules: Ints) -> bool:
    if not modules.any():
        return True
    correlations = np.corrcoef(_centres(shapes, modules))
    return np.triu(correlations, 1).max() <= MAX_CORRELATION
