"""Sources of training pairs for flow matching, for the paper's method and for the baselines.

The times of a pair are on the model's clock, on which the median interval has length 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ctotflow.errors import InputError
from ctotflow.snapshots import Snapshots
from ctotflow.step2_population.smoothing import LabelGroups, SmoothedDistribution
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import check_choice, check_positive


class Labels(Protocol):
    """Any result of Step 1 that gives each point a time."""

    @property
    def times(self) -> Floats:
        """One time for each pooled point, in the user's units."""


# A function that runs Step 1.
Labeller = Callable[[Snapshots], Labels]


class Pairs(NamedTuple):
    """Batches of points at the start and end of a time lag, in the order of the training steps.

    ``start`` and ``duration`` give each batch's time lag on the model's clock.
    """

    before: Floats  # (batches, size, d)
    after: Floats  # (batches, size, d)
    start: Floats  # (batches,)
    duration: Floats  # (batches,)

    def by_row(self) -> "Pairs":
        """Concatenate the batches, so that every field has one entry for each row."""
        _, size, dimension = self.before.shape
        return Pairs(
            self.before.reshape(-1, dimension),
            self.after.reshape(-1, dimension),
            np.repeat(self.start, size),
            np.repeat(self.duration, size),
        )


class PairSource(ABC):
    """A source of training pairs, prepared once from the snapshots and sampled by every seed.

    Attributes:
        times: The time at which each point is placed, in the user's units, shape (n,).
        span: The first and last time that the learned flow describes, in the user's units.
        infers_times: Whether ``times`` distinguishes between the points of one snapshot.
    """

    times: Floats
    span: tuple[float, float]
    infers_times: bool

    @abstractmethod
    def sample(self, steps: int, size: int, rng: np.random.Generator) -> Pairs:
        """Sample uncoupled batches of ``size`` points, equally many for each training step."""


class SmoothedPairs(PairSource):
    """The pairs of CT-OT Flow: each batch is drawn from p_t and p_(t+δt), for one uniform t.

    Args:
        data: The snapshots.
        labeller: The function that runs Step 1.
        gamma: The kernel's γ (see `SmoothedDistribution`), on the model's clock.
        delta_t: The time lag δt, on the model's clock.
    """

    infers_times = True

    def __init__(self, data: Snapshots, labeller: Labeller, gamma: float, delta_t: float) -> None:
        check_positive("gamma", gamma)
        check_positive("delta_t", delta_t)
        self._end = float(data.clock.to_model(data.span[1]))
        self._delta_t = delta_t
        if delta_t >= self._end:
            raise InputError(
                f"delta_t must be shorter than the data's span, which is {self._end:g} on the "
                f"model's clock, not {delta_t}."
            )

        self.times = labeller(data).times
        self.span = data.span
        self._smoothed = SmoothedDistribution(data.pooled, data.clock.to_model(self.times), gamma)

    def sample(self, steps: int, size: int, rng: np.random.Generator) -> Pairs:
        start = rng.uniform(0, self._end - self._delta_t, steps)
        before, after = self._smoothed.sample([start, start + self._delta_t], size, rng)
        return Pairs(before, after, start, np.full(steps, self._delta_t))


class _GroupPairs(PairSource):
    """Pairs between the points of one time label and those of the next."""

    def __init__(self, data: Snapshots, times: Floats, span: tuple[float, float]) -> None:
        self.times = times
        self.span = span
        self._groups = LabelGroups(data.pooled, data.clock.to_model(times))

    def _sample_consecutive(self, groups: np.ndarray, size: int, rng: np.random.Generator) -> Pairs:
        """Sample a batch from each of the labels ``groups``, and one from the label after it."""
        labels = self._groups.labels
        row_groups = np.repeat(groups[:, None], size, axis=1)
        before, after = self._groups.sample(np.stack([row_groups, row_groups + 1]), rng)
        return Pairs(before, after, labels[groups], np.diff(labels)[groups])


class LabelPairs(_GroupPairs):
    """The ablation without Step 2: each batch joins a random label to the next."""

    infers_times = True

    def __init__(self, data: Snapshots, labeller: Labeller) -> None:
        super().__init__(data, labeller(data).times, data.span)

    def sample(self, steps: int, size: int, rng: np.random.Generator) -> Pairs:
        groups = rng.integers(len(self._groups.labels) - 1, size=steps)
        return self._sample_consecutive(groups, size, rng)


class SnapshotPairs(_GroupPairs):
    """The pairs of the baselines, which treat each snapshot as one instant.

    Each training step has one batch for every pair of consecutive snapshots.

    Args:
        data: The snapshots.
        anchor: ``"start"`` places a snapshot at the start of its interval, as the paper does, and
            the flow ends at the start of the last interval. ``"midpoint"`` places it in the middle,
            and the flow is extended over the whole span.
    """

    infers_times = False

    def __init__(self, data: Snapshots, anchor: str) -> None:
        check_choice("anchor", anchor, ("start", "midpoint"))
        if anchor == "start":
            instants = data.intervals[:, 0]
            span = float(instants[0]), float(instants[-1])
        else:
            instants = data.intervals.mean(axis=1)
            span = data.span
        super().__init__(data, instants[data.membership], span)

    def sample(self, steps: int, size: int, rng: np.random.Generator) -> Pairs:
        groups = np.tile(np.arange(len(self._groups.labels) - 1), steps)
        return self._sample_consecutive(groups, size, rng)
