"""Models from the arguments of `scipy.optimize.minimize`."""

import copy
import functools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.errors import ModelError
from cc_core.support.types import Reals
from ccsolve.model.problem import Problem
from ccsolve.model.sources.callables import (
    FunctionBlock,
    Pattern,
    UserFunction,
    as_vector,
    assemble,
    blocks_of,
    checked_bounds,
    checked_integrality,
    differences_until,
    is_undefined,
    wrong_return,
)
from ccsolve.model.sources.hessians import hessian_of, objective_hessian
from ccsolve.model.sources.tracing.blocks import traced_problem

_DENSE_ENTRIES = 2500  # a Jacobian this small is taken as dense, whatever it looks like at first
_SCHEMES = "2-point", "3-point", "cs"  # of SciPy's differences; ours stand in for each
_TRACING_SHARE = 0.25  # of the time limit; compiling the trace can take as long again, and cannot be stopped
_LEAST_TRACING = 0.05  # seconds


def _variable_bounds(bounds: Any, x0: Any, constraints: list[Any]) -> Bounds:
    if bounds is None:
        lower = upper = None
    elif hasattr(bounds, "lb"):
        lower, upper = bounds.lb, bounds.ub
    else:
        try:
            lower, upper = zip(*bounds, strict=True)
        except (TypeError, ValueError):
            raise ModelError("bounds must be a scipy.optimize.Bounds or a (min, max) pair for each variable") from None
    widths = [constraint.A.shape[1] for constraint in constraints if hasattr(constraint, "A")]
    if x0 is None and bounds is None and not widths:
        raise ModelError("the number of variables is unknown: give x0 or bounds")
    n = np.size(x0) if x0 is not None else widths[0] if widths else max(np.size(lower), np.size(upper))  # type: ignore[arg-type]
    if not n or np.ndim(x0) > 1:
        raise ModelError(f"x0 and bounds must describe a vector of at least one variable, not shape {np.shape(x0)}")
    return checked_bounds(lower, upper, n, "the variables")


def _probes(bounds: Bounds, x0: Any) -> list[Reals]:
    """Points within the bounds at which to learn the functions' sizes and sparsity."""
    rng, (lower, upper) = np.random.default_rng(0), bounds
    corner = np.nan_to_num(np.clip(0.0 if x0 is None else np.nan_to_num(x0), lower, np.maximum(lower, upper - 1)))
    near = [corner + rng.random(len(lower)) * (upper - corner).clip(0, 1) for _ in range(3)]
    return near if x0 is None or not np.isfinite(x0).all() else [np.clip(x0, lower, upper), *near]


def _linear_block(constraint: Any, bounds: Bounds, what: str) -> FunctionBlock:
    from scipy.sparse import csr_array

    matrix = csr_array(constraint.A, dtype=float)
    if matrix.shape[1] != len(bounds.lower) or not np.isfinite(matrix.data).all():
        raise ModelError(f"{what} must be a finite matrix of {len(bounds.lower)} columns; it has {matrix.shape[1]}")
    pattern = Pattern.of(matrix, matrix.shape, what)
    data = pattern.from_matrix(matrix)
    return FunctionBlock(matrix.__matmul__, lambda _: data, pattern, bounds, what, linear=True)


def _nonlinear_block(
    function: UserFunction,
    size: int,
    jac: Any,
    sparsity: Any,
    bounds: Bounds,
    probes: list[Reals],
    what: str,
) -> FunctionBlock:
    """`size` serves where the function is undefined at every probe."""
    defined = next((values for values in map(function, probes) if not is_undefined(values)), None)
    shape = (size if defined is None else np.size(defined), len(probes[0]))
    name = f"the Jacobian of {what}"
    derivative = UserFunction(jac, function.args) if callable(jac) else None
    if (
        sparsity is None
        and derivative
        and shape[0] * shape[1] > _DENSE_ENTRIES
        and hasattr(derivative(probes[0]), "tocoo")
    ):
        samples = [derivative(x).reshape(shape).tocoo() for x in probes]
        pattern = Pattern(
            np.concatenate([s.row for s in samples]), np.concatenate([s.col for s in samples]), shape, name
        )
    elif sparsity is None:
        pattern = Pattern.dense(shape, name) if derivative else Pattern.unknown(shape, name)
    else:
        pattern = Pattern.of(sparsity, shape, name)
    return FunctionBlock(function, derivative and (lambda x: pattern.from_matrix(derivative(x))), pattern, bounds, what)


def _arguments(args: Any) -> tuple[Any, ...]:
    return args if isinstance(args, tuple) else (args,)


def _constraint(constraint: Any, bounds: Bounds, probes: list[Reals], what: str) -> tuple[FunctionBlock, Any, Any]:
    if isinstance(constraint, Mapping):
        kind = str(constraint.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(constraint.get("fun")):
            raise ModelError(f"{what} needs a 'type' of 'eq' or 'ineq', and a callable 'fun'")
        args = constraint.get("args", ())
        function = UserFunction(constraint["fun"], tuple(args) if isinstance(args, list) else _arguments(args))
        return (
            _nonlinear_block(function, 1, constraint.get("jac"), None, bounds, probes, what),
            0,
            0 if kind == "eq" else None,
        )
    if hasattr(constraint, "A"):
        return _linear_block(constraint, bounds, what), constraint.lb, constraint.ub
    if hasattr(constraint, "fun"):
        block = _nonlinear_block(
            UserFunction(constraint.fun),
            max(np.size(constraint.lb), np.size(constraint.ub)),
            constraint.jac,
            constraint.finite_diff_jac_sparsity,
            bounds,
            probes,
            what,
        )
        if callable(getattr(constraint, "hess", None)):
            block.hessian = UserFunction(constraint.hess)
        return block, constraint.lb, constraint.ub
    raise ModelError(
        f"{what} must be a LinearConstraint, a NonlinearConstraint or a dict, not {type(constraint).__name__}"
    )


class _ValueAndGradient:
    """For `jac=True`: one call serves both."""

    def __init__(self, function: UserFunction) -> None:
        self.function = function
        self.last = (b"", (np.nan, np.nan))

    def __reduce__(self) -> tuple[Any, ...]:
        return _ValueAndGradient, (self.function,)

    def __call__(self, x: Reals, k: int) -> Any:
        key, pair = self.last  # read once, since threads share a model
        if key != x.tobytes():
            found = self.function(x)
            if not (is_undefined(found) or (isinstance(found, tuple | list) and len(found) == 2)):
                raise wrong_return(f"with jac=True, fun must return its value and its gradient, not {found!r:.60}")
            pair = (found, found) if is_undefined(found) else (found[0], copy.copy(found[1]))
            self.last = b"" if is_undefined(found) else x.tobytes(), pair
        return pair[k]


def _first(function: Callable[..., Any], *arguments: Any) -> Any:
    value, _ = function(*arguments)
    return value


def no_objective(*_: Any) -> float:
    """Stand in for `fun` in a model that has none."""
    return 0.0


def user_blocks(problem: Problem) -> Sequence[FunctionBlock]:
    """Return the blocks that call the user's functions. The objective's is the last."""
    return problem.origin.blocks if problem.origin else blocks_of(problem)


def constraint_list(constraints: Any) -> list[Any]:
    """Make a list of one constraint, of any iterable of them, or of None."""
    if isinstance(constraints, Iterable) and not isinstance(constraints, Mapping | str):
        return list(constraints)
    return [] if constraints is None or constraints == {} else [constraints]


def unused_settings(constraints: list[Any]) -> list[str]:
    """List what the constraints ask for and a search does not do. SciPy itself never keeps an equality feasible."""
    unused = []
    for k, constraint in enumerate(constraints):
        if hasattr(constraint, "keep_feasible") and np.any(
            np.logical_and(constraint.keep_feasible, np.not_equal(constraint.lb, constraint.ub))
        ):
            unused.append(f"keep_feasible of constraint {k}")
        if getattr(constraint, "finite_diff_rel_step", None) is not None:
            unused.append(f"finite_diff_rel_step of constraint {k}")
    return unused


def from_scipy(
    fun: Callable[..., Any],
    x0: Any,
    jac: Any,
    bounds: Any,
    constraints: Any,
    args: Any,
    integrality: Any,
    hess: Any = None,
    hessp: Any = None,
    trace: object = False,
    time_limit: Any = None,
) -> Problem:
    """Make a problem of `minimize`'s arguments, within the time limit of the search that follows."""
    if not isinstance(trace, bool | np.bool_):
        raise TypeError(f"trace must be True or False, not {trace!r:.60}")
    is_limited = isinstance(time_limit, numbers.Real) and float(time_limit) >= 0  # the search reports a bad one
    clock = Clock(time_limit if is_limited else math.inf)
    if not callable(fun):
        raise ModelError(f"fun must be callable, not {type(fun).__name__}")
    if not (callable(jac) or jac is None or isinstance(jac, bool | np.bool_) or str(jac) in _SCHEMES):
        raise ModelError(f"jac must be callable, a bool or one of {', '.join(_SCHEMES)}, not {jac!r:.60}")
    if not (hess is None or callable(hess) or str(hess) in _SCHEMES or hasattr(hess, "get_matrix")):
        raise ModelError(
            f"hess must be callable, a HessianUpdateStrategy or one of {', '.join(_SCHEMES)}, not {hess!r:.60}"
        )
    if not (hessp is None or callable(hessp)):
        raise ModelError(f"hessp must be callable, not {hessp!r:.60}")
    jac = bool(jac) if isinstance(jac, np.bool_) else jac
    listed = constraint_list(constraints)
    x0 = None if x0 is None else np.atleast_1d(np.asarray(x0, float))
    box = _variable_bounds(bounds, x0, listed)
    n = len(box.lower)
    probes = _probes(box, x0)
    blocks = []
    sides = [Bounds(np.empty(0), np.empty(0))]
    with np.errstate(all="ignore"):
        for k, constraint in enumerate(listed):
            block, lower, upper = _constraint(constraint, box, probes, f"constraint {k}")
            blocks.append(block)
            sides.append(checked_bounds(lower, upper, block.size, f"constraint {k}"))
    given = UserFunction(fun, _arguments(args))
    both = _ValueAndGradient(given)
    slope = (lambda x: both(x, 1)) if jac is True else UserFunction(jac, given.args) if callable(jac) else None
    gradient = slope and (lambda x: as_vector(slope(x), n, "jac"))
    goal = FunctionBlock(
        (lambda x: both(x, 0)) if jac is True else given, gradient, Pattern.dense((1, n), "jac"), box, "fun"
    )
    goal.hessian = objective_hessian(hess, hessp, given.args, n)
    if fun is no_objective:
        goal = FunctionBlock(no_objective, lambda _: np.zeros(n), goal.pattern, box, "fun", linear=True)
    row_bounds = Bounds(*(np.concatenate(side) for side in zip(*sides)))
    names = [
        f"constraint {k}" + (f"[{i}]" if block.size > 1 else "")
        for k, block in enumerate(blocks)
        for i in range(block.size)
    ]
    details = {"start": x0, "integrality": checked_integrality(integrality, n), "given_constraint_names": names}

    def assembled(own: Sequence[FunctionBlock]) -> Problem:
        with differences_until(clock):
            return assemble(own[-1], own[:-1], box, row_bounds, hessian_of(own, probes), **details)

    if not trace:
        return assembled([*blocks, goal])
    pair = (
        fun if jac is True else vars(fun)["fun"] if type(fun).__name__ == "MemoizeJac" else None
    )  # SciPy's wrapper for that
    value = UserFunction(functools.partial(_first, pair), given.args) if pair else given
    sources = [block.function for block in blocks] + [value]
    seconds = max(_TRACING_SHARE * clock.remaining(), _LEAST_TRACING)
    return traced_problem([*blocks, goal], sources, assembled, row_bounds, seconds, **details)
