"""Learned dynamics on the model's clock: dX = drift·dt + σ·dW."""

from abc import ABC, abstractmethod
from bisect import bisect
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from ctotflow.model.architecture import Architecture
from ctotflow.model.networks import Mlp, forward


class Field(nn.Module, ABC):
    """A subclass names its ``kind``, under which saved models find it again.

    It is rebuilt from ``settings``, its constructor's plain arguments, and its state dictionary.
    """

    kinds: ClassVar[dict[str, type["Field"]]] = {}
    kind: ClassVar[str]
    knots: Sequence[float] = ()  # the times at which the drift may jump

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind:
            cls.kind = kind
            Field.kinds[kind] = cls

    def __init__(self, dimension: int, diffusion: float = 0.0, **settings: Any) -> None:
        super().__init__()
        self.dimension, self.diffusion = dimension, diffusion
        self.settings = {"dimension": dimension, "diffusion": diffusion, **settings}

    @abstractmethod
    def drift(self, t: float, x: Tensor, direction: int) -> Tensor:
        """The drift at points of shape (n, d), for time running forward (1) or backward (−1)."""

    def velocity(self, t: float, x: Tensor) -> Tensor:
        """The mean motion of the population, without any pull that holds it together."""
        return self.drift(t, x, 1)

    def noise(self, direction: int) -> float:
        return self.diffusion


class MeanField(Field):
    """The mean motion of another field, without its noise and without any pull."""

    def __init__(self, field: Field) -> None:
        super().__init__(field.dimension)
        self.field, self.knots = field, field.knots

    def drift(self, t: float, x: Tensor, direction: int) -> Tensor:
        return self.field.velocity(t, x)


class PiecewiseField(Field):
    """A field with a piece between each two neighbouring ``knots``. The outer pieces extend."""

    def __init__(
        self, dimension: int, diffusion: float, knots: Sequence[float], **settings: Any
    ) -> None:
        super().__init__(dimension, diffusion, knots=list(knots), **settings)
        self.knots = list(knots)

    def locate(self, t: float) -> tuple[int, float, float]:
        """The piece that holds ``t``, the share of it that has passed, and its duration."""
        piece = bisect(self.knots[1:-1], t)
        start, end = self.knots[piece : piece + 2]
        return piece, (t - start) / (end - start), end - start


class MlpField(Field, kind="mlp"):
    """A velocity v, and a pull g towards the data. The drift is v + g, or v − g backward.

    An SDE's pull is its scaled score. An ODE has one only if it ``restores``, and then as a second
    head of v's perceptron. With ``network``, each is an `Architecture` of that config.
    """

    weights: Tensor

    def __init__(
        self,
        dimension: int,
        diffusion: float,
        width: int,
        depth: int,
        network: Mapping[str, Any] | None = None,
        *,
        restores: bool = False,
    ) -> None:
        super().__init__(dimension, diffusion, width=width, depth=depth)
        self.settings |= {"network": network} if network else {}
        self.settings |= {"restores": True} if restores else {}
        self.heads = 2 if restores and not network else 1
        self.mlp = Mlp(dimension + 1, self.heads * dimension, width, depth)
        self.architecture = Architecture(network, dimension) if network else None
        count = (2 if diffusion or restores else 1) // self.heads
        size = (self.architecture or self.mlp).size
        self.register_buffer("weights", torch.zeros(count, size))

    def drift(self, t: float, x: Tensor, direction: int) -> Tensor:
        outputs = self._outputs(t, x)
        return outputs[0] + direction * outputs[1] if len(outputs) > 1 else outputs[0]

    def velocity(self, t: float, x: Tensor) -> Tensor:
        return self._outputs(t, x)[0]

    def _outputs(self, t: float, x: Tensor) -> Tensor:
        inputs = nn.functional.pad(x, (0, 1), value=t)
        if self.architecture:
            return self.architecture(self.weights, inputs)
        outputs = forward(self.mlp.unpack(self.weights), inputs.expand(len(self.weights), -1, -1))
        return torch.cat(outputs.chunk(self.heads, dim=2))
