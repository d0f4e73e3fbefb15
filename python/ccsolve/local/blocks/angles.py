"""The start and the end of the variables that are angles, such as those of a power network."""

from dataclasses import replace

import numpy as np

from cc_core.structure.angles import periods_of, synchronised
from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.local.newton import GaussNewton
from ccsolve.local.protocol import Solution, Task
from ccsolve.model.problem import Problem

_REFINE = GaussNewton(max_iterations=15)


def _periods(problem: Problem) -> Reals:
    assert problem.functions
    return periods_of(problem.functions)


def across_phase_shifts(problem: Problem, task: Task) -> Solution:
    """Turn the start's angles across each phase shift, and refine them, if that lessens the violation."""
    assert problem.functions
    periods = np.where(task.bounds.lower < task.bounds.upper, problem.cached(_periods), np.inf)
    if np.isinf(periods).all():
        return Solution(task.x0)
    targets = np.where(problem.row_bounds.lower == problem.row_bounds.upper, problem.row_bounds.lower, np.nan)
    turned = synchronised(problem.functions, periods, task.x0, targets)
    if (turned == task.x0).all():
        return Solution(task.x0)
    turned = task.bounds.clip(within_one_turn(problem, turned, task.x0, task.bounds))
    found = _REFINE(problem, replace(task, x0=turned, bounds=task.bounds.fixing(np.isinf(periods), turned)))
    is_better = problem.max_violation(found.x) < problem.max_violation(task.x0)
    return found if is_better else replace(found, x=task.x0)


def within_one_turn(problem: Problem, x: Reals, start: Reals, bounds: Bounds) -> Reals:
    """Take whole turns off each angle, so that it is as near its start as its bounds allow."""
    periods = problem.cached(_periods)
    fewest = np.ceil((x - bounds.upper) / periods)
    most = np.floor((x - bounds.lower) / periods)
    turns = np.fmin(np.fmax(np.rint((x - start) / periods), fewest), most)
    return np.where(abs(turns) > 0, x - turns * periods, x)
