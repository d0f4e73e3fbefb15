"""The search for the best fit: many descents, each from the best of a few random starts."""

import itertools

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, M_PI, NAN, fabs, pow, remainder, sqrt
from libc.string cimport memcpy

from cc_core.multistart.fit_starts cimport FitStarts
from cc_core.solvers.levenberg_marquardt cimport Effort, LevenbergMarquardt
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, reals_of
from cc_core.support.random cimport below, normal, uniform

cdef double SAME_COST = 1e-6  # relative
cdef double SAME_CURVE = 1e-3  # the squared distance between two fits' residuals, over their cost
cdef double ROUNDING = 30 * DBL_EPSILON  # of the residuals, relative to their terms
cdef double HOPELESS = 1.3  # times the best cost: a descent that will not get below it gives up
cdef double EXACT = 1e-20  # of a bad fit's cost. Huge terms that cancel are also within their rounding, but not this.
cdef double WAVE_FOUND = 0.5  # of a bad fit's cost
cdef double LAUNCH_TOLERANCE = 1e-8
cdef int LAUNCH_ITERATIONS = 80
cdef int LAUNCHES = 20, LAUNCHES_WITH_GUESS = 6  # that the best fit must outlast, for each nonlinear variable
cdef int MOST_KEPT = 6  # distinct fits
cdef int CONFIRMATIONS = 3  # independent launches that must end at the best fit for the search to stop early
cdef int MOST_SWAPPED = 10  # nonlinear variables, among which pairs of swaps are tried


cdef double margin(end) except? -1:
    """The difference in cost below which two fits are equally good."""
    cdef double rounding = min(ROUNDING * end.term_size, 1e150)
    return SAME_COST * end.cost + rounding * rounding


cdef object column_norms(end):
    return np.hypot.reduce(end.triangle)[:len(end.x)] + 1e-100


cdef class FitSearch:
    """Keeps the best few distinct fits in `ends`, the best first. Fits that draw the same curve count as one."""

    cdef readonly LevenbergMarquardt solver
    cdef readonly list ends
    cdef readonly int n_launches
    cdef readonly bint is_from_guess  # whether the best fit is where the user's guess led
    cdef FitStarts starts
    cdef list curves  # the residuals of the ends; None until they are needed
    cdef list nonlinear
    cdef object focused  # the end whose misfits guide the starts
    cdef Arena arena
    cdef double* candidate
    cdef double* start
    cdef double* template  # what a launch keeps of its parent; NaN elsewhere
    cdef double worst_cost  # of the ends
    cdef int n, n_hits, improved_at

    def __init__(self, LevenbergMarquardt solver not None, FitStarts starts not None):
        if starts.n != solver.n:
            raise ValueError("the starts and the solver differ in their variables")
        self.solver = solver
        self.starts = starts
        self.n = solver.n
        self.ends, self.curves = [], []
        self.nonlinear = np.flatnonzero(~solver.residuals.is_linear).tolist()
        self.arena = Arena()
        self.candidate, self.start = self.arena.reals(self.n), self.arena.reals(self.n)
        self.template = self.arena.reals(self.n)

    cdef object oddness(self, end):
        """Score each variable: by its distance from the guess, or else by its sign and the size of its term."""
        guess = self.starts.guess
        norms = column_norms(end)
        terms = abs(end.x) * norms
        if guess is None:  # a high frequency or a large phase makes a large term
            return terms * np.where(end.x >= 0, 1, np.where(self.solver.residuals.is_linear, 8, 1.5))
        distances = abs(end.x - guess)
        reach = 10 * np.median(terms) / norms  # on an offset axis, a position's own size says nothing
        return (distances / (np.minimum(abs(end.x) + abs(guess), distances + reach) + 1e-300)) ** 2

    cdef bint is_plainer(self, end, known) except -1:
        """Say whether this form of a fit is more natural than the known one, in the variables that differ."""
        differs = abs(end.x - known.x) * column_norms(known) > 100 * sqrt(margin(known))
        return differs.any() and self.oddness(end)[differs].sum() < 0.999 * self.oddness(known)[differs].sum()

    def add(self, end, bint is_independent=False, bint is_from_guess=False):
        """Record where a descent ended."""
        if not end.cost < INFINITY or (len(self.ends) == MOST_KEPT and end.cost > self.ends[MOST_KEPT - 1].cost):
            return
        self.worst_cost = max(self.worst_cost, end.cost)
        cdef int k, rank = 0
        cdef bint is_best = not self.ends or end.cost < self.ends[0].cost - min(margin(self.ends[0]), margin(end))
        curve = self.solver.matrix(end.x, False) if self.ends else None
        for k in range(len(self.ends)):
            if self.curves[k] is None:
                self.curves[k] = self.solver.matrix(self.ends[k].x, False)
            known, gap = self.ends[k], curve - self.curves[k]
            if gap @ gap <= SAME_CURVE / SAME_COST * min(margin(known), margin(end)):
                self.n_hits += k == 0 and is_independent and end.converged
                if fabs(end.cost - known.cost) <= min(margin(known), margin(end)):
                    if not (k == 0 and self.is_from_guess) and self.is_plainer(end, known):
                        self.ends[k] = end
                    return
                if end.cost > known.cost:
                    return
                del self.ends[k], self.curves[k]
                if k == 0:  # the same fit, a little further down
                    self.is_from_guess = False
                    is_best = False
                break
        if is_best:
            self.is_from_guess = is_from_guess
            self.improved_at = self.n_launches
            self.n_hits = is_independent and end.converged
        while rank < len(self.ends) and self.ends[rank].cost - margin(self.ends[rank]) * (not is_best) <= end.cost:
            rank += 1
        self.ends.insert(rank, end)
        self.curves.insert(rank, curve)
        del self.ends[MOST_KEPT:], self.curves[MOST_KEPT:]

    def follow_guess(self):
        """Descend from the guess as it is, and then with the linear variables solved for."""
        guess = self.starts.guess
        end = self.solver.solve(guess)
        self.add(end, is_from_guess=True)
        if len(self.nonlinear) < self.n and not (end.converged and self.solver.residuals.is_costly):
            self.add(self.solver.solve(guess, eliminates=True))

    cdef bint choose_template(self) except -1:
        """Keep nothing, or most of a good fit. Say whether it is nothing."""
        cdef int j, first, count = len(self.nonlinear)
        for j in range(self.n):
            self.template[j] = NAN
        if not self.ends or count < 2 or uniform(&self.starts.random) < 0.5:
            return True
        parent = self.ends[<int>(len(self.ends) * pow(uniform(&self.starts.random), 3))].x
        cdef double shake = 0.3 if uniform(&self.starts.random) < 0.15 else 0
        for j in self.nonlinear:
            self.template[j] = parent[j] * (1 + shake * normal(&self.starts.random))
            self.template[j] = min(max(self.template[j], self.solver.lower[j]), self.solver.upper[j])
        first = below(&self.starts.random, count)  # the variables of one term are usually neighbours
        for j in self.nonlinear[first:first + (0 if shake else 1 + below(&self.starts.random, min(3, count - 1)))]:
            self.template[j] = NAN
        return False

    cdef launch(self):
        if self.ends and self.focused is not self.ends[0]:
            self.focused = self.ends[0]
            self.starts.focus(reals_of(self.focused.x, self.n, "x"))
        cdef bint converged = False, is_independent = self.choose_template()
        cdef double most = 24 if self.starts.n_sketches else 100
        if self.starts.is_periodic:  # a frequency's basin is one turn wide
            most = max(200, min(4 * self.starts.sketches[0].most_turns, 2000))
        cdef int k, n_draws = <int>pow(most, pow(uniform(&self.starts.random), 0.6))
        cdef double cost, least = INFINITY
        cdef Effort effort = Effort(True, LAUNCH_ITERATIONS, 1e-2, LAUNCH_TOLERANCE,
                                    HOPELESS * self.ends[0].cost if self.ends else INFINITY)
        with nogil:
            for k in range(n_draws + 20):
                if (k >= n_draws and least < INFINITY) or self.solver.clock.over():
                    break
                memcpy(self.candidate, self.template, self.n * sizeof(double))
                self.starts.draw(self.candidate)
                cost = self.solver.screen(self.candidate)
                if cost < least:
                    least = cost
                    memcpy(self.start, self.candidate, self.n * sizeof(double))
            if least < INFINITY:
                converged = self.solver.descend(self.start, effort)
        self.solver.raise_pending()
        self.n_launches += 1
        if least < INFINITY:
            self.add(self.solver.end(converged), is_independent)

    @property
    def is_confirmed(self):
        """Whether the best fit is exact, or the only one, or has been found several times."""
        if not self.ends:
            return False
        best = self.ends[0]
        is_exact = best.cost <= min(margin(best), EXACT * self.worst_cost)
        return is_exact or not (self.nonlinear or self.solver.loss) or self.n_hits >= CONFIRMATIONS

    cdef bint is_done(self) except -1:
        cdef int count = len(self.nonlinear), idle = self.n_launches - self.improved_at
        cdef bint trusts_guess = self.is_from_guess and self.ends[0].converged
        if trusts_guess and self.starts.is_periodic:  # a wrong frequency converges too, but explains little
            trusts_guess = self.ends[0].cost < WAVE_FOUND * self.worst_cost
        cdef int usual = (1 + count) * (LAUNCHES_WITH_GUESS if trusts_guess else LAUNCHES)
        if not self.ends:
            return self.n_launches >= usual
        if self.is_confirmed and (self.n_hits < CONFIRMATIONS or idle >= usual):
            return True
        return idle >= (2 if self.is_from_guess else 5) * usual

    def run(self, Clock clock not None, double effort, on_improvement=None):
        """Launch until the best fit stands, the clock runs out, or `effort` estimated seconds are spent."""
        cdef Clock own = self.solver.clock
        effort += self.solver.residuals.effort
        self.solver.clock = clock
        try:
            if on_improvement is not None and self.ends:
                on_improvement(self.ends[0])
            while not (self.is_done() or clock.over() or self.solver.residuals.effort > effort):
                self.launch()
                if on_improvement is not None and self.ends and self.improved_at == self.n_launches:
                    on_improvement(self.ends[0])
            clock.raise_pending()
        finally:
            self.solver.clock = own

    def other_forms(self, x):
        """Yield the points that may draw the same curve: with signs changed, phases shifted, or like terms swapped."""
        pairs = list(itertools.combinations(self.nonlinear, 2)) if len(self.nonlinear) <= MOST_SWAPPED else []
        for chosen in [[j] for j in self.nonlinear] + list(map(list, pairs)):
            other = x.copy()
            other[chosen] *= -1
            yield other
        for j in self.nonlinear if self.starts.is_periodic or not self.starts.n_sketches else ():
            for shift in 0, M_PI:
                other = x.copy()
                other[j] = remainder(x[j] + shift, 2 * M_PI)
                yield other
        if self.starts.guess is None:
            return
        for a, b in pairs:  # runs of neighbours, as the terms' variables usually are
            other = x.copy()
            for j, k in zip(self.nonlinear[self.nonlinear.index(a):], self.nonlinear[self.nonlinear.index(b):]):
                if j >= b:
                    break
                other = other.copy()
                other[[j, k]] = x[[k, j]]
                yield other

    cdef object plainer_form(self, best):
        """Return a more natural form of a fit, or None."""
        cdef double ceiling = self.solver.cost_at(best.x) + margin(best)
        for x in self.other_forms(best.x):
            if self.solver.clock.over():
                break
            if all([self.solver.lower[j] <= x[j] <= self.solver.upper[j] for j in self.nonlinear]):
                if self.solver.screen(reals_of(x, self.n, "x")) <= ceiling:
                    # Screening fits the linear variables by squares, so with a robust loss they need a descent.
                    end = self.solver.solve(x, False, LAUNCH_ITERATIONS if self.solver.loss else 0)
                    if end.cost <= best.cost + margin(best) and self.is_plainer(end, best):
                        return end._replace(converged=best.converged)
        return None

    def choose_form(self, Clock clock not None):
        """Put the best fit in its most natural form, as far as time allows."""
        cdef Clock own = self.solver.clock
        self.solver.clock = clock
        try:
            for _ in range(4 * self.n if self.ends and clock.remaining() else 0):
                if (end := self.plainer_form(self.ends[0])) is None:
                    break
                self.ends[0] = end
            self.solver.raise_pending()
        finally:
            self.solver.clock = own
