"""Sparse L D L' of a regularised saddle-point matrix, in an order fixed beforehand.

The core has its own because it must run below the GIL, need NumPy alone, and cost microseconds
on tiny systems. There is no pivoting: regularisation and iterative refinement stand in for it.
"""

import numpy as np

from cc_core.support.memory import TooLarge

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

from cc_core.linalg.ordering cimport minimum_degree
from cc_core.simd.kernels cimport Factor, kernels_for
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, Buckets, bucket, ints_of, reals_of


cdef enum:
    MAX_WIDTH = 48  # columns in a supernode; a multiple of the kernel's tile
    PADDING = 32  # doubles that the kernel may read past the last panel

cdef Py_ssize_t MAX_STORED = 400_000_000


@cython.final
cdef class Symbolic:
    """The structure of the factor of a symmetric matrix, given one triangle's entries with no repeats."""

    def __init__(self, int size, rows, columns, Clock clock not None):
        cdef Py_ssize_t k, count = len(rows)
        cdef const int* row = ints_of(rows, count, "rows")
        cdef const int* column = ints_of(columns, count, "columns")
        cdef Arena scratch = Arena()
        self.arena, self.size, self.n_entries = Arena(), size, count
        self.entry_row, self.entry_column = self.arena.ints(count), self.arena.ints(count)
        cdef int* ends = scratch.ints(2 * count)
        for k in range(count):
            if not (0 <= row[k] < size and 0 <= column[k] < size):
                raise ValueError(f"entry {k} is outside the matrix")
            self.entry_row[k], self.entry_column[k] = row[k], column[k]
            ends[2 * k], ends[2 * k + 1] = row[k], column[k]
            if row[k] == column[k]:
                ends[2 * k] = ends[2 * k + 1] = size
        cdef Buckets neighbours = bucket(scratch, ends, 2 * count, size + 1)
        for k in range(2 * count):
            neighbours.item[k] = ends[neighbours.item[k] ^ 1]
        self.order, self.rank = minimum_degree(self.arena, size, neighbours, clock), self.arena.ints(size)
        cdef int* parent = self.elimination_tree(scratch, neighbours)
        self.form_supernodes(parent, self.column_counts(scratch, neighbours, parent, clock))
        self.list_rows(scratch, neighbours, parent)
        self.entry_place = <Py_ssize_t*>self.arena.take(count, sizeof(Py_ssize_t))
        self.diagonal_place = <Py_ssize_t*>self.arena.take(size, sizeof(Py_ssize_t))
        for k in range(count):
            self.entry_place[k] = self.place(self.rank[row[k]], self.rank[column[k]])
        for k in range(size):
            self.diagonal_place[k] = self.place(k, k)

    cdef int* elimination_tree(self, Arena scratch, Buckets neighbours) except NULL:
        """Also renumbers the order so that each subtree is contiguous. A root's parent is `size`."""
        cdef int n = self.size, k, q, i, above
        cdef int* parent = scratch.ints(n, n)
        cdef int* ancestor = scratch.ints(n, n)
        for k in range(n):
            self.rank[self.order[k]] = k
        for k in range(n):
            for q in range(neighbours.start[self.order[k]], neighbours.start[self.order[k] + 1]):
                i = self.rank[neighbours.item[q]]
                while i < k:
                    above, ancestor[i] = ancestor[i], k
                    if above == n:
                        parent[i] = k
                    i = above
        cdef int* subtree = scratch.ints(n + 1, 1)
        cdef int* free_end = scratch.ints(n + 1)
        cdef int* post = scratch.ints(n + 1)
        cdef int* post_parent = scratch.ints(n)
        for k in range(n):
            subtree[parent[k]] += subtree[k]
        post[n] = free_end[n] = n
        for k in range(n - 1, -1, -1):
            post[k] = free_end[k] = free_end[parent[k]] - 1
            free_end[parent[k]] -= subtree[k]
            post_parent[post[k]] = post[parent[k]]
        for i in range(n):
            self.rank[i] = post[self.rank[i]]
            self.order[self.rank[i]] = i
        return post_parent

    cdef int* column_counts(self, Arena scratch, Buckets neighbours, const int* parent, Clock clock) except NULL:
        cdef int k, q, i
        cdef int* counts = scratch.ints(self.size, 1)
        cdef int* seen_in = scratch.ints(self.size, -1)
        cdef Py_ssize_t total = 0
        for k in range(self.size):
            for q in range(neighbours.start[self.order[k]], neighbours.start[self.order[k] + 1]):
                i = self.rank[neighbours.item[q]]
                while i < k and seen_in[i] != k:
                    seen_in[i] = k
                    counts[i] += 1
                    total += 1
                    i = parent[i]
            if total > MAX_STORED:
                raise TooLarge(f"the sparse factor passes the limit of {MAX_STORED:,} entries")
            if k % 256 == 255 and clock.over():
                clock.raise_pending()
                raise TimeoutError
        return counts

    cdef int form_supernodes(self, const int* parent, const int* counts) except -1:
        """A column joins the one before if it is its parent and that stores few extra zeros."""
        cdef Factor* f = &self.shape
        cdef Py_ssize_t k, s, width = 0, zeros = 0, height
        f.size, f.first, f.supernode_of = self.size, self.arena.ints(self.size + 1), self.arena.ints(self.size)
        for k in range(self.size):
            if k:
                zeros += width * (counts[k] + 1 - counts[k - 1])
            if not k or parent[k - 1] != k or width == MAX_WIDTH or zeros > 4 + 0.15 * width * (width + counts[k]):
                f.first[f.n_supernodes], width, zeros = k, 0, 0
                f.n_supernodes += 1
            f.supernode_of[k] = f.n_supernodes - 1
            width += 1
            self.flops += <double>counts[k] * counts[k]
        f.first[f.n_supernodes] = self.size
        f.row_start = <Py_ssize_t*>self.arena.take(f.n_supernodes + 1, sizeof(Py_ssize_t))
        f.offset = <Py_ssize_t*>self.arena.take(f.n_supernodes + 1, sizeof(Py_ssize_t))
        for s in range(f.n_supernodes):
            width = f.first[s + 1] - f.first[s]
            height = width - 1 + counts[f.first[s + 1] - 1]
            f.row_start[s + 1], f.offset[s + 1] = f.row_start[s] + height, f.offset[s] + width * height
        self.n_stored = f.offset[f.n_supernodes]
        return 0

    cdef int list_rows(self, Arena scratch, Buckets neighbours, const int* parent) except -1:
        cdef Factor* f = &self.shape
        cdef int k, q, s, own
        cdef int* filled = scratch.ints(f.n_supernodes)
        f.rows = self.arena.ints(f.row_start[f.n_supernodes])
        for k in range(self.size):
            own = f.supernode_of[k]
            f.rows[f.row_start[own] + filled[own]] = k
            filled[own] += 1
            for q in range(neighbours.start[self.order[k]], neighbours.start[self.order[k] + 1]):
                s = f.supernode_of[self.rank[neighbours.item[q]]]
                while s < own and f.rows[f.row_start[s] + filled[s] - 1] != k:
                    f.rows[f.row_start[s] + filled[s]] = k
                    filled[s] += 1
                    s = f.supernode_of[parent[f.first[s + 1] - 1]]
        return 0

    cdef Py_ssize_t place(self, int i, int j) noexcept:
        cdef const Factor* f = &self.shape
        cdef int row = max(i, j), column = min(i, j), s = f.supernode_of[column]
        cdef const int* rows = f.rows + f.row_start[s]
        cdef Py_ssize_t height = f.row_start[s + 1] - f.row_start[s], low = 0, span = height
        while span > 1:
            low += span // 2 if rows[low + span // 2] <= row else 0
            span -= span // 2
        return f.offset[s] + (column - f.first[s]) * height + low


@cython.final
cdef class Ldl:
    """One thread's numbers for a `Symbolic` structure."""

    def __init__(self, Symbolic symbolic not None, instruction_set=None):
        cdef Arena arena = Arena()
        cdef Py_ssize_t n = symbolic.size, count = symbolic.shape.n_supernodes
        self.symbolic, self.arena, self.f, self.kernels = symbolic, arena, symbolic.shape, kernels_for(instruction_set)
        self.entries, self.diagonal = arena.reals(symbolic.n_entries), arena.reals(n)
        self.permuted, self.residual, self.trial = arena.reals(n), arena.reals(n), arena.reals(n)
        self.f.values, self.f.packed = arena.reals(symbolic.n_stored + PADDING), arena.reals(MAX_WIDTH * MAX_WIDTH)
        self.f.diagonal, self.f.pivots, self.f.gathered = arena.reals(n), arena.reals(n), arena.reals(n)
        self.f.head, self.f.next, self.f.cursor = arena.ints(count), arena.ints(count), arena.ints(count)
        self.f.relative, self.f.mapped = arena.ints(n), arena.ints(n)

    cdef int factor(self, bint quasi_definite, Clock clock) noexcept nogil:
        """The number of negative pivots, or -1 if the clock ran out."""
        cdef Factor* f = &self.f
        cdef Py_ssize_t k
        cdef int begin = 0, end = 0
        memset(f.values, 0, self.symbolic.n_stored * sizeof(double))
        for k in range(self.symbolic.n_entries):
            f.values[self.symbolic.entry_place[k]] = self.entries[k]
        for k in range(f.size):
            f.diagonal[k] = self.diagonal[self.symbolic.order[k]]
            f.values[self.symbolic.diagonal_place[k]] += f.diagonal[k]
        memset(f.head, -1, f.n_supernodes * sizeof(int))
        f.quasi_definite, f.n_negative = quasi_definite, 0
        while begin < f.n_supernodes:
            while end < f.n_supernodes and f.offset[end] - f.offset[begin] < 100_000:
                end += 1
            if begin and clock.over():
                return -1
            self.kernels.factor(f, begin, end)
            begin = end
        return f.n_negative

    cdef void substitute(self, const double* rhs, double* x) noexcept nogil:
        cdef const int* order = self.symbolic.order
        cdef Py_ssize_t k
        for k in range(self.f.size):
            self.permuted[k] = rhs[order[k]]
        self.kernels.substitute(&self.f, self.permuted)
        for k in range(self.f.size):
            x[order[k]] = self.permuted[k]

    cdef double residual_of(self, const double* rhs, const double* x) noexcept nogil:
        cdef const int* row = self.symbolic.entry_row
        cdef const int* column = self.symbolic.entry_column
        cdef double* residual = self.residual
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.f.size):
            residual[k] = rhs[k] - self.diagonal[k] * x[k]
        for k in range(self.symbolic.n_entries):
            residual[row[k]] -= self.entries[k] * x[column[k]]
            if row[k] != column[k]:
                residual[column[k]] -= self.entries[k] * x[row[k]]
        for k in range(self.f.size):
            total += fabs(residual[k])
        return total if total == total else INFINITY

    cdef double solve(self, const double* rhs, double* x, double accuracy, int max_refinements) noexcept nogil:
        """Refines against the present `diagonal`, which may differ from the factored one.

        Returns the residual relative to the right-hand side.
        """
        cdef Py_ssize_t k
        cdef int _round
        cdef double error, better, scale = 1e-300
        for k in range(self.f.size):
            scale += fabs(rhs[k])
        self.substitute(rhs, x)
        error = self.residual_of(rhs, x)
        for _round in range(max_refinements):
            if error <= accuracy * scale:
                break
            self.substitute(self.residual, self.trial)
            for k in range(self.f.size):
                self.trial[k] += x[k]
            better = self.residual_of(rhs, self.trial)
            if better < error:
                memcpy(x, self.trial, self.f.size * sizeof(double))
            if not better < 0.5 * error:
                return min(better, error) / scale
            error = better
        return error / scale

    def factorise(self, entries, diagonal, bint quasi_definite, Clock clock not None):
        """The number of negative eigenvalues. Raises TimeoutError if the clock runs out."""
        cdef Py_ssize_t n = self.f.size, count = self.symbolic.n_entries
        cdef int n_negative
        memcpy(self.entries, reals_of(entries, count, "entries"), count * sizeof(double))
        memcpy(self.diagonal, reals_of(diagonal, n, "diagonal"), n * sizeof(double))
        with nogil:
            n_negative = self.factor(quasi_definite, clock)
        if n_negative < 0:
            clock.raise_pending()
            raise TimeoutError
        return n_negative

    def solution(self, rhs):
        """For the matrix last factorised."""
        x = np.empty(self.f.size)
        self.solve(reals_of(rhs, self.f.size, "rhs"), reals_of(x, self.f.size, "x"), 1e-14, 2)
        return x
