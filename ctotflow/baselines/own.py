"""A researcher's own method: a plain class with ``fit`` and ``simulate``, scored like a `Flow`."""

import inspect
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import torch

from ctotflow.errors import OwnCodeError, blaming
from ctotflow.model.coordinates import Coordinates
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.parts import Model
from ctotflow.snapshots import Snapshots
from ctotflow.step3_field.method import Method
from ctotflow.utils.arrays import Floats


def is_plain(method: Any) -> bool:
    """A `Method` need not say that it is one: it is enough that its ``fit`` yields models."""
    return not (
        isinstance(method, Method) or inspect.isgeneratorfunction(getattr(method, "fit", 0))
    )


def fit_plain(
    new: Callable[[], Any], name: str, data: Snapshots, seeds: Sequence[int]
) -> Iterator[Model | OwnCodeError]:
    """Each seed gets a new object, since ``fit`` may keep what it learns in it."""
    for seed in seeds:
        try:
            yield _fitted(new, name, data, seed)
        except OwnCodeError as error:
            yield error


def _fitted(new: Callable[[], Any], name: str, data: Snapshots, seed: int) -> Model:
    _seed_globals(seed)
    method = new()
    with blaming(f"{name}.fit"):
        fitted = method.fit(data, seed)
    fitted = method if fitted is None else fitted
    if not callable(getattr(fitted, "simulate", None)):
        raise OwnCodeError(f"{name}.fit must return an object with simulate(x0, times).")
    known = {}
    for key in ("times", "time_lower", "time_upper"):
        with blaming(f"{name}.{key}"):
            if (values := getattr(fitted, key, None)) is not None:
                meaning = "one for each pooled point. If it means something else, rename it"
                known[key] = _checked(values, (sum(data.sizes),), f"{name}.{key} has", meaning)
    times = known.get("times", data.intervals.mean(axis=1)[data.membership])
    return Model(
        cast(Dynamics, OwnDynamics(fitted, f"{name}.simulate")),
        Coordinates(data.dimension),
        times,
        data.span,
        np.empty(0),
        "times" in known,
        known.get("time_lower"),
        known.get("time_upper"),
    )


@dataclass(frozen=True)
class OwnDynamics:
    """As much of `Dynamics` as scoring needs. It conserves mass, and cannot be saved."""

    fitted: Any
    name: str
    growth = None
    grows_unevenly = False

    def paths(self, x: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        _seed_globals(int(rng.integers(2**32)))
        return self._simulated(x, times)

    def weighed_carry(
        self, x: Floats, starts: Floats, ends: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Points that share their start and end are simulated together."""
        _seed_globals(int(rng.integers(2**32)))
        legs, places = np.unique(np.c_[starts, ends], axis=0, return_inverse=True)
        moved = x.copy()
        for number in np.flatnonzero(legs[:, 0] != legs[:, 1]):
            rows = places.ravel() == number
            moved[rows] = self._simulated(x[rows], legs[number])[:, -1]
        return moved, np.zeros(len(x))

    def masses(self, x: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        return np.ones((len(x), len(times)))

    def _simulated(self, x: Floats, times: Floats) -> Floats:
        shape, meaning = (len(x), len(times), x.shape[1]), "points, times and coordinates"
        with blaming(self.name):
            paths = self.fitted.simulate(x.copy(), times.copy())
            return _checked(paths, shape, f"{self.name} returned", meaning)


def _checked(values: Any, shape: tuple[int, ...], subject: str, meaning: str) -> Floats:
    values = values.detach().cpu() if isinstance(values, torch.Tensor) else values
    array = np.asarray(values, dtype=np.float64)
    if array.shape != shape:
        raise OwnCodeError(f"{subject} the shape {array.shape}, and not {shape}: {meaning}.")
    if count := np.count_nonzero(~np.isfinite(array)):
        raise OwnCodeError(f"{subject} NaN or infinity, in {count:,} of {array.size:,} values.")
    return array


def _seed_globals(seed: int) -> None:
    """Code that draws from the global generators then repeats too."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    torch.manual_seed(seed)
