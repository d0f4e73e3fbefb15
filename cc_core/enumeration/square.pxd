cimport cython

from cc_core.enumeration.projector cimport Projector


cdef enum Ending:
    FAILED
    REGULAR  # a root at which the Jacobian is far from singular
    DOUBTFUL  # the rows hold, but the root may be multiple or lie on a continuum


@cython.final
cdef class SquareSystem:
    cdef Projector model
    cdef int size, width
    cdef int* column_of  # each variable's, or -1
    cdef const double* periods
    cdef double* matrix
    cdef double** rows  # of the matrix, in the order of the pivots
    cdef double* sizes  # of the free variables, by which the columns are scaled
    cdef double* row_norms
    cdef double* step
    cdef double* tangent
    cdef double* direction
    cdef double* trial
    cdef double least_pivot
    cdef double size_at(self, int j, double value) noexcept nogil
    cdef bint linearise(self, const double* x, int n_columns) noexcept nogil
    cdef bint eliminate(self, int size, int n_columns) noexcept nogil
    cdef double substitute(self, int size, int column, double* out) noexcept nogil
    cdef double wrapped(self, int j, double value) noexcept nogil
    cdef void advance(self, double* x, double length) noexcept nogil
    cdef Ending newton(self, double* x, double longest, int max_iterations) noexcept nogil
    cdef bint is_regular(self, const double* root, double radius, double* x) noexcept nogil
    cdef bint solve_bordered(self, const double* x) noexcept nogil
    cdef void take_tangent(self) noexcept nogil
    cdef bint leave_root(self, const double* x) noexcept nogil
    cdef bint follow_curve(self, double* x) noexcept nogil
