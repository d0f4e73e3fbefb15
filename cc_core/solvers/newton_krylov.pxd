cimport cython

from cc_core.linalg.krylov cimport Krylov
from cc_core.solvers.linearised cimport Linearised
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena


@cython.final
cdef class NewtonKrylov:
    cdef Arena arena
    cdef const Linearised* rows
    cdef Krylov krylov
    cdef int* equations
    cdef int* position  # of each variable: that of its equation, or -1
    cdef double* rhs
    cdef double* solution
    cdef bint prepare(self, const Linearised* rows, int n_threads) except -1
    cdef double solve(self, double goal, int max_iterations, Clock clock, double* step) noexcept nogil
