# The step of the rules `basic` and `sum`, as the sparse sums of `simd/slices.pxd`. For one point each lane is a sum,
# and for a pack of points each pack is. Either way the sums of a slice share each loop and stay in registers.

cdef enum:
    ALL_LANES = (1 << WIDTH) - 1


cdef inline Py_ssize_t height_of(const lane* layout) noexcept nogil:
    return slice_height(WIDTH, sizeof(lane) // sizeof(double))


cdef inline pack read_cells(const lane* cells, const int* at, Py_ssize_t p) noexcept nogil:
    if lane is pack:
        return (<const pack*>(<const double*>cells + at[p]))[0]
    else:
        at += p * WIDTH
        if WIDTH == 1 or at[0] >= 0:
            return load_singly(cells, at)
        if at[0] == ADJACENT_CELLS:
            return (<const pack*>(cells + at[1]))[0]
        return splat(cells[at[1]])


cdef inline bint carry(int role, pack* totals, lane* carried) noexcept nogil:
    """Pass the total of a spread sum on to its own lane of the slice. Tell whether the slice is complete."""
    cdef Py_ssize_t p, n_packs = packs_for[lane](height_of[lane](carried), carried)
    cdef pack total = totals[0]
    if role == END_OF_SLICE:
        for p in range(n_packs):
            totals[p] += (<pack*>carried)[p]
            (<pack*>carried)[p] = splat(0)
        return True
    for p in range(1, n_packs):
        total = total + totals[p]
    if lane is pack:
        carried[role] = total
    else:
        for p in range(n_packs):  # whole packs, since a wide load would wait for a narrow store
            (<pack*>carried)[p] += if_equal(LANES_OF_MASK[1 << role >> p * WIDTH & ALL_LANES], 0, 0, sum_of(total))
    return False


cdef void sort_bounds(const Run* run, lane* cells) noexcept nogil:
    """Copy the rows' bounds into the order of the slices: those of each slice are its lower, then its upper ones."""
    cdef const Slices* slices = <const Slices*>run.slices
    cdef const cc_problem* problem = run.problem
    cdef const int* rows = slices.rows.owners
    cdef double* bounds = <double*>(cells + slices.first_bound)
    cdef Py_ssize_t _, p, height = height_of[lane](cells)
    for _ in range(slices.rows.size // height):
        for p in range(height):
            bounds[p] = problem.row_lower[rows[p]] if rows[p] < problem.m else 0
            bounds[height + p] = problem.row_upper[rows[p]] if rows[p] < problem.m else 0
        rows += height
        bounds += 2 * height


cdef void sum_entries(const Slices* slices, lane* cells) noexcept nogil:
    """Compute the entries of the Jacobian that have several parts."""
    cdef Py_ssize_t q, p, height = height_of[lane](cells), n_packs = packs_for[lane](height, cells)
    cdef const Part* parts = slices.entries.parts
    cdef const int* at = slices.entries.cells
    cdef const int* end
    cdef const double* numbers = slices.entries.numbers
    cdef pack* out = <pack*>(cells + slices.first_entry)
    cdef pack[MAX_PACKS] total, carried
    for p in range(n_packs):
        carried[p] = splat(0)
    for q in range(slices.entries.n_parts):
        for p in range(n_packs):
            total[p] = parameter[lane](numbers, p, cells)
        numbers += height
        end = at + parts[q].lengths[<int>LINEAR_ITEM] * height
        while at < end:
            for p in range(n_packs):
                total[p] += parameter[lane](numbers, p, cells) * read_cells[lane](cells, at, p)
            at = rolled(at + height)
            numbers += height
        if parts[q].role == WHOLE_SLICE or carry[lane](parts[q].role, total, <lane*>carried):
            for p in range(n_packs):
                out[p] = total[p]
            out += n_packs


cdef inline void find_scales(const pack* value, const pack* norm, const double* bounds, pack threshold, pack* summary,
                             lane* scales) noexcept nogil:
    """Write the scales of a slice, with zero for the rows whose squared feasibility vector is within `threshold`."""
    cdef Py_ssize_t p, height = height_of[lane](scales), n_packs = packs_for[lane](height, scales)
    cdef pack[MAX_PACKS] r, scale, length
    cdef pack total = splat(0)
    for p in range(n_packs):
        r[p] = smaller(parameter[lane](bounds + height, p, scales),
                       larger(parameter[lane](bounds, p, scales), value[p])) - value[p]
        scale[p] = r[p] / norm[p]
        length[p] = scale[p] * r[p]
        total = total + (length[p] + norm[p]) if p else length[p] + norm[p]
    if lanes_above(splat(INFINITY), total) == ALL_LANES:
        for p in range(n_packs):
            summary[VIOLATION] = larger(magnitude(r[p]), summary[VIOLATION])
            summary[LONGEST] = larger(length[p], summary[LONGEST])
    else:
        for p in range(n_packs):
            length[p] = summarise(r[p], norm[p], length[p], summary)
    for p in range(n_packs):
        (<pack*>scales)[p] = if_less(threshold, length[p], scale[p], 0)


cdef void sum_rows(const Run* run, lane* cells, bint with_values, pack* summary) noexcept nogil:
    """Write the rows' values if asked. Given a summary, also write their scales and fill it in.

    The secant step divides by the change in a value, so one loop must compute the value with and without scales.
    """
    cdef const Slices* slices = <const Slices*>run.slices
    cdef Py_ssize_t p, first = 0, height = height_of[lane](cells), n_packs = packs_for[lane](height, cells)
    cdef const Part* part = slices.rows.parts - 1
    cdef const Part* last = part + slices.rows.n_parts
    cdef const int* at = slices.rows.cells
    cdef const int* end
    cdef const double* numbers = slices.rows.numbers
    cdef const double* bounds = <const double*>(cells + slices.first_bound)
    cdef lane* scales = cells + slices.first_scale
    cdef pack[MAX_PACKS] value, norm, carried_value, carried_norm
    cdef pack[N_SUMMARY] totals  # a copy, which the compiler can keep in registers
    cdef pack a, b, threshold = splat(run.options.alpha * run.options.alpha)
    for p in range(N_SUMMARY):
        totals[p] = splat(0)
    for p in range(n_packs):
        carried_value[p] = splat(0)
        carried_norm[p] = splat(0)
    while part < last:
        part += 1
        for p in range(n_packs):
            value[p] = parameter[lane](numbers, p, cells)
            norm[p] = parameter[lane](numbers + height, p, cells)
        numbers += 2 * height
        end = at + part.lengths[<int>LINEAR_ITEM] * height
        while at < end:
            for p in range(n_packs):
                value[p] += parameter[lane](numbers, p, cells) * read_cells[lane](cells, at, p)
            at = rolled(at + height)
            numbers += height
        end = at + part.lengths[<int>SQUARE_ITEM] * height
        while at < end:
            for p in range(n_packs):
                a = read_cells[lane](cells, at, p)
                a = a * a
                value[p] += parameter[lane](numbers, p, cells) * a
                norm[p] += parameter[lane](numbers + height, p, cells) * a
            at = rolled(at + height)
            numbers += 2 * height
        end = at + part.lengths[<int>PRODUCT_ITEM] * 2 * height
        while at < end:
            for p in range(n_packs):
                a = read_cells[lane](cells, at, p)
                b = read_cells[lane](cells, at + height, p)
                value[p] += parameter[lane](numbers, p, cells) * (a * b)
                norm[p] += parameter[lane](numbers + height, p, cells) * a * a
                norm[p] += parameter[lane](numbers + 2 * height, p, cells) * b * b
            at = rolled(at + 2 * height)
            numbers += 3 * height
        end = at + part.lengths[<int>SLOPE_ITEM] * height
        while at < end:
            for p in range(n_packs):
                a = read_cells[lane](cells, at, p)
                norm[p] += parameter[lane](numbers, p, cells) * a * a
            at = rolled(at + height)
            numbers += height
        if part.role != WHOLE_SLICE:
            carry[lane](part.role, norm, <lane*>carried_norm)
            if not carry[lane](part.role, value, <lane*>carried_value):
                continue
        if with_values:  # the padding lands on the objective
            for p in range(n_packs):
                write_pack[lane](<lane*>run.values, slices.rows.owners + first, p, value[p])
        if summary:
            find_scales[lane](value, norm, bounds + 2 * first, threshold, totals, scales + first)
        first += height
    for p in range(N_SUMMARY if summary else 0):
        summary[p] = totals[p]


cdef void sum_columns(const Run* run, const lane* cells) noexcept nogil:
    """Write the consensus vector into the first plane of the tallies. The padding lands on the second."""
    cdef const Slices* slices = <const Slices*>run.slices
    cdef Py_ssize_t p, height = height_of[lane](cells), n_packs = packs_for[lane](height, cells)
    cdef const Part* part = slices.columns.parts - 1
    cdef const Part* last = part + slices.columns.n_parts
    cdef const int* at = slices.columns.cells
    cdef const int* end
    cdef const double* numbers = slices.columns.numbers
    cdef const int* variables = slices.columns.owners
    cdef lane* steps = <lane*>run.tallies
    cdef int n_items
    cdef bint averaging = run.options.rule == CC_BASIC
    cdef pack[MAX_PACKS] total, count, carried_total, carried_count
    cdef pack scale
    for p in range(n_packs):
        carried_total[p] = splat(0)
        carried_count[p] = splat(0)
    while part < last:
        part += 1
        for p in range(n_packs):
            total[p] = splat(0)
            count[p] = splat(ROUNDER)
        n_items = part.lengths[<int>FIXED_ITEM] + part.lengths[<int>VARYING_ITEM]
        end = at + part.lengths[<int>FIXED_ITEM] * height
        while at < end:
            for p in range(n_packs):
                scale = read_cells[lane](cells, at, p)
                total[p] += scale * parameter[lane](numbers, p, cells)
                count[p] = count_nonzero(count[p], scale)
            at = rolled(at + height)
            numbers += height
        end = at + part.lengths[<int>VARYING_ITEM] * 2 * height
        while at < end:
            for p in range(n_packs):
                scale = read_cells[lane](cells, at, p)
                total[p] = add_scaled(total[p], scale,
                                      parameter[lane](numbers, p, cells) * read_cells[lane](cells, at + height, p))
                count[p] = count_nonzero(count[p], scale)
            at = rolled(at + 2 * height)
            numbers += height
        for p in range(n_packs):
            count[p] -= ROUNDER
        if part.role != WHOLE_SLICE:
            carry[lane](part.role, count, <lane*>carried_count)
            if not carry[lane](part.role, total, <lane*>carried_total):
                continue
        for p in range(n_packs):
            if averaging and (n_items > 1 or part.role != WHOLE_SLICE):
                total[p] = quotient(total[p], larger(count[p], 1))
            write_pack[lane](steps, variables, p, total[p])
        variables += height


cdef inline void sum_slices(const Run* run, lane* cells, bint with_values, lane* summary) noexcept nogil:
    """Find the consensus vector from the evaluated cells, and summarise the rows."""
    cdef pack[N_SUMMARY] totals
    sum_entries[lane](<const Slices*>run.slices, cells)
    sum_rows[lane](run, cells, with_values, totals)
    sum_columns[lane](run, cells)
    finish_summary[lane](totals, summary)
