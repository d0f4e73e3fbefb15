"""Each function as a linear combination of *columns*: the variables, then the distinct nonlinear terms.

Tangents to each term describe a convex sum far better than tangents to the whole (Hijazi, Bonami and Ouorou, 2014),
and a product of two columns has McCormick's (1976) inequalities, which are exact if one is binary.
"""

import numpy as np

cimport cython

from cc_core.expression.graph cimport Functions, Graph, Node, is_constant, value_of
from cc_core.expression.operators cimport ADD, ARGUMENT, CONSTANT, DIV, MUL, NEG, SUB, VARIABLE
from cc_core.support.memory cimport Arena, Ints, Reals, flags_of, int_array, push, push_real, real_array

cdef int ONE = -1  # the column of a constant
cdef int MOST_STEPS = 20  # for each node of the graph; shared sums could make their expansion exponential
cdef int DEEPEST = 8  # binary factors in one product


@cython.final
cdef class Factoring:
    cdef Graph old, graph  # the new one has no two nodes alike, so that equal terms share a column
    cdef Arena arena
    cdef int* image
    cdef const unsigned char* is_binary
    cdef dict nodes, columns
    cdef Ints roots, factors
    cdef Py_ssize_t n_steps_left

    def __init__(self, Functions functions not None, is_binary):
        cdef int i
        cdef Node node
        self.old, self.graph, self.arena = functions.graph, Graph(functions.n), Arena()
        self.image, self.is_binary = self.arena.ints(self.old.size), flags_of(is_binary, functions.n, "is_binary")
        self.nodes, self.columns, self.roots, self.factors = {}, {}, Ints(), Ints()
        self.graph.calls = self.old.calls
        self.n_steps_left = MOST_STEPS * self.old.size
        for i in range(self.old.size):
            node = self.old.nodes[i]
            if node.op == CONSTANT:
                if (value := value_of(self.old, i)) not in self.nodes:
                    self.nodes[value] = self.graph.constant(value)
                self.image[i] = self.nodes[value]
            else:
                self.image[i] = i if node.op == VARIABLE else self.node(node.op, self.image[node.a], self.image[node.b])

    cdef int node(self, int op, int a, int b) except -1:
        key = (op, b, a) if op in (ADD, MUL) and b < a else (op, a, b)
        if key not in self.nodes or op == ARGUMENT:  # no two calls may share a link
            self.nodes[key] = self.graph.append(key[0], key[1], key[2])
        return self.nodes[key]

    cdef int column(self, int node, int first, int second) except -1:
        """Of a term. If it is known as a product, those are its factors' columns; else -1."""
        if node not in self.columns:
            self.columns[node] = self.graph.n + self.roots.size
            push(self.roots, node)
            push(self.factors, first)
            push(self.factors, second)
        return self.columns[node]

    cdef int product(self, int variable, int column) except -1:
        if column == ONE or (column == variable and self.is_binary[variable]):
            return variable
        cdef int node = self.node(MUL, variable, column if column < self.graph.n
                                  else self.roots.data[column - self.graph.n])
        return self.column(node, -1, -1) if column == variable else self.column(node, variable, column)

    cdef int unscaled(self, int i, double* factor) noexcept:
        """The node that is left once constant factors are moved into `factor`."""
        cdef Node node
        while True:
            node = self.graph.nodes[i]
            if node.op == NEG:
                i, factor[0] = node.a, -factor[0]
            elif node.op == MUL and is_constant(self.graph, node.a):
                i, factor[0] = node.b, factor[0] * value_of(self.graph, node.a)
            elif node.op in (MUL, DIV) and is_constant(self.graph, node.b) and value_of(self.graph, node.b):
                i = node.a
                factor[0] *= value_of(self.graph, node.b) if node.op == MUL else 1 / value_of(self.graph, node.b)
            else:
                return i

    cdef dict expand(self, int root, int depth):
        """The coefficient of each column."""
        cdef dict total = {}
        cdef list stack = [(root, 1.0)]
        cdef double factor, inner, coefficient
        cdef int i, a, b, column, n = self.graph.n
        cdef Node node
        while stack:
            i, factor = stack.pop()
            i, self.n_steps_left = self.unscaled(i, &factor), self.n_steps_left - 1
            node = self.graph.nodes[i]
            if node.op in (ADD, SUB) and self.n_steps_left > 0:
                stack += (node.a, factor), (node.b, factor if node.op == ADD else -factor)
                continue
            if node.op == MUL and depth < DEEPEST:
                inner = factor
                a, b = self.unscaled(node.a, &inner), self.unscaled(node.b, &inner)
                if b < n and self.is_binary[b]:
                    a, b = b, a
                if a < n and (b < n or self.is_binary[a]):
                    for column, coefficient in self.expand(b, depth + 1).items():
                        column = self.product(a, column)
                        total[column] = total.get(column, 0.0) + inner * coefficient
                    continue
            if node.op == CONSTANT:
                factor *= value_of(self.graph, i)
            column = ONE if node.op == CONSTANT else i if i < n else self.column(i, -1, -1)
            total[column] = total.get(column, 0.0) + factor
        return total


def factor_out(Functions functions not None, is_binary, is_whole):
    """The terms as rows of their own; their factors; and the functions' CSR matrix over the columns, and constants.

    A term's factors are two columns, of which the first is a variable, and binary if either is; or -1 twice.
    The nonlinear part of a function that `is_whole` stays one term.
    """
    cdef Factoring factoring = Factoring(functions, np.asarray(is_binary))
    cdef Ints indptr = Ints(), indices = Ints()
    cdef Reals data = Reals(), constants = Reals()
    cdef const unsigned char* whole = flags_of(np.asarray(is_whole), functions.m + 1, "is_whole")
    cdef dict total
    cdef int i, k
    push(indptr, 0)
    for i in range(functions.m + 1):
        k = factoring.image[functions.roots[i]]
        total = {factoring.column(k, -1, -1): 1.0} if whole[i] else factoring.expand(k, 0)
        push_real(constants, total.pop(ONE, 0.0))
        for k in range(functions.indptr[i], functions.indptr[i + 1]):
            total[functions.indices[k]] = total.get(functions.indices[k], 0.0) + functions.coefficients[k]
        for column, coefficient in total.items():
            if coefficient:
                push(indices, column)
                push_real(data, coefficient)
        push(indptr, indices.size)
    cdef int n_terms = factoring.roots.size
    push(factoring.roots, factoring.graph.constant(0))
    terms = Functions(factoring.graph, int_array(factoring.roots.data, n_terms + 1), np.zeros(n_terms + 2, np.int32),
                      np.zeros(0, np.int32), np.zeros(0))
    matrix = (real_array(data.data, data.size), int_array(indices.data, indices.size),
              int_array(indptr.data, indptr.size))
    return (terms, int_array(factoring.factors.data, 2 * n_terms).reshape(-1, 2), matrix,
            real_array(constants.data, constants.size))
