"""The snapshots in the form that the rest of ``ctot_auto`` reads.

Points and times are converted to the model's units, so that the user's units cannot affect the
result. The code uses these terms:

- Model coordinates are the points after centring, rotation, and scaling to a root-mean-square
  coordinate of 1.
- Model time runs from −1 to 1 over the span of the data. User time is in the unit of the data's
  intervals.
- The pooled points are the n points of all snapshots, concatenated in time order.
- A stage is a snapshot or, in a long series, a run of consecutive snapshots that is fitted as one.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ctotflow.clouds.neighbours import NEIGHBOURS
from ctotflow.clouds.outliers import check_no_fill_value
from ctotflow.clouds.sampling import (
    FITTED_POINTS,
    canonical_order,
    held_out,
    means_by,
    merge_snapshots,
    random_rows,
)
from ctotflow.snapshots import Snapshots, mean_times
from ctotflow.step1_times.bins import BinParameters, TimeBins, time_bins
from ctotflow.step1_times.change import ChangeParameters, changing_first
from ctotflow.transforms.units import DECIMALS, EvenClock, Frame
from ctotflow.utils.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class SeriesParameters:
    """How the snapshots are prepared.

    Attributes:
        max_stages: With more snapshots than this, consecutive ones are pooled into stages. Each
            point's time still lies in the interval of its own snapshot.
        graph_points: The approximate size of the sample on which neighbour graphs are built.
        bins: How time is divided.
        change: How the directions of change are found.
    """

    max_stages: int = 16
    graph_points: int = 4_000
    bins: BinParameters = BinParameters()
    change: ChangeParameters = ChangeParameters()


class Lineages(NamedTuple):
    """What Step 1 needs to know of a population whose parts grow at unequal rates.

    Attributes:
        labels: The lineage of each point, shape (n,). No mass passes between lineages.
        components: The connected component of each point within its snapshot, shape (n,).
        growth_rates: Each point's growth rate relative to the whole population, per unit of user
            time, shape (n,).
    """

    labels: Ints
    components: Ints
    growth_rates: Floats


@dataclass(frozen=True, eq=False)
class Series:
    """The result of `prepare_series`.

    Attributes:
        data: The snapshots, in the user's units.
        points: The pooled points in model coordinates, shape (n, d).
        membership: The snapshot of each point, shape (n,).
        stages: The stage of each point, shape (n,).
        sample: Indices of a random sample of the points, stratified by snapshot.
        graph_sample: Indices of the smaller sample on which neighbour graphs are built.
        is_held_out: Whether each point is left out of Steps 2 and 3, to score the fit, shape (n,).
        frame: The map from the data's coordinates to model coordinates.
        change: A (d, d) matrix that keeps the directions in which the snapshots differ. It is zero
            if there are none.
        clock: The map from user time to model time.
        bins: The time bins, with a distribution of times for each snapshot.
        stage_bins: The time bins, with a distribution of times for each stage.
        lineages: The parts of the population that grow at unequal rates, if growth was estimated
            and there are any.
    """

    data: Snapshots
    points: Floats
    membership: Ints
    stages: Ints
    sample: Ints
    graph_sample: Ints
    is_held_out: np.ndarray
    frame: Frame
    change: Floats
    clock: EvenClock
    bins: TimeBins
    stage_bins: TimeBins
    lineages: Lineages | None = None

    @property
    def change_metric(self) -> Floats:
        """The matrix ``change``, or the identity if no direction changes."""
        return self.change if self.change.any() else np.eye(len(self.change))

    @property
    def feature_axes(self) -> Floats:
        """The direction of each original feature in model coordinates, one to a column."""
        assert self.frame.axes is not None
        return self.frame.axes

    @property
    def nominal_times(self) -> Floats:
        """The mean user time of each snapshot, ignoring known times, shape (n_snapshots,)."""
        return self.bins.probabilities @ self.clock.to_user(self.bins.centres)

    @property
    def snapshot_times(self) -> Floats:
        """The mean user time of each snapshot, judging by any known times, shape (n_snapshots,)."""
        return mean_times(self.data, self.nominal_times)

    @property
    def nominal_stage_times(self) -> Floats:
        """The mean user time of each stage, ignoring known times, shape (n_stages,)."""
        return self.stage_bins.probabilities @ self.clock.to_user(self.stage_bins.centres)

    @property
    def stage_delays(self) -> Floats:
        """How much later than its nominal time each stage was observed, shape (n_stages,)."""
        delays = self.snapshot_times - self.nominal_times
        return means_by(self.stages, delays[self.membership])

    def with_population_size(self, log_mass: Floats, parameters: BinParameters) -> "Series":
        """Return a copy in which points are likelier to be seen when the population is larger.

        Args:
            log_mass: The log of the population's size in each of ``bins``.
            parameters: How time is divided.
        """
        bins = self.bins.reweighted(log_mass)
        stage_bins = _stage_bins(bins, self.data, self.stages, parameters)
        return replace(self, bins=bins, stage_bins=stage_bins)


def prepare_series(data: Snapshots, parameters: SeriesParameters) -> Series:
    """Convert the snapshots to the model's units, divide time into bins, and choose samples.

    Raises:
        InputError: If the data hold an extreme fill value.
    """
    membership = data.membership
    pooled = data.pooled
    check_no_fill_value(pooled, membership)

    order = canonical_order(pooled, membership)
    sample = order[random_rows(membership, FITTED_POINTS)]
    stages = merge_snapshots(membership, parameters.max_stages)
    frame, change = changing_first(pooled[sample], membership[sample], parameters.change)
    clock = EvenClock.from_intervals(data.intervals)
    bins = time_bins(data, clock, parameters.bins)
    return Series(
        data=data,
        points=frame.to_model(pooled).round(DECIMALS),
        membership=membership,
        stages=stages,
        sample=sample,
        graph_sample=order[random_rows(membership, parameters.graph_points, NEIGHBOURS)],
        is_held_out=held_out(stages),
        frame=frame,
        change=change,
        clock=clock,
        bins=bins,
        stage_bins=_stage_bins(bins, data, stages, parameters.bins),
    )


def _stage_bins(
    bins: TimeBins, data: Snapshots, stages: Ints, parameters: BinParameters
) -> TimeBins:
    """Merge the distributions of time of each stage's snapshots."""
    last_rows = np.cumsum(data.sizes) - 1
    return bins.pooled(stages[last_rows], data.sizes, parameters.count)
