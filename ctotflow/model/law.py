"""A field that is the same at all times."""

import numpy as np
import torch
from torch import Tensor

from ctotflow.model.basis import PRODUCTS, SIGMOIDS, SINGLES, Basis
from ctotflow.model.fields import Field
from ctotflow.utils.arrays import Floats

DRAWS = 24


class LawField(Field, kind="law"):
    """dX = v(X)·dt + σ·dW. Far from the data v fades out, and whatever strays further is led back.

    Attributes:
        weights: Those of v in its `Basis`.
        draws: The weights of other laws, which the data do not rule out.
    """

    slopes: Tensor
    offsets: Tensor
    extent: Tensor
    weights: Tensor
    draws: Tensor

    def __init__(self, dimension: int, diffusion: float) -> None:
        super().__init__(dimension, diffusion)
        bends = PRODUCTS + SIGMOIDS + SINGLES
        terms = 1 + dimension + bends, dimension
        shapes = {"slopes": (dimension, bends), "offsets": (bends,), "extent": ()}
        for name, shape in (shapes | {"weights": terms, "draws": (DRAWS, *terms)}).items():
            self.register_buffer(name, torch.zeros(shape))

    @classmethod
    def of(cls, basis: Basis, weights: Floats, diffusion: float = 0.0) -> "LawField":
        field = cls(weights.shape[1], diffusion)
        for name, values in (basis._asdict() | {"weights": weights}).items():
            getattr(field, name).copy_(torch.from_numpy(np.asarray(values)))
        return field

    @property
    def basis(self) -> Basis:
        return Basis(*(getattr(self, name).cpu().numpy() for name in Basis._fields))

    def others(self) -> list["LawField"]:
        return [LawField.of(self.basis, weights) for weights in self.draws.cpu().numpy()]

    def drift(self, t: float, x: Tensor, direction: int) -> Tensor:
        basis, points = self.basis, x.cpu().numpy()
        pull = np.tanh((basis.beyond(points) - 1).clip(min=0)) * points
        return x.new_tensor(basis(points) @ self.weights.cpu().numpy() - direction * pull)

    def noise(self, direction: int) -> float:
        """Backward it has none, since to undo noise takes the population's score."""
        return self.diffusion * (direction > 0)
