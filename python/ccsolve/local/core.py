"""The core's own solvers: Gauss-Newton for feasibility, and a light barrier method for optimality."""

import contextlib
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from cc_core import _barrier, _gauss_newton
from cc_core._clock import Clock
from cc_core._ldl import Symbolic
from cc_core._memory import TooLarge
from cc_core._newton import analyse
from ccsolve.local import effort
from ccsolve.local.protocol import Launch, LocalSolution
from ccsolve.model.model import Model


class _Engines:
    """A model's analysed matrices, and the solver objects that no thread is using."""

    def __init__(self, model: Model) -> None:
        self.evaluator = model._evaluator
        self.lock = threading.Lock()
        self.matrices: dict[bool, Symbolic | None] = {}
        self.idle: dict[bool, list[Any]] = {False: [], True: []}

    def matrix(self, with_hessian: bool, clock: Clock) -> Symbolic:
        with self.lock:
            if with_hessian not in self.matrices:
                try:
                    self.matrices[with_hessian] = analyse(self.evaluator, with_hessian, clock)
                except TooLarge:
                    self.matrices[with_hessian] = None
        if (matrix := self.matrices[with_hessian]) is None:
            raise TooLarge("the sparse factor is too large to hold")
        return matrix

    @contextlib.contextmanager
    def solver(self, with_hessian: bool, clock: Clock) -> Iterator[Any]:
        try:
            solver = self.idle[with_hessian].pop()
        except IndexError:
            solver = _gauss_newton.GaussNewton(self.evaluator, self.matrix(False, clock))
            if with_hessian:
                solver = _barrier.Barrier(self.evaluator, self.matrix(True, clock), solver)
        yield solver
        self.idle[with_hessian].append(solver)


_engines: weakref.WeakKeyDictionary[Model, _Engines] = weakref.WeakKeyDictionary()


def _engines_of(model: Model) -> _Engines:
    return _engines.get(model) or _engines.setdefault(model, _Engines(model))


def _effort(model: Model, solver: Any, matrix: Symbolic) -> float:
    return solver.n_evaluations * effort.of_evaluation(model) + solver.n_factorizations * effort.of_factorization(
        matrix
    )


@dataclass(frozen=True, kw_only=True)
class GaussNewton:
    """Accelerated consensus: a feasible point near the start, whatever the objective."""

    _in_core: ClassVar[bool] = True
    damping: float = 1e-3  # the first one
    reach: float = 1.0  # the share of the way to a bound that one step may go
    relative: float = 0.0  # 1 lets each variable move in proportion to its size
    max_iterations: int = 200
    patience: int = 10  # iterations allowed for cutting the violation by a third

    def __call__(self, model: Model, launch: Launch) -> LocalSolution:
        engines, clock = _engines_of(model), launch._clock
        settings = 0.2 * launch.tolerance, self.damping, self.reach, self.relative, self.max_iterations, self.patience
        with engines.solver(False, clock) as solver:
            x = solver.solve(launch.x0, launch._limits(model), clock, *settings)
            return LocalSolution(
                x, False, None, solver.iterations, _effort=_effort(model, solver, engines.matrix(False, clock))
            )


@dataclass(frozen=True, kw_only=True)
class Barrier:
    """An interior-point method with exact Hessians that costs microseconds on a small model."""

    _in_core: ClassVar[bool] = True
    mu: float = 0.1  # the first barrier weight; a small one stays near the start
    push: float = 1e-2  # how far the start is moved inside its bounds
    use_objective: bool = True
    max_iterations: int = 300

    def __call__(self, model: Model, launch: Launch) -> LocalSolution:
        engines, clock = _engines_of(model), launch._clock
        sense = model._sense if self.use_objective else 0.0
        settings = sense, 0.2 * launch.tolerance, self.mu, self.push, launch.until_feasible, self.max_iterations
        with engines.solver(True, clock) as solver:
            x, converged, duals = solver.solve(launch.x0, launch._limits(model), clock, *settings)
            spent = 1.5 * _effort(model, solver, engines.matrix(True, clock))
            converged = converged and self.use_objective and not launch.until_feasible
            return LocalSolution(x, converged, duals if converged else None, solver.iterations, _effort=spent)
