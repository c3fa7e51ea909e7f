"""How far each point has come, from its state alone, in two views of the space."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.stats import rankdata

from ctotflow.auto.step1_times.diffusion import Diffusion, neighbourhood
from ctotflow.clouds import neighbours
from ctotflow.clouds.sampling import means_by
from ctotflow.model.progress import ProgressClock, seen
from ctotflow.utils.arrays import Floats, Ints

ORDERED_POINTS = 4_000
# A view's weight is a power of its error, as a share of the variance of the snapshots' times.
# The floor on that error keeps two views level that both tell the snapshots apart.
ERROR_POWER, ERROR_FLOOR = -4, 0.05
# The changing part was fitted to the snapshots, so its error flatters it.
WHOLE_PRIOR = 3


@dataclass(frozen=True, eq=False)
class Progress:
    """What graphs of neighbours tell of some points, if any two may be linked.

    Attributes:
        views: Two maps of the points: as they are, and their changing part.
        weights: For each view, by how well a point's neighbours predict the point's snapshot.
        lengths: Distances along the graph, handed out in the order that diffusion gives.
        contacts: How many links join each two snapshots, in the better view.
    """

    points: Floats
    membership: Ints
    views: Floats
    weights: Floats
    lengths: Floats
    contacts: Floats

    @classmethod
    def of(cls, points: Floats, membership: Ints, instants: Floats, changing: Floats) -> "Progress":
        views, readings, contacts = _views(changing), [], []
        for x in (seen(points, view) for view in views):
            links = neighbours.graph(x, neighbourhood(x))
            contacts.append(neighbours.links_between(links, membership))
            readings.append(Diffusion.of(neighbours.joined(links, x), instants[membership]))
        errors, ranks, lengths = map(np.array, zip(*readings, strict=True))
        weights = (errors + ERROR_FLOOR) ** ERROR_POWER
        weights[0] *= WHOLE_PRIOR
        weights /= weights.sum()
        # After fewer rounds, the snapshots still show.
        places = rankdata(weights @ ranks[:, -1]) - 1
        lengths = np.interp(places, np.arange(len(points)), np.sort(weights @ lengths))
        return cls(points, membership, views, weights, lengths, contacts[errors.argmin()])

    def clock(self, instants: Floats) -> ProgressClock:
        """Its scale gives each snapshot a mean progress of its time in ``instants``."""
        values = _in_time(self.lengths, self.membership, instants)
        return ProgressClock(self.points, values, self.views, self.weights)

    @property
    def blend(self) -> Floats:
        """One map, under which a squared distance is the weighted mean of those in the views."""
        sizes = [(self.points @ view).var(axis=0).sum() + 1e-12 for view in self.views]
        both = np.hstack(self.views * np.sqrt(self.weights / sizes)[:, None, None])
        left, scales, _ = np.linalg.svd(both, full_matrices=False)
        return left * scales


def _views(changing: Floats) -> Floats:
    """The changing part is turned, so that the directions that it drops are columns of zeros."""
    left, sizes, _ = np.linalg.svd(changing)
    whole, part = np.eye(len(changing)), left * sizes * (sizes > 1e-6)
    return np.array([whole, part] if part.any() else [whole])


def _in_time(lengths: Floats, membership: Ints, instants: Floats) -> Floats:
    """A rising polyline through the snapshots' means, continued at its mean slope."""
    rising = isotonic_regression(means_by(membership, lengths), weights=np.bincount(membership)).x
    knots, merged = np.unique(rising.round(9), return_inverse=True)
    levels = means_by(merged[membership], instants[membership])
    slope = np.ptp(levels) / (np.ptp(knots) or 1)
    return np.interp(lengths, knots, levels) + slope * (lengths - lengths.clip(*knots[[0, -1]]))
