"""The best continuous variables of a layout for given sides, by a linear program that is solved again and again.

Nonlinear rows get tangents as they are violated (Kelley, 1960). The objects may overlap, at a price for the deepest
overlap along each axis, so that orders which do not fit can still be compared.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from cc_core.integer.simplex cimport Inequality
from cc_core.simd.program cimport DERIVATIVES, ROWS
from cc_core.support.memory cimport ints_of
from cc_core.support.violation cimport clip


cdef enum:
    N_CUTS = 8  # that each nonlinear row keeps
    MOST_ROUNDS = 30  # of cuts in one solve
    N_PROJECTIONS = 2  # Newton steps towards a nonlinear row, before its tangent is taken

cdef double FAR = 1e3  # units: the bound of a variable that has none
cdef double TERM_SHARE = 0.05  # of the price of overlap: the unit in which a term of the objective is accurate
cdef double TIE_BREAK = 1e-8  # of the largest cost is added to each column's, so that few pivots are degenerate


@cython.final
cdef class Placement:
    """The columns are the variables that no side defines, in their units, and then each axis's overlap."""

    def __init__(self, layout):
        cdef Evaluator terms = layout.terms
        cdef Arena arena = Arena()
        cdef int j, k, d
        columns = layout.columns
        units = layout.units
        sides = [layout.always, *[side for own in layout.disjunctions for side in own]]
        n_curves = sum([len(side.curved) for side in sides])
        self.arena = arena
        self.terms = terms
        self.workspace = terms.borrow()
        self.term_starts = ints_of(terms.indptr, len(terms.indptr), "indptr")
        self.term_variables = ints_of(terms.indices, len(terms.indices), "indices")
        self.n_variables = len(layout.lower)
        self.n_axes = layout.n_axes
        self.n_columns = len(columns) + self.n_axes
        self.n_disjunctions = len(layout.disjunctions)
        self.first_part, self.chosen = arena.ints(self.n_disjunctions + 1, 1), arena.ints(self.n_disjunctions + 1)
        self.parts = <Part*>arena.take(len(sides), sizeof(Part))
        self.curves = <Curve*>arena.take(n_curves, sizeof(Curve))
        self.definitions = <Definition*>arena.take(self.n_variables, sizeof(Definition))
        self.x = arena.reals(self.n_variables)
        self.cost = arena.reals(self.n_columns)
        self.trial, self.slopes = arena.reals(self.n_columns), arena.reals(self.n_columns)

        for j in range(self.n_variables):
            self.definitions[j] = Definition(j, 0, 0.0, clip(0, layout.lower[j], layout.upper[j]))
        lower, upper = [], []
        for k, j in enumerate(columns):
            middle = self.definitions[j].offset / units[j]
            lower.append(max(layout.lower[j] / units[j], middle - FAR))
            upper.append(min(layout.upper[j] / units[j], middle + FAR))
            self.definitions[j] = Definition(j, k, units[j], 0.0)
            self.cost[k] = layout.cost.get(j, 0.0) * units[j]
            self.cost_size = max(self.cost_size, fabs(self.cost[k]))
        self.cost_size = self.cost_size or 1.0
        for k in range(len(columns)):
            self.cost[k] += self.cost_size * TIE_BREAK * (1 + k * 0.618 % 1)
        n_rows = sum([len(side.inequalities) for side in sides]) + N_CUTS * n_curves
        n_entries = sum([len(entries) + 1 for side in sides for entries in side.inequalities])
        n_entries += N_CUTS * sum([len(row.variables) for side in sides for row in side.curved])
        lower += [0.0] * self.n_axes
        upper += [FAR] * self.n_axes
        self.program = DualSimplex(lower, upper, n_rows, n_entries, len(sides))
        column_of = {j: k for k, j in enumerate(columns)}
        for k, side in enumerate(sides):
            self.add_side(k, side, layout, column_of, units)
        for d in range(self.n_disjunctions):
            self.first_part[d + 1] = self.first_part[d] + len(layout.disjunctions[d])
            self.chosen[d + 1] = self.first_part[d]

    cdef int add_side(self, int number, side, layout, dict column_of, units) except -1:
        cdef Part* part = &self.parts[number]
        cdef Inequality* row
        cdef Curve* curve
        cdef int q
        part.n_definitions = len(side.definitions)
        part.definitions = <Definition*>self.arena.take(part.n_definitions, sizeof(Definition))
        for q, (j, (k, factor, offset)) in enumerate(side.definitions.items()):
            part.definitions[q] = Definition(j, column_of.get(k, 0), factor * units[k], offset)
            part.cost += layout.cost.get(j, 0.0) * offset

        part.first_row = self.program.n_rows
        for entries, limit in side.inequalities.items():
            scaled = {column_of[j]: value * units[j] for j, value in entries}
            length = sqrt(sum([value * value for value in scaled.values()]))
            if number and entries in layout.separations:
                axis, position = layout.separations[entries]
                scaled[self.n_columns - self.n_axes + axis] = -scaled[column_of[position]]
            row = &self.program.rows[self.program.add_row(len(scaled), number)]
            row.length = len(scaled)
            row.limit = limit / length
            for q, (k, value) in enumerate(scaled.items()):
                row.columns[q], row.coefficients[q] = k, value / length
        part.last_row = self.program.n_rows

        part.first_curve = self.n_curves
        for own in side.curved:
            curve = &self.curves[self.n_curves]
            self.n_curves += 1
            entries = [*own.linear.items(), *[(-1 - k, value) for k, value in own.terms.items()]]
            curve.length = len(entries)
            curve.indices, curve.coefficients = self.arena.ints(curve.length), self.arena.reals(curve.length)
            for q, (j, value) in enumerate(entries):
                curve.indices[q], curve.coefficients[q] = j, value
            curve.lower, curve.upper = own.lower, own.upper
            curve.price = layout.cost[entries[0][0]] if entries[0][0] >= self.terms.n else 0
            curve.first_cut = self.program.n_rows
            for _ in range(N_CUTS):
                self.program.add_row(len(own.variables), number)
        part.last_curve = self.n_curves
        return 0

    cdef void restart(self, double price) noexcept nogil:
        """Start afresh, with this price on one unit of overlap."""
        cdef int k
        for k in range(self.n_columns - self.n_axes, self.n_columns):
            self.cost[k] = price
        self.program.restart(self.cost)

    cdef void choose(self, const int* sides) noexcept nogil:
        """Switch on one side of each disjunction; none if `sides` is NULL."""
        cdef int d, k, q, count = 0
        cdef int* watched = self.program.watched
        cdef const Part* part
        self.constant = 0
        for d in range(self.n_disjunctions):
            self.program.is_on[self.chosen[d + 1]] = False
            if sides:
                self.chosen[d + 1] = self.first_part[d] + sides[d]
                self.program.is_on[self.chosen[d + 1]] = True
        for d in range(self.n_disjunctions + 1 if sides else 1):
            part = &self.parts[self.chosen[d]]
            self.constant += part.cost
            for k in range(part.first_row, part.last_row):
                watched[count] = k
                count += 1
            for q in range(part.first_curve, part.last_curve):
                for k in range(self.curves[q].n_cuts):
                    watched[count] = self.curves[q].first_cut + k
                    count += 1
        self.program.n_watched = count
        self.program.work += count + 5 * self.n_disjunctions

    cdef void evaluate(self, const double* y) noexcept nogil:
        """Set x from the columns' values, and evaluate the terms there."""
        cdef int j
        for j in range(self.n_variables):
            self.x[j] = self.definitions[j].offset + self.definitions[j].factor * y[self.definitions[j].column]
        memcpy(self.workspace.x, self.x, self.terms.n * sizeof(double))
        self.workspace.evaluate(ROWS | DERIVATIVES)
        self.program.work += 100 + 2 * self.n_variables + 10 * self.term_starts[self.terms.m]

    cdef double value_of(self, const Curve* curve) noexcept nogil:
        """Return the row's value at the point last evaluated."""
        cdef double value = 0
        cdef int q, j
        for q in range(curve.length):
            j = curve.indices[q]
            value += curve.coefficients[q] * (self.x[j] if j >= 0 else self.workspace.values[-1 - j])
        return value

    cdef double find_slopes(self, const Curve* curve, double sign) noexcept nogil:
        """Set `slopes` to the gradient of sign times the row over the columns, and return its length."""
        cdef const Definition* own
        cdef double total = 0
        cdef int q, j, k
        memset(self.slopes, 0, self.n_columns * sizeof(double))
        for q in range(curve.length):
            if (j := curve.indices[q]) >= 0:
                self.slopes[self.definitions[j].column] += sign * curve.coefficients[q] * self.definitions[j].factor
                continue
            for k in range(self.term_starts[-1 - j], self.term_starts[-j]):
                own = &self.definitions[self.term_variables[k]]
                if own.factor:
                    self.slopes[own.column] += sign * curve.coefficients[q] * self.workspace.jacobian[k] * own.factor
        for k in range(self.n_columns):
            total += self.slopes[k] * self.slopes[k]
        self.program.work += 2 * self.n_columns
        return sqrt(total)

    cdef bint write_cut(self, Curve* curve, double sign, const double* at) noexcept nogil:
        """Add the row's tangent at the point last evaluated, if it cuts off the vertex. The oldest one gives way."""
        cdef double length = self.find_slopes(curve, sign), at_vertex = 0
        cdef double limit = sign * ((curve.upper if sign > 0 else curve.lower) - self.value_of(curve))
        cdef int k, number, _slot
        cdef Inequality* row
        for k in range(self.n_columns):
            limit += self.slopes[k] * at[k]
            at_vertex += self.slopes[k] * self.program.now.y[k]
        if not (at_vertex > limit and isfinite(limit) and 0 < length < INFINITY):
            return False
        for _slot in range(N_CUTS):
            number = curve.first_cut + curve.next_cut
            curve.next_cut = (curve.next_cut + 1) % N_CUTS
            if not self.program.is_basic(number):
                break
        else:
            return False
        if curve.n_cuts < N_CUTS:
            curve.n_cuts += 1
            self.program.watched[self.program.n_watched] = number
            self.program.n_watched += 1
        row = &self.program.rows[number]
        row.limit = limit / length
        row.length = 0
        for k in range(self.n_columns):
            if self.slopes[k]:
                row.columns[row.length], row.coefficients[row.length] = k, self.slopes[k] / length
                row.length += 1
        self.program.work += 4 * self.n_columns
        return True

    cdef bint cut(self, Curve* curve, double accuracy) noexcept nogil:
        """Cut the vertex off if it violates the row by more than `accuracy`. It must be the point last evaluated."""
        cdef const double* y = self.program.now.y
        cdef double value = self.value_of(curve), sign = 1 if value > curve.upper else -1, step
        cdef double limit = curve.upper if sign > 0 else curve.lower
        cdef bint is_cut = False
        cdef int k, _step
        if not sign * (value - limit) > 0:
            return False
        if curve.price:
            accuracy *= TERM_SHARE * self.cost[self.n_columns - 1]
            return (value - limit) * curve.price > accuracy and self.write_cut(curve, sign, y)
        if sign * (value - limit) <= accuracy * self.find_slopes(curve, sign):
            return False
        # At most one side of an equation bounds a convex set, and the cost is taken to press against that one.
        if curve.lower == curve.upper and sign > 0:
            curve.lower = -INFINITY
        elif curve.lower == curve.upper:
            curve.upper = INFINITY
        # A tangent at the boundary is valid for any convex set, even if the function is not convex (Veinott, 1967).
        memcpy(self.trial, y, self.n_columns * sizeof(double))
        for _step in range(N_PROJECTIONS):
            step = sign * (self.value_of(curve) - limit) / self.find_slopes(curve, sign) ** 2
            for k in range(self.n_columns):
                self.trial[k] -= step * self.slopes[k]
            self.evaluate(self.trial)
        is_cut = self.write_cut(curve, sign, self.trial)
        self.evaluate(y)
        return is_cut or self.write_cut(curve, sign, y)

    cdef double solve(self, double cutoff, double accuracy) noexcept nogil:
        """Return the least cost on the chosen sides if it is below the cutoff, and else a bound on it that is not."""
        cdef int d, q, n_cuts, round_
        cdef const Part* part
        for round_ in range(MOST_ROUNDS):
            if not self.program.solve(cutoff - self.constant):
                return max(cutoff, self.program.now.cost + self.constant)
            for d in range(0 if round_ else self.n_disjunctions + 1):
                part = &self.parts[self.chosen[d]]
                for q in range(part.n_definitions):
                    self.definitions[part.definitions[q].variable] = part.definitions[q]
            self.evaluate(self.program.now.y)
            n_cuts = 0
            for d in range(self.n_disjunctions + 1):
                part = &self.parts[self.chosen[d]]
                for q in range(part.first_curve, part.last_curve if self.program.is_on[self.chosen[d]] else 0):
                    n_cuts += self.cut(&self.curves[q], accuracy)
            if not n_cuts:
                break
        return self.program.now.cost + self.constant

    cdef double solve_apart(self, double cutoff, double accuracy) noexcept nogil:
        """Solve with no overlap allowed."""
        cdef int k
        for k in range(self.n_columns - self.n_axes, self.n_columns):
            self.program.rows[2 * k + 1].limit = 0
        cdef double cost = self.solve(cutoff, accuracy)
        for k in range(self.n_columns - self.n_axes, self.n_columns):
            self.program.rows[2 * k + 1].limit = FAR
        return cost

    cdef double penalty(self) noexcept nogil:
        """Return what the overlap adds to the cost of the last solve."""
        cdef double total = 0
        cdef int k
        for k in range(self.n_columns - self.n_axes, self.n_columns):
            total += self.cost[k] * self.program.now.y[k]
        return total
