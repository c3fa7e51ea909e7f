"""How far the position of a cell within its type may decide its fate.

A flow sends each side of a trunk into one branch, even if the cells' positions there are pure
noise. Snapshots can show that they are more than noise: cells that have begun to part are spread
more widely, along the direction that separates their fates, than cells of one fate are at the end.
"""

import numpy as np

from ctotflow.analyses.stages import TINY, Stage
from ctotflow.model.landmarks import Landmarks
from ctotflow.utils.arrays import Floats, Ints

# A type needs this many points in a stage for their spread to be measured.
MIN_POINTS = 20


def within_fate_covariance(landmarks: Landmarks, labels: Floats, last: Stage) -> Floats:
    """Return the pooled (d, d) covariance of the last stage's points within their labels."""
    rows = last.rows[last.on_time & labels[last.rows].any(axis=1)]
    points, members = landmarks.points[rows], labels[rows]
    means = members.T @ points / members.sum(axis=0).clip(min=1)[:, None]
    offsets = points - members @ means
    return offsets.T @ offsets / max(len(rows), 1)


def shrink_undecided(
    probabilities: Floats, points: Floats, stage: Stage, types: Ints, within_fate: Floats
) -> Floats:
    """Shrink each type's fate probabilities towards its mean, unless its points have parted.

    The points keep a fraction of their deviations from that mean. It is their excess variance, in
    the direction along which their probabilities change, as a multiple of the variance within a
    fate. At a multiple of 1 two fates form separate modes, and the deviations are kept whole.

    Args:
        probabilities: The fate probabilities of the stage's m points, shape (m, n_fates).
        points: Those points in the model's coordinates, shape (m, d).
        stage: The stage.
        types: The type of each of its points, shape (m,).
        within_fate: The result of `within_fate_covariance`.
    """
    shrunk = probabilities.copy()
    for kind in np.unique(types):
        is_member = types == kind
        rows = np.flatnonzero(is_member & stage.on_time)
        if len(rows) < MIN_POINTS:
            continue
        mean = probabilities[rows].mean(axis=0)
        offsets = points[rows] - points[rows].mean(axis=0)
        # A direction that is fitted to some points overstates their variance, so it is fitted to
        # one half of them and measured on the other.
        excesses = []
        for fitted, tested in (np.s_[::2], np.s_[1::2]), (np.s_[1::2], np.s_[::2]):
            directions = offsets[fitted].T @ (probabilities[rows][fitted] - mean)
            variance = np.mean((offsets[tested] @ directions) ** 2, axis=0).sum()
            expected = np.vdot(directions, within_fate @ directions)
            excesses.append((variance + TINY) / (expected + TINY) - 1)
        kept = np.clip(np.mean(excesses), 0, 1)
        shrunk[is_member] = mean + kept * (probabilities[is_member] - mean)
    return shrunk
