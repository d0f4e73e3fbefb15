# Evaluate a chunk: its linear parts, its terms, then the chain rule through intermediates.


cdef inline void evaluate_linear_parts(const Plan* plan, const Chunk* chunk, lane* values) noexcept nogil:
    cdef Py_ssize_t s, q, k, p, n_packs = packs_for[lane](WIDTH, values)
    cdef const int* start = plan.linear_start
    cdef const int* source = plan.linear_source
    cdef const double* coefficient = plan.linear_value
    cdef const int* order = plan.order
    cdef const double* constant = plan.constant
    cdef lane* functions = values + plan.n
    cdef pack[WIDTH] totals
    cdef lane total
    for s in range((chunk.first_loose - chunk.first_function) // WIDTH):
        q = chunk.first_function + s * WIDTH
        for p in range(n_packs):
            totals[p] = parameter[lane](constant + q, p, values)
        k = start[q]
        while k < start[q + WIDTH]:
            for p in range(n_packs):
                totals[p] += parameter[lane](coefficient + k, p, values) * read_pack[lane](values, source + k, p)
            k += WIDTH
        for p in range(n_packs):
            write_pack[lane](functions, order + q, p, totals[p])
    for q in range(chunk.first_loose, chunk[1].first_function):
        total = like(values[0], constant[q])
        for k in range(start[q], start[q + 1]):
            total = total + coefficient[k] * values[source[k]]
        functions[order[q]] = total


cdef void evaluate_chunk(const Plan* plan, const Chunk* chunk, bint derivatives, lane* values, lane* slots,
                         pack* registers) noexcept nogil:
    """Write the chunk's functions, and their gradients if asked; touch nothing of another chunk."""
    cdef Py_ssize_t q, k, first
    cdef const int* at = plan.resets
    cdef const double* base = plan.base
    cdef const Group* group
    cdef Link link
    cdef lane total
    evaluate_linear_parts[lane](plan, chunk, values)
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
            first = plan.indptr[link.intermediate]
            at = plan.link_targets + link.first_target
            for k in range(plan.indptr[link.intermediate + 1] - first):
                slots[at[k]] += if_equal(total, 0, 0, total * slots[first + k])
