cimport cython


cdef enum:
    MAX_ARGUMENTS = 1000  # so that they fit on the stack


cdef class Call:
    cdef readonly str name
    cdef readonly tuple layout
    cdef int n  # real arguments
    cdef Py_ssize_t n_uses, n_entries, entry_size
    cdef double* memo
    cdef int count_uses(self, Py_ssize_t count) except -1
    cdef double* entry_for(self, const double* arguments) noexcept nogil
    cdef bint compute(self, const double* arguments, int order, double* out, Calls calls) noexcept nogil


@cython.final
cdef class Calls:
    cdef readonly list items
    cdef dict places, errors
    cdef bint has_errors
    cdef void** table
    cdef Py_ssize_t capacity
    cdef int use(self, Call call, Py_ssize_t count=*) except -1
    cdef int n_arguments(self, double place) noexcept
    cdef double output(self, int place, const double* arguments, int which) noexcept nogil
    cdef object take_error(self)
    cdef int raise_pending(self) except -1


cdef void take_turn() noexcept nogil
cdef void end_turn() noexcept nogil


cdef inline int curvature_output(int n, int i, int j) noexcept nogil:
    """A call's outputs are its value, its n slopes, and the upper triangle of its Hessian, column by column."""
    return 1 + n + min(i, j) + max(i, j) * (max(i, j) + 1) // 2
