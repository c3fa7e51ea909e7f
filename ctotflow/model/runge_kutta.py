"""Single steps of explicit Runge–Kutta methods for dx/dt = f(t, x).

Every fixed-step integration in ctotflow takes these steps. They work on NumPy arrays and on
tensors, and the step length may be one number or one for each point.
"""

from collections.abc import Callable
from typing import Any

# f(t, x), for points x of shape (n, d).
Drift = Callable[[Any, Any], Any]

# A step evaluates the drift this fraction of its length inside its ends. Where the drift jumps at
# an end, the step then uses the value from its own side.
INSET = 1e-9


def runge_kutta_step(drift: Drift, t: float, x: Any, h: Any) -> Any:
    """Take one classical fourth-order step of signed length ``h`` from time ``t``."""
    k1 = drift(t + INSET * h, x)
    k2 = drift(t + h / 2, x + h / 2 * k1)
    k3 = drift(t + h / 2, x + h / 2 * k2)
    k4 = drift(t + (1 - INSET) * h, x + h * k3)
    return x + h / 6 * (k1 + 2 * (k2 + k3) + k4)


def midpoint_step(drift: Drift, t: Any, x: Any, h: Any) -> Any:
    """Take one second-order step, at half the cost of `runge_kutta_step`."""
    midpoint = x + h / 2 * drift(t, x)
    return x + h * drift(t + h / 2, midpoint)
