"""SciPy's interface."""

from __future__ import annotations

import contextlib
import inspect
import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ccsolve.interfaces.solver_options import solve_with_options
from ccsolve.model.sources.scipy import from_scipy
from ccsolve.results.report import is_solved
from ccsolve.results.result import Result

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_SCIPY_NAMES = {"disp": "progress", "maxiter": "max_launches"}
_LOCAL_OPTIONS = {  # of SciPy's own solvers; they mean nothing to a search
    "ftol", "gtol", "xtol", "xatol", "fatol", "barrier_tol", "eps", "finite_diff_rel_step", "iprint", "verbose",
    "maxfun", "maxfev", "maxcor", "maxls", "rhobeg", "catol",
}  # fmt: skip


def _translated(given: dict[str, Any]) -> dict[str, Any]:
    from scipy.optimize import OptimizeWarning

    flat = {_SCIPY_NAMES.get(name, name): value for name, value in given.items() if value is not None}
    if unused := sorted(flat.keys() & _LOCAL_OPTIONS):
        warnings.warn(f"ccsolve does not use these options: {', '.join(unused)}", OptimizeWarning, stacklevel=3)
    flat.pop("tol", None)  # SciPy's is on convergence, and must not loosen what counts as feasible
    return {name: value for name, value in flat.items() if name not in unused}


def _adapted(callback: Callable[..., Any]) -> Callable[[Result], bool]:
    from scipy.optimize import OptimizeResult

    wants_result = False
    with contextlib.suppress(TypeError, ValueError):  # a builtin may have no signature
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}

    def call(result: Result) -> bool:
        try:
            if wants_result:
                return callback(intermediate_result=OptimizeResult(x=result.x, fun=result.objective)) is True
            return callback(result.x) is True
        except StopIteration:
            return True

    return call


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
    caller. `hess`, `hessp` and `tol` are accepted and not used. `options` and `keywords` take the arguments of
    `solve` and the method's options alike. `success` says that `x` is a certified local minimum.
    """
    from scipy.optimize import OptimizeResult

    problem = from_scipy(fun, x0, jac, bounds, constraints, args, integrality)
    given = {**options, **keywords} if isinstance(options, dict) else {"options": options, **keywords}
    flat = _translated(given)
    callback = callback or flat.get("callback")
    result = solve_with_options(problem, flat | {"callback": _adapted(callback) if callable(callback) else callback})
    is_finite = result.status != "unbounded" and math.isfinite(result.objective)
    status = (2 if not is_finite else 0 if is_solved(result) else 3) if result.feasible else 1
    return OptimizeResult(
        x=result.x,
        fun=result.objective,
        success=not status,
        status=status,
        message=result.message,
        maxcv=result.max_violation,
        relative_violation=result.relative_violation,
        optimality=result.optimality_error,
        nit=result.n_local_solves,
        nfev=problem.evaluator.source.goal.n_calls,  # type: ignore[attr-defined]
        multipliers=result.multipliers,
        xl=[optimum.x for optimum in result.optima],
        funl=[optimum.objective for optimum in result.optima],
    )
