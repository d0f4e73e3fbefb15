from cc_core.solvers.filter cimport Measure
from cc_core.solvers.newton cimport NewtonSolver


cdef struct Bound:
    int variable
    int is_alone  # the variable has no other bound
    double sign  # 1 for a lower bound, -1 for an upper
    double value
    double gap  # sign * (variable - value)
    double multiplier
    double target  # for gap * multiplier, in the next step
    double change  # of the multiplier, in that step


cdef struct Errors:  # of the optimality conditions
    double primal, dual  # the largest residuals
    double least_product, largest_product, mean_product  # of a bound's gap and multiplier
    double scale  # s_d of equation (5)


cdef class PrimalDual(NewtonSolver):
    cdef Py_ssize_t size, hessian_nnz, n_bounds
    cdef bint is_elastic, has_fixed
    cdef double objective_scale, first_multiplier, mu, tolerance
    cdef Measure here  # without the barrier's terms
    cdef double logs  # those terms, over mu
    cdef Measure there  # the same at `trial`
    cdef double trial_logs
    cdef Errors errors
    cdef Bound* bounds
    cdef double* is_free  # 1 or 0
    cdef double* z
    cdef double* trial
    cdef double* gradient  # of the objective
    cdef double* lagrangian_slope  # the gradient of the Lagrangian, without the bounds' terms
    cdef double* spare
    cdef double* row_scale
    cdef double* y
    cdef double* c
    cdef double* trial_c
    cdef double* weights
    cdef const double* reference  # of an elastic problem
    cdef double proximity
    cdef double* vector(self) except NULL
    cdef void add_bounds(self, Py_ssize_t j, double low, double high, double push) noexcept nogil
    cdef void guess_bound_multipliers(self) noexcept nogil
    cdef double steepest(self, Py_ssize_t i) noexcept nogil
    cdef bint initialize(self, double sense, double push) noexcept nogil
    cdef double closeness(self, Py_ssize_t j) noexcept nogil
    cdef Measure measure_trial(self) noexcept nogil
    cdef Measure try_step(self, const double* dz, double alpha) noexcept nogil
    cdef Measure measure(self) noexcept nogil
    cdef void take_trial(self) noexcept nogil
    cdef void load_derivatives(self) noexcept nogil
    cdef void find_errors(self) noexcept nogil
    cdef double error(self, double mu) noexcept nogil
    cdef bint is_fixed(self, int j) noexcept nogil
    cdef bint load_hessian(self) noexcept nogil


cdef inline double rho() noexcept nogil:
    """The cost of a unit of violation in the elastic problem."""
    return 1e3


cdef inline double kappa_d() noexcept nogil:
    """A slope, over mu, that keeps a variable with one bound from running away (section 3.7)."""
    return 1e-5
