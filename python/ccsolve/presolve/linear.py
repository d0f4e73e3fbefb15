"""Linear programs drawn from a model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Indices, Reals
from ccsolve.model.problem import Problem
from ccsolve.support.highs import Highs

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_PROJECTION_NODES = 50  # of branch and bound: a near point will do for a start
_ROUNDING = 1e-9  # a smaller violation is not worth a projection


def linearise(problem: Problem, x: Reals, rows: Indices) -> tuple[csr_array, Bounds]:
    """Return the matrix and bounds of the rows' tangents at x. An undefined one becomes no constraint."""
    matrix = problem.jacobian(x)[rows]
    offset = problem.evaluator.constraints(x)[rows] - matrix @ x
    undefined = ~np.isfinite(offset)
    matrix.data[np.repeat(undefined, np.diff(matrix.indptr))] = 0
    lower, upper = problem.row_bounds.lower[rows] - offset, problem.row_bounds.upper[rows] - offset
    return matrix, Bounds(np.where(undefined, -np.inf, lower), np.where(undefined, np.inf, upper))


def linear_rows(problem: Problem) -> tuple[Indices, csr_array, Bounds]:
    rows = np.flatnonzero(problem.degrees[:-1] == 1)
    return rows, *linearise(problem, np.clip(0.0, *problem.bounds), rows)


class Projection:
    """Projects points onto the linear rows, the bounds and the integers, in the 1-norm."""

    def __init__(self, problem: Problem, bounds: Bounds) -> None:
        from scipy.sparse import block_array, eye_array

        _, self.rows, self.row_bounds = linear_rows(problem)
        n = problem.n_variables
        identity = eye_array(n)
        self.matrix = block_array([[self.rows, None, None], [identity, -identity, identity]], format="csr")
        self.cost = np.r_[np.zeros(n), np.ones(2 * n)]
        self.is_integer = np.r_[problem.is_integer, np.zeros(2 * n, bool)]
        self.bounds = Bounds(np.r_[bounds.lower, np.zeros(2 * n)], np.r_[bounds.upper, np.full(2 * n, np.inf)])

    def __call__(self, x: Reals, clock: Clock) -> Reals:
        """Return x itself where it satisfies the rows, or where no projection is found."""
        if self.row_bounds.violation(self.rows @ x).max(initial=0) <= _ROUNDING:
            return x
        row_bounds = Bounds(np.r_[self.row_bounds.lower, x], np.r_[self.row_bounds.upper, x])
        highs = Highs(clock)
        highs.load(self.cost, self.matrix, row_bounds, self.bounds)
        found = highs.solve(self.is_integer, _PROJECTION_NODES)
        return x if found is None else found[: len(x)]
