"""Tables of gene trends and gene modules along each fate, for `ctotflow.Analysis`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ctotflow.analyses.design import Design
from ctotflow.analyses.genes import dense, gene_indices, gene_table
from ctotflow.analyses.modules import cluster_trends
from ctotflow.analyses.timeline import Ages
from ctotflow.analyses.trends import Timeline, Trends
from ctotflow.reading.extras import Expression
from ctotflow.utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class FateTrends:
    """The inputs for fitting gene trends. Every field describes the cells of ``expression``.

    Attributes:
        expression: The expression of the cells.
        ages: The positions of the cells in time.
        design: The assignment of the cells to replicates and snapshots.
        fates: For each fate, the weight of each cell, shape (n_cells,).
    """

    expression: Expression
    ages: Ages
    design: Design
    fates: dict[str, Floats]

    @cached_property
    def timelines(self) -> dict[str, Timeline]:
        """The time axis and spline basis of each fate."""
        return {fate: self.ages.timeline(weights) for fate, weights in self.fates.items()}

    def trends(self, names: Sequence[str]) -> pd.DataFrame:
        """Fit the genes in ``names``, and return a row for each gene, fate and time."""
        genes = gene_indices(self.expression, names)
        values = dense(self.expression.values[:, genes])
        # The trend of a gene that is never negative is cut off at 0.
        floors = np.where(values.min(axis=0) < 0, -np.inf, 0)

        tables = []
        for fate, weights in self.fates.items():
            trends = Trends.from_expression(self.timelines[fate], values, weights)
            if not trends.is_reported.any():
                continue
            means = trends.means
            uncertainty = trends.uncertainty(values, self.design)
            margin = uncertainty.margin
            times = trends.timeline.times[trends.is_reported]

            curves = {"mean": means, "lower": means - margin, "upper": means + margin}
            columns = {"time": np.tile(times, len(genes))}
            columns |= {name: np.maximum(curve, floors).T.ravel() for name, curve in curves.items()}
            table = gene_table(self.expression, genes.repeat(len(times)), {"fate": fate}, columns)
            table = table.assign(scope=uncertainty.scope.T.ravel())
            # The index is each gene's position in `names`, by which the rows are sorted below.
            tables.append(table.set_axis(np.arange(len(genes)).repeat(len(times))))

        if not tables:
            return pd.DataFrame(columns=["fate", "gene", "time", "mean", "lower", "upper", "scope"])
        return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)

    def replicate_means(self, names: Sequence[str]) -> pd.DataFrame:
        """Tabulate each replicate's mean time and expression in each snapshot, for each fate."""
        genes = gene_indices(self.expression, names)
        values = dense(self.expression.values[:, genes])
        tables = []
        for fate, weights in self.fates.items():
            # The column of ones sums to each sample's total weight.
            x = np.c_[np.ones(len(values)), self.timelines[fate].ages, values]
            sums = self.design.sums(x * weights[:, None])
            is_kept = pd.notna(self.design.names) & (sums[:, 0] >= 1)
            means = sums[is_kept] / sums[is_kept, :1]
            columns = {
                "replicate": self.design.names[is_kept].repeat(len(genes)),
                "time": means[:, 1].repeat(len(genes)),
                "mean": means[:, 2:].ravel(),
            }
            gene_column = np.tile(genes, len(means))
            tables.append(gene_table(self.expression, gene_column, {"fate": fate}, columns))
        return pd.concat(tables)

    @property
    def modules(self) -> pd.DataFrame:
        """The table that `ctotflow.Analysis.modules` describes."""
        tables = []
        for fate, shapes in self._standardised_trends.items():
            genes = shapes.index.get_level_values(0)
            modules = shapes.index.get_level_values(1)
            peaks = shapes.columns[shapes.to_numpy().argmax(axis=1)] if len(shapes) else genes
            columns = {"module": modules, "peak": peaks}
            tables.append(gene_table(self.expression, genes.to_numpy(int), {"fate": fate}, columns))
        non_empty = [table for table in tables if len(table)]
        return pd.concat(non_empty or tables, ignore_index=True)

    @property
    def heatmaps(self) -> dict[str, pd.DataFrame]:
        """For each fate that has modules, the standardised trends, indexed by module and gene."""
        expression = self.expression
        names = expression.genes if expression.symbols is None else expression.symbols
        return {
            fate: shapes.swaplevel().rename(index=dict(enumerate(names)), level=1)
            for fate, shapes in self._standardised_trends.items()
            if len(shapes)
        }

    @cached_property
    def _standardised_trends(self) -> dict[str, pd.DataFrame]:
        """For each fate, standardised trends indexed by gene and module, with times as columns."""
        tables = {}
        for fate, weights in self.fates.items():
            trends = Trends.from_expression(self.timelines[fate], self.expression.values, weights)
            genes, modules, shapes = cluster_trends(trends)
            times = trends.timeline.times[trends.is_reported]
            tables[fate] = pd.DataFrame(shapes, [genes, modules], times)
        return tables
