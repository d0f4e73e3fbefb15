"""In place of a search: a local solve from the optimum of a model that has since changed a little."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from cc_core.evaluation.scaled_evaluator import ScaledEvaluator
from cc_core.solvers.strict_minimum import is_smooth_near, solve_strictly
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.local.choice import solver_to_refine
from ccsolve.local.newton import Barrier, borrow_solver
from ccsolve.local.prepared import Prepared
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.local.scaled import ScaledTask
from ccsolve.model.problem import Problem
from ccsolve.presolve.scales import scaling_of
from ccsolve.results.report import is_solved
from ccsolve.results.result import Result
from ccsolve.search.state import Search

_FINAL = "infeasible", "unbounded", "interrupted", "callback", "time_limit"  # statuses that a search cannot better
_WARM_BARRIER = Barrier(mu=1e-6, push=1e-4, is_adaptive=False, max_iterations=100)  # tuned on control loops


@dataclass(frozen=True, eq=False)
class _WithMultipliers(Wrapper):
    inner: Solver
    multipliers: Reals | None

    def __call__(self, problem: Problem, task: Task) -> Solution:
        return self.inner(problem, replace(task, multipliers=self.multipliers))


def can_start_warm(problem: Problem) -> bool:
    """Say whether there is no discrete choice. With the old choices kept, nearly any step would pass for a success."""
    return not (problem.disjunctions or (problem.is_integer & (problem.bounds.lower < problem.bounds.upper)).any())


def needs_search(warm_result: Result) -> bool:
    return not (is_solved(warm_result) or warm_result.status in _FINAL)


def from_last_optimum(search: Search, multipliers: Reals | None) -> None:
    """Solve as if the same bounds were still active; then from further inside them, which lets that change."""
    assert search.x0 is not None
    solvers: list[Solver] = [_WithMultipliers(search.chosen_solver or solver_to_refine(search.problem), multipliers)]
    if search.problem.has_hessian and not search.chosen_solver:
        solvers.append(Prepared(Barrier()))
    search.findings.note("It was solved from the last optimum, with no search.")
    for solver in solvers:
        search.launch(search.x0, solver=solver)
        search.launcher.drain()
        if search.findings.is_certified:
            return


class Step(NamedTuple):
    """Where a solve ended."""

    x: Reals
    values: Reals  # the rows, then the objective
    multipliers: Reals
    reduced_costs: Reals
    iterations: int


class QuickSteps:
    """Warm starts of a compiled problem under new bounds, with none of a search's fixed costs.

    A step succeeds only at a strict minimum of smooth functions. `from_last_optimum` can judge any other end.
    """

    def __init__(self, problem: Problem, tolerance: float, clock: Clock, earlier: "QuickSteps | None" = None) -> None:
        """The problem's bounds and start set the units. `earlier` steps of the same functions lend their matrices."""
        scaling = scaling_of(problem)
        self.problem: Problem = earlier.problem if earlier else problem
        self.tolerance = tolerance
        self.typical = scaling.typical.variables
        self.units = scaling.preferred.variables
        self.factors = scaling.preferred.factors
        self.evaluator = ScaledEvaluator(problem.evaluator, self.units, self.factors)
        task = ScaledTask(problem, Task(x0=problem.x0, bounds=problem.bounds, tolerance=tolerance))
        self.settings = _WARM_BARRIER.settings(problem, task)
        with borrow_solver(self.problem, True, clock):
            pass  # analyses the matrix now, so that the first step is as quick as the rest

    def __call__(self, x0: Reals, multipliers: Reals, bounds: Bounds, rows: Bounds, clock: Clock) -> Step | None:
        functions, units = self.problem.functions, self.units
        row_factors = self.factors[:-1]
        cost_factor = self.factors[-1]
        assert functions
        with borrow_solver(self.problem, True, clock) as solver:
            found = solve_strictly(
                solver,
                self.evaluator,
                x0 / units,
                Bounds(bounds.lower / units, bounds.upper / units),
                Bounds(rows.lower * row_factors, rows.upper * row_factors),
                clock,
                self.settings,
                multipliers * cost_factor / row_factors,
                self.typical / units,
            )
            iterations = solver.iterations
        if found is None:
            return None
        x = found[0] * units  # exact, since the units are powers of two
        values = functions.evaluate(x)
        is_feasible = rows.violation(values[:-1]).max(initial=0) <= self.tolerance
        sizes = (abs(x) + self.typical) * (bounds.lower < bounds.upper)
        if not (is_feasible and math.isfinite(values[-1]) and is_smooth_near(functions, x, sizes)):
            return None
        return Step(x, values, found[1] * row_factors / cost_factor, found[2] / (units * cost_factor), iterations)
