"""What a method learns, and a file holds."""

from dataclasses import dataclass, field
from typing import Any

from ctotflow.model.coordinates import Coordinates
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.landmarks import Landmarks
from ctotflow.model.progress import ProgressClock
from ctotflow.model.refits import Refits
from ctotflow.transforms.origin import Source
from ctotflow.utils.arrays import Floats

PER_POINT = ("times", "time_lower", "time_upper", "progress", "isolation", "growth_rate")


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The parts of a fitted model. `ctotflow.Flow` describes those that users see.

    Attributes:
        dynamics: How points move.
        coordinates: How a user's points become the model's.
        infers_times: Whether ``times`` tell apart the points of one snapshot.
        landmarks: A sample of the training points. Models of format 1 have none.
        source: The table that it was fitted to, if any.
    """

    dynamics: Dynamics
    coordinates: Coordinates
    times: Floats
    span: tuple[float, float]
    losses: Floats
    infers_times: bool
    time_lower: Floats | None = None
    time_upper: Floats | None = None
    landmarks: Landmarks | None = None
    source: Source | None = None
    diagnostics: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    progress: Floats | None = None
    isolation: Floats | None = None
    progress_clock: ProgressClock | None = None
    growth_rate: Floats | None = None
    refits: Refits | None = None
