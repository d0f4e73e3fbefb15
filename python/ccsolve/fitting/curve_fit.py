"""A stand-in for `scipy.optimize.curve_fit`."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.support.types import Reals
from ccsolve.fitting.function import FitFunction, checked_bounds, make_fitter
from ccsolve.fitting.least_squares import CONVERGED, OUT_OF_EVALUATIONS, check_jac
from ccsolve.fitting.trust import covariance_of, doubts, warn

_KEYWORDS = {  # of `leastsq` and `least_squares`; most steer SciPy's own solvers, and mean nothing here
    "callback", "col_deriv", "diag", "diff_step", "epsfcn", "f_scale", "factor", "ftol", "gtol", "jac_sparsity", "loss",
    "max_nfev", "maxfev", "tr_options", "tr_solver", "verbose", "workers", "x_scale", "xtol",
}  # fmt: skip


def _parameter_names(f: Callable[..., Any]) -> list[str]:
    try:
        parameters = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):
        return []
    return [own.name for own in parameters if own.kind in (own.POSITIONAL_ONLY, own.POSITIONAL_OR_KEYWORD)][1:]


def _checked_data(x: Any, y: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None) -> tuple[Any, ...]:
    check_finite = nan_policy is None if check_finite is None else check_finite
    as_array = np.asarray_chkfinite if check_finite else np.asarray
    y = as_array(y, float)
    x = as_array(x, float) if isinstance(x, list | tuple | np.ndarray) else x  # anything else goes to f as it is
    sigma = None if sigma is None else np.asarray(sigma, float)
    if not check_finite and nan_policy is not None:
        if nan_policy == "propagate":
            raise ValueError("`nan_policy='propagate'` is not supported by this function.")
        if nan_policy not in ("raise", "omit"):
            raise ValueError("nan_policy must be one of {None, 'raise', 'omit'}")
        if np.isnan(y).any() or np.isnan(np.asarray(x, float)).any():
            if nan_policy == "raise":
                raise ValueError("The input contains nan values")
            x = np.asarray(x, float)
            kept = ~(np.isnan(y) | np.isnan(x).reshape(-1, len(y)).any(axis=0))
            if sigma is not None and sigma.size > 1:
                sigma = sigma[kept] if sigma.ndim == 1 else sigma[kept][:, kept]
            x, y = x[..., kept], y[kept]
    if not y.size:
        raise ValueError("`ydata` must not be empty!")
    return x, y.ravel(), sigma


def _whitening(sigma: Reals | None, m: int) -> tuple[Reals, Callable[[Any], Any] | None]:
    """Return the residuals' weights and, if their errors are correlated, the map that makes them independent."""
    if sigma is None or sigma.size == 1 or sigma.shape == (m,):
        if sigma is not None and not (abs(sigma) > 0).all():
            raise ValueError("`sigma` must not be zero or NaN.")
        return np.full(m, 1.0 if sigma is None else 1 / sigma.ravel()), None
    if sigma.shape != (m, m):
        raise ValueError("`sigma` has incorrect shape.")
    from scipy.linalg import solve_triangular

    try:
        factor = np.linalg.cholesky(sigma)
    except np.linalg.LinAlgError as error:
        raise ValueError("`sigma` must be positive definite.") from error
    return np.ones(m), lambda values: solve_triangular(factor, values, lower=True, check_finite=False)


def _fit_function(f: Any, x: Any, y: Reals, sigma: Any, jac: Any, is_transposed: bool) -> FitFunction:
    """Lay the data out with a column for each measurement, whether x has its own along its last axes or its first."""
    m = len(y)
    weights, decorrelate = _whitening(sigma, m)
    try:
        array = np.asarray(x, float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    is_tall = array.ndim == 2 and array.shape[0] == m != array.shape[1]
    axes = array.T if is_tall else array.reshape(-1, m) if array.size % m == 0 else np.zeros((0, m))

    def by_row(p: Any, data: Any) -> Any:
        return np.ravel(f(data[0] if array.shape == (m,) else data[:-1].T if is_tall else data[:-1], *p)) - data[-1]

    def whole(p: Any) -> Any:
        residuals = np.ravel(f(x, *p)) - y
        return residuals if sigma is None else decorrelate(residuals) if decorrelate else weights * residuals

    def jacobian(p: Reals) -> Any:
        matrix = np.asarray(jac(x, *p), float)
        matrix = (matrix.T if is_transposed else matrix).reshape(m, len(p))
        return decorrelate(matrix) if decorrelate else weights[:, None] * matrix

    size = float(np.linalg.norm(decorrelate(y) if decorrelate else weights * y))
    own_jacobian = jacobian if callable(jac) else None
    return FitFunction(by_row, np.vstack([axes, y]), weights, whole, own_jacobian, not decorrelate, size)


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = (-np.inf, np.inf),
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    trace: bool = True,
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit `f(xdata, *parameters)` to `ydata`, with SciPy's arguments and results. `p0` is tried first, and then others.

    `time_limit` is for those other starts, so 0 keeps to the fit that `p0` leads to. An `OptimizeWarning` names
    parameters that the data cannot tell apart, or a different fit that is about as good.
    """
    if "args" in kwargs:
        raise ValueError("'args' is not a supported keyword argument.")
    if unknown := sorted(kwargs.keys() - _KEYWORDS):
        raise TypeError(f"curve_fit() got an unexpected keyword argument {unknown[0]!r}")
    names = _parameter_names(f)
    if p0 is None and not names:
        raise ValueError("Unable to determine number of fit parameters.")
    guess = None if p0 is None else np.array(p0, float).ravel()
    n = len(names if guess is None else guess)
    names = [*names, *(f"p[{j}]" for j in range(len(names), n))][:n]
    box = checked_bounds(bounds, n, guess)
    is_bounded = np.isfinite(box).any()
    method = method or ("trf" if is_bounded else "lm")
    if method == "lm" and is_bounded:
        raise ValueError("Method 'lm' only works for unconstrained problems. Use 'trf' or 'dogbox' instead.")
    check_jac("2-point" if jac is None else jac)
    x, y, sigma = _checked_data(xdata, ydata, sigma, check_finite, nan_policy)
    if method == "lm" and n > len(y) != 1:
        raise TypeError(f"The number of func parameters={n} must not exceed the number of data points={len(y)}")
    options = {"max_nfev": kwargs.get("maxfev") or None, **kwargs, "time_limit": time_limit, "seed": seed}
    fitter = make_fitter(box, guess, method, options)
    ends, residuals = _fit_function(f, x, y, sigma, jac, kwargs.get("col_deriv", False)).fit(fitter, trace)
    best = ends[0]
    solver = fitter.solvers[-1]
    if not best.converged and solver.iterations >= solver.max_iterations:
        last = ", ".join(f"{name}={value:.6g}" for name, value in zip(names, best.x))
        raise RuntimeError(f"Optimal parameters not found: {OUT_OF_EVALUATIONS} The best fit had {last}.")

    variance = 1.0 if absolute_sigma else best.cost / (len(y) - n) if len(y) > n else math.inf
    if variance < math.inf:
        covariance = covariance_of(best, solver.residuals.accuracy, variance)[0]
        for doubt in doubts(ends, solver, names, variance):
            warn(doubt)
    else:
        covariance = np.full((n, n), np.inf)
        warn("Covariance of the parameters could not be estimated")
    if not full_output:
        return best.x, covariance
    info = {"nfev": sum(own.residuals.n_evaluations for own in fitter.solvers), "fvec": residuals}
    if method == "lm":  # MINPACK's form of the factorisation
        fjac = np.zeros((n, max(n, len(y))))
        fjac[:, :n] = best.triangle[:n, :n].T
        info |= {"fjac": fjac, "ipvt": np.arange(n, dtype=np.int32), "qtf": best.triangle[:n, n]}
        if callable(jac):
            info["njev"] = sum(own.residuals.n_jacobians for own in fitter.solvers)
    return best.x, covariance, info, CONVERGED, 1 if method == "lm" else 2
