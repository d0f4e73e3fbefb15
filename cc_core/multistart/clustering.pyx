"""Single linkage by Prim's spanning tree, and the histogram of distances. Memory is linear in the points."""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.math cimport INFINITY, sqrt

from cc_core.simd.kernels cimport Kernels, kernels_for
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, int_array, real_array, reals_of


cdef enum:
    FEW_VARIABLES = 48
    PARALLEL_WORK = 200_000  # coordinates that repay a barrier, even on a busy machine


@cython.final
cdef class Cloud:
    """The points not yet removed, in a layout that suits their dimension."""

    cdef const Kernels* kernels
    cdef Arena arena
    cdef const double* points
    cdef double* columns
    cdef int* left
    cdef double* squares  # from the point last removed to those left
    cdef Py_ssize_t count, n, stride
    cdef int n_threads

    def __cinit__(self, points, int n_threads):
        self.count, self.n = points.shape
        self.points, self.kernels = reals_of(points, self.count * self.n, "points"), kernels_for(None)
        self.arena, self.stride, self.n_threads = Arena(), (self.count + 31) // 32 * 32 + 8, max(1, n_threads)
        self.left, self.squares = self.arena.ints(self.count), self.arena.reals(self.stride)
        cdef Py_ssize_t k, j
        if self.n <= FEW_VARIABLES:
            self.columns = self.arena.reals(self.n * self.stride)
        for k in range(self.count):
            self.left[k] = k
            for j in range(self.n if self.columns else 0):
                self.columns[j * self.stride + k] = self.points[k * self.n + j]

    cdef void remove(self, Py_ssize_t place) noexcept nogil:
        """Put the last point in this one's place, and measure from this one to all that are left."""
        cdef const double* x = self.points + self.left[place] * self.n
        cdef Py_ssize_t j, t, first, count = self.count - 1
        self.count, self.left[place] = count, self.left[count]
        for j in range(self.n if self.columns else 0):
            self.columns[j * self.stride + place] = self.columns[j * self.stride + count]
        cdef int n_threads = max(1, min(self.n_threads, count * self.n // PARALLEL_WORK))
        cdef Py_ssize_t share = (count + n_threads - 1) // n_threads
        share = (share + 31) // 32 * 32 if self.columns else share
        for t in prange(n_threads, num_threads=n_threads, schedule="static", use_threads_if=n_threads > 1):
            first = t * share
            if self.columns and first < count:
                self.kernels.distances_by_variable(x, self.columns + first, self.stride, min(share, count - first),
                                                   self.n, self.squares + first)
            elif first < count:
                self.kernels.distances_by_point(x, self.points, self.left + first, min(share, count - first), self.n,
                                                self.squares + first)


cdef int check_finished(Cloud cloud, Clock clock) except -1:
    clock.raise_pending()
    if cloud.count:
        raise TimeoutError
    return 0


def spanning_tree(points, int n_threads, Clock clock not None):
    """Prim's order of the points, and each one's distance to those before it.

    Cutting that order wherever the distance passes a threshold gives the single-linkage clusters.
    """
    cdef Cloud cloud = Cloud(points, n_threads)
    cdef Py_ssize_t step, k, nearest = 0, count = cloud.count
    cdef int* order = cloud.arena.ints(count)
    cdef double* heights = cloud.arena.reals(count)
    cdef double* gap = cloud.arena.reals(count)
    cdef const double* squares = cloud.squares
    cdef double least, own
    with nogil:
        for k in range(count):
            gap[k] = INFINITY
        for step in range(count):
            if step % 16 == 15 and clock.over():
                break
            order[step], heights[step] = cloud.left[nearest], sqrt(gap[nearest])
            cloud.remove(nearest)
            gap[nearest], least, nearest = gap[cloud.count], INFINITY, 0
            for k in range(cloud.count):
                gap[k] = own = min(gap[k], squares[k])
                if own < least:
                    least, nearest = own, k
    check_finished(cloud, clock)
    return int_array(order, count), real_array(heights, count)


def distance_histogram(points, double low, double high, int n_bins, int n_threads, Clock clock not None):
    """Counts of the pairwise distances in equal bins; those outside count in the end bins."""
    if not (low < high < INFINITY and n_bins > 0):
        raise ValueError("the histogram needs a finite range and at least one bin")
    cdef Cloud cloud = Cloud(points, n_threads)
    counts = np.zeros(n_bins)
    cdef double* count = reals_of(counts, n_bins, "counts")
    cdef Py_ssize_t k
    cdef double place
    with nogil:
        while cloud.count and not (cloud.count % 16 == 0 and clock.over()):
            cloud.remove(cloud.count - 1)
            for k in range(cloud.count):
                place = (sqrt(cloud.squares[k]) - low) / (high - low) * n_bins
                count[0 if place < 0 else <int>place if place < n_bins else n_bins - 1] += 1
    check_finished(cloud, clock)
    return counts
