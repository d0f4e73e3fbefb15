"""The Levenberg-Marquardt method with bounds, robust losses and variable projection.

Steps come from a QR factorisation of the Jacobian, which is streamed by blocks of rows, so that neither is the
condition number squared nor the Jacobian stored. Columns are scaled as by Moré (1978), and the damping follows Nielsen
(1999). Linear variables are eliminated as by Golub and Pereyra (1973), with Kaufman's (1975) Jacobian.
"""

from collections import namedtuple

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, atan, fabs, isfinite, log1p, pow, sqrt
from libc.string cimport memcmp, memcpy, memset

from cc_core.evaluation.residuals cimport BLOCK_ROWS, BY_ALL, BY_LINEAR, BY_NONE, Residuals, padded
from cc_core.linalg.qr cimport absorb_rows, dot
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, real_array, reals_of

LOSSES = "linear", "soft_l1", "huber", "cauchy", "arctan"  # as SciPy defines them

cdef enum:
    SQUARES, SOFT_L1, HUBER, CAUCHY, ARCTAN, OWN_LOSS

cdef double RIDGE = 100  # times the derivatives' accuracy: smaller singular values are taken for zero
cdef double MOST_DAMPING = 1e20
cdef double SCALE_MEMORY = 0.7  # a column's scale shrinks no faster, so a variable that fades out does not run away
cdef double LEAST_GAIN = 1e-4  # of the promised one, for a step to be taken
cdef double STALLED = 1e-8  # a relative gain at which SciPy stops by default
cdef double FINE = 1e-20  # times the number of rows: the tolerance of `refine`
cdef double LEAST_CURVATURE = 0.1  # of a robust loss in `refine`, relative to that of reweighted least squares
cdef int MOST_CAREFUL_ROWS = 100_000  # on more, central differences cost much, and the rounding averages out
cdef int PATIENCE = 6  # iterations before a descent may give up

# `term_size` is how far the residuals move if each variable changes by its own size, and so sets their rounding.
End = namedtuple("End", "x cost squares converged triangle term_size", module=__name__)


cdef struct Loss:
    double value, slope, curvature


cdef inline Loss loss_at(int loss, double z) noexcept nogil:
    """The loss of a squared residual z."""
    cdef double t
    if loss == SOFT_L1:
        t = sqrt(1 + z)
        return Loss(2 * z / (t + 1), 1 / t, -0.5 / (t * t * t))
    if loss == HUBER:
        t = sqrt(z)
        return Loss(z, 1, 0) if z <= 1 else Loss(2 * t - 1, 1 / t, -0.5 / (t * z))
    if loss == CAUCHY:
        t = 1 / (1 + z)
        return Loss(log1p(z), t, -t * t)
    t = 1 / (1 + z * z)
    return Loss(atan(z), t, -2 * z * t * t)


cdef bint call_loss(LevenbergMarquardt solver, const double* values, int count, Loss* out) noexcept with gil:
    cdef int i
    try:
        found = np.asarray(solver.own_loss((real_array(values, count) / solver.loss_scale) ** 2), float)
        if found.shape != (3, count):
            raise ValueError("The return value of `loss` callable has wrong shape.")
        for i, (value, slope, curvature) in enumerate(found.T.tolist()):
            out[i] = Loss(value, slope, curvature)
        return True
    except BaseException as error:
        solver.residuals.error = error
        solver.residuals.is_interrupted = True
        return False


cdef class LevenbergMarquardt:
    """Minimises the sum of the residuals' losses. `loss` is one of `LOSSES`, or a function as SciPy takes it."""

    def __init__(self, Residuals residuals not None, bounds, loss="linear", double loss_scale=1):
        cdef int j, n = residuals.n
        self.residuals = residuals
        self.n = n
        self.clock = Clock()
        self.max_iterations = INT_MAX
        self.own_loss = loss
        self.loss = OWN_LOSS if callable(loss) else LOSSES.index(loss)
        self.loss_scale = loss_scale
        self.least_curvature = 1
        cdef Arena arena = Arena()
        self.arena = arena
        self.here = Iterate(arena.reals(n), arena.reals((n + 1) * (n + 1)), INFINITY, INFINITY)
        self.trial = Iterate(arena.reals(n), arena.reals((n + 1) * (n + 1)), INFINITY, INFINITY)
        self.lower, self.upper = arena.reals(n), arena.reals(n)
        for j in range(n):
            self.lower[j], self.upper[j] = bounds[0][j], bounds[1][j]
        self.block = arena.reals((n + 1) * BLOCK_ROWS)
        self.norms, self.scales, self.penalties = arena.reals(n), arena.reals(n), arena.reals(n)
        self.step, self.goal, self.misfit = arena.reals(n), arena.reals(n), arena.reals(n)
        self.small = arena.reals((n + 1) * (n + 1))
        self.small_block = arena.reals((n + 1) * padded(n))
        self.free, self.side = arena.ints(n), arena.ints(n)

    cdef double reweigh(self, int width, int count) noexcept nogil:
        """Scale the block's rows so that their squares model the loss (Triggs et al., 2000), and return its sum."""
        cdef double* values = self.block + width * BLOCK_ROWS
        cdef Loss[BLOCK_ROWS] losses
        cdef Loss loss
        cdef double z, weight, total = 0, unit = self.loss_scale * self.loss_scale
        cdef Py_ssize_t i, k
        if self.loss == OWN_LOSS and not call_loss(self, values, count, losses):
            return INFINITY
        for i in range(count):
            z = values[i] * values[i] / unit
            loss = losses[i] if self.loss == OWN_LOSS else loss_at(self.loss, z)
            total += loss.value
            weight = max(loss.slope + 2 * loss.curvature * z, self.least_curvature * loss.slope)
            weight = sqrt(max(weight, 1e-200 if self.least_curvature else DBL_EPSILON))
            values[i] *= loss.slope / weight
            for k in range(width):
                self.block[k * BLOCK_ROWS + i] *= weight
        return unit * total

    cdef bint factorise(self, Iterate* at, int kind) noexcept nogil:
        """Set the iterate's cost and triangle, and say whether they are defined."""
        cdef int count, width = self.residuals.n_columns[kind]
        cdef Py_ssize_t block, i, k
        cdef double squares, cost = 0
        cdef double* column
        at.cost = INFINITY
        at.squares = 0
        if not self.residuals.move_to(at.x, kind):
            return False
        memset(at.triangle, 0, (width + 1) * (width + 1) * sizeof(double))
        for block in range(self.residuals.n_blocks):
            count = self.residuals.fill(block, kind, self.block)
            column = self.block + width * BLOCK_ROWS
            squares = dot(column, column, count)
            if not isfinite(squares):
                return False
            for k in range(width):  # a slope such as that of sqrt(k * t) at t = 0 is undefined only in form
                column = self.block + k * BLOCK_ROWS
                if not isfinite(dot(column, column, count)):
                    for i in range(count):
                        column[i] = column[i] if isfinite(column[i]) else 0
            at.squares += squares
            cost += squares if self.loss == SQUARES else self.reweigh(width, count)
            absorb_rows(at.triangle, width + 1, self.block, BLOCK_ROWS, count)
        for k in range(width + 1):
            if not isfinite(at.triangle[k * (width + 2)]):
                return False
        if isfinite(cost):
            at.cost = cost
        return isfinite(cost)

    cdef void measure_columns(self, const double* triangle, int size) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double total
        for j in range(size):
            total = 0
            for i in range(j + 1):
                total += triangle[i * (size + 1) + j] * triangle[i * (size + 1) + j]
            self.norms[j] = sqrt(total)

    cdef void solve_free(self, const double* triangle, int size) noexcept nogil:
        """Set `goal` to the damped least-squares step in which the variables on a bound keep their `step`."""
        cdef Py_ssize_t i, j, k, count = 0, stride = padded(size)
        cdef double total
        for j in range(size):
            self.goal[j] = self.step[j]
            if not self.side[j]:
                self.free[count] = j
                count += 1
        memset(self.small, 0, (count + 1) * (count + 1) * sizeof(double))
        memset(self.small_block, 0, (count + 1) * stride * sizeof(double))
        for k in range(count):
            j = self.free[k]
            self.small[k * (count + 2)] = self.penalties[j] or 1
            for i in range(j + 1):
                self.small_block[k * stride + i] = triangle[i * (size + 1) + j]
        for i in range(size):
            total = triangle[i * (size + 1) + size]
            for j in range(i, size):
                if self.side[j]:
                    total += triangle[i * (size + 1) + j] * self.step[j]
            self.small_block[count * stride + i] = total
        absorb_rows(self.small, count + 1, self.small_block, stride, size)
        for k in range(count - 1, -1, -1):
            total = self.small[k * (count + 1) + count]
            for j in range(k + 1, count):
                total += self.small[k * (count + 1) + j] * self.goal[self.free[j]]
            self.goal[self.free[k]] = -total / self.small[k * (count + 2)]
        self.residuals.effort += 1e-7 + 5e-10 * count * count * (size + 20)

    cdef double find_step(self, const Iterate* at, int kind) noexcept nogil:
        """Minimise |R step + q|^2 + |penalties * step|^2 within the bounds, and return the gain in the first term.

        This is the active-set method of Stark and Parker (1995). `side` says which bound a variable is held on.
        """
        cdef int size = self.residuals.n_columns[kind]
        cdef const int* variables = self.residuals.variables[kind]
        cdef const double* triangle = at.triangle
        cdef Py_ssize_t i, j, k, chosen
        cdef double share, room, slope, steepest, change, gain = 0
        for k in range(size):
            j = variables[k]
            self.step[k] = 0
            self.side[k] = -1 if at.x[j] <= self.lower[j] else 1 if at.x[j] >= self.upper[j] else 0
        for _ in range(3 * size + 1):
            self.solve_free(triangle, size)
            share = 1
            chosen = -1
            for k in range(size):
                j = variables[k]
                change = self.goal[k] - self.step[k]
                room = (self.upper[j] if change > 0 else self.lower[j]) - at.x[j] - self.step[k]
                if change and room / change < share:
                    share = max(0, room / change)
                    chosen = k
            if chosen >= 0:
                self.side[chosen] = 1 if self.goal[chosen] > self.step[chosen] else -1
            for k in range(size):
                self.step[k] += share * (self.goal[k] - self.step[k])
            gain = 0
            for i in range(size):
                change = 0
                for k in range(i, size):
                    change += triangle[i * (size + 1) + k] * self.step[k]
                self.misfit[i] = triangle[i * (size + 1) + size] + change
                gain -= change * (self.misfit[i] + triangle[i * (size + 1) + size])
            if chosen >= 0:
                continue
            steepest = 0
            for k in range(size):
                if self.side[k] and self.lower[variables[k]] < self.upper[variables[k]]:
                    slope = self.penalties[k] * self.penalties[k] * self.step[k]
                    for i in range(k + 1):
                        slope += triangle[i * (size + 1) + k] * self.misfit[i]
                    if self.side[k] * slope > steepest * self.norms[k]:
                        steepest = self.side[k] * slope / self.norms[k]
                        chosen = k
            if chosen < 0:
                break
            self.side[chosen] = 0
        return gain

    cdef void take_step(self, const double* x, int kind, double* out) noexcept nogil:
        cdef Py_ssize_t j, k
        for k in range(self.residuals.n_columns[kind]):
            j = self.residuals.variables[kind][k]
            if self.side[k]:
                out[j] = self.upper[j] if self.side[k] > 0 else self.lower[j]
            else:
                out[j] = min(max(x[j] + self.step[k], self.lower[j]), self.upper[j])

    cdef bint eliminate(self, Iterate* at, bint is_fresh) noexcept nogil:
        """Solve for the linear variables, and set the cost. With a robust loss it is one step of reweighting."""
        cdef int j, k, loss = self.loss, size = self.residuals.n_columns[BY_LINEAR]
        if not size:
            return self.factorise(at, BY_NONE)
        if is_fresh or loss == SQUARES:  # from zero, the old values cannot swamp the data
            self.loss = SQUARES
            for k in range(size):
                j = self.residuals.variables[BY_LINEAR][k]
                at.x[j] = min(max(0, self.lower[j]), self.upper[j])
        cdef bint is_defined = self.factorise(at, BY_LINEAR)
        self.loss = loss
        if not is_defined:
            return False
        self.measure_columns(at.triangle, size)
        for k in range(size):
            self.penalties[k] = RIDGE * self.residuals.accuracy * self.norms[k]
        self.find_step(at, BY_LINEAR)
        self.take_step(at.x, BY_LINEAR, at.x)
        if loss != SQUARES:
            return self.factorise(at, BY_NONE)
        at.cost = pow(at.triangle[size * (size + 2)], 2)
        for k in range(size):
            at.cost += self.misfit[k] * self.misfit[k]
        return isfinite(at.cost)

    cdef double screen(self, double* x) noexcept nogil:
        """Give the point its best linear variables, and return its cost."""
        cdef Iterate at = Iterate(x, self.trial.triangle, 0, 0)
        return at.cost if self.eliminate(&at, True) else INFINITY

    cdef double find_damped_step(self, double damping, bint eliminates) noexcept nogil:
        cdef int j, k
        cdef double ridge = RIDGE * self.residuals.accuracy
        self.measure_columns(self.here.triangle, self.n)
        for j in range(self.n):
            self.penalties[j] = max(sqrt(damping) * self.scales[j], ridge * self.norms[j])
        for k in range(self.residuals.n_columns[BY_LINEAR] if eliminates else 0):
            j = self.residuals.variables[BY_LINEAR][k]
            self.penalties[j] = ridge * self.norms[j]
        return self.find_step(&self.here, BY_ALL)

    cdef bint evaluate_trial(self, bint eliminates, double ceiling) noexcept nogil:
        """Say whether the trial's cost is at most the ceiling. If so, it has its triangle."""
        if eliminates:
            if not (self.eliminate(&self.trial, False) and self.trial.cost <= ceiling):
                return False
        elif self.residuals.is_costly and not (self.factorise(&self.trial, BY_NONE) and self.trial.cost <= ceiling):
            return False
        return self.factorise(&self.trial, BY_ALL) and self.trial.cost <= ceiling

    cdef double term_size(self) noexcept nogil:
        cdef double total = 0
        cdef int j
        self.measure_columns(self.here.triangle, self.n)
        for j in range(self.n):
            total += fabs(self.here.x[j]) * self.norms[j]
        return total

    cdef bint descend(self, const double* start, Effort effort) noexcept nogil:
        """Leave the end in `here`, with an infinite cost if the start is undefined. Say whether it has converged."""
        cdef int j, iteration, n_iterations = min(effort.max_iterations, self.max_iterations)
        cdef bint eliminates = effort.eliminates and self.residuals.n_columns[BY_LINEAR], has_moved = True
        cdef double damping = effort.damping, growth = 2, gain = INFINITY
        cdef double promised, ratio, noise = 0, available = INFINITY, available_before
        # A descent that goes on from the last one's end has its triangle, unless the model of the cost may differ.
        cdef bint goes_on = (self.here.cost < INFINITY and self.loss == SQUARES and not eliminates
                             and not (self.residuals.is_costly and self.residuals.is_careful)
                             and not memcmp(start, self.here.x, self.n * sizeof(double)))
        for j in range(self.n):
            self.here.x[j] = min(max(start[j], self.lower[j]), self.upper[j])
            self.scales[j] = 0
        if (eliminates and self.loss == SQUARES and not self.eliminate(&self.here, True)
                or not (goes_on or self.factorise(&self.here, BY_ALL))):
            self.here.cost = INFINITY
            return False
        for iteration in range(n_iterations):
            if has_moved:
                noise = 2 * DBL_EPSILON * (self.here.cost + sqrt(self.here.cost) * self.term_size())
                for j in range(self.n):
                    self.scales[j] = max(self.norms[j], SCALE_MEMORY * self.scales[j])
                available_before = available
                available = self.find_damped_step(0, eliminates)
                # Below its rounding the cost cannot judge a step, but the steps still shrink while they do good.
                if available <= effort.tolerance * self.here.cost or available_before <= available <= noise:
                    return True
                if iteration >= PATIENCE and self.here.cost - gain * (n_iterations - iteration) > effort.cutoff:
                    return False
            if self.clock.over() or self.residuals.is_interrupted:
                return False
            self.iterations += 1
            promised = self.find_damped_step(damping, eliminates)
            if growth == 2 and promised <= noise < available and iteration < PATIENCE:  # too damped to be measured
                damping *= 1e-6
                promised = self.find_damped_step(damping, eliminates)
            self.take_step(self.here.x, BY_ALL, self.trial.x)
            has_moved = self.evaluate_trial(
                eliminates, self.here.cost + (noise if available <= noise else -LEAST_GAIN * max(promised, 0))
            )
            if has_moved:
                gain = self.here.cost - self.trial.cost
                self.here, self.trial = self.trial, self.here
                if gain <= 0 and available > noise:
                    return True
                ratio = 2 * gain / promised - 1 if promised > noise else 1
                damping = max(damping * max(0.1, 1 - ratio * ratio * ratio), 1e-40)
                growth = 2
            elif promised <= max(noise, effort.tolerance * self.here.cost) or damping > MOST_DAMPING:
                return True
            else:
                damping *= growth
                growth *= 2
        return gain <= STALLED * self.here.cost and n_iterations > 2 * PATIENCE

    cdef raise_pending(self):
        self.clock.raise_pending()
        if self.residuals.is_interrupted:
            raise self.residuals.error

    cdef object end(self, bint converged):
        self.raise_pending()
        triangle = real_array(self.here.triangle, (self.n + 1) * (self.n + 1)).reshape(self.n + 1, self.n + 1)
        return End(real_array(self.here.x, self.n), self.here.cost, self.here.squares, converged, triangle,
                   self.term_size())

    def solve(self, start, bint eliminates=False, int max_iterations=200, double damping=1e-3, double tolerance=1e-9):
        """Descend from a start."""
        cdef const double* x = reals_of(start, self.n, "start")
        cdef bint converged
        with nogil:
            converged = self.descend(x, Effort(eliminates, max_iterations, damping, tolerance, INFINITY))
        return self.end(converged)

    def cost_at(self, x):
        """Return the cost at x, with the best values for its linear variables."""
        point = np.array(x, float)
        cdef double cost = self.screen(reals_of(point, self.n, "x"))
        self.raise_pending()
        return cost

    def refine(self, start):
        """Descend from near a minimum to all the digits that the data allow."""
        tolerance = max(FINE * self.residuals.m, (RIDGE * self.residuals.accuracy) ** 2)
        self.least_curvature = LEAST_CURVATURE
        self.residuals.is_careful = self.residuals.m <= MOST_CAREFUL_ROWS
        try:
            end = self.solve(start, False, 12, 1e-12, tolerance)
            if not end.converged and end.cost < INFINITY:
                end = self.solve(end.x, True, 400, 1e-6, tolerance)
                end = self.solve(end.x if end.cost < INFINITY else start, False, 200, 1e-9, tolerance)
            if self.loss != SQUARES and end.cost < INFINITY:  # the covariance needs the loss's own curvature
                self.least_curvature = 0
                self.factorise(&self.here, BY_ALL)
                end = self.end(end.converged)
            return end
        finally:
            self.least_curvature = 1
            self.residuals.is_careful = False

    def matrix(self, x, bint derivatives=True):
        """Return [J r] with its rows scaled for the loss as SciPy scales them, or else r alone, unscaled."""
        cdef int count, kind = BY_ALL if derivatives else BY_NONE, width = self.residuals.n_columns[kind]
        cdef Py_ssize_t block, k, first = 0, m = self.residuals.m
        found = np.full((width + 1) * m, np.nan)
        cdef double* out = reals_of(found, len(found), "the matrix")
        self.least_curvature = 0
        self.residuals.is_careful = m <= MOST_CAREFUL_ROWS
        for block in range(self.residuals.n_blocks if self.residuals.move_to(reals_of(x, self.n, "x"), kind) else 0):
            count = self.residuals.fill(block, kind, self.block)
            if derivatives and self.loss != SQUARES:
                self.reweigh(width, count)
            for k in range(width + 1):
                memcpy(out + k * m + first, self.block + k * BLOCK_ROWS, count * sizeof(double))
            first += count
        self.least_curvature = 1
        self.residuals.is_careful = False
        self.raise_pending()
        if not derivatives:
            return found
        found[~np.isfinite(found)] = 0
        ordered = np.empty((width + 1, m))
        ordered[:, self.residuals.rows] = found.reshape(width + 1, m)
        return ordered.T
