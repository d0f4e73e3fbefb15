"""Linear programs drawn from a model, for SciPy's HiGHS."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Indices, Reals
from ccsolve.model.problem import Problem
from ccsolve.presolve.c_stdout import muted_c_output

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def linearise(problem: Problem, x: Reals, rows: Indices) -> tuple[csr_array, Bounds]:
    """The matrix and bounds of the rows' tangents at x. An undefined one becomes no constraint."""
    matrix, values = problem.jacobian(x)[rows], problem.evaluator.constraints(x)[rows]
    offset = values - matrix @ x
    undefined = ~np.isfinite(offset)
    matrix.data[np.repeat(undefined, np.diff(matrix.indptr))] = 0
    lower, upper = problem.row_bounds.lower[rows] - offset, problem.row_bounds.upper[rows] - offset
    return matrix, Bounds(np.where(undefined, -np.inf, lower), np.where(undefined, np.inf, upper))


def linear_rows(problem: Problem) -> tuple[Indices, csr_array, Bounds]:
    rows = np.flatnonzero(problem.degrees[:-1] == 1)
    return rows, *linearise(problem, np.clip(0.0, *problem.bounds), rows)


def solve_linear(
    cost: Reals,
    matrix: Any,
    row_bounds: Bounds,
    bounds: Bounds,
    integer: Any,
    seconds: float,
    **options: Any,
) -> Any:
    from scipy.optimize import LinearConstraint, milp

    limit = {"time_limit": max(seconds, 1e-3)} if seconds < np.inf else {}
    rows = LinearConstraint(matrix, *row_bounds) if matrix.shape[0] else None
    with muted_c_output():
        return milp(cost, constraints=rows, bounds=tuple(bounds), integrality=integer, options=limit | options)


class Projection:
    """Onto the linear rows, the bounds and the integers, in the 1-norm."""

    def __init__(self, problem: Problem, bounds: Bounds) -> None:
        from scipy.sparse import block_array, eye_array

        _, self.rows, self.row_bounds = linear_rows(problem)
        n, identity = problem.n_variables, eye_array(problem.n_variables)
        self.matrix = block_array([[self.rows, None, None], [identity, -identity, identity]], format="csc")
        self.cost, self.integer = np.r_[np.zeros(n), np.ones(2 * n)], np.r_[problem.is_integer, np.zeros(2 * n)]
        self.bounds = Bounds(np.r_[bounds.lower, np.zeros(2 * n)], np.r_[bounds.upper, np.full(2 * n, np.inf)])

    def __call__(self, x: Reals, seconds: float) -> Reals:
        """x itself where it satisfies them, or where no projection is found."""
        if self.row_bounds.violation(self.rows @ x).max(initial=0) <= 1e-9:
            return x
        row_bounds = Bounds(np.r_[self.row_bounds.lower, x], np.r_[self.row_bounds.upper, x])
        found = solve_linear(self.cost, self.matrix, row_bounds, self.bounds, self.integer, seconds, node_limit=50)
        return x if found.x is None else found.x[: len(x)]
