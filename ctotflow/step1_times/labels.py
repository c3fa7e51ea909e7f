"""Step 1: a fine time label for every point."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctotflow.errors import NumericalError
from ctotflow.snapshots import Snapshots, check_snapshots
from ctotflow.transport import Solver, as_solver
from ctotflow.transport.solver import BoundaryError
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import check_whole


@dataclass(frozen=True, eq=False)
class TimeLabels:
    """The result of `infer_times`.

    Attributes:
        times: One time per point, in the user's units, snapshots concatenated.
        k: The subdivision factor that was used.
        solver: The solver that was used, with its settings, as text.
    """

    times: Floats
    k: int
    solver: str


def infer_times(
    data: Snapshots, k: int = 100, solver: str | Mapping[str, Any] | Solver = "exact"
) -> TimeLabels:
    """Give each point a time within its snapshot's interval, by partial optimal transport.

    Where two snapshots meet, the closest pair of subsets marks the boundary. From there a chain
    of subsets runs backward through the earlier snapshot and forward through the later, each the
    closest to the one before. Subset i of K′ lies at the quantile i/(K′+1) of its interval,
    counted from the boundary. A snapshot with two neighbours averages its two labels.
    See section 4.3 of Kawano et al. (arXiv:2505.17354).

    Args:
        data: The snapshots.
        k: The subdivision factor K. A snapshot of N points has subsets of ⌈N/K⌉.
        solver: ``"exact"``, ``"network_simplex"``, ``"sinkhorn"``, ``"screening"``,
            ``"minibatch"`` or ``"milp"``. For its settings, give a dictionary such as
            ``{"name": "sinkhorn", "epsilon": 1}``.

    >>> data = Snapshots([[0.1, 0.9, 0.5], [1.7, 1.2, 1.4]], intervals=[(0, 4), (4, 8)])
    >>> infer_times(data, k=3).times
    array([1., 3., 2., 7., 5., 6.])
    """
    check_snapshots(data)
    check_whole("k", k)
    solver = as_solver(solver)
    estimates: list[list[Floats]] = [[] for _ in data.points]
    try:
        boundaries = solver.depths(data.points, k)
    except BoundaryError as error:
        j = error.first
        pair = " and ".join(f"({start:g}, {end:g})" for start, end in data.intervals[j : j + 2])
        raise NumericalError(f"Snapshots {j} and {j + 1}, at {pair}: {error}") from error
    for j, depths in enumerate(boundaries):
        estimates[j].append(data.quantile_times(j, 1 - depths.backward))
        estimates[j + 1].append(data.quantile_times(j + 1, depths.forward))
    times = np.concatenate([np.mean(labels, axis=0) for labels in estimates])
    return TimeLabels(times, k, repr(solver))
