"""Bin voting (MacLeod, 2006, section 6.2): where on each axis the stored consensus vectors point."""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.stdlib cimport calloc, free

from cc_core.api cimport CC_NO_MEMORY, CC_SUCCESS, cc_ballot
from cc_core.multistart.clustering cimport fault_in_points
from cc_core.support.memory cimport flags_of, reals_of
from cc_core.support.violation cimport clip


cdef enum:
    PARALLEL_WORK = 50_000  # coordinates that repay waking a thread


cdef const char* fault_in_ballot(const cc_ballot* b, const double* uniform) noexcept nogil:
    cdef Py_ssize_t j
    if not (b.count and b.directions and b.lower and b.upper and uniform):
        return "voting needs at least one point, with its direction"
    cdef const char* fault = fault_in_points(b.points, b.count, b.n)
    if fault:
        return fault
    for j in range(b.n):
        if not (b.lower[j] <= b.upper[j] and b.lower[j] < INFINITY and b.upper[j] > -INFINITY):
            return "a variable's bounds are NaN or crossed"
        if b.outer_width and not 0 <= b.outer_width[j] < INFINITY:
            return "outer_width must be finite and not negative"
        if not (0 <= uniform[2 * j] <= 1 and 0 <= uniform[2 * j + 1] <= 1):
            return "the random numbers must be from 0 to 1"
    return NULL


cdef inline bint has_failed(const cc_ballot* b, Py_ssize_t k) noexcept nogil:
    return b.failed != NULL and b.failed[k]


cdef inline void cut_bins(const cc_ballot* b, Py_ssize_t j, int* order, double* edges) noexcept nogil:
    """Sort the points along axis j. Bin k lies between edges k and k + 1, and the point of rank k ends it."""
    cdef Py_ssize_t count = b.count, k, q
    cdef double value, width
    for k in range(count):
        value = b.points[k * b.n + j]
        q = k
        while q and edges[q] > value:
            edges[q + 1] = edges[q]
            order[q] = order[q - 1]
            q -= 1
        edges[q + 1] = value
        order[q] = k
    width = b.outer_width[j] if b.outer_width else (edges[count] - edges[1]) / max(1, count - 1)
    edges[0] = min(edges[1], max(b.lower[j], edges[1] - width))
    edges[count + 1] = max(edges[count], min(b.upper[j], edges[count] + width))


cdef inline void tally_axis(const cc_ballot* b, Py_ssize_t j, const int* order, double* votes) noexcept nogil:
    """Count each bin's votes, and shift the totals so that none is negative."""
    cdef Py_ssize_t count = b.count, k
    cdef double direction
    cdef double least = 0
    cdef double n_passing = 0  # votes that travel past a point; a failed one has no direction, so it stops none
    cdef bint failed
    votes[0] = 0
    for k in range(count):
        if not has_failed(b, order[k]):
            n_passing = n_passing + 1 if b.directions[order[k] * b.n + j] > 0 else 0
        votes[k + 1] = n_passing
    n_passing = 0
    for k in range(count - 1, -1, -1):
        direction = b.directions[order[k] * b.n + j]
        failed = has_failed(b, order[k])
        if not failed:
            n_passing = n_passing + 1 if direction < 0 else 0
        votes[k] += n_passing
        if failed or direction == 0:
            votes[k] += -1 if failed else 1
            votes[k + 1] += -1 if failed else 1
    for k in range(count + 1):
        least = min(least, votes[k])
    for k in range(count + 1):
        votes[k] -= least


cdef double draw(Py_ssize_t n_bins, const double* edges, const double* votes, double which,
                 double where) noexcept nogil:
    """Pick a bin by its squared votes, or any if there are none, and then a position in it."""
    cdef Py_ssize_t k = 0
    cdef double total = 0
    for k in range(n_bins):
        total += votes[k] * votes[k]
    if total:
        which *= total
        k = 0
        while k < n_bins - 1 and which >= votes[k] * votes[k]:
            which -= votes[k] * votes[k]
            k += 1
    else:
        k = min(max(<Py_ssize_t>(which * n_bins), 0), n_bins - 1)
    return edges[k] + where * (edges[k + 1] - edges[k])


cdef int draw_point(const cc_ballot* ballot, const double* uniform, int n_threads, double* point) noexcept nogil:
    """Draw a point from two uniform numbers per axis. The caller has checked the ballot."""
    cdef Py_ssize_t j, count = ballot.count
    cdef Py_ssize_t stride = (count + 17) // 8 * 8  # room for the edges, and a cache line between threads
    n_threads = max(1, min(n_threads, ballot.n * count // PARALLEL_WORK))
    cdef double* scratch = <double*>calloc(3 * stride * n_threads, sizeof(double))
    cdef double* own
    if not scratch:
        return CC_NO_MEMORY
    for j in prange(ballot.n, num_threads=n_threads, schedule="static", use_threads_if=n_threads > 1):
        own = scratch + 3 * stride * threadid()
        cut_bins(ballot, j, <int*>own, own + stride)
        tally_axis(ballot, j, <int*>own, own + 2 * stride)
        point[j] = clip(draw(count + 1, own + stride, own + 2 * stride, uniform[2 * j], uniform[2 * j + 1]),
                        ballot.lower[j], ballot.upper[j])
    free(scratch)
    return CC_SUCCESS


def vote(points, directions, failed, lower, upper, outer_width, uniform, int n_threads):
    """Draw a new point from two uniform numbers per axis. `failed` and `outer_width` may be None."""
    cdef Py_ssize_t count = len(points), n = len(lower)
    cdef cc_ballot ballot = cc_ballot(
        count, n, reals_of(points, count * n, "points"), reals_of(directions, count * n, "directions"),
        flags_of(failed, count, "failed"), reals_of(lower, n, "lower"), reals_of(upper, n, "upper"), NULL)
    if outer_width is not None:
        ballot.outer_width = reals_of(outer_width, n, "outer_width")
    cdef const double* random = reals_of(uniform, 2 * n, "uniform")
    cdef const char* fault = fault_in_ballot(&ballot, random)
    if fault:
        raise ValueError(fault.decode())
    point = np.empty(n)
    cdef double* out = reals_of(point, n, "point")
    cdef int status
    with nogil:
        status = draw_point(&ballot, random, n_threads, out)
    if status == CC_NO_MEMORY:
        raise MemoryError(f"cannot allocate the bins of {count} points")
    return point
