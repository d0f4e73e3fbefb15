# From a builder's graph to `Functions`, laid out as a reader of a file would have left them.

cdef enum:
    # An expression of this many arithmetic operations is written out at each use: to share it would cost more.
    CHEAP_SIZE = 4
    NOT_CHEAP = CHEAP_SIZE + 1


cdef inline bint is_factor(Graph graph, int node) noexcept:
    return is_constant(graph, node) and isfinite(value_of(graph, node)) and value_of(graph, node) != 0


cdef inline bint is_additive(Graph graph, Node node) noexcept:
    if node.op == MUL or node.op == DIV:
        return is_factor(graph, node.b) or (node.op == MUL and is_factor(graph, node.a))
    return node.op == ADD or node.op == SUB or node.op == NEG


@cython.final
cdef class Exporter:
    """Flattens the sum at the top of each function, and moves its linear terms to the matrix.

    Each term is written depth first, so that terms of the same form get the same shape.
    """

    cdef Graph source  # its first n nodes are the variables, and the roots use all its operations
    cdef Graph graph
    cdef Ints roots, stack
    cdef Reals weights  # of the summands on the stack
    cdef Ints indices, terms
    cdef Reals coefficients, term_weights
    cdef Arena arena
    cdef int* n_uses
    cdef int* size  # the operations in a node's tree, up to NOT_CHEAP
    cdef int* image  # a node's copy in `graph`, or -1
    cdef int* entry  # where a variable or a term last went in `indices` or `terms`

    def __cinit__(self, Graph source, int n, Ints roots):
        self.source, self.roots = source, roots
        self.graph = Graph(n)
        self.graph.calls = source.calls
        self.stack, self.indices, self.terms = Ints(), Ints(), Ints()
        self.weights, self.coefficients, self.term_weights = Reals(), Reals(), Reals()
        self.arena = Arena()
        self.n_uses, self.size = self.arena.ints(source.size), self.arena.ints(source.size)
        self.image, self.entry = self.arena.ints(source.size, -1), self.arena.ints(source.size, -1)
        cdef int i
        cdef Node node
        for i in range(roots.size):
            self.n_uses[roots.data[i]] += 1
        for i in range(n, source.size):
            node = source.nodes[i]
            if node.op == CONSTANT:
                continue
            self.n_uses[node.a] += 1
            self.size[i] = 1 + self.size[node.a]
            if is_binary(node.op):
                self.n_uses[node.b] += 1
                self.size[i] += self.size[node.b]
            if self.size[i] > CHEAP_SIZE or not (node.op == MUL or node.op == SQUARE or is_additive(source, node)):
                self.size[i] = NOT_CHEAP

    cdef int copy_of(self, int i) except -1:
        """A fresh copy of a cheap node, or the only copy of another, whose operands have been written."""
        cdef Node node = self.source.nodes[i]
        if node.op <= CONSTANT:
            return i if node.op == VARIABLE else self.graph.constant(value_of(self.source, i))
        if self.image[i] >= 0:
            return self.image[i]
        cdef int a = self.copy_of(node.a)
        cdef int copy = self.graph.append(node.op, a, self.copy_of(node.b) if is_binary(node.op) else a)
        if self.size[i] == NOT_CHEAP:
            self.image[i] = copy
        return copy

    cdef inline bint is_unwritten(self, int node) noexcept:
        return self.size[node] == NOT_CHEAP and self.image[node] < 0

    cdef int write(self, int top) except -1:
        cdef Node node
        if self.is_unwritten(top):
            push(self.stack, top)
        while self.stack.size:
            node = self.source.nodes[self.stack.data[self.stack.size - 1]]
            if self.is_unwritten(node.a):
                push(self.stack, node.a)
            elif self.is_unwritten(node.b):
                push(self.stack, node.b)
            else:
                self.stack.size -= 1
                self.copy_of(self.stack.data[self.stack.size])
        return self.copy_of(top)

    cdef inline int push_summand(self, int node, double weight) except -1:
        push(self.stack, node)
        return push_real(self.weights, weight)

    cdef int distribute(self, Node node, double weight) except -1:
        if node.op == NEG:
            return self.push_summand(node.a, -weight)
        if node.op == DIV:
            return self.push_summand(node.a, weight / value_of(self.source, node.b))
        if node.op == MUL and is_constant(self.source, node.a):
            return self.push_summand(node.b, weight * value_of(self.source, node.a))
        if node.op == MUL:
            return self.push_summand(node.a, weight * value_of(self.source, node.b))
        self.push_summand(node.b, weight if node.op == ADD else -weight)
        return self.push_summand(node.a, weight)

    cdef int collect(self, int node, double weight, Ints nodes, Reals totals, int first) except -1:
        """Add to the node's weight, if it is in `nodes` from `first` on; else append it."""
        cdef int k = self.entry[node]
        if first <= k < nodes.size and nodes.data[k] == node:
            totals.data[k] += weight
            return 0
        self.entry[node] = nodes.size
        push(nodes, node)
        return push_real(totals, weight)

    cdef double flatten(self, int root) except? -1:
        """Collect a function's linear entries and its terms, and return its constant."""
        cdef int i, first = self.indices.size
        cdef double weight, constant = 0
        self.terms.size = self.term_weights.size = 0
        self.push_summand(root, 1)
        while self.stack.size:
            self.stack.size = self.weights.size = self.stack.size - 1
            i, weight = self.stack.data[self.stack.size], self.weights.data[self.stack.size]
            if i < self.graph.n:
                self.collect(i, weight, self.indices, self.coefficients, first)
            elif is_constant(self.source, i):
                constant += weight * value_of(self.source, i)
            elif is_additive(self.source, self.source.nodes[i]) and (self.n_uses[i] == 1 or self.size[i] < NOT_CHEAP):
                self.distribute(self.source.nodes[i], weight)
            else:
                self.collect(i, weight, self.terms, self.term_weights, 0)
        return constant

    cdef int write_sum(self, double constant) except -1:
        cdef Graph graph = self.graph
        cdef int k, term, total = -1
        for k in range(self.terms.size):
            term = self.write(self.terms.data[k])
            if self.term_weights.data[k] != 1:
                term = graph.append(MUL, graph.constant(self.term_weights.data[k]), term)
            total = term if total < 0 else graph.append(ADD, total, term)
        if total < 0:
            return graph.constant(constant)
        return graph.append(ADD, total, graph.constant(constant)) if constant else total

    def functions(self):
        cdef Ints roots = Ints(), indptr = Ints()
        cdef int f
        push(indptr, 0)
        for f in range(self.roots.size):
            push(roots, self.write_sum(self.flatten(self.roots.data[f])))
            push(indptr, self.indices.size)
        return Functions(self.graph, int_array(roots.data, roots.size), int_array(indptr.data, indptr.size),
                         int_array(self.indices.data, self.indices.size),
                         real_array(self.coefficients.data, self.indices.size))
