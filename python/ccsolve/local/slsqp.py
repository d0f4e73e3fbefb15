"""SciPy's SLSQP: dense, so for small models alone, but it needs no Hessian and no further package."""

from dataclasses import dataclass

import numpy as np

from cc_core.support.types import Reals
from ccsolve.local import effort
from ccsolve.local.newton import Barrier, GaussNewton
from ccsolve.local.protocol import Solution
from ccsolve.local.scaled import ScaledSolver, ScaledTask
from ccsolve.model.problem import Problem, row_numbers

_LAST_RESORT = 2000  # variables; with no Hessian, slow beats nothing
_SECONDS_PER_OPERATION = 1e-9  # of its quadratic program, which takes about n * n * (n + m)


def suits_slsqp(problem: Problem) -> bool:
    """Say whether the model is small enough for dense algebra."""
    return problem.n_variables <= 300 and problem.n_constraints <= 1000


class _Halt(Exception):
    """Ends SciPy's loop from inside a function."""


class _DenseProblem:
    """The free variables, with each finite side of a row as `sign * (g - bound)`, equalities first."""

    def __init__(self, problem: Problem, task: ScaledTask) -> None:
        self.problem = problem
        self.task = task
        self.free = task.bounds.lower < task.bounds.upper
        self.x = task.bounds.clip(task.x0)
        lower, upper = task.row_bounds
        indptr, indices = problem.pattern
        self.entries = row_numbers(indptr), indices
        live = np.bincount(self.entries[0], self.free[indices], len(lower)) > 0  # a constant row makes it singular
        ranged = (lower < upper) | (np.count_nonzero(live & (lower == upper)) > self.free.sum())
        sides = [
            np.flatnonzero(live & mask) for mask in (~ranged, ranged & (lower > -np.inf), ranged & (upper < np.inf))
        ]
        room = 0.1 * task.tolerance * (lower == upper)
        self.rows = np.concatenate(sides)
        self.n_equalities = len(sides[0])
        self.signs = np.repeat([1.0, 1.0, -1.0], [len(side) for side in sides])
        self.bounds = np.concatenate([lower[sides[0]], (lower - room)[sides[1]], (upper + room)[sides[2]]])
        self.first_gradient = self.x.tobytes(), task.evaluator.gradient(self.x)
        steepest = abs(np.nan_to_num(self.first_gradient[1])).max()
        self.scale = problem.sense * 10 / max(10.0, steepest)
        n = int(self.free.sum())
        self.step_seconds = 0.0 if suits_slsqp(problem) else _SECONDS_PER_OPERATION * n * n * (n + len(self.rows))
        self.cache: dict[str, tuple[bytes, Reals]] = {}
        self.feasible: Reals | None = None

    def point(self, free_values: Reals) -> Reals:
        if not self.task.clock.remaining() or not np.isfinite(free_values).all():
            raise _Halt
        self.x = self.x.copy()
        self.x[self.free] = free_values
        return np.clip(self.x, self.task.bounds.lower, self.task.bounds.upper, out=self.x)

    def objective(self, free_values: Reals) -> float:
        value = self.scale * self.task.evaluator.objective(self.point(free_values))
        return value if abs(value) < 1e100 else 1e100  # so that the line search backs away

    def gradient(self, free_values: Reals) -> Reals:
        x, (start, gradient) = self.point(free_values), self.first_gradient
        if self.task.clock.remaining() < self.step_seconds:  # a quadratic program follows, and cannot be interrupted
            raise _Halt
        gradient = (gradient if x.tobytes() == start else self.task.evaluator.gradient(x))[self.free]
        return self.scale * np.where(np.isfinite(gradient), gradient, 0.0)

    def values(self, free_values: Reals) -> Reals:
        values = self.task.evaluator.constraints(self.point(free_values))
        if self.task.row_bounds.violation(values).max() <= 0.5 * self.task.tolerance:
            self.feasible = self.x
            if self.task.until_feasible:
                raise _Halt
        sides = self.signs * (values[self.rows] - self.bounds)
        return np.where(np.isfinite(sides), sides, -1e50)

    def jacobian(self, free_values: Reals) -> Reals:
        data = self.task.evaluator.jacobian(self.point(free_values))
        dense = np.zeros((self.problem.n_constraints, len(self.x)))
        dense[self.entries] = np.where(np.isfinite(data), data, 0.0)
        return self.signs[:, None] * dense[self.rows][:, self.free]

    def once(self, name: str, free_values: Reals) -> Reals:
        """Evaluate once for the equalities and the inequalities, which SciPy asks for apart."""
        if name not in self.cache or self.cache[name][0] != free_values.tobytes():
            self.cache[name] = free_values.tobytes(), getattr(self, name)(free_values)
        return self.cache[name][1]

    def constraints(self) -> list[dict[str, object]]:
        parts = {"eq": slice(self.n_equalities), "ineq": slice(self.n_equalities, None)}
        return [
            {
                "type": kind,
                "fun": lambda v, p=part: self.once("values", v)[p],
                "jac": lambda v, p=part: self.once("jacobian", v)[p],
            }
            for kind, part in parts.items()
            if len(self.rows[part])
        ]


@dataclass(frozen=True, kw_only=True)
class Slsqp(ScaledSolver):
    """On a model too large for dense algebra, the core's sparse solvers stand in."""

    max_iterations: int = 200
    is_rough: bool = False

    def solve(self, problem: Problem, task: ScaledTask) -> Solution:
        from scipy.optimize import Bounds, minimize

        only_optimiser = not (problem.has_hessian or task.until_feasible) and problem.n_variables <= _LAST_RESORT
        if not (suits_slsqp(problem) or only_optimiser):
            return (Barrier() if problem.has_hessian and not task.until_feasible else GaussNewton()).solve(
                problem, task
            )
        dense = _DenseProblem(problem, task)
        free = dense.free
        n = int(dense.free.sum())
        if not n:
            return Solution(dense.x, converged=True)
        per_iteration = 1.5e-4 + 4 * effort.of_evaluation(problem) + 2e-9 * n * n * (n + len(dense.rows))
        try:
            with np.errstate(all="ignore"):
                found = minimize(
                    dense.objective,
                    dense.x[free],
                    jac=dense.gradient,
                    method="SLSQP",
                    bounds=Bounds(task.bounds.lower[free], task.bounds.upper[free]),
                    constraints=dense.constraints(),
                    options={"maxiter": self.max_iterations, "ftol": min(1e-10, 0.1 * task.tolerance)},
                )
            x = dense.point(found.x)
        except _Halt:
            return Solution(dense.x if dense.feasible is None else dense.feasible, effort=20 * per_iteration)
        duals = None
        if found.success:
            weights = dense.signs * found.multipliers[: len(dense.rows)] / dense.scale
            duals = np.bincount(dense.rows, weights, problem.n_constraints).astype(float)
        elif dense.feasible is not None:
            x = dense.feasible
        return Solution(x, bool(found.success), duals, found.nit, effort=5e-4 + found.nit * per_iteration)
