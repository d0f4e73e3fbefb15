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
        order = np.argsort(doubt)
        is_fractional = abs(x[free] - np.rint(x[free])) > INTEGRAL
        n_moved = np.cumsum(abs(x[free] - targets)[order] > INTEGRAL)
        runs = [order[: 1 + np.searchsorted(n_moved, share * is_fractional.sum())]]
        while runs and not parts.done:  # a run is rounded at once, and halved on a conflict
            run = runs.pop()
            j = free[run]
            target = targets[run].clip(bounds.lower[j], bounds.upper[j])
            sides = [(target + 1, math.inf), (-math.inf, target - 1)][:: 1 if x[j[0]] > target[0] else -1]
            options = (parts.narrowed(bounds, j, *side) for side in ((target, target), *sides * (len(run) == 1)))
            if narrower := next(filter(None, options), None):
                bounds = narrower
            elif len(run) > 1:
                runs += np.array_split(run, 2)[::-1]
            else:
                return None
        return None if runs else bounds

    def __call__(self, problem: Problem, task: Task) -> Solution:
        parts = Subproblems(problem, task, self.inner, self.cutoff)
        rng = np.random.default_rng(self.seed)
        bounds = task.bounds
        share = self.share
        n_retreats = 0
        found = root = parts.relax(task.x0, bounds)[0]
        parts.best = Solution(root.x)
        while parts.fractions(found.x).max() > INTEGRAL and n_retreats < 4 and not parts.done:
            moved, cost = found, math.inf
            if narrower := self._round_some(parts, found.x, bounds, share, rng):
                moved, cost = parts.relax(narrower.clip(found.x), parts.for_solver(narrower), found.multipliers)
            if narrower and parts.promising(cost):
                found, bounds = moved, narrower
            else:
                share = share / 3
                n_retreats = n_retreats + 1
        parts.fix(found.x, bounds)
        return parts.answer(False, (root.x,))
