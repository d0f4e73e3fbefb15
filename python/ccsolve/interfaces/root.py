"""A stand-in for `scipy.optimize.root`."""

from __future__ import annotations

import functools
import time
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.support.errors import ModelError
from ccsolve.interfaces.minimize import minimize
from ccsolve.interfaces.solver_options import solve_with_options
from ccsolve.model.sources.scipy import from_scipy, no_objective, user_blocks
from ccsolve.results.report import is_solved
from ccsolve.results.result import Result

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_FLAT_METHODS = {"hybr", "lm"}  # they flatten x, and SciPy's others keep the start's shape
_METHODS = _FLAT_METHODS | {
    "broyden1", "broyden2", "anderson", "linearmixing", "diagbroyden", "excitingmixing", "krylov", "df-sane",
}  # fmt: skip
_LOCAL_OPTIONS = {  # of SciPy's own solvers; they mean nothing to a search
    "band", "diag", "eps", "eta_strategy", "factor", "fnorm", "ftol", "gtol", "jac_options", "line_search", "M",
    "maxfev", "maxiter", "nit", "sigma_0", "sigma_eps", "tol_norm", "xatol", "xtol",
}  # fmt: skip
_SCIPY_NAMES = {"disp": "progress", "fatol": "tolerance"}
_SOLVED, _NOT_SOLVED = 1, 4  # as from SciPy's default method


def _residuals(fun: Callable[..., Any], args: tuple[Any, ...], shape: Any, has_jacobian: bool, x: Any) -> Any:
    found = fun(x.reshape(shape), *args)
    return found[0] if has_jacobian else found


def _sum_of_squares(residuals: Callable[..., Any], x: Any) -> Any:
    return (np.ravel(residuals(x)) ** 2).sum()


def root(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: str = "hybr",
    jac: Any = None,
    tol: float | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    bounds: Any = None,
    trace: bool = True,
    **keywords: Any,
) -> OptimizeResult:
    """Find a root of a vector function, with SciPy's arguments and result. The start is tried first, and then others.

    There may be more or fewer equations than variables, and `bounds` as in `minimize`. With `method="lm"`, more
    equations than variables are solved in the least-squares sense, as in SciPy. `tol` is accepted and not used:
    `tolerance` bounds the residuals. `options` and `keywords` take the arguments of `find_feasible`.
    """
    from scipy.optimize import NonlinearConstraint, OptimizeResult, OptimizeWarning

    begun = time.perf_counter()
    args = args if isinstance(args, tuple) else (args,)
    method = str(method).lower()
    if method not in _METHODS:
        raise ValueError(f"Unknown solver {method}")
    if not callable(fun) or np.iscomplexobj(x0):
        raise ModelError("fun must be callable, and x0 real: split complex unknowns into their two parts")
    given = {
        _SCIPY_NAMES.get(name, name): own for name, own in {**(options or {}), **keywords}.items() if own is not None
    }
    is_transposed = given.pop("col_deriv", False)
    if unused := sorted(given.keys() & _LOCAL_OPTIONS):
        warnings.warn(f"ccsolve does not use these options: {', '.join(unused)}", OptimizeWarning, stacklevel=2)
    given = {name: value for name, value in given.items() if name not in unused}
    start = np.ravel(x0).astype(float)
    shape = -1 if method in _FLAT_METHODS else np.shape(x0)
    residuals = functools.partial(_residuals, fun, args, shape, bool(jac) and not callable(jac))

    def values(x: Any) -> Any:
        with np.errstate(all="ignore"):
            found = np.asarray(residuals(x.copy()), float)
        return found.ravel() if method in _FLAT_METHODS else found

    def jacobian(x: Any) -> Any:
        matrix = jac(x.reshape(shape), *args) if callable(jac) else fun(x.reshape(shape), *args)[1]
        return np.transpose(matrix) if is_transposed else matrix

    def report(result: Result) -> Any:
        return callback and callback(result.x.reshape(shape), values(result.x)) is True

    if method == "lm" and len(values(start)) > len(start):
        fit = minimize(functools.partial(_sum_of_squares, residuals), start, bounds=bounds, trace=trace, **given)
        x = fit.x
        success = fit.success
        message = fit.message
        nfev = fit.nfev
        nit = fit.nit
    else:
        rows = NonlinearConstraint(residuals, 0, 0, jac=jacobian if jac else "2-point")
        trace = given.pop("trace", trace)
        limit = given.get("time_limit")
        problem = from_scipy(no_objective, start, None, bounds, rows, (), None, trace=trace, time_limit=limit)
        result = solve_with_options(problem, {"goal": "feasible", "callback": callback and report} | given, begun)
        x = result.x
        message = result.message
        nit = result.n_local_solves
        success = is_solved(result)
        nfev = user_blocks(problem)[0].n_calls
    status = _SOLVED if success else _NOT_SOLVED
    return OptimizeResult(
        x=x.reshape(shape), fun=values(x), success=success, status=status, message=message, nfev=nfev, nit=nit
    )
