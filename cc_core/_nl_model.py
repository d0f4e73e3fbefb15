"""A .nl model with the core's local solvers. `_model.pyx` offers it to C."""

import os
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.linalg.ldl import Ldl
from cc_core.nl.libraries import Libraries
from cc_core.nl.reader import NlFile
from cc_core.solvers.barrier import Barrier
from cc_core.solvers.gauss_newton import GaussNewton
from cc_core.solvers.newton import analyse
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.errors import ModelError
from cc_core.support.files import read_bytes
from cc_core.support.types import Reals

_INFINITE = 1e19  # as in Ipopt, a bound this large is no bound
_MARGIN = 0.2  # solvers aim at this share of the tolerance, so that the original model agrees with them
# The defaults of the two solvers in ccsolve, whose `local/newton.py` explains them.
_BARRIER = {"mu": 0.1, "push": 1e-2, "optimality": 1e-8, "is_adaptive": True, "until_feasible": False}
_BARRIER |= {"is_logged": False, "objective_unit": 1.0}
_GAUSS_NEWTON: dict[str, Any] = {"damping": 1e-3, "reach": 1.0, "relative": 0.0, "patience": 10}


class End(NamedTuple):
    """Where a local solve ended, with the values that the original model has there."""

    x: Reals
    multipliers: Reals | None
    objective: float
    max_violation: float
    iterations: int
    is_success: bool
    is_late: bool


def _parse(path: str) -> NlFile:
    data = read_bytes(path).lstrip()
    libraries = Libraries()
    try:
        file = NlFile(data, libraries)
        # As in the AMPL Solver Library, a variable that a row's pattern leaves out counts as 0 there.
        file = NlFile(data, libraries, file.stray) if file.stray else file
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    if file.pairs or any(file.set_numbers.values()):
        raise ModelError(f"{path}: the C interface cannot honour complementarity or SOS constraints")
    return file


def _checked_bounds(lower: Reals, upper: Reals, what: str) -> Bounds:
    lower = np.where(lower <= -_INFINITE, -np.inf, lower)
    upper = np.where(upper >= _INFINITE, np.inf, upper)
    crossed = np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))
    if crossed.size:
        raise ModelError(f"the bounds of {what} {crossed[0]} are crossed")
    return Bounds(lower, upper)


class NlModel:
    """The solvers keep their buffers between solves, so one thread may use it at a time."""

    def __init__(self, path: bytes) -> None:
        self.file = _parse(os.fsdecode(path))
        self.bounds = _checked_bounds(self.file.lower, self.file.upper, "variable")
        self.row_bounds = _checked_bounds(self.file.row_lower, self.file.row_upper, "constraint")
        self.evaluator = TapeEvaluator(self.file.functions)
        self._clock = Clock()  # of the solve under way, which also limits the analysis of its matrix

    @cached_property
    def _gauss_newton(self) -> GaussNewton:
        return GaussNewton(self.evaluator, Ldl(analyse(self.evaluator, False, self._clock)))

    @cached_property
    def _barrier(self) -> Barrier:
        return Barrier(self.evaluator, Ldl(analyse(self.evaluator, True, self._clock)), self._gauss_newton)

    def solve(
        self, x: Reals, lower: Reals, upper: Reals, optimise: bool, limit: int, tolerance: float, seconds: float
    ) -> End:
        """Run at most `limit` iterations of the barrier method if `optimise` is set, and else of Gauss-Newton."""
        self._clock = Clock(seconds)
        task = self.evaluator, x, Bounds(lower, upper), self.row_bounds, self._clock
        aim = _MARGIN * tolerance
        converged = not optimise
        multipliers = None
        try:
            if optimise:
                settings = {"sense": -1.0 if self.file.maximize else 1.0, "tolerance": aim, "max_iterations": limit}
                x, converged, multipliers = self._barrier.solve(*task, _BARRIER | settings)
            else:
                x = self._gauss_newton.solve(*task, aim, max_iterations=limit, **_GAUSS_NEWTON)
            iterations = (self._barrier if optimise else self._gauss_newton).iterations
        except TimeoutError:  # while the matrix was analysed
            iterations = 0
        x = np.clip(x, lower, upper)
        values = self.file.functions.evaluate(x)
        violation = float(self.row_bounds.violation(values[:-1]).max(initial=0))
        is_success = converged and violation <= tolerance
        return End(x, multipliers, float(values[-1]), violation, iterations, is_success, not self._clock.remaining())
