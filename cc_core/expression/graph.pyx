"""A model's functions as their author wrote them: one expression graph and a linear part."""

import numpy as np

from libc.stdlib cimport free

from cc_core.expression.calls cimport MAX_ARGUMENTS, Calls
from cc_core.support.memory cimport Arena, Reals, enlarge, int_array, ints_of, push_real, real_array, reals_of
from cc_core.expression.operators cimport (
    ADD, ARGUMENT, CALL, CONSTANT, DERIVATIVE, DIV, MUL, N_OPERATORS, NEG, POW, SQUARE, SUB, VARIABLE,
    apply, apply_binary, apply_unary, is_binary,
)


cdef class Graph:
    """Nodes in evaluation order. The first n are the variables; constant operations are folded."""

    def __cinit__(self, int n):
        cdef int j
        self.n, self.constants = n, Reals()
        for j in range(n):
            Graph.append(self, VARIABLE, j, j)

    def __dealloc__(self):
        free(self.nodes)

    def __reduce__(self):
        cells = int_array(<int*>(self.nodes + self.n), 3 * (self.size - self.n))
        return graph_from, (self.n, cells, real_array(self.constants.data, self.constants.size), self.calls)

    cdef int append(self, int op, int a, int b) except -1:
        if self.size == self.capacity:
            self.nodes = <Node*>enlarge(self.nodes, &self.capacity, sizeof(Node))
        self.nodes[self.size] = Node(op, a, b)
        self.size += 1
        return self.size - 1

    cdef int constant(self, double value) except -1:
        push_real(self.constants, value)
        return Graph.append(self, CONSTANT, self.constants.size - 1, 0)

    cdef int binary(self, int op, int a, int b) except -1:
        if is_constant(self, a) and is_constant(self, b):
            return self.constant(apply(op, value_of(self, a), value_of(self, b)))
        return self.append(op, a, b)

    cdef int unary(self, int op, int a) except -1:
        return self.binary(op, a, a)

    cdef int call(self, int chain) except -1:
        cdef int link = chain
        while self.nodes[link].op == ARGUMENT:
            if not is_constant(self, self.nodes[link].b):
                return self.append(CALL, chain, chain)
            link = self.nodes[link].a
        cdef double value = self.output(chain, NULL, 0)
        self.calls.raise_pending()
        return self.constant(value)

    cdef double output(self, int chain, const double* values, int which) noexcept nogil:
        """Of a call, given the nodes' values; constants need none."""
        cdef double[MAX_ARGUMENTS] arguments
        cdef int k, node
        for k in range(chain_length(self.nodes, chain) - 1, -1, -1):
            node, chain = self.nodes[chain].b, self.nodes[chain].a
            arguments[k] = value_of(self, node) if is_constant(self, node) else values[node]
        return self.calls.output(<int>value_of(self, chain), arguments, which)


cdef bint is_whole_call(Graph graph, int chain) noexcept:
    cdef int count = chain_length(graph.nodes, chain)
    for _ in range(count):
        chain = graph.nodes[chain].a
    return graph.calls is not None and is_constant(graph, chain) and count == graph.calls.n_arguments(
        value_of(graph, chain))


def graph_from(int n, cells, constants, Calls calls=None):
    cdef Graph graph = Graph(n)
    graph.calls = calls
    cdef const Node* nodes = <Node*>ints_of(cells, len(cells), "cells")
    cdef const double* values = reals_of(constants, len(constants), "constants")
    cdef Py_ssize_t i, n_constants = len(constants)
    cdef Node node
    for i in range(n_constants):
        push_real(graph.constants, values[i])
    for i in range(len(cells) // 3):
        node = nodes[i]
        if not (0 <= node.a < n_constants if node.op == CONSTANT
                else ADD <= node.op < N_OPERATORS and 0 <= node.a < n + i and 0 <= node.b < n + i
                and node.op != DERIVATIVE and (node.op != CALL or is_whole_call(graph, node.a))):
            raise ValueError(f"node {n + i} of the expression graph is damaged")
        graph.append(node.op, node.a, node.b)
    return graph


cdef class Functions:
    """m rows and then the objective. Function i is node `roots[i]` plus row i of a CSR matrix."""

    def __cinit__(self, Graph graph not None, roots, indptr, indices, coefficients):
        self.graph, self.n, self.m = graph, graph.n, len(roots) - 1
        self.arrays = roots, indptr, indices, coefficients
        self.roots = ints_of(roots, max(self.m, 0) + 1, "roots")
        self.indptr = ints_of(indptr, self.m + 2, "indptr")
        cdef int i, nnz = self.indptr[self.m + 1]
        self.indices = ints_of(indices, nnz, "indices")
        self.coefficients = reals_of(coefficients, nnz, "coefficients")
        for i in range(self.m + 1):
            if not (0 <= self.roots[i] < graph.size and 0 <= self.indptr[i] <= self.indptr[i + 1]):
                raise ValueError(f"function {i} is damaged")
        for i in range(nnz):
            if not 0 <= self.indices[i] < self.n:
                raise ValueError(f"column index {self.indices[i]} is out of range")

    def __reduce__(self):
        return Functions, (self.graph, *self.arrays)

    @property
    def n_nodes(self):
        return self.graph.size

    def evaluate(self, x):
        """All m + 1 values, operation by operation in the author's order: the judge of feasibility."""
        cdef const double* point = reals_of(x, self.n, "x")
        cdef Arena arena = Arena()
        cdef double* value = arena.reals(self.graph.size)
        cdef double* out = arena.reals(self.m + 1)
        cdef Py_ssize_t i, k
        cdef Node node
        with nogil:
            for i in range(self.graph.size):
                node = self.graph.nodes[i]
                if node.op == VARIABLE:
                    value[i] = point[i]
                elif node.op == CONSTANT:
                    value[i] = value_of(self.graph, i)
                elif is_binary(node.op):
                    value[i] = apply_binary(node.op, value[node.a], value[node.b])
                elif node.op == CALL:
                    value[i] = self.graph.output(node.a, value, 0)
                else:
                    value[i] = apply_unary(node.op, value[node.a])
            for i in range(self.m + 1):
                out[i] = value[self.roots[i]]
                for k in range(self.indptr[i], self.indptr[i + 1]):
                    out[i] += self.coefficients[k] * point[self.indices[k]]
        if self.graph.calls is not None:
            self.graph.calls.raise_pending()
        return real_array(out, self.m + 1)

    def degrees(self):
        """For each function 1 if it is linear, 2 if quadratic, else 3."""
        cdef Arena arena = Arena()
        cdef int* degree = arena.ints(self.graph.size)
        cdef Py_ssize_t i
        cdef Node node
        for i in range(self.graph.size):
            node = self.graph.nodes[i]
            if node.op <= CONSTANT:
                degree[i] = node.op == VARIABLE
            elif node.op == ADD or node.op == SUB or node.op == NEG or (node.op == DIV and not degree[node.b]):
                degree[i] = max(degree[node.a], degree[node.b])
            elif node.op == MUL or node.op == SQUARE:
                degree[i] = min(3, degree[node.a] + degree[node.b])
            elif node.op == POW and not degree[node.b] and value_of(self.graph, node.b) in (1, 2):
                degree[i] = min(3, degree[node.a] * <int>value_of(self.graph, node.b))
            else:
                degree[i] = 3
        out = np.empty(self.m + 1, dtype=np.int32)
        cdef int* result = ints_of(out, self.m + 1, "degrees")
        for i in range(self.m + 1):
            result[i] = max(1, degree[self.roots[i]])
        return out
