"""Sparse L U of a square matrix, a row at a time, with threshold pivoting (Gilbert and Peierls, 1988).

As in KLU (Davis and Palamadai Natarajan, 2010), a factorisation keeps the last one's pivots and structure for
as long as they are stable. The order does not count on the diagonal, which in a flowsheet is arbitrary.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

from cc_core.linalg.ordering cimport minimum_degree
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, Buckets, Ints, bucket, ints_of, push, reals_of

cdef double NEW_PIVOT = 0.1, OLD_PIVOT = 1e-3  # the least share of its row's largest entry; the second is KLU's
cdef int DENSE = 64  # a column with more entries is left out of the ordering, where it would join all its rows
cdef double FILL = 20, FREE_FILL = 2e6  # the most that is stored: a multiple of the entries, plus a number
cdef double FLOPS_PER_LOOK = 1e6  # at the clock. One step can cost a pass over the whole factor


cdef int* row_order(Arena arena, int size, const int* indptr, const int* indices, Clock clock) except NULL:
    """Minimum degree on A A', which bounds the fill whatever the pivots (George and Ng, 1985)."""
    cdef Arena scratch = Arena()
    cdef Ints neighbours = Ints()
    cdef Buckets by_column = bucket(scratch, indices, indptr[size], size)
    cdef int* row = scratch.ints(indptr[size])
    cdef int* seen = scratch.ints(size, -1)
    cdef int* start = scratch.ints(size + 1)
    cdef int i, j, k, q
    for i in range(size):
        for k in range(indptr[i], indptr[i + 1]):
            row[k] = i
    for i in range(size):
        seen[i] = i
        for k in range(indptr[i], indptr[i + 1]):
            j = indices[k]
            if by_column.start[j + 1] - by_column.start[j] <= DENSE:
                for q in range(by_column.start[j], by_column.start[j + 1]):
                    if seen[row[by_column.item[q]]] != i:
                        seen[row[by_column.item[q]]] = i
                        push(neighbours, row[by_column.item[q]])
        start[i + 1] = neighbours.size
    return minimum_degree(arena, size, Buckets(start, neighbours.data), clock)


@cython.final
cdef class Lu:
    """For a CSR pattern with no repeats. The entries should be scaled to at most about 1."""

    def __init__(self, indptr, indices, Clock clock not None):
        cdef Arena arena = Arena()
        cdef int n = len(indptr) - 1, count = len(indices), k, q
        self.arena, self.size, self.indptr, self.indices = arena, n, arena.ints(n + 1), arena.ints(count)
        memcpy(self.indptr, ints_of(indptr, max(n, 0) + 1, "indptr"), (n + 1) * sizeof(int))
        memcpy(self.indices, ints_of(indices, count, "indices"), count * sizeof(int))
        for k in range(n):
            if self.indptr[0] or not self.indptr[k] <= self.indptr[k + 1] <= self.indptr[n] == count:
                raise ValueError(f"row {k} of the pattern is damaged")
        for k in range(count):
            if not 0 <= self.indices[k] < n:
                raise ValueError(f"column index {self.indices[k]} is out of range")
        self.order = row_order(arena, n, self.indptr, self.indices, clock)
        self.last_use = arena.ints(n)
        for k in range(n):
            for q in range(self.indptr[self.order[k]], self.indptr[self.order[k] + 1]):
                self.last_use[self.indices[q]] = k
        self.entries, self.pivots, self.work = arena.reals(count), arena.reals(n), arena.reals(n)
        self.column_at, self.step_of, self.seen = arena.ints(n), arena.ints(n), arena.ints(n)
        self.path, self.found = arena.ints(n), arena.ints(n)
        self.lower_start = <Py_ssize_t*>arena.take(n + 1, sizeof(Py_ssize_t))
        self.upper_start = <Py_ssize_t*>arena.take(n, sizeof(Py_ssize_t))
        self.cursor = <Py_ssize_t*>arena.take(n, sizeof(Py_ssize_t))

    def __dealloc__(self):
        free(self.stored)

    cdef bint find_structure(self, int step) noexcept nogil:
        """The earlier steps that update this row, by a depth-first search, and the columns left. False if too many."""
        cdef Py_ssize_t end = self.lower_start[step]
        cdef int row = self.order[step], depth, n_left = 0, j, k
        cdef Entry* larger
        self.is_too_full = end > FILL * self.indptr[self.size] + FREE_FILL
        if self.is_too_full:
            return False
        if end + self.size > self.capacity:
            larger = <Entry*>realloc(self.stored, 2 * (end + self.size) * sizeof(Entry))
            if not larger:
                return False
            self.stored, self.capacity = larger, 2 * (end + self.size)
        for k in range(self.indptr[row], self.indptr[row + 1]):
            j, depth = self.indices[k], -1
            while True:
                if self.seen[j] != step:
                    self.seen[j] = step
                    if self.step_of[j] < 0:
                        self.found[n_left], n_left = j, n_left + 1
                    else:
                        depth += 1
                        self.path[depth], self.cursor[depth] = self.step_of[j], self.upper_start[self.step_of[j]]
                while depth >= 0 and self.cursor[depth] == self.lower_start[self.path[depth] + 1]:
                    self.stored[end].index, end, depth = self.path[depth], end + 1, depth - 1
                if depth < 0:
                    break
                j = self.stored[self.cursor[depth]].index
                self.cursor[depth] += 1
        if not n_left:  # structurally singular
            j = 0
            while self.step_of[j] >= 0:
                j += 1
            self.found[0], n_left = j, 1
        self.upper_start[step], self.lower_start[step + 1] = end, end + n_left
        for k in range(n_left):
            self.stored[end + k].index = self.found[k]
        return True

    cdef double eliminate(self, int step) noexcept nogil:
        """Fill in the row of L, and leave the rest in `work`. Returns the largest in the listed columns."""
        cdef double* work = self.work
        cdef Entry* stored = self.stored
        cdef double multiplier, largest = 0
        cdef Py_ssize_t k, q
        cdef int earlier
        for k in range(self.indptr[self.order[step]], self.indptr[self.order[step] + 1]):
            work[self.indices[k]] = self.entries[k]
        for k in range(self.upper_start[step] - 1, self.lower_start[step] - 1, -1):
            earlier = stored[k].index
            multiplier, work[self.column_at[earlier]] = work[self.column_at[earlier]], 0
            stored[k].value = multiplier
            if multiplier != 0:
                for q in range(self.upper_start[earlier], self.lower_start[earlier + 1]):
                    work[stored[q].index] -= multiplier * stored[q].value
                self.flops += 2 + self.lower_start[earlier + 1] - self.upper_start[earlier]
        for k in range(self.upper_start[step], self.lower_start[step + 1]):
            largest = max(largest, fabs(work[stored[k].index]))
        return largest

    cdef void choose_pivot(self, int step, double largest) noexcept nogil:
        """Of those that are large enough, the column that later rows leave soonest. It leaves the row of U."""
        cdef Py_ssize_t k, best = self.upper_start[step], last = self.lower_start[step + 1] - 1
        cdef double size, cost, least = INFINITY
        for k in range(self.upper_start[step], last + 1):
            size = fabs(self.work[self.stored[k].index])
            if size >= NEW_PIVOT * largest:
                cost = self.last_use[self.stored[k].index] - size / largest
                if cost < least:
                    best, least = k, cost
        self.column_at[step], self.stored[best] = self.stored[best].index, self.stored[last]
        self.step_of[self.column_at[step]], self.lower_start[step + 1] = step, last

    cdef bint factor(self, Clock clock) noexcept nogil:
        """False if time or memory ran out. A row that vanishes gets the pivot 1, so that steps stay finite."""
        cdef int step, n_reusable = self.n_valid
        cdef double largest, pivot, next_look = self.flops + FLOPS_PER_LOOK
        cdef Py_ssize_t k
        cdef bint is_searching = False
        memset(self.work, 0, self.size * sizeof(double))
        for step in range(self.size):
            if not is_searching:
                if step < n_reusable:
                    largest = self.eliminate(step)
                if step >= n_reusable or not fabs(self.work[self.column_at[step]]) >= OLD_PIVOT * largest:
                    is_searching = True
                    memset(self.work, 0, self.size * sizeof(double))
                    memset(self.seen, -1, self.size * sizeof(int))
                    memset(self.step_of, -1, self.size * sizeof(int))
                    for k in range(step):
                        self.step_of[self.column_at[k]] = k
            if is_searching:
                self.n_valid = step
                if not self.find_structure(step):
                    return False
                self.choose_pivot(step, self.eliminate(step))
                self.flops += 4 * (self.lower_start[step + 1] - self.lower_start[step])
                self.n_valid = step + 1
            pivot, self.work[self.column_at[step]] = self.work[self.column_at[step]], 0
            self.pivots[step] = pivot if pivot != 0 else 1
            for k in range(self.upper_start[step], self.lower_start[step + 1]):
                self.stored[k].value = self.work[self.stored[k].index] / self.pivots[step]
                self.work[self.stored[k].index] = 0
            if step % 512 == 511 or self.flops > next_look:
                next_look = self.flops + FLOPS_PER_LOOK
                if clock.over():
                    return False
        return True

    cdef void solve(self, double* vector) noexcept nogil:
        """Overwrite the right-hand side with the solution."""
        cdef double total
        cdef Py_ssize_t k
        cdef int step
        for step in range(self.size):
            total = vector[self.order[step]]
            for k in range(self.lower_start[step], self.upper_start[step]):
                total -= self.stored[k].value * self.work[self.stored[k].index]
            self.work[step] = total / self.pivots[step]
        for step in range(self.size - 1, -1, -1):
            total = self.work[step]
            for k in range(self.upper_start[step], self.lower_start[step + 1]):
                total -= self.stored[k].value * vector[self.stored[k].index]
            vector[self.column_at[step]] = total

    def solution(self, entries, rhs, Clock clock not None):
        cdef int count = self.indptr[self.size]
        memcpy(self.entries, reals_of(entries, count, "entries"), count * sizeof(double))
        if not self.factor(clock):
            clock.raise_pending()
            raise TimeoutError
        x = np.array(rhs, float)
        self.solve(reals_of(x, self.size, "rhs"))
        return x
