"""Feasible points in bulk: project a start, walk away from the boundary where it lands, and thin the ends."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cc_core.enumeration.catalogue cimport size_of
from cc_core.enumeration.projector cimport Projector
from cc_core.multistart.draws cimport PERTURBED, UNIFORM, WIDE, Draws
from cc_core.simd.program cimport ROWS
from cc_core.support.memory cimport ints_of, reals_of
from cc_core.support.random cimport below, between, uniform
from cc_core.support.violation cimport violation

cdef double SLACK = 1e-3  # of the tolerance: by how much a step may violate an inequality
cdef double LONGER = 1.5  # the factor on the stride after a step that is taken
cdef double SHORTER = 0.6  # and after one that is refused
cdef double FURTHEST = 1e4  # units: a walk goes no further out where there is no bound
cdef double STEP_EFFORT = 1e-8  # for each variable


@cython.final
cdef class Sampler:
    """`parents` are feasible points, a row each. They give the walks their directions, and may be their starts."""

    cdef Projector model
    cdef Draws draws
    cdef uint64_t* random
    cdef Py_ssize_t n
    cdef int n_parents
    cdef const double* parents
    cdef double* trial
    cdef double* equation_lower  # the row bounds without the inequalities
    cdef double* equation_upper

    def __init__(self, Projector model not None, Draws draws not None, parents):
        cdef Py_ssize_t i
        if draws.n != model.n:
            raise ValueError("the draws are those of another model")
        self.model = model
        self.draws = draws
        self.random = &model.random
        self.n = model.n
        self.n_parents = len(parents)
        self.parents = reals_of(parents, self.n_parents * self.n, "parents")
        self.trial = model.arena.reals(self.n)
        self.equation_lower = model.arena.reals(model.m)
        self.equation_upper = model.arena.reals(model.m)
        for i in range(model.m):
            is_equation = model.solver.row_lower[i] == model.solver.row_upper[i]
            self.equation_lower[i] = model.solver.row_lower[i] if is_equation else -INFINITY
            self.equation_upper[i] = model.solver.row_upper[i] if is_equation else INFINITY

    cdef const double* pick_parent(self) noexcept nogil:
        return self.parents + below(self.random, self.n_parents) * self.n

    cdef void shift(self, int j, double stride) noexcept nogil:
        cdef double width = min(self.draws.upper[j] - self.draws.lower[j], 4 * size_of(self.trial[j]))
        self.trial[j] += stride * width * between(self.random, -1, 1)

    cdef void propose(self, const double* x, int kind, double stride) noexcept nogil:
        """Move one variable, or all, or along the difference of two parents, which follows a narrow set's shape."""
        cdef const double* first
        cdef const double* second
        cdef int j, k
        memcpy(self.trial, x, self.n * sizeof(double))
        if kind == 0:
            self.shift(self.model.free[below(self.random, self.model.n_free)], stride)
        elif kind == 1:
            for k in range(self.model.n_free):
                self.shift(self.model.free[k], stride)
        else:
            first = self.pick_parent()
            second = self.pick_parent()
            stride *= uniform(self.random)
            for k in range(self.model.n_free):
                j = self.model.free[k]
                self.trial[j] += stride * (first[j] - second[j])

    cdef bint stays_inside(self, const double* x) noexcept nogil:
        """Whether the trial point keeps off each bound that x is not on."""
        cdef bint is_unbounded
        cdef int j, k
        for k in range(self.model.n_free):
            j = self.model.free[k]
            if self.trial[j] <= self.model.lower[j] < x[j] or self.trial[j] >= self.model.upper[j] > x[j]:
                return False
            self.trial[j] = min(max(self.trial[j], self.model.lower[j]), self.model.upper[j])
            is_unbounded = self.draws.upper[j] - self.draws.lower[j] == INFINITY
            if is_unbounded and fabs(self.trial[j]) > max(FURTHEST, fabs(x[j])):
                return False
        return True

    cdef bint restore_equations(self) noexcept nogil:
        """The inequalities are left out, or the trial points would pile up on them."""
        cdef const double* row_lower = self.model.solver.row_lower
        cdef const double* row_upper = self.model.solver.row_upper
        self.model.solver.row_lower = self.equation_lower
        self.model.solver.row_upper = self.equation_upper
        cdef bint arrived = self.model.correct(self.trial)
        self.model.solver.row_lower = row_lower
        self.model.solver.row_upper = row_upper
        return arrived

    cdef bint try_step(self, double* x) noexcept nogil:
        """Move x to the trial point, if that is feasible once it is back on the equations."""
        cdef Py_ssize_t i
        self.model.other_effort += STEP_EFFORT * self.n
        if not self.stays_inside(x):
            return False
        if self.model.n_equations and not (self.restore_equations() and self.stays_inside(x)):
            return False
        if not self.model.solver.evaluate(self.trial, ROWS):
            return False
        for i in range(self.model.m):
            if self.equation_lower[i] == -INFINITY and SLACK * self.model.tolerance < violation(
                    self.model.solver.work.values[i], self.model.solver.row_lower[i], self.model.solver.row_upper[i]):
                return False
        memcpy(x, self.trial, self.n * sizeof(double))
        return True

    cdef void step_inward(self, double* x) noexcept nogil:
        """Go some way towards a parent. In a corner of many rows, hardly any random direction is feasible."""
        cdef const double* parent = self.pick_parent()
        cdef double share = between(self.random, 0, 0.5)
        cdef int j, k
        memcpy(self.trial, x, self.n * sizeof(double))
        for k in range(self.model.n_free):
            j = self.model.free[k]
            self.trial[j] += share * (parent[j] - x[j])
        self.try_step(x)

    cdef void walk(self, double* x, int n_steps) noexcept nogil:
        """Take random steps within the feasible set. Each kind of step adapts its own stride."""
        cdef double[3] strides = [0.3, 0.1, 0.5]
        cdef int kind, _step
        for _step in range(n_steps):
            if self.model.clock.stopped():
                return
            kind = below(self.random, 3 if self.n_parents > 1 else 2)
            self.propose(x, kind, strides[kind])
            strides[kind] = min(1.0, strides[kind] * (LONGER if self.try_step(x) else SHORTER))

    cdef bint launch(self, double* x, double fresh_share, int n_steps) noexcept nogil:
        cdef bint is_fresh = not self.n_parents or uniform(self.random) < fresh_share
        cdef bint is_projected = is_fresh or not n_steps or (self.model.n_integers and below(self.random, 2))
        if is_fresh:
            self.draws.draw(self.random, UNIFORM if below(self.random, 4) else WIDE, 0, x)
        else:
            memcpy(x, self.pick_parent(), self.n * sizeof(double))
            self.model.fix_integers(x)
            if is_projected:
                self.draws.draw(self.random, PERTURBED, 0, x)
        if is_projected and not (self.model.reach(x) and self.model.polish(x)):
            return False
        if is_projected and n_steps and self.n_parents and self.model.solver.iterations:
            self.step_inward(x)
        self.walk(x, n_steps)
        return self.model.polish(x)

    def run(self, double fresh_share, int n_steps, double effort, Py_ssize_t count):
        """Make `count` launches, or fewer if `effort` is spent. Return their ends and relative violations.

        That violation is infinite if a launch failed. Each launch tries `n_steps` steps.
        """
        cdef Py_ssize_t k = 0
        ends = np.empty((count, self.n))
        relative_violations = np.empty(count)
        cdef double* x = reals_of(ends, count * self.n, "ends")
        cdef double* relative = reals_of(relative_violations, count, "relative violations")
        if self.model.n_free <= self.model.n_equations:
            n_steps = 0
        with nogil:
            while k < count and self.model.spent() < effort and not self.model.clock.over():
                self.model.other_effort += STEP_EFFORT * self.n
                self.model.solver.iterations = 0  # they show whether the start had to be moved
                relative[k] = INFINITY
                if self.launch(x + k * self.n, fresh_share, n_steps):
                    relative[k] = self.model.relative_violation
                k += 1
        return ends[:k], relative_violations[:k]


def farthest_first(points, Py_ssize_t count):
    """Pick `count` rows: the first, and then each time the one farthest from those picked (Gonzalez, 1985)."""
    cdef Py_ssize_t size = len(points), n = points.shape[1]
    cdef Py_ssize_t i, j, k, newest = 0, farthest
    count = min(count, size)
    picks = np.empty(count, np.int32)
    squared_gaps = np.full(size, INFINITY)
    cdef const double* x = reals_of(points, size * n, "points")
    cdef int* pick = ints_of(picks, count, "picks")
    cdef double* gap = reals_of(squared_gaps, size, "gaps")
    cdef double total
    with nogil:
        for k in range(count):
            pick[k] = farthest = newest
            gap[newest] = -1
            for i in range(size):
                total = 0
                for j in range(n):
                    if total >= gap[i]:
                        break
                    total += (x[i * n + j] - x[newest * n + j]) * (x[i * n + j] - x[newest * n + j])
                gap[i] = min(gap[i], total)
                if gap[i] > gap[farthest]:
                    farthest = i
            newest = farthest
    return picks
