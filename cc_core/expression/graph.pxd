from cc_core.expression.calls cimport Calls
from cc_core.expression.operators cimport ARGUMENT, CONSTANT
from cc_core.support.memory cimport Reals


cdef struct Node:
    int op
    int a  # an earlier node; for a constant, its place in `constants`
    int b  # an earlier node; equal to a in a unary node


cdef class Graph:
    cdef Node* nodes
    cdef Py_ssize_t size, capacity
    cdef Reals constants
    cdef readonly int n
    cdef readonly Calls calls  # None if there is no imported function
    cdef int append(self, int op, int a, int b) except -1
    cdef int constant(self, double value) except -1
    cdef int binary(self, int op, int a, int b) except -1
    cdef int unary(self, int op, int a) except -1
    cdef int call(self, int chain) except -1
    cdef double output(self, int chain, const double* values, int which) noexcept nogil


cdef class Functions:
    cdef readonly Graph graph
    cdef readonly int n, m
    cdef readonly tuple arrays
    cdef const int* roots
    cdef const int* indptr
    cdef const int* indices
    cdef const double* coefficients


cdef inline bint is_constant(Graph graph, int node) noexcept nogil:
    return node >= graph.n and graph.nodes[node].op == CONSTANT  # looking a variable up would miss the cache


cdef inline double value_of(Graph graph, int node) noexcept nogil:
    return graph.constants.data[graph.nodes[node].a]


cdef inline int chain_length(const Node* nodes, int chain) noexcept nogil:
    """The number of a call's real arguments."""
    cdef int count = 0
    while nodes[chain].op == ARGUMENT:
        chain, count = nodes[chain].a, count + 1
    return count
