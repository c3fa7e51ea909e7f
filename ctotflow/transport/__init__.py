"""Partial optimal transport: the solvers of Step 1."""

from ctotflow.checks import check_choice
from ctotflow.transport.dense import Milp, NetworkSimplex, Screening
from ctotflow.transport.exact import Exact
from ctotflow.transport.minibatch import Minibatch
from ctotflow.transport.sinkhorn import Sinkhorn
from ctotflow.transport.solver import Solver

SOLVERS: dict[str, type[Solver]] = {
    "exact": Exact,
    "network_simplex": NetworkSimplex,
    "sinkhorn": Sinkhorn,
    "screening": Screening,
    "minibatch": Minibatch,
    "milp": Milp,
}


def as_solver(solver: str | Solver) -> Solver:
    """The solver itself, or the one of that name with its default settings."""
    if isinstance(solver, Solver):
        return solver
    check_choice("solver", solver, SOLVERS)
    return SOLVERS[solver]()
