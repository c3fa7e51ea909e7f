"""A script that runs moscot or CellRank as a baseline for fates.

It reads the cells from an ``.npz`` file, and overwrites that file with the result. It may run in
another Python environment, so it does not import ctotflow.
"""

import sys
from typing import Any

import numpy as np

# The number of cells that define a terminal state. This is CellRank's default.
TERMINAL_STATE_SIZE = 30
# A chain stops with this probability at each step, so that its absorption is always defined.
STOPPING = 1e-9


def main(baseline: str, path: str) -> None:
    """Save moscot's transport plans or, for another ``baseline``, CellRank's fate probabilities.

    The baseline ``cellrank_states`` finds its own terminal states, and ``cellrank`` gets labels.
    """
    import anndata
    import pandas as pd
    from moscot.problems.time import TemporalProblem

    with np.load(path) as arrays:
        points, days, labels = (arrays[name] for name in ("points", "days", "labels"))

    obs = pd.DataFrame({"day": pd.Categorical(days)}).rename(index=str)
    cells = anndata.AnnData(points, obs, obsm={"X_pca": points})
    problem = TemporalProblem(cells).prepare("day", joint_attr="X_pca").solve()

    if baseline == "moscot":
        plans = [problem[day, day + 1].solution.transport_matrix for day in range(max(days))]
        np.savez(path, *plans)
        return
    estimator = _cellrank_estimator(problem)
    if baseline == "cellrank_states":
        estimator.fit().predict()
        codes = estimator.terminal_states.cat.codes.to_numpy()
        np.savez(path, fates=_absorption_probabilities(estimator.transition_matrix, codes))
        return
    estimator.set_terminal_states(_labelled_states(cells, np.where(days == max(days), labels, "")))
    estimator.compute_fate_probabilities(solver="direct", use_petsc=False, show_progress_bar=False)
    fates = estimator.fate_probabilities
    np.savez(path, fates=fates.X, names=np.array(fates.names, str))


def _cellrank_estimator(problem: Any) -> Any:
    """Build CellRank's GPCCA estimator on the couplings of a solved moscot problem."""
    import cellrank

    kernel = cellrank.kernels.RealTimeKernel.from_moscot(problem)
    kernel.compute_transition_matrix(self_transitions="all", conn_weight=0.2, threshold="auto")
    return cellrank.estimators.GPCCA(kernel)


def _absorption_probabilities(transitions: Any, codes: np.ndarray) -> np.ndarray:
    """Compute the probability that a chain first reaches each state, where −1 is no state.

    CellRank's own solver raises an error if some cells cannot reach any of the states that it has
    found. Here, such cells get equal probabilities.
    """
    steps = (1 - STOPPING) * (codes[:, None] < 0) * transitions.toarray()
    is_member = codes[:, None] == np.arange(codes.max() + 1)
    reached = np.linalg.solve(np.eye(len(codes)) - steps, is_member)
    return reached + (1 - reached.sum(axis=1, keepdims=True)) / reached.shape[1]


def _labelled_states(cells: Any, last_labels: np.ndarray) -> dict[str, list[str]]:
    """Name the cells of each terminal state.

    ``last_labels`` holds the type of each cell in the last snapshot, and an empty string for all
    other cells. A type's terminal state is the `TERMINAL_STATE_SIZE` cells nearest to its centroid.
    Types with fewer cells are skipped.
    """
    states = {}
    for name in np.unique(last_labels[last_labels != ""]):
        members = cells[last_labels == name]
        if len(members) >= TERMINAL_STATE_SIZE:
            distances = np.linalg.norm(members.X - members.X.mean(axis=0), axis=1)
            nearest = distances.argsort()[:TERMINAL_STATE_SIZE]
            states[str(name)] = list(members.obs_names[nearest])
    return states


if __name__ == "__main__":
    main(*sys.argv[1:])
