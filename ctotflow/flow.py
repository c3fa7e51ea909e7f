"""`Flow`, the public interface to a fitted model, and `load`, which reads a saved one.

A `Flow` checks its arguments and converts between the user's units and the model's. The
computations are in `ctotflow.model` and `ctotflow.analyses`.
"""

import warnings
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from ctotflow.analyses.fates import fates
from ctotflow.analyses.forecast import ForecastStart
from ctotflow.analyses.population import population
from ctotflow.analyses.prediction import PathSampler, Prediction
from ctotflow.analyses.state_fates import state_fates
from ctotflow.analyses.terminal_states import find_terminal_states
from ctotflow.analyses.training_labels import landmark_labels
from ctotflow.analyses.unlabelled import with_unlabelled
from ctotflow.clouds.sampling import FITTED_POINTS, random_rows
from ctotflow.errors import InputError, warn_of
from ctotflow.model.file import read_model, write_model
from ctotflow.model.landmarks import Landmarks
from ctotflow.model.parts import Model
from ctotflow.model.progress_clock import progress_of
from ctotflow.snapshots import ROUNDING, Snapshots
from ctotflow.transforms.units import Frame
from ctotflow.utils.arrays import Floats
from ctotflow.utils.checks import MAX_SAMPLED_POINTS, as_numbers, check_whole
from ctotflow.utils.names import asks_for_states

# Times further than this many spans from the data are taken for a mistake of units.
MAX_SPANS_OUTSIDE = 100
# At most this many paths are checked for states outside the training data.
CHECKED_POINTS = 200
# The most values in the samples of one prediction, which take 8 bytes each.
MAX_PREDICTED_VALUES = 100_000_000


class Flow(Model):
    """A fitted model of the dynamics, as returned by `ctotflow.fit` or `ctotflow.load`.

    The methods take and return points and times in the units of the training data. A time more than
    100 spans outside `span` is refused as a mistake of units. Any other time outside `span` gives a
    warning that the model extrapolates. A model fitted with ``autonomous=True`` has a
    time-independent vector field, and warns instead when paths leave the observed states.

    Each per-point attribute has shape (n_training_points,) and follows the order of
    ``data.pooled``. Attributes that are not documented here are internal.

    Attributes:
        times: The inferred time of each training point. A baseline gives all the points of a
            snapshot the single time at which it placed that snapshot.
        span: The first and last time that the model describes.
        losses: The training loss at each step.
        settings: The model's name, settings and seed, as plain data.
        time_lower: The lower end of the 90% interval for each point's time. It is None unless the
            model is a ``ctot_auto`` model.
        time_upper: The upper end of that interval, or None.
        progress: The pseudotime of each point, estimated from its state alone, in the data's unit
            of time. It is None unless the model is a ``ctot_auto`` model.
        isolation: An outlier score for each point, which measures its distance from the states
            expected at its time. The median is 1. ``ctot_auto`` models have it.
        growth_rate: For a fit with growth, the value of `growth` at each training point and its
            time. Otherwise it is None.
        diagnostics: A dictionary of checks on the fit. ``rollout_error`` is the distance of paths
            from the first snapshot to the later snapshots, where 1 is the sampling floor.
            ``goodness_of_fit`` is the fraction of the change between snapshots that the paths
            explain. ``path_doubt`` is the path instability under subsampling, as a fraction of the
            path length. ``warnings`` lists the warnings of the fit. The keys that are present
            depend on the model.

    Examples:
        >>> flow.span
        (0.0, 12.0)
        >>> flow.times.shape
        (600,)
    """

    @property
    def features(self) -> tuple[str, ...] | None:
        """The names of the features, or None if the training data had no names."""
        return self.coordinates.features

    @property
    def diffusion(self) -> Floats:
        """The noise scale σ of each feature, shape (d,).

        The unit is the feature's unit per square root of a unit of time, in the middle of `span`.
        The values are 0 for a model without noise. A fit with ``autonomous=True`` estimates the
        noise from the data.
        """
        field = self.dynamics.field
        rate = self.dynamics.clock.rate(np.mean(self.span))
        directions = self.coordinates.whole_frame.vectors_to_user(np.eye(field.dimension))
        return field.diffusion * np.sqrt(rate) * np.linalg.norm(directions, axis=0)

    def __repr__(self) -> str:
        name = self.settings.get("name")
        start, end = self.span
        return (
            f"Flow(model={name!r}, dimension={self.coordinates.width}, span=({start:g}, {end:g}))"
        )

    def simulate(
        self, x0: ArrayLike, times: ArrayLike, *, start: ArrayLike | None = None, seed: int = 0
    ) -> Floats:
        """Integrate the dynamics from the points ``x0`` and return their paths.

        Args:
            x0: Starting points, shape (n, d), in the units of the training data. A DataFrame's
                columns are matched by name.
            times: The times at which to report the paths, shape (n_times,). Increasing times
                integrate forward, and decreasing times integrate backward.
            start: The time at which the points are at ``x0``, as one number or shape (n,). The
                default is ``times[0]``.
            seed: The seed for the noise of an SDE. An ODE ignores it. To continue a path in a
                second call, give another seed, or that call will draw the same noise again.

        Returns:
            Paths, shape (n, n_times, d), in the units of the training data.

        Raises:
            InputError: If ``x0`` does not match the model's features, ``times`` is not monotonic, a
                time is far outside `span`, or ``seed`` is not a non-negative integer.
            NumericalError: If the simulation diverges.

        Examples:
            >>> flow.simulate(data.points[0][:10], times=[3, 6, 9]).shape
            (10, 3, 2)
        """
        points, frame = self.coordinates.prepare_points("x0", x0)
        rng = _generator(seed)
        output_times = self._check_output_times(times)

        # The motion is added to x0 as a displacement, which leaves unchanged any part of x0 that
        # the projection discards.
        if start is not None:
            x = frame.to_model(points)
            starts = self._check_point_times(start, len(points))
            pushed = self.dynamics.push(x, starts, np.full(len(x), output_times[0]), rng)
            points = points + frame.vectors_to_user(pushed - x)

        x = frame.to_model(points)
        states = self.dynamics.paths(x, output_times, rng)
        self._check_states(states, output_times)
        paths = points[:, None] + frame.vectors_to_user(states - x[:, None])
        paths[:, 0] = points
        return paths

    def predict(
        self,
        x0: ArrayLike,
        times: ArrayLike,
        *,
        start: ArrayLike | None = None,
        samples: int = 200,
        seed: int = 0,
    ) -> Prediction:
        """Predict where some individuals will be, with 90% intervals.

        `simulate` gives each individual one path, on which it keeps its offset from the population.
        The samples here also allow for what snapshots cannot tell: how fast an individual regresses
        to the mean, which branch an undecided one takes, and the error of the fit. If the training
        data had identities, those inform how fast. ``docs/predictions.md`` describes the method.

        Args:
            x0: The individuals' positions, shape (n, d), in the units of the training data. A
                DataFrame's columns are matched by name.
            times: The times to predict, shape (n_times,), in increasing or decreasing order.
            start: The time at which the individuals are at ``x0``, as one number or shape (n,). The
                default is ``times[0]``.
            samples: The number of possible paths for each individual, at least 2.
            seed: The seed of the samples.

        Returns:
            The ``mean``, and the ``lower`` and ``upper`` ends of each feature's 90% interval, each
                of shape (n, n_times, d), and the ``samples``, shape (samples, n, n_times, d). If
                the features were reduced to principal components, the intervals omit the variation
                outside those components.

        Raises:
            InputError: If an argument is invalid, as for `simulate`, the samples would hold more
                than 100 million values, or the model stores no training points.
            NumericalError: If the simulation diverges.

        Examples:
            >>> prediction = flow.predict(data.points[0][:10], times=[3, 6, 9], samples=50)
            >>> prediction.lower.shape, prediction.samples.shape
            ((10, 3, 2), (50, 10, 3, 2))
        """
        points, frame = self.coordinates.prepare_points("x0", x0)
        rng = _generator(seed)
        output_times = self._check_output_times(times)
        starts = self._check_point_times(output_times[0] if start is None else start, len(points))
        check_whole("samples", samples, minimum=2)
        if (size := int(samples) * points.size * len(output_times)) > MAX_PREDICTED_VALUES:
            raise InputError(
                f"The samples would hold {size:,} values, and the limit is "
                f"{MAX_PREDICTED_VALUES:,}. Ask for fewer individuals, times or samples."
            )

        x = frame.to_model(points)
        sampler = PathSampler.from_model(self, self._reference_points())
        with threadpool_limits(1):  # The matrices are small.
            states = sampler.sample(x, starts, output_times, samples, rng)
        self._check_states(states[0], output_times)
        return Prediction.from_samples(points[:, None] + frame.vectors_to_user(states - x[:, None]))

    def velocity(self, x: ArrayLike, time: ArrayLike) -> Floats:
        """Evaluate the learned vector field.

        Args:
            x: Points, shape (n, d), in the units of the training data. A DataFrame's columns are
                matched by name.
            time: One time for all points, or shape (n,), in the data's unit of time.

        Returns:
            Velocities, shape (n, d), in feature units per unit of time. They exclude noise, and any
                score or restoring term that pulls paths towards the data.

        Raises:
            InputError: If ``x`` does not match the model's features, or ``time`` has the wrong
                shape or is far outside `span`.
            NumericalError: If a velocity is not finite.

        Examples:
            >>> flow.velocity(data.pooled[:5], time=1.0).shape
            (5, 2)
        """
        points, frame = self.coordinates.prepare_points("x", x)
        times = self._check_point_times(time, len(points))
        velocities = self.dynamics.velocity(frame.to_model(points), times)
        return frame.vectors_to_user(velocities)

    def growth(self, x: ArrayLike, time: ArrayLike) -> Floats:
        """Evaluate the net growth rate, which is the rate of birth minus the rate of death.

        If the training data had no ``masses``, the rate is relative to the population's mean rate.

        Args:
            x: Points, shape (n, d), in the units of the training data. A DataFrame's columns are
                matched by name.
            time: One time for all points, or shape (n,), in the data's unit of time.

        Returns:
            Rates per unit of time, shape (n,). They are 0 for a model fitted without growth.

        Raises:
            InputError: If ``x`` does not match the model's features, or ``time`` has the wrong
                shape or is far outside `span`.

        Examples:
            >>> flow.growth(data.pooled[:3], time=1.0).tolist()
            [0.0, 0.0, 0.0]
        """
        points, frame = self.coordinates.prepare_points("x", x)
        model_points = frame.to_model(points)
        times = self._check_point_times(time, len(points))
        return self.dynamics.rate(model_points, times)

    def mass(
        self, x0: ArrayLike, times: ArrayLike, seed: int = 0, *, start: ArrayLike | None = None
    ) -> Floats:
        """Compute the expected number of descendants of each point along its path.

        The paths are the ones that `simulate` returns for the same arguments. Backward in time, the
        result is the expected number of ancestors.

        Args:
            x0: Starting points, shape (n, d), in the units of the training data. A DataFrame's
                columns are matched by name.
            times: The times at which to report the masses, shape (n_times,), in increasing or
                decreasing order.
            seed: The seed for the noise of an SDE. An ODE ignores it.
            start: The time at which the points are at ``x0``, as one number or shape (n,). The
                default is ``times[0]``.

        Returns:
            Masses, shape (n, n_times). Each point has a mass of 1 at ``start``. For a model fitted
                without growth, every mass is 1.

        Raises:
            InputError: If an argument is invalid, as for `simulate`.
            NumericalError: If the simulation diverges or the masses overflow.

        Examples:
            >>> flow.mass(data.points[0][:2], times=[3, 9]).tolist()
            [[1.0, 1.0], [1.0, 1.0]]
        """
        points, frame = self.coordinates.prepare_points("x0", x0)
        x = frame.to_model(points)
        output_times = self._check_output_times(times)
        # As in `simulate`, one generator serves the move to times[0] and the path after it.
        rng = _generator(seed)

        log_growth = np.zeros(len(points))
        if start is not None and (growth := self.dynamics.growth):
            starts = self._check_point_times(start, len(x))
            ends = np.full(len(x), output_times[0])
            x, log_growth = self.dynamics.push_with_growth(x, starts, ends, rng)
            log_growth += growth.shared_log_growth(ends) - growth.shared_log_growth(starts)
        return np.exp(log_growth)[:, None] * self.dynamics.masses(x, output_times, rng)

    def progress_of(self, x: ArrayLike) -> Floats:
        """Estimate the pseudotime of any points from their state alone.

        The estimate is the mean `progress` of the nearest training points.

        Args:
            x: Points, shape (n, d), in the units of the training data. A DataFrame's columns are
                matched by name.

        Returns:
            Pseudotimes, shape (n,), in the data's unit of time.

        Raises:
            InputError: If ``x`` does not match the model's features, or the model stores no
                pseudotime. Only ``ctot_auto`` models of file format 4 or later store one.

        Examples:
            >>> flow.progress_of(data.pooled[:5]).shape
            (5,)
        """
        return progress_of(x, self.progress_clock, self.coordinates)

    def population(self, time: float, size: int = 1000, *, seed: int = 0) -> Floats:
        """Sample the population at one time.

        The model stores a sample of its training points. This method takes the stored points that
        are nearest in time and integrates them to ``time``. If the growth rate varies between
        points, they are then resampled in proportion to the mass that they gained.

        Args:
            time: The time, in the data's unit.
            size: The number of points to return. Stored points are reused if there are too few.
            seed: The seed for the choice of points and for the noise of an SDE.

        Returns:
            Points, shape (size, d), in the units of the training data.

        Raises:
            InputError: If ``size`` or ``seed`` is invalid, ``time`` is far outside `span`, or the
                model stores no training points.
            NumericalError: If the simulation diverges.

        Examples:
            >>> flow.population(6.0, size=50).shape
            (50, 2)
        """
        check_whole("size", size, maximum=MAX_SAMPLED_POINTS)
        target_time = self._check_point_times(time, 1)[0]
        rng = _generator(seed)
        points = population(self.dynamics, self._reference_points(), target_time, size, rng)
        self._check_states(points[:, None], np.array([target_time]))
        return self.coordinates.whole_frame.to_user(points)

    def forecast(self, times: ArrayLike, *, seed: int = 0) -> pd.DataFrame:
        """Predict what a snapshot like the last one would contain at later times.

        The model must have been fitted with ``autonomous=True``, so that its vector field is
        time-independent. The forecast pushes the last snapshot forward along that field.

        Args:
            times: The times to predict, from the mean time of the last snapshot onwards, in any
                order.
            seed: The seed for the noise of an SDE.

        Returns:
            A table with a row for each ``time`` and ``feature``. ``mean`` is the population's mean,
                and ``lower`` and ``upper`` bound a 90% band for that mean. ``spread`` is the
                standard deviation between points. ``unseen`` is the fraction of the population that
                lies outside the observed states.

        Raises:
            InputError: If the model is not autonomous, or a time is before the last snapshot or far
                outside `span`.
            NumericalError: If the simulation diverges.

        Warns:
            ReliabilityWarning: If ``unseen`` exceeds 0.25, or a trial forecast failed during the
                fit.
        """
        _generator(seed)
        outlook = ForecastStart.from_model(self)
        output_times = self._check_output_times(np.sort(np.ravel(times)))
        if output_times[0] < outlook.earliest:
            raise InputError(
                f"A forecast starts from the last snapshot, at {outlook.time:.4g}. For the earlier "
                f"time {output_times[0]:g}, ask for the population."
            )
        table = outlook.forecast(output_times, seed)
        warn_of(outlook.warnings(table["time"].to_numpy(), table["unseen"].to_numpy()))
        return table

    def rest_points(self) -> pd.DataFrame:
        """Find the fixed points to which the last snapshot converges.

        The model must have been fitted with ``autonomous=True``. Points of the last snapshot are
        integrated without noise for four times the length of `span`. Those that then stay in place
        for one more span are clustered, and each cluster that holds at least 5% of the points is
        reported. A limit cycle or a steady drift gives no fixed point.

        Returns:
            A table with a row for each fixed point and a column for each feature. The index has two
                levels. ``share`` is the fraction of the points that end there, and ``is_seen`` says
                whether the fixed point lies among the observed states.

        Raises:
            InputError: If the model is not autonomous.
            NumericalError: If the simulation diverges.
        """
        return ForecastStart.from_model(self).rest_points()

    def fates(
        self, x: ArrayLike, time: ArrayLike, labels: str | ArrayLike, *, seed: int = 0
    ) -> pd.DataFrame:
        """Compute the probability that each point ends among the training points of each label.

        The probabilities are those of a random walk that follows the flow and lands on training
        points. ``docs/fates.md`` describes the method.

        Args:
            x: Points, shape (n, d), in the units of the training data. A DataFrame's columns are
                matched by name, and its index is kept in the result.
            time: The time at which the points are at ``x``, as one number or shape (n,).
            labels: The labels of the training points, such as cell types. For data from
                `ctotflow.read`, give the name of a column, or a label for each row of the table. A
                Series is matched by its index. An array should be in the table's order, and gives a
                warning if it could be in the order of ``data.pooled``. For plain `Snapshots`, give
                a label for each pooled point. ``"auto"`` finds the terminal states from the data,
                unless a column has that name. They are called ``"state 1"``, ``"state 2"`` and so
                on, in the order of `Analysis.terminal_states`, which names them by their markers.
            seed: Has no effect, because the walk follows the noise-free velocity, even for an SDE.

        Returns:
            A table with a row for each point and a column for each label. Each row sums to 1. A
                branch in which no point has a label gets the column ``"(unlabelled)"``. If a fit
                with growth found a lineage that goes extinct, the last column, ``"(dies out)"``, is
                the probability of ending in it.

        Raises:
            InputError: If ``x``, ``time`` or ``labels`` does not match the model, none of the
                latest training points has a label, or the model stores no training points.
            NumericalError: If the simulation diverges.

        Warns:
            ReliabilityWarning: If few early points lead to a label of the last snapshot, the
                order of ``labels`` is ambiguous, or the terminal states are unstable.

        Examples:
            >>> height = data.pooled[:, 1]
            >>> labels = np.where(height > height.mean(), "upper", "lower")
            >>> fates = flow.fates(data.pooled[:5], flow.times[:5], labels)
            >>> list(fates.columns)
            ['lower', 'upper']
            >>> bool(np.allclose(fates.sum(axis=1), 1))
            True
        """
        points, frame = self.coordinates.prepare_points("x", x)
        push = partial(self.dynamics.mean().push, rng=_generator(seed))
        starts = self._check_point_times(time, len(points))
        references = self._reference_points()
        points = frame.to_model(points)
        if asks_for_states(labels, self.source.labels if self.source else ()):
            states = find_terminal_states(references, self.progress_clock)
            names = [f"state {k + 1}" for k in range(len(states.stability))]
            warn_of(states.warnings(names))
            found = pd.Categorical.from_codes(states.codes, names)
            probabilities = state_fates(points, starts, references, found, push)
        else:
            given = landmark_labels(labels, references, self.source, len(self.times))
            given = with_unlabelled(given, references)
            probabilities = fates(points, starts, references, given, push)
        return probabilities.set_axis(x.index) if isinstance(x, pd.DataFrame) else probabilities

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model to one file, which `load` can read.

        The file is a NumPy ``.npz`` archive without pickled objects. It is written atomically.

        Args:
            path: The file to write. No suffix is added, and an existing file is replaced.

        Raises:
            InputError: If ``path`` is a folder.

        Examples:
            >>> flow.save("model.npz")
        """
        write_model(Path(path), self)

    def _reference_points(self) -> Landmarks:
        """Return the stored training points, or raise `InputError` if the model has none."""
        if self.landmarks is None:
            raise InputError("This model keeps no training points. Fit it again with ctotflow.fit.")
        return self.landmarks

    def _check_output_times(self, times: ArrayLike) -> Floats:
        """Check the output times of a path, and return them with shape (n_times,)."""
        values = as_numbers("times", times)
        if values.ndim != 1 or not values.size:
            raise InputError(f"times must be a list of one or more times, not {times!r}.")
        if (np.diff(values) > 0).any() and (np.diff(values) < 0).any():
            raise InputError("times must only rise or only fall. Sort them.")
        self._check_extrapolation(values)
        return values

    def _check_point_times(self, time: ArrayLike, count: int) -> Floats:
        """Check one time or a time for each point, and broadcast to shape (count,)."""
        values = as_numbers("time", time)
        if values.shape not in ((), (count,)):
            raise InputError(f"time must be one number, or one for each of {count} points.")
        self._check_extrapolation(values)
        return np.broadcast_to(values, count)

    def _check_states(self, paths: Floats, times: Floats) -> None:
        """Warn if the paths of an autonomous model leave the observed states outside the span.

        A time-independent field is valid at any time, but only in the region that the data cover.

        Args:
            paths: Paths in the model's coordinates, shape (n, n_times, d).
            times: The times along the paths, shape (n_times,).
        """
        outside = np.flatnonzero(times != times.clip(*self.span))
        if self.diagnostics.get("autonomous") and outside.size:
            outlook = ForecastStart.from_model(self)
            stride = 1 + len(paths) // CHECKED_POINTS
            states = paths[::stride, outside]
            is_unobserved = outlook.is_unseen(np.concatenate(states)).reshape(states.shape[:2])
            warn_of(outlook.warnings(times[outside], is_unobserved.mean(axis=0)))

    def _check_extrapolation(self, times: Floats) -> None:
        """Refuse times far outside the span, and warn if a time-dependent field extrapolates."""
        start, end = self.span
        spans_outside = max(start - times.min(), times.max() - end) / (end - start)
        described = f"times run from {times.min():g} to {times.max():g}"
        if spans_outside > MAX_SPANS_OUTSIDE:
            raise InputError(
                f"{described}, far from the model's ({start:g}, {end:g}). Check their unit."
            )
        if spans_outside > ROUNDING and not self.diagnostics.get("autonomous"):
            message = f"{described}. Outside ({start:g}, {end:g}) the model extrapolates."
            warnings.warn(message, stacklevel=4)


def load(path: str | PathLike[str], *, accelerator: str = "cpu") -> Flow:
    """Read a model written by `Flow.save` or ``ctotflow fit``.

    Args:
        path: The model's file, or a folder that contains ``model.npz``.
        accelerator: The device for the model, one of ``"cpu"``, ``"cuda"``, ``"mps"``, ``"gpu"``
            and ``"auto"``.

    Returns:
        The fitted model.

    Raises:
        InputError: If the file is missing, unreadable, damaged or of a newer format, if it names a
            custom network that cannot be imported, or if the accelerator is not available.

    Examples:
        >>> flow.save("model.npz")
        >>> ct.load("model.npz").span
        (0.0, 12.0)
    """
    return Flow(**vars(read_model(Path(path), accelerator)))


def assemble(model: Model, data: Snapshots, scaling: Frame, settings: dict[str, Any]) -> Flow:
    """Turn the result of a method into a `Flow` that works without the training data.

    If the method stored no reference points, they are sampled here. For data from `ctotflow.read`,
    the `Flow` also gets the preprocessing, labels and warnings of the input table.

    Args:
        model: The result of the method.
        data: The training data.
        scaling: The map that was applied to ``data`` before the method saw it.
        settings: The model's name, settings and seed.
    """
    parts = {**vars(model), "settings": settings}
    landmarks = model.landmarks
    if landmarks is None:
        rows = random_rows(data.membership, FITTED_POINTS)
        points = scaling.to_model(data.pooled[rows])
        landmarks = Landmarks(rows, points, model.times[rows], data.membership[rows])

    if origin := data.origin:
        pooled_rows = landmarks.rows
        landmarks = landmarks._replace(rows=origin.rows[pooled_rows])
        parts["coordinates"] = model.coordinates.with_preprocessing(origin, scaling)
        parts["source"] = origin.source(landmarks.rows)._replace(pooled_rows=pooled_rows.tolist())

        times = model.times if model.progress is None else model.progress
        new_warnings = list(origin.depth_warnings(times))
        warn_of(new_warnings)
        all_warnings = [*origin.warnings, *model.diagnostics.get("warnings", []), *new_warnings]
        if all_warnings:
            parts["diagnostics"] = {**model.diagnostics, "warnings": all_warnings}
    return Flow(**{**parts, "landmarks": landmarks})


def _generator(seed: int) -> np.random.Generator:
    """Check the seed and return a random generator."""
    check_whole("seed", seed, minimum=0)
    return np.random.default_rng(seed)
