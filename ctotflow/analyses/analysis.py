"""`Analysis`, which joins a fitted model to its input table for downstream analyses.

This module selects the cells and labels the results. The other modules of `ctotflow.analyses` do
the computations.
"""

import warnings
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctotflow.analyses import genes as gene_tables
from ctotflow.analyses.design import PARTICULAR, Design
from ctotflow.analyses.embedding import Embedding
from ctotflow.analyses.fates import DEAD_END, fates
from ctotflow.analyses.forecast import ForecastStart
from ctotflow.analyses.gene_courses import FateTrends
from ctotflow.analyses.mean_course import mean_course
from ctotflow.analyses.named_states import NamedStates, states_of_fit
from ctotflow.analyses.responses import Responses
from ctotflow.analyses.shares import transition_shares
from ctotflow.analyses.state_fates import state_fates
from ctotflow.analyses.timeline import Ages, CellTimes, time_quantiles
from ctotflow.analyses.transitions import SnapshotWalk
from ctotflow.analyses.unlabelled import with_unlabelled_pooled
from ctotflow.clouds.sampling import FITTED_POINTS, balanced_rows
from ctotflow.errors import InputError, warn_of
from ctotflow.model.landmarks import Landmarks
from ctotflow.reading import extras
from ctotflow.reading.labels import label_for
from ctotflow.reading.observations import Observations, in_input_order, is_result_of
from ctotflow.snapshots import mean_times
from ctotflow.transforms.units import EvenClock
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.names import asks_for_states, find

if TYPE_CHECKING:
    from ctotflow.flow import Flow

# Expression is read for at most this many cells. Rare labels are oversampled.
MAX_GENE_CELLS = 20_000
# By default, trends are fitted for this many of the top drivers of each fate.
TOP_DRIVERS = 5
# A fate has drivers only if its probabilities sum to at least this many cells.
MIN_FATE_CELLS = 5
# The name of the single fate that trends use when there are no fates to distinguish.
EVERY_FATE = "all"
# The number of times in `Analysis.forecast`.
FORECAST_TIMES = 21
# With terminal states that were found from the data, the type of a cell that has reached none.
IN_TRANSIT = "(in transit)"
# The error for a result that cannot be computed without labels.
NEEDS_LABELS = (
    "This needs cell types. Name their column, as labels='cell_type', or find the terminal states "
    "with labels='auto'."
)


class Analysis:
    """Fates, transitions, gene trends and embedded velocities of a fitted model.

    Each result is computed when it is first used. A table of cells has the input's rows, in the
    input's order and under the input's names. Rows that were left out of the fit hold NaN.
    ``docs/biology.md`` describes every column.

    Args:
        data: The result of `ctotflow.read`.
        flow: The result of `ctotflow.fit` for ``data``.
        labels: The name of the column of cell types. Fates, transitions and drivers need it.
            ``"auto"`` finds the `terminal_states` from the data, unless a column has that name.
        embedding: The name of the embedding to draw, such as ``"umap"``. By default, a standard
            embedding is chosen from those in the input.
        genes: The layer of an AnnData that holds the gene expression, or ``"raw"``. The default is
            the layer that was fitted, or else ``X``. If ``X`` holds only a scaled subset of the
            genes, the default is ``raw``.

    Raises:
        InputError: If ``data`` did not come from `ctotflow.read`, ``flow`` was not fitted to
            ``data``, a named column, embedding or layer is missing, or no row of the last snapshot
            has a label.

    Examples:
        >>> table = pd.DataFrame(data.pooled, columns=["a", "b"]).assign(day=data.membership)
        >>> cells = ct.read(table, time="day", quiet=True)
        >>> analysis = ct.Analysis(cells, ct.fit(cells, steps=200))
        >>> analysis.gene_velocities(["a"]).shape
        (600, 1)
    """

    def __init__(
        self,
        data: Observations,
        flow: "Flow",
        labels: str | NamedStates | None = None,
        *,
        embedding: str | None = None,
        genes: str | None = None,
    ) -> None:
        check_options(data, labels, genes)
        if not hasattr(flow, "velocity") or not is_result_of(flow, data):
            raise InputError("flow must be what ctotflow.fit returned for these data.")

        self.data = data
        self.flow = flow
        self._layer = genes
        self.embeddings = extras.load_embeddings(data, embedding)
        if asks_for_states(labels, data.parsed.columns):
            labels = states_of_fit(data, flow, self._pooled_landmarks, genes)

        self.states = labels if isinstance(labels, NamedStates) else None
        self.cell_types: pd.Categorical | None = None
        self.warnings: list[str] = []
        if isinstance(labels, NamedStates):
            self.cell_types = labels.labels_of(data).add_categories(IN_TRANSIT).fillna(IN_TRANSIT)
            self.warnings += labels.warnings
        elif labels is not None:
            self.cell_types = self._label_missing_branches(extras.labels_of(data, labels))
            self.warnings += extras.label_warnings(data, labels)
        warn_of(self.warnings)

    @cached_property
    def forecast(self) -> pd.DataFrame:
        """The result of `Flow.forecast` at 21 evenly spaced times from the last snapshot onwards.

        The forecast covers half of the time from the first snapshot to the last, or the time
        between the last two snapshots if that is longer.

        Raises:
            InputError: If the model was not fitted with ``autonomous=True``.
        """
        first, previous, last = mean_times(self.data)[[0, -2, -1]]
        horizon = max((last - first) / 2, last - previous)
        start = max(last, ForecastStart.from_model(self.flow).earliest)
        return self.flow.forecast(start + np.linspace(0, horizon, FORECAST_TIMES))

    @cached_property
    def rest_points(self) -> pd.DataFrame:
        """The fixed points of the dynamics, as returned by `Flow.rest_points`.

        Raises:
            InputError: If the model was not fitted with ``autonomous=True``.
        """
        return self.flow.rest_points()

    @property
    def terminal_states(self) -> pd.DataFrame:
        """The terminal states that ``labels="auto"`` found, from the largest to the smallest.

        ``state`` is the name, which is made of the first ``markers``. A marker is followed by + if
        it is higher in this state than in every other, or by - if it is lower. ``cells`` and
        ``share`` say how much of the last snapshot is in the state.

        The search is repeated on subsamples. ``stability`` is the state's mean Jaccard similarity
        to its best match in those, and ``agreement`` is the fraction that have as many states.

        Raises:
            InputError: If ``labels`` was not ``"auto"``.
        """
        if self.states is None:
            raise InputError("This needs terminal states. Find them with labels='auto'.")
        return self.states.table

    @property
    def fates(self) -> pd.DataFrame:
        """The probability that each cell ends in each label.

        The table has a row for each row of the input, and the columns of `Flow.fates`.

        Raises:
            InputError: If no ``labels`` were given.
        """
        return self._cell_table(self.pooled_fates.to_numpy(), self.pooled_fates.columns)

    @cached_property
    def transitions(self) -> pd.DataFrame:
        """The fraction of each label that becomes each label in the next snapshot.

        The table has a row for each ``snapshot``, ``next_snapshot``, ``source`` label and
        ``target`` label. ``share`` is the fraction, and ``cells`` is the number of source cells.
        ``lower`` and ``upper`` bound a 95% interval. ``scope`` says whether the interval allows for
        variation between replicates, or describes these samples only.

        Raises:
            InputError: If no ``labels`` were given.
        """
        tables = [
            self._transition_table(j)
            for j, following in enumerate(self._walk.stages[1:])
            if self._one_hot_labels[following.rows].any()
        ]
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def ancestry(self) -> pd.DataFrame:
        """The fraction of each label of the last snapshot that came from each earlier label.

        The table has a row for each final label (``group``), earlier ``snapshot`` and earlier label
        (``ancestor``). ``share`` is the fraction.

        Raises:
            InputError: If no ``labels`` were given.
        """
        last = len(self.data) - 1
        final_labels = self._one_hot_labels[self._walk.stages[last].rows]
        probabilities = self._walk.outcome_probabilities(last, final_labels)
        categories = self._cell_types.categories

        tables = []
        for j in range(last):
            fractions, n_cells = self._mean_by_label(j, probabilities[j][:, :-1])
            flows = pd.DataFrame(fractions * n_cells[:, None], categories, categories)
            origins = (flows / flows.sum()).unstack().dropna()
            table = origins.rename_axis(["group", "ancestor"]).rename("share").reset_index()
            tables.append(table.assign(snapshot=self.data.labels[j]))
        return pd.concat(tables, ignore_index=True)[["group", "snapshot", "ancestor", "share"]]

    def ancestors(self, group: str | ArrayLike) -> pd.Series:
        """Trace a group of cells back to its likely ancestors in each earlier snapshot.

        Args:
            group: A label, or a Boolean mask over the rows of the input. The group's members in the
                last snapshot that has any are traced back.

        Returns:
            Each cell's weight as an ancestor of the group, for each row of the input. The weights
                sum to 1 within each snapshot. Cells of later snapshots hold NaN.

        Raises:
            InputError: If the label is unknown or no ``labels`` were given, the mask has the wrong
                shape or selects no fitted row, or the model stores none of the group's latest
                cells.
        """
        membership = self.data.membership
        is_member = self._group_mask(group)
        last = membership[is_member].max()
        indicators = np.c_[is_member, ~is_member][self._reference_rows] * 1.0
        groups = indicators if self.cell_types is None else np.c_[indicators, self._one_hot_labels]
        walk = self._build_walk(groups)
        outcomes = indicators[walk.stages[last].rows]
        if not outcomes[:, 0].any():
            raise InputError("The group is too small: the model kept none of its latest cells.")

        points = self.flow.coordinates.frame.to_model(self.data.pooled)
        weights = np.where(membership == last, is_member, np.nan)
        for j, probabilities in enumerate(walk.outcome_probabilities(last, outcomes)[:-1]):
            in_snapshot = membership == j
            weights[in_snapshot] = walk.stages[j].average(probabilities, points[in_snapshot])[:, 0]
        weights /= np.bincount(membership, weights)[membership]
        return self._cell_table(weights[:, None], ["share"])["share"]

    @cached_property
    def drivers(self) -> pd.DataFrame:
        """All genes, ranked for each fate by their correlation with its probability.

        The correlation is computed among cells of similar pseudotime, so a gene that only rises
        with time does not rank highly. A driver need not be a cause of the fate.

        The table has a row for each ``fate`` and ``gene``. ``score`` is the correlation, and
        ``difference`` is the slope of expression on the probability. ``score_before`` is the score
        among cells that do not yet have the fate's label. ``time_correlation`` is the correlation
        with inferred time, and ``expressed`` is the fraction of cells in which the gene is not
        zero.

        Raises:
            InputError: If no ``labels`` were given, the input has no gene expression, or all cells
                have the same fate.
        """
        rows = self._genes.rows
        bins = gene_tables.pseudotime_bins(self.data.membership[rows], self._pseudotime[rows])
        probabilities = self._fates_with_drivers.iloc[rows]
        cell_types = self._cell_types[rows]
        times = self.flow.times[rows]
        return gene_tables.drivers(self._genes, probabilities, cell_types, bins, times)

    def trends(self, genes: Sequence[str] | None = None) -> pd.DataFrame:
        """Estimate the mean expression of genes over time, along each fate.

        Each trend is a penalised spline, in which a cell is weighted by its probability of the
        fate. Without labels, the only fate is ``"all"``.

        Args:
            genes: Gene names or symbols. The default is the top five `drivers` of each fate.

        Returns:
            A table with a row for each ``fate``, ``gene`` and ``time``. ``mean`` is the trend, and
                ``lower`` and ``upper`` bound a 95% band. ``scope`` says whether the band allows for
                variation between replicates.

        Raises:
            InputError: If a gene is unknown or ambiguous, the input has no gene expression, or
                ``genes`` is omitted and `drivers` cannot be computed.
        """
        if genes is None:
            genes = self.drivers.groupby("fate", sort=False).head(TOP_DRIVERS)["gene"].unique()
        return self.fate_trends.trends(genes)

    @property
    def modules(self) -> pd.DataFrame:
        """For each fate, the genes with the clearest trends, clustered by the shape of the trend.

        The table has a row for each ``fate`` and ``gene``. ``module`` is the gene's cluster,
        numbered from 1 in order of when the cluster's expression is high. ``peak`` is the time of
        the gene's maximum.

        Raises:
            InputError: If the input has no gene expression.
        """
        return self.fate_trends.modules

    def gene_velocities(self, genes: Sequence[str]) -> pd.DataFrame:
        """Estimate the rate of change of some genes in each cell.

        Each gene is regressed linearly on the fitted coordinates, and the slopes are applied to the
        cell's velocity. Change that those coordinates do not capture is missed.

        Args:
            genes: Gene names or symbols.

        Returns:
            A table with a row for each row of the input and a column for each gene, in units of
                expression per unit of time.

        Raises:
            InputError: If a gene is unknown or ambiguous, or the input has no gene expression.
        """
        expression = self._genes
        indices = gene_tables.gene_indices(expression, genes)
        slopes = gene_tables.loadings(expression, indices, self.data.pooled[expression.rows])
        return self._cell_table(self.velocities @ slopes, np.atleast_1d(genes))

    def embedded_velocities(self, embedding: str | None = None) -> pd.DataFrame:
        """Project each cell's velocity into an embedding of the input, such as a UMAP.

        An embedding distorts distances, so read directions from the result, and not speeds.

        Args:
            embedding: The name of the embedding, with or without the prefix ``X_``. The default is
                the embedding that this analysis draws.

        Returns:
            A table with a row for each row of the input and a column for each axis of the
                embedding, such as ``umap_1`` and ``umap_2``.

        Raises:
            InputError: If the input has no such embedding.
        """
        requested = (embedding or next(iter(self.embeddings), "umap")).removeprefix("X_")
        embedded = self.embedded
        name = find(requested, self.embeddings, "embedding")
        values = embedded[name]
        return self._cell_table(values, [f"{name}_{i + 1}" for i in range(values.shape[1])])

    # The members below are internal. Their per-cell values follow the order of `data.pooled`.

    @cached_property
    def pooled_fates(self) -> pd.DataFrame:
        """The fate probabilities of the pooled points, shape (n, n_fates)."""
        cell_types = self.states.labels_of(self.data) if self.states else self._cell_types
        cell_types = cell_types[self._reference_rows]
        estimate = state_fates if self.states else fates
        landmarks = self.flow.landmarks
        assert landmarks is not None
        points = self.flow.coordinates.frame.to_model(self.data.pooled)
        push = partial(self.flow.dynamics.mean().push, rng=np.random.default_rng(0))
        with warnings.catch_warnings(record=True, action="always") as caught:
            probabilities = estimate(points, self.flow.times, landmarks, cell_types, push)

        messages = [str(warning.message) for warning in caught or ()]
        warn_of(messages)
        self.warnings += messages
        return probabilities

    @cached_property
    def velocities(self) -> Floats:
        """The velocity of each pooled point at its inferred time, shape (n, d)."""
        return self.flow.velocity(self.data.pooled, self.flow.times)

    @cached_property
    def embedded(self) -> dict[str, Floats]:
        """The velocities of the pooled points in each embedding, by the embedding's name."""
        scale = self.data.origin.scale
        points = self.data.pooled / scale
        velocities = self.velocities / scale
        return {name: self.map_to(name).velocities(points, velocities) for name in self.embeddings}

    def map_to(self, name: str) -> Embedding:
        """Build the map to an embedding. The map takes points divided by ``data.origin.scale``."""
        positions = self.embeddings[name]
        rows = np.flatnonzero(np.isfinite(positions).all(axis=1))
        rows = rows[balanced_rows(self._strata[rows], FITTED_POINTS)]
        return Embedding(self.data.pooled[rows] / self.data.origin.scale, positions[rows])

    @cached_property
    def expression(self) -> extras.Expression | None:
        """The expression of up to `MAX_GENE_CELLS` cells, or None if the input has no genes."""
        return extras.load_expression(
            self.data, balanced_rows(self._strata, MAX_GENE_CELLS), self._layer
        )

    @cached_property
    def fate_trends(self) -> FateTrends:
        """The inputs for fitting gene trends along each fate.

        The cells' weights undo the oversampling of rare labels, and give each replicate the same
        total weight within a snapshot.
        """
        data, flow = self.data, self.flow
        rows = self._genes.rows

        snapshots = data.membership[rows]
        lower = flow.times if flow.time_lower is None else flow.time_lower
        upper = flow.times if flow.time_upper is None else flow.time_upper
        widths = (upper - lower)[rows]
        quantiles = time_quantiles(data.intervals[snapshots], flow.times[rows], widths)
        known = np.full(len(data.rows), np.nan) if data.known_times is None else data.known_times
        cells = CellTimes(snapshots, quantiles, self._pseudotime[rows], ~np.isnan(known[rows]))
        clock = EvenClock.from_intervals(data.intervals)
        ages = Ages.from_expression(clock, cells, self._genes.values)

        strata = self._strata[rows]
        weights = np.bincount(self._strata)[strata] / np.bincount(strata)[strata]
        weights *= self._design(np.arange(len(data.rows))).weights[rows]
        fate_weights = {EVERY_FATE: weights}
        if self.has_drivers:
            fate_weights = {
                fate: weights * probabilities.to_numpy()[rows]
                for fate, probabilities in self._fates_with_drivers.items()
            }
        return FateTrends(self._genes, ages, self._design(rows), fate_weights)

    @cached_property
    def mean_course(self) -> Responses:
        """The mean of each fitted feature in each sample. The features are those before any PCA."""
        return mean_course(self.data, self._design, MAX_GENE_CELLS)

    @property
    def inherited_warnings(self) -> list[str]:
        """The warnings of the input and of the terminal states, which conditions would share."""
        return [*self.data.origin.warnings, *(self.states.warnings if self.states else ())]

    @property
    def outcomes(self) -> list[str]:
        """The possible targets of a transition: the labels, then extinction if there is any."""
        return [*self._cell_types.categories, *self.pooled_fates.filter([DEAD_END])]

    @property
    def is_conserved(self) -> bool:
        """Whether all cells grow at the same rate, so that growth changes no proportions."""
        return not self.flow.dynamics.grows_unevenly

    @property
    def has_drivers(self) -> bool:
        """Whether `drivers` can be computed."""
        return (
            self.cell_types is not None
            and self.expression is not None
            and self._fate_has_drivers.any()
        )

    def _label_missing_branches(self, cell_types: pd.Categorical) -> pd.Categorical:
        """Give the label ``"(unlabelled)"`` to any branch in which no cell has a label."""
        if self.flow.landmarks is None:
            return cell_types
        data = self.data
        return with_unlabelled_pooled(
            cell_types, data.pooled, data.membership, self._pooled_landmarks
        )

    @property
    def _pooled_landmarks(self) -> Landmarks:
        """The model's reference points, with ``rows`` that index the pooled points."""
        rows = self._reference_rows
        assert self.flow.landmarks is not None
        return self.flow.landmarks._replace(rows=rows)

    @property
    def _cell_types(self) -> pd.Categorical:
        if self.cell_types is None:
            raise InputError(NEEDS_LABELS)
        return self.cell_types

    @property
    def _genes(self) -> extras.Expression:
        if self.expression is None:
            raise InputError("The AnnData has no X. Name a layer of genes, as genes='counts'.")
        return self.expression

    @cached_property
    def _strata(self) -> Ints:
        """An index for each pooled point's combination of label and snapshot, shape (n,)."""
        codes = 0 if self.cell_types is None else self.cell_types.codes.astype(int) + 1
        return np.unique(codes * len(self.data) + self.data.membership, return_inverse=True)[1]

    @property
    def _fate_has_drivers(self) -> pd.Series:
        """Whether each fate is common enough, and varies enough between cells, to have drivers."""
        return (self.pooled_fates.sum() >= MIN_FATE_CELLS) & (self.pooled_fates.std() > 0.01)

    @property
    def _fates_with_drivers(self) -> pd.DataFrame:
        """The columns of `pooled_fates` that can have drivers."""
        if not self._fate_has_drivers.any():
            raise InputError("All cells have one fate, so no gene can tell fates apart.")
        return self.pooled_fates.loc[:, self._fate_has_drivers]

    @property
    def _pseudotime(self) -> Floats:
        """The pseudotime of each pooled point, or its inferred time if the model has none."""
        return self.flow.times if self.flow.progress is None else self.flow.progress

    def _design(self, rows: Ints) -> Design:
        """Build the replicate design of some pooled rows, with a stratum for each snapshot."""
        strata = np.unique(self.data.membership[rows], return_inverse=True)[1]
        replicates = self.data.replicates
        return Design.from_rows(strata, None if replicates is None else replicates[rows])

    def _transition_table(self, j: int) -> pd.DataFrame:
        """Build the rows of `transitions` from snapshot ``j`` to the next."""
        stage, following = self._walk.stages[j : j + 2]
        outcomes = self.outcomes
        codes = self._cell_types.codes
        probabilities = self._walk.step_back(j, self._one_hot_labels[following.rows])
        is_extinct = ~probabilities.any(axis=1)
        probabilities = np.c_[probabilities, is_extinct][:, : len(outcomes)]
        fractions, n_cells = self._mean_by_label(j, probabilities)

        columns: dict[str, Any] = {
            "share": fractions.ravel(),
            "cells": n_cells.repeat(len(outcomes)),
            "lower": 0.0,
            "upper": 1.0,
            "scope": PARTICULAR,
        }
        sources = self._reference_rows[stage.rows]
        is_labelled = codes[sources] >= 0
        if is_labelled.any():
            rows = np.flatnonzero(np.isin(self.data.membership, [j, j + 1]) & (codes >= 0))
            sources = sources[is_labelled]
            reference_points = self._design(sources), codes[sources], probabilities[is_labelled]
            columns |= transition_shares(
                fractions, self._design(rows), codes[rows], reference_points, self.is_conserved
            )

        levels = (
            [self.data.labels[j]],
            [self.data.labels[j + 1]],
            self._cell_types.categories,
            outcomes,
        )
        index = pd.MultiIndex.from_product(
            levels, names=["snapshot", "next_snapshot", "source", "target"]
        )
        return pd.DataFrame(columns, index).dropna().reset_index()

    @cached_property
    def _reference_rows(self) -> Ints:
        """The index of each of the model's reference points among the pooled points."""
        if self.flow.landmarks is None:
            raise InputError("This model keeps no training points. Fit it again with ctotflow.fit.")
        return pd.Index(self.data.rows).get_indexer(self.flow.landmarks.rows)

    @cached_property
    def _one_hot_labels(self) -> Floats:
        """One-hot labels of the reference points, shape (n_reference, n_labels)."""
        codes = self._cell_types.codes[self._reference_rows, None]
        return 1.0 * (codes == np.arange(len(self._cell_types.categories)))

    @cached_property
    def _walk(self) -> SnapshotWalk:
        return self._build_walk(self._one_hot_labels)

    def _build_walk(self, groups: Floats) -> SnapshotWalk:
        """Build the walk between snapshots, on axes that separate the columns of ``groups``."""
        assert self.flow.landmarks is not None
        landmarks = self.flow.landmarks._replace(
            snapshots=self.data.membership[self._reference_rows]
        )
        push = partial(self.flow.dynamics.mean().push, rng=np.random.default_rng(0))
        types = groups if self.cell_types is None else self._one_hot_labels
        return SnapshotWalk.from_landmarks(landmarks, groups, types, push)

    def _mean_by_label(self, snapshot: int, probabilities: Floats) -> tuple[Floats, np.ndarray]:
        """Average probabilities over the reference points of each label in one snapshot.

        Args:
            snapshot: The index of the snapshot.
            probabilities: Probabilities for the snapshot's reference points, shape (m, n_outcomes).

        Returns:
            The means, shape (n_labels, n_outcomes), with NaN for a label without reference points,
                and the number of cells of each label in the snapshot, shape (n_labels,).
        """
        one_hot = self._one_hot_labels[self._walk.stages[snapshot].rows]
        n_reference = one_hot.sum(axis=0)[:, None]
        means = one_hot.T @ probabilities / np.where(n_reference > 0, n_reference, np.nan)

        # Unlabelled cells have the code −1.
        codes = self._cell_types.codes[self.data.membership == snapshot]
        n_cells = np.bincount(codes + 1, minlength=one_hot.shape[1] + 1)[1:]
        return means, n_cells

    def _group_mask(self, group: str | ArrayLike) -> np.ndarray:
        """Convert a label, or a mask over the input's rows, to a mask over the pooled points."""
        if isinstance(group, str):
            label = label_for(group, list(self._cell_types.categories), "label")
            return np.asarray(self._cell_types == label)

        mask = np.asarray(group)
        size = len(self.data.parsed.columns)
        if mask.shape != (size,) or mask.dtype != bool or not mask[self.data.rows].any():
            raise InputError(
                f"group must be a label, or true or false for each of the {size:,} rows, and true "
                "for some that were fitted."
            )
        return mask[self.data.rows]

    def _cell_table(self, values: Floats, columns: Any) -> pd.DataFrame:
        """Put values for the pooled points in a table with the input's rows and row names."""
        values = in_input_order(self.data, values)
        return pd.DataFrame(values, extras.row_names(self.data), columns)


def check_options(data: Observations, labels: str | NamedStates | None, layer: str | None) -> None:
    """Check the data, labels and layer of an analysis, so that a mistake fails before the fit."""
    if not isinstance(data, Observations):
        raise InputError("data must be what ctotflow.read returned.")
    extras.check_layer(data, layer)
    is_last = data.membership == len(data) - 1
    if isinstance(labels, NamedStates):
        if pd.isna(labels.labels_of(data)[is_last]).all():
            raise InputError(
                f"A condition ends at {data.labels[-1]!r}, before any of its cells has reached a "
                "terminal state. Leave it out with --skip, or give your own labels."
            )
        return
    if labels is None or asks_for_states(labels, data.parsed.columns):
        return
    if pd.isna(extras.labels_of(data, labels)[is_last]).all():
        raise InputError(f"No row of the last snapshot has a {labels!r}. Choose other labels.")
