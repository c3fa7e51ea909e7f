"""A distribution over time for every point, with no setting to choose."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ctotflow.arrays import Floats, Ints
from ctotflow.auto import reliability
from ctotflow.auto.curves import Curves
from ctotflow.auto.grid import Grid
from ctotflow.auto.population import SHORT_STRIDE, Population
from ctotflow.auto.sample import LEADING, Sample
from ctotflow.auto.search import find_curves
from ctotflow.auto.trend import Trend
from ctotflow.checks import as_numbers, check_choice
from ctotflow.errors import InputError, warn_of
from ctotflow.outliers import IMPOSSIBLE, extremes
from ctotflow.sampling import DRAW_SEED, FITTED_POINTS, random_rows
from ctotflow.scaling import unit_sized
from ctotflow.snapshots import Snapshots, check_snapshots
from ctotflow.step1_times.labels import infer_times
from ctotflow.units import DECIMALS, EvenClock, Frame

TIMINGS = ("auto", "curves", "trend", "chain")
CHUNK_POINTS = 10_000
LOWER, UPPER = 0.05, 0.95
# Curves can fix a time more finely than one cell.
CELL_PARTS = 3


@dataclass(frozen=True, eq=False)
class TimeEstimates:
    """The result of `estimate_times`. Arrays are in the user's units, snapshots concatenated.

    Attributes:
        times: The mean of each point's distribution over time.
        time_lower: The start of its central 90% interval.
        time_upper: The end of that interval.
        diagnostics: What was chosen, and any ``warnings``, as plain data.
    """

    times: Floats
    time_lower: Floats
    time_upper: Floats
    diagnostics: dict[str, Any]


class Timing(NamedTuple):
    """All that Steps 1 and 2 hand to Step 3. ``draws`` holds one random time for each point."""

    estimates: TimeEstimates
    draws: Floats
    population: Population


def estimate_times(data: Snapshots) -> TimeEstimates:
    """Give each point a mean time and a 90% interval, as ``ctot_auto_ode`` does, with no network.

    The interval is narrow where position fixes time, and wide where snapshots overlap. If the
    recorded times prove noisy, a point's time may lie outside its snapshot's interval.

    Warns:
        ReliabilityWarning: If the data leave the times in doubt.
    """
    check_snapshots(data)
    estimates = TimeInference(unit_sized(data)[0]).infer("auto").estimates
    warn_of(estimates.diagnostics["warnings"])
    return estimates


def _check_no_fill_value(data: Snapshots, pooled: Floats) -> None:
    columns, distances = extremes(pooled, np.arange(len(pooled)))
    if distances[worst := distances.argmax()] > IMPOSSIBLE:
        snapshot = data.membership[worst]
        raise InputError(
            f"In snapshot {snapshot}, row {worst - sum(data.sizes[:snapshot])}, column "
            f"{columns[worst]} is {distances[worst]:.3g} times as far out as other values, like a "
            "fill value. Correct it, or remove that row."
        )


class TimeInference:
    """The snapshots in units of their own, so that the user's units cannot affect the result."""

    def __init__(self, data: Snapshots) -> None:
        self.data, self._pooled = data, data.pooled
        _check_no_fill_value(data, self._pooled)
        self.rows = random_rows(data.membership, FITTED_POINTS)
        self.clock, self.frame = EvenClock.of(data.intervals), Frame.of(self._pooled[self.rows])
        self.grid = Grid.of(data, self.clock)
        self.sample = Sample(self._points(self.rows), data.membership[self.rows])

    def infer(self, timing: str) -> Timing:
        check_choice("timing", timing, TIMINGS)
        if timing == "chain":
            return self.given(infer_times(self.data).times, timing)
        # The matrices are small, and one thread sums in one order.
        with threadpool_limits(1):
            if timing == "trend":
                return self._by_trend({}, [])
            curves, evidence = find_curves(self.grid, self.sample)
            facts, cautions = {"evidence_for_curves": evidence}, [*reliability.near_return(curves)]
            if evidence > 0 or timing == "curves":
                return self._by_curves(curves, facts, cautions)
            return self._by_trend(facts, cautions)

    def given(self, times: Any, name: str) -> Timing:
        """Take ``times`` for exact."""
        times = as_numbers("known_times", times)
        if times.shape != (len(self._pooled),):
            raise InputError(
                f"known_times must hold one time for each of {len(self._pooled)} points."
            )
        moments = self.clock.to_model(times[self.rows])
        occupied = np.isin(np.arange(len(self.grid.times)), self.grid.cell_of(moments))
        if occupied.sum() < 2:
            raise InputError("known_times must differ from one another, within the data's span.")
        distances = (moments[:, None] - self.grid.times) / np.diff(self.grid.edges)
        weights = np.exp(-(distances**2) / 2) * occupied
        population = Population.of_weights(self.grid, self.sample.whole, weights, 2 * SHORT_STRIDE)
        estimates = TimeEstimates(times, times, times, {"timing": name, "warnings": []})
        return Timing(estimates, times, population)

    def _by_curves(self, curves: Curves, facts: dict[str, Any], cautions: list[str]) -> Timing:
        lengths = np.diff(self.clock.to_model(self.data.intervals))[:, 0]
        facts = {
            "timing": "curves",
            **facts,
            "branch_shares": sorted((curves.shares / curves.shares.sum()).tolist(), reverse=True),
            "stray_share": float(1 - curves.shares.sum()),
            "timestamp_noise": float(curves.time_noise / np.median(lengths) * self.data.clock.unit),
        }
        # A curve is timed by its points' ranks, which err like a Brownian bridge, with a mean
        # variance of 1/6n. Smoothing removes about half of that.
        slack = lengths * np.sqrt(len(curves.nodes) / (12 * self.sample.sizes))
        population = Population.of_curves(curves, self.sample)
        return self._finish(curves.refined(CELL_PARTS), slack, population, facts, cautions)

    def _by_trend(self, facts: dict[str, Any], cautions: list[str]) -> Timing:
        trend, membership = Trend.fit(self.grid, self.sample), self.sample.membership
        weights = trend.posterior(self.sample.points, membership)
        unordered, midpoints = trend.sharpness[membership] == 0, self.grid.midpoints
        weights[unordered] = np.eye(weights.shape[1])[
            self.grid.cell_of(midpoints[membership[unordered]])
        ]
        stride = max(np.median(np.diff(midpoints)) / 2, 2 * SHORT_STRIDE)
        population = Population.of_weights(self.grid, self.sample.whole, weights, stride)
        facts = {"timing": "trend", **facts, "sharpness": float(trend.sharpness.max())}
        cautions = [*cautions, *reliability.isolated(trend, self.data.intervals)]
        return self._finish(trend, np.zeros(len(self.data)), population, facts, cautions)

    def _finish(
        self,
        model: Curves | Trend,
        slack: Floats,
        population: Population,
        facts: dict[str, Any],
        cautions: list[str],
    ) -> Timing:
        """``slack`` is the standard error of the model's own clock in each snapshot."""
        mean, *ends, draws = np.concatenate([*self._summaries(model)], axis=1)
        below, above = np.hypot(ends - mean, 1.645 * slack[self.data.membership])
        moments = np.clip([mean, mean - below, mean + above, draws], -1, 1)
        times, lower, upper, draws = self.clock.to_user(moments).clip(*self.data.span)
        facts = {**facts, "warnings": [*cautions, *reliability.wide_gaps(self.data.intervals)]}
        return Timing(TimeEstimates(times, lower, upper, facts), draws, population)

    def _summaries(self, model: Curves | Trend) -> Iterator[Floats]:
        rng, membership = np.random.default_rng(DRAW_SEED), self.data.membership
        chunks = np.array_split(np.arange(len(membership)), -(-len(membership) // CHUNK_POINTS))
        for rows in tqdm(chunks, "Timing", leave=False, disable=None, delay=1):
            weights = model.posterior(self._points(rows)[:, :LEADING], membership[rows])
            shares = LOWER, UPPER, rng.random(len(rows))
            quantiles = [model.grid.quantile(weights, share) for share in shares]
            yield np.stack([weights @ model.grid.times, *quantiles])

    def _points(self, rows: Ints) -> Floats:
        return self.frame.to_model(self._pooled[rows]).round(DECIMALS)
