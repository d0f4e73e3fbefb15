cimport cython
from libc.math cimport fabs


@cython.final
cdef class Catalogue:
    cdef readonly object points, radii
    cdef object keys, order
    cdef Py_ssize_t n, size
    cdef const double* point
    cdef const double* radius
    cdef const double* sorted_key
    cdef const int* by_key
    cdef double widest
    cdef int look_up(self, const double* x, double radius) noexcept nogil


cdef inline double size_of(double value) noexcept nogil:
    """What a change to a scaled variable is measured against: its own size, or its unit near zero."""
    return 1 + fabs(value)


cdef inline double distance(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    """The largest relative difference in a variable."""
    cdef double largest = 0
    cdef Py_ssize_t j
    for j in range(n):
        largest = max(largest, fabs(x[j] - y[j]) / size_of(x[j]))
    return largest
