"""SciPy's interface."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ccsolve._flat import run_flat
from ccsolve.model.scipy_source import from_scipy
from ccsolve.run.result import Result

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_SCIPY_NAMES = {"tol": "tolerance", "disp": "progress", "maxiter": "max_launches"}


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
    caller. `hess` and `hessp` are accepted and not used. `options` and `keywords` take the arguments of
    `solve` and the method's options alike. `success` says that `x` is feasible and its value finite.
    """
    from scipy.optimize import OptimizeResult

    model = from_scipy(fun, x0, jac, bounds, constraints, args, integrality)
    given = {**options, **keywords} if isinstance(options, dict) else {"options": options, **keywords}
    flat = {_SCIPY_NAMES.get(name, name): value for name, value in given.items() if value is not None}
    result = run_flat(model, flat | {"callback": callback and _adapted(callback)})
    status = (
        1
        if not result.feasible
        else 2
        if result.status == "unbounded" or not abs(result.objective) < float("inf")
        else 0
    )
    return OptimizeResult(
        x=result.x,
        fun=result.objective,
        success=not status,
        status=status,
        message=result.message,
        maxcv=result.max_violation,
        nit=result.n_local_solves,
        nfev=model._evaluator.source.goal.n_calls,  # type: ignore[attr-defined]
        multipliers=result.multipliers,
        xl=[optimum.x for optimum in result.optima],
        funl=[optimum.objective for optimum in result.optima],
    )
