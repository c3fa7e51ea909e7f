"""One integrator for ODEs and SDEs, forward and backward."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from ctotflow.dynamics.fields import Field

# On the model's clock, where the median interval lasts 1.
LONGEST_STEP = 0.02
# A step reads the drift this share inside its ends, so that at a knot it sees its own side.
INSET = 1e-9


@torch.no_grad()
def integrate(
    field: Field,
    x: Tensor,
    times: Sequence[float],
    rng: np.random.Generator,
    longest_step: float = LONGEST_STEP,
) -> Tensor:
    """Paths of shape (n, len(times), d) from ``x`` at ``times[0]``.

    Each step is classical Runge–Kutta on the drift, between two half steps of noise. That has
    order 4 for an ODE and weak order 2 for an SDE.
    """
    states = [x]
    for start, end in pairwise(times):
        for t, later in _steps(start, end, field.knots, longest_step):
            deviation = field.diffusion * math.sqrt(abs(later - t) / 2)
            x = _jolt(_runge_kutta(field, t, _jolt(x, deviation, rng), later - t), deviation, rng)
        states.append(x)
    return torch.stack(states, dim=1)


def _steps(
    start: float, end: float, knots: Sequence[float], longest: float
) -> Iterator[tuple[float, float]]:
    between = [knot for knot in knots if min(start, end) < knot < max(start, end)]
    for first, last in pairwise([start, *sorted(between, reverse=end < start), end]):
        # The margin keeps rounding from adding a step when the gap is a multiple of the step.
        count = math.ceil(abs(last - first) / longest * (1 - 1e-9))
        yield from pairwise(np.linspace(first, last, count + 1).tolist())


def _runge_kutta(field: Field, t: float, x: Tensor, h: float) -> Tensor:
    direction = 1 if h > 0 else -1
    k1 = field.drift(t + INSET * h, x, direction)
    k2 = field.drift(t + h / 2, x + h / 2 * k1, direction)
    k3 = field.drift(t + h / 2, x + h / 2 * k2, direction)
    k4 = field.drift(t + (1 - INSET) * h, x + h * k3, direction)
    return x + h / 6 * (k1 + 2 * (k2 + k3) + k4)


def _jolt(x: Tensor, deviation: float, rng: np.random.Generator) -> Tensor:
    # NumPy draws the noise, so that a seed gives the same paths on every device.
    return x + x.new_tensor(rng.normal(0, deviation, x.shape)) if deviation else x
