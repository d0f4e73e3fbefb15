# The consensus iteration, for one start or a pack of them. Starts in a pack never affect each other.


cdef inline lane advance(const Run* run, lane moving, lane recording, lane factor) noexcept nogil:
    """Record the point where asked, then step and clip. Returns the squared length of the move.

    A lane with a nonzero `factor` repeats its last move, scaled; the others take the consensus vector.
    """
    cdef lane* x = <lane*>run.x
    cdef lane* kept = <lane*>run.kept
    cdef lane* move = <lane*>run.move
    cdef const lane* step = <const lane*>run.step
    cdef const double* lower = run.problem.lower
    cdef const double* upper = run.problem.upper
    cdef Py_ssize_t j, n = run.problem.n
    cdef lane new, length = like(x[0], 0)
    cdef bint augmenting = run.options.augment > 0
    if any_nonzero(recording):
        for j in range(n):
            kept[j] = if_equal(recording, 0, kept[j], x[j])
    if any_nonzero(factor):
        for j in range(n):
            move[j] = if_equal(factor, 0, step[j], factor * move[j])
        step = move
    for j in range(n):
        new = if_equal(moving, 0, x[j], smaller(upper[j], larger(lower[j], x[j] + step[j])))
        length = length + (new - x[j]) * (new - x[j])
        if augmenting:
            move[j] = new - x[j]
        x[j] = new
    return length


cdef void iterate(Run* run, const index* indptr, const index* indices, lane* x) noexcept nogil:
    cdef const cc_options* options = run.options
    cdef Py_ssize_t p, j, width = sizeof(lane) // sizeof(double), n_running = run.n_starts
    cdef lane[N_SUMMARY] summary
    cdef lane zero = like(x[0], 0)
    cdef lane running = zero, recording = zero, factor, length = zero, previous = zero
    cdef double* violation = <double*>&summary[VIOLATION]
    cdef double* longest = <double*>&summary[LONGEST]
    cdef double* n_errors = <double*>&summary[ERRORS]
    cdef double* is_running = <double*>&running
    cdef double* factors = <double*>&factor
    cdef double distance
    cdef cc_report* report
    cdef int k = 0, status
    cdef bint ordinary, late
    for p in range(run.n_starts):
        is_running[p] = 1
        run.reports[p] = cc_report(INFINITY, NAN, 0, 0, CC_ABORTED)
    while n_running:
        late = run.is_late(run.context)
        ordinary = late or not options.augment or k % options.augment != 1 or k == options.max_iterations
        factor = zero
        if not ordinary:
            if run.evaluate(run.context, False):
                return
            augmentation[lane](run, &factor, &summary[VIOLATION])
            # Too short a step says nothing of success or failure: only the Jacobian can.
            factor = if_at_most(magnitude(factor) * previous, options.beta, 0, factor)
            ordinary = any_nonzero(if_equal(factor, 0, running, 0))
        if ordinary:
            if run.evaluate(run.context, True):
                return
            consensus_step[index, lane](run, indptr, indices, <lane*>run.step, summary)
            if options.augment and k % options.augment == 0:
                memcpy(run.old_values, run.values, run.problem.m * sizeof(lane))
        recording = zero
        for p in range(run.n_starts):
            report = &run.reports[p]
            if not is_running[p]:
                continue
            report.iterations = k
            if not factors[p]:
                report.longest, report.n_errors = longest[p], <int>n_errors[p]
            if not k or not options.keep_best or violation[p] < report.max_violation:
                report.max_violation = violation[p]
                (<double*>&recording)[p] = 1
            if not factors[p] and longest[p] <= options.alpha:
                report.status = CC_UNDEFINED if n_errors[p] else CC_SUCCESS
            elif late or k == options.max_iterations:
                report.status = CC_ITERATION_LIMIT if k == options.max_iterations else CC_TIME_LIMIT
        length = root(advance[lane](run, running, recording, factor))
        for p in range(run.n_starts):
            if not is_running[p]:
                continue
            status, distance = run.reports[p].status, (<double*>&length)[p]
            if status == CC_ABORTED:
                if not distance < INFINITY:
                    status = CC_UNDEFINED
                elif distance < options.beta and not factors[p]:
                    status = CC_SHORT_STEP
                elif k and distance > options.prog_max * (<double*>&previous)[p]:
                    status = CC_DIVERGING
            if status != CC_ABORTED:
                run.reports[p].status, is_running[p] = status, 0
                n_running -= 1
                if run.directions:
                    for j in range(run.problem.n):
                        run.directions[p * run.problem.n + j] = (run.move if factors[p] else run.step)[j * width + p]
        previous = length
        k += 1
