"""Newton's method and curve following on a small square system, with dense elimination.

Newton's steps here are limited in length but need not reduce the residual. That suits a search for every root: it
does not stall in a minimum of the residual, and an iteration costs a fraction of one of Gauss-Newton.

The curve F(x) = t d passes through every root, at t = 0 (Branin, 1972). If d is a unit vector, it is the curve that
is left when one equation is dropped. It leads from one root to the next, however small that one's basin is.
"""

cimport cython
from libc.math cimport INFINITY, ceil, fabs, isfinite, sqrt
from libc.string cimport memcpy, memset

from cc_core.enumeration.catalogue cimport distance, size_of
from cc_core.enumeration.projector cimport Projector
from cc_core.simd.program cimport DERIVATIVES, ROWS
from cc_core.support.memory cimport reals_of
from cc_core.support.random cimport below, between, normal
from cc_core.support.violation cimport clip

# Lengths are relative, as in `distance`.
cdef double CONVERGED = 1e-10  # a Newton step this short ends the iteration
cdef double NEAR = 1e-3  # from a step this short, quadratic convergence takes only a few more
cdef int MOST_NEAR_STEPS = 5
cdef double LEAST_PIVOT = 1e-6  # of a regular root, in rows whose largest entry is 1
cdef double FIRST_STRIDE = 0.03  # along a curve
cdef double LONGEST_STRIDE = 0.5
cdef double SHORTEST_STRIDE = 1e-6
cdef double USUAL_MISS = 0.1  # of a stride: how far from the curve it should end
cdef double LARGEST_MISS = 0.35
cdef int MOST_STRIDES = 150
cdef double ENTRY_EFFORT = 1.5e-9  # of setting up one entry of the matrix, and using it in the substitution
cdef double UPDATE_EFFORT = 3e-10  # of one multiplication in the elimination


cdef inline void subtract(double* row, const double* pivot_row, double factor, int first, int last) noexcept nogil:
    """Four at a time, with all the loads first, so that the compiler may use vectors."""
    cdef double a, b, c, d
    cdef int j = first
    while j + 4 <= last:
        a, b = row[j] - factor * pivot_row[j], row[j + 1] - factor * pivot_row[j + 1]
        c, d = row[j + 2] - factor * pivot_row[j + 2], row[j + 3] - factor * pivot_row[j + 3]
        row[j], row[j + 1], row[j + 2], row[j + 3] = a, b, c, d
        j += 4
    while j < last:
        row[j] -= factor * pivot_row[j]
        j += 1


@cython.final
cdef class SquareSystem:
    """The equations of a model in its free variables, which must be as many.

    A variable with a period, such as an angle, goes round when it meets a bound. The others have a period of 0.
    """

    def __init__(self, Projector model not None, periods):
        cdef int k
        if model.n_free != model.n_equations:
            raise ValueError("the system is not square")
        self.model = model
        self.periods = reals_of(periods, model.n, "periods")
        self.size = model.n_free
        self.width = self.size + 3  # on a curve: the column of t, and two right-hand sides
        self.column_of = model.arena.ints(model.n, -1)
        for k in range(self.size):
            self.column_of[model.free[k]] = k
        self.matrix = model.arena.reals(self.width * self.width)
        self.rows = <double**>model.arena.take(self.width, sizeof(double*))
        self.sizes = model.arena.reals(self.width)
        self.row_norms = model.arena.reals(self.width)
        self.step = model.arena.reals(self.width)
        self.tangent = model.arena.reals(self.width)
        self.direction = model.arena.reals(self.width)
        self.trial = model.arena.reals(model.n)

    cdef double size_at(self, int j, double value) noexcept nogil:
        return self.periods[j] / 4 if self.periods[j] else size_of(value)

    cdef bint linearise(self, const double* x, int n_columns) noexcept nogil:
        """Write the scaled Jacobian, with minus the residual in the last column. False where one is undefined."""
        cdef int i, k, column, equation
        cdef double norm, check = 0
        cdef double* row
        if not self.model.solver.evaluate(x, ROWS | DERIVATIVES):
            return False
        cdef const double* jacobian = self.model.solver.work.jacobian
        cdef const int* indptr = self.model.solver.indptr
        cdef const int* indices = self.model.solver.indices
        memset(self.matrix, 0, (self.size + 1) * self.width * sizeof(double))
        for k in range(self.size):
            self.sizes[k] = self.size_at(self.model.free[k], x[self.model.free[k]])
        for equation in range(self.size):
            i = self.model.equations[equation]
            row = self.rows[equation] = self.matrix + equation * self.width
            norm = 1e-300
            for k in range(indptr[i], indptr[i + 1]):
                column = self.column_of[indices[k]]
                if column >= 0:
                    row[column] = jacobian[k] * self.sizes[column]
                    norm = max(norm, fabs(row[column]))
            row[n_columns - 1] = self.model.solver.row_lower[i] - self.model.solver.work.values[i]
            self.row_norms[equation] = norm
            norm = 1 / norm
            for k in range(n_columns):
                row[k] *= norm
            check += row[n_columns - 1]
        self.model.other_effort += ENTRY_EFFORT * self.width * self.width
        return isfinite(check)

    cdef bint eliminate(self, int size, int n_columns) noexcept nogil:
        """Gaussian elimination with partial pivoting, which skips zeros. False if the matrix is singular."""
        cdef double** rows = self.rows
        cdef int i, k, best, n_updates = 0
        cdef double inverse
        self.least_pivot = INFINITY
        for k in range(size):
            best = k
            for i in range(k + 1, size):
                if fabs(rows[i][k]) > fabs(rows[best][k]):
                    best = i
            rows[k], rows[best] = rows[best], rows[k]
            if not fabs(rows[k][k]) > 0:
                return False
            self.least_pivot = min(self.least_pivot, fabs(rows[k][k]))
            inverse = rows[k][k] = 1 / rows[k][k]
            for i in range(k + 1, size):
                if rows[i][k]:
                    subtract(rows[i], rows[k], rows[i][k] * inverse, k + 1, n_columns)
                    n_updates += n_columns - k + 8
        self.model.other_effort += UPDATE_EFFORT * n_updates
        return True

    cdef double substitute(self, int size, int column, double* out) noexcept nogil:
        """Solve for the right-hand side in that column. Return the largest change to a variable, or infinity."""
        cdef double total, largest = 0
        cdef int i, k
        for i in range(size - 1, -1, -1):
            total = self.rows[i][column]
            for k in range(size - 1, i, -1):
                total -= self.rows[i][k] * out[k]
            out[i] = total * self.rows[i][i]
            if i < self.size:
                largest = max(largest, fabs(out[i]))
        return largest if isfinite(out[0]) else INFINITY

    cdef double wrapped(self, int j, double value) noexcept nogil:
        """Bring a periodic variable back within its bounds."""
        cdef double excess = value - clip(value, self.model.lower[j], self.model.upper[j])
        if not (excess and self.periods[j]):
            return value
        return value - (1 if excess > 0 else -1) * self.periods[j] * ceil(fabs(excess) / self.periods[j])

    cdef void advance(self, double* x, double length) noexcept nogil:
        """Take that share of the step. A variable that would go well past a bound stops at random before it."""
        cdef double aim, inside
        cdef int j, k
        for k in range(self.size):
            j = self.model.free[k]
            aim = self.wrapped(j, x[j] + length * self.step[k] * self.sizes[k])
            inside = clip(aim, self.model.lower[j], self.model.upper[j])
            x[j] = inside if fabs(aim - inside) <= NEAR * self.sizes[k] else between(&self.model.random, x[j], inside)

    cdef Ending newton(self, double* x, double longest, int max_iterations) noexcept nogil:
        """Iterate on x with steps up to `longest`. At a regular root, the model was last evaluated there."""
        cdef double length = INFINITY
        cdef int j, iteration, n_near = 0
        cdef bint holds = False
        for iteration in range(max_iterations):
            if not self.linearise(x, self.size + 1):
                if not iteration or self.model.clock.cancelled:
                    return FAILED
                for j in range(self.model.n):  # back towards the last point at which the model was defined
                    x[j] = (x[j] + self.trial[j]) / 2
                length = INFINITY
                continue
            if length <= CONVERGED:
                return REGULAR if self.least_pivot >= LEAST_PIVOT else DOUBTFUL
            holds = self.model.solver.violation(self.model.solver.work.values) <= self.model.tolerance
            if n_near > MOST_NEAR_STEPS or not self.eliminate(self.size, self.size + 1):
                break
            length = self.substitute(self.size, self.size, self.step)
            if length == INFINITY:
                break
            n_near += length < NEAR
            memcpy(self.trial, x, self.model.n * sizeof(double))
            self.advance(x, longest / length if length > longest else 1)
        return DOUBTFUL if holds or n_near > MOST_NEAR_STEPS and length < NEAR else FAILED

    cdef bint is_regular(self, const double* root, double radius, double* x) noexcept nogil:
        """Whether Newton's method comes straight back to the root from that distance. It uses x as scratch."""
        cdef int j, k
        memcpy(x, root, self.model.n * sizeof(double))
        for k in range(self.size):
            j = self.model.free[k]
            x[j] += (radius if below(&self.model.random, 2) else -radius) * size_of(x[j])
            x[j] = clip(x[j], self.model.lower[j], self.model.upper[j])
        return self.newton(x, NEAR, 5) == REGULAR and distance(x, root, self.model.n) < 0.01 * radius

    cdef bint solve_bordered(self, const double* x) noexcept nogil:
        """Factor the curve's equations at x, and find the step onto it that is normal to the tangent, with its t."""
        cdef int k, size = self.size
        if not self.linearise(x, self.width):
            return False
        for k in range(size):
            self.rows[k][size] = -self.direction[k] / self.row_norms[k]
        self.rows[size] = self.matrix + size * self.width
        memcpy(self.rows[size], self.tangent, size * sizeof(double))
        self.rows[size][size + 1] = 1
        return self.eliminate(size + 1, self.width) and self.substitute(size + 1, size + 2, self.step) < INFINITY

    cdef void take_tangent(self) noexcept nogil:
        """From the last factor: the unit tangent that points the same way as the one before."""
        cdef double total = 0
        cdef int k
        self.substitute(self.size + 1, self.size + 1, self.tangent)
        for k in range(self.size):
            total += self.tangent[k] * self.tangent[k]
        total = 1 / sqrt(total)
        for k in range(self.size + 1):
            self.tangent[k] *= total

    cdef bint leave_root(self, const double* x) noexcept nogil:
        """Pick a curve through the root x at random, and a way along it."""
        cdef int k, dropped = below(&self.model.random, self.size)
        cdef bint drops_one = below(&self.model.random, 4) > 0
        if not self.linearise(x, self.width):
            return False
        for k in range(self.size):
            self.tangent[k] = normal(&self.model.random)
            self.direction[k] = <double>(k == dropped) if drops_one else normal(&self.model.random)
            self.direction[k] *= self.row_norms[k]
        if not self.solve_bordered(x):
            return False
        self.take_tangent()
        return True

    cdef bint follow_curve(self, double* x) noexcept nogil:
        """Move the root x along a curve until t changes sign or a bound is met. False if it goes nowhere."""
        cdef double stride = FIRST_STRIDE, t = 0
        cdef double side, aim, miss, share
        cdef int j, k, _stride
        cdef bint is_inside, has_wrapped
        if not self.leave_root(x):
            return False
        side = self.tangent[self.size]
        memcpy(self.trial, x, self.model.n * sizeof(double))
        for _stride in range(MOST_STRIDES):
            is_inside = True
            for k in range(self.size):
                j = self.model.free[k]
                aim = self.wrapped(j, x[j] + stride * self.tangent[k] * self.size_at(j, x[j]))
                self.trial[j] = clip(aim, self.model.lower[j], self.model.upper[j])
                is_inside &= self.trial[j] == aim
            if not is_inside and stride <= FIRST_STRIDE:
                return t != 0
            miss = INFINITY
            if is_inside and self.solve_bordered(self.trial):
                miss = 0
                for k in range(self.size):
                    miss += self.step[k] * self.step[k]
                miss = sqrt(miss) / stride
            if not miss <= LARGEST_MISS or (not t and self.step[self.size] * side <= 0):
                stride *= 0.35
                if stride < SHORTEST_STRIDE or self.model.clock.cancelled:
                    return False
                continue
            self.advance(self.trial, 1)
            share = t / (t - self.step[self.size]) if self.step[self.size] * side <= 0 else 1
            for j in range(self.model.n):
                has_wrapped = 0 < self.periods[j] < 2 * fabs(self.trial[j] - x[j])
                x[j] = self.trial[j] if has_wrapped else x[j] + share * (self.trial[j] - x[j])
            t = self.step[self.size]
            if t * side <= 0:
                return True
            self.take_tangent()
            stride = min(LONGEST_STRIDE, stride * clip(USUAL_MISS / miss, 0.5, 2))
        return True
