cimport cython
from libc.stdint cimport uint64_t

from cc_core.solvers.gauss_newton cimport Damping


cpdef enum Move:  # how a start is drawn
    SMALL, WIDE, UNIFORM, LOGARITHMIC, PERTURBED, REARRANGED, REPAIRED


cdef struct Range:
    double low, high


cdef struct Spread:  # what one wide draw's variables share
    bint is_suggested, keeps_narrow
    double radius, kind, share


@cython.final
cdef class Draws:
    cdef tuple arguments
    cdef int n, n_separations
    cdef bint may_swap
    cdef const double* lower
    cdef const double* upper
    cdef const double* units
    cdef const double* suggested_lower
    cdef const double* suggested_upper
    cdef const int* separation_start
    cdef const int* pairs
    cdef Range around(self, int j, double centre, double radius) noexcept nogil
    cdef double near(self, uint64_t* random, int j, double centre, double radius) noexcept nogil
    cdef void small(self, uint64_t* random, int turn, double* x) noexcept nogil
    cdef Spread spread(self, uint64_t* random) noexcept nogil
    cdef double wide_value(self, uint64_t* random, const Spread* spread, int j) noexcept nogil
    cdef void fill_box(self, uint64_t* random, double* x) noexcept nogil
    cdef void by_magnitude(self, uint64_t* random, double* x) noexcept nogil
    cdef void redraw_some(self, uint64_t* random, double* x) noexcept nogil
    cdef void shake(self, uint64_t* random, double* x, double length) noexcept nogil
    cdef void rearrange(self, uint64_t* random, double* x) noexcept nogil
    cdef void draw(self, uint64_t* random, Move move, int turn, double* x) noexcept nogil


cdef Damping random_damping(uint64_t* random, double tolerance) noexcept nogil
