# The sums of `step.pxi` for the rows that are stored in slices. For one point a slice is one pack, and for a pack of
# points WIDTH packs; either way its rows share each loop and each branch, which is what short rows spend most on.

cdef enum:
    ALL_LANES = (1 << WIDTH) - 1
    MASK_BITS = 8  # for each pack in a slice's mask of the rows that take part
    AHEAD = 32  # packs whose divisions are started before any is needed, which hides their latency


cdef struct SliceCursor:  # one slice's part of each array of `Slices`
    const Slice* size
    const int* rows
    const int* columns
    const double* fixed
    const double* fixed_norm
    const pack* varying


cdef struct Scales:  # as in `Batch`
    bint[AHEAD] violated  # at a slice's first pack; if not, the others are not set
    pack[AHEAD] shortfall
    pack[AHEAD] norm
    pack[AHEAD] scale


cdef inline void next_slice(SliceCursor* at, Py_ssize_t n_packs) noexcept nogil:
    cdef Py_ssize_t n_fixed = at.size.n_fixed, n_varying = at.size.n_varying
    at.size += 1
    at.rows += WIDTH
    at.columns += (n_fixed + n_varying) * WIDTH
    at.fixed += n_fixed * WIDTH
    at.fixed_norm += WIDTH
    at.varying += n_varying * n_packs


cdef inline void find_scales(const cc_problem* problem, const SliceCursor* at, const lane* values, Py_ssize_t first,
                             Scales* out) noexcept nogil:
    cdef Py_ssize_t k, p, n_packs = packs_for[lane](WIDTH, values)
    cdef pack[WIDTH] r, norm
    cdef pack value, total = splat(0)
    for p in range(n_packs):
        value = read_pack[lane](values, at.rows, p)
        r[p] = smaller(parameter_at[lane](problem.row_upper, at.rows, p, values),
                       larger(parameter_at[lane](problem.row_lower, at.rows, p, values), value)) - value
        total = total + magnitude(r[p])
    out.violated[first] = any_nonzero(total)
    if not out.violated[first]:
        return
    for p in range(n_packs):
        norm[p] = parameter[lane](at.fixed_norm, p, values)
    for k in range(<Py_ssize_t>at.size.n_varying):
        for p in range(n_packs):
            norm[p] += at.varying[k * n_packs + p] * at.varying[k * n_packs + p]
    for p in range(n_packs):
        out.shortfall[first + p] = r[p]
        out.norm[first + p] = norm[p]
        out.scale[first + p] = r[p] / norm[p]


cdef inline pack scaled(pack scale, pack entry, bint masked) noexcept nogil:
    if masked:
        entry = if_equal(scale, 0, 0, entry)
    return scale * entry


cdef inline void add_gradients(const SliceCursor* at, const pack* scale, bint masked, lane* sums) noexcept nogil:
    """`masked` keeps out the gradients whose scale is zero, which may be undefined."""
    cdef Py_ssize_t k, p, n_packs = packs_for[lane](WIDTH, sums)
    cdef const int* columns = at.columns
    for k in range(<Py_ssize_t>at.size.n_fixed):
        for p in range(n_packs):
            add_pack[lane](sums, columns, p, scaled(scale[p], parameter[lane](at.fixed + k * WIDTH, p, sums), masked))
        columns += WIDTH
    for k in range(<Py_ssize_t>at.size.n_varying):
        for p in range(n_packs):
            add_pack[lane](sums, columns, p, scaled(scale[p], at.varying[k * n_packs + p], masked))
        columns += WIDTH


cdef inline uint64_t tally_slice(const SliceCursor* at, const Scales* found, Py_ssize_t first, pack threshold,
                                 pack* summary, lane* sums) noexcept nogil:
    """Add the feasibility vectors whose squared length passes `threshold`. Returns the mask of their rows."""
    cdef Py_ssize_t p, n_packs = packs_for[lane](WIDTH, sums)
    cdef const pack* r = found.shortfall + first
    cdef const pack* norm = found.norm + first
    cdef pack[WIDTH] scale, length
    cdef uint64_t mask = 0
    for p in range(n_packs):
        scale[p] = found.scale[first + p]
        length[p] = scale[p] * r[p]
    cdef pack shortest = length[0], total = length[0] + norm[0]
    for p in range(1, n_packs):
        shortest = smaller(length[p], shortest)
        total = total + (length[p] + norm[p])
    if lanes_above(shortest + (total - total), threshold) == ALL_LANES:  # all finite and long: usual for equations
        for p in range(n_packs):
            summary[VIOLATION] = larger(magnitude(r[p]), summary[VIOLATION])
            summary[LONGEST] = larger(length[p], summary[LONGEST])
            mask = mask << MASK_BITS | ALL_LANES
        add_gradients[lane](at, scale, False, sums)
        return mask
    for p in range(n_packs):
        length[p] = summarise(r[p], norm[p], length[p], summary)
        scale[p] = if_less(threshold, length[p], scale[p], 0)
        mask |= <uint64_t>lanes_above(length[p], threshold) << MASK_BITS * p
    if mask:
        add_gradients[lane](at, scale, True, sums)
    return mask


cdef void recount(const int* columns, Slice size, uint64_t before, uint64_t now, lane* counts) noexcept nogil:
    """Count the rows that have joined, and no longer those that have left."""
    cdef Py_ssize_t k, p
    cdef pack change
    for p in range(packs_for[lane](WIDTH, counts)):
        if (before ^ now) & ALL_LANES:
            change = LANES_OF_MASK[now & ALL_LANES] - LANES_OF_MASK[before & ALL_LANES]
            for k in range(size.n_fixed + size.n_varying):
                add_pack[lane](counts, columns + k * WIDTH, p, change)
        before, now = before >> MASK_BITS, now >> MASK_BITS


cdef void tally_slices(const Run* run, pack* summary, lane* sums) noexcept nogil:
    cdef const Slices* slices = run.slices
    cdef SliceCursor at = SliceCursor(slices.sizes, slices.rows, slices.columns, slices.fixed, slices.fixed_norm,
                                      <const pack*>(<const lane*>run.jacobian + slices.first_slot))
    cdef SliceCursor ahead = at
    cdef Py_ssize_t s, count, n_left = slices.count, n_packs = packs_for[lane](WIDTH, sums)
    cdef Scales found
    cdef pack[N_SUMMARY] totals  # a copy, which the compiler can keep in registers
    cdef pack threshold = splat(run.options.alpha * run.options.alpha)
    cdef uint64_t mask
    cdef uint64_t* took_part = run.slice_took_part
    for s in range(N_SUMMARY):
        totals[s] = summary[s]
    while count := min(n_left, AHEAD // n_packs):
        for s in range(count):
            find_scales[lane](run.problem, &ahead, <const lane*>run.values, s * n_packs, &found)
            next_slice(&ahead, n_packs)
        for s in range(count):
            mask = 0
            if found.violated[s * n_packs]:
                mask = tally_slice[lane](&at, &found, s * n_packs, threshold, totals, sums)
            if mask != took_part[s] and run.options.rule != CC_SUM:
                recount[lane](at.columns, at.size[0], took_part[s], mask, sums + run.problem.n)
                took_part[s] = mask
            next_slice(&at, n_packs)
        took_part += count
        n_left -= count
    for s in range(N_SUMMARY):
        summary[s] = totals[s]
