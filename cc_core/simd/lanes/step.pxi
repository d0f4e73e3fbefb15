# One consensus step: a feasibility vector per violated row, combined per variable.
# Smith, Chinneck and Aitken (2012), sections 1.2 and 2; MacLeod (2006), section 3.3.3.
#
# The tallies are four planes of n lanes. The direction-based rules keep a sum (or extreme) and a count for
# each sign. The others keep one sum and, for a mean, a count that is only updated when a row joins or leaves.

ctypedef fused index:
    int32_t
    int64_t

cdef enum:
    BATCH = 64  # violated rows whose arithmetic is done together, in whole packs

cdef pack LANES_OF_MASK[1 << WIDTH]
cdef int mask, bit
for mask in range(1 << WIDTH):
    for bit in range(WIDTH):
        (<double*>&LANES_OF_MASK[mask])[bit] = mask >> bit & 1


cdef struct Batch:
    Py_ssize_t[BATCH] row
    # Each holds a lane per row.
    pack[BATCH] shortfall
    pack[BATCH] norm  # of the gradient, squared
    pack[BATCH] curvature
    pack[BATCH] scale  # of the gradient, in the feasibility vector
    pack[BATCH] length  # of that vector, squared; -1 if it is undefined


cdef inline bint divides_by_variable(int rule) noexcept nogil:
    """Tell whether a rule divides each variable's tally by a count of its own."""
    return rule != CC_SUM and rule < CC_FARTHEST


cdef inline lane shortfall(lane value, double lower, double upper) noexcept nogil:
    """Return the signed change that would satisfy a row; NaN or infinite where the value is."""
    return smaller(upper, larger(lower, value)) - value


cdef inline Py_ssize_t collect(const Run* run, const index* indptr, Py_ssize_t* cursor, Batch* batch,
                               lane* idle) noexcept nogil:
    """Gather the next rows that are violated, or took part last time. `idle` gets the unselected rows' violation."""
    cdef const lane* values = <const lane*>run.values
    cdef const lane* jacobian = <const lane*>run.jacobian
    cdef const double* lower = run.problem.row_lower
    cdef const double* upper = run.problem.row_upper
    cdef const unsigned char* selected = run.problem.selected
    cdef const unsigned char* took_part = run.took_part
    cdef const double* fixed_norm = run.fixed_norm
    cdef Py_ssize_t k, i = cursor[0] - 1, count = 0, m = run.problem.m
    cdef lane r, norm
    while count < BATCH and i + 1 < m:
        i += 1
        r = shortfall[lane](values[i], lower[i], upper[i])
        if not (took_part[i] or any_nonzero(r)):
            continue
        if selected and not selected[i]:
            idle[0] = larger(idle[0], if_equal(r - r, 0, magnitude(r), INFINITY))
            continue
        norm = like(r, fixed_norm[i])
        if not fixed_norm[i]:
            for k in range(indptr[i], indptr[i + 1]):
                norm = norm + jacobian[k] * jacobian[k]
        batch.row[count] = i
        (<lane*>batch.shortfall)[count] = r
        (<lane*>batch.norm)[count] = norm
        count += 1
    cursor[0] = i + 1
    if run.curvature:
        for k in range(count):
            (<lane*>batch.curvature)[k] = (<const lane*>run.curvature)[batch.row[k]]
    return count


cdef inline pack summarise(pack r, pack norm, pack length, pack* summary) noexcept nogil:
    """Enter rows in the summary. Returns `length`, with -1 where the feasibility vector is undefined."""
    length = if_less(length + norm, INFINITY, length, if_equal(r, 0, 0, -1))
    summary[VIOLATION] = larger(smaller(magnitude(r), INFINITY), summary[VIOLATION])
    summary[LONGEST] = larger(length, summary[LONGEST])
    summary[ERRORS] = summary[ERRORS] - smaller(length, 0)
    return length


cdef inline void finish_summary(const pack* totals, lane* summary) noexcept nogil:
    """Turn what `summarise` has gathered into one summary for each point."""
    if lane is pack:
        summary[VIOLATION] = totals[VIOLATION]
        summary[LONGEST] = root(totals[LONGEST])
        summary[ERRORS] = totals[ERRORS]
    else:
        summary[VIOLATION] = largest_of(totals[VIOLATION])
        summary[LONGEST] = root(largest_of(totals[LONGEST]))
        summary[ERRORS] = sum_of(totals[ERRORS])


cdef inline void measure(Batch* batch, Py_ssize_t n_packs, bint quadratic, pack* summary) noexcept nogil:
    cdef Py_ssize_t k
    cdef pack r, norm, scale, length, discriminant, exact
    for k in range(n_packs):
        r = batch.shortfall[k]
        norm = batch.norm[k]
        scale = r / norm
        length = scale * r
        if quadratic:  # the root of smaller size of a p^2 + |grad|^2 p = r, or its real part
            discriminant = norm * norm + 4 * batch.curvature[k] * r
            exact = if_less(discriminant, 0, quotient(-0.5 * norm, batch.curvature[k]),
                            quotient(2 * r, norm + root(discriminant)))
            scale = if_equal(discriminant - discriminant, 0, exact, scale)
            length = scale * scale * norm
        batch.scale[k] = scale
        batch.length[k] = summarise(r, norm, length, summary)


cdef inline void tally_sums(const Run* run, const index* indptr, const index* indices, const Batch* batch,
                            Py_ssize_t count, lane* sums) noexcept nogil:
    cdef const lane* jacobian = <const lane*>run.jacobian
    cdef const double* fixed_norm = run.fixed_norm
    cdef const double* fixed = run.fixed_jacobian
    cdef unsigned char* took_part = run.took_part
    cdef lane* counts = sums + run.problem.n
    cdef double threshold = run.options.alpha * run.options.alpha
    cdef bint counting = divides_by_variable(run.options.rule)
    cdef Py_ssize_t q, i, k
    cdef int mask
    cdef lane scale, change
    for q in range(count):
        i = batch.row[q]
        mask = lanes_above((<const lane*>batch.length)[q], threshold)
        if mask != took_part[i] and counting:
            change = (<lane*>&LANES_OF_MASK[mask])[0] - (<lane*>&LANES_OF_MASK[took_part[i]])[0]
            for k in range(indptr[i], indptr[i + 1]):
                counts[indices[k]] += change
            took_part[i] = mask
        if not mask:
            continue
        scale = (<const lane*>batch.scale)[q]
        if lane is pack:
            change = LANES_OF_MASK[mask]
            scale = if_equal(change, 0, 0, scale)
            if fixed_norm[i]:  # a quarter of the memory traffic
                for k in range(indptr[i], indptr[i + 1]):
                    sums[indices[k]] += scale * fixed[k]
                continue
            if mask != (1 << WIDTH) - 1:  # the gradient may be NaN in the other lanes
                for k in range(indptr[i], indptr[i + 1]):
                    sums[indices[k]] += if_equal(change, 0, 0, scale * jacobian[k])
                continue
        for k in range(indptr[i], indptr[i + 1]):
            sums[indices[k]] += scale * jacobian[k]


cdef void tally_directions(const Run* run, const index* indptr, const index* indices, const Batch* batch,
                           Py_ssize_t count, lane* tallies) noexcept nogil:
    cdef const lane* jacobian = <const lane*>run.jacobian
    cdef double threshold = run.options.alpha * run.options.alpha
    cdef bint averaging = run.options.rule == CC_DBAVG
    cdef Py_ssize_t q, k, n = run.problem.n
    cdef lane scale, length, component
    cdef lane* own
    for q in range(count):
        scale = (<const lane*>batch.scale)[q]
        length = (<const lane*>batch.length)[q]
        if not lanes_above(length, threshold):
            continue
        for k in range(indptr[batch.row[q]], indptr[batch.row[q] + 1]):
            own = tallies + indices[k]
            component = if_at_most(length, threshold, 0, scale * jacobian[k])
            if averaging:
                own[0] += larger(component, 0)
                own[2 * n] += smaller(component, 0)
            else:
                own[0] = larger(component, own[0])
                own[2 * n] = smaller(component, own[2 * n])
            own[n] += if_at_most(component, 0, 0, 1)
            own[3 * n] += if_less(component, 0, 1, 0)


cdef void tally_rows(const Run* run, const index* indptr, const index* indices, lane* summary) noexcept nogil:
    """Enter every feasibility vector at the evaluated point in the tallies, and summarise the rows."""
    cdef Py_ssize_t q, k, p, count, cursor = 0, n = run.problem.n, width = sizeof(lane) // sizeof(double)
    cdef int rule = run.options.rule
    cdef double threshold = run.options.alpha * run.options.alpha
    cdef double sign = -1 if rule == CC_FDNEAR else 1
    cdef bint has_leader = rule == CC_FDFAR or rule == CC_FDNEAR or rule == CC_FARTHEST
    cdef Batch batch
    cdef pack[N_SUMMARY] totals
    cdef lane key, idle = like(summary[0], 0)
    cdef lane leader_key = idle - INFINITY, leader = idle - 1, leader_scale = idle
    cdef lane n_taking_part = idle
    cdef double component
    for k in range(N_SUMMARY):
        totals[k] = splat(0)
    while count := collect[index, lane](run, indptr, &cursor, &batch, &idle):
        for k in range(count * width, (count * width + WIDTH - 1) // WIDTH * WIDTH):
            (<double*>batch.shortfall)[k] = 0
            (<double*>batch.norm)[k] = 1
            (<double*>batch.curvature)[k] = 0
        measure(&batch, (count * width + WIDTH - 1) // WIDTH, run.curvature != NULL, totals)
        if rule == CC_DBAVG or rule == CC_DBMAX:
            tally_directions[index, lane](run, indptr, indices, &batch, count, <lane*>run.tallies)
        elif rule != CC_FARTHEST:
            tally_sums[index, lane](run, indptr, indices, &batch, count, <lane*>run.tallies)
        for q in range(count if rule == CC_AVERAGE else 0):
            n_taking_part = n_taking_part + if_at_most((<lane*>batch.length)[q], threshold, 0, 1)
        for q in range(count if has_leader else 0):
            key = if_at_most((<lane*>batch.length)[q], threshold, -INFINITY, sign * (<lane*>batch.length)[q])
            leader = if_less(leader_key, key, <double>batch.row[q], leader)
            leader_scale = if_less(leader_key, key, (<lane*>batch.scale)[q], leader_scale)
            leader_key = larger(key, leader_key)
    for p in range(width):  # the leader's components replace the means
        if (q := <Py_ssize_t>(<double*>&leader)[p]) >= 0:
            for k in range(indptr[q], indptr[q + 1]):
                component = (<double*>&leader_scale)[p] * run.jacobian[k * width + p]
                if divides_by_variable(rule):
                    component *= run.tallies[(n + indices[k]) * width + p]
                run.tallies[indices[k] * width + p] = component
    for k in range(n if rule == CC_AVERAGE else 0):
        (<lane*>run.tallies)[k] = quotient((<lane*>run.tallies)[k], larger(n_taking_part, 1))
    finish_summary[lane](totals, summary)
    summary[VIOLATION] = larger(summary[VIOLATION], idle)


cdef inline lane combine(int rule, lane* tally, Py_ssize_t plane) noexcept nogil:
    """Return one component of the consensus vector, and clear its tallies, which are `plane` doubles apart."""
    cdef lane* second = <lane*>(<double*>tally + plane)
    cdef lane up = tally[0]
    cdef lane zero = like(up, 0)
    tally[0] = zero
    if not divides_by_variable(rule):
        return up
    if rule != CC_DBAVG and rule != CC_DBMAX:
        return quotient(up, larger(second[0], 1))
    cdef lane* third = <lane*>(<double*>tally + 2 * plane)
    cdef lane* fourth = <lane*>(<double*>tally + 3 * plane)
    up = if_less(fourth[0], second[0], up, if_less(second[0], fourth[0], third[0], 0.5 * (up + third[0])))
    if rule == CC_DBAVG:
        up = quotient(up, larger(larger(second[0], fourth[0]), 1))
    second[0] = zero
    third[0] = zero
    fourth[0] = zero
    return up


cdef void augmentation(const Run* run, lane* factor, lane* violation) noexcept nogil:
    """Find the mean secant factor of the violated rows (equation 20); zero where no row offers one."""
    cdef const lane* values = <const lane*>run.values
    cdef const lane* old = <const lane*>run.old_values
    cdef Py_ssize_t i
    cdef lane r, ratio, usable, zero = like(values[0], 0)
    cdef lane total = zero, count = zero, largest = zero, undefined = zero
    for i in range(run.problem.m):
        r = shortfall[lane](values[i], run.problem.row_lower[i], run.problem.row_upper[i])
        largest = larger(magnitude(r), largest)
        undefined = undefined + (r - r)
        if not run.problem.selected or run.problem.selected[i]:
            ratio = r / (values[i] - old[i])
            usable = if_equal(r, 0, 0, if_less(magnitude(ratio), INFINITY, 1, 0))
            total = total + if_equal(usable, 0, 0, ratio)
            count = count + usable
    factor[0] = quotient(total, larger(count, 1))
    violation[0] = if_equal(undefined, 0, largest, INFINITY)
