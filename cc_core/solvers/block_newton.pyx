"""Newton's method on the blocks of a triangular system, with the terms that continuation adds.

There is no line search. From a poor start a flowsheet's residual often has to grow before it can fall, so
steps are kept whole but for the bounds and a `StepLimit`, and a run that fails is started again differently.
"""

import numpy as np

from cc_core.support.memory import TooLarge

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy

from cc_core.evaluation.equations cimport Equations
from cc_core.linalg.lu cimport Lu
from cc_core.solvers.step_limit cimport StepLimit
from cc_core.solvers.substitution cimport solve_row
from cc_core.solvers.symmetric_block cimport SymmetricBlock
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, flags_of, ints_of, reals_of
from cc_core.support.violation cimport clip

cdef double ROUNDING = 1e-11  # a residual that rounding can explain, as a share of its row's largest term
cdef int LAST_STEPS = 8  # once only rounding is left, in the hope of meeting the tolerance too
cdef int NEAR_STEPS = 30  # once the tolerance is met, for rows whose terms are smaller than it
cdef double LEAST_SHIFT = 1e-8, LEAST_LENGTH = 1e-6
cdef double RUNAWAY = 1e11  # the growth from its start after which rounding swamps whatever a variable began beside
cdef double ON_BOUND = 1e-9  # a last step that comes this near a bound, for its length, ends on it


cdef struct Settings:  # see `Steps` in ccsolve
    double reach, ratio, cap, shift, decay, accuracy
    bint is_anchored
    int max_iterations


@cython.final
cdef class BlockSolver:
    """It moves the values in `equations`. For one thread."""

    cdef Equations equations
    cdef StepLimit limit
    cdef Arena arena
    cdef Clock clock
    cdef double tolerance
    cdef dict patterns, factors  # by block
    cdef Lu lu
    cdef SymmetricBlock symmetric  # it takes the place of `lu`
    cdef const int* indptr
    cdef const int* indices
    cdef Settings settings
    cdef int block, first, size
    cdef const int* variables  # these count from the block's first place
    cdef const int* shifted  # each row's entry that continuation enlarges, or -1
    cdef const double* lower
    cdef const double* upper
    cdef const unsigned char* is_capped
    cdef double* origin
    cdef double* step  # in units
    cdef double* unit
    cdef double* row_factor
    cdef readonly int iterations

    def __init__(self, Equations equations not None, double tolerance, Clock clock not None):
        cdef Arena arena = Arena()
        self.equations, self.limit, self.arena, self.factors = equations, StepLimit(equations), arena, {}
        self.tolerance, self.clock, self.patterns = tolerance, clock, {}
        self.origin, self.step = arena.reals(equations.size), arena.reals(equations.size)
        self.unit, self.row_factor = arena.reals(equations.size), arena.reals(equations.size)

    cdef inline double* residual(self) noexcept nogil:
        return self.equations.residual + self.first

    cdef inline double* jacobian(self) noexcept nogil:
        return self.equations.jacobian + self.equations.column_start[self.first]

    cdef void add_continuation(self, double shift) noexcept nogil:
        cdef int i, k
        for i in range(self.size):
            if (k := self.shifted[i]) >= 0:
                if self.settings.is_anchored:
                    self.residual()[i] += shift * self.jacobian()[k] * self.origin[self.indices[k]]
                self.jacobian()[k] *= 1 + shift

    cdef void find_units(self) noexcept nogil:
        """A row's is its largest term. A variable's is the least change that would shift some row by as much."""
        cdef const double* jacobian = self.jacobian()
        cdef double* unit = self.unit
        cdef double size
        cdef int i, k
        for i in range(self.size):
            unit[i] = 0
        for i in range(self.size):
            size = max(self.equations.magnitude[self.first + i], fabs(self.residual()[i]))
            self.row_factor[i] = 1 / size if size > 1e-200 else 1
            for k in range(self.indptr[i], self.indptr[i + 1] if size > 1e-200 else 0):
                unit[self.indices[k]] = max(unit[self.indices[k]], fabs(jacobian[k]) / size)
        for i in range(self.size):
            unit[i] = max(1 / unit[i], fabs(self.origin[i])) if unit[i] > 1e-100 else fabs(self.origin[i]) or 1

    cdef bint find_step(self) noexcept nogil:
        cdef const double* jacobian = self.jacobian()
        cdef int i, k
        self.find_units()
        if self.symmetric is not None:
            memcpy(self.step, self.residual(), self.size * sizeof(double))
            if not self.symmetric.solve(jacobian, self.step, self.clock):
                return False
            for i in range(self.size):
                self.step[i] /= -self.unit[i]
            return True
        cdef double* entries = self.lu.entries
        for i in range(self.size):
            self.step[i] = -self.residual()[i] * self.row_factor[i]
            for k in range(self.indptr[i], self.indptr[i + 1]):
                entries[k] = jacobian[k] * self.row_factor[i] * self.unit[self.indices[k]]
        if not self.lu.factor(self.clock):
            return False
        self.lu.solve(self.step)
        return True

    cdef bint move(self, double length, bint may_land) noexcept nogil:
        """Whether the block and its Jacobian are defined where it ends."""
        cdef double x, step, down, up, reach = self.settings.reach
        cdef int i
        for i in range(self.size):
            x, step = self.origin[i], length * self.step[i]
            if self.is_capped[i] and x != 0:
                step = clip(step, -self.settings.cap, self.settings.cap)
            step, down, up = step * self.unit[i], self.lower[i] - x, self.upper[i] - x
            self.equations.value[self.variables[i]] = (
                self.lower[i] if may_land and fabs(step - down) < -ON_BOUND * down
                else self.upper[i] if may_land and fabs(step - up) < ON_BOUND * up
                else x + clip(step, reach * down, reach * up))
        return self.limit.evaluate_within(self.block, self.settings.ratio) and self.equations.linearise(self.block)

    cdef bint take_step(self, bint may_land) noexcept nogil:
        cdef double length = 1
        cdef int i
        self.limit.remember(self.block)
        while length > LEAST_LENGTH:
            if self.move(length, may_land):
                return True
            length *= 0.3
        for i in range(self.size):
            self.equations.value[self.variables[i]] = self.origin[i]
        self.equations.evaluate(self.block)
        return False

    cdef bint iterate(self) noexcept nogil:
        cdef const double* magnitude = self.equations.magnitude + self.first
        cdef double shift = self.settings.shift, gap, length = INFINITY, last_length = INFINITY
        cdef int i, n_near = 0, n_rounded = 0
        cdef bint is_accurate, is_rounded, is_within, is_near
        if not self.equations.evaluate(self.block):
            return False
        cdef bint has_slopes = self.equations.linearise(self.block)
        while True:
            for i in range(self.size):
                self.origin[i] = self.equations.value[self.variables[i]]
            if shift:
                self.add_continuation(shift)
            is_accurate = is_rounded = is_within = is_near = True
            for i in range(self.size):
                gap = fabs(self.residual()[i])
                is_accurate &= gap <= self.settings.accuracy * magnitude[i] or (
                    self.settings.is_anchored and gap <= self.tolerance)
                is_rounded &= gap <= ROUNDING * magnitude[i]
                is_within &= gap <= self.tolerance
                is_near &= gap <= max(self.tolerance, ROUNDING * magnitude[i])
            n_near, n_rounded = n_near + is_near, n_rounded + is_rounded
            if self.settings.is_anchored:
                if is_accurate and self.iterations:
                    return True
            elif (is_accurate and is_within) or (is_near and (n_near > NEAR_STEPS or n_rounded > LAST_STEPS)):
                return True
            elif is_rounded and is_within and length > last_length:
                return True  # growing steps follow an asymptote, as a smoothed minimum has in a loop
            if self.iterations >= self.settings.max_iterations + n_near or not has_slopes or self.clock.over():
                return is_near
            self.iterations += 1
            if not (self.find_step() and self.take_step(is_near)):
                return is_near
            last_length, length = length, 0
            for i in range(self.size):
                length = max(length, fabs(self.step[i]))
            if not self.settings.is_anchored:
                shift = shift * self.settings.decay if shift > LEAST_SHIFT and not is_near else 0

    cdef bint has_run_away(self, const double* start) noexcept nogil:
        """Whether only huge values that cancel made the rows look satisfied, as after a step from a singular point."""
        cdef bint is_within = True, is_huge = False
        cdef int i
        for i in range(self.size):
            is_within &= fabs(self.residual()[i]) <= self.tolerance
            is_huge |= self.is_capped[i] != 0 and fabs(self.origin[i]) > RUNAWAY * (1 + fabs(start[i]))
        return is_huge and not is_within

    cdef int prepare_factor(self, int block, SymmetricBlock symmetric) except -1:
        if block not in self.patterns:
            self.patterns[block] = self.equations.pattern(block)
        indptr, indices = self.patterns[block]
        self.indptr, self.indices = ints_of(indptr, len(indptr), "indptr"), ints_of(indices, len(indices), "indices")
        if symmetric is None and block not in self.factors:
            self.factors[block] = Lu(indptr, indices, self.clock)
        if symmetric and (symmetric.ldl.symbolic.size, symmetric.n_block_entries) != (self.size, len(indices)):
            raise ValueError("the symmetric structure is that of another block")
        self.lu, self.symmetric = self.factors.get(block), symmetric
        return 0

    def solve(self, int block, x, lower, upper, is_capped, shifted, Settings settings, SymmetricBlock symmetric):
        """Whether the block's rows hold where it ends: within the tolerance, or as nearly as rounding allows."""
        cdef bint holds
        cdef int i
        self.size, self.first, self.block = self.equations.load(block, x), self.equations.starts[block], block
        self.prepare_factor(block, symmetric)
        self.variables = self.equations.variables + self.first
        self.lower, self.upper = reals_of(lower, self.size, "lower"), reals_of(upper, self.size, "upper")
        self.is_capped = flags_of(np.asarray(is_capped), self.size, "is_capped")
        self.shifted, self.settings, self.iterations = ints_of(shifted, self.size, "shifted"), settings, 0
        for i in range(self.size):
            if self.shifted[i] >= self.indptr[self.size]:
                raise ValueError(f"entry {self.shifted[i]} is out of range")
        cdef const double* start = reals_of(x, self.size, "x")
        cdef double flops = self.lu.flops if symmetric is None else 0
        with nogil:
            holds = self.iterate() and not self.has_run_away(start)
            self.equations.pass_on(block)
        self.clock.raise_pending()
        if symmetric is not None:
            self.equations.work += self.iterations * symmetric.ldl.symbolic.flops / 40
        elif self.lu.is_too_full:
            raise TooLarge("a block's sparse factor fills in too much")
        else:
            self.equations.work += (self.lu.flops - flops) / 2
        return holds

    def solve_single_rows(self, int block, lower, upper):
        """From that block on, while they have one row and it has a root. Returns the first that is left."""
        cdef const double* low = reals_of(lower, self.equations.functions.n, "lower")
        cdef const double* high = reals_of(upper, self.equations.functions.n, "upper")
        cdef const int* starts = self.equations.starts
        cdef bint holds = True
        cdef int p, j
        with nogil:
            while 0 <= block < self.equations.n_blocks and starts[block + 1] - starts[block] == 1 and holds:
                p, j = starts[block], self.equations.variables[starts[block]]
                holds = (solve_row(self.equations, p, j, low[j], high[j], True)
                         or fabs(self.equations.residual[p]) <= self.tolerance)
                self.equations.pass_on(block)
                block += holds
        return block
