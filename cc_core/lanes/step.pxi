# One consensus step: a feasibility vector per violated row, combined per variable.
# Smith, Chinneck and Aitken (2012), sections 1.2 and 2; MacLeod (2006), section 3.3.3.

ctypedef fused index:
    int32_t
    int64_t


cdef inline void tally(int rule, const index* columns, const lane* gradient, Py_ssize_t count, lane scale,
                       lane takes_part, lane* tallies) noexcept nogil:
    """Enter the vector scale * gradient. The tallies of a variable are a sum and a count, or one pair per sign."""
    cdef Py_ssize_t k
    cdef lane component
    cdef lane* own
    if rule != CC_DBAVG and rule != CC_DBMAX:
        for k in range(count):
            own = tallies + 2 * <Py_ssize_t>columns[k]
            if lane is pack:
                own[0] += if_equal(takes_part, 0, 0, scale * gradient[k])
            else:
                own[0] += scale * gradient[k]
            own[1] += takes_part
        return
    for k in range(count):
        own = tallies + 4 * <Py_ssize_t>columns[k]
        component = if_equal(takes_part, 0, 0, scale * gradient[k])
        if rule == CC_DBAVG:
            own[0] += larger(component, 0)
            own[2] += smaller(component, 0)
        else:
            own[0] = larger(component, own[0])
            own[2] = smaller(component, own[2])
        own[1] += if_at_most(component, 0, 0, 1)
        own[3] += if_less(component, 0, 1, 0)


cdef void combine(int rule, Py_ssize_t n, lane* tallies, lane* step) noexcept nogil:
    """Turn the tallies into the consensus vector, and clear them."""
    cdef Py_ssize_t j
    cdef lane up, down, tie, zero = like(tallies[0], 0)
    if rule != CC_DBAVG and rule != CC_DBMAX:
        for j in range(n):
            if rule == CC_SUM:
                step[j] = tallies[2 * j]
            else:
                step[j] = quotient(tallies[2 * j], larger(tallies[2 * j + 1], 1))
            tallies[2 * j] = zero
            tallies[2 * j + 1] = zero
        return
    for j in range(n):
        up = tallies[0]
        down = tallies[2]
        tie = 0.5 * (up + down)
        step[j] = if_less(tallies[3], tallies[1], up, if_less(tallies[1], tallies[3], down, tie))
        if rule == CC_DBAVG:
            step[j] = quotient(step[j], larger(larger(tallies[1], tallies[3]), 1))
        tallies[0] = zero
        tallies[1] = zero
        tallies[2] = zero
        tallies[3] = zero
        tallies += 4


cdef inline lane shortfall(lane value, double lower, double upper) noexcept nogil:
    """The signed change that would satisfy a row; NaN or infinite where the value is."""
    return smaller(upper, larger(lower, value)) - value


cdef void consensus_step(const Run* run, const index* indptr, const index* indices, lane* step,
                         lane* summary) noexcept nogil:
    """The consensus vector at the evaluated point, and a summary of the rows (see `Run`)."""
    cdef const lane* values = <const lane*>run.values
    cdef const lane* jacobian = <const lane*>run.jacobian
    cdef const lane* curvature = <const lane*>run.curvature
    cdef const double* lower = run.problem.row_lower
    cdef const double* upper = run.problem.row_upper
    cdef const unsigned char* selected = run.problem.selected
    cdef lane* tallies = <lane*>run.tallies
    cdef int rule = run.options.rule
    cdef double threshold = run.options.alpha * run.options.alpha
    cdef double sign = 1 if rule == CC_FDFAR else -1
    cdef Py_ssize_t i, k, first, last, point, width = sizeof(lane) // sizeof(double)
    cdef lane r, norm, scale, length, takes_part, discriminant, key
    cdef lane zero = like(step[0], 0)
    cdef lane violation = zero, undefined = zero, longest = zero, n_errors = zero
    cdef lane leader_key = zero - INFINITY, leader = zero - 1, leader_scale = zero
    for i in range(run.problem.m):
        r = shortfall[lane](values[i], lower[i], upper[i])
        if not any_nonzero(r):
            continue
        violation = larger(magnitude(r), violation)
        undefined = undefined + (r - r)
        if selected and not selected[i]:
            continue
        first, last = indptr[i], indptr[i + 1]
        norm = zero
        for k in range(first, last):
            norm = norm + jacobian[k] * jacobian[k]
        scale = r / norm
        length = scale * r  # squared
        if curvature:  # the root of smaller size of a p^2 + |grad|^2 p = r, or its real part
            discriminant = norm * norm + 4 * curvature[i] * r
            key = if_less(discriminant, 0, quotient(-0.5 * norm, curvature[i]),
                          quotient(2 * r, norm + root(discriminant)))
            scale = if_equal(discriminant - discriminant, 0, key, scale)
            length = scale * scale * norm
        length = if_less(length + norm, INFINITY, length, -1)  # -1: undefined, or a zero gradient
        n_errors = n_errors + if_equal(r, 0, 0, if_less(length, 0, 1, 0))
        longest = larger(length, longest)
        takes_part = if_at_most(length, threshold, 0, 1)
        if not any_nonzero(takes_part):
            continue
        tally[index, lane](rule, indices + first, jacobian + first, last - first, scale, takes_part, tallies)
        if rule == CC_FDFAR or rule == CC_FDNEAR:
            key = if_equal(takes_part, 0, -INFINITY, sign * length)
            leader = if_less(leader_key, key, <double>i, leader)
            leader_scale = if_less(leader_key, key, scale, leader_scale)
            leader_key = larger(key, leader_key)
    combine[lane](rule, run.problem.n, tallies, step)
    for point in range(width):
        if (i := <Py_ssize_t>(<double*>&leader)[point]) >= 0:
            for k in range(indptr[i], indptr[i + 1]):
                (<double*>step)[indices[k] * width + point] = (
                    (<double*>&leader_scale)[point] * run.jacobian[k * width + point])
    summary[VIOLATION] = if_equal(undefined, 0, violation, INFINITY)
    summary[LONGEST] = root(longest)
    summary[ERRORS] = n_errors


cdef void augmentation(const Run* run, lane* factor, lane* violation) noexcept nogil:
    """The mean secant factor of the violated rows (equation 20); zero where no row offers one."""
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
