"""A primal-dual interior-point method with a filter line search (Waechter and Biegler, 2006).

This file has the main loop and decides when it ends. It departs from Ipopt in giving up sooner, since a search
has other starts to try, and in then letting Gauss-Newton make what it can of the last iterate.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from cc_core.evaluation.evaluator cimport Evaluator
from cc_core.linalg.ldl cimport Ldl
from cc_core.simd.program cimport OBJECTIVE, ROWS
from cc_core.solvers.gauss_newton cimport Damping, GaussNewton
from cc_core.solvers.interior_point cimport InteriorPoint
from cc_core.solvers.newton cimport CONVERGED, OUT_OF_ITERATIONS, OUT_OF_TIME, STALLED, UNBOUNDED, UNDEFINED
from cc_core.solvers.primal_dual cimport Bound
from cc_core.solvers.restoration cimport restore_feasibility
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, real_array, reals_of
from cc_core.support.violation cimport clip


cdef enum:
    RUNNING = -1
    INFEASIBLE = -2  # stuck where the rows do not hold

cdef double NEARLY = 1e-5, ACCEPTABLE = 1e-4  # errors at which it ends soon; and if stuck
cdef int NEAR_ITERATIONS = 4, FLAT_ITERATIONS = 3, SLOW_ITERATIONS = 8, MAX_RESCALINGS = 3, MAX_RETRIES = 6
cdef int ITERATIONS_A_RESTORATION = 100  # of the limit; a launch that is given few should not linger
cdef double SHORT_STEP = 0.1
cdef double STEEP_START = 1e-4  # an objective scaled down by more may be why a launch stalls elsewhere
cdef double RUNAWAY = -1e20
cdef double FLAT_OBJECTIVE = 1e-2  # a scaled objective that varies less than this looks optimal too easily
cdef double LEAST_MOVE = 0.1  # added to a variable's size, for the step over which the objective varies


@cython.final
cdef class Barrier:
    """Holds its buffers between solves, so one thread may use it at a time."""

    def __init__(self, Evaluator evaluator not None, Ldl ldl not None, GaussNewton last_resort not None):
        if last_resort.evaluator.indices is not evaluator.indices:
            raise ValueError("the Gauss-Newton solver is that of another model")
        self.main, self.elastic = InteriorPoint(evaluator, ldl, False), InteriorPoint(evaluator, ldl, True)
        self.ldl, self.last_resort, self.arena = ldl, last_resort, Arena()
        self.best = self.arena.reals(evaluator.n)

    def solve(self, Evaluator evaluator not None, x0, bounds, row_bounds, Clock clock not None, Settings settings,
              multipliers=None, int n_threads=1):
        """Minimise sense * f. Returns the point, whether it converged, and the rows' multipliers.

        Those are the objective's rates of change with the rows' bounds. Given ones make it a warm start.
        """
        cdef Py_ssize_t n = self.main.n, m = self.main.m
        cdef const double* start = reals_of(x0, n, "x0")
        cdef const double* given = NULL if multipliers is None else reals_of(multipliers, m, "multipliers")
        found = np.empty(m)
        cdef double* out = reals_of(found, m, "multipliers")
        cdef bint converged
        self.begin(evaluator, bounds, row_bounds, clock, n_threads)
        with nogil:
            converged = self.launch(start, settings, given, out)
        self.finish()
        return real_array(self.best, n), converged, found

    cdef int begin(self, Evaluator evaluator, bounds, row_bounds, Clock clock, int n_threads) except -1:
        """For any number of launches. The bounds' arrays may change between them."""
        self.main.begin(evaluator, bounds, row_bounds, clock, n_threads)
        self.main.work.prepare_hessian()
        self.main.lend_to(self.elastic)
        self.main.lend_to(self.last_resort)
        self.iterations = 0
        return 0

    cdef int finish(self) except -1:
        self.main.take_back_from(self.elastic)
        self.main.take_back_from(self.last_resort)
        self.n_evaluations, self.n_factorizations = self.main.n_evaluations, self.main.n_factorizations
        return self.main.finish()

    cdef bint launch(self, const double* x0, Settings settings, const double* multipliers,
                     double* found) noexcept nogil:
        """Whether it converged. The point is left in `best`, and the multipliers, or zeros, in `found`."""
        cdef Py_ssize_t i
        memcpy(self.main.z, x0, self.main.n * sizeof(double))
        self.settings, self.main.tolerance, self.main.mu = settings, settings.tolerance, settings.mu
        self.main.iterations = 0
        self.ldl.reset(self.ldl.n_threads)
        cdef int ending = self.run(multipliers)
        # One that was rescaled converged once, and has not lost ground since.
        cdef bint converged = ending == CONVERGED or (self.n_rescalings and ending != UNBOUNDED)
        cdef double scale = self.main.objective_scale if converged else 0
        for i in range(self.main.m):
            found[i] = -self.main.y[i] * self.main.row_scale[i] / scale if scale else 0
        self.iterations += self.main.iterations
        return converged

    cdef int descend(self) noexcept nogil:
        cdef int ending
        self.progress = Progress(INFINITY, INFINITY, INFINITY, 0, 0, 0)
        while (ending := self.check_termination()) == RUNNING:
            self.main.iterations += 1
            self.update_barrier_parameter()
            if not self.main.compute_newton_step():
                return self.stop_short()
            if self.take_step():
                if not self.main.linearise():
                    return OUT_OF_TIME
            elif not self.restore():
                return OUT_OF_TIME if self.main.clock.over() else INFEASIBLE
        return ending

    cdef bint has_least_mu(self) noexcept nogil:
        return self.main.mu <= 10 * self.main.least_mu

    cdef int check_termination(self) noexcept nogil:
        cdef Progress* progress = &self.progress
        cdef double error = self.main.error(0)
        progress.violation = self.main.violation(self.main.work.values)
        progress.n_near = progress.n_near + 1 if error <= NEARLY and self.has_least_mu() else 0
        self.remember(progress.violation)
        if progress.violation <= self.settings.tolerance and (
                self.settings.until_feasible or progress.n_near > NEAR_ITERATIONS
                or (error <= self.settings.optimality and self.has_least_mu())):
            return self.settle()
        if self.best_value < RUNAWAY and self.best_violation <= self.settings.tolerance:
            return UNBOUNDED
        if self.main.iterations >= self.settings.max_iterations:
            return OUT_OF_ITERATIONS
        if self.main.clock.over():
            return OUT_OF_TIME
        if progress.n_near > 2 * NEAR_ITERATIONS + 2:  # the scaled rows hold, and the model's own do not
            return INFEASIBLE
        if progress.n_flat >= FLAT_ITERATIONS and self.main.mu <= self.main.least_mu:
            return self.stop_short()
        return RUNNING

    cdef void update_barrier_parameter(self) noexcept nogil:
        """At a degenerate point, or by rounding, the error may never fall. Then mu is lowered anyway."""
        self.main.update_barrier_parameter()
        if self.progress.n_flat >= FLAT_ITERATIONS:
            self.main.set_mu(0.1 * self.main.mu)
            self.main.is_monotone, self.main.is_adaptive, self.progress.n_flat = True, False, 0
        cdef double phi = self.main.measure().phi, mu = self.main.mu
        cdef bint is_flat = fabs(phi - self.progress.last_phi) <= 0.1 * mu + 1e-13 * fabs(phi)
        is_flat &= self.progress.violation <= max(self.settings.tolerance, mu)
        self.progress.n_flat, self.progress.last_phi = self.progress.n_flat + 1 if is_flat else 0, phi

    cdef bint take_step(self) noexcept nogil:
        """False if only restoration can help: there is no acceptable step, or the last many were short."""
        cdef Progress* progress = &self.progress
        cdef bint is_feasible = progress.violation <= self.settings.tolerance
        if not self.main.line_search():
            progress.n_flat = FLAT_ITERATIONS
            return is_feasible
        progress.n_slow += 1
        if self.main.here.theta < 0.9 * progress.milestone or self.main.alpha > SHORT_STEP or is_feasible:
            progress.milestone, progress.n_slow = self.main.here.theta, 0
        return progress.n_slow < SLOW_ITERATIONS

    cdef bint restore(self) noexcept nogil:
        self.progress = Progress(INFINITY, INFINITY, INFINITY, 0, 0, 0)
        self.n_restorations += 1
        return (ITERATIONS_A_RESTORATION * self.n_restorations <= self.settings.max_iterations
                and restore_feasibility(self.main, self.elastic, self.settings.max_iterations))

    cdef int stop_short(self) noexcept nogil:
        if (self.progress.violation <= self.settings.tolerance and self.main.error(0) <= ACCEPTABLE
                and self.has_least_mu()):
            return self.settle()
        if self.main.clock.over():
            return OUT_OF_TIME
        return STALLED if self.progress.violation <= self.settings.tolerance else INFEASIBLE

    cdef int settle(self) noexcept nogil:
        """The present point is the answer, though an earlier one may have gained a little from the tolerance."""
        self.best_violation = INFINITY
        self.remember(self.progress.violation)
        return CONVERGED

    cdef void remember(self, double violation) noexcept nogil:
        """Keep the best iterate: feasible by objective, else by violation."""
        cdef double value = self.settings.sense * self.main.work.values[self.main.m] if self.settings.sense else 0
        if (violation < self.best_violation if self.best_violation > self.settings.tolerance
                else violation <= self.settings.tolerance and value < self.best_value):
            self.best_value, self.best_violation = value if value == value else INFINITY, violation
            memcpy(self.best, self.main.z, self.main.n * sizeof(double))

    cdef int run(self, const double* multipliers) noexcept nogil:
        """Descend; and if that fails, again from wherever Gauss-Newton gets to, while it gets somewhere."""
        cdef double push = self.settings.push, before = INFINITY, reached
        cdef int ending, retry
        cdef bint is_stale
        cdef Py_ssize_t j
        for j in range(self.main.n):
            self.best[j] = self.main.z[j] = clip(self.main.z[j], self.main.lower[j], self.main.upper[j])
        self.best_value = self.best_violation = INFINITY
        self.n_rescalings = self.n_restorations = 0
        for retry in range(MAX_RETRIES + 1):
            ending = self.descend() if self.start(push, multipliers) else UNDEFINED
            while ending == CONVERGED and self.rescale_objective():
                ending = self.descend()
            if ending not in (INFEASIBLE, STALLED, OUT_OF_ITERATIONS):
                return ending
            self.last_resort.options = Damping(0.1 * self.settings.tolerance, 1e-3, 0.99, retry % 2, 60, 8)
            self.last_resort.run(self.main.z)
            if self.main.evaluate(self.main.z, ROWS | OBJECTIVE):
                self.remember(self.main.violation(self.main.work.values))
            if self.settings.until_feasible and self.best_violation <= self.settings.tolerance:
                return CONVERGED
            reached = self.last_resort.least_violation
            is_stale = ending == STALLED and not retry and 0 < fabs(self.main.objective_scale) < STEEP_START
            if not (ending == INFEASIBLE or is_stale) or reached > max(self.settings.tolerance, 0.5 * before):
                break
            before, push, multipliers = reached, min(push, self.main.mu), NULL
        return STALLED

    cdef bint start(self, double push, const double* multipliers) noexcept nogil:
        if not self.main.place(self.settings.sense, push):
            return False
        self.set_least_mu()
        if multipliers:
            self.take_multipliers(multipliers)
        elif self.main.m and self.settings.sense:
            self.main.estimate_multipliers()
        self.main.restart(self.settings.is_adaptive)
        return True

    cdef void set_least_mu(self) noexcept nogil:
        """Lower for an objective that was scaled down, so that the model's own complementarity is small too."""
        self.main.least_mu = 0.1 * self.settings.optimality * clip(1e3 * fabs(self.main.objective_scale), 1e-4, 1)

    cdef void take_multipliers(self, const double* multipliers) noexcept nogil:
        """Those of the bounds follow from stationarity, and are at least what the central path has."""
        cdef Bound* bound = self.main.bounds
        cdef Py_ssize_t k
        for k in range(self.main.m):
            self.main.y[k] = -multipliers[k] * self.main.objective_scale / self.main.row_scale[k]
        self.main.load_derivatives()
        for k in range(self.main.n_bounds):
            bound[k].multiplier = max(bound[k].sign * self.main.pull[bound[k].variable], self.main.mu / bound[k].gap)

    cdef double objective_variation(self) noexcept nogil:
        """By its slopes or, if they are all small, its curvature."""
        cdef const int* row = self.ldl.symbolic.entry_row
        cdef const int* column = self.ldl.symbolic.entry_column
        cdef const double* z = self.main.z
        cdef double variation = 0
        cdef Py_ssize_t k
        for k in range(self.main.n):
            variation = max(variation, fabs(self.main.gradient[k]) * (fabs(z[k]) + LEAST_MOVE))
        if variation < FLAT_OBJECTIVE and self.main.load_hessian():
            for k in range(self.main.nnz, self.main.nnz + self.main.hessian_nnz):
                variation = max(variation, fabs(self.ldl.entries[k]) * (fabs(z[row[k]]) + LEAST_MOVE)
                                * (fabs(z[column[k]]) + LEAST_MOVE))
        return variation

    cdef bint rescale_objective(self) noexcept nogil:
        """Scale up an objective that has turned out flat here, with the multipliers and mu. True if so."""
        cdef Py_ssize_t k
        if self.settings.until_feasible or not self.settings.sense or self.n_rescalings == MAX_RESCALINGS:
            return False
        cdef double variation = self.objective_variation()
        if not 1e-200 < variation < FLAT_OBJECTIVE:
            return False
        for k in range(self.main.n_bounds):
            self.main.bounds[k].multiplier = self.main.bounds[k].multiplier / variation
        for k in range(self.main.m):
            self.main.y[k] = self.main.y[k] / variation
        self.main.objective_scale = self.main.objective_scale / variation
        self.main.here.phi = self.main.here.phi / variation
        self.main.mu = min(self.main.mu / variation, 0.1)
        self.set_least_mu()
        self.main.restart(False)
        self.n_rescalings += 1
        return True
