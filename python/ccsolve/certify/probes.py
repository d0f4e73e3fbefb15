"""Where derivatives cannot decide (a kink, noise, no curvature, no multipliers), the cost at nearby points does."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from cc_core.support.types import Reals
from ccsolve.certify.conditions import STATIONARY, Conditions, spread
from ccsolve.model.point import Point

# A radius of 1 moves some variable by its own size plus its typical size.
FINE_RADII = 1e-6, 1e-4, 1e-3, 1e-2, 1e-1, 1.0
COARSE_RADII = (1e-2, 0.05)  # along a flat direction, where nothing shows sooner
_NEAR = 1e-3  # a lower point within this radius is the same minimum,
_SHALLOW = 1e-3  # if it gains at most this share of the rise beyond it
_ACCURATE = 1e-9  # the relative violation of a probe that counts
GOLDEN = 0.381966
_NOISE_RADIUS = 1e-11
_LINE_STEPS = 24  # of golden section, which narrow a decade to 1e-5
_FURTHEST = 1e10  # radius to which a falling ray is followed
_MOST_AXES = 12  # with more free variables, as many mixed directions stand in for the axes
_KINK_RADII = 1e-5, -1e-5, 1e-4, -1e-4
_STRAIGHT = 0.05  # the ratio of the changes at those radii is 0.1 at a kink, and 0.01 at a smooth minimum
_ROUGH = 1e-9  # of the cost's size: noise that spoils differences
AT_POLE = "it lies beside a pole, where the objective or a row does not settle"
AT_INFINITY = "the objective levels off towards infinity, and may never reach its limit"


class NoOptimum(Exception):
    """The point cannot be certified. `doubt` says why, and `lowest` is the best point met on the way, if any."""

    def __init__(self, doubt: str, lowest: Point | None = None) -> None:
        super().__init__(doubt)
        self.doubt = doubt
        self.lowest = lowest


class Probes:
    """Rays from one point. Each probe is polished, so that only feasible points are compared."""

    def __init__(self, conditions: Conditions, point: Point) -> None:
        self.conditions = conditions
        self.polisher = conditions.polisher
        self.point = point
        self.sizes = self.polisher.magnitudes(self.point.x) + self.polisher.typical.variables
        self.radius = FINE_RADII[0]  # within which the rays so far place the minimum
        self.nearby = point  # the lowest point within that radius
        self.has_risen = False  # whether any ray has met a higher cost
        self.has_met_an_edge = False  # whether the cost was undefined at a very near probe

    def step(self, direction: Reals) -> Reals:
        """Scale a direction to radius 1. A direction of zero stays zero."""
        step = direction * self.conditions.units
        longest = (abs(step) / self.sizes).max()
        return step / longest if 0 < longest < math.inf else np.zeros(len(step))

    def visit(self, x: Reals) -> Point:
        if not self.polisher.clock.remaining():
            raise TimeoutError
        return self.polisher.visit(x)

    def is_accurate(self, other: Point) -> bool:
        """Say whether its cost may be compared with this point's."""
        limit = max(_ACCURATE, 10 * self.point.relative_violation)
        return other.feasible and other.relative_violation <= limit and other.cost < math.inf

    def is_lower(self, other: Point) -> bool:
        return self.is_accurate(other) and other.cost < self.point.cost - self.noise

    def _probe(self, step: Reals) -> Point | None:
        """Return the feasible point at this step, or None if the constraints block the way."""
        probe = self.visit(self.point.x + step)
        radius = (abs(step) / self.sizes).max()
        self.has_met_an_edge |= radius < 2 * FINE_RADII[0] and math.inf in (probe.cost, probe.violation)
        has_moved = (abs(probe.x - self.point.x) / self.sizes).max() >= 0.1 * radius
        return probe if has_moved and self.is_accurate(probe) else None

    @cached_property
    def rounding(self) -> float:
        """Changes of the cost that come of arithmetic, of the rows' last violations, or of a function's own noise."""
        c, x = self.conditions, self.point.x
        terms = float(c.own_sizes @ (x / c.scales.variables) ** 2)
        return self.roughness + float(
            1e-14 * (abs(self.point.cost) + min(terms, c.ceiling))
            + max(1e-10, 10 * self.point.relative_violation) * min(c.price, 1e4 * c.ceiling)
        )

    @cached_property
    def roughness(self) -> float:
        """Return a Python function's own noise."""
        c, x = self.conditions, self.point.x
        if c.problem.functions:
            return 0.0
        step = _NOISE_RADIUS * np.where(x == 0, self.sizes, x) * c.is_free
        costs = [c.problem.evaluator.objective(self.polisher.bounds.clip(x + step * spread(c.n, k))) for k in range(6)]
        return 3 * max((abs(cost - self.point.objective) for cost in costs if math.isfinite(cost)), default=0.0)

    @property
    def is_rough(self) -> bool:
        """Say whether a Python function's noise spoils differences.

        At the edge of its domain, steepness only looks so.
        """
        return self.roughness > _ROUGH * self.conditions.ceiling and not self.has_met_an_edge

    @cached_property
    def is_stepped(self) -> bool:
        """Say whether the cost is exactly level over a short step beside the point, as on a staircase."""
        c, bounds = self.conditions, self.polisher.bounds
        beside = self.point.x + np.outer([1.0, 1.0001], FINE_RADII[1] * self.sizes * spread(c.n) * ~c.is_held)
        first, second = c.problem.evaluator.values(bounds.clip(beside))[:, -1]
        return bool(first == second) and not (c.is_held.all() or c.is_active.any())

    @property
    def has_bent_rows(self) -> bool:
        """Say whether a nonlinear row is active. Linear ones always have multipliers at a smooth optimum."""
        c = self.conditions
        return bool(((c.slack.min(axis=0) < _NEAR) & (c.problem.degrees[:-1] > 1)).any())

    @cached_property
    def noise(self) -> float:
        """Changes of the cost that mean nothing: `rounding`, and a barrier's last slack."""
        return self.rounding + 10 * self.conditions.gap

    def _line_minimum(self, step: Reals, radius: float, lowest: Point) -> Point:
        """Go on from a lower point at this radius: by decades while the cost falls, then by golden section."""
        while radius < _FURTHEST and (probe := self._probe(10 * radius * step)):
            if probe.cost >= lowest.cost - self.rounding:
                break
            lowest = probe
            radius = 10 * radius
        low, high = 0.0, 10 * radius
        for _ in range(_LINE_STEPS if not self.conditions.is_active.any() else _LINE_STEPS // 4):
            trial = radius + GOLDEN * (high - radius if high - radius > radius - low else low - radius)
            if (probe := self._probe(trial * step)) and probe.cost < lowest.cost - self.rounding:
                low, high = (radius, high) if trial > radius else (low, radius)
                lowest, radius = probe, trial
            else:
                low, high = (low, trial) if trial > radius else (trial, high)
        return lowest

    def descent(self, direction: Reals, radii: Sequence[float], must_rise: bool = False) -> Point | None:
        """Return the lowest point on the ray, unless the ray shows that the minimum is here.

        With `must_rise`, an open ray that stays level gives its end: the slope is real, though rounding hides it.
        """
        step = self.step(direction)
        lowest = self.point
        lowest_radius = 0.0
        probe = None
        for radius in radii if step.any() else ():
            probe = self._probe(radius * step)
            gain = self.point.cost - lowest.cost
            if probe and probe.cost < lowest.cost - self.noise:
                lowest, lowest_radius = probe, radius
            elif not probe or probe.cost - lowest.cost > max(self.noise, gain / _SHALLOW):
                if lowest_radius > _NEAR:
                    break
                self.radius, self.has_risen = max(self.radius, lowest_radius), self.has_risen or probe is not None
                if lowest.cost < self.nearby.cost:
                    is_stationary = self.conditions.error <= STATIONARY  # else no solver will get any nearer
                    self.nearby = lowest if is_stationary else self._line_minimum(step, lowest_radius, lowest)
                return None
        if lowest is self.point:
            return probe if must_rise and probe and (probe.x == self.point.x + radii[-1] * step).all() else None
        return self._line_minimum(step, lowest_radius, lowest)

    def lagrangian_falls(self, direction: Reals, radii: Sequence[float]) -> bool:
        """Along the straight ray. It follows the cost along the rows to second order, and needs no polish."""
        return bool((self.lagrangian_changes(direction, radii) < -self.noise).any())

    def lagrangian_changes(self, direction: Reals, radii: Sequence[float]) -> Reals:
        c = self.conditions
        points = self.polisher.bounds.clip(self.point.x + np.outer([0, *radii], self.step(direction)))
        weights = np.append(-c.y / c.row_sizes * c.is_active, c.problem.sense)
        levels = c.problem.evaluator.values(points) @ weights
        return levels[1:] - levels[0]

    def hides_a_kink(self) -> bool:
        """Say whether a Python function changes in proportion to a short step, although its slopes are zero.

        Differences that straddle a kink can cancel, and then they are the slopes of no piece.
        """
        c = self.conditions
        if c.problem.functions or c.is_held.all():
            return False
        changes = abs(self.lagrangian_changes(spread(c.n) * ~c.is_held, _KINK_RADII))
        near = changes[:2]
        far = changes[2:]
        is_straight = (near > _STRAIGHT * far) & (near > 10 * STATIONARY * _KINK_RADII[0] * c.ceiling)
        return bool(is_straight.any() and near[is_straight].max() > 10 * self.noise)

    def onto_bounds(self) -> Point | None:
        """Move the fixed variables onto their bounds or, if the cost is undefined there, most of the way."""
        c, x = self.conditions, self.point.x
        step = np.where(c.is_held & c.is_free, np.where(c.residual > 0, *self.polisher.bounds) - x, 0.0)
        if not step.any():
            return None
        for share in 1.0, 0.999:
            if self.is_accurate(probe := self.visit(x + share * step)):
                return probe if probe.cost < self.point.cost - self.rounding else None
        if probe.feasible and probe.cost == math.inf and (probe.x == x + step).all():  # the last number before a pole
            raise NoOptimum(AT_POLE)
        return None

    def flat_directions(self, weakest: Reals) -> Iterator[Reals]:
        """Yield the flat directions.

        Where there are several, the weakest is any mixture, and may point out of the bounds.
        """
        c = self.conditions
        yield from (weakest, -weakest)
        is_flat = abs(weakest) > 1e-3 * abs(weakest).max()
        is_at_bound = is_flat & (c.room.min(axis=0) < _NEAR)
        if np.count_nonzero(is_at_bound) > 1:
            yield np.where(is_at_bound, np.sign(c.room[1] - c.room[0]), 0.0)
        if not c.is_active.any() and 1 < np.count_nonzero(is_flat) <= _MOST_AXES:
            for j in np.flatnonzero(is_flat):
                yield from (sign * (np.arange(c.n) == j) for sign in (1.0, -1.0))

    def _directions(self) -> Iterator[Reals]:
        c = self.conditions
        yield c.curvature().newton_step
        free = np.flatnonzero(c.is_free)
        axes = [1.0 * (np.arange(c.n) == j) for j in free] if len(free) <= _MOST_AXES else []
        for direction in axes + [spread(c.n, k) for k in range(min(len(free) - 1, 4))]:
            yield from (direction, -direction)

    def any_descent(self) -> Point | None:
        """Seek a lower point than this one, which is not stationary."""
        c = self.conditions
        lower = self.onto_bounds() if c.gap > STATIONARY * c.ceiling else None
        lower = lower or self.descent(-c.residual * ~c.is_held, FINE_RADII, must_rise=c.problem.has_hessian)
        return lower or next(filter(None, (self.descent(way, FINE_RADII) for way in self._directions())), None)
