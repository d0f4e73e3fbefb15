"""Simulated annealing, for a model that has a quadratic form in its integers."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ccsolve.integer.quadratic import quadratic_form
from ccsolve.local.protocol import Solution, Task
from ccsolve.model.problem import Problem

_SECONDS_PER_ENTRY = 5e-9  # for effort; see `effort.py`


@dataclass(frozen=True)
class Annealing:
    in_core: ClassVar[bool] = True
    seed: int
    effort: float
    hottest: float  # the temperatures, as shares of the usual rise in cost
    coldest: float

    def __call__(self, problem: Problem, task: Task) -> Solution:
        form = problem.cached(quadratic_form)
        x = task.x0.copy()
        is_integer = problem.is_integer
        assert form
        annealer = form.annealer(problem, task.bounds)
        work = self.effort / _SECONDS_PER_ENTRY
        x[is_integer] = annealer.anneal(np.rint(x[is_integer]), work, self.hottest, self.coldest, self.seed, task.clock)
        return Solution(task.bounds.clip(form.definitions.values(x, len(x) + 1)[:-1]), effort=self.effort)
