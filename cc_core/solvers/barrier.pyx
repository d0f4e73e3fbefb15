"""A light primal-dual interior-point method with a filter line search (Waechter and Biegler, 2006).

It exists to make a launch on a small model cost microseconds. It departs from Ipopt in two ways:
the factorisation is regularised instead of pivoted, and restoration is Gauss-Newton on the rows.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, pow, sqrt
from libc.string cimport memcpy

from cc_core.evaluation.evaluator cimport Evaluator
from cc_core.simd.program cimport DERIVATIVES, OBJECTIVE, ROWS
from cc_core.solvers.gauss_newton cimport Damping, GaussNewton
from cc_core.solvers.newton cimport CONVERGED, OUT_OF_ITERATIONS, OUT_OF_TIME, STALLED, UNBOUNDED, UNDEFINED
from cc_core.solvers.primal_dual cimport Measure, PrimalDual
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport real_array, reals_of
from cc_core.support.violation cimport clip


cdef enum:
    FILTER_SIZE = 64
    MAX_RESCALINGS = 3
    RESTORE = -1  # an ending of `descend` alone

cdef double OPTIMALITY = 1e-8
cdef double FLAT_OBJECTIVE = 1e-2  # a scaled objective that varies less than this meets OPTIMALITY too easily
cdef double LEAST_MOVE = 0.1  # added to a variable's size, for the step over which the objective varies


cdef struct Filter:
    double theta_min, theta_max
    int count
    Measure[FILTER_SIZE] entries  # a ring


cdef bint accepts(Filter* f, Measure here, Measure there, double alpha, double slope) noexcept nogil:
    """The filter's test; a step accepted for its violation enters the filter."""
    cdef int k
    cdef double noise = 1e-14 * max(1.0, fabs(here.phi))
    if not (there.theta <= f.theta_max and isfinite(there.phi)):
        return False
    for k in range(min(f.count, <int>FILTER_SIZE)):
        if there.theta >= f.entries[k].theta and there.phi >= f.entries[k].phi + noise:
            return False
    if here.theta <= f.theta_min and slope < 0 and alpha * pow(-slope, 2.3) > pow(here.theta, 1.1):
        return there.phi <= here.phi + 1e-8 * alpha * slope + noise
    here = Measure((1 - 1e-5) * here.theta, here.phi - 1e-8 * here.theta)
    if there.theta > here.theta and there.phi > here.phi + noise:
        return False
    f.entries[f.count % FILTER_SIZE] = here
    f.count += 1
    return True


@cython.final
cdef class Barrier(PrimalDual):
    cdef GaussNewton restorer
    cdef Filter filter
    cdef double best_value, best_violation
    cdef bint until_feasible
    cdef int max_iterations, n_rescalings
    cdef double* best
    cdef double* soc_dz  # of the second-order correction
    cdef double* soc_c

    def __init__(self, evaluator, symbolic, GaussNewton restorer not None):
        PrimalDual.__init__(self, evaluator, symbolic)
        if restorer.evaluator.indices is not evaluator.indices:
            raise ValueError("the restorer is that of another model")
        self.restorer, self.best = restorer, self.arena.reals(self.n)
        self.soc_dz, self.soc_c = self.vector(), self.arena.reals(self.m)

    def solve(self, Evaluator evaluator not None, x0, bounds, row_bounds, Clock clock not None, double sense,
              double tolerance, double mu, double push, bint until_feasible, int max_iterations):
        """Minimise sense * f. Returns the point, whether it converged, and the rows' duals."""
        memcpy(self.z, reals_of(x0, self.n, "x0"), self.n * sizeof(double))
        cdef int ending
        cdef Py_ssize_t i
        self.sense, self.tolerance, self.mu = sense, tolerance, mu
        self.until_feasible, self.max_iterations = until_feasible, max_iterations
        self.begin(evaluator, bounds, row_bounds, clock)
        self.work.prepare_hessian()
        self.lend_to(self.restorer)
        with nogil:
            ending = self.run(push)
        if self.n_rescalings and ending != UNBOUNDED:  # it converged once, and has not lost ground since
            ending = CONVERGED
        self.take_back_from(self.restorer)
        self.finish()
        multipliers = np.zeros(self.m)
        cdef double* out = reals_of(multipliers, self.m, "multipliers")
        if ending == CONVERGED and self.objective_scale:
            for i in range(self.m):
                out[i] = -self.y[i] * self.row_scale[i] / self.objective_scale
        return real_array(self.best, self.n), ending == CONVERGED, multipliers

    cdef int run(self, double push) noexcept nogil:
        cdef int ending, n_restorations = 0
        cdef double before
        cdef Py_ssize_t j
        for j in range(self.n):
            self.best[j] = self.z[j] = clip(self.z[j], self.lower[j], self.upper[j])
        self.best_value = self.best_violation = before = INFINITY
        self.n_rescalings = 0
        while True:
            ending = self.descend() if self.start(push) else UNDEFINED
            while ending == CONVERGED and self.rescale_objective():
                ending = self.descend()
            if ending != RESTORE and ending != STALLED and ending != OUT_OF_ITERATIONS:
                return ending
            self.restorer.options = Damping(0.1 * self.tolerance, 1e-3, 0.99, n_restorations % 2, 60, 8)
            self.restorer.run(self.z)
            if self.evaluate(self.z, ROWS | OBJECTIVE):
                self.remember(self.violation(self.work.values))
            n_restorations += 1
            if self.until_feasible and self.best_violation <= self.tolerance:
                return CONVERGED
            if ending != RESTORE:  # the last iterate, now made feasible if it could be, is all there is to gain
                return ending
            if n_restorations > 6 or self.restorer.least_violation > max(self.tolerance, 0.5 * before):
                return STALLED
            before, push = self.restorer.least_violation, min(push, self.mu)

    cdef bint rescale_objective(self) noexcept nogil:
        """Scale up an objective that has turned out flat here, with the multipliers and mu. True if so."""
        cdef Py_ssize_t j, k
        cdef const int* row = self.ldl.symbolic.entry_row
        cdef const int* column = self.ldl.symbolic.entry_column
        cdef double variation = 0
        if self.until_feasible or not self.sense or self.n_rescalings == MAX_RESCALINGS:
            return False
        for j in range(self.n):
            variation = max(variation, fabs(self.gradient[j]) * (fabs(self.z[j]) + LEAST_MOVE))
        if variation >= FLAT_OBJECTIVE or not self.load_hessian():
            return False
        for k in range(self.nnz, self.nnz + self.hessian_nnz):
            variation = max(variation, fabs(self.ldl.entries[k]) * (fabs(self.z[row[k]]) + LEAST_MOVE)
                            * (fabs(self.z[column[k]]) + LEAST_MOVE))
        if not 1e-200 < variation < FLAT_OBJECTIVE:
            return False
        for j in range(self.size):
            self.z_lower[j] /= variation
            self.z_upper[j] /= variation
        for j in range(self.m):
            self.y[j] /= variation
        self.objective_scale /= variation
        self.mu, self.shift, self.filter.count = min(self.mu / variation, 0.1), 0, 0
        self.n_rescalings += 1
        return True

    cdef void remember(self, double violation) noexcept nogil:
        """Keep the best iterate: feasible by objective, else by violation."""
        cdef double value = self.sense * self.work.values[self.m] if self.sense else 0
        if (violation < self.best_violation if self.best_violation > self.tolerance
                else violation <= self.tolerance and value < self.best_value):
            self.best_value, self.best_violation = value if value == value else INFINITY, violation
            memcpy(self.best, self.z, self.n * sizeof(double))

    cdef bint start(self, double push) noexcept nogil:
        if not self.place(push):
            return False
        cdef Measure here = self.measure(self.z, self.c)
        if not isfinite(here.theta + here.phi):
            return False
        self.filter.theta_min, self.filter.theta_max = 1e-4 * max(1.0, here.theta), 1e4 * max(1.0, here.theta)
        self.filter.count = 0
        if self.m and self.sense:
            self.estimate_multipliers()
        return True

    cdef double line_search(self, Measure here, double shift) noexcept nogil:
        """The step length, with the point in `trial`; zero if none is acceptable."""
        cdef Py_ssize_t i, j
        cdef int k, _correction
        cdef double alpha = self.longest_step(self.dz), slope = 0, bent, theta
        cdef Measure there
        for j in range(self.size):
            slope += self.slope[j] * self.dz[j]
        for k in range(25):
            if k and self.clock.over():
                break
            there = self.attempt(self.dz, alpha)
            if accepts(&self.filter, here, there, alpha, slope):
                return alpha
            if not k and self.m and here.theta <= there.theta < INFINITY:
                memcpy(self.soc_c, self.c, self.m * sizeof(double))
                bent = alpha
                for _correction in range(3):
                    for i in range(self.m):
                        self.soc_c[i] = bent * self.soc_c[i] + self.trial_c[i]
                    self.direction(self.soc_c, shift, self.soc_dz)
                    theta, bent = there.theta, self.longest_step(self.soc_dz)
                    there = self.attempt(self.soc_dz, bent)
                    if accepts(&self.filter, here, there, alpha, slope):
                        memcpy(self.dz, self.soc_dz, self.size * sizeof(double))
                        memcpy(self.dy, self.solution + self.n, self.m * sizeof(double))
                        return bent
                    if not there.theta < 0.99 * theta:
                        break
            alpha *= 0.5 if k < 8 else 0.2
        return 0

    cdef int settle(self) noexcept nogil:
        """The present point is the answer, though an earlier one may have gained a little from the tolerance."""
        self.best_violation = INFINITY
        self.remember(self.violation(self.work.values))
        return CONVERGED

    cdef int descend(self) noexcept nogil:
        cdef int n_near = 0, n_slow = 0, n_flat = 0
        cdef double violation, error, shift, alpha, reference = INFINITY, last_phi = INFINITY
        cdef double least_mu = 0.1 * OPTIMALITY * clip(1e3 * fabs(self.objective_scale), 1e-4, 1)
        cdef Measure here
        cdef bint acceptable
        while True:
            violation = self.violation(self.work.values)
            self.remember(violation)
            self.load_derivatives()
            error = self.error(0)
            n_near = n_near + 1 if error <= 1e3 * OPTIMALITY and self.mu <= 10 * least_mu else 0
            if violation <= self.tolerance and (self.until_feasible or n_near > 4 or (
                    error <= OPTIMALITY and self.mu <= 10 * least_mu)):
                return self.settle()
            acceptable = violation <= self.tolerance and error <= 1e4 * OPTIMALITY and self.mu <= 10 * least_mu
            if self.best_value < -1e20 and self.best_violation <= self.tolerance:
                return UNBOUNDED
            if self.iterations >= self.max_iterations:
                return OUT_OF_ITERATIONS
            if self.clock.over():
                return OUT_OF_TIME
            if n_near > 10:
                return RESTORE
            self.iterations += 1
            while self.mu > least_mu and self.error(self.mu) <= 10 * self.mu:
                self.mu, self.filter.count = max(least_mu, min(0.2 * self.mu, self.mu * sqrt(self.mu))), 0
            if n_flat >= 3:  # the error will not fall: a degenerate point, or rounding has the last word
                if self.mu <= least_mu:
                    return self.settle() if acceptable else STALLED
                self.mu, self.filter.count, n_flat = max(least_mu, 0.1 * self.mu), 0, 0
            here = self.measure(self.z, self.c)
            if (violation <= max(self.tolerance, self.mu)
                    and fabs(here.phi - last_phi) <= 0.1 * self.mu + 1e-13 * fabs(here.phi)):
                n_flat += 1
            else:
                n_flat = 0
            last_phi = here.phi
            self.load_barrier()
            if not self.load_hessian():
                return OUT_OF_TIME
            if (shift := self.newton_step()) < 0:
                return self.settle() if acceptable else OUT_OF_TIME if self.clock.over() else STALLED
            if not (alpha := self.line_search(here, shift)) and self.clock.over():
                return OUT_OF_TIME
            if here.theta < 0.9 * reference or alpha > 0.1 or violation <= self.tolerance:
                reference, n_slow = here.theta, 0
            n_slow += 1
            if n_slow > 20 or (not alpha and violation > self.tolerance):
                return RESTORE
            if alpha:
                self.advance(alpha)
            else:
                n_flat = 3
            if not self.evaluate(self.z, ROWS | OBJECTIVE | DERIVATIVES):
                return OUT_OF_TIME
            if not alpha:
                self.measure(self.z, self.c)
            else:
                memcpy(self.c, self.trial_c, self.m * sizeof(double))
