"""A feasible point with no factorisation: inexact Gauss-Newton steps, in time and memory linear in the nonzeros.

The merit is the sum of the rows' squared feasibility distances, as in `gauss_newton`. Each step solves the linearised
rows roughly: by `conjugate_consensus` or, on equations where that is slow, by `newton_krylov`.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cc_core.evaluation.evaluator cimport Evaluator, Workspace
from cc_core.simd.program cimport DERIVATIVES, OBJECTIVE, ROWS
from cc_core.solvers.conjugate_consensus cimport ConjugateConsensus
from cc_core.solvers.linearised cimport Linearised
from cc_core.solvers.newton_krylov cimport NewtonKrylov
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, ints_of, real_array, reals_of
from cc_core.support.random cimport between
from cc_core.support.violation cimport clip, largest_violation, violation


cdef enum:
    BACKTRACKS = 6
    MOST_FAILURES = 4  # steps in a row that gain next to nothing
    MOST_NUDGES = 8
    FIRST_PRODUCTS = 8  # iterations of the first linear solve; the limit doubles while the linear model is good
    SLOW_PRODUCTS = 32  # a linear solve that misses its goal after this many is slow
    KRYLOV_ITERATIONS = 400
    EVALUATION_PRODUCTS = 4  # what a linearisation costs, in iterations of a linear solve
    KRYLOV_PRODUCTS = 3  # and an iteration of BiCGSTAB

cdef double MARGIN = 0.3  # of the typical distance to a violated row: how far inside an inequality a step aims
cdef double LOOSEST = 0.03, TIGHTEST = 1e-6  # the shares of the merit that a linear solve may be asked to leave
cdef double LEAST_DAMPING = 1e-4  # after a step that had to be shortened
cdef double SUFFICIENT = 1e-3  # of the predicted gain, for a step to be taken
cdef double NO_GAIN = 0.99  # of the merit
cdef double FLAT = 1e-4  # a violated row is flat if the largest variable is a smaller share of its distance
cdef double NUDGE = 0.1  # in units


@cython.final
cdef class MatrixFree:
    """One launch on the evaluator's rows, within `bounds`."""

    cdef Evaluator evaluator
    cdef Workspace work
    cdef Clock clock
    cdef Arena arena
    cdef object bounds
    cdef Py_ssize_t n, m
    cdef int n_threads
    cdef readonly int iterations, n_evaluations, n_products

    cdef const double* lower
    cdef const double* upper
    cdef double* row_lower  # the rows, then the objective
    cdef double* row_upper
    cdef double* x
    cdef double* step
    cdef double* unit  # of each variable in the step
    cdef double* weight  # of each row: one over its gradient's length
    cdef Linearised rows
    cdef ConjugateConsensus consensus
    cdef NewtonKrylov newton  # while it is in use

    cdef double tolerance, margin, margin_share, damping
    cdef double forcing  # the share of the merit that the next linear solve should leave
    cdef double distances  # the merit with no margin
    cdef double equation_share  # of that
    cdef int n_undefined, n_flat, most_products
    cdef unsigned char* is_flat
    cdef uint64_t random
    cdef bint has_tried_newton

    def __init__(self, Evaluator evaluator not None, bounds, row_bounds, Clock clock not None, int n_threads=1):
        cdef Py_ssize_t n = evaluator.n, m = evaluator.m
        cdef Arena arena = Arena()
        self.evaluator = evaluator
        self.clock = clock
        self.arena = arena
        self.bounds = bounds
        self.n = n
        self.m = m
        self.n_threads = n_threads
        self.lower = reals_of(bounds[0], n, "lower")
        self.upper = reals_of(bounds[1], n, "upper")
        self.row_lower = <double*>memcpy(arena.reals(m + 1), reals_of(row_bounds[0], m, "row_lower"), m * 8)
        self.row_upper = <double*>memcpy(arena.reals(m + 1), reals_of(row_bounds[1], m, "row_upper"), m * 8)
        self.x = arena.reals(n)
        self.step = arena.reals(n)
        self.unit = arena.reals(n)
        self.weight = arena.reals(m + 1)
        self.is_flat = <unsigned char*>arena.take(m + 1, 1)
        cdef const int* indptr = ints_of(evaluator.indptr, m + 2, "indptr")
        self.rows = Linearised(
            n=n, m=m, indptr=indptr, indices=ints_of(evaluator.indices, indptr[m + 1], "indices"),
            entries=arena.reals(indptr[m + 1]), row_low=arena.reals(m + 1), row_high=arena.reals(m + 1),
            low=arena.reals(n), high=arena.reals(n))

    def solve(self, x0, double tolerance, int patience, double descent=0):
        """Return the last iterate, and whether it meets the rows within the tolerance.

        It gives up if `patience` products with the Jacobian do not halve the merit, nor as many as it took to get so
        far. With a `descent` it first asks for a lower objective too: as much lower as a step down the gradient
        promises, if that step moves a typical variable by `descent`. A negative one asks for a higher objective.
        """
        cdef const double* start = reals_of(x0, self.n, "x0")
        cdef Py_ssize_t j
        self.tolerance = tolerance
        self.work = self.evaluator.borrow()
        self.work.n_threads = self.n_threads
        try:
            for j in range(self.n):
                self.x[j] = self.work.x[j] = clip(start[j], self.lower[j], self.upper[j])
            if descent and self.set_level(descent):
                self.run(self.m + 1, patience)
            is_feasible = self.run(self.m, patience)
        finally:
            self.evaluator.give_back(self.work)
        self.clock.raise_pending()
        return real_array(self.x, self.n), is_feasible

    cdef bint set_level(self, double descent) noexcept:
        """Bound the objective, so that it serves as one more row. Say whether it has a slope."""
        cdef Py_ssize_t k, count = 0
        cdef double norm = 0
        if self.work.evaluate(OBJECTIVE | DERIVATIVES):
            return False
        for k in range(self.rows.indptr[self.m], self.rows.indptr[self.m + 1]):
            if self.lower[self.rows.indices[k]] < self.upper[self.rows.indices[k]]:
                norm += self.work.jacobian[k] * self.work.jacobian[k]
                count += 1
        cdef double level = self.work.values[self.m] - descent * sqrt(norm * count)
        self.row_lower[self.m] = level if descent < 0 else -INFINITY
        self.row_upper[self.m] = level if descent > 0 else INFINITY
        return norm > 0 and isfinite(level)

    cdef bint evaluate(self) noexcept nogil:
        """Evaluate at the workspace's point. False, with the clock stopped, if the model's own function raised."""
        self.n_evaluations += 1
        if self.work.error is not None or self.work.evaluate(
                ROWS | DERIVATIVES | (OBJECTIVE if self.rows.m > self.m else 0)):
            self.clock.cancelled = True
            return False
        return True

    cdef void scale_rows(self) noexcept nogil:
        """Scale the rows to length one, and sum their distances. Undefined rows and derivatives count as zero."""
        cdef Linearised* rows = &self.rows
        cdef Py_ssize_t i, j, k, n_violated = 0
        cdef double norm, entry, gap, value, weight, of_equations = 0, far = 1
        for j in range(self.n):
            far = max(far, fabs(self.x[j]))
        self.distances = 0
        self.n_undefined = self.n_flat = 0
        for i in range(rows.m):
            norm = 0
            for k in range(rows.indptr[i], rows.indptr[i + 1]):
                entry = self.work.jacobian[k] * self.unit[rows.indices[k]]
                rows.entries[k] = entry = entry if fabs(entry) < 1e150 else 0
                norm += entry * entry
            value = self.work.values[i]
            gap = violation(value, self.row_lower[i], self.row_upper[i])
            norm = sqrt(norm)
            self.is_flat[i] = norm * far < FLAT * gap < INFINITY and gap > self.tolerance
            self.n_flat += self.is_flat[i]
            if isfinite(gap):  # a flat row would look endlessly far away, and drown the others
                weight = 1 / max(norm, FLAT * gap / far, 1e-12)
                gap = (gap * weight) * (gap * weight)
                self.distances += gap
                of_equations += gap if self.row_lower[i] == self.row_upper[i] else 0
                n_violated += gap > 0
            else:
                weight = 0
                self.n_undefined += 1
            self.weight[i] = weight
            for k in range(rows.indptr[i], rows.indptr[i + 1]):
                rows.entries[k] *= weight
        self.equation_share = of_equations / self.distances if self.distances else 0
        self.margin = self.margin_share * sqrt(self.distances / max(n_violated, 1))

    cdef void choose_units(self) noexcept nogil:
        """Shorten the steps of variables that many rows vote on, as averaged consensus does. Fixed ones get none."""
        cdef Py_ssize_t j, k
        for j in range(self.n):
            self.unit[j] = self.lower[j] < self.upper[j]
            self.step[j] = 0
        self.scale_rows()
        for k in range(self.rows.indptr[self.rows.m]):
            self.step[self.rows.indices[k]] += self.rows.entries[k] * self.rows.entries[k]
        for j in range(self.n):
            self.unit[j] /= sqrt(max(self.step[j], 1.0))

    cdef inline double margin_of(self, Py_ssize_t i) noexcept nogil:
        """Aiming inside ends inequalities in finitely many steps. A range keeps half its width."""
        return min(self.margin, 0.25 * self.weight[i] * (self.row_upper[i] - self.row_lower[i]))

    cdef void linearise(self) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double margin
        self.scale_rows()
        for i in range(self.rows.m):
            if self.weight[i]:
                margin = self.margin_of(i)
                self.rows.row_low[i] = self.weight[i] * (self.row_lower[i] - self.work.values[i]) + margin
                self.rows.row_high[i] = self.weight[i] * (self.row_upper[i] - self.work.values[i]) - margin
            else:
                self.rows.row_low[i] = self.rows.row_high[i] = 0
        for j in range(self.n):
            self.rows.low[j] = (self.lower[j] - self.x[j]) / self.unit[j] if self.unit[j] else 0
            self.rows.high[j] = (self.upper[j] - self.x[j]) / self.unit[j] if self.unit[j] else 0

    cdef double merit(self) noexcept nogil:
        """Return the merit of the values in the workspace; infinite if more rows are undefined than were."""
        cdef Py_ssize_t i
        cdef int n_undefined = 0
        cdef double gap, value, total = 0
        for i in range(self.rows.m):
            value = self.work.values[i]
            if not isfinite(value):
                n_undefined += 1
            elif self.weight[i]:
                gap = self.weight[i] * max(self.row_lower[i] - value, value - self.row_upper[i]) + self.margin_of(i)
                gap = max(gap, 0.0)
                total += gap * gap
        return total if n_undefined <= self.n_undefined else INFINITY

    cdef double line_search(self, double merit, double predicted, double* length) noexcept nogil:
        """Take as much of the step as gains, and return the new merit. `length` is 0 if none of it does."""
        cdef Py_ssize_t j
        cdef int _backtrack
        cdef double reached
        length[0] = 1
        for _backtrack in range(BACKTRACKS if predicted < merit else 0):
            for j in range(self.n):
                self.work.x[j] = clip(self.x[j] + length[0] * self.step[j] * self.unit[j], self.lower[j], self.upper[j])
            if not self.evaluate():
                break
            reached = self.merit()
            if reached < merit - SUFFICIENT * length[0] * (merit - predicted):
                memcpy(self.x, self.work.x, self.n * sizeof(double))
                return reached
            length[0] *= 0.4
        length[0] = 0
        self.step_back()
        return merit

    cdef void nudge(self) noexcept nogil:
        """Move the variables of flat rows at random, to give them a slope. Two objects at one place have none."""
        cdef Py_ssize_t i, j, k
        for i in range(self.m):
            if self.is_flat[i]:
                for k in range(self.rows.indptr[i], self.rows.indptr[i + 1]):
                    j = self.rows.indices[k]
                    self.work.x[j] = between(
                        &self.random, max(self.x[j] - NUDGE, self.lower[j]), min(self.x[j] + NUDGE, self.upper[j]))
        if self.evaluate() and self.merit() < INFINITY:
            memcpy(self.x, self.work.x, self.n * sizeof(double))
        else:
            self.step_back()

    cdef void step_back(self) noexcept nogil:
        memcpy(self.work.x, self.x, self.n * sizeof(double))
        self.evaluate()

    cdef double take_step(self, double least_goal) noexcept nogil:
        """Solve the linearised rows, move, and adapt the next solve. Return the share of the merit that is left."""
        cdef double predicted, length, merit = self.merit()
        cdef double goal = max(self.forcing, min(least_goal, LOOSEST)) * merit
        if self.newton is not None:
            predicted = self.newton.solve(goal, KRYLOV_ITERATIONS, self.clock, self.step)
            predicted += (1 - self.equation_share) * merit
            self.n_products += KRYLOV_PRODUCTS * self.newton.krylov.iterations
        else:
            predicted = self.consensus.solve(self.damping, goal, self.most_products, self.clock, self.step)
            self.n_products += self.consensus.iterations
        cdef double reached = self.line_search(merit, predicted, &length)
        self.n_products += EVALUATION_PRODUCTS
        # A solve need be no more exact than the linearisation was (Eisenstat and Walker, 1996).
        cdef double error = (sqrt(reached / merit) - sqrt(predicted / merit)) ** 2
        self.forcing = clip(max(error, 0.01 * self.forcing), TIGHTEST, LOOSEST)
        if self.newton is not None:
            return reached / merit
        # The rows may have no room for the margin.
        self.margin_share = min(self.margin_share * (0.5 if self.consensus.has_stagnated else 1.5), MARGIN)
        if length < 1:
            self.damping = max(10 * self.damping, LEAST_DAMPING)
            self.most_products = max(self.most_products // 2, FIRST_PRODUCTS)
        elif merit - reached > 0.75 * (merit - predicted):
            self.damping *= 0.1
            self.most_products = max(self.most_products, 2 * self.consensus.iterations)
        return reached / merit

    cdef int choose_linear_solver(self, double left) except -1:
        """Try Newton's step once equations prove slow, and keep to it while it gains. `left` is of the last merit."""
        is_of_equations = self.equation_share > 0.5
        if self.newton is not None:
            if left > 0.9 or not is_of_equations:
                self.newton = None
        elif is_of_equations and not self.has_tried_newton and (self.is_square() or (
                self.consensus.iterations >= SLOW_PRODUCTS and left > 0.25)):
            self.has_tried_newton = True
            self.newton = NewtonKrylov()
            if not self.newton.prepare(&self.rows, self.n_threads):
                self.newton = None
        return 0

    cdef bint is_square(self) noexcept:
        cdef Py_ssize_t i, n_spare = 0
        for i in range(self.n):
            n_spare += self.lower[i] < self.upper[i]
        for i in range(self.m):
            n_spare -= self.row_lower[i] == self.row_upper[i]
        return n_spare == 0

    cdef bint run(self, Py_ssize_t n_rows, int patience) except -1:
        """Step until the model's rows hold or progress ends. One row more than the model's is the objective."""
        cdef double largest, left = 1, milestone = INFINITY
        cdef int n_failures = 0, n_nudges = 0, at_milestone = self.n_products, first_iteration = self.iterations
        cdef int at_start = self.n_products
        cdef bint has_level = n_rows > self.m
        self.rows.m = n_rows
        self.consensus = ConjugateConsensus()
        self.consensus.prepare(&self.rows, self.n_threads)
        self.newton = None
        self.has_tried_newton = has_level  # Newton's step would ignore the objective
        self.damping = 0
        self.forcing = LOOSEST
        self.margin_share = MARGIN
        self.most_products = FIRST_PRODUCTS
        with nogil:
            if self.evaluate():
                self.choose_units()
            while n_failures < MOST_FAILURES and not self.clock.over():
                largest = largest_violation(self.work.values, self.row_lower, self.row_upper, self.m)
                if largest <= self.tolerance and not (has_level and self.iterations == first_iteration):
                    return True
                self.linearise()
                if self.n_flat and n_nudges < MOST_NUDGES:
                    n_nudges += 1
                    self.nudge()
                    continue
                if self.distances < 0.5 * milestone:
                    milestone = self.distances
                    at_milestone = self.n_products
                if not self.distances:
                    break
                with gil:
                    self.choose_linear_solver(left)
                if self.newton is None and self.n_products > at_milestone + max(patience, at_milestone - at_start):
                    break
                self.iterations += 1
                left = self.take_step((0.3 * self.tolerance / largest) ** 2)
                n_failures = n_failures + 1 if left > NO_GAIN else 0
        return False
