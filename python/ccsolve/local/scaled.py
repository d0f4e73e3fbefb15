"""Solvers work in units in which everything is near 1. This is the way there and back."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from cc_core.evaluation.evaluator import Evaluator
from cc_core.evaluation.scaled_evaluator import ScaledEvaluator
from cc_core.support.bounds import Bounds
from ccsolve.local.protocol import Solution, Task
from ccsolve.model.problem import Problem
from ccsolve.model.sources.callables import evaluator_for_launch
from ccsolve.presolve.scales import Scales


def _scaled_rows(_problem: Problem) -> WeakKeyDictionary[Scales, tuple[Evaluator, Bounds]]:
    """Kept for as long as their scales, since an evaluator holds its workspaces."""
    return WeakKeyDictionary()


class ScaledTask:
    """A task's start and bounds, and its problem's evaluator and row bounds, divided by the task's scales."""

    def __init__(self, problem: Problem, task: Task, is_rough: bool = False) -> None:
        self.until_feasible = task.until_feasible
        self.tolerance = task.tolerance
        self.clock = task.clock
        self.threads = task.threads
        self.x0 = task.x0
        self.bounds = task.bounds
        self.multipliers = task.multipliers
        self.evaluator = problem.evaluator
        self.row_bounds = problem.row_bounds
        self.objective_unit = task.scales.objective if task.scales else 1.0
        if task.scales is not None and not task.scales.are_ones:
            units, factors = task.scales.variables, task.scales.factors
            known = problem.cached(_scaled_rows)
            self.x0 = task.x0 / units
            self.bounds = Bounds(task.bounds.lower / units, task.bounds.upper / units)
            if task.scales not in known:
                row_bounds = Bounds(self.row_bounds.lower * factors[:-1], self.row_bounds.upper * factors[:-1])
                known[task.scales] = ScaledEvaluator(problem.evaluator, units, factors), row_bounds
            self.evaluator, self.row_bounds = known[task.scales]
            if task.multipliers is not None:
                self.multipliers = task.multipliers * factors[-1] / factors[:-1]
        if is_rough and (own := evaluator_for_launch(problem)):
            is_scaled = self.evaluator is not problem.evaluator
            self.evaluator = ScaledEvaluator(own, units, factors) if is_scaled else own


def unscaled(found: Solution, task: Task) -> Solution:
    scales = task.scales
    if scales is None or scales.are_ones:
        return found
    duals = None if found.multipliers is None else found.multipliers * scales.factors[:-1] * scales.objective
    return replace(found, x=task.bounds.clip(found.x * scales.variables), multipliers=duals)


class ScaledSolver:
    """A solver that is written for scaled tasks, and is called with any."""

    is_rough = False  # whether forward differences of Python functions are accurate enough for it

    def solve(self, problem: Problem, task: ScaledTask) -> Solution:
        raise NotImplementedError

    def __call__(self, problem: Problem, task: Task) -> Solution:
        return unscaled(self.solve(problem, ScaledTask(problem, task, self.is_rough)), task)
