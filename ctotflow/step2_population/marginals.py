"""The marginals of Step 2: an equally weighted sample of the population for every time bin.

Each persistent cluster is resampled separately, in the coordinates of its own axis (see `axis`).
Bins without data are filled by displacement interpolation between the nearest bins with data.
A marginal is stored as a table, with one resampled point in each row.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.interpolate import BSpline, CubicHermiteSpline, CubicSpline, make_interp_spline

from ctotflow.clouds.sampling import systematic_resample
from ctotflow.motion.prior import VelocityPrior
from ctotflow.step1_times.bins import TimeBins
from ctotflow.step1_times.series import Series
from ctotflow.step1_times.timing import Timing
from ctotflow.step2_population.axis import AxisParameters, along_axis, fit_axis
from ctotflow.step2_population.weights import WeightedPoints
from ctotflow.transport.kernels.pairing import optimal_partners
from ctotflow.utils.arrays import Floats, Ints

# A marginal consists of blocks of this many rows. Optimal transport is solved block by block.
BLOCK_ROWS = 256


@dataclass(frozen=True, kw_only=True)
class MarginalParameters:
    """How the marginals are built.

    Attributes:
        blocks: A marginal has about this many blocks of rows, and each persistent cluster has at
            least one.
        end_fraction: If a gap in time adjoins the first or last interval, the marginals in up to
            this fraction of that interval are replaced by shifted copies from further in. Only the
            principal curve orders the points there, and its ends veer to one side of the
            snapshot. 0 replaces none.
        axis: How the axis of each cluster is fitted.
    """

    blocks: int = 16
    end_fraction: float = 0.25
    axis: AxisParameters = AxisParameters()


@dataclass(frozen=True, eq=False)
class ClusterMarginals:
    """The marginals of one persistent cluster, in the coordinates of its axis.

    Each row of a marginal interpolates linearly between two observed points. The two differ only
    across a gap in time.

    Attributes:
        axis: Maps a position along the axis to model coordinates.
        points: The observed points in axis coordinates, shape (m, d + 1).
        endpoints: The indices of each row's two points, shape (2, n_bins, n_rows).
        fractions: The fraction of the way from the first point to the second, shape (n_bins,).
        shifts: A vector that is added to all rows of each bin, shape (n_bins, d + 1). It moves the
            marginals near the ends of the span, and bends the interpolation across a gap.
        mean_line: The mean in axis coordinates, as a function of model time. It is linear between
            the mean times of the stages.
    """

    axis: CubicSpline
    points: Floats
    endpoints: Ints
    fractions: Floats
    shifts: Floats
    mean_line: BSpline

    @property
    def n_rows(self) -> int:
        """The number of rows in each marginal."""
        return self.endpoints.shape[2]

    def at(self, bins: Ints, rows: Ints) -> Floats:
        """Return rows of the marginals, each of length d + 1. ``bins`` and ``rows`` broadcast."""
        first, second = self.points[self.endpoints[:, bins, rows]]
        return first + self.fractions[bins, None] * (second - first) + self.shifts[bins]


@dataclass(frozen=True, eq=False)
class Marginals:
    """The result of `build_marginals`.

    A rare cluster has more rows than its proportion would give it. A point in axis coordinates has
    a meaning only together with its cluster, so the methods take or return both.

    Attributes:
        bins: The time bins.
        clusters: The marginals of each persistent cluster.
    """

    bins: TimeBins
    clusters: Sequence[ClusterMarginals]

    def look_up(self, bins: Ints, levels: Floats) -> tuple[Floats, Ints]:
        """Look up rows of the marginals.

        Args:
            bins: Indices of time bins. They broadcast with ``levels`` to shape (n_batches, size).
            levels: Numbers in [0, 1) that select rows. A given number selects the same cluster in
                every bin.

        Returns:
            The points in axis coordinates, shape (n_batches, size, d + 1), and their clusters,
            shape (n_batches, size).
        """
        bins, levels = np.broadcast_arrays(bins, levels)
        first_rows = np.cumsum([0, *(cluster.n_rows for cluster in self.clusters)])
        rows = (levels * first_rows[-1]).astype(int)
        labels = first_rows.searchsorted(rows, "right") - 1
        points = np.empty((*rows.shape, self.clusters[0].points.shape[1]))
        for label, cluster in enumerate(self.clusters):
            is_member = labels == label
            points[is_member] = cluster.at(bins[is_member], rows[is_member] - first_rows[label])
        return points, labels

    def samples(self, bins: Ints, size: int = BLOCK_ROWS) -> Floats:
        """Return a sample for each of ``bins`` in model coordinates, shape (len(bins), size, d)."""
        points, labels = self.look_up(bins[:, None], (np.arange(size) + 0.5) / size)
        return self.model_points(np.concatenate(points), labels.ravel()).reshape(
            len(bins), size, -1
        )

    def model_points(self, points: Floats, labels: Ints) -> Floats:
        """Convert (n, d + 1) axis coordinates to model coordinates: offset + c(position)."""
        return points[:, :-1] + self._axis_at(points, labels)

    def model_velocities(self, points: Floats, velocities: Floats, labels: Ints) -> Floats:
        """Convert velocities at ``points`` likewise: offset′ + c′(position)·position′."""
        tangents = self._axis_at(points, labels, derivative=1)
        return velocities[:, :-1] + tangents * velocities[:, -1:]

    def detours(
        self, starts: Floats, durations: Floats, times: Floats, labels: Ints
    ) -> tuple[Floats, Floats]:
        """Compare each cluster's mean line with its chord over a time lag.

        A straight path between two marginals would cut any corner of the mean that lies between
        them. Adding the difference makes the path turn that corner.

        Args:
            starts: The start of each lag in model time, shape (n,).
            durations: The length of each lag, shape (n,).
            times: A time within each lag, shape (n,).
            labels: The cluster of each lag, shape (n,).

        Returns:
            The mean line minus the chord at ``times``, and the derivative of that difference. Both
            are in axis coordinates, shape (n, d + 1).
        """
        detours, slopes = np.empty((2, len(times), self.clusters[0].points.shape[1]))
        for label, cluster in enumerate(self.clusters):
            rows = labels == label
            line = cluster.mean_line
            first = line(starts[rows])
            chord = (line(starts[rows] + durations[rows]) - first) / durations[rows, None]
            detours[rows] = line(times[rows]) - first - chord * (times - starts)[rows, None]
            slopes[rows] = line(times[rows], 1) - chord
        return detours, slopes

    def displaced(self, points: Floats, displacements: Floats, labels: Ints) -> Floats:
        """Move points by small vectors.

        Args:
            points: Points in axis coordinates, shape (n, d + 1).
            displacements: Vectors in model coordinates, shape (n, d). The component along the axis
                changes the position, and the rest changes the offset.
            labels: The cluster of each point, shape (n,).
        """
        tangents = self._axis_at(points, labels, derivative=1)
        steps = along_axis(displacements, tangents)
        return points + np.c_[displacements - steps[:, None] * tangents, steps]

    def _axis_at(self, points: Floats, labels: Ints, derivative: int = 0) -> Floats:
        """Evaluate each point's own axis, or its derivative, at the point's position."""
        values = np.empty((len(points), points.shape[1] - 1))
        for label, cluster in enumerate(self.clusters):
            is_member = labels == label
            values[is_member] = cluster.axis(points[is_member, -1], derivative)
        return values


def build_marginals(
    series: Series,
    timing: Timing,
    weighted: Sequence[WeightedPoints],
    prior: VelocityPrior | None,
    parameters: MarginalParameters,
) -> Marginals:
    """Build the marginal of the population in every time bin.

    Args:
        series: The prepared snapshots.
        timing: The result of Step 1.
        weighted: The weighted points of each persistent cluster.
        prior: The velocity prior, if there is one. It helps to pair points across gaps in time.
        parameters: How the marginals are built.
    """
    bins = series.stage_bins
    # Given times do not come from the principal curve, so their ends need no repair.
    end_fraction = parameters.end_fraction if timing.uncertainty else 0
    depths = end_fraction * (bins.interval_lengths * bins.relative_gaps.clip(max=1))[[0, -1]]
    trusted = bins.index_of(np.array([-1 + depths[0], 1 - depths[1]]))
    is_cubic = series.lineages is not None
    clusters = [
        _cluster_marginals(bins, cluster, trusted, prior, parameters, is_cubic=is_cubic)
        for cluster in weighted
    ]
    return Marginals(bins, clusters)


def _cluster_marginals(
    bins: TimeBins,
    cluster: WeightedPoints,
    trusted: Ints,
    prior: VelocityPrior | None,
    parameters: MarginalParameters,
    *,
    is_cubic: bool,
) -> ClusterMarginals:
    """Resample a cluster's weighted points in each time bin, and fill the bins without data.

    Args:
        bins: The time bins.
        cluster: The cluster's weighted points.
        trusted: The first and last bin whose marginal is kept. See ``end_fraction``.
        prior: The velocity prior, which moves points across a gap before they are paired.
        parameters: How the marginals are built.
        is_cubic: Whether the mean follows a cubic across gaps, instead of a line.
    """
    axis, points = fit_axis(cluster.points, cluster.pseudotime, parameters.axis)
    times = bins.centres
    observed = np.flatnonzero(cluster.weights.sum(axis=0))
    size = BLOCK_ROWS * max(1, round(cluster.fraction * parameters.blocks))
    rng = np.random.default_rng(0)
    rows = np.array(
        [rng.permutation(systematic_resample(cluster.weights[:, j], size)) for j in observed]
    )
    means = np.array([points[sample].mean(axis=0) for sample in rows])

    # Beyond the data only the mean is extrapolated. An extrapolated shape would soon be absurd.
    mean_line = make_interp_spline(times[observed], means, k=min(1, len(observed) - 1))
    shifts = mean_line(times) - mean_line(times.clip(times[observed[0]], times[observed[-1]]))

    # Each observed bin takes its rows from the nearest trusted bin, and keeps its mean position.
    sources = observed.clip(*trusted)
    sources = observed.searchsorted(np.where(np.isin(sources, observed), sources, observed))
    shifts[observed, -1] += means[:, -1] - means[sources, -1]

    cost_coordinates = cluster.points if prior else points
    endpoints, fractions = _bridge_gaps(times, observed, rows[sources], cost_coordinates, prior)

    knots = np.intersect1d(bins.index_of(bins.mean_times), range(observed[0], observed[-1] + 1))
    if is_cubic and len(knots) > 2:
        # In the middle of each gap, the mean lies on a cubic through the snapshots' means.
        knot_means = mean_line(times[knots])
        slopes = np.gradient(knot_means, times[knots], axis=0)
        cubic = CubicHermiteSpline(times[knots], knot_means, slopes)
        blend = (8 * fractions * (1 - fractions)).clip(max=1)
        shifts += blend[:, None] * (cubic(times) - mean_line(times))
    knots = np.union1d(knots, observed[[0, -1]]) if len(knots) < 2 else knots
    stage_line = make_interp_spline(times[knots], mean_line(times[knots]), k=min(1, len(knots) - 1))
    return ClusterMarginals(axis, points, endpoints, fractions, shifts, stage_line)


def _bridge_gaps(
    times: Floats, observed: Ints, rows: Ints, points: Floats, prior: VelocityPrior | None
) -> tuple[Ints, Floats]:
    """Pair the rows on both sides of each run of empty time bins by optimal transport.

    Args:
        times: The centre of each bin, shape (n_bins,).
        observed: Indices of the bins that have data, in increasing order.
        rows: Indices of the points that make up those bins, shape (len(observed), n_rows).
        points: The coordinates in which the transport cost is measured.
        prior: The velocity prior, which moves the earlier points across the gap before pairing.

    Returns:
        `ClusterMarginals.endpoints` and `ClusterMarginals.fractions`.
    """
    last_observed = (observed.searchsorted(np.arange(len(times)), "right") - 1).clip(min=0)
    endpoints = np.array([rows[last_observed], rows[last_observed]])
    fractions = np.zeros(len(times))
    for first, last in pairwise(observed):
        if last == first + 1:
            continue
        before, after = endpoints[0, [first, last]].reshape(2, -1, BLOCK_ROWS)
        starts = points[before.ravel()]
        if prior:
            starts = prior.push_forward(starts, times[first], times[last])
        partners = optimal_partners(starts.reshape(*before.shape, -1), points[after])
        endpoints[1, first:last] = np.take_along_axis(after, partners, 1).flat
        fractions[first:last] = (times[first:last] - times[first]) / (times[last] - times[first])
    return endpoints, fractions
