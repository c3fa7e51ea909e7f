"""What the landmarks of one snapshot become in the next, by one step of the walk of `fates`."""

from dataclasses import dataclass

import numpy as np

from ctotflow.analyses.fates import Carry, arrivals_of, conserving, reweighted
from ctotflow.analyses.stages import Stage, telling_axes
from ctotflow.analyses.succession import Succession
from ctotflow.clouds.sampling import in_proportion
from ctotflow.model.landmarks import Landmarks
from ctotflow.utils.arrays import Floats


@dataclass(frozen=True, eq=False)
class Steps:
    """A stage for each snapshot, and where the flow takes its landmarks by the next."""

    landmarks: Landmarks
    stages: list[Stage]
    arrivals: list[Floats]
    succession: Succession

    @classmethod
    def of(cls, landmarks: Landmarks, labels: Floats, types: Floats, carry: Carry) -> "Steps":
        """``labels`` has a 0/1 column for each kind to tell apart, and ``types`` for each type."""
        axes, snapshots = telling_axes(landmarks, labels), landmarks.membership
        stages = [Stage.of(landmarks, snapshots == j, axes) for j in np.unique(snapshots)]
        return cls(
            landmarks,
            stages,
            arrivals_of(landmarks, stages, carry),
            Succession.of(landmarks, types),
        )

    def back(self, snapshot: int, later: Floats) -> Floats:
        """The chances of a snapshot's landmarks, from those of the next.

        A row of zeros has no say among ``later``, and in the result it is a landmark that dies.
        """
        own, following = self.stages[snapshot : snapshot + 2]
        found = following.average(
            later,
            self.arrivals[snapshot],
            lambda part, goals: self.succession.between(own.rows[part], goals),
        )
        weights, is_alive = np.ones(len(self.landmarks.times)), np.ones(len(own.rows), bool)
        if self.landmarks.founders is not None and self.landmarks.is_doomed is not None:
            weights, is_alive = self.landmarks.founders, ~self.landmarks.is_doomed[own.rows]
        early = in_proportion(weights[own.rows] * is_alive, len(found))
        late = later[in_proportion(weights[following.rows] * later.any(axis=1), len(later))]
        kinds = self.succession.kinds[own.rows[early]]
        return reweighted(found, conserving(found[early], late, kinds=kinds)) * is_alive[:, None]

    def chances(self, snapshot: int, own: Floats) -> list[Floats]:
        """For the landmarks of every snapshot up to this one, the chances to arrive at ``own``.

        The last column is the chance to die on the way.
        """
        found = [np.pad(own, ((0, 0), (0, 1)))]
        for j in reversed(range(snapshot)):
            earlier = self.back(j, found[0])
            earlier[:, -1] += ~earlier.any(axis=1)
            found.insert(0, earlier)
        return found
