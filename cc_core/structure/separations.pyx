"""Rows that keep two objects apart, such as (x1 - x2)^2 + (y1 - y2)^2 >= d^2.

The differences in such a row pair the coordinates of one object with those of the other. That is all that a search
needs to let the two change places.
"""

import numpy as np

from cc_core.expression.graph cimport Functions, Graph, Node, is_constant, value_of
from cc_core.expression.operators cimport ADD, CONSTANT, MUL, NEG, SUB, is_binary
from cc_core.support.memory cimport Arena, Ints, flags_of, push

cdef int MOST_COORDINATES = 16, MOST_NODES = 400  # of a row


cdef int negated_variable(Graph graph, int i) noexcept:
    """The variable of which node i is the negative, or -1."""
    cdef Node node = graph.nodes[i]
    if node.op == NEG and node.a < graph.n:
        return node.a
    if node.op == MUL and node.b < graph.n and is_constant(graph, node.a) and value_of(graph, node.a) == -1:
        return node.b
    return -1


cdef tuple difference_at(Graph graph, Node node):
    cdef int a = node.a, b = node.b
    if node.op == ADD:
        a, b = (a, negated_variable(graph, b)) if a < graph.n else (b, negated_variable(graph, a))
    return (a, b) if node.op in (ADD, SUB) and a < graph.n and 0 <= b < graph.n and a != b else None


cdef bint is_bare_factor(Graph graph, Node node) noexcept:
    return (node.op == MUL and min(node.a, node.b) < graph.n
            and not (is_constant(graph, node.a) or is_constant(graph, node.b)))


def separations(Functions functions not None, chosen):
    """Among the chosen rows. Returns where each one's pairs begin, and the pairs of variables, a row each."""
    cdef Graph graph = functions.graph
    cdef const unsigned char* is_chosen = flags_of(np.asarray(chosen), functions.m, "chosen")
    cdef Arena arena = Arena()
    cdef int* seen = arena.ints(graph.size, -1)
    cdef Ints stack = Ints()
    cdef int row, i, n_visited
    cdef Node node
    cdef dict found
    starts, pairs = [0], []
    for row in range(functions.m):
        found, stack.size, n_visited = {}, 0, 0
        if is_chosen[row]:
            push(stack, functions.roots[row])
        while stack.size and n_visited <= MOST_NODES:
            stack.size -= 1
            i = stack.data[stack.size]
            node = graph.nodes[i]
            if node.op <= CONSTANT or seen[i] == row:
                continue
            seen[i], n_visited = row, n_visited + 1
            if pair := difference_at(graph, node):
                found[pair] = None
                continue
            if is_bare_factor(graph, node):  # swapping the differences would leave that coordinate behind
                push(stack, i)
                break
            push(stack, node.a)
            if is_binary(node.op):
                push(stack, node.b)
        if 0 < len(found) <= MOST_COORDINATES and not stack.size:
            pairs += found
            starts.append(len(pairs))
    return np.array(starts, np.int32), np.array(pairs, np.int32).reshape(-1, 2)
