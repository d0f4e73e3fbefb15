"""Finite differences for the entries of a Jacobian, with one call for all the columns of a colour.

Columns that share no row have the same colour (Curtis, Powell and Reid, 1974). Each step is chosen from what the
function shows along its axis, in the manner of Gill, Murray, Saunders and Wright (1983): it shrinks while the
function bends over it, and grows while rounding hides the change. Nothing is remembered between points.
"""

import numpy as np

cimport cython
from libc.math cimport NAN, fabs, isfinite

from cc_core.support.memory cimport Arena, Buckets, bucket, ints_of, real_array, reals_of


cdef double GOLDEN = 0.6180339887498949  # the two steps differ by it, so that an odd function shows its bend too
cdef double RUNG = 100  # the ratio of one step to the next
cdef double STRAIGHT = 1e-3  # a bend that is this share of the slope leaves an error of about its square
cdef double VERY_STRAIGHT = 1e-4  # near an inflection the error is as large as the bend, so a step must reach this
cdef double SMOOTH = 1e-9  # of a value: 25 times the second difference of a well-scaled function
cdef double LOST = 1e-12  # of a row's terms: a smaller change has fewer than four digits
cdef double ROUNDING = 2e-15  # of a row's terms
cdef double SHORTEST = 1e-14  # of a variable's value: about 50 of the gaps between numbers
cdef double COLOURING_WORK = 2e8  # pairs of entries in a row; rows this long leave few calls to save
cdef int MOST_RUNGS = 12, RUNGS_AT_ZERO = 7


cdef struct Estimate:
    double slope  # of the parabola through three points
    double bend  # the difference between its two secants
    double change  # the larger of the two changes in value
    double step


cdef inline Estimate estimate(double a, double change_a, double b, double change_b) noexcept:
    """Fit a parabola to the changes at the offsets a and b. With only one of them, the bend is unknown."""
    cdef bint has_a = a != 0 and isfinite(change_a)
    cdef bint has_b = b != 0 and b != a and isfinite(change_b)
    if has_a and has_b:
        return Estimate((b * (change_a / a) - a * (change_b / b)) / (b - a), fabs(change_a / a - change_b / b),
                        max(fabs(change_a), fabs(change_b)), fabs(a))
    return Estimate(change_a / a if has_a else change_b / b if has_b else 0, NAN, NAN, fabs(a))


cdef inline bint is_straight(Estimate found, double share) noexcept:
    return found.bend <= share * fabs(found.slope)


@cython.final
cdef class Stencil:
    """The entries of a Jacobian at `rows` and `columns`, with the columns coloured. Threads may share it."""

    cdef readonly object rows, columns
    cdef readonly int n_rows, n, n_colours
    cdef Py_ssize_t size
    cdef const int* row
    cdef const int* column
    cdef Buckets by_column, by_colour
    cdef Arena arena

    def __init__(self, rows, columns, int n_rows, int n):
        self.rows = np.array(rows, np.int32)
        self.columns = np.array(columns, np.int32)
        self.n_rows, self.n, self.size = n_rows, n, len(self.rows)
        self.row = ints_of(self.rows, self.size, "rows")
        self.column = ints_of(self.columns, self.size, "columns")
        cdef Py_ssize_t k
        for k in range(self.size):
            if not (0 <= self.row[k] < n_rows and 0 <= self.column[k] < n):
                raise ValueError(f"entry {k} is out of range")
        self.arena = Arena()
        self.by_column = bucket(self.arena, self.column, self.size, n)
        self.colour_columns()

    def __reduce__(self):
        return Stencil, (self.rows, self.columns, self.n_rows, self.n)

    cdef int colour_columns(self) except -1:
        """Give each column the first colour that no earlier column in its rows has. Empty ones get none."""
        cdef Arena scratch = Arena()
        cdef Buckets by_row = bucket(scratch, self.row, self.size, self.n_rows)
        cdef int* colour = scratch.ints(self.n, self.n)
        cdef int* barred_for = scratch.ints(self.n + 1, -1)
        cdef int i, j, k, other
        cdef double work = 0
        for i in range(self.n_rows):
            work += <double>(by_row.start[i + 1] - by_row.start[i]) * (by_row.start[i + 1] - by_row.start[i])
        cdef bint is_dense = work > COLOURING_WORK or self.size == <Py_ssize_t>self.n_rows * self.n
        for j in range(self.n):
            if self.by_column.start[j] == self.by_column.start[j + 1]:
                continue
            colour[j] = self.n_colours if is_dense else 0
            for k in range(self.by_column.start[j], 0 if is_dense else self.by_column.start[j + 1]):
                i = self.row[self.by_column.item[k]]
                for other in range(by_row.start[i], by_row.start[i + 1]):
                    if self.column[by_row.item[other]] != j:
                        barred_for[colour[self.column[by_row.item[other]]]] = j
            while barred_for[colour[j]] == j:
                colour[j] += 1
            self.n_colours = max(self.n_colours, colour[j] + 1)
        self.by_colour = bucket(self.arena, colour, self.n, self.n + 1)
        return 0

    cdef int find_changes(self, function, const double* x, const double* here, const double* ends,
                          double* out) except -1:
        """Write each entry's change as its variable goes from x to `ends`. Those that stay are not written."""
        cdef int c, j, k, member, entry
        cdef double* point
        cdef const double* values
        for c in range(self.n_colours):
            moved = None
            for member in range(self.by_colour.start[c], self.by_colour.start[c + 1]):
                j = self.by_colour.item[member]
                if ends[j] != x[j]:
                    if moved is None:
                        moved = real_array(x, self.n)
                        point = reals_of(moved, self.n, "x")
                    point[j] = ends[j]
            if moved is None:
                continue
            returned = function(moved)
            values = reals_of(returned, self.n_rows, "the function's values")
            for member in range(self.by_colour.start[c], self.by_colour.start[c + 1]):
                j = self.by_colour.item[member]
                for k in range(self.by_column.start[j], self.by_column.start[j + 1] if ends[j] != x[j] else 0):
                    entry = self.by_column.item[k]
                    out[entry] = values[self.row[entry]] - here[self.row[entry]]
        return 0

    def secants(self, function, x, here, ends):
        """Return the entries' one-sided differences from x, where the function is `here`, to `ends`."""
        cdef const double* start = reals_of(x, self.n, "x")
        cdef const double* end = reals_of(ends, self.n, "ends")
        slopes = np.zeros(self.size)
        cdef double* out = reals_of(slopes, self.size, "slopes")
        cdef Py_ssize_t k
        self.find_changes(function, start, reals_of(here, self.n_rows, "here"), end, out)
        for k in range(self.size):
            if out[k] != 0:
                out[k] /= end[self.column[k]] - start[self.column[k]]
        return slopes

    def slopes(self, function, x, here, bounds, first_steps, longest_steps):
        """Return the entries' slopes to second order, their bends and their steps. Every call is within the bounds."""
        cdef Ladder ladder = Ladder(self, function, x, here, bounds)
        ladder.begin(reals_of(first_steps, self.n, "first_steps"))
        ladder.shorten()
        ladder.lengthen(reals_of(longest_steps, self.n, "longest_steps"))
        found = np.empty((3, self.size))
        cdef double* out = reals_of(found, 3 * self.size, "slopes")
        cdef Py_ssize_t k
        for k in range(self.size):
            out[k] = ladder.best[k].slope if isfinite(ladder.here[self.row[k]]) else NAN
            out[self.size + k] = ladder.best[k].bend if isfinite(ladder.best[k].bend) else 0
            out[2 * self.size + k] = ladder.best[k].step
        return found


@cython.final
cdef class Ladder:
    """The search for good steps at one point. Its rungs are steps that differ by the factor RUNG."""

    cdef Stencil stencil
    cdef object function
    cdef Arena arena
    cdef const double* x
    cdef const double* here
    cdef const double* lower
    cdef const double* upper
    cdef double* first_steps
    cdef double* steps  # 0 for a variable that is not to move
    cdef double* far_ends
    cdef double* near_ends
    cdef double* far_changes
    cdef double* near_changes
    cdef double* terms  # the size of each row's terms, which sets its rounding
    cdef Estimate* best
    cdef Estimate* latest

    def __init__(self, Stencil stencil not None, function, x, here, bounds):
        self.stencil = stencil
        self.function = function
        self.x = reals_of(x, stencil.n, "x")
        self.here = reals_of(here, stencil.n_rows, "here")
        self.lower = reals_of(bounds[0], stencil.n, "the lower bounds")
        self.upper = reals_of(bounds[1], stencil.n, "the upper bounds")
        self.arena = Arena()
        self.first_steps = self.arena.reals(stencil.n)
        self.steps = self.arena.reals(stencil.n)
        self.far_ends = self.arena.reals(stencil.n)
        self.near_ends = self.arena.reals(stencil.n)
        self.far_changes = self.arena.reals(stencil.size)
        self.near_changes = self.arena.reals(stencil.size)
        self.terms = self.arena.reals(stencil.n_rows)
        self.best = <Estimate*>self.arena.take(stencil.size, sizeof(Estimate))
        self.latest = <Estimate*>self.arena.take(stencil.size, sizeof(Estimate))

    cdef double room(self, int j) noexcept:
        return max(self.upper[j] - self.x[j], self.x[j] - self.lower[j]) if self.lower[j] < self.upper[j] else 0

    cdef void set_ends(self, int j, double step) noexcept:
        """Put the two ends on either side of x or, beside a bound, on the side with more room."""
        cdef double x = self.x[j], above = self.upper[j] - x, below = x - self.lower[j]
        if not step:
            self.far_ends[j] = self.near_ends[j] = x
        elif min(above, below) > step:
            self.far_ends[j] = x + step
            self.near_ends[j] = x - GOLDEN * step
        else:
            self.far_ends[j] = min(x + step, self.upper[j]) if above >= below else max(x - step, self.lower[j])
            self.near_ends[j] = x + (1 - GOLDEN) * (self.far_ends[j] - x)

    cdef int measure(self) except -1:
        """Fill `latest` for the entries of the variables that have a step."""
        cdef Py_ssize_t j, k
        for j in range(self.stencil.n):
            self.set_ends(j, self.steps[j])
        self.stencil.find_changes(self.function, self.x, self.here, self.far_ends, self.far_changes)
        self.stencil.find_changes(self.function, self.x, self.here, self.near_ends, self.near_changes)
        for k in range(self.stencil.size):
            j = self.stencil.column[k]
            if self.steps[j]:
                self.latest[k] = estimate(self.far_ends[j] - self.x[j], self.far_changes[k],
                                          self.near_ends[j] - self.x[j], self.near_changes[k])
        return 0

    cdef int begin(self, const double* steps) except -1:
        cdef Py_ssize_t i, j, k
        for j in range(self.stencil.n):
            self.steps[j] = self.first_steps[j] = min(steps[j], self.room(j)) if isfinite(self.x[j]) else 0
        self.measure()
        for i in range(self.stencil.n_rows):
            self.terms[i] = fabs(self.here[i])
        for k in range(self.stencil.size):
            self.best[k] = self.latest[k]
            if is_straight(self.best[k], STRAIGHT):
                self.terms[self.stencil.row[k]] += fabs(self.best[k].slope * self.x[self.stencil.column[k]])
        return 0

    cdef bint is_too_long(self, Py_ssize_t k) noexcept:
        """Say whether entry k bends over its first step, or is undefined at an end of it."""
        cdef int i = self.stencil.row[k]
        cdef double noise = SMOOTH * fabs(self.here[i]) + RUNG * ROUNDING * self.terms[i]
        cdef Estimate first = self.best[k]
        return isfinite(self.here[i]) and not (is_straight(first, VERY_STRAIGHT) or first.bend * first.step <= noise)

    cdef int shorten(self) except -1:
        """Go down until a rung is straight, or confirms the one before. If none is, the cause is noise or a jump."""
        cdef Py_ssize_t j, k, size = self.stencil.size
        cdef int rung
        cdef int* is_open = self.arena.ints(size)
        cdef Estimate* before = <Estimate*>self.arena.take(size, sizeof(Estimate))
        cdef Estimate now
        cdef double factor = 1, step, rounding
        cdef bint has_any
        for k in range(size):
            is_open[k] = self.is_too_long(k)
            before[k] = self.best[k]
        for rung in range(MOST_RUNGS):
            factor /= RUNG
            has_any = False
            for j in range(self.stencil.n):
                self.steps[j] = 0
            for k in range(size):
                j = self.stencil.column[k]
                step = factor * self.first_steps[j]
                if is_open[k] and step > SHORTEST * fabs(self.x[j]) and (self.x[j] or rung < RUNGS_AT_ZERO):
                    self.steps[j] = step
                    has_any = True
                else:
                    is_open[k] = False
            if not has_any:
                break
            self.measure()
            for k in range(size):
                if not is_open[k]:
                    continue
                now = self.latest[k]
                rounding = ROUNDING * fabs(self.here[self.stencil.row[k]]) / now.step
                is_open[k] = False
                if now.change == 0:
                    continue  # a staircase, whose trend the first step shows best
                if is_straight(before[k], STRAIGHT) and not now.bend < before[k].bend:
                    continue  # noise has taken over
                if is_straight(now, STRAIGHT) and now.change > RUNG * rounding * now.step:
                    self.best[k] = before[k] = now
                    is_open[k] = not is_straight(now, VERY_STRAIGHT)
                elif fabs(now.slope - before[k].slope) <= STRAIGHT * before[k].bend + rounding:
                    self.best[k] = before[k]
                else:
                    is_open[k] = True
                    before[k] = now
        return 0

    cdef bint stays_within(self, const Estimate* estimates, int j, double share, bint or_straight) noexcept:
        """Say whether no entry of column j changes by more than a share of its row's terms."""
        cdef int member, k
        for member in range(self.stencil.by_column.start[j], self.stencil.by_column.start[j + 1]):
            k = self.stencil.by_column.item[member]
            if isfinite(self.here[self.stencil.row[k]]) and not (
                    estimates[k].change <= share * self.terms[self.stencil.row[k]]
                    or (or_straight and is_straight(estimates[k], STRAIGHT))):
                return False
        return True

    cdef int drop_idle_variables(self, const double* longest) except -1:
        """Variables that changed nothing are mostly not used at all, and one long step of them all shows it."""
        cdef Py_ssize_t i, j
        cdef int* is_idle = self.arena.ints(self.stencil.n)
        cdef bint has_any = False
        for j in range(self.stencil.n):
            is_idle[j] = self.steps[j] != 0 and self.stays_within(self.best, j, 0, False)
            self.set_ends(j, is_idle[j] * longest[j] * (1 - (j * GOLDEN) % 1 / 2))  # unequal, so that none cancel
            has_any |= is_idle[j]
        if not has_any:
            return 0
        returned = self.function(real_array(self.far_ends, self.stencil.n))
        cdef const double* values = reals_of(returned, self.stencil.n_rows, "the function's values")
        for i in range(self.stencil.n_rows):
            if isfinite(self.here[i]) and values[i] != self.here[i]:
                return 0
        for j in range(self.stencil.n):
            if is_idle[j]:
                self.steps[j] = 0
        return 0

    cdef int lengthen(self, const double* longest) except -1:
        """Go up while rounding hides a variable. A sudden change is the edge of a plateau, and no slope."""
        cdef Buckets entries = self.stencil.by_column
        cdef int j, member
        cdef bint has_any
        for j in range(self.stencil.n):
            self.steps[j] = self.first_steps[j] if entries.start[j] < entries.start[j + 1] else 0
        self.drop_idle_variables(longest)
        for _ in range(MOST_RUNGS):
            has_any = False
            for j in range(self.stencil.n):
                self.steps[j] *= RUNG
                if self.steps[j] > min(longest[j], self.room(j)) or not self.stays_within(self.best, j, LOST, False):
                    self.steps[j] = 0
                has_any |= self.steps[j] != 0
            if not has_any:
                break
            self.measure()
            for j in range(self.stencil.n):
                if self.steps[j] and self.stays_within(self.latest, j, 2 * RUNG * RUNG * LOST, True):
                    for member in range(entries.start[j], entries.start[j + 1]):
                        self.best[entries.item[member]] = self.latest[entries.item[member]]
                else:
                    self.steps[j] = 0
        return 0
