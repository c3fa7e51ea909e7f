"""Steps 1 and 2 of ``ctot_auto``: from snapshots to times, and to the population at each time."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ctotflow.auto import reliability
from ctotflow.auto.change import changing_first
from ctotflow.auto.curves import Curves
from ctotflow.auto.em import MOST_STRAYS, improve
from ctotflow.auto.evidence import find_trusted_curves
from ctotflow.auto.grid import Grid
from ctotflow.auto.groups import lasting_groups
from ctotflow.auto.growth.estimate import GrowthEstimate
from ctotflow.auto.isolation import isolation
from ctotflow.auto.order import ORDERED_POINTS, Order
from ctotflow.auto.population import SHORT_STRIDE, Population, Weighted
from ctotflow.auto.sample import LEADING, Sample
from ctotflow.auto.trend import Trend
from ctotflow.clouds.neighbours import NEIGHBOURS
from ctotflow.clouds.outliers import check_no_fill_value
from ctotflow.clouds.sampling import DRAW_SEED, FITTED_POINTS, held_out, pooled_down, random_rows
from ctotflow.errors import InputError
from ctotflow.model.landmarks import Landmarks
from ctotflow.model.progress import ProgressClock
from ctotflow.snapshots import Snapshots
from ctotflow.step1_times.labels import infer_times
from ctotflow.transforms.units import DECIMALS, EvenClock
from ctotflow.utils.arrays import Floats, Ints
from ctotflow.utils.checks import as_numbers, check_choice

TIMINGS = ("auto", "curves", "trend", "chain")
# More snapshots than this are pooled for fitting. Each point is still timed within its own.
MOST_STAGES = 16
CHUNK_POINTS = 5_000
LOWER, UPPER, NORMAL_UPPER = 0.05, 0.95, 1.645
# Curves can fix a time more finely than one cell.
CELL_PARTS = 3


class PerPoint(NamedTuple):
    """What users are told of each point, as `ctotflow.TimeEstimates` describes it."""

    times: Floats
    time_lower: Floats
    time_upper: Floats
    progress: Floats
    isolation: Floats


class Timing(NamedTuple):
    """All that Step 1 hands on.

    Attributes:
        draws: One random time for each point.
        population: Does Step 2, without the rows that are held out.
    """

    per_point: PerPoint
    diagnostics: dict[str, Any]
    progress_clock: ProgressClock
    draws: Floats
    population: Callable[[], Population]


class _Fit(NamedTuple):
    """``times`` has rows of means, lower ends, upper ends and draws, in the user's unit."""

    times: Floats
    population: Callable[[], Population]
    facts: dict[str, Any]
    fills: Floats | None = None


class TimeInference:
    """The snapshots in units of their own, so that the user's units cannot affect the result.

    Attributes:
        rows: A fair sample of the points.
        is_held: Whether each point is kept from Steps 2 and 3, to judge the flow.
        growth: If it is asked for, how the population grows.
    """

    # The matrices are small, and one thread sums in one order.
    @threadpool_limits.wrap(1)
    def __init__(self, data: Snapshots, growth: bool = False, reach: float | None = None) -> None:
        self.data, self.membership, pooled = data, data.membership, data.pooled
        check_no_fill_value(pooled, self.membership)
        self.rows = rows = random_rows(self.membership, FITTED_POINTS)
        self.stages = pooled_down(self.membership, MOST_STAGES)
        self.is_held = held_out(self.stages)
        self.frame, changing = changing_first(pooled[rows], self.membership[rows])
        self.points = self.frame.to_model(pooled).round(DECIMALS)
        self.clock = EvenClock.of(data.intervals)
        self.grid = Grid.of(data, self.clock)
        self.growth = self.pedigree = None
        if growth:
            middles = self.grid.recorded @ self.clock.to_user(self.grid.times)
            self.growth = GrowthEstimate.of(data, self.points, self.stages, middles, reach)
            self.pedigree = self.growth.pedigree
            if data.masses is not None:
                self.grid = self.grid.tilted(
                    self.growth.log_mass(self.clock.to_user(self.grid.times))
                )
        self.coarse = self.grid.pooled(pooled_down(np.arange(len(data)), MOST_STAGES), data.sizes)
        self.groups = (
            self.pedigree.lineages
            if self.pedigree
            else lasting_groups(self.points, self.membership)
        )
        self.ordered = few = random_rows(self.membership, ORDERED_POINTS, NEIGHBOURS)
        self.order = Order.of(self.points[few], self.membership[few], self.grid.midpoints, changing)
        instants = self.grid.recorded @ self.clock.to_user(self.grid.times)
        self.progress_clock = self.order.clock(self.order.across, instants)
        both = np.c_[self.progress_clock.values, self.order.within]
        self.progress, self.score = self.progress_clock._replace(values=both)(self.points).T

    @threadpool_limits.wrap(1)
    def infer(self, timing: str) -> Timing:
        check_choice("timing", timing, TIMINGS)
        if timing == "chain":
            return self.given(infer_times(self.data).times, timing)
        if self.pedigree and timing == "curves":
            raise InputError(
                "Parts of this population grow at different rates, and curves keep their shares. "
                "Leave out timing=curves, or growth."
            )
        if timing == "trend" or self.pedigree:
            return self._finish(self._by_trend(), {"timing": "trend"}, [])
        sample = self._sample(np.ones(len(self.points), bool))
        # Curves cannot jump, and would take a rare group for strays.
        jumps = reliability.breaks(self.data.intervals, self.order.contacts)
        rarest = np.bincount(self.groups).min() / len(self.groups)
        are_plausible = not jumps.size and rarest > 2 * MOST_STRAYS
        curves, evidence = find_trusted_curves(
            self.coarse, sample, are_plausible=are_plausible, insist=timing == "curves"
        )
        cautions = [*reliability.near_return(curves)] if curves else []
        if curves and (evidence > 0 or timing == "curves"):
            timing, fit = "curves", self._by_curves(curves, sample)
        else:
            timing, fit = "trend", self._by_trend()
        return self._finish(fit, {"timing": timing, "evidence_for_curves": evidence}, cautions)

    def given(self, times: Any, name: str) -> Timing:
        """Take ``times`` for exact."""
        times, grid = as_numbers("known_times", times), self.coarse
        if times.shape != (len(self.points),):
            raise InputError(
                f"known_times must hold one time for each of {len(self.points)} points."
            )
        moments = self.clock.to_model(times)
        if not np.ptp(grid.cell_of(moments)):
            raise InputError("known_times must differ from one another, within the data's span.")
        occupied = np.isin(np.arange(len(grid.times)), grid.cell_of(moments))

        def weights(rows: Ints) -> Floats:
            distances = (moments[rows, None] - grid.times) / np.diff(grid.edges)
            return np.exp(-(distances**2) / 2) * occupied

        population = partial(self._weighted, weights, 2 * SHORT_STRIDE)
        return self._finish(_Fit(np.array(4 * [times]), population, {}), {"timing": name}, [])

    def landmarks(self, timing: Timing) -> Landmarks:
        rows = self.rows
        kept = Landmarks(rows, self.points[rows], timing.draws[rows], self.membership[rows])
        if not self.pedigree:
            return kept
        founders = np.concatenate([len(shares) * shares for shares in self.pedigree.founders])
        return kept._replace(founders=founders[rows], is_doomed=self.pedigree.is_doomed[rows])

    def judges(self, timing: Timing) -> Landmarks:
        """The points that were held out."""
        rows = np.flatnonzero(self.is_held)
        return Landmarks(rows, self.points[rows], timing.draws[rows], self.stages[rows])

    def _by_curves(self, found: Curves, sample: Sample) -> _Fit:
        curves = improve(found, sample)
        lengths = np.diff(self.clock.to_model(self.data.intervals))[:, 0]
        facts = {
            "branch_shares": sorted((curves.shares / curves.shares.sum()).tolist(), reverse=True),
            "stray_share": float(1 - curves.shares.sum()),
            "timestamp_noise": float(curves.time_noise / np.median(lengths) * self.data.clock.unit),
        }
        # A curve is timed by its points' ranks, which err like a Brownian bridge, with a mean
        # variance of 1/6n. Smoothing removes about half of that.
        slack = lengths * np.sqrt(
            len(curves.nodes) / (12 * np.bincount(self.membership[self.rows]))
        )
        fine = self.grid.refined(CELL_PARTS) if self.grid is self.coarse else self.grid
        mean, *ends, draws = np.concatenate([*self._summaries(curves.on(fine))], axis=1)
        below, above = np.hypot(ends - mean, NORMAL_UPPER * slack[self.membership])

        def population() -> Population:
            training = self._sample(~self.is_held)
            return Population.of_curves(improve(found, training), training)

        return _Fit(self._for_user([mean, mean - below, mean + above, draws]), population, facts)

    def _summaries(self, curves: Curves) -> Iterator[Floats]:
        rng, count = np.random.default_rng(DRAW_SEED), len(self.points)
        chunks = np.array_split(np.arange(count), -(-count // CHUNK_POINTS))
        for rows in tqdm(chunks, "Timing", leave=False, disable=None, delay=1):
            weights = curves.posterior(self.points[rows, :LEADING], self.membership[rows])
            shares = LOWER, UPPER, rng.random(len(rows))
            quantiles = [curves.grid.quantile(weights, share) for share in shares]
            yield np.stack([weights @ curves.grid.times, *quantiles])

    def _by_trend(self) -> _Fit:
        progress = self.clock.to_model(self.progress)
        families = self.pedigree.families if self.pedigree else self.groups
        trend = Trend.fit(self.grid, self.membership, self.groups, self.score, progress, families)
        if self.growth and self.pedigree:
            lengths = np.diff(self.data.intervals)[self.membership, 0]
            trend = trend.growing(self.pedigree.slopes(self.growth.stage_times) * lengths)
        noise = np.random.default_rng(DRAW_SEED).standard_normal(len(self.points))
        lower, upper = trend.times(-NORMAL_UPPER), trend.times(NORMAL_UPPER)
        mean, draws = trend.mean_times(), trend.times(noise)
        times = self._for_user([mean, np.minimum(lower, mean), np.maximum(upper, mean), draws])
        stride = max(np.median(np.diff(self.grid.midpoints)) / 2, 2 * SHORT_STRIDE)
        population = partial(
            self._weighted,
            partial(trend.weights, edges=self.coarse.edges, dimension=self.data.dimension),
            stride,
        )
        explained = np.mean(trend.certainties**2)
        facts = {"sharpness": float(explained / (1 - explained))}
        return _Fit(times, population, facts, trend.fills)

    def _weighted(self, weights: Callable[[Ints], Floats], stride: float) -> Population:
        parts = []
        for group in range(self.groups.max() + 1):
            rows = self._rows((is_member := self.groups == group) & ~self.is_held)
            own = weights(rows)
            if self.growth and self.pedigree:
                own = self.growth.conserved(is_member, rows, own)
            parts.append(Weighted(self.points[rows], own, is_member.mean()))
        scatter = self.pedigree.scatter if self.pedigree else None
        return Population.of_weights(self.coarse, parts, stride, scatter)

    def _finish(self, fit: _Fit, facts: dict[str, Any], cautions: list[str]) -> Timing:
        times, lower, upper, draws = fit.times
        cautions = [*cautions, *reliability.of_snapshots(self.data, self.order, fit.fills)]
        if self.growth:
            facts, cautions = facts | self.growth.facts, [*cautions, *self.growth.cautions]
        diagnostics = {**facts, **fit.facts, "warnings": cautions}
        apart = isolation(self.points, times, self.membership, self.ordered)
        per_point = PerPoint(times, lower, upper, self.progress, apart)
        return Timing(per_point, diagnostics, self.progress_clock, draws, fit.population)

    def _for_user(self, moments: list[Floats]) -> Floats:
        return self.clock.to_user(np.clip(moments, -1, 1)).clip(*self.data.span)

    def _sample(self, is_allowed: np.ndarray) -> Sample:
        rows = self._rows(is_allowed)
        return Sample(self.points[rows], self.stages[rows], self.score[rows])

    def _rows(self, is_allowed: np.ndarray) -> Ints:
        return np.flatnonzero(is_allowed)[random_rows(self.stages[is_allowed], FITTED_POINTS)]
