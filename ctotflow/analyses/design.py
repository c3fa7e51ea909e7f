"""Confidence intervals that take the replicate as the unit of sampling.

Responses, lags, fate proportions, transitions and gene trends all get their intervals here.

A *stratum* is one condition in one snapshot. A *sample* is the rows of one replicate in one
stratum. To first order, the error of an estimate is Σ_c mean_{s ∈ c} e_s, where c is a stratum and
e_s is the influence of sample s. The variance is clustered by replicate r, with the small-sample
correction of Bell and McCaffrey (2002):

    V = Σ_r [ Σ_{s ∈ r} (e_s − ē_c) / √(n_c (n_c − 1)) ]²

Here n_c is the number of samples in the stratum of s, and ē_c is their mean influence. The degrees
of freedom follow the same paper. For one snapshot and equal numbers of replicates, the result is
Student's t-test if each replicate is in one condition, and the paired t-test if each is in both.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtrit

from ctotflow.clouds.sampling import SHUFFLE_SEED
from ctotflow.utils.arrays import Floats, Ints

# A stratum without replicates is split into this many random folds, whose variation shows the
# sampling noise of its rows.
FOLDS = 20
# An interval generalises to other replicates if strata with replicates have at least this fraction
# of the estimate's weight.
MIN_REPLICATED_WEIGHT = 0.7
# The `scope` of an interval that allows for variation between replicates.
GENERAL = "replicates"
# The `scope` of an interval that allows only for the sampling of rows.
PARTICULAR = "these samples only"
# The quantile at the upper end of a 95% interval.
UPPER_QUANTILE = 0.975
# Guards divisions.
TINY = 1e-100


class Uncertainty(NamedTuple):
    """The uncertainty of some estimates. All fields have the same shape.

    Attributes:
        variance: The variance of each estimate.
        dof: The degrees of freedom of that variance.
        scope: `GENERAL` if the variance allows for other replicates, or else `PARTICULAR`.
    """

    variance: Floats
    dof: Floats
    scope: np.ndarray

    @property
    def margin(self) -> Floats:
        """The half-width of a 95% Student's t interval."""
        return stdtrit(self.dof, UPPER_QUANTILE) * np.sqrt(self.variance)

    def add_variance(self, known: Floats) -> "Uncertainty":
        """Add a precisely known variance, and raise the degrees of freedom in proportion."""
        gain = ((self.variance + known + TINY) / (self.variance + TINY)).clip(max=1e3)
        return Uncertainty(self.variance + known, self.dof * gain, self.scope)


@dataclass(frozen=True, eq=False)
class Design:
    """The assignment of rows to samples, and of samples to strata and replicates.

    Attributes:
        samples: The sample index of each row, shape (n_rows,).
        strata: The stratum index of each sample, shape (n_samples,).
        units: The replicate index of each sample, shape (n_samples,).
        names: The replicate name of each sample, or None for a random fold, shape (n_samples,).
    """

    samples: Ints
    strata: Ints
    units: Ints
    names: np.ndarray

    @classmethod
    def from_rows(
        cls, strata: Ints, replicates: pd.Categorical | None, folds: int = FOLDS
    ) -> "Design":
        """Build the design from the stratum and replicate of each row.

        Args:
            strata: The stratum of each row, numbered from 0 without gaps.
            replicates: The replicate of each row, or None if there are no replicates.
            folds: The number of random folds for a stratum with fewer than two replicates.
        """
        names = [] if replicates is None else list(replicates.categories)
        codes = np.zeros_like(strata) if replicates is None else replicates.codes.astype(int)
        has_replicates = pd.Series(codes).groupby(strata).transform("nunique") > 1

        # Folds are numbered after the replicates, and no two strata share one.
        noise = pd.Series(np.random.default_rng(SHUFFLE_SEED).random(len(strata)))
        random_ranks = noise.groupby(strata).rank().astype(int)
        fold_codes = len(names) + strata * folds + random_ranks % folds
        units = np.where(has_replicates, codes, fold_codes)

        n_units = units.max() + 1
        keys, samples = np.unique(strata * n_units + units, return_inverse=True)
        sample_units = keys % n_units
        return cls(
            samples=samples,
            strata=keys // n_units,
            units=np.unique(sample_units, return_inverse=True)[1],
            names=np.array([*names, None], object)[sample_units.clip(max=len(names))],
        )

    def select(self, strata: Ints) -> tuple["Design", Ints]:
        """Keep the samples of some strata, given in increasing order, as a design without rows.

        Returns:
            The smaller design, and the indices of its samples in this one.
        """
        samples = np.flatnonzero(np.isin(self.strata, strata))
        units = np.unique(self.units[samples], return_inverse=True)[1]
        numbers = strata.searchsorted(self.strata[samples])
        return Design(np.arange(len(samples)), numbers, units, self.names[samples]), samples

    @cached_property
    def sizes(self) -> Ints:
        """The number of samples in each stratum."""
        return np.bincount(self.strata)

    @cached_property
    def is_replicated(self) -> np.ndarray:
        """Whether each stratum has true replicates rather than random folds."""
        return np.bincount(self.strata, pd.notna(self.names)) > 0

    @property
    def weights(self) -> Floats:
        """Row weights that make a stratum's samples count equally, with mean 1 in each stratum."""
        mean_rows = np.bincount(self.strata[self.samples]) / self.sizes
        return (mean_rows[self.strata] / np.bincount(self.samples))[self.samples]

    def sums(self, values: Any) -> Floats:
        """Sum dense or sparse (n_rows, k) values within each sample, giving (n_samples, k)."""
        totals = _indicator_matrix(self.samples) @ values
        return totals.toarray() if sparse.issparse(totals) else totals

    def means(self, values: Any) -> Floats:
        """Average dense or sparse (n_rows, k) values within each sample, giving (n_samples, k)."""
        return self.sums(values) / np.bincount(self.samples)[:, None]

    def centres(self, means: Floats) -> Floats:
        """Average (n_samples, k) values within each stratum, giving (n_strata, k)."""
        return _indicator_matrix(self.strata) @ means / self.sizes[:, None]

    def deviations(self, means: Floats) -> Floats:
        """Subtract from each sample's values the mean of its stratum."""
        return means - self.centres(means)[self.strata]

    def uncertainty(self, influence: Floats, stratum_weights: Floats) -> Uncertainty:
        """Compute the clustered variance of k estimates.

        Args:
            influence: The influence of each sample on each estimate, shape (n_samples, k).
            stratum_weights: The weight of each stratum in the estimates, shape (n_strata, 1) or
                (n_strata, k).

        Returns:
            The variances, degrees of freedom and scopes, each of shape (k,).
        """
        magnitudes = np.abs(stratum_weights)
        replicated_weight = self.is_replicated @ magnitudes / (magnitudes.sum(axis=0) + TINY)
        is_general = replicated_weight >= MIN_REPLICATED_WEIGHT

        errors = self._scaled_deviations(influence)
        units = _indicator_matrix(self.units)
        variance = ((units @ errors) ** 2).sum(axis=0)
        contributions = stratum_weights**2 / self.sizes[:, None] + TINY
        if is_general.any() and not self.is_replicated.all():
            replicated_errors = errors * self.is_replicated[self.strata, None]
            replicated_variance = ((units @ replicated_errors) ** 2).sum(axis=0)
            extrapolated = replicated_variance * self._unreplicated_factor(stratum_weights)
            variance = np.where(is_general, np.maximum(extrapolated, variance), variance)
            contributions = np.where(is_general & ~self.is_replicated[:, None], TINY, contributions)

        overlap = (contributions * (self._overlaps @ contributions)).sum(axis=0)
        dof = contributions.sum(axis=0) ** 2 / overlap
        scope = np.where(is_general, GENERAL, PARTICULAR)
        return Uncertainty(*np.broadcast_arrays(variance, dof, scope))

    def products(self, means: Floats) -> Floats:
        """Compute inner products of the strata's means, less the bias from sampling error.

        Args:
            means: The mean of each sample, shape (n_samples, d).

        Returns:
            A Gram matrix, shape (n_strata, n_strata).
        """
        errors = self._scaled_deviations(means)
        centres = self.centres(means)
        products = centres @ centres.T
        for unit in range(self.units.max() + 1):
            in_unit = self.units == unit
            strata = self.strata[in_unit]
            products[np.ix_(strata, strata)] -= errors[in_unit] @ errors[in_unit].T
        return products

    def _unreplicated_factor(self, stratum_weights: Floats) -> Floats:
        """Compute the ratio of an estimate's whole variance to the part from replicated strata.

        The single sample of an unreplicated stratum is assumed to vary like one sample of the other
        strata, and so more than their mean does. If replicates recur across strata, the errors of
        the strata may be correlated, so the ratio for fully correlated errors is used if it is
        larger.
        """
        counts = np.where(self.is_replicated, self.sizes, 1)
        errors = np.abs(stratum_weights) / np.sqrt(counts)[:, None]
        if_independent = (errors**2).sum(axis=0) / (self.is_replicated @ errors**2 + TINY)
        if np.bincount(self.units).max() == 1:
            return if_independent
        if_correlated = (errors.sum(axis=0) / (self.is_replicated @ errors + TINY)) ** 2
        return np.maximum(if_independent, if_correlated)

    def _scaled_deviations(self, values: Floats) -> Floats:
        """Compute (e_s − ē_c) / √(n_c (n_c − 1)) for each sample."""
        pairs = (self.sizes * (self.sizes - 1)).clip(min=1)
        return self.deviations(values) / np.sqrt(pairs)[self.strata, None]

    @cached_property
    def _overlaps(self) -> Floats:
        """The matrix tr(M_c M_d), where M_c centres the replicates of stratum c and has trace 1."""
        present = sparse.csr_array((np.ones(len(self.units)), (self.strata, self.units)))
        shared = (present @ present.T).toarray()
        n = self.sizes.clip(min=2)
        traces = shared * (1 - 1 / n - 1 / n[:, None]) + shared**2 / np.outer(n, n)
        return traces / np.outer(n - 1, n - 1)


def _indicator_matrix(labels: Ints) -> sparse.csr_array:
    """Build the sparse indicator matrix of ``labels``, shape (n_groups, len(labels))."""
    return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
