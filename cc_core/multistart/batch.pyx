"""Many launches below the GIL: draw, improve, solve, judge and merge.

A batch is made of *walks*, which threads take whole. Each launch of a walk starts from a change to the best point
that the walk has reached (monotonic basin hopping; Leary, 2000), so a walk of one launch is plain multistart. A
walk's random numbers follow from the seed and its number alone, and so the threads change nothing.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cc_core.evaluation.evaluator cimport Evaluator
from cc_core.multistart.draws cimport REPAIRED, PERTURBED, REARRANGED, WIDE, Draws, Move, random_damping
from cc_core.simd.program cimport OBJECTIVE, ROWS
from cc_core.solvers.barrier cimport Barrier, Settings
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, real_array, reals_of
from cc_core.support.random cimport below, next_bits, power_of_ten, uniform
from cc_core.support.violation cimport violation

cdef int RETREATS = 8  # halvings of the way to a point where the model is defined
cdef double SAME_COST = 1e-6, SAME_POINT = 1e-4  # relative, as in the store of optima


cdef struct Plan:  # see `Batch` in ccsolve
    Move move
    int length, turn, patience
    double improving_share
    bint stays_near


cdef struct End:  # of a launch, or the best of a walk's
    double violation  # 0 if it is within the tolerance
    double cost


cdef struct Launch:
    End end
    bint is_done, converged
    int hits


cdef inline bint is_better(End a, End b, double margin) noexcept nogil:
    if a.violation or b.violation:
        return a.violation < b.violation * (1 - margin)
    return a.cost < b.cost - margin * fabs(a.cost)


@cython.final
cdef class Walks:
    """Where each walk stands, in the model's own units. One with no point yet begins with a wide start."""

    cdef readonly object points, ends  # a row each; an end is its violation, cost, and launches since its last gain

    def __init__(self, points, ends=None):
        self.points = np.array(points, float, ndmin=2)
        self.ends = np.tile([INFINITY, INFINITY, 0], (len(self.points), 1)) if ends is None else np.array(ends, float)

    def __reduce__(self):
        return Walks, (self.points, self.ends)

    @staticmethod
    def joined(parts):
        return Walks(np.vstack([part.points for part in parts]), np.vstack([part.ends for part in parts]))

    def split(self):
        return [Walks(x, end[None]) for x, end in zip(self.points, self.ends)]


@cython.final
cdef class Batch:
    cdef Arena arena
    cdef Draws draws
    cdef Clock clock
    cdef Plan plan
    cdef Settings settings
    cdef Py_ssize_t n, m
    cdef const double* units
    cdef const double* anchor  # in units
    cdef double* parents
    cdef double* standings
    cdef Launch* launches
    cdef double* points  # of the launches, in units
    cdef double* multipliers

    cdef bint is_defined(self, Barrier solver, const double* x) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        if not solver.main.evaluate(x, ROWS | OBJECTIVE):
            return False
        for i in range(self.m + 1):
            total += 0 * solver.main.work.values[i]
        return total == 0

    cdef double total_violation(self, Barrier solver, const double* x) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        if not solver.main.evaluate(x, ROWS):
            return INFINITY
        for i in range(self.m):
            total += violation(solver.main.work.values[i], solver.main.row_lower[i], solver.main.row_upper[i])
        return total

    cdef void mend(self, Barrier solver, uint64_t* random, double* x) noexcept nogil:
        """Redraw the variables of a few rows, each picked by its violation, as WalkSAT does (Selman et al., 1994)."""
        cdef double total = self.total_violation(solver, x), mark, value
        cdef int i, j, k, _row
        for _row in range(<int>power_of_ten(random, 0, 1) if 0 < total < INFINITY else 0):
            i, mark = -1, uniform(random) * total
            while mark >= 0 and i < self.m - 1:
                i += 1
                mark -= violation(solver.main.work.values[i], solver.main.row_lower[i], solver.main.row_upper[i])
            for k in range(solver.main.indptr[i], solver.main.indptr[i + 1]):
                j = solver.main.indices[k]
                value = self.draws.near(random, j, x[j] * self.units[j], 2 * fabs(x[j]) + 1)
                x[j] = value / self.units[j]

    cdef void draw(self, Barrier solver, uint64_t* random, Move move, int turn, const double* parent,
                   double* x) noexcept nogil:
        cdef Py_ssize_t j
        cdef int _retreat
        memcpy(x, parent, self.n * sizeof(double))
        if move != REPAIRED:
            self.draws.draw(random, move, turn, x)
        for j in range(self.n):
            x[j] /= self.units[j]
        if move == REPAIRED:
            self.mend(solver, random, x)
        for _retreat in range(RETREATS):
            if self.is_defined(solver, x):
                break
            for j in range(self.n):
                x[j] = (x[j] + self.anchor[j]) / 2

    cdef void solve(self, Barrier solver, uint64_t* random, bint is_near, Py_ssize_t k) noexcept nogil:
        """From launch k's point. A launch `is_near` if it should forget less of that."""
        cdef double* x = self.points + k * self.n
        cdef Launch* launch = self.launches + k
        cdef Settings settings = self.settings
        cdef bint arrived = False
        settings.mu = power_of_ten(random, -5, -1) if is_near else power_of_ten(random, -3, 0.5)
        settings.push, settings.is_adaptive = min(1e-2, settings.mu), below(random, 2)
        if settings.until_feasible and below(random, 2):
            settings.sense = 0
        if self.m and uniform(random) < self.plan.improving_share:
            solver.last_resort.options = random_damping(random, settings.tolerance)
            solver.last_resort.run(x)
            arrived = solver.last_resort.least_violation <= settings.tolerance
            launch.end = End(solver.last_resort.least_violation, INFINITY)
        if settings.max_iterations and not (arrived and settings.until_feasible):
            launch.converged = solver.launch(x, settings, NULL, self.multipliers + k * self.m)
            if not arrived or solver.best_violation <= settings.tolerance:
                launch.end = End(solver.best_violation, solver.best_value)
                memcpy(x, solver.best, self.n * sizeof(double))
        if launch.end.violation <= settings.tolerance:
            launch.end.violation = 0
        elif self.plan.move == REPAIRED:  # the largest would not show that one row of many has come right
            launch.end.violation = self.total_violation(solver, x)
        launch.is_done, launch.hits = True, 1

    cdef void walk(self, Barrier solver, Py_ssize_t w, uint64_t random) noexcept nogil:
        cdef double* parent = self.parents + w * self.n
        cdef End* best = <End*>(self.standings + 3 * w)
        cdef double* n_idle = self.standings + 3 * w + 2
        cdef Py_ssize_t j, k
        cdef Move move
        cdef bint is_over
        for k in range(w * self.plan.length, (w + 1) * self.plan.length):
            if self.clock.over():
                return
            move = self.plan.move
            is_over = n_idle[0] >= self.plan.patience or (move == REPAIRED and not best.violation)
            if self.plan.patience and (is_over or best.violation == INFINITY):
                move, best[0] = WIDE, End(INFINITY, INFINITY)
            elif move == REARRANGED and not below(&random, 4):
                move = PERTURBED
            self.draw(solver, &random, move, self.plan.turn + k, parent, self.points + k * self.n)
            self.solve(solver, &random, move >= PERTURBED or self.plan.stays_near, k)
            n_idle[0] = 0 if is_better(self.launches[k].end, best[0], 10 * SAME_COST) else n_idle[0] + 1
            if not is_better(best[0], self.launches[k].end, SAME_COST):  # a step along a plateau is taken too
                best[0] = self.launches[k].end
                for j in range(self.n):
                    parent[j] = self.points[k * self.n + j] * self.units[j]

    cdef bint are_same(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        cdef const double* x = self.points + a * self.n
        cdef const double* y = self.points + b * self.n
        cdef Py_ssize_t j
        for j in range(self.n):
            if not fabs(x[j] - y[j]) <= SAME_POINT * (fabs(x[j]) + 1e-2):
                return False
        return self.launches[a].converged == self.launches[b].converged

    cdef list merged(self, Py_ssize_t count, int most):
        """The best few distinct ends, each with the number of launches that reached it."""
        cdef list kept = []
        cdef Py_ssize_t k, other
        cdef Launch* launch
        for _, _, k in sorted([(self.launches[k].end.violation, self.launches[k].end.cost, k) for k in range(count)
                               if self.launches[k].is_done and isfinite(self.launches[k].end.violation)]):
            launch = self.launches + k
            for other in kept:
                if self.are_same(other, k):
                    self.launches[other].hits += 1
                    break
            else:
                if not kept or (len(kept) < most and not launch.end.violation
                                and (launch.converged or not self.settings.max_iterations)):
                    kept.append(k)
        return [(real_array(self.points + k * self.n, self.n), bool(self.launches[k].converged),
                 real_array(self.multipliers + k * self.m, self.m), self.launches[k].hits) for k in kept]


def run_batch(list solvers, Evaluator evaluator not None, units, anchor, bounds, row_bounds, Draws draws not None,
              Walks walks not None, Plan plan, Settings settings, uint64_t seed, int most, Clock clock not None):
    """With a thread for each of the solvers. It moves the walks, and returns the launches made and their best ends.

    The evaluator, the bounds, the ends and `anchor`, where the model is defined, are in `units`. An end is its
    point, whether it converged, its multipliers and its hits. With no iterations allowed, only Gauss-Newton runs.
    """
    cdef Batch batch = Batch()
    cdef Py_ssize_t w, n = evaluator.n, m = evaluator.m, n_walks = len(walks.points), count = n_walks * plan.length
    cdef int t, n_threads = len(solvers), n_begun = 0
    cdef Arena arena = Arena()
    if draws.n != n or not n_threads or plan.length < 1:
        raise ValueError("a batch needs a solver, a launch, and the draws of its own model")
    batch.arena, batch.draws, batch.clock, batch.plan, batch.settings = arena, draws, clock, plan, settings
    batch.n, batch.m, batch.units, batch.anchor = n, m, reals_of(units, n, "units"), reals_of(anchor, n, "anchor")
    batch.parents = reals_of(walks.points, n_walks * n, "points")
    batch.standings = reals_of(walks.ends, 3 * n_walks, "ends")
    batch.launches = <Launch*>arena.take(count, sizeof(Launch))
    batch.points, batch.multipliers = arena.reals(count * n), arena.reals(count * m)
    cdef uint64_t* streams = <uint64_t*>arena.take(n_walks, sizeof(uint64_t))
    cdef void** own = <void**>arena.take(n_threads, sizeof(void*))
    for w in range(n_walks):
        streams[w] = next_bits(&seed)
    try:
        for t in range(n_threads):
            (<Barrier?>solvers[t]).begin(evaluator, bounds, row_bounds, clock, 1)
            own[t], n_begun = <void*>solvers[t], t + 1
        for w in prange(n_walks, nogil=True, num_threads=n_threads, schedule="dynamic", use_threads_if=n_threads > 1):
            batch.walk(<Barrier>own[threadid()], w, streams[w])
    finally:
        for t in range(n_begun):
            (<Barrier>solvers[t]).finish()
    return sum([batch.launches[w].is_done for w in range(count)]), batch.merged(count, most)
