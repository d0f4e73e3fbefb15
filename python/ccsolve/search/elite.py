"""The few best points at which launches have ended."""

import math

import numpy as np

from ccsolve.model.point import Point, improves
from ccsolve.search.state import Search

_SIZE = 8


class Elite:
    """Best first, with distinct values."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.points: list[Point] = []

    def remember(self, point: Point) -> None:
        """Keep the point if it is among the best. It replaces its equal, so that the search drifts along a plateau."""
        if point.violation == math.inf:
            return
        unit = self.search.scaling.cost_unit if point.feasible else self.search.settings.tolerance
        kind, value = point.rank
        others = [
            own
            for own in self.points
            if own.rank[0] != kind or improves(value, own.rank[1], unit) or improves(own.rank[1], value, unit)
        ]
        self.points = sorted([*others, point], key=lambda own: own.rank)[:_SIZE]

    def pick(self) -> Point | None:
        """Pick a point at random, more often a better one."""
        return self.points[min(int(self.search.rng.geometric(0.5)), len(self.points)) - 1] if self.points else None

    def sample(self, count: int) -> np.ndarray:
        """Return the variables of that many picks, a row each. While there is none, the search's best stands in."""
        rows = np.array([point.x for point in self.points] or [self.search.best.x])
        return rows[np.minimum(self.search.rng.geometric(0.5, count), len(rows)) - 1]
