"""Solvers that run a whole search on a related model, as one step of a larger search."""

import functools
from dataclasses import KW_ONLY, dataclass, replace

from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem
from ccsolve.presolve.structure import RowOrder
from ccsolve.presolve.submodel import relaxation
from ccsolve.search.run import Method, run_method
from ccsolve.search.settings import Settings
from ccsolve.search.state import Search
from ccsolve.starts.smaller import by_structure

LARGE = 1000  # rows, from which a model is worth starting from a smaller one
_SEARCH_SHARE = 0.9  # of a launch's time; the rest is for the solve on the model itself


def _settings(n_launches: int | None, seed: int) -> Settings:
    return Settings(max_launches=n_launches, seed=seed, threads=1, lookahead=1)


@dataclass(frozen=True)
class NestedSolver:
    """Solves a small problem by a short search."""

    method: Method
    seed: int

    def __call__(self, clock: Clock, problem: Problem, x0: Reals | None) -> Reals:
        n_launches = 4 if x0 is not None else max(6, min(60, 10_000 // (problem.n_variables + problem.n_constraints)))
        search = Search(problem, _settings(n_launches, self.seed), x0=x0, within=clock)
        run_method(search, self.method)
        return search.best.x

    def relaxed(self, clock: Clock, problem: Problem) -> Reals:
        """Technique C: solve with integrality relaxed, itself from a smaller problem if it is large."""
        problem = relaxation(problem)
        solve = functools.partial(self, clock)
        if problem.n_constraints < LARGE or not problem.functions:
            return solve(problem, None)
        return solve(problem, by_structure(RowOrder(problem), solve))


@dataclass(frozen=True)
class FromSmaller(Wrapper):
    """Runs the inner solver from the start that technique A or B1 gives."""

    inner: Solver
    small: NestedSolver

    def __call__(self, problem: Problem, task: Task) -> Solution:
        x0 = by_structure(RowOrder(problem), functools.partial(self.small, task.clock))
        found = self.inner(problem, replace(task, x0=task.bounds.clip(x0)))
        return replace(found, effort=2 * found.effort)


@dataclass(frozen=True)
class FromReformulation(Wrapper):
    """Runs the inner solver from the best point of `other`, a model whose first variables are this one's."""

    inner: Solver
    other: Problem
    method: Method
    _: KW_ONLY
    n_launches: int | None  # with None, the search ends by its own rule
    seed: int
    chosen_solver: Solver | None

    def __call__(self, problem: Problem, task: Task) -> Solution:
        search = Search(
            self.other,
            replace(_settings(self.n_launches, self.seed), tolerance=task.tolerance),
            until_feasible=task.until_feasible,
            x0=self.other.x0 if self.other.has_start else None,
            chosen_solver=self.chosen_solver,
            within=Clock(_SEARCH_SHARE * task.time_left, task.clock),
        )
        run_method(search, self.method)
        x = task.bounds.clip(search.best.x[: problem.n_variables])
        found = self.inner(problem, replace(task, x0=x))
        effort = found.effort + search.budget.effort
        n_solves = found.n_solves + search.budget.n_local_solves
        return replace(found, effort=effort, n_solves=n_solves, others=(Solution(x),))
