"""Whether curves describe a sample. They can be threaded through any cloud, so must earn it."""

import warnings

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from ctotflow.auto.curves import Curves, scatter_share
from ctotflow.auto.em import LEAST_VARIANCE, assign, improve
from ctotflow.auto.grid import Grid
from ctotflow.auto.sample import Sample
from ctotflow.auto.search import find_curves
from ctotflow.utils.arrays import Floats

JUDGED_POINTS = 2_000
FOLDS = 3
# The rivals' numbers of clouds, and whether those share a shape.
MIXTURES = ((4, "full"), (12, "full"), (24, "full"), (12, "tied"), (32, "tied"))
# Several curves that leave this share of the variance as scatter must gain one nat for each point.
# They can fit much more that is not there than one curve can.
TOO_LOOSE = 0.25
# Among equally good densities, curves give the finer times. This is their lead, in nats a point.
# They have none if there is a gap in time, where no point can show that they have gone astray.
HEAD_START = 0.03
# Points that lie along a few thin curves leave less scatter than this around so many centres.
CENTRES, MOST_SCATTER = 48, 0.025


def find_trusted_curves(
    grid: Grid, sample: Sample, *, are_plausible: bool, insist: bool
) -> tuple[Curves | None, float]:
    """The best curves, and the evidence for them. Above 0, they are trusted.

    Unless one insists, a quick test spares most real data the search.
    """
    is_few = sample.sizes.min() < FOLDS
    scatter = 1.0 if is_few or not are_plausible else _scatter(sample.at_most(JUDGED_POINTS).points)
    if scatter > MOST_SCATTER and not insist:
        return None, -scatter
    curves = find_curves(grid, sample)
    return curves, -scatter if is_few else _evidence(curves, sample)


def _scatter(points: Floats) -> float:
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        search = KMeans(min(CENTRES, len(points) // FOLDS), random_state=0).fit(points)
    centres = search.cluster_centers_[search.labels_]
    return scatter_share(np.cov((points - centres).T), np.cov(centres.T))


def _evidence(curves: Curves, sample: Sample) -> float:
    """The curves' lead over Gaussian clouds that know no time, in nats for each held-out point."""
    sample, totals = sample.at_most(JUDGED_POINTS), np.zeros(1 + len(MIXTURES))
    for fold in range(FOLDS):
        is_held = np.arange(len(sample)) % FOLDS == fold
        fitted, held = sample.where(~is_held), sample.where(is_held)
        totals[0] += assign(improve(curves, fitted), held).log_likelihood
        totals[1:] += [_timeless(fitted, held, *mixture) for mixture in MIXTURES]
    gain = (totals[0] - totals[1:].max()) / len(sample)
    too_loose = TOO_LOOSE if len(curves.nodes) > 1 else 1
    head_start = HEAD_START * curves.grid.recorded.any(axis=0).all()
    return float(gain + head_start - (curves.looseness / too_loose) ** 2)


def _timeless(fitted: Sample, held: Sample, count: int, shape: str) -> float:
    """The log likelihood under a mixture, of whose clouds each snapshot has its own shares."""
    mixture = GaussianMixture(
        min(count, len(fitted) // 2),
        covariance_type=shape,
        reg_covar=LEAST_VARIANCE,
        random_state=0,
    )
    # A rough fit will do, and repeated points may leave fewer clusters than were asked for.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        chances = mixture.fit(fitted.points).predict_proba(fitted.points)
    counts = np.array([part.sum(axis=0) for part in fitted.by_snapshot(chances)])
    lifts = (counts / mixture.weights_ + 1) / (fitted.sizes[:, None] + 1)
    gains = np.vecdot(mixture.predict_proba(held.points), lifts[held.membership])
    return float((mixture.score_samples(held.points) + np.log(gains)).sum())
