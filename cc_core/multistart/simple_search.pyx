"""Simple Search (Shafique and Chinneck, 2017, Algorithm 1), with OpenMP over the clusters."""

import numpy as np

cimport cython
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cc_core.evaluation.evaluator cimport Evaluator, Workspace
from cc_core.simd.program cimport OBJECTIVE, ROWS
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, ints_of, reals_of
from cc_core.support.random cimport uniform
from cc_core.support.violation cimport clip, largest_violation


cdef inline Py_ssize_t another(uint64_t* state, Py_ssize_t count, Py_ssize_t taken) noexcept nogil:
    return (taken + 1 + <Py_ssize_t>(uniform(state) * (count - 1))) % count


@cython.final
cdef class Searcher:
    cdef Py_ssize_t n, m
    cdef const double* lower
    cdef const double* upper
    cdef const double* row_lower
    cdef const double* row_upper
    cdef double sense, improvement
    cdef int max_failures, max_iterations
    cdef Clock clock

    cdef double merit(self, Workspace work) noexcept nogil:
        """Return f + V^2 at the workspace's point; infinite where anything is undefined."""
        if work.error is not None or work.evaluate(ROWS | OBJECTIVE):
            self.clock.cancelled = True
            return INFINITY
        cdef double largest = largest_violation(work.values, self.row_lower, self.row_upper, self.m)
        cdef double merit = largest * largest + (self.sense * work.values[self.m] if self.sense else 0)
        return merit if fabs(merit) < INFINITY else INFINITY

    cdef Py_ssize_t offer(self, Workspace work, const double* a, const double* b, double reach, double* points,
                          double* merits, Py_ssize_t count, uint64_t* state) noexcept nogil:
        """Try a point of the box from a to a + reach (b - a). Returns the index that it took, or -1."""
        cdef Py_ssize_t j, k, worst = 0
        for j in range(self.n):
            work.x[j] = clip(a[j] + reach * uniform(state) * (b[j] - a[j]), self.lower[j], self.upper[j])
        for k in range(count):
            worst = k if merits[k] > merits[worst] else worst
        cdef double merit = self.merit(work)
        if not merit + self.improvement < merits[worst]:
            return -1
        merits[worst] = merit
        memcpy(points + worst * self.n, work.x, self.n * sizeof(double))
        return worst

    cdef void improve(self, Workspace work, double* points, double* merits, Py_ssize_t count,
                      uint64_t state) noexcept nogil:
        cdef Py_ssize_t k, first, second, inner, outer, n = self.n
        cdef int _iteration, failures = 0
        for k in range(count):
            memcpy(work.x, points + k * n, n * sizeof(double))
            merits[k] = INFINITY if self.clock.over() else self.merit(work)
        for _iteration in range(self.max_iterations if count > 1 else 0):
            if failures >= self.max_failures or self.clock.over():
                break
            first = <Py_ssize_t>(uniform(&state) * count)
            inner = self.offer(work, points + first * n, points + another(&state, count, first) * n, 1, points, merits,
                               count, &state)
            first = inner if inner >= 0 else <Py_ssize_t>(uniform(&state) * count)
            for _ in range(count):  # the exterior box needs a better and a worse point
                second = another(&state, count, first)
                if merits[second] != merits[first]:
                    break
            if merits[second] < merits[first]:
                first, second = second, first
            outer = self.offer(work, points + first * n, points + second * n, -1, points, merits, count, &state)
            failures = 0 if inner >= 0 or outer >= 0 else failures + 1


def simple_search(Evaluator evaluator not None, points, starts, bounds, row_bounds, double sense, double improvement,
                  int max_failures, int max_iterations, uint64_t seed, int n_threads, Clock clock not None):
    """Improve the clusters points[starts[c]:starts[c + 1]]. Returns the new points and their merits."""
    cdef Py_ssize_t c, n = evaluator.n, m = evaluator.m, count = len(points), n_clusters = len(starts) - 1
    cdef const int* start = ints_of(starts, n_clusters + 1, "starts")
    if n_clusters < 0 or start[0] or start[n_clusters] != count or (np.diff(starts) < 0).any():
        raise ValueError("starts must rise from 0 to the number of points")
    points = np.array(points)
    merits = np.empty(count)
    cdef double* x = reals_of(points, count * n, "points")
    cdef double* merit = reals_of(merits, count, "merits")
    cdef Searcher s = Searcher()
    s.n, s.m = n, m
    s.lower, s.upper = reals_of(bounds[0], n, "lower"), reals_of(bounds[1], n, "upper")
    s.row_lower, s.row_upper = reals_of(row_bounds[0], m, "row_lower"), reals_of(row_bounds[1], m, "row_upper")
    s.sense = sense
    s.improvement = improvement
    s.max_failures = max_failures
    s.max_iterations = max_iterations
    s.clock = Clock(INFINITY, clock)
    n_threads = max(1, min(n_threads, n_clusters)) if evaluator.packs else 1
    cdef list borrowed = [evaluator.borrow() for _ in range(n_threads)]
    cdef Arena arena = Arena()
    cdef void** work = <void**>arena.take(n_threads, sizeof(void*))
    for c in range(n_threads):
        work[c] = <void*>borrowed[c]
    # Each cluster has its own random stream, whatever thread runs it.
    for c in prange(n_clusters, nogil=True, num_threads=n_threads, schedule="dynamic", use_threads_if=n_threads > 1):
        s.improve(<Workspace>work[threadid()], x + start[c] * n, merit + start[c], start[c + 1] - start[c],
                  seed + 0xD1B54A32D192ED03ULL * <uint64_t>c)
    for workspace in borrowed:
        evaluator.give_back(workspace)
    s.clock.raise_pending()
    return points, merits
