"""Transport in which the sources may grow or shrink, and the targets must be met.

    minimise  ⟨C, π⟩ + KL(π1 | a) + ε·KL(π | a ⊗ b)   over π ≥ 0 with πᵀ1 = b

Sinkhorn's iteration would need C/ε rounds to move mass over a high cost, and its kernel would
underflow. Newton's method on the semi-dual, with ε lowered in stages, has neither trouble.
"""

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import log_softmax, logsumexp, softmax

from ctotflow.errors import NumericalError
from ctotflow.utils.arrays import Floats

STAGES, MOST_MISPLACED = 5, 1e-3


def log_plan(a: Floats, b: Floats, cost: Floats, blur: float) -> Floats:
    """log π, for positive shares ``a`` and ``b``, with ε = ``blur``."""
    potentials = np.zeros(len(a))
    for epsilon in np.geomspace(max(blur, min(cost.max(), 1)), blur, STAGES):
        potentials = (found := _newton(a, b, cost, epsilon, potentials)).x
    if not np.abs(found.jac).sum() < MOST_MISPLACED:
        raise NumericalError(
            f"The unbalanced transport was not solved ({found.message}). Try another growth_reach."
        )
    return np.log(b) + log_softmax(_logits(a, cost, blur, potentials), axis=0)


def _newton(a: Floats, b: Floats, cost: Floats, blur: float, start: Floats) -> OptimizeResult:
    def loss(f: Floats) -> tuple[float, Floats]:
        grown, logs = a * np.exp(-f), _logits(a, cost, blur, f)
        return grown.sum() + blur * logsumexp(logs, axis=0) @ b, softmax(logs, axis=0) @ b - grown

    def curvature(f: Floats) -> Floats:
        origins = softmax(_logits(a, cost, blur, f), axis=0)
        return np.diag(a * np.exp(-f) + origins @ b / blur) - origins * b @ origins.T / blur

    options = {"gtol": 1e-7, "maxiter": 1_000}
    return minimize(loss, start, method="trust-exact", jac=True, hess=curvature, options=options)


def _logits(a: Floats, cost: Floats, blur: float, potentials: Floats) -> Floats:
    return np.log(a)[:, None] + (potentials[:, None] - cost) / blur
