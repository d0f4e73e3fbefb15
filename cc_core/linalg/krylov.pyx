"""Square sparse systems with no fill: BiCGSTAB (van der Vorst, 1992).

The preconditioner is an incomplete LU. Where that is slow and the matrix is like that of diffusion, it is multigrid.
"""

cimport cython
from libc.math cimport copysign, fabs
from libc.string cimport memcpy, memset

from cc_core.linalg.multigrid cimport Square, hierarchy, is_like_diffusion, multiply
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, sort_ints


cdef enum:
    N_VECTORS = 6
    ROWS_PER_THREAD = 16384  # fewer do not repay waking it
    PATIENCE = 60  # iterations without a new least residual
    QUICK = 4  # iterations; an incomplete LU that needs no more is cheaper than multigrid
    MULTIGRID_ITERATIONS = 30  # if it needs more, it does not suit the matrix

cdef double MOST_WORK = 200  # of the factorisation for each entry; a dense row and column would make it quadratic
cdef double RELAXATION = 0.97  # the share of the dropped fill that goes to the pivot (Axelsson and Lindskog, 1986)
cdef double LEAST_PIVOT = 1e-4  # of the row's largest entry
cdef double DIVERGED = 1e12  # times the first squared residual


cdef inline double dot(const double* a, const double* b, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    cdef double even = 0, odd = 0
    for i in range(0, size - 1, 2):  # two sums, since each addition waits for the last
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    return even + odd + (a[size - 1] * b[size - 1] if size % 2 else 0)


cdef void substitute(Square matrix, const double* factor, const double* vector, double* solved) noexcept nogil:
    """Solve with the incomplete factors."""
    cdef Py_ssize_t i, k
    cdef double total
    for i in range(matrix.size):
        total = vector[i]
        for k in range(matrix.indptr[i], matrix.diagonal[i]):
            total -= factor[k] * solved[matrix.indices[k]]
        solved[i] = total
    for i in range(matrix.size - 1, -1, -1):
        total = solved[i]
        for k in range(matrix.indptr[i + 1] - 1, matrix.diagonal[i], -1):
            total -= factor[k] * solved[matrix.indices[k]]
        solved[i] = total * factor[matrix.diagonal[i]]


@cython.final
cdef class Krylov:
    """Solves with a square part of a CSR matrix, whose numbers may change."""

    cdef bint analyse(self, Py_ssize_t size, const int* rows, const int* position, const int* indptr,
                      const int* indices, int n_threads) except -1:
        """Take those rows, and the columns that have a `position`. Say whether the factorisation is cheap.

        The row `rows[i]` must have an entry in the column at position i.
        """
        cdef Py_ssize_t i, k, count = 0
        cdef int j
        cdef double work = 0
        for i in range(size):
            count += indptr[rows[i] + 1] - indptr[rows[i]]
        self.arena = Arena()
        self.size = self.matrix.size = size
        self.multigrid = None
        self.has_tried_multigrid = False
        self.n_threads = max(1, min(n_threads, size // ROWS_PER_THREAD))
        self.matrix.indptr = self.arena.ints(size + 1)
        self.matrix.indices = self.arena.ints(count)
        self.matrix.diagonal = self.arena.ints(size)
        self.source = self.arena.ints(count)
        self.entry_in = self.arena.ints(size, -1)
        self.matrix.entries = self.arena.reals(count)
        self.factor = self.arena.reals(count)
        self.vectors = self.arena.reals(N_VECTORS * size)
        count = 0
        for i in range(size):
            for k in range(indptr[rows[i]], indptr[rows[i] + 1]):
                if (j := position[indices[k]]) >= 0:
                    self.matrix.indices[count] = j
                    self.entry_in[j] = k
                    count += 1
            self.matrix.indptr[i + 1] = count
            sort_ints(self.matrix.indices + self.matrix.indptr[i], count - self.matrix.indptr[i])
            for k in range(self.matrix.indptr[i], count):
                j = self.matrix.indices[k]
                self.source[k] = self.entry_in[j]
                self.entry_in[j] = -1
                if j == i:
                    self.matrix.diagonal[i] = k
                elif j < i:
                    work += self.matrix.indptr[j + 1] - self.matrix.diagonal[j]
        return work <= MOST_WORK * count

    cdef void factorise(self, const double* entries) noexcept nogil:
        """Take the matrix's numbers, and prepare the preconditioner."""
        cdef Py_ssize_t k
        for k in range(self.matrix.indptr[self.size]):
            self.matrix.entries[k] = entries[self.source[k]]
        if self.multigrid is None:
            self.eliminate()
        else:
            self.multigrid.update()

    cdef void eliminate(self) noexcept nogil:
        """Factorise the matrix within its own pattern."""
        cdef Square matrix = self.matrix
        cdef double* factor = self.factor
        cdef Py_ssize_t i, j, k, q
        cdef int target
        cdef double dropped, largest, pivot, multiplier
        for i in range(self.size):
            largest = dropped = 0
            for k in range(matrix.indptr[i], matrix.indptr[i + 1]):
                factor[k] = matrix.entries[k]
                largest = max(largest, fabs(factor[k]))
                self.entry_in[matrix.indices[k]] = k
            for k in range(matrix.indptr[i], matrix.diagonal[i]):
                j = matrix.indices[k]
                factor[k] = multiplier = factor[k] * factor[matrix.diagonal[j]]
                for q in range(matrix.diagonal[j] + 1, matrix.indptr[j + 1]):
                    target = self.entry_in[matrix.indices[q]]
                    if target >= 0:
                        factor[target] -= multiplier * factor[q]
                    else:
                        dropped += multiplier * factor[q]
            for k in range(matrix.indptr[i], matrix.indptr[i + 1]):
                self.entry_in[matrix.indices[k]] = -1
            pivot = factor[matrix.diagonal[i]]
            if fabs(dropped) < 0.5 * fabs(pivot):  # more could cancel the pivot
                pivot -= RELAXATION * dropped
            pivot = copysign(max(fabs(pivot), LEAST_PIVOT * largest), pivot)
            factor[matrix.diagonal[i]] = 1 / pivot if largest else 0

    cdef void start_multigrid(self) noexcept with gil:
        try:
            self.multigrid = hierarchy(self.matrix, self.n_threads)
        except MemoryError:  # the incomplete LU goes on
            pass

    cdef void apply(self, const double* vector, double* solved, double* product) noexcept nogil:
        """Solve with the preconditioner, and multiply the answer by the matrix."""
        if self.multigrid is None:
            substitute(self.matrix, self.factor, vector, solved)
        else:
            self.multigrid.cycle(vector, solved)
        multiply(&self.matrix, solved, product, self.n_threads)

    cdef double solve(self, const double* rhs, double goal, int max_iterations, Clock clock, double* x) noexcept nogil:
        """Bring the squared residual down to `goal`. Return the least that was reached, and leave its iterate in x."""
        cdef double least
        self.iterations = 0
        if not self.has_tried_multigrid and is_like_diffusion(&self.matrix):
            least = self.iterate(rhs, goal, QUICK, clock, x)
            if least <= goal or clock.over():
                return least
            self.has_tried_multigrid = True
            self.start_multigrid()
        if self.multigrid is not None:
            least = self.iterate(rhs, goal, MULTIGRID_ITERATIONS, clock, x)
            if least <= goal or clock.over():
                return least
            with gil:
                self.multigrid = None
            self.eliminate()
        return self.iterate(rhs, goal, max_iterations, clock, x)

    cdef double iterate(self, const double* rhs, double goal, int limit, Clock clock, double* x) noexcept nogil:
        """Run BiCGSTAB from zero with the present preconditioner, for at most `limit` iterations."""
        cdef Py_ssize_t i, size = self.size
        cdef double* iterate = self.vectors
        cdef double* direction = iterate + size
        cdef double* along = direction + size  # the matrix times the preconditioned direction
        cdef double* residual = along + size
        cdef double* across = residual + size  # the same of the residual
        cdef double* solved = across + size
        cdef double first = dot(rhs, rhs, size)
        cdef double least = first, norm = first, rho = first, beta = 0, omega = 0, alpha, last_rho
        cdef int count = 0, best_iteration = 0
        memset(self.vectors, 0, 3 * size * sizeof(double))
        memset(x, 0, size * sizeof(double))
        memcpy(residual, rhs, size * sizeof(double))
        while least > goal and norm < DIVERGED * first and not clock.over():
            if count >= min(limit, best_iteration + PATIENCE):
                break
            count += 1
            for i in range(size):
                direction[i] = residual[i] + beta * (direction[i] - omega * along[i])
            self.apply(direction, solved, along)
            alpha = rho / dot(rhs, along, size)
            for i in range(size):
                iterate[i] += alpha * solved[i]
                residual[i] -= alpha * along[i]
            self.apply(residual, solved, across)
            norm = dot(across, across, size)
            omega = dot(across, residual, size) / norm if norm else 0
            last_rho = rho
            norm = rho = 0
            for i in range(size):
                iterate[i] += omega * solved[i]
                residual[i] -= omega * across[i]
                norm += residual[i] * residual[i]
                rho += residual[i] * rhs[i]
            beta = rho / last_rho * alpha / omega
            if norm < least:
                least = norm
                best_iteration = count
                memcpy(x, iterate, size * sizeof(double))
        self.iterations += count
        return least
