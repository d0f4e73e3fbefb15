"""The public face of a compiled problem."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.support.types import Flags, Reals
from ccsolve.model.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import csr_array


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
    _problem: Problem

    def __init__(self, problem: Problem) -> None:
        vars(self).update(
            n_variables=problem.n_variables,
            n_constraints=problem.n_constraints,
            maximize=problem.maximize,
            lower=problem.given_bounds.lower,
            upper=problem.given_bounds.upper,
            constraint_lower=problem.given_row_bounds.lower,
            constraint_upper=problem.given_row_bounds.upper,
            has_start=problem.has_start,
            x0=problem.x0,
            is_integer=problem.is_integer,
            _problem=problem,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Model is immutable, so {name} cannot be set: change its source and load that again")

    def __repr__(self) -> str:
        return f"<Model: {self.n_variables} variables, {self.n_constraints} constraints>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._problem,)

    @cached_property
    def variable_names(self) -> list[str]:
        return self._problem.variable_names

    @cached_property
    def constraint_names(self) -> list[str]:
        return self._problem.constraint_names

    def objective(self, x: ArrayLike) -> float:
        """Return the objective in the model's own sense, or 0 if it has none."""
        return self._problem.evaluator.objective(self._problem.checked_point(x))

    def gradient(self, x: ArrayLike) -> Reals:
        return self._problem.evaluator.gradient(self._problem.checked_point(x))

    def constraints(self, x: ArrayLike) -> Reals:
        return self._problem.evaluator.constraints(self._problem.checked_point(x))

    def jacobian(self, x: ArrayLike) -> csr_array:
        return self._problem.jacobian(self._problem.checked_point(x))

    def hessian(self, x: ArrayLike, multipliers: ArrayLike, objective_weight: float = 1.0) -> csr_array:
        """Return the lower triangle of the Hessian of `objective_weight * f + multipliers @ g`."""
        if np.shape(multipliers) != (self.n_constraints,):
            raise ValueError(f"expected {self.n_constraints} multipliers, got shape {np.shape(multipliers)}")
        return self._problem.hessian(self._problem.checked_point(x), multipliers, objective_weight)

    def max_violation(self, x: ArrayLike) -> float:
        """Return the largest violation of a row, bound, integrality, pair or set.

        It is infinite if a row is undefined.
        """
        return self._problem.max_violation(self._problem.checked_point(x))


def problem_of(model: Model) -> Problem:
    return model._problem
