from cc_core.solvers.newton cimport NewtonSolver


cdef struct Measure:
    double theta  # the size of c
    double phi  # the barrier objective


cdef class PrimalDual(NewtonSolver):
    cdef Py_ssize_t size, hessian_nnz
    cdef double sense, objective_scale, mu, tolerance, shift
    cdef int* kind
    cdef double* low
    cdef double* high
    cdef double* z  # variables and slacks
    cdef double* dz
    cdef double* trial
    cdef double* z_lower  # the bounds' multipliers
    cdef double* z_upper
    cdef double* sigma
    cdef double* gradient  # of the objective
    cdef double* slope  # of the barrier objective
    cdef double* pull  # A' y
    cdef double* rhs
    cdef double* solution
    cdef double* row_scale
    cdef double* y
    cdef double* dy
    cdef double* c
    cdef double* trial_c
    cdef double* weights
    cdef double* vector(self) except NULL
    cdef void enclose(self, Py_ssize_t j, double low, double high, double push) noexcept nogil
    cdef double steepest(self, Py_ssize_t i) noexcept nogil
    cdef bint place(self, double push) noexcept nogil
    cdef void estimate_multipliers(self) noexcept nogil
    cdef Measure measure(self, const double* z, double* c) noexcept nogil
    cdef void load_derivatives(self) noexcept nogil
    cdef bint load_hessian(self) noexcept nogil
    cdef double error(self, double mu) noexcept nogil
    cdef void load_barrier(self) noexcept nogil
    cdef void load_diagonal(self, double shift, double least, double dual_shift) noexcept nogil
    cdef double direction(self, const double* c, double shift, double* dz) noexcept nogil
    cdef double newton_step(self) noexcept nogil
    cdef double longest_step(self, const double* dz) noexcept nogil
    cdef Measure attempt(self, const double* dz, double alpha) noexcept nogil
    cdef void advance(self, double alpha) noexcept nogil
