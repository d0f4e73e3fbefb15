from cc_core.expression.operators cimport CONSTANT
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
    cdef int append(self, int op, int a, int b) except -1
    cdef int constant(self, double value) except -1
    cdef int binary(self, int op, int a, int b) except -1
    cdef int unary(self, int op, int a) except -1


cdef class Functions:
    cdef readonly Graph graph
    cdef readonly int n, m
    cdef readonly tuple arrays
    cdef const int* roots
    cdef const int* indptr
    cdef const int* indices
    cdef const double* coefficients


cdef inline bint is_constant(Graph graph, int node) noexcept nogil:
    return graph.nodes[node].op == CONSTANT


cdef inline double value_of(Graph graph, int node) noexcept nogil:
    return graph.constants.data[graph.nodes[node].a]
