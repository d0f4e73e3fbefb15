"""What a traced function sees in place of NumPy, SciPy, `math` and some builtins."""

import builtins
import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from cc_core.expression.builder import both, is_real, is_symbolic, negation, truth
from ccsolve.model.sources.tracing import elementwise as real
from ccsolve.model.sources.tracing.path import UntraceableError
from ccsolve.model.sources.tracing.scipy_routines import sparse_product
from ccsolve.model.sources.tracing.values import (
    ROUTINES,
    Complex,
    Real,
    apply_ufunc,
    call_routine,
    each,
    lifted,
    objects,
    plain,
    traced,
)

NUMERICAL = {"numpy", "scipy", "math", "cmath"}


def package_of(value: Any) -> str:
    module = getattr(value, "__module__", None) or type(value).__module__
    return str(module).partition(".")[0]


def _unwrapped(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_unwrapped, value))
    return value.original if isinstance(value, Library | _NumberType) else value


def _wrapped(value: Any) -> Any:
    """Return a library's result.

    SciPy's objects, such as splines and sparse matrices, may yet be given symbolic numbers.
    """
    is_tool = isinstance(value, np.vectorize) or (package_of(value) == "scipy" and not isinstance(value, dict | tuple))
    return Library(value) if is_tool else lifted(value)


class Library:
    """A function or an object of a numerical library, which takes symbolic numbers where it has a rule."""

    __array_ufunc__ = None  # so that `array @ sparse_matrix` comes here

    def __init__(self, original: Any) -> None:
        self.original = original
        self.name = getattr(original, "__name__", "__call__")
        self.owner = original if self.name == "__call__" else getattr(original, "__self__", None)
        self.package = package_of(original)
        self.is_elementwise = isinstance(original, np.ufunc) or self.package == "math"
        self.for_numbers = real.RULES.get(self.name) if self.is_elementwise else None

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        original = self.original
        name = self.name
        owner = self.owner
        if self.is_elementwise and not kwargs and all(map(is_real, args)):  # the usual case in a loop
            if not is_symbolic(args):
                return original(*args)
            if self.for_numbers:
                return self.for_numbers(*args)
        args = args if original is np.vectorize else _unwrapped(args)
        kwargs = {key: _unwrapped(value) for key, value in kwargs.items()}
        if isinstance(original, np.vectorize):
            return each(original.pyfunc, *args)
        if isinstance(original, np.ufunc) or isinstance(owner, np.ufunc):
            ufunc, method = (owner, name) if isinstance(owner, np.ufunc) else (original, "__call__")
            if method == "__call__" and len(args) > ufunc.nin:
                args, kwargs["out"] = args[:-1], args[-1]
            if isinstance(kwargs.get("out"), np.ndarray):
                kwargs["out"] = (kwargs["out"],)
            return apply_ufunc(None, ufunc, method, *args, **kwargs)
        if is_symbolic((args, kwargs)):
            if hasattr(owner, "tocoo") and name == "dot":
                return sparse_product(owner, *args)
            for kind in type(owner).__mro__:
                if rule := ROUTINES.get(f"{kind.__name__}.{name}"):
                    return lifted(rule(owner, *args, **kwargs))
            if package_of(type(owner)) == "scipy":  # it might keep what it is given
                raise UntraceableError(f"SciPy's {type(owner).__name__} takes only plain numbers")
            if self.package in ("math", "cmath") and (ufunc := getattr(np, name, None)) and name in real.RULES:
                return ufunc(*(objects(own).item() + 0j * (self.package == "cmath") for own in args))
            if f"{self.package}.{name}" in ROUTINES:
                name = f"{self.package}.{name}"
        return _wrapped(call_routine(name, original, args, kwargs))

    def __getattr__(self, name: str) -> Any:
        found = getattr(self.original, name)
        return Library(found) if callable(found) and not isinstance(found, type) else _wrapped(found)

    def __getitem__(self, index: Any) -> Any:
        return _wrapped(self.original[index if is_symbolic(index) else plain(index)])

    def __neg__(self) -> Any:
        return _wrapped(-self.original)

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(_unwrapped(value), self.original)


def _library_operator(function: Callable[..., Any], is_reflected: bool) -> Callable[..., Any]:
    def method(self: Library, other: Any) -> Any:
        matrix = self.original
        is_product = function is operator.matmul or (function is operator.mul and "matrix" in type(matrix).__name__)
        if is_symbolic(other) and is_product and np.ndim(other):
            return sparse_product(matrix.T, traced(other).T).T if is_reflected else sparse_product(matrix, other)
        operands = matrix, plain(_unwrapped(other))
        return _wrapped(function(*reversed(operands)) if is_reflected else function(*operands))

    return method


for _name in "add", "sub", "mul", "matmul", "truediv":
    setattr(Library, f"__{_name}__", _library_operator(getattr(operator, _name), False))
    setattr(Library, f"__r{_name}__", _library_operator(getattr(operator, _name), True))


class _NumberType(type):
    """Stands in for a type such as `float`: as a conversion, as a dtype and in `isinstance`."""

    original: Any
    convert: Any

    def __call__(cls, *args: Any, **kwargs: Any) -> Any:
        if not is_symbolic(args):
            return lifted(cls.original(*plain(args), **kwargs))
        return cls.convert(*(objects(own).item() if np.size(own) == 1 else traced(own) for own in args))

    def __instancecheck__(cls, value: Any) -> bool:
        kind = {Real: np.float64, Complex: np.complex128}.get(type(value), type(value))
        return issubclass(kind, cls.original)

    def __getattr__(cls, name: str) -> Any:
        return getattr(cls.original, name)

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls.original

    def __hash__(cls) -> int:
        return hash(cls.original)


def _number_type(original: type, convert: Callable[..., Any]) -> type:
    members = {"original": original, "convert": staticmethod(convert), "dtype": np.dtype(original)}
    return _NumberType(original.__name__, (), members)


def _extreme(builtin: Any, rule: Any) -> Callable[..., Any]:
    def extreme(*args: Any, **kwargs: Any) -> Any:
        items = list(args[0]) if len(args) == 1 else list(args)
        if is_symbolic(items) and "key" not in kwargs and all(np.size(item) == 1 for item in items):
            return functools.reduce(rule, (objects(item).item() for item in items))
        return builtin(items, **kwargs)

    return extreme


def _all(items: Any) -> Any:
    found = True
    for item in items:
        if (found := both(found, item)) is False:
            break
    return found


def _sorted(items: Any, **kwargs: Any) -> list[Any]:
    items = list(items)
    if is_symbolic(items) and "key" not in kwargs and all(map(is_real, items)):
        return np.sort(traced(items)).tolist()[:: -1 if kwargs.get("reverse") else 1]
    return sorted(items, **kwargs)


# By the identity of what they replace
STAND_INS: dict[int, Any] = {
    **{id(kind): _number_type(kind, lambda value: value) for kind in (float, np.float64, np.longdouble)},
    **{id(kind): _number_type(kind, lambda a, b=0.0: a + 1j * b) for kind in (complex, np.complex128)},
    id(int): _number_type(int, np.trunc),
    id(bool): _number_type(bool, truth),
    id(min): _extreme(min, real.minimum),
    id(max): _extreme(max, real.maximum),
    id(sum): lambda items, start=0: sum(items, start) if getattr(items, "mask", None) is None else items.sum() + start,
    id(all): _all,
    id(any): lambda items: negation(_all(map(negation, items))),
    id(sorted): _sorted,
    id(print): lambda *_, **__: None,
    id(np.fromiter): lambda items, dtype, count=-1: Library(np.array)(list(items), dtype),
    id(np.vectorize): Library(np.vectorize),
}
BUILTINS = {name: STAND_INS.get(id(value), value) for name, value in vars(builtins).items()}
