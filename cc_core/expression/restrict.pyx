"""Cut a smaller set of functions out of a larger one."""

from libc.math cimport isfinite

from cc_core.expression.graph cimport Functions, Graph, Node, is_constant, value_of
from cc_core.expression.operators cimport ADD, ARGUMENT, CALL, CONSTANT, MUL, SUB, VARIABLE, apply
from cc_core.support.memory cimport Arena, Ints, Reals, int_array, ints_of, push, push_real, real_array, reals_of


cdef struct Image:  # a node of the new graph (-1: none) plus a constant
    int node
    double offset


cdef int as_node(Graph graph, Image image) except -1:
    if image.node < 0:
        return graph.constant(image.offset)
    return graph.binary(ADD, image.node, graph.constant(image.offset)) if image.offset else image.node


cdef Image combined(Graph graph, int op, Image a, Image b) except *:
    cdef int left
    if op == ARGUMENT:
        left = as_node(graph, a)
        return Image(graph.append(op, left, as_node(graph, b)), 0)
    if op == CALL:
        left = graph.call(as_node(graph, a))
        return Image(-1, value_of(graph, left)) if is_constant(graph, left) else Image(left, 0)
    if a.node < 0 and b.node < 0:
        return Image(-1, apply(op, a.offset, b.offset))
    if (op == ADD or op == SUB) and b.node < 0:
        return Image(a.node, apply(op, a.offset, b.offset))
    if op == ADD and a.node < 0:
        return Image(b.node, a.offset + b.offset)
    if op == MUL and ((a.node < 0 and a.offset == 0) or (b.node < 0 and b.offset == 0)):
        return Image(-1, 0)
    left = as_node(graph, a)
    cdef bint same = a.node == b.node and a.offset == b.offset
    return Image(graph.binary(op, left, left if same else as_node(graph, b)), 0)


def restrict(Functions whole not None, rows, columns, x, int n_extra=0):
    """The given rows and the objective over the given columns, the other variables fixed at x.

    A variable that x sets to NaN is absent: the summands that use it are left out.
    `n_extra` new variables, which nothing uses yet, follow the columns.
    """
    cdef int m = len(rows), n = len(columns), i, j, k, f
    cdef const int* row = ints_of(rows, m, "rows")
    cdef const int* column = ints_of(columns, n, "columns")
    cdef const double* point = reals_of(x, whole.n, "x")
    cdef Graph old = whole.graph, graph = Graph(n + max(n_extra, 0))
    graph.calls = old.calls
    cdef Arena arena = Arena()
    cdef Image* image = <Image*>arena.take(old.size, sizeof(Image))
    cdef int* needed = arena.ints(old.size)
    cdef Node node
    cdef Image a, b
    for j in range(whole.n):
        image[j] = Image(-1, point[j])
    for j in range(n):
        if not 0 <= column[j] < whole.n:
            raise ValueError(f"variable {column[j]} is out of range")
        image[column[j]] = Image(j, 0)
    for i in range(m):
        if not 0 <= row[i] < whole.m:
            raise ValueError(f"row {row[i]} is out of range")
        needed[whole.roots[row[i]]] = True
    needed[whole.roots[whole.m]] = True
    for i in range(old.size - 1, whole.n - 1, -1):
        if needed[i] and old.nodes[i].op != CONSTANT:
            needed[old.nodes[i].a] = needed[old.nodes[i].b] = True
    cdef int* absent = arena.ints(old.size)
    for i in range(old.size):
        node = old.nodes[i]
        if node.op == VARIABLE:
            absent[i] = image[i].offset != image[i].offset
        elif node.op == CONSTANT:
            image[i] = Image(-1, value_of(old, i))
        elif needed[i]:
            a = Image(-1, 0) if absent[node.a] else image[node.a]
            b = Image(-1, 0) if absent[node.b] else image[node.b]
            if node.op == ADD or node.op == SUB:
                absent[i] = absent[node.a] and absent[node.b]
            else:
                absent[i] = absent[node.a] or absent[node.b]
            if not absent[i]:
                image[i] = combined(graph, node.op, a, b)

    cdef Ints roots = Ints(), indptr = Ints(), indices = Ints()
    cdef Reals coefficients = Reals()
    push(indptr, 0)
    for i in range(m + 1):
        f = row[i] if i < m else whole.m
        a = Image(-1, 0) if absent[whole.roots[f]] else image[whole.roots[f]]
        for k in range(whole.indptr[f], whole.indptr[f + 1]):
            b = image[whole.indices[k]]
            if b.node >= 0:
                push(indices, b.node)
                push_real(coefficients, whole.coefficients[k])
            elif isfinite(b.offset):
                a.offset += whole.coefficients[k] * b.offset
        push(roots, as_node(graph, a))
        push(indptr, indices.size)
    return Functions(graph, int_array(roots.data, m + 1), int_array(indptr.data, m + 2),
                     int_array(indices.data, indices.size), real_array(coefficients.data, indices.size))
