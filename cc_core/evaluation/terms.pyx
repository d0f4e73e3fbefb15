"""Split each function into a linear part and additive terms, and name each term's shape.

A subexpression that several terms share, or a long sum inside a term, becomes an *intermediate*:
a function of its own, evaluated once, that the others read like a variable.
"""

cimport cython
from libc.math cimport fabs, floor
from libc.string cimport memcmp

from cc_core.expression.graph cimport Functions, Graph, Node, is_constant, value_of
from cc_core.expression.operators cimport ADD, ARGUMENT, CONSTANT, DIV, MUL, NEG, POW, SUB, is_binary
from cc_core.support.memory cimport Arena, Ints, Reals, push, push_real
from cc_core.support.reserve cimport reserve_ints, reserve_reals


# A node's owner is 2f while it is a summand of function f, and 2t + 1 inside term t.
cdef enum:
    UNUSED = -1
    SHARED = -2
    LONG_SUM = 12  # longer sums fill the lanes better as terms of their own
    MAX_SUM_DEPTH = 2  # sums within sums repeat their variables in each gradient
    HUGE_SUM = 200  # left inside a term, a longer one would make its Hessian large and dense
    MAX_HUGE_SUM_DEPTH = 16


@cython.final
cdef class Terms:
    def __cinit__(self):
        self.constant, self.linear_value, self.parameters = Reals(), Reals(), Reals()
        self.linear_function, self.linear_source, self.function, self.shape = Ints(), Ints(), Ints(), Ints()
        self.first_input, self.first_parameter, self.inputs = Ints(), Ints(), Ints()
        self.shape_start, self.shape_inputs, self.shape_parameters, self.shape_code = Ints(), Ints(), Ints(), Ints()
        push(self.shape_start, 0)


cdef inline bint is_additive(Graph graph, Node node) noexcept:
    if node.op == MUL:
        return is_constant(graph, node.a) or is_constant(graph, node.b)
    if node.op == DIV:
        return is_constant(graph, node.b) and value_of(graph, node.b) != 0
    return node.op == ADD or node.op == SUB or node.op == NEG


cdef inline double take_factor(Graph graph, int* operand) noexcept:
    cdef Node node = graph.nodes[operand[0]]
    if node.op != MUL or min(node.a, node.b) >= graph.n or not is_constant(graph, max(node.a, node.b)):
        return 1
    operand[0] = min(node.a, node.b)
    return value_of(graph, max(node.a, node.b))


cdef inline double take_factors(Graph graph, Node* top) noexcept:
    """Turn (c x) y into x y and return c, which costs nothing as part of the term's coefficient."""
    if top.op == MUL:
        return take_factor(graph, &top.a) * take_factor(graph, &top.b)
    return take_factor(graph, &top.a) if top.op == DIV else 1


@cython.final
cdef class Splitter:
    cdef bint additive
    cdef Graph graph
    cdef Terms terms
    cdef Arena arena
    cdef int* owner
    cdef int* intermediate  # by shared node
    cdef double* weight  # by summand node
    cdef int* following  # the next node of the same term
    cdef int* local  # a node's operand code within the term at hand
    cdef int* seen_in
    cdef Ints head, sum_depth
    cdef Reals coefficient
    # Summands that are shared nodes
    cdef Ints summand_function, summand_node
    cdef Reals summand_weight
    cdef int* table  # shapes by hash
    cdef size_t table_mask

    def __cinit__(self, Functions functions, bint additive):
        self.additive = additive
        self.graph, self.terms, self.arena = functions.graph, Terms(), Arena()
        self.terms.n, self.terms.m, self.terms.calls = functions.n, functions.m, self.graph.calls
        cdef Py_ssize_t size = self.graph.size
        self.owner, self.seen_in = self.arena.ints(size, UNUSED), self.arena.ints(size)
        self.intermediate, self.following = self.arena.ints(size), self.arena.ints(size)
        self.local, self.weight = self.arena.ints(size), self.arena.reals(size)
        self.head, self.sum_depth, self.summand_function, self.summand_node = Ints(), Ints(), Ints(), Ints()
        self.coefficient, self.summand_weight = Reals(), Reals()

    cdef int new_function(self, int sum_depth) except -1:
        push_real(self.terms.constant, 0)
        push(self.sum_depth, sum_depth)
        return self.sum_depth.size - 1

    cdef inline int add_linear(self, int f, int source, double value) except -1:
        push(self.terms.linear_function, f)
        push(self.terms.linear_source, source)
        return push_real(self.terms.linear_value, value)

    cdef int add_shared_summand(self, int f, int node, double weight) except -1:
        push(self.summand_function, f)
        push(self.summand_node, node)
        return push_real(self.summand_weight, weight)

    cdef inline int claim(self, int node, int owner) except -1:
        if node < self.graph.n:
            return 0
        cdef int earlier = self.owner[node]
        self.owner[node] = owner if earlier == UNUSED or earlier == owner else SHARED
        if earlier >= 0 and earlier != owner and not earlier & 1:
            self.add_shared_summand(earlier >> 1, node, self.weight[node])
        return 0

    cdef inline int add_summand(self, int f, int node, double weight) except -1:
        if node < self.graph.n:
            return self.add_linear(f, node, weight)
        if is_constant(self.graph, node):
            self.terms.constant.data[f] += weight * value_of(self.graph, node)
            return 0
        self.claim(node, 2 * f)
        if self.owner[node] == SHARED:
            return self.add_shared_summand(f, node, weight)
        self.weight[node] += weight
        return 0

    cdef int distribute(self, int f, Node node, double weight) except -1:
        if node.op == NEG:
            return self.add_summand(f, node.a, -weight)
        if node.op == DIV:
            return self.add_summand(f, node.a, weight / value_of(self.graph, node.b))
        if node.op == MUL and is_constant(self.graph, node.a):
            return self.add_summand(f, node.b, weight * value_of(self.graph, node.a))
        if node.op == MUL:
            return self.add_summand(f, node.a, weight * value_of(self.graph, node.b))
        self.add_summand(f, node.a, weight)
        return self.add_summand(f, node.b, weight if node.op == ADD else -weight)

    cdef int* count_summands(self) except NULL:
        """Count each node's summands, in the room of `local`, which is not needed yet."""
        cdef int* count = self.local
        cdef Py_ssize_t i
        cdef Node node
        for i in range(self.graph.n):
            count[i] = 1
        for i in range(self.graph.n, self.graph.size):
            node = self.graph.nodes[i]
            if is_additive(self.graph, node):
                count[i] = min(HUGE_SUM + 1, count[node.a] + (count[node.b] if node.op != NEG else 0))
            else:
                count[i] = node.op != CONSTANT
        return count

    cdef int assign_owners(self) except -1:
        """One sweep from the roots down: a node's users all come after it."""
        cdef int* n_summands = self.count_summands()
        cdef int i, owner, depth, t
        cdef Node node
        for i in range(self.graph.size - 1, self.graph.n - 1, -1):
            owner, node, depth = self.owner[i], self.graph.nodes[i], 0
            if owner == UNUSED or node.op == CONSTANT:
                continue
            if node.op == ARGUMENT and (owner == SHARED or self.graph.calls is None):
                raise ValueError("a copy of a graph must take over its `calls`, and keep each call's links apart")
            if self.additive and owner >= 0 and owner & 1 and n_summands[i] > LONG_SUM:
                depth = 1 + self.sum_depth.data[self.terms.function.data[owner >> 1]]
                if depth <= (MAX_HUGE_SUM_DEPTH if n_summands[i] > HUGE_SUM else MAX_SUM_DEPTH):
                    owner = self.owner[i] = SHARED
            if owner == SHARED:
                self.intermediate[i], self.weight[i] = self.new_function(depth), 1
                owner = 2 * self.intermediate[i]
            if not owner & 1:
                if self.additive and is_additive(self.graph, node):
                    self.distribute(owner >> 1, node, self.weight[i])
                    continue
                push(self.terms.function, owner >> 1)
                push_real(self.coefficient, self.weight[i] * (take_factors(self.graph, &node) if self.additive else 1))
                push(self.head, -1)
                owner = 2 * self.head.size - 1
            t = owner >> 1
            self.following[i] = self.head.data[t]
            self.head.data[t] = i
            self.claim(node.a, owner)
            self.claim(node.b, owner)
        for i in range(self.summand_node.size):
            self.add_linear(self.summand_function.data[i], self.graph.n + self.intermediate[self.summand_node.data[i]],
                            self.summand_weight.data[i])
        return 0

    cdef inline int operand(self, int t, int node) except -1:
        cdef Terms terms = self.terms
        if is_constant(self.graph, node):
            push_real(terms.parameters, value_of(self.graph, node))
            return 3 * (terms.parameters.size - 1 - terms.first_parameter.data[t]) + PARAMETER
        if (node < terms.n or self.owner[node] == SHARED) and self.seen_in[node] != t + 1:
            self.seen_in[node] = t + 1
            self.local[node] = 3 * (terms.inputs.size - terms.first_input.data[t]) + INPUT
            push(terms.inputs, node if node < terms.n else terms.n + self.intermediate[node])
        return self.local[node]

    cdef int describe(self, int t) except -1:
        """Record the term's inputs and parameters, and append its code to the shapes'."""
        cdef Terms terms = self.terms
        cdef int a, b, op, count = 0, i = self.head.data[t]
        cdef double halves
        cdef Node node
        push(terms.first_input, terms.inputs.size)
        push(terms.first_parameter, terms.parameters.size)
        push_real(terms.parameters, self.coefficient.data[t])
        while i >= 0:
            node = self.graph.nodes[i]
            if self.additive and self.following[i] < 0:
                take_factors(self.graph, &node)
            op, a = node.op, self.operand(t, node.a)
            halves = 2 * value_of(self.graph, node.b) if op == POW and is_constant(self.graph, node.b) else 0
            if halves and halves == floor(halves) and fabs(halves) <= 256:
                op, b = HALF_POWER, <int>halves
            else:
                b = self.operand(t, node.b) if is_binary(op) else a
            push(terms.shape_code, op)
            push(terms.shape_code, a)
            push(terms.shape_code, b)
            if self.owner[i] != SHARED:
                self.local[i] = 3 * count + EARLIER
            count += 1
            i = self.following[i]
        return 0

    cdef int name_shape(self, int t) except -1:
        """Keep the code just appended if it is new; else drop it for the earlier copy."""
        cdef Terms terms = self.terms
        cdef int* start = terms.shape_start.data
        cdef int shape, k, n_shapes = terms.shape_inputs.size, length = terms.shape_code.size - start[n_shapes]
        cdef int* code = terms.shape_code.data + start[n_shapes]
        cdef unsigned long long key = 0
        for k in range(length):
            key = (key ^ <unsigned>code[k]) * 0x9E3779B97F4A7C15ULL
        key >>= 32
        while shape := self.table[key & self.table_mask]:
            if (start[shape] - start[shape - 1] == length
                    and not memcmp(code, terms.shape_code.data + start[shape - 1], length * sizeof(int))):
                terms.shape_code.size -= length
                return push(terms.shape, shape - 1)
            key += 1
        self.table[key & self.table_mask] = n_shapes + 1
        push(terms.shape_start, terms.shape_code.size)
        push(terms.shape_inputs, terms.inputs.size - terms.first_input.data[t])
        push(terms.shape_parameters, terms.parameters.size - terms.first_parameter.data[t])
        return push(terms.shape, n_shapes)


cdef Terms split(Functions functions, bint additive):
    """With `additive` false each function stays one term, so only sharing between functions counts."""
    cdef Splitter splitter = Splitter(functions, additive)
    cdef Terms terms = splitter.terms
    cdef int f, k, t
    cdef Py_ssize_t n_operations = functions.graph.size - functions.n
    cdef Py_ssize_t n_linear = functions.indptr[functions.m + 1] + n_operations // 2  # a guess
    reserve_ints(terms.linear_function, n_linear)
    reserve_ints(terms.linear_source, n_linear)
    reserve_reals(terms.linear_value, n_linear)
    for f in range(functions.m + 1):
        splitter.new_function(0)
        for k in range(functions.indptr[f], functions.indptr[f + 1]):
            splitter.add_linear(f, functions.indices[k], functions.coefficients[k])
        splitter.add_summand(f, functions.roots[f], 1)
    splitter.assign_owners()
    cdef size_t size = 4
    while size < 2 * <size_t>splitter.head.size:
        size *= 2
    splitter.table, splitter.table_mask = splitter.arena.ints(size), size - 1
    for by_term in terms.shape, terms.first_input, terms.first_parameter:
        reserve_ints(by_term, splitter.head.size + 1)
    reserve_ints(terms.inputs, 2 * splitter.head.size)
    reserve_reals(terms.parameters, 2 * splitter.head.size)
    for t in range(splitter.head.size):
        splitter.describe(t)
        splitter.name_shape(t)
    push(terms.first_input, terms.inputs.size)
    return terms
