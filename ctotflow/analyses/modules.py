"""Genes of like trend."""

import numpy as np
from scipy.cluster.hierarchy import cut_tree, ward
from scipy.stats import zscore

from ctotflow.analyses.trends import Trends
from ctotflow.utils.arrays import Floats, Ints

MOST_GENES, MOST_MODULES, FEWEST_EXPRESSING = 500, 8, 15
# A gene takes part if chance would give any of the genes such a trend less often than this.
CHANCE = 0.05
# Two modules are one if their mean trends correlate more than this.
ALIKE = 0.9


def modules_of(trends: Trends) -> tuple[Ints, Ints, Floats]:
    """The genes with the clearest trends, the module of each, and its standardised trend.

    Modules are numbered from 1 by when they are high, and the genes come in that order.
    """
    is_clear = trends.chances < CHANCE / len(trends.noises)
    clear = np.flatnonzero(is_clear & (trends.expressing >= FEWEST_EXPRESSING))
    genes = clear[np.argsort(-(trends.explained / trends.noises)[clear])[:MOST_GENES]]
    if len(genes) < 2 or trends.is_read.sum() < 2:
        return genes[:0], genes[:0], np.empty((0, trends.is_read.sum()))
    shapes = zscore(trends.means[:, genes]).T
    cuts = cut_tree(ward(shapes), range(1, min(MOST_MODULES, len(genes)) + 1)).T
    modules = [own for own in cuts if _are_distinct(shapes, own)][-1]
    highs = (_centres(shapes, modules).clip(min=0) + 1e-9) ** 2
    modules = np.argsort(np.argsort(highs @ range(highs.shape[1]) / highs.sum(axis=1)))[modules]
    order = np.lexsort([shapes.argmax(axis=1), modules])
    return genes[order], modules[order] + 1, shapes[order]


def _centres(shapes: Floats, modules: Ints) -> Floats:
    return np.array([shapes[modules == k].mean(axis=0) for k in range(modules.max() + 1)])


def _are_distinct(shapes: Floats, modules: Ints) -> bool:
    return not modules.any() or np.triu(np.corrcoef(_centres(shapes, modules)), 1).max() <= ALIKE
