"""Reduce the terms of the rows to the few numbers, or cells, that tapes must compute for a consensus step.

Constant factors, and a last product or square, are left to the sums. So `c x y` needs no tape at all, and
`c (x - y)^2` needs one for `x - y` alone. Terms that differ only in their coefficient share their cells.
"""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from cc_core.evaluation.algebra cimport Algebra
from cc_core.evaluation.plan cimport Compiled
from cc_core.evaluation.tape cimport algebra_of, record
from cc_core.expression.graph cimport Node, is_constant, value_of
from cc_core.expression.operators cimport ADD, MUL, NEG, SQUARE
from cc_core.simd.program cimport ASSIGNS_CELLS, BLOCK, ROWS, Chunk, Group, Plan, Tape
from cc_core.simd.slices cimport LINEAR_ITEM, PRODUCT_ITEM, SQUARE_ITEM
from cc_core.support.memory cimport Arena, Ints, push


cdef enum:
    WIDEST_PACK = 8


cdef bint take_factor(Algebra algebra, int node, Multiple* multiple) noexcept:
    """Move a node into the multiple's factors, if it is a constant or a first parameter."""
    if is_constant(algebra, node):
        multiple.factor *= value_of(algebra, node)
        return True
    if algebra.n_inputs <= node < algebra.n and multiple.parameter < 0:
        multiple.parameter = node - algebra.n_inputs
        return True
    return False


cdef Multiple without_factors(Algebra algebra, int source) noexcept:
    """Strip a node of its constant factors. The result's source is the node that remains."""
    cdef Multiple multiple = Multiple(source, -1, 1)
    cdef Node node
    while multiple.source >= algebra.n:
        node = algebra.nodes[multiple.source]
        if node.op == NEG or (node.op == ADD and node.a == node.b):
            multiple.factor *= -1 if node.op == NEG else 2
            multiple.source = node.a
        elif node.op == MUL and take_factor(algebra, node.a, &multiple):
            multiple.source = node.b
        elif node.op == MUL and take_factor(algebra, node.b, &multiple):
            multiple.source = node.a
        else:
            break
    return multiple


cdef int give_cell(Multiple* multiple, int n_inputs, int* source_of, Ints outputs) except -1:
    """Turn a multiple's node into an input or an output of the tape."""
    cdef int node = multiple.source
    if node >= n_inputs:
        if source_of[node] < 0:
            source_of[node] = n_inputs + outputs.size
            push(outputs, node)
        multiple.source = source_of[node]
    return 0


cdef bint are_alike(const Term* a, const Term* b, const Form* form) noexcept:
    """Tell whether two terms differ at most in their coefficient, which is parameter 0."""
    cdef Py_ssize_t k
    if a.group.shape != b.group.shape:
        return False
    for k in range(form.n_inputs):
        if a.group.inputs[k * a.group.stride + a.column] != b.group.inputs[k * b.group.stride + b.column]:
            return False
    for k in range(1, form.n_parameters):
        if memcmp(a.group.parameters + k * a.group.stride + a.column,
                  b.group.parameters + k * b.group.stride + b.column, sizeof(double)):
            return False
    return True


@cython.final
cdef class TermCells:
    """The model's rows must use no intermediate. The cells begin at `first_cell`, and `arena` keeps the plan."""

    def __init__(self, Compiled compiled not None, Arena arena not None, int first_cell):
        cdef const Plan* old = &compiled.plan
        cdef int c, g, n_groups = 0
        cdef size_t n_terms = 0, table_size = 2
        self.compiled = compiled
        self.arena = arena
        self.scratch = Arena()
        self.n_cells = first_cell
        for g in range(old.chunks[old.n_chunks].first_group):
            n_terms += old.groups[g].count
        while table_size < 2 * n_terms:
            table_size *= 2
        self.table = self.scratch.ints(table_size)
        self.table_mask = table_size - 1
        self.terms = <Term*>self.scratch.take(n_terms, sizeof(Term))
        self.forms = <Form*>self.scratch.take(old.n_shapes, sizeof(Form))

        # The new plan has groups alone: its chunks hold no functions, resets or links.
        self.plan.tapes = <Tape*>arena.take(2 * old.n_shapes, sizeof(Tape))
        self.plan.chunks = <Chunk*>arena.take(old.n_chunks + 1, sizeof(Chunk))
        self.plan.groups = <Group*>arena.take(old.chunks[old.n_chunks].first_group, sizeof(Group))
        for c in range(old.n_chunks):
            if old.chunks[c].use & ROWS:
                for g in range(old.chunks[c].first_group, old.chunks[c + 1].first_group):
                    n_groups += self.add_group(&old.groups[g], &self.plan.groups[n_groups])
            if n_groups > self.plan.chunks[self.plan.n_chunks].first_group:
                self.plan.chunks[self.plan.n_chunks].use = ROWS
                self.plan.n_chunks += 1
                self.plan.chunks[self.plan.n_chunks].first_group = n_groups
        self.plan.base = old.base

    cdef int analyse(self, int shape) except -1:
        """Find a shape's form, and record its two tapes."""
        cdef Algebra algebra = algebra_of(self.compiled.terms, shape)
        cdef Form* form = &self.forms[shape]
        cdef int k, n_inputs = algebra.n_inputs
        algebra.differentiate(algebra.root)
        cdef Arena scratch = Arena()
        cdef int* source_of = scratch.ints(algebra.size, -1)
        cdef Ints outputs = Ints()
        form.n_inputs = n_inputs
        form.n_parameters = self.compiled.terms.shape_parameters.data[shape]
        form.slopes = <Multiple*>self.scratch.take(n_inputs, sizeof(Multiple))
        for k in range(n_inputs):
            source_of[k] = k
            form.slopes[k] = without_factors(algebra, algebra.adjoint.data[k])
            give_cell(&form.slopes[k], n_inputs, source_of, outputs)

        # The sums take over a last product only if the slopes have given both of its operands cells.
        cdef Node top = algebra.nodes[algebra.root]
        form.kind = LINEAR_ITEM
        if top.op == MUL or top.op == SQUARE:
            form.operands[0] = without_factors(algebra, top.a)
            form.operands[1] = without_factors(algebra, top.b)
            if source_of[form.operands[0].source] >= 0 and source_of[form.operands[1].source] >= 0:
                form.kind = SQUARE_ITEM if form.operands[0].source == form.operands[1].source else PRODUCT_ITEM
        if form.kind == LINEAR_ITEM:
            form.operands[0] = form.operands[1] = without_factors(algebra, algebra.root)
        for k in range(2):
            give_cell(&form.operands[k], n_inputs, source_of, outputs)
        form.n_outputs = outputs.size
        if not form.n_outputs:
            return 0

        cdef Tape* tapes = &self.plan.tapes[2 * shape]
        tapes[1] = record(self.arena, algebra, -1, outputs.data, outputs.size)
        for k in range(outputs.size):
            if n_inputs + k != form.operands[0].source and n_inputs + k != form.operands[1].source:
                outputs.data[k] = -1
        tapes[0] = record(self.arena, algebra, -1, outputs.data, outputs.size)
        for k in range(2):
            self.plan.scratch_packs = max(self.plan.scratch_packs, <Py_ssize_t>tapes[k].n_registers * BLOCK)
        return 0

    cdef int first_like(self, int t) noexcept:
        """Return the first term that is like term t, which may be t itself."""
        cdef const Term* term = &self.terms[t]
        cdef const Group* group = term.group
        cdef const Form* form = &self.forms[group.shape]
        cdef uint64_t bits = 0, key = group.shape
        cdef Py_ssize_t k
        for k in range(form.n_inputs + form.n_parameters):
            if k < form.n_inputs:
                bits = group.inputs[k * group.stride + term.column]
            elif k > form.n_inputs:
                memcpy(&bits, group.parameters + (k - form.n_inputs) * group.stride + term.column, sizeof(double))
            key = (key + bits + 1) * 0x9E3779B97F4A7C15ULL
            key ^= key >> 32
        while self.table[key & self.table_mask]:
            if are_alike(term, &self.terms[self.table[key & self.table_mask] - 1], form):
                return self.table[key & self.table_mask] - 1
            key += 1
        self.table[key & self.table_mask] = t + 1
        return t

    cdef int add_group(self, const Group* old, Group* group) except -1:
        """List a group's terms, and fill `group` with those that need cells of their own. Return 1 if any do."""
        cdef const Form* form = &self.forms[old.shape]
        if not form.slopes:
            self.analyse(old.shape)
        cdef Py_ssize_t k, column, first = self.n_terms
        cdef Term* terms = self.terms + first
        for column in range(old.count):
            terms[column] = Term(old, column, 0, 0)
        self.n_terms += old.count
        if not form.n_outputs:
            return 0

        cdef Arena scratch = Arena()
        cdef int* original = scratch.ints(old.count)
        cdef int* distinct = scratch.ints(old.count)
        cdef Py_ssize_t count = 0
        for column in range(old.count):
            original[column] = self.first_like(first + column)
            if original[column] == first + column:
                distinct[count] = column
                count += 1
        cdef Py_ssize_t stride = (count + WIDEST_PACK - 1) // WIDEST_PACK * WIDEST_PACK
        for k in range(count):
            terms[distinct[k]].first_cell = self.n_cells + k
            terms[distinct[k]].stride = stride
        for column in range(old.count):
            terms[column].first_cell = self.terms[original[column]].first_cell
            terms[column].stride = self.terms[original[column]].stride
        if not count:
            return 0

        group.shape = old.shape
        group.count = count
        group.stride = stride
        group.inputs = self.arena.ints(form.n_inputs * stride)
        group.parameters = self.arena.reals(form.n_parameters * stride)
        group.slots = self.arena.ints(form.n_outputs * stride)
        group.writing = self.arena.ints(form.n_outputs, ASSIGNS_CELLS)
        for column in range(stride):  # spare lanes repeat a real term, which keeps them off slow paths
            first = distinct[min(column, count - 1)]
            for k in range(form.n_inputs):
                group.inputs[k * stride + column] = old.inputs[k * old.stride + first]
            for k in range(form.n_parameters):
                group.parameters[k * stride + column] = old.parameters[k * old.stride + first]
        for k in range(form.n_outputs * stride):
            group.slots[k] = self.n_cells + k
        self.n_cells += form.n_outputs * stride
        self.work += <double>count * self.plan.tapes[2 * old.shape + 1].length
        return 1

    cdef Scaled resolve(self, const Term* term, Multiple multiple) noexcept:
        """Return the cell and the factor of one result of a term, without the term's coefficient."""
        cdef const Group* group = term.group
        cdef int n_inputs = self.forms[group.shape].n_inputs
        cdef Py_ssize_t stride = group.stride
        if multiple.parameter >= 0:
            multiple.factor *= group.parameters[multiple.parameter * stride + term.column]
        if multiple.source < n_inputs:
            return Scaled(group.inputs[multiple.source * stride + term.column], multiple.factor)
        return Scaled(term.first_cell + (multiple.source - n_inputs) * term.stride, multiple.factor)
