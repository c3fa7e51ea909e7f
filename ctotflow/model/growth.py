"""The rate at which mass is created and lost. Times are the user's, and points the model's."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.interpolate import make_interp_spline

from ctotflow.model.networks import Mlp, forward
from ctotflow.utils.arrays import Floats, Ints


class Growth(NamedTuple):
    """g(x, t) = the slope of ``levels`` at t, plus a network's output.

    Attributes:
        times: Those of the snapshots.
        levels: The log of the factor by which all points have grown at each.
        shape: The width and depth of the network.
        weights: The network.
        scale: The rate that an output of 1 stands for.
        bounds: The least and greatest output, beyond which it has seen no example.
    """

    times: Floats
    levels: Floats
    shape: Ints
    weights: Floats
    scale: Floats
    bounds: Floats

    def common(self, times: Floats, derivative: int = 0) -> Floats:
        """``levels`` at any times. They go on at the first and the last rate."""
        return make_interp_spline(self.times, self.levels, k=1)(times, derivative)

    def own(self, x: Floats, times: Floats | float) -> Floats:
        """The part of the rate that depends on the point."""
        mlp = Mlp(x.shape[1] + 1, 1, *self.shape.tolist())
        parameters = mlp.unpack(torch.tensor(self.weights)[None])
        outputs = forward(parameters, self.inputs(x, times)[None])[0, :, 0]
        return self.scale * outputs.double().numpy().clip(*self.bounds)

    def inputs(self, x: Floats, times: Floats | float) -> torch.Tensor:
        """To the network, snapshots are evenly spaced, and time stops beyond them."""
        ticks = np.interp(times, self.times, np.linspace(-1, 1, len(self.times)))
        return torch.tensor(np.c_[x, np.broadcast_to(ticks, len(x))], dtype=torch.float32)
