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
# The number of samples of each prediction that is scored.
SCORED_SAMPLES = 64


def individual_paths(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Simulate each held-out individual from its first true position and time, and score it.

    Times are clipped to the model's time span, so paths do not move outside that span.
    """
    tracks = _require_tracks(benchmark)
    times = to_flow_times(flow, benchmark.snapshots, tracks.times)
    with one_torch_thread():
        paths = flow.simulate(tracks.held[:, 0], times.clip(*flow.span), seed=seed)
    return _path_error(paths, tracks.held)


def individual_predictions(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Predict each held-out individual from its first true position, and score the prediction.

    Returns:
        ``path_error`` of the predicted mean, the ``coverage`` of the 90% intervals, and the
        ``energy_score`` of the samples. The last is a proper score. Like ``path_error``, it is
        relative to the persistence baseline, and equals ``path_error`` if the samples do not vary.
    """
    tracks = _require_tracks(benchmark)
    times = to_flow_times(flow, benchmark.snapshots, tracks.times).clip(*flow.span)
    with one_torch_thread():
        mean, lower, upper, samples = flow.predict(
            tracks.held[:, 0], times, samples=SCORED_SAMPLES, seed=seed
        )
    is_covered = (lower <= tracks.held) & (tracks.held <= upper)
    to_truth = np.mean([_path_error(each, tracks.held)["path_error"] for each in samples])
    # Neighbouring samples make similar assumptions, so they are paired at random.
    shuffled = np.random.default_rng(seed).permutation(samples)
    between = np.linalg.norm(shuffled - np.roll(shuffled, 1, axis=0), axis=3)[..., 1:].mean()
    return _path_error(mean, tracks.held) | {
        "coverage": float(is_covered[:, 1:].mean()),
        "energy_score": float(to_truth - between / 2 / _persistence_error(tracks.held)),
    }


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
    return {"path_error": float(errors.mean() / _persistence_error(true_paths))}


def _persistence_error(true_paths: Floats) -> float:
    """Return the mean distance of the later positions from the first."""
    return float(np.linalg.norm(true_paths[:, :1] - true_paths, axis=2)[:, 1:].mean())
