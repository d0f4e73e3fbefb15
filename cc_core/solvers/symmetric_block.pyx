"""A block whose Jacobian is symmetric once its columns are put in order, as that of a discretised field often is.

L D L' then needs a fraction of the work of L U, and uses vector kernels and threads.
"""

import numpy as np

cimport cython

from cc_core.linalg.ldl cimport Ldl
from cc_core.linalg.symbolic cimport Symbolic
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport ints_of

cdef double ACCURATE = 1e-10  # a solve's relative residual, at which refinement stops


@cython.final
cdef class SymmetricBlock:
    """For the entries' rows and columns, and the column that belongs on each row's diagonal."""

    def __init__(self, rows, columns, diagonal, int n_threads, Clock clock not None):
        cdef int size = len(diagonal)
        if not np.array_equal(np.sort(diagonal), np.arange(size)):
            raise ValueError("the diagonal must have each column once")
        partners = np.argsort(diagonal).astype(np.int32)[columns]
        sources = np.flatnonzero(partners <= rows).astype(np.int32)
        self.ldl = Ldl(Symbolic(size, rows[sources].astype(np.int32), partners[sources], clock))
        self.ldl.n_threads, self.arrays, self.n_block_entries = n_threads, (sources, diagonal), len(rows)
        self.sources, self.columns = ints_of(sources, len(sources), "sources"), ints_of(diagonal, size, "diagonal")
        self.solved = self.ldl.arena.reals(size)

    cdef bint solve(self, const double* jacobian, double* vector, Clock clock) noexcept nogil:
        """In place. False if time or memory ran out."""
        cdef Py_ssize_t k
        for k in range(self.ldl.symbolic.n_entries):
            self.ldl.entries[k] = jacobian[self.sources[k]]
        if self.ldl.factor(False, clock) < 0:
            return False
        self.ldl.solve(vector, self.solved, ACCURATE, 1)
        for k in range(self.ldl.symbolic.size):
            vector[self.columns[k]] = self.solved[k]
        return True
