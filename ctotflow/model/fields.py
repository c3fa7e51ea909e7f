"""The vector fields that define learned dynamics, dX = drift·dt + σ·dW.

Points and times are in the model's units. `ctotflow.model.integrate` integrates the fields.
"""

from abc import ABC, abstractmethod
from bisect import bisect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from ctotflow.model.architecture import Architecture
from ctotflow.model.networks import Mlp, forward
from ctotflow.model.selu import selu_


class Field(nn.Module, ABC):
    """Base class of vector fields.

    A subclass that can be saved registers a ``kind``, as in ``class MlpField(Field, kind="mlp")``.
    Loading finds the class by that name, calls its constructor with ``settings``, and restores its
    state dictionary.

    Attributes:
        dimension: The number of coordinates, d.
        diffusion: The noise scale σ, which is 0 for an ODE.
        settings: The constructor's arguments, as plain data.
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
        self.dimension = dimension
        self.diffusion = diffusion
        self.settings = {"dimension": dimension, "diffusion": diffusion, **settings}

    @abstractmethod
    def drift(self, t: float, x: Tensor, direction: int) -> Tensor:
        """Evaluate the drift at (n, d) points, for ``direction`` 1 (forward) or −1 (backward)."""

    def velocity(self, t: float, x: Tensor) -> Tensor:
        """Evaluate the population's velocity at (n, d) points. By default it is the forward drift.

        A subclass overrides this to exclude a score or restoring term from the drift.
        """
        return self.drift(t, x, 1)

    def noise(self, direction: int) -> float:
        """Return the noise scale σ for ``direction`` 1 (forward) or −1 (backward)."""
        return self.diffusion


class MeanField(Field):
    """A noise-free field whose drift is the `Field.velocity` of another field."""

    def __init__(self, field: Field) -> None:
        super().__init__(field.dimension)
        self.field = field
        self.knots = field.knots

    def drift(self, t: float, x: Tensor, direction: int) -> Tensor:
        return self.field.velocity(t, x)


class PiecewiseField(Field):
    """A field with a separate piece between each pair of consecutive ``knots`` in time.

    The first and last pieces extend beyond the knots.
    """

    def __init__(
        self, dimension: int, diffusion: float, knots: Sequence[float], **settings: Any
    ) -> None:
        super().__init__(dimension, diffusion, knots=list(knots), **settings)
        self.knots = list(knots)

    def locate(self, t: float) -> tuple[int, float, float]:
        """Return the index of the piece at ``t``, the fraction of it elapsed, and its duration."""
        piece = bisect(self.knots[1:-1], t)
        start, end = self.knots[piece : piece + 2]
        return piece, (t - start) / (end - start), end - start


class MlpField(Field, kind="mlp"):
    """A neural velocity v, with an optional term g that pulls points towards the data.

    The drift is v + g forward in time, and v − g backward. For an SDE, g is the scaled score. An
    ODE has a term g only if ``restores`` is true, and g is then a second output head of the
    perceptron for v. If a ``network`` config is given, v and g are separate copies of that
    `Architecture`.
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
        if network:
            self.settings["network"] = network
        if restores:
            self.settings["restores"] = True

        self.heads = 2 if restores and not network else 1
        self.mlp = Mlp(dimension + 1, self.heads * dimension, width, depth)
        self.architecture = Architecture(network, dimension) if network else None

        n_terms = 2 if diffusion or restores else 1
        n_networks = n_terms // self.heads
        size = (self.architecture or self.mlp).size
        self.register_buffer("weights", torch.zeros(n_networks, size))

    def drift(self, t: float, x: Tensor, direction: int) -> Tensor:
        outputs = self._outputs(t, x)
        return outputs[0] + direction * outputs[1] if len(outputs) > 1 else outputs[0]

    def velocity(self, t: float, x: Tensor) -> Tensor:
        return self._outputs(t, x)[0]

    def with_weights(self, weights: Tensor) -> Callable[[Tensor], Tensor]:
        """Return the function that evaluates v, and g if there is one, with these weights.

        It maps (n, d + 1) inputs, with time last, to shape (1, n, d) or (2, n, d).
        """
        if self.architecture:
            return partial(self.architecture, weights)
        parameters = self.mlp.unpack(weights)

        def terms(inputs: Tensor) -> Tensor:
            outputs = forward(parameters, inputs.expand(len(weights), -1, -1), selu_)
            return torch.cat(outputs.chunk(self.heads, dim=2))

        return terms

    def _outputs(self, t: float, x: Tensor) -> Tensor:
        return self.with_weights(self.weights)(nn.functional.pad(x, (0, 1), value=t))
