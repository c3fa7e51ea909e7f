"""Times from a classifier of snapshots."""

import warnings
from typing import NamedTuple

from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.preprocessing import scale

from ctotflow.snapshots import Snapshots
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import MOST_STEPS, check_whole


class ClassifiedTimes(NamedTuple):
    times: Floats


def classifier_times(data: Snapshots, width: int, epochs: int) -> ClassifiedTimes:
    """Each point's time is Σ_j P(j | x) · (the midpoint of interval j)."""
    check_whole("classifier_width", width, maximum=MOST_STEPS)
    check_whole("classifier_epochs", epochs)
    points = scale(data.pooled)
    classifier = MLPClassifier((width, width), max_iter=epochs, random_state=0)
    # Stopping after the given epochs is the intent.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        classifier.fit(points, data.membership)
    return ClassifiedTimes(classifier.predict_proba(points) @ data.intervals.mean(axis=1))
