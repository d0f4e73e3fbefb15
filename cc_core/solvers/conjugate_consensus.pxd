cimport cython

from cc_core.solvers.linearised cimport Linearised
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, Buckets


cdef struct Line:  # the merit along the direction
    double merit, slope, curvature


cdef struct Iterate:
    Linearised rows
    double damping, length, momentum
    double* step
    double* direction
    double* gradient
    double* votes  # the sum of the rows' feasibility vectors, negated
    double* values  # A step
    double* changes  # A direction
    double* gaps  # of `values` beyond their bounds
    const int* column_start  # A by columns, for threads
    int* column_rows
    double* column_entries


# A sweep gets a copy of the iterate, so that its pointers stay in registers.
ctypedef Line (*Sweep)(Iterate it, Py_ssize_t first, Py_ssize_t last) noexcept nogil


@cython.final
cdef class ConjugateConsensus:
    cdef Arena arena
    cdef Iterate it
    cdef Buckets by_column
    cdef Line* block_sums
    cdef int n_threads
    cdef int iterations  # of the last solve
    cdef bint has_stagnated  # in it, as it does where the rows contradict each other
    cdef int prepare(self, const Linearised* rows, int n_threads) except -1
    cdef Line sweep(self, Sweep sweep, Py_ssize_t count) noexcept nogil
    cdef Line sweep_both(self, Sweep variables, Sweep rows) noexcept nogil
    cdef void collect_votes(self) noexcept nogil
    cdef double line_search(self, Line start) noexcept nogil
    cdef double solve(self, double damping, double goal, int max_iterations, Clock clock, double* step) noexcept nogil
