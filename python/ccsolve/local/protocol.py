"""What a local solver is given, and what it gives back. `public.py` has the forms that users see."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.model.problem import TOLERANCE, Problem
from ccsolve.presolve.scales import Scales


@dataclass(frozen=True, kw_only=True)
class Task:
    """The input of one launch."""

    x0: Reals
    bounds: Bounds  # they may fix variables
    until_feasible: bool = False  # any feasible point will do
    tolerance: float = TOLERANCE  # on the largest violation
    scales: Scales | None = None  # the units to work in; by default the model's own
    multipliers: Reals | None = None  # as in `Solution`, for a warm start
    threads: int = 1  # that one factorisation, or one batch, may use
    clock: Clock = field(default_factory=lambda: Clock(math.inf))

    @property
    def time_left(self) -> float:
        return self.clock.remaining()


@dataclass(frozen=True)
class Solution:
    """Where a solver ended. The search checks the point itself."""

    x: Reals
    converged: bool = False  # to a stationary point
    multipliers: Reals | None = None  # the objective's rate of change with each constraint's bound
    iterations: int = 0
    _: KW_ONLY
    effort: float = 0.0  # see `effort.py`
    seconds: float = 0.0
    n_solves: int = 1
    exhausted: bool = False  # it has nothing more to give: a search over integers ran to its end, say
    visited: tuple[Reals, ...] = ()  # points worth a tangent
    hits: int = 1  # launches of a batch that ended here
    others: tuple["Solution", ...] = ()  # its further ends that are worth judging
    state: Any = None  # for the next turn, which may run in another process: a tree, or walks


Solver = Callable[[Problem, Task], Solution]


class Wrapper:
    """A solver made of calls to `inner`, which therefore decides where it may run."""

    inner: Solver

    @property
    def in_core(self) -> bool:
        return getattr(self.inner, "in_core", False)


def drop_multipliers_if_fixed(solution: Solution, problem: Problem, bounds: Bounds) -> Solution:
    """Multipliers from a solve that fixed a continuous variable are not the model's."""
    lower, upper = problem.given_bounds
    fixed = (bounds.lower == bounds.upper) & (lower < upper) & ~problem.is_integer
    return replace(solution, multipliers=None) if fixed.any() else solution
