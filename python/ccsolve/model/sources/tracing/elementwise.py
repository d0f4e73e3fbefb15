"""Functions of real numbers, symbolic or not, under the names that NumPy, `math` and `scipy.special` give them."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from cc_core.expression.builder import Op, both, either, is_symbolic, negation, operate, select, truth


def _operator(op: Op) -> Callable[..., Any]:
    return functools.partial(operate, int(op))


divide, power, minimum, maximum, arctan2 = map(_operator, (Op.DIV, Op.POW, Op.MIN, Op.MAX, Op.ATAN2))
exp, log, sqrt, sin, cos, floor, expit = map(
    _operator, (Op.EXP, Op.LOG, Op.SQRT, Op.SIN, Op.COS, Op.FLOOR, Op.LOGISTIC)
)
sinh, cosh, _unit_sign = map(_operator, (Op.SINH, Op.COSH, Op.SIGN))
_STIRLING = 1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12  # in powers of 1 / x**2
_STIRLING_SHIFT = 9  # from here on, that series is exact to rounding
_ERFC_DEGREE = 27


def horner(coefficients: Any, x: Any) -> Any:
    return functools.reduce(lambda total, coefficient: total * x + coefficient, coefficients)


def hypot(*sides: Any) -> Any:
    return sqrt(sum(side * side for side in sides))


def _log_add_exp(a: Any, b: Any) -> Any:
    return select(a < b, b + log(1 + exp(a - b)), a + log(1 + exp(b - a)))


def _x_log_y(x: Any, y: Any) -> Any:
    return select(x == 0, 0.0, x * log(y))


@functools.cache
def _erfc_coefficients() -> list[float]:
    """Expand log(erfcx(x) / t) in powers of 2 t - 1, where t = 2 / (2 + x), as in Numerical Recipes (2007, 6.2.2)."""
    from scipy.special import erfcx

    series = np.polynomial.chebyshev.chebinterpolate(
        lambda u: np.log(erfcx(4 / (u + 1) - 2) * 2 / (u + 1)), _ERFC_DEGREE
    )
    return np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist()


def _log_erfc_of_size(x: Any) -> Any:
    t = 2 / (2 + _unit_sign(x) * x)  # unlike abs, this has the right slope at zero
    return log(t) + horner(_erfc_coefficients(), 2 * t - 1) - x * x


def _erfc(x: Any) -> Any:
    tail = exp(_log_erfc_of_size(x))
    return select(x < 0, 2 - tail, tail)


def ndtr(x: Any) -> Any:
    return _erfc(x / -math.sqrt(2)) / 2


def log_ndtr(x: Any) -> Any:
    return select(x <= 0, _log_erfc_of_size(x / -math.sqrt(2)) - math.log(2), log(ndtr(x)))


def _log_gamma(x: Any) -> Any:
    """Stirling's series beyond a shift, and the reflection formula for negative numbers."""
    positive = select(x < 0, 1 - x, x)
    z = positive + _STIRLING_SHIFT
    shifted = (z - 0.5) * log(z) - z + math.log(2 * math.pi) / 2 + horner(_STIRLING, 1 / (z * z)) / z
    value = shifted - log(math.prod(positive + k for k in range(_STIRLING_SHIFT)))
    return select(x < 0, log(divide(math.pi, abs(sin(math.pi * x)))) - value, value)


def _gamma(x: Any) -> Any:
    return select(x < 0, _unit_sign(sin(math.pi * x)), 1.0) * exp(_log_gamma(x))


def _log_beta(a: Any, b: Any) -> Any:
    return _log_gamma(a) + _log_gamma(b) - _log_gamma(a + b)


def _by_name(table: dict[str, Callable[..., Any]]) -> dict[str, Callable[..., Any]]:
    return {name: rule for names, rule in table.items() for name in names.split()}


# A symbolic number counts as finite: where it is not, the graph is undefined.
PREDICATES = _by_name({
    "less": operator.lt, "less_equal": operator.le, "greater": operator.gt, "greater_equal": operator.ge,
    "equal": operator.eq, "not_equal": operator.ne,
    "logical_and bitwise_and": both, "logical_or bitwise_or": either, "logical_not invert": negation,
    "logical_xor bitwise_xor": lambda a, b: truth(a) != truth(b),
    "isnan": lambda a: not is_symbolic(a) and bool(np.isnan(a)),
    "isinf": lambda a: not is_symbolic(a) and bool(np.isinf(a)),
    "isfinite": lambda a: is_symbolic(a) or bool(np.isfinite(a)),
    "signbit": lambda a: a < 0,
})  # fmt: skip
RULES = PREDICATES | _by_name({
    "add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "negative": operator.neg,
    "divide": divide, "power float_power pow": power, "absolute fabs": abs, "positive conjugate": lambda a: a,
    "square": lambda a: a * a, "reciprocal": lambda a: divide(1, a), "sqrt": sqrt, "hypot": hypot,
    "cbrt": lambda a: _unit_sign(a) * power(abs(a), 1 / 3),
    "minimum fmin": minimum, "maximum fmax": maximum, "clip": lambda a, low, high: minimum(maximum(a, low), high),
    "exp": exp, "exp2": lambda a: power(2, a), "exp10": lambda a: power(10, a), "expm1": lambda a: exp(a) - 1,
    "log": lambda a, base=math.e: divide(log(a), log(base)), "log10": _operator(Op.LOG10),
    "log2": lambda a: log(a) / math.log(2), "log1p": lambda a: log(1 + a), "logaddexp": _log_add_exp,
    "sin": sin, "cos": cos, "tan": _operator(Op.TAN), "sinh": sinh, "cosh": cosh, "tanh": _operator(Op.TANH),
    "arcsin asin": _operator(Op.ASIN), "arccos acos": _operator(Op.ACOS), "arctan atan": _operator(Op.ATAN),
    "arcsinh asinh": _operator(Op.ASINH), "arccosh acosh": _operator(Op.ACOSH), "arctanh atanh": _operator(Op.ATANH),
    "arctan2 atan2": arctan2,
    "radians deg2rad": lambda a: a * (math.pi / 180), "degrees rad2deg": lambda a: a * (180 / math.pi),
    "floor": floor, "ceil": _operator(Op.CEIL), "trunc": _operator(Op.TRUNC), "fmod": _operator(Op.MOD),
    "rint": lambda a: operate(Op.ROUND_PLACES, a, 0), "floor_divide": lambda a, b: floor(divide(a, b)),
    "remainder": lambda a, b: a - b * floor(divide(a, b)),
    "sign": lambda a: (a > 0) * 1.0 - (a < 0), "copysign": lambda a, b: abs(a) * _unit_sign(b),
    "heaviside": lambda a, middle: select(a == 0, middle, (a > 0) * 1.0),
    "expit": expit, "logit": lambda p: log(divide(p, 1 - p)), "log_expit": lambda a: -_log_add_exp(0.0, -a),
    "xlogy": _x_log_y, "xlog1py": lambda x, y: _x_log_y(x, 1 + y), "entr": lambda x: -_x_log_y(x, x),
    "rel_entr": lambda x, y: _x_log_y(x, divide(x, y)), "kl_div": lambda x, y: _x_log_y(x, divide(x, y)) - x + y,
    "huber": lambda delta, r: select(abs(r) <= delta, r * r / 2, delta * (abs(r) - delta / 2)),
    "pseudo_huber": lambda delta, r: delta * (hypot(delta, r) - delta),
    "erfc": _erfc, "erf": lambda a: 1 - _erfc(a), "ndtr": ndtr, "log_ndtr": log_ndtr,
    "gammaln lgamma loggamma": _log_gamma, "gamma": _gamma,
    "betaln": _log_beta, "beta": lambda a, b: exp(_log_beta(a, b)),
})  # fmt: skip
