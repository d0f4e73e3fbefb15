"""A model's equations, solved block by block in triangular order. docs/search.md describes the method."""

import contextlib
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from cc_core.support.memory import TooLarge
from cc_core.support.types import Indices
from ccsolve.local.blocks.angles import across_phase_shifts, within_one_turn
from ccsolve.local.blocks.block import Setting
from ccsolve.local.blocks.restarts import restart, start_up
from ccsolve.local.blocks.system import Strategy, System
from ccsolve.local.blocks.tearing import converge_streams, switch_on_sources
from ccsolve.local.prepared import solve_after
from ccsolve.local.protocol import Solution, Solver, Task, Wrapper
from ccsolve.model.problem import Problem
from ccsolve.presolve.triangular import Matching


@dataclass(frozen=True, kw_only=True, eq=False)
class BlockNewton:
    """It needs an expression graph, and ignores inequalities and the objective. Spare variables stay at their start.

    If a block fails, the point returned satisfies the blocks before it. `exhausted` says that a block is too
    dense for this method.
    """

    in_core: ClassVar[bool] = True
    seed: int = 0
    effort: float = 1.0  # for restarts; every block gets its first attempt
    has_guesses: bool = True  # the start is the modeller's, and says something of the variables
    is_varied: bool = False  # whether the variables to hold, and the order of the strategies, are left to chance

    def __call__(self, problem: Problem, task: Task) -> Solution:
        with np.errstate(all="ignore"):
            start = across_phase_shifts(problem, task) if self.has_guesses else Solution(task.x0)
            found = self._solve(problem, replace(task, x0=start.x))
            x = within_one_turn(problem, found.x, task.x0, task.bounds)
        return replace(found, x=task.bounds.clip(x), effort=start.effort + found.effort)

    def _solve(self, problem: Problem, task: Task) -> Solution:
        setting = Setting(problem, task, np.random.default_rng(self.seed), self.effort)
        matching = Matching(problem, task.bounds.lower < task.bounds.upper)
        if matching.spare_variables.size:
            matching = Matching(problem, matching.is_free, self._by_need_to_be_solved(setting))
        system = System(setting, matching.blocks(), task.x0)
        strategies: list[Strategy] = (
            [start_up, switch_on_sources, restart, converge_streams] if self.has_guesses else []
        )
        if self.is_varied:
            strategies = [strategies[k] for k in setting.rng.permutation(len(strategies))]
        try:
            with contextlib.suppress(TimeoutError):  # the blocks that are solved by then are kept
                system.solve(strategies, chooses_roots=self.has_guesses)
        except TooLarge:
            return Solution(task.x0, effort=setting.spent, exhausted=True)
        x = task.bounds.clip(system.equations.x)
        return Solution(x, iterations=setting.iterations, effort=setting.spent)

    def _by_need_to_be_solved(self, setting: Setting) -> Indices:
        """Order the variables. A start that many share is a default; a rare one was chosen, and is worth keeping."""
        lower, upper = setting.bounds
        need = np.bincount(setting.kinds)[setting.kinds] - 0.5 * np.isfinite(upper - lower)
        need = np.where(setting.defaults == 0, len(need) + 1.0, need)
        return np.argsort(-need * (setting.rng.random(len(need)) if self.is_varied else 1), kind="stable")


@dataclass(frozen=True)
class FromBlocks(Wrapper):
    """The inner solver, from a point that satisfies the equations, unless that is all that was asked for."""

    inner: Solver
    first: BlockNewton

    def __call__(self, problem: Problem, task: Task) -> Solution:
        return solve_after(self.first, self.inner, problem, task)
