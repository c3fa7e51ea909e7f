"""Score simulated paths against the true trajectories of held-out individuals."""

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from ctotflow.datasets import Benchmark
from ctotflow.datasets.benchmark import Tracks
from ctotflow.errors import NotApplicableError
from ctotflow.evaluation import Metrics
from ctotflow.evaluation.placement import to_flow_times
from ctotflow.flow import Flow
from ctotflow.utils.arrays import Floats
from ctotflow.utils.machine import one_torch_thread

# The smallest number of individuals in a leaf of the supervised trees.
MIN_LEAF_SIZE = 5


def individual_paths(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Simulate each held-out individual from its first true position and time, and score it.

    Times are clipped to the model's time span, so paths do not move outside that span.
    """
    tracks = _require_tracks(benchmark)
    times = to_flow_times(flow, benchmark.snapshots, tracks.times)
    with one_torch_thread():
        paths = flow.simulate(tracks.held[:, 0], times.clip(*flow.span), seed=seed)
    return _path_error(paths, tracks.held)


def trees_on_tracks(benchmark: Benchmark) -> Metrics:
    """Score a supervised upper bound: extra trees trained on the true trajectories.

    The trees predict all displacements from the first position. They are trained on every training
    individual or, if the snapshots reveal some identities, on the identified ones alone.
    """
    _, training, held_out = _require_tracks(benchmark)
    displacements = training - training[:, :1]
    trees = ExtraTreesRegressor(min_samples_leaf=MIN_LEAF_SIZE, random_state=0)
    trees.fit(training[:, 0], displacements.reshape(len(training), -1))

    predicted_displacements = trees.predict(held_out[:, 0]).reshape(held_out.shape)
    return _path_error(held_out[:, :1] + predicted_displacements, held_out)


def _require_tracks(benchmark: Benchmark) -> Tracks:
    """Return the trajectories, or raise `NotApplicableError` if none is held out."""
    tracks = benchmark.truth.tracks
    if tracks is None or not len(tracks.held):
        raise NotApplicableError(
            "This needs tracked individuals that are held out, as dataset=gait has."
        )
    return tracks


def _path_error(paths: Floats, true_paths: Floats) -> Metrics:
    """Return the mean position error after the first time, relative to the persistence baseline.

    ``paths`` and ``true_paths`` both have shape (n, n_times, d).
    """
    errors = np.linalg.norm(paths - true_paths, axis=2)[:, 1:]
    persistence_errors = np.linalg.norm(true_paths[:, :1] - true_paths, axis=2)[:, 1:]
    return {"path_error": float(errors.mean() / persistence_errors.mean())}
