# Interval arithmetic, rounded outward: what an operator can give, and what its operands must be.

cdef struct Interval:
    double low, high


cdef inline Interval everything() noexcept nogil:
    return Interval(-INFINITY, INFINITY)


cdef inline Interval outward(double low, double high) noexcept nogil:
    """A NaN end, as from inf - inf, means no bound."""
    low, high = low - 1e-15 * fabs(low), high + 1e-15 * fabs(high)
    return Interval(low if low == low else -INFINITY, high if high == high else INFINITY)


cdef inline Interval before_underflow(Interval y) noexcept nogil:
    """The exact results that may round into y: near zero, an error is not relative."""
    if fabs(y.low) < 1e-300:
        y.low = -1e-300 if y.low <= 0 else 0
    if fabs(y.high) < 1e-300:
        y.high = 1e-300 if y.high >= 0 else 0
    return y


cdef inline Interval meet(Interval a, Interval b) noexcept nogil:
    return Interval(max(a.low, b.low), min(a.high, b.high))


cdef inline Interval negated(Interval a) noexcept nogil:
    return Interval(-a.high, -a.low)


cdef inline Interval plus(Interval a, Interval b) noexcept nogil:
    return outward(a.low + b.low, a.high + b.high)


cdef inline double product(double a, double b) noexcept nogil:
    return 0 if a == 0 or b == 0 else a * b


cdef inline Interval times(Interval a, Interval b) noexcept nogil:
    cdef double p = product(a.low, b.low), q = product(a.low, b.high)
    cdef double r = product(a.high, b.low), s = product(a.high, b.high)
    return outward(min(p, q, r, s), max(p, q, r, s))


cdef inline Interval inverse(Interval a) noexcept nogil:
    if a.low < 0 < a.high or a.low == a.high == 0:
        return everything()
    return outward(1 / a.high if a.high else -INFINITY, 1 / a.low if a.low else INFINITY)


cdef inline Interval other_factor(Interval y, Interval b) noexcept nogil:
    """The a with a * b in y."""
    return everything() if y.low <= 0 <= y.high and b.low <= 0 <= b.high else times(y, inverse(b))


cdef inline Interval size_of(Interval a) noexcept nogil:
    return Interval(max(a.low, -a.high, 0.0), max(-a.low, a.high))


cdef inline Interval with_size(Interval a, Interval size) noexcept nogil:
    """The part of a whose absolute value lies in `size`."""
    return Interval(size.low if a.low > -size.low else -size.high, -size.low if a.high < size.low else size.high)


cdef inline Interval positive_power(Interval a, double p) noexcept nogil:
    cdef double low = pow(max(a.low, 0.0), p), high = pow(max(a.high, 0.0), p)
    return outward(min(low, high) * (1 - 1e-13), max(low, high) * (1 + 1e-13))  # 1 / p was rounded


cdef inline Interval odd_power(Interval a, double p) noexcept nogil:
    cdef double low = copysign(pow(fabs(a.low), p), a.low), high = copysign(pow(fabs(a.high), p), a.high)
    return outward(low - 1e-13 * fabs(low), high + 1e-13 * fabs(high))


cdef inline Interval mapped(int op, Interval a) noexcept nogil:
    """For a rising function. An end outside its domain gives no bound."""
    return outward(apply_unary(op, a.low), apply_unary(op, a.high))


cdef Interval power(Interval a, Interval b) noexcept nogil:
    cdef double p = b.low
    if b.low != b.high:
        return meet(mapped(EXP, times(b, mapped(LOG, a))), Interval(0, INFINITY)) if a.low > 0 else everything()
    if p != floor(p) or fmod(p, 2) == 0:
        return positive_power(size_of(a) if p == floor(p) else a, p)
    return odd_power(a if p > 0 else inverse(a), fabs(p))


cdef Interval image(int op, Interval a, Interval b) noexcept nogil:
    if op == ADD or op == SUB:
        return plus(a, b if op == ADD else negated(b))
    if op == MUL or op == DIV:
        return times(a, b if op == MUL else inverse(b))
    if op == NEG:
        return negated(a)
    if op == POW or op == SQUARE:
        return power(a, b if op == POW else Interval(2, 2))
    if op == MIN:
        return Interval(min(a.low, b.low), min(a.high, b.high))
    if op == MAX:
        return Interval(max(a.low, b.low), max(a.high, b.high))
    if op == ABS:
        return size_of(a)
    if op == WHEN or op == UNLESS:
        return Interval(min(b.low, 0.0), max(b.high, 0.0))
    if op in (LESS, LESS_EQUAL, EQUAL):
        return Interval(0, 1)
    if op in (SIN, COS, SIGN):
        return Interval(-1, 1)
    if op in (ATAN2, ACOS, ASIN):
        return outward(0 if op == ACOS else -M_PI, M_PI)
    if op in (SQRT, EXP, ACOSH, COSH):
        return meet(mapped(op, size_of(a) if op == COSH else a), Interval(0, INFINITY))
    if op in (LOG, LOG10, SINH, TANH, ATAN, ASINH, ATANH, LOGISTIC, FLOOR, CEIL, TRUNC):
        return mapped(op, a)
    return everything()


cdef Interval domain(int op, Interval b) noexcept nogil:
    """Where the first operand must lie for the operator to be defined."""
    if op in (SQRT, LOG, LOG10) or (op == POW and b.low == b.high and b.low != floor(b.low)):
        return Interval(0, INFINITY)
    if op in (ASIN, ACOS, ATANH):
        return Interval(-1, 1)
    return Interval(1, INFINITY) if op == ACOSH else everything()


cdef Interval first_operand(int op, Interval y, Interval a, Interval b) noexcept nogil:
    cdef double p = b.low if op == POW else 2
    if op == ADD or op == SUB:
        return plus(y, negated(b) if op == ADD else b)
    if op == MUL:
        return other_factor(y, b)
    if op == DIV:
        return times(y, b)
    if op == NEG:
        return negated(y)
    if op == SQUARE or (op == POW and b.low == b.high and p):
        if p != floor(p):
            return positive_power(y, 1 / p)
        if fmod(p, 2) == 0:
            return with_size(a, positive_power(y, 1 / p))
        return odd_power(y if p > 0 else inverse(y), 1 / fabs(p))
    if op == ABS:
        return with_size(a, y)
    if op == MIN or op == MAX:
        return Interval(y.low, INFINITY) if op == MIN else Interval(-INFINITY, y.high)
    if op == SQRT:
        return positive_power(y, 2)
    if op == LOG or op == LOG10:
        return meet(mapped(EXP, y if op == LOG else times(y, outward(M_LN10, M_LN10))), Interval(0, INFINITY))
    if op == EXP and y.high > 0:
        return mapped(LOG, y)
    if op in (SINH, ASINH):
        return mapped(SINH if op == ASINH else ASINH, y)
    return domain(op, b)


cdef Interval second_operand(int op, Interval y, Interval a, Interval b) noexcept nogil:
    if op in (ADD, MUL, MIN, MAX):
        return first_operand(op, y, b, a)
    if op == SUB:
        return plus(a, negated(y))
    return other_factor(a, y) if op == DIV else everything()
