# Run tapes over blocks of lanes. For one point a pack holds several terms; for a pack of points, one.

ctypedef pack (*Unary)(pack) noexcept nogil
ctypedef pack (*Binary)(pack, pack) noexcept nogil

cdef bytes name
cdef void* LIBRARY[N_OPERATORS]  # vector versions, where the system has them
for op, name in {EXP: b"v_exp", LOG: b"v_log", LOG10: b"v_log10", SIN: b"v_sin", COS: b"v_cos", TAN: b"v_tan",
                 SINH: b"v_sinh", COSH: b"v_cosh", TANH: b"v_tanh", ASIN: b"v_asin", ACOS: b"v_acos",
                 ATAN: b"v_atan", ASINH: b"v_asinh", ACOSH: b"v_acosh", ATANH: b"v_atanh", POW: b"vv_pow"}.items():
    LIBRARY[op] = vector_function(name)


cdef void apply_slowly(int op, pack* out, const pack* a, const pack* b, int count) noexcept nogil:
    """The operators that are no single instruction. Adding y - y turns an infinite y into NaN."""
    cdef int k
    cdef pack y
    if not LIBRARY[op]:
        for k in range(count * WIDTH):
            (<double*>out)[k] = apply(op, (<double*>a)[k], (<double*>b)[k])
    elif op == POW:
        for k in range(count):
            y = (<Binary>LIBRARY[op])(a[k], b[k])
            out[k] = y + (y - y) + (a[k] - a[k]) + (b[k] - b[k])
    elif op == EXP:  # the library is slow where it overflows or underflows, which random points often do
        for k in range(count):
            y = if_less(magnitude(a[k] - 709), 1, a[k], smaller(larger(a[k], -708), 708))
            y = (<Unary>LIBRARY[op])(y)
            out[k] = if_less(a[k], -708, 0, if_less(a[k], 710, y + (y - y), NAN))
    elif op == LOG:  # likewise outside its domain
        for k in range(count):
            y = (<Unary>LIBRARY[op])(if_at_most(a[k], 0, 1, smaller(a[k], 1e308)))
            out[k] = if_at_most(a[k], 0, NAN, y + (a[k] - a[k]))
    else:
        for k in range(count):
            y = (<Unary>LIBRARY[op])(a[k])
            out[k] = y + (y - y)


cdef inline pack parameter(const double* numbers, Py_ssize_t k, const lane* layout) noexcept nogil:
    if lane is pack:
        return splat(numbers[k])
    else:
        return (<const pack*>numbers)[k]


cdef void sweep(const Tape* tape, const Group* group, const int* slots, const double* base, lane* values,
                lane* outputs, pack* registers) noexcept nogil:
    """Given the outputs' constant parts `base`, those that the group alone writes are assigned."""
    cdef Py_ssize_t block = tape.block, stride = group.stride, first = 0, i, k, n_terms, count
    cdef Instruction step
    cdef pack* out
    cdef const pack* a
    cdef const pack* b
    cdef const int* at
    cdef const double* numbers
    cdef const double* coefficients
    cdef pack y
    cdef lane total
    while first < group.count:
        if lane is pack:
            count = n_terms = min(block, group.count - first)
        else:
            n_terms = min(block * WIDTH, group.count - first)
            count = (n_terms + WIDTH - 1) // WIDTH
        coefficients = group.parameters + first
        for i in range(tape.length):
            step = tape.code[i]
            out = registers + step.out * block
            a = registers + step.a * block
            b = registers + step.b * block
            if step.op == MUL:
                for k in range(count):
                    out[k] = a[k] * b[k]
            elif step.op == ADD:
                for k in range(count):
                    out[k] = a[k] + b[k]
            elif step.op == SUB:
                for k in range(count):
                    out[k] = a[k] - b[k]
            elif step.op == NEG:
                for k in range(count):
                    out[k] = -a[k]
            elif step.op == SQUARE:
                for k in range(count):
                    out[k] = a[k] * a[k]
            elif step.op == DIV:
                for k in range(count):
                    y = a[k] / b[k]
                    out[k] = y + (y - y)
            elif step.op == SQRT:
                for k in range(count):
                    out[k] = root(a[k])
            elif step.op == ABS:
                for k in range(count):
                    out[k] = magnitude(a[k])
            elif step.op == MUL_ZERO:
                for k in range(count):
                    out[k] = if_equal(a[k], 0, 0, if_equal(b[k], 0, 0, a[k] * b[k]))
            elif step.op == WHEN:
                for k in range(count):
                    out[k] = if_equal(a[k], 0, 0, if_equal(a[k], a[k], b[k], NAN))
            elif step.op == UNLESS:
                for k in range(count):
                    out[k] = if_equal(a[k], 0, b[k], if_equal(a[k], a[k], 0, NAN))
            elif step.op == LESS:
                for k in range(count):
                    out[k] = if_less(a[k], b[k], 1, if_at_most(b[k], a[k], 0, NAN))
            elif step.op == MAX:
                for k in range(count):
                    out[k] = if_equal(a[k], a[k], larger(a[k], b[k]), NAN)
            elif step.op == MIN:
                for k in range(count):
                    out[k] = if_equal(a[k], a[k], smaller(a[k], b[k]), NAN)
            elif step.op == LOAD_INPUT:
                at = group.inputs + step.a * stride + first
                for k in range(count):
                    if lane is pack:
                        out[k] = values[at[k]]
                    else:
                        out[k] = gather(values, at + k * WIDTH)
            elif step.op == LOAD_PARAMETER:
                numbers = group.parameters + step.a * stride + first
                for k in range(count):
                    out[k] = parameter[lane](numbers, k, values)
            elif step.op == TIMES_PARAMETER:
                numbers = group.parameters + step.b * stride + first
                for k in range(count):
                    out[k] = a[k] * parameter[lane](numbers, k, values)
            elif step.op == PLUS_PARAMETER:
                numbers = group.parameters + step.b * stride + first
                for k in range(count):
                    out[k] = a[k] + parameter[lane](numbers, k, values)
            elif step.op == LOAD_LITERAL:
                y = splat(tape.literals[step.a])
                for k in range(count):
                    out[k] = y
            elif step.op == ADD_TO_VALUE:
                at = group.targets + first
                if at[0] == at[n_terms - 1]:  # all of one function: keep the sum in a register
                    total = values[at[0]]
                    for k in range(n_terms):
                        total = total + coefficients[k] * (<const lane*>a)[k]
                    values[at[0]] = total
                    continue
                for k in range(n_terms):
                    values[at[k]] += coefficients[k] * (<const lane*>a)[k]
            elif step.op == ADD_TO_OUTPUT:
                at = slots + step.b * stride + first
                if base and group.alone[step.b]:
                    for k in range(n_terms):
                        outputs[at[k]] = coefficients[k] * (<const lane*>a)[k] + base[at[k]]
                else:
                    for k in range(n_terms):
                        outputs[at[k]] += coefficients[k] * (<const lane*>a)[k]
            else:
                apply_slowly(step.op, out, a, b, count)
        first += n_terms


cdef void evaluate_chunk(const Plan* plan, const Chunk* chunk, bint derivatives, lane* values, lane* slots,
                         pack* registers) noexcept nogil:
    """Write the chunk's functions, and their gradients if asked; touch nothing of another chunk."""
    cdef Py_ssize_t q, k, first
    cdef const int* start = plan.linear_start
    cdef const int* source = plan.linear_source
    cdef const double* coefficient = plan.linear_value
    cdef const int* order = plan.order
    cdef const double* constant = plan.constant
    cdef const int* at = plan.resets
    cdef const double* base = plan.base
    cdef lane* functions = values + plan.n
    cdef const Group* group
    cdef Link link
    cdef lane total
    for q in range(chunk.first_function, chunk[1].first_function):
        total = like(values[0], constant[q])
        for k in range(start[q], start[q + 1]):
            total = total + coefficient[k] * values[source[k]]
        functions[order[q]] = total
    if derivatives:
        for k in range(chunk.first_reset, chunk[1].first_reset):
            slots[at[k]] = like(values[0], base[at[k]])
    for k in range(chunk.first_group, chunk[1].first_group):
        group = &plan.groups[k]
        sweep[lane](&plan.tapes[2 * group.shape + derivatives], group, group.slots, base, values, slots, registers)
    if derivatives:
        for q in range(chunk.first_link, chunk[1].first_link):
            link = plan.links[q]
            total = slots[link.slot]
            first, at = plan.indptr[link.intermediate], plan.link_targets + link.first_target
            for k in range(plan.indptr[link.intermediate + 1] - first):
                slots[at[k]] += if_equal(total, 0, 0, total * slots[first + k])
