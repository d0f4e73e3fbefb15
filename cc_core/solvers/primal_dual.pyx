"""The iterate of an interior-point method. Equation numbers are those of Waechter and Biegler (2006).

The variables z are the model's n, and then a slack for each of its m rows: c = scale * g(x) - slack = 0. An
equality's slack is fixed. The *elastic* problem of the restoration phase (30) has two more slacks for each row,
p >= 0 and q <= 0, and minimises rho * (p - q) plus a term that keeps x near a reference point.
"""

from libc.math cimport INFINITY, fabs, isfinite, log
from libc.string cimport memcpy

from cc_core.simd.program cimport DERIVATIVES, OBJECTIVE, ROWS
from cc_core.solvers.filter cimport Measure
from cc_core.solvers.newton cimport NewtonSolver
from cc_core.support.violation cimport clip

cdef double STEEPEST = 100  # g_max: a function with a larger gradient at the start is scaled down (section 3.8)
cdef double GRADIENT_SHARE = 0.3  # a bound's first multiplier, over the objective's steepest slope
cdef double OFF_CENTRE = 1e5  # the most that its product with the gap may be, over mu
cdef double LARGE_MULTIPLIER = 100  # s_max
cdef double MOST_ERROR_SCALE = 1e4  # of s_d, which the paper leaves unlimited; huge multipliers would excuse any error
cdef double LEAST_SCALE = 1e-12  # of a function; Ipopt's nlp_scaling_min_value is 1e-8
cdef double FIXED_RELATIVE = 1e-13, FIXED_ABSOLUTE = 1e-14  # bounds that are closer leave no interior in a double
cdef double LEAST_PUSH = 1e-15  # of a bound's size: a few units in its last digit
cdef double ROW_RELAXATION = 0.01  # of the tolerance: an inequality is widened, in case it has no interior


cdef inline double distance_inside(double bound, double width, double push) noexcept nogil:
    """How far from a bound the first iterate must be. `push` is both kappa_1 and kappa_2 of section 3.6."""
    return max(push * min(max(1.0, fabs(bound)), width), LEAST_PUSH * fabs(bound))


cdef class PrimalDual(NewtonSolver):
    def __init__(self, evaluator, ldl, bint is_elastic):
        self.hessian_nnz = len(evaluator.hessian_pattern()[1])
        NewtonSolver.__init__(self, evaluator, ldl, self.hessian_nnz)
        self.is_elastic, self.size = is_elastic, self.n + (3 if is_elastic else 1) * self.m
        self.bounds = <Bound*>self.arena.take(2 * self.size, sizeof(Bound))
        self.is_free, self.z, self.trial = self.vector(), self.vector(), self.vector()
        self.gradient, self.lagrangian_slope, self.spare = self.vector(), self.vector(), self.vector()
        self.row_scale, self.y = self.arena.reals(self.m), self.arena.reals(self.m)
        self.weights = self.arena.reals(self.m + 1)
        self.c, self.trial_c = self.arena.reals(self.m), self.arena.reals(self.m)

    cdef double* vector(self) except NULL:
        """Allocate one with room for the Hessian's border too."""
        return self.arena.reals(self.size + 2 * self.ldl.symbolic.n_border)

    cdef void add_bounds(self, Py_ssize_t j, double low, double high, double push) noexcept nogil:
        """List a variable's bounds, and move it strictly inside them (section 3.6)."""
        self.is_free[j] = not high - low < FIXED_RELATIVE * min(fabs(low), fabs(high)) + FIXED_ABSOLUTE
        if not self.is_free[j]:
            self.z[j] = clip(self.z[j], low, high)
            self.has_fixed |= j < self.n
            return
        if low > -INFINITY:
            self.z[j] = max(self.z[j], low + distance_inside(low, high - low, push))
            self.bounds[self.n_bounds] = Bound(j, high == INFINITY, 1, low, 0, 0, 0, 0)
            self.n_bounds += 1
        if high < INFINITY:
            self.z[j] = min(self.z[j], high - distance_inside(high, high - low, push))
            self.bounds[self.n_bounds] = Bound(j, low == -INFINITY, -1, high, 0, 0, 0, 0)
            self.n_bounds += 1

    cdef void guess_bound_multipliers(self) noexcept nogil:
        """Start them large, so that the first steps go further, but keep a far bound's near the central path."""
        cdef Py_ssize_t k
        for k in range(self.n_bounds):
            self.bounds[k].multiplier = min(self.first_multiplier, OFF_CENTRE * self.mu / self.bounds[k].gap)

    cdef double steepest(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t k
        cdef double largest = 0
        for k in range(self.indptr[i], self.indptr[i + 1]):
            if self.is_free[self.indices[k]] and fabs(self.work.jacobian[k]) > largest:
                largest = fabs(self.work.jacobian[k])
        return largest

    cdef bint initialize(self, double sense, double push) noexcept nogil:
        """Move x inside its bounds, scale the functions and set the slacks. False if the model is undefined there."""
        cdef Py_ssize_t i, j, n = self.n
        cdef double scale, room
        self.n_bounds, self.has_fixed = 0, False
        for j in range(n):
            self.add_bounds(j, self.lower[j], self.upper[j], push)
        if not self.evaluate(self.z, ROWS | OBJECTIVE | DERIVATIVES):
            return False
        self.objective_scale = sense * clip(STEEPEST / self.steepest(self.m), LEAST_SCALE, 1)
        self.first_multiplier = clip(GRADIENT_SHARE * fabs(self.objective_scale) * self.steepest(self.m), 1, STEEPEST)
        for i in range(self.m):
            self.row_scale[i] = scale = clip(STEEPEST / self.steepest(i), LEAST_SCALE, 1)
            room = ROW_RELAXATION * self.tolerance if self.row_lower[i] < self.row_upper[i] else 0
            self.z[n + i], self.y[i] = scale * self.work.values[i], 0
            self.add_bounds(n + i, scale * (self.row_lower[i] - room), scale * (self.row_upper[i] + room), push)
        memcpy(self.trial, self.z, self.size * sizeof(double))
        self.measure_trial()
        self.take_trial()
        self.guess_bound_multipliers()
        return isfinite(self.here.theta + self.here.phi + self.logs)

    cdef double closeness(self, Py_ssize_t j) noexcept nogil:
        """The curvature of the elastic objective in x[j]: zeta * D_R^2 of (29)."""
        return self.proximity * self.is_free[j] / max(1.0, self.reference[j] * self.reference[j])

    cdef Measure measure_trial(self) noexcept nogil:
        """Measure `trial` from the values in the workspace. Logarithms are taken of products, to save most of them."""
        cdef const double* z = self.trial
        cdef const double* slacks = z + self.n
        cdef const Bound* bound = self.bounds
        cdef Py_ssize_t i, k, m = self.m
        cdef double theta = 0, logs = 0, product = 1, lone_gaps = 0, objective = 0, gap
        for i in range(m):
            self.trial_c[i] = self.row_scale[i] * self.work.values[i] - slacks[i]
            if self.is_elastic:
                self.trial_c[i] -= slacks[m + i] + slacks[2 * m + i]
                objective += rho() * (slacks[m + i] - slacks[2 * m + i])
            theta += fabs(self.trial_c[i])
        for k in range(self.n if self.is_elastic else 0):
            objective += 0.5 * self.closeness(k) * (z[k] - self.reference[k]) * (z[k] - self.reference[k])
        for k in range(self.n_bounds):
            gap = bound[k].sign * (z[bound[k].variable] - bound[k].value)
            product, lone_gaps = product * gap, lone_gaps + bound[k].is_alone * gap
            if not 1e-150 < product < 1e150:
                logs, product = logs + log(product), 1
        if self.objective_scale:
            objective += self.objective_scale * self.work.values[m]
        self.there, self.trial_logs = Measure(theta, objective), kappa_d() * lone_gaps - logs - log(product)
        return Measure(theta, objective + self.mu * self.trial_logs)

    cdef Measure try_step(self, const double* dz, double alpha) noexcept nogil:
        """Put the end of the step in `trial`, and measure it."""
        cdef const Bound* bound = self.bounds
        cdef Py_ssize_t j, k
        for j in range(self.size):
            self.trial[j] = self.z[j] + alpha * dz[j]
        for k in range(self.n_bounds):
            j = bound[k].variable
            if not bound[k].sign * (self.trial[j] - bound[k].value) > 0:  # by rounding
                self.trial[j] = self.z[j]
        if not self.evaluate(self.trial, ROWS | OBJECTIVE):
            return Measure(INFINITY, INFINITY)
        return self.measure_trial()

    cdef Measure measure(self) noexcept nogil:
        return Measure(self.here.theta, self.here.phi + self.mu * self.logs)

    cdef void take_trial(self) noexcept nogil:
        cdef Bound* bound = self.bounds
        cdef Py_ssize_t k
        self.z, self.trial, self.c, self.trial_c = self.trial, self.z, self.trial_c, self.c
        self.here, self.logs = self.there, self.trial_logs
        for k in range(self.n_bounds):
            bound[k].gap = bound[k].sign * (self.z[bound[k].variable] - bound[k].value)

    cdef void load_derivatives(self) noexcept nogil:
        """Put the scaled Jacobian into the matrix, and form the gradients. Undefined entries count as zero."""
        cdef Py_ssize_t i, j, k, n = self.n, m = self.m
        cdef const double* jacobian = self.work.jacobian
        cdef double* entries = self.ldl.entries
        cdef double* slope = self.lagrangian_slope
        cdef double entry, scale, y
        if self.is_elastic:
            for j in range(n):
                self.gradient[j] = self.closeness(j) * (self.z[j] - self.reference[j])
            for i in range(m):
                self.gradient[n + m + i], self.gradient[n + 2 * m + i] = rho(), -rho()
                slope[n + m + i], slope[n + 2 * m + i] = rho() - self.y[i], -rho() - self.y[i]
        else:
            for k in range(self.nnz, self.indptr[m + 1]):
                entry = self.objective_scale * jacobian[k] * self.is_free[self.indices[k]]
                self.gradient[self.indices[k]] = entry if isfinite(entry) else 0
        memcpy(slope, self.gradient, n * sizeof(double))
        for i in range(m):
            scale, y = self.row_scale[i], self.y[i]
            slope[n + i] = -y * self.is_free[n + i]
            for k in range(self.indptr[i], self.indptr[i + 1]):
                j = self.indices[k]
                entry = scale * jacobian[k] * self.is_free[j]
                entries[k] = entry = entry if isfinite(entry) else 0
                slope[j] += entry * y

    cdef void find_errors(self) noexcept nogil:
        cdef const Bound* bound = self.bounds
        cdef double* residual = self.spare
        cdef double primal = 0, dual = 0, least = INFINITY, largest = 0, products = 0, multipliers = 0, product
        cdef Py_ssize_t k
        memcpy(residual, self.lagrangian_slope, self.size * sizeof(double))
        for k in range(self.m):
            primal, multipliers = max(primal, fabs(self.c[k])), multipliers + fabs(self.y[k])
        for k in range(self.n_bounds):
            residual[bound[k].variable] -= bound[k].sign * bound[k].multiplier
            product, multipliers = bound[k].gap * bound[k].multiplier, multipliers + bound[k].multiplier
            least, largest, products = min(least, product), max(largest, product), products + product
        for k in range(self.size):
            dual = max(dual, fabs(residual[k]))
        self.errors = Errors(primal, dual, least, largest, products / max(self.n_bounds, 1),
                             clip(multipliers / (LARGE_MULTIPLIER * self.size), 1, MOST_ERROR_SCALE))

    cdef double error(self, double mu) noexcept nogil:
        """The error in the barrier problem's optimality conditions (5)."""
        cdef double gap = max(self.errors.largest_product - mu, mu - self.errors.least_product) if self.n_bounds else 0
        return max(self.errors.primal, max(self.errors.dual, gap) / self.errors.scale)

    cdef bint is_fixed(self, int j) noexcept nogil:
        """Whether this row of the Hessian is a fixed variable's."""
        return j < self.n and not self.is_free[j]

    cdef bint load_hessian(self) noexcept nogil:
        """Put the Lagrangian's Hessian into the matrix. False if the model's own function raised."""
        cdef Py_ssize_t i, k
        cdef double* entries = self.ldl.entries
        cdef const int* row = self.ldl.symbolic.entry_row
        cdef const int* column = self.ldl.symbolic.entry_column
        for i in range(self.m):
            self.weights[i] = self.y[i] * self.row_scale[i]
        self.weights[self.m] = self.objective_scale
        if self.work.hessian(self.weights, entries + self.nnz):
            return False
        for k in range(self.nnz, self.nnz + self.hessian_nnz):
            if not isfinite(entries[k]) or (self.has_fixed and (self.is_fixed(row[k]) or self.is_fixed(column[k]))):
                entries[k] = 0
        return True
