"""How much each point grows until the next snapshot, and whom its descendants are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from scipy.special import chdtrc, logsumexp, softmax

from ctotflow.auto.step2_population.growth.passage import Passage
from ctotflow.auto.step2_population.growth.unbalanced import log_plan
from ctotflow.clouds.sampling import DRAW_SEED, means_by
from ctotflow.utils.arrays import Floats, Ints

# At the reach that is chosen, a cloud that only moves seems to grow by about this much in all.
MISREAD = 0.02
# At that reach, the cost of passing between families, in nats.
BARRIER = 25
# The plan is blurred by this share of the squared size of a move.
BLUR = 0.02
# A point that keeps less than this, as a logarithm, has died.
DEATH = -5.0
# Shares differ if sampling would give their change less often than this. However many points there
# are, they count as at most so many, since preparing a sample also shifts its shares.
CHANCE, MOST_TRUSTED = 0.001, 5_000
# A family goes on in another if they have this share of the smaller one's points in common.
COMMON = 0.25


class Generation(NamedTuple):
    """One passage, solved.

    Attributes:
        gains: For each earlier point, the log of its descendants, if all together keep their mass.
        heirs: For each cluster, the shares of its descendants in the clusters.
        before: The share of each cluster, as the prior alone would change it.
        grown: Its share after growth, and before motion.
    """

    passage: Passage
    gains: Floats
    heirs: Floats
    before: Floats
    grown: Floats

    @classmethod
    def of(cls, passage: Passage, expected: Floats, cost: Floats, blur: float) -> "Generation":
        """``expected`` is the prior's gain for each earlier point."""
        expected = expected - logsumexp(expected) + np.log(len(expected))
        before = passage.totals(passage.earlier, np.exp(expected)) / len(expected)
        after = passage.totals(passage.later) / len(passage.later)
        sources, goals = np.flatnonzero(before), np.flatnonzero(after)
        logs = log_plan(before[sources], after[goals], cost[np.ix_(sources, goals)], blur)
        gains, heirs = np.zeros(len(cost)), np.zeros_like(cost)
        gains[sources] = logsumexp(logs, axis=1) - np.log(before[sources])
        heirs[np.ix_(sources, goals)] = softmax(logs, axis=1)
        heirs[gains < DEATH] = 0
        own = np.maximum(expected + gains[passage.earlier], DEATH)
        return cls(passage, own, heirs, before, before * np.exp(gains))

    @property
    def is_doomed(self) -> np.ndarray:
        return self.heirs.sum(axis=1)[self.passage.earlier] == 0

    def inherited(self, shares: Floats) -> Floats:
        """Hand a share from each earlier point to the later ones. Those of the doomed are lost."""
        earlier, later = self.passage.earlier, self.passage.later
        arrived = self.passage.totals(earlier, shares) @ self.heirs
        return arrived[later] / self.passage.totals(later)[later]

    def sharpened(self, shares: Floats, noise: Floats, gained: Floats) -> Floats:
        """`inherited`, with the detail of a prior that coarse clusters would blur away.

        Within a cluster, the shares follow each point's own prior. And since paths do not mix, they
        vary as much within a family as those that were handed on.

        Args:
            noise: The part of each earlier point's gain that is the noise of its prior.
            gained: For each later point, the log of what its prior would have made of it so far.
        """
        earlier, later, kin = self.passage.earlier, self.passage.later, self.passage.kin
        found, grown = self.inherited(shares), self.gains - noise
        for family in np.unique(kin[later]):
            source = (kin[earlier] == family) & ~self.is_doomed & (shares > 0)
            if source.any() and (own := (kin[later] == family) & (found > 0)).any():
                handed = np.log(shares[source]) - grown[source]
                wanted = np.cov(handed, aweights=softmax(grown[source]), bias=True)
                logs = np.log(found[own]) - (gained - means_by(later, gained)[later])[own]
                factor = np.sqrt(wanted / (logs.var() + 1e-12)).clip(1 / 2, 2)
                found[own] = found[own].sum() * softmax(factor * logs)
        return found

    def partners(self) -> Ints:
        """For each earlier point, a random one of its descendants. The doomed have none."""
        earlier, later = self.passage.earlier, self.passage.later
        rng, found = np.random.default_rng(DRAW_SEED), np.full(len(earlier), -1)
        for cluster in np.flatnonzero(self.heirs.any(axis=1)):
            rows, chances = earlier == cluster, self.heirs[cluster, later]
            chances /= self.passage.totals(later)[later]
            found[rows] = rng.choice(len(later), rows.sum(), p=chances)
        return found


@dataclass(frozen=True, eq=False)
class Pedigree:
    """The growth of some parts of a population against others. Points are in snapshots' order.

    Attributes:
        founders: Each point's share of its snapshot, had nothing grown since the first. The shares
            of those who have died are missing.
    """

    generations: list[Generation]
    founders: list[Floats]

    @classmethod
    def of(
        cls,
        passages: Sequence[Passage],
        expected: Sequence[Floats],
        reach: float,
        smooth: Sequence[tuple[Floats, Floats]] = (),
    ) -> "Pedigree":
        """Mass that would have to move about ``reach`` grows and dies instead.

        Args:
            smooth: If there is a prior, the last arguments of each `Generation.sharpened`.
        """
        barrier, generations = BARRIER * usual_reach(passages) ** 2, []
        founders = [np.full(len(expected[0]), 1 / len(expected[0]))]
        for j, (passage, prior) in enumerate(zip(passages, expected, strict=True)):
            squares = cdist(passage.centres, passage.centres, "sqeuclidean")
            cost = squares + barrier * (passage.kin != passage.kin[:, None])
            blur = BLUR * sum(_squared_sizes(passage))
            generations.append(Generation.of(passage, prior, cost / reach**2, blur / reach**2))
            step, shares = generations[-1], founders[-1]
            founders.append(
                step.sharpened(shares, *smooth[j]) if smooth else step.inherited(shares)
            )
        return cls(generations, founders)

    @property
    def scatter(self) -> float:
        return float(np.mean([g.passage.scatter for g in self.generations]))

    @property
    def shifted(self) -> float:
        """The share of the population that would have to move instead, summed over the passages."""
        return float(sum(np.abs(g.grown - g.before).sum() / 2 for g in self.generations))

    @property
    def is_evident(self) -> bool:
        """Whether sampling cannot explain it: neither step by step, nor from first to last."""
        sizes = np.minimum([len(shares) for shares in self.founders], MOST_TRUSTED)
        freedoms = [g.passage.families - 1 for g in self.generations]
        steps = sum(
            _chi_square(g.before, g.grown, pair)
            for g, pair in zip(self.generations, pairwise(sizes), strict=True)
        )
        last = self.founders[-1]
        whole = _chi_square(np.full(len(last), 1 / len(last)), last, sizes[[0, -1]])
        # Neighbouring steps share a snapshot, which widens the law of their sum (Satterthwaite).
        overlap = 1.5 - 0.5 / len(freedoms)
        by_steps = chdtrc(max(sum(freedoms), 1) / overlap, steps / overlap)
        return bool(min(by_steps, chdtrc(max(*freedoms, 1), whole)) < CHANCE)

    @property
    def is_doomed(self) -> np.ndarray:
        last = np.zeros(len(self.founders[-1]), bool)
        return np.concatenate([*(g.is_doomed for g in self.generations), last])

    @property
    def families(self) -> Ints:
        """Of each point, until the next snapshot. No two passages share a number."""
        earlier, later = zip(*self._families(), strict=True)
        return np.concatenate([*earlier, later[-1]])

    @property
    def lineages(self) -> Ints:
        """A number for each point, such that no mass ever passes between two numbers."""
        count = sum(g.passage.families for g in self.generations)
        common = np.zeros((count, count))
        for (_, arrived), (leaving, _) in pairwise(self._families()):
            np.add.at(common, (arrived, leaving), 1)
        links = common > COMMON * np.minimum.outer(common.sum(axis=1), common.sum(axis=0))
        found = connected_components(links, directed=False)[1][self.families]
        return np.unique(found, return_inverse=True)[1]

    def slopes(self, times: Floats) -> Floats:
        """Each point's rate around its snapshot's time: the gentler of those before and after."""
        leaving, arriving = [], []
        for g, duration in zip(self.generations, np.diff(times), strict=True):
            leaving.append(g.gains / duration)
            shares = np.full(len(g.gains), 1 / len(g.gains))
            inherited = g.inherited(shares) * len(g.passage.later)
            arriving.append(-np.log(inherited.clip(min=1e-12)) / duration)
        both = [np.concatenate(x) for x in ([leaving[0], *arriving], [*leaving, arriving[-1]])]
        return np.median([*both, 0 * both[0]], axis=0) * ~self.is_doomed

    def _families(self) -> Iterator[tuple[Ints, Ints]]:
        first = 0
        for passage in (g.passage for g in self.generations):
            yield first + passage.kin[passage.earlier], first + passage.kin[passage.later]
            first += passage.families


def usual_reach(passages: Sequence[Passage]) -> float:
    """A cloud of radius r that moves by m seems to grow at one end by 2mr / reach²."""
    products = [np.sqrt(np.prod(_squared_sizes(passage))) for passage in passages]
    return float(np.sqrt(2 * sum(products) / MISREAD))


def _squared_sizes(passage: Passage) -> tuple[float, float]:
    """The radius of the earlier snapshot's clusters, and a bound on the move to the later."""
    x, y = passage.centres[passage.earlier], passage.centres[passage.later]
    shift = np.sum((x.mean(axis=0) - y.mean(axis=0)) ** 2)
    radius = x.var(axis=0).sum()
    return radius + 1e-6, shift + max(radius, y.var(axis=0).sum()) + 1e-6


def _chi_square(first: Floats, second: Floats, sizes: Sequence[int] | Ints) -> float:
    squares = 2 * (first - second) ** 2 / (first + second + 1e-300)
    return float(squares.sum() / (1 / sizes[0] + 1 / sizes[1]))
