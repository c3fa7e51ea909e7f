"""How the two sides of a batch are matched up."""

from collections.abc import Callable

import numpy as np

from ctotflow.step2_population.pairs import Pairs
from ctotflow.transport.kernels.pairing import optimal_partners

Coupling = Callable[[Pairs, np.random.Generator], Pairs]


def independent(pairs: Pairs, rng: np.random.Generator) -> Pairs:
    """The two sides were drawn independently, so they are coupled as they stand."""
    return pairs


def optimal(pairs: Pairs, rng: np.random.Generator) -> Pairs:
    """Draw from each batch's exact transport plan, with replacement, as torchcfm does."""
    batches, size, dimension = pairs.before.shape
    offsets = size * np.arange(batches)[:, None]
    rows = offsets + rng.integers(size, size=(batches, size))
    columns = offsets + optimal_partners(pairs.before, pairs.after).take(rows)
    return pairs._replace(
        before=pairs.before.reshape(-1, dimension).take(rows, axis=0),
        after=pairs.after.reshape(-1, dimension).take(columns, axis=0),
    )


COUPLINGS: dict[str, Coupling] = {"independent": independent, "optimal": optimal}
