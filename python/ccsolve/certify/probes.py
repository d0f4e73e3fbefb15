"""Where derivatives cannot decide (a kink, noise, no curvature, no multipliers), the cost at nearby points does."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cc_core.support.types import Reals
from ccsolve.certify.conditions import Conditions, spread
from ccsolve.model.point import Point

# A radius of 1 moves some variable by its own size plus its typical size.
FINE_RADII = 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1.0
COARSE_RADII = (0.05,)  # along a flat direction, where nothing shows sooner
_NEAR = 1e-3  # a lower point within this radius is the same minimum,
_SHALLOW = 1e-3  # if it gains at most this share of the rise beyond it
_NOISE_RADIUS = 1e-11
_MOST_AXES = 12  # with more free variables, as many mixed directions stand in for the axes
_MOST_GRADIENTS = 40


def _shortest_mean(gradients: Reals) -> tuple[Reals, Reals]:
    """The shortest convex combination, and the gradients that it needs. Those of negative weight go in turn."""
    while len(gradients) > 1:
        shares = np.linalg.lstsq((gradients[1:] - gradients[0]).T, -gradients[0], rcond=None)[0]
        weights = np.r_[1 - shares.sum(), shares]
        if weights.min() >= 0:
            return weights @ gradients, gradients
        gradients = np.delete(gradients, weights.argmin(), axis=0)
    return gradients[0], gradients


class Probes:
    """Rays from one point. Each probe is polished, so that only feasible points are compared."""

    def __init__(self, conditions: Conditions, point: Point) -> None:
        self.conditions, self.polisher, self.point = conditions, conditions.polisher, point
        self.sizes = abs(self.point.x) + self.polisher.typical.variables
        self.radius = FINE_RADII[0]  # within which the rays so far place the minimum

    def _step(self, direction: Reals) -> Reals:
        """To radius 1; zero if the direction is."""
        step = direction * self.conditions.units
        longest = (abs(step) / self.sizes).max()
        return step / longest if 0 < longest < math.inf else np.zeros(len(step))

    def _visit(self, step: Reals) -> Point | None:
        """None if the constraints block the way."""
        if not self.polisher.clock.remaining():
            raise TimeoutError
        probe = self.polisher.visit(self.point.x + step)
        is_as_accurate = probe.relative_violation <= max(1e-9, 10 * self.point.relative_violation)
        has_moved = (abs(probe.x - self.point.x) / self.sizes).max() >= 0.1 * (abs(step) / self.sizes).max()
        return probe if probe.feasible and is_as_accurate and has_moved and probe.cost < math.inf else None

    @cached_property
    def noise(self) -> float:
        """Changes of the cost that mean nothing: rounding, a barrier's last slack, and a function's own noise."""
        c = self.conditions
        noise = 1e-13 * (abs(self.point.cost) + c.variation) + 1e-10 * abs(c.y).sum() + 10 * c.gap
        if c.problem.functions is None:
            steps = (_NOISE_RADIUS * self._step(spread(c.n, k)) for k in range(6))
            costs = [c.problem.evaluator.objective(self.polisher.bounds.clip(self.point.x + step)) for step in steps]
            noise += 3 * max((abs(cost - self.point.objective) for cost in costs if math.isfinite(cost)), default=0)
        return float(noise)

    def descent(self, direction: Reals, radii: Sequence[float], must_rise: bool = False) -> Point | None:
        """The lowest point on the ray, unless the ray shows that the minimum is here.

        With `must_rise`, an open ray that stays level gives its end: the slope is real, though rounding hides it.
        """
        step, lowest, lowest_radius, probe = self._step(direction), self.point, 0.0, None
        for radius in radii if step.any() else ():
            probe, gain = self._visit(radius * step), self.point.cost - lowest.cost
            if probe and probe.cost < lowest.cost - self.noise:
                lowest, lowest_radius = probe, radius
            elif not probe or probe.cost - lowest.cost > max(self.noise, gain / _SHALLOW):
                if lowest_radius > _NEAR:
                    break
                self.radius = max(self.radius, lowest_radius)
                return None
        if lowest is self.point:
            return probe if must_rise and probe and (probe.x == self.point.x + radii[-1] * step).all() else None
        return lowest

    def _across_kinks(self) -> Iterator[Reals]:
        """Directions that descend on every side of a kink met so far: gradient sampling (Burke et al., 2005)."""
        c = self.conditions
        with c.tangent_space() as tangent:
            mean = tangent(c.residual)
            gradients = mean[None]
            for _ in range(_MOST_GRADIENTS):
                beyond = self.polisher.bounds.clip(self.point.x - FINE_RADII[1] * self._step(mean))
                other = tangent(c.residual_at(beyond))
                before, (mean, gradients) = mean, _shortest_mean(np.vstack([gradients, other]))
                if not 1e-6 * np.linalg.norm(other) < np.linalg.norm(mean) < 0.9999 * np.linalg.norm(before):
                    return
                yield -mean

    def _directions(self) -> Iterator[Reals]:
        c = self.conditions
        yield c.curvature().newton_step
        yield from self._across_kinks()
        free = np.flatnonzero(c.is_free)
        axes = [1.0 * (np.arange(c.n) == j) for j in free] if len(free) <= _MOST_AXES else []
        for direction in axes + [spread(c.n, k) for k in range(min(len(free) - 1, 4))]:
            yield from (direction, -direction)

    def any_descent(self) -> Point | None:
        """At a point that is not stationary."""
        c = self.conditions
        lower = self.descent(-c.residual * ~c.is_held, FINE_RADII, must_rise=c.problem.has_hessian)
        return lower or next(filter(None, (self.descent(way, FINE_RADII) for way in self._directions())), None)
