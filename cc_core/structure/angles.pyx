"""Angles: variables that occur only inside sines, cosines and tangents, as those of a power network do.

A row of such a network is a constant part, which turning the angles leaves alone, plus a sinusoid in the difference
across each branch. At the operating point the sinusoids nearly cancel the constant. That tells the phase shift of each
branch, whether it is written in the operand or in the coefficients, and a spanning tree then gives the angles.
"""

import numpy as np

from libc.math cimport INFINITY, cos, fabs, pi, rint, sin

from cc_core.expression.graph cimport Functions, Graph, Node, is_constant, value_of
from cc_core.expression.operators cimport ADD, CONSTANT, COS, DIV, MUL, NEG, SIN, SUB, TAN, apply, is_binary
from cc_core.expression.slopes cimport Slopes, slopes
from cc_core.support.memory cimport (
    Arena, Buckets, Ints, Reals, bucket, int_array, ints_of, push, push_real, real_array, reals_of
)

cdef double WHOLE = 1e-13  # how near a whole number the ratio of two periods must be, for the longer to serve both
cdef int MOST_NODES = 32  # of an operand
cdef int MOST_VISITS = 20  # to each node on average, which bounds the work where rows share subexpressions
cdef double ONE_PHASE = 0.6  # sinusoids that are more nearly in phase than this cannot tell a turn from its mirror
SMALL_TURNS = 0.05, 0.05, 0.1, 0.1, 0.2, 0.2, 0.3, 0.3, 0.4, 0.4  # radians; transformers turn by pi / 6 or more


cdef struct Difference:  # the angle `first` less the angle `second`; either may be the ground, whose number is n
    int first, second, n_nodes


cdef inline void add_use(double* periods, int node, double period) noexcept nogil:
    """Make the node's period one that suits its uses so far and a further one. Zero stands for no use."""
    cdef double longer = max(periods[node], period), shorter = min(periods[node], period)
    if shorter == 0:
        periods[node] = longer
    elif longer < INFINITY and fabs(longer / shorter - rint(longer / shorter)) < WHOLE:
        periods[node] = longer
    else:
        periods[node] = INFINITY


def periods_of(Functions functions not None):
    """For each variable, a change that alters no row and no objective. It is infinite where none is seen."""
    cdef Graph graph = functions.graph
    cdef Arena arena = Arena()
    cdef double* periods = arena.reals(graph.size)
    cdef double period
    cdef Node node
    cdef int i
    with nogil:
        for i in range(functions.m + 1):
            periods[functions.roots[i]] = INFINITY
        for i in range(functions.indptr[functions.m + 1]):
            if functions.coefficients[i] != 0:
                periods[functions.indices[i]] = INFINITY
        for i in range(graph.size - 1, graph.n - 1, -1):
            node, period = graph.nodes[i], periods[i]
            if node.op <= CONSTANT or period == 0:
                continue
            if node.op in (SIN, COS, TAN):
                period = 2 * pi
            elif node.op == MUL and is_constant(graph, node.a):
                period /= fabs(value_of(graph, node.a))
            elif node.op == MUL and is_constant(graph, node.b):
                period /= fabs(value_of(graph, node.b))
            elif node.op == DIV and is_constant(graph, node.b):
                period *= fabs(value_of(graph, node.b))
            elif node.op not in (ADD, SUB, NEG):
                period = INFINITY
            add_use(periods, node.a, period)
            add_use(periods, node.b, period)
        for i in range(graph.n):
            periods[i] = periods[i] if periods[i] > 0 else INFINITY
    return real_array(periods, graph.n)


cdef bint read_difference(Graph graph, const double* periods, int i, double slope, Difference* found) noexcept:
    """Add node i, times `slope`, to a difference. Whether the angles in it make one."""
    cdef Node node = graph.nodes[i]
    cdef int* side = &found.first if slope > 0 else &found.second
    found.n_nodes += 1
    if found.n_nodes > MOST_NODES:
        return False
    if i < graph.n and periods[i] < INFINITY:
        if side[0] != graph.n or fabs(fabs(slope) * periods[i] / (2 * pi) - 1) > WHOLE:
            return False
        side[0] = i
    elif node.op == NEG:
        return read_difference(graph, periods, node.a, -slope, found)
    elif node.op == ADD or node.op == SUB:
        return (read_difference(graph, periods, node.a, slope, found)
                and read_difference(graph, periods, node.b, slope if node.op == ADD else -slope, found))
    elif node.op == MUL and is_constant(graph, node.a):
        return read_difference(graph, periods, node.b, slope * value_of(graph, node.a), found)
    elif node.op == MUL and is_constant(graph, node.b):
        return read_difference(graph, periods, node.a, slope * value_of(graph, node.b), found)
    elif node.op == DIV and is_constant(graph, node.b):
        return read_difference(graph, periods, node.a, slope / value_of(graph, node.b), found)
    return True


cdef tuple sinusoids(Functions functions, const double* periods, const double* x):
    """Split the rows. Returns their constant parts, and each sinusoid's row, pair of angles and phasor.

    A turn of the pair's difference by t makes the sinusoid with the phasor p equal to Re(p exp(i t)).
    """
    cdef Graph graph = functions.graph
    cdef Arena arena = Arena()
    cdef double* value = arena.reals(graph.size)  # with the sinusoids at zero
    cdef double* constants = arena.reals(functions.m)
    cdef int* first = arena.ints(graph.size)
    cdef int* second = arena.ints(graph.size)
    cdef int* has_sinusoid = arena.ints(graph.size)
    cdef int* stack = arena.ints(graph.size + 1)
    cdef double* weights = arena.reals(graph.size + 1)  # of the nodes on the stack, in their row
    cdef Py_ssize_t n_visits_left = MOST_VISITS * graph.size
    cdef Ints labels = Ints()
    cdef Reals phasors = Reals()
    cdef int row, i, k, depth
    cdef double weight, phase
    cdef Difference found
    cdef Slopes slope
    cdef Node node
    for i in range(graph.size):
        node, found = graph.nodes[i], Difference(graph.n, graph.n, 0)
        if node.op <= CONSTANT:
            value[i] = x[i] if i < graph.n else value_of(graph, i)
        elif (node.op in (SIN, COS) and read_difference(graph, periods, node.a, 1, &found)
              and found.first != found.second):
            first[i], second[i] = found.first, found.second
            has_sinusoid[i] = True
        else:
            value[i] = apply(node.op, value[node.a], value[node.b])
            has_sinusoid[i] = has_sinusoid[node.a] or has_sinusoid[node.b]
    for row in range(functions.m):
        constants[row] = value[functions.roots[row]]
        for k in range(functions.indptr[row], functions.indptr[row + 1]):
            constants[row] += functions.coefficients[k] * x[functions.indices[k]]
        stack[0], weights[0] = functions.roots[row], 1
        depth = 1
        while depth and n_visits_left:
            depth -= 1
            i, weight = stack[depth], weights[depth]
            node = graph.nodes[i]
            if first[i] != second[i]:
                phase = value[node.a] - (pi / 2 if node.op == SIN else 0)
                push(labels, row)
                push(labels, min(first[i], second[i]))
                push(labels, max(first[i], second[i]))
                push_real(phasors, weight * cos(phase))
                push_real(phasors, weight * sin(phase if first[i] < second[i] else -phase))
            elif has_sinusoid[i]:
                slope = slopes(node.op, value[node.a], value[node.b], value[i])
                stack[depth], weights[depth] = node.a, weight * slope.a
                stack[depth + 1], weights[depth + 1] = node.b, weight * slope.b
                depth += 1 + is_binary(node.op)
                n_visits_left -= 1
    table = int_array(labels.data, labels.size).reshape(-1, 3)
    return (real_array(constants, functions.m), table[:, 0], table[:, 1:],
            real_array(phasors.data, phasors.size).view(complex))


cdef object sums(groups, values):
    return np.bincount(groups, values.real) + 1j * np.bincount(groups, values.imag)


cdef object phase_shifts(constants, rows, branches, phasors):
    """For each branch, the turn at which its sinusoids best oppose the constant parts of their rows.

    The other branches of those rows blur that, as their impedances have other angles. So the branches that hardly turn
    are taken to have no shift, and move into the constant parts, a few at a time.
    """
    is_open = abs(sums(branches, phasors**2)) < ONE_PHASE * np.bincount(branches, abs(phasors)**2)
    for small in SMALL_TURNS:
        to_cancel = constants + np.bincount(rows, phasors.real * ~is_open[branches], len(constants))
        turns = -np.angle(-sums(branches, to_cancel[rows] * phasors))
        is_open &= abs(turns) > small
    return np.where(is_open, turns, 0.0)


cdef object along_tree(int n, pairs, differences):
    """Give n angles the differences that the pairs ask for, breadth first from the ground. Its number is n."""
    cdef Arena arena = Arena()
    cdef int count = len(differences), root, here, there, k, end, n_read = 0, n_queued = 0
    cdef const int* ends = ints_of(pairs, 2 * count, "pairs")
    cdef const double* difference = reals_of(differences, count, "differences")
    cdef Buckets by_angle = bucket(arena, ends, 2 * count, n + 1)
    cdef double* angle = arena.reals(n + 1)
    cdef int* queue = arena.ints(n + 1)
    cdef int* is_reached = arena.ints(n + 1)
    for root in range(n, -1, -1):
        if not is_reached[root]:
            is_reached[root] = True
            queue[n_queued], n_queued = root, n_queued + 1
        while n_read < n_queued:
            here, n_read = queue[n_read], n_read + 1
            for k in range(by_angle.start[here], by_angle.start[here + 1]):
                end = by_angle.item[k]
                there = ends[end ^ 1]
                if not is_reached[there]:
                    is_reached[there] = True
                    angle[there] = angle[here] + (difference[end // 2] if end % 2 else -difference[end // 2])
                    queue[n_queued], n_queued = there, n_queued + 1
    return real_array(angle, n)


def synchronised(Functions functions not None, periods, x, targets):
    """Return x with its angles turned across each phase shift. Rows whose target is not finite are left out."""
    cdef int n = functions.n
    constants, rows, pairs, phasors = sinusoids(functions, reals_of(periods, n, "periods"), reals_of(x, n, "x"))
    constants -= targets
    is_kept = np.isfinite(constants[rows] * phasors)
    if not is_kept.any():
        return x
    rows, pairs, phasors = rows[is_kept], pairs[is_kept], phasors[is_kept]
    _, chosen, branches = np.unique(pairs @ np.array([n + 1, 1], np.int64), return_index=True, return_inverse=True)
    # The sine and the cosine of one branch in one row make one sinusoid.
    keys, merged = np.unique(branches * np.int64(functions.m) + rows, return_inverse=True)
    shifts = phase_shifts(constants, keys % functions.m, keys // functions.m, sums(merged, phasors))
    turns = along_tree(n, pairs[chosen].ravel(), shifts)
    return x + np.where(turns == 0, 0.0, periods) * turns / (2 * pi)
