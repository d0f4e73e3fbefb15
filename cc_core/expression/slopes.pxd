"""The first derivatives of each operator on one number."""

from libc cimport math

from cc_core.expression.operators cimport *


cdef struct Slopes:
    double a, b  # a unary operator has all of its slope in a


cdef inline Slopes binary_slopes(int op, double a, double b, double y) noexcept nogil:
    if op == ADD or op == SUB:
        return Slopes(1, 1 if op == ADD else -1)
    if op == MUL or op == MUL_ZERO:
        return Slopes(b, a)
    if op == DIV:
        return Slopes(1 / b, -y / b)
    if op == POW:
        return Slopes(b * y / a if a != 0 else b * math.pow(a, b - 1), y * math.log(a) if y != 0 else 0)
    if op == MIN or op == MAX:
        return Slopes(y == a, y != a)
    if op == ATAN2:
        return Slopes(b / (a * a + b * b), -a / (a * a + b * b))
    if op == MOD:
        return Slopes(1, -math.trunc(a / b))
    return Slopes(0, (op == WHEN and a != 0) or (op == UNLESS and a == 0))


cdef inline double unary_slope(int op, double a, double y) noexcept nogil:
    if op == NEG:
        return -1
    elif op == SQUARE:
        return 2 * a
    elif op == ABS:
        return apply_unary(SIGN, a)
    elif op == SQRT:
        return 0.5 / y
    elif op == LOGISTIC:
        return y * apply_unary(LOGISTIC, -a)
    elif op == EXP:
        return y
    elif op == LOG or op == LOG10:
        return 1 / a if op == LOG else 1 / (a * math.M_LN10)
    elif op == SIN or op == COS:
        return math.cos(a) if op == SIN else -math.sin(a)
    elif op == SINH or op == COSH:
        return math.cosh(a) if op == SINH else math.sinh(a)
    elif op == TAN or op == TANH:
        return 1 + y * y if op == TAN else 1 - y * y
    elif op == ASIN or op == ACOS:
        return (1 if op == ASIN else -1) / math.sqrt(1 - a * a)
    elif op == ATAN or op == ATANH:
        return 1 / (1 + a * a if op == ATAN else 1 - a * a)
    elif op == ASINH or op == ACOSH:
        return 1 / math.sqrt(a * a + (1 if op == ASINH else -1))
    return 0


cdef inline Slopes slopes(int op, double a, double b, double y) noexcept nogil:
    """The derivatives of y = apply(op, a, b)."""
    return binary_slopes(op, a, b, y) if op < NEG else Slopes(unary_slope(op, a, y), 0)
