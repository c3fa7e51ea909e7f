"""What a Step 1 solver does, and the paper's boundary-and-chain procedure."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ctotflow.errors import NumericalError
from ctotflow.transport.workers import LABELLED, STOP, Result, Stopped, workers
from ctotflow.utils.arrays import Floats, Ints


class Depths(NamedTuple):
    """How far each point of two neighbouring snapshots lies from their boundary, in (0, 1)."""

    backward: Floats
    forward: Floats


class Share(NamedTuple):
    """One side of a transport plan of total mass 1: each point's mass, and what moving it costs."""

    mass: Floats
    cost: Floats

    def strongest(self, count: int) -> Ints:
        """The points that carry the most mass. Ties go to the lower cost, then the lower index."""
        return np.lexsort((self.cost, -self.mass))[:count]

    def spread(self, indices: Ints, size: int) -> "Share":
        """This share of the points ``indices``, among ``size`` points in all."""
        whole = Share(np.zeros(size), np.zeros(size))
        whole.mass[indices], whole.cost[indices] = self
        return whole


class Plan(NamedTuple):
    """A transport plan, summed along its rows and along its columns."""

    source: Share
    target: Share

    @classmethod
    def of_matrix(cls, plan: Floats, cost: Floats) -> "Plan":
        total = plan.sum()
        source, target = (
            Share(plan.sum(axis) / total, np.einsum(f"ij,ij->{kept}", plan, cost) / total)
            for axis, kept in ((1, "i"), (0, "j"))
        )
        return cls(source, target)


class BoundaryError(NumericalError):
    """A solve failed between the snapshot ``first`` and the next."""

    first: int


def _at(first: int, solve: Callable[..., Result], *arguments: Any) -> Result:
    try:
        return solve(*arguments)
    except NumericalError as error:
        failure = BoundaryError(error)
        failure.first = first
        raise failure from error


def subset_size(points: Floats, k: int) -> int:
    return -(-len(points) // k)


class Solver(ABC):
    """Orders the points of neighbouring snapshots by their distance in time from the boundary."""

    @abstractmethod
    def depths(self, snapshots: Sequence[Floats], k: int) -> list[Depths]:
        """The depths on both sides of each boundary, for subdivision factor ``k``."""


class ChainSolver(Solver):
    """The paper's procedure, for any way of solving one partial transport problem."""

    @abstractmethod
    def transport(self, x: Floats, y: Floats, m_x: int, m_y: int, signals: Ints) -> Plan:
        """Minimise Σ P_ij ‖x_i − y_j‖² over P ≥ 0 with Σ P = 1, P1 ≤ 1/m_x and Pᵀ1 ≤ 1/m_y.

        This relaxes the choice of the closest subsets of m_x and m_y points.
        """

    def thread_count(self) -> int:
        return 1

    def check_size(self, x: Floats, y: Floats, k: int) -> None:
        """Refuse a pair of snapshots that this solver cannot hold in memory."""

    def depths(self, snapshots: Sequence[Floats], k: int) -> list[Depths]:
        pairs = list(pairwise(snapshots))
        for x, y in pairs:
            self.check_size(x, y, k)
        sides = [points for pair in pairs for points in pair]
        with workers(min(self.thread_count(), len(sides)), sum(map(len, sides))) as pool:
            boundaries = pool.run(
                [partial(_at, j, self.boundary, x, y, k) for j, (x, y) in enumerate(pairs)]
            )
            firsts = [subset for boundary in boundaries for subset in boundary]
            depths = pool.run(
                [
                    partial(_at, i // 2, self.depth, *side)
                    for i, side in enumerate(zip(sides, firsts, strict=True))
                ]
            )
        return [Depths(*depths[j : j + 2]) for j in range(0, len(depths), 2)]

    def boundary(self, x: Floats, y: Floats, k: int, signals: Ints) -> tuple[Ints, Ints]:
        """The first subset of each snapshot."""
        if k == 1:
            return np.arange(len(x)), np.arange(len(y))
        m_x, m_y = subset_size(x, k), subset_size(y, k)
        plan = self.transport(x, y, m_x, m_y, signals)
        return plan.source.strongest(m_x), plan.target.strongest(m_y)

    def depth(self, points: Floats, first: Ints, signals: Ints) -> Floats:
        """i/(K′+1) for the points of subset i, in the chain of K′ subsets from ``first``."""
        subsets = self.chain(points, first, signals)
        return subsets / (subsets.max() + 1)

    def chain(self, points: Floats, first: Ints, signals: Ints) -> Ints:
        """The number of each point's subset, from 1. The last subset takes what is left."""
        m = len(first)
        count = subset_size(points, m)
        subsets = np.full(len(points), count)
        current = first
        subsets[current] = 1
        for number in range(2, count):
            if signals[STOP]:
                raise Stopped
            left = np.flatnonzero(subsets == count)
            plan = self.transport(points[current], points[left], m, m, signals)
            current = left[plan.target.strongest(m)]
            subsets[current] = number
            signals[LABELLED] += m
        return subsets
