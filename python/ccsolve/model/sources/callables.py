"""Models made of Python functions."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.evaluation.callback_evaluator import CallbackEvaluator
from cc_core.support.bounds import Bounds
from cc_core.support.errors import ModelError
from cc_core.support.types import Indices, Ints, Reals
from ccsolve.model.problem import Problem
from ccsolve.model.sources.differences import Differences


@dataclass(frozen=True)
class UserFunction:
    """Marks the exceptions that must reach the user, whichever solver or process meets them."""

    function: Callable[..., Any]
    args: tuple[Any, ...] = ()
    undefined: tuple[type[BaseException], ...] = ()  # exceptions that stand for NaN

    def __call__(self, x: Reals, *more: Any) -> Any:
        try:
            return self.function(x.copy(), *more, *self.args)
        except self.undefined:
            return np.nan
        except Exception as error:
            mark_as_model_error(error)
            raise


def is_undefined(values: Any) -> bool:
    """One NaN stands for a whole vector or matrix."""
    return isinstance(values, float) and math.isnan(values)


def mark_as_model_error(error: Exception) -> Exception:
    """Mark an exception as the model's own, so that it reaches the user whichever solver or process meets it."""
    error._raised_by_model = True  # type: ignore[attr-defined]
    return error


def wrong_return(message: str) -> Exception:
    return mark_as_model_error(ModelError(message))


def as_vector(values: Any, size: int, what: str) -> Reals:
    if is_undefined(values):
        return np.full(size, np.nan)
    try:
        vector = np.asarray(values)
        if np.iscomplexobj(vector):  # as from (-1.0) ** 0.5
            vector = np.where(vector.imag == 0, vector.real, np.nan)
        if values is not None and vector.size == size:
            return np.array(vector, float).ravel()
    except (TypeError, ValueError):
        pass
    found = f"shape {values.shape}" if hasattr(values, "shape") else f"{values!r:.60}"
    raise wrong_return(f"{what} must return {'one number' if size == 1 else f'{size} numbers'}, not {found}")


def check_orientation(matrix: Any, shape: tuple[int, int], what: str) -> None:
    """A transposed matrix has the right size, and would be scrambled."""
    if min(shape) > 1 and shape[0] != shape[1] and getattr(matrix, "shape", None) == shape[::-1]:
        raise wrong_return(f"{what} must have shape {shape}, a row for each constraint, not {shape[::-1]}")


class Pattern:
    """Coordinates in any order, perhaps repeated, and their CSR form."""

    def __init__(self, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int], what: str) -> None:
        try:
            keys: Any = (
                np.ravel_multi_index((np.asarray(rows, np.intp), np.asarray(columns, np.intp)), shape)
                if np.size(rows)
                else []
            )
        except ValueError:
            raise ModelError(f"the structure of {what} does not fit the shape {shape}") from None
        self.shape, self.what = shape, what
        self.keys, self.slots = np.unique(np.asarray(keys, np.intp), return_inverse=True)
        self.rows, self.columns = np.divmod(self.keys, shape[1])

    @classmethod
    def dense(cls, shape: tuple[int, int], what: str) -> "Pattern":
        rows, columns = np.indices(shape).reshape(2, -1)
        return cls(rows, columns, shape, what)

    @classmethod
    def of(cls, matrix: Any, shape: tuple[int, int], what: str) -> "Pattern":
        matrix = matrix if hasattr(matrix, "tocoo") else np.atleast_2d(matrix)
        check_orientation(matrix, shape, f"the sparsity of {what}")
        rows, columns = matrix.nonzero()
        return cls(rows, columns, shape, what)

    @property
    def indptr(self) -> Indices:
        return np.searchsorted(self.rows, np.arange(self.shape[0] + 1))

    def from_listed(self, values: Any) -> Reals:
        """From values in the order of the coordinates given."""
        check_orientation(values, self.shape, self.what)
        return np.bincount(self.slots, as_vector(values, len(self.slots), self.what), len(self.keys)).astype(float)

    def from_matrix(self, matrix: Any) -> Reals:
        """From a dense or sparse matrix."""
        if isinstance(matrix, list | tuple):
            with contextlib.suppress(ValueError):  # ragged, which `as_vector` reports
                matrix = np.asarray(matrix)
        check_orientation(matrix, self.shape, self.what)
        if not hasattr(matrix, "tocoo") or len(self.keys) == self.shape[0] * self.shape[1]:
            dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
            return as_vector(dense, self.shape[0] * self.shape[1], self.what)[self.keys]
        entries = matrix.reshape(self.shape).tocoo()
        keys, data = (
            (entries.row.astype(np.intp) * self.shape[1] + entries.col)[entries.data != 0],
            entries.data[entries.data != 0],
        )
        if not np.isin(keys, self.keys).all():
            raise ModelError(
                f"{self.what} has an entry that it lacked at first; give its pattern as finite_diff_jac_sparsity"
            )
        return np.bincount(np.searchsorted(self.keys, keys), data, len(self.keys)).astype(float)


class FunctionBlock:
    """Some rows, or the objective: a function and its derivatives, by finite differences if none are given."""

    def __init__(
        self,
        function: Callable[[Reals], Any],
        derivative: Callable[[Reals], Reals] | None,
        pattern: Pattern,
        bounds: Bounds,
        what: str,
        linear: bool = False,
    ) -> None:
        self.function, self.derivative, self.pattern, self.what, self.linear = (
            function,
            derivative,
            pattern,
            what,
            linear,
        )
        self.size, self.n_calls, self.n_derivatives = pattern.shape[0], 0, 0
        self.differences = None if derivative else Differences(pattern.rows, pattern.columns, self.size, bounds)

    def values(self, x: Reals) -> Reals:
        self.n_calls += 1
        return as_vector(self.function(x), self.size, self.what)

    def derivatives(self, x: Reals) -> Reals:
        self.n_derivatives += 1
        if self.differences:
            return self.differences(self.values, x)
        assert self.derivative
        return self.derivative(x)


class _Source:
    def __init__(
        self, goal: FunctionBlock, blocks: Sequence[FunctionBlock], hessian: Callable[[Reals, Reals], Reals] | None
    ) -> None:
        self.goal, self.blocks, self.hessian = goal, blocks, hessian
        degrees = [1 if block.linear else 3 for block in (*blocks, goal)]
        self.degrees = np.repeat(degrees, [block.size for block in (*blocks, goal)]).astype(np.int32)

    def objective(self, x: Reals) -> float:
        return float(self.goal.values(x)[0])

    def gradient(self, x: Reals) -> Reals:
        return self.goal.derivatives(x)

    def constraints(self, x: Reals) -> Reals:
        return np.concatenate([np.empty(0), *(block.values(x) for block in self.blocks)])

    def jacobian(self, x: Reals) -> Reals:
        return np.concatenate([np.empty(0), *(block.derivatives(x) for block in self.blocks)])


def checked_bounds(lower: Any, upper: Any, size: int, what: str) -> Bounds:
    """None is no bound, as a whole side or as one entry."""
    sides = []
    for side, absent in (lower, -np.inf), (upper, np.inf):
        try:
            entries = np.asarray(side)
            entries = np.where(np.equal(entries, None), absent, entries) if entries.dtype == object else entries  # type: ignore[call-overload]
            sides.append(np.broadcast_to(entries.astype(float), size).copy())
        except (TypeError, ValueError):
            raise ModelError(f"the bounds of {what} must be one number or {size}, not {side!r:.60}") from None
        if np.isnan(sides[-1]).any():
            raise ModelError(f"a bound of {what} is NaN, at index {np.isnan(sides[-1]).argmax()}")
    return Bounds(*sides)


def assemble(
    goal: FunctionBlock,
    blocks: Sequence[FunctionBlock],
    bounds: Bounds,
    row_bounds: Bounds,
    hessian: tuple[Callable[[Reals, Reals], Reals], Pattern] | None = None,
    **details: Any,
) -> Problem:
    def csr(patterns: list[Pattern]) -> tuple[Ints, Ints]:
        lengths = np.concatenate([[0], *(np.diff(pattern.indptr) for pattern in patterns)])
        return np.cumsum(lengths).astype(np.int32), np.concatenate([pattern.columns for pattern in patterns]).astype(
            np.int32
        )

    for block in *blocks, goal:
        if block.differences:
            block.differences.expect(None if details["start"] is None else np.asarray(details["start"], float))
    source = _Source(goal, blocks, hessian[0] if hessian else None)
    pattern = csr([block.pattern for block in (*blocks, goal)])
    return Problem(
        CallbackEvaluator(source, len(bounds.lower), pattern, csr([hessian[1]]) if hessian else None),
        bounds,
        row_bounds,
        **details,
    )


def checked_integrality(integrality: Any, n: int) -> Any:
    if integrality is None:
        return None
    if np.ndim(integrality) > 1 or np.size(integrality) not in (1, n) or not np.isin(integrality, (0, 1)).all():
        raise ModelError(f"integrality must be 0 (continuous) or 1 (integer), once or for each of the {n} variables")
    return np.broadcast_to(np.asarray(integrality, bool), n)
