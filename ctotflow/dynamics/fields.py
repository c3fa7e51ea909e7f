"""Learned dynamics on the model's clock: dX = drift·dt + σ·dW."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from ctotflow.dynamics.networks import Mlp, forward


class Field(nn.Module, ABC):
    """A subclass names its ``kind``, under which saved models find it again.

    It is rebuilt from ``settings``, its constructor's plain arguments, and its state dictionary.
    """

    kinds: ClassVar[dict[str, type["Field"]]] = {}
    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str) -> None:
        cls.kind = kind
        Field.kinds[kind] = cls

    def __init__(self, dimension: int, diffusion: float = 0.0, **settings: Any) -> None:
        super().__init__()
        self.dimension, self.diffusion = dimension, diffusion
        self.settings = {"dimension": dimension, "diffusion": diffusion, **settings}

    @abstractmethod
    def drift(self, t: float, x: Tensor, direction: int) -> Tensor:
        """The drift at points of shape (n, d), for time running forward (1) or backward (−1)."""


class MlpField(Field, kind="mlp"):
    """A velocity v and, for an SDE, a scaled score g. The drift is v + g, or v − g backward."""

    weights: Tensor

    def __init__(self, dimension: int, diffusion: float, width: int, depth: int) -> None:
        super().__init__(dimension, diffusion, width=width, depth=depth)
        self.mlp = Mlp(dimension + 1, dimension, width, depth)
        self.register_buffer("weights", torch.zeros(2 if diffusion else 1, self.mlp.size))

    def drift(self, t: float, x: Tensor, direction: int) -> Tensor:
        inputs = nn.functional.pad(x, (0, 1), value=t).expand(len(self.weights), -1, -1)
        outputs = forward(self.mlp.unpack(self.weights), inputs)
        return outputs[0] + direction * outputs[1] if self.diffusion else outputs[0]
