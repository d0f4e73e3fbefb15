"""Whether a feasible point can run away while its cost keeps falling."""

import contextlib
import math

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Reals
from ccsolve.certify.accuracy import Polisher, finite_or_zero
from ccsolve.certify.cuts import sparse_rows
from ccsolve.model.point import Point, judge
from ccsolve.model.problem import Problem, sums_by
from ccsolve.support.highs import Highs

_FAR = 1e5  # times its typical size: a variable this large, or a cost this low, is worth the test
_ESCAPED = 1e30  # the further growth that counts as running away
BOTTOMLESS = -1e150  # a cost this low will overflow first
_ROUNDING = 2e-14  # the relative violation allowed out there, where no absolute tolerance can hold
_MOST_STEPS = 60
_NOTICEABLE = 1e-10  # of a function's terms: a smaller change along a ray is rounding


def far_variables(polisher: Polisher, x: Reals) -> Flags:
    """Flag the variables that are far beyond their typical size, with no bound ahead."""
    far = polisher.magnitudes(x) > _FAR * polisher.typical.variables
    return far & (np.where(x > 0, polisher.bounds.upper, -polisher.bounds.lower) == np.inf) if far.any() else far


def is_far_out(polisher: Polisher, point: Point) -> bool:
    typical = polisher.typical
    return bool(
        point.cost < -_FAR * typical.objective or (polisher.magnitudes(point.x) > _FAR * typical.variables).any()
    )


def is_linear(problem: Problem) -> bool:
    return bool(problem.degrees.max() == 1 and not problem.disjunctions)


def _is_heading_for_a_bound(problem: Problem, x: Reals, changes: Reals) -> bool:
    """Say whether the rows' changes on the way to x lead to a bound, even one so large that solvers ignore it."""
    terms = abs(finite_or_zero(problem.evaluator.jacobian(x) * x[problem.pattern[1]]))
    is_moving = abs(changes) > _NOTICEABLE * sums_by(problem.entry_rows, terms, len(changes))
    return bool((is_moving & np.isfinite(np.where(changes < 0, *problem.given_row_bounds))).any())


def has_ray(polisher: Polisher) -> bool:
    """Say whether a linear program's cost falls along a direction that no bound or row ends. HiGHS's ray is checked."""
    if polisher.has_ray is None:
        problem = polisher.problem
        units = polisher.typical.variables
        zero = np.zeros(polisher.problem.n_variables)
        (indptr, columns), entries = problem.pattern, problem.evaluator.jacobian(zero)
        cost = problem.sense * problem.evaluator.gradient(zero)
        cone = Bounds(*(np.where(np.isinf(side), side, 0.0) for side in problem.given_row_bounds))
        box = Bounds(*(np.sign(side) * units * np.isinf(side) * ~problem.is_integer for side in polisher.bounds))
        highs = Highs(polisher.clock, primal_feasibility_tolerance=1e-10, dual_feasibility_tolerance=1e-10)
        highs.load(cost, sparse_rows(entries, np.diff(indptr), columns, len(zero)), cone, box, units)
        if (ray := highs.relax(polisher.clock)) is None:
            raise TimeoutError
        ray = box.clip(ray)
        changes = sums_by(problem.entry_rows, entries * ray[columns], problem.n_constraints)
        falls = cost @ ray < -_NOTICEABLE * abs(cost) @ abs(ray)
        polisher.has_ray = bool(falls) and not _is_heading_for_a_bound(problem, ray, changes)
    return polisher.has_ray


def _moved(polisher: Polisher, x: Reals) -> tuple[Point, bool]:
    """Return the nearest point on the rows, and whether they hold there."""
    x, relative = polisher.project(np.where(polisher.problem.is_integer, np.rint(x), x), _ROUNDING)
    return judge(polisher.problem, x, polisher.tolerance), relative <= _ROUNDING


def _is_closed_ahead(problem: Problem, before: Reals, x: Reals) -> bool:
    """Say whether a row will end the run from `before` through x. One whose slopes die away may never do so."""
    old, new = (problem.original_values(point)[:-1] for point in (before, x))
    slopes = [
        abs(finite_or_zero(problem.evaluator.jacobian(point) * point[problem.pattern[1]])) for point in (before, x)
    ]
    is_growing = sums_by(problem.entry_rows, slopes[1] - slopes[0], len(new)) > 0
    # An equation may change by what the projection leaves.
    changes = (new - old) * is_growing * (problem.row_bounds.lower < problem.row_bounds.upper)
    return _is_heading_for_a_bound(problem, x, changes)


def _escapes(polisher: Polisher, point: Point, moving: Flags) -> bool:
    """Stretch those variables by ever larger factors. The gains must not shrink, or their sum could be finite."""
    if point.cost < BOTTOMLESS:  # a solver ran on until it overflowed, so step back to where there is room
        nearer = np.sign(point.x) * np.sqrt(abs(point.x) * polisher.typical.variables)
        point, holds = _moved(polisher, np.where(moving, nearer, point.x))
        if not holds:
            return False
    start = point
    factor = 2.0
    last_gain = 0.0
    for _ in range(_MOST_STEPS):
        further, holds = _moved(polisher, np.where(moving, point.x * factor, point.x))
        x = further.x
        gain = (point.cost - further.cost) / math.log(factor)
        if holds and gain > 0 and gain >= 0.9 * last_gain:
            if further.cost < BOTTOMLESS < 1e-20 * start.cost or (abs(x) > _ESCAPED * abs(start.x))[moving].any():
                return not _is_closed_ahead(polisher.problem, point.x, x)
            point = further
            last_gain = gain
            factor = min(factor * factor, 1e4)
        elif factor < 1.01 or not polisher.clock.remaining():
            break
        else:
            factor = factor**0.25
    return False


def is_unbounded(polisher: Polisher, point: Point) -> bool:
    """Tried with the largest variables that have no bound ahead, and with those that the gradient drives."""
    problem, x = polisher.problem, point.x
    with contextlib.suppress(TimeoutError):
        if is_linear(problem) and has_ray(polisher):
            return True
    is_open = np.where(x > 0, polisher.bounds.upper, -polisher.bounds.lower) == np.inf
    sizes = abs(x) / polisher.typical.variables * is_open
    driven = (sizes > 0) & (problem.sense * problem.evaluator.gradient(x) * x < 0)
    choices = sizes > max(1.0, 1e-3 * sizes.max()), sizes > 1e3, driven
    distinct = {choice.tobytes(): choice for choice in choices if choice.any()}
    return any(_escapes(polisher, point, moving) for moving in distinct.values())
