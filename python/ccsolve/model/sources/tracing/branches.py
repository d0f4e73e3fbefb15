"""Runs both sides of an `if` on a symbolic condition, and joins what they leave. `rewrite.py` puts in the calls."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from cc_core.expression.builder import Scalar, Symbolic, both, either, is_real, is_symbolic, negation, truth
from ccsolve.model.sources.tracing.path import PATH, UntraceableError, Write, open_path
from ccsolve.model.sources.tracing.values import choose, each, from_start, objects

_MOST_JOINS = 200_000  # in one run; a loop that waits for a symbolic condition may never end
_MOST_TURNS = 200  # of a loop that ends on a symbolic condition
_SPARE_TURNS = 10
UNSET = object()  # what a name holds on a side that does not assign it


class _Unjoinable:
    """What a name holds if its two sides differ in kind or size. That is no fault until it is used."""

    def _refuse(self, *_: Any) -> Any:
        raise UntraceableError("the sides of a condition leave values of different kinds or sizes")

    __bool__ = __eq__ = __iter__ = __float__ = __call__ = __hash__ = _refuse


def joined(condition: Scalar, then: Any, otherwise: Any) -> Any:
    """Return the value that is `then` where the condition holds, and else `otherwise`."""
    if then is otherwise or otherwise is UNSET:
        return then
    if then is UNSET:
        return otherwise
    sides = then, otherwise
    if all(is_real(side) or isinstance(side, Symbolic | complex) for side in sides):
        return then if (then == otherwise) is True else choose(condition, then, otherwise)
    if type(then) is type(otherwise) and isinstance(then, list | tuple) and len(then) == len(otherwise):
        return getattr(then, "_make", type(then))(map(functools.partial(joined, condition), then, otherwise))
    if isinstance(then, dict) and isinstance(otherwise, dict):
        return {key: joined(condition, then.get(key, UNSET), otherwise.get(key, UNSET)) for key in then | otherwise}
    are_arrays = all(isinstance(side, np.ndarray | list | tuple | Symbolic) or is_real(side) for side in sides)
    if are_arrays and (np.shape(then) == np.shape(otherwise) or min(map(np.ndim, sides)) == 0):
        return each(choose, condition, then, otherwise)
    return _Unjoinable()


def _condition(test: Any) -> Any:
    """Return a symbolic condition, or else a bool."""
    if isinstance(test, np.ndarray) and test.size == 1 and is_symbolic(test):
        test = objects(test).item()
    return truth(test)


def _read(getter: Callable[[], Any]) -> Any:
    try:
        return getter()
    except (NameError, LookupError, AttributeError):
        return UNSET


class Branch:
    """One execution of an `if`. If it `is_split`, the code calls `begin`, `switch` and `end` around its two sides."""

    def __init__(self, test: Any) -> None:
        self.condition = _condition(test)
        self.is_split = isinstance(self.condition, Scalar)
        self.runs_then = self.is_split or self.condition
        self.runs_else = self.is_split or not self.condition

    def begin(self, *getters: Callable[[], Any]) -> None:
        """Begin a branch. The getters read the names that either side assigns."""
        self.path = PATH.get()
        self.getters = getters
        if len(self.path.conditions) > _MOST_JOINS:
            raise UntraceableError("too many branches depend on the variables; write them with np.where")
        self.path.conditions.append(self.condition)
        self.before = list(map(_read, getters))
        self._open(self.condition)

    def switch(self) -> list[Any]:
        """Undo the first side, and return what the names held before it."""
        self.after_then = list(map(_read, self.getters))
        self.writes = self._close()
        self.written = [write.get() for write in self.writes]
        _undo(self.writes)
        self._open(negation(self.condition))
        return self.before

    def end(self) -> list[Any]:
        """Join what the sides wrote, and return the joined values of the names."""
        later = self._close()
        writes = self.writes + later
        otherwise = [write.get() for write in writes]
        _undo(later)
        for write in writes if self.path.journals else ():
            self.path.before_write(write.get, write.put)
        for write, value in zip(self.writes, self.written):
            write.put(value)
        join = functools.partial(joined, self.condition)
        for write, value in zip(writes, list(map(join, [write.get() for write in writes], otherwise))):
            write.put(value)
        return list(map(join, self.after_then, map(_read, self.getters)))

    def _open(self, guard: Any) -> None:
        self.path.guards.append(guard)
        self.path.journals.append([])

    def _close(self) -> list[Write]:
        self.path.guards.pop()
        return self.path.journals.pop()


def _undo(writes: list[Write]) -> None:
    for write in reversed(writes):
        write.put(write.old)


class _Recorded:
    """A list, a dict or an object that a branch is about to change. Traced arrays record their own changes."""

    def __init__(self, target: Any) -> None:
        vars(self)["_target"] = target

    def _record(self, get: Any, put: Any, key: Any) -> None:
        target = self._target
        PATH.get().before_write(lambda: _read(lambda: get(target, key)), functools.partial(put, target, key))

    def __getitem__(self, key: Any) -> Any:
        return self._target[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._record(operator.getitem, operator.setitem, key)
        self._target[key] = value

    def __getattr__(self, name: str) -> Any:
        if isinstance(self._target, list):  # `append` or `extend`
            self._record(operator.getitem, operator.setitem, slice(len(self._target), None))
        return getattr(self._target, name)

    def __setattr__(self, name: str, value: Any) -> None:
        self._record(getattr, setattr, name)
        setattr(self._target, name, value)


def _conditional(test: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    branch = Branch(test)
    if not branch.is_split:
        return then() if branch.runs_then else otherwise()
    branch.begin()
    first = then()
    branch.switch()
    second = otherwise()
    branch.end()
    return joined(branch.condition, first, second)


def _and(first: Any, rest: Callable[[], Any]) -> Any:
    if not isinstance(condition := _condition(first), Scalar):
        return rest() if condition else first
    return both(condition, _condition(rest()))


def _or(first: Any, rest: Callable[[], Any]) -> Any:
    if not isinstance(condition := _condition(first), Scalar):
        return first if condition else rest()
    return either(condition, _condition(rest())) if condition is first else joined(condition, first, rest())


class Loop:
    """Decides how far a `while` on a symbolic condition is unrolled: well past where it ends at the current point."""

    def __init__(self) -> None:
        self.n_needed = self.n_spare = 0

    def goes_on(self, test: Any) -> bool:
        if not isinstance(condition := _condition(test), Scalar):
            return bool(condition)
        self.n_needed += condition.current_value == 1
        self.n_spare += condition.current_value != 1
        if self.n_needed > _MOST_TURNS:
            raise UntraceableError("the length of a long loop depends on the variables; give it a fixed count")
        return self.n_spare <= self.n_needed + _SPARE_TURNS


def _item(container: Any, index: Any) -> Any:
    """`container[index]`, for a symbolic index into a table too."""
    if not isinstance(index, Scalar) or not isinstance(container, list | tuple | dict | np.ndarray):
        return container[index]
    index = index if isinstance(container, dict) else from_start(index, len(container))
    pairs = container.items() if isinstance(container, dict) else enumerate(container)
    return functools.reduce(lambda rest, pair: joined(index == pair[0], pair[1], rest), pairs, UNSET)


HELPERS = {
    "__loop__": Loop,
    "__item__": _item,
    "__branch__": Branch,
    "__conditional__": _conditional,
    "__and__": _and,
    "__or__": _or,
    "__not__": lambda test: negation(_condition(test)),
    "__recorded__": lambda target: target if isinstance(target, np.ndarray) or not open_path() else _Recorded(target),
    "__is_split__": open_path,
    "__unset__": UNSET,
}
