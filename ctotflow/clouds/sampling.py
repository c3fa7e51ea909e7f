"""Reproducible subsampling of rows, and small statistics of labelled rows.

The functions that sample use fixed seeds, so they always choose the same rows of the same data.
"""

import numpy as np
from scipy.stats import rankdata

from ctotflow.utils.arrays import Floats, Ints

# The approximate largest number of points that a model is fitted to.
FITTED_POINTS = 10_000
# By default, subsampling never reduces a snapshot below this many rows.
MIN_PER_SNAPSHOT = 100
# The seed for subsampling rows. Like the next two, it is far from those that people use to generate
# data. With the same seed, the random numbers here would be correlated with the true times.
SHUFFLE_SEED = 4_718_290_563
# The seed for other random draws that must be reproducible.
DRAW_SEED = 4_718_290_564
# The seed for choosing the held-out rows.
HOLDOUT_SEED = 4_718_290_565
# One row in this many is held out.
HOLDOUT_ONE_IN = 8
# At most this many rows of each snapshot are held out.
MAX_HELD_OUT = 250


def random_rows(membership: Ints, total: int, min_per_snapshot: int = MIN_PER_SNAPSHOT) -> Ints:
    """Draw a random sample of rows, stratified by snapshot.

    Args:
        membership: The snapshot of each row, shape (n,).
        total: The wanted number of rows. Each snapshot gives an equal part, or all that it has.
        min_per_snapshot: A lower limit on that part, which may take the sample beyond ``total``.

    Returns:
        Row indices, grouped by snapshot and in random order within each.
    """
    shuffled = _shuffle_within_labels(membership, SHUFFLE_SEED)
    sizes = np.bincount(membership)
    quota = max(total // len(sizes), min_per_snapshot)
    return shuffled[_first_rows(sizes, np.minimum(sizes, quota))]


def canonical_order(points: Floats, membership: Ints) -> Ints:
    """Sort the rows of each snapshot in a way that does not depend on their given order.

    The key is the distance from the mean of all points, which no rotation or rescaling changes. A
    sample that is drawn from rows in this order is the same for every shuffle of a file.
    """
    return np.lexsort([np.linalg.norm(points - points.mean(axis=0), axis=1), membership])


def balanced_rows(labels: Ints, total: int) -> Ints:
    """Choose up to ``total`` random rows, equally many for each label in ``labels``.

    A label with few rows keeps all of them, and the other labels make up the total. The indices are
    returned in increasing order.
    """
    shuffled = _shuffle_within_labels(labels, SHUFFLE_SEED)
    sorted_labels = labels[shuffled]
    rank_within_label = np.arange(len(labels)) - sorted_labels.searchsorted(sorted_labels)
    round_robin = np.argsort(rank_within_label, kind="stable")
    return np.sort(shuffled[round_robin[:total]])


def _shuffle_within_labels(labels: Ints, seed: int) -> Ints:
    """Return all row indices, grouped by their label in ``labels`` and shuffled within each."""
    random_keys = np.random.default_rng(seed).random(len(labels))
    return np.lexsort([random_keys, labels])


def _first_rows(sizes: Ints, counts: Ints) -> Ints:
    """Return the indices of the first ``counts[j]`` rows of each consecutive block of ``sizes``."""
    starts = sizes.cumsum() - sizes
    blocks = [start + np.arange(count) for start, count in zip(starts, counts, strict=True)]
    return np.concatenate(blocks)


def held_out(membership: Ints) -> np.ndarray:
    """Return a boolean mask of the random rows of each snapshot that are held out of training."""
    sizes = np.bincount(membership)
    counts = np.minimum(sizes // HOLDOUT_ONE_IN, MAX_HELD_OUT)
    shuffled = _shuffle_within_labels(membership, HOLDOUT_SEED)

    is_held_out = np.zeros(len(membership), bool)
    is_held_out[shuffled[_first_rows(sizes, counts)]] = True
    return is_held_out


def merge_snapshots(membership: Ints, max_labels: int) -> Ints:
    """Relabel the snapshots, merging consecutive ones so that at most ``max_labels`` remain."""
    count = membership.max() + 1
    return membership * min(max_labels, count) // count


def systematic_resample(weights: Floats, size: int) -> Ints:
    """Choose ``size`` indices by deterministic systematic resampling of ``weights``.

    The indices are in increasing order. Each occurs its expected number of times, to within one.
    """
    cumulative = weights.cumsum()
    levels = (np.arange(size) + 0.5) / size
    return cumulative.searchsorted(levels * cumulative[-1])


def means_by(labels: Ints, values: Floats) -> Floats:
    """Return the mean of ``values`` for each label, or 0 for a label that does not occur."""
    return np.bincount(labels, values) / np.bincount(labels).clip(min=1)


def quantiles_of(values: Floats) -> Floats:
    """Return (rank − ½) / n for each of n values. Values that differ only by rounding are tied."""
    return (rankdata(values.round(12)) - 0.5) / len(values)
