"""Branch and bound that keeps its open nodes and pseudocosts from one turn to the next.

A node is pruned only by propagation, or by the cost of a relaxation that converged. One whose relaxation failed is
*doubtful*: it waits until no other is open, is solved again from the root's start, and is then split anyway. On a
nonconvex model a converged cost is only a local one, so the tree is a heuristic, and it proves nothing.
"""

from heapq import heappop, heappush

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, floor, rint
from libc.stdint cimport uint64_t

from cc_core.support.memory cimport ints_of, reals_of
from cc_core.support.random cimport between

cdef double INTEGRAL = 1e-5  # how near to a whole number counts as one
cdef double PINNED = 1e-9  # of a variable's unit
cdef double MOST_STORED = 2e7  # numbers in all the open nodes; beyond it the worse half is forgotten
cdef int ROUNDS = 4  # of propagation


cdef inline double rate(double gain, double n_tries, double unknown) noexcept:
    """Never quite zero, so that a product still tells by its other side."""
    return gain / n_tries + 1e-6 * unknown if n_tries else unknown


@cython.final
@cython.auto_pickle(True)
cdef class Node:
    cdef object x, multipliers  # the parent's
    cdef object limits  # the integers' lower bounds, then their upper
    cdef double bound  # the cost of the nearest relaxation above it that converged
    cdef double distance  # from the parent's value to the new bound; 0 if nothing is to be learnt from it
    cdef int branch  # 2 k for the down side of integer k, and 2 k + 1 for the up
    cdef bint is_doubtful


@cython.final
@cython.auto_pickle(True)
cdef class Tree:
    """Over the `integers` within `bounds`. `pseudocosts` of another tree on the model may be passed on."""

    cdef object integers, bounds, units, start
    cdef list open, doubtful  # heaps
    cdef Node next  # of a plunge
    cdef uint64_t random
    cdef readonly object pseudocosts  # for each branch, the sum of its gains for a unit of distance; then their number
    cdef readonly Py_ssize_t n_nodes

    def __init__(self, integers, bounds, units, x0, uint64_t seed, pseudocosts=None):
        self.integers, self.bounds, self.units, self.start = np.array(integers, np.int32), bounds, units, x0
        self.open, self.doubtful, self.random = [], [], seed
        self.pseudocosts = np.zeros((2, 2 * len(integers))) if pseudocosts is None else np.array(pseudocosts)
        self.next = Node()
        self.next.x, self.next.bound = x0, -INFINITY
        self.next.limits = np.concatenate([side[self.integers] for side in bounds])

    @property
    def is_settled(self):
        """Whether only doubtful nodes are left."""
        return self.next is None and not self.open

    @property
    def is_exhausted(self):
        return self.is_settled and not self.doubtful

    def grow(self, relax, propagator, accept, double ceiling, bint takes_doubtful=False):
        """Solve one node with a cost below the ceiling, if there is one. Returns whether there was.

        `relax(x, lower, upper, multipliers)` gives a point, its cost, whether that is feasible, whether it
        converged, and its multipliers. `accept(x, lower, upper)` gets each point with whole integers, and gives
        the ceiling after it.
        """
        cdef Node node = self.take(ceiling, takes_doubtful)
        cdef double cost
        if node is None:
            return False
        self.n_nodes += 1
        if (box := self.box_of(node, propagator)) is None:
            return True
        x, cost, is_feasible, converged, multipliers = relax(node.x, box[0], box[1], node.multipliers)
        if converged and is_feasible:
            self.learn(node, cost)
            node.bound = cost
        if node.bound >= ceiling:
            return True
        node.x, node.multipliers = x, multipliers if converged else None
        cdef bint is_whole = self.is_whole(x)
        if is_feasible and is_whole:
            ceiling = accept(x, *box)
        if converged and is_feasible:
            if cost < ceiling:  # even if it is whole: beside a big M, rounding by a millionth can cost anything
                self.split(node, cost)
        elif node.is_doubtful or (is_feasible and not is_whole):
            node.is_doubtful = is_whole or not is_feasible
            self.split(node, cost if is_feasible else node.bound)
        else:
            node.x, node.multipliers, node.is_doubtful = self.start, None, True
            self.store(node, node.bound)
        return True

    cdef Node take(self, double ceiling, bint takes_doubtful):
        cdef Node node = self.next
        self.next = None
        while node is None or node.bound >= ceiling:
            if not (self.open or (takes_doubtful and self.doubtful)):
                return None
            node = heappop(self.open or self.doubtful)[2]
        return node

    cdef void store(self, Node node, double estimate) except *:
        cdef list heap = self.doubtful if node.is_doubtful else self.open
        heappush(heap, (estimate, (-self.n_nodes, node.branch), node))
        cdef double size = len(node.x) + len(node.limits) + (0 if node.multipliers is None else len(node.multipliers))
        if len(self.open) + len(self.doubtful) > 100 + MOST_STORED / size:
            for heap in self.open, self.doubtful:
                heap[:] = sorted(heap)[:(len(heap) + 1) // 2]

    cdef tuple box_of(self, Node node, propagator):
        """After propagation; None if that finds it empty. Of a continuous variable's new bounds only those that pin
        it are kept, since the others would make their rows degenerate."""
        cdef Py_ssize_t j, k, n = len(self.units), count = len(self.integers)
        cdef const int* integers = ints_of(self.integers, count, "integers")
        cdef const double* units = reals_of(self.units, n, "units")
        cdef double* limits = reals_of(node.limits, 2 * count, "limits")
        box = np.array(self.bounds[0]), np.array(self.bounds[1])
        cdef double* lower = reals_of(box[0], n, "lower")
        cdef double* upper = reals_of(box[1], n, "upper")
        for k in range(count):
            lower[integers[k]], upper[integers[k]] = limits[k], limits[count + k]
        if (narrow := box if propagator is None else propagator.tighten(*box, ROUNDS)) is None:
            return None
        cdef const double* low = reals_of(narrow[0], n, "lower")
        cdef const double* high = reals_of(narrow[1], n, "upper")
        for j in range(n):
            if high[j] - low[j] <= PINNED * units[j]:
                lower[j] = upper[j] = low[j]
        for k in range(count):
            j = integers[k]
            lower[j], upper[j] = low[j], high[j]
            limits[k], limits[count + k] = low[j], high[j]
        return box

    cdef bint is_whole(self, x) except -1:
        cdef Py_ssize_t k, count = len(self.integers)
        cdef const int* integers = ints_of(self.integers, count, "integers")
        cdef const double* value = reals_of(x, len(self.units), "x")
        for k in range(count):
            if fabs(value[integers[k]] - rint(value[integers[k]])) > INTEGRAL:
                return False
        return True

    cdef void learn(self, Node node, double cost) except *:
        if node.distance and node.bound > -INFINITY:
            self.pseudocosts[0, node.branch] += max(0.0, cost - node.bound) / max(node.distance, 1e-2)
            self.pseudocosts[1, node.branch] += 1

    cdef void split(self, Node node, double cost) except *:
        """On the integer whose two sides promise the largest product of gains (Achterberg, 2007)."""
        cdef Py_ssize_t k, chosen = -1, count = len(self.integers)
        cdef const int* integers = ints_of(self.integers, count, "integers")
        cdef const double* x = reals_of(node.x, len(self.units), "x")
        cdef const double* limits = reals_of(node.limits, 2 * count, "limits")
        cdef const double* gains = reals_of(self.pseudocosts, 4 * count, "pseudocosts")
        cdef const double* tries = gains + 2 * count
        cdef double total = 0, n_tries = 0, best = -1, estimate = cost, above, down, up, score
        cdef double[2] chosen_gains
        for k in range(2 * count):
            total, n_tries = total + gains[k], n_tries + tries[k]
        cdef double unknown = 2 * total / n_tries if total else 1e-6 * fabs(cost) if 0 < fabs(cost) < INFINITY else 1
        for k in range(count):
            if limits[k] < limits[count + k]:
                above = x[integers[k]] - floor(x[integers[k]])
                down = above * rate(gains[2 * k], tries[2 * k], unknown)
                up = (1 - above) * rate(gains[2 * k + 1], tries[2 * k + 1], unknown)
                score = down * up * between(&self.random, 0.5, 1)
                if not INTEGRAL < above < 1 - INTEGRAL:
                    score = -fabs(above - 0.5)
                estimate += min(down, up) / 2
                if score > best:
                    best, chosen, chosen_gains[0], chosen_gains[1] = score, k, down, up
        if chosen < 0:
            return
        cdef double value = x[integers[chosen]]
        cdef double cut = min(max(floor(value), limits[chosen]), limits[count + chosen] - 1)
        cdef int side, first = value - cut > between(&self.random, 0.2, 0.6)
        cdef Node child
        for side in range(2):
            child = Node()
            child.x, child.multipliers, child.limits = node.x, node.multipliers, node.limits.copy()
            child.bound, child.branch, child.is_doubtful = node.bound, 2 * chosen + side, node.is_doubtful
            child.limits[chosen if side else count + chosen] = cut + side
            child.distance = fabs(cut + side - value) if node.bound == cost else 0
            if side == first and not child.is_doubtful:
                self.next = child
            else:
                self.store(child, estimate + chosen_gains[side] - min(chosen_gains[0], chosen_gains[1]) / 2)
