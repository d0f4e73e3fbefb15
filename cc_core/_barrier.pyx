"""A light primal-dual interior-point method with a filter line search (Waechter and Biegler, 2006).

It exists to make a launch on a small model cost microseconds. It departs from Ipopt in two ways:
the factorisation is regularised instead of pivoted, and restoration is Gauss-Newton on the rows.
Each row i has a slack, as variable n + i, that is fixed for an equality: c = scale g(x) - s = 0.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, log, pow, sqrt
from libc.string cimport memcpy, memset

from cc_core._clock cimport Clock
from cc_core._gauss_newton cimport Damping, GaussNewton
from cc_core._memory cimport real_array, reals_of
from cc_core._newton cimport (
    CONVERGED, OUT_OF_ITERATIONS, OUT_OF_TIME, STALLED, UNBOUNDED, UNDEFINED, NewtonSolver, clip,
)
from cc_core._plan cimport DERIVATIVES, OBJECTIVE, ROWS


cdef enum:
    FILTER_SIZE = 64
    HAS_LOWER = 1
    HAS_UPPER = 2
    FIXED = 4
    RESTORE = -1  # an ending of `descend` alone

cdef double OPTIMALITY = 1e-8
cdef double LEAST_SHIFT = 1e-10


cdef struct Measure:
    double theta  # the size of c
    double phi  # the barrier objective


@cython.final
cdef class Barrier(NewtonSolver):
    cdef GaussNewton restorer
    cdef Py_ssize_t size, hessian_nnz
    cdef double sense, objective_scale, mu, tolerance, shift, theta_min, theta_max, best_value, best_violation
    cdef bint until_feasible
    cdef int max_iterations, n_filtered
    cdef Measure[FILTER_SIZE] filter
    cdef int* kind
    cdef double* low
    cdef double* high
    cdef double* z  # variables and slacks
    cdef double* dz
    cdef double* trial
    cdef double* soc_dz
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
    cdef double* soc_c
    cdef double* weights
    cdef double* best

    def __init__(self, evaluator, symbolic, GaussNewton restorer not None):
        self.hessian_nnz = len(evaluator.hessian_pattern()[1])
        NewtonSolver.__init__(self, evaluator, symbolic, self.hessian_nnz)
        if restorer.evaluator is not evaluator:
            raise ValueError("the restorer is that of another model")
        self.restorer, self.size = restorer, self.n + self.m
        self.kind, self.best = self.arena.ints(self.size), self.arena.reals(self.n)
        self.low, self.high, self.z, self.dz = self.vector(), self.vector(), self.vector(), self.vector()
        self.trial, self.soc_dz, self.z_lower, self.z_upper = self.vector(), self.vector(), self.vector(), self.vector()
        self.sigma, self.gradient, self.slope, self.pull = self.vector(), self.vector(), self.vector(), self.vector()
        self.rhs, self.solution, self.weights = self.vector(), self.vector(), self.arena.reals(self.m + 1)
        self.row_scale, self.y, self.dy = self.arena.reals(self.m), self.arena.reals(self.m), self.arena.reals(self.m)
        self.c, self.trial_c, self.soc_c = self.arena.reals(self.m), self.arena.reals(self.m), self.arena.reals(self.m)

    cdef double* vector(self) except NULL:
        return self.arena.reals(self.size)

    def solve(self, x0, bounds, Clock clock not None, double sense, double tolerance, double mu, double push,
              bint until_feasible, int max_iterations):
        """Minimise sense * f. Returns the point, how the solve ended, its violation and the rows' duals."""
        memcpy(self.z, reals_of(x0, self.n, "x0"), self.n * sizeof(double))
        cdef int ending
        cdef Py_ssize_t i
        self.sense, self.tolerance, self.mu = sense, tolerance, mu
        self.until_feasible, self.max_iterations = until_feasible, max_iterations
        self.begin(bounds, clock)
        self.work.prepare_hessian()
        cdef GaussNewton restorer = self.restorer
        restorer.work, restorer.clock, restorer.lower, restorer.upper = self.work, clock, self.lower, self.upper
        restorer.row_lower, restorer.row_upper = self.row_lower, self.row_upper
        restorer.iterations = restorer.n_evaluations = restorer.n_factorizations = 0
        with nogil:
            ending = self.run(push)
        self.n_evaluations += restorer.n_evaluations
        self.n_factorizations += restorer.n_factorizations
        restorer.work = restorer.clock = None
        self.finish()
        multipliers = np.zeros(self.m)
        cdef double* out = reals_of(multipliers, self.m, "multipliers")
        if ending == CONVERGED and self.objective_scale:
            for i in range(self.m):
                out[i] = -self.y[i] * self.row_scale[i] / self.objective_scale
        return real_array(self.best, self.n), ending, self.best_violation, multipliers

    cdef int run(self, double push) noexcept nogil:
        cdef int ending, n_restorations = 0
        cdef double before
        cdef Py_ssize_t j
        for j in range(self.n):
            self.best[j] = self.z[j] = clip(self.z[j], self.lower[j], self.upper[j])
        self.best_value = self.best_violation = before = INFINITY
        while True:
            ending = self.descend() if self.start(push) else UNDEFINED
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

    cdef void remember(self, double violation) noexcept nogil:
        """Keep the best iterate: feasible by objective, else by violation."""
        cdef double value = self.sense * self.work.values[self.m] if self.sense else 0
        if (violation < self.best_violation if self.best_violation > self.tolerance
                else violation <= self.tolerance and value < self.best_value):
            self.best_value, self.best_violation = value if value == value else INFINITY, violation
            memcpy(self.best, self.z, self.n * sizeof(double))

    cdef void enclose(self, Py_ssize_t j, double low, double high, double push) noexcept nogil:
        """Set a variable's bounds, and move it strictly inside them."""
        self.low[j], self.high[j], self.z_lower[j], self.z_upper[j] = low, high, 0, 0
        if high - low < 1e-13 * min(fabs(low), fabs(high)) + 1e-14:
            self.kind[j], self.z[j] = FIXED, clip(self.z[j], low, high)
            return
        self.kind[j] = HAS_LOWER * (low > -INFINITY) + HAS_UPPER * (high < INFINITY)
        if self.kind[j] & HAS_LOWER:
            self.z[j] = max(self.z[j], low + max(push * min(max(1.0, fabs(low)), high - low), 1e-15 * fabs(low)))
        if self.kind[j] & HAS_UPPER:
            self.z[j] = min(self.z[j], high - max(push * min(max(1.0, fabs(high)), high - low), 1e-15 * fabs(high)))
        if self.kind[j] & HAS_LOWER:
            self.z_lower[j] = min(1.0, 1e3 * self.mu / (self.z[j] - low))
        if self.kind[j] & HAS_UPPER:
            self.z_upper[j] = min(1.0, 1e3 * self.mu / (high - self.z[j]))

    cdef double steepest(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t k
        cdef double largest = 0
        for k in range(self.indptr[i], self.indptr[i + 1]):
            if self.kind[self.indices[k]] != FIXED and fabs(self.work.jacobian[k]) > largest:
                largest = fabs(self.work.jacobian[k])
        return largest

    cdef bint start(self, double push) noexcept nogil:
        """Scale the functions, place the slacks and estimate the multipliers."""
        cdef Py_ssize_t i, j, n = self.n
        cdef double scale, room, largest = 0
        for j in range(n):
            self.enclose(j, self.lower[j], self.upper[j], push)
        if not self.evaluate(self.z, ROWS | OBJECTIVE | DERIVATIVES):
            return False
        self.objective_scale = self.sense * clip(100 / self.steepest(self.m), 1e-12, 1)
        for i in range(self.m):
            self.row_scale[i] = scale = clip(100 / self.steepest(i), 1e-12, 1)
            room = 0.01 * self.tolerance if self.row_lower[i] < self.row_upper[i] else 0  # for want of an interior
            self.z[n + i], self.y[i] = scale * self.work.values[i], 0
            self.enclose(n + i, scale * (self.row_lower[i] - room), scale * (self.row_upper[i] + room), push)
        cdef Measure here = self.measure(self.z, self.c)
        if not isfinite(here.theta + here.phi):
            return False
        self.theta_min, self.theta_max = 1e-4 * max(1.0, here.theta), 1e4 * max(1.0, here.theta)
        self.shift, self.n_filtered = 0, 0
        if not (self.m and self.sense):
            return True
        self.load_derivatives()
        memset(self.ldl.entries + self.nnz, 0, self.hessian_nnz * sizeof(double))
        for j in range(self.size):
            self.rhs[j] = self.z_lower[j] - self.z_upper[j] - self.gradient[j]
            self.ldl.diagonal[j] = 1 if j < n else -1e-8 if self.kind[j] == FIXED else -1
        self.n_factorizations += 1
        if self.ldl.factor(True, self.clock) >= 0:
            self.ldl.substitute(self.rhs, self.solution)
            for i in range(self.m):
                largest = largest if fabs(self.solution[n + i]) <= largest else fabs(self.solution[n + i])
                if not largest <= 1e3:
                    return True
            memcpy(self.y, self.solution + n, self.m * sizeof(double))
        return True

    cdef Measure measure(self, const double* z, double* c) noexcept nogil:
        """From the values in the workspace. Logarithms are taken of products, which saves most of them."""
        cdef Py_ssize_t i, j
        cdef double theta = 0, logs = 0, product = 1, drift = 0
        for i in range(self.m):
            c[i] = self.row_scale[i] * self.work.values[i] - z[self.n + i]
            theta += fabs(c[i])
        for j in range(self.size):
            if self.kind[j] & HAS_LOWER:
                product *= z[j] - self.low[j]
            if self.kind[j] & HAS_UPPER:
                product *= self.high[j] - z[j]
            if self.kind[j] == HAS_LOWER or self.kind[j] == HAS_UPPER:
                drift += z[j] - self.low[j] if self.kind[j] == HAS_LOWER else self.high[j] - z[j]
            if not 1e-150 < product < 1e150:
                logs, product = logs + log(product), 1
        cdef double objective = self.objective_scale * self.work.values[self.m] if self.sense else 0
        return Measure(theta, objective + self.mu * (1e-5 * drift - logs - log(product)))

    cdef void load_derivatives(self) noexcept nogil:
        """The scaled Jacobian into the matrix, the gradient, and A' y. Undefined entries count as zero."""
        cdef Py_ssize_t i, j, k
        cdef double entry
        memset(self.pull, 0, self.n * sizeof(double))
        for k in range(self.nnz, self.indptr[self.m + 1]):
            entry = self.objective_scale * self.work.jacobian[k]
            self.gradient[self.indices[k]] = entry if self.kind[self.indices[k]] != FIXED and isfinite(entry) else 0
        for i in range(self.m):
            self.pull[self.n + i] = -self.y[i]
            for k in range(self.indptr[i], self.indptr[i + 1]):
                j, entry = self.indices[k], self.row_scale[i] * self.work.jacobian[k]
                self.ldl.entries[k] = entry = entry if self.kind[j] != FIXED and isfinite(entry) else 0
                self.pull[j] += entry * self.y[i]

    cdef bint load_hessian(self) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double* entries = self.ldl.entries
        for i in range(self.m):
            self.weights[i] = self.y[i] * self.row_scale[i]
        self.weights[self.m] = self.objective_scale
        if self.work.hessian(self.weights, entries + self.nnz):
            return False
        for k in range(self.nnz, self.nnz + self.hessian_nnz):
            if not isfinite(entries[k]) or FIXED & (
                    self.kind[self.ldl.symbolic.entry_row[k]] | self.kind[self.ldl.symbolic.entry_column[k]]):
                entries[k] = 0
        return True

    cdef double error(self, double mu) noexcept nogil:
        """The scaled residual of the optimality conditions of the barrier problem."""
        cdef Py_ssize_t i, j
        cdef double dual = 0, primal = 0, gap = 0, total = 0
        for i in range(self.m):
            primal, total = max(primal, fabs(self.c[i])), total + fabs(self.y[i])
        for j in range(self.size):
            if self.kind[j] != FIXED:
                dual = max(dual, fabs(self.gradient[j] + self.pull[j] - self.z_lower[j] + self.z_upper[j]))
                total += self.z_lower[j] + self.z_upper[j]
            if self.kind[j] & HAS_LOWER:
                gap = max(gap, fabs(self.z_lower[j] * (self.z[j] - self.low[j]) - mu))
            if self.kind[j] & HAS_UPPER:
                gap = max(gap, fabs(self.z_upper[j] * (self.high[j] - self.z[j]) - mu))
        return max(primal, max(dual, gap) / clip(total / (100 * self.size), 1, 1e4))

    cdef void load_barrier(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef double inverse
        for j in range(self.size):
            self.slope[j], self.sigma[j] = self.gradient[j], 0
            if self.kind[j] & HAS_LOWER:
                inverse = 1 / (self.z[j] - self.low[j])
                self.slope[j] -= self.mu * (inverse - 1e-5 * (self.kind[j] == HAS_LOWER))
                self.sigma[j] += self.z_lower[j] * inverse
            if self.kind[j] & HAS_UPPER:
                inverse = 1 / (self.high[j] - self.z[j])
                self.slope[j] += self.mu * (inverse - 1e-5 * (self.kind[j] == HAS_UPPER))
                self.sigma[j] += self.z_upper[j] * inverse

    cdef void load_diagonal(self, double shift, double least, double dual_shift) noexcept nogil:
        cdef double* diagonal = self.ldl.diagonal
        cdef Py_ssize_t j
        for j in range(self.n):
            diagonal[j] = 1 if self.kind[j] == FIXED else self.sigma[j] + max(shift, least / max(1.0, fabs(self.z[j])))
        for j in range(self.n, self.size):
            diagonal[j] = -dual_shift / max(1.0, 0.1 * fabs(self.y[j - self.n]))  # or large multipliers would crawl
            if self.kind[j] != FIXED:
                diagonal[j] -= 1 / (self.sigma[j] + shift + 1e-20)

    cdef double direction(self, const double* c, double shift, double* dz) noexcept nogil:
        """The Newton step for the residual c, with dy in `solution`. Returns the solve's relative error."""
        cdef Py_ssize_t j, n = self.n
        for j in range(self.size):
            self.rhs[j] = 0 if self.kind[j] == FIXED else -self.slope[j] - self.pull[j]
        for j in range(n, self.size):
            dz[j] = self.rhs[j]
            self.rhs[j] = self.rhs[j] / (self.sigma[j] + shift + 1e-20) - c[j - n]
        cdef double error = self.ldl.solve(self.rhs, self.solution, 1e-9, 4)
        memcpy(dz, self.solution, n * sizeof(double))
        for j in range(n, self.size):
            dz[j] = 0 if self.kind[j] == FIXED else (dz[j] + self.solution[j]) / (self.sigma[j] + shift + 1e-20)
        return error

    cdef double newton_step(self) noexcept nogil:
        """Shift the Hessian until the inertia is right and the solve accurate. Returns the shift, or -1."""
        cdef double shift = 0, dual_shift = 1e-9, error
        cdef int n_negative
        while shift < 1e20:
            self.load_diagonal(shift, LEAST_SHIFT, dual_shift)
            self.n_factorizations += 1
            if (n_negative := self.ldl.factor(False, self.clock)) < 0:
                return -1
            if n_negative == self.m:
                self.load_diagonal(shift, 0, 1e-3 * dual_shift)
                error = self.direction(self.c, shift, self.dz)
                if error > 1e-4:  # singular, perhaps: settle for the regularised system
                    self.load_diagonal(shift, LEAST_SHIFT, dual_shift)
                    error = self.direction(self.c, shift, self.dz)
                if error <= 1e-4:
                    memcpy(self.dy, self.solution + self.n, self.m * sizeof(double))
                    self.shift = shift if shift else self.shift
                    return shift
                dual_shift = min(10 * dual_shift, 1e-6)
            if shift:
                shift *= 8 if self.shift else 100
            else:
                shift = max(10 * LEAST_SHIFT, self.shift / 3) if self.shift else 1e-4
        return -1

    cdef double longest_step(self, const double* dz) noexcept nogil:
        cdef Py_ssize_t j
        cdef double alpha = 1, tau = max(0.99, 1 - self.mu)
        for j in range(self.size):
            if self.kind[j] & HAS_LOWER and -alpha * dz[j] > tau * (self.z[j] - self.low[j]):
                alpha = -tau * (self.z[j] - self.low[j]) / dz[j]
            if self.kind[j] & HAS_UPPER and alpha * dz[j] > tau * (self.high[j] - self.z[j]):
                alpha = tau * (self.high[j] - self.z[j]) / dz[j]
        return alpha

    cdef Measure attempt(self, const double* dz, double alpha) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            self.trial[j] = self.z[j] + alpha * dz[j]
            if self.kind[j] != FIXED and not self.low[j] < self.trial[j] < self.high[j]:  # by rounding
                self.trial[j] = self.z[j]
        if not self.evaluate(self.trial, ROWS | OBJECTIVE):
            return Measure(INFINITY, INFINITY)
        return self.measure(self.trial, self.trial_c)

    cdef bint accepts(self, Measure here, Measure there, double alpha, double slope) noexcept nogil:
        """The filter's test; a step accepted for its violation enters the filter."""
        cdef int k
        cdef double noise = 1e-14 * max(1.0, fabs(here.phi))
        if not (there.theta <= self.theta_max and isfinite(there.phi)):
            return False
        for k in range(min(self.n_filtered, <int>FILTER_SIZE)):
            if there.theta >= self.filter[k].theta and there.phi >= self.filter[k].phi + noise:
                return False
        if here.theta <= self.theta_min and slope < 0 and alpha * pow(-slope, 2.3) > pow(here.theta, 1.1):
            return there.phi <= here.phi + 1e-8 * alpha * slope + noise
        here = Measure((1 - 1e-5) * here.theta, here.phi - 1e-8 * here.theta)
        if there.theta > here.theta and there.phi > here.phi + noise:
            return False
        self.filter[self.n_filtered % FILTER_SIZE] = here
        self.n_filtered += 1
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
            there = self.attempt(self.dz, alpha)
            if self.accepts(here, there, alpha, slope):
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
                    if self.accepts(here, there, alpha, slope):
                        memcpy(self.dz, self.soc_dz, self.size * sizeof(double))
                        memcpy(self.dy, self.solution + self.n, self.m * sizeof(double))
                        return bent
                    if not there.theta < 0.99 * theta:
                        break
            alpha *= 0.5 if k < 8 else 0.2
        return 0

    cdef void advance(self, double alpha) noexcept nogil:
        """Move to `trial`, and step the multipliers as far as keeps the bounds' ones positive."""
        cdef Py_ssize_t i, j
        cdef double beta = 1, tau = max(0.99, 1 - self.mu), central
        cdef double* d_lower = self.rhs
        cdef double* d_upper = self.solution
        for j in range(self.size):
            if self.kind[j] & HAS_LOWER:
                d_lower[j] = (self.mu - self.z_lower[j] * self.dz[j]) / (self.z[j] - self.low[j]) - self.z_lower[j]
                if -beta * d_lower[j] > tau * self.z_lower[j]:
                    beta = -tau * self.z_lower[j] / d_lower[j]
            if self.kind[j] & HAS_UPPER:
                d_upper[j] = (self.mu + self.z_upper[j] * self.dz[j]) / (self.high[j] - self.z[j]) - self.z_upper[j]
                if -beta * d_upper[j] > tau * self.z_upper[j]:
                    beta = -tau * self.z_upper[j] / d_upper[j]
        memcpy(self.z, self.trial, self.size * sizeof(double))
        for j in range(self.size):
            if self.kind[j] & HAS_LOWER:
                central = self.mu / (self.z[j] - self.low[j])
                self.z_lower[j] = clip(self.z_lower[j] + beta * d_lower[j], 1e-10 * central, 1e10 * central)
            if self.kind[j] & HAS_UPPER:
                central = self.mu / (self.high[j] - self.z[j])
                self.z_upper[j] = clip(self.z_upper[j] + beta * d_upper[j], 1e-10 * central, 1e10 * central)
        for i in range(self.m):
            self.y[i] += alpha * self.dy[i]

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
            if self.best_value < -1e20:
                return UNBOUNDED
            if self.iterations >= self.max_iterations:
                return OUT_OF_ITERATIONS
            if self.clock.over():
                return OUT_OF_TIME
            if n_near > 10:
                return RESTORE
            self.iterations += 1
            while self.mu > least_mu and self.error(self.mu) <= 10 * self.mu:
                self.mu, self.n_filtered = max(least_mu, min(0.2 * self.mu, self.mu * sqrt(self.mu))), 0
            if n_flat >= 3:  # the error will not fall: a degenerate point, or rounding has the last word
                if self.mu <= least_mu:
                    return self.settle() if acceptable else STALLED
                self.mu, self.n_filtered, n_flat = max(least_mu, 0.1 * self.mu), 0, 0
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
                return self.settle() if acceptable else STALLED
            alpha = self.line_search(here, shift)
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
