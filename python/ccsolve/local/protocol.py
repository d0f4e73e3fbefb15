"""What a local solver is given, and what it gives back."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from cc_core._clock import Clock
from cc_core._types import Reals
from ccsolve.model.model import TOLERANCE, Limits, Model


@dataclass(frozen=True, kw_only=True)
class Launch:
    """One local solve. Integrality is already dealt with: `lower` and `upper` fix or relax those variables."""

    x0: Reals
    lower: Reals
    upper: Reals
    until_feasible: bool = False  # any feasible point will do
    tolerance: float = TOLERANCE  # on the largest violation
    _clock: Clock = field(default_factory=lambda: Clock(math.inf), repr=False)

    @property
    def time_left(self) -> float:
        """Seconds until the solver should return; zero once the search is told to stop."""
        return self._clock.remaining()

    def _limits(self, model: Model) -> Limits:
        return Limits(self.lower, self.upper, model._limits.row_lower, model._limits.row_upper)


@dataclass(frozen=True)
class LocalSolution:
    """Where a solver ended. ccsolve checks the point itself."""

    x: Reals
    converged: bool = False  # to a stationary point
    multipliers: Reals | None = None  # the objective's rate of change with each constraint's bound
    iterations: int = 0
    _: KW_ONLY
    _effort: float = field(default=0.0, repr=False)  # see `effort.py`
    _seconds: float = field(default=0.0, repr=False)
    _n_solves: int = field(default=1, repr=False)
    _exhausted: bool = field(default=False, repr=False)  # a search over integers ran to its end
    _visited: tuple[Reals, ...] = field(default=(), repr=False)  # points worth a tangent


LocalSolver = Callable[[Model, Launch], LocalSolution | Reals]


class Wrapper:
    """A solver made of calls to `_inner`, which therefore decides where it may run."""

    _inner: LocalSolver

    @property
    def _in_core(self) -> bool:
        return getattr(self._inner, "_in_core", False)


def run_solver(solver: LocalSolver, model: Model, launch: Launch) -> LocalSolution:
    """Call a solver and check the shapes of its answer. A bare point counts as converged."""
    found = solver(model, launch)
    if isinstance(found, LocalSolution) and type(solver).__module__.startswith("ccsolve."):
        return found
    solution = found if isinstance(found, LocalSolution) else LocalSolution(found, converged=True)
    duals = solution.multipliers
    if duals is not None and np.shape(duals) != (model.n_constraints,):
        raise ValueError(f"the local solver returned multipliers of shape {np.shape(duals)}")
    x = model._point(solution.x, "the local solver's point").copy()
    return replace(solution, x=x, multipliers=None if duals is None else np.array(duals, float))


def for_whole_model(solution: LocalSolution, model: Model, lower: Reals, upper: Reals) -> LocalSolution:
    """Multipliers from a solve that fixed a continuous variable are not the model's, so they are dropped."""
    pinned = (lower == upper) & (model.lower < model.upper) & ~model.is_integer
    return replace(solution, multipliers=None) if pinned.any() else solution
