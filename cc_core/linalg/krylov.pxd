cimport cython

from cc_core.linalg.multigrid cimport Level, Square
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena


@cython.final
cdef class Krylov:
    cdef Arena arena
    cdef Py_ssize_t size
    cdef Square matrix
    cdef int* source  # of each entry, in the caller's array
    cdef int* entry_in  # by column: the entry of the row at hand, or -1
    cdef double* factor  # L and U in the matrix's pattern, with the pivots inverted
    cdef double* vectors
    cdef Level multigrid  # while it is the preconditioner
    cdef bint has_tried_multigrid
    cdef int n_threads
    cdef int iterations  # of the last solve
    cdef bint analyse(self, Py_ssize_t size, const int* rows, const int* position, const int* indptr,
                      const int* indices, int n_threads) except -1
    cdef void factorise(self, const double* entries) noexcept nogil
    cdef void eliminate(self) noexcept nogil
    cdef void start_multigrid(self) noexcept with gil
    cdef void apply(self, const double* vector, double* solved, double* product) noexcept nogil
    cdef double solve(self, const double* rhs, double goal, int max_iterations, Clock clock, double* x) noexcept nogil
    cdef double iterate(self, const double* rhs, double goal, int limit, Clock clock, double* x) noexcept nogil
