"""Accelerated consensus: damped Gauss-Newton steps on the rows' feasibility distances.

A `sum` step is a gradient step on half the sum of the squared distances r / |grad|. This takes the
Levenberg-Marquardt step on that sum instead, from the system [damping I, J'; J, -I], which has no
trouble with dense rows or columns, rank loss, or more equalities than variables.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, pow, sqrt
from libc.string cimport memcpy

from cc_core.evaluation.evaluator cimport Evaluator
from cc_core.simd.program cimport DERIVATIVES, ROWS
from cc_core.solvers.newton cimport CONVERGED, OUT_OF_ITERATIONS, OUT_OF_TIME, STALLED, UNDEFINED, NewtonSolver
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport reals_of
from cc_core.support.violation cimport clip


cdef enum:
    ACTIVE_SET_ROUNDS = 5
    BACKTRACKS = 8

cdef double LEAST_DAMPING = 1e-15


@cython.final
cdef class GaussNewton(NewtonSolver):
    def __init__(self, evaluator, ldl):
        NewtonSolver.__init__(self, evaluator, ldl, 0)
        cdef Py_ssize_t n = self.n, m = self.m
        self.x, self.unit, self.trial = self.arena.reals(n), self.arena.reals(n), self.arena.reals(n)
        self.low, self.high, self.slope = self.arena.reals(n), self.arena.reals(n), self.arena.reals(n)
        self.candidate, self.step, self.side = self.arena.reals(n), self.arena.reals(n), self.arena.ints(n + m)
        self.values, self.weight, self.scaled = self.arena.reals(m), self.arena.reals(m), self.arena.reals(self.nnz)
        self.rhs, self.solution = self.arena.reals(n + m), self.arena.reals(n + m)

    def solve(self, Evaluator evaluator not None, x0, bounds, row_bounds, Clock clock not None, double tolerance,
              double damping, double reach, double relative, int max_iterations, int patience, int n_threads=1):
        """The least violated iterate."""
        x = np.array(x0)
        cdef double* point = reals_of(x, self.n, "x0")
        self.options = Damping(tolerance, damping, reach, relative, max_iterations, patience)
        self.begin(evaluator, bounds, row_bounds, clock, n_threads)
        with nogil:
            self.run(point)
        self.finish()
        return x

    cdef void linearise(self) noexcept nogil:
        """Scale columns by their units and rows to length one. Undefined rows and derivatives count as zero."""
        cdef Py_ssize_t i, j, k
        cdef double norm, entry, gap, far = 1
        for j in range(self.n):
            entry = max(fabs(self.x[j]), 1.0)
            self.unit[j] = 1 if not self.options.relative else entry if self.options.relative == 1 else pow(
                entry, self.options.relative)
            self.low[j] = self.options.reach * (self.lower[j] - self.x[j]) / self.unit[j]
            self.high[j] = self.options.reach * (self.upper[j] - self.x[j]) / self.unit[j]
            far = max(far, entry / self.unit[j])
            if self.lower[j] == self.upper[j]:
                self.unit[j] = 0
        for i in range(self.m):
            self.values[i], norm = self.work.values[i], 0
            for k in range(self.indptr[i], self.indptr[i + 1]):
                entry = self.work.jacobian[k] * self.unit[self.indices[k]]
                self.scaled[k] = entry = entry if fabs(entry) < 1e150 else 0
                norm += entry * entry
            gap = fabs(clip(self.values[i], self.row_lower[i], self.row_upper[i]) - self.values[i])
            # A flat row would look endlessly far away, and drown the others.
            self.weight[i] = 1 / max(sqrt(norm), 1e-4 * gap / far, 1e-12) if isfinite(gap) else 0
            for k in range(self.indptr[i], self.indptr[i + 1]):
                self.scaled[k] *= self.weight[i]

    cdef double merit(self, const double* values, int* n_undefined) noexcept nogil:
        cdef Py_ssize_t i
        cdef double gap, total = 0
        n_undefined[0] = 0
        for i in range(self.m):
            gap = self.weight[i] * (clip(values[i], self.row_lower[i], self.row_upper[i]) - values[i])
            if isfinite(gap):
                total += gap * gap
            else:
                n_undefined[0] += 1
        return total

    cdef bint solve_active(self, double damping) noexcept nogil:
        """Find the least-squares step with the active variables on their bounds and the active rows aimed at theirs."""
        cdef Py_ssize_t i, j, k, n = self.n
        cdef double* entries = self.ldl.entries
        cdef double target
        for j in range(n):
            self.ldl.diagonal[j], self.rhs[j] = damping, 0
            self.candidate[j] = self.low[j] if self.side[j] < 0 else self.high[j] if self.side[j] else 0
        for i in range(self.m):
            self.ldl.diagonal[n + i], target = -1, 0
            if self.side[n + i]:
                target = self.row_lower[i] if self.side[n + i] < 0 else self.row_upper[i]
                target = self.weight[i] * (target - self.values[i])
                for k in range(self.indptr[i], self.indptr[i + 1]):
                    target -= self.scaled[k] * self.candidate[self.indices[k]]
                    entries[k] = 0 if self.side[self.indices[k]] else self.scaled[k]
            else:
                for k in range(self.indptr[i], self.indptr[i + 1]):
                    entries[k] = 0
            self.rhs[n + i] = target
        self.n_factorizations += 1
        if self.ldl.factor(True, self.clock) < 0:
            return False
        if damping < 1e-9:
            self.ldl.solve(self.rhs, self.solution, 1e-10, 2)
        else:
            self.ldl.substitute(self.rhs, self.solution)
        for j in range(n):
            if not self.side[j] and isfinite(self.solution[j]):
                self.candidate[j] = self.solution[j]
        return True

    cdef double predict(self, const double* step, double length, bint update) noexcept nogil:
        """The linearised merit after a step. With `update`, also its gradient and the rows that it violates."""
        cdef Py_ssize_t i, k
        cdef double move, value, gap, total = 0
        for i in range(self.m):
            if not self.weight[i]:
                if update:
                    self.side[self.n + i] = 0
                continue
            move = 0
            for k in range(self.indptr[i], self.indptr[i + 1]):
                move += self.scaled[k] * step[self.indices[k]]
            value = self.values[i] + length * move / self.weight[i]
            gap = self.weight[i] * (value - clip(value, self.row_lower[i], self.row_upper[i]))
            total += gap * gap
            if update:
                self.side[self.n + i] = -1 if value <= self.row_lower[i] else value >= self.row_upper[i]
                if gap:
                    for k in range(self.indptr[i], self.indptr[i + 1]):
                        self.slope[self.indices[k]] += gap * self.scaled[k]
        return total

    cdef double find_step(self, double damping, double merit) noexcept nogil:
        """A few active-set rounds on the bounded least-squares problem. Returns the predicted merit."""
        cdef Py_ssize_t j, n = self.n
        cdef int _round
        cdef double predicted, ideal, best = INFINITY
        for j in range(n):
            self.candidate[j] = self.slope[j] = 0
        self.predict(self.candidate, 0, True)
        for j in range(n):
            self.side[j] = (-1 if self.slope[j] > 0 and self.low[j] > -1e-9 * sqrt(merit)
                            else self.slope[j] < 0 and self.high[j] < 1e-9 * sqrt(merit))
        for _round in range(ACTIVE_SET_ROUNDS):
            if not self.solve_active(damping):
                return INFINITY
            ideal = 0
            for j in range(n, n + self.m):
                ideal += self.solution[j] * self.solution[j]
            for j in range(n):
                self.trial[j] = clip(self.candidate[j], self.low[j], self.high[j])
                self.slope[j] = damping * self.candidate[j]
            predicted = self.predict(self.trial, 1, False)
            if predicted < best:
                best = predicted
                memcpy(self.step, self.trial, n * sizeof(double))
            if predicted <= ideal + 0.05 * (merit - ideal):
                break
            self.predict(self.candidate, 1, True)
            for j in range(n):
                if not self.side[j]:
                    self.side[j] = -1 if self.candidate[j] < self.low[j] else self.candidate[j] > self.high[j]
                elif self.side[j] * self.slope[j] > 0:
                    self.side[j] = 0
        return best

    cdef double attempt(self, const double* step, double length, int n_undefined) noexcept nogil:
        """The merit at `trial`, a step away; infinite if more rows are undefined there."""
        cdef Py_ssize_t j
        cdef int count
        for j in range(self.n):
            self.trial[j] = clip(self.x[j] + length * step[j] * self.unit[j], self.lower[j], self.upper[j])
        if not self.evaluate(self.trial, ROWS):
            return INFINITY
        cdef double merit = self.merit(self.work.values, &count)
        return merit if count <= n_undefined else INFINITY

    cdef double corrected(self, int n_undefined) noexcept nogil:
        """Bend the step by a second solve with the same factor, which follows a curved valley."""
        cdef Py_ssize_t i, j, n = self.n
        cdef double value
        for i in range(self.m):
            value = self.work.values[i]
            value = self.weight[i] * (clip(value, self.row_lower[i], self.row_upper[i]) - value)
            self.rhs[n + i] = value if isfinite(value) else 0
        self.ldl.substitute(self.rhs, self.solution)
        for j in range(n):
            value = self.solution[j] if isfinite(self.solution[j]) else 0
            self.candidate[j] = clip(self.step[j] + value, self.low[j], self.high[j])
        return self.attempt(self.candidate, 1, n_undefined)

    cdef int run(self, double* best) noexcept nogil:
        """Improve `best` in place."""
        cdef Py_ssize_t j
        cdef int n_undefined, _backtrack, since = 0, k = 0, n_failures = 0
        cdef double damping = self.options.first, shrunk = 1, merit, predicted, reached, length, violation
        for j in range(self.n):
            self.x[j] = best[j] = clip(best[j], self.lower[j], self.upper[j])
        self.least_violation = INFINITY
        while True:
            if not n_failures:
                if not self.evaluate(self.x, ROWS | DERIVATIVES):
                    return OUT_OF_TIME
                violation = self.violation(self.work.values)
                if violation <= self.least_violation:
                    self.least_violation = violation
                    memcpy(best, self.x, self.n * sizeof(double))
                if violation <= self.options.tolerance:
                    return CONVERGED
                self.linearise()
                merit = self.merit(self.values, &n_undefined)
            if n_undefined and merit < 1e-12:
                return UNDEFINED
            if since >= self.options.patience or n_failures > 5:
                return STALLED
            if k == self.options.max_iterations:
                return OUT_OF_ITERATIONS
            if self.clock.over():
                return OUT_OF_TIME
            k, since = k + 1, since + 1
            self.iterations += 1
            predicted, length, reached = self.find_step(damping, merit), 1, INFINITY
            if predicted < INFINITY:
                reached = self.attempt(self.step, 1, n_undefined)
                if predicted < merit and merit - 0.1 * (merit - predicted) < reached < 1e4 * merit:
                    reached = self.corrected(n_undefined)
                for _backtrack in range(BACKTRACKS):
                    if reached < merit - 1e-3 * length * max(merit - predicted, 0.0):
                        break
                    length *= 0.4
                    reached = self.attempt(self.step, length, n_undefined)
            if not reached < merit:
                damping, n_failures = max(100 * damping, 1e-4), n_failures + 1
                continue
            if length < 1:
                damping *= min(100.0, 1.5 / length)
            elif merit - reached > 0.7 * (merit - predicted):
                damping *= 0.03 if merit - reached > 0.98 * (merit - predicted) else 0.2
            elif merit - reached < 0.25 * (merit - predicted):
                damping *= 2
            damping, shrunk, n_failures = max(damping, LEAST_DAMPING), shrunk * reached / merit, 0
            if shrunk < 0.45:
                shrunk, since = 1, 0
            memcpy(self.x, self.trial, self.n * sizeof(double))
