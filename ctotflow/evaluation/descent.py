"""Score predicted fates against a known cell lineage, for a flow and for baselines.

The worm's cells form an arch in the first two principal components. A flow is also scored on
whether its paths follow that arch or cut across its inner side.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph

from ctotflow.datasets import Benchmark
from ctotflow.datasets.benchmark import Lineage
from ctotflow.errors import InputError, NotApplicableError
from ctotflow.evaluation import Metrics
from ctotflow.evaluation.placement import snapshot_times
from ctotflow.evaluation.scoring import PATH_STEPS
from ctotflow.flow import Flow
from ctotflow.snapshots import Snapshots
from ctotflow.transport.distances import transport_plan
from ctotflow.utils.arrays import Floats
from ctotflow.utils.machine import one_torch_thread

# The crown of the arch consists of the cells whose first coordinate is within this distance of 0.
CROWN_HALF_WIDTH = 2
# A path passes on the inner side of the arch if it lies inside this quantile of the crown's cells.
INNER_QUANTILE = 0.1
# The number of nearest neighbours in the graph of the random-walk baseline.
NEIGHBOURS = 5


def lineage(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Score a flow's fates against the lineage, and its paths against the arch of the cells."""
    data = benchmark.snapshots
    labels = _require_lineage(benchmark).labels
    first, *_, last = snapshot_times(flow, data)
    times = np.linspace(first, last, PATH_STEPS + 1)
    with one_torch_thread():
        fates = flow.fates(data.pooled, flow.times, np.array(labels, object))
        paths = flow.simulate(data.points[0], times, seed=seed)
    return _lineage_scores(fates, benchmark) | _arch_crossing_scores(paths, data.pooled)


def chained_transport(benchmark: Benchmark) -> Metrics:
    """Score the fates given by exact optimal transport between consecutive snapshots."""
    plans = consecutive_plans(benchmark.snapshots)
    return _lineage_scores(_pull_back_fates(plans, benchmark), benchmark)


def walk_to_ends(benchmark: Benchmark) -> Metrics:
    """Score the fates given by a random walk on the nearest-neighbour graph.

    The walk ignores time, and is absorbed by cells of a terminal type.
    """
    truth = _require_lineage(benchmark)
    adjacency = kneighbors_graph(benchmark.snapshots.pooled, NEIGHBOURS).toarray()
    adjacency = np.maximum(adjacency, adjacency.T)

    has_type = np.equal.outer(np.array(truth.labels, object), np.array(truth.ends, object))
    is_transient = ~has_type.any(axis=1, keepdims=True)
    transitions = adjacency / adjacency.sum(axis=1, keepdims=True) * is_transient
    probabilities = np.linalg.solve(np.eye(len(transitions)) - transitions, has_type)
    return _lineage_scores(pd.DataFrame(probabilities, columns=truth.ends), benchmark)


def moscot(benchmark: Benchmark) -> Metrics:
    """Score the fates given by moscot's ``TemporalProblem``, with its default settings."""
    _require_lineage(benchmark)
    plans = list(run_external_baseline("moscot", benchmark.snapshots).values())
    return _lineage_scores(_pull_back_fates(plans, benchmark), benchmark)


def cellrank(benchmark: Benchmark) -> Metrics:
    """Score the fates given by CellRank's ``RealTimeKernel`` on moscot's couplings.

    The terminal states are cells of each type in the last snapshot.
    """
    labels = [label or "" for label in _require_lineage(benchmark).labels]
    arrays = run_external_baseline("cellrank", benchmark.snapshots, labels)
    return _lineage_scores(pd.DataFrame(arrays["fates"], columns=arrays["names"]), benchmark)


def run_external_baseline(
    baseline: str, data: Snapshots, labels: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """Run moscot or CellRank in a subprocess, and return the arrays that it saves.

    Both need older libraries than ctotflow does, so ``CTOTFLOW_ECOSYSTEM`` may name a separate
    Python environment for them.
    """
    environment = os.environ.get("CTOTFLOW_ECOSYSTEM")
    python = Path(environment, "bin", "python") if environment else sys.executable

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cells.npz")
        np.savez(path, points=data.pooled, days=data.membership, labels=labels)
        script = Path(__file__).with_name("ecosystem.py")
        try:
            subprocess.run([python, "-I", script, baseline, path], capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            cause = getattr(error, "stderr", b"").decode(errors="replace").strip() or str(error)
            raise InputError(
                f"{baseline} failed: {cause.splitlines()[-1]}. Install moscot and cellrank, here "
                "or in an environment that CTOTFLOW_ECOSYSTEM names."
            ) from error
        with np.load(path) as arrays:
            return dict(arrays)


def consecutive_plans(data: Snapshots) -> list[Floats]:
    """Return the exact optimal transport plan from each snapshot to the next."""
    return [transport_plan(cdist(*pair, "sqeuclidean")) for pair in pairwise(data.points)]


def pull_back(plans: list[Floats], last_fates: Floats) -> Floats:
    """Pull the last snapshot's fates back through ``plans``, giving a row for each pooled point."""
    probabilities = [last_fates]
    for plan in reversed(plans):
        transitions = plan / plan.sum(axis=1, keepdims=True)
        probabilities.insert(0, transitions @ probabilities[0])
    return np.concatenate(probabilities)


def _require_lineage(benchmark: Benchmark) -> Lineage:
    """Return the benchmark's lineage, or raise `NotApplicableError` if it has none."""
    if benchmark.truth.lineage is None:
        raise NotApplicableError("This needs a known lineage, as dataset=worm_lineage has.")
    return benchmark.truth.lineage


def _pull_back_fates(plans: list[Floats], benchmark: Benchmark) -> pd.DataFrame:
    """Pull the last snapshot's cell types back through the transport plans.

    Returns:
        Fate probabilities, with a row for each pooled point and a column for each type.
    """
    last_labels = _require_lineage(benchmark).labels[-plans[-1].shape[1] :]
    one_hot = pd.get_dummies(pd.Series(last_labels), dtype=float)
    return pd.DataFrame(pull_back(plans, one_hot.to_numpy()), columns=one_hot.columns)


def _lineage_scores(fates: pd.DataFrame, benchmark: Benchmark) -> Metrics:
    """Measure the fraction of each progenitor's fate probability that stays in its own lineage.

    Only cells before the last snapshot count. ``own_line`` is the mean over progenitors.
    """
    truth = _require_lineage(benchmark)
    membership = benchmark.snapshots.membership
    is_before_last = membership < membership.max()

    fractions = {}
    for progenitor, lineage_types in truth.lines.items():
        is_progenitor = np.array(truth.labels) == progenitor
        progenitor_fates = fates[is_progenitor & is_before_last]
        in_lineage = progenitor_fates.filter(lineage_types).to_numpy().sum()
        fractions[progenitor] = float(in_lineage / progenitor_fates.to_numpy().sum())
    return fractions | {"own_line": float(np.mean(list(fractions.values())))}


def _arch_crossing_scores(paths: Floats, points: Floats) -> Metrics:
    """Measure how often paths cut across the inner side of the arch.

    Args:
        paths: Simulated paths, shape (n_paths, n_times, d).
        points: The observed cells, shape (n, d).

    Returns:
        ``crossing``, the fraction of paths whose first coordinate changes sign, and ``inner_side``,
        the fraction of those that cross on the inner side of nine tenths of the crown's cells.
        ``inner_side`` is omitted if no path crosses.
    """
    crown = points[np.abs(points[:, 0]) < CROWN_HALF_WIDTH, 1]
    outward = np.sign(crown.mean())

    # Interpolate each path's second coordinate where its first coordinate first changes sign.
    crossings = np.diff(np.sign(paths[..., 0]), axis=1) != 0
    rows = np.flatnonzero(crossings.any(axis=1))
    steps = crossings[rows].argmax(axis=1)
    before = paths[rows, steps]
    after = paths[rows, steps + 1]
    fractions = before[:, 0] / (before[:, 0] - after[:, 0] + 1e-300)
    heights = before[:, 1] + (after[:, 1] - before[:, 1]) * fractions

    is_inside = outward * heights < np.quantile(outward * crown, INNER_QUANTILE)
    scores = {"inner_side": float(is_inside.mean())} if rows.size else {}
    return scores | {"crossing": len(rows) / len(paths)}
