cimport cython

from cc_core.solvers.interior_point cimport InteriorPoint


@cython.final
cdef class IterationLog:
    cdef object write
    cdef bint is_on
    cdef double objective_unit
    cdef int n_lines
    cdef void say(self, InteriorPoint point, const char* prefix, const char* text) noexcept with gil
    cdef void add_line(self, InteriorPoint point, int iteration) noexcept with gil
    cdef void send(self, InteriorPoint point, str line) noexcept
