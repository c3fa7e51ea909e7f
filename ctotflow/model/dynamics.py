"""A field on its clock. Points are in the model's coordinates, and times in the user's."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ctotflow.arrays import Floats
from ctotflow.errors import NumericalError
from ctotflow.model.fields import Field, MeanField
from ctotflow.model.integrate import carry, integrate, velocities
from ctotflow.snapshots import Clock
from ctotflow.units import EvenClock


@dataclass(frozen=True, eq=False)
class Dynamics:
    field: Field
    clock: Clock | EvenClock

    def paths(self, x: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        """Of shape (n, len(times), d), from ``x`` at ``times[0]``."""
        ticks = self.clock.to_model(times).tolist()
        return _finite(integrate(self.field, self._tensor(x), ticks, rng))

    def carry(self, x: Floats, starts: Floats, ends: Floats, rng: np.random.Generator) -> Floats:
        """Move each point from its own start to its own end."""
        first, last = self.clock.to_model(starts), self.clock.to_model(ends)
        return _finite(carry(self.field, self._tensor(x), first, last, rng))

    def mean(self) -> "Dynamics":
        return Dynamics(MeanField(self.field), self.clock)

    def velocity(self, x: Floats, times: Floats) -> Floats:
        moves = velocities(self.field, self._tensor(x), self.clock.to_model(times))
        return _finite(moves) * self.clock.rate(times)[:, None]

    def _tensor(self, values: Floats) -> Tensor:
        return next(iter(self.field.state_dict().values())).new_tensor(values)


def _finite(states: Tensor) -> Floats:
    values = states.cpu().numpy().astype(np.float64)
    if not np.isfinite(values).all():
        raise NumericalError(
            "The simulation diverged. Start from points like the training data, stay within "
            "the model's span, or fit again with a lower learning_rate."
        )
    return values
