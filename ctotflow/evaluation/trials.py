"""The tests behind `ctotflow.check`, which compare the method with naive baselines.

The tests need no ground truth. Each one hides part of the user's snapshots, and measures how well
the hidden part is recovered.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from ctotflow.auto.estimate import estimate_times
from ctotflow.baselines import plain
from ctotflow.clouds.energy import energy_distance, energy_noise
from ctotflow.clouds.sampling import systematic_resample
from ctotflow.clouds.scaling import scale_to_unit_size
from ctotflow.errors import ReliabilityWarning, warn_of
from ctotflow.evaluation.placement import snapshot_times
from ctotflow.flow import Flow
from ctotflow.snapshots import (
    Snapshots,
    by_snapshot,
    check_snapshots,
    mean_times,
    per_point_arguments,
)
from ctotflow.transforms.units import Frame
from ctotflow.utils.arrays import Floats, Ints

# The row label of the method under test.
METHOD = "ctotflow"
# The row label of the persistence baseline.
PERSISTENCE = "unmoved"
# The largest number of snapshots that are left out in turn.
MAX_FOLDS = 3
# The largest number of points in a compared sample.
MAX_COMPARED_POINTS = 1_500
# Paths are tested only if every snapshot has at least this many points.
MIN_POINTS = 8
# Two methods tie if their fractions of correctly ordered pairs differ by at most this.
ORDER_TIE_MARGIN = 0.02
# Two methods tie if their distances differ by at most this fraction of the baseline's.
DISTANCE_TIE_MARGIN = 0.05
# Below this fraction of correctly ordered pairs, times are reported as little better than a guess.
MIN_USEFUL_AUC = 0.6


class _TestResult(NamedTuple):
    """The outcome of one test.

    Attributes:
        test: The test's name.
        measure: The name of the quantity that is scored.
        scores: The score of each method.
        verdict: A sentence that compares ctotflow with the best baseline, or says why the test
            could not be run.
    """

    test: str
    measure: str
    scores: dict[str, float]
    verdict: str


def run_checks(
    data: Snapshots, fit: Callable[[Snapshots], Flow], *, autonomous: bool = False
) -> pd.DataFrame:
    """Run every test that the data allow.

    Args:
        data: The user's snapshots.
        fit: Fits a flow to a subset of the snapshots.
        autonomous: Whether the model has autonomous dynamics, in which case a forecast is also
            tested.

    Returns:
        A row for each test and method, with the columns ``test``, ``method``, ``score``,
        ``measure`` and ``verdict``. ``attrs["verdict"]`` joins all the verdicts and warnings.
    """
    check_snapshots(data)
    depth_warnings = _warn_of_depth(data)
    data = scale_to_unit_size(data)[0]
    rng = np.random.default_rng(0)
    data = _select_rows(data, {j: rng.permutation(size) for j, size in enumerate(data.sizes)})

    # Warnings about the subsets that these tests fit do not describe the user's full data.
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        results = list(_run_tests(data, fit))
        if autonomous:
            results.append(_test_forecast(data, fit))

    rows = [
        (result.test, method, score, result.measure, result.verdict if method == METHOD else "")
        for result in results
        for method, score in result.scores.items()
    ]
    table = pd.DataFrame(rows, columns=["test", "method", "score", "measure", "verdict"])
    sentences = [result.verdict for result in results] + depth_warnings
    table.attrs["verdict"] = " ".join(dict.fromkeys(sentences))
    return table


def _warn_of_depth(data: Snapshots) -> list[str]:
    """Warn if pseudotime follows sequencing depth, and return the warnings.

    Such an artefact could pass every test without being a real time course.
    """
    if data.origin is None or data.origin.depths is None:
        return []
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        progress = estimate_times(data).progress
    assert progress is not None
    messages = list(data.origin.depth_warnings(progress))
    warn_of(messages)
    return messages


def _run_tests(data: Snapshots, fit: Callable[[Snapshots], Flow]) -> Iterator[_TestResult]:
    """Test the order and left-out snapshots or, with only two snapshots, held-out points."""
    is_large = min(data.sizes) >= MIN_POINTS
    too_small = f"A snapshot has under {MIN_POINTS} points, too few to test the paths."
    if len(data) > 2:
        yield _test_order(data)
        if is_large:
            yield _test_left_out(data, fit)
        else:
            yield _skip_test("left-out snapshot", too_small)
        return

    too_few = "Two snapshots are too few to test the times, or paths between them."
    yield _skip_test("order", too_few)
    yield _skip_test("left-out snapshot", too_few)
    if is_large:
        yield _test_held_out(data, fit)
    else:
        yield _skip_test("held-out points", too_small)


def _skip_test(test: str, reason: str) -> _TestResult:
    """Record that a test could not be run."""
    return _TestResult(test, "", {METHOD: np.nan}, reason)


def _test_order(data: Snapshots) -> _TestResult:
    """Merge adjacent snapshots in pairs, and test whether inferred times recover their order.

    The score is the area under the ROC curve: the fraction of pairs of points, one from each of the
    two original snapshots, that are ordered correctly. It is averaged over all pairs of adjacent
    snapshots.
    """
    aucs = []
    for offset in (0, 1):
        pools = (np.arange(len(data)) + offset) // 2
        groups = [np.flatnonzero(pools == pool) for pool in np.unique(pools)]
        merged = Snapshots(
            [np.concatenate([data.points[j] for j in group]) for group in groups],
            [(data.intervals[group[0], 0], data.intervals[group[-1], 1]) for group in groups],
        )
        estimates = _estimate_times_by_method(merged)
        pairs = [group for group in groups if len(group) == 2]
        for pair in pairs:
            rows = np.isin(data.membership, pair)
            is_later = data.membership[rows] == pair[1]
            aucs.append({name: roc_auc_score(is_later, t[rows]) for name, t in estimates.items()})

    scores = pd.DataFrame(aucs).mean()
    auc = scores[METHOD]
    baseline = scores.drop(METHOD).idxmax()
    comparison = _describe_lead(auc - scores[baseline], ORDER_TIE_MARGIN)
    verdict = f"The inferred times order {auc:.0%} of pairs correctly, {comparison} the {baseline}"
    verdict += ": little better than a guess." if auc < MIN_USEFUL_AUC else "."
    return _TestResult("order", "share of pairs in order", scores.to_dict(), verdict)


def _estimate_times_by_method(data: Snapshots) -> dict[str, Floats]:
    """Estimate the time of every point by ctotflow and by each naive baseline.

    The rows are shuffled for ctotflow, because their order reveals their original snapshot.
    """
    rng = np.random.default_rng(0)
    order = np.lexsort([rng.random(sum(data.sizes)), data.membership])
    shuffled = Snapshots(by_snapshot(data, data.pooled[order]), data.intervals)

    midpoints = plain.midpoint_times(data)
    first_component = Frame.from_principal_axes(data.pooled).to_model(data.pooled)[:, 0]
    return {
        METHOD: estimate_times(shuffled).times[order.argsort()],
        "ridge regression": plain.ridge_times(data),
        "first component": first_component * np.sign(first_component @ midpoints),
        "midpoints": midpoints,
    }


def _test_left_out(data: Snapshots, fit: Callable[[Snapshots], Flow]) -> _TestResult:
    """Leave out interior snapshots in turn, and predict each from the preceding snapshot."""
    midpoints = mean_times(data)
    left_out = np.unique(np.linspace(1, len(data) - 2, MAX_FOLDS).round().astype(int))
    folds = []
    for j in left_out:
        others = {other: slice(None) for other in range(len(data)) if other != j}
        training = _select_rows(data, others)
        before, target, after = (x[:MAX_COMPARED_POINTS] for x in data.points[j - 1 : j + 2])
        fraction = (midpoints[j] - midpoints[j - 1]) / (midpoints[j + 1] - midpoints[j - 1])

        flow = fit(training)
        start, end = _model_times(flow, training)[j - 1 : j + 1]
        times = np.array([start, start + fraction * (end - start)])
        predictions = {
            METHOD: _predict_sample(flow, before, times),
            "straight lines": plain.straight_lines(before, after, fraction),
            PERSISTENCE: before,
        }
        folds.append((predictions, target))
    return _compare_predictions("left-out snapshot", "Paths predict a left-out snapshot", folds)


def _test_held_out(data: Snapshots, fit: Callable[[Snapshots], Flow]) -> _TestResult:
    """Test whether held-out points of the first snapshot are mapped onto those of the second.

    A quarter of each snapshot is held out, up to `MAX_COMPARED_POINTS`.
    """
    test_sizes = [min(size // 4, MAX_COMPARED_POINTS) for size in data.sizes]
    before, target = (x[:n] for x, n in zip(data.points, test_sizes, strict=True))
    training = _select_rows(data, {j: slice(n, None) for j, n in enumerate(test_sizes)})

    flow = fit(training)
    first_mean, second_mean = (x.mean(axis=0) for x in training.points)
    predictions = {
        METHOD: _predict_sample(flow, before, _model_times(flow, training)),
        "shift of the mean": before + second_mean - first_mean,
        PERSISTENCE: before,
    }
    folds = [(predictions, target)]
    return _compare_predictions("held-out points", "Paths predict held-out points", folds)


def _test_forecast(data: Snapshots, fit: Callable[[Snapshots], Flow]) -> _TestResult:
    """Fit without the last snapshot, and forecast it from the preceding snapshot."""
    if len(data) < 3 or min(data.sizes) < MIN_POINTS:
        return _skip_test("forecast", "The snapshots are too few or too small to test a forecast.")
    training = _select_rows(data, dict.fromkeys(range(len(data) - 1), slice(None)))
    flow = fit(training)
    before, target = (x[:MAX_COMPARED_POINTS] for x in data.points[-2:])
    predicted = _predict_sample(flow, before, mean_times(data)[-2:])
    folds = [({METHOD: predicted, PERSISTENCE: before}, target)]
    return _compare_predictions("forecast", "Forecasts predict the hidden last snapshot", folds)


def _model_times(flow: Flow, data: Snapshots) -> Floats:
    """Return the time at which the model places each snapshot, shape (n_snapshots,).

    Known times shift these only for models that give time intervals, because other models do not
    use known times.
    """
    times = snapshot_times(flow, data)
    return times if flow.time_lower is None else mean_times(data, times)


def _select_rows(data: Snapshots, rows: Mapping[int, Ints | slice]) -> Snapshots:
    """Select rows of some snapshots, with their annotations. ``rows`` is keyed by snapshot."""
    kept = list(rows)
    indices = by_snapshot(data, np.arange(sum(data.sizes)))
    pooled_rows = np.concatenate([indices[j][selection] for j, selection in rows.items()])
    return Snapshots(
        [data.points[j][selection] for j, selection in rows.items()],
        data.intervals[kept],
        masses=None if data.masses is None else data.masses[kept],
        instants=data.instants,
        **per_point_arguments(data, pooled_rows),
    )


def _predict_sample(flow: Flow, start: Floats, times: Floats) -> Floats:
    """Return the end points of the paths from ``start``, resampled in proportion to their mass."""
    ends = flow.simulate(start, times)[:, -1]
    masses = flow.mass(start, times)[:, -1]
    return ends[systematic_resample(masses, len(ends))]


def _compare_predictions(
    test: str, claim: str, folds: list[tuple[dict[str, Floats], Floats]]
) -> _TestResult:
    """Compare the methods' predictions by their mean energy distance to the targets.

    A difference counts only if it exceeds both `DISTANCE_TIE_MARGIN` of the best baseline's
    distance and twice the sampling noise.

    Args:
        test: The test's name.
        claim: The opening words of the verdict.
        folds: For each fold, the sample that each method predicts and the target sample.
    """
    scores = pd.DataFrame(
        {name: energy_distance(x, target) for name, x in predictions.items()}
        for predictions, target in folds
    ).mean()
    fold_noises = [energy_noise(predictions[METHOD], target) for predictions, target in folds]
    noise = np.linalg.norm(fold_noises) / len(folds)

    baseline = scores.drop(METHOD).idxmin()
    margin = max(DISTANCE_TIE_MARGIN * scores[baseline], 2 * noise)
    comparison = _describe_lead(scores[baseline] - scores[METHOD], margin)
    baseline_name = "a prediction of no change" if baseline == PERSISTENCE else f"the {baseline}"
    verdict = f"{claim} {comparison} {baseline_name}"
    verdict += ": do not rely on them." if scores[METHOD] > scores[PERSISTENCE] - margin else "."
    return _TestResult(test, "energy distance", scores.to_dict(), verdict)


def _describe_lead(lead: float, margin: float) -> str:
    """Put a lead over a baseline into words. A lead within ``margin`` is a tie."""
    if lead > margin:
        return "better than"
    if lead < -margin:
        return "worse than"
    return "as well as"
