from cc_core.evaluation.evaluator cimport Evaluator, Workspace
from cc_core.linalg.ldl cimport Ldl
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena


cdef enum:  # how a solve ended
    CONVERGED, STALLED, OUT_OF_ITERATIONS, OUT_OF_TIME, UNDEFINED, UNBOUNDED


cdef class NewtonSolver:
    cdef Evaluator evaluator
    cdef Workspace work
    cdef readonly Ldl ldl
    cdef Arena arena
    cdef Clock clock
    cdef Py_ssize_t n, m, nnz
    cdef const int* indptr
    cdef const int* indices
    cdef const double* lower
    cdef const double* upper
    cdef const double* row_lower
    cdef const double* row_upper
    cdef readonly int iterations, n_evaluations, n_factorizations
    cdef int begin(self, Evaluator evaluator, bounds, row_bounds, Clock clock, int n_threads) except -1
    cdef int finish(self) except -1
    cdef void lend_to(self, NewtonSolver helper) noexcept
    cdef void take_back_from(self, NewtonSolver helper) noexcept
    cdef bint evaluate(self, const double* x, int what) noexcept nogil
    cdef double violation(self, const double* values) noexcept nogil
