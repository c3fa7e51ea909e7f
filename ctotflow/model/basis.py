"""Smooth vector fields, as weighted sums of fixed terms. With Gaussian weights, a Gaussian process.

There are five bands of terms: a constant, the coordinates, their products, sigmoids along any
direction, and sigmoids of single features. Mass action gives products, and regulation sigmoids.
Each band's prior variance is chosen by the evidence (MacKay 1992), so one that is not needed fades.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ctotflow.clouds.sampling import in_proportion
from ctotflow.utils.arrays import Floats, Ints

PRODUCTS, SIGMOIDS, SINGLES = 20, 120, 36
# A sigmoid rises over about this share of the points' radius.
RISE = 0.5
# All terms fade out between these multiples of the furthest point's distance.
FADING = (1.5, 2.5)
EVIDENCE_STEPS, VARIANCES = 30, (1e-6, 1e3)


class Basis(NamedTuple):
    """For points that are centred. ``slopes`` has the shape (inputs, products and sigmoids)."""

    slopes: Floats
    offsets: Floats
    extent: Floats

    @classmethod
    def of(cls, points: Floats, metric: Floats, axes: Floats, rng: np.random.Generator) -> "Basis":
        """The terms bend along what ``metric`` keeps. Each column of ``axes`` is one feature."""
        variances = (points @ metric @ axes).var(axis=0) + 1e-12
        chosen = in_proportion(variances, SINGLES)
        singles = (
            metric @ axes[:, chosen] * rng.uniform(0.5, 1.5, SINGLES) / variances[chosen] ** 0.5
        )
        mixed = metric @ rng.standard_normal((len(metric), PRODUCTS + SIGMOIDS))
        slopes = np.c_[mixed / np.sqrt(variances.sum()), singles] / RISE
        slopes[:, :PRODUCTS] *= RISE
        middles = points[rng.integers(len(points), size=slopes.shape[1])]
        offsets = rng.normal(-np.vecdot(middles, slopes.T), 0.5)
        offsets[:PRODUCTS] = 0
        extent = np.linalg.norm(points, axis=1).max() or 1
        parts: list[Any] = [np.asarray(part, np.float32) for part in (slopes, offsets, extent)]
        return cls(*parts)

    @property
    def bands(self) -> Ints:
        return np.repeat(range(5), [1, len(self.slopes), PRODUCTS, SIGMOIDS, SINGLES])

    @property
    def even_variances(self) -> Floats:
        return 1 / np.bincount(self.bands)[self.bands]

    def beyond(self, x: Floats) -> Floats:
        """0 where the terms begin to fade, and 1 where they are gone."""
        distances = np.sqrt(np.vecdot(x, x))[:, None] / self.extent
        return (distances - FADING[0]) / (FADING[1] - FADING[0])

    def __call__(self, x: Floats) -> Floats:
        """In single precision, which is several times faster."""
        x = x.astype(np.float32)
        along = x @ self.slopes + self.offsets
        parts = np.ones_like(x[:, :1]), x, along[:, :PRODUCTS] ** 2, np.tanh(along[:, PRODUCTS:])
        return np.concatenate(parts, axis=1) * (1 - self.beyond(x)).clip(0, 1)


@dataclass(frozen=True, eq=False)
class Weights:
    """Their posterior. All outputs share one ``covariance``, and the prior's ``variances``."""

    mean: Floats
    covariance: Floats
    variances: Floats

    @classmethod
    def of(cls, gram: Floats, moments: Floats, variances: Floats) -> "Weights":
        """From ΦᵀΦ and Φᵀy, both over the variance of the noise."""
        covariance: Any = np.linalg.inv(gram + np.diag(1 / variances))
        return cls(covariance @ moments, covariance, variances)

    @property
    def freedoms(self) -> Floats:
        """How far the data have settled each weight, from 0 to 1."""
        return (1 - self.covariance.diagonal() / self.variances).clip(min=1e-12)

    def likelier_variances(self, bands: Ints) -> Floats:
        squares = np.bincount(bands, np.mean(self.mean**2, axis=1))
        return (squares / np.bincount(bands, self.freedoms)).clip(*VARIANCES)[bands]

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        variances, axes = np.linalg.eigh(self.covariance)
        noise = rng.standard_normal((count, *self.mean.shape))
        return self.mean + axes * np.sqrt(variances.clip(min=0)) @ noise


def regressed(
    basis: Basis, x: Floats, y: Floats, precisions: Floats, count: float
) -> tuple[Floats, float]:
    """The weights that best explain ``y``, and the variance that is left in each of its columns.

    All rows together stand for ``count`` observations, and ``precisions`` are in any unit.
    """
    counts = count * precisions / precisions.sum()
    size = float(np.sqrt(np.average(np.mean(y**2, axis=1), weights=counts))) or 1.0
    terms, y = basis(x).astype(np.float64), y / size
    gram, moments = terms.T * counts @ terms, terms.T * counts @ y
    noise, variances = 1.0, basis.even_variances
    for _ in range(EVIDENCE_STEPS):
        found = Weights.of(gram / noise, moments / noise, variances)
        misfit = counts @ np.mean((y - terms @ found.mean) ** 2, axis=1)
        noise = max(misfit / max(count - found.freedoms.sum(), 1), 1e-4)
        variances = found.likelier_variances(basis.bands)
    return found.mean * size, noise * size**2
