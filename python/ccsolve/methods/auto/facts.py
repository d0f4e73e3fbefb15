"""What decides which arms apply to a search, and with what weights."""

from functools import cached_property

import numpy as np

from ccsolve.local import effort
from ccsolve.local.ipopt import has_ipopt
from ccsolve.local.newton import analysed
from ccsolve.local.successive import is_bilinear
from ccsolve.presolve.triangular import Matching
from ccsolve.search.state import Search

_MANY_ENTRIES = 3000  # of a Jacobian; with fewer, a factorisation is never costly
_HARD_SOLVE_FACTORIZATIONS = 500


class Facts:
    """Each is worked out once."""

    def __init__(self, search: Search, without: tuple[str, ...]) -> None:
        self.search = search
        self.problem = problem = search.problem
        self.without = without
        self.is_disjunctive = bool(problem.disjunctions)
        self.is_integer = problem.has_integers and not self.is_disjunctive
        self.is_continuous = not (problem.has_integers or self.is_disjunctive)
        # Smooth solvers suit pairs. Sets and integers are mostly a matter for a search over integers.
        self.is_discrete = problem.has_integers or bool(problem.disjunctions and not problem.disjunctions.is_pair.all())
        self.is_compiled = bool(problem.functions)
        self.runs_in_core = self.is_compiled and not search.chosen_solver
        self.seeks_optimum = problem.has_objective and not search.until_feasible
        self.may_use_ipopt = "ipopt" not in without and has_ipopt()
        self.may_use_gauss_newton = "gauss-newton" not in without
        self.n_free = int(np.count_nonzero(search.bounds.lower < search.bounds.upper))
        self.n_equations = int(np.count_nonzero(problem.row_bounds.lower == problem.row_bounds.upper))
        self.n_spare = self.n_free - self.n_equations
        size = problem.n_variables + problem.n_constraints
        self.easy_solve = 50 * effort.of_evaluation(problem) + 1e-5 * size + effort.OVERHEAD  # its effort

    @cached_property
    def hard_solve(self) -> float:
        """Estimate the effort of a hard launch of the barrier method."""
        try:
            return _HARD_SOLVE_FACTORIZATIONS * effort.of_factorization(analysed(self.problem, self.search.clock))
        except (MemoryError, TimeoutError):
            return 0.0  # its launches will be lost at once

    @cached_property
    def is_square(self) -> bool:
        """Say whether the equations leave no variable to choose, so that an objective can only rank their roots."""
        if not (self.is_continuous and self.is_compiled and self.n_spare <= 0):
            return False
        return not Matching(self.problem, self.search.bounds.lower < self.search.bounds.upper).spare_variables.size

    @property
    def may_factorise(self) -> bool:
        """Say whether the factor is within reach, or else nothing but a solver that needs it is on offer."""
        has_other_way = self.is_continuous and "matrix-free" not in self.without and not self.search.chosen_solver
        return not (has_other_way and self.search.fill.is_out_of_reach)

    @cached_property
    def is_one_solve(self) -> bool:
        """Say whether the time limit may allow only one launch of the barrier method, which then must not wait."""
        is_costly = self.problem.is_large and self.problem.has_hessian and self.seeks_optimum
        return (
            is_costly and not self.search.budget.is_repeatable and self.hard_solve > self.search.clock.remaining() / 2
        )

    @cached_property
    def is_linear_first(self) -> bool:
        """Say whether the model is bilinear, and one launch by Newton's method may cost as much as many linear ones."""
        is_costly = self.is_continuous and self.runs_in_core and len(self.problem.pattern[1]) > _MANY_ENTRIES
        return is_costly and self.seeks_optimum and self.problem.cached(is_bilinear)

    def solves(self, count: float, hard: float = 1.0) -> float:
        """Return the effort of `count` easy solves, and of `hard` hard ones where linear programs go first."""
        return count * self.easy_solve + (hard * self.hard_solve if self.is_linear_first else 0.0)
