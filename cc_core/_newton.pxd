from cc_core._clock cimport Clock
from cc_core._evaluator cimport Evaluator, Workspace
from cc_core._ldl cimport Ldl
from cc_core._memory cimport Arena


cdef enum:  # how a solve ended
    CONVERGED, STALLED, OUT_OF_ITERATIONS, OUT_OF_TIME, UNDEFINED, UNBOUNDED


cdef class NewtonSolver:
    cdef Evaluator evaluator
    cdef Workspace work
    cdef Ldl ldl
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
    cdef int begin(self, bounds, Clock clock) except -1
    cdef int finish(self) except -1
    cdef void lend_to(self, NewtonSolver helper) noexcept
    cdef void take_back_from(self, NewtonSolver helper) noexcept
    cdef bint evaluate(self, const double* x, int what) noexcept nogil
    cdef double violation(self, const double* values) noexcept nogil


cdef inline double clip(double value, double lower, double upper) noexcept nogil:
    return lower if value < lower else upper if value > upper else value
