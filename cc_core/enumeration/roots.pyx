"""A batch of launches in search of roots: draw a start, solve, look the end up, and classify it if it is new.

An *arm* is a way to draw a start together with a solver. The arms share a batch's effort in given proportions.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN, rint
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cc_core.enumeration.catalogue cimport Catalogue, distance
from cc_core.enumeration.projector cimport Projector
from cc_core.enumeration.square cimport DOUBTFUL, FAILED, REGULAR, Ending, SquareSystem
from cc_core.multistart.draws cimport LOGARITHMIC, PERTURBED, UNIFORM, WIDE, Draws
from cc_core.support.memory cimport ints_of, reals_of
from cc_core.support.random cimport below, between, power_of_ten, uniform
from cc_core.support.violation cimport clip


cdef enum Start:  # those from CROSSED on need a known root
    IN_BOX, WIDELY, BY_MAGNITUDE, CROSSED, MIRRORED, NEARBY, ALONG_CURVE


cdef enum:
    N_STARTS = 7
    ARMS = 13  # each start with Newton's method, then each but the curve with Gauss-Newton

N_ARMS = ARMS
LARGEST_DENSE = 200  # variables
cdef double REGULAR_RADIUS = 1e-8  # a hundred times the last Newton step
cdef int NEWTON_ITERATIONS = 30
cdef double LAUNCH_EFFORT = 1e-6  # of drawing a start and looking its end up


@cython.final
cdef class RootSearch:
    cdef Projector model
    cdef SquareSystem square  # None unless the system is square and small
    cdef Draws draws
    cdef Catalogue known
    cdef const double* hits
    cdef uint64_t* random
    cdef Py_ssize_t n
    cdef const double* parent  # the known root that the launch began from, or NULL

    def __init__(self, Projector model not None, Draws draws not None, Catalogue known not None, hits, periods):
        if not draws.n == known.n == model.n:
            raise ValueError("the draws or the catalogue are those of another model")
        self.model = model
        self.draws = draws
        self.known = known
        self.hits = reals_of(hits, known.size, "hits")
        self.random = &model.random
        self.n = model.n
        if 0 < model.n_free == model.n_equations <= LARGEST_DENSE:
            self.square = SquareSystem(model, periods)

    cdef bint can_use(self, int arm) noexcept nogil:
        if arm % N_STARTS >= CROSSED and not self.known.size:
            return False
        return arm >= N_STARTS or self.square is not None

    cdef const double* pick_root(self) noexcept nogil:
        """The least often reached of a few known roots, since unknown ones tend to lie among the rare ones."""
        cdef int other, _round, best = below(self.random, self.known.size)
        for _round in range(<int>power_of_ten(self.random, 0, 1.3) - 1):
            other = below(self.random, self.known.size)
            if self.hits[other] < self.hits[best]:
                best = other
        return self.known.point + best * self.n

    cdef void cross(self, double* x) noexcept nogil:
        """Take some variables from a second root or from between two, or add the difference between two."""
        cdef const double* second = self.pick_root()
        cdef const double* third = self.pick_root()
        cdef int j, kind = below(self.random, 6), cut = below(self.random, self.n)
        cdef double share = between(self.random, 0.1, 0.5)
        for j in range(self.n):
            if kind == 0:
                x[j] += second[j] - third[j]
            elif kind >= 4:
                if uniform(self.random) < 2 * share:
                    x[j] = between(self.random, second[j], third[j])
            elif (j >= cut if kind == 1 else j == cut or uniform(self.random) < share):
                x[j] = second[j]

    cdef void mirror(self, double* x) noexcept nogil:
        """Apply a map under which the roots of many systems are symmetric, or nearly so."""
        cdef int j, kind = below(self.random, 6)
        cdef int first = below(self.random, self.n), second = below(self.random, self.n)
        if kind < 2:
            x[first], x[second] = x[second], x[first]
            return
        for j in range(self.n):
            if kind == 2:
                x[j] = self.parent[(j + first) % self.n]
            elif kind == 3:
                x[j] = self.parent[self.n - 1 - j]
            elif kind == 4 or j == first or j == second:
                x[j] = -x[j]

    cdef bint draw(self, Start start, double* x) noexcept nogil:
        cdef Py_ssize_t j
        self.parent = NULL
        if start < CROSSED:
            self.draws.draw(self.random, UNIFORM if start == IN_BOX else WIDE if start == WIDELY else LOGARITHMIC, 0, x)
            return True
        self.parent = self.pick_root()
        memcpy(x, self.parent, self.n * sizeof(double))
        if start == ALONG_CURVE:
            return self.square.follow_curve(x)
        if start == CROSSED:
            self.cross(x)
        elif start == MIRRORED:
            self.mirror(x)
        else:
            self.draws.draw(self.random, PERTURBED, 0, x)
        for j in range(self.n):
            x[j] = clip(x[j], self.model.given_lower[j], self.model.given_upper[j])
        return True

    cdef double classify(self, double* x, Ending ending) noexcept nogil:
        """Return the radius of the root at x: infinite on a continuum, and NaN if it is no root after all."""
        cdef int entry
        if ending == REGULAR:
            self.model.measure(x)
            return REGULAR_RADIUS if self.model.relative_violation <= self.model.tolerance else NAN
        if ending == FAILED or not self.model.polish(x):
            return NAN
        entry = self.known.look_up(x, REGULAR_RADIUS)
        if entry >= 0:
            return self.known.radius[entry]
        if self.square is not None and self.square.is_regular(x, REGULAR_RADIUS, self.model.saved):
            return REGULAR_RADIUS  # Newton's method was slow only because other roots are near
        cdef double relative_violation = self.model.relative_violation
        cdef double radius = self.model.uncertainty(x)
        self.model.relative_violation = relative_violation
        return NAN if self.model.clock.over() else radius  # probes that were cut short show nothing

    cdef double refine(self, double* x) noexcept nogil:
        """Classify a feasible point, by Newton's method where that converges."""
        if self.square is not None:
            memcpy(self.model.saved, x, self.n * sizeof(double))
            if self.square.newton(x, 0.1, 8) == REGULAR:
                return self.classify(x, REGULAR)
            memcpy(x, self.model.saved, self.n * sizeof(double))
        return self.classify(x, DOUBTFUL)

    cdef double launch(self, int arm, double* x) noexcept nogil:
        """Return the radius of the root that one launch leaves in x, as `classify` does."""
        cdef int k
        self.model.other_effort += LAUNCH_EFFORT
        if not self.draw(<Start>(arm % N_STARTS), x):
            return NAN
        if arm >= N_STARTS:
            return self.refine(x) if self.model.reach(x) else NAN
        for k in range(self.model.n_integers):
            x[self.model.integers[k]] = rint(x[self.model.integers[k]])
        self.model.fix_integers(x)
        return self.classify(x, self.square.newton(x, power_of_ten(self.random, -0.7, 0.7), NEWTON_ITERATIONS))

    def run(self, starts, shares, debts, double effort, Py_ssize_t count):
        """Launch from each of `starts`, and then from draws until `count` launches are made or `effort` is spent.

        `debts` are the efforts by which the arms have overrun their `shares` in earlier batches.
        Return each launch's end, radius, relative violation and arm, and the effort of each arm. The radius is NaN if
        the launch failed or merely went back to the root that it began from.
        """
        cdef Py_ssize_t k = 0, n = self.n, n_given = len(starts)
        ends = np.empty((count, n))
        ends[:n_given] = starts
        radii = np.empty(count)
        relative_violations = np.empty(count)
        arms = np.zeros(count, np.int32)
        efforts = np.array(debts)
        cdef double* x = reals_of(ends, count * n, "ends")
        cdef double* radius = reals_of(radii, count, "radii")
        cdef double* relative = reals_of(relative_violations, count, "relative violations")
        cdef int* arm = ints_of(arms, count, "arms")
        cdef double* spent = reals_of(efforts, ARMS, "efforts")
        cdef const double* share = reals_of(shares, ARMS, "shares")
        cdef double before
        with nogil:
            while k < count and (k < n_given or self.model.spent() < effort) and not self.model.clock.over():
                before = self.model.spent()
                if k < n_given:
                    radius[k] = self.refine(x) if self.model.reach(x) else NAN
                else:
                    arm[k] = self.next_arm(share, spent)
                    radius[k] = self.launch(arm[k], x)
                    spent[arm[k]] += self.model.spent() - before
                    if self.parent and distance(x, self.parent, n) <= radius[k] < INFINITY:
                        radius[k] = NAN
                relative[k] = self.model.relative_violation
                x += n
                k += 1
        return ends[:k], radii[:k], relative_violations[:k], arms[:k], np.maximum(efforts - debts, 0)

    cdef int next_arm(self, const double* share, const double* spent) noexcept nogil:
        """The arm that is furthest behind its share. Those that have had no turn are drawn by their shares."""
        cdef double lag, least = INFINITY
        cdef int arm, best = N_STARTS
        for arm in range(ARMS):
            lag = (spent[arm] + LAUNCH_EFFORT * uniform(self.random)) / share[arm]
            if self.can_use(arm) and lag < least:
                least = lag
                best = arm
        return best
