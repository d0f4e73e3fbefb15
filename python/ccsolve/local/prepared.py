"""Steps that prepare a start for a solver."""

from dataclasses import dataclass, replace

import numpy as np

from ccsolve.local.matrix_free import MatrixFree
from ccsolve.local.newton import GaussNewton
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem
from ccsolve.presolve.propagation import domain_problem
from ccsolve.presolve.scales import Scales


def into_domain(problem: Problem, task: Task, may_factorise: bool = True) -> Task:
    """Move a start at which a function is undefined: among thousands of logs, no random point is clean."""
    if problem.functions is None:
        return task
    domain = problem.cached(domain_problem)
    if domain is None or np.isfinite(problem.evaluator.values(task.x0[None])).all():
        return task
    scales = task.scales and Scales(task.scales.variables, np.ones(domain.n_constraints), 1.0)
    solver = GaussNewton(reach=0.9, max_iterations=30) if may_factorise else MatrixFree()
    moved = solver(domain, replace(task, tolerance=1e-2, scales=scales))
    return replace(task, x0=moved.x)


def solve_after(first: Solver, inner: Solver, problem: Problem, task: Task) -> Solution:
    """`inner` from where `first` ends. A feasible end is kept if that is all that was asked, or `inner` loses it."""
    moved = first(problem, task)
    arrived = problem.max_violation(moved.x) <= task.tolerance
    if arrived and task.until_feasible:
        return moved
    found = inner(problem, replace(task, x0=moved.x))
    if arrived and not found.converged and problem.max_violation(found.x) > task.tolerance:
        found = Solution(moved.x, effort=found.effort)
    return replace(found, effort=found.effort + moved.effort, exhausted=found.exhausted or moved.exhausted)


@dataclass(frozen=True)
class Prepared(Wrapper):
    """The inner solver, from a start moved into the functions' domains and then, if asked, by `first`."""

    inner: Solver
    first: GaussNewton | None = None

    def __call__(self, problem: Problem, task: Task) -> Solution:
        task = into_domain(problem, task, may_factorise=not isinstance(self.inner, MatrixFree))
        return self.inner(problem, task) if self.first is None else solve_after(self.first, self.inner, problem, task)
