cimport cython

from cc_core.support.memory cimport Arena


cdef struct Inequality:
    int* columns
    double* coefficients
    int length
    int owner  # it holds while `is_on[owner]`
    double limit


cdef struct Vertex:
    int* basis  # the rows that meet here
    double* limits  # theirs, as they were last taken
    double* multipliers
    double* inverse  # of their matrix, by rows
    double* y
    double cost


@cython.final
cdef class DualSimplex:
    cdef Arena arena
    cdef int n, n_rows
    cdef Inequality* rows
    cdef int* is_on
    cdef int* watched  # the rows that are on, besides the bounds
    cdef int n_watched
    cdef int* candidates  # the most violated rows
    cdef double* excesses
    cdef int n_candidates
    cdef int* free_columns  # room for the next row's entries
    cdef double* free_coefficients
    cdef double* lower
    cdef double* upper
    cdef Vertex now, saved
    cdef int* has_changed  # each row of the inverse, since it was saved
    cdef double* weights  # the entering row as a sum of those in the basis,
    cdef int* support  # and where that is not zero
    cdef double work  # in multiplications, roughly

    cdef int add_row(self, int capacity, int owner) except -1
    cdef void restart(self, const double* cost) noexcept nogil
    cdef void save(self) noexcept nogil
    cdef void restore(self) noexcept nogil
    cdef void copy_vertex(self, const Vertex* source, Vertex* target) noexcept nogil
    cdef bint is_basic(self, int row) noexcept nogil
    cdef void take_limits(self) noexcept nogil
    cdef inline void find_weights(self, const Inequality* row) noexcept nogil
    cdef inline void consider(self, int row, double excess) noexcept nogil
    cdef void find_candidates(self) noexcept nogil
    cdef int steepest_candidate(self) noexcept nogil
    cdef bint pivot(self, int row, double excess) noexcept nogil
    cdef bint solve(self, double cutoff) noexcept nogil
