# The operators that take more than one instruction, or are rare, on arrays of packs.

ctypedef pack (*Unary)(pack) noexcept nogil
ctypedef pack (*Binary)(pack, pack) noexcept nogil

cdef bytes name
cdef void* LIBRARY[N_OPERATORS]  # vector versions, where the system has them
for op, name in {LOG: b"v_log", LOG10: b"v_log10", SIN: b"v_sin", COS: b"v_cos", TAN: b"v_tan",
                 SINH: b"v_sinh", COSH: b"v_cosh", TANH: b"v_tanh", ASIN: b"v_asin", ACOS: b"v_acos",
                 ATAN: b"v_atan", ASINH: b"v_asinh", ACOSH: b"v_acosh", ATANH: b"v_atanh", POW: b"vv_pow"}.items():
    LIBRARY[op] = vector_function(name)


cdef inline pack exponential(pack a) noexcept nogil:
    """exp to within about one unit in the last place; 0 below -708, and NaN where it overflows.

    With a = k log 2 + r it is 2^k times a Taylor series in r. Inline, successive packs overlap as calls cannot.
    """
    cdef pack x = smaller(710, larger(-708, a))
    cdef pack rounded = x * M_LOG2E + ROUNDER
    cdef pack k = rounded - ROUNDER
    # log 2 in two parts, of which the first is short enough for its product to be exact
    cdef pack r = x - k * 6.93147180369123816490e-01 - k * 1.90821492927058770002e-10
    cdef pack r2 = r * r
    cdef pack r4 = r2 * r2
    cdef pack low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120))
    cdef pack middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880))
    cdef pack high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800.0))
    # Doubling comes first, because 2^k overflows a little before exp does.
    cdef pack y = (2 + 2 * (r + r2 * (low + r4 * (middle + r4 * high)))) * half_power_of_two(rounded)
    return if_less(a, -708, 0, y + (y - y))


cdef void apply_slowly(int op, pack* out, const pack* a, const pack* b, int count) noexcept nogil:
    """The operators that need a library. Adding y - y turns an infinite y into NaN."""
    cdef int k
    cdef pack y
    if not LIBRARY[op]:
        for k in range(count * WIDTH):
            (<double*>out)[k] = apply(op, (<double*>a)[k], (<double*>b)[k])
    elif op == POW:
        for k in range(count):
            y = (<Binary>LIBRARY[op])(a[k], b[k])
            out[k] = y + (y - y) + (a[k] - a[k]) + (b[k] - b[k])
    elif op == LOG:  # the library is slow outside its domain, where random points often are
        for k in range(count):
            y = (<Unary>LIBRARY[op])(if_at_most(a[k], 0, 1, smaller(a[k], 1e308)))
            out[k] = if_at_most(a[k], 0, NAN, y + (a[k] - a[k]))
    else:
        for k in range(count):
            y = (<Unary>LIBRARY[op])(a[k])
            out[k] = y + (y - y)


cdef void apply_unchained(int op, pack* out, const pack* a, const pack* b, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t k
    cdef pack y
    if op == DIV:
        for k in range(count):
            y = a[k] / b[k]
            out[k] = y + (y - y)
    elif op == EXP:
        for k in range(count):
            out[k] = exponential(a[k])
    elif op == SQRT:
        for k in range(count):
            out[k] = root(a[k])
    elif op == ABS:
        for k in range(count):
            out[k] = magnitude(a[k])
    elif op == MUL_ZERO:
        for k in range(count):
            out[k] = if_equal(a[k], 0, 0, if_equal(b[k], 0, 0, a[k] * b[k]))
    elif op == WHEN:
        for k in range(count):
            out[k] = if_equal(a[k], 0, 0, if_equal(a[k], a[k], b[k], NAN))
    elif op == UNLESS:
        for k in range(count):
            out[k] = if_equal(a[k], 0, b[k], if_equal(a[k], a[k], 0, NAN))
    elif op == LESS:
        for k in range(count):
            out[k] = if_less(a[k], b[k], 1, if_at_most(b[k], a[k], 0, NAN))
    elif op == MAX:
        for k in range(count):
            out[k] = if_equal(a[k], a[k], larger(a[k], b[k]), NAN)
    elif op == MIN:
        for k in range(count):
            out[k] = if_equal(a[k], a[k], smaller(a[k], b[k]), NAN)
    else:
        apply_slowly(op, out, a, b, count)


cdef void apply_call(const Tape* tape, const Instruction* step, pack* registers, Py_ssize_t count) noexcept nogil:
    """An imported function, lane by lane."""
    cdef const int* operands = tape.operands + step.a
    cdef double* lanes = <double*>registers
    cdef double[MAX_ARGUMENTS] arguments
    cdef Py_ssize_t j, k, size = BLOCK * WIDTH
    for k in range(count * WIDTH):
        for j in range(operands[0]):
            arguments[j] = lanes[operands[2 + j] * size + k]
        lanes[step.out * size + k] = (<Calls>tape.calls).output(<int>lanes[operands[1] * size + k], arguments, step.b)
