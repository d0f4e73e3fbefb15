"""Algebraic multigrid by pairwise aggregation (Notay, 2010), a preconditioner for matrices like those of diffusion.

Gauss-Seidel sweeps remove the rough part of an error. The smooth part is nearly constant on small aggregates of
unknowns, so a smaller system, with one unknown for each aggregate, removes that. A row may have either sign.
"""

cimport cython
from cython.parallel cimport prange
from libc.math cimport copysign, fabs
from libc.string cimport memset

from cc_core.support.memory cimport Arena, bucket, sort_ints


cdef enum:
    BLOCK = 8192  # rows of one sweep. Blocks do not wait for each other, so any number of threads gives the same bits
    BLOCKS_PER_THREAD = 2  # fewer do not repay waking it

cdef enum:  # the stages of a cycle
    FORWARD, RESTRICT, BACKWARD

cdef double STRONG = 0.25  # of a row's strongest coupling: the least for a pair
cdef double CLEARLY_STRONGER = 1.1  # near ties go to the first neighbour, which keeps a mesh's aggregates regular
cdef double OVERCORRECTION = 1.7  # constant pieces are too stiff (Braess, 1995). From 2 on, a second visit diverges
cdef double LEAST_SHRINKING = 0.7  # of the unknowns: a coarser level with more is not worth having
cdef double VISITED_TWICE = 0.4  # of the entries: with at most this share, two visits keep the cycle's cost linear
cdef double MOST_WRONG_SIGNS = 0.1  # of the couplings' total size
cdef double LEAST_DIAGONAL = 0.5  # of the sum of a row's couplings


cdef inline double row_times(const Square* matrix, Py_ssize_t first, Py_ssize_t end, const double* x) noexcept nogil:
    """Sum a run of entries, each times its column's x."""
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(first, end):
        total += matrix.entries[k] * x[matrix.indices[k]]
    return total


cdef void multiply(const Square* matrix, const double* x, double* product, int n_threads) noexcept nogil:
    cdef Py_ssize_t i
    if n_threads > 1:
        for i in prange(matrix.size, num_threads=n_threads, schedule="static"):
            product[i] = row_times(matrix, matrix.indptr[i], matrix.indptr[i + 1], x)
    else:
        for i in range(matrix.size):
            product[i] = row_times(matrix, matrix.indptr[i], matrix.indptr[i + 1], x)


cdef bint is_like_diffusion(const Square* matrix) noexcept nogil:
    """Say whether each diagonal entry is large, and nearly all the other entries oppose its sign."""
    cdef Py_ssize_t i, k
    cdef double pivot, couplings, total = 0, wrong = 0
    for i in range(matrix.size):
        pivot = matrix.entries[matrix.diagonal[i]]
        couplings = 0
        for k in range(matrix.indptr[i], matrix.indptr[i + 1]):
            if k != matrix.diagonal[i]:
                couplings += fabs(matrix.entries[k])
                wrong += max(copysign(1, pivot) * matrix.entries[k], 0.0)
        if not fabs(pivot) >= LEAST_DIAGONAL * couplings:
            return False
        total += couplings
    return wrong <= MOST_WRONG_SIGNS * total


cdef void sweep_forward(Square matrix, const double* inverse, Py_ssize_t first, const double* rhs,
                        double* x) noexcept nogil:
    """Sweep through the block that begins at `first`, from x = 0."""
    cdef Py_ssize_t i, k
    cdef double total
    for i in range(first, min(first + BLOCK, matrix.size)):
        total = rhs[i]
        for k in range(matrix.indptr[i], matrix.diagonal[i]):
            if matrix.indices[k] >= first:
                total -= matrix.entries[k] * x[matrix.indices[k]]
        x[i] = total * inverse[i]


cdef void sweep_backward(Square matrix, const double* inverse, Py_ssize_t first, const double* rhs,
                         const double* before, double* x) noexcept nogil:
    """Sweep back through the block that begins at `first`, from the values `before`."""
    cdef Py_ssize_t i, j, k, end = min(first + BLOCK, matrix.size)
    cdef double total
    for i in range(end - 1, first - 1, -1):
        total = rhs[i] - row_times(&matrix, matrix.indptr[i], matrix.diagonal[i], before)
        for k in range(matrix.indptr[i + 1] - 1, matrix.diagonal[i], -1):
            j = matrix.indices[k]
            total -= matrix.entries[k] * (x[j] if j < end else before[j])
        x[i] = total * inverse[i]


cdef void restrict_residual(Square matrix, const double* inverse, Buckets members, Py_ssize_t first, Py_ssize_t end,
                            const double* x, double* out) noexcept nogil:
    """Sum the residuals in each of a run of aggregates. A forward sweep leaves only the entries that it skipped."""
    cdef Py_ssize_t a, q, i, k
    cdef double total, skipped
    for a in range(first, end):
        total = 0
        for q in range(members.start[a], members.start[a + 1]):
            i = members.item[q]
            skipped = row_times(&matrix, matrix.diagonal[i] + 1, matrix.indptr[i + 1], x)
            k = matrix.indptr[i]
            while matrix.indices[k] < i - i % BLOCK:
                skipped += matrix.entries[k] * x[matrix.indices[k]]
                k += 1
            total -= copysign(1, inverse[i]) * skipped
        out[a] = total


cdef void add_correction(const int* aggregate, const double* coarse, Py_ssize_t size, double* x) noexcept nogil:
    cdef Py_ssize_t i
    cdef double factor = OVERCORRECTION
    for i in range(size):
        x[i] += factor * coarse[aggregate[i]]


cdef Level level_of(Square matrix, Arena arena, int n_threads):
    cdef Level level = Level()
    level.matrix = matrix
    level.arena = arena
    level.n_threads = max(1, min(n_threads, matrix.size // (BLOCK * BLOCKS_PER_THREAD)))
    level.inverse = arena.reals(matrix.size)
    level.rough = arena.reals(matrix.size)
    level.rhs = arena.reals(matrix.size)
    level.solution = arena.reals(matrix.size)
    level.second_solution = arena.reals(matrix.size)
    level.target = arena.ints(matrix.indptr[matrix.size])
    return level


@cython.final
cdef class Level:
    """A matrix, and through `coarser` all the smaller ones that stand for it."""

    cdef int* pair_up(self, int* n_pairs) except NULL:
        """Give each unknown the number of a pair, which it shares with its strongest free neighbour if it has one."""
        cdef Square matrix = self.matrix
        cdef int* pair = self.arena.ints(matrix.size, -1)
        cdef Py_ssize_t i, k, partner
        cdef double sign, coupling, strongest, chosen
        n_pairs[0] = 0
        for i in range(matrix.size):
            if pair[i] >= 0:
                continue
            pair[i] = n_pairs[0]
            n_pairs[0] += 1
            sign = copysign(1, matrix.entries[matrix.diagonal[i]])
            partner = i
            strongest = chosen = 0
            for k in range(matrix.indptr[i], matrix.indptr[i + 1]):
                coupling = -sign * matrix.entries[k]
                strongest = max(strongest, coupling)
                if pair[matrix.indices[k]] < 0 and coupling > CLEARLY_STRONGER * chosen:
                    partner = matrix.indices[k]
                    chosen = coupling
            if chosen >= STRONG * strongest:
                pair[partner] = pair[i]
        return pair

    cdef int aggregate_by(self, int* aggregate, int n_aggregates) except -1:
        """Make the coarser level, whose rows and columns are the sums of each aggregate's."""
        cdef Square fine = self.matrix, coarse
        cdef Arena arena = Arena()
        cdef int* entry_in = arena.ints(n_aggregates, -1)  # by column: its latest entry
        cdef Py_ssize_t a, q, k, count = 0
        cdef int column
        cdef Buckets members = bucket(self.arena, aggregate, fine.size, n_aggregates)
        coarse.size = n_aggregates
        coarse.indptr = arena.ints(n_aggregates + 1)
        coarse.indices = arena.ints(fine.indptr[fine.size])  # pages never used cost nothing
        coarse.diagonal = arena.ints(n_aggregates)
        for a in range(n_aggregates):
            for q in range(members.start[a], members.start[a + 1]):
                for k in range(fine.indptr[members.item[q]], fine.indptr[members.item[q] + 1]):
                    column = aggregate[fine.indices[k]]
                    if entry_in[column] < coarse.indptr[a]:
                        entry_in[column] = count
                        coarse.indices[count] = column
                        count += 1
            coarse.indptr[a + 1] = count
            sort_ints(coarse.indices + coarse.indptr[a], count - coarse.indptr[a])
            for k in range(coarse.indptr[a], count):
                entry_in[coarse.indices[k]] = k
            coarse.diagonal[a] = entry_in[a]
            for q in range(members.start[a], members.start[a + 1]):
                for k in range(fine.indptr[members.item[q]], fine.indptr[members.item[q] + 1]):
                    self.target[k] = entry_in[aggregate[fine.indices[k]]]
        coarse.entries = arena.reals(count)
        self.aggregate = aggregate
        self.members = members
        self.coarser = level_of(coarse, arena, self.n_threads)
        self.sum_entries()
        return 0

    cdef void sum_entries(self) noexcept nogil:
        cdef Square fine = self.matrix, coarse = self.coarser.matrix
        cdef const int* target = self.target
        cdef Py_ssize_t i, k
        cdef double sign
        memset(coarse.entries, 0, coarse.indptr[coarse.size] * sizeof(double))
        for i in range(fine.size):
            sign = copysign(1, fine.entries[fine.diagonal[i]])
            for k in range(fine.indptr[i], fine.indptr[i + 1]):
                coarse.entries[target[k]] += sign * fine.entries[k]

    cdef void update(self) noexcept nogil:
        """Take the matrix's present numbers down through the levels. The aggregates stay."""
        cdef Py_ssize_t i
        cdef double pivot
        for i in range(self.matrix.size):
            pivot = self.matrix.entries[self.matrix.diagonal[i]]
            self.inverse[i] = 1 / pivot if pivot else 0
        if self.coarser is not None:
            self.sum_entries()
            self.coarser.update()

    cdef void run_block(self, int stage, Py_ssize_t first, const double* rhs, double* x) noexcept nogil:
        if stage == FORWARD:
            sweep_forward(self.matrix, self.inverse, first, rhs, self.rough)
        elif stage == RESTRICT:
            restrict_residual(self.matrix, self.inverse, self.members, first,
                              min(first + BLOCK, self.coarser.matrix.size), self.rough, self.coarser.rhs)
        else:
            sweep_backward(self.matrix, self.inverse, first, rhs, self.rough, x)

    cdef void run(self, int stage, Py_ssize_t size, const double* rhs, double* x) noexcept nogil:
        """Run a stage of the cycle on each block of `size` unknowns."""
        cdef Py_ssize_t b, n_blocks = (size + BLOCK - 1) // BLOCK
        if self.n_threads > 1:
            for b in prange(n_blocks, num_threads=self.n_threads, schedule="static"):
                self.run_block(stage, b * BLOCK, rhs, x)
        else:  # even a team of one costs a system call, and the small levels are visited often
            for b in range(n_blocks):
                self.run_block(stage, b * BLOCK, rhs, x)

    cdef void cycle(self, const double* rhs, double* x) noexcept nogil:
        """Solve roughly, by one W-cycle. The answer is linear in the right-hand side."""
        cdef Py_ssize_t size = self.matrix.size, n_coarse
        self.run(FORWARD, size, rhs, x)
        if self.coarser is not None:
            n_coarse = self.coarser.matrix.size
            self.run(RESTRICT, n_coarse, rhs, x)
            self.coarser.cycle(self.coarser.rhs, self.coarser.solution)
            if self.coarser.matrix.indptr[n_coarse] <= VISITED_TWICE * self.matrix.indptr[size]:
                self.coarser.improve_solution()
            add_correction(self.aggregate, self.coarser.solution, size, self.rough)
        self.run(BACKWARD, size, rhs, x)

    cdef void improve_solution(self) noexcept nogil:
        """Run a second cycle on what the first one left."""
        cdef Py_ssize_t i
        multiply(&self.matrix, self.solution, self.second_solution, self.n_threads)
        for i in range(self.matrix.size):
            self.rhs[i] -= self.second_solution[i]
        self.cycle(self.rhs, self.second_solution)
        for i in range(self.matrix.size):
            self.solution[i] += self.second_solution[i]


cdef Level hierarchy(Square matrix, int n_threads):
    """Return the finest level, which borrows the matrix. Each aggregate is a pair of pairs."""
    cdef Level finest = level_of(matrix, Arena(), n_threads), level = finest
    cdef int* aggregate
    cdef int* pair_of_pair
    cdef int count
    cdef Py_ssize_t i
    while True:
        aggregate = level.pair_up(&count)
        if count >= LEAST_SHRINKING * level.matrix.size:
            break
        level.aggregate_by(aggregate, count)
        pair_of_pair = level.coarser.pair_up(&count)
        for i in range(level.matrix.size):
            aggregate[i] = pair_of_pair[aggregate[i]]
        level.aggregate_by(aggregate, count)
        level = level.coarser
    finest.update()
    return finest
