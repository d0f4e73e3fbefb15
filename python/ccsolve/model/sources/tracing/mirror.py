"""A private copy of a function and of what it reaches, in which the numerical libraries have stand-ins.

Nothing of the user's or of a library is patched, and whatever the copy writes to is a copy.
"""

import collections
import contextlib
import copy
import dis
import enum
import functools
import importlib
import sys
import threading
from abc import ABCMeta
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from ccsolve.model.sources.tracing.branches import HELPERS
from ccsolve.model.sources.tracing.path import UntraceableError
from ccsolve.model.sources.tracing.rewrite import with_joins
from ccsolve.model.sources.tracing.stand_ins import BUILTINS, NUMERICAL, STAND_INS, Library, package_of
from ccsolve.model.sources.tracing.values import Real, each, lifted

# Their objects are used as they are.
_FOREIGN = sys.stdlib_module_names | {
    "casadi", "cc_core", "ccsolve", "jax", "matplotlib", "numba", "pandas", "pydantic", "pyomo", "sympy", "tensorflow",
    "torch", "tqdm",
}  # fmt: skip
# They would pass symbolic numbers to another thread or program, or keep them in a figure.
_OUTSIDE = {"_queue", "asyncio", "concurrent", "matplotlib", "multiprocessing", "queue", "socket", "subprocess"}
_RECORDS = {"SimpleNamespace", "Namespace", "UserDict", "UserList", "ChainMap"}  # a library's, with the user's data
_IMMUTABLE = {Real, float, int, bool, complex, str, bytes, type(None), range, slice, np.float64, np.int64}
_HEAP_TYPE = 1 << 9  # the flag of a class that Python code has defined
_NOT_COPIED = {"__dict__", "__weakref__", "__del__", "_abc_impl", "__abstractmethods__"}


def _is_users(value: Any) -> bool:
    """Say whether a function or a class is the user's, or from a package that is written as a user would."""
    if isinstance(value, FunctionType):
        package = str(value.__globals__.get("__name__")).partition(".")[0]
    elif not isinstance(value, type):
        return False
    elif (package := package_of(value)) in ("builtins", "abc", "types"):  # as from `exec` or `make_dataclass`
        return bool(value.__flags__ & _HEAP_TYPE) and not hasattr(sys.modules[package], value.__name__)
    return package not in _FOREIGN and package not in NUMERICAL


def _catches_exceptions(code: CodeType) -> bool:
    operations = code.co_code[::2]
    return operations.count(dis.opmap["PUSH_EXC_INFO"]) > operations.count(dis.opmap["WITH_EXCEPT_START"])


class _Outside:
    """Stands in for an object that a trace must not use. Merely to refer to one is no fault."""

    def __init__(self, package: str) -> None:
        self._package = package

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise UntraceableError(f"it uses {self._package}, which must get plain numbers")

    __call__ = __getattr__ = __getitem__ = __setitem__ = __enter__ = __exit__ = _refuse


class Globals(dict[str, Any]):
    """A module's names, each copied when it is first read."""

    def __init__(self, original: dict[str, Any], mirror: "Mirror") -> None:
        super().__init__({name: original.get(name) for name in ("__name__", "__package__", "__spec__")})
        self["__builtins__"] = mirror.builtins
        self.original = original
        self.mirror = mirror

    def __missing__(self, name: str) -> Any:
        self[name] = self.mirror(self.original[name])
        return self[name]


class _Module(ModuleType):
    def __init__(self, original: ModuleType, mirror: "Mirror") -> None:
        super().__init__(original.__name__)
        vars(self).update(_original=original, _names=mirror.globals_of(vars(original)))

    def __getattr__(self, name: str) -> Any:
        names = self._names
        return names[name] if name in names or name in names.original else names.mirror(getattr(self._original, name))

    def __setattr__(self, name: str, value: Any) -> None:
        self._names[name] = value


class _Method:
    """A method that is copied when it is first used, since most never are."""

    def __init__(self, mirror: "Mirror", function: FunctionType) -> None:
        self.mirror = mirror
        self.function = function

    def __get__(self, instance: Any, kind: type | None = None) -> Any:
        copied = self.mirror(self.function)
        return copied if instance is None else MethodType(copied, instance)


class Mirror:
    """Call it for the copy of an object. The functions in `branching` are rewritten so that their branches join."""

    def __init__(self, branching: frozenset[CodeType]) -> None:
        self.branching = branching
        self.builtins = BUILTINS | HELPERS | {"__import__": lambda *args: self(__import__(*args))}
        self.copies: dict[int, Any] = STAND_INS | {id(importlib.import_module): self._import_module}
        self.originals: list[Any] = []  # kept, so that their identities stay theirs
        self.namespaces: dict[int, Globals] = {}
        self.has_handlers = False  # whether some copied function catches exceptions

    def __call__(self, value: Any) -> Any:
        if type(value) in _IMMUTABLE:
            return value
        return self.copies[id(value)] if id(value) in self.copies else self._keep(value, self._copy(value))

    def globals_of(self, names: dict[str, Any]) -> Globals:
        if id(names) not in self.namespaces:
            self.namespaces[id(names)] = Globals(names, self)
        return self.namespaces[id(names)]

    def _import_module(self, *args: Any) -> Any:
        return self(importlib.import_module(*args))

    def _keep(self, value: Any, made: Any) -> Any:
        """Record a copy. A container does so before it is filled, since it may contain itself."""
        self.originals.append(value)
        return self.copies.setdefault(id(value), made)

    def _copy(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return lifted(each(self, value) if value.dtype == object else value.copy())
        if isinstance(value, ModuleType):
            return _Module(value, self)
        if (package := package_of(value)) in _OUTSIDE or value is threading.Thread:
            return value if isinstance(value, type) and issubclass(value, BaseException) else _Outside(package)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType) and (_is_users(value) or value.__globals__ is vars(contextlib)):
            return self._function(value)
        if isinstance(value, tuple | list | set | dict | collections.deque):
            return self._container(value)
        if type(value) is threading.local:
            return SimpleNamespace(**self(vars(value)))
        if type(value).__name__ in _RECORDS or (_is_users(type(value)) and not isinstance(value, enum.Enum)):
            return self._instance(value)
        if package == "pandas" and hasattr(value, "iloc"):
            return value.copy()
        return self._wrapper(value)

    def _wrapper(self, value: Any) -> Any:
        """Copy what holds a function of the user's. Any other object of a library is shared."""
        if isinstance(value, staticmethod | classmethod):
            return type(value)(self(value.__func__))
        if isinstance(value, property):
            return property(self(value.fget), self(value.fset), self(value.fdel))
        if isinstance(value, functools.cached_property):
            return functools.cached_property(self(value.func))
        if isinstance(value, functools.partial):
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        if isinstance(value, np.vectorize):
            return Library(np.vectorize(self(value.pyfunc)))
        if isinstance(value, MethodType) and _is_users(value.__func__):
            return MethodType(self(value.__func__), self(value.__self__))
        if isinstance(value, MethodType | BuiltinMethodType) and not isinstance(value.__self__, ModuleType | None):
            return getattr(self(value.__self__), value.__name__)
        if callable(value) and _is_users(inner := getattr(value, "__wrapped__", None)):  # a cache or a compiler
            return functools.cache(self(inner)) if hasattr(value, "cache_info") else self(inner)
        is_tool = (
            callable(value) or package_of(value) == "scipy" or any(value is own for own in (np.r_, np.c_, np.mgrid))
        )
        return Library(value) if is_tool and package_of(value) in NUMERICAL else value

    def _function(self, function: FunctionType) -> FunctionType:
        code = with_joins(function.__code__, self.branching, function.__globals__)
        self.has_handlers |= _catches_exceptions(code)
        cells = [(cell, id(cell) in self.copies) for cell in function.__closure__ or ()]
        closure = tuple(self._keep(cell, CellType()) for cell, _ in cells)
        made = self._keep(function, FunctionType(code, self.globals_of(function.__globals__), None, None, closure))
        for (cell, is_known), new in zip(cells, closure):
            if not is_known and cell != CellType():  # an empty cell equals only an empty one
                new.cell_contents = self(cell.cell_contents)
        made.__defaults__ = self(function.__defaults__)
        made.__kwdefaults__ = self(function.__kwdefaults__)
        vars(made).update(self(vars(function)))
        return made

    def _class(self, kind: type) -> Any:
        if not _is_users(kind) or issubclass(kind, BaseException | enum.Enum):
            return Library(kind) if package_of(kind) == "scipy" and not issubclass(kind, BaseException) else kind
        members = {
            name: member
            for name, member in vars(kind).items()
            if name not in _NOT_COPIED and not isinstance(member, MemberDescriptorType | GetSetDescriptorType)
        }
        header = {name: members.pop(name) for name in ("__slots__", "__orig_bases__", "__doc__") if name in members}
        bases = tuple(self(base) if _is_users(base) else base for base in kind.__bases__)
        plain: Any = ABCMeta if isinstance(kind, ABCMeta) else type  # another metaclass has done its work already
        try:
            made = self._keep(kind, plain.__new__(type(kind), kind.__name__, bases, header))
        except TypeError:  # its metaclass is compiled
            return kind
        for name, member in members.items():
            own = _Method(self, member) if isinstance(member, FunctionType) else self(member)
            type.__setattr__(made, name, own)
            if isinstance(own, functools.cached_property):
                own.__set_name__(made, name)
        return made

    def _container(self, value: Any) -> Any:
        if isinstance(value, tuple):
            is_copied = type(value) is tuple or _is_users(type(value))  # unlike, say, `sys.version_info`
            return tuple.__new__(self(type(value)), map(self, value)) if is_copied else value
        made = self._keep(value, copy.copy(value))
        if _is_users(type(value)):
            object.__setattr__(made, "__class__", self(type(value)))
            if (attributes := getattr(value, "__dict__", None)) is not None:
                object.__setattr__(made, "__dict__", self(attributes))
        if isinstance(value, dict):
            made.update({key: self(item) for key, item in value.items()})
        elif not isinstance(value, set):
            made.clear()
            made.extend(map(self, value))
        return made

    def _instance(self, value: Any) -> Any:
        try:
            made = SimpleNamespace() if type(value) is SimpleNamespace else object.__new__(self(type(value)))
        except TypeError:  # it has a compiled base
            return value
        self._keep(value, made)
        state: Any = object.__getstate__(value)
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        if attributes:
            vars(made).update({name: self(item) for name, item in attributes.items()})
        for name, item in slots.items():
            object.__setattr__(made, name, self(item))
        return made
