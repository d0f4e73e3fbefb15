"""Ipopt, through cyipopt."""

import contextlib
import functools
import importlib.util
import math
import numbers
import sys
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from cc_core.support.system import after_fork, keeping_ctrl_c
from cc_core.support.types import Ints, Reals
from ccsolve.local import effort
from ccsolve.local.protocol import Solution
from ccsolve.local.scaled import ScaledSolver, ScaledTask
from ccsolve.model.problem import Problem, row_numbers

_CONVERGED = (0, 1, 6)  # these statuses are from IpReturnCodes_inc.h
_INVALID_OPTION = -12
_BROKEN = -100  # and below: an exception inside Ipopt, or no memory
_one_at_a_time = [threading.RLock()]  # MUMPS is not thread-safe
after_fork(lambda: _one_at_a_time.__setitem__(0, threading.RLock()))


class IpoptFailed(Exception):
    """Ipopt itself broke down, which says nothing of the start. A search counts the launch as lost."""


def _is_installed() -> bool:
    try:
        return importlib.util.find_spec("cyipopt") is not None
    except (ImportError, ValueError):
        return False


_IS_INSTALLED = _is_installed()  # looking through the path would be a twentieth of a small search


def has_ipopt() -> bool:
    return sys.modules["cyipopt"] is not None if "cyipopt" in sys.modules else _IS_INSTALLED


def import_cyipopt() -> ModuleType:
    """Import cyipopt. Do so before a launch, so that a search finds Ipopt's BLAS and limits it."""
    if not has_ipopt():
        raise ImportError("Ipopt needs cyipopt: install ccsolve with its 'ipopt' extra, or cyipopt itself")
    with keeping_ctrl_c():
        import cyipopt

    return cyipopt


def _add_option(nlp: Any, name: str, value: Any) -> None:
    """cyipopt wants exactly the option's own type, which neither a whole number nor text reveals."""
    name, value = (part.decode() if isinstance(part, bytes) else part for part in (name, value))
    forms: list[int | float | str] = [str(value)]
    with contextlib.suppress(TypeError, ValueError):
        number = float(value)
        is_whole = number.is_integer() and abs(number) <= np.iinfo(np.intc).max
        # The likelier type comes first, since Ipopt prints a complaint about a wrong one.
        forms = [number, int(number)] if is_whole else [number]
        forms = forms[::-1] if isinstance(value, numbers.Integral) or str(value).isdecimal() else forms
    for form in forms:
        with contextlib.suppress(TypeError):
            nlp.add_option(name, form)
            return
    raise ValueError(f"Ipopt has no option {name!r} that takes the value {value!r}")


def _coordinates(indptr: Ints, indices: Ints) -> tuple[Ints, Ints]:
    return row_numbers(indptr).astype(np.int32), np.array(indices)


def _recording(method: Callable[..., Any]) -> Callable[..., Any]:
    """cyipopt can lose an exception, so keep it and end the solve at the next iteration."""

    @functools.wraps(method)
    def call(self: "_Callbacks", *arguments: Any) -> Any:
        try:
            return method(self, *arguments)
        except BaseException as error:
            self.error = self.error or error
            raise

    return call


def _finite(derivatives: Reals) -> Reals:
    """Ipopt does not check derivative matrices, and its own check can crash."""
    return derivatives if np.isfinite(derivatives).all() else np.where(np.isfinite(derivatives), derivatives, 0.0)


class _Callbacks:
    def __init__(self, problem: Problem, task: ScaledTask) -> None:
        self.problem = problem
        self.task = task
        self.evaluator = task.evaluator.bordered()
        self.sense = problem.sense
        self.m = problem.n_constraints if len(problem.pattern[1]) else 0  # Ipopt refuses rows with no entries at all
        self.error: BaseException | None = None
        self.iterations = 0
        self.feasible: Reals | None = None  # the latest feasible point that Ipopt tried

    @_recording
    def objective(self, x: Reals) -> float:
        return self.sense * self.evaluator.objective(x)

    @_recording
    def gradient(self, x: Reals) -> Reals:
        return _finite(self.sense * self.evaluator.gradient(x))

    @_recording
    def constraints(self, x: Reals) -> Reals:
        values = self.evaluator.constraints(x)
        if self.task.row_bounds.violation(values).max(initial=0) <= 0.5 * self.task.tolerance:
            self.feasible = x
        return values[: self.m]

    @_recording
    def jacobian(self, x: Reals) -> Reals:
        return _finite(self.evaluator.jacobian(x))

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return _coordinates(*self.problem.pattern)

    def intermediate(self, _mode: int, iteration: int, *_: Any) -> bool:
        self.iterations = iteration
        arrived = self.task.until_feasible and self.feasible is not None
        return not (self.error or arrived) and self.task.clock.remaining() > 0


class _CallbacksWithHessian(_Callbacks):
    """A linear model's Hessian gets one entry of zero, because cyipopt wants one."""

    @_recording
    def hessian(self, x: Reals, multipliers: Reals, objective_weight: float) -> Reals:
        weights = np.zeros(self.problem.n_constraints + 1)
        weights[: self.m] = multipliers
        weights[-1] = self.sense * objective_weight
        values = _finite(self.evaluator.hessian(x, weights))
        return values if len(values) else np.zeros(1)

    def hessianstructure(self) -> tuple[Ints, Ints]:
        rows, columns = _coordinates(*self.evaluator.hessian_pattern())
        return (rows, columns) if len(rows) else (np.zeros(1, np.int32), np.zeros(1, np.int32))


class _CallbacksWithBorder:
    """Gives each long sum a variable, and a row that ties its step to the sum's gradient.

    Only the Hessian reads those variables, and the rows' values stay zero, so Ipopt takes the Newton steps of the
    dense Hessian. See `cc_core/evaluation/hessian.pyx`.
    """

    def __init__(self, inner: _CallbacksWithHessian) -> None:
        self.inner = inner
        self.intermediate = inner.intermediate
        self.n = inner.problem.n_variables
        self.zeros = np.zeros(inner.problem.n_border)
        self.rows, self.columns = inner.hessianstructure()
        self.is_slope = self.rows >= self.n + len(self.zeros)

    def objective(self, z: Reals) -> float:
        return self.inner.objective(z[: self.n])

    def gradient(self, z: Reals) -> Reals:
        return np.append(self.inner.gradient(z[: self.n]), self.zeros)

    def constraints(self, z: Reals) -> Reals:
        return np.append(self.inner.constraints(z[: self.n]), self.zeros)

    def jacobian(self, z: Reals) -> Reals:
        slopes = self.inner.hessian(z[: self.n], np.zeros(self.inner.m), 0.0)[self.is_slope]
        return np.append(self.inner.jacobian(z[: self.n]), slopes)

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        rows, columns = self.inner.jacobianstructure()
        new_rows = self.rows[self.is_slope] - self.n - len(self.zeros) + self.inner.m
        return np.append(rows, new_rows), np.append(columns, self.columns[self.is_slope])

    def hessian(self, z: Reals, multipliers: Reals, objective_weight: float) -> Reals:
        return self.inner.hessian(z[: self.n], multipliers[: self.inner.m], objective_weight)[~self.is_slope]

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self.rows[~self.is_slope], self.columns[~self.is_slope]


@dataclass(frozen=True, kw_only=True)
class IpoptSolver(ScaledSolver):
    """`options` are Ipopt's own, and override ccsolve's."""

    options: Mapping[str, Any] = field(default_factory=dict)
    reports_failure: bool = True  # else a breakdown is a solve that did not converge

    def __post_init__(self) -> None:
        import_cyipopt()

    def _configure(self, nlp: Any, task: ScaledTask, with_integers: bool) -> None:
        options: dict[str, Any] = {
            "option_file_name": "",  # else a stray ipopt.opt overrides everything here
            "print_level": 0,
            "sb": "yes",
            "constr_viol_tol": 0.5 * task.tolerance,
            "acceptable_constr_viol_tol": 0.5 * task.tolerance,
            # Outside its bounds a function may be undefined; but fixed integers often leave no interior.
            "bound_relax_factor": 1e-9 if with_integers else 0.0,
            "honor_original_bounds": "yes",
            "max_iter": 1000,
        }
        for name, value in (options | dict(self.options)).items():
            _add_option(nlp, name, value)

    def _check_status(self, status: int, message: str) -> None:
        if status == _INVALID_OPTION:
            given = ", ".join(f"{name}={value}" for name, value in self.options.items()) or "ccsolve's own"
            raise ValueError(f"Ipopt cannot run with the options {given}; its build may lack that linear solver")
        if status <= _BROKEN and self.reports_failure:
            raise IpoptFailed(f"{message.rstrip('.')} (status {status})")

    def solve(self, problem: Problem, task: ScaledTask) -> Solution:
        x0 = task.bounds.clip(task.x0)
        n_free = np.count_nonzero(task.bounds.lower < task.bounds.upper)
        if not n_free:
            return Solution(x0, converged=True)
        callbacks = (_CallbacksWithHessian if problem.has_hessian else _Callbacks)(problem, task)
        row_lower, row_upper = task.row_bounds.lower[: callbacks.m], task.row_bounds.upper[: callbacks.m]
        equal = row_lower == row_upper
        if np.count_nonzero(equal) > n_free:  # Ipopt would give up unseen; narrow ranges pass its count
            room = np.where(equal, np.maximum(0.1 * task.tolerance, np.spacing(1 + abs(row_lower.clip(-1e300)))), 0.0)
            row_lower, row_upper = row_lower - room, row_upper + room
        given: Any = callbacks
        zeros = np.zeros(problem.n_border)
        if problem.n_border:
            given = _CallbacksWithBorder(given)
        limits = map(np.append, (*task.bounds, row_lower, row_upper), (zeros - np.inf, zeros + np.inf, zeros, zeros))
        with _one_at_a_time[0]:
            nlp = import_cyipopt().Problem(len(x0) + len(zeros), callbacks.m + len(zeros), given, *limits)
            self._configure(nlp, task, problem.has_integers)
            x, info = nlp.solve(np.append(x0, zeros))
            nlp.close()
        if callbacks.error:
            raise callbacks.error
        self._check_status(info["status"], info["status_msg"].decode())
        converged = info["status"] in _CONVERGED
        if callbacks.feasible is not None and not converged:
            x = callbacks.feasible
        has_duals = converged and callbacks.m == problem.n_constraints
        duals = -problem.sense * info["mult_g"][: callbacks.m] if has_duals else None
        size = len(x0) + callbacks.m
        per_iteration = 6e-4 + 1e-6 * size * math.log2(2 + size) / 3 + 8 * effort.of_evaluation(problem)
        spent = 3e-3 + (1 + callbacks.iterations) * per_iteration
        return Solution(task.bounds.clip(x[: len(x0)]), converged, duals, callbacks.iterations, effort=spent)
