cimport cython
from libc.stdint cimport uint64_t

from cc_core.evaluation.evaluator cimport Evaluator
from cc_core.solvers.gauss_newton cimport Damping, GaussNewton
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena


@cython.final
cdef class Projector:
    cdef GaussNewton solver
    cdef Evaluator evaluator
    cdef Clock clock
    cdef Arena arena
    cdef tuple given_bounds, bounds, row_bounds
    cdef Py_ssize_t n, m
    cdef int n_integers, n_equations, n_free  # the last are continuous and not fixed
    cdef int* integers
    cdef int* equations
    cdef int* free
    cdef const double* given_lower
    cdef const double* given_upper
    cdef double* lower  # of the launch under way, which may fix the integers
    cdef double* upper
    cdef double* trial
    cdef double* saved
    cdef uint64_t random
    cdef double tolerance, evaluation_effort, factorization_effort, other_effort
    cdef double relative_violation  # as last measured
    cdef double longest_step  # of those that would each mend one row, relative to the variables' sizes
    cdef double spent(self) noexcept nogil
    cdef bint project(self, double* x, Damping damping) noexcept nogil
    cdef bint correct(self, double* x) noexcept nogil
    cdef void fix_integers(self, const double* x) noexcept nogil
    cdef bint dive(self, double* x) noexcept nogil
    cdef bint reach(self, double* x) noexcept nogil
    cdef void measure(self, const double* x) noexcept nogil
    cdef bint polish_to(self, double* x, double aim) noexcept nogil
    cdef bint polish(self, double* x) noexcept nogil
    cdef double stays_away(self, const double* x, double length) noexcept nogil
    cdef double uncertainty(self, const double* x) noexcept nogil
    cdef bint are_joined(self, const double* a, const double* b) noexcept nogil
