"""A model's equations in block triangular order, evaluated a block or a row at a time.

Tapes evaluate a whole model at once. This walks the graph instead, and only the operations that depend on the
block in hand, so that solving thousands of small blocks costs about as much as a few whole evaluations.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

from cc_core.expression.graph cimport Functions, Node, chain_length, value_of
from cc_core.expression.operators cimport ADD, CALL, CONSTANT, DIV, MUL, NEG, SUB, apply
from cc_core.expression.slopes cimport Slopes, slopes
from cc_core.support.memory cimport Arena, Ints, bucket, int_array, ints_of, push, real_array, reals_of, sort_ints

cdef int SHARED_FROM = 5000, MOST_THREADS = 4  # rows of a block; each thread needs its own adjoints
cdef int SHARE = 1024  # rows or operations that a thread takes at a time


@cython.final
cdef class Equations:
    """Row `rows[p]` equals its target, and determines `variables[p]`; p is their *place*. One thread may call it."""

    def __init__(self, Functions functions not None, rows, variables, starts, targets, x, int n_threads=1):
        cdef Arena arena = Arena(), scratch = Arena()
        cdef int n = functions.n, n_nodes = functions.graph.size, i, k, p
        self.functions, self.arena, self.arrays = functions, arena, (rows, variables, starts, targets)
        self.nodes, self.size, self.n_blocks = functions.graph.nodes, len(rows), len(starts) - 1
        self.rows, self.variables = ints_of(rows, self.size, "rows"), ints_of(variables, self.size, "variables")
        self.starts = ints_of(starts, max(self.n_blocks, 0) + 1, "starts")
        self.targets, self.place_of = reals_of(targets, functions.m, "targets"), arena.ints(n, -1)
        cdef int* block_of = arena.ints(n_nodes, -1)
        self.block_of, self.degree = block_of, arena.ints(n_nodes)
        for k in range(self.n_blocks):
            if self.starts[0] or not self.starts[k] < self.starts[k + 1] <= self.size:
                raise ValueError(f"block {k} is damaged")
            for p in range(self.starts[k], self.starts[k + 1]):
                if not (0 <= self.rows[p] < functions.m and 0 <= self.variables[p] < n):
                    raise ValueError(f"place {p} is out of range")
                self.place_of[self.variables[p]], block_of[self.variables[p]] = p, k
        self.value, self.slope = arena.reals(n_nodes), arena.reals(2 * n_nodes)
        cdef bint is_shared = self.size >= SHARED_FROM and functions.graph.calls is None
        self.n_threads = max(1, min(n_threads, MOST_THREADS)) if is_shared else 1
        self.adjoints = <double**>arena.take(self.n_threads, sizeof(double*))
        for k in range(self.n_threads):
            self.adjoints[k] = arena.reals(n_nodes)
        for i in range(n_nodes):
            if self.nodes[i].op > CONSTANT:
                block_of[i] = max(block_of[self.nodes[i].a], block_of[self.nodes[i].b])
        self.reset(x)

        cdef int* seen = scratch.ints(n_nodes, -1)  # the last place whose row uses each node
        cdef int* stack = scratch.ints(n_nodes + 1)
        self.sweep, self.columns = Ints(), Ints()
        self.sweep_start, self.column_start = arena.ints(self.size + 1), arena.ints(self.size + 1)
        for k in range(self.n_blocks):
            for p in range(self.starts[k], self.starts[k + 1]):
                self.list_row(p, block_of, k, seen, stack)
        cdef int* stage = stack
        for i in range(n_nodes):
            stage[i] = 2 * self.n_blocks if i < n or block_of[i] < 0 else 2 * block_of[i] + (seen[i] < 0)
        self.stages = bucket(arena, stage, n_nodes, 2 * self.n_blocks + 1)
        self.residual, self.magnitude = arena.reals(self.size), arena.reals(self.size)
        self.jacobian = arena.reals(self.columns.size)

    cdef int list_row(self, int place, const int* block_of, int block, int* seen, int* stack) except -1:
        cdef int row = self.rows[place], n = self.functions.n, depth = 0, node, operand, k
        for k in range(self.functions.indptr[row], self.functions.indptr[row + 1] + 1):
            node = self.functions.indices[k] if k < self.functions.indptr[row + 1] else self.functions.roots[row]
            if block_of[node] == block and seen[node] != place:
                seen[node], stack[depth], depth = place, node, depth + 1
        while depth:
            depth -= 1
            node = stack[depth]
            if node < n:
                push(self.columns, self.place_of[node])
                continue
            push(self.sweep, -node)
            for k in range(2):
                operand = self.nodes[node].b if k else self.nodes[node].a
                if block_of[operand] == block and seen[operand] != place:
                    seen[operand], stack[depth], depth = place, operand, depth + 1
        self.sweep_start[place + 1], self.column_start[place + 1] = self.sweep.size, self.columns.size
        # The search meets the operations nearly last to first, so that is the cheap order to sort them in.
        cdef int* listed = self.sweep.data + self.sweep_start[place]
        cdef int count = self.sweep.size - self.sweep_start[place]
        sort_ints(listed, count)
        for k in range((count + 1) // 2):
            listed[k], listed[count - 1 - k] = -listed[count - 1 - k], -listed[k]
        return 0

    cdef bint run(self, const int* operations, int count) noexcept nogil:
        """Whether all are defined."""
        cdef double* value = self.value
        cdef double total = 0
        cdef const Node* node
        cdef int k
        for k in range(count):
            node = self.nodes + operations[k]
            value[operations[k]] = (self.functions.graph.output(node.a, value, 0) if node.op == CALL
                                    else apply(node.op, value[node.a], value[node.b]))
            total += 0 * value[operations[k]]
        self.work += 2 + count
        return total == 0

    cdef double residual_of(self, int place) noexcept nogil:
        """Summed as `Functions.evaluate` does, so that it rounds as the verdict will."""
        cdef int row = self.rows[place], k
        cdef double total = self.value[self.functions.roots[row]]
        for k in range(self.functions.indptr[row], self.functions.indptr[row + 1]):
            total += self.functions.coefficients[k] * self.value[self.functions.indices[k]]
        self.residual[place] = total - self.targets[row]
        return self.residual[place]

    cdef void take_slopes(self, const int* operations, int count) noexcept nogil:
        cdef const Node* node
        cdef Slopes found
        cdef int k, i
        for k in range(count):
            i = operations[k]
            node = self.nodes + i
            if node.op == CALL:
                self.take_call_slopes(i)
            else:
                found = slopes(node.op, self.value[node.a], self.value[node.b], self.value[i])
                self.slope[2 * i], self.slope[2 * i + 1] = found.a, found.b

    cdef void take_call_slopes(self, int call) noexcept nogil:
        """Each link passes the call's adjoint on, and gives its own argument the slope. The links came earlier."""
        cdef int k, chain = self.nodes[call].a, link = chain
        self.slope[2 * call] = 1
        for k in range(chain_length(self.nodes, chain), 0, -1):
            self.slope[2 * link], self.slope[2 * link + 1] = 1, self.functions.graph.output(chain, self.value, k)
            link = self.nodes[link].a

    cdef bint differentiate_row(self, int place, double* adjoint) noexcept nogil:
        """A reverse sweep over slopes already taken. Whether the gradient is defined."""
        cdef const double* value = self.value
        cdef const Node* node
        cdef int row = self.rows[place], root = self.functions.roots[row], k, i
        cdef double weight, a, b, total = 0, largest = max(fabs(self.targets[row]), fabs(value[root]))
        for k in range(self.column_start[place], self.column_start[place + 1]):
            adjoint[self.variables[self.columns.data[k]]] = 0
        for k in range(self.sweep_start[place], self.sweep_start[place + 1]):
            adjoint[self.sweep.data[k]] = 0
        adjoint[root] = 1
        for k in range(self.functions.indptr[row], self.functions.indptr[row + 1]):
            adjoint[self.functions.indices[k]] += self.functions.coefficients[k]
            largest = max(largest, fabs(self.functions.coefficients[k] * value[self.functions.indices[k]]))
        for k in range(self.sweep_start[place + 1] - 1, self.sweep_start[place] - 1, -1):
            i = self.sweep.data[k]
            node, weight = self.nodes + i, adjoint[i]
            if weight != 0:  # a branch that is not taken may be undefined
                a, b = weight * self.slope[2 * i], weight * self.slope[2 * i + 1]
                adjoint[node.a] += a
                adjoint[node.b] += b
                a, b = fabs(a * value[node.a]), fabs(b * value[node.b])
                largest = a if largest < a < INFINITY else largest
                largest = b if largest < b < INFINITY else largest
        for k in range(self.column_start[place], self.column_start[place + 1]):
            self.jacobian[k] = adjoint[self.variables[self.columns.data[k]]]
            total += 0 * self.jacobian[k]
        self.magnitude[place] = largest
        return total == 0

    cdef bint evaluate_row(self, int place) noexcept nogil:
        """Whether its residual is defined."""
        self.run(self.sweep.data + self.sweep_start[place], self.sweep_start[place + 1] - self.sweep_start[place])
        return isfinite(self.residual_of(place))

    cdef bint linearise_row(self, int place) noexcept nogil:
        """After `evaluate_row`."""
        cdef int first = self.sweep_start[place]
        self.take_slopes(self.sweep.data + first, self.sweep_start[place + 1] - first)
        self.work += 10 + 2 * (self.sweep_start[place + 1] - first)
        return self.differentiate_row(place, self.adjoints[0])

    cdef bint evaluate(self, int block) noexcept nogil:
        """Whether all its residuals are defined."""
        cdef const int* start = self.stages.start + 2 * block
        cdef double total = 0
        cdef int p
        self.run(self.stages.item + start[0], start[1] - start[0])
        for p in range(self.starts[block], self.starts[block + 1]):
            total += 0 * self.residual_of(p)
        return total == 0

    cdef bint linearise(self, int block) noexcept nogil:
        """After `evaluate`."""
        cdef const int* start = self.stages.start + 2 * block
        cdef int k, p, first = self.starts[block], last = self.starts[block + 1], n_undefined = 0
        self.work += 10 * (last - first) + 2 * (self.sweep_start[last] - self.sweep_start[first])
        if self.n_threads == 1 or last - first < SHARED_FROM:
            self.take_slopes(self.stages.item + start[0], start[1] - start[0])
            for p in range(first, last):
                n_undefined += not self.differentiate_row(p, self.adjoints[0])
            return not n_undefined
        for k in prange((start[1] - start[0] + SHARE - 1) // SHARE, num_threads=self.n_threads):
            self.take_slopes(self.stages.item + start[0] + k * SHARE, min(SHARE, start[1] - start[0] - k * SHARE))
        for p in prange(first, last, num_threads=self.n_threads, schedule="dynamic", chunksize=SHARE):
            n_undefined += not self.differentiate_row(p, self.adjoints[threadid()])
        return not n_undefined

    cdef bint pass_on(self, int block) noexcept nogil:
        """After `evaluate`: update what later blocks take from this one. Whether all of that is defined."""
        cdef const int* start = self.stages.start + 2 * block + 1
        return self.run(self.stages.item + start[0], start[1] - start[0])

    cdef int size_of(self, int block) except -1:
        if not 0 <= block < self.n_blocks:
            raise IndexError(f"there is no block {block}")
        return self.starts[block + 1] - self.starts[block]

    cdef int load(self, int block, values) except -1:
        """Set the block's variables, and return their number."""
        cdef int size = self.size_of(block), p
        cdef const double* given = reals_of(values, size, "values")
        for p in range(size):
            self.value[self.variables[self.starts[block] + p]] = given[p]
        return size

    def reset(self, x):
        """Set all the model's variables."""
        cdef int i, n = self.functions.n
        memcpy(self.value, reals_of(x, n, "x"), n * sizeof(double))
        for i in range(n, self.functions.graph.size):
            if self.nodes[i].op > CONSTANT:
                self.run(&i, 1)
            else:
                self.value[i] = value_of(self.functions.graph, i)

    def values(self, int block):
        """Of the block's variables."""
        cdef int size = self.size_of(block), p
        values = np.empty(size)
        cdef double* out = reals_of(values, size, "values")
        for p in range(size):
            out[p] = self.value[self.variables[self.starts[block] + p]]
        return values

    def pattern(self, int block):
        """The CSR indptr and indices of the block's Jacobian, counted from its first place."""
        cdef int size = self.size_of(block), first = self.starts[block], begin = self.column_start[first]
        indices = int_array(self.columns.data + begin, self.column_start[first + size] - begin)
        return int_array(self.column_start + first, size + 1) - begin, indices - first

    def degrees(self, int block):
        """For each entry of the pattern: 0 if it is linear, 1 if it is a factor of a product, and else 2."""
        cdef Arena arena = Arena()
        cdef int* degree = self.degree
        cdef int size = self.size_of(block), first = self.starts[block], last = first + size
        cdef int begin = self.column_start[first]
        cdef int* out = arena.ints(self.column_start[last] - begin)
        cdef int p, k, a, b
        cdef Node node
        for p in range(first, last):
            for k in range(self.sweep_start[p], self.sweep_start[p + 1]):
                degree[self.sweep.data[k]] = 0
            for k in range(self.column_start[p], self.column_start[p + 1]):
                degree[self.variables[self.columns.data[k]]] = 0
            for k in range(self.sweep_start[p + 1] - 1, self.sweep_start[p] - 1, -1):
                node, a = self.nodes[self.sweep.data[k]], degree[self.sweep.data[k]]
                if node.op == MUL or node.op == DIV:
                    a = max(a, self.block_of[node.a] == self.block_of[node.b])
                elif not (node.op == ADD or node.op == SUB or node.op == NEG):
                    a = 2
                b = 2 if node.op == DIV else a
                degree[node.a], degree[node.b] = max(degree[node.a], a), max(degree[node.b], b)
            for k in range(self.column_start[p], self.column_start[p + 1]):
                out[k - begin] = degree[self.variables[self.columns.data[k]]]
        return int_array(out, self.column_start[last] - begin)

    @property
    def x(self):
        return real_array(self.value, self.functions.n)

    def linearisation(self, int block, values):
        """With the block's variables at `values`: its residuals, their magnitudes, and the Jacobian's entries."""
        cdef int size = self.load(block, values), first = self.starts[block], begin = self.column_start[first]
        self.evaluate(block)
        self.linearise(block)
        self.pass_on(block)
        return (real_array(self.residual + first, size), real_array(self.magnitude + first, size),
                real_array(self.jacobian + begin, self.column_start[first + size] - begin))
