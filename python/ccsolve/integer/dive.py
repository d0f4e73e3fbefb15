"""Diving: round some integers, propagate, solve the relaxation again, and repeat."""

import math
from dataclasses import dataclass

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.types import Reals
from ccsolve.integer.subproblems import INTEGRAL, Subproblems
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem


@dataclass(frozen=True)
class Dive(Wrapper):
    """Round a share of the integers, one by one with propagation and repair, solve the rest, and repeat."""

    inner: Solver
    seed: int
    cutoff: float
    share: float

    def _round_some(
        self, parts: Subproblems, x: Reals, bounds: Bounds, share: float, rng: np.random.Generator
    ) -> Bounds | None:
        free = parts.integers[bounds.lower[parts.integers] < bounds.upper[parts.integers]]
        targets = np.floor(x[free] + rng.uniform(0.3, 0.8, len(free)))
        # Switching a variable on decides more than switching one off.
        doubt = abs(x[free] - targets) + rng.random(len(free)) * 0.2 + 0.5 * (targets <= bounds.lower[free])
        n_left = math.ceil(share * np.count_nonzero(parts.fractions(x) > INTEGRAL))
        for k in np.argsort(doubt):
            j = free[k]
            if bounds.lower[j] == bounds.upper[j]:
                continue
            target = min(max(targets[k], bounds.lower[j]), bounds.upper[j])
            sides = [(target + 1, math.inf), (-math.inf, target - 1)][:: 1 if x[j] > target else -1]
            options = (parts.narrowed(bounds, j, *side) for side in ((target, target), *sides))
            if (narrower := next(filter(None, options), None)) is None or parts.done:
                return None
            bounds, n_left = narrower, n_left - (abs(x[j] - target) > INTEGRAL)
            if n_left <= 0:
                break
        return bounds

    def __call__(self, problem: Problem, task: Task) -> Solution:
        parts, rng = Subproblems(problem, task, self.inner, self.cutoff), np.random.default_rng(self.seed)
        bounds = task.bounds
        x, share, n_retreats = parts.relax(task.x0, bounds)[0], self.share, 0
        relaxed = x
        while parts.fractions(x).max() > INTEGRAL and n_retreats < 4 and not parts.done:
            narrower = self._round_some(parts, x, bounds, share, rng)
            moved, cost = parts.relax(x, narrower) if narrower else (x, math.inf)
            if narrower and parts.promising(cost):
                x, bounds = moved, narrower
            else:
                share, n_retreats = share / 3, n_retreats + 1
        parts.fix(x, bounds)
        return parts.answer(False, (relaxed,))
