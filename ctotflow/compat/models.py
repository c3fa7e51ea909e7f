"""What model files of earlier formats lack, and what earlier models told or took."""

from collections.abc import Sequence

import numpy as np

# ``ctot_auto`` once chose between curves and a trend. Programs may still name or read the choice.
FORMER_TIMINGS = ("curves", "trend")
FORMER_DIAGNOSTICS = {"timing": "trend", "evidence_for_curves": -1.0, "stray_share": 0.0}


def snapshots_of_format_2(times: np.ndarray, knots: Sequence[float]) -> np.ndarray:
    """It kept no snapshot for a landmark, but an even clock has a knot at each one's ends."""
    return np.unique(np.searchsorted(knots[1:-1], times), return_inverse=True)[1]
