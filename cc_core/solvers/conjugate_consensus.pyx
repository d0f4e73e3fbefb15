"""Consensus on linear rows, accelerated by conjugate gradients.

The sum of the feasibility vectors is the downhill gradient of half the squared distances to the rows. That merit is
piecewise quadratic, so a line search on it is cheap and nearly exact. On equations alone the method is CGLS. Bounds
vote as rows do. Sums are taken in fixed blocks, so any number of threads gives the same bits.
"""

cimport cython
from cython.parallel cimport prange
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from cc_core.solvers.linearised cimport Linearised
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, bucket


cdef enum:
    BLOCK = 4096  # rows or variables
    BLOCKS_PER_THREAD = 4  # fewer do not repay waking it
    THREADS_FOR_COLUMNS = 4  # going by columns is up to three times the work, since their lengths vary
    LINE_SEARCH_ROUNDS = 8

cdef double FLAT = 0.1  # of the first slope: where a line search ends
cdef double STAGNANT = 0.02  # of the merit: a solve ends if as many iterations again would gain less


cdef inline double beyond(double value, double low, double high) noexcept nogil:
    """Return the signed distance from the interval. It is written so that it compiles without a branch."""
    cdef double nearest = value if value > low else low
    nearest = nearest if nearest < high else high
    return value - nearest


cdef inline double is_nonzero(double gap) noexcept nogil:
    """Return 1 or 0, with no branch either: which rows hold is past predicting."""
    return fabs(gap) / (fabs(gap) + 1e-300)


cdef Line gather_votes(Iterate it, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Py_ssize_t j, k
    cdef double total
    for j in range(first, last):
        total = 0
        for k in range(it.column_start[j], it.column_start[j + 1]):
            total += it.column_entries[k] * it.gaps[it.column_rows[k]]
        it.votes[j] = total
    return Line(0, 0, 0)


cdef Line update_gradient(Iterate it, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    """Return the gradient's squared length as the curvature, and its product with the last one as the slope."""
    cdef Line sums = Line(0, 0, 0)
    cdef Py_ssize_t j
    cdef double entry
    for j in range(first, last):
        entry = it.votes[j] + beyond(it.step[j], it.rows.low[j], it.rows.high[j]) + it.damping * it.step[j]
        sums.curvature += entry * entry
        sums.slope += entry * it.gradient[j]
        it.gradient[j] = entry
        it.votes[j] = 0
    return sums


cdef Line turn_direction(Iterate it, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Line sums = Line(0, 0, 0)
    cdef Py_ssize_t j
    cdef double move
    for j in range(first, last):
        it.direction[j] = move = it.momentum * it.direction[j] - it.gradient[j]
        sums.slope += move * it.gradient[j]
        sums.curvature += move * move * (it.damping + is_nonzero(beyond(it.step[j], it.rows.low[j], it.rows.high[j])))
    return sums


cdef Line multiply_direction(Iterate it, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Linearised rows = it.rows
    cdef Line sums = Line(0, 0, 0)
    cdef Py_ssize_t i, k
    cdef double change
    for i in range(first, last):
        change = 0
        for k in range(rows.indptr[i], rows.indptr[i + 1]):
            change += rows.entries[k] * it.direction[rows.indices[k]]
        it.changes[i] = change
        sums.curvature += change * change * is_nonzero(it.gaps[i])
    return sums


cdef Line move_variables(Iterate it, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Line sums = Line(0, 0, 0)
    cdef Py_ssize_t j
    cdef double gap, move, step
    for j in range(first, last):
        move = it.direction[j]
        it.step[j] = step = it.step[j] + it.length * move
        gap = beyond(step, it.rows.low[j], it.rows.high[j])
        sums.merit += gap * gap
        sums.slope += (gap + it.damping * step) * move
        sums.curvature += move * move * (it.damping + is_nonzero(gap))
    return sums


cdef Line move_rows(Iterate it, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
    cdef Line sums = Line(0, 0, 0)
    cdef Py_ssize_t i
    cdef double gap, change, value
    for i in range(first, last):
        change = it.changes[i]
        it.values[i] = value = it.values[i] + it.length * change
        it.gaps[i] = gap = beyond(value, it.rows.row_low[i], it.rows.row_high[i])
        sums.merit += gap * gap
        sums.slope += gap * change
        sums.curvature += change * change * is_nonzero(gap)
    return sums


@cython.final
cdef class ConjugateConsensus:
    """Holds the vectors for one pattern of rows."""

    cdef int prepare(self, const Linearised* rows, int n_threads) except -1:
        """Allocate for these rows, whose numbers may then change from solve to solve."""
        cdef Py_ssize_t i, k, n = rows.n, m = rows.m, nnz = rows.indptr[m]
        cdef Arena arena = Arena()
        self.arena = arena
        self.n_threads = max(1, min(n_threads, max(n, m) // (BLOCK * BLOCKS_PER_THREAD)))
        self.block_sums = <Line*>arena.take(max(n, m) // BLOCK + 1, sizeof(Line))
        self.it.rows = rows[0]
        self.it.direction = arena.reals(n)
        self.it.gradient = arena.reals(n)
        self.it.votes = arena.reals(n)
        self.it.values = arena.reals(m)
        self.it.changes = arena.reals(m)
        self.it.gaps = arena.reals(m)
        if self.n_threads < THREADS_FOR_COLUMNS:
            return 0
        cdef Arena scratch = Arena()
        cdef int* row_of = scratch.ints(nnz)
        self.by_column = bucket(arena, rows.indices, nnz, n)
        self.it.column_start = self.by_column.start
        self.it.column_rows = arena.ints(nnz)
        self.it.column_entries = arena.reals(nnz)
        for i in range(m):
            for k in range(rows.indptr[i], rows.indptr[i + 1]):
                row_of[k] = i
        for k in range(nnz):
            self.it.column_rows[k] = row_of[self.by_column.item[k]]
        return 0

    cdef Line sweep(self, Sweep sweep, Py_ssize_t count) noexcept nogil:
        """Run a sweep over `count` rows or variables, and add up what its blocks return."""
        cdef Py_ssize_t b, n_blocks = (count + BLOCK - 1) // BLOCK
        cdef Line total = Line(0, 0, 0)
        if self.n_threads > 1:
            for b in prange(n_blocks, num_threads=self.n_threads, schedule="static"):
                self.block_sums[b] = sweep(self.it, b * BLOCK, min(count, (b + 1) * BLOCK))
        else:
            for b in range(n_blocks):
                self.block_sums[b] = sweep(self.it, b * BLOCK, min(count, (b + 1) * BLOCK))
        for b in range(n_blocks):
            total.merit += self.block_sums[b].merit
            total.slope += self.block_sums[b].slope
            total.curvature += self.block_sums[b].curvature
        return total

    cdef Line sweep_both(self, Sweep variables, Sweep rows) noexcept nogil:
        cdef Line a = self.sweep(variables, self.it.rows.n)
        cdef Line b = self.sweep(rows, self.it.rows.m)
        return Line(a.merit + b.merit, a.slope + b.slope, a.curvature + b.curvature)

    cdef void collect_votes(self) noexcept nogil:
        """Many threads go by columns. Else one goes by rows, in the same order of sums, and skips those that hold."""
        cdef Linearised rows = self.it.rows
        cdef const double* gaps = self.it.gaps
        cdef double* votes = self.it.votes
        cdef Py_ssize_t i, k
        cdef double gap
        if self.it.column_entries:
            self.sweep(gather_votes, rows.n)
            return
        for i in range(rows.m):
            gap = gaps[i]
            if gap:
                for k in range(rows.indptr[i], rows.indptr[i + 1]):
                    votes[rows.indices[k]] += rows.entries[k] * gap

    cdef double line_search(self, Line start) noexcept nogil:
        """Move to where the slope nearly vanishes, by Newton's method within a bracket. Return the merit there."""
        cdef Line here = start
        cdef double target, length = 0, shortest = 0, longest = INFINITY
        cdef int _round
        for _round in range(LINE_SEARCH_ROUNDS):
            target = length - here.slope / here.curvature
            if not shortest < target < longest:
                target = (shortest + longest) / 2 if longest < INFINITY else 2 * length
            self.it.length = target - length
            length = target
            here = self.sweep_both(move_variables, move_rows)
            if fabs(here.slope) <= FLAT * fabs(start.slope):
                break
            if here.slope < 0:
                shortest = length
            else:
                longest = length
        self.it.length = length
        return here.merit

    cdef double solve(self, double damping, double goal, int max_iterations, Clock clock, double* step) noexcept nogil:
        """Find a step that brings the sum of the squared distances down to `goal`, and return the sum that it reaches.

        The step's squared length, times `damping`, is minimised along with it.
        """
        cdef Iterate* it = &self.it
        cdef Py_ssize_t k, n = it.rows.n, m = it.rows.m
        cdef Line norms, line
        cdef double last_norm = INFINITY
        if it.column_entries:
            for k in prange(it.rows.indptr[m], num_threads=self.n_threads, schedule="static"):
                it.column_entries[k] = it.rows.entries[self.by_column.item[k]]
        memset(step, 0, n * sizeof(double))
        memset(it.direction, 0, n * sizeof(double))
        memset(it.values, 0, m * sizeof(double))
        memset(it.changes, 0, m * sizeof(double))
        it.step = step
        it.damping = damping
        it.length = 0
        self.iterations = 0
        self.has_stagnated = False
        cdef double merit = self.sweep(move_rows, m).merit
        while merit > goal and self.iterations < max_iterations and not clock.over():
            self.iterations += 1
            self.collect_votes()
            norms = self.sweep(update_gradient, n)
            it.momentum = max(0.0, (norms.curvature - norms.slope) / last_norm)  # Polak and Ribiere's
            last_norm = norms.curvature
            line = self.sweep_both(turn_direction, multiply_direction)
            if not line.slope < 0 and it.momentum:
                it.momentum = 0
                line = self.sweep_both(turn_direction, multiply_direction)
            if not (line.slope < 0 and line.curvature > 0):
                break
            merit = self.line_search(line)
            if -line.slope * it.length / 2 * self.iterations < STAGNANT * merit and self.iterations > 2:
                self.has_stagnated = True
                break
        return merit
