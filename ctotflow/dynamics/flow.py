"""A fitted model, in the user's units."""

import warnings
from dataclasses import asdict, dataclass, field
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from scipy import sparse
from torch import Tensor

from ctotflow.arrays import Floats
from ctotflow.checks import as_numbers, as_points, check_whole
from ctotflow.dynamics import storage
from ctotflow.dynamics.fields import Field
from ctotflow.dynamics.integrate import carry, integrate, velocities
from ctotflow.dynamics.landmarks import Landmarks
from ctotflow.errors import InputError, NumericalError
from ctotflow.machine import torch_device
from ctotflow.snapshots import ROUNDING, Clock
from ctotflow.units import EvenClock, Frame

# Times further than this many spans from the data are taken for a mistake of units.
FARTHEST_SPANS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Flow:
    """Learned dynamics. Get one from `ctotflow.fit` or `ctotflow.load`.

    Attributes:
        times: The time of each training point, snapshots concatenated. A baseline gives all the
            points of a snapshot the instant at which it placed that snapshot.
        span: The first and last time that the model describes.
        losses: The training loss at each step.
        settings: The model's name, settings and seed, as plain data.
        time_lower: The start of each point's 90% interval. Only ``ctot_auto`` models have one.
        time_upper: The end of that interval.
        diagnostics: What the model chose, its ``goodness_of_fit`` and its ``warnings``.
        features: The names of the coordinates, if the data had any.
    """

    _field: Field
    _clock: Clock | EvenClock
    _infers_times: bool
    times: Floats
    span: tuple[float, float]
    losses: Floats
    settings: dict[str, Any] = field(default_factory=dict)
    time_lower: Floats | None = None
    time_upper: Floats | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    features: tuple[str, ...] | None = None
    _frame: Frame = field(default_factory=Frame.identity)
    _landmarks: Landmarks | None = None

    def __repr__(self) -> str:
        name, (start, end) = self.settings.get("name"), self.span
        return f"Flow(model={name!r}, dimension={self._dimension}, span=({start:g}, {end:g}))"

    def simulate(self, x0: ArrayLike, times: ArrayLike, *, seed: int = 0) -> Floats:
        """Move the points ``x0`` from ``times[0]`` through the other times.

        Args:
            x0: Starting points, of shape (n, d). A DataFrame's columns are matched by name.
            times: Rising times to go forward, or falling times to go backward.
            seed: Draws the noise of an SDE. An ODE ignores it.

        Returns:
            Paths of shape (n, len(times), d).
        """
        start, rng, moments = self._points("x0", x0), _generator(seed), as_numbers("times", times)
        if moments.ndim != 1 or not moments.size:
            raise InputError(f"times must be a list of one or more times, not {times!r}.")
        if (np.diff(moments) > 0).any() and (np.diff(moments) < 0).any():
            raise InputError("times must only rise or only fall. Sort them.")
        self._check_reach(moments)
        x = self._frame.to_model(start)
        ticks = self._clock.to_model(moments).tolist()
        states = _finite(integrate(self._field, self._tensor(x), ticks, rng))
        # As displacements, so that what a projection leaves out of x0 stays as it was.
        paths = start[:, None] + self._frame.stretch(states - x[:, None])
        paths[:, 0] = start
        return paths

    def velocity(self, x: ArrayLike, time: ArrayLike) -> Floats:
        """The velocity at points ``x``, at one time or at a time for each, in the user's units."""
        points = self._frame.to_model(self._points("x", x))
        return self._frame.stretch(self._velocity(points, self._moments(time, len(points))))

    def population(self, time: float, size: int = 1000, *, seed: int = 0) -> Floats:
        """``size`` points of the population at ``time``: those seen nearest to it, moved there."""
        check_whole("size", size)
        rng, (_, points, times), ends = _generator(seed), self._kept(), self._moments(time, size)
        chosen = np.resize(rng.permutation(self._kept().near(ends[0])), size)
        return self._frame.to_user(self._carry(points[chosen], times[chosen], ends, rng))

    def fates(
        self, x: ArrayLike, time: ArrayLike, labels: ArrayLike, *, seed: int = 0
    ) -> pd.DataFrame:
        """The probability that each point ends among training points of each label.

        Args:
            x: Points of shape (n, d).
            time: When they are there: one time, or one for each.
            labels: A label for each training point, in the order of ``times``. Those that are
                missing are left out.

        Returns:
            A row for each point and a column for each label. Rows sum to 1.
        """
        points = self._frame.to_model(self._points("x", x))
        return self._fates(points, self._moments(time, len(points)), labels, _generator(seed))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to one file, at exactly ``path``. It holds no pickled objects."""
        header = {
            "field": {"kind": self._field.kind, "settings": self._field.settings},
            "clock": asdict(self._clock),
            "infers_times": self._infers_times,
            "span": self.span,
            "settings": self.settings,
            "diagnostics": self.diagnostics,
            "features": self.features,
        }
        groups = {
            "": {
                name: getattr(self, name)
                for name in ("times", "losses", "time_lower", "time_upper")
            },
            "field.": {name: part.cpu().numpy() for name, part in self._field.state_dict().items()},
            "frame.": vars(self._frame),
            "landmarks.": self._landmarks._asdict() if self._landmarks else {},
        }
        arrays = {
            prefix + name: values
            for prefix, group in groups.items()
            for name, values in group.items()
            if values is not None
        }
        storage.write_model(Path(path), header, arrays)

    @property
    def _dimension(self) -> int:
        return self._frame.centre.size if self._frame.centre.ndim else self._field.dimension

    def _kept(self) -> Landmarks:
        if self._landmarks is None:
            raise InputError("This model keeps no training points. Fit it again with ctotflow.fit.")
        return self._landmarks

    def _velocity(self, x: Floats, times: Floats) -> Floats:
        """Here and below, points are in the model's coordinates and times in the user's."""
        moves = velocities(self._field, self._tensor(x), self._clock.to_model(times))
        return _finite(moves) * self._clock.rate(times)[:, None]

    def _carry(self, x: Floats, starts: Floats, ends: Floats, rng: np.random.Generator) -> Floats:
        first, last = self._clock.to_model(starts), self._clock.to_model(ends)
        return _finite(carry(self._field, self._tensor(x), first, last, rng))

    def _fates(
        self, x: Floats, times: Floats, labels: ArrayLike, rng: np.random.Generator
    ) -> pd.DataFrame:
        if np.shape(labels) != self.times.shape:
            raise InputError(
                f"labels must hold one label for each of {len(self.times)} training points."
            )
        end = np.full(len(x), self.span[1])
        return self._kept().votes(x, lambda near: self._carry(near, times, end, rng), labels, rng)

    def _tensor(self, values: Floats) -> Tensor:
        return next(iter(self._field.state_dict().values())).new_tensor(values)

    def _points(self, name: str, given: Any) -> Floats:
        if isinstance(given, pd.DataFrame) and self.features:
            if missing := [column for column in self.features if column not in given]:
                raise InputError(f"{name} lacks the model's columns {', '.join(missing[:10])}.")
            given = given[list(self.features)]
        points = as_points(name, given.toarray() if sparse.issparse(given) else given)
        if points.shape[1] != self._dimension:
            raise InputError(
                f"{name} must have shape (points, {self._dimension}), not {np.shape(given)}."
            )
        return points

    def _moments(self, time: ArrayLike, count: int) -> Floats:
        moments = as_numbers("time", time)
        if moments.shape not in ((), (count,)):
            raise InputError(f"time must be one number, or one for each of {count} points.")
        self._check_reach(moments, depth=4)
        return np.broadcast_to(moments, count)

    def _check_reach(self, moments: Floats, depth: int = 3) -> None:
        start, end = self.span
        beyond = max(start - moments.min(), moments.max() - end) / (end - start)
        reach = f"times run from {moments.min():g} to {moments.max():g}"
        if beyond > FARTHEST_SPANS:
            raise InputError(
                f"{reach}, far from the model's ({start:g}, {end:g}). Check their unit."
            )
        if beyond > ROUNDING:
            message = f"{reach}. Outside ({start:g}, {end:g}) the model extrapolates."
            warnings.warn(message, stacklevel=depth)


def _generator(seed: int) -> np.random.Generator:
    check_whole("seed", seed, minimum=0)
    return np.random.default_rng(seed)


def _finite(states: Tensor) -> Floats:
    values = states.cpu().numpy().astype(np.float64)
    if not np.isfinite(values).all():
        raise NumericalError(
            "The simulation diverged. Start from points like the training data, stay within "
            "the model's span, or fit again with a lower learning_rate."
        )
    return values


def load(path: str | PathLike[str], *, accelerator: str = "cpu") -> Flow:
    """Read a model written by `Flow.save`, and place it on ``accelerator``."""
    header, arrays = storage.read_model(Path(path))
    device = torch_device(accelerator)

    def group(prefix: str) -> dict[str, np.ndarray]:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    try:
        vector_field = _field_class(header["field"]["kind"])(**header["field"]["settings"])
        vector_field.load_state_dict({k: torch.from_numpy(v) for k, v in group("field.").items()})
        start, end = header["span"]
        return Flow(
            vector_field.to(device),
            (Clock if "unit" in header["clock"] else EvenClock)(**header["clock"]),
            header["infers_times"],
            arrays["times"],
            (start, end),
            arrays["losses"],
            header["settings"],
            arrays.get("time_lower"),
            arrays.get("time_upper"),
            header.get("diagnostics", {}),
            tuple(header.get("features") or ()) or None,
            Frame(**group("frame.")) if group("frame.") else Frame.identity(),
            Landmarks(**group("landmarks.")) if group("landmarks.") else None,
        )
    except storage.DAMAGE as error:
        raise storage.damaged(Path(path), error) from error


def _field_class(kind: str) -> type[Field]:
    for module in ("ctotflow.dynamics.tether", "ctotflow.baselines"):
        if kind not in Field.kinds:
            import_module(module)
    if kind not in Field.kinds:
        raise ValueError(f"no imported class of Field has the kind {kind!r}")
    return Field.kinds[kind]
