"""Simulated annealing over integers, for rows and an objective that are at most quadratic.

Every entry of the Jacobian is kept up to date, so the effect of moving one variable is read off its column. A move
is an *ejection chain* (Glover, 1996): one variable takes a random step, and each row that this harms is mended by
its most promising variable, until none is left. In an assignment that is a reassignment, in a permutation an
exchange, and in an order an insertion, though nothing here knows of those.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, ceil, exp, fabs, log, pow, rint
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, Buckets, bucket, ints_of, real_array, reals_of
from cc_core.support.random cimport below, uniform
from cc_core.support.violation cimport clip, violation


cdef enum:
    LONGEST = 48  # moves in a chain
    N_PROBES = 200  # chains whose rises in cost set the temperature

cdef double ROUNDING = 1e-9  # of a row, in units of its largest coefficient
cdef double NOISE = 0.15  # the share of repairs that ignore the objective
cdef double UPHILL = 0.02  # the share of chains that may add to the violation, while there is some


@cython.final
cdef class Annealer:
    """Minimise function m, within the bounds of the m others. For one thread.

    Function i is `constants[i]`, plus row i of the CSR matrix times x, plus its `products`: c x[a] x[b] for each
    (entry of a, entry of b, c). Each variable of a function has an entry. Rows should be scaled to coefficients near 1.
    """

    cdef tuple arrays
    cdef Arena arena
    cdef int n, m
    cdef const int* indptr
    cdef const int* indices
    cdef const double* lower
    cdef const double* upper
    cdef const double* row_lower
    cdef const double* row_upper
    cdef int* row_of  # each entry
    cdef Buckets columns  # the entries of each variable
    cdef int* partner_start  # by variable: the entries whose slopes it moves,
    cdef int* partners
    cdef double* couplings  # and by how much
    cdef double* slope  # of each entry, at x
    cdef double* square  # of each entry
    cdef double* value  # of each function
    cdef double* x
    cdef double* best
    cdef double total, best_total, best_cost  # a total is of the rows' violations
    cdef Py_ssize_t n_chains
    cdef Py_ssize_t* moved_in  # the chain that last moved each variable
    cdef Py_ssize_t* touched_in  # and each row,
    cdef double* before  # whose violation was this until then
    cdef int* harmed  # a stack of rows
    cdef int n_harmed, length
    cdef int[LONGEST] chain
    cdef double[LONGEST] steps
    cdef uint64_t random
    cdef readonly double work  # entries visited

    def __init__(self, matrix, constants, products, bounds, row_bounds):
        data, indices, indptr = matrix
        cdef int n = len(bounds[0]), m = len(constants) - 1, nnz = len(indices), count = len(products[2]), i, k, q
        cdef Arena arena = Arena()
        if (indptr[0] or indptr[m + 1] != nnz or (np.diff(indptr) < 0).any() or ((indices < 0) | (indices >= n)).any()
                or any([((entries < 0) | (entries >= nnz)).any() for entries in products[:2]])):
            raise ValueError("the matrix or its products are damaged")
        self.arrays, self.arena, self.n, self.m = (matrix, bounds, row_bounds), arena, n, m
        self.indptr, self.indices = ints_of(indptr, m + 2, "indptr"), ints_of(indices, nnz, "indices")
        self.lower, self.upper = reals_of(bounds[0], n, "lower"), reals_of(bounds[1], n, "upper")
        self.row_lower, self.row_upper = reals_of(row_bounds[0], m, "lower"), reals_of(row_bounds[1], m, "upper")
        self.row_of, self.columns = arena.ints(nnz), bucket(arena, self.indices, nnz, n)
        self.slope, self.square, self.value = arena.reals(nnz), arena.reals(nnz), arena.reals(m + 1)
        self.x, self.best = arena.reals(n), arena.reals(n)
        self.before, self.harmed = arena.reals(m), arena.ints(nnz + LONGEST)
        self.moved_in = <Py_ssize_t*>arena.take(n, sizeof(Py_ssize_t))
        self.touched_in = <Py_ssize_t*>arena.take(m, sizeof(Py_ssize_t))
        memcpy(self.slope, reals_of(data, nnz, "data"), nnz * sizeof(double))
        memcpy(self.value, reals_of(constants, m + 1, "constants"), (m + 1) * sizeof(double))
        for i in range(m + 1):
            for k in range(self.indptr[i], self.indptr[i + 1]):
                self.row_of[k] = i
        cdef const int* first = ints_of(products[0], count, "entries")
        cdef const int* second = ints_of(products[1], count, "entries")
        cdef const double* coefficient = reals_of(products[2], count, "coefficients")
        cdef int* movers = arena.ints(2 * count)
        for k in range(count):
            movers[2 * k], movers[2 * k + 1] = self.indices[first[k]], self.indices[second[k]]
            self.square[first[k]] += coefficient[k] * (first[k] == second[k])
        cdef Buckets by_mover = bucket(arena, movers, 2 * count, n)
        self.partner_start, self.partners, self.couplings = by_mover.start, movers, arena.reals(2 * count)
        for q in range(2 * count):
            k = by_mover.item[q]
            self.partners[q], self.couplings[q] = first[k // 2] if k % 2 else second[k // 2], coefficient[k // 2]

    cdef inline double gap(self, int row, double value) noexcept nogil:
        cdef double gap = violation(value, self.row_lower[row], self.row_upper[row])
        return gap if gap > ROUNDING else 0

    cdef inline void shift(self, int j, double step) noexcept nogil:
        cdef int q, k
        for q in range(self.columns.start[j], self.columns.start[j + 1]):
            k = self.columns.item[q]
            self.value[self.row_of[k]] += step * (self.slope[k] + step * self.square[k])
        for q in range(self.partner_start[j], self.partner_start[j + 1]):
            self.slope[self.partners[q]] += step * self.couplings[q]
        self.x[j] += step
        self.work += (5 + self.columns.start[j + 1] - self.columns.start[j]
                      + (self.partner_start[j + 1] - self.partner_start[j]) / 3)

    cdef double extend(self, int j, double step) noexcept nogil:
        """Add a move to the chain. Returns its change in the total violation."""
        cdef double change = 0, old, new
        cdef int q, k, row
        for q in range(self.columns.start[j], self.columns.start[j + 1]):
            k = self.columns.item[q]
            if (row := self.row_of[k]) < self.m:
                old = self.gap(row, self.value[row])
                new = self.gap(row, self.value[row] + step * (self.slope[k] + step * self.square[k]))
                change += new - old
                if self.touched_in[row] != self.n_chains:
                    self.touched_in[row], self.before[row] = self.n_chains, old
                if new > old:
                    self.harmed[self.n_harmed], self.n_harmed = row, self.n_harmed + 1
        self.shift(j, step)
        self.moved_in[j], self.chain[self.length], self.steps[self.length] = self.n_chains, j, step
        self.length += 1
        return change

    cdef inline double step_to_mend(self, int row, int k) noexcept nogil:
        """For entry k's variable; 0 if it cannot help."""
        cdef int j = self.indices[k]
        cdef double need = clip(self.value[row], self.row_lower[row], self.row_upper[row]) - self.value[row], step
        if self.moved_in[j] == self.n_chains or self.slope[k] == 0:
            return 0
        step = need / self.slope[k]
        step = ceil(step - ROUNDING) if step > 0 else -ceil(-step - ROUNDING)
        return clip(step, self.lower[j] - self.x[j], self.upper[j] - self.x[j])

    cdef bint mend(self, int row, double* change) noexcept nogil:
        """By the variable that leaves the least violation, and then the least cost. False if there is none."""
        cdef double step, rise, cost, best_rise = INFINITY, best_cost = INFINITY, best_step = 0, moved
        cdef bint is_noisy = uniform(&self.random) < NOISE
        cdef int k, q, entry, i, j, chosen = -1
        for k in range(self.indptr[row], self.indptr[row + 1]):
            if (step := self.step_to_mend(row, k)) == 0:
                continue
            j, rise, cost = self.indices[k], 0, 0
            for q in range(self.columns.start[j], self.columns.start[j + 1]):
                entry = self.columns.item[q]
                i, moved = self.row_of[entry], step * (self.slope[entry] + step * self.square[entry])
                if i == self.m:
                    cost = moved
                else:
                    rise += self.gap(i, self.value[i] + moved) - self.gap(i, self.value[i])
            self.work += self.columns.start[j + 1] - self.columns.start[j]
            cost = uniform(&self.random) if is_noisy else cost
            if rise < best_rise - ROUNDING or (rise <= best_rise + ROUNDING and cost < best_cost):
                best_rise, best_cost, best_step, chosen = rise, cost, step, j
        self.work += self.indptr[row + 1] - self.indptr[row]
        if chosen >= 0:
            change[0] += self.extend(chosen, best_step)
            if self.gap(row, self.value[row]) > self.before[row]:
                self.harmed[self.n_harmed], self.n_harmed = row, self.n_harmed + 1
        return chosen >= 0

    cdef double make_chain(self) noexcept nogil:
        """Returns its change in the total violation."""
        cdef int j = below(&self.random, self.n), row = -1, k = 0, longest = 6 if below(&self.random, 4) else LONGEST
        cdef double step = 1 if below(&self.random, 2) else -1, change
        self.n_chains, self.n_harmed, self.length = self.n_chains + 1, 0, 0
        if self.total and below(&self.random, 2):  # begin at a violated row
            row = below(&self.random, self.m)
            while k < self.m and not self.gap(row, self.value[row]):
                row, k = (row + 1) % self.m, k + 1
            self.work += k
        if row >= 0 and self.indptr[row] < self.indptr[row + 1]:
            k = self.indptr[row] + below(&self.random, self.indptr[row + 1] - self.indptr[row])
            j, step = self.indices[k], self.step_to_mend(row, k) or step
        elif self.upper[j] - self.lower[j] > 3 and not below(&self.random, 4):
            step *= rint(pow(min(self.upper[j] - self.lower[j], 3 + fabs(self.x[j])), uniform(&self.random)))
        if not self.lower[j] <= self.x[j] + step <= self.upper[j]:
            step = clip(-step, self.lower[j] - self.x[j], self.upper[j] - self.x[j])
        change, k = self.extend(j, step), 0
        while k < self.n_harmed and self.length < longest and not (self.total and change < -ROUNDING):
            row, k = self.harmed[k], k + 1
            if self.gap(row, self.value[row]) > self.before[row] + ROUNDING and not self.mend(row, &change):
                break
        return change

    cdef void undo(self) noexcept nogil:
        while self.length:
            self.length -= 1
            self.shift(self.chain[self.length], -self.steps[self.length])

    cdef void try_chain(self, double temperature) noexcept nogil:
        cdef double cost = self.value[self.m], change = self.make_chain()
        if not (change < -ROUNDING if fabs(change) > ROUNDING
                else self.value[self.m] - cost <= -temperature * log(1 - uniform(&self.random))):
            if not (self.total and change <= 2 and uniform(&self.random) < UPHILL):
                self.undo()
                return
        self.total = self.total + change if self.total + change > 100 * ROUNDING else 0
        if self.total < self.best_total or (self.total == self.best_total and self.value[self.m] < self.best_cost):
            self.best_total, self.best_cost = self.total, self.value[self.m]
            memcpy(self.best, self.x, self.n * sizeof(double))

    cdef double usual_rise(self) noexcept nogil:
        """The geometric mean, over random chains that keep the rows as they are."""
        cdef double cost = self.value[self.m], logs = 0, count = 0, rise
        cdef int _probe
        for _probe in range(N_PROBES):
            if fabs(self.make_chain()) <= ROUNDING and (rise := fabs(self.value[self.m] - cost)) > 1e-9 * fabs(cost):
                logs, count = logs + log(rise), count + 1
            self.undo()
        return exp(logs / count) if count else 0

    def anneal(self, x0, double work, double hottest, double coldest, uint64_t seed, Clock clock not None):
        """The best point met in that much `work`. The temperatures are shares of the usual rise in cost."""
        cdef const double* start = reals_of(x0, self.n, "x0")
        cdef double begun, rise = 0, temperature = 0
        cdef int i, _chain
        self.random = seed
        with nogil:
            for i in range(self.n):
                self.shift(i, start[i] - self.x[i])
            self.total = 0
            for i in range(self.m):
                self.total += self.gap(i, self.value[i])
            self.best_total, self.best_cost, begun = self.total, self.value[self.m], self.work
            memcpy(self.best, self.x, self.n * sizeof(double))
            while self.n and self.work < begun + work and not clock.over():
                if not (self.total or rise):
                    rise = self.usual_rise()
                temperature = rise * hottest * pow(coldest / hottest, (self.work - begun) / work)
                for _chain in range(64):
                    self.try_chain(temperature if rise else INFINITY if self.total else 0)
        clock.raise_pending()
        return real_array(self.best, self.n)
