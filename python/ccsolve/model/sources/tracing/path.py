"""One run of a function: the way that it took at each condition, and what it wrote inside a branch."""

import sys
from collections.abc import Callable
from contextvars import ContextVar
from types import CodeType
from typing import Any, NamedTuple

from cc_core.expression.builder import Builder, Scalar, both

_MOST_DECISIONS = 1000  # in one run; a loop that waits for a symbolic condition may never end


class UntraceableError(TypeError):
    """The function does what a graph cannot express. The message says what, and how to mend it."""


class Write(NamedTuple):
    """A location that a branch writes to, and what it held before."""

    get: Callable[[], Any]
    put: Callable[[Any], None]
    old: Any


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

    def before_write(self, get: Callable[[], Any], put: Callable[[Any], None]) -> None:
        self.journals[-1].append(Write(get, put, get()))


PATH: ContextVar[Path] = ContextVar("path")  # of the trace that this thread is making


def open_path() -> Path | None:
    """The current path, if it is inside a branch whose writes must be recorded."""
    path = PATH.get(None)
    return path if path and path.journals else None
