# Run tapes over blocks of lanes. For one point a pack holds several terms; for a pack of points, one.


cdef inline void add_terms(lane* target, const int* at, const double* coefficients, const pack* terms,
                           Py_ssize_t n_terms) noexcept nogil:
    cdef Py_ssize_t k, first = 0
    if lane is double:  # spare lanes must not be added
        for k in range(n_terms // WIDTH):
            add_at(target, at + k * WIDTH, (<const pack*>coefficients)[k] * terms[k])
        first = n_terms - n_terms % WIDTH
    for k in range(first, n_terms):
        target[at[k]] += coefficients[k] * (<const lane*>terms)[k]


cdef inline void add_to_values(lane* values, const Group* group, Py_ssize_t first, const pack* terms,
                               Py_ssize_t n_terms) noexcept nogil:
    cdef const int* at = group.targets + first
    cdef const double* coefficients = group.parameters + first
    cdef Py_ssize_t k, n_done = 0
    cdef pack partial = splat(0)
    cdef lane total
    if not (group.by_function and at[0] == at[n_terms - 1]):
        add_terms[lane](values, at, coefficients, terms, n_terms)
        return
    total = values[at[0]]  # all of one function: keep the sum in a register
    if lane is double:
        for k in range(n_terms // WIDTH):
            partial = partial + (<const pack*>coefficients)[k] * terms[k]
        total += sum_of(partial)
        n_done = n_terms - n_terms % WIDTH
    for k in range(n_done, n_terms):
        total = total + coefficients[k] * (<const lane*>terms)[k]
    values[at[0]] = total


cdef inline void add_to_outputs(lane* outputs, const int* at, int way, const double* base, const double* coefficients,
                                const pack* terms, Py_ssize_t n_terms) noexcept nogil:
    """Spare lanes repeat the last term, so they may be assigned."""
    cdef Py_ssize_t k
    cdef pack* cells = <pack*>(outputs + at[0])
    if way == ASSIGNS_CELLS:
        for k in range(packs_for[lane](n_terms, outputs)):
            cells[k] = terms[k]
    elif way == ASSIGNS:
        for k in range(packs_for[lane](n_terms, outputs)):
            write_pack[lane](outputs, at, k, parameter[lane](coefficients, k, outputs) * terms[k])
    elif way == ASSIGNS_WITH_BASE:
        for k in range(packs_for[lane](n_terms, outputs)):
            write_pack[lane](outputs, at, k, parameter[lane](coefficients, k, outputs) * terms[k]
                             + parameter_at[lane](base, at, k, outputs))
    else:
        add_terms[lane](outputs, at, coefficients, terms, n_terms)


cdef void sweep_blocks(const Tape* tape, const Group* group, const int* slots, const double* base, lane* values,
                       lane* outputs, pack* registers) noexcept nogil:
    """Run the full blocks. Their loops are unrolled, so the compiler keeps the latest result `y` out of memory."""
    cdef Py_ssize_t k, first = 0, stride = group.stride, n_terms = BLOCK * sizeof(pack) // sizeof(lane)
    cdef const Instruction* step
    cdef const Instruction* end = tape.code + tape.length
    cdef pack[BLOCK] y  # every tape begins by loading it; given a first value, GCC keeps it in memory
    cdef pack* b
    cdef const int* at
    cdef const double* numbers
    while first + n_terms <= group.count:
        step = tape.code
        while step < end:
            if step.loads:
                b = registers + <Py_ssize_t>step.a * BLOCK
                for k in range(BLOCK):
                    y[k] = b[k]
            if step.op == MUL:
                b = registers + <Py_ssize_t>step.b * BLOCK
                for k in range(BLOCK):
                    y[k] = y[k] * b[k]
            elif step.op == ADD:
                b = registers + <Py_ssize_t>step.b * BLOCK
                for k in range(BLOCK):
                    y[k] = y[k] + b[k]
            elif step.op == SUB:
                b = registers + <Py_ssize_t>step.b * BLOCK
                for k in range(BLOCK):
                    y[k] = y[k] - b[k]
            elif step.op == SUBTRACT_FROM:
                b = registers + <Py_ssize_t>step.b * BLOCK
                for k in range(BLOCK):
                    y[k] = b[k] - y[k]
            elif step.op == NEG:
                for k in range(BLOCK):
                    y[k] = -y[k]
            elif step.op == SQUARE:
                for k in range(BLOCK):
                    y[k] = y[k] * y[k]
            elif step.op == TWICE:
                for k in range(BLOCK):
                    y[k] = y[k] + y[k]
            elif step.op == LOAD_INPUT:
                at = group.inputs + step.a * stride + first
                for k in range(BLOCK):
                    y[k] = read_pack[lane](values, at, k)
            elif step.op == TIMES_INPUT:
                at = group.inputs + step.b * stride + first
                for k in range(BLOCK):
                    y[k] = y[k] * read_pack[lane](values, at, k)
            elif step.op == PLUS_INPUT:
                at = group.inputs + step.b * stride + first
                for k in range(BLOCK):
                    y[k] = y[k] + read_pack[lane](values, at, k)
            elif step.op == MINUS_INPUT:
                at = group.inputs + step.b * stride + first
                for k in range(BLOCK):
                    y[k] = y[k] - read_pack[lane](values, at, k)
            elif step.op == LOAD_PARAMETER:
                numbers = group.parameters + step.a * stride + first
                for k in range(BLOCK):
                    y[k] = parameter[lane](numbers, k, values)
            elif step.op == TIMES_PARAMETER:
                numbers = group.parameters + step.b * stride + first
                for k in range(BLOCK):
                    y[k] = y[k] * parameter[lane](numbers, k, values)
            elif step.op == PLUS_PARAMETER:
                numbers = group.parameters + step.b * stride + first
                for k in range(BLOCK):
                    y[k] = y[k] + parameter[lane](numbers, k, values)
            elif step.op == LOAD_LITERAL:
                for k in range(BLOCK):
                    y[k] = splat(tape.literals[step.a])
            elif step.op == ADD_TO_VALUE:
                add_to_values[lane](values, group, first, y, n_terms)
            elif step.op == ADD_TO_OUTPUT:
                add_to_outputs[lane](outputs, slots + step.b * stride + first, group.writing[step.b] if base else ADDS,
                                     base, group.parameters + first, y, n_terms)
            else:
                b = registers + <Py_ssize_t>step.out * BLOCK
                if step.op == CALL:
                    apply_call(tape, step, registers, BLOCK)
                else:
                    apply_unchained(step.op, b, registers + step.a * BLOCK, registers + step.b * BLOCK, BLOCK)
                for k in range(BLOCK):
                    y[k] = b[k]
            if step.stores:
                b = registers + <Py_ssize_t>step.out * BLOCK
                for k in range(BLOCK):
                    b[k] = y[k]
            step += 1
        first += n_terms


cdef void sweep_rest(const Tape* tape, const Group* group, const int* slots, const double* base, lane* values,
                     lane* outputs, pack* registers, Py_ssize_t n_terms) noexcept nogil:
    """Run the last `n_terms`, which are too few for a block."""
    cdef Py_ssize_t i, k, stride = group.stride, first = group.count - n_terms, count = packs_for[lane](n_terms, values)
    cdef const Instruction* step
    cdef pack* out
    cdef const pack* a
    cdef const pack* b
    cdef const int* at
    cdef const double* numbers
    for i in range(tape.length):
        step = &tape.code[i]
        out = registers + <Py_ssize_t>step.out * BLOCK
        a = registers + <Py_ssize_t>step.a * BLOCK
        b = registers + <Py_ssize_t>step.b * BLOCK
        if step.op == MUL:
            for k in range(count):
                out[k] = a[k] * b[k]
        elif step.op == ADD or step.op == TWICE:
            for k in range(count):
                out[k] = a[k] + b[k]
        elif step.op == SUB:
            for k in range(count):
                out[k] = a[k] - b[k]
        elif step.op == SUBTRACT_FROM:
            for k in range(count):
                out[k] = b[k] - a[k]
        elif step.op == NEG:
            for k in range(count):
                out[k] = -a[k]
        elif step.op == SQUARE:
            for k in range(count):
                out[k] = a[k] * a[k]
        elif step.op == LOAD_INPUT:
            at = group.inputs + step.a * stride + first
            for k in range(count):
                out[k] = read_pack[lane](values, at, k)
        elif step.op == TIMES_INPUT:
            at = group.inputs + step.b * stride + first
            for k in range(count):
                out[k] = a[k] * read_pack[lane](values, at, k)
        elif step.op == PLUS_INPUT:
            at = group.inputs + step.b * stride + first
            for k in range(count):
                out[k] = a[k] + read_pack[lane](values, at, k)
        elif step.op == MINUS_INPUT:
            at = group.inputs + step.b * stride + first
            for k in range(count):
                out[k] = a[k] - read_pack[lane](values, at, k)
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
            for k in range(count):
                out[k] = splat(tape.literals[step.a])
        elif step.op == ADD_TO_VALUE:
            add_to_values[lane](values, group, first, a, n_terms)
        elif step.op == ADD_TO_OUTPUT:
            add_to_outputs[lane](outputs, slots + step.b * stride + first, group.writing[step.b] if base else ADDS,
                                 base, group.parameters + first, a, n_terms)
        elif step.op == CALL:
            apply_call(tape, step, registers, count)
        else:
            apply_unchained(step.op, out, a, b, count)


cdef inline void sweep(const Tape* tape, const Group* group, const int* slots, const double* base, lane* values,
                       lane* outputs, pack* registers) noexcept nogil:
    """Given the outputs' constant parts `base`, those that the group alone writes are assigned."""
    cdef Py_ssize_t n_left = <size_t>group.count % (BLOCK * sizeof(pack) // sizeof(lane))
    if group.count > n_left:
        sweep_blocks[lane](tape, group, slots, base, values, outputs, registers)
    if n_left:
        sweep_rest[lane](tape, group, slots, base, values, outputs, registers, n_left)
