"""One run of a function: the way that it took at each condition, and what it wrote inside a branch."""

import functools
import sys
from collections.abc import Callable
from contextvars import ContextVar
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from cc_core.expression.builder import Builder, Scalar, both
from cc_core.expression.calls import Call, PythonCall
from cc_core.support.types import Reals

_MOST_DECISIONS = 1000  # in one run; a loop that waits for a symbolic condition may never end
_MOST_CALLS = 20  # and four for each variable; beyond that, to call the whole function on arrays is faster
_STEPS = {1: 6e-6, 2: 1e-3}  # relative, for the first and the second derivatives
_LEAST_SIZE = 1e-2


class UntraceableError(TypeError):
    """The function does what a graph cannot express. The message says what, and how to mend it."""


class Write(NamedTuple):
    """A location that a branch writes to, and what it held before."""

    get: Callable[[], Any]
    put: Callable[[Any], None]
    old: Any


def _special_function(ufunc: np.ufunc, is_constant: tuple[bool, ...], at: Reals, order: int) -> Reals:
    """Return the value, the gradient or the packed Hessian, the latter two by central differences."""
    if not order:
        return np.array([ufunc(*at)])
    steps = np.where(is_constant, 0, _STEPS[order] * np.maximum(abs(at), _LEAST_SIZE))
    below = functools.partial(_special_function, ufunc, is_constant, order=order - 1)
    slopes = np.array([(below(at + step) - below(at - step)) / (2 * step.sum() or 1) for step in np.diag(steps)])
    return slopes.ravel() if order == 1 else slopes[np.tril_indices(len(at))]


class Path:
    """The decisions of one run. The first are prescribed, and the rest follow the symbols' current values."""

    def __init__(self, builder: Builder, prescribed: list[bool]) -> None:
        self.builder = builder
        self.prescribed = prescribed
        self.decisions: dict[Scalar, bool] = {}
        self.deciders: set[CodeType] = set()  # the code that asked for them
        self.conditions: list[Scalar] = []  # of decisions and of joined branches
        self.guards: list[Any] = []  # the conditions under which the open branches run
        self.journals: list[list[Write]] = []  # one for each open branch
        self.calls: dict[Any, Call] = {}
        self.n_calls = 0

    def decide(self, condition: Any) -> bool:
        """Choose a side of a condition. The other side is left to another run."""
        for guard in self.guards:
            condition = both(guard, condition)
        if not isinstance(condition, Scalar):
            return bool(condition)
        self.deciders.add(sys._getframe(2).f_code)
        if (count := len(self.decisions)) == _MOST_DECISIONS:
            raise UntraceableError("too many decisions depend on the variables; write them with np.where")
        if condition not in self.decisions:
            is_prescribed = count < len(self.prescribed)
            self.decisions[condition] = self.prescribed[count] if is_prescribed else condition.current_value == 1
            self.conditions.append(condition)
        return self.decisions[condition]

    def call_of(self, ufunc: np.ufunc, layout: tuple[bool, ...]) -> Call:
        """Return a call of a special function. `layout` says which of its arguments are constant."""
        self.n_calls += 1
        if self.n_calls > _MOST_CALLS + 4 * len(self.builder.variable_nodes):
            raise UntraceableError(f"{ufunc.__name__} has no rule for symbolic numbers, and is applied to many")
        if (ufunc, layout) not in self.calls:
            outputs = functools.partial(_special_function, ufunc, layout)
            self.calls[ufunc, layout] = PythonCall(ufunc.__name__, layout, outputs)
        return self.calls[ufunc, layout]

    def before_write(self, get: Callable[[], Any], put: Callable[[Any], None]) -> None:
        self.journals[-1].append(Write(get, put, get()))


PATH: ContextVar[Path] = ContextVar("path")  # of the trace that this thread is making


def open_path() -> Path | None:
    """Return the current path, if it is inside a branch whose writes must be recorded."""
    path = PATH.get(None)
    return path if path and path.journals else None
