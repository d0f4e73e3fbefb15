"""Sparse L D L' of a symmetric indefinite matrix, with its inertia. `simd/lanes/multifrontal.pxi` does the arithmetic.

The core has its own because it must run below the GIL, need NumPy alone, and cost microseconds on tiny systems.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport free
from libc.string cimport memcpy

from cc_core.linalg.symbolic cimport Symbolic
from cc_core.simd.fronts cimport Buffer, Front, Store
from cc_core.simd.kernels cimport kernels_for
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, int_array, real_array, reals_of

cdef double THRESHOLD = 1e-8  # Ipopt's for MA57: few delays, and refinement makes up the accuracy
cdef double SWOLLEN = 1.3, SLIGHT = 1e4  # times the entries that the pattern promised, plus a number
cdef double NEGLIGIBLE_SLOPE = 1e-100  # in the border; scaling up a smaller one could overflow


cdef bint is_late(void* clock) noexcept nogil:
    return (<Clock>clock).over()


@cython.final
@cython.no_gc_clear  # `__dealloc__` reads the arena
cdef class Ldl:
    """The numbers for a `Symbolic` structure. One thread may call it at a time, and it uses `n_threads` itself.

    The inertia, and the vectors that Python sees, are those of the matrix with its border eliminated. Below the GIL a
    vector has room for the border, where a right-hand side is zero.
    """

    def __init__(self, Symbolic symbolic not None, instruction_set=None):
        cdef Arena arena = Arena()
        cdef Py_ssize_t n = symbolic.size
        self.symbolic, self.arena, self.kernels = symbolic, arena, kernels_for(instruction_set)
        self.entries, self.diagonal = arena.reals(symbolic.n_entries), arena.reals(n)
        self.permuted, self.solved = arena.reals(n), arena.reals(n)
        self.residual, self.trial = arena.reals(n), arena.reals(n)
        self.f.tree, self.f.entries, self.f.diagonal = &symbolic.tree, self.entries, self.diagonal
        self.f.is_late = is_late
        self.f.fronts = <Front*>arena.take(symbolic.tree.n_fronts, sizeof(Front))
        self.f.stores = <Store*>arena.take(symbolic.n_stores, sizeof(Store))
        self.scratch = <Buffer*>arena.take(symbolic.n_stores, sizeof(Buffer))
        self.f.inverse, self.f.inverse_beside, self.f.gathered = arena.reals(n), arena.reals(n), arena.reals(n)
        self.f.partner, self.n_stores, self.n_threads, self.threshold = arena.ints(n), symbolic.n_stores, 1, THRESHOLD

    def __dealloc__(self):
        cdef int k
        for k in range(self.n_stores):
            free(self.f.stores[k].values.data)
            free(self.f.stores[k].variables.data)
            free(self.f.stores[k].stack.data)
            free(self.scratch[k].data)

    cdef void reset(self, int n_threads) noexcept nogil:
        """For a new solve, which must not depend on how strict the last one had to be."""
        self.n_threads, self.threshold = n_threads, THRESHOLD

    cdef void prepare_border(self, bint quasi_definite) noexcept nogil:
        """Set its diagonal, and scale its unknowns so that the multipliers' rows have largest entries of 1.

        A sum can have any size, and its pivots would then be refused. No other unknown changes.
        """
        cdef const int* row = self.symbolic.entry_row
        cdef const int* column = self.symbolic.entry_column
        cdef Py_ssize_t k, count = self.symbolic.n_border, first = self.symbolic.size - 2 * count
        cdef double* factor = self.trial
        for k in range(first, first + 2 * count):
            self.diagonal[k] = quasi_definite * (1 if k < first + count else -1)
            factor[k] = 0
        for k in range(self.symbolic.first_in_border, self.symbolic.n_entries):
            if row[k] >= first + count:
                if column[k] < first:
                    factor[row[k]] = max(factor[row[k]], fabs(self.entries[k]))
                else:
                    factor[column[k]] = fabs(self.entries[k])
        for k in range(first, first + count):
            factor[k + count] = 1 / factor[k + count] if factor[k + count] > NEGLIGIBLE_SLOPE else 1
            factor[k] = 1 / (factor[k] * factor[k + count]) if factor[k] else 1
        for k in range(self.symbolic.first_in_border, self.symbolic.n_entries):
            self.entries[k] *= factor[row[k]] * (factor[column[k]] if column[k] >= first else 1)

    cdef bint factor_store(self, int k, int thread, int n_threads) noexcept nogil:
        cdef Store* store = self.f.stores + k
        cdef const int* start = self.symbolic.by_store.start + k
        store.values.used = store.variables.used = store.stack.used = 0
        store.n_negative = store.n_zero = store.n_delayed = 0
        return self.kernels.factor(&self.f, self.symbolic.by_store.item + start[0], start[1] - start[0],
                                   self.scratch + thread, n_threads)

    cdef int factor(self, bint quasi_definite, Clock clock) noexcept nogil:
        """The number of negative eigenvalues, or -1 if time or memory ran out. The same bits on any number of threads.

        If the diagonal's signs make the matrix `quasi_definite`, it needs no pivoting (Vanderbei, 1995).
        """
        cdef int k, top = self.n_stores - 1, n_failed = 0, n_negative = 0, n_threads = min(self.n_threads, top)
        self.f.threshold, self.f.clock, self.is_factored = 0 if quasi_definite else self.threshold, <void*>clock, False
        if self.symbolic.n_border:
            self.prepare_border(quasi_definite)
        if n_threads > 1:
            for k in prange(top, num_threads=n_threads, schedule="dynamic"):
                n_failed += not self.factor_store(k, threadid(), 1)
        else:
            for k in range(top):
                n_failed += n_failed > 0 or not self.factor_store(k, 0, 1)
        if n_failed or not self.factor_store(top, 0, self.n_threads):
            return -1
        self.is_factored, self.n_zero, self.n_delayed = True, 0, 0
        cdef Py_ssize_t n_stored = 0
        for k in range(self.n_stores):
            n_stored += self.f.stores[k].values.used
            n_negative += self.f.stores[k].n_negative
            self.n_zero += self.f.stores[k].n_zero
            self.n_delayed += self.f.stores[k].n_delayed
        self.is_swollen = n_stored > SWOLLEN * self.symbolic.n_stored + SLIGHT
        self.n_zero += n_negative < self.symbolic.n_border  # which only a singular factor can show
        return max(n_negative - self.symbolic.n_border, 0)

    cdef void substitute(self, const double* rhs, double* x) noexcept nogil:
        cdef const int* order = self.symbolic.tree.order
        cdef Py_ssize_t k
        for k in range(self.symbolic.size):
            self.permuted[k] = rhs[order[k]]
        if self.is_factored:
            self.kernels.substitute(&self.f, self.permuted, self.solved)
        for k in range(self.symbolic.size):
            x[order[k]] = self.solved[k]

    cdef double residual_of(self, const double* rhs, const double* x) noexcept nogil:
        cdef const int* row = self.symbolic.entry_row
        cdef const int* column = self.symbolic.entry_column
        cdef double* residual = self.residual
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.symbolic.size):
            residual[k] = rhs[k] - self.diagonal[k] * x[k]
        for k in range(self.symbolic.n_entries):
            residual[row[k]] -= self.entries[k] * x[column[k]]
            if row[k] != column[k]:
                residual[column[k]] -= self.entries[k] * x[row[k]]
        for k in range(self.symbolic.size):
            total += fabs(residual[k])
        return total if total == total else INFINITY

    cdef double solve(self, const double* rhs, double* x, double accuracy, int max_refinements) noexcept nogil:
        """With iterative refinement. Returns the residual, relative to the right-hand side and the solution."""
        cdef Py_ssize_t k
        cdef int _round
        cdef double error, better, scale = 1e-300, length = 0
        self.substitute(rhs, x)
        for k in range(self.symbolic.size):
            scale, length = scale + fabs(rhs[k]), length + fabs(x[k])
        scale += min(length, 1e6 * scale)
        error = self.residual_of(rhs, x)
        for _round in range(max_refinements):
            if error <= accuracy * scale:
                break
            self.substitute(self.residual, self.trial)
            for k in range(self.symbolic.size):
                self.trial[k] += x[k]
            better = self.residual_of(rhs, self.trial)
            if better < error:
                memcpy(x, self.trial, self.symbolic.size * sizeof(double))
            if not better < 0.5 * error:
                return min(better, error) / scale
            error = better
        return error / scale

    def factorise(self, entries, diagonal, bint quasi_definite, Clock clock not None):
        """The number of negative eigenvalues. Raises TimeoutError if the clock runs out."""
        cdef Py_ssize_t n = self.symbolic.size - 2 * self.symbolic.n_border, count = self.symbolic.n_entries
        cdef int n_negative
        memcpy(self.entries, reals_of(entries, count, "entries"), count * sizeof(double))
        memcpy(self.diagonal, reals_of(diagonal, n, "diagonal"), n * sizeof(double))
        with nogil:
            n_negative = self.factor(quasi_definite, clock)
        if n_negative < 0:
            clock.raise_pending()
            raise MemoryError("the sparse factor is too large to hold") if clock.remaining() else TimeoutError()
        return n_negative

    def solution(self, rhs):
        """Solve with the matrix last factorised."""
        cdef Py_ssize_t n_hidden = 2 * self.symbolic.n_border
        if n_hidden:
            rhs = np.concatenate([rhs, np.zeros(n_hidden)])
        x = np.empty(self.symbolic.size)
        self.solve(reals_of(rhs, self.symbolic.size, "rhs"), reals_of(x, self.symbolic.size, "x"), 1e-14, 2)
        return x[:self.symbolic.size - n_hidden]

    def matrix(self):
        """The one last factorised: its entries' rows, columns and values, and its diagonal."""
        cdef Py_ssize_t count = self.symbolic.n_entries
        return (int_array(self.symbolic.entry_row, count), int_array(self.symbolic.entry_column, count),
                real_array(self.entries, count), real_array(self.diagonal, self.symbolic.size))
