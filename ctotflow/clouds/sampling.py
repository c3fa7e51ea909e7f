"""The rows that a model is fitted to and keeps, where there are too many."""

import numpy as np
from scipy.stats import rankdata

from ctotflow.utils.arrays import Floats, Ints

FITTED_POINTS = 10_000
FEWEST_PER_SNAPSHOT = 100
# Far from the seeds that people generate data with, whose times would follow the same numbers.
SHUFFLE_SEED, DRAW_SEED, HOLD_SEED = 4_718_290_563, 4_718_290_564, 4_718_290_565
HELD_ONE_IN, MOST_HELD = 8, 250


def random_rows(membership: Ints, total: int, fewest: int = FEWEST_PER_SNAPSHOT) -> Ints:
    """Rows from each snapshot in turn, up to an equal share of ``total``. Always the same."""
    shuffled = _shuffled(membership, SHUFFLE_SEED)
    return shuffled[first_of_each(np.bincount(membership), total, fewest)]


def fair_rows(kinds: Ints, total: int) -> Ints:
    """``total`` random rows or all, in rising order. A small kind keeps all of its own."""
    shuffled = _shuffled(kinds, SHUFFLE_SEED)
    turns = np.arange(len(kinds)) - kinds[shuffled].searchsorted(kinds[shuffled])
    return np.sort(shuffled[np.argsort(turns, kind="stable")[:total]])


def first_of_each(sizes: Ints, total: int, fewest: int = FEWEST_PER_SNAPSHOT) -> Ints:
    return _first(sizes, np.minimum(sizes, max(total // len(sizes), fewest)))


def _shuffled(kinds: Ints, seed: int) -> Ints:
    """The rows of each kind in turn, in random order."""
    return np.lexsort([np.random.default_rng(seed).random(len(kinds)), kinds])


def _first(sizes: Ints, counts: Ints) -> Ints:
    starts = sizes.cumsum() - sizes
    return np.concatenate([a + np.arange(n) for a, n in zip(starts, counts, strict=True)])


def held_out(membership: Ints) -> np.ndarray:
    """Whether each row is among the few of its snapshot that are kept back. Always the same."""
    is_held, sizes = np.zeros(len(membership), bool), np.bincount(membership)
    shuffled = _shuffled(membership, HOLD_SEED)
    is_held[shuffled[_first(sizes, np.minimum(sizes // HELD_ONE_IN, MOST_HELD))]] = True
    return is_held


def pooled_down(membership: Ints, most: int) -> Ints:
    """The snapshots, with neighbours pooled if there are more than ``most``."""
    count = membership.max() + 1
    return membership * min(most, count) // count


def in_proportion(weights: Floats, size: int) -> Ints:
    """``size`` rows, each as often as its weight asks, to within one."""
    passed = weights.cumsum()
    return passed.searchsorted((np.arange(size) + 0.5) / size * passed[-1])


def means_by(labels: Ints, values: Floats) -> Floats:
    """The mean of the values of each label, or 0 for one that has none."""
    return np.bincount(labels, values) / np.bincount(labels).clip(min=1)


def quantiles_of(values: Floats) -> Floats:
    """The rank of each, as a share from 0 to 1. Values that differ only by rounding are tied."""
    return (rankdata(values.round(12)) - 0.5) / len(values)
