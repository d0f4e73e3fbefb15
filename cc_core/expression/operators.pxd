"""The operators of an expression graph and their meaning on one number. Undefined is NaN."""

from libc cimport math
from libc.math cimport NAN


cdef enum:
    # Leaves
    VARIABLE, CONSTANT
    # Binary
    ADD, SUB, MUL, DIV, POW, MIN, MAX, ATAN2, MOD
    WHEN, UNLESS  # b if a is true (false), else 0; the branch not taken may be undefined
    MUL_ZERO  # a product in which zero beats NaN, for the derivatives of such branches
    # A call of an imported function is a chain: a constant for its place in `Graph.calls`, a link for each real
    # argument, and a CALL of the last link. Its operands alone do not give its value, so `apply` cannot.
    ARGUMENT  # a link: b after the chain a
    DERIVATIVE  # in tapes alone: the output number b of the chain a
    LESS, LESS_EQUAL, EQUAL, ROUND_PLACES, TRUNC_PLACES, ROUND_DIGITS
    # Unary
    NEG, SQUARE, ABS, SQRT, LOGISTIC, SIGN, FLOOR, CEIL, TRUNC, CALL
    EXP, LOG, LOG10, SIN, COS, TAN, SINH, COSH, TANH, ASIN, ACOS, ATAN, ASINH, ACOSH, ATANH
    N_OPERATORS


cdef inline bint is_binary(int op) noexcept nogil:
    return ADD <= op < NEG


cdef inline bint is_stepwise(int op) noexcept nogil:
    """Constant between jumps, so its derivative is zero."""
    return LESS <= op <= ROUND_DIGITS or SIGN <= op <= TRUNC


cdef inline double defined(double a) noexcept nogil:
    """An infinite intermediate result is an error, even where a later operator would hide it."""
    return a if math.isfinite(a) else NAN


cdef inline double to_places(double a, double places, bint nearest) noexcept nogil:
    cdef double scale = math.pow(10, math.fabs(math.trunc(places)))
    cdef double scaled = a * scale if places >= 0 else a / scale
    if not math.fabs(scaled) < 1e17:
        return a
    scaled = math.rint(scaled) if nearest else math.trunc(scaled)
    if scaled == 0:
        return 0
    return scaled / scale if places >= 0 else scaled * scale


cdef inline double apply_binary(int op, double a, double b) noexcept nogil:
    if op == ADD:
        return a + b
    if op == MUL:
        return a * b
    if op == SUB:
        return a - b
    if op == DIV:
        return defined(a / b)
    if op == MUL_ZERO:
        return 0 if a == 0 or b == 0 else a * b
    if a != a:
        return NAN
    if op == WHEN or op == UNLESS:
        return b if (a != 0) == (op == WHEN) else 0
    if b != b:
        return NAN
    if op == POW:
        return defined(a * a if b == 2 else math.pow(a, b))
    if op == MIN or op == MAX:
        return a if (a < b) == (op == MIN) else b
    if op == ATAN2:
        return math.atan2(a, b)
    if op == MOD:
        return math.fmod(a, b)
    if op == LESS:
        return a < b
    if op == LESS_EQUAL:
        return a <= b
    if op == EQUAL:
        return a == b
    if op == ARGUMENT:
        return 0
    if op == ROUND_DIGITS:
        return to_places(a, b - 1 - math.floor(math.log10(math.fabs(a))), True) if a != 0 and b >= 1 else a
    return to_places(a, b, op == ROUND_PLACES)


cdef inline double apply_unary(int op, double a) noexcept nogil:
    if op == NEG:
        return -a
    elif op == SQUARE:
        return a * a
    elif op == ABS:
        return math.fabs(a)
    elif op == SQRT:
        return math.sqrt(a)
    elif op == LOGISTIC:
        return 1 / (1 + math.exp(-a))
    elif op == SIGN:
        return -1 if a < 0 else 1 if a >= 0 else NAN
    elif op == FLOOR:
        return math.floor(a)
    elif op == CEIL:
        return math.ceil(a)
    elif op == TRUNC:
        return math.trunc(a)
    elif op == EXP:
        return defined(math.exp(a))
    elif op == LOG:
        return defined(math.log(a))
    elif op == LOG10:
        return defined(math.log10(a))
    elif op == SIN:
        return math.sin(a)
    elif op == COS:
        return math.cos(a)
    elif op == TAN:
        return math.tan(a)
    elif op == SINH:
        return defined(math.sinh(a))
    elif op == COSH:
        return defined(math.cosh(a))
    elif op == TANH:
        return math.tanh(a)
    elif op == ASIN:
        return math.asin(a)
    elif op == ACOS:
        return math.acos(a)
    elif op == ATAN:
        return math.atan(a)
    elif op == ASINH:
        return math.asinh(a)
    elif op == ACOSH:
        return math.acosh(a)
    elif op == ATANH:
        return defined(math.atanh(a))
    return NAN


cdef inline double apply(int op, double a, double b) noexcept nogil:
    return apply_binary(op, a, b) if op < NEG else apply_unary(op, a)
