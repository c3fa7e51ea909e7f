"""A fitted model, in the user's units."""

import warnings
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from torch import Tensor

from ctotflow.arrays import Floats
from ctotflow.checks import MOST_DRAWN, as_numbers, as_points, check_whole
from ctotflow.dynamics.fates import fates
from ctotflow.dynamics.fields import Field
from ctotflow.dynamics.integrate import carry, integrate, velocities
from ctotflow.dynamics.landmarks import Landmarks, Source
from ctotflow.errors import InputError, NumericalError
from ctotflow.names import find, listed
from ctotflow.normalization import Normalization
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
    _projection: Frame | None = None
    _source: Source | None = None
    _normalization: Normalization | None = None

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
        start, frame = self._points("x0", x0)
        rng, moments = _generator(seed), as_numbers("times", times)
        if moments.ndim != 1 or not moments.size:
            raise InputError(f"times must be a list of one or more times, not {times!r}.")
        if (np.diff(moments) > 0).any() and (np.diff(moments) < 0).any():
            raise InputError("times must only rise or only fall. Sort them.")
        self._check_reach(moments)
        x = frame.to_model(start)
        ticks = self._clock.to_model(moments).tolist()
        states = _finite(integrate(self._field, self._tensor(x), ticks, rng))
        # As displacements, so that what a projection leaves out of x0 stays as it was.
        paths = start[:, None] + frame.stretch(states - x[:, None])
        paths[:, 0] = start
        return paths

    def velocity(self, x: ArrayLike, time: ArrayLike) -> Floats:
        """The velocity at points ``x``, at one time or at a time for each, in the user's units."""
        points, frame = self._points("x", x)
        moments = self._moments(time, len(points))
        moves = velocities(
            self._field, self._tensor(frame.to_model(points)), self._clock.to_model(moments)
        )
        return frame.stretch(_finite(moves) * self._clock.rate(moments)[:, None])

    def population(self, time: float, size: int = 1000, *, seed: int = 0) -> Floats:
        """``size`` points of the population at ``time``: those seen nearest to it, moved there."""
        check_whole("size", size, maximum=MOST_DRAWN)
        return self._whole_frame.to_user(self._population(self._moments(time, 1)[0], size, seed))

    def fates(
        self, x: ArrayLike, time: ArrayLike, labels: str | ArrayLike, *, seed: int = 0
    ) -> pd.DataFrame:
        """The probability that each point ends among training points of each label.

        Args:
            x: Points of shape (n, d).
            time: When they are there: one time, or one for each.
            labels: The name of a column of the table that was `ctotflow.read`, or a label for each
                of its rows. For plain `Snapshots`, a label for each pooled point.

        Returns:
            A row for each point and a column for each label. Rows sum to 1.
        """
        (points, frame), move = self._points("x", x), partial(self._carry, rng=_generator(seed))
        starts, kinds = self._moments(time, len(points)), self._landmark_labels(labels)
        shares = fates(frame.to_model(points), starts, self._kept(), kinds, move)
        return shares.set_axis(x.index) if isinstance(x, pd.DataFrame) else shares

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to one file, at exactly ``path``. It holds no pickled objects."""
        from ctotflow.dynamics.saving import save

        save(self, Path(path))

    @property
    def _dimension(self) -> int:
        centre = (self._projection or self._frame).centre
        return centre.size if centre.ndim else self._field.dimension

    @property
    def _whole_frame(self) -> Frame:
        return self._frame.after(self._projection) if self._projection else self._frame

    def _kept(self) -> Landmarks:
        if self._landmarks is None:
            raise InputError("This model keeps no training points. Fit it again with ctotflow.fit.")
        return self._landmarks

    def _population(self, time: float, size: int, seed: int) -> Floats:
        rng, kept = _generator(seed), self._kept()
        chosen = np.resize(rng.permutation(kept.near(time)), size)
        return self._carry(kept.points[chosen], kept.times[chosen], np.full(size, time), rng)

    def _carry(self, x: Floats, starts: Floats, ends: Floats, rng: np.random.Generator) -> Floats:
        """Points are in the model's coordinates, and times in the user's."""
        first, last = self._clock.to_model(starts), self._clock.to_model(ends)
        return _finite(carry(self._field, self._tensor(x), first, last, rng))

    def _landmark_labels(self, labels: str | ArrayLike) -> pd.Categorical:
        rows, source = self._kept().rows, self._source
        if isinstance(labels, str):
            known = source.labels if source else {}
            return pd.Categorical.from_codes(**known[find(labels, known, "column of labels")])
        size = source.size if source else len(self.times)
        if np.shape(labels) != (size,):
            raise InputError(f"labels must hold one label for each of the {size} training rows.")
        return pd.Categorical(labels)[rows]

    def _tensor(self, values: Floats) -> Tensor:
        return next(iter(self._field.state_dict().values())).new_tensor(values)

    def _points(self, name: str, given: Any) -> tuple[Floats, Frame]:
        """The points, and the map to the model. Principal components are taken as they are."""
        inputs = self._normalization.inputs if self._normalization else self.features
        if isinstance(given, pd.DataFrame) and inputs and given.columns.dtype.kind != "i":
            names = inputs if set(inputs) <= set(given) else self.features or inputs
            if missing := [column for column in names if column not in given]:
                raise InputError(f"{name} lacks the model's columns {listed(missing)}.")
            given = given[list(names)]
        if self._normalization:
            given = self._normalization.once(name, given)
        points = as_points(name, given.toarray() if sparse.issparse(given) else given)
        if points.shape[1] == self._dimension:
            return points, self._whole_frame
        if self._projection and points.shape[1] == self._frame.centre.size:
            return points, self._frame
        raise InputError(
            f"{name} must have shape (points, {self._dimension}), not {np.shape(given)}."
        )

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
