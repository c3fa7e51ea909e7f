"""A field whose paths cannot leave the data."""

from bisect import bisect
from typing import Any, Self

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor, nn

from ctotflow.auto.change import MOST_AXES
from ctotflow.auto.population import Population
from ctotflow.model.fields import MlpField
from ctotflow.utils.arrays import Floats

ANCHORS = 256
# A fresh point of the population lies within a cell's radius of an anchor with this probability.
COVERED = 0.95
# The network has also learned this many deviations of its path's noise beyond the population.
MARGIN = 3
CHUNK_POINTS = 4_096


class TetheredField(MlpField, kind="tethered_mlp"):
    """The network's field within a radius of the population's anchors, and a pull beyond it.

    With P(x) the nearest point of that region, the drift is that at P(x), plus ``strength`` times
    P(x) − x in the direction of time. The network is thus never asked where it has not learned.
    Distance is measured along the first ``axes``. Models that were saved without them used ten.
    """

    anchors: Tensor
    radii: Tensor

    def __init__(
        self,
        dimension: int,
        diffusion: float,
        width: int,
        depth: int,
        times: list[float],
        strength: float,
        axes: int = 10,
        network: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(dimension, diffusion, width, depth, network)
        self.settings |= {"times": times, "strength": strength, "axes": axes}
        self.times, self.strength = times, strength
        self.register_buffer("anchors", torch.zeros(len(times), ANCHORS, min(dimension, axes)))
        self.register_buffer("radii", torch.zeros(len(times)))

    @classmethod
    def around(cls, field: MlpField, population: Population, noise: float, strength: float) -> Self:
        times, anchors = population.grid.times.tolist(), population.clouds[:, :ANCHORS, :MOST_AXES]
        tethered = cls(**field.settings, times=times, strength=strength, axes=MOST_AXES)
        radii = [_radius(cloud) + MARGIN * noise for cloud in anchors]
        state = {"anchors": torch.tensor(anchors), "radii": torch.tensor(radii)}
        tethered.load_state_dict({**tethered.state_dict(), **field.state_dict(), **state})
        return tethered.to(field.weights.device)

    def drift(self, t: float, x: Tensor, direction: int) -> Tensor:
        back = self._way_back(t, x)
        return super().drift(t, x + back, direction) + direction * self.strength * back

    def velocity(self, t: float, x: Tensor) -> Tensor:
        return super().velocity(t, x + self._way_back(t, x))

    def _way_back(self, t: float, x: Tensor) -> Tensor:
        if not self.strength:
            return torch.zeros_like(x)
        first = bisect(self.times[1:-1], t)
        anchors, radius = (
            self.anchors[first : first + 2].flatten(0, 1),
            self.radii[first : first + 2].max(),
        )
        leading, halves = x[:, : anchors.shape[1]], anchors.square().sum(dim=1) / 2
        nearest = [
            _least(torch.addmm(halves, part, anchors.T, alpha=-1))
            for part in leading.detach().split(CHUNK_POINTS)
        ]
        ways = anchors[torch.cat(nearest)] - leading
        beyond = (1 - radius / ways.norm(dim=1, keepdim=True).clamp(min=1e-12)).clamp(min=0)
        return nn.functional.pad(ways * beyond, (0, self.dimension - anchors.shape[1]))


def _least(rows: Tensor) -> Tensor:
    """On a CPU, NumPy finds the place of a minimum over ten times faster than torch."""
    return torch.from_numpy(rows.numpy().argmin(axis=1)) if rows.is_cpu else rows.argmin(dim=1)


def _radius(anchors: Floats) -> float:
    distinct = np.unique(anchors, axis=0)
    if len(distinct) == 1:
        return 0.0
    return float(np.quantile(KDTree(distinct).query(distinct, [2])[0], COVERED))
