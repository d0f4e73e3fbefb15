"""Reduce the terms of the rows to the few numbers, or cells, that tapes must compute for a consensus step.

Constant factors, and a last product or square, are left to the sums. So `c x y` needs no tape at all, and
`c (x - y)^2` needs one for `x - y` alone. Terms that differ only in their coefficient share their cells, and what is
the same for all the terms of a group is computed once.
"""

cimport cython
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from cc_core.evaluation.algebra cimport Algebra
from cc_core.evaluation.plan cimport Compiled
from cc_core.evaluation.tape cimport algebra_of, record
from cc_core.expression.graph cimport Graph, Node, is_constant, value_of
from cc_core.expression.operators cimport ADD, CONSTANT, MUL, NEG, SQUARE
from cc_core.simd.program cimport ASSIGNS_CELLS, BLOCK, ROWS, Chunk, Group, Plan, Tape, is_chained
from cc_core.simd.slices cimport LINEAR_ITEM, PRODUCT_ITEM, SQUARE_ITEM
from cc_core.support.memory cimport Arena, Ints, push


cdef enum:
    WIDEST_PACK = 8
    SLOW_COST = 6  # of an instruction that is not chained, such as a division or a sine, in multiplications
    DISPATCH_COST = 4  # of starting an instruction, in multiplications of packs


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


cdef int* find_common_nodes(Algebra algebra, const Group* group, Arena scratch) except NULL:
    """Tell for each node whether it has the same value in all of a group's terms."""
    cdef int* is_common = scratch.ints(algebra.size, True)
    cdef Py_ssize_t k, column, stride = group.stride
    cdef const double* numbers
    for k in range(algebra.n_inputs):
        for column in range(group.count):
            is_common[k] &= group.inputs[k * stride + column] == group.inputs[k * stride]
    for k in range(algebra.n_inputs, algebra.n):
        numbers = group.parameters + (k - algebra.n_inputs) * stride
        for column in range(group.count):
            is_common[k] &= not memcmp(numbers + column, numbers, sizeof(double))
    for k in range(algebra.n, algebra.size):
        if algebra.nodes[k].op != CONSTANT:
            is_common[k] = is_common[algebra.nodes[k].a] and is_common[algebra.nodes[k].b]
    return is_common


cdef Algebra with_inputs_for(Algebra algebra, Ints nodes, int* renamed):
    """Copy an algebra with further inputs in place of some nodes. `renamed` gets the new number of every node."""
    cdef Algebra copy = Algebra(algebra.n + nodes.size)
    cdef Node node
    cdef int k
    copy.n_inputs = algebra.n_inputs + nodes.size
    for k in range(algebra.size):
        renamed[k] = k if k < algebra.n_inputs else k + nodes.size if k < algebra.n else -1
    for k in range(nodes.size):
        renamed[nodes.data[k]] = algebra.n_inputs + k
    for k in range(algebra.n, algebra.size):
        node = algebra.nodes[k]
        if node.op == CONSTANT:
            renamed[k] = Graph.constant(copy, value_of(algebra, k))
        elif renamed[k] < 0:
            renamed[k] = copy.append(node.op, renamed[node.a], renamed[node.b])
    return copy


@cython.final
cdef class TermCells:
    """The model's rows must use no intermediate. The cells begin at `first_cell`, and `arena` keeps the plan."""

    def __init__(self, Compiled compiled not None, Arena arena not None, int first_cell, int width):
        cdef const Plan* old = &compiled.plan
        cdef int c, g, most_groups = 2 * old.chunks[old.n_chunks].first_group
        cdef size_t n_terms = 0, table_size = 2
        self.compiled = compiled
        self.arena = arena
        self.scratch = Arena()
        self.n_cells = first_cell
        self.n_tapes = old.n_shapes
        self.pack_size = compiled.height // width
        for g in range(old.chunks[old.n_chunks].first_group):
            n_terms += old.groups[g].count
        while table_size < 2 * n_terms:
            table_size *= 2
        self.table = self.scratch.ints(table_size)
        self.table_mask = table_size - 1
        self.terms = <Term*>self.scratch.take(n_terms, sizeof(Term))
        self.forms = <Form*>self.scratch.take(old.n_shapes, sizeof(Form))

        # The new plan has groups alone: its chunks hold no functions, resets or links.
        self.plan.tapes = <Tape*>arena.take(2 * (old.n_shapes + most_groups), sizeof(Tape))
        self.plan.chunks = <Chunk*>arena.take(old.n_chunks + 1, sizeof(Chunk))
        self.plan.groups = <Group*>arena.take(most_groups, sizeof(Group))
        for c in range(old.n_chunks):
            if old.chunks[c].use & ROWS:
                for g in range(old.chunks[c].first_group, old.chunks[c + 1].first_group):
                    self.add_group(&old.groups[g])
            if self.n_groups > self.plan.chunks[self.plan.n_chunks].first_group:
                self.plan.chunks[self.plan.n_chunks].use = ROWS
                self.plan.n_chunks += 1
                self.plan.chunks[self.plan.n_chunks].first_group = self.n_groups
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
        form.outputs = self.scratch.ints(outputs.size)
        for k in range(outputs.size):
            form.outputs[k] = outputs.data[k]
        return self.record_pair(shape, algebra, form.outputs, form.n_outputs, form) if form.n_outputs else 0

    cdef int record_pair(self, int shape, Algebra algebra, const int* outputs, int count, const Form* form) except -1:
        """Record a tape for the outputs that a form's value reads, and one for all. With no form, both are for all."""
        cdef Tape* tapes = &self.plan.tapes[2 * shape]
        cdef Ints for_value = Ints()
        cdef int k
        tapes[0] = tapes[1] = record(self.arena, algebra, -1, outputs, count)
        if form:
            for k in range(form.n_inputs, form.n_inputs + count):
                push(for_value, outputs[k - form.n_inputs] if k in (form.operands[0].source, form.operands[1].source)
                     else -1)
            tapes[0] = record(self.arena, algebra, -1, for_value.data, count)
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

    cdef int add_group(self, const Group* old) except -1:
        """List a group's terms, and make a group of those that need cells of their own."""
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
        cdef Group group = self.copy_columns(old, distinct, count, form.n_outputs)
        for k in range(count):
            terms[distinct[k]].first_cell = group.slots[k]
            terms[distinct[k]].stride = group.stride
        for column in range(old.count):
            terms[column].first_cell = self.terms[original[column]].first_cell
            terms[column].stride = self.terms[original[column]].stride
        if count > self.pack_size and self.compiled.terms.calls is None:
            self.hoist(&group)
        if count:
            self.keep(group)
        return 0

    cdef Group copy_columns(self, const Group* old, const int* columns, int count, int n_outputs) except *:
        """Return a group of some of another's terms, with new cells for its outputs."""
        cdef const Form* form = &self.forms[old.shape]
        cdef Py_ssize_t k, column, source, block = BLOCK * self.pack_size
        cdef Py_ssize_t stride = (count + WIDEST_PACK - 1) // WIDEST_PACK * WIDEST_PACK
        if 2 * (count % block) >= block:  # room for `keep` to fill the last block
            stride = (count + block - 1) // block * block
        cdef Group group = Group(old.shape, count, stride, False, self.arena.ints(form.n_inputs * stride),
                                 self.arena.reals(form.n_parameters * stride), NULL,
                                 self.arena.ints(n_outputs * stride), self.arena.ints(n_outputs, ASSIGNS_CELLS))
        for column in range(stride):  # spare lanes repeat a real term, which keeps them off slow paths
            source = columns[min(column, count - 1)]
            for k in range(form.n_inputs):
                group.inputs[k * stride + column] = old.inputs[k * old.stride + source]
            for k in range(form.n_parameters):
                group.parameters[k * stride + column] = old.parameters[k * old.stride + source]
        for k in range(n_outputs * stride):
            group.slots[k] = self.n_cells + k
        self.n_cells += n_outputs * stride
        return group

    cdef int hoist(self, Group* group) except -1:
        """Where it pays, let an earlier group of one term compute what is common to a group's terms."""
        cdef const Form* form = &self.forms[group.shape]
        cdef Algebra algebra = algebra_of(self.compiled.terms, group.shape)
        algebra.differentiate(algebra.root)
        cdef Arena scratch = Arena()
        cdef const int* is_common = find_common_nodes(algebra, group, scratch)
        cdef int* is_needed = scratch.ints(algebra.size)
        cdef int* is_read = scratch.ints(algebra.size)  # by the work that stays in the group
        cdef Ints hoisted = Ints()
        cdef Py_ssize_t k, n_moved = 0, cost = 0, stride = group.stride
        cdef Node node
        for k in range(form.n_outputs):
            is_needed[form.outputs[k]] = is_read[form.outputs[k]] = True
        for k in range(algebra.size - 1, algebra.n - 1, -1):
            node = algebra.nodes[k]
            if not is_needed[k] or node.op == CONSTANT:
                continue
            is_needed[node.a] = is_needed[node.b] = True
            if is_common[k]:
                n_moved += 1
                cost += 1 if is_chained(node.op) else <int>SLOW_COST
                if is_read[k]:
                    push(hoisted, k)
            else:
                is_read[node.a] = is_read[node.b] = True
        cdef Py_ssize_t n_packs = (group.count + self.pack_size - 1) // self.pack_size
        if (cost - hoisted.size) * n_packs <= cost + DISPATCH_COST * (n_moved + hoisted.size + form.n_inputs):
            return 0

        cdef int first_column = 0
        cdef Group prologue = self.copy_columns(group, &first_column, 1, hoisted.size)
        prologue.shape = self.n_tapes
        self.record_pair(prologue.shape, algebra, hoisted.data, hoisted.size, NULL)
        self.keep(prologue)

        cdef int* renamed = scratch.ints(algebra.size)
        cdef int* outputs = scratch.ints(form.n_outputs)
        cdef Algebra rest = with_inputs_for(algebra, hoisted, renamed)
        for k in range(form.n_outputs):
            outputs[k] = renamed[form.outputs[k]]
        group.shape = self.n_tapes + 1
        self.record_pair(group.shape, rest, outputs, form.n_outputs, form)
        self.n_tapes += 2
        cdef int* inputs = self.arena.ints(rest.n_inputs * stride)
        memcpy(inputs, group.inputs, form.n_inputs * stride * sizeof(int))
        for k in range(hoisted.size * stride):
            inputs[form.n_inputs * stride + k] = prologue.slots[k // stride * prologue.stride]
        group.inputs = inputs
        return 0

    cdef void keep(self, Group group) noexcept:
        """Append a group to the plan. With quick instructions, a whole block takes less time than most of one."""
        cdef const Tape* tape = &self.plan.tapes[2 * group.shape + 1]
        cdef bint is_quick = True
        cdef int k
        for k in range(tape.length):
            is_quick &= is_chained(tape.code[k].op)
        if is_quick and 2 * (group.count % (BLOCK * self.pack_size)) >= BLOCK * self.pack_size:
            group.count = group.stride
        self.plan.groups[self.n_groups] = group
        self.n_groups += 1
        self.work += <double>group.count * tape.length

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
