"""Forecasts and fixed points of a model with an autonomous (time-independent) vector field.

This module implements `ctotflow.Flow.forecast` and `ctotflow.Flow.rest_points`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fclusterdata
from scipy.special import softmax

from ctotflow.clouds.neighbours import nearest
from ctotflow.errors import InputError
from ctotflow.model.autonomous import AutonomousField
from ctotflow.model.dynamics import Dynamics
from ctotflow.model.landmarks import Landmarks
from ctotflow.model.parts import Model
from ctotflow.snapshots import ROUNDING
from ctotflow.utils.arrays import Floats

# A forecast integrates at most this many points.
FORECAST_POINTS = 1_000
# This many of them are also integrated under each posterior sample of the field.
POSTERIOR_POINTS = 64
# The 95% quantile of the standard normal distribution, which gives a 90% band.
NORMAL_UPPER = 1.645
# A forecast warns if more than this fraction of it lies outside the observed states.
MAX_UNSEEN_FRACTION = 0.25
# Fixed points are sought by integrating at most this many points.
FIXED_POINT_STARTS = 256
# They are integrated for this many times the span of the data.
SETTLING_SPANS = 4
# How far a point at a fixed point may move in one more span, and how near two points must be to
# share a fixed point, as a fraction of the data's radius.
FIXED_POINT_TOLERANCE = 0.1
# A fixed point is reported if it attracts at least this fraction of the points.
MIN_BASIN_FRACTION = 0.05


@dataclass(frozen=True, eq=False)
class ForecastStart:
    """The starting state of a forecast, which is the last snapshot at its mean time.

    An autonomous field moves a sample that is pooled over an interval just as it moves a sample
    from one instant. So the points' individual times are not needed.

    Attributes:
        model: The fitted model.
        field: Its autonomous vector field.
        landmarks: Its reference points.
        points: Reference points of the last snapshot, in the model's coordinates, shape (n, d).
        time: The mean time of the last snapshot, in the user's unit.
    """

    model: Model
    field: AutonomousField
    landmarks: Landmarks
    points: Floats
    time: float

    @classmethod
    def from_model(cls, model: Model) -> "ForecastStart":
        """Take the starting state from a model, or raise `InputError` if it is not autonomous."""
        field = getattr(model.dynamics, "field", None)
        landmarks = model.landmarks
        if not isinstance(field, AutonomousField) or landmarks is None:
            raise InputError(
                "This model's velocity depends on time, and says nothing of later times. Fit with "
                "autonomous=True (--autonomous)."
            )
        rows = np.flatnonzero(landmarks.membership == landmarks.membership.max())
        points = landmarks.points[rows[:FORECAST_POINTS]]
        time = float(landmarks.times[rows].mean())
        return cls(model, field, landmarks, points, time)

    @property
    def earliest(self) -> float:
        """The earliest time that may be forecast.

        It is somewhat before ``time``, because ``time`` is a sample mean and the snapshot's nominal
        time may be slightly earlier.
        """
        first, last = self.model.span
        return self.time - max((last - self.time) / 2, ROUNDING * (last - first))

    def forecast(self, times: Floats, seed: int) -> pd.DataFrame:
        """Build the table that `ctotflow.Flow.forecast` describes.

        The band combines the variation between posterior samples of the field with the sampling
        error of the mean.
        """
        dynamics = self.model.dynamics
        frame = self.model.coordinates.whole_frame
        grid = np.r_[self.time, times]
        paths = dynamics.paths(self.points, grid, np.random.default_rng(seed))[:, 1:]
        log_masses = dynamics.log_masses(self.points, grid, np.random.default_rng(seed))[:, 1:]

        rng = np.random.default_rng(seed)
        subsample = self.points[:POSTERIOR_POINTS]
        mean_path, *posterior_paths = (
            Dynamics(field, dynamics.clock).paths(subsample, grid, rng)[:, 1:].mean(axis=0)
            for field in (dynamics.mean().field, *self.field.posterior_fields())
        )
        deviations = frame.vectors_to_user(np.array(posterior_paths) - mean_path)
        posterior_variances = np.mean(deviations**2, axis=0)

        names = self._feature_names
        tables = []
        for time, x, log_mass, posterior_variance in zip(
            times, paths.swapaxes(0, 1), log_masses.T, posterior_variances, strict=True
        ):
            weights = softmax(log_mass)
            sample = frame.to_user(x)
            mean = weights @ sample
            variance = weights @ (sample - mean) ** 2
            margin = NORMAL_UPPER * np.sqrt(posterior_variance + 2 * variance * (weights @ weights))
            columns = {
                "time": time,
                "feature": names,
                "mean": mean,
                "lower": mean - margin,
                "upper": mean + margin,
                "spread": np.sqrt(variance),
                "unseen": weights @ self.is_unseen(x),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def rest_points(self) -> pd.DataFrame:
        """Build the table that `ctotflow.Flow.rest_points` describes."""
        span = np.ptp(self.model.span)
        grid = self.time + span * np.r_[0, np.linspace(SETTLING_SPANS, SETTLING_SPANS + 1, 8)]
        motion = replace(self.model.dynamics.mean(), growth=None)
        paths = motion.paths(self.points[:FIXED_POINT_STARTS], grid, np.random.default_rng(0))
        ends = paths[:, -1]

        tolerance = FIXED_POINT_TOLERANCE * np.sqrt(self.field.dimension)
        is_still = np.linalg.norm(paths[:, 1:] - ends[:, None], axis=2).max(axis=1) < tolerance
        # Far from the data the field fades to zero, so points that stop there are not at fixed
        # points.
        is_near_data = self.field.basis.fade_position(ends)[:, 0] < 0
        settled = ends[is_still & is_near_data]

        if len(settled) > 1:
            clusters = fclusterdata(settled, tolerance, "distance")
        else:
            clusters = np.zeros(len(settled))
        groups = pd.DataFrame(settled).groupby(clusters)
        fractions = (groups.size() / len(ends)).sort_values(ascending=False)
        fractions = fractions[fractions >= MIN_BASIN_FRACTION]
        fixed_points = groups.mean().loc[fractions.index].to_numpy()

        is_seen = ~self.is_unseen(fixed_points) if len(fixed_points) else np.empty(0, bool)
        index = pd.MultiIndex.from_arrays([fractions, is_seen], names=["share", "is_seen"])
        frame = self.model.coordinates.whole_frame
        return pd.DataFrame(frame.to_user(fixed_points), index, self._feature_names)

    def is_unseen(self, x: Floats) -> np.ndarray:
        """Return whether each point lies outside the observed states.

        A point does so if it is far from every reference point, or beyond their range on the
        model's first coordinate. ``x`` is in the model's coordinates, with shape (n, d).
        """
        points = self.landmarks.points
        means = pd.DataFrame(points).groupby(self.landmarks.membership).mean()
        half_step = np.median(np.linalg.norm(np.diff(means, axis=0), axis=1)) / 2
        spacing = np.quantile(nearest(points, None, 2)[0][:, -1], 0.99)
        is_far = nearest(points, x, 1)[0][:, 0] > max(spacing, half_step)

        low, high = np.quantile(points[:, 0], [0, 1])
        is_beyond = np.abs(x[:, 0] - (low + high) / 2) > 0.55 * (high - low)
        return is_beyond | is_far

    def warnings(self, times: Floats, unseen: Floats) -> Iterator[str]:
        """Yield the warnings for a forecast, given its ``unseen`` fraction at each of ``times``."""
        outside = np.flatnonzero(unseen > MAX_UNSEEN_FRACTION)
        if outside.size:
            first = outside[0]
            yield (
                f"At time {times[first]:g}, {unseen[first]:.0%} of the forecast lies "
                "beyond the states that were seen. The data do not constrain the dynamics there."
            )
        if warning := self.model.diagnostics.get("forecast_warning"):
            yield warning

    @property
    def _feature_names(self) -> list[str]:
        coordinates = self.model.coordinates
        return list(coordinates.features or (f"x{i + 1}" for i in range(coordinates.width)))
