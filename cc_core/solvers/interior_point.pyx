"""The steps of one interior-point iteration: the barrier parameter, the direction and the line search.

Equation numbers are those of Waechter and Biegler (2006). The adaptive parameter is that of Nocedal, Waechter
and Waltz (2009): it is chosen freely while the error falls, and else fixed until its barrier problem is solved.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from cc_core.simd.program cimport DERIVATIVES, OBJECTIVE, ROWS
from cc_core.solvers.filter cimport Measure, accept_step, begin_filter
from cc_core.solvers.kkt cimport KktSystem
from cc_core.solvers.primal_dual cimport Bound
from cc_core.support.violation cimport clip

cdef double SOLVED = 10, MU_DOWN = 0.2  # kappa_epsilon and kappa_mu of (7)
cdef double LEAST_TAU = 0.99  # (8)
cdef double PROGRESS = 0.9999, MONOTONE_START = 0.8  # kappa, and the first fixed mu over the mean product
cdef int PATIENCE = 20  # adaptive iterations with no new least error; the paper's 4 end them too soon on power networks
cdef double WORST_RISE = 1e5  # of the error above its least
cdef double USABLE = 1e-5  # the largest relative error of a direction
cdef double LEAST_THRESHOLD = 1e-16, USUAL_THRESHOLD = 1e-8, MOST_THRESHOLD = 0.01  # of the pivots
cdef int MAX_CORRECTIONS = 3, MAX_BACKTRACKS = 25
cdef double CORRECTION_GAIN = 0.99  # kappa_soc
cdef int N_HALVINGS = 8  # of the step, as in the paper; one that is still refused is cut by QUICK_CUT
cdef double QUICK_CUT = 0.2
cdef double MU_MAX_FACTOR = 1e3  # over the first mean product, as Ipopt's mu_max_fact
cdef double STRICTER = 100  # the factor on the pivots' threshold, or on the shift, after an inaccurate solve
cdef double LEAST_RETRY_SHIFT = 1e-8, MOST_RETRY_SHIFT = 1e10
cdef double LEAST_CENTRING = 1e-3  # mu over the mean product; it is at most 1
cdef double TRUSTED_PROBE = 0.1  # the second order of a shorter step misleads


@cython.final
cdef class InteriorPoint(KktSystem):
    def __init__(self, evaluator, ldl, bint is_elastic):
        KktSystem.__init__(self, evaluator, ldl, is_elastic)
        self.corrected_c = self.arena.reals(self.m)

    cdef void restart(self, bint is_adaptive) noexcept nogil:
        """Start afresh at a point that no iteration led to, whose derivatives are in the workspace."""
        begin_filter(&self.filter, self.here.theta)
        self.forget_shifts()
        self.has_tried_row_shift = False
        self.load_derivatives()
        self.find_errors()
        self.is_adaptive = is_adaptive and self.n_bounds > 0
        self.is_monotone = not self.is_adaptive
        self.least_error = INFINITY
        self.alpha = 1
        self.n_trials = 0
        self.most_mu = MU_MAX_FACTOR * max(self.mu, self.errors.mean_product)

    cdef void set_mu(self, double mu) noexcept nogil:
        self.mu, self.filter.count = max(self.least_mu, mu), 0

    cdef void update_barrier_parameter(self) noexcept nogil:
        """Decide whether the next step is adaptive, and if not, lower mu once its problem is solved (7)."""
        cdef double error = self.errors.primal + self.errors.dual + self.errors.mean_product
        if self.is_adaptive:
            self.n_idle = 0 if error < PROGRESS * self.least_error else self.n_idle + 1
            self.least_error = min(error, self.least_error)
            if self.is_monotone and not self.n_idle and self.error(self.mu) <= SOLVED * self.mu:
                self.is_monotone = False
            if not self.is_monotone and self.n_idle < PATIENCE and error < WORST_RISE * self.least_error:
                return
            if not self.is_monotone:
                self.is_monotone = True
                self.set_mu(min(MONOTONE_START * self.errors.mean_product, self.most_mu))
        while self.mu > self.least_mu and self.error(self.mu) <= SOLVED * self.mu:
            self.set_mu(min(MU_DOWN * self.mu, self.mu * sqrt(self.mu)))

    cdef double mean_product_after(self, double alpha, double beta) noexcept nogil:
        cdef const Bound* bound = self.bounds
        cdef double total = 0
        cdef Py_ssize_t k
        for k in range(self.n_bounds):
            total += ((bound[k].gap + alpha * bound[k].sign * self.dz[bound[k].variable])
                      * (bound[k].multiplier + beta * bound[k].change))
        return total / self.n_bounds

    cdef void choose_mu_by_probing(self) noexcept nogil:
        """Choose mu by how far a step for mu = 0 could go, and allow for that step's second order (Mehrotra, 1992)."""
        cdef Bound* bound = self.bounds
        cdef Py_ssize_t k
        self.set_targets(0)
        self.find_direction(self.c, False)
        cdef double alpha = self.primal_length(1), beta = self.dual_length(1)
        cdef double ratio = self.mean_product_after(alpha, beta) / self.errors.mean_product
        self.set_mu(min(clip(ratio * ratio * ratio, LEAST_CENTRING, 1) * self.errors.mean_product, self.most_mu))
        self.set_targets(self.mu)
        if min(alpha, beta) > TRUSTED_PROBE and not self.shift:
            for k in range(self.n_bounds):
                bound[k].target -= bound[k].sign * self.dz[bound[k].variable] * bound[k].change

    cdef bint compute_newton_step(self) noexcept nogil:
        """Find the direction. If it is inaccurate, try stricter pivots, then shifting the rows, then the Hessian."""
        if not (self.load_hessian() and self.factorise()):
            return False
        cdef bint tries_row_shift = self.ldl.is_swollen and not self.has_tried_row_shift
        if self.is_monotone:
            self.set_targets(self.mu)
        else:
            self.choose_mu_by_probing()
        while not self.find_direction(self.c, True) <= USABLE:
            if self.shift > MOST_RETRY_SHIFT:
                return False
            if self.ldl.threshold < MOST_THRESHOLD or not self.is_degenerate:
                self.is_degenerate |= self.ldl.threshold >= MOST_THRESHOLD
                self.ldl.threshold = clip(STRICTER * self.ldl.threshold, USUAL_THRESHOLD, MOST_THRESHOLD)
                if not self.factorise():
                    return False
            elif self.factor_with(max(LEAST_RETRY_SHIFT, STRICTER * self.shift)) < 0:
                return False
            self.set_targets(self.mu)
        if self.needs_row_shift():
            self.is_degenerate = True
            return self.compute_newton_step()
        if tries_row_shift:  # delayed pivots swelled the factor, and shifted rows need no delays
            self.has_tried_row_shift = self.is_degenerate = True
            self.ldl.threshold = LEAST_THRESHOLD
        return True

    cdef double tau(self) noexcept nogil:
        return max(LEAST_TAU, 1 - self.mu)

    cdef bint correct_step(self, double slope) noexcept nogil:
        """Second-order corrections of the longest step (section 2.4). Whether one is accepted."""
        cdef double length = self.alpha, theta
        cdef Measure there
        cdef Py_ssize_t i
        cdef int _correction
        memcpy(self.corrected_c, self.c, self.m * sizeof(double))
        for _correction in range(MAX_CORRECTIONS):
            for i in range(self.m):
                self.corrected_c[i] = length * self.corrected_c[i] + self.trial_c[i]
            self.find_direction(self.corrected_c, True)
            theta, length = self.there.theta, self.primal_length(self.tau())
            there = self.try_step(self.dz, length)
            if accept_step(&self.filter, self.measure(), there, self.alpha, slope):
                self.alpha = length
                return True
            if not there.theta < CORRECTION_GAIN * theta:
                break
        self.find_direction(self.c, True)
        return False

    cdef bint line_search(self) noexcept nogil:
        """Whether it found an acceptable point, and moved there."""
        cdef double slope = self.barrier_slope()
        cdef Measure there
        cdef int k
        self.alpha = self.primal_length(self.tau())
        for k in range(MAX_BACKTRACKS):
            self.n_trials = k + 1
            there = self.try_step(self.dz, self.alpha)
            if accept_step(&self.filter, self.measure(), there, self.alpha, slope) or (
                    not k and self.m and self.here.theta <= there.theta < INFINITY and self.correct_step(slope)):
                self.advance(self.alpha, self.tau())
                return True
            if self.clock.over():
                break
            self.alpha *= 0.5 if k < N_HALVINGS else QUICK_CUT
        self.alpha = self.dual_alpha = 0
        return False

    cdef bint linearise(self) noexcept nogil:
        """Take the derivatives at the new iterate. False if the model's own function raised."""
        if not self.evaluate(self.z, ROWS | OBJECTIVE | DERIVATIVES):
            return False
        self.load_derivatives()
        self.find_errors()
        return True
