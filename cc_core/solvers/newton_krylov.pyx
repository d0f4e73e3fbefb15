"""Newton's step for equations that each have a variable of their own, as those of a discretised field do.

Least squares would square such a system's condition number. Other variables stay, and inequalities are ignored.
"""

cimport cython
from libc.math cimport fabs

from cc_core.linalg.krylov cimport Krylov
from cc_core.solvers.linearised cimport Linearised
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena


cdef int largest_entry(const Linearised* rows, int i, const int* position) noexcept nogil:
    """Return the column of the row's largest entry, or -1. With `position`, only a column that has none counts."""
    cdef int k, column = -1
    cdef double largest = 0
    for k in range(rows.indptr[i], rows.indptr[i + 1]):
        if fabs(rows.entries[k]) > largest and not (position and position[rows.indices[k]] >= 0):
            largest = fabs(rows.entries[k])
            column = rows.indices[k]
    return column


@cython.final
cdef class NewtonKrylov:
    cdef bint prepare(self, const Linearised* rows, int n_threads) except -1:
        """Match each equation to a variable with a large entry in it, and say whether the system can be solved so."""
        cdef int i, j, size = 0
        self.arena = Arena()
        self.rows = rows
        self.equations = self.arena.ints(rows.m)
        self.position = self.arena.ints(rows.n, -1)
        cdef int* is_matched = self.arena.ints(rows.m)
        for i in range(rows.m):
            if rows.row_low[i] == rows.row_high[i] and (j := largest_entry(rows, i, NULL)) >= 0:
                if self.position[j] < 0:
                    self.position[j] = size
                    is_matched[size] = True
                self.equations[size] = i
                size += 1
        for i in range(size):
            if not is_matched[i]:
                if (j := largest_entry(rows, self.equations[i], self.position)) < 0:
                    return False
                self.position[j] = i
        self.rhs = self.arena.reals(size)
        self.solution = self.arena.reals(size)
        self.krylov = Krylov()
        return size and self.krylov.analyse(size, self.equations, self.position, rows.indptr, rows.indices, n_threads)

    cdef double solve(self, double goal, int max_iterations, Clock clock, double* step) noexcept nogil:
        """Find a step that brings the equations' sum of squares down to `goal`, and return the sum that it reaches."""
        cdef Py_ssize_t i, j
        for i in range(self.krylov.size):
            self.rhs[i] = self.rows.row_low[self.equations[i]]
        self.krylov.factorise(self.rows.entries)
        cdef double reached = self.krylov.solve(self.rhs, goal, max_iterations, clock, self.solution)
        for j in range(self.rows.n):
            step[j] = self.solution[self.position[j]] if self.position[j] >= 0 else 0
        return reached
