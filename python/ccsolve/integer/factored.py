"""A model as linear rows over its variables and its nonlinear terms, and what is known of each term."""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING

import numpy as np

from cc_core.evaluation.evaluator import Evaluator
from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.expression.graph import Functions
from cc_core.expression.propagate import Propagator
from cc_core.expression.restrict import restrict
from cc_core.multistart.draws import Draws, Move
from cc_core.structure.factoring import factor_out
from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Reals
from ccsolve.model.problem import Problem, row_numbers
from ccsolve.presolve.propagation import Tightener, rounded_bounds
from ccsolve.presolve.scales import scaling_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_N_PROBES, _LEAST_TESTS = 12, 10  # points for the test of convexity; and pairs of them that must be defined
_ROUNDING = 1e-9


def slopes_of(evaluator: Evaluator, x: Reals) -> csr_array:
    """Return the slopes of the rows and, last, of the objective."""
    from scipy.sparse import csr_array

    data = np.r_[evaluator.jacobian(x), evaluator.gradient(x)[evaluator.indices[evaluator.indptr[-2] :]]]
    return csr_array((data, evaluator.indices, evaluator.indptr), shape=(evaluator.m + 1, evaluator.n))


def _curvatures(evaluator: Evaluator, probes: Reals) -> Flags:
    """Say whether each function looks convex, and whether concave: no tangent at a probe crosses it at another."""
    values = evaluator.values(probes).T
    holds = np.ones((2, len(values)), bool)
    n_tests = np.zeros(len(values))
    for k, x in enumerate(probes):
        rise = values - values[:, [k]]
        slopes = slopes_of(evaluator, x)
        steps = (probes - x).T
        above = rise - slopes @ steps
        slack = _ROUNDING * (abs(values) + abs(values[:, [k]]) + abs(slopes) @ abs(steps))
        holds &= ~np.array([above < -slack, above > slack]).any(axis=2)
        n_tests += np.isfinite(above).sum(axis=1) - np.isfinite(above[:, k])
    return holds & (n_tests >= _LEAST_TESTS)


class Factored:
    """`matrix @ columns + constants` are the rows and the objective; see `cc_core.structure.factoring`.

    Arrays with two rows describe the two sides of a term t and its column w: w >= t, then w <= t. A side is *needed*
    if a row or the objective would gain by breaking it, and *doubtful* if no linear inequalities describe it.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem: Problem = weakref.proxy(problem)  # the problem caches this object, and no cycle may hold them
        self.n = problem.n_variables
        bounds = rounded_bounds(problem, 0.0)
        self.box = Tightener(problem)(bounds) or bounds
        self.is_binary = problem.is_integer & (self.box.lower >= 0) & (self.box.upper <= 1)
        draws = Draws(self.box, scaling_of(problem).preferred.variables)
        probes = np.array([draws(Move.WIDE if k % 2 else Move.SMALL, k, k // 2 % 3) for k in range(_N_PROBES)])
        lower, upper = problem.row_bounds
        limited = np.array([np.r_[upper < np.inf, not problem.maximize], np.r_[lower > -np.inf, problem.maximize]])
        self._split(np.zeros(problem.n_constraints + 1, bool), limited, probes)
        # A convex quadratic form, say, has terms that are not convex.
        is_whole = abs(self.matrix[:, self.n :]) @ self.is_doubtful.any(axis=0) > 0
        if (
            is_whole.any()
            and (is_whole := is_whole & (_curvatures(problem.evaluator, probes) | ~limited).all(axis=0)).any()
        ):
            self._split(is_whole, limited, probes)
        self.switch = self._switches()
        self._definitions = self._define_columns()

    def _split(self, is_whole: Flags, limited: Flags, probes: Reals) -> None:
        from scipy.sparse import csr_array

        assert self.problem.functions
        self.terms, self.factors, arrays, self.constants = factor_out(self.problem.functions, self.is_binary, is_whole)
        self.evaluator = TapeEvaluator(self.terms)
        self.n_terms = self.terms.m
        n = self.n
        self.matrix = csr_array(arrays, shape=(len(is_whole), n + self.n_terms))
        rows = row_numbers(arrays[2])
        columns = arrays[1]
        is_positive = arrays[0] > 0
        needed = np.zeros((2, n + self.n_terms), bool)
        for side in range(2):
            needed[side, columns[np.where(is_positive, limited[side, rows], limited[1 - side, rows])]] = True
        is_product = self.factors[:, 0] >= 0
        for k in np.flatnonzero(self.factors[:, 1] >= n)[::-1]:
            needed[:, self.factors[k, 1]] |= needed[:, n + k]
        starts = self.evaluator.indptr[: self.n_terms + 1]
        columns = np.r_[self.evaluator.indices, -1]
        self.argument = np.where(np.diff(starts) == 1, columns[starts[:-1]], -1)  # of a term with only one
        self.is_needed, is_two_valued = needed[:, n:], np.r_[self.is_binary, False][self.argument]
        looks_convex = _curvatures(self.evaluator, probes)[:, :-1]
        self.is_convex = looks_convex & self.is_needed & ~is_product & ~is_two_valued
        self.is_convex[1] &= ~self.is_convex[0]
        is_exact = is_two_valued | (is_product & self.is_binary[self.factors[:, 0]])
        self.is_doubtful = self.is_needed & ~self.is_convex & ~is_exact
        self.has_secant = self.is_needed & (
            is_two_valued | (self.is_doubtful & looks_convex[::-1] & (self.argument >= 0))
        )

    def _switches(self) -> Indices:
        """Find for each variable a binary that keeps it at its lower bound while that is 0, or -1.

        A last entry is -1.
        """
        matrix, (lower, upper), n = self.matrix, self.problem.row_bounds, self.n
        rows = np.flatnonzero(np.diff(matrix.indptr)[:-1] == 2)
        switch = np.full(n + 1, -1)
        rows = rows[np.maximum(matrix.indices[matrix.indptr[rows]], matrix.indices[matrix.indptr[rows] + 1]) < n]
        for own in range(2):
            entries = matrix.indptr[rows] + own
            variables = matrix.indices[entries]
            others = matrix.indices[entries + 1 - 2 * own]
            slopes = matrix.data[entries]
            most = (np.where(slopes > 0, upper[rows], lower[rows]) - self.constants[rows]) / slopes
            holds = self.is_binary[others] & ~self.is_binary[variables] & (most <= self.box.lower[variables])
            switch[variables[holds]] = others[holds]
        return switch

    def _define_columns(self) -> Functions:
        """t(x) - w, for propagation."""
        places = np.arange(self.n_terms + 1, dtype=np.int32)
        everything = np.arange(self.n, dtype=np.int32)
        wider = restrict(self.terms, places[:-1], everything, np.zeros(self.n), self.n_terms)
        indptr = np.r_[places, places[-1:]]
        return Functions(wider.graph, wider.arrays[0], indptr, self.n + places[:-1], np.full(self.n_terms, -1.0))

    def ranges(self, bounds: Bounds) -> Bounds:
        """Return the ranges of all the columns."""
        zeros = np.zeros(self.n_terms)
        far = np.full(self.n_terms, np.inf)
        wide = np.r_[bounds.lower, -far], np.r_[bounds.upper, far]
        lower, upper = Propagator(self._definitions, zeros, zeros, None, 0.0).tighten(*wide, 1) or wide
        return Bounds(lower, upper)

    def columns_at(self, x: Reals) -> Reals:
        return np.r_[x, self.evaluator.constraints(x)]
