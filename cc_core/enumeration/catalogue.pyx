"""A set of distinct points, in which a point is looked up in logarithmic time.

Each point has a *key*, a weighted mean of its coordinates on a logarithmic scale. The keys of two points differ by
about their distance at most, so only a short run of the sorted keys needs a closer look.
"""

import numpy as np

cimport cython
from libc.math cimport copysign, fabs, log1p
from libc.stdint cimport uint64_t

from cc_core.support.memory cimport ints_of, reals_of
from cc_core.support.random cimport uniform

cdef double KEY_MARGIN = 2  # on a radius, since the logarithm's slope changes across it


cdef double key_of(const double* x, Py_ssize_t n) noexcept nogil:
    cdef uint64_t random = 0  # irregular weights, so that symmetric points get different keys
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(n):
        total += uniform(&random) * copysign(log1p(fabs(x[j])), x[j])
    return total / n


@cython.final
cdef class Catalogue:
    """Scaled points, a row each. Two are the same if their distance is within the radius of either.

    It is immutable, so batches may read it while the search makes a larger one.
    """

    def __init__(self, points, radii, keys, order):
        self.points = points
        self.radii = radii
        self.keys = keys
        self.order = order
        self.size, self.n = points.shape
        self.point = reals_of(points, self.size * self.n, "points")
        self.radius = reals_of(radii, self.size, "radii")
        self.sorted_key = reals_of(keys, self.size, "keys")
        self.by_key = ints_of(order, self.size, "order")
        self.widest = radii.max(initial=0)

    @staticmethod
    def empty(Py_ssize_t n):
        return Catalogue(np.empty((0, n)), np.empty(0), np.empty(0), np.empty(0, np.int32))

    def __reduce__(self):
        return Catalogue, (self.points, self.radii, self.keys, self.order)

    def __len__(self):
        return self.size

    cdef int look_up(self, const double* x, double radius) noexcept nogil:
        """The number of the entry that x repeats, or -1."""
        cdef double key = key_of(x, self.n)
        cdef double reach = KEY_MARGIN * max(radius, self.widest)
        cdef Py_ssize_t middle, low = 0, high = self.size
        cdef int k
        while low < high:
            middle = (low + high) // 2
            if self.sorted_key[middle] < key - reach:
                low = middle + 1
            else:
                high = middle
        while low < self.size and self.sorted_key[low] <= key + reach:
            k = self.by_key[low]
            if distance(x, self.point + k * self.n, self.n) <= max(radius, self.radius[k]):
                return k
            low += 1
        return -1

    def find(self, points, radii):
        """Return the number of the entry that each point repeats, or -1."""
        cdef Py_ssize_t k, count = len(points)
        cdef const double* x = reals_of(points, count * self.n, "points")
        cdef const double* radius = reals_of(radii, count, "radii")
        numbers = np.empty(count, np.int32)
        cdef int* number = ints_of(numbers, count, "numbers")
        with nogil:
            for k in range(count):
                number[k] = self.look_up(x + k * self.n, radius[k])
        return numbers

    def extended(self, points, radii):
        """Return a catalogue with these further points, less their repeats of each other, and the rows it took."""
        cdef Py_ssize_t k, count = len(points)
        cdef const double* x = reals_of(points, count * self.n, "points")
        keys = np.empty(count)
        cdef double* key = reals_of(keys, count, "keys")
        with nogil:
            for k in range(count):
                key[k] = key_of(x + k * self.n, self.n)
        order = np.argsort(keys, kind="stable").astype(np.int32)
        firsts = Catalogue(points, radii, keys[order], order).find(points, radii)
        taken = np.flatnonzero(firsts == np.arange(count))
        order = np.argsort(keys[taken], kind="stable")
        keys = keys[taken][order]
        slots = np.searchsorted(self.keys, keys)
        larger = Catalogue(np.vstack([self.points, points[taken]]), np.concatenate([self.radii, radii[taken]]),
                           np.insert(self.keys, slots, keys), np.insert(self.order, slots, self.size + order))
        return larger, taken
