"""Run consensus from many starts on a model's evaluator, with OpenMP over the starts."""

import numpy as np

from cc_core.consensus.workspace import STATUSES

cimport numpy as cnp
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, isfinite

from cc_core.api cimport CC_BASIC, CC_SUM, cc_options, cc_problem, cc_report
from cc_core.consensus.workspace cimport lay_out, options_from, scratch_size
from cc_core.evaluation.evaluator cimport Evaluator, Workspace
from cc_core.simd.kernels cimport Kernels, Run
from cc_core.simd.program cimport DERIVATIVES, ROWS, SLICED
from cc_core.simd.slices cimport Slices
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, flags_of, ints_of, reals_of

cnp.import_array()

cdef enum:
    WIDEST_PACK = 8
    MIN_PACKED = 3  # starts; fewer are quicker one at a time

cdef double WORK_PER_READING = 20_000  # operations between readings of the clock, each of which costs about 100
cdef object STATUS_NAMES = np.array(STATUSES)


cdef struct Worker:
    Run run
    void* work
    void* clock
    const unsigned char* curved
    int clock_period, until_reading  # in iterations
    cc_report[WIDEST_PACK] reports
    char[64] padding  # threads write to different workers


cdef struct Starts:  # the arrays of a call, start after start
    Py_ssize_t count, width
    const double* given
    double* ends
    double* directions  # may be NULL
    cc_report* reports


cdef int evaluate(void* context, bint derivatives) noexcept nogil:
    cdef Worker* worker = <Worker*>context
    cdef int what = ROWS | (DERIVATIVES if derivatives else 0) | (SLICED if worker.run.slices else 0)
    if (<Workspace>worker.work).evaluate(what):
        (<Clock>worker.clock).cancelled = True
        return 1
    if derivatives and worker.curved:
        (<Workspace>worker.work).curvatures(worker.curved, worker.run.curvature)
    return 0


cdef bint is_late(void* context) noexcept nogil:
    cdef Worker* worker = <Worker*>context
    if worker.until_reading:
        worker.until_reading -= 1
        return False
    worker.until_reading = worker.clock_period
    return (<Clock>worker.clock).over()


cdef int prepare(Worker* worker, Workspace work, const cc_problem* problem, const cc_options* options,
                 Arena arena) except -1:
    """Point a worker's run at a workspace's buffers."""
    cdef Run* run = &worker.run
    cdef bint is_fresh = not work.spare
    worker.work = <void*>work
    run.problem = problem
    run.options = options
    run.context = worker
    run.reports = worker.reports
    run.evaluate = evaluate
    run.is_late = is_late
    if options.rule in (CC_BASIC, CC_SUM) and not worker.curved and not problem.selected:  # the others read CSR rows
        run.slices = work.prepare_slices()
    if run.slices:
        worker.clock_period = <int>(WORK_PER_READING / (1 + (<const Slices*>run.slices).work * work.width))
    run.x = work.x
    run.values = work.values
    run.jacobian = work.jacobian
    run.fixed_jacobian = work.linear
    if is_fresh:
        work.spare = work.arena.reals(scratch_size(problem) * work.width)
    lay_out(run, work.spare, work.width)
    if is_fresh:
        work.find_fixed_norms(run.fixed_norm)
    if worker.curved:
        work.prepare_hessian()
        run.curvature = arena.reals(problem.m)
    return 0


cdef void run_pack(const Kernels* kernels, Worker* worker, const Starts* starts, Py_ssize_t first) noexcept nogil:
    """Run the pack of starts that begins at `first`. Its spare lanes repeat the last start."""
    cdef Run* run = &worker.run
    cdef Py_ssize_t p, j, n = run.problem.n, width = starts.width, count = min(width, starts.count - first)
    cdef const double* lower = run.problem.lower
    cdef const double* upper = run.problem.upper
    cdef const double* source
    cdef double* target
    if (<Workspace>worker.work).error is not None:
        return
    worker.until_reading = 0
    run.n_starts = count
    run.directions = starts.directions + first * n if starts.directions else NULL
    for p in range(width):
        source = starts.given + (first + min(p, count - 1)) * n
        target = run.x + p
        for j in range(n):
            target[j * width] = min(max(source[j], lower[j]), upper[j])
    kernels.iterate(run, width > 1)
    for p in range(count):
        starts.reports[first + p] = run.reports[p]
        source = run.kept + p
        target = starts.ends + (first + p) * n
        for j in range(n):
            target[j] = source[j * width]


cdef object empty_like(cnp.ndarray points):
    return cnp.PyArray_EMPTY(cnp.PyArray_NDIM(points), cnp.PyArray_DIMS(points), cnp.NPY_FLOAT64, 0)


cdef tuple fields_of_many(ends, directions, const cc_report* reports, cnp.npy_intp count):
    cdef double* real[2]
    cdef int* whole[3]
    cdef Py_ssize_t s
    reals = [cnp.PyArray_EMPTY(1, &count, cnp.NPY_FLOAT64, 0) for _ in range(2)]
    ints = [cnp.PyArray_EMPTY(1, &count, cnp.NPY_INT32, 0) for _ in range(3)]
    for s in range(2):
        real[s] = reals_of(reals[s], count, "lengths")
    for s in range(3):
        whole[s] = ints_of(ints[s], count, "counts")
    for s in range(count):
        real[0][s] = reports[s].max_violation
        real[1][s] = reports[s].longest
        whole[0][s] = reports[s].iterations
        whole[1][s] = reports[s].status
        whole[2][s] = reports[s].n_errors
    return ends, reals[0], ints[0], STATUS_NAMES.take(ints[1]), directions, reals[1], ints[2]


def run_consensus(Evaluator evaluator not None, cnp.ndarray x0 not None, bounds, row_bounds, selected, curved,
                  tuple settings, bint with_directions, int n_threads, Clock clock not None):
    """Return the fields of a `ConsensusResult`: arrays for a stack of starts, and plain values for one point."""
    cdef bint is_stack = cnp.PyArray_NDIM(x0) == 2
    cdef Py_ssize_t s, n = evaluator.n, m = evaluator.m, count = len(x0) if is_stack else 1
    cdef cc_options options = options_from(settings[0], settings[1], settings[2], settings[3], settings[4],
                                           settings[5], settings[6])
    cdef cc_problem problem = cc_problem(
        n, m, 4, ints_of(evaluator.indptr, m + 2, "indptr"),
        ints_of(evaluator.indices, len(evaluator.indices), "indices"),
        reals_of(row_bounds[0], m, "row_lower"), reals_of(row_bounds[1], m, "row_upper"),
        reals_of(bounds[0], n, "lower"), reals_of(bounds[1], n, "upper"), flags_of(selected, m, "selected"))
    if curved is not None and not evaluator.packs:
        raise ValueError("quadratic feasibility vectors need an algebraic model, not Python functions")
    if curved is not None:
        evaluator = evaluator.bordered()  # curvatures need no dense pattern

    cdef Starts starts
    starts.count = count
    # The layout depends on the starts alone, so that answers do not depend on the threads.
    starts.width = evaluator.kernels.width if evaluator.packs and count >= MIN_PACKED and curved is None else 1
    starts.given = reals_of(x0, count * n, "x0")
    for s in range(count * n):
        if not isfinite(starts.given[s]):
            raise ValueError(f"x0 is not finite at variable {s % n}")
    ends = empty_like(x0)
    directions = empty_like(x0) if with_directions else None
    starts.ends = reals_of(ends, count * n, "ends")
    starts.directions = reals_of(directions, count * n, "directions") if with_directions else NULL

    cdef Py_ssize_t n_packs = (count + starts.width - 1) // starts.width
    cdef int n_workers = max(1, min(n_threads, n_packs)) if evaluator.packs else 1
    cdef Arena arena = Arena.__new__(Arena)
    cdef Worker* workers = <Worker*>arena.take(n_workers, sizeof(Worker))
    cdef cc_report report
    starts.reports = <cc_report*>arena.take(count, sizeof(cc_report)) if is_stack else &report
    cdef Clock own = Clock(INFINITY, clock)  # this thread polls it for signals; the parent sets its end
    cdef Workspace work
    cdef list borrowed = []
    for s in range(n_workers):
        work = evaluator.borrow(starts.width)
        borrowed.append(work)
        work.n_threads = n_threads if n_workers == 1 else 1
        workers[s].clock = <void*>own
        workers[s].curved = flags_of(curved, m, "curved")
        prepare(&workers[s], work, &problem, &options, arena)

    cdef const Kernels* kernels = evaluator.kernels
    if n_workers > 1:
        for s in prange(n_packs, nogil=True, num_threads=n_workers, schedule="dynamic"):
            run_pack(kernels, &workers[threadid()], &starts, s * starts.width)
    else:  # even a team of one thread costs as much as several steps on a small model
        with nogil:
            for s in range(n_packs):
                run_pack(kernels, workers, &starts, s * starts.width)
    for work in borrowed:
        evaluator.give_back(work)
    own.raise_pending()
    if is_stack:
        return fields_of_many(ends, directions, starts.reports, count)
    return (ends, report.max_violation, report.iterations, STATUSES[report.status], directions, report.longest,
            report.n_errors)
