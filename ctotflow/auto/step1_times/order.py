"""The order of the points in time, as the mean of several readings, and how far those disagree.

Diffusion follows branches and shear, but is slow to feel a snapshot that lies far off. A principal
curve is the reverse. Neither is chosen: both count, and their disagreement widens the intervals.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import mannwhitneyu

from ctotflow.auto.step1_times.branches import levelled
from ctotflow.auto.step1_times.curve import places_on_curve
from ctotflow.auto.step1_times.diffusion import Diffusion, neighbourhood
from ctotflow.auto.step1_times.progress import Progress
from ctotflow.clouds import neighbours
from ctotflow.clouds.sampling import means_by, quantiles_of
from ctotflow.model.progress import seen
from ctotflow.utils.arrays import Floats, Ints

# A reading's weight is one over its squared error. Errors below this share of pairs are all alike.
MISORDERED = 0.003


@dataclass(frozen=True, eq=False)
class Order:
    """What the readings tell together.

    Attributes:
        score: For every point. It rises with time, over the whole course.
        sides: Two more scores, in which the point's own stage has no say. The first compares it
            with the stage before, and the second with the stage after.
        disagreements: For each stage, the deviation of a point's quantile over the readings.
        branch_shares: Of the branches that the last stage ends in.
        curve_share: The mean weight of the principal curve.
    """

    score: Floats
    sides: Floats
    disagreements: Floats
    branch_shares: list[float]
    curve_share: float

    @classmethod
    def of(
        cls,
        points: Floats,
        stages: Ints,
        rows: Ints,
        progress: Progress,
        gaps: Floats,
        without: Collection[str],
    ) -> "Order":
        """Order the ``rows`` that ``progress`` was read on, and the other points by their likes.

        Args:
            gaps: The gap beside each stage, in its own lengths. No link across one tells the order.
        """
        blended, own = points @ progress.blend, stages[rows]
        # On a cycle, the last stage touches the first.
        linked = 0 * own if "adjacency" in without else own
        readings = np.concatenate(
            [_diffused(seen(progress.points, view), linked, own) for view in progress.views]
        )
        weights = np.repeat(progress.weights, len(readings) // len(progress.weights))
        diffused = np.average(readings, axis=0, weights=weights)
        places = quantiles_of(places_on_curve(blended[rows], own, diffused))
        readings, links = np.r_[readings, [places]], _graph(blended[rows], linked)
        averaging = neighbours.averaging(links)
        errors = [_misordered(averaging @ each, own) + MISORDERED for each in (diffused, places)]
        curve = errors[0] ** 2 / np.sum(np.square(errors))
        curve = max(curve, "diffusion" in without) * ("curve" not in without)
        shares = np.r_[(1 - curve) * weights / weights.sum(), curve]
        mixed, beside = shares @ readings, gaps.clip(max=1)[own] * ("curve" not in without)

        score, tips = averaging @ (mixed + beside * (places - mixed)), [[1.0]]
        for j in range(len(gaps) * ("branches" not in without)):
            is_own, is_linked = own == j, links @ (own == abs(j - 1)) > 0
            score[is_own], found = levelled(
                score[is_own], links[is_own][:, is_own], is_linked[is_own]
            )
            tips = [*tips, found] if len(found) == len(tips[0]) else [found]
        branches = (np.sum(tips, axis=0) / np.sum(tips)).tolist()
        within = pd.DataFrame(readings.T).groupby(own).rank(pct=True).to_numpy().T
        variances = shares @ (within - shares @ within) ** 2
        disagreements = np.sqrt(means_by(own, variances)) * ("disagreement" not in without)
        return cls(
            *_extended(blended, stages, rows, score, diffused),
            disagreements,
            branches,
            float(curve + (1 - curve) * beside.mean()),
        )


def _diffused(points: Floats, linked: Ints, stages: Ints) -> Floats:
    return Diffusion.of(_graph(points, linked), stages.astype(np.float64)).ranks


def _misordered(score: Floats, stages: Ints) -> float:
    """The share of the pairs of points, from two stages in a row, that are out of order."""
    parts = [score[stages == j] for j in range(stages.max() + 1)]
    return float(np.mean([1 - share_in_order(*pair) for pair in pairwise(parts)]))


def share_in_order(before: Floats, after: Floats) -> float:
    return float(mannwhitneyu(after, before, method="asymptotic")[0] / before.size / after.size)


def _graph(points: Floats, stages: Ints) -> sparse.csr_array:
    links = neighbours.graph(points, neighbourhood(points), stages)
    return neighbours.joined(links, points)


def _extended(
    points: Floats, stages: Ints, rows: Ints, score: Floats, diffused: Floats
) -> tuple[Floats, Floats]:
    """Means over each point's neighbours among the ``rows`` of two stages in a row."""
    scores, sides = np.full((2, 2, len(points)), np.nan)
    for first in range(stages.max()):
        asked = np.flatnonzero((stages == first) | (stages == first + 1))
        known, side = np.flatnonzero(np.isin(rows, asked)), first + 1 - stages[asked]
        count = neighbours.few_neighbours(len(known)) + 1
        found = known[neighbours.nearest(points[rows[known]], points[asked], count)[1]]
        scores[side, asked] = score[found].mean(axis=1)
        sides[side, asked] = np.average(diffused[found], 1, rows[found] != asked[:, None])
    return np.nanmean(scores, axis=0), sides
