"""The Newton system of an interior-point iterate, with the slacks and the bounds' multipliers eliminated.

    [H + Sigma + shift   J'         ] [dx]
    [J                   -compliance] [dy]

Equation numbers are those of Waechter and Biegler (2006).
"""

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy, memset

from cc_core.solvers.primal_dual cimport Bound, PrimalDual, kappa_d
from cc_core.support.violation cimport clip

# Algorithm IC: the first shift ever, its factors down, up and up from the first, and its range.
cdef double FIRST_SHIFT = 1e-4, SHIFT_DOWN = 1 / 3.0, SHIFT_UP = 8, FIRST_SHIFT_UP = 100
cdef double LEAST_SHIFT = 1e-10, MOST_SHIFT = 1e20
cdef double LEAST_CURVATURE = 1e-12  # keeps a variable that appears nowhere from making the matrix singular
cdef double ROW_SHIFT = 1e-8  # delta_c, over mu^(1/4)
cdef double LEAST_ROW_SHIFT = 1e-12
cdef double LARGE_Y = 0.1, MOST_RELIEF = 1e3  # delta_c is divided by LARGE_Y * |y|, up to this, or large y crawl
cdef double LEAST_STIFFNESS = 1e-20  # keeps the compliance of a slack with no bounds finite
cdef double UNMET_SHARE = 1e-4, UNMET_FLOOR = 1e-8  # of the violation and the tolerance: what a step may leave in a row
cdef double WILD_STEP = 1e3  # a multiplier's step, over its size, that only dependent rows explain
cdef double ESTIMATE_SHIFT = 1e-8  # of the equalities, in the least-squares system
cdef int MAX_REFINEMENTS = 4  # section 3.10; Ipopt allows 10
cdef double ACCURATE = 1e-9  # a solve's relative residual, at which refinement stops
cdef double LARGEST_ESTIMATE = 1e3  # lambda_max
cdef double MULTIPLIER_RANGE = 1e10  # kappa_Sigma


cdef class KktSystem(PrimalDual):
    def __init__(self, evaluator, ldl, bint is_elastic):
        PrimalDual.__init__(self, evaluator, ldl, is_elastic)
        self.sigma, self.compliance, self.dz = self.vector(), self.vector(), self.vector()
        self.rhs, self.solution = self.vector(), self.vector()

    cdef void forget_shifts(self) noexcept nogil:
        self.shift = self.last_shift = 0
        self.n_shifted, self.is_degenerate = 0, False

    cdef int factor_with(self, double shift) noexcept nogil:
        """Factorise with this shift, and return the number of negative eigenvalues, or -1."""
        cdef double* diagonal = self.ldl.diagonal
        cdef double row_shift = ROW_SHIFT * sqrt(sqrt(self.mu)) if self.is_degenerate else LEAST_ROW_SHIFT
        cdef double least
        cdef Py_ssize_t i, j, k, n = self.n
        for j in range(n):
            least = LEAST_CURVATURE / max(1.0, fabs(self.z[j])) if self.is_free[j] else 1
            diagonal[j] = self.sigma[j] + max(shift, least)
        for i in range(self.m):
            diagonal[n + i] = -row_shift / clip(LARGE_Y * fabs(self.y[i]), 1, MOST_RELIEF)
        for k in range(3 if self.is_elastic else 1):
            for i in range(self.m):
                j = n + k * self.m + i
                self.compliance[j] = self.is_free[j] / (self.sigma[j] + shift + LEAST_STIFFNESS)
                diagonal[n + i] -= self.compliance[j]
        self.shift = shift
        self.n_factorizations += 1
        return self.ldl.factor(False, self.clock)

    cdef bint factorise(self) noexcept nogil:
        """Shift the Hessian until the inertia is right (algorithm IC). False if none is, or time ran out."""
        cdef const Bound* bound = self.bounds
        cdef Py_ssize_t k
        cdef int n_negative
        memset(self.sigma, 0, self.size * sizeof(double))
        for k in range(self.n if self.is_elastic else 0):
            self.sigma[k] = self.closeness(k)
        for k in range(self.n_bounds):
            self.sigma[bound[k].variable] += bound[k].multiplier / bound[k].gap
        # Where the last iterations all needed a shift, only every other one tries to do without.
        cdef double shift = SHIFT_DOWN * self.last_shift if self.n_shifted > 1 and self.n_shifted % 2 else 0
        while shift < MOST_SHIFT:
            if (n_negative := self.factor_with(shift)) < 0:
                return False
            if n_negative == self.m and not self.ldl.n_zero:
                self.last_shift, self.n_shifted = shift or self.last_shift, self.n_shifted + 1 if shift else 0
                return True
            if (n_negative < self.m or self.ldl.n_zero) and not self.is_degenerate:
                self.is_degenerate = True
            elif shift:
                shift *= SHIFT_UP if self.last_shift else FIRST_SHIFT_UP
            else:
                shift = max(LEAST_SHIFT, SHIFT_DOWN * self.last_shift) if self.last_shift else FIRST_SHIFT
        return False

    cdef bint needs_row_shift(self) noexcept nogil:
        """Whether the direction meets its rows only through the least row shift, so that they must be dependent."""
        cdef double largest = max(UNMET_SHARE * self.errors.primal, UNMET_FLOOR * self.tolerance) / LEAST_ROW_SHIFT
        cdef Py_ssize_t i
        for i in range(0 if self.is_degenerate else self.m):
            if fabs(self.solution[self.n + i]) > max(largest, WILD_STEP * (1 + fabs(self.y[i]))):
                return True
        return False

    cdef void set_targets(self, double mu) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n_bounds):
            self.bounds[k].target = mu

    cdef double find_direction(self, const double* c, bint is_refined) noexcept nogil:
        """The step (13) that removes the residual c and meets the bounds' targets. Returns its relative error."""
        cdef Bound* bound = self.bounds
        cdef double* dz = self.dz
        cdef double* rhs = self.rhs
        cdef const double* dy = self.solution + self.n
        cdef double error = 0, damping = kappa_d() * self.mu
        cdef Py_ssize_t i, j, k, n = self.n, m = self.m
        for j in range(self.size):
            dz[j] = -self.lagrangian_slope[j]
        for k in range(self.n_bounds):
            dz[bound[k].variable] += bound[k].sign * (bound[k].target / bound[k].gap - damping * bound[k].is_alone)
        memcpy(rhs, dz, n * sizeof(double))
        for i in range(m):
            rhs[n + i] = dz[n + i] * self.compliance[n + i] - c[i]
        for k in range(1, 3 if self.is_elastic else 1):
            for i in range(m):
                rhs[n + i] += dz[n + k * m + i] * self.compliance[n + k * m + i]
        if is_refined:
            error = self.ldl.solve(rhs, self.solution, ACCURATE, MAX_REFINEMENTS)
        else:
            self.ldl.substitute(rhs, self.solution)
        memcpy(dz, self.solution, n * sizeof(double))
        for k in range(3 if self.is_elastic else 1):
            for i in range(m):
                j = n + k * m + i
                dz[j] = (dz[j] + dy[i]) * self.compliance[j]
        for k in range(self.n_bounds):
            bound[k].change = ((bound[k].target - bound[k].multiplier * bound[k].sign * dz[bound[k].variable])
                               / bound[k].gap - bound[k].multiplier)
        return error

    cdef double primal_length(self, double tau) noexcept nogil:
        """The fraction-to-the-boundary rule (15a)."""
        cdef const Bound* bound = self.bounds
        cdef double alpha = 1, approach
        cdef Py_ssize_t k
        for k in range(self.n_bounds):
            approach = -bound[k].sign * self.dz[bound[k].variable]
            if alpha * approach > tau * bound[k].gap:
                alpha = tau * bound[k].gap / approach
        return alpha

    cdef double dual_length(self, double tau) noexcept nogil:
        """The same rule for the bounds' multipliers (15b)."""
        cdef const Bound* bound = self.bounds
        cdef double alpha = 1
        cdef Py_ssize_t k
        for k in range(self.n_bounds):
            if -alpha * bound[k].change > tau * bound[k].multiplier:
                alpha = -tau * bound[k].multiplier / bound[k].change
        return alpha

    cdef double barrier_slope(self) noexcept nogil:
        """The slope of the barrier objective along the direction."""
        cdef const Bound* bound = self.bounds
        cdef double slope = 0, logs = 0
        cdef Py_ssize_t k
        for k in range(self.size):
            slope += self.gradient[k] * self.dz[k]
        for k in range(self.n_bounds):
            logs += bound[k].sign * self.dz[bound[k].variable] * (kappa_d() * bound[k].is_alone - 1 / bound[k].gap)
        return slope + self.mu * logs

    cdef void estimate_multipliers(self) noexcept nogil:
        """Estimate them by least squares (36). They stay zero if that gives a huge one."""
        cdef Py_ssize_t i, j, k, n = self.n
        memset(self.y, 0, self.m * sizeof(double))
        self.load_derivatives()
        memset(self.ldl.entries + self.nnz, 0, self.hessian_nnz * sizeof(double))
        for j in range(self.size):
            self.rhs[j] = -self.gradient[j]
            self.ldl.diagonal[j] = 1 if j < n else -1 if self.is_free[j] else -ESTIMATE_SHIFT
        for k in range(self.n_bounds):
            self.rhs[self.bounds[k].variable] += self.bounds[k].sign * self.bounds[k].multiplier
        self.n_factorizations += 1
        if self.ldl.factor(True, self.clock) < 0:
            return
        self.ldl.substitute(self.rhs, self.solution)
        for i in range(self.m):
            if not fabs(self.solution[n + i]) <= LARGEST_ESTIMATE:
                return
        memcpy(self.y, self.solution + n, self.m * sizeof(double))

    cdef void advance(self, double alpha, double tau) noexcept nogil:
        """Move to `trial`, with the multipliers (14), and keep those of the bounds near the central path (16)."""
        cdef Bound* bound = self.bounds
        cdef double beta = self.dual_length(tau), central
        cdef Py_ssize_t k
        self.dual_alpha = beta
        self.take_trial()
        for k in range(self.n_bounds):
            central = self.mu / bound[k].gap
            bound[k].multiplier = clip(bound[k].multiplier + beta * bound[k].change,
                                       central * (1 / MULTIPLIER_RANGE), central * MULTIPLIER_RANGE)
        for k in range(self.m):
            self.y[k] += alpha * self.solution[self.n + k]
