"""The compiled problem: the one view of a model that the rest of the package works on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cc_core.evaluation.evaluator import Evaluator
from cc_core.evaluation.tape_evaluator import TapeEvaluator
from cc_core.expression.calls import Call
from cc_core.expression.graph import Functions
from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices, Ints, Reals
from ccsolve.model.disjunctions import Disjunctions

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Derived = TypeVar("Derived")
INFINITE = 1e19  # as in Ipopt, a bound this large is no bound
TOLERANCE = 1e-6  # the default, on the largest violation of a feasible point
_HESSIAN_WORK = 2e8  # multiplications that a search accepts, since one evaluation cannot be interrupted
_EXPANDED_WORK = 5e6  # the same for multiplying out long sums, which only some arms need


def row_numbers(indptr: Ints) -> Indices:
    """Return the row of each entry of a CSR matrix."""
    return np.repeat(np.arange(len(indptr) - 1), np.diff(indptr))


def sums_by(groups: Ints | Indices, values: Reals, count: int) -> Reals:
    """Return the sum of the values in each of `count` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)


def _read_only(values: ArrayLike, dtype: type = float) -> Any:
    array: Any = np.array(values, dtype)
    array.flags.writeable = False
    return array


def _with_infinities(given: Bounds) -> Bounds:
    lower, upper = given
    return Bounds(np.where(lower <= -INFINITE, -np.inf, lower), np.where(upper >= INFINITE, np.inf, upper))


def _uncrossed(bounds: Bounds) -> Bounds:
    """Crossed bounds meet in the middle, which is feasible if they are crossed by a rounding."""
    lower, upper = bounds
    if (crossed := (lower > upper) & np.isfinite(lower) & np.isfinite(upper)).any():
        lower, upper = lower.copy(), upper.copy()
        lower[crossed] = upper[crossed] = lower[crossed] / 2 + upper[crossed] / 2
    return Bounds(lower, upper)


def _affords_hessian(evaluator: Evaluator, max_work: float) -> bool:
    try:
        evaluator.hessian_pattern(max_work)
    except (ValueError, MemoryError):  # none was given, or it is too dense
        return False
    return True


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Minimise `sense * f(x)` with x within `bounds` and the rows g(x) within `row_bounds`.

    The fields hold what the model's author wrote, and the properties what follows from it. A problem is
    immutable and picklable, and threads may share it. Points are contiguous float64 vectors: `checked_point`
    makes one of a user's input. Where a function is undefined its value is NaN.
    """

    evaluator: Evaluator  # fast values and derivatives
    given_bounds: Bounds
    given_row_bounds: Bounds
    _: KW_ONLY
    start: ArrayLike | None = None
    integrality: ArrayLike | None = None
    disjunctions: Disjunctions | None = None  # complementary pairs and special ordered sets
    restriction: Problem | None = None  # an easier model on the same variables, which may lack some feasible points
    maximize: bool = False
    scaling_factors: Reals | None = None  # the user's, for the variables, the rows and the objective; 0 for none
    given_variable_names: Sequence[str] | None = None
    given_constraint_names: Sequence[str] | None = None
    origin: Any = None  # if it was traced from Python functions, their `Origin`; see `sources/tracing/blocks.py`

    def __post_init__(self) -> None:
        """Take copies, since the caller may go on changing its arrays."""
        vars(self).update(
            given_bounds=Bounds(*map(_read_only, self.given_bounds)),
            given_row_bounds=Bounds(*map(_read_only, self.given_row_bounds)),
            start=None if self.start is None else _read_only(self.start),
            integrality=None if self.integrality is None else _read_only(self.integrality, bool),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Problem, **{field.name: getattr(self, field.name) for field in fields(self)}), ()

    @cached_property
    def n_variables(self) -> int:
        return self.evaluator.n

    @cached_property
    def n_constraints(self) -> int:
        return self.evaluator.m

    @cached_property
    def is_large(self) -> bool:
        """Say whether factorisations dominate its solves, and one by a library could take much of a second."""
        return self.n_variables + self.n_constraints > 2000 or len(self.pattern[1]) > 50_000

    @cached_property
    def sense(self) -> float:
        """Return the factor that turns the objective into a cost to minimise."""
        return -1.0 if self.maximize else 1.0

    @property
    def has_start(self) -> bool:
        return self.start is not None

    @cached_property
    def x0(self) -> Reals:
        """Return the start, or zeros."""
        return _read_only(np.zeros(self.n_variables) if self.start is None else self.start)

    @cached_property
    def is_integer(self) -> Flags:
        return _read_only(np.zeros(self.n_variables) if self.integrality is None else self.integrality, bool)

    @cached_property
    def has_integers(self) -> bool:
        return bool(self.is_integer.any())

    @cached_property
    def variable_names(self) -> list[str]:
        return list(self.given_variable_names or (f"x[{j}]" for j in range(self.n_variables)))

    @cached_property
    def constraint_names(self) -> list[str]:
        return list(self.given_constraint_names or (f"c[{i}]" for i in range(self.n_constraints)))

    @cached_property
    def requirement_names(self) -> list[str]:
        """Return the names of the rows, then of the disjunctions."""
        return self.constraint_names + self.disjunctions.names.tolist() if self.disjunctions else self.constraint_names

    @cached_property
    def bounds(self) -> Bounds:
        """Return the variables' bounds for solvers: infinite where there is none, and never crossed."""
        return _uncrossed(self._all_bounds.take(slice(self.n_variables)))

    @cached_property
    def row_bounds(self) -> Bounds:
        """Return the rows' bounds for solvers, in the form of `bounds`."""
        return _uncrossed(self._all_bounds.take(slice(self.n_variables, None)))

    @cached_property
    def functions(self) -> Functions | None:
        """Return the expression graph; a model of Python functions has none."""
        return self.evaluator.functions if isinstance(self.evaluator, TapeEvaluator) else None

    @cached_property
    def calls(self) -> list[Call]:
        """Return the distinct calls of imported functions. They run one at a time in a process."""
        return calls.items if self.functions and (calls := self.functions.graph.calls) else []

    @cached_property
    def pattern(self) -> tuple[Ints, Ints]:
        """Return the CSR indptr and indices of the rows' Jacobian."""
        indptr = self.evaluator.indptr[:-1]
        return indptr, self.evaluator.indices[: indptr[-1]]

    @cached_property
    def entry_rows(self) -> Indices:
        """Return the row of each of the Jacobian's entries."""
        return row_numbers(self.pattern[0])

    @cached_property
    def degrees(self) -> Ints:
        """Return the degree of each row and, last, of the objective: 1 linear, 2 quadratic, 3 anything else."""
        return self.functions.degrees() if self.functions else self.evaluator.source.degrees  # type: ignore[attr-defined]

    @cached_property
    def has_objective(self) -> bool:
        """Say whether there is an objective. A constant counts as none."""
        return bool(self.degrees[-1] > 1 or self.evaluator.gradient(np.zeros(self.n_variables)).any())

    @cached_property
    def has_hessian(self) -> bool:
        """Say whether second derivatives exist and are cheap enough for a search, with long sums kept in a border."""
        return _affords_hessian(self.evaluator.bordered(), _HESSIAN_WORK)

    @cached_property
    def n_border(self) -> int:
        """Return the number of long sums in the Hessian's border, which `cc_core/evaluation/hessian.pyx` describes."""
        n_rows = len(self.evaluator.bordered().hessian_pattern()[0]) - 1 if self.has_hessian else self.n_variables
        return (n_rows - self.n_variables) // 2

    @cached_property
    def has_plain_hessian(self) -> bool:
        """Say whether a search may also ask for the Hessian over the variables alone."""
        return self.has_hessian and _affords_hessian(self.evaluator, _EXPANDED_WORK if self.n_border else _HESSIAN_WORK)

    def cached(self, make: Callable[[Problem], Derived]) -> Derived:
        """`make(self)`, made once and freed with the problem."""
        if make not in self._derived:
            self._derived.setdefault(make, make(self))
        return self._derived[make]

    def forget(self, make: Callable[[Problem], Any]) -> None:
        """Drop what `cached` has made with `make`."""
        self._derived.pop(make, None)

    def reduced_costs(self, x: Reals, multipliers: Reals) -> Reals:
        """Return the objective's rate of change with each variable's active bound."""
        terms = self.evaluator.jacobian(x) * multipliers[self.entry_rows]
        costs = self.evaluator.gradient(x) - sums_by(self.pattern[1], terms, self.n_variables)
        return np.nan_to_num(costs, posinf=0, neginf=0)

    def checked_point(self, x: ArrayLike, name: str = "x") -> Reals:
        point = np.ascontiguousarray(x, float)
        if point.shape != (self.n_variables,):
            raise ValueError(f"{name} has shape {point.shape}, but the model has {self.n_variables} variables")
        return point

    def csr(self, data: Reals, indptr: Ints, indices: Ints) -> csr_array:
        """Return a SciPy matrix with a column for each variable."""
        from scipy.sparse import csr_array

        return csr_array((data, indices.copy(), indptr.copy()), shape=(len(indptr) - 1, self.n_variables))

    def jacobian(self, x: Reals) -> csr_array:
        return self.csr(self.evaluator.jacobian(x), *self.pattern)

    def hessian(self, x: Reals, multipliers: ArrayLike, objective_weight: float) -> csr_array:
        """Return the lower triangle of the Hessian of `objective_weight * f + multipliers @ g`."""
        weights = np.append(np.asarray(multipliers, float), objective_weight)
        return self.csr(self.evaluator.hessian(x, weights), *self.evaluator.hessian_pattern())

    def original_values(self, x: Reals) -> Reals:
        """Return the rows, then the objective, in the author's order of operations. Verdicts rest on these."""
        return self.functions.evaluate(x) if self.functions else self.evaluator.values(x[None])[0]

    def violation_and_objective(self, x: Reals) -> tuple[float, float]:
        """Return the largest violation of a row, bound, integrality or disjunction, and the objective."""
        values = self.original_values(x)
        conditions = np.concatenate([x, values[:-1]])
        violation = float(self._all_bounds.violation(conditions).max())
        if self.disjunctions is not None and violation < np.inf:
            violation = max(violation, float(self.disjunctions.violations(conditions).max()))
        if self.has_integers and violation < np.inf:
            integers = x[self.is_integer]
            violation = max(violation, float(abs(integers - np.rint(integers)).max()))
        return violation, float(values[-1])

    def max_violation(self, x: Reals) -> float:
        return self.violation_and_objective(x)[0]

    def crossed_bounds(self, tolerance: float = TOLERANCE) -> str:
        """Say what is wrong with the first pair of bounds that no number meets within the tolerance, if any."""
        for k in self._crossings:
            (lower, upper), n = (float(side[k]) for side in self._all_bounds), self.n_variables
            if not lower - upper <= 2 * tolerance:
                name = f"variable {self.variable_names[k]}" if k < n else f"constraint {self.constraint_names[k - n]}"
                return f"the bounds of {name} are crossed: {lower:.15g} to {upper:.15g}"
        return ""

    @cached_property
    def _derived(self) -> dict[Any, Any]:
        return {}

    @cached_property
    def _all_bounds(self) -> Bounds:
        """Return the bounds of the variables, then of the rows."""
        return _with_infinities(Bounds(*map(np.concatenate, zip(self.given_bounds, self.given_row_bounds))))

    @cached_property
    def _crossings(self) -> list[int]:
        lower, upper = self._all_bounds
        return np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))).tolist()
