"""Models made of Python functions."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cc_core.evaluation.callback_evaluator import CallbackEvaluator
from cc_core.evaluation.evaluator import Evaluator
from cc_core.support.bounds import Bounds
from cc_core.support.clock import Clock
from cc_core.support.errors import ModelError
from cc_core.support.types import Indices, Ints, Reals
from ccsolve.model.problem import INFINITE, Problem
from ccsolve.model.sources.differences import Differences, OutOfTimeError
from ccsolve.model.sources.sparsity import LearningDifferences

_MATH_MESSAGES = re.compile(r"math domain error|expected an? .*(input|number|argument)")  # reworded in Python 3.14
_DENSE_ENTRIES = 50_000  # a Jacobian this small is handed to solvers whole, so that any entry may appear later
_N_TRIAL_POINTS = 12  # at which a larger one's entries are sought
math_errors: ContextVar[list[tuple["UserFunction", Exception]] | None] = ContextVar("math_errors", default=None)
_CLOCK: ContextVar[Clock | None] = ContextVar("clock", default=None)


@contextlib.contextmanager
def differences_until(clock: Clock) -> Iterator[None]:
    """Make finite differences in this thread give NaN, with no further call, once the clock has run out."""
    token = _CLOCK.set(clock)
    try:
        yield
    finally:
        _CLOCK.reset(token)


def check_time() -> None:
    if (clock := _CLOCK.get()) and not clock.remaining():
        raise OutOfTimeError


def is_math_error(error: Exception) -> bool:
    """Say whether an exception is what `math` raises outside a function's domain or range."""
    return isinstance(error, OverflowError) or (type(error) is ValueError and bool(_MATH_MESSAGES.match(str(error))))


@dataclass(eq=False)
class UserFunction:
    """Turns errors from `math` into NaN, and marks the other exceptions as ones that must reach the user.

    Whoever wants to know of the first kind puts a list in `math_errors`.
    """

    function: Callable[..., Any]
    args: tuple[Any, ...] = ()
    undefined: tuple[type[Exception], ...] = ()  # further exceptions that stand for NaN
    has_returned: bool = False  # at any point, in this process

    def __call__(self, x: Reals, *more: Any) -> Any:
        try:
            value = self.function(x.copy(), *more, *self.args)
        except Exception as error:
            if not (isinstance(error, self.undefined) or is_math_error(error)):
                mark_as_model_error(error)
                raise
            if (errors := math_errors.get()) is not None:
                errors.append((self, error))
            return np.nan
        self.has_returned = True
        return value


def is_undefined(values: Any) -> bool:
    """Say whether a function gave one NaN, which stands for a whole vector or matrix."""
    return isinstance(values, float) and math.isnan(values)


def mark_as_model_error(error: Exception) -> Exception:
    """Mark an exception as the model's own, so that it reaches the user whichever solver or process meets it."""
    error._raised_by_model = True  # type: ignore[attr-defined]
    return error


def wrong_return(message: str) -> Exception:
    return mark_as_model_error(ModelError(message))


def as_vector(values: Any, size: int, what: str) -> Reals:
    """Return a function's values as a new vector of floats, or raise an error that names the function."""
    if size == 1 and isinstance(values, float):
        return np.array([values])
    if type(values) is np.ndarray and values.dtype == float and values.size == size:
        return values.flatten()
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
    """Refuse a transposed matrix, which has the right size and would be scrambled."""
    if min(shape) > 1 and shape[0] != shape[1] and getattr(matrix, "shape", None) == shape[::-1]:
        raise wrong_return(f"{what} must have shape {shape}, a row for each constraint, not {shape[::-1]}")


class Pattern:
    """The entries of a matrix: coordinates in any order, perhaps repeated, and their CSR form."""

    is_known = True

    def __init__(self, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int], what: str) -> None:
        try:
            keys: Any = (
                np.ravel_multi_index((np.asarray(rows, np.intp), np.asarray(columns, np.intp)), shape)
                if np.size(rows)
                else []
            )
        except ValueError:
            raise ModelError(f"the structure of {what} does not fit the shape {shape}") from None
        self.shape = shape
        self.what = what
        self.keys, self.slots = np.unique(np.asarray(keys, np.intp), return_inverse=True)
        self.rows, self.columns = np.divmod(self.keys, shape[1])

    @classmethod
    def dense(cls, shape: tuple[int, int], what: str) -> "Pattern":
        rows, columns = np.indices(shape).reshape(2, -1)
        return cls(rows, columns, shape, what)

    @classmethod
    def unknown(cls, shape: tuple[int, int], what: str) -> "Pattern":
        """Stand in for the pattern that finite differences will find."""
        pattern = cls([], [], shape, what)
        pattern.is_known = False
        return pattern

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
        """Return the CSR values, given values in the order of the original coordinates."""
        check_orientation(values, self.shape, self.what)
        return np.bincount(self.slots, as_vector(values, len(self.slots), self.what), len(self.keys)).astype(float)

    def from_matrix(self, matrix: Any) -> Reals:
        """Return the CSR values of a dense or sparse matrix."""
        if isinstance(matrix, list | tuple):
            with contextlib.suppress(ValueError):  # ragged, which `as_vector` reports
                matrix = np.asarray(matrix)
        check_orientation(matrix, self.shape, self.what)
        if not hasattr(matrix, "tocoo") or len(self.keys) == self.shape[0] * self.shape[1]:
            dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
            return as_vector(dense, self.shape[0] * self.shape[1], self.what)[self.keys]
        entries = matrix.reshape(self.shape).tocoo()
        keys = (entries.row.astype(np.intp) * self.shape[1] + entries.col)[entries.data != 0]
        data = entries.data[entries.data != 0]
        if not np.isin(keys, self.keys).all():
            raise ModelError(
                f"{self.what} has an entry that it lacked at first; give its pattern as finite_diff_jac_sparsity"
            )
        return np.bincount(np.searchsorted(self.keys, keys), data, len(self.keys)).astype(float)


def _trial_points(bounds: Bounds, start: Reals | None) -> Iterator[Reals]:
    """Yield points across the bounds, or ever further from the start where there are none, and last the start."""
    rng = np.random.default_rng(0)
    centre = bounds.clip(np.zeros(len(bounds.lower)) if start is None else np.nan_to_num(start))
    for reach in np.geomspace(0.1, 100, _N_TRIAL_POINTS - 1):
        radius = np.where(bounds.upper - bounds.lower < INFINITE, np.inf, reach * (1 + abs(centre)))
        yield rng.uniform(bounds.clip(centre - radius), bounds.clip(centre + radius))
    yield centre


@dataclass(eq=False)
class FunctionBlock:
    """Some rows, or the objective: a function and its derivatives, by finite differences if none are given."""

    function: Callable[[Reals], Any]
    derivative: Callable[[Reals], Reals] | None  # gives the CSR values of `pattern`
    pattern: Pattern
    bounds: Bounds
    what: str  # its name in messages
    linear: bool = False
    hessian: Callable[[Reals, Reals], Any] | None = None  # gives the sum of its rows' Hessians with these weights

    def __post_init__(self) -> None:
        self.size = self.pattern.shape[0]
        self.n_calls = self.n_derivatives = 0
        self.differences: Differences | None = None

    def prepare(self, start: Reals | None) -> None:
        """Set up the differences, if they are needed. After this the pattern is final."""
        shape, what = self.pattern.shape, self.pattern.what
        if self.derivative or self.differences:
            return
        if self.pattern.is_known and len(self.pattern.keys) < shape[0] * shape[1]:
            self.differences = Differences(self.pattern.rows, self.pattern.columns, self.size, self.bounds, start)
            return
        self.differences = learner = LearningDifferences(self.size, self.bounds, start)
        keys = None
        if self.size > 1 and shape[0] * shape[1] > _DENSE_ENTRIES:
            with np.errstate(all="ignore"):
                keys = learner.fix_entries(self.values_in_time, _trial_points(self.bounds, start))
        self.pattern = Pattern.dense(shape, what) if keys is None else Pattern(*np.divmod(keys, shape[1]), shape, what)

    def values(self, x: Reals) -> Reals:
        self.n_calls += 1
        return as_vector(self.function(x), self.size, self.what)

    def values_in_time(self, x: Reals) -> Reals:
        """Return the values for a finite difference, or raise `OutOfTimeError`."""
        check_time()
        return self.values(x)

    def derivatives(self, x: Reals, here: Reals | None = None, is_rough: bool = False) -> Reals:
        """Return the CSR values of the Jacobian. The values `here`, if they are known, save a call."""
        self.n_derivatives += 1
        if self.derivative:
            return self.derivative(x)
        assert self.differences
        try:
            return self.differences(self.values_in_time, x, here, is_rough)
        except OutOfTimeError:
            return np.full(len(self.pattern.keys), np.nan)


class _BlockInLaunch:
    """A block for one local solve. It keeps its last values, and takes forward differences if its start allows."""

    def __init__(self, block: FunctionBlock) -> None:
        self.block = block
        self.point = b""
        self.here = np.empty(0)
        self.is_rough: bool | None = None

    def values(self, x: Reals) -> Reals:
        if x.tobytes() != self.point:
            self.here = self.block.values(x)
            self.point = x.tobytes()
        return self.here

    def derivatives(self, x: Reals) -> Reals:
        block = self.block
        if not block.differences:
            return block.derivatives(x)
        slopes = block.derivatives(x, self.values(x), bool(self.is_rough))
        if self.is_rough is None and slopes.any():
            self.is_rough = block.differences.suits_rough(block.values, x, self.here, slopes)
        return slopes


@dataclass(eq=False)
class _Source:
    """What a `CallbackEvaluator` calls."""

    goal: Any
    blocks: Sequence[Any]
    hessian: Callable[[Reals, Reals], Reals] | None
    degrees: Ints

    def objective(self, x: Reals) -> float:
        return float(self.goal.values(x)[0])

    def gradient(self, x: Reals) -> Reals:
        return self.goal.derivatives(x)

    def constraints(self, x: Reals) -> Reals:
        return np.concatenate([np.empty(0), *(block.values(x) for block in self.blocks)])

    def jacobian(self, x: Reals) -> Reals:
        return np.concatenate([np.empty(0), *(block.derivatives(x) for block in self.blocks)])


def blocks_of(problem: Problem) -> list[FunctionBlock]:
    """Return the blocks of a problem's rows and then its objective's, if it is made of blocks."""
    source = getattr(problem.evaluator, "source", None)
    return [*source.blocks, source.goal] if isinstance(source, _Source) else []


def has_missed_entries(problem: Problem, x: Reals) -> bool:
    """Say whether some Jacobian has shown an entry that its pattern lacks, at x or before."""
    for block in blocks_of(problem):
        if isinstance(block.differences, LearningDifferences) and block.differences.listed is not None:
            block.derivatives(x)  # a worker may have been there first, and its copy of the block is not this one
    return any(block.differences and block.differences.has_missed for block in blocks_of(problem))


def with_all_entries(problem: Problem) -> Problem:
    """Return the same problem with dense patterns in place of those that have missed an entry."""
    blocks, source = blocks_of(problem), problem.evaluator.source  # type: ignore[attr-defined]
    for k, block in enumerate(blocks):
        if block.differences and block.differences.has_missed:
            blocks[k] = replace(block, pattern=Pattern.dense(block.pattern.shape, block.pattern.what))
            blocks[k].differences = LearningDifferences(block.size, block.bounds, problem.x0)
    pattern = _stacked([block.pattern for block in blocks])
    second = problem.evaluator.hessian_pattern() if source.hessian else None
    evaluator = CallbackEvaluator(replace(source, blocks=blocks[:-1]), problem.n_variables, pattern, second)
    return replace(problem, evaluator=evaluator)


def offset_lengths(problem: Problem, x: Reals) -> Reals:
    """Return `Differences.lengths` at x, for all the functions whose derivatives come from differences."""
    lengths = np.full(len(x), np.inf)
    with contextlib.suppress(OutOfTimeError):
        for block in blocks_of(problem):
            if block.differences:
                lengths = np.minimum(lengths, block.differences.lengths(block.values_in_time, x))
    return lengths


def evaluator_for_launch(problem: Problem) -> Evaluator | None:
    """Return an evaluator for one local solve that makes about half the calls, if the model is made of blocks."""
    evaluator = problem.evaluator
    blocks = [_BlockInLaunch(block) for block in blocks_of(problem)]
    if not (blocks and isinstance(evaluator, CallbackEvaluator)):
        return None
    return evaluator.with_source(replace(evaluator.source, goal=blocks[-1], blocks=blocks[:-1]))


def checked_bounds(lower: Any, upper: Any, size: int, what: str) -> Bounds:
    """Return bounds of the given size. None is no bound, as a whole side or as one entry."""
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
    """Make a problem of blocks. `details` are further fields of `Problem`, among them `start`."""
    everything = [*blocks, goal]
    for block in everything:
        block.prepare(None if details["start"] is None else np.asarray(details["start"], float))
    degrees = np.repeat([1 if block.linear else 3 for block in everything], [block.size for block in everything])
    source = _Source(goal, blocks, hessian[0] if hessian else None, degrees.astype(np.int32))
    pattern = _stacked([block.pattern for block in everything])
    evaluator = CallbackEvaluator(source, len(bounds.lower), pattern, _stacked([hessian[1]]) if hessian else None)
    return Problem(evaluator, bounds, row_bounds, **details)


def _stacked(patterns: list[Pattern]) -> tuple[Ints, Ints]:
    """Return the CSR indptr and indices of the patterns, one below the other."""
    lengths = np.concatenate([[0], *(np.diff(pattern.indptr) for pattern in patterns)])
    columns = np.concatenate([pattern.columns for pattern in patterns])
    return np.cumsum(lengths).astype(np.int32), columns.astype(np.int32)


def checked_integrality(integrality: Any, n: int) -> Any:
    if integrality is None:
        return None
    if np.ndim(integrality) > 1 or np.size(integrality) not in (1, n) or not np.isin(integrality, (0, 1)).all():
        raise ModelError(f"integrality must be 0 (continuous) or 1 (integer), once or for each of the {n} variables")
    return np.broadcast_to(np.asarray(integrality, bool), n)
