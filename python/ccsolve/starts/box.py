"""Launch boxes, and the single start points of MacLeod (2006), sections 3.1.3 and 5.2."""

from typing import NamedTuple

import numpy as np

from cc_core._types import Flags, Reals


class Box(NamedTuple):
    lower: Reals
    upper: Reals

    def clip(self, x: Reals) -> Reals:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def holding(self, which: Flags, x: Reals) -> "Box":
        """With those variables fixed at x."""
        return Box(np.where(which, x, self.lower), np.where(which, x, self.upper))

    def uniform(self, rng: np.random.Generator, count: int | None = None) -> Reals:
        shape = self.lower.shape if count is None else (count, len(self.lower))
        return self.lower + (self.upper - self.lower) * rng.random(shape)


def origin(bounds: Box) -> Reals:
    return bounds.clip(np.zeros(len(bounds.lower)))


def standard_point(bounds: Box) -> Reals:
    """The middle of two bounds, a single bound itself, or zero."""
    has_lower, has_upper = np.isfinite(bounds.lower), np.isfinite(bounds.upper)
    ends = np.where(has_lower, bounds.lower, 0.0) + np.where(has_upper, bounds.upper, 0.0)
    return np.where(has_lower & has_upper, ends / 2, ends)


def randomised_standard_point(bounds: Box, rng: np.random.Generator) -> Reals:
    """The standard point moved inward by up to 1, which keeps it off zeros and ties."""
    point = standard_point(bounds)
    downward = np.isfinite(bounds.upper) & ~np.isfinite(bounds.lower)
    return point + rng.random(len(point)) * np.where(downward, -1.0, np.minimum(1.0, bounds.upper - point))


def around(bounds: Box, centre: Reals, radius: float | Reals) -> Box:
    """A box of that half-width, slid inside the bounds where it would cross one."""
    centre = np.minimum(np.maximum(centre, bounds.lower + radius), bounds.upper - radius)
    return Box(np.maximum(bounds.lower, centre - radius), np.minimum(bounds.upper, centre + radius))


def launch_box(bounds: Box, radius: float) -> Box:
    return around(bounds, standard_point(bounds), radius)
