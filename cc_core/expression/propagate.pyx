"""Bound propagation through the linear parts and the expression graph, function domains included."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_LN10, M_PI, ceil, copysign, fabs, floor, fmod, isfinite, pow

from cc_core.expression.graph cimport Functions, Graph, Node, is_constant, value_of
from cc_core.expression.operators cimport *
from cc_core.support.memory cimport Arena, Ints, Reals, flags_of, int_array, push, push_real, real_array, reals_of

include "intervals.pxi"


cdef enum:
    NOBODY = -1


cdef int* row_needing(Arena arena, Functions functions, int n_rows, const unsigned char* chosen) except NULL:
    """For each node a row that is undefined without it. A branch that may go untaken has none."""
    cdef Graph graph = functions.graph
    cdef int* row = arena.ints(graph.size, NOBODY)
    cdef Py_ssize_t i
    for i in range(n_rows):
        if not chosen or chosen[i]:
            row[functions.roots[i]] = i
    for i in range(graph.size - 1, graph.n - 1, -1):
        if row[i] != NOBODY and graph.nodes[i].op != CONSTANT:
            row[graph.nodes[i].a] = row[i]
            if graph.nodes[i].op not in (WHEN, UNLESS):
                row[graph.nodes[i].b] = row[i]
    return row


def domain_rows(Functions functions not None):
    """The arguments of log, sqrt and their like as rows of their own, with the bounds that keep them defined."""
    cdef Graph graph = functions.graph
    cdef Arena arena = Arena()
    cdef int* needed_by = row_needing(arena, functions, functions.m + 1, NULL)
    cdef Ints roots = Ints()
    cdef Reals lower = Reals(), upper = Reals()
    cdef Py_ssize_t i
    cdef Interval allowed
    cdef double exponent
    for i in range(graph.n, graph.size):
        if needed_by[i] != NOBODY and graph.nodes[i].op != CONSTANT:
            # A variable exponent is seldom whole.
            exponent = value_of(graph, graph.nodes[i].b) if is_constant(graph, graph.nodes[i].b) else 0.5
            allowed = domain(graph.nodes[i].op, Interval(exponent, exponent))
            if allowed.low > -INFINITY and not is_constant(graph, graph.nodes[i].a):
                push(roots, graph.nodes[i].a)
                push_real(lower, allowed.low)
                push_real(upper, allowed.high)
    push(roots, 0)
    rows = Functions(graph, int_array(roots.data, roots.size), np.zeros(roots.size + 1, dtype=np.int32),
                     np.zeros(0, dtype=np.int32), np.zeros(0))
    return rows, real_array(lower.data, lower.size), real_array(upper.data, upper.size)


@cython.final
cdef class Propagator:
    """For one thread. Rows are taken as satisfied within `slack`; `chosen` limits which count."""

    cdef Functions functions
    cdef Graph graph
    cdef Arena arena
    cdef tuple arrays
    cdef const double* row_lower
    cdef const double* row_upper
    cdef const unsigned char* is_integer
    cdef const unsigned char* chosen
    cdef Interval* range  # by node; the variables' are their bounds
    cdef int* needed_by
    cdef int* involved  # by row: whether it has narrowed a bound
    cdef double slack
    cdef bint changed

    def __init__(self, Functions functions not None, row_lower, row_upper, is_integer, double slack, chosen=None):
        self.functions, self.graph, self.slack, self.arena = functions, functions.graph, slack, Arena()
        self.arrays = row_lower, row_upper, is_integer, chosen
        self.row_lower = reals_of(row_lower, functions.m, "row_lower")
        self.row_upper = reals_of(row_upper, functions.m, "row_upper")
        self.is_integer = flags_of(is_integer, functions.n, "is_integer")
        self.chosen = flags_of(chosen, functions.m, "chosen")
        self.range = <Interval*>self.arena.take(self.graph.size, sizeof(Interval))
        self.needed_by = row_needing(self.arena, functions, functions.m, self.chosen)
        self.involved = self.arena.ints(functions.m)

    def tighten(self, lower, upper, int max_rounds):
        """Narrower copies of the bounds, or None if no point within them satisfies the rows."""
        cdef Py_ssize_t j, n = self.graph.n
        lower, upper = np.array(lower), np.array(upper)
        cdef double* low = reals_of(lower, n, "lower")
        cdef double* high = reals_of(upper, n, "upper")
        cdef bint consistent = True
        with nogil:
            for j in range(n):
                self.range[j] = Interval(low[j], high[j])
            self.changed = True
            while consistent and self.changed and max_rounds > 0:
                self.changed, max_rounds = False, max_rounds - 1
                consistent = self.sweep(max_rounds % 2)
            for j in range(n):
                low[j], high[j] = self.range[j].low, self.range[j].high
        return (lower, upper) if consistent else None

    def involved_rows(self):
        """The rows that have narrowed a bound in any call so far."""
        return int_array(self.involved, self.functions.m).astype(bool)

    cdef inline bint narrow(self, int node, Interval allowed, int row) noexcept nogil:
        cdef Interval old = self.range[node]
        if allowed.low <= old.low and allowed.high >= old.high:
            return True
        if node < self.graph.n and self.is_integer and self.is_integer[node]:
            allowed = Interval(ceil(allowed.low - 1e-6), floor(allowed.high + 1e-6))
        # Bounds this far out come from a diverging chain of deductions; they help no search.
        allowed = Interval(allowed.low if allowed.low > -1e15 else -INFINITY,
                           allowed.high if allowed.high < 1e15 else INFINITY) if node < self.graph.n else allowed
        cdef Interval new = meet(old, allowed)
        if new.low > new.high:
            if new.low - new.high > 1e-9 * (1 + min(fabs(new.low), fabs(new.high))):
                self.involved[row] = True
                return False
            new.low = new.high = old.high if allowed.low > old.high else old.low
        if node < self.graph.n:
            if new.low > 1e15 or new.high < -1e15:
                return True
            self.involved[row] = True
            self.changed |= (new.low - old.low > 1e-2 * min(new.high - new.low, 1 + fabs(new.low))
                             or old.high - new.high > 1e-2 * min(new.high - new.low, 1 + fabs(new.high)))
        self.range[node] = new
        return True

    cdef inline Interval summand(self, int i, Py_ssize_t k) noexcept nogil:
        """Entry k of row i; the place before its first stands for the nonlinear part."""
        if k < self.functions.indptr[i]:
            return self.range[self.functions.roots[i]]
        cdef double a = self.functions.coefficients[k]
        cdef Interval x = self.range[self.functions.indices[k]]
        return Interval(a * x.low, a * x.high) if a > 0 else Interval(a * x.high, a * x.low) if a else Interval(0, 0)

    cdef bint propagate_row(self, int i) noexcept nogil:
        cdef Py_ssize_t k, first = self.functions.indptr[i], last = self.functions.indptr[i + 1]
        cdef int n_low = 0, n_high = 0  # infinite ends
        cdef double low = 0, high = 0, low_size = 0, high_size = 0, a
        cdef Interval own, allowed
        for k in range(first - 1, last):
            own = self.summand(i, k)
            if isfinite(own.low):
                low, low_size = low + own.low, low_size + fabs(own.low)
            else:
                n_low += 1
            if isfinite(own.high):
                high, high_size = high + own.high, high_size + fabs(own.high)
            else:
                n_high += 1
        cdef double rounding = 2.3e-16 * (last - first + 2)
        cdef double room = self.row_upper[i] - low + self.slack + rounding * (low_size + fabs(self.row_upper[i]))
        cdef double need = self.row_lower[i] - high - self.slack - rounding * (high_size + fabs(self.row_lower[i]))
        if (n_low > 1 or room == INFINITY) and (n_high > 1 or need == -INFINITY):
            return True
        for k in range(first - 1, last):
            own, allowed = self.summand(i, k), everything()
            if n_low == (not isfinite(own.low)):
                allowed.high = room + (0 if n_low else own.low)
            if n_high == (not isfinite(own.high)):
                allowed.low = need + (0 if n_high else own.high)
            if allowed.low <= own.low and allowed.high >= own.high:
                continue
            if k < first:
                if not self.narrow(self.functions.roots[i], allowed, i):
                    return False
            elif a := self.functions.coefficients[k]:
                allowed = outward(min(allowed.low / a, allowed.high / a), max(allowed.low / a, allowed.high / a))
                if not self.narrow(self.functions.indices[k], allowed, i):
                    return False
        return True

    cdef bint sweep(self, bint backwards) noexcept nogil:
        """Up the graph, along the rows, and down again. False on a contradiction."""
        cdef Py_ssize_t i, row, m = self.functions.m
        cdef Node node
        cdef Interval y
        for i in range(self.graph.n, self.graph.size):
            node = self.graph.nodes[i]
            if node.op == CONSTANT:
                y.low = y.high = value_of(self.graph, i)
            else:
                y = image(node.op, self.range[node.a], self.range[node.b])
            self.range[i] = y if y.low <= y.high and y.low < INFINITY and y.high > -INFINITY else everything()
        for i in range(m):
            row = m - 1 - i if backwards else i
            if (not self.chosen or self.chosen[row]) and not self.propagate_row(row):
                return False
        for i in range(self.graph.size - 1, self.graph.n - 1, -1):
            node, row, y = self.graph.nodes[i], self.needed_by[i], self.range[i]
            if row == NOBODY or node.op == CONSTANT:
                continue
            if node.op in (MUL, DIV, POW, SQUARE, EXP):
                y = before_underflow(y)
            if not self.narrow(node.a, first_operand(node.op, y, self.range[node.a], self.range[node.b]), row):
                return False
            if is_binary(node.op) and not is_constant(self.graph, node.b) and not self.narrow(
                    node.b, second_operand(node.op, y, self.range[node.a], self.range[node.b]), row):
                return False
        return True
