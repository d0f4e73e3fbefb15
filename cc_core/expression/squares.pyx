"""Least squares as a structure: residuals that share a few shapes, each over many rows of data."""

from collections import namedtuple

import numpy as np

from libc.math cimport INFINITY, sqrt

from cc_core.expression.graph cimport Functions, Graph, Node, is_constant, value_of
from cc_core.expression.operators cimport (
    ADD, CALL, CONSTANT, DIV, MUL, NEG, POW, SQRT, SQUARE, SUB, UNLESS, VARIABLE, WHEN,
)
from cc_core.support.memory cimport Arena, Ints, Reals, int_array, push, push_real, real_array

# Each residual is written out on its own, so a recurrence would take quadratic room. These limits stop that.
cdef Py_ssize_t MOST_GROWTH = 20, FREE_NODES = 200_000, MOST_SHAPES = 2000


class Shape(namedtuple("Shape", "code columns weights rows")):
    """One expression for many residuals.

    `code` lists (operator, a, b) in evaluation order, and ends with the residual. A VARIABLE's `a` is its index, and a
    CONSTANT's is one of `columns`, which has a number for each row or one for all. `rows` numbers the residuals,
    which are multiplied by `weights`.
    """

    __slots__ = ()

    def subset(self, chosen):
        """Return the shape over some of its rows."""
        columns = [column[chosen] if len(column) > 1 else column for column in self.columns]
        return Shape(self.code, columns, self.weights[chosen], self.rows[chosen])

    def over(self, int n, data, weights):
        """Bind the variables from n on to the rows of `data`. Return None if the shape has variables beyond those."""
        code = []
        for op, a, b in self.code:
            if op == VARIABLE and a >= n + len(data):
                return None
            code.append((CONSTANT, len(self.columns) + a - n, 0) if op == VARIABLE and a >= n else (op, a, b))
        return Shape(code, [*self.columns, *data], weights, np.arange(len(weights)))

    @property
    def has_calls(self):
        return any([step[0] == CALL for step in self.code])


cdef class Grouper:
    """Writes residuals out one at a time, and collects those whose code is the same."""

    cdef Graph graph
    cdef Arena arena
    cdef int* position  # of a node in the current code
    cdef int* written_for  # the row for which `position` holds
    cdef Ints code, stack
    cdef Reals constants
    cdef dict groups
    cdef Py_ssize_t room
    cdef int row

    def __cinit__(self, Graph graph):
        self.graph = graph
        self.arena = Arena()
        self.position = self.arena.ints(graph.size)
        self.written_for = self.arena.ints(graph.size, -1)
        self.code, self.stack = Ints(), Ints()
        self.constants = Reals()
        self.groups = {}
        self.room = FREE_NODES + MOST_GROWTH * graph.size

    cdef int emit(self, int op, int a, int b) except -1:
        push(self.code, op)
        push(self.code, a)
        push(self.code, b)
        return self.code.size // 3 - 1

    cdef int constant(self, double value) except -1:
        push_real(self.constants, value)
        return self.emit(CONSTANT, self.constants.size - 1, 0)

    cdef int operand(self, int i) except -1:
        """A constant gets a column at each use, since two that are equal in one row may differ in the next."""
        return self.constant(value_of(self.graph, i)) if is_constant(self.graph, i) else self.position[i]

    cdef inline bint is_ready(self, int i) noexcept:
        return self.written_for[i] == self.row or is_constant(self.graph, i)

    cdef int write(self, int root) except -1:
        """Write a node depth first, and return its position."""
        cdef int i, a
        cdef Node node
        push(self.stack, root)
        while self.stack.size:
            i = self.stack.data[self.stack.size - 1]
            node = self.graph.nodes[i]
            if self.is_ready(i):
                self.stack.size -= 1
            elif node.op == VARIABLE:
                self.position[i] = self.emit(VARIABLE, i, 0)
                self.written_for[i] = self.row
            elif not (self.is_ready(node.a) and self.is_ready(node.b)):
                push(self.stack, node.b if self.is_ready(node.a) else node.a)
            else:
                a = self.operand(node.a)
                self.position[i] = self.emit(node.op, a, a if node.a == node.b else self.operand(node.b))
                self.written_for[i] = self.row
        return self.operand(root)

    cdef bint finish_row(self, double weight) except -1:
        """File the code that has been written, and say whether there is room for more."""
        key = (<char*>self.code.data)[:self.code.size * sizeof(int)]
        if key not in self.groups:
            self.groups[key] = int_array(self.code.data, self.code.size), Reals(), Ints()
        _, table, rows = self.groups[key]
        cdef Py_ssize_t k
        push_real(table, weight)
        for k in range(self.constants.size):
            push_real(table, self.constants.data[k])
        push(rows, self.row)
        self.row += 1
        self.room -= self.code.size // 3
        self.code.size = self.constants.size = 0
        return self.room > 0 and len(self.groups) <= MOST_SHAPES

    cdef list shapes(self):
        """The shapes, the one with the most rows first."""
        cdef Reals table
        cdef Ints rows
        found = []
        for code, table, rows in self.groups.values():
            numbers = real_array(table.data, table.size).reshape(rows.size, -1).T
            columns = [(own[:1] if (own == own[0]).all() else own).copy() for own in numbers[1:]]
            steps = list(map(tuple, code.reshape(-1, 3).tolist()))
            found.append((-rows.size, len(found), Shape(steps, columns, numbers[0], int_array(rows.data, rows.size))))
        return [entry[2] for entry in sorted(found)]


def shapes_of_rows(Functions functions not None):
    """Return the shapes of the rows as residuals, or None if they have too little in common."""
    cdef Grouper grouper = Grouper(functions.graph)
    cdef int i, k, total, term
    for i in range(functions.m):
        total = grouper.write(functions.roots[i])
        for k in range(functions.indptr[i], functions.indptr[i + 1]):
            term = grouper.write(functions.indices[k])
            term = grouper.emit(MUL, term, grouper.constant(functions.coefficients[k]))
            total = grouper.emit(ADD, total, term)
        if not grouper.finish_row(1):
            return None
    return grouper.shapes()


cdef int squared_node(Graph graph, Node node) noexcept:
    """The node of which this one is the square, or -1."""
    if node.op == POW and is_constant(graph, node.b) and value_of(graph, node.b) == 2:
        return node.a
    return node.a if node.op == SQUARE or (node.op == MUL and node.a == node.b) else -1


def shapes_of_objective(Functions functions not None, double sense):
    """Return the residuals' shapes if `sense` times the objective is a weighted sum of squares, or the root of one."""
    cdef Graph graph = functions.graph
    cdef int k, i = functions.roots[functions.m]
    for k in range(functions.indptr[functions.m], functions.indptr[functions.m + 1]):
        if functions.coefficients[k]:
            return None
    cdef Node node = graph.nodes[i]
    if node.op == SQRT or (node.op == POW and is_constant(graph, node.b) and value_of(graph, node.b) == 0.5):
        i = node.a
    cdef double weight
    cdef Grouper grouper = Grouper(graph)
    cdef list summands = [(i, sense)]
    for _ in range(grouper.room):
        if not summands:
            return grouper.shapes() or None
        i, weight = summands.pop()
        node = graph.nodes[i]
        if node.op == CONSTANT or weight == 0:
            continue
        if node.op == ADD or node.op == SUB:
            summands += (node.b, weight if node.op == ADD else -weight), (node.a, weight)
        elif node.op == NEG:
            summands.append((node.a, -weight))
        elif node.op == MUL and is_constant(graph, node.a):
            summands.append((node.b, weight * value_of(graph, node.a)))
        elif (node.op == MUL or node.op == DIV) and is_constant(graph, node.b):
            weight *= value_of(graph, node.b) if node.op == MUL else 1 / value_of(graph, node.b)
            summands.append((node.a, weight))
        elif 0 < weight < INFINITY and squared_node(graph, node) >= 0:
            grouper.write(node.a)
            if not grouper.finish_row(sqrt(weight)):
                break
        else:
            break
    return None


cdef bint is_affine(list code, list chosen) except -1:
    """Whether the code is affine in the chosen variables together."""
    cdef int op, a, b
    cdef list depends = []
    for op, a, b in code:
        if op <= CONSTANT:
            depends.append(op == VARIABLE and chosen[a])
            continue
        depends.append(depends[a] or depends[b])
        if op == MUL:
            if depends[a] and depends[b]:
                return False
        elif op == DIV or op == WHEN or op == UNLESS:
            if depends[b if op == DIV else a]:
                return False
        elif op != ADD and op != SUB and op != NEG and (depends[a] or depends[b]):
            return False
    return True


def linear_variables(shapes, int n):
    """Mark a set of variables in which all the residuals are affine. Of a product's two factors it takes the first."""
    cdef list chosen = [False] * n, users = [[] for _ in range(n)]
    for shape in shapes:
        for op, a, _ in shape.code:
            if op == VARIABLE:
                users[a].append(shape.code)
    for j in range(n):
        chosen[j] = True
        for code in users[j]:
            chosen[j] = chosen[j] and is_affine(code, chosen)
    return np.array(chosen, bool)
