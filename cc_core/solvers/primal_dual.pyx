"""The iterate of an interior-point method, and its Newton system.

Each row i has a slack, as variable n + i, that is fixed for an equality: c = scale g(x) - s = 0.
"""

from libc.math cimport INFINITY, fabs, isfinite, log
from libc.string cimport memcpy, memset

from cc_core.simd.program cimport DERIVATIVES, OBJECTIVE, ROWS
from cc_core.solvers.newton cimport NewtonSolver
from cc_core.support.violation cimport clip


cdef enum:
    HAS_LOWER = 1
    HAS_UPPER = 2
    FIXED = 4

cdef double LEAST_SHIFT = 1e-10


cdef class PrimalDual(NewtonSolver):
    def __init__(self, evaluator, symbolic):
        self.hessian_nnz = len(evaluator.hessian_pattern()[1])
        NewtonSolver.__init__(self, evaluator, symbolic, self.hessian_nnz)
        self.size = self.n + self.m
        self.kind, self.weights = self.arena.ints(self.size), self.arena.reals(self.m + 1)
        self.low, self.high, self.z, self.dz = self.vector(), self.vector(), self.vector(), self.vector()
        self.trial, self.z_lower, self.z_upper = self.vector(), self.vector(), self.vector()
        self.sigma, self.gradient, self.slope, self.pull = self.vector(), self.vector(), self.vector(), self.vector()
        self.rhs, self.solution = self.vector(), self.vector()
        self.row_scale, self.y, self.dy = self.arena.reals(self.m), self.arena.reals(self.m), self.arena.reals(self.m)
        self.c, self.trial_c = self.arena.reals(self.m), self.arena.reals(self.m)

    cdef double* vector(self) except NULL:
        return self.arena.reals(self.size)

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

    cdef bint place(self, double push) noexcept nogil:
        """Move z inside its bounds, scale the functions and set the slacks. False if the model's function raised."""
        cdef Py_ssize_t i, j, n = self.n
        cdef double scale, room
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
        self.shift = 0
        return True

    cdef void estimate_multipliers(self) noexcept nogil:
        """By least squares; they stay zero if that gives a huge one."""
        cdef Py_ssize_t i, j, n = self.n
        self.load_derivatives()
        memset(self.ldl.entries + self.nnz, 0, self.hessian_nnz * sizeof(double))
        for j in range(self.size):
            self.rhs[j] = self.z_lower[j] - self.z_upper[j] - self.gradient[j]
            self.ldl.diagonal[j] = 1 if j < n else -1e-8 if self.kind[j] == FIXED else -1
        self.n_factorizations += 1
        if self.ldl.factor(True, self.clock) < 0:
            return
        self.ldl.substitute(self.rhs, self.solution)
        for i in range(self.m):
            if not fabs(self.solution[n + i]) <= 1e3:
                return
        memcpy(self.y, self.solution + n, self.m * sizeof(double))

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

    cdef void advance(self, double alpha) noexcept nogil:
        """Move to `trial`, and step the multipliers as far as keeps the bounds' ones positive."""
        cdef Py_ssize_t i, j
        cdef double beta = 1, tau = max(0.99, 1 - self.mu), central
        cdef double* d_lower = self.rhs  # both are free once the step is chosen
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
