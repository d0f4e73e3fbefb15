"""The local-solver protocol as users see it, and its adapters to and from the internal one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.types import Reals
from ccsolve.local.ipopt import IpoptSolver, import_cyipopt
from ccsolve.local.protocol import Solution, Solver, Task
from ccsolve.model.model import Model, problem_of
from ccsolve.model.problem import TOLERANCE, Problem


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


@dataclass(frozen=True)
class LocalSolution:
    """Where a solver ended. ccsolve checks the point itself."""

    x: Reals
    converged: bool = False  # to a stationary point
    multipliers: Reals | None = None  # the objective's rate of change with each constraint's bound
    iterations: int = 0


LocalSolver = Callable[[Model, Launch], LocalSolution | Reals]


@dataclass(frozen=True, kw_only=True)
class Ipopt:
    """`options` are Ipopt's own, and override ccsolve's."""

    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        import_cyipopt()

    def __call__(self, model: Model, launch: Launch) -> LocalSolution:
        task = Task(
            x0=launch.x0,
            bounds=Bounds(np.asarray(launch.lower, float), np.asarray(launch.upper, float)),
            until_feasible=launch.until_feasible,
            tolerance=launch.tolerance,
            clock=launch._clock,
        )
        found = IpoptSolver(options=self.options)(problem_of(model), task)
        return LocalSolution(found.x, found.converged, found.multipliers, found.iterations)


@dataclass(frozen=True)
class UserSolver:
    """Calls a user's solver and checks the shapes of its answer. A bare point counts as converged."""

    function: LocalSolver

    def __call__(self, problem: Problem, task: Task) -> Solution:
        launch = Launch(
            x0=task.x0,
            lower=task.bounds.lower,
            upper=task.bounds.upper,
            until_feasible=task.until_feasible,
            tolerance=task.tolerance,
            _clock=task.clock,
        )
        found = self.function(Model(problem), launch)
        found = found if isinstance(found, LocalSolution) else LocalSolution(found, converged=True)
        duals = found.multipliers
        if duals is not None and np.shape(duals) != (problem.n_constraints,):
            raise ValueError(f"the local solver returned multipliers of shape {np.shape(duals)}")
        x = problem.checked_point(found.x, "the local solver's point").copy()
        return Solution(x, found.converged, None if duals is None else np.array(duals, float), found.iterations)


def internal_solver(solver: LocalSolver) -> Solver:
    return IpoptSolver(options=solver.options) if type(solver) is Ipopt else UserSolver(solver)
