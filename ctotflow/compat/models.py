"""What model files of earlier formats lack."""

from collections.abc import Sequence

import numpy as np


def snapshots_of_format_2(times: np.ndarray, knots: Sequence[float]) -> np.ndarray:
    """It kept no snapshot for a landmark, but an even clock has a knot at each one's ends."""
    return np.unique(np.searchsorted(knots[1:-1], times), return_inverse=True)[1]
