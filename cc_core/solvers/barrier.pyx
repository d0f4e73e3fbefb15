"""A primal-dual interior-point method with a filter line search (Waechter and Biegler, 2006).

This file has the main loop and decides when it ends. It departs from Ipopt in giving up sooner, since a search
has other starts to try, and in then letting Gauss-Newton make what it can of the last iterate.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from cc_core.evaluation.evaluator cimport Evaluator
from cc_core.linalg.ldl cimport Ldl
from cc_core.simd.program cimport OBJECTIVE, ROWS
from cc_core.solvers.gauss_newton cimport Damping, GaussNewton
from cc_core.solvers.interior_point cimport InteriorPoint
from cc_core.solvers.iteration_log cimport IterationLog
from cc_core.solvers.newton cimport CONVERGED, OUT_OF_ITERATIONS, OUT_OF_TIME, STALLED, UNBOUNDED, UNDEFINED
from cc_core.solvers.primal_dual cimport Bound
from cc_core.solvers.restoration cimport restore_feasibility
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, real_array, reals_of
from cc_core.support.violation cimport clip


cdef enum:
    RUNNING = -1
    INFEASIBLE = -2  # stuck where the rows do not hold

# Where a threshold has a counterpart among Ipopt's options, that is named. The others are this method's own.
cdef double NEARLY = 1e-5  # acceptable_tol: an error that will do once it has lasted
cdef int NEAR_ITERATIONS = 4  # acceptable_iter
cdef int SCALED_ONLY_ITERATIONS = 10  # at that error, after which the model's own rows are not expected to follow
cdef double ACCEPTABLE = 1e-4  # an error that will do when no further step is possible
cdef double LEAST_MU = 0.1  # over the optimality tolerance, as in equation (7)
cdef double NEAR_LEAST_MU = 10  # a mu within this factor of its least counts as final
cdef double MILD_SCALING = 1e3, MOST_MU_CUT = 1e-4  # an objective scaled down by more lowers the least mu, this far
cdef double FLAT_STEP = 0.1, FLAT_NOISE = 1e-13  # of mu and of its own size: a change in the barrier objective is none
cdef int FLAT_ITERATIONS = 3  # with no such change, after which mu is cut by force
cdef double FORCED_MU_CUT = 0.1
cdef double SHORT_STEP = 0.1, SLOW_GAIN = 0.9  # a step this short that leaves this much of the violation is slow
cdef int SLOW_ITERATIONS = 8  # in a row, which call for restoration; compare watchdog_shortened_iter_trigger
cdef int ITERATIONS_A_RESTORATION = 100  # of the limit; a launch that is given few should not linger
cdef int MAX_RETRIES = 6  # descents from where Gauss-Newton ends
cdef double RETRY_GAIN = 0.5  # the most of the violation that may be left, from one retry to the next
cdef double STEEP_START = 1e-4  # an objective scaled down by more may be why a launch stalls elsewhere
cdef double RUNAWAY = -1e20  # a cost below this is unbounded; compare diverging_iterates_tol
cdef int MAX_RESCALINGS = 3
cdef double MOST_RESCALED_MU = 0.1  # mu_init
cdef double NO_VARIATION = 1e-200  # dividing by less could overflow
cdef double FLAT_OBJECTIVE = 1e-2  # a scaled objective that varies less than this looks optimal too easily
cdef double LEAST_MOVE = 0.1  # added to a variable's size, for the step over which the objective varies


@cython.final
cdef class Barrier:
    """The solver keeps its buffers between solves, so one thread may use it at a time."""

    def __init__(self, Evaluator evaluator not None, Ldl ldl not None, GaussNewton last_resort not None,
                 write=print):
        if last_resort.evaluator.indices is not evaluator.indices:
            raise ValueError("the Gauss-Newton solver is that of another model")
        evaluator = evaluator.bordered()
        self.main, self.elastic = InteriorPoint(evaluator, ldl, False), InteriorPoint(evaluator, ldl, True)
        self.ldl = ldl
        self.last_resort = last_resort
        self.log = IterationLog(write)
        self.reason = "it has not run"
        self.arena = Arena()
        self.best = self.arena.reals(evaluator.n)

    @property
    def ending(self):
        """Why the last launch ended, in words."""
        return self.reason.decode()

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
        """Prepare for any number of launches. The bounds' arrays may change between them."""
        self.main.begin(evaluator.bordered(), bounds, row_bounds, clock, n_threads)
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
        self.settings = settings
        self.log.is_on = settings.is_logged
        self.log.objective_unit = settings.objective_unit
        self.main.tolerance = settings.tolerance
        self.main.mu = settings.mu
        self.main.iterations = 0
        self.ldl.reset(self.ldl.n_threads)
        cdef int ending = self.run(multipliers)
        # One that was rescaled converged once, and has not lost ground since.
        cdef bint converged = ending == CONVERGED or (self.n_rescalings and ending != UNBOUNDED)
        cdef double scale = self.main.objective_scale if converged else 0
        for i in range(self.main.m):
            found[i] = -self.main.y[i] * self.main.row_scale[i] / scale if scale else 0
        self.iterations += self.main.iterations
        if converged and ending != CONVERGED:
            self.reason = "an optimum was found, and rescaling the objective led to no more accurate one"
        if self.log.is_on:
            self.log.say(self.main, "EXIT: ", self.reason)
        return converged

    cdef int descend(self) noexcept nogil:
        cdef int ending
        self.progress = Progress(INFINITY, INFINITY, INFINITY, 0, 0, 0)
        while (ending := self.check_termination()) == RUNNING:
            self.main.iterations += 1
            self.update_barrier_parameter()
            if not self.main.compute_newton_step():
                return self.stop_short("the Newton system could not be solved accurately")
            if self.take_step():
                if not self.main.linearise():
                    return self.end(OUT_OF_TIME, "a function of the model raised an error")
            elif not self.restore():
                if self.main.clock.over():
                    return self.end(OUT_OF_TIME, "time ran out, or the search stopped")
                return self.end(INFEASIBLE, "the violation could not be reduced; the rows may be locally infeasible")
        return ending

    cdef bint has_least_mu(self) noexcept nogil:
        return self.main.mu <= NEAR_LEAST_MU * self.main.least_mu

    cdef int check_termination(self) noexcept nogil:
        cdef Progress* progress = &self.progress
        cdef double error = self.main.error(0)
        progress.violation = self.main.violation(self.main.work.values)
        progress.n_near = progress.n_near + 1 if error <= NEARLY and self.has_least_mu() else 0
        self.keep_if_best(progress.violation)
        if self.log.is_on:
            self.log.add_line(self.main, self.main.iterations)
        if progress.violation <= self.settings.tolerance:
            if self.settings.until_feasible:
                return self.accept_iterate("a feasible point was found")
            if error <= self.settings.optimality and self.has_least_mu():
                return self.accept_iterate("the optimality conditions are satisfied")
            if progress.n_near > NEAR_ITERATIONS:
                return self.accept_iterate("the optimality conditions stayed nearly satisfied for several iterations")
        if self.best_value < RUNAWAY and self.best_violation <= self.settings.tolerance:
            return self.end(UNBOUNDED, "the objective passed 1e20 at a feasible point, and may be unbounded")
        if self.main.iterations >= self.settings.max_iterations:
            return self.end(OUT_OF_ITERATIONS, "the limit on iterations was reached")
        if self.main.clock.over():
            return self.end(OUT_OF_TIME, "time ran out, or the search stopped")
        if progress.n_near > SCALED_ONLY_ITERATIONS:
            return self.end(INFEASIBLE, "the scaled rows are satisfied, but the model's own are not")
        if progress.n_flat >= FLAT_ITERATIONS and self.main.mu <= self.main.least_mu:
            return self.stop_short("the steps no longer change the objective")
        return RUNNING

    cdef void update_barrier_parameter(self) noexcept nogil:
        """At a degenerate point, or by rounding, the error may never fall. Then mu is lowered anyway."""
        self.main.update_barrier_parameter()
        if self.progress.n_flat >= FLAT_ITERATIONS:
            self.main.set_mu(FORCED_MU_CUT * self.main.mu)
            self.main.is_monotone = True
            self.main.is_adaptive = False
            self.progress.n_flat = 0
        cdef double phi = self.main.measure().phi, mu = self.main.mu
        cdef bint is_flat = fabs(phi - self.progress.last_phi) <= FLAT_STEP * mu + FLAT_NOISE * fabs(phi)
        is_flat &= self.progress.violation <= max(self.settings.tolerance, mu)
        self.progress.n_flat = self.progress.n_flat + 1 if is_flat else 0
        self.progress.last_phi = phi

    cdef bint take_step(self) noexcept nogil:
        """False if only restoration can help: there is no acceptable step, or the last many were short."""
        cdef Progress* progress = &self.progress
        cdef bint is_feasible = progress.violation <= self.settings.tolerance
        if not self.main.line_search():
            progress.n_flat = FLAT_ITERATIONS
            return is_feasible
        progress.n_slow += 1
        if self.main.here.theta < SLOW_GAIN * progress.milestone or self.main.alpha > SHORT_STEP or is_feasible:
            progress.milestone, progress.n_slow = self.main.here.theta, 0
        return progress.n_slow < SLOW_ITERATIONS

    cdef bint restore(self) noexcept nogil:
        self.progress = Progress(INFINITY, INFINITY, INFINITY, 0, 0, 0)
        self.n_restorations += 1
        return (ITERATIONS_A_RESTORATION * self.n_restorations <= self.settings.max_iterations
                and restore_feasibility(self.main, self.elastic, self.settings.max_iterations, self.log))

    cdef int end(self, int ending, const char* reason) noexcept nogil:
        self.reason = reason
        return ending

    cdef int stop_short(self, const char* reason) noexcept nogil:
        """End a descent that can take no further step."""
        if (self.progress.violation <= self.settings.tolerance and self.main.error(0) <= ACCEPTABLE
                and self.has_least_mu()):
            return self.accept_iterate("no further step is possible, and the error is acceptable")
        if self.main.clock.over():
            return self.end(OUT_OF_TIME, "time ran out, or the search stopped")
        return self.end(STALLED if self.progress.violation <= self.settings.tolerance else INFEASIBLE, reason)

    cdef int accept_iterate(self, const char* reason) noexcept nogil:
        """Take the present point as the answer, though an earlier one may have gained a little from the tolerance."""
        self.best_violation = INFINITY
        self.keep_if_best(self.progress.violation)
        return self.end(CONVERGED, reason)

    cdef void keep_if_best(self, double violation) noexcept nogil:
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
            if not self.start(push, multipliers):
                return self.end(UNDEFINED, "a function is undefined at the start")
            ending = self.descend()
            while ending == CONVERGED and self.rescale_objective():
                ending = self.descend()
            if ending not in (INFEASIBLE, STALLED, OUT_OF_ITERATIONS):
                return ending
            if self.log.is_on:
                self.log.say(self.main, "Gauss-Newton takes over: ", self.reason)
            self.last_resort.options = Damping(tolerance=0.1 * self.settings.tolerance, first=1e-3, reach=0.99,
                                               relative=retry % 2, max_iterations=60, patience=8)
            self.last_resort.run(self.main.z)
            if self.main.evaluate(self.main.z, ROWS | OBJECTIVE):
                self.keep_if_best(self.main.violation(self.main.work.values))
            if self.settings.until_feasible and self.best_violation <= self.settings.tolerance:
                return self.end(CONVERGED, "a feasible point was found")
            reached = self.last_resort.least_violation
            is_stale = ending == STALLED and not retry and 0 < fabs(self.main.objective_scale) < STEEP_START
            if not (ending == INFEASIBLE or is_stale) or reached > max(self.settings.tolerance, RETRY_GAIN * before):
                break
            before, push, multipliers = reached, min(push, self.main.mu), NULL
        return STALLED

    cdef bint start(self, double push, const double* multipliers) noexcept nogil:
        if not self.main.initialize(self.settings.sense, push):
            return False
        self.set_least_mu()
        if multipliers:
            self.take_multipliers(multipliers)
        elif self.main.m and self.settings.sense:
            self.main.estimate_multipliers()
        self.main.restart(self.settings.is_adaptive)
        return True

    cdef void set_least_mu(self) noexcept nogil:
        """Make it lower for an objective that was scaled down, so that the model's own complementarity is small too."""
        cdef double cut = clip(MILD_SCALING * fabs(self.main.objective_scale), MOST_MU_CUT, 1)
        self.main.least_mu = LEAST_MU * self.settings.optimality * cut

    cdef void take_multipliers(self, const double* multipliers) noexcept nogil:
        """Take the rows' multipliers. The bounds' follow from stationarity, and are at least the central path's."""
        cdef Bound* bound = self.main.bounds
        cdef Py_ssize_t k
        for k in range(self.main.m):
            self.main.y[k] = -multipliers[k] * self.main.objective_scale / self.main.row_scale[k]
        self.main.load_derivatives()
        for k in range(self.main.n_bounds):
            bound[k].multiplier = max(bound[k].sign * self.main.lagrangian_slope[bound[k].variable],
                                      self.main.mu / bound[k].gap)

    cdef double objective_variation(self) noexcept nogil:
        """Measure how much the objective varies: by its slopes or, if they are all small, by its curvature."""
        cdef const int* row = self.ldl.symbolic.entry_row
        cdef const int* column = self.ldl.symbolic.entry_column
        cdef const double* entries = self.ldl.entries
        cdef double* move = self.main.spare  # of each variable, and of each sum in the border
        cdef double variation = 0
        cdef Py_ssize_t k, n_border = self.ldl.symbolic.n_border, first_multiplier = self.main.size + n_border
        for k in range(self.main.n):
            move[k] = fabs(self.main.z[k]) + LEAST_MOVE
            variation = max(variation, fabs(self.main.gradient[k]) * move[k])
        if variation < FLAT_OBJECTIVE and self.main.load_hessian():
            memset(move + self.main.size, 0, 2 * n_border * sizeof(double))
            for k in range(self.ldl.symbolic.first_in_border, self.ldl.symbolic.n_entries):
                if row[k] >= first_multiplier and column[k] < self.main.n:
                    move[row[k] - n_border] = max(move[row[k] - n_border], fabs(entries[k]) * move[column[k]])
            for k in range(self.main.nnz, self.main.nnz + self.main.hessian_nnz):
                variation = max(variation, fabs(entries[k]) * move[row[k]] * move[column[k]])
        return variation

    cdef bint rescale_objective(self) noexcept nogil:
        """Scale up an objective that has turned out flat here, with the multipliers and mu. True if so."""
        cdef Py_ssize_t k
        if self.settings.until_feasible or not self.settings.sense or self.n_rescalings == MAX_RESCALINGS:
            return False
        cdef double variation = self.objective_variation()
        if not NO_VARIATION < variation < FLAT_OBJECTIVE:
            return False
        for k in range(self.main.n_bounds):
            self.main.bounds[k].multiplier = self.main.bounds[k].multiplier / variation
        for k in range(self.main.m):
            self.main.y[k] = self.main.y[k] / variation
        self.main.objective_scale = self.main.objective_scale / variation
        self.main.here.phi = self.main.here.phi / variation
        self.main.mu = min(self.main.mu / variation, MOST_RESCALED_MU)
        self.set_least_mu()
        self.main.restart(False)
        self.n_rescalings += 1
        if self.log.is_on:
            self.log.say(self.main, "The objective is scaled up: ", "it is nearly flat here")
        return True
