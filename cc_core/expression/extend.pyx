"""New nodes at the end of a graph that nothing else uses yet, such as one that `restrict` has made."""

from cc_core.expression.graph cimport Graph
from cc_core.expression.operators cimport ADD, MUL, SUB


cdef int checked(Graph graph, int node) except -1:
    if not 0 <= node < graph.size:
        raise ValueError(f"node {node} is out of range")
    return node


cdef int shifted(Graph graph, int node, double level) except -1:
    return graph.binary(SUB, checked(graph, node), graph.constant(level)) if level else checked(graph, node)


def add_constant(Graph graph not None, double value):
    return graph.constant(value)


def add_product(Graph graph not None, double factor, int a, double a_level, int b, double b_level):
    """The node of factor * (a - a_level) * (b - b_level)."""
    cdef int product = graph.binary(MUL, shifted(graph, a, a_level), shifted(graph, b, b_level))
    return graph.binary(MUL, graph.constant(factor), product)


def add_sum(Graph graph not None, nodes):
    cdef int node, total = graph.constant(0)
    for node in nodes:
        total = graph.binary(ADD, total, checked(graph, node))
    return total
