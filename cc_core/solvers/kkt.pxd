from cc_core.solvers.primal_dual cimport PrimalDual


cdef class KktSystem(PrimalDual):
    cdef double shift, last_shift  # delta_w: of this factorisation, and the last that was not zero
    cdef double dual_alpha  # the length of the last step in the bounds' multipliers
    cdef int n_shifted  # iterations in a row
    cdef bint is_degenerate  # the rows have been found dependent
    cdef double* sigma
    cdef double* compliance  # of a slack: 1 / (sigma + shift), or 0 if it is fixed
    cdef double* rhs
    cdef double* solution  # dx, then dy
    cdef double* dz
    cdef void forget_shifts(self) noexcept nogil
    cdef int factor_with(self, double shift) noexcept nogil
    cdef bint factorise(self) noexcept nogil
    cdef bint needs_row_shift(self) noexcept nogil
    cdef void set_targets(self, double mu) noexcept nogil
    cdef double find_direction(self, const double* c, bint is_refined) noexcept nogil
    cdef double primal_length(self, double tau) noexcept nogil
    cdef double dual_length(self, double tau) noexcept nogil
    cdef double barrier_slope(self) noexcept nogil
    cdef void estimate_multipliers(self) noexcept nogil
    cdef void advance(self, double alpha, double tau) noexcept nogil
