"""What every model is: a way from snapshots to flows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ctotflow.arrays import Floats
from ctotflow.dynamics.flow import Flow
from ctotflow.errors import NumericalError
from ctotflow.snapshots import Snapshots

# A loss that ends this many times above where it began has diverged, though it is finite.
DIVERGED_GROWTH = 100
LAST_STEPS = 50


class Method(ABC):
    @abstractmethod
    def fit(self, data: Snapshots, seeds: Sequence[int]) -> Iterator[Flow | NumericalError]:
        """Yield a flow for each seed in turn. One that diverged yields its error instead."""


def divergence(losses: Floats) -> NumericalError | None:
    """The error to report, if this curve of a loss that should fall shows divergence."""
    broken = np.flatnonzero(~np.isfinite(losses))
    last = np.median(losses[-LAST_STEPS:])
    if broken.size:
        symptom = f"the loss is {losses[broken[0]]} at step {broken[0] + 1}"
    elif last > DIVERGED_GROWTH * max(losses[0], 1):
        symptom = f"the loss rose from {losses[0]:.3g} to {last:.3g}"
    else:
        return None
    return NumericalError(
        f"Training diverged: {symptom}. Lower learning_rate, or scale the data to about unit size."
    )
