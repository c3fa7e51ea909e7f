"""The training batches of ``ctot_auto``, drawn from the marginals of Step 2.

A batch couples two marginals that are a time lag apart. Its conditional paths are straight in the
coordinates of the population's axis, so they bend with it. The points on these paths
are then perturbed (see `noise`).

A velocity prior m(x, t) first moves both marginals to the middle of their lag. They are coupled
there, and the regression target is m plus the velocity of the path between the coupled points. The
snapshots therefore correct m wherever it contradicts them. Motion that they cannot reveal, such as
the rotation of a symmetric population, stays as m has it.
"""

from dataclasses import dataclass

import numpy as np
import torch

from ctotflow.motion.prior import VelocityPrior
from ctotflow.step1_times.series import Series
from ctotflow.step1_times.timing import Timing
from ctotflow.step2_population.marginals import Marginals
from ctotflow.step2_population.pairs import Pairs
from ctotflow.step3_field.couplings import Coupling, couple_within_clusters
from ctotflow.step3_field.flow_matching import RegressionSource
from ctotflow.step3_field.noise import NoiseParameters, TrainingNoise, neighbour_distance
from ctotflow.step3_field.paths import ProbabilityPath, Regression
from ctotflow.utils.arrays import Floats, Ints

# The least spread of a marginal, in model coordinates. An SDE's diffusion must not be 0.
MIN_SPREAD = 0.01


@dataclass(frozen=True, kw_only=True)
class LagParameters:
    """How the time lag between paired marginals is chosen.

    Attributes:
        noise_multiple: The lag is this many standard deviations of the noise of the ranks.
        limits: It is clipped to these fractions of the time between snapshots.
        minimum: The least lag, in model time. This is also the lag if the times were given.
    """

    noise_multiple: float = 3
    limits: tuple[float, float] = (0.25, 0.75)
    minimum: float = 1 / 8


@dataclass(frozen=True, kw_only=True)
class TrackParameters:
    """How the observed moves of tracked individuals are trained on.

    If they amount to n independent observations, they fill the fraction
    ``max_fraction``·n / (n + ``half_count``) of a batch.

    Attributes:
        max_fraction: The fraction of a batch that very many moves would fill.
        half_count: The number of observations that fill half of that.
        noise: The standard deviation of the noise on a tracked position, in model coordinates.
            Tracks are few, so each must also inform the region around it.
    """

    max_fraction: float = 0.85
    half_count: int = 15
    noise: float = 0.45


@dataclass(frozen=True, kw_only=True)
class BatchParameters:
    """How the training batches are drawn.

    Attributes:
        follow_turns: Whether paths turn with the population's mean, as at the peak of a pulse. A
            velocity prior holds those turns already, so this is then ignored.
        max_diffusion_scale: With uneven growth, an SDE's ``sigma`` is a fraction of at most this
            many standard deviations within a microcluster. A path must stay in its own cell type
            to get the right growth rate.
        lag: How the time lag is chosen.
        noise: How the points on the paths are perturbed.
        tracks: How the moves of tracked individuals are trained on.
    """

    follow_turns: bool = True
    max_diffusion_scale: float = 6
    lag: LagParameters = LagParameters()
    noise: NoiseParameters = NoiseParameters()
    tracks: TrackParameters = TrackParameters()


@dataclass(frozen=True, eq=False)
class MarginalBatches:
    """A source of regression problems for flow matching. See the module docstring.

    Attributes:
        marginals: The result of Step 2.
        lag: The time lag between paired marginals, in model time.
        coupling: Pairs the rows of two marginals.
        path: The conditional path of the offset from the axis.
        prior: The velocity prior, if there is one.
        follows_turns: Whether the paths turn with the population's mean.
        noise: The perturbation of the points on the paths.
        tracks: How the moves of tracked individuals are trained on.
    """

    marginals: Marginals
    lag: float
    coupling: Coupling
    path: ProbabilityPath
    prior: VelocityPrior | None
    follows_turns: bool
    noise: TrainingNoise
    tracks: TrackParameters

    @property
    def source(self) -> RegressionSource:
        """The regression problem, with the kind of field that solves it."""
        dimension = self.marginals.clusters[0].points.shape[1] - 1
        restores = self.noise.parameters.restores and not self.path.diffusion
        return RegressionSource(self.sample, dimension, self.path.diffusion, restores)

    def sample(self, steps: int, size: int, rng: np.random.Generator) -> Regression:
        """Draw a regression problem with ``size`` rows for each of ``steps`` training steps."""
        pairs, clusters = self._lagged_pairs(steps, size, rng)
        if self.prior:
            pairs = self._moved_to_middle(pairs, clusters, self.prior)
        pairs, clusters = couple_within_clusters(self.coupling, pairs, clusters, rng)
        problem = self._along_axis(pairs, clusters, rng)
        noise = self.noise.add_to(problem, rng)
        if self.prior:
            problem = self._with_prior(problem, pairs, self.prior)
            noise[_insert_tracks(problem, self.prior, self.tracks, rng)] = 0
        return self.noise.with_restoring_force(problem, noise, rng)

    def _lagged_pairs(self, steps: int, size: int, rng: np.random.Generator) -> tuple[Pairs, Ints]:
        """Sample uncoupled batches in axis coordinates, and the cluster of each row.

        Both sides take the same row numbers, so a row has the same cluster on both.
        """
        bins = self.marginals.bins
        # A pair may overhang the span, and is then shortened. Otherwise the ends of the span would
        # get little training.
        start = rng.uniform(-1, 1, steps) - self.lag / 2
        first = bins.index_of(start).clip(max=len(bins) - 2)
        last = np.maximum(bins.index_of(start + self.lag), first + 1)
        levels = rng.random((steps, size))
        before, clusters = self.marginals.look_up(first[:, None], levels)
        after, _ = self.marginals.look_up(last[:, None], levels)
        durations = bins.centres[last] - bins.centres[first]
        return Pairs(before, after, bins.centres[first], durations), clusters

    def _moved_to_middle(self, pairs: Pairs, clusters: Ints, prior: VelocityPrior) -> Pairs:
        """Move both sides of each batch to the middle of its lag, by an Euler step of the prior."""
        rows = pairs.by_row()

        def moved(points: Floats, times: Floats, steps: Floats) -> Floats:
            velocities = prior(self.marginals.model_points(points, clusters.ravel()), times)
            points = self.marginals.displaced(points, steps[:, None] * velocities, clusters.ravel())
            return points.reshape(pairs.before.shape)

        return pairs._replace(
            before=moved(rows.before, rows.start, rows.duration / 2),
            after=moved(rows.after, rows.start + rows.duration, -rows.duration / 2),
        )

    def _along_axis(self, pairs: Pairs, clusters: Ints, rng: np.random.Generator) -> Regression:
        """Sample a point on each pair's path, with its targets, in model coordinates.

        The offset follows ``path``, and the position along the axis moves at constant speed.
        """
        x0, x1, start, duration = map(torch.from_numpy, pairs.by_row())
        n, dimension = len(x0), x0.shape[1] - 1
        s = torch.from_numpy(rng.random(n))
        noise = torch.from_numpy(rng.standard_normal((n, dimension)))

        offsets, targets, weights = self.path.regression(
            x0[:, :-1], x1[:, :-1], s, duration[:, None], noise
        )
        positions = x0[:, -1].lerp(x1[:, -1], s)
        speeds = (x1[:, -1] - x0[:, -1]) / duration
        points = torch.column_stack([offsets, positions]).numpy()
        velocities = torch.column_stack([targets[0], speeds]).numpy()

        labels = clusters.ravel()
        if self.follows_turns:
            times = (start + s * duration).numpy()
            detours, slopes = self.marginals.detours(start.numpy(), duration.numpy(), times, labels)
            points += detours
            velocities += slopes
        x = torch.from_numpy(self.marginals.model_points(points, labels))
        targets[0] = torch.from_numpy(self.marginals.model_velocities(points, velocities, labels))
        inputs = torch.column_stack([x, start + s * duration])
        return Regression(inputs.float(), targets.float(), weights.float())

    def _with_prior(self, problem: Regression, pairs: Pairs, prior: VelocityPrior) -> Regression:
        """Move each point from the middle of its lag to its own time, and add the prior's velocity.

        ``problem`` is changed in place.
        """
        rows = pairs.by_row()
        times = problem.inputs[:, -1].numpy()
        middles = rows.start + rows.duration / 2
        x = problem.inputs[:, :-1].numpy().copy()
        displacements = (times - middles)[:, None] * prior(x, middles)
        problem.inputs[:, :-1] += torch.from_numpy(displacements)
        problem.targets[0] += torch.from_numpy(prior(x + displacements, times))
        return problem


def marginal_batches(
    series: Series,
    timing: Timing,
    marginals: Marginals,
    coupling: Coupling,
    path: ProbabilityPath,
    parameters: BatchParameters,
    *,
    prior: VelocityPrior | None = None,
    microcluster_spread: float | None = None,
) -> MarginalBatches:
    """Choose the time lag and the noise for these marginals.

    Args:
        series: The prepared snapshots.
        timing: The result of Step 1.
        marginals: The result of Step 2.
        coupling: Pairs the rows of two marginals.
        path: The conditional path, whose noise is a fraction of the population's spread.
        parameters: How the batches are drawn.
        prior: The velocity prior, if there is one.
        microcluster_spread: With uneven growth, the standard deviation within a microcluster.
    """
    samples = marginals.samples(np.arange(len(marginals.bins)))
    spread = max(float(np.sqrt(np.median(samples.var(axis=1).mean(axis=1)))), MIN_SPREAD)
    deviation = parameters.noise.bandwidth * neighbour_distance(series)
    scale = spread
    if path.diffusion and microcluster_spread is not None:
        scale = min(spread, max(parameters.max_diffusion_scale * microcluster_spread, MIN_SPREAD))
    return MarginalBatches(
        marginals=marginals,
        lag=_time_lag(series, timing, parameters.lag),
        coupling=coupling,
        path=path.scaled(scale),
        prior=prior,
        follows_turns=parameters.follow_turns and prior is None,
        noise=TrainingNoise(deviation, spread, parameters.noise),
        tracks=parameters.tracks,
    )


def _time_lag(series: Series, timing: Timing, parameters: LagParameters) -> float:
    """Choose a lag over which the population moves further than its times are uncertain."""
    if timing.uncertainty is None:
        return parameters.minimum
    noise = np.median(timing.uncertainty.noise.ranks)
    fraction = np.clip(parameters.noise_multiple * noise, *parameters.limits)
    return max(fraction * np.median(np.diff(series.bins.mean_times)), parameters.minimum)


def _insert_tracks(
    problem: Regression, prior: VelocityPrior, parameters: TrackParameters, rng: np.random.Generator
) -> Ints:
    """Replace a random fraction of the rows, in place, with observed moves of tracked individuals.

    Observed moves need no coupling. They train only the velocity, and not the score.

    Returns:
        The indices of the replaced rows.
    """
    inputs, targets, weights = problem
    count = prior.track_count
    fraction = parameters.max_fraction * count / (count + parameters.half_count)
    rows = np.flatnonzero(rng.random(len(inputs)) < fraction)
    chosen = rng.choice(len(prior.track_inputs), len(rows))
    velocities = prior.track_velocities[chosen]

    inputs[rows] = inputs.new_tensor(prior.track_inputs[chosen])
    inputs[rows, :-1] += inputs.new_tensor(rng.normal(0, parameters.noise, velocities.shape))
    targets[0, rows] = inputs.new_tensor(velocities)
    targets[1:, rows] = 0
    weights[1:, rows] = 0
    return rows
