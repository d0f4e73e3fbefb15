"""A stand-in for `scipy.optimize.least_squares`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.solvers.levenberg_marquardt import End
from ccsolve.fitting.function import FitFunction, checked_bounds, make_fitter
from ccsolve.fitting.trust import doubts, warn

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

CONVERGED = "`ftol` termination condition is satisfied."
OUT_OF_EVALUATIONS = "The maximum number of function evaluations is exceeded."
_MESSAGES = {2: CONVERGED, 0: OUT_OF_EVALUATIONS, -2: "Stopped because `callback` function raised `StopIteration`."}
_MOST_DENSE = 100  # variables; SciPy's solver takes more, with LAPACK or a sparse Jacobian


def check_jac(jac: Any) -> None:
    if not callable(jac) and jac not in ("2-point", "3-point", "cs"):
        raise ValueError("`jac` must be '2-point', '3-point', 'cs' or callable.")


def _fit_function(fun: Any, args: tuple[Any, ...], kwargs: Any, m: int, jacobian: Any) -> FitFunction:
    """Take the arguments that have a number for each residual as the data."""
    places = [k for k, own in enumerate(args) if type(own) is np.ndarray and own.shape == (m,) and own.dtype == float]

    def by_row(x: Any, data: Any) -> Any:
        return fun(x, *(data[places.index(k)] if k in places else own for k, own in enumerate(args)), **kwargs)

    data = np.reshape([args[k] for k in places], (-1, m))
    return FitFunction(by_row, data, np.ones(m), lambda x: fun(x, *args, **kwargs), jacobian)


def least_squares(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Any = "2-point",
    bounds: Any = (-np.inf, np.inf),
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: float = 1.0,
    diff_step: Any = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Callable[..., Any] | None = None,
    workers: Any = None,
    *,
    time_limit: float | None = None,
    seed: int = 0,
    trace: bool = True,
) -> OptimizeResult:
    """Minimise the residuals' losses, with SciPy's arguments and result. `x0` is tried first, and then other starts.

    `time_limit` is for those other starts. The tolerances and step controls are accepted and not used. A problem with
    over 100 variables, or a sparse Jacobian, goes to SciPy's local solver.
    """
    given = dict(locals())
    from scipy import optimize, sparse

    check_jac(jac)
    if verbose not in (0, 1, 2):
        raise ValueError("`verbose` must be in [0, 1, 2].")
    if np.iscomplexobj(x0):
        raise ValueError("`x0` must be real.")
    guess = np.array(x0, float, ndmin=1)
    args = tuple(args)
    kwargs = kwargs or {}
    if guess.ndim > 1:
        raise ValueError("`x0` must have at most 1 dimension.")
    box = checked_bounds(bounds, len(guess), guess)
    fitter = make_fitter(box, guess, method, given)
    if method == "lm" and (loss != "linear" or np.isfinite(box).any()):
        raise ValueError("Method 'lm' doesn't support bounds, and supports only 'linear' loss function.")
    first = np.atleast_1d(fun(guess.copy(), *args, **kwargs))
    if first.ndim > 1 or not first.size or np.iscomplexobj(first):
        raise ValueError(f"`fun` must return at most 1-d array_like, of real numbers. f0.shape: {first.shape}")
    m, n = len(first), len(guess)
    if method == "lm" and m < n:
        raise ValueError("Method 'lm' doesn't work when the number of residuals is less than the number of variables.")
    matrix = jac(guess.copy(), *args, **kwargs) if callable(jac) else None
    if n > _MOST_DENSE or jac_sparsity is not None or sparse.issparse(matrix) or hasattr(matrix, "matvec"):
        own = ("time_limit", "seed", "trace")
        return optimize.least_squares(**{name: value for name, value in given.items() if name not in own})
    if matrix is not None and (shape := np.atleast_2d(matrix).shape) != (m, n):
        raise ValueError(f"The return value of `jac` has wrong shape: expected {(m, n)}, actual {shape}.")
    stops: list[bool] = []

    def report(end: End) -> None:
        assert callback
        state = optimize.OptimizeResult(x=end.x.copy(), cost=end.cost / 2, fun=fun(end.x.copy(), *args, **kwargs))
        try:
            is_full = set(inspect.signature(callback).parameters) == {"intermediate_result"}
            callback(intermediate_result=state) if is_full else callback(state.x)
        except StopIteration:
            stops.append(True)
            fitter.clock.cancel()

    fitter.on_improvement = report if callback else None
    jacobian = (lambda x: np.atleast_2d(jac(x, *args, **kwargs))) if callable(jac) else None
    ends, residuals = _fit_function(fun, args, kwargs, m, jacobian).fit(fitter, trace)
    best = ends[0]
    solver = fitter.solvers[-1]
    if m > n and best.converged:
        for doubt in doubts(ends, solver, [f"x[{j}]" for j in range(n)], best.cost / (m - n)):
            warn(doubt)
    scaled = solver.matrix(best.x)
    gradient = scaled[:, :n].T @ scaled[:, n]
    active = (best.x >= box.upper).astype(int) - (best.x <= box.lower)
    status = -2 if stops else 2 if best.converged else 0
    result = optimize.OptimizeResult(
        x=best.x,
        cost=best.cost / 2,
        fun=residuals,
        jac=scaled[:, :n],
        grad=gradient,
        optimality=abs(np.where(active * gradient < 0, 0, gradient)).max(),
        active_mask=active,
        nfev=sum(own.residuals.n_evaluations for own in fitter.solvers),
        njev=sum(own.residuals.n_jacobians for own in fitter.solvers),
        status=status,
        message=_MESSAGES[status],
        success=status > 0,
    )
    if verbose:
        print(f"{result.message}\nFunction evaluations {result.nfev}, final cost {result.cost:.4e}.")
    return result
