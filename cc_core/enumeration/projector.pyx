"""Moves points onto the feasible set by Gauss-Newton, and tests the shape of that set near them."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, floor, isfinite, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cc_core.enumeration.catalogue cimport distance, size_of
from cc_core.evaluation.evaluator cimport Evaluator
from cc_core.multistart.draws cimport random_damping
from cc_core.simd.program cimport DERIVATIVES, ROWS
from cc_core.solvers.gauss_newton cimport Damping, GaussNewton
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, reals_of
from cc_core.support.random cimport below, between, uniform
from cc_core.support.violation cimport clip, violation

cdef double AIM = 0.2  # of the tolerance, as for every local solver
cdef double NEAR_ZERO = 1e-2  # the size of a scaled row whose terms all vanish, as in `certify/accuracy.py`
cdef double EXACT = 1e-2  # of the tolerance: the largest relative violation, unless equations outnumber variables
cdef double CONSISTENT = 10  # and the largest if they do, since their data may be rounded
cdef double POLISHED = 1e-6  # of the tolerance: where a polish ends, if there are variables to spare
cdef double SHORT_STEP = 1e-4  # a row that needs a longer one only tends to its bound, as exp(-x) does to 0
cdef double PROBE = 1e-2  # the relative distance at which a continuum must still be there
cdef double LEAST_RADIUS = 1e-6
cdef int N_PROBES = 2  # directions, each taken both ways
cdef int DIVE_STAGES = 64  # with more integers, several are fixed at a time
cdef int PATH_STEPS = 12  # on a straight path; a bent one may take four times as many


cdef int list_where(flags, int* numbers) except -1:
    cdef int k, count = 0
    for k in np.flatnonzero(flags):
        numbers[count] = k
        count += 1
    return count


cdef double euclidean(const double* x, const double* y, const double* sizes, Py_ssize_t n) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(n):
        total += ((x[j] - y[j]) / sizes[j]) ** 2
    return sqrt(total)


@cython.final
cdef class Projector:
    """One thread's tools for a scaled model. It is a context manager, which borrows the solver's workspace.

    `efforts` are those of one evaluation and of one factorisation.
    """

    def __init__(self, GaussNewton solver not None, Evaluator evaluator not None, bounds, row_bounds, is_integer,
                 double tolerance, efforts, uint64_t seed, Clock clock not None):
        self.solver = solver
        self.evaluator = evaluator
        self.clock = clock
        self.random = seed
        self.tolerance = tolerance
        self.evaluation_effort, self.factorization_effort = efforts
        self.n, self.m = evaluator.n, evaluator.m
        self.given_bounds = tuple(bounds)
        self.bounds = np.array(bounds[0]), np.array(bounds[1])
        self.row_bounds = tuple(row_bounds)
        self.given_lower = reals_of(self.given_bounds[0], self.n, "lower")
        self.given_upper = reals_of(self.given_bounds[1], self.n, "upper")
        self.lower = reals_of(self.bounds[0], self.n, "lower")
        self.upper = reals_of(self.bounds[1], self.n, "upper")
        if len(is_integer) != self.n or len(row_bounds[0]) != self.m:
            raise ValueError("the integers or the row bounds are those of another model")
        self.arena = Arena()
        self.trial = self.arena.reals(self.n)
        self.saved = self.arena.reals(self.n)
        self.integers = self.arena.ints(self.n)
        self.free = self.arena.ints(self.n)
        self.equations = self.arena.ints(self.m)
        self.n_integers = list_where((bounds[0] < bounds[1]) & is_integer, self.integers)
        self.n_free = list_where((bounds[0] < bounds[1]) & ~is_integer, self.free)
        self.n_equations = list_where(row_bounds[0] == row_bounds[1], self.equations)

    def __enter__(self):
        self.solver.begin(self.evaluator, self.bounds, self.row_bounds, self.clock, 1)
        return self

    def __exit__(self, *_):
        self.solver.finish()

    @property
    def effort(self):
        return self.spent()

    cdef double spent(self) noexcept nogil:
        return (self.other_effort + self.evaluation_effort * self.solver.n_evaluations
                + self.factorization_effort * self.solver.n_factorizations)

    cdef bint project(self, double* x, Damping damping) noexcept nogil:
        """Move x towards the feasible set, and say whether it arrived."""
        self.solver.options = damping
        self.solver.run(x)
        return self.solver.least_violation <= self.tolerance

    cdef bint correct(self, double* x) noexcept nogil:
        """Project a point that is already near the feasible set."""
        return self.project(x, Damping(AIM * self.tolerance, 1e-6, 1, 1, 25, 4))

    cdef void fix_integers(self, const double* x) noexcept nogil:
        cdef int j, k
        for k in range(self.n_integers):
            j = self.integers[k]
            self.lower[j] = self.upper[j] = x[j]

    cdef bint dive(self, double* x) noexcept nogil:
        """Round the integers at random and fix them, in random order, and keep the rest of x feasible."""
        cdef int stage = 1 + self.n_integers // DIVE_STAGES
        cdef int j, k, pick
        cdef double other
        for k in range(self.n_integers):
            pick = k + below(&self.random, self.n_integers - k)
            self.integers[k], self.integers[pick] = self.integers[pick], self.integers[k]
            j = self.integers[k]
            memcpy(self.saved, x, self.n * sizeof(double))
            x[j] = clip(floor(x[j] + uniform(&self.random)), self.given_lower[j], self.given_upper[j])
            self.lower[j] = self.upper[j] = x[j]
            if ((k + 1) % stage and k + 1 < self.n_integers) or self.correct(x):
                continue
            other = x[j] + (1 if x[j] < self.saved[j] or x[j] == self.given_lower[j] else -1)
            memcpy(x, self.saved, self.n * sizeof(double))
            self.lower[j] = self.upper[j] = x[j] = min(other, self.given_upper[j])
            if not self.correct(x):
                return False
        return True

    cdef bint reach(self, double* x) noexcept nogil:
        """Seek a feasible point from any start, with settings drawn at random. It leaves the integers fixed."""
        memcpy(self.lower, self.given_lower, self.n * sizeof(double))
        memcpy(self.upper, self.given_upper, self.n * sizeof(double))
        return self.project(x, random_damping(&self.random, AIM * self.tolerance)) and self.dive(x)

    cdef void measure(self, const double* x) noexcept nogil:
        """Set the relative violation and the longest step, from values and derivatives that were evaluated at x."""
        cdef Py_ssize_t i, k
        cdef double value, gap, bound, size, slope, entry
        self.relative_violation = self.longest_step = 0
        for i in range(self.m):
            value = self.solver.work.values[i]
            gap = violation(value, self.solver.row_lower[i], self.solver.row_upper[i])
            if not gap:
                continue
            bound = clip(value, self.solver.row_lower[i], self.solver.row_upper[i])
            size = fabs(value) + (fabs(bound) if bound else NEAR_ZERO)
            slope = 0
            for k in range(self.solver.indptr[i], self.solver.indptr[i + 1]):
                entry = fabs(self.solver.work.jacobian[k])
                size += entry * fabs(x[self.solver.indices[k]]) if isfinite(entry) else 0
                slope += entry * size_of(x[self.solver.indices[k]])
            if gap > self.longest_step * slope:
                self.longest_step = gap / slope
            self.relative_violation = max(self.relative_violation, gap / size if gap < INFINITY else INFINITY)

    cdef bint polish_to(self, double* x, double aim) noexcept nogil:
        if not (self.project(x, Damping(aim, 1e-10, 1, 1, 80, 4)) and self.solver.evaluate(x, ROWS | DERIVATIVES)):
            return False
        self.measure(x)
        return self.relative_violation <= (CONSISTENT if self.n_equations > self.n_free else EXACT) * self.tolerance

    cdef bint polish(self, double* x) noexcept nogil:
        """Solve on while that gains, and say whether the rows then hold relative to their own terms and slopes."""
        cdef double short_step = max(SHORT_STEP, CONSISTENT * self.tolerance)
        if self.n_free > self.n_equations:
            if not self.polish_to(x, POLISHED * self.tolerance):
                return False
            if self.longest_step <= short_step:
                return True
        return self.polish_to(x, 0) and self.longest_step <= short_step

    cdef double stays_away(self, const double* x, double length) noexcept nogil:
        """Move `trial` along its line from x to that distance, and polish it. Return its distance then, or 0."""
        cdef double factor = length / distance(x, self.trial, self.n)
        cdef Py_ssize_t j
        for j in range(self.n):
            self.trial[j] = x[j] + factor * (self.trial[j] - x[j])
        return distance(x, self.trial, self.n) if self.polish(self.trial) else 0

    cdef double uncertainty(self, const double* x) noexcept nogil:
        """The radius within which other solutions are this one again; infinite if x lies on a continuum.

        A point beside an isolated root is drawn back to it, if only roughly where the root is multiple.
        """
        cdef double away, widest = 0
        cdef uint64_t random
        cdef int j, k, probe
        for probe in range(2 * N_PROBES if self.n_free else 0):
            random = probe // 2
            memcpy(self.trial, x, self.n * sizeof(double))
            for k in range(self.n_free):
                j = self.free[k]
                self.trial[j] += (1 if probe % 2 else -1) * between(&random, -1, 1) * size_of(x[j])
            away = self.stays_away(x, PROBE)
            if away > LEAST_RADIUS:  # perhaps along a continuum, so try that direction in earnest
                away = self.stays_away(x, PROBE)
            if away < PROBE / 10:
                widest = max(widest, away)
            elif 0.2 * away < self.stays_away(x, 0.4 * away) < 0.7 * away:  # or else that was just the next root
                return INFINITY
        return max(LEAST_RADIUS, 4 * widest)

    cdef bint are_joined(self, const double* a, const double* b) noexcept nogil:
        """Whether short steps from a towards b, each moved onto the feasible set, arrive there."""
        cdef double* x = self.trial
        cdef double* sizes = self.saved
        cdef double before
        cdef Py_ssize_t j
        cdef int _step
        for j in range(self.n):
            x[j] = a[j]
            sizes[j] = size_of(a[j]) + size_of(b[j])
        cdef double left = euclidean(x, b, sizes, self.n)
        cdef double stride = left / PATH_STEPS
        self.fix_integers(a)
        for _step in range(4 * PATH_STEPS):
            if left <= max(stride, LEAST_RADIUS):
                return True
            for j in range(self.n):
                x[j] += stride / left * (b[j] - x[j])
            if not self.correct(x):
                return False
            before = left
            left = euclidean(x, b, sizes, self.n)
            if not 0.05 * stride < before - left < 1.5 * stride:  # it is stuck, or it has jumped a gap
                return False
        return False
