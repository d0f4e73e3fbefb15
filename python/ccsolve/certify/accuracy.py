"""Whether rows hold relative to their own terms, and the polish that makes them.

A row's size at x is |g| + |bound| + sum |x_j dg/dx_j|. Its violation over that size is the relative change of x
that would mend it (Oettli and Prager, 1964), which is the same in any units.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.local.fill import Fill
from ccsolve.local.matrix_free import MatrixFree
from ccsolve.local.newton import GaussNewton
from ccsolve.local.protocol import Task
from ccsolve.model.disjunctions import Sides
from ccsolve.model.point import Point, judge
from ccsolve.model.problem import Problem, sums_by
from ccsolve.presolve.lifted import lifted_of
from ccsolve.presolve.scales import Scales, powers_of_two, scaling_of

NEAR_ZERO = 1e-2  # of its typical size: what a variable or a row counts as, where it vanishes
ACCURATE = 1e-5  # the largest relative violation of a point that holds
POLISHED = 1e-11  # one this small is left alone; rounding stops it near 1e-16
ROUNDING = 1e-14  # one that no solver can be relied on to beat
_ENOUGH_IF_LARGE = 1e-8  # on a large model, where a polish costs a fifth of a solve
_ENOUGH_IF_HUGE = ACCURATE / 10  # with no factorisation, each digit costs as much as the one before
_NEAR_MISS = 1e3  # tolerances; only a point within these is worth a Jacobian, to see how near its rows it is
_POLISH = GaussNewton(damping=1e-10, reach=0.999, max_iterations=40, patience=4)
_ROUNDS = 3  # of polishing, each with the sizes at its own start


def finite_or_zero(values: Reals) -> Reals:
    return (
        values if np.count_nonzero(np.isfinite(values)) == values.size else np.where(np.isfinite(values), values, 0.0)
    )


def relies_on_tolerance(relative_violation: float, violation: float) -> bool:
    """Say whether small terms hide a violation. One that the tolerance allows on terms near 1 is the user's choice."""
    return relative_violation > max(ACCURATE, 10 * violation)


def row_sizes(problem: Problem, x: Reals, values: Reals, jacobian: Reals, enough: Reals | float = np.inf) -> Reals:
    """Return the size of each row's terms. They may all vanish, so a typical size is added unless all are `enough`."""
    bound = problem.row_bounds.clip(values)
    changes = sums_by(problem.entry_rows, abs(finite_or_zero(jacobian * x[problem.pattern[1]])), len(values))
    sizes = finite_or_zero(abs(values) + changes + abs(bound))
    floor = 0.0 if bound.all() or (sizes > enough).all() else NEAR_ZERO * scaling_of(problem).typical.rows
    return sizes + np.where(abs(bound) > 0, 0.0, floor)


def relative_violations(problem: Problem, x: Reals, goal: float = 0.0) -> tuple[Reals, Reals | None]:
    """Return each row's relative violation, and the rows' sizes unless none is violated at all."""
    values = problem.original_values(x)[:-1]
    gaps = problem.row_bounds.violation(values)
    if not gaps.any():
        return gaps, None
    enough = gaps / goal if goal >= _ENOUGH_IF_HUGE else np.inf  # there, typical sizes cost as much as the solve
    sizes = row_sizes(problem, x, values, problem.evaluator.jacobian(x), enough)
    return gaps / sizes, sizes


def is_limited_by_rounding(problem: Problem, x: Reals, tolerance: float) -> bool:
    """Say whether x meets each row either within the tolerance, or as nearly as the row's terms allow."""
    gaps, sizes = relative_violations(problem, x)
    return sizes is not None and bool(((gaps < ROUNDING) | (gaps * sizes <= tolerance)).all())


def all_relative_violations(problem: Problem, x: Reals) -> Reals:
    """Return the relative violation of each row, then of each disjunction."""
    gaps = relative_violations(problem, x)[0]
    if not problem.disjunctions:
        return gaps
    lifted = lifted_of(problem)
    z = lifted.point(x)
    disjunctions = lifted.disjunctions
    excesses = disjunctions.excesses(z, abs(z) + NEAR_ZERO * lifted.units)
    return np.r_[gaps, disjunctions.nearest(disjunctions.distances(excesses))[1]]


class Polisher:
    """Moves points onto their rows and nearest sides, with the integers held. It does less once its time is up."""

    def __init__(
        self, problem: Problem, bounds: Bounds, tolerance: float, clock: Clock, fill: Fill | None = None
    ) -> None:
        self.problem = problem
        self.bounds = bounds
        self.tolerance = tolerance
        self.clock = clock
        self.fill = fill
        self.n_visits = 0
        self.has_ray: bool | None = None  # of a linear program, once that is known

    @cached_property
    def typical(self) -> Scales:
        return scaling_of(self.problem).typical

    @cached_property
    def is_boxed(self) -> bool:
        return bool(np.isfinite(self.bounds).all())

    def magnitudes(self, x: Reals) -> Reals:
        """Return the variables' absolute values, less any offset that they are known to have."""
        return abs(x - scaling_of(self.problem).offsets)

    def units_at(self, x: Reals) -> Reals:
        return powers_of_two(self.magnitudes(x) + NEAR_ZERO * self.typical.variables)

    def own_units_at(self, x: Reals) -> Reals:
        """Return units taken from the point, in which a small variable is truly small and not a zero."""
        return np.where(self.magnitudes(x) == 0, self.units_at(x), powers_of_two(self.magnitudes(x)))

    def task_at(self, x: Reals, scales: Scales) -> Task:
        bounds = self.bounds.fixing(self.problem.is_integer, x) if self.problem.has_integers else self.bounds
        return Task(x0=x, bounds=bounds, tolerance=self.tolerance, scales=scales, clock=self.clock)

    def on_sides(self, sides: Sides) -> "Polisher":
        """Return a polisher for the lifted model, with its disjunctions kept to those sides."""
        lifted = lifted_of(self.problem)
        bounds = lifted.disjunctions.narrowed(lifted.bounds(self.bounds), sides)
        return Polisher(lifted.problem, bounds, self.tolerance, self.clock)

    def _project_on_sides(self, x: Reals, goal: float) -> tuple[Reals, float]:
        lifted = lifted_of(self.problem)
        z = lifted.point(x)
        part = self.on_sides(lifted.nearest_sides(z, lifted.bounds(self.bounds), self.tolerance))
        z, relative = part.project(part.bounds.clip(z), goal)
        return z[: len(x)].copy(), relative

    def _moved(self, x: Reals, scales: Scales) -> Reals:
        """Move x onto the rows, and try to do so with no factorisation where one is costly."""
        if self.fill and self.fill.may_be_costly:
            in_even_units = replace(scales, variables=scaling_of(self.problem).preferred.variables)
            found = MatrixFree()(self.problem, self.task_at(x, in_even_units))
            if not found.exhausted or self.fill.is_out_of_reach:
                return found.x
        return _POLISH(self.problem, self.task_at(x, scales)).x

    def project(self, x: Reals, goal: float = POLISHED) -> tuple[Reals, float]:
        """Return a point near x whose relative violation meets the goal, or else the best found; and that violation."""
        if self.problem.disjunctions is not None:
            return self._project_on_sides(x, goal)
        gaps, sizes = relative_violations(self.problem, x, goal)
        worst = float(gaps.max(initial=0))
        units_at = self.units_at
        for _ in range(_ROUNDS):
            if worst <= goal or sizes is None or not self.clock.remaining():
                break
            scales = Scales(units_at(x), sizes * (goal / self.tolerance), 1.0)
            try:
                moved = self._moved(x, scales)
            except (MemoryError, TimeoutError):
                break
            gaps, sizes = relative_violations(self.problem, moved)
            before = worst
            reached = float(gaps.max())
            if reached < worst:
                x, worst = moved, reached
            if not reached < 0.1 * before:
                if units_at == self.own_units_at or not (self.own_units_at(x) < NEAR_ZERO * self.units_at(x)).any():
                    break
                units_at = self.own_units_at
        return x, worst

    def polish(self, point: Point) -> Point:
        """Reduce the point's relative violation.

        A feasible point stays feasible, and keeps an objective if it had one.
        """
        if not math.isnan(point.relative_violation):
            return point
        goal = _ENOUGH_IF_LARGE if self.problem.is_large else POLISHED
        x, relative = self.project(point.x, _ENOUGH_IF_HUGE if self.fill and self.fill.may_be_costly else goal)
        moved = point if x is point.x else judge(self.problem, x, self.tolerance)
        if moved is not point and (not moved.feasible or moved.cost == math.inf > point.cost):
            moved = point
            relative = float(all_relative_violations(self.problem, point.x).max())
        return replace(
            moved, relative_violation=relative, relies_on_tolerance=relies_on_tolerance(relative, moved.violation)
        )

    def mend_near_miss(self, point: Point) -> Point:
        """Move a point onto its rows if it is accurate, and misses the tolerance only because their terms are large."""
        if not point.violation < _NEAR_MISS * self.tolerance or self.problem.disjunctions:
            return point
        gaps, sizes = relative_violations(self.problem, point.x)
        if sizes is None or not ROUNDING < gaps[gaps * sizes > self.tolerance].max(initial=0) < _ENOUGH_IF_LARGE:
            return point
        moved = judge(self.problem, self.project(point.x, ROUNDING)[0], self.tolerance)
        return moved if moved.feasible else point

    def visit(self, x: Reals) -> Point:
        """Return the polished point near any x. It is not feasible if there is none."""
        self.n_visits += 1
        x, relative = self.project(self.bounds.clip(x))
        point = judge(self.problem, x, self.tolerance)
        return replace(
            point, relative_violation=relative, relies_on_tolerance=relies_on_tolerance(relative, point.violation)
        )
