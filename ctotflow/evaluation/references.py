"""Reference scores that need no trained flow, which experiments select by name.

The references include naive baselines, Sceptic, moscot, CellRank and supervised upper bounds.
"""

import warnings
from collections.abc import Callable

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.model_selection import KFold, cross_val_predict
from threadpoolctl import threadpool_limits

from ctotflow.baselines import plain
from ctotflow.datasets import Benchmark
from ctotflow.errors import InputError, NotApplicableError
from ctotflow.evaluation import REFERENCE_NAMES, Metrics
from ctotflow.evaluation.controls import no_change as no_change
from ctotflow.evaluation.controls import second_sample as second_sample
from ctotflow.evaluation.descent import cellrank as cellrank
from ctotflow.evaluation.descent import chained_transport as chained_transport
from ctotflow.evaluation.descent import moscot as moscot
from ctotflow.evaluation.descent import walk_to_ends as walk_to_ends
from ctotflow.evaluation.doses import dose_model as dose_model
from ctotflow.evaluation.doses import dose_transport as dose_transport
from ctotflow.evaluation.doses import nearest_dose as nearest_dose
from ctotflow.evaluation.forecasts import lines_onward as lines_onward
from ctotflow.evaluation.forecasts import standing_still as standing_still
from ctotflow.evaluation.individuals import trees_on_tracks as trees_on_tracks
from ctotflow.evaluation.metrics import (
    MISCOVERAGE,
    central_intervals,
    interval_scores,
    time_scores,
)
from ctotflow.evaluation.scoring import left_out_scores, locate_left_out
from ctotflow.evaluation.terminal import cellrank_states as cellrank_states
from ctotflow.evaluation.terminal import k_means_states as k_means_states
from ctotflow.evaluation.terminal import mixture_states as mixture_states
from ctotflow.snapshots import by_snapshot

# The number of cross-validation folds for the supervised upper bound.
CV_FOLDS = 5
# The smallest number of points in a leaf of the supervised upper bound's trees.
MIN_LEAF_SIZE = 5


def midpoints(benchmark: Benchmark) -> Metrics:
    """Score the interval midpoints as times. They give no order, so ``within`` is set to 0."""
    data = benchmark.snapshots
    scores = {"within": 0.0} | time_scores(plain.midpoint_times(data), benchmark)
    return scores | interval_scores(*central_intervals(data), benchmark)


def ridge(benchmark: Benchmark) -> Metrics:
    """Score the times predicted by a ridge regression of the interval midpoints."""
    return time_scores(plain.ridge_times(benchmark.snapshots), benchmark)


def sceptic(benchmark: Benchmark) -> Metrics:
    """Score the times from Sceptic's support vector machine, with its default parameter search."""
    try:
        from sceptic import run_sceptic_and_evaluate
    except ImportError as error:
        raise InputError(
            "This row needs Sceptic. Run: pip install --no-deps sceptic==0.4.1 && "
            "pip install xgboost-cpu seaborn"
        ) from error
    data = benchmark.snapshots
    # Sceptic's classifier draws from NumPy's global generator.
    np.random.seed(0)  # noqa: NPY002
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        result = run_sceptic_and_evaluate(data.pooled, data.membership, data.intervals.mean(axis=1))
    return time_scores(result[2], benchmark)


def ceiling(benchmark: Benchmark) -> Metrics:
    """Score a supervised upper bound: extra trees that are trained on the true times.

    The inputs are a point's coordinates and snapshot index, and predictions are cross-validated. A
    point's interval is its prediction plus the 5% and 95% quantiles of the errors in its snapshot.
    """
    benchmark.truth.check_times()
    data = benchmark.snapshots
    true_times = benchmark.truth.times

    trees = ExtraTreesRegressor(min_samples_leaf=MIN_LEAF_SIZE, random_state=0)
    folds = KFold(CV_FOLDS, shuffle=True, random_state=0)
    inputs = np.c_[data.pooled, data.membership]
    times = cross_val_predict(trees, inputs, true_times, cv=folds)

    levels = [MISCOVERAGE / 2, 1 - MISCOVERAGE / 2]
    quantiles = [np.quantile(errors, levels) for errors in by_snapshot(data, true_times - times)]
    lower, upper = times + np.array(quantiles)[data.membership].T
    return time_scores(times, benchmark) | interval_scores(lower, upper, benchmark)


def trees_on_known(benchmark: Benchmark) -> Metrics:
    """Score extra trees that are trained only on the true times that the dataset reveals."""
    data = benchmark.snapshots
    if data.known_times is None:
        raise NotApplicableError("This needs some known times. Set dataset.known_share.")
    inputs = np.c_[data.pooled, data.membership]
    is_known = ~np.isnan(data.known_times)
    trees = ExtraTreesRegressor(random_state=0).fit(inputs[is_known], data.known_times[is_known])
    return time_scores(trees.predict(inputs), benchmark)


def unmoved(benchmark: Benchmark) -> Metrics:
    """Score the persistence baseline, which predicts a left-out snapshot by the preceding one."""
    locate_left_out(benchmark)
    return left_out_scores(benchmark.truth, benchmark.truth.marginals[0])


def straight_lines(benchmark: Benchmark) -> Metrics:
    """Score the prediction of a left-out snapshot by linear optimal-transport interpolation."""
    previous, fraction = locate_left_out(benchmark)
    start = benchmark.truth.marginals[0]
    after = benchmark.snapshots.points[previous + 1]
    return left_out_scores(benchmark.truth, plain.straight_lines(start, after, fraction))


# The reference scores, by the name that an experiment uses.
REFERENCES: dict[str, Callable[[Benchmark], Metrics]] = {
    name: globals()[name] for name in REFERENCE_NAMES
}
