"""The kinks of abs, min and max, and a smooth form of them (the abs-normal form; Griewank and Walther, 2016).

Each has a switch, which is zero at the kink: the argument of abs, or the first operand less the second.
"""

from cc_core.expression.graph cimport Graph, Node
from cc_core.expression.operators cimport ABS, ADD, MAX, MIN, SUB


cdef inline bint is_kink(int op) noexcept:
    return op == ABS or op == MIN or op == MAX


def count_kinks(Graph graph not None):
    cdef Py_ssize_t i, count = 0
    for i in range(graph.n, graph.size):
        count += is_kink(graph.nodes[i].op)
    return count


def add_switches(Graph graph not None):
    """The node of each kink's switch, in a graph that nothing else uses yet."""
    cdef Py_ssize_t i, size = graph.size
    cdef Node node
    switches = []
    for i in range(graph.n, size):
        node = graph.nodes[i]
        if is_kink(node.op):
            switches.append(node.a if node.op == ABS else graph.binary(SUB, node.a, node.b))
    return switches


def split_kinks(Graph graph not None, int first):
    """Write each kink with two variables, from `first` on: the positive and the negative part of its switch."""
    cdef Py_ssize_t i
    cdef Node node
    cdef int positive = first
    if first < 0 or first + 2 * count_kinks(graph) > graph.n:
        raise ValueError("the graph has too few variables for its kinks")
    for i in range(graph.n, graph.size):
        node = graph.nodes[i]
        if node.op == ABS:
            graph.nodes[i] = Node(ADD, positive, positive + 1)
        elif node.op == MAX:
            graph.nodes[i] = Node(ADD, node.b, positive)
        elif node.op == MIN:
            graph.nodes[i] = Node(SUB, node.b, positive + 1)
        positive += 2 * is_kink(node.op)
