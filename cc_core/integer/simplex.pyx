"""The dual simplex method, for a small linear program whose rows are switched on and off between solves.

It minimises cost @ y within finite bounds and inequalities. The basis is the n rows that meet at a vertex, and its
inverse is kept whole, so the other rows cost only a look. The cost rises with each pivot, so a solve can stop as soon
as it is too high. It is here, and not left to HiGHS, because a solve takes microseconds and runs without the GIL.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

cdef double FEASIBLE = 1e-8  # the excess that a row may have; rows and columns are scaled to about 1
cdef double LEAST_PIVOT = 1e-7
cdef double ZERO = 1e-12  # smaller entries of the inverse are rounding
cdef double TIE = 1e-9  # relative, in the ratio test
cdef int MOST_PIVOTS = 20  # in one solve, for each column
cdef int N_CANDIDATES = 8  # violated rows whose steepness is worked out; more save few pivots


cdef inline double sum_of_squares(const double* values, int n) noexcept nogil:
    cdef double[4] sums = [0, 0, 0, 0]  # four at a time, which compilers vectorise
    cdef int k, q
    for k in range(n // 4):
        for q in range(4):
            sums[q] += values[4 * k + q] * values[4 * k + q]
    for k in range(n - n % 4, n):
        sums[0] += values[k] * values[k]
    return sums[0] + sums[1] + sums[2] + sums[3]


@cython.final
cdef class DualSimplex:
    """Rows 2j and 2j + 1 are column j's bounds. Owner 0 is always on. For one thread."""

    def __init__(self, lower, upper, int most_rows, int most_entries, int n_owners):
        cdef Arena arena = Arena()
        cdef int n = len(lower), j, k, row
        cdef Vertex* vertex
        self.arena = arena
        self.n = n
        most_rows += 2 * n
        self.rows = <Inequality*>arena.take(most_rows, sizeof(Inequality))
        self.is_on = arena.ints(n_owners)
        self.is_on[0] = True
        self.watched = arena.ints(most_rows)
        self.candidates, self.excesses = arena.ints(N_CANDIDATES + 1), arena.reals(N_CANDIDATES + 1)
        self.free_columns, self.free_coefficients = arena.ints(most_entries + 2 * n), arena.reals(most_entries + 2 * n)
        self.lower, self.upper = arena.reals(n), arena.reals(n)
        self.has_changed, self.support = arena.ints(n), arena.ints(n)
        self.weights = arena.reals(n)
        for k in range(2):
            vertex = &self.saved if k else &self.now
            vertex.basis = arena.ints(n)
            vertex.limits, vertex.multipliers, vertex.y = arena.reals(n), arena.reals(n), arena.reals(n)
            vertex.inverse = arena.reals(n * n)
        for j in range(n):
            self.lower[j], self.upper[j] = lower[j], upper[j]
            for k in range(2):
                row = self.add_row(1, 0)
                self.rows[row].length = 1
                self.rows[row].columns[0] = j
                self.rows[row].coefficients[0] = 1 if k else -1
                self.rows[row].limit = self.upper[j] if k else -self.lower[j]

    cdef int add_row(self, int capacity, int owner) except -1:
        """Return the number of a new, empty row."""
        cdef Inequality* row = &self.rows[self.n_rows]
        row.columns, row.coefficients = self.free_columns, self.free_coefficients
        self.free_columns += capacity
        self.free_coefficients += capacity
        row.owner = owner
        self.n_rows += 1
        return self.n_rows - 1

    cdef void restart(self, const double* cost) noexcept nogil:
        """Go to the cheapest corner of the bounds, which also clears the rounding errors, and save it."""
        cdef int j, n = self.n
        cdef double sign
        memset(self.now.inverse, 0, n * n * sizeof(double))
        self.now.cost = 0
        for j in range(n):
            sign = 1 if cost[j] < 0 else -1
            self.now.basis[j] = 2 * j + (cost[j] < 0)
            self.now.limits[j] = self.rows[self.now.basis[j]].limit
            self.now.multipliers[j] = fabs(cost[j])
            self.now.inverse[j * n + j] = sign
            self.now.y[j] = sign * self.now.limits[j]
            self.now.cost += cost[j] * self.now.y[j]
            self.has_changed[j] = True
        self.save()

    cdef void save(self) noexcept nogil:
        self.copy_vertex(&self.now, &self.saved)

    cdef void restore(self) noexcept nogil:
        self.copy_vertex(&self.saved, &self.now)

    cdef void copy_vertex(self, const Vertex* source, Vertex* target) noexcept nogil:
        cdef int j, n = self.n
        memcpy(target.basis, source.basis, n * sizeof(int))
        memcpy(target.limits, source.limits, n * sizeof(double))
        memcpy(target.multipliers, source.multipliers, n * sizeof(double))
        memcpy(target.y, source.y, n * sizeof(double))
        target.cost = source.cost
        for j in range(n):
            if self.has_changed[j]:
                memcpy(target.inverse + j * n, source.inverse + j * n, n * sizeof(double))
                self.has_changed[j] = False
                self.work += n / 8.0

    cdef bint is_basic(self, int row) noexcept nogil:
        """Say whether a row is in the present basis or in the saved one, so that it must not be overwritten."""
        cdef int k
        for k in range(self.n):
            if self.now.basis[k] == row or self.saved.basis[k] == row:
                return True
        return False

    cdef void take_limits(self) noexcept nogil:
        """Move the vertex with its rows' limits. A row that is off moves out to where the bounds imply it."""
        cdef int j, k, q, n = self.n
        cdef double limit, change
        cdef const Inequality* row
        for k in range(n):
            row = &self.rows[self.now.basis[k]]
            limit = row.limit
            if not self.is_on[row.owner]:
                limit = 0
                for q in range(row.length):
                    j = row.columns[q]
                    limit += row.coefficients[q] * (self.upper[j] if row.coefficients[q] > 0 else self.lower[j])
            if change := limit - self.now.limits[k]:
                self.now.limits[k] = limit
                self.now.cost -= change * self.now.multipliers[k]
                for j in range(n):
                    self.now.y[j] += change * self.now.inverse[j * n + k]
                self.work += n
        self.work += 3 * n

    cdef inline void find_weights(self, const Inequality* row) noexcept nogil:
        """Write a row as a sum of those in the basis."""
        cdef int k, q, n = self.n
        cdef double* weights = self.weights
        cdef const double* line = self.now.inverse + row.columns[0] * n
        cdef double factor = row.coefficients[0]
        for k in range(n):
            weights[k] = factor * line[k]
        for q in range(1, row.length):
            line = self.now.inverse + row.columns[q] * n
            factor = row.coefficients[q]
            for k in range(n):
                weights[k] += factor * line[k]
        self.work += 10 + n * (1 + row.length) / 3.0

    cdef inline void consider(self, int row, double excess) noexcept nogil:
        """Put a violated row among the candidates if it is one of the worst. They are kept in falling order."""
        cdef int k = self.n_candidates
        while k and self.excesses[k - 1] < excess:
            self.candidates[k] = self.candidates[k - 1]
            self.excesses[k] = self.excesses[k - 1]
            k -= 1
        self.candidates[k] = row
        self.excesses[k] = excess
        self.n_candidates = min(self.n_candidates + 1, N_CANDIDATES)

    cdef void find_candidates(self) noexcept nogil:
        cdef int j, k, q
        cdef const Inequality* row
        cdef const double* y = self.now.y
        cdef double excess
        self.n_candidates = 0
        for j in range(self.n):
            if y[j] < self.lower[j] - FEASIBLE:
                self.consider(2 * j, self.lower[j] - y[j])
            elif y[j] > self.rows[2 * j + 1].limit + FEASIBLE:
                self.consider(2 * j + 1, y[j] - self.rows[2 * j + 1].limit)
        for k in range(self.n_watched):
            row = &self.rows[self.watched[k]]
            excess = -row.limit
            for q in range(row.length):
                excess += row.coefficients[q] * y[row.columns[q]]
            if excess > FEASIBLE:
                self.consider(self.watched[k], excess)
        self.work += 2 * self.n + 5 * self.n_watched

    cdef int steepest_candidate(self) noexcept nogil:
        """Return the one that raises the cost fastest as the multipliers change: the dual steepest edge."""
        cdef int k, steepest = 0
        cdef double slope, most = 0
        for k in range(self.n_candidates if self.n_candidates > 1 else 0):
            self.find_weights(&self.rows[self.candidates[k]])
            slope = self.excesses[k] * self.excesses[k] / sum_of_squares(self.weights, self.n)
            if slope > most:
                steepest, most = k, slope
        return steepest

    cdef bint pivot(self, int entering, double excess) noexcept nogil:
        """Bring a violated row into the basis. Returns False if it cannot be met."""
        cdef const Inequality* row = &self.rows[entering]
        cdef int j, k, q, n = self.n, count = 0, leaving = -1
        cdef double* weights = self.weights
        cdef double* multipliers = self.now.multipliers
        cdef double* line
        cdef int* support = self.support
        cdef double factor, step = INFINITY, largest = 0
        self.find_weights(row)
        for k in range(n):
            support[count] = k
            count += fabs(weights[k]) > ZERO
        # Of the rows whose multipliers reach zero at about the same step, take the largest pivot.
        for q in range(count):
            k = support[q]
            if weights[k] > LEAST_PIVOT:
                step = min(step, max(multipliers[k], 0) / weights[k])
        for q in range(count):
            k = support[q]
            if weights[k] > max(LEAST_PIVOT, largest) and multipliers[k] <= (1 + TIE) * step * weights[k]:
                leaving, largest = k, weights[k]
        if leaving < 0:
            return False
        step = max(multipliers[leaving], 0) / largest
        for q in range(count):
            multipliers[support[q]] -= step * weights[support[q]]
        multipliers[leaving] = step
        self.now.cost += step * excess
        self.now.basis[leaving] = entering
        self.now.limits[leaving] = row.limit
        for j in range(n):
            line = self.now.inverse + j * n
            if fabs(line[leaving]) > ZERO:
                factor = line[leaving] / largest
                for q in range(count):
                    line[support[q]] -= factor * weights[support[q]]
                line[leaving] = factor
                self.now.y[j] -= factor * excess
                self.has_changed[j] = True
                self.work += count + 10
        self.work += 3 * n + 4 * count
        return True

    cdef bint solve(self, double cutoff) noexcept nogil:
        """Say whether the watched rows can be met at a cost below the cutoff. The vertex is then their optimum."""
        cdef int k, _pivot
        self.take_limits()
        for _pivot in range(MOST_PIVOTS * self.n):
            if not self.now.cost < cutoff:
                return False
            self.find_candidates()
            if not self.n_candidates:
                return True
            k = self.steepest_candidate()
            if not self.pivot(self.candidates[k], self.excesses[k]):
                break
        self.now.cost = INFINITY
        return False
