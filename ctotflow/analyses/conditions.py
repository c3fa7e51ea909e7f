"""`Comparison`, which compares experimental conditions with a reference condition.

It reports each condition's responses at equal clock time, its time lag, its fate proportions and
its differentially expressed genes. If the conditions are doses, it also fits dose–response curves.
`ctotflow.compare` fits the conditions and builds it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ctotflow.analyses import genes as gene_tables
from ctotflow.analyses.analysis import MAX_GENE_CELLS, Analysis
from ctotflow.analyses.arms import Arms
from ctotflow.analyses.condition_warnings import comparison_warnings, range_warnings
from ctotflow.analyses.design import Design
from ctotflow.analyses.differences import differences
from ctotflow.analyses.dose_response import dose_response
from ctotflow.analyses.dose_surface import DoseSurface
from ctotflow.analyses.lags import Alignment
from ctotflow.analyses.reference_progress import cell_table
from ctotflow.analyses.responses import Responses
from ctotflow.analyses.shares import fate_shares
from ctotflow.clouds.sampling import balanced_rows
from ctotflow.errors import InputError, warn_of
from ctotflow.reading import extras
from ctotflow.snapshots import by_snapshot
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.checks import as_numbers, check_whole

# The values of the column ``compared_at``.
EQUAL_TIME = "equal time"
EQUAL_PROGRESS = "equal progress"
# Responses are given for at most this many features, those that differ most between conditions.
MAX_FEATURES = 2_000
# Responses are averaged over all cells if that reads at most this many values.
MAX_RESPONSE_VALUES = 30_000_000
# The most points that `Comparison.population` draws.
MAX_POPULATION = 100_000


@dataclass(frozen=True, eq=False)
class Comparison:
    """A comparison of conditions with a reference, as returned by `ctotflow.compare`.

    All intervals are 95% intervals. The ``scope`` column of a table says whether they allow for
    variation between replicates, or describe these samples only. ``docs/designs.md`` describes the
    methods. Fields that are not documented here are internal.

    Attributes:
        reference: The name of the condition with which the others are compared.
        analyses: The `Analysis` of each condition's own fit, by the condition's name.
        lags: A table with a row for each ``condition`` and ``snapshot``. ``lag`` is the time by
            which the condition is behind the reference, with an interval from ``lower`` to
            ``upper``. ``reason`` says why a lag is missing or was left out of the mean. The
            snapshot ``"all"`` holds the mean lag and ``pace``, the condition's speed relative to
            the reference. A lag is given only if a delay explains the difference better than a
            change in the size of the response does.
        fate_shares: A table with a row for each ``condition`` and ``fate``, or None without labels.
            ``share`` is the fraction of the condition's first snapshot that takes the fate, and
            ``difference`` is that fraction minus the reference's.
        cells: A table with a row for each row of the input. It holds the cell's ``condition``, its
            ``inferred_time`` in that condition's fit, and ``reference_progress``, which is its
            pseudotime on the reference's time scale.
        warnings: The warnings of the fits and of the comparison.
    """

    reference: str
    analyses: dict[str, Analysis]
    lags: pd.DataFrame
    fate_shares: pd.DataFrame | None
    cells: pd.DataFrame
    warnings: list[str] = field(default_factory=list)
    arms: Arms | None = field(default=None, repr=False)
    replicate_shares: pd.DataFrame | None = field(default=None, repr=False)
    layer: str | None = field(default=None, repr=False)

    @classmethod
    def from_analyses(
        cls, arms: Arms, analyses: dict[str, Analysis], layer: str | None
    ) -> "Comparison":
        """Build the comparison from the fitted conditions. This constructor is internal.

        Args:
            arms: The rows of each condition.
            analyses: The analysis of each condition, with the reference first.
            layer: The layer that holds the gene expression, or None for the default.
        """
        lags = arms.lags()
        by_condition = None
        by_replicate = None
        if analyses[arms.reference].cell_types is not None:
            by_condition, by_replicate = _fate_tables(arms, analyses)
        return cls(
            reference=arms.reference,
            analyses=analyses,
            lags=lags,
            fate_shares=by_condition,
            cells=cell_table(arms, analyses),
            warnings=list(comparison_warnings(arms, analyses)),
            arms=arms,
            replicate_shares=by_replicate,
            layer=layer,
        )

    @cached_property
    def responses(self) -> pd.DataFrame:
        """Each feature's mean over time in each condition, compared at equal clock time.

        The table has a row for each ``condition``, ``feature`` and ``time`` that was sampled.
        ``mean`` has an interval from ``lower`` to ``upper``. ``difference`` is that mean minus the
        reference's, with an interval from ``difference_lower`` to ``difference_upper``. It is NaN
        if the reference was not sampled at that time.

        The features are the genes, or else the fitted features. Of more than 2,000, the table has
        those whose means differ most between the conditions.
        """
        return self.sample_responses.table()

    @cached_property
    def peaks(self) -> pd.DataFrame:
        """The peak of each of the `responses`, the time of that peak, and the area under it.

        The table has a row for each ``condition`` and ``feature``. ``peak`` is the highest of the
        sampled means, and ``peak_time`` is its time. ``area`` is the area under the means from
        ``first_time`` to ``last_time``. ``peak_difference`` and ``area_difference`` compare the
        condition with the reference, on the times at which both were sampled. Each of these five
        has an interval, such as ``peak_lower`` to ``peak_upper``.
        """
        return self.sample_responses.peaks()

    @cached_property
    def dose_response(self) -> pd.DataFrame:
        """Hill curves of each feature's response against the dose.

        The table has a row for each ``feature`` and ``measure``. The measure is the ``"peak"`` or
        the ``"area"`` over the times that all doses share, or the ``"mean"`` at one ``time``. Each
        needs four doses, which may include 0.

        ``ec50`` is the dose of half the effect, with an interval from ``lower`` to ``upper``. The
        curve runs from ``bottom`` at a dose of 0 to ``top``, with the Hill coefficient ``hill``. If
        the data do not bound the EC50, these are NaN and ``reason`` says why.

        Raises:
            InputError: If the conditions are not doses of one substance.
        """
        assert self.arms is not None
        doses = np.array(list(self.arms.required_doses().values.values()))
        return dose_response(self.sample_responses, doses)

    def population(
        self, value: float | str, time: float, size: int = 1000, *, seed: int = 0
    ) -> Floats:
        """Predict a sample of the population at any dose and time.

        If both neighbouring doses were sampled at that time, the sample is interpolated between
        them by optimal transport. Otherwise a regression over dose and time combines the samples
        around it. The result says nothing about any other substance.

        Args:
            value: The dose. If the conditions have units, a number is in the commonest of them,
                and a text such as ``"3 µM"`` is converted.
            time: The time, on the data's clock.
            size: The number of points.
            seed: The random seed.

        Returns:
            Points, shape (size, d), in the coordinates of ``data.pooled``.

        Raises:
            InputError: If the conditions are not doses of one substance, or an argument is invalid.

        Warns:
            ReliabilityWarning: If the dose or the time is outside those that were sampled. The
                sample is then that of the nearest dose or time.
        """
        assert self.arms is not None
        surface = self._dose_surface
        dose = self.arms.required_doses().number(value)
        times = as_numbers("time", time)
        if times.ndim:
            raise InputError(f"time must be one number, not {time!r}.")
        time = float(times)
        check_whole("size", size, maximum=MAX_POPULATION)
        check_whole("seed", seed, minimum=0)

        warn_of(range_warnings(self.arms.by, dose, surface.doses))
        warn_of(range_warnings("time", time, surface.times))
        points = surface.population(dose, time, size, np.random.default_rng(seed))
        return points * self.arms.data.origin.scale

    @cached_property
    def differences(self) -> pd.DataFrame:
        """All genes, ranked for each condition by how they differ from the reference.

        If a condition has a lag, each snapshot is compared with the point of the reference's mean
        trajectory that matches its state, so a delay alone produces no difference. Otherwise it is
        compared with the reference at the same time. ``compared_at`` is ``"equal progress"`` or
        ``"equal time"`` accordingly.

        The table has a row for each ``condition`` and ``gene``. ``score`` is the strongest test of
        the gene, as a z-score. ``difference`` is the condition's expression minus the reference's
        in that test, and ``snapshot`` names the test. With replicates, ``q`` is the false discovery
        rate. A condition with no snapshot on the reference's trajectory has no rows.

        Raises:
            InputError: If the input has no gene expression.
        """
        assert self.arms is not None
        genes = self._genes
        tables = []
        for name, (alignment, pooled, labels) in self.arms.pairs.items():
            design, values = self._design_and_expression(alignment, pooled)
            columns = differences(alignment, design, values, labels)
            if columns:
                table = gene_tables.gene_table(genes, slice(None), {"condition": name}, columns)
                table["compared_at"] = EQUAL_TIME if alignment.no_lag_reason else EQUAL_PROGRESS
                tables.append(table.sort_values("score", ascending=False, kind="stable"))
        if not tables:
            return pd.DataFrame(columns=["condition", "gene", "score", "difference"])
        return pd.concat(tables, ignore_index=True)

    # The members below are internal.

    @cached_property
    def sample_responses(self) -> Responses:
        """The mean of each feature in each sample, from which responses are estimated."""
        arms = self.arms
        assert arms is not None
        data = arms.data
        rows = np.flatnonzero(arms.strata[0] >= 0)
        if self.expression is None:
            return arms.responses(extras.fitted_coordinates(data, rows))

        samples = arms.design(rows).samples
        n_cells = max(
            MAX_RESPONSE_VALUES // len(self.expression.genes), MAX_GENE_CELLS, samples.max() + 1
        )
        expression = extras.load_expression(data, rows[balanced_rows(samples, n_cells)], self.layer)
        assert expression is not None
        responses = arms.responses(expression)
        most_different = np.argsort(-responses.variance_between_conditions, kind="stable")
        return responses.select(np.sort(most_different[:MAX_FEATURES]))

    @cached_property
    def _dose_surface(self) -> DoseSurface:
        assert self.arms is not None
        return self.arms.dose_surface()

    def sample_means(self, genes: Sequence[str]) -> pd.DataFrame:
        """Tabulate each sample's ``mean`` expression of some genes, for plotting.

        ``progress`` is the reference's time with which the sample's snapshot is compared.
        """
        assert self.arms is not None
        indices = gene_tables.gene_indices(self._genes, genes)
        tables: list[pd.DataFrame] = []
        for name, (alignment, pooled, _) in self.arms.pairs.items():
            design, values = self._design_and_expression(alignment, pooled)
            is_condition = design.strata >= len(alignment.reference_times)
            # Every pair holds the reference's samples, so only the first table lists them.
            is_listed = is_condition if tables else np.ones_like(is_condition)
            by_sample = {
                "condition": np.where(is_condition, name, self.reference),
                "replicate": design.names,
                "progress": alignment.matched_times[design.strata],
            }
            columns = {key: x[is_listed].repeat(len(indices)) for key, x in by_sample.items()}
            columns["mean"] = design.means(values[:, indices])[is_listed].ravel()
            gene_column = np.tile(indices, is_listed.sum())
            tables.append(gene_tables.gene_table(self._genes, gene_column, {}, columns))
        return pd.concat(tables)

    @cached_property
    def replicate_lags(self) -> pd.DataFrame:
        """The ``lag`` of each replicate of each condition at each ``time``, for plotting."""
        assert self.arms is not None
        tables = []
        for name, pair in self.arms.pairs.items():
            table = pair.alignment.replicate_table()
            conditions = np.where(table["is_reference"], self.reference, name)
            tables.append(table.assign(condition=conditions))
        non_empty = [table for table in tables if len(table)]
        return pd.concat(non_empty or tables).drop_duplicates(["condition", "replicate", "time"])

    @property
    def _genes(self) -> extras.Expression:
        if self.expression is None:
            raise InputError("The AnnData has no X. Name a layer of genes, as genes='counts'.")
        return self.expression

    def _design_and_expression(self, alignment: Alignment, pooled: Ints) -> tuple[Design, Any]:
        """Return the design and expression of those ``pooled`` rows whose genes were read."""
        is_read = np.isin(pooled, self._genes.rows)
        design = replace(alignment.design, samples=alignment.design.samples[is_read])
        values = self._genes.values[self._genes.rows.searchsorted(pooled[is_read])]
        return design, values

    @cached_property
    def expression(self) -> extras.Expression | None:
        """The expression of some cells from every sample, or None if the input has no genes."""
        assert self.arms is not None
        cells_per_pair = MAX_GENE_CELLS // len(self.arms.pairs)
        rows = []
        for alignment, pooled, _ in self.arms.pairs.values():
            n_cells = max(cells_per_pair, len(alignment.design.strata))
            rows.append(pooled[balanced_rows(alignment.design.samples, n_cells)])
        return extras.load_expression(self.arms.data, np.unique(np.concatenate(rows)), self.layer)


def _fate_tables(arms: Arms, analyses: dict[str, Analysis]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables of fate proportions by condition and by replicate."""
    all_fates = (fate for analysis in analyses.values() for fate in analysis.pooled_fates)
    fates = list(dict.fromkeys(all_fates))

    def design_and_fates(snapshot: int) -> tuple[Design, Floats]:
        rows = []
        probabilities = []
        for analysis in analyses.values():
            pooled = analysis.pooled_fates.reindex(columns=fates, fill_value=0).to_numpy()
            probabilities.append(by_snapshot(analysis.data, pooled)[snapshot])
            rows.append(by_snapshot(analysis.data, analysis.data.rows)[snapshot])
        strata: Ints = np.repeat(range(len(rows)), list(map(len, rows)))
        all_replicates = arms.data.parsed.replicates
        replicates = None if all_replicates is None else all_replicates[np.concatenate(rows)]
        return Design.from_rows(strata, replicates), np.concatenate(probabilities)

    ends = [design_and_fates(0), design_and_fates(-1)]
    is_conserved = [analysis.is_conserved for analysis in analyses.values()]
    return fate_shares(ends, list(analyses), fates, is_conserved)
