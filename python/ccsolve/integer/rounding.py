"""The plain way to honour integers: relax, round, fix and solve again."""

from dataclasses import dataclass, replace

import numpy as np

from cc_core.support.types import Reals
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem


def with_integers_fixed(problem: Problem, task: Task, x: Reals) -> Task:
    is_integer = problem.is_integer
    x = task.bounds.clip(np.where(is_integer, np.rint(x), x))
    return replace(task, x0=x, bounds=task.bounds.fixing(is_integer, x))


@dataclass(frozen=True)
class RoundAndFix(Wrapper):
    inner: Solver

    def __call__(self, problem: Problem, task: Task) -> Solution:
        relaxed = self.inner(problem, task)
        if not np.isfinite(relaxed.x).all() or (task.bounds.lower == task.bounds.upper)[problem.is_integer].all():
            return relaxed
        fixed = self.inner(problem, with_integers_fixed(problem, task, relaxed.x))
        return replace(fixed, effort=relaxed.effort + fixed.effort, n_solves=2)
