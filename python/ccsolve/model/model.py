"""A nonlinear program, whatever it was built from."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cc_core._errors import ModelError
from cc_core._evaluator import Evaluator
from cc_core._graph import Functions
from cc_core._tape_evaluator import TapeEvaluator
from cc_core._types import Flags, Ints, Reals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

INFINITE = 1e19  # as in Ipopt, a bound this large is no bound


class Limits(NamedTuple):
    """The bounds of variables and rows, as the core takes them."""

    lower: Reals
    upper: Reals
    row_lower: Reals
    row_upper: Reals


def _frozen(values: ArrayLike, dtype: type = float) -> Any:
    array: Any = np.array(values, dtype)
    array.flags.writeable = False
    return array


def excess(values: Reals, lower: Reals, upper: Reals) -> Reals:
    """How far each value is outside its bounds; infinite where it is undefined."""
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.maximum(np.maximum(lower - values, values - upper), 0.0)
    return np.where(np.isfinite(values), gaps, np.inf)


class Model:
    """Optimise f(x) subject to `constraint_lower <= g(x) <= constraint_upper` and `lower <= x <= upper`.

    Get one from `load` or `from_cyipopt`. It is immutable and picklable, and threads may share it.
    Where a function is undefined its value is NaN.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        limits: Limits,
        *,
        x0: ArrayLike | None = None,
        is_integer: ArrayLike | None = None,
        maximize: bool = False,
        variable_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
    ) -> None:
        self._evaluator = evaluator
        self._names = variable_names, constraint_names
        self.n_variables: int = evaluator.n
        self.n_constraints: int = evaluator.m
        self.maximize = maximize
        self.lower: Reals = _frozen(limits.lower)
        self.upper: Reals = _frozen(limits.upper)
        self.constraint_lower: Reals = _frozen(limits.row_lower)
        self.constraint_upper: Reals = _frozen(limits.row_upper)
        self.has_start = x0 is not None
        self.x0: Reals = _frozen(np.zeros(evaluator.n) if x0 is None else x0)
        self.is_integer: Flags = _frozen(np.zeros(evaluator.n) if is_integer is None else is_integer, bool)

    def __repr__(self) -> str:
        return f"<Model: {self.n_variables} variables, {self.n_constraints} constraints>"

    def __reduce__(self) -> tuple[Any, ...]:
        limits = Limits(self.lower, self.upper, self.constraint_lower, self.constraint_upper)
        start = self.x0 if self.has_start else None
        return _unpickle, (self._evaluator, limits, start, self.is_integer, self.maximize, self._names)

    @cached_property
    def variable_names(self) -> list[str]:
        return list(self._names[0] or (f"x[{j}]" for j in range(self.n_variables)))

    @cached_property
    def constraint_names(self) -> list[str]:
        return list(self._names[1] or (f"c[{i}]" for i in range(self.n_constraints)))

    def objective(self, x: ArrayLike) -> float:
        """In the model's own sense; 0 if it has no objective."""
        return self._evaluator.objective(self._point(x))

    def gradient(self, x: ArrayLike) -> Reals:
        return self._evaluator.gradient(self._point(x))

    def constraints(self, x: ArrayLike) -> Reals:
        return self._evaluator.constraints(self._point(x))

    def jacobian(self, x: ArrayLike) -> csr_array:
        return self._csr(self._evaluator.jacobian(self._point(x)), *self._pattern)

    def hessian(self, x: ArrayLike, multipliers: ArrayLike, objective_weight: float = 1.0) -> csr_array:
        """The lower triangle of the Hessian of `objective_weight * f + multipliers @ g`."""
        if np.shape(multipliers) != (self.n_constraints,):
            raise ValueError(f"expected {self.n_constraints} multipliers, got shape {np.shape(multipliers)}")
        weights = np.append(np.asarray(multipliers, float), objective_weight)
        return self._csr(self._evaluator.hessian(self._point(x), weights), *self._evaluator.hessian_pattern())

    def max_violation(self, x: ArrayLike) -> float:
        """The largest violation of a constraint, bound or integrality; infinite where a constraint is undefined."""
        return self._judge(self._point(x))[0]

    def _point(self, x: ArrayLike, name: str = "x") -> Reals:
        point = np.ascontiguousarray(x, float)
        if point.shape != (self.n_variables,):
            raise ValueError(f"{name} has shape {point.shape}, but the model has {self.n_variables} variables")
        return point

    def _csr(self, data: Reals, indptr: Ints, indices: Ints) -> csr_array:
        from scipy.sparse import csr_array

        return csr_array((data, indices.copy(), indptr.copy()), shape=(len(indptr) - 1, self.n_variables))

    def _original_values(self, x: Reals) -> Reals:
        """The rows, then the objective, in the author's order of operations."""
        return self._functions.evaluate(x) if self._functions else self._evaluator.values(x[None])[0]

    def _judge(self, x: Reals) -> tuple[float, float]:
        """The largest violation and the objective."""
        values = self._original_values(x)
        violation = float(excess(np.concatenate([x, values[:-1]]), *self._all_bounds).max())
        if self._has_integers and violation < np.inf:
            whole = x[self.is_integer]
            violation = max(violation, float(abs(whole - np.rint(whole)).max()))
        return violation, float(values[-1])

    @cached_property
    def _all_bounds(self) -> tuple[Reals, Reals]:
        return np.concatenate([self.lower, self.constraint_lower]), np.concatenate([self.upper, self.constraint_upper])

    @cached_property
    def _has_integers(self) -> bool:
        return bool(self.is_integer.any())

    @property
    def _functions(self) -> Functions | None:
        """The expression graph; a model of Python functions has none."""
        return self._evaluator.functions if isinstance(self._evaluator, TapeEvaluator) else None

    @property
    def _sense(self) -> float:
        return -1.0 if self.maximize else 1.0

    @cached_property
    def _pattern(self) -> tuple[Ints, Ints]:
        indptr = self._evaluator.indptr[:-1]
        return indptr, self._evaluator.indices[: indptr[-1]]

    @cached_property
    def _degrees(self) -> Ints:
        """Of the rows and, last, the objective: 1 linear, 2 quadratic, 3 anything else."""
        return self._functions.degrees() if self._functions else self._evaluator.source.degrees  # type: ignore[attr-defined]

    @cached_property
    def _is_constant_objective(self) -> bool:
        return bool(self._degrees[-1] == 1 and not self.gradient(np.zeros(self.n_variables)).any())

    @cached_property
    def _has_hessian(self) -> bool:
        try:
            self._evaluator.hessian_pattern()
        except (ValueError, MemoryError):  # none was given, or it is too dense to hold
            return False
        return True

    @cached_property
    def _limits(self) -> Limits:
        lower, upper = self._all_bounds
        lower, upper = np.where(lower <= -INFINITE, -np.inf, lower), np.where(upper >= INFINITE, np.inf, upper)
        n = self.n_variables
        return Limits(lower[:n], upper[:n], lower[n:], upper[n:])

    @cached_property
    def _crossed(self) -> str:
        """What is wrong with the first pair of bounds that no number satisfies, or nothing."""
        lower, upper = self._all_bounds
        bad = np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))
        if not bad.size:
            return ""
        k, n = bad[0], self.n_variables
        name = f"variable {self.variable_names[k]}" if k < n else f"constraint {self.constraint_names[k - n]}"
        return f"the bounds of {name} are crossed: {lower[k]:g} to {upper[k]:g}"

    def _check_bounds(self) -> None:
        if self._crossed:
            raise ModelError(self._crossed)


def _unpickle(evaluator: Evaluator, limits: Limits, x0: Any, is_integer: Flags, maximize: bool, names: Any) -> Model:
    return Model(
        evaluator,
        limits,
        x0=x0,
        is_integer=is_integer,
        maximize=maximize,
        variable_names=names[0],
        constraint_names=names[1],
    )
