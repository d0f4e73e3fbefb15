"""Traces vector functions into a builder, and checks each trace against the function itself."""

import contextlib
import math
import time
import traceback
from collections.abc import Callable, Sequence
from types import CodeType
from typing import Any

import numpy as np

from cc_core.expression.builder import Builder, is_complex, is_symbolic, node_of
from cc_core.support.types import Flags, Ints, Reals
from ccsolve.model.sources.tracing.branches import joined
from ccsolve.model.sources.tracing.mirror import Globals, Mirror
from ccsolve.model.sources.tracing.path import PATH, Path, UntraceableError
from ccsolve.model.sources.tracing.values import Real, Traced, each, objects, plain, traced

_MOST_NODES = 5_000_000  # a larger graph takes longer to compile than NumPy takes for many calls
_MOST_PATHS = 128
_ALWAYS_CHECKED = 4  # of the points; a later one is checked only if it is on a new side of a condition
_MOST_CHECKED = 12
_SAME = 1e-10  # a relative difference that needs no closer look
_ROUNDINGS = 100  # by how many of its estimated rounding errors a value may differ
_PENALTY = 1e6  # a value as large as this may be a function's way of saying that it is undefined


def agree(builder: Builder, nodes: Ints, expected: Reals) -> Flags:
    """Flag the nodes that have the expected values, to rounding, at the symbols' current values."""
    found = builder.values(nodes)
    gaps = abs(found - expected)
    is_undefined = ~np.isfinite(found) & ~(abs(expected) < _PENALTY)
    is_same = is_undefined | (gaps <= _SAME * abs(found))
    return is_same if is_same.all() else is_same | (gaps <= _ROUNDINGS * builder.rounding_errors(nodes))


def _at_current_values(argument: Any) -> Any:
    """Return an argument with plain numbers in place of its parameters."""
    if not (isinstance(argument, Traced) and is_symbolic(argument)):
        return argument
    return plain(each(lambda own: getattr(own, "current_value", own), argument))


def _explained(error: Exception) -> UntraceableError:
    """Return the error, with the innermost line of the user's that led to it."""
    lines = [pair for pair in traceback.walk_tb(error.__traceback__) if isinstance(pair[0].f_globals, Globals)]
    cause = error.__cause__ if isinstance(error.__cause__, UntraceableError) else error
    reason = str(cause) if isinstance(cause, UntraceableError | MemoryError | TimeoutError) else f"{cause!r:.200}"
    where = f"at {lines[-1][0].f_code.co_filename}, line {lines[-1][1]}, " if lines else ""
    return UntraceableError(where + reason)


class Tracer:
    """Traces functions of the same variables into one builder.

    `points` are where traces are checked, as rows. The first is a start at which the function may be expected to
    work, and the second has no special values, since tracing takes its pivots there. Tracing may take `seconds`.
    """

    def __init__(self, points: Reals, seconds: float = math.inf) -> None:
        self.points = points
        self.builder = Builder()
        self.builder.max_nodes = _MOST_NODES
        self.builder.deadline = time.perf_counter() + seconds
        self.variables = self.builder.variables(points[1])
        self.n_calls = 0  # of the latest function, to check its trace
        self.branching: frozenset[CodeType] = frozenset()  # the code that has been seen to branch on a variable
        self.has_handlers = False  # whether the latest function may catch exceptions, which its trace never raises
        self.mirror: Mirror | None = None  # kept from run to run while no run's decisions can have left a mark on it

    def symbols(self, nodes: Ints) -> Any:
        """Return an array that stands for these nodes.

        One of `builder.parameters` may be among a function's arguments.
        """
        return traced([Real(self.builder, node) for node in nodes.ravel().tolist()]).reshape(nodes.shape)

    def trace(self, function: Callable[..., Any], args: Sequence[Any] = ()) -> Ints:
        """Return the nodes of `function(x, *args)`, flattened.

        Raises `UntraceableError`, which says why there are none.
        """
        try:
            with np.errstate(all="ignore"):
                return self._trace(function, args, may_rewrite=True)
        except Exception as error:
            refusal = _explained(error)
        had_joins = bool(self.branching)
        self.branching = frozenset()
        self.mirror = None
        if had_joins:  # sides that cannot be joined may still be few enough to follow one by one
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                return self._trace(function, args, may_rewrite=False)
        self.mirror = None
        raise refusal

    def _trace(self, function: Callable[..., Any], args: Sequence[Any], may_rewrite: bool) -> Ints:
        self.builder.set_values(self.variables, self.points[1])
        self.n_calls = 0
        paths: list[Path] = []
        while True:
            try:
                value = self._run(function, args, [], paths)
            except Exception:
                if not may_rewrite or paths[-1].deciders <= self.branching:
                    raise
            if not may_rewrite or paths[-1].deciders <= self.branching:
                break
            self.branching |= paths[-1].deciders
            self.mirror = None
        del paths[:-1]
        nodes = np.array([node_of(self.builder, own) for own in self._with_other_paths(function, args, value, paths)])
        conditions = [condition.node for path in paths for condition in path.conditions]
        self._check(function, args, nodes.astype(np.int32), np.array(conditions, np.int32))
        return nodes.astype(np.int32)

    def _run(self, function: Callable[..., Any], args: Sequence[Any], prescribed: list[bool], paths: list[Path]) -> Any:
        """Run a copy of the function once, on a new path."""
        paths.append(path := Path(self.builder, prescribed))
        self.builder.check_limits()
        mirror = self.mirror or Mirror(self.branching)
        self.mirror = None
        token = PATH.set(path)
        try:
            value = mirror(function)(self.symbols(self.variables), *map(mirror, args))
        finally:
            PATH.reset(token)
        self.mirror = None if path.decisions else mirror
        self.has_handlers = mirror.has_handlers
        if getattr(value, "mask", None) is not None or is_complex(value):
            raise UntraceableError("its result is complex, or has a size that depends on the variables")
        return objects(value).ravel()

    def _with_other_paths(
        self, function: Callable[..., Any], args: Sequence[Any], value: Any, paths: list[Path]
    ) -> Any:
        """Join the value of the last path with those of the paths that leave it at a decision that it was free in."""
        path = paths[-1]
        sides = list(path.decisions.values())
        for k, condition in reversed(list(enumerate(path.decisions))[len(path.prescribed) :]):
            if len(paths) + k - len(path.prescribed) >= _MOST_PATHS:
                names = ", ".join(sorted(f"{code.co_name} in {code.co_filename}" for code in path.deciders))
                raise UntraceableError(f"too many paths depend on the variables ({names}); write them with np.where")
            other = self._run(function, args, [*sides[:k], not sides[k]], paths)
            other = self._with_other_paths(function, args, other, paths)
            value = objects(list(joined(condition, value, other) if sides[k] else joined(condition, other, value)))
        return value

    def _check(self, function: Callable[..., Any], args: Sequence[Any], nodes: Ints, conditions: Ints) -> None:
        """Compare the nodes with the function at the first points, and at those on new sides of its conditions.

        If it catches exceptions, whether the trace is defined counts as one more condition.
        """
        args = [_at_current_values(own) for own in args]
        is_seen = np.zeros((2, len(conditions) + self.has_handlers), bool)
        has_values = False
        overflows: list[bool] = []
        for x in self.points:
            if has_values and self.n_calls >= _ALWAYS_CHECKED and is_seen.all():
                break
            self.builder.set_values(self.variables, x)
            truths = self.builder.values(conditions)
            if self.has_handlers:
                truths = np.append(truths, np.isfinite(self.builder.values(nodes)).all())
            sides = truths == [[0], [1]]
            if has_values and self.n_calls >= (_MOST_CHECKED if (sides & ~is_seen).any() else _ALWAYS_CHECKED):
                continue
            self.builder.check_limits()
            is_seen |= sides
            self.n_calls += 1
            overflows.clear()
            try:
                with np.errstate(over="call", divide="call", call=lambda *_: overflows.append(True)):
                    expected = real_values(function(x.copy(), *args))
            except (ArithmeticError, ValueError):  # as `math` raises them outside a domain
                if np.isfinite(self.builder.values(nodes)).all():
                    raise
                continue
            is_defined = np.isfinite(self.builder.values(nodes))
            has_values |= bool(is_defined.any())
            if overflows and not is_defined.all() and len(expected) == len(nodes):
                expected[~is_defined] = np.nan  # the graph is undefined where NumPy passes through an infinity
            if len(expected) not in (1, len(nodes)) or not agree(self.builder, nodes, expected).all():
                raise UntraceableError(
                    "its values differ from its trace's, as they do if it draws random numbers, keeps state "
                    "or handles NaN itself"
                )
        if len(nodes) and not has_values:
            raise UntraceableError("it is undefined at every point at which its trace was checked")


def real_values(value: Any) -> Reals:
    """Return a function's result as a vector. A complex number, as from (-1.0) ** 0.5, is undefined."""
    vector = np.ravel(value)
    return np.where(vector.imag == 0, vector.real, np.nan).astype(float)
