"""The one type for the bounds of variables, the bounds of rows, and boxes to sample in."""

from typing import NamedTuple

import numpy as np

from cc_core.support.types import Flags, Indices, Reals
from cc_core.support.violation import violations


class Bounds(NamedTuple):
    """Infinite where there is none."""

    lower: Reals
    upper: Reals

    def clip(self, x: Reals) -> Reals:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def violation(self, values: Reals) -> Reals:
        """How far each value is outside its bounds; infinite where it is undefined."""
        return violations(values, self.lower, self.upper)

    def take(self, which: Indices | Flags | slice) -> "Bounds":
        return Bounds(self.lower[which], self.upper[which])

    def fixing(self, which: Flags, x: Reals) -> "Bounds":
        """With those variables fixed at x."""
        return Bounds(np.where(which, x, self.lower), np.where(which, x, self.upper))

    def uniform(self, rng: np.random.Generator, count: int | None = None) -> Reals:
        shape = self.lower.shape if count is None else (count, len(self.lower))
        return self.lower + (self.upper - self.lower) * rng.random(shape)
