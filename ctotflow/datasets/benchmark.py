"""The containers that dataset loaders return: training snapshots and their ground truth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ctotflow.errors import NotApplicableError
from ctotflow.snapshots import Snapshots
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.checks import check_whole


class Census(NamedTuple):
    """Ground truth for a population that grows or dies.

    Attributes:
        times: Time of each test marginal in `GroundTruth.marginals`, shape (n_times,).
        totals: Size of the population at those times, shape (n_times,).
        kinds: For each test marginal, the type of each point, if the data have persistent types.
        rates: True growth rate of each training point, shape (n,), if known.
        training_kinds: Type of each training point, shape (n,). It is given only if ``rates`` are
            exact, and not merely proportional to the true rates.
    """

    times: Floats
    totals: Floats
    kinds: Sequence[Ints] | None = None
    rates: Floats | None = None
    training_kinds: Ints | None = None


class Tracks(NamedTuple):
    """True trajectories of individuals that were followed over time.

    Attributes:
        times: Observation times, shape (n_times,).
        fitted: Trajectories of the training individuals, shape (n_fitted, n_times, d). If the
            snapshots reveal some identities, only the identified individuals are included.
        held: Trajectories of the held-out individuals, shape (n_held, n_times, d).
    """

    times: Floats
    fitted: Floats
    held: Floats


class Lineage(NamedTuple):
    """A known lineage of cell types, against which predicted fates are scored.

    Attributes:
        labels: Cell type of each training point, or None if it is unlabelled. Fates are predicted
            over these types.
        lines: For some progenitor types, the types in their lineage, including the progenitor.
        ends: The terminal types.
    """

    labels: Sequence[str | None]
    lines: Mapping[str, Sequence[str]]
    ends: Sequence[str]


class DoseSample(NamedTuple):
    """The cells of one dose at one time, whose ``points`` have shape (n, d)."""

    dose: float
    time: float
    points: Floats


class DoseSplit(NamedTuple):
    """The samples of a dose–response course that a method may see, and those to predict."""

    seen: Sequence[DoseSample]
    hidden: Sequence[DoseSample]


class Future(NamedTuple):
    """A series of samples whose last member is held out, to be forecast.

    Attributes:
        times: Time of each sample, shape (n_times,).
        clouds: The sample at each time, each of shape (n_j, d). The last is the forecast target.
        between: Test samples halfway between consecutive training times, if there are any.
    """

    times: Floats
    clouds: Sequence[Floats]
    between: Sequence[Floats] = ()


@dataclass(frozen=True, eq=False)
class GroundTruth:
    """The test data against which a model is scored.

    Attributes:
        marginals: Test samples, each of shape (n_j, d). Simulation starts from the first. They lie
            at equally spaced times from the start of the time span to its end, unless another
            attribute says otherwise.
        times: True time of each training point, with the snapshots concatenated, shape (n,). If it
            is empty, no times are known, and ``marginals`` are held-out points of each snapshot.
        paths: True trajectories, shape (n_paths, n_times, d), if known.
        by_snapshot: Whether ``marginals`` are held-out points of each snapshot even though
            ``times`` are known.
        left_out: Time of a snapshot that was left out of training. ``marginals`` are then the
            preceding snapshot and the left-out one.
        census: Ground truth for growth. If it is given, it holds the times of ``marginals``.
        validation: Held-out points of each training snapshot, for choosing settings.
        metrics: User-defined metrics, each a function of a simulated sample and its test sample.
        tracks: True trajectories, if individuals were followed.
        lineage: The lineage of the cell types, if known.
        future: The whole series, if its last snapshot was left out. ``marginals`` are then the last
            training sample and the left-out one.
        unit: The factor by which the coordinates were divided for fitting. The prediction of a
            left-out snapshot is scored in the original unit.
        second_samples: A second, independent sample of each of the ``marginals``, if there is one.
            Its distance from the first shows how much of an error is sampling noise.
        markers: The columns that mark the terminal cell types, if the dataset defines any.
        is_unbranched: Whether the population is known to have a single terminal state.
        doses: The samples of each dose, if some are to be predicted. ``marginals`` are then the
            first sample of the lowest dose, and the hidden samples.
    """

    marginals: Sequence[Floats]
    times: Floats
    paths: Floats | None = None
    by_snapshot: bool = False
    left_out: float | None = None
    census: Census | None = None
    validation: Sequence[Floats] = ()
    metrics: Mapping[str, Callable[[Floats, Floats], float]] = field(default_factory=dict)
    tracks: Tracks | None = None
    lineage: Lineage | None = None
    future: Future | None = None
    unit: float = 1.0
    second_samples: Sequence[Floats] = ()
    markers: Sequence[int] = ()
    is_unbranched: bool = False
    doses: DoseSplit | None = None

    @property
    def is_pooled(self) -> bool:
        """Whether ``marginals`` are held-out points of each snapshot, pooled over its interval."""
        return self.by_snapshot or not self.times.size

    def check_times(self) -> None:
        """Raise `NotApplicableError` if the true times are unknown."""
        if not self.times.size:
            raise NotApplicableError(
                "This needs true times, and the dataset has none. Use a benchmark."
            )

    def capped(self, count: int | None) -> "GroundTruth":
        """Return a copy with at most ``count`` points in each marginal. None keeps all."""
        if count is not None:
            check_whole("budget.test_points", count)
        return replace(
            self,
            marginals=[points[:count] for points in self.marginals],
            second_samples=[points[:count] for points in self.second_samples],
        )


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A dataset, split so that a model cannot see the true times or the test points.

    `ctotflow.benchmark` loads a built-in one. For data of your own, `ctotflow.datasets.from_times`
    and `ctotflow.datasets.from_tracks` make one.

    Attributes:
        snapshots: The training data, which are all that a model may see.
        truth: The ground truth for scoring.
        source: Provenance of the files that were read, such as checksums, for the run's record.
    """

    snapshots: Snapshots
    truth: GroundTruth
    source: Mapping[str, str | int] = field(default_factory=dict)

    @property
    def data(self) -> Snapshots:
        """The training snapshots, to pass to `ctotflow.fit`."""
        return self.snapshots
