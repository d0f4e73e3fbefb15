"""Builds an expression graph for any front end. Expressions are known by their node numbers."""

import time
from enum import IntEnum

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, floor, isfinite
from libc.string cimport memcpy

from cc_core.expression.calls cimport Call, Calls
from cc_core.expression.graph cimport Functions, Graph, Node, is_constant, value_of
from cc_core.expression.operators cimport (
    ABS, ACOS, ACOSH, ADD, ARGUMENT, ASIN, ASINH, ATAN, ATAN2, ATANH, CALL, CEIL, CONSTANT, COS, COSH, DERIVATIVE, DIV,
    EQUAL, EXP, FLOOR, LESS, LESS_EQUAL, LOG, LOG10, LOGISTIC, MAX, MIN, MOD, MUL, MUL_ZERO, N_OPERATORS, NEG, POW,
    ROUND_PLACES, SIGN, SIN, SINH, SQRT, SQUARE, SUB, TAN, TANH, TRUNC, UNLESS, VARIABLE, WHEN, apply, is_binary,
    is_stepwise,
)
from cc_core.support.memory cimport Arena, Ints, Reals, int_array, push, push_real, real_array


cdef extern from "Python.h":
    int Py_EnterRecursiveCall(const char* where) except? -1
    void Py_LeaveRecursiveCall()

include "export.pxi"
include "scalar.pxi"

Op = IntEnum("Op", module=__name__, names={
    "VARIABLE": VARIABLE, "CONSTANT": CONSTANT, "ADD": ADD, "SUB": SUB, "MUL": MUL, "DIV": DIV, "POW": POW, "MIN": MIN,
    "MAX": MAX, "ATAN2": ATAN2, "MOD": MOD, "WHEN": WHEN, "UNLESS": UNLESS, "MUL_ZERO": MUL_ZERO, "LESS": LESS,
    "LESS_EQUAL": LESS_EQUAL, "EQUAL": EQUAL, "ROUND_PLACES": ROUND_PLACES, "NEG": NEG, "SQUARE": SQUARE, "ABS": ABS,
    "SQRT": SQRT, "LOGISTIC": LOGISTIC, "SIGN": SIGN, "FLOOR": FLOOR, "CEIL": CEIL, "TRUNC": TRUNC, "CALL": CALL,
    "EXP": EXP, "LOG": LOG, "LOG10": LOG10, "SIN": SIN, "COS": COS, "TAN": TAN, "SINH": SINH, "COSH": COSH,
    "TANH": TANH, "ASIN": ASIN, "ACOS": ACOS, "ATAN": ATAN, "ASINH": ASINH, "ACOSH": ACOSH, "ATANH": ATANH,
})

cdef enum:
    FIRST_TABLE_SIZE = 1024  # a power of two
    STEPS_PER_CHECK = 1 << 12  # of the limits
    MOST_SUMMANDS = 16  # by which the two sides of a choice may differ, for their common part to be found


cdef inline unsigned long long bits_of(double value) noexcept:
    cdef unsigned long long bits = 0
    memcpy(&bits, &value, sizeof(double))
    return bits


cdef inline bint commutes(int op) noexcept:
    return op == ADD or op == MUL or op == MIN or op == MAX or op == EQUAL


cdef int checked_operator(int op) except -1:
    if not ADD <= op < N_OPERATORS or op == ARGUMENT or op == DERIVATIVE or op == CALL:
        raise ValueError(f"{op} is not an operator")
    return op


cdef object flat_nodes(nodes):
    return np.ascontiguousarray(nodes, np.int32).reshape(-1)


@cython.final
cdef class Builder:
    """A growing graph in which constants are folded and equal expressions are one node.

    Variables and parameters are *symbols*. Each has a current value, from which `values` computes any node's.
    """

    cdef Graph graph  # a symbol is a VARIABLE node, which may stand anywhere
    cdef Ints table  # the nodes by their hash; -1 in an empty slot
    cdef Ints variables_made, parameters_made
    cdef Reals node_values
    cdef Py_ssize_t n_evaluated  # the nodes before this one have their current values
    cdef unsigned int n_steps
    cdef public double max_nodes, deadline  # beyond them, building raises MemoryError and TimeoutError

    def __cinit__(self):
        self.max_nodes = self.deadline = INFINITY
        self.graph = Graph(0)
        self.variables_made, self.parameters_made = Ints(), Ints()
        self.node_values = Reals()
        self.rehash()

    def __len__(self):
        return self.graph.size

    cdef inline int checked(self, int node) except -1:
        if not 0 <= node < self.graph.size:
            raise ValueError(f"node {node} is out of range")
        return node

    cdef size_t slot_of(self, int op, int a, int b, double value) noexcept:
        """The table's slot that holds this constant or operation, or the empty one where it belongs."""
        cdef unsigned long long key = bits_of(value)
        if op != CONSTANT:
            key = (<unsigned long long>min(a, b) << 32) + (<unsigned long long>op << 26) + max(a, b)
        key = (key ^ (key >> 32)) * 0x9E3779B97F4A7C15ULL + (key >> 32)
        key = (key ^ (key >> 29)) * 0xBF58476D1CE4E5B9ULL
        cdef size_t mask = self.table.size - 1, slot = (key >> 32) & mask
        cdef Node node
        while self.table.data[slot] >= 0:
            node = self.graph.nodes[self.table.data[slot]]
            if node.op == op:
                if op == CONSTANT:
                    if bits_of(self.graph.constants.data[node.a]) == bits_of(value):
                        break
                elif (node.a == a and node.b == b) or (node.a == b and node.b == a and commutes(op)):
                    break
            slot = (slot + 1) & mask
        return slot

    cdef int rehash(self) except -1:
        cdef Py_ssize_t i, size = FIRST_TABLE_SIZE
        cdef Node node
        while size < 4 * self.graph.size:
            size *= 2
        self.table = Ints()
        for _ in range(size):
            push(self.table, -1)
        for i in range(self.graph.size):
            node = self.graph.nodes[i]
            self.table.data[self.slot_of(node.op, node.a, node.b,
                                         value_of(self.graph, i) if node.op == CONSTANT else 0)] = i
        return 0

    cpdef check_limits(self):
        """`deadline` is a reading of `time.perf_counter`."""
        PyErr_CheckSignals()
        if self.graph.size > self.max_nodes:
            raise MemoryError(f"it takes more than {self.max_nodes:,.0f} operations")
        if time.perf_counter() > self.deadline:
            raise TimeoutError("it takes too much of the time limit")

    cdef int shared(self, int op, int a, int b, double value) except -1:
        """The node of this constant or operation, which is added if it is new."""
        self.n_steps += 1
        if not self.n_steps % STEPS_PER_CHECK:
            self.check_limits()
        if 2 * self.graph.size > self.table.size:
            self.rehash()
        cdef size_t slot = self.slot_of(op, a, b, value)
        if self.table.data[slot] < 0:
            self.table.data[slot] = self.graph.constant(value) if op == CONSTANT else self.graph.append(op, a, b)
        return self.table.data[slot]

    cpdef int constant(self, double value) except -1:
        return self.shared(CONSTANT, 0, 0, 0.0 if value == 0 else value)

    cdef int operation(self, int op, int a, int b) except -1:
        cdef Graph graph = self.graph
        cdef int exponent
        cdef double left = value_of(graph, a) if is_constant(graph, a) else NAN
        cdef double right = value_of(graph, b) if is_constant(graph, b) else NAN
        if is_constant(graph, a) and is_constant(graph, b):
            return self.constant(apply(op, left, right))
        if op == ADD or op == SUB:
            if right == 0:
                return a
            if left == 0:
                return b if op == ADD else self.operation(NEG, b, b)
            if op == SUB and a == b:
                return self.constant(0)
        elif op == MUL or op == MUL_ZERO:
            if left == 0 or right == 1:
                return a
            if right == 0 or left == 1:
                return b
            if a == b:
                return self.operation(SQUARE, a, a)
        elif op == DIV:
            if left == 0 or right == 1:
                return a
            if (exponent := self.logistic_exponent(b)) >= 0:  # which does not overflow
                exponent = self.operation(NEG, exponent, exponent)
                return self.operation(MUL, a, self.operation(LOGISTIC, exponent, exponent))
        elif op == POW:
            if right == 0 or right == 1:
                return a if right else self.constant(1)
            if right == 2 or right == 0.5:
                return self.operation(SQUARE if right == 2 else SQRT, a, a)
        elif op == MIN or op == MAX:
            if a == b or right == (INFINITY if op == MIN else -INFINITY):
                return a
            if left == (INFINITY if op == MIN else -INFINITY):
                return b
        elif op == WHEN or op == UNLESS:
            if left == left:
                return b if (left != 0) == (op == WHEN) else self.constant(0)
            if right == 0:
                return b
            if right == 1 and op == WHEN and self.is_condition(a):
                return a
        elif op == LESS or op == LESS_EQUAL or op == EQUAL:
            if a == b:
                return self.constant(op != LESS)
        elif op == NEG and graph.nodes[a].op == NEG:
            return graph.nodes[a].a
        elif (op == SQUARE or op == ABS) and (graph.nodes[a].op == ABS or graph.nodes[a].op == NEG):
            return self.operation(op, graph.nodes[a].a, graph.nodes[a].a)
        elif op == SQUARE and graph.nodes[a].op == SQRT and self.is_sum_of_squares(graph.nodes[a].a):
            return graph.nodes[a].a  # the square of a norm is smooth at zero, though the norm is not
        return self.shared(op, a, b, 0)

    cdef int logistic_exponent(self, int node) noexcept:
        """The z of a node 1 + exp(z), or -1."""
        cdef Node top = self.graph.nodes[node]
        if top.op != ADD:
            return -1
        if self.graph.nodes[top.a].op == EXP:
            top.a, top.b = top.b, top.a
        if self.graph.nodes[top.b].op == EXP and is_constant(self.graph, top.a) and value_of(self.graph, top.a) == 1:
            return self.graph.nodes[top.b].a
        return -1

    cdef bint is_condition(self, int node) noexcept:
        """Whether the node's form shows that it is 0 or 1."""
        cdef const Node* nodes = self.graph.nodes
        while nodes[node].op == WHEN or nodes[node].op == UNLESS:
            node = nodes[node].b
        return LESS <= nodes[node].op <= EQUAL or (nodes[node].op == CONSTANT and value_of(self.graph, node) == 1)

    cdef bint is_sum_of_squares(self, int node) noexcept:
        cdef const Node* nodes = self.graph.nodes
        while nodes[node].op == ADD and nodes[nodes[node].b].op == SQUARE:
            node = nodes[node].a
        return nodes[node].op == SQUARE

    cdef object symbols(self, values, Ints made):
        nodes = np.arange(self.graph.size, self.graph.size + np.size(values), dtype=np.int32)
        for _ in range(len(nodes)):
            push(made, self.graph.append(VARIABLE, self.graph.size, self.graph.size))
        self.set_values(nodes, values)
        return nodes.reshape(np.shape(values))

    def variables(self, values):
        """New variables, one for each of these current values."""
        return self.symbols(values, self.variables_made)

    def parameters(self, values):
        """New parameters, one for each of these current values."""
        return self.symbols(values, self.parameters_made)

    @property
    def variable_nodes(self):
        return int_array(self.variables_made.data, self.variables_made.size)

    @property
    def parameter_nodes(self):
        return int_array(self.parameters_made.data, self.parameters_made.size)

    def constants(self, values):
        cdef const double[::1] numbers = np.ascontiguousarray(values, float).reshape(-1)
        out = np.empty(np.shape(values), np.int32)
        cdef int[::1] result = out.reshape(-1)
        cdef Py_ssize_t k
        for k in range(numbers.shape[0]):
            result[k] = self.constant(numbers[k])
        return out

    def unary(self, int op, int a):
        if is_binary(op):
            raise ValueError(f"operator {op} takes two operands")
        return self.operation(checked_operator(op), self.checked(a), a)

    def binary(self, int op, int a, int b):
        return self.operation(checked_operator(op), self.checked(a), self.checked(b) if is_binary(op) else a)

    cpdef int choice(self, int condition, int then, int otherwise) except -1:
        """`then` where the condition is not zero, else `otherwise`. The side not taken may be undefined."""
        self.checked(condition)
        if self.checked(then) == self.checked(otherwise):
            return then
        cdef Node test = self.graph.nodes[condition]
        if test.op == CONSTANT and value_of(self.graph, condition) == value_of(self.graph, condition):
            return then if value_of(self.graph, condition) else otherwise
        if test.op == LESS or test.op == LESS_EQUAL:
            if (then == test.a and otherwise == test.b) or (then == test.b and otherwise == test.a):
                return self.operation(MIN if then == test.a else MAX, then, otherwise)
        # What both sides add to stays outside, so that a sum with conditional terms is still a sum.
        cdef int common = self.common_summand(then, otherwise)
        if common >= 0:
            then, otherwise = self.added_to(common, then), self.added_to(common, otherwise)
        cdef int chosen = self.operation(WHEN, condition, then)
        chosen = self.operation(ADD, chosen, self.operation(UNLESS, condition, otherwise))
        return chosen if common < 0 else self.operation(ADD, common, chosen)

    cdef int common_summand(self, int a, int b) noexcept:
        """The node from which both a and b arise by a few additions and subtractions, or -1."""
        for _ in range(MOST_SUMMANDS):
            if a == b:
                return -1 if is_constant(self.graph, a) else a
            a, b = max(a, b), min(a, b)
            if self.graph.nodes[a].op != ADD and self.graph.nodes[a].op != SUB:
                break
            a = self.graph.nodes[a].a
        return -1

    cdef int added_to(self, int common, int total) except -1:
        if total == common:
            return self.constant(0)
        cdef Node node = self.graph.nodes[total]
        return self.operation(node.op, self.added_to(common, node.a), node.b)

    def apply(self, int op, a, b=None):
        """An operation on each element of one array of nodes, or of two that broadcast."""
        if is_binary(checked_operator(op)) == (b is None):
            raise ValueError(f"operator {op} takes {'two operands' if b is None else 'one operand'}")
        if b is None:
            b = a
        elif np.shape(a) != np.shape(b):
            a, b = np.broadcast_arrays(a, b)
        cdef const int[::1] left = flat_nodes(a), right = flat_nodes(b)
        out = np.empty(np.shape(a), np.int32)
        cdef int[::1] result = out.reshape(-1)
        cdef Py_ssize_t k
        for k in range(left.shape[0]):
            result[k] = self.operation(op, self.checked(left[k]), self.checked(right[k]))
        return out

    def choices(self, conditions, then, otherwise):
        """`choice` for each element of three arrays that broadcast."""
        conditions, then, otherwise = np.broadcast_arrays(conditions, then, otherwise)
        cdef const int[::1] test = flat_nodes(conditions), yes = flat_nodes(then), no = flat_nodes(otherwise)
        out = np.empty(conditions.shape, np.int32)
        cdef int[::1] result = out.reshape(-1)
        cdef Py_ssize_t k
        for k in range(test.shape[0]):
            result[k] = self.choice(test[k], yes[k], no[k])
        return out

    def accumulate(self, int op, nodes):
        """The running results of a binary operation along the last axis. The last of them is the reduction."""
        out = np.array(nodes, np.int32, order="C", ndmin=1)
        cdef int[::1] result = out.reshape(-1)
        cdef Py_ssize_t k, length = out.shape[out.ndim - 1]
        if not is_binary(checked_operator(op)):
            raise ValueError(f"operator {op} takes one operand")
        for k in range(result.shape[0]):
            self.checked(result[k])
            if k % length:
                result[k] = self.operation(op, result[k - 1], result[k])
        return out

    def sums_of_products(self, indptr, a, b):
        """For each i, the sum of a[k] * b[k] over indptr[i] <= k < indptr[i + 1]: a sparse matrix product."""
        cdef const int[::1] start = flat_nodes(indptr), left = flat_nodes(a), right = flat_nodes(b)
        out = np.full(max(start.shape[0] - 1, 0), self.constant(0), np.int32)
        cdef int[::1] result = out
        cdef int i, k, product
        for i in range(result.shape[0]):
            if not 0 <= start[i] <= start[i + 1] <= min(left.shape[0], right.shape[0]):
                raise ValueError(f"row {i} of indptr is out of range")
            for k in range(start[i], start[i + 1]):
                product = self.operation(MUL, self.checked(left[k]), self.checked(right[k]))
                result[i] = self.operation(ADD, result[i], product)
        return out

    def call(self, Call function not None, arguments):
        """The value of an imported function of these nodes."""
        cdef const int[::1] given = flat_nodes(arguments)
        if given.shape[0] != function.n:
            raise ValueError(f"{function.name} takes {function.n} arguments, not {given.shape[0]}")
        if self.graph.calls is None:
            self.graph.calls = Calls()
        cdef int k, chain = self.constant(self.graph.calls.use(function))
        for k in range(given.shape[0]):
            chain = self.graph.append(ARGUMENT, chain, self.checked(given[k]))
        return self.graph.call(chain)

    def parts(self, int node):
        """A node's operator and its two operands. Those of a symbol or a constant are the node itself."""
        cdef Node found = self.graph.nodes[self.checked(node)]
        return (found.op, node, node) if found.op <= CONSTANT else (found.op, found.a, found.b)

    def operators(self, nodes):
        """The operator of each node."""
        out = np.array(nodes, np.int32, order="C")
        cdef int[::1] result = out.reshape(-1)
        cdef Py_ssize_t k
        for k in range(result.shape[0]):
            result[k] = self.graph.nodes[self.checked(result[k])].op
        return out

    def has_kink(self):
        """For each node, whether it is a `max`, a `min` or an `abs`, or a weighted sum that has one as a summand."""
        out = np.zeros(self.graph.size, bool)
        cdef unsigned char[::1] found = out.view(np.uint8)
        cdef Py_ssize_t i
        cdef Node node
        for i in range(self.graph.size):
            node = self.graph.nodes[i]
            if is_additive(self.graph, node):
                found[i] = found[node.a] or found[node.b]
            else:
                found[i] = node.op == MAX or node.op == MIN or node.op == ABS
        return out

    def set_values(self, symbols, values):
        """Give variables or parameters new current values."""
        cdef const int[::1] node = flat_nodes(symbols)
        cdef const double[::1] numbers = np.ascontiguousarray(values, float).reshape(-1)
        if node.shape[0] != numbers.shape[0]:
            raise ValueError(f"{numbers.shape[0]} values are given for {node.shape[0]} symbols")
        while self.node_values.size < self.graph.size:
            push_real(self.node_values, 0)
        cdef Py_ssize_t k
        for k in range(node.shape[0]):
            if self.graph.nodes[self.checked(node[k])].op != VARIABLE:
                raise ValueError(f"node {node[k]} is neither a variable nor a parameter")
            self.node_values.data[node[k]] = numbers[k]
            self.n_evaluated = min(self.n_evaluated, node[k])

    cpdef double value(self, int node) except? -1:
        """The node's value at the symbols' current values."""
        self.checked(node)
        while self.node_values.size <= node:
            push_real(self.node_values, 0)
        cdef double* known = self.node_values.data
        cdef Py_ssize_t i
        cdef Node step
        for i in range(self.n_evaluated, node + 1):
            step = self.graph.nodes[i]
            if step.op == CONSTANT:
                known[i] = value_of(self.graph, i)
            elif step.op == CALL:
                known[i] = self.graph.output(step.a, known, 0)
                self.graph.calls.raise_pending()
            elif step.op != VARIABLE:
                known[i] = apply(step.op, known[step.a], known[step.b])
            self.n_evaluated = i + 1
        return known[node]

    def values(self, nodes):
        """`value` for each of an array of nodes."""
        cdef const int[::1] node = flat_nodes(nodes)
        out = np.empty(np.shape(nodes))
        cdef double[::1] result = out.reshape(-1)
        cdef Py_ssize_t k
        for k in range(node.shape[0]):
            result[k] = self.value(node[k])
        return out

    def rounding_errors(self, nodes):
        """Estimate how far rounding can move each node's current value, by disturbing every operation at random.

        This is the CESTAC method (Vignes, 1993). Unlike a bound, the estimate does not explode along a recurrence.
        """
        exact = self.values(nodes)
        cdef double[::1] known = real_array(self.node_values.data, self.node_values.size)
        cdef const double[::1] factors
        cdef Py_ssize_t i
        cdef Node step
        errors, rng = np.zeros(np.shape(nodes)), np.random.default_rng(0)
        for _ in range(4):
            factors = 1 + 1e-14 * rng.standard_normal(self.n_evaluated)
            for i in range(self.n_evaluated):
                step = self.graph.nodes[i]
                if step.op == CALL:
                    known[i] = self.graph.output(step.a, &known[0], 0)
                    self.graph.calls.raise_pending()
                elif step.op > CONSTANT:
                    known[i] = apply(step.op, known[step.a], known[step.b])
                if step.op > CONSTANT and not is_stepwise(step.op) and known[i] != floor(known[i]):
                    known[i] *= factors[i]
            errors = np.fmax(errors, abs(np.asarray(known)[nodes] - exact))
        return errors

    def functions(self, roots, columns):
        """The rows and, last, the objective at `roots`, as functions of the symbols `columns`.

        Any other symbol becomes a constant at its current value. Only what the roots use is copied.
        """
        cdef const int[::1] root = flat_nodes(roots), column = flat_nodes(columns)
        if not root.shape[0]:
            raise ValueError("the roots must end with the objective")
        cdef Builder copy = Builder()
        cdef Arena arena = Arena()
        cdef int* image = arena.ints(self.graph.size, -1)
        cdef int* needed = arena.ints(self.graph.size)
        cdef int i
        cdef Node node
        copy.graph.calls = self.graph.calls
        for i in range(column.shape[0]):
            if self.graph.nodes[self.checked(column[i])].op != VARIABLE or image[column[i]] >= 0:
                raise ValueError(f"column {i} is not a symbol of its own")
            image[column[i]] = copy.graph.append(VARIABLE, i, i)
        for i in range(root.shape[0]):
            needed[self.checked(root[i])] = True
        for i in range(self.graph.size - 1, -1, -1):
            node = self.graph.nodes[i]
            if needed[i] and node.op > CONSTANT:
                needed[node.a] = needed[node.b] = True
        for i in range(self.graph.size):
            node = self.graph.nodes[i]
            if not needed[i] or image[i] >= 0:
                continue
            if node.op <= CONSTANT:
                image[i] = copy.constant(self.node_values.data[i] if node.op == VARIABLE else value_of(self.graph, i))
            elif node.op == ARGUMENT:
                image[i] = copy.graph.append(ARGUMENT, image[node.a], image[node.b])
            elif node.op == CALL:
                image[i] = copy.graph.call(image[node.a])
            else:
                image[i] = copy.operation(node.op, image[node.a], image[node.b])
        cdef Ints copied_roots = Ints()
        for i in range(root.shape[0]):
            push(copied_roots, image[root[i]])
        return Exporter(copy.graph, column.shape[0], copied_roots).functions()
