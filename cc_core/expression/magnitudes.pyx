"""Orders of magnitude from the expression graph alone, with no point to evaluate at.

The terms of a sum matter to each other only if they are of like size, and the argument of exp or sin is near 1.
In logarithms those are linear equations in the sizes of the variables, which hold in any units. This extends
Curtis and Reid's (1972) scaling of a matrix to products and powers.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp2, fabs, isfinite, pow, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from cc_core.expression.graph cimport Functions, Graph, Node, is_constant, value_of
from cc_core.expression.operators cimport *
from cc_core.support.memory cimport Arena, Ints, Reals, int_array, push, push_real, real_array, reals_of


cdef enum:
    MAX_FACTORS = 40  # nodes in one product; shared subexpressions could make it exponential

cdef double WEAK = 0.25  # the weight of a doubtful equation


cdef inline double rough_log2(double value) noexcept nogil:
    """Of the absolute value, to within 0.09, from its bits."""
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    return (bits << 1 >> 33) / 1048576.0 - 1023 if value and isfinite(value) else INFINITY


cdef inline bint is_sum(int op) noexcept nogil:
    """Or anything else whose operands share a unit."""
    return op == ADD or op == SUB or op == MIN or op == MAX


@cython.final
cdef class Balance:
    """Equations in base-2 logarithms of sizes: the variables', the functions', then those of inner sums."""

    cdef Graph graph
    cdef Arena arena
    cdef int* n_uses
    cdef int* unknown_of  # by node; 0 until an inner sum gets one
    cdef int first_inner, n_factors
    cdef double coefficient  # of the product being read, as a logarithm
    cdef Ints inner_sums, stack, indptr, indices
    cdef Reals stack_logs, exponents, targets, weights

    def __init__(self, Functions functions not None):
        cdef Graph graph = functions.graph
        cdef Py_ssize_t i
        self.graph, self.arena, self.first_inner = graph, Arena(), functions.n + functions.m + 1
        self.n_uses, self.unknown_of = self.arena.ints(graph.size), self.arena.ints(graph.size)
        self.inner_sums, self.stack, self.indptr, self.indices = Ints(), Ints(), Ints(), Ints()
        self.stack_logs, self.exponents, self.targets, self.weights = Reals(), Reals(), Reals(), Reals()
        push(self.indptr, 0)
        for i in range(functions.m + 1):
            self.n_uses[functions.roots[i]] += 1
        for i in range(graph.n, graph.size):
            if graph.nodes[i].op != CONSTANT:
                self.n_uses[graph.nodes[i].a] += 1
                self.n_uses[graph.nodes[i].b] += is_binary(graph.nodes[i].op)

    cdef int add_entry(self, int unknown, double exponent) except -1 nogil:
        push(self.indices, unknown)
        return push_real(self.exponents, exponent)

    cdef int add_factor(self, int i, double exponent) except -1 nogil:
        cdef Node node = self.graph.nodes[i]
        self.n_factors += 1
        if self.n_factors > MAX_FACTORS:
            return 0
        if node.op == VARIABLE:
            self.add_entry(i, exponent)
        elif node.op == CONSTANT:
            self.coefficient += exponent * rough_log2(value_of(self.graph, i))
        elif node.op == MUL or node.op == DIV:
            self.add_factor(node.a, exponent)
            self.add_factor(node.b, exponent if node.op == MUL else -exponent)
        elif node.op in (NEG, ABS, SQUARE, SQRT):
            self.add_factor(node.a, exponent * (2 if node.op == SQUARE else 0.5 if node.op == SQRT else 1))
        elif node.op == POW and is_constant(self.graph, node.b):
            self.add_factor(node.a, exponent * value_of(self.graph, node.b))
        elif node.op == WHEN or node.op == UNLESS:
            self.add_factor(node.b, exponent)
        elif node.op == CALL:  # its size is unknown, so the product says nothing
            self.n_factors += MAX_FACTORS
        elif is_sum(node.op):
            if not self.unknown_of[i]:
                self.unknown_of[i] = self.first_inner + self.inner_sums.size
                push(self.inner_sums, i)
            self.add_entry(self.unknown_of[i], exponent)
        return 0  # any other function's value is near 1

    cdef int equate(self, int node, double coefficient, int unknown, double weight) except -1 nogil:
        """2^coefficient times the node (or 1, for -1) has the size of `unknown` (or 1, for -1)."""
        cdef Py_ssize_t k, first = self.indices.size
        cdef double steepest = 1
        self.coefficient, self.n_factors = coefficient, 0
        if node >= 0:
            self.add_factor(node, 1)
        if unknown >= 0:
            self.add_entry(unknown, -1)
        for k in range(first, self.indices.size):
            steepest = max(steepest, fabs(self.exponents.data[k]))
        if self.n_factors > MAX_FACTORS or not isfinite(self.coefficient + steepest):
            self.indices.size = self.exponents.size = first
            return 0
        push(self.indptr, self.indices.size)
        push_real(self.targets, -self.coefficient)
        return push_real(self.weights, weight / (steepest * steepest))

    cdef int visit(self, int node, double coefficient) except -1 nogil:
        push(self.stack, node)
        return push_real(self.stack_logs, coefficient)

    cdef double equate_terms(self, int root, int unknown, double weight, bint is_function) except -1 nogil:
        """An equation for each term under the root. Returns the size of its constant terms."""
        cdef double coefficient, constant = 0
        cdef int i
        cdef Node node
        self.visit(root, 0)
        while self.stack.size:
            self.stack.size = self.stack_logs.size = self.stack.size - 1
            i, coefficient = self.stack.data[self.stack.size], self.stack_logs.data[self.stack.size]
            node = self.graph.nodes[i]
            if node.op == CONSTANT:
                constant += fabs(value_of(self.graph, i)) * (exp2(coefficient) if coefficient else 1)
            elif self.n_uses[i] > 1 and (i != root or is_function):
                self.equate(i, coefficient, unknown, weight)
            elif is_sum(node.op):
                self.visit(node.a, coefficient)
                self.visit(node.b, coefficient)
            elif node.op == NEG:
                self.visit(node.a, coefficient)
            elif node.op == MUL and is_constant(self.graph, node.a):
                self.visit(node.b, coefficient + rough_log2(value_of(self.graph, node.a)))
            else:
                self.equate(i, coefficient, unknown, weight)
        return constant

    cdef int equate_constant(self, double constant, int unknown, Py_ssize_t first_equation) except -1 nogil:
        """A constant balances all the other terms together."""
        cdef Py_ssize_t n_terms = self.targets.size - first_equation
        return self.equate(-1, rough_log2(constant / n_terms), unknown, 1) if constant and n_terms else 0

    cdef int equate_functions(self, Functions functions, const double* constants) except -1 nogil:
        cdef Py_ssize_t i, k, first, n = functions.n, m = functions.m
        cdef double constant, weight
        for i in range(m + 1):
            first, weight = self.targets.size, 1 if i < m else WEAK
            constant = self.equate_terms(functions.roots[i], n + i, weight, True)
            for k in range(functions.indptr[i], functions.indptr[i + 1]):
                if functions.coefficients[k]:
                    self.equate(functions.indices[k], rough_log2(functions.coefficients[k]), n + i, weight)
            if i < m:
                self.equate_constant(constant + constants[i], n + i, first)
        return 0

    cdef int equate_arguments(self) except -1 nogil:
        cdef Py_ssize_t i
        cdef Node node
        for i in range(self.graph.n, self.graph.size):
            node = self.graph.nodes[i]
            if node.op >= EXP or node.op == LOGISTIC:
                self.equate(node.a, 0, -1, WEAK if node.op in (LOG, LOG10) else 1)
            elif node.op == POW and not is_constant(self.graph, node.b):
                self.equate(node.a, 0, -1, WEAK)
                self.equate(node.b, 0, -1, 1)
        return 0

    cdef int equate_inner_sums(self) except -1 nogil:
        cdef Py_ssize_t first, k = 0
        cdef double constant
        while k < self.inner_sums.size:  # the list grows as it is read
            first = self.targets.size
            constant = self.equate_terms(self.inner_sums.data[k], self.first_inner + k, 1, False)
            self.equate_constant(constant, self.first_inner + k, first)
            k += 1
        return 0


def balance_equations(Functions functions not None, constants):
    """The number of unknowns, the CSR matrix, the right-hand side and the weights. `constants` are the rows' own."""
    cdef Balance balance = Balance(functions)
    cdef const double* given = reals_of(constants, functions.m, "constants")
    with nogil:
        balance.equate_functions(functions, given)
        balance.equate_arguments()
        balance.equate_inner_sums()
    return (balance.first_inner + balance.inner_sums.size, int_array(balance.indptr.data, balance.indptr.size),
            int_array(balance.indices.data, balance.indices.size),
            real_array(balance.exponents.data, balance.exponents.size),
            real_array(balance.targets.data, balance.targets.size),
            real_array(balance.weights.data, balance.weights.size))


def largest_terms(Functions functions not None, sizes):
    """The size of each function's largest term that is not constant, if the variables have these sizes."""
    cdef Graph graph = functions.graph
    cdef const double* given = reals_of(sizes, functions.n, "sizes")
    cdef Arena arena = Arena()
    cdef double* size = arena.reals(graph.size)
    cdef double* varying = arena.reals(graph.size)
    cdef Py_ssize_t i, k
    cdef Node node
    for i in range(graph.size):
        node = graph.nodes[i]
        if node.op == VARIABLE:
            size[i] = varying[i] = given[i]
        elif node.op == CONSTANT:
            size[i] = fabs(value_of(graph, i))
        elif is_sum(node.op) or node.op == NEG:
            size[i], varying[i] = max(size[node.a], size[node.b]), max(varying[node.a], varying[node.b])
        elif node.op == MUL:
            size[i] = size[node.a] * size[node.b]
            varying[i] = max(size[node.a] * varying[node.b], varying[node.a] * size[node.b])
        else:
            size[i] = varying[i] = (
                size[node.a] / size[node.b] if node.op == DIV
                else size[node.a] * size[node.a] if node.op == SQUARE
                else sqrt(size[node.a]) if node.op == SQRT
                else pow(size[node.a], value_of(graph, node.b)) if node.op == POW and is_constant(graph, node.b)
                else size[node.b] if node.op in (ABS, WHEN, UNLESS) else 1)
    out = np.empty(functions.m + 1)
    cdef double* largest = reals_of(out, functions.m + 1, "out")
    for i in range(functions.m + 1):
        largest[i] = varying[functions.roots[i]]
        for k in range(functions.indptr[i], functions.indptr[i + 1]):
            largest[i] = max(largest[i], fabs(functions.coefficients[k]) * given[functions.indices[k]])
    return out
