"""A nonlinear program, whatever it was built from."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cc_core._evaluator import Evaluator
from cc_core._graph import Functions
from cc_core._tape_evaluator import TapeEvaluator
from cc_core._types import Flags, Indices, Ints, Reals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

INFINITE = 1e19  # as in Ipopt, a bound this large is no bound
TOLERANCE = 1e-6  # the default, on the largest violation of a feasible point
_HESSIAN_WORK = 2e8  # multiplications that a search accepts, since one evaluation cannot be interrupted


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


def row_numbers(indptr: Ints) -> Indices:
    """The row of each entry of a CSR matrix."""
    return np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))


class Model:
    """Optimise f(x) subject to `constraint_lower <= g(x) <= constraint_upper` and `lower <= x <= upper`.

    Get one from `load` or `from_cyipopt`. It is immutable and picklable, and threads may share it.
    Where a function is undefined its value is NaN.
    """

    n_variables: int
    n_constraints: int
    maximize: bool
    lower: Reals
    upper: Reals
    constraint_lower: Reals
    constraint_upper: Reals
    has_start: bool
    x0: Reals
    is_integer: Flags
    _evaluator: Evaluator
    _names: tuple[Sequence[str] | None, Sequence[str] | None]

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
        vars(self).update(
            n_variables=evaluator.n,
            n_constraints=evaluator.m,
            maximize=maximize,
            lower=_frozen(limits.lower),
            upper=_frozen(limits.upper),
            constraint_lower=_frozen(limits.row_lower),
            constraint_upper=_frozen(limits.row_upper),
            has_start=x0 is not None,
            x0=_frozen(np.zeros(evaluator.n) if x0 is None else x0),
            is_integer=_frozen(np.zeros(evaluator.n) if is_integer is None else is_integer, bool),
            _evaluator=evaluator,
            _names=(variable_names, constraint_names),
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Model is immutable, so {name} cannot be set: change its source and load that again")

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
        """Of the variables, then the rows."""
        lower = np.concatenate([self.lower, self.constraint_lower])
        upper = np.concatenate([self.upper, self.constraint_upper])
        return np.where(lower <= -INFINITE, -np.inf, lower), np.where(upper >= INFINITE, np.inf, upper)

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
            self._evaluator.hessian_pattern(_HESSIAN_WORK)
        except (ValueError, MemoryError):  # none was given, or it is too dense
            return False
        return True

    @cached_property
    def _limits(self) -> Limits:
        """For solvers. Crossed bounds meet in the middle, which is feasible if they are crossed by a rounding."""
        (lower, upper), n = self._all_bounds, self.n_variables
        if (crossed := (lower > upper) & np.isfinite(lower) & np.isfinite(upper)).any():
            lower, upper = lower.copy(), upper.copy()
            lower[crossed] = upper[crossed] = lower[crossed] / 2 + upper[crossed] / 2
        return Limits(lower[:n], upper[:n], lower[n:], upper[n:])

    @cached_property
    def _crossings(self) -> list[int]:
        lower, upper = self._all_bounds
        return np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))).tolist()

    def _crossed(self, tolerance: float = TOLERANCE) -> str:
        """What is wrong with the first pair of bounds that no number meets within the tolerance, or nothing."""
        for k in self._crossings:
            (lower, upper), n = (float(side[k]) for side in self._all_bounds), self.n_variables
            if not lower - upper <= 2 * tolerance:
                name = f"variable {self.variable_names[k]}" if k < n else f"constraint {self.constraint_names[k - n]}"
                return f"the bounds of {name} are crossed: {lower:.15g} to {upper:.15g}"
        return ""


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
