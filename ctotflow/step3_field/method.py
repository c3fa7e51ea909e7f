"""What every model is: a way from snapshots to a fitted `Model`."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from ctotflow.errors import NumericalError
from ctotflow.model.parts import Model
from ctotflow.snapshots import Snapshots
from ctotflow.utils.arrays import Floats

# A loss that ends this many times above where it began has diverged, though it is finite.
DIVERGED_GROWTH = 100
LAST_STEPS = 50
# The root-mean-square coordinates for which the paper's settings make sense.
USUAL_SCALE = (0.05, 20)


class Method(ABC):
    @abstractmethod
    def fit(self, data: Snapshots, seeds: Sequence[int]) -> Iterator[Model | NumericalError]:
        """Yield a model for each seed in turn. One that diverged yields its error instead."""


def divergence(losses: Floats, *, should_fall: bool = True) -> NumericalError | None:
    """The error to report, if this curve of a loss shows divergence."""
    broken = np.flatnonzero(~np.isfinite(losses))
    last = np.median(losses[-LAST_STEPS:])
    if broken.size:
        symptom = f"the loss is {losses[broken[0]]} at step {broken[0] + 1}"
    elif should_fall and last > DIVERGED_GROWTH * max(losses[0], 1):
        symptom = f"the loss rose from {losses[0]:.3g} to {last:.3g}"
    else:
        return None
    return NumericalError(
        f"Training diverged: {symptom}. Lower learning_rate, or scale the data to about unit size."
    )


def warn_of_scale(data: Snapshots) -> None:
    scale = np.sqrt(np.mean(data.pooled**2))
    if not USUAL_SCALE[0] <= scale <= USUAL_SCALE[1]:
        warnings.warn(
            f"The coordinates are of size {scale:.3g}, and this model's settings suit a size near "
            "1. Centre and scale the data first.",
            stacklevel=2,
        )
