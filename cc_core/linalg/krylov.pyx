"""Square sparse systems with no fill: BiCGSTAB (van der Vorst, 1992), preconditioned by an incomplete LU."""

cimport cython
from cython.parallel cimport prange
from libc.math cimport copysign, fabs
from libc.string cimport memcpy, memset

from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, sort_ints


cdef enum:
    N_VECTORS = 6
    ROWS_PER_THREAD = 16384  # fewer do not repay waking it
    PATIENCE = 60  # iterations without a new least residual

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
        self.size = size
        self.n_threads = max(1, min(n_threads, size // ROWS_PER_THREAD))
        self.indptr = self.arena.ints(size + 1)
        self.indices = self.arena.ints(count)
        self.diagonal = self.arena.ints(size)
        self.source = self.arena.ints(count)
        self.entry_in = self.arena.ints(size, -1)
        self.entries = self.arena.reals(count)
        self.factor = self.arena.reals(count)
        self.vectors = self.arena.reals(N_VECTORS * size)
        count = 0
        for i in range(size):
            for k in range(indptr[rows[i]], indptr[rows[i] + 1]):
                if (j := position[indices[k]]) >= 0:
                    self.indices[count] = j
                    self.entry_in[j] = k
                    count += 1
            self.indptr[i + 1] = count
            sort_ints(self.indices + self.indptr[i], count - self.indptr[i])
            for k in range(self.indptr[i], count):
                j = self.indices[k]
                self.source[k] = self.entry_in[j]
                self.entry_in[j] = -1
                if j == i:
                    self.diagonal[i] = k
                elif j < i:
                    work += self.indptr[j + 1] - self.diagonal[j]
        return work <= MOST_WORK * count

    cdef void factorise(self, const double* entries) noexcept nogil:
        """Take the matrix's numbers, and eliminate within its own pattern."""
        cdef double* factor = self.factor
        cdef Py_ssize_t i, j, k, q
        cdef int target
        cdef double dropped, largest, pivot, multiplier
        for i in range(self.size):
            largest = dropped = 0
            for k in range(self.indptr[i], self.indptr[i + 1]):
                factor[k] = self.entries[k] = entries[self.source[k]]
                largest = max(largest, fabs(factor[k]))
                self.entry_in[self.indices[k]] = k
            for k in range(self.indptr[i], self.diagonal[i]):
                j = self.indices[k]
                factor[k] = multiplier = factor[k] * factor[self.diagonal[j]]
                for q in range(self.diagonal[j] + 1, self.indptr[j + 1]):
                    target = self.entry_in[self.indices[q]]
                    if target >= 0:
                        factor[target] -= multiplier * factor[q]
                    else:
                        dropped += multiplier * factor[q]
            for k in range(self.indptr[i], self.indptr[i + 1]):
                self.entry_in[self.indices[k]] = -1
            pivot = factor[self.diagonal[i]]
            if fabs(dropped) < 0.5 * fabs(pivot):  # more could cancel the pivot
                pivot -= RELAXATION * dropped
            factor[self.diagonal[i]] = 1 / copysign(max(fabs(pivot), LEAST_PIVOT * largest), pivot) if largest else 0

    cdef void apply(self, const double* vector, double* solved, double* product) noexcept nogil:
        """Solve with the incomplete factors, and multiply the answer by the matrix."""
        cdef Py_ssize_t i, k
        cdef double total
        for i in range(self.size):
            total = vector[i]
            for k in range(self.indptr[i], self.diagonal[i]):
                total -= self.factor[k] * solved[self.indices[k]]
            solved[i] = total
        for i in range(self.size - 1, -1, -1):
            total = solved[i]
            for k in range(self.indptr[i + 1] - 1, self.diagonal[i], -1):
                total -= self.factor[k] * solved[self.indices[k]]
            solved[i] = total * self.factor[self.diagonal[i]]
        for i in prange(self.size, num_threads=self.n_threads, schedule="static"):
            total = 0
            for k in range(self.indptr[i], self.indptr[i + 1]):
                total = total + self.entries[k] * solved[self.indices[k]]
            product[i] = total

    cdef double solve(self, const double* rhs, double goal, int max_iterations, Clock clock, double* x) noexcept nogil:
        """Bring the squared residual down to `goal`. Return the least that was reached, and leave its iterate in x."""
        cdef Py_ssize_t i, size = self.size
        cdef double* iterate = self.vectors
        cdef double* direction = iterate + size
        cdef double* along = direction + size  # the matrix times the preconditioned direction
        cdef double* residual = along + size
        cdef double* across = residual + size  # the same of the residual
        cdef double* solved = across + size
        cdef double first = dot(rhs, rhs, size)
        cdef double least = first, norm = first, rho = first, beta = 0, omega = 0, alpha, last_rho
        cdef int best_iteration = 0
        memset(self.vectors, 0, 3 * size * sizeof(double))
        memset(x, 0, size * sizeof(double))
        memcpy(residual, rhs, size * sizeof(double))
        self.iterations = 0
        while least > goal and norm < DIVERGED * first and not clock.over():
            if self.iterations >= min(max_iterations, best_iteration + PATIENCE):
                break
            self.iterations += 1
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
                best_iteration = self.iterations
                memcpy(x, iterate, size * sizeof(double))
        return least
