"""Score terminal states that were found without labels, for a flow and for baselines."""

import warnings

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from ctotflow.baselines.clusters import k_means
from ctotflow.datasets import Benchmark
from ctotflow.errors import NotApplicableError, ReliabilityWarning
from ctotflow.evaluation import Metrics
from ctotflow.evaluation.descent import consecutive_plans, pull_back, run_external_baseline
from ctotflow.flow import Flow
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.machine import one_torch_thread

# The most clusters that a baseline tries.
MAX_CLUSTERS = 10


def terminal_states(flow: Flow, benchmark: Benchmark, seed: int) -> Metrics:
    """Score the fates that ``labels="auto"`` gives."""
    types = _true_types(benchmark)
    with one_torch_thread(), warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        fates = flow.fates(benchmark.snapshots.pooled, flow.times, "auto")
    return _scores(fates.to_numpy(), types, benchmark)


def k_means_states(benchmark: Benchmark) -> Metrics:
    """Score the k-means clusters of the last snapshot with the highest mean silhouette."""
    last = benchmark.snapshots.points[-1]
    counts = range(2, min(MAX_CLUSTERS + 1, len(last)))
    clusterings = [k_means(last, count, seed=0) for count in counts]
    return _score_clusters(max(clusterings, key=lambda x: silhouette_score(last, x)), benchmark)


def mixture_states(benchmark: Benchmark) -> Metrics:
    """Score the diagonal Gaussian mixture of the last snapshot with the lowest BIC."""
    last = benchmark.snapshots.points[-1]
    with threadpool_limits(1):
        mixtures = [
            GaussianMixture(count, covariance_type="diag", n_init=3, random_state=0).fit(last)
            for count in range(1, min(MAX_CLUSTERS, len(last)) + 1)
        ]
    return _score_clusters(min(mixtures, key=lambda each: each.bic(last)).predict(last), benchmark)


def cellrank_states(benchmark: Benchmark) -> Metrics:
    """Score the terminal states that CellRank's GPCCA finds on moscot's couplings."""
    types = _true_types(benchmark)
    fates = run_external_baseline("cellrank_states", benchmark.snapshots)["fates"]
    return _scores(fates, types, benchmark)


def _score_clusters(clusters: Ints, benchmark: Benchmark) -> Metrics:
    """Score clusters of the last snapshot, whose fates are pulled back by exact transport."""
    one_hot = 1.0 * (clusters[:, None] == np.unique(clusters))
    fates = pull_back(consecutive_plans(benchmark.snapshots), one_hot)
    return _scores(fates, _true_types(benchmark), benchmark)


def _true_types(benchmark: Benchmark) -> Ints:
    """Return the terminal type of each cell of the last snapshot, or −1 if it has none yet."""
    truth = benchmark.truth
    last = benchmark.snapshots.points[-1]
    if truth.lineage:
        ends = list(truth.lineage.ends)
        labels = truth.lineage.labels[-len(last) :]
        return np.array([ends.index(label) if label in ends else -1 for label in labels])
    if truth.markers:
        values = last[:, truth.markers]
        return np.where(values.max(axis=1) > 1, values.argmax(axis=1), -1)
    if truth.is_unbranched:
        return np.zeros(len(last), int)
    raise NotApplicableError("This needs known terminal states, as dataset=trifurcation has.")


def _scores(fates: Floats, types: Ints, benchmark: Benchmark) -> Metrics:
    """Compare the (n, k) fate probabilities of the pooled points with the true terminal ``types``.

    Returns:
        ``states``, the number found, and ``right_count``, whether that is the true number.
        ``rand_index`` is the adjusted Rand index of the last snapshot's likeliest fates. For a
        simulation, ``fate_error`` is the total variation between the first snapshot's mean fates
        and the true types' proportions.
    """
    is_typed = types >= 0
    truth = np.unique(types[is_typed], return_inverse=True)[1]
    found = fates[-len(types) :][is_typed].argmax(axis=1)
    metrics = {
        "states": float(fates.shape[1]),
        "right_count": float(fates.shape[1] == truth.max() + 1),
        "rand_index": float(adjusted_rand_score(truth, found)),
    }
    # In real data the ancestors of a type may be missing, so its true proportion is unknown.
    if benchmark.truth.markers:
        overlaps = np.zeros((fates.shape[1], truth.max() + 1))
        np.add.at(overlaps, (found, truth), 1)
        states, matches = linear_sum_assignment(overlaps, maximize=True)
        shares = fates[benchmark.snapshots.membership == 0].mean(axis=0)
        agreed = np.minimum(shares[states], np.bincount(truth)[matches] / len(truth))
        metrics["fate_error"] = float(1 - agreed.sum())
    return metrics
