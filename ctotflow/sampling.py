"""The rows that a model is fitted to and keeps, where there are too many."""

import numpy as np

from ctotflow.arrays import Ints

FITTED_POINTS = 10_000
FEWEST_PER_SNAPSHOT = 100
# Far from the seeds that people generate data with, whose times would follow the same numbers.
SHUFFLE_SEED, DRAW_SEED = 4_718_290_563, 4_718_290_564


def random_rows(membership: Ints, total: int) -> Ints:
    """Rows from each snapshot in turn, up to an equal share of ``total``. Always the same."""
    shuffled = np.lexsort([np.random.default_rng(SHUFFLE_SEED).random(len(membership)), membership])
    return shuffled[first_of_each(np.bincount(membership), total)]


def first_of_each(sizes: Ints, total: int) -> Ints:
    counts = np.minimum(sizes, max(total // len(sizes), FEWEST_PER_SNAPSHOT))
    starts = sizes.cumsum() - sizes
    return np.concatenate([a + np.arange(n) for a, n in zip(starts, counts, strict=True)])
