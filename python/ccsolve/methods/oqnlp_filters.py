"""The merit and distance filters of OQNLP (Ugray et al., 2007, sections 3.4 and 5), and a rule to end its launches."""

import math
from dataclasses import dataclass

import numpy as np

from cc_core.support.types import Reals

_SAME_OPTIMUM = 1e-4  # relative, in the point or in its cost
_BASIN_SHRINK = 0.8  # the factor on the radius of a basin that keeps refusing points


@dataclass
class MeritFilter:
    """Passes a penalty below its threshold, which rises after `waitcycle` refusals in a row."""

    waitcycle: int
    threshfactor: float
    dynamic: bool
    threshold: float = math.inf
    n_refused: int = 0
    least_refused: float = math.inf

    def passes(self, penalty: float) -> bool:
        if penalty < self.threshold:
            self.n_refused = 0
            self.least_refused = math.inf
            return True
        self.n_refused += 1
        self.least_refused = min(self.least_refused, penalty)
        if self.n_refused >= self.waitcycle:
            self.threshold += self.threshfactor * (1 + abs(self.threshold))
            if self.dynamic and self.least_refused < math.inf:  # at least so that it would have passed one
                self.threshold = max(self.threshold, self.least_refused)
            self.n_refused = 0
            self.least_refused = math.inf
        return False


@dataclass(eq=False)
class _Basin:
    centre: Reals
    radius: float  # the longest way that a launch has come to it
    n_refused: int = 0
    farthest_refused: float = 0.0


class DistanceFilter:
    """Refuses a point within `distfactor` of the radius of a known optimum's basin."""

    def __init__(self, waitcycle: int, distfactor: float, dynamic: bool, disjoint: bool) -> None:
        self.waitcycle = waitcycle
        self.distfactor = distfactor
        self.dynamic = dynamic
        self.disjoint = disjoint
        self.basins: list[_Basin] = []

    def _distances(self, x: Reals) -> list[float]:
        return (
            np.sqrt(((np.array([basin.centre for basin in self.basins]) - x) ** 2).sum(axis=1)).tolist()
            if self.basins
            else []
        )

    def passes(self, x: Reals) -> bool:
        passed = True
        for basin, distance in zip(self.basins, self._distances(x)):
            if distance >= self.distfactor * basin.radius:
                basin.n_refused = 0
                basin.farthest_refused = 0.0
                continue
            passed = False
            basin.n_refused += 1
            basin.farthest_refused = max(basin.farthest_refused, distance)
            if self.dynamic and basin.n_refused >= self.waitcycle:  # so that it would have passed one
                basin.radius = min(_BASIN_SHRINK * basin.radius, basin.farthest_refused / self.distfactor)
                basin.n_refused = 0
                basin.farthest_refused = 0.0
        return passed

    def add(self, start: Reals, optimum: Reals) -> bool:
        """Widen the optimum's basin to the start, and say whether the optimum is new."""
        way = math.dist(start, optimum)
        distances = self._distances(optimum)
        is_new = min(distances, default=math.inf) > _SAME_OPTIMUM * (1 + abs(optimum).max())
        if not is_new:
            own = self.basins[distances.index(min(distances))]
            own.radius = max(own.radius, way)
        else:
            self.basins.append(own := _Basin(optimum, way))
        for other, distance in zip(self.basins, distances) if self.disjoint else ():
            if other is not own and own.radius + other.radius > distance:
                shrink = distance / (own.radius + other.radius)
                own.radius, other.radius = own.radius * shrink, other.radius * shrink
        return is_new


class StoppingRule:
    """Is met once few values have come up so often that another is unlikely.

    After n launches that gave w values, about w (w + 1) / n are still unseen. This asks for under two thirds,
    and five launches more, since the starts are not independent.
    """

    def __init__(self, patience: float, cost_unit: float = 1.0) -> None:
        self.cost_unit = cost_unit
        self.patience = patience
        self.count = 0
        self.values: list[float] = []

    def add(self, cost: float) -> None:
        self.count += 1
        if not any(cost == v or abs(cost - v) <= _SAME_OPTIMUM * (self.cost_unit + abs(v)) for v in self.values):
            self.values.append(cost)

    @property
    def is_met(self) -> bool:
        w = len(self.values)
        return self.count >= self.patience * (1.5 * w * (w + 1) + 5)
