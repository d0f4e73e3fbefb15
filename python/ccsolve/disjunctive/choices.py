"""Other choices of sides than a point's own, and the model in which binary variables choose."""

from dataclasses import dataclass, replace

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.disjunctive.binary import binary_form, binary_point
from ccsolve.model.disjunctions import Sides
from ccsolve.model.point import Point
from ccsolve.model.problem import Problem
from ccsolve.presolve.lifted import Lifted
from ccsolve.starts.box import origin

_BEYOND_BEST = 10  # times the best point's values: the least that a guessed bound allows


@dataclass(frozen=True)
class Choices:
    """The sides that presolve has left `allowed`. `bounds` and the narrower `tight` are the lifted model's."""

    lifted: Lifted
    bounds: Bounds
    tight: Bounds
    allowed: Sides
    tolerance: float

    @property
    def has_any(self) -> bool:
        return bool((self.allowed.first < self.allowed.last).any())

    def nearest(self, x: Reals) -> Sides:
        bounds = self.lifted.disjunctions.narrowed(self.bounds, self.allowed)
        return self.lifted.nearest_sides(self.lifted.point(x), bounds, self.tolerance)

    def away_from(self, x: Reals, rng: np.random.Generator) -> Sides:
        """Return the allowed sides, with a few disjunctions held on another side than x has."""
        first, last = self.allowed
        candidates = np.flatnonzero(first < last)
        is_moved = np.zeros(len(first), bool)
        is_moved[rng.choice(candidates, min(int(rng.geometric(0.5)), len(candidates)), replace=False)] = True
        shift = rng.integers(1, np.maximum(last - first, 1) + 1)
        return self.allowed.choosing(is_moved, first + (self.nearest(x).first - first + shift) % (last - first + 1))

    def as_binary(self, best: Point, n_units: float) -> Problem:
        """Return the binary form, which starts at `best` if that is feasible. A missing bound is guessed."""
        z = self.lifted.point(best.x)
        radius = n_units * self.lifted.units + _BEYOND_BEST * abs(z) * best.feasible + abs(origin(self.tight))
        reach = Bounds(*(np.where(np.isfinite(own), own, sign * radius) for own, sign in zip(self.tight, (-1, 1))))
        start = binary_point(self.lifted, z, self.nearest(best.x)) if best.feasible else None
        return replace(binary_form(self.lifted, self.bounds, self.allowed, reach), start=start)
