"""SciPy's interface."""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
import time
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.support.types import Indices
from ccsolve.interfaces.solver_options import solve_with_options
from ccsolve.model.problem import Problem, sums_by
from ccsolve.model.sources.scipy import constraint_list, from_scipy, unused_settings, user_blocks
from ccsolve.model.sources.tracing.smooth import smoothed
from ccsolve.results.report import is_solved
from ccsolve.results.result import Result

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_SCIPY_NAMES = {"disp": "progress", "maxiter": "max_launches", "f_target": "target"}
_LOCAL_OPTIONS = {  # of SciPy's own solvers; they mean nothing to a search
    "accuracy", "adaptive", "barrier_tol", "c1", "c2", "catol", "direc", "eps", "eta", "factorization_method", "fatol",
    "feasibility_tol", "final_tr_radius", "finite_diff_rel_step", "ftol", "gtol", "hess_inv0",
    "initial_barrier_parameter", "initial_barrier_tolerance", "initial_constr_penalty", "initial_simplex",
    "initial_tr_radius", "initial_trust_radius", "inexact", "iprint", "max_trust_radius", "maxCGit", "maxcor", "maxfev",
    "maxfun", "maxls", "mesg_num", "minfev", "norm", "offset", "rescale", "return_all", "rhobeg", "scale",
    "sparse_jacobian", "stepmx", "subproblem_maxiter", "verbose", "workers", "xatol", "xrtol", "xtol",
}  # fmt: skip
_LOCAL_METHODS = {
    "nelder-mead", "powell", "cg", "bfgs", "newton-cg", "l-bfgs-b", "tnc", "cobyla", "cobyqa", "slsqp", "trust-constr",
    "dogleg", "trust-ncg", "trust-exact", "trust-krylov",
}  # fmt: skip
_OF_THE_GIVEN_SHAPE = {"box", "checkpoint", "x0"}  # options that rule out new variables and rows
_STOPPED = {"interrupted": 4, "callback": 99}  # 99 is SciPy's own


def _translated(given: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """ccsolve's options, and the names of those that it has no use for."""
    flat = {_SCIPY_NAMES.get(name, name): value for name, value in given.items() if value is not None}
    unused = sorted(flat.keys() & _LOCAL_OPTIONS) + ["method"] * (str(flat.get("method")).lower() in _LOCAL_METHODS)
    flat.pop("tol", None)  # SciPy's is on convergence, and must not loosen what counts as feasible
    if isinstance(flat.get("progress"), int):  # some solvers take a level
        flat["progress"] = flat["progress"] > 0
    if flat.get("max_launches") == math.inf:
        del flat["max_launches"]
    return {name: value for name, value in flat.items() if name not in unused}, unused


def _report(problem: Problem, owners: Indices, result: Result) -> OptimizeResult:
    """`owners` has the problem's row for each row of the one that was searched, which may have more of both."""
    from scipy.optimize import OptimizeResult

    n, m = problem.n_variables, problem.n_constraints
    goal = user_blocks(problem)[-1]
    multipliers = result.multipliers
    if multipliers is not None:
        multipliers = sums_by(owners[: len(multipliers)], multipliers, m)[:m]
    return OptimizeResult(
        x=result.x[:n],
        fun=result.objective,
        maxcv=result.max_violation,
        constr_violation=result.max_violation,
        relative_violation=result.relative_violation,
        optimality=result.optimality_error,
        nit=result.n_local_solves,
        nfev=goal.n_calls,
        njev=goal.n_derivatives,
        execution_time=result.seconds,
        multipliers=multipliers,
        xl=[optimum.x[:n] for optimum in result.optima],
        funl=[optimum.objective for optimum in result.optima],
    )


def _adapted(callback: Callable[..., Any], report: Callable[[Result], OptimizeResult]) -> Callable[[Result], bool]:
    """SciPy's three forms: `(xk)`, `(intermediate_result)`, and trust-constr's `(xk, state)`."""
    parameters: Mapping[str, inspect.Parameter] = {}
    with contextlib.suppress(TypeError, ValueError):  # a builtin may have no signature
        parameters = inspect.signature(callback).parameters
    n_required = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters.values())

    def call(result: Result) -> bool:
        state = report(result)
        try:
            if set(parameters) == {"intermediate_result"}:
                answer = callback(intermediate_result=state)
            else:
                answer = callback(state.x, state) if n_required == 2 else callback(state.x)
        except StopIteration:
            return True
        return answer is True or answer is np.True_

    return call


def _status(result: Result) -> int:
    if result.status in _STOPPED:
        return _STOPPED[result.status]
    if not result.feasible:
        return 1
    if result.status == "unbounded" or not math.isfinite(result.objective):
        return 2
    return 0 if is_solved(result) else 3


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike | None = None,
    jac: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    *,
    args: Any = (),
    integrality: ArrayLike | None = None,
    hess: Any = None,
    hessp: Any = None,
    callback: Callable[..., Any] | None = None,
    options: Any = None,
    trace: bool = True,
    **keywords: Any,
) -> OptimizeResult:
    """Search for the best local minimum, with SciPy's types in and out. It also serves as SciPy's `method=`.

    The functions are traced and compiled where that is possible, unless `trace` is false.
    A function may return NaN for "undefined here"; an exception in one ends the search and reaches the
    caller. `tol` is accepted and not used. `options` and `keywords` take the arguments of
    `solve` and the method's options alike. `success` says that `x` is a certified local minimum, and that
    neither Ctrl-C nor the callback cut the search short.
    """
    from scipy.optimize import OptimizeWarning

    begun = time.perf_counter()
    listed = constraint_list(constraints)
    flat, unused = _translated(
        {**options, **keywords} if isinstance(options, Mapping) else {"options": options, **keywords}
    )
    trace = flat.pop("trace", trace)
    problem = from_scipy(fun, x0, jac, bounds, listed, args, integrality, hess, hessp, trace, flat.get("time_limit"))
    searched = problem
    owners = np.arange(problem.n_constraints)
    if problem.functions and not (flat.keys() & _OF_THE_GIVEN_SHAPE or callable(flat.get("local_solver"))):
        searched, owners = smoothed(problem)
    report_of = functools.partial(_report, problem, owners)
    if any(map(callable, [hess, hessp, *(getattr(row, "hess", None) for row in listed)])) and not problem.has_hessian:
        unused.append("hess and hessp (on a model this large, every nonlinear function needs its derivatives)")
    if unused := unused + unused_settings(listed):
        warnings.warn(f"ccsolve does not use these options: {', '.join(unused)}", OptimizeWarning, stacklevel=2)
    callback = flat.get("callback") if callback is None else callback
    result = solve_with_options(
        searched, flat | {"callback": _adapted(callback, report_of) if callable(callback) else callback}, begun
    )
    status = _status(result)
    gradient = None
    may_be_slow = result.status == "time_limit" and not (problem.functions or callable(jac) or jac is True)
    if status in (0, 3) and not may_be_slow:  # a function that was stopped, or fails, is not called again
        with np.errstate(all="ignore"):
            goal = user_blocks(problem)[-1]
            x = result.x[: problem.n_variables]
            gradient = goal.derivatives(x) if goal.derivative else problem.evaluator.gradient(x)
    report = report_of(result)
    report.update(success=not status, status=status, message=result.message, jac=gradient)
    return report
