"""Scatter search: trial points from pairs of a small reference set (Ugray et al., 2007, section 3.1)."""

import itertools
from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.starts.hypercube import in_blocks, uniform_hypercube

_CANDIDATES = 10  # random points for each one that diversification keeps


def combine(first: Reals, second: Reals, rng: np.random.Generator) -> Reals:
    """Draw a point in each of the four boxes along the line of a pair, half its length beyond either end."""
    half = (second - first) / 2
    corners = np.array([first - half, first, first + half, second, second + half])
    return corners[:-1] + np.diff(corners, axis=0) * rng.random((4, len(first)))


@dataclass
class ScatterSearch:
    box: Bounds
    size: int
    two_tier: bool
    boundary: float
    repair: Callable[[Reals], Reals]  # to a point that is allowed: integral, or within the linear rows
    rng: np.random.Generator
    go_on: Callable[[], None] = lambda: None  # raises to end the work

    def _farthest(self, kept: Reals, candidates: Reals, count: int) -> list[int]:
        """Choose, one at a time, the candidates that are farthest from their nearest neighbour among those kept."""

        def squared_distances(point: Reals) -> Reals:
            self.go_on()
            return ((candidates - point) ** 2).sum(axis=1)

        nearest = np.min([squared_distances(point) for point in kept], axis=0)
        chosen: list[int] = []
        for _ in range(min(count, len(candidates))):
            chosen.append(int(nearest.argmax()))
            nearest = np.minimum(nearest, squared_distances(candidates[chosen[-1]]))
            nearest[chosen[-1]] = -1
        return chosen

    def _diversify(self, kept: Reals) -> Reals:
        candidates = in_blocks(uniform_hypercube, self.box, _CANDIDATES * self.size, self.rng, self.go_on)
        return candidates[self._farthest(kept, candidates, self.size - len(kept))]

    def _into_box(self, point: Reals) -> Reals:
        """Bring a point into the box.

        What overshoots stays on the boundary with probability `boundary`, or is reflected.
        """
        self.go_on()
        clipped = self.box.clip(point)
        return clipped if self.rng.random() < self.boundary else self.box.clip(2 * clipped - point)

    def _score(self, points: Reals) -> Generator[Reals, float, tuple[Reals, Reals]]:
        repaired = np.empty_like(points)
        scores = np.empty(len(points))
        for k, point in enumerate(points):
            repaired[k] = self.repair(point)
            scores[k] = yield repaired[k]
        return repaired, scores

    def _select(self, points: Reals, scores: Reals) -> list[int]:
        """Choose the best distinct points; with two tiers, half for quality and half for their distance from those."""
        distinct = {}
        for k in np.argsort(scores, kind="stable")[::-1]:
            self.go_on()
            distinct[points[k].tobytes()] = int(k)
        ranked = sorted(distinct.values(), key=lambda k: (scores[k], k))
        best = ranked[: (self.size + 1) // 2]
        others = ranked[(self.size + 1) // 2 :]
        if not (self.two_tier and others):
            return ranked[: self.size]
        return best + [others[k] for k in self._farthest(points[best], points[others], self.size - len(best))]

    def trials(self, x0: Reals | None, newcomers: list[Reals] | None = None) -> Generator[Reals, float, None]:
        """Yield points for ever. The caller sends the score of each: lower is better.

        Points that the caller adds to `newcomers` compete for the reference set at its next update.
        """
        lower, upper = self.box
        seeds = np.array([(lower + upper) / 2, lower, upper, *([] if x0 is None else [x0])])
        points, scores = yield from self._score(np.vstack([seeds, self._diversify(seeds)]))
        fresh = np.ones(len(points), bool)
        while True:
            ranked = np.argsort(scores, kind="stable")
            pairs = [(a, b) for a, b in itertools.combinations(ranked, 2) if fresh[a] or fresh[b]]
            children = [self._into_box(child) for a, b in pairs for child in combine(points[a], points[b], self.rng)]
            new_points, new_scores = yield from self._score(np.reshape(children, (-1, len(lower))))
            pool = np.vstack([points, new_points])
            pool_scores = np.r_[scores, new_scores]
            while newcomers:
                new_points, new_scores = yield from self._score(newcomers.pop()[None])
                pool = np.vstack([pool, new_points])
                pool_scores = np.r_[pool_scores, new_scores]
            chosen = self._select(pool, pool_scores)
            fresh = np.array(chosen) >= len(points)
            points = pool[chosen]
            scores = pool_scores[chosen]
            if not fresh.any():  # stalled: keep the better half
                half = self.size // 2
                new_points, new_scores = yield from self._score(self._diversify(points[:half]))
                points = np.vstack([points[:half], new_points])
                scores = np.r_[scores[:half], new_scores]
                fresh = np.arange(len(points)) >= len(points) - len(new_points)
