"""Random starts, afresh or from a known point."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, log10, pow
from libc.stdint cimport uint64_t

from cc_core.solvers.gauss_newton cimport Damping
from cc_core.support.memory cimport ints_of, reals_of
from cc_core.support.random cimport below, between, normal, power_of_ten, uniform
from cc_core.support.violation cimport clip

cdef double NARROW = 1e7  # a range of fewer units is worth sampling whole
cdef int SAMPLE = 5  # variables, whose median stands for the usual size
cdef double LARGEST = 1e8  # units: the magnitude of a draw where there is no bound


cdef Damping random_damping(uint64_t* random, double tolerance) noexcept nogil:
    """Draw the settings of one Gauss-Newton launch."""
    cdef double first = power_of_ten(random, -4, 1)
    cdef double kind = uniform(random)
    cdef double reach = 0.9 if kind < 0.6 else 0.5 if kind < 0.75 else 1
    cdef double relative = uniform(random) < 0.6
    cdef int patience = 10 if uniform(random) < 0.7 else 40
    return Damping(tolerance, first, reach, relative, 200, patience)


@cython.final
cdef class Draws:
    """Within `bounds`, on the scale of `units`. `separations` are as `cc_core.structure.separations` gives them.

    It is immutable, so threads may share it.
    """

    def __init__(self, bounds, units, suggested=None, separations=None, bint may_swap=True):
        self.arguments, self.n, self.may_swap = (bounds, units, suggested, separations, may_swap), len(units), may_swap
        self.lower, self.upper = reals_of(bounds[0], self.n, "lower"), reals_of(bounds[1], self.n, "upper")
        self.units = reals_of(units, self.n, "units")
        if suggested is not None:
            self.suggested_lower = reals_of(suggested[0], self.n, "lower")
            self.suggested_upper = reals_of(suggested[1], self.n, "upper")
        if separations is not None:
            starts, pairs = separations
            if starts[0] or (np.diff(starts) <= 0).any() or ((pairs < 0) | (pairs >= self.n)).any():
                raise ValueError("the separations are damaged")
            self.n_separations, self.separation_start = len(starts) - 1, ints_of(starts, len(starts), "starts")
            self.pairs = ints_of(pairs, 2 * self.separation_start[self.n_separations], "pairs")

    def __reduce__(self):
        return Draws, self.arguments

    def __call__(self, Move move, uint64_t seed, int turn=0, parent=None):
        """`turn` picks the kind of a small start. The moves that change a point need that `parent`."""
        x = np.zeros(self.n) if parent is None else np.array(parent)
        self.draw(&seed, move, turn, reals_of(x, self.n, "parent"))
        return x

    cdef Range around(self, int j, double centre, double radius) noexcept nogil:
        """Of that half-width in units, slid inside the bounds where it would cross one."""
        radius *= self.units[j]
        centre = min(max(centre, self.lower[j] + radius), self.upper[j] - radius)
        return Range(max(self.lower[j], centre - radius), min(self.upper[j], centre + radius))

    cdef double near(self, uint64_t* random, int j, double centre, double radius) noexcept nogil:
        cdef Range box = self.around(j, centre, radius)
        return between(random, box.low, box.high)

    cdef void small(self, uint64_t* random, int turn, double* x) noexcept nogil:
        """Near where modellers put their solutions: the middle of the bounds, small positive numbers, or zero."""
        cdef double level = power_of_ten(random, -2, 1.5), low, high, standard
        cdef int j
        if turn < 12:
            level = 1 if turn < 4 else -1 if turn < 8 else 0
        elif not below(random, 3):
            level = -level
        for j in range(self.n):
            low, high = self.lower[j], self.upper[j]
            standard = ((low + high) / 2 if high - low < INFINITY
                        else low if low > -INFINITY else high if high < INFINITY else 0)
            if self.suggested_lower:
                x[j] = between(random, self.suggested_lower[j], self.suggested_upper[j])
            elif turn % 4 == 0:
                x[j] = standard + uniform(random) * (
                    -self.units[j] if low == -INFINITY and high < INFINITY else min(self.units[j], high - standard))
            elif turn % 4 == 1:
                x[j] = self.near(random, j, clip(0, low, high) + 0.5 * self.units[j], 0.5)
            elif turn % 4 == 2:
                x[j] = self.near(random, j, standard, 0.5)
            else:  # one value throughout, which suits a discretised function far better than noise does
                x[j] = self.near(random, j, level * self.units[j], 1e-3)

    cdef Spread spread(self, uint64_t* random) noexcept nogil:
        cdef Spread spread
        spread.is_suggested = uniform(random) < 0.7 and self.suggested_lower != NULL
        spread.keeps_narrow = uniform(random) < 0.6
        spread.radius = 4 if uniform(random) < 0.5 else 2
        spread.radius = power_of_ten(random, 0.3, spread.radius)
        spread.kind = uniform(random)
        spread.share = uniform(random)
        return spread

    cdef double wide_value(self, uint64_t* random, const Spread* spread, int j) noexcept nogil:
        """Uniform in a box of random size; or with each variable on a scale of its own; or at a corner."""
        cdef Range box = Range(self.lower[j], self.upper[j])
        if spread.is_suggested:
            box = Range(self.suggested_lower[j], self.suggested_upper[j])
        elif not (spread.keeps_narrow and box.high - box.low < NARROW * self.units[j]):
            box = self.around(j, 0, spread.radius)
        cdef double x = between(random, box.low, box.high), anchor = clip(0, box.low, box.high)
        if spread.kind < 0.25:
            return anchor + (x - anchor) * power_of_ten(random, -4, 0)
        if spread.kind < 0.4:
            return x + 0.98 * ((box.high if uniform(random) < spread.share else box.low) - x)
        return x

    cdef void fill_box(self, uint64_t* random, double* x) noexcept nogil:
        """Uniform in the suggested box or the bounds. Where those are very wide, in a box of random size."""
        cdef double radius = power_of_ten(random, 0, 2)
        cdef int j
        for j in range(self.n):
            if self.suggested_lower:
                x[j] = between(random, self.suggested_lower[j], self.suggested_upper[j])
            elif self.upper[j] - self.lower[j] < NARROW * self.units[j]:
                x[j] = between(random, self.lower[j], self.upper[j])
            else:
                x[j] = self.near(random, j, 0, radius)

    cdef void by_magnitude(self, uint64_t* random, double* x) noexcept nogil:
        """Each variable has a random sign, and a distance from zero or its bound that is uniform in its exponent."""
        cdef double top = uniform(random)  # the share of the decades above a unit that this draw uses
        cdef double bottom = -1 if below(random, 2) else between(random, -8, -1)
        cdef double anchor, room, decades
        cdef int j
        for j in range(self.n):
            anchor = clip(0, self.lower[j], self.upper[j])
            room = self.upper[j] - anchor
            if not room or (self.lower[j] < anchor and below(random, 2)):
                room = self.lower[j] - anchor
            decades = log10(clip(fabs(room) / self.units[j], 1e-300, LARGEST))
            x[j] = self.units[j] * power_of_ten(random, min(decades, 0.0) + bottom, min(decades, top * decades))
            x[j] = anchor + (x[j] if room > 0 else -x[j])

    cdef void redraw_some(self, uint64_t* random, double* x) noexcept nogil:
        cdef Spread spread = self.spread(random)
        cdef bint is_wide = below(random, 2)
        cdef double radius = 1
        cdef int j, _k
        for j in range(self.n):
            radius = max(radius, 2 * fabs(x[j]) / self.units[j] + 1)
        for _k in range(<int>pow(self.n, uniform(random))):
            j = below(random, self.n)
            x[j] = self.wide_value(random, &spread, j) if is_wide else self.near(random, j, x[j], radius)

    cdef void shake(self, uint64_t* random, double* x, double length) noexcept nogil:
        cdef double[5] sizes
        cdef int j, k
        for k in range(SAMPLE):
            j = below(random, self.n)
            sizes[k] = fabs(x[j]) / self.units[j]
            for j in range(k, 0, -1):
                sizes[j - 1], sizes[j] = min(sizes[j - 1], sizes[j]), max(sizes[j - 1], sizes[j])
        cdef double usual = max(sizes[SAMPLE // 2], 0.1)
        for j in range(self.n):
            x[j] += length * normal(random) * min(self.upper[j] - self.lower[j], fabs(x[j]) + usual * self.units[j])

    cdef void rearrange(self, uint64_t* random, double* x) noexcept nogil:
        """Let two objects that a row keeps apart change places, or move one of them to somewhere among the others."""
        cdef int row = below(random, self.n_separations), side = below(random, 2), k, q, j
        cdef bint swaps = uniform(random) < 0.6 and self.may_swap
        cdef double low, high
        for k in range(self.separation_start[row], self.separation_start[row + 1]):
            j = self.pairs[2 * k + side]
            if swaps:
                q = self.pairs[2 * k + 1 - side]
                x[j], x[q] = x[q], x[j]
                continue
            low, high = self.lower[j], self.upper[j]
            if not high - low < NARROW * self.units[j]:
                low = high = x[j]
                for q in range(2 * self.separation_start[self.n_separations]):
                    low, high = min(low, x[self.pairs[q]]), max(high, x[self.pairs[q]])
            x[j] = between(random, low, high)

    cdef void draw(self, uint64_t* random, Move move, int turn, double* x) noexcept nogil:
        """In place: x is the parent, if the move has one."""
        cdef Spread spread
        cdef int j
        if move == SMALL:
            self.small(random, turn, x)
        elif move == WIDE:
            spread = self.spread(random)
            for j in range(self.n):
                x[j] = self.wide_value(random, &spread, j)
        elif move == UNIFORM:
            self.fill_box(random, x)
        elif move == LOGARITHMIC:
            self.by_magnitude(random, x)
        elif move == REARRANGED and self.n_separations:
            self.rearrange(random, x)
            while not below(random, 4):
                self.rearrange(random, x)
            self.shake(random, x, 1e-3)  # or two objects could start in one place
        elif below(random, 2):
            self.redraw_some(random, x)
        else:
            self.shake(random, x, power_of_ten(random, -1.5, 0.3))
        for j in range(self.n):
            x[j] = clip(x[j], self.lower[j], self.upper[j])
