"""Starts from smaller problems, each solved by a short run of `auto` on the core's solvers."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem
from ccsolve.presolve.structure import RowOrder
from ccsolve.presolve.submodel import relaxation
from ccsolve.search.nested import search_within
from ccsolve.search.options import Settings
from ccsolve.search.state import Search
from ccsolve.starts.smaller import by_structure

LARGE = 1000  # rows


@dataclass(frozen=True)
class NestedSolver:
    method: Callable[[Search], None]
    seed: int

    def __call__(self, clock: Clock, problem: Problem, x0: Reals | None) -> Reals:
        n_launches = 4 if x0 is not None else max(6, min(60, 10_000 // (problem.n_variables + problem.n_constraints)))
        settings = Settings(max_launches=n_launches, seed=self.seed, threads=1, lookahead=1)
        return search_within(self.method, problem, x0, settings, clock)[0].x

    def relaxed(self, clock: Clock, problem: Problem) -> Reals:
        """Technique C: solve with integrality relaxed, itself from a smaller problem if it is large."""
        problem, solve = relaxation(problem), functools.partial(self, clock)
        if problem.n_constraints < LARGE or not problem.functions:
            return solve(problem, None)
        return solve(problem, by_structure(RowOrder(problem), solve))


@dataclass(frozen=True)
class FromSmaller(Wrapper):
    """The inner solver, from the start that technique A or B1 gives."""

    inner: Solver
    small: NestedSolver

    def __call__(self, problem: Problem, task: Task) -> Solution:
        x0 = by_structure(RowOrder(problem), functools.partial(self.small, task.clock))
        found = self.inner(problem, replace(task, x0=task.bounds.clip(x0)))
        return replace(found, effort=2 * found.effort)
