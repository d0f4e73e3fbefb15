"""Launch boxes, and the single start points of MacLeod (2006), sections 3.1.3 and 5.2."""

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals


def origin(bounds: Bounds) -> Reals:
    return bounds.clip(np.zeros(len(bounds.lower)))


def standard_point(bounds: Bounds) -> Reals:
    """Return the middle of two bounds, a single bound itself, or zero."""
    has_lower = np.isfinite(bounds.lower)
    has_upper = np.isfinite(bounds.upper)
    ends = np.where(has_lower, bounds.lower, 0.0) + np.where(has_upper, bounds.upper, 0.0)
    return np.where(has_lower & has_upper, ends / 2, ends)


def randomised_standard_point(bounds: Bounds, rng: np.random.Generator, unit: float | Reals = 1.0) -> Reals:
    """Move the standard point inward by up to a unit, which keeps it off zeros and ties."""
    point = standard_point(bounds)
    downward = np.isfinite(bounds.upper) & ~np.isfinite(bounds.lower)
    return point + rng.random(len(point)) * np.where(downward, -unit, np.minimum(unit, bounds.upper - point))


def around(bounds: Bounds, centre: Reals, radius: float | Reals) -> Bounds:
    """Return a box of that half-width, slid inside the bounds where it would cross one."""
    centre = np.minimum(np.maximum(centre, bounds.lower + radius), bounds.upper - radius)
    return Bounds(np.maximum(bounds.lower, centre - radius), np.minimum(bounds.upper, centre + radius))


def launch_box(bounds: Bounds, radius: float | Reals) -> Bounds:
    return around(bounds, standard_point(bounds), radius)
