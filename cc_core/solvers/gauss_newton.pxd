cimport cython

from cc_core.solvers.newton cimport NewtonSolver


cdef struct Damping:
    double tolerance  # on the largest violation
    double first  # the first damping factor
    double reach  # the share of the way to a bound that one step may go
    double relative  # 0: all variables move on one scale; 1: each in proportion to its size
    int max_iterations
    int patience  # iterations allowed for a reduction by a third


@cython.final
cdef class GaussNewton(NewtonSolver):
    cdef Damping options
    cdef double least_violation
    cdef double* x
    cdef double* values
    cdef double* scaled  # the Jacobian
    cdef double* weight
    cdef double* unit  # of each variable
    cdef double* low  # the bounds on the step, in those units
    cdef double* high
    cdef int* side  # variables, then rows: -1 active at the lower bound, 1 at the upper, 0 free
    cdef double* rhs
    cdef double* solution
    cdef double* candidate
    cdef double* step
    cdef double* trial
    cdef double* slope
    cdef void linearise(self) noexcept nogil
    cdef double merit(self, const double* values, int* n_undefined) noexcept nogil
    cdef bint solve_active(self, double damping) noexcept nogil
    cdef double predict(self, const double* step, double length, bint update) noexcept nogil
    cdef double find_step(self, double damping, double merit) noexcept nogil
    cdef double attempt(self, const double* step, double length, int n_undefined) noexcept nogil
    cdef double corrected(self, int n_undefined) noexcept nogil
    cdef int run(self, double* x) noexcept nogil
