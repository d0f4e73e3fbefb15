cimport cython

from cc_core.solvers.filter cimport Filter
from cc_core.solvers.kkt cimport KktSystem


@cython.final
cdef class InteriorPoint(KktSystem):
    cdef Filter filter
    cdef bint is_adaptive, is_monotone, has_tried_row_shift
    cdef double least_mu, most_mu
    cdef double alpha  # of the last step
    cdef int n_trials  # of the last line search
    cdef double least_error
    cdef int n_idle  # iterations since then
    cdef double* corrected_c
    cdef void restart(self, bint is_adaptive) noexcept nogil
    cdef void set_mu(self, double mu) noexcept nogil
    cdef void update_barrier_parameter(self) noexcept nogil
    cdef double mean_product_after(self, double alpha, double beta) noexcept nogil
    cdef void choose_mu_by_probing(self) noexcept nogil
    cdef bint compute_newton_step(self) noexcept nogil
    cdef double tau(self) noexcept nogil
    cdef bint correct_step(self, double slope) noexcept nogil
    cdef bint line_search(self) noexcept nogil
    cdef bint linearise(self) noexcept nogil
