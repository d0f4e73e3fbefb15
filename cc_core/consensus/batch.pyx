"""Consensus from many starts on a model's evaluator, with OpenMP over the starts."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport isfinite

from cc_core.api cimport CC_BASIC, CC_SUM, cc_options, cc_problem, cc_report
from cc_core.consensus.workspace cimport lay_out, options_from, scratch_size
from cc_core.evaluation.evaluator cimport Evaluator, Workspace
from cc_core.simd.kernels cimport Kernels, Run
from cc_core.simd.program cimport DERIVATIVES, ROWS, SLICED
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, flags_of, ints_of, reals_of
from cc_core.support.violation cimport clip


cdef struct Worker:
    Run run
    void* work
    void* clock
    const unsigned char* curved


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
    return (<Clock>(<Worker*>context).clock).over()


cdef void run_pack(const Kernels* kernels, Run* run, Py_ssize_t width, Py_ssize_t count, const double* starts,
                   double* points, double* directions, cc_report* reports) noexcept nogil:
    cdef Py_ssize_t p, j, n = run.problem.n
    run.n_starts = count
    run.directions = directions
    for j in range(n):
        for p in range(width):
            run.x[j * width + p] = clip(starts[min(p, count - 1) * n + j], run.problem.lower[j], run.problem.upper[j])
    kernels.iterate(run, width > 1)
    for p in range(count):
        reports[p] = run.reports[p]
        for j in range(n):
            points[p * n + j] = run.kept[j * width + p]


def run_consensus(Evaluator evaluator not None, starts, bounds, row_bounds, selected, curved, tuple settings,
                  bint with_directions, int n_threads, Clock clock not None):
    """Returns the points, their last consensus vectors, (violation, longest) and (errors, iterations, status)."""
    cdef Py_ssize_t n = evaluator.n, m = evaluator.m, count = len(starts), s, first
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
    cdef const double* x0 = reals_of(starts, count * n, "x0")
    for s in range(count * n):
        if not isfinite(x0[s]):
            raise ValueError(f"x0 is not finite at variable {s % n}")
    points = np.empty((count, n))
    directions = np.empty((count, n)) if with_directions else None
    cdef double* x = reals_of(points, count * n, "points")
    cdef double* last_steps = reals_of(directions, count * n, "directions") if with_directions else NULL
    # The layout depends on the starts alone, so that answers do not depend on the threads.
    cdef Py_ssize_t width = evaluator.kernels.width if evaluator.packs and count > 2 and curved is None else 1
    cdef Py_ssize_t n_packs = (count + width - 1) // width
    cdef int n_workers = max(1, min(n_threads, n_packs)) if evaluator.packs else 1
    cdef Arena arena = Arena()
    cdef cc_report* reports = <cc_report*>arena.take(count, sizeof(cc_report))
    cdef Worker** workers = <Worker**>arena.take(n_workers, sizeof(Worker*))
    cdef Worker* worker
    cdef Workspace work
    cdef Clock own = Clock(clock.remaining(), clock)
    cdef list borrowed = []
    for s in range(n_workers):
        work = evaluator.borrow(width)
        borrowed.append(work)
        work.n_threads = n_threads if n_workers == 1 else 1
        fresh = not work.spare
        if fresh:
            work.spare = work.arena.reals(scratch_size(&problem) * width)
        worker = workers[s] = <Worker*>arena.take(1, sizeof(Worker))
        worker.work = <void*>work
        worker.clock = <void*>own
        worker.run.problem = &problem
        worker.run.options = &options
        worker.run.context = worker
        worker.run.reports = <cc_report*>arena.take(width + 2, sizeof(cc_report))  # on cache lines of its own
        worker.run.evaluate, worker.run.is_late = evaluate, is_late
        if options.rule in (CC_BASIC, CC_SUM) and curved is None and selected is None:  # the others read CSR rows
            worker.run.slices = work.prepare_slices()
        worker.run.x, worker.run.values, worker.run.jacobian = work.x, work.values, work.jacobian
        lay_out(&worker.run, work.spare, width)
        worker.run.fixed_jacobian = work.linear
        if fresh:
            work.find_fixed_norms(worker.run.fixed_norm)
        if curved is not None:
            work.prepare_hessian()
            worker.curved = flags_of(curved, m, "curved")
            worker.run.curvature = arena.reals(m)
    cdef const Kernels* kernels = evaluator.kernels
    for s in prange(n_packs, nogil=True, num_threads=n_workers, schedule="dynamic", use_threads_if=n_workers > 1):
        first = s * width
        if (<Workspace>workers[threadid()].work).error is None:
            run_pack(kernels, &workers[threadid()].run, width, min(width, count - first), x0 + first * n, x + first * n,
                     last_steps + first * n if last_steps else NULL, reports + first)
    for work in borrowed:
        evaluator.give_back(work)
    own.raise_pending()
    lengths = np.empty((2, count))
    counts = np.empty((3, count), dtype=np.int32)
    cdef double* real = reals_of(lengths, 2 * count, "lengths")
    cdef int* tally = ints_of(counts, 3 * count, "counts")
    for s in range(count):
        real[s], real[count + s] = reports[s].max_violation, reports[s].longest
        tally[s], tally[count + s], tally[2 * count + s] = reports[s].n_errors, reports[s].iterations, reports[s].status
    return points, directions, lengths, counts
