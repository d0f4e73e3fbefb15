"""The core's own solvers: Gauss-Newton for feasibility, and a barrier method for optimality."""

import contextlib
import logging
import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from cc_core.linalg.ldl import Ldl
from cc_core.linalg.symbolic import Symbolic
from cc_core.solvers import barrier, gauss_newton
from cc_core.solvers.newton import analyse
from cc_core.support.clock import Clock
from cc_core.support.memory import TooLarge
from ccsolve.local import effort
from ccsolve.local.protocol import Solution
from ccsolve.local.scaled import ScaledSolver, ScaledTask
from ccsolve.model.problem import Problem

TOLERANCE_SHARE = 0.2  # the solvers aim inside the tolerance, since the judge rounds differently
_log = logging.getLogger("ccsolve.barrier")
_log.setLevel(_log.level or logging.INFO)  # a program that debugs everything else should not get every iteration


class _Engines:
    """A model's analysed matrices, and the solver objects that no thread is using."""

    def __init__(self, problem: Problem) -> None:
        self.evaluator = problem.evaluator
        self.lock = threading.Lock()
        self.matrices: dict[bool, Symbolic | None] = {}
        self.idle: dict[bool, list[Any]] = {False: [], True: []}

    def matrix(self, with_hessian: bool, clock: Clock, most_flops: float = math.inf) -> Symbolic:
        with self.lock:
            if with_hessian not in self.matrices:
                try:
                    self.matrices[with_hessian] = analyse(self.evaluator, with_hessian, clock, most_flops)
                except TooLarge:
                    if most_flops < math.inf:
                        raise  # another caller may allow more
                    self.matrices[with_hessian] = None
        if (matrix := self.matrices[with_hessian]) is None:
            raise TooLarge("the sparse factor is too large to hold")
        return matrix

    @contextlib.contextmanager
    def solver(self, with_hessian: bool, clock: Clock) -> Iterator[Any]:
        try:
            solver = self.idle[with_hessian].pop()
        except IndexError:
            solver = gauss_newton.GaussNewton(self.evaluator, Ldl(self.matrix(False, clock)))
            if with_hessian:
                solver = barrier.Barrier(self.evaluator, Ldl(self.matrix(True, clock)), solver, _log.debug)
        yield solver
        self.idle[with_hessian].append(solver)


def borrow_solver(problem: Problem, with_hessian: bool, clock: Clock) -> contextlib.AbstractContextManager[Any]:
    """Lend the core's barrier or Gauss-Newton object, whose `ldl` serves any matrix of that structure."""
    return problem.cached(_Engines).solver(with_hessian, clock)


def analysed(problem: Problem, clock: Clock, with_hessian: bool = True, most_flops: float = math.inf) -> Symbolic:
    """Return the structure of the barrier method's matrix, or without the Hessian that of Gauss-Newton's."""
    return problem.cached(_Engines).matrix(with_hessian, clock, most_flops)


def effort_of(problem: Problem, *solvers: Any) -> float:
    """Estimate the effort that these solvers, all of one kind, spent in their last solve or run of launches."""
    spent = sum(solver.n_evaluations for solver in solvers) * effort.of_evaluation(problem)
    spent += sum(solver.n_factorizations for solver in solvers) * effort.of_factorization(solvers[0].ldl.symbolic)
    return 1.5 * spent if isinstance(solvers[0], barrier.Barrier) else spent


@dataclass(frozen=True, kw_only=True)
class GaussNewton(ScaledSolver):
    """Accelerated consensus: a feasible point near the start, whatever the objective."""

    in_core: ClassVar[bool] = True
    is_rough = True
    damping: float = 1e-3  # the first one
    reach: float = 1.0  # the share of the way to a bound that one step may go
    relative: float = 0.0  # 1 lets each variable move in proportion to its size
    max_iterations: int = 200
    patience: int = 10  # iterations allowed for cutting the violation by a third

    def solve(self, problem: Problem, task: ScaledTask) -> Solution:
        clock = task.clock
        tolerance = TOLERANCE_SHARE * task.tolerance
        settings = tolerance, self.damping, self.reach, self.relative, self.max_iterations, self.patience
        with borrow_solver(problem, False, clock) as solver:
            x = solver.solve(task.evaluator, task.x0, task.bounds, task.row_bounds, clock, *settings, task.threads)
            return Solution(x, False, None, solver.iterations, effort=effort_of(problem, solver))


@dataclass(frozen=True, kw_only=True)
class Barrier(ScaledSolver):
    """An interior-point method with exact Hessians that costs microseconds on a small model."""

    in_core: ClassVar[bool] = True
    mu: float = 0.1  # the first barrier weight; a small one stays near the start
    push: float = 1e-2  # how far the start is moved inside its bounds
    is_adaptive: bool = True  # whether each iteration chooses its own weight, while that works
    use_objective: bool = True
    max_iterations: int = 300
    optimality: float = 1e-8  # the scaled error at which it ends

    def settings(self, problem: Problem, task: ScaledTask) -> dict[str, Any]:
        """Return the settings as the core takes them."""
        return vars(self) | {
            "sense": problem.sense if self.use_objective else 0.0,
            "tolerance": TOLERANCE_SHARE * task.tolerance,
            "until_feasible": task.until_feasible,
            "is_logged": _log.isEnabledFor(logging.DEBUG),
            "objective_unit": task.objective_unit,
        }

    def solve(self, problem: Problem, task: ScaledTask) -> Solution:
        clock = task.clock
        settings = self.settings(problem, task)
        with borrow_solver(problem, True, clock) as solver:
            x, converged, duals = solver.solve(
                task.evaluator, task.x0, task.bounds, task.row_bounds, clock, settings, task.multipliers, task.threads
            )
            spent = effort_of(problem, solver)
            converged = converged and self.use_objective and not task.until_feasible
            return Solution(x, converged, duals if converged else None, solver.iterations, effort=spent)
