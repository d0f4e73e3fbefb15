"""A root of a square system with a regular Jacobian has no feasible neighbour, so it is an optimum of any objective."""

import numpy as np

from cc_core.linalg.lu import Lu
from cc_core.support.types import Reals
from ccsolve.certify.accuracy import Polisher, row_sizes
from ccsolve.certify.conditions import spread
from ccsolve.model.point import Point
from ccsolve.model.problem import sums_by

_MOST_DOUBT = 1e-4  # the relative change of the root that its last violation, or rounding, could hide
_SOLVED = 1e-3  # the residual that a solve may leave, of a right-hand side near 1; a singular matrix leaves more


def multipliers_if_isolated(polisher: Polisher, point: Point) -> Reals | None:
    """Return the rows' multipliers at a polished point, if the equations alone determine it."""
    problem, x = polisher.problem, point.x
    is_free = (polisher.bounds.lower < polisher.bounds.upper) & ~problem.is_integer
    is_equation = problem.row_bounds.lower == problem.row_bounds.upper
    if not problem.functions or (n := int(is_free.sum())) != is_equation.sum():
        return None
    jacobian = problem.evaluator.jacobian(x)
    units = polisher.units_at(x)
    sizes = row_sizes(problem, x, problem.evaluator.constraints(x), jacobian)
    kept = np.flatnonzero(is_equation[problem.entry_rows] & is_free[problem.pattern[1]])
    kept = kept[np.argsort(problem.pattern[1][kept], kind="stable")]  # by columns, which transposes the matrix
    rows, columns = problem.entry_rows[kept], problem.pattern[1][kept]
    entries = jacobian[kept] * units[columns] / sizes[rows]
    rows, columns = (np.cumsum(is_equation) - 1)[rows], (np.cumsum(is_free) - 1)[columns]
    lu = Lu(np.searchsorted(columns, np.arange(n + 1)).astype(np.int32), rows.astype(np.int32), polisher.clock)
    try:
        response = lu.solution(entries, spread(n), polisher.clock)
    except TimeoutError:  # or the factor is too full
        return None
    is_solved = abs(sums_by(columns, entries * response[rows], n) - spread(n)).max() < _SOLVED
    if not (is_solved and abs(response).max() * max(point.relative_violation, np.finfo(float).eps) < _MOST_DOUBT):
        return None
    multipliers = np.zeros(problem.n_constraints)
    multipliers[is_equation] = lu.solution(entries, (problem.evaluator.gradient(x) * units)[is_free], polisher.clock)
    return multipliers / sizes if np.isfinite(multipliers).all() else None
