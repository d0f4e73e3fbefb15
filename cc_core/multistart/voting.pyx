"""Bin voting (MacLeod, 2006, section 6.2): where on each axis the stored consensus vectors point."""

import numpy as np

from cython.parallel cimport prange, threadid

from cc_core.support.memory cimport Arena, flags_of, reals_of


cdef struct Ballot:
    Py_ssize_t count, n
    const double* points
    const double* directions
    const unsigned char* failed
    const double* lower
    const double* upper
    const double* outer_width


cdef void tally_axis(const Ballot* b, Py_ssize_t j, int* order, double* edges, double* votes) noexcept nogil:
    """Bin k lies between edges k and k + 1; the point of rank k stands between bins k and k + 1."""
    cdef Py_ssize_t count = b.count, k, q
    cdef double value, least = 0, reach = 0
    for k in range(count):
        value, q = b.points[k * b.n + j], k
        while q and edges[q] > value:
            edges[q + 1], order[q] = edges[q], order[q - 1]
            q -= 1
        edges[q + 1], order[q] = value, k
    edges[0] = min(edges[1], max(b.lower[j], edges[1] - b.outer_width[j]))
    edges[count + 1] = max(edges[count], min(b.upper[j], edges[count] + b.outer_width[j]))
    # `reach` counts the votes passing by; a failed point has no direction, so they pass it too.
    votes[0] = 0
    for k in range(count):
        if not b.failed[order[k]]:
            reach = reach + 1 if b.directions[order[k] * b.n + j] > 0 else 0
        votes[k + 1] = reach
    reach = 0
    for k in range(count - 1, -1, -1):
        value = b.directions[order[k] * b.n + j]
        if not b.failed[order[k]]:
            reach = reach + 1 if value < 0 else 0
        votes[k] += reach
        if b.failed[order[k]] or value == 0:
            votes[k] += -1 if b.failed[order[k]] else 1
            votes[k + 1] += -1 if b.failed[order[k]] else 1
    for k in range(count + 1):
        least = min(least, votes[k])
    for k in range(count + 1):
        votes[k] -= least


cdef double draw(Py_ssize_t n_bins, const double* edges, const double* votes, double which,
                 double where) noexcept nogil:
    cdef Py_ssize_t k = 0
    cdef double total = 0
    for k in range(n_bins):
        total += votes[k] * votes[k]
    if total:
        which, k = which * total, 0
        while k < n_bins - 1 and which >= votes[k] * votes[k]:
            which -= votes[k] * votes[k]
            k += 1
    else:
        k = min(max(<Py_ssize_t>(which * n_bins), 0), n_bins - 1)
    return edges[k] + where * (edges[k + 1] - edges[k])


def vote(points, directions, failed, lower, upper, outer_width, uniform, int n_threads):
    """A new point, from two uniform numbers per axis."""
    cdef Py_ssize_t count = len(points), n = len(lower), j, stride = (count + 17) // 8 * 8
    if not count or failed is None:
        raise ValueError("voting needs at least one point, and which have failed")
    cdef Ballot ballot = Ballot(
        count, n, reals_of(points, count * n, "points"), reals_of(directions, count * n, "directions"),
        flags_of(failed, count, "failed"), reals_of(lower, n, "lower"),
        reals_of(upper, n, "upper"), reals_of(outer_width, n, "outer_width"))
    cdef const double* random = reals_of(uniform, 2 * n, "uniform")
    point, n_threads = np.empty(n), max(1, min(n_threads, n * count // 50_000))
    cdef double* out = reals_of(point, n, "point")
    cdef Arena arena = Arena()
    cdef double* scratch = arena.reals(3 * stride * n_threads)
    cdef double* own
    for j in prange(n, nogil=True, num_threads=n_threads, schedule="static", use_threads_if=n_threads > 1):
        own = scratch + 3 * stride * threadid()
        tally_axis(&ballot, j, <int*>own, own + stride, own + 2 * stride)
        out[j] = draw(count + 1, own + stride, own + 2 * stride, random[2 * j], random[2 * j + 1])
    return point
