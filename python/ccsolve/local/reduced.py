"""A solver on what a launch's bounds leave of the model."""

from dataclasses import dataclass, replace

import numpy as np

from ccsolve.local import effort
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem
from ccsolve.presolve.reduction import reduced
from ccsolve.presolve.scales import Scales

_SMALL = 250  # variables and rows; below it, compiling costs what it saves
_COMPILING = 60  # evaluations' worth of effort


@dataclass(frozen=True)
class Reduced(Wrapper):
    """Only for the core's solvers, since a user's expects the user's model. The multipliers are lost."""

    inner: Solver

    def __call__(self, problem: Problem, task: Task) -> Solution:
        is_worthwhile = self.in_core and problem.functions and problem.n_variables + problem.n_constraints >= _SMALL
        with np.errstate(all="ignore"):
            less = reduced(problem, task.bounds) if is_worthwhile else None
        if less is None:
            return self.inner(problem, task)
        scales, bounds = task.scales, less.problem.bounds
        scales = scales and Scales(scales.variables[less.variables], scales.rows[less.rows], scales.objective)
        x0 = bounds.clip(task.x0[less.variables])
        found = self.inner(less.problem, replace(task, x0=x0, bounds=bounds, scales=scales, multipliers=None))
        spent = found.effort + 5 * effort.OVERHEAD + _COMPILING * effort.of_evaluation(problem)
        return replace(found, x=less.expanded(found.x), multipliers=None, effort=spent)
