"""`Dynamics`, which integrates a vector field and its growth rate on NumPy arrays.

Points are in the model's coordinates, and times are in the user's unit.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from torch import Tensor

from ctotflow.errors import NumericalError
from ctotflow.model.fields import Field, MeanField
from ctotflow.model.growth import Growth
from ctotflow.model.integrate import LONGEST_STEP, StepCallback, integrate, push, steps, velocities
from ctotflow.snapshots import Clock
from ctotflow.transforms.units import EvenClock
from ctotflow.utils.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A vector field, with its time scale and an optional growth rate.

    Attributes:
        field: The drift and noise, in the model's coordinates and time.
        clock: The map from the user's time to the model's.
        growth: The growth rate, or None if mass is conserved.
        longest_step: The longest step of `paths`, in the model's time. It is not saved.
    """

    field: Field
    clock: Clock | EvenClock
    growth: Growth | None = None
    longest_step: float = LONGEST_STEP

    def paths(self, x: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        """Integrate (n, d) points from ``times[0]``, giving paths of shape (n, len(times), d)."""
        model_times = self.clock.to_model(times).tolist()
        states = integrate(self.field, self._tensor(x), model_times, rng, self.longest_step)
        return _to_finite_array(states)

    def push(self, x: Floats, starts: Floats, ends: Floats, rng: np.random.Generator) -> Floats:
        """Integrate each of the (n, d) points from its own start time to its own end time."""
        model_starts = self.clock.to_model(starts)
        model_ends = self.clock.to_model(ends)
        return _to_finite_array(push(self.field, self._tensor(x), model_starts, model_ends, rng))

    def push_with_growth(
        self, x: Floats, starts: Floats, ends: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Integrate as `push` does, and accumulate each point's growth on the way.

        Returns:
            The points at their end times, shape (n, d), and the log of each point's growth factor,
                shape (n,). The factor excludes the growth that all points share.
        """
        model_starts = self.clock.to_model(starts)
        model_ends = self.clock.to_model(ends)
        log_growth = np.zeros(len(x))
        on_step = self._growth_accumulator(log_growth)
        pushed = push(self.field, self._tensor(x), model_starts, model_ends, rng, on_step)
        return _to_finite_array(pushed), log_growth

    def masses(self, x: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        """Compute masses of shape (n, len(times)) along the `paths` that the same ``rng`` gives.

        Each point has a mass of 1 at ``times[0]``.
        """
        with np.errstate(over="ignore"):
            masses = np.exp(self.log_masses(x, times, rng))
        if not np.isfinite(masses).all():
            raise NumericalError("The masses overflowed. Stay nearer to the model's span.")
        return masses

    def log_masses(self, x: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        """Compute the logarithms of `masses`, which neither overflow nor underflow."""
        if self.growth is None:
            return np.zeros((len(x), len(times)))

        state = self._tensor(x)
        log_growth = np.zeros(len(x))
        history = [np.zeros(len(x))]
        on_step = self._growth_accumulator(log_growth)
        for start, end in pairwise(self.clock.to_model(times).tolist()):
            for step in steps(start, end, self.field.knots):
                path = integrate(self.field, state, step, rng)
                on_step(slice(None), path.mean(dim=1), *step)
                state = path[:, -1]
            history.append(log_growth.copy())

        shared = self.growth.shared_log_growth(times)
        return np.transpose(history) + shared - shared[0]

    def rate(self, x: Floats, times: Floats) -> Floats:
        """Evaluate the net growth rate of each point at its own time, giving shape (n,)."""
        if self.growth is None:
            return np.zeros(len(x))
        return self.growth.local_rate(x, times) + self.growth.shared_log_growth(times, derivative=1)

    @property
    def grows_unevenly(self) -> bool:
        """Whether the growth rate can differ between points at the same time."""
        return self.growth is not None and bool(np.ptp(self.growth.bounds))

    def mean(self) -> "Dynamics":
        """Return these dynamics with the velocity alone, without noise or a restoring force."""
        return replace(self, field=MeanField(self.field))

    def velocity(self, x: Floats, times: Floats) -> Floats:
        """Evaluate each point's velocity at its own time, per unit of the user's time."""
        model_velocities = velocities(self.field, self._tensor(x), self.clock.to_model(times))
        return _to_finite_array(model_velocities) * self.clock.rate(times)[:, None]

    def _growth_accumulator(self, log_growth: Floats) -> StepCallback:
        """Make an integrator callback that adds each step's growth to ``log_growth`` in place."""

        def on_step(rows: Ints | slice, x: Tensor, *step: Floats | float) -> None:
            if self.growth and self.grows_unevenly:
                start, end = map(self.clock.to_user, step)
                rates = self.growth.local_rate(_to_finite_array(x), (start + end) / 2)
                log_growth[rows] += (end - start) * rates

        return on_step

    def _tensor(self, values: Floats) -> Tensor:
        """Convert an array to a tensor with the field's device and data type."""
        return next(iter(self.field.state_dict().values())).new_tensor(values)


def _to_finite_array(states: Tensor) -> Floats:
    """Convert a tensor to a float64 array, or raise `NumericalError` if it is not finite."""
    values = states.cpu().numpy().astype(np.float64)
    if not np.isfinite(values).all():
        raise NumericalError(
            "The simulation diverged. Start from points like the training data, stay within "
            "the model's span, or fit again with a lower learning_rate."
        )
    return values
