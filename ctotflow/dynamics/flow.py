"""A fitted model, in the user's units."""

import warnings
from dataclasses import asdict, dataclass, field
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from ctotflow.arrays import Floats
from ctotflow.checks import as_numbers, as_points, check_whole
from ctotflow.dynamics import storage
from ctotflow.dynamics.fields import Field
from ctotflow.dynamics.integrate import integrate
from ctotflow.errors import InputError, NumericalError
from ctotflow.machine import torch_device
from ctotflow.snapshots import ROUNDING, Clock

# Times further than this many spans from the data are taken for a mistake of units.
FARTHEST_SPANS = 100
FIELD_PREFIX = "field."


@dataclass(frozen=True, eq=False, repr=False)
class Flow:
    """Learned dynamics. Get one from `ctotflow.fit` or `ctotflow.load`.

    Attributes:
        times: The time of each training point, snapshots concatenated. A baseline gives all the
            points of a snapshot the instant at which it placed that snapshot.
        span: The first and last time that the model describes.
        losses: The training loss at each step.
        settings: The model's name, settings and seed, as plain data.
    """

    _field: Field
    _clock: Clock
    _infers_times: bool
    times: Floats
    span: tuple[float, float]
    losses: Floats
    settings: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        name, (start, end) = self.settings.get("name"), self.span
        return f"Flow(model={name!r}, dimension={self._field.dimension}, span=({start:g}, {end:g}))"

    def simulate(self, x0: ArrayLike, times: ArrayLike, *, seed: int = 0) -> Floats:
        """Move the points ``x0`` from ``times[0]`` through the other times.

        Args:
            x0: Starting points, of shape (n, d).
            times: Rising times to go forward, or falling times to go backward.
            seed: Draws the noise of an SDE. An ODE ignores it.

        Returns:
            Paths of shape (n, len(times), d).
        """
        start = as_points("x0", x0)
        if start.shape[1] != self._field.dimension:
            raise InputError(
                f"x0 must have shape (points, {self._field.dimension}), not {np.shape(x0)}."
            )
        check_whole("seed", seed, minimum=0)
        moments = self._clock.to_model(self._checked_times(times)).tolist()
        x = next(iter(self._field.state_dict().values())).new_tensor(start)
        states = integrate(self._field, x, moments, np.random.default_rng(seed))
        paths = states.cpu().numpy().astype(np.float64)
        paths[:, 0] = start
        if not np.isfinite(paths).all():
            raise NumericalError(
                "The simulation diverged. Start from points like the training data, stay within "
                "the model's span, or fit again with a lower learning_rate."
            )
        return paths

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to one file, at exactly ``path``. It holds no pickled objects."""
        header = {
            "field": {"kind": self._field.kind, "settings": self._field.settings},
            "clock": asdict(self._clock),
            "infers_times": self._infers_times,
            "span": self.span,
            "settings": self.settings,
        }
        state = {FIELD_PREFIX + k: v.cpu().numpy() for k, v in self._field.state_dict().items()}
        storage.write_model(
            Path(path), header, {"times": self.times, "losses": self.losses, **state}
        )

    def _checked_times(self, times: ArrayLike) -> Floats:
        moments = as_numbers("times", times)
        if moments.ndim != 1 or not moments.size:
            raise InputError(f"times must be a list of one or more times, not {times!r}.")
        steps = np.diff(moments)
        if (steps > 0).any() and (steps < 0).any():
            raise InputError("times must only rise or only fall. Sort them.")
        start, end = self.span
        beyond = max(start - moments.min(), moments.max() - end) / (end - start)
        reach = f"times run from {moments[0]:g} to {moments[-1]:g}"
        if beyond > FARTHEST_SPANS:
            raise InputError(
                f"{reach}, far from the model's ({start:g}, {end:g}). Check their unit."
            )
        if beyond > ROUNDING:
            message = f"{reach}. Outside ({start:g}, {end:g}) the model extrapolates."
            warnings.warn(message, stacklevel=3)
        return moments


def load(path: str | PathLike[str], *, accelerator: str = "cpu") -> Flow:
    """Read a model written by `Flow.save`, and place it on ``accelerator``."""
    header, arrays = storage.read_model(Path(path))
    device = torch_device(accelerator)
    try:
        kind = header["field"]["kind"]
        if kind not in Field.kinds:
            import_module("ctotflow.baselines")
        if kind not in Field.kinds:
            raise ValueError(f"no imported class of Field has the kind {kind!r}")
        vector_field = Field.kinds[kind](**header["field"]["settings"])
        vector_field.load_state_dict(
            {
                name.removeprefix(FIELD_PREFIX): torch.from_numpy(values)
                for name, values in arrays.items()
                if name.startswith(FIELD_PREFIX)
            }
        )
        start, end = header["span"]
        return Flow(
            vector_field.to(device),
            Clock(**header["clock"]),
            header["infers_times"],
            arrays["times"],
            (start, end),
            arrays["losses"],
            header["settings"],
        )
    except storage.DAMAGE as error:
        raise storage.damaged(Path(path), error) from error
