"""Symbolic numbers, and the arrays that hold them.

A `Traced` array is a NumPy array of objects, each a plain or a symbolic number. So NumPy itself does the slicing,
broadcasting and most routines, and only what needs a number's value has a rule of its own.
"""

from __future__ import annotations

import dis
import functools
import numbers
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from cc_core.expression.builder import Op, Scalar, Symbolic, is_complex, is_real, is_symbolic, node_of, select, truth
from ccsolve.model.sources.tracing import elementwise as real
from ccsolve.model.sources.tracing.path import PATH, UntraceableError, open_path

ROUTINES: dict[str, Callable[..., Any]] = {}  # by name; `routines.py` and its like fill it
_MOST_TRACED_DATA = 500_000  # a larger array of data stays as it is, and cannot take symbolic numbers
_PERCENT = bytes([dis.opmap["BINARY_OP"], 6])  # the instruction for the operator %
_NUMBERS = Symbolic, float, int, complex, np.generic
_SHARING = {  # they write to their first argument or return a view of it, so it must not be converted
    "fill_diagonal", "copyto", "put", "put_along_axis", "place", "putmask", "asarray", "ravel", "reshape", "transpose",
}  # fmt: skip
_ON_OBJECTS = {"add", "subtract", "multiply", "negative", "matmul", "vecdot", "matvec", "vecmat"}  # NumPy's loops serve
_UFUNCS = {
    Op.ADD: np.add, Op.SUB: np.subtract, Op.MUL: np.multiply, Op.DIV: np.divide, Op.POW: np.power,
    Op.LESS: np.less, Op.LESS_EQUAL: np.less_equal, Op.EQUAL: np.equal,
}  # fmt: skip


def routine(names: str) -> Callable[[Any], Any]:
    """Make a function the rule for the library routines of these names."""

    def register(rule: Any) -> Any:
        ROUTINES.update(dict.fromkeys(names.split(), rule))
        return rule

    return register


def objects(value: Any) -> Any:
    """Any numbers as a plain array of objects."""
    if (
        isinstance(value, np.ndarray)
        and value.size > _MOST_TRACED_DATA
        and value.ndim == 1
        and not value.dtype.hasobject
    ):
        raise UntraceableError("it works on so much data that NumPy is as fast as a compiled form")
    return np.asarray(value, object)


def traced(value: Any) -> Any:
    return value if type(value) is Traced else objects(value).view(Traced)


def lifted(value: Any) -> Any:
    """Return a library's result, with its arrays made able to take symbolic numbers."""
    if type(value) in (tuple, list):
        return type(value)(map(lifted, value))
    if type(value) not in (np.ndarray, Traced):
        return value
    if value.dtype.hasobject:
        return value.view(Traced) if value.ndim else value.item()
    return traced(value) if value.dtype.char in "dD" and value.size <= _MOST_TRACED_DATA else value


def plain(value: Any) -> Any:
    """Return a value that holds nothing symbolic, as the function would have had it."""
    if type(value) in (tuple, list):
        return type(value)(map(plain, value))
    if type(value) is dict:
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, Traced):
        return objects(value).astype(complex if is_complex(value) else float)
    return value


def each(rule: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a rule for numbers to arrays that broadcast."""
    return lifted(np.frompyfunc(rule, len(arguments), 1)(*map(objects, arguments)))


def choose(condition: Any, then: Any, otherwise: Any) -> Any:
    """`select` for real and complex numbers."""
    if is_real(then) and is_real(otherwise):
        return select(condition, then, otherwise)
    return Complex.of(select(condition, then.real, otherwise.real), select(condition, then.imag, otherwise.imag))


def from_start(index: Any, size: int) -> Any:
    """Return a symbolic index, counted from the start even if it is negative."""
    return select(index < 0, index + size, index)


def call_routine(name: str, function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Call a library's routine: by its rule, or as it is on arrays of objects, or on plain numbers if all are."""
    shares_memory = (name in _SHARING and args and isinstance(args[0], Traced)) or kwargs.get("out") is not None
    if not (shares_memory or is_symbolic((args, kwargs))):
        return lifted(function(*plain(args), **plain(kwargs)))
    if any(getattr(argument, "mask", None) is not None for argument in args) and name not in ("sum", "max", "min"):
        raise UntraceableError(f"{name} gets a selection whose size depends on the variables; use np.where")
    if "array" not in name:
        kwargs.pop("dtype", None)
    return lifted(ROUTINES.get(name, function)(*args, **kwargs))


def _imported(ufunc: np.ufunc, *arguments: Any) -> Any:
    """Keep a special function that has no rule as a call, so that the rest is compiled around it."""
    if not is_symbolic(arguments):
        return float(ufunc(*arguments))
    builder = PATH.get().builder
    call = PATH.get().call_of(ufunc, tuple(not is_symbolic(own) for own in arguments))
    return Real(builder, builder.call(call, [node_of(builder, own) for own in arguments]))


@functools.cache
def _rule_for(ufunc: np.ufunc, has_complex: bool) -> Any:
    """Return the ufunc that does the same on arrays of objects."""
    name = ufunc.__name__
    if name in _ON_OBJECTS:
        return ufunc
    rule = (_COMPLEX_RULES if has_complex else real.RULES).get(name)
    if rule is None and (has_complex or ufunc.signature or "d" * ufunc.nin + "->d" not in ufunc.types):
        raise UntraceableError(f"{name} has no rule for symbolic numbers")
    return np.frompyfunc(rule or functools.partial(_imported, ufunc), ufunc.nin, 1, identity=ufunc.identity)


def apply_ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **kwargs: Any) -> Any:
    """NumPy's `__array_ufunc__`."""
    if method == "__call__" and not (out or kwargs) and is_symbolic(inputs):  # the usual case, kept short
        first, last = inputs[0], inputs[-1]
        if isinstance(first, _NUMBERS) and isinstance(last, _NUMBERS) and len(inputs) < 3:
            rule = (_COMPLEX_RULES if is_complex(inputs) else real.RULES).get(ufunc.__name__)
            if rule:  # NumPy's own numbers would come back here
                return rule(*[own.item() if isinstance(own, np.generic) else own for own in inputs])
        elif (
            getattr(first, "mask", None) is getattr(last, "mask", None) is None
            and ufunc.__name__ not in real.PREDICATES
        ):
            arrays = tuple(map(objects, inputs))  # plain ones, whose dtype is quick to read
            return lifted(_rule_for(ufunc, is_complex(arrays))(*arrays))
    where = kwargs.pop("where", True) if method == "__call__" else True
    mask = next((own.mask for own in inputs if isinstance(own, Traced) and own.mask is not None), None)
    if method == "at":
        inputs[0].before_write(...)
        return _rule_for(ufunc, is_complex(inputs)).at(objects(inputs[0]), plain(inputs[1]), *map(objects, inputs[2:]))
    if mask is not None and method == "reduce":
        neutral = {"maximum": -np.inf, "minimum": np.inf}.get(ufunc.__name__, ufunc.identity)
        inputs = (each(choose, mask, inputs[0], neutral),)
        mask = None
    if is_symbolic(inputs):
        kwargs = {name: kwargs[name] for name in kwargs.keys() - {"dtype", "casting", "subok", "order"}}
        if "where" in kwargs and kwargs["where"] is not True:
            kwargs.setdefault("initial", ufunc.identity)
        operands = [own if method == "reduceat" and k else objects(own) for k, own in enumerate(inputs)]
        result = getattr(_rule_for(ufunc, is_complex(inputs)), method)(*operands, **kwargs)
        if ufunc.__name__ in real.PREDICATES and not is_symbolic(result):
            result = np.asarray(result, bool)[()]
    else:
        kwargs = kwargs | {"dtype": None} if kwargs.get("dtype") == np.dtype(object) else kwargs
        result = getattr(ufunc, method)(*plain(inputs), **plain(kwargs))
    if out is not None:
        out[0][...] = result if where is True else each(choose, where, result, out[0])
        return out[0]
    result = lifted(result)
    if mask is not None:
        result = traced(result)
        result.mask = mask
    return result


class _Number:
    """What a symbolic number shares with one of NumPy's."""

    __slots__ = ()
    __array_ufunc__ = apply_ufunc

    def __getattr__(self, name: str) -> Any:
        """NumPy's loops over objects call a method that has the function's name. Others are those of an array."""
        if name in real.RULES and name != "clip":
            return functools.partial(getattr(np, name), self)
        if name.startswith("_") or name == "mask":
            raise AttributeError(name)
        return getattr(traced(self), name)

    def __getitem__(self, index: Any) -> Any:
        return lifted(traced(self)[index])

    __iter__ = None  # else `__getitem__` would make it look like a sequence

    def __float__(self) -> float:
        caller = sys._getframe(1)
        if caller.f_code.co_code[caller.f_lasti : caller.f_lasti + 2] == _PERCENT or not PATH.get(None):
            return self.current_value  # for a message, or in a log that outlives the trace
        raise UntraceableError("a plain number is needed, as by compiled code; write this step with NumPy's functions")

    def __index__(self) -> int:
        PATH.get().deciders.add(sys._getframe(1).f_code)  # once that is rewritten, it can look up a list
        raise UntraceableError(
            "an index or a count depends on the variables; index an array of floats, or use np.where"
        )


class Real(_Number, Scalar):
    __slots__ = ()
    imag = 0.0
    real = property(lambda self: self)

    def _mixed(self, op: int, a: Any, b: Any) -> Any:
        ufunc = _UFUNCS[Op(op)]
        if isinstance(b if a is self else a, np.ndarray | list | tuple):
            return ufunc(a, b)
        if isinstance(b if a is self else a, numbers.Complex | Complex) and is_complex((a, b)):
            return _COMPLEX_RULES[ufunc.__name__](a, b)
        return NotImplemented

    def __bool__(self) -> bool:
        return PATH.get().decide(truth(self)) if PATH.get(None) else bool(self.current_value)

    def __format__(self, specification: str) -> str:
        return format(self.current_value, specification.replace("d", ".0f"))

    def __repr__(self) -> str:
        return repr(self.current_value)


def _complex_operator(ufunc: np.ufunc, is_reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        operands = (other, self) if is_reflected else (self, other)
        return (ufunc if isinstance(other, np.ndarray | list | tuple) else _COMPLEX_RULES[ufunc.__name__])(*operands)

    return method


class Complex(_Number, Symbolic):
    __slots__ = "imag", "real"
    real: Any
    imag: Any
    __add__ = __radd__ = _complex_operator(np.add)
    __mul__ = __rmul__ = _complex_operator(np.multiply)
    __sub__ = _complex_operator(np.subtract)
    __rsub__ = _complex_operator(np.subtract, True)
    __truediv__ = _complex_operator(np.divide)
    __rtruediv__ = _complex_operator(np.divide, True)
    __pow__ = _complex_operator(np.power)
    __rpow__ = _complex_operator(np.power, True)

    @classmethod
    def of(cls, real_part: Any, imaginary_part: Any) -> Any:
        if not (isinstance(real_part, Scalar) or isinstance(imaginary_part, Scalar)):
            return complex(real_part, imaginary_part)
        made = cls()
        made.real = real_part
        made.imag = imaginary_part
        return made

    def __neg__(self) -> Any:
        return Complex.of(-self.real, -self.imag)

    def __abs__(self) -> Any:
        return real.hypot(self.real, self.imag)


def _product(a: Any, b: Any) -> Any:
    return Complex.of(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def _quotient(a: Any, b: Any) -> Any:
    top = _product(a, Complex.of(b.real, -b.imag))
    bottom = b.real * b.real + b.imag * b.imag
    if is_real(b):
        top, bottom = a, b
    return Complex.of(real.divide(top.real, bottom), real.divide(top.imag, bottom))


def _exp(z: Any) -> Any:
    return Complex.of(real.exp(z.real) * real.cos(z.imag), real.exp(z.real) * real.sin(z.imag))


def _log(z: Any) -> Any:
    return Complex.of(real.log(z.real * z.real + z.imag * z.imag) / 2, real.arctan2(z.imag, z.real))


def _power(z: Any, exponent: Any) -> Any:
    if is_symbolic(exponent) or exponent not in range(-64, 65):
        return _exp(_log(z) * exponent)
    whole = functools.reduce(_product, [z] * abs(int(exponent.real)), 1.0)
    return whole if exponent.real >= 0 else _quotient(1.0, whole)


_COMPLEX_RULES: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: Complex.of(a.real + b.real, a.imag + b.imag),
    "subtract": lambda a, b: Complex.of(a.real - b.real, a.imag - b.imag),
    "multiply": _product, "divide": _quotient, "power": _power, "exp": _exp, "log": _log, "absolute": abs,
    "conjugate": lambda z: Complex.of(z.real, -z.imag), "positive": lambda z: z,
    "square": lambda z: _product(z, z), "reciprocal": lambda z: _quotient(1.0, z), "sqrt": lambda z: _power(z, 0.5),
    "sin": lambda z: (_exp(1j * z) - _exp(-1j * z)) / 2j, "cos": lambda z: (_exp(1j * z) + _exp(-1j * z)) / 2,
    "sinh": lambda z: (_exp(z) - _exp(-z)) / 2, "cosh": lambda z: (_exp(z) + _exp(-z)) / 2,
    "tanh": lambda z: 1 - 2 / (_exp(2 * z) + 1), "isnan": real.RULES["isnan"], "isfinite": real.RULES["isfinite"],
}  # fmt: skip


def _by_routine(name: str) -> Callable[..., Any]:
    return lambda self, *args, **kwargs: getattr(np, name)(self, *args, **kwargs)


def _part(name: str) -> Any:
    """Return the property for the real or the imaginary part of an array."""

    def write(self: Any, new: Any) -> None:
        self[...] = each(Complex.of, new, self.imag) if name == "real" else each(Complex.of, self.real, new)

    return property(lambda self: each(operator.attrgetter(name), self), write)


class Traced(np.ndarray):
    """An array of plain and symbolic numbers."""

    # A selection by a symbolic condition keeps the whole array's shape, with that condition here.
    mask: Any = None
    __array_ufunc__ = apply_ufunc
    real = _part("real")
    imag = _part("imag")
    argmin, argmax, round = map(_by_routine, ("argmin", "argmax", "round"))

    @property
    def dtype(self) -> Any:
        """Tell the traced function of numbers, but NumPy, whose globals are a plain dict, of the objects."""
        if type(sys._getframe(1).f_globals) is dict:
            return super().dtype
        return np.dtype(complex if is_complex(objects(self)) else float)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        def on_objects(*args: Any, **kwargs: Any) -> Any:
            return np.ndarray.__array_function__(self, function, (np.ndarray,), args, kwargs)

        return call_routine(function.__name__, on_objects, args, dict(kwargs))

    def __getitem__(self, index: Any) -> Any:
        if type(index) is int or not is_symbolic(index):
            return super().__getitem__(index)
        if isinstance(index, Real) and not index.is_condition:
            index = from_start(index, len(self))
            pairs = enumerate(self)
            return functools.reduce(lambda rest, pair: each(choose, index == pair[0], pair[1], rest), pairs, self[-1])
        if np.shape(index) != self.shape or not all(own.is_condition for own in index.flat if is_symbolic(own)):
            return traced([self[own] for own in traced(index)[:]]) if isinstance(index, Traced) else index.__index__()
        selection = self.copy()
        selection.mask = index
        return selection

    def __setitem__(self, index: Any, value: Any) -> None:
        if type(index) is not int and is_symbolic(index):
            index, value = ..., each(choose, index, value, self)
        elif isinstance(value, np.ndarray | list) and not isinstance(super().__getitem__(index), np.ndarray):
            value = objects(value).item()
        self.before_write(index)
        super().__setitem__(index, value)

    def __len__(self) -> int:
        if self.mask is not None:
            raise UntraceableError("the size of a selection depends on the variables; use np.where")
        return super().__len__()

    def before_write(self, index: Any) -> None:
        if path := open_path():
            cells = objects(self)
            path.before_write(lambda: lifted(np.array(cells[index], object)), lambda new: self.put_back(index, new))

    def put_back(self, index: Any, value: Any) -> None:
        objects(self)[index] = value

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        if not is_symbolic(self):
            return lifted(plain(self).astype(dtype, *args, **kwargs))
        rule = {"b": truth, "i": real.RULES["trunc"], "u": real.floor}.get(np.dtype(dtype).kind)
        return each(rule, self) if rule else lifted(self.copy())

    def sort(self, axis: int = -1, **_: Any) -> None:  # type: ignore[override]
        self[...] = np.sort(self, axis)


numbers.Real.register(Real)
