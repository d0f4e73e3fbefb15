"""SciPy's interface."""

from __future__ import annotations

import contextlib
import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ccsolve.interfaces.solver_options import solve_with_options
from ccsolve.model.problem import Problem
from ccsolve.model.sources.scipy import constraint_list, from_scipy, unused_settings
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


def _report(problem: Problem, result: Result) -> OptimizeResult:
    from scipy.optimize import OptimizeResult

    goal = problem.evaluator.source.goal  # type: ignore[attr-defined]
    return OptimizeResult(
        x=result.x,
        fun=result.objective,
        maxcv=result.max_violation,
        constr_violation=result.max_violation,
        relative_violation=result.relative_violation,
        optimality=result.optimality_error,
        nit=result.n_local_solves,
        nfev=goal.n_calls,
        njev=goal.n_derivatives,
        execution_time=result.seconds,
        multipliers=result.multipliers,
        xl=[optimum.x for optimum in result.optima],
        funl=[optimum.objective for optimum in result.optima],
    )


def _adapted(callback: Callable[..., Any], problem: Problem) -> Callable[[Result], bool]:
    """SciPy's three forms: `(xk)`, `(intermediate_result)`, and trust-constr's `(xk, state)`."""
    parameters: Mapping[str, inspect.Parameter] = {}
    with contextlib.suppress(TypeError, ValueError):  # a builtin may have no signature
        parameters = inspect.signature(callback).parameters
    n_required = sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters.values())

    def call(result: Result) -> bool:
        try:
            if set(parameters) == {"intermediate_result"}:
                answer = callback(intermediate_result=_report(problem, result))
            else:
                answer = callback(result.x, _report(problem, result)) if n_required == 2 else callback(result.x)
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
    **keywords: Any,
) -> OptimizeResult:
    """The best local minimum found, with SciPy's types in and out. It also serves as SciPy's `method=`.

    A function may return NaN for "undefined here"; an exception in one ends the search and reaches the
    caller. `tol` is accepted and not used. `options` and `keywords` take the arguments of
    `solve` and the method's options alike. `success` says that `x` is a certified local minimum, and that
    neither Ctrl-C nor the callback cut the search short.
    """
    from scipy.optimize import OptimizeWarning

    listed = constraint_list(constraints)
    problem = from_scipy(fun, x0, jac, bounds, listed, args, integrality, hess, hessp)
    flat, unused = _translated(
        {**options, **keywords} if isinstance(options, Mapping) else {"options": options, **keywords}
    )
    if any(map(callable, [hess, hessp, *(getattr(row, "hess", None) for row in listed)])) and not problem.has_hessian:
        unused.append("hess and hessp (on a model this large, every nonlinear function needs its derivatives)")
    if unused := unused + unused_settings(listed):
        warnings.warn(f"ccsolve does not use these options: {', '.join(unused)}", OptimizeWarning, stacklevel=2)
    callback = flat.get("callback") if callback is None else callback
    result = solve_with_options(
        problem, flat | {"callback": _adapted(callback, problem) if callable(callback) else callback}
    )
    status, gradient = _status(result), None
    may_be_slow = result.status == "time_limit" and not (callable(jac) or jac is True)
    if status in (0, 3) and not may_be_slow:  # a function that was stopped, or fails, is not called again
        with np.errstate(all="ignore"):
            gradient = problem.evaluator.gradient(result.x)
    report = _report(problem, result)
    report.update(success=not status, status=status, message=result.message, jac=gradient)
    return report
