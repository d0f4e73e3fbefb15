from cc_core.evaluation.residuals cimport Residuals
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena


cdef struct Iterate:
    double* x
    double* triangle  # R of [J r], by rows
    double cost  # the sum of the losses, which by default are squares
    double squares


cdef struct Effort:  # how hard a descent tries
    bint eliminates  # linear variables are solved for at each trial
    int max_iterations
    double damping  # at first, relative to the columns' squared norms
    double tolerance  # on the share of the cost that a Gauss-Newton step promises to remove
    double cutoff  # it gives up once it is too slow to get below this cost


cdef class LevenbergMarquardt:
    cdef readonly Residuals residuals
    cdef public Clock clock
    cdef public int max_iterations
    cdef readonly Py_ssize_t iterations
    cdef int n, loss
    cdef object own_loss
    cdef double loss_scale, least_curvature
    cdef Arena arena
    cdef Iterate here, trial
    cdef double* lower
    cdef double* upper
    cdef double* block
    cdef double* norms
    cdef double* scales
    cdef double* penalties
    cdef double* step
    cdef double* goal
    cdef double* small
    cdef double* small_block
    cdef double* misfit
    cdef int* free
    cdef int* side
    cdef double reweigh(self, int width, int count) noexcept nogil
    cdef bint factorise(self, Iterate* at, int kind) noexcept nogil
    cdef void measure_columns(self, const double* triangle, int size) noexcept nogil
    cdef void solve_free(self, const double* triangle, int size) noexcept nogil
    cdef double find_step(self, const Iterate* at, int kind) noexcept nogil
    cdef void take_step(self, const double* x, int kind, double* out) noexcept nogil
    cdef bint eliminate(self, Iterate* at, bint is_fresh) noexcept nogil
    cdef double screen(self, double* x) noexcept nogil
    cdef double find_damped_step(self, double damping, bint eliminates) noexcept nogil
    cdef bint evaluate_trial(self, bint eliminates, double ceiling) noexcept nogil
    cdef bint descend(self, const double* start, Effort effort) noexcept nogil
    cdef double term_size(self) noexcept nogil
    cdef object end(self, bint converged)
    cdef raise_pending(self)
