# The consensus iteration, for one start or a pack of them. Starts in a pack never affect each other.


cdef inline lane advance_span(const Run* run, Py_ssize_t first, Py_ssize_t last, Py_ssize_t width, lane moving,
                              lane recording, lane factor, bint plain) noexcept nogil:
    """Do `advance` on the doubles first to last. With a width of 1, a pack is several variables of one start.

    `plain` promises the usual case, so that the compiler can build a loop without the tests for the others.
    """
    cdef double* x = run.x
    cdef double* kept = run.kept
    cdef double* move = run.move
    cdef double* tallies = run.tallies
    cdef double* steps = run.step if run.directions and not plain else NULL
    cdef const double* lower = run.problem.lower
    cdef const double* upper = run.problem.upper
    cdef Py_ssize_t k = first, plane = run.problem.n * width, size = sizeof(lane) // sizeof(double)
    cdef int rule = CC_SUM if plain or run.slices else run.options.rule  # the slices leave a finished step
    cdef int recorders = lanes_above(recording, 0)
    cdef bint augmenting = run.options.augment > 0, repeating = not plain and any_nonzero(factor)
    cdef lane old, new, step, length = like(factor, 0), other = length
    while k < last:
        old = (<lane*>(x + k))[0]
        step = (<lane*>(tallies + k))[0] if plain else combine[lane](rule, <lane*>(tallies + k), plane)
        if repeating:
            step = if_equal(factor, 0, step, factor * (<lane*>(move + k))[0])
        if recorders == (1 << size) - 1:
            (<lane*>(kept + k))[0] = old
        elif recorders:
            (<lane*>(kept + k))[0] = if_equal(recording, 0, (<lane*>(kept + k))[0], old)
        if width == 1:
            new = smaller((<const lane*>(upper + k))[0], larger((<const lane*>(lower + k))[0], old + step))
        else:
            new = smaller(upper[<size_t>k // WIDTH], larger(lower[<size_t>k // WIDTH], old + step))
            new = if_equal(moving, 0, old, new)
        (<lane*>(x + k))[0] = new
        length, other = other, length + (new - old) * (new - old)  # two sums take turns, so neither waits for itself
        if augmenting:
            (<lane*>(move + k))[0] = new - old
        if steps:
            (<lane*>(steps + k))[0] = step
        k += size
    return length + other


cdef inline lane advance(const Run* run, lane moving, lane recording, lane factor) noexcept nogil:
    """Record the point where asked, then step and clip. Returns the squared length of the move.

    A lane with a nonzero `factor` repeats its last move, scaled; the others take the consensus vector.
    """
    cdef Py_ssize_t n = run.problem.n
    cdef bint plain = run.slices != NULL and not run.directions and not any_nonzero(factor)
    if lane is pack:
        if plain:
            return advance_span[pack](run, 0, n * WIDTH, WIDTH, moving, recording, factor, True)
        return advance_span[pack](run, 0, n * WIDTH, WIDTH, moving, recording, factor, False)
    else:
        if plain:
            return (sum_of(advance_span[pack](run, 0, n - n % WIDTH, 1, splat(1), splat(recording), splat(0), True))
                    + advance_span[double](run, n - n % WIDTH, n, 1, 1, recording, 0, True))
        return (sum_of(advance_span[pack](run, 0, n - n % WIDTH, 1, splat(1), splat(recording), splat(factor), False))
                + advance_span[double](run, n - n % WIDTH, n, 1, 1, recording, factor, False))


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
    cdef bint ordinary, late, begins_cycle
    if run.slices:
        sort_bounds[lane](run, x)
    else:
        memset(run.took_part, 0, run.problem.m)
        memset(run.tallies, 0, 2 * run.problem.n * sizeof(lane))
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
            if run.slices:
                sum_rows[lane](run, x, True, NULL)
            augmentation[lane](run, &factor, &summary[VIOLATION])
            # Too short a step says nothing of success or failure: only the Jacobian can.
            factor = if_at_most(magnitude(factor) * previous, options.beta, 0, factor)
            ordinary = any_nonzero(if_equal(factor, 0, running, 0))
        if ordinary:
            if run.evaluate(run.context, True):
                return
            begins_cycle = options.augment and k % options.augment == 0
            if run.slices:
                sum_slices[lane](run, x, begins_cycle, summary)
            else:
                tally_rows[index, lane](run, indptr, indices, summary)
            if begins_cycle:
                memcpy(run.old_values, run.values, run.problem.m * sizeof(lane))
        recording = zero
        for p in range(run.n_starts):
            report = &run.reports[p]
            if not is_running[p]:
                continue
            report.iterations = k
            if not factors[p]:
                report.longest = longest[p]
                report.n_errors = <Py_ssize_t>n_errors[p]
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
            status = run.reports[p].status
            distance = (<double*>&length)[p]
            if status == CC_ABORTED:
                if not distance < INFINITY:
                    status = CC_UNDEFINED
                elif distance < options.beta and not factors[p]:
                    status = CC_SHORT_STEP
                elif k and distance > options.prog_max * (<double*>&previous)[p]:
                    status = CC_DIVERGING
            if status != CC_ABORTED:
                run.reports[p].status = status
                is_running[p] = 0
                n_running -= 1
                if run.directions:
                    for j in range(run.problem.n):
                        run.directions[p * run.problem.n + j] = run.step[j * width + p]
        previous = length
        k += 1
