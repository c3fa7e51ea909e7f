"""`ctotflow.check` and `ctotflow.compare`, which call `fit` on subsets of the data."""

import warnings
from functools import partial
from typing import Any

import pandas as pd

from ctotflow.analyses.analysis import Analysis, check_options
from ctotflow.analyses.arms import Arms
from ctotflow.analyses.conditions import Comparison
from ctotflow.analyses.named_states import NamedStates, states_of_conditions
from ctotflow.errors import ReliabilityWarning, warn_of
from ctotflow.evaluation.trials import run_checks
from ctotflow.reading.observations import Observations
from ctotflow.reading.remedies import keyword_hints_in_errors
from ctotflow.runner.fit import fit
from ctotflow.snapshots import Snapshots
from ctotflow.utils.names import asks_for_states


def check(
    data: Snapshots, model: str | None = None, seed: int = 0, **settings: Any
) -> pd.DataFrame:
    """Test the method on your own data, by hiding part of it and scoring how well it is recovered.

    Each test also scores naive baselines. The tests that are run depend on the data:

    - ``order`` needs at least three snapshots. It merges neighbouring snapshots in pairs and runs
      `estimate_times`, whatever ``model`` is. The score is the fraction of pairs of points, one
      from each merged snapshot, that are put in the right order. Higher is better.
    - ``left-out snapshot`` needs at least three snapshots. It leaves out each of up to three inner
      snapshots in turn, fits the model to the others, and predicts the missing snapshot.
    - ``held-out points`` is run when there are only two snapshots. It pushes held-out points of the
      first snapshot forward, and compares them with held-out points of the second.
    - ``forecast`` needs at least three snapshots and ``autonomous=True``. It fits the model without
      the last snapshot, and predicts that snapshot.

    The last three tests are scored by energy distance, for which lower is better.

    Args:
        data: The snapshots, as `Snapshots` or as the `Observations` that `read` returns.
        model: The name of a model config, as for `fit`.
        seed: The random seed of each fit.
        **settings: Any other arguments of `fit`.

    Returns:
        A table with one row for each ``test`` and ``method``. ``score`` is the result, and
            ``measure`` names the metric. ``verdict`` holds a sentence in the rows whose method is
            ``"ctotflow"``. A test for which the data are too few has the score NaN, and its verdict
            gives the reason. ``attrs["verdict"]`` joins all the verdicts into one string.

    Raises:
        InputError: If the data or a setting cannot be used.
        NumericalError: If a transport solver fails, or training or simulation diverges.

    Examples:
        >>> scores = ct.check(data, steps=200)
        >>> list(scores.columns)
        ['test', 'method', 'score', 'measure', 'verdict']
    """
    fit_model = partial(fit, model=model, seed=seed, **settings)
    return run_checks(data, fit_model, autonomous=bool(settings.get("autonomous")))


def compare(
    data: Observations,
    by: str,
    reference: str | None = None,
    labels: str | NamedStates | None = None,
    *,
    baseline: str | None = None,
    genes: str | None = None,
    shared_start: bool = False,
    **settings: Any,
) -> Comparison:
    """Fit each experimental condition separately, and compare it with a reference condition.

    The comparison covers each feature's response at equal clock time, how far each condition lags
    behind the reference, the proportions of its fates, and the genes that differ. If the conditions
    are doses, it also has dose–response curves, and predicts other doses.

    Args:
        data: The `Observations` that `read` returned for all the conditions together.
        by: The name of the column that holds each row's condition. It must have 2 to 12 conditions,
            and each needs two snapshots of at least 10 rows.
        reference: The value of ``by`` that the other conditions are compared with. It may be left
            out if exactly one value is evidently the control, such as ``control``, ``PBS``,
            ``none`` or a dose of 0.
        labels: The name of the column of cell types. Fates are compared only if it is given.
            ``"auto"`` finds terminal states, which all the conditions share.
        baseline: A value of ``by`` whose rows are the shared starting population of every
            condition, such as a sample from before treatment.
        genes: The layer of an AnnData that holds gene expression, as for `Analysis`.
        shared_start: Whether the whole first snapshot starts every condition, whatever its values
            of ``by``. It is an alternative to ``baseline``.
        **settings: Any other arguments of `fit`. Every condition is fitted with the same settings.

    Returns:
        The tables of the comparison, and the `Analysis` of each condition.

    Raises:
        InputError: If ``data`` did not come from `read`, a column or value does not exist, a
            condition has too few rows, no reference is given or evident, or a setting cannot be
            used.
        NumericalError: If a transport solver fails, or training or simulation diverges.

    Warns:
        ReliabilityWarning: For each entry of the result's ``warnings``.

    Examples:
        >>> table = pd.DataFrame(data.pooled, columns=["x", "y"])
        >>> table["hour"] = np.repeat([3, 9], 300)
        >>> table["arm"] = np.tile(["control", "drug"], 300)
        >>> cells = ct.read(table, "hour", features=["x", "y"], quiet=True)
        >>> comparison = ct.compare(cells, by="arm", steps=200)
        >>> comparison.reference
        'control'
    """
    with keyword_hints_in_errors(""):
        check_options(data, labels, genes)
        arms = Arms.from_column(data, by, reference, baseline, shared_start=shared_start)
        if asks_for_states(labels, data.parsed.columns):
            labels = states_of_conditions(data, genes)
        parts = arms.parts(labels)

    # Each fit's warnings are suppressed here, and issued below with the name of its condition.
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        analyses = {
            name: Analysis(part, fit(part, **settings), labels, genes=genes)
            for name, part in parts.items()
        }
        comparison = Comparison.from_analyses(arms, analyses, genes)
    warn_of(comparison.warnings)
    return comparison
