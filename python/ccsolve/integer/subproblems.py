"""The local solves that a dive, a tree or outer approximation makes within one launch."""

import math
from dataclasses import replace

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Indices, Reals
from ccsolve.local import effort
from ccsolve.local.newton import Barrier
from ccsolve.local.prepared import Prepared
from ccsolve.local.protocol import Solution, Solver, Task, drop_multipliers_if_fixed
from ccsolve.local.reduced import Reduced
from ccsolve.model.point import gaps_and_costs, judge
from ccsolve.model.problem import Problem
from ccsolve.presolve.propagation import Tightener
from ccsolve.presolve.scales import Scales

INTEGRAL = 1e-5  # how near to a whole number counts as one
_ROUGH = 1e-6  # the optimality error of a relaxation, which only guides the search
PINNED = 1e-9  # of its unit: a variable whose bounds are nearer is fixed
_NEARLY_FEASIBLE = 1e-4  # a relaxation's largest scaled violation


class Subproblems:
    """One launch's solves over parts of its box, with their total effort and the best integral point."""

    def __init__(self, problem: Problem, task: Task, solver: Solver, cutoff: float) -> None:
        self.problem = problem
        self.task = task
        self.cutoff = cutoff
        rough = replace(solver, optimality=_ROUGH) if isinstance(solver, Barrier) else solver
        self.solver = Reduced(Prepared(solver))
        self.rough_solver = Reduced(Prepared(rough))
        self.integers = np.flatnonzero(problem.is_integer)
        self.tightener = Tightener(problem)
        self.effort = 0.0
        self.n_solves = 0
        self.scales = task.scales or Scales(np.ones(problem.n_variables), np.ones(problem.n_constraints), 1.0)
        self.best = Solution(task.x0)
        self.best_rank = (2, math.inf)

    @property
    def done(self) -> bool:
        return not self.task.time_left or (self.task.until_feasible and not self.best_rank[0])

    @property
    def ceiling(self) -> float:
        """Return the cost that a node must be below to be worth pursuing."""
        return (
            self.cutoff - 1e-4 * abs(self.cutoff) - 1e-7 * self.scales.objective if self.cutoff < math.inf else math.inf
        )

    def promising(self, cost: float) -> bool:
        return cost < self.ceiling

    def narrowed(self, bounds: Bounds, j: int | Indices, low: float | Reals, high: float | Reals) -> Bounds | None:
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        lower[j], upper[j] = np.maximum(lower[j], low), np.minimum(upper[j], high)
        self.charge_propagation()
        return self.tightener(Bounds(lower, upper), 4)

    def charge_propagation(self) -> None:
        self.effort += 2e-5 + 20 * effort.of_evaluation(self.problem)

    def for_solver(self, bounds: Bounds) -> Bounds:
        """Return the bounds for a solver.

        Only pinned ones are kept, since the others would make the rows degenerate.
        """
        narrow = PINNED * self.scales.variables
        own = self.problem.is_integer | (bounds.upper - bounds.lower <= narrow)
        lower, upper = (np.where(own, new, old) for new, old in zip(bounds, self.task.bounds))
        return Bounds(lower, np.where(upper - lower <= narrow, lower, upper))

    def _solve(self, solver: Solver, x: Reals, bounds: Bounds, multipliers: Reals | None) -> Solution:
        x = bounds.clip(x)
        self.effort += effort.OVERHEAD
        if (bounds.lower == bounds.upper).all():
            return Solution(x, converged=True)
        task = replace(self.task, x0=x, bounds=bounds, until_feasible=False, multipliers=multipliers)
        found = solver(self.problem, task)
        self.effort, self.n_solves = self.effort + (found.effort or 1e-2), self.n_solves + 1
        return found

    def relax(self, x: Reals, bounds: Bounds, multipliers: Reals | None = None) -> tuple[Solution, float]:
        """Solve the relaxation. Return too the cost where it ends, which is infinite if a row looks violated."""
        found = self._solve(self.rough_solver, x, bounds, multipliers)
        gaps, costs = gaps_and_costs(self.problem, found.x[None])
        return found, costs[0] if (gaps * self.scales.factors[:-1]).max(initial=0) <= _NEARLY_FEASIBLE else math.inf

    def fix(self, x: Reals, bounds: Bounds) -> Reals:
        """Round the integers, solve for the rest, and keep the point if it is the best."""
        values = np.rint(x[self.integers])
        if (fixed := self.narrowed(bounds, self.integers, values, values)) is None:
            return x
        box = self.for_solver(fixed)
        found = drop_multipliers_if_fixed(self._solve(self.solver, fixed.clip(x), box, None), self.problem, box)
        point = judge(self.problem, found.x, self.task.tolerance)
        if point.rank < self.best_rank:
            self.best = found
            self.best_rank = point.rank
            self.cutoff = min(self.cutoff, point.cost) if point.feasible else self.cutoff
        return found.x

    def fractions(self, x: Reals) -> Reals:
        return abs(x[self.integers] - np.rint(x[self.integers]))

    def answer(self, exhausted: bool, visited: tuple[Reals, ...] = ()) -> Solution:
        return replace(self.best, effort=self.effort, n_solves=self.n_solves, exhausted=exhausted, visited=visited)
