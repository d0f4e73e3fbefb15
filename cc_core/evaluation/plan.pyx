"""Fix, once, everything about an evaluation: sparsity, the order of work and where each result goes."""

from cc_core.support.memory import TooLarge

cimport cython
from libc.string cimport memcpy

from cc_core.evaluation.algebra cimport Algebra
from cc_core.evaluation.shapes cimport specialise_shapes
from cc_core.evaluation.slicing cimport form_slices
from cc_core.evaluation.tape cimport algebra_of, record
from cc_core.evaluation.terms cimport Terms, split
from cc_core.expression.graph cimport Functions
from cc_core.simd.program cimport *
from cc_core.support.memory cimport Arena, Buckets, Ints, Reals, bucket, push, push_real, sort_ints


cdef enum:
    CHUNK_WEIGHT = 4096  # terms and nonzeros: enough to fill the lanes, few enough to stay in cache
    WIDEST_PACK = 8
    MIN_INTERLEAVED = 16  # functions in a group, for them to take turns; with fewer, each sum would wait for itself

cdef Py_ssize_t MAX_CHAIN_ENTRIES = 500_000_000


@cython.final
cdef class Compiled:
    def __init__(self, Functions functions not None, int height):
        self.height = height
        # Splitting can leave a long chain of intermediates, whose gradients grow with its square.
        cdef Py_ssize_t size = functions.graph.size + functions.indptr[functions.m + 1]
        for additive, limit in (True, min(32 * size + 1_000_000, MAX_CHAIN_ENTRIES)), (False, MAX_CHAIN_ENTRIES):
            self.terms = split(functions, additive)
            specialise_shapes(self.terms)
            self.arena = Arena()
            self.lists = []
            if Planner(self).build(limit):
                return
        raise TooLarge(f"the gradients of the defined variables pass the limit of {MAX_CHAIN_ENTRIES:,} entries")


@cython.final
cdef class Planner:
    cdef Compiled compiled
    cdef Plan* plan
    cdef Terms terms
    cdef Arena kept, scratch
    cdef Buckets linear_of, terms_of, sources_of  # by function
    cdef int* place  # by source: its slot in the function at hand
    cdef int* input_slots  # beside terms.inputs
    cdef int* n_writers  # by slot
    cdef Ints resets, links, link_targets, linear_source
    cdef Reals base, linear_value

    def __cinit__(self, Compiled compiled):
        self.compiled = compiled
        self.plan = &compiled.plan
        self.terms = compiled.terms
        self.kept = compiled.arena
        self.scratch = Arena()
        cdef Terms terms = self.terms
        self.plan.n = terms.n
        self.plan.m = terms.m
        self.plan.n_functions = terms.constant.size
        self.linear_of = bucket(self.scratch, terms.linear_function.data, terms.linear_function.size,
                                self.plan.n_functions)
        self.terms_of = bucket(self.scratch, terms.function.data, terms.function.size, self.plan.n_functions)
        self.place = self.scratch.ints(terms.n + self.plan.n_functions)
        self.input_slots = self.scratch.ints(terms.inputs.size)
        self.resets = Ints()
        self.links = Ints()
        self.link_targets = Ints()
        self.linear_source = Ints()
        self.base = Reals()
        self.linear_value = Reals()
        compiled.lists += [self.resets, self.links, self.link_targets, self.base]

    def build(self, Py_ssize_t chain_limit):
        self.list_sources()
        if not self.find_sparsity(chain_limit):
            return False
        self.record_tapes()
        self.form_chunks()
        self.list_resets()
        self.slice_linear_parts()
        self.plan.base = self.base.data
        self.plan.n_slots = self.base.size
        self.plan.resets = self.resets.data
        self.plan.links = <Link*>self.links.data
        self.plan.link_targets = self.link_targets.data
        return True

    cdef int list_sources(self) except -1:
        """List the distinct variables and intermediates that each function reads."""
        cdef Terms terms = self.terms
        cdef int f, k, t, i, source, count = 0
        cdef int* seen_in = self.scratch.ints(terms.n + self.plan.n_functions)
        cdef Buckets out = Buckets(self.scratch.ints(self.plan.n_functions + 1),
                                   self.scratch.ints(terms.linear_source.size + terms.inputs.size + 1))
        for f in range(self.plan.n_functions):
            for k in range(self.linear_of.start[f], self.linear_of.start[f + 1]):
                out.item[count] = source = terms.linear_source.data[self.linear_of.item[k]]
                count += seen_in[source] != f + 1
                seen_in[source] = f + 1
            for k in range(self.terms_of.start[f], self.terms_of.start[f + 1]):
                t = self.terms_of.item[k]
                for i in range(terms.first_input.data[t], terms.first_input.data[t + 1]):
                    out.item[count] = source = terms.inputs.data[i]
                    count += seen_in[source] != f + 1
                    seen_in[source] = f + 1
            out.start[f + 1] = count
        self.sources_of = out
        return 0

    cdef bint find_sparsity(self, Py_ssize_t chain_limit) except -1:
        """An intermediate reads only later ones, so the patterns are found last to first."""
        cdef Plan* plan = self.plan
        cdef int f, k, i, j, source, n = plan.n
        cdef int* seen_in = self.scratch.ints(n, -1)
        cdef int* end = self.scratch.ints(plan.n_functions + 1)  # f has columns[end[f + 1]:end[f]]
        cdef Ints columns = Ints()
        for f in range(plan.n_functions - 1, -1, -1):
            for k in range(self.sources_of.start[f], self.sources_of.start[f + 1]):
                source = self.sources_of.item[k]
                if source >= n:
                    chain_limit -= end[source - n] - end[source - n + 1]
                    if chain_limit < 0:
                        return False
                for i in range(end[source - n + 1] if source >= n else 0, end[source - n] if source >= n else 1):
                    j = columns.data[i] if source >= n else source
                    if seen_in[j] != f:
                        seen_in[j] = f
                        push(columns, j)
            end[f] = columns.size
            if end[f] > end[f + 1]:
                sort_ints(columns.data + end[f + 1], end[f] - end[f + 1])
        plan.indptr = self.kept.ints(plan.n_functions + 1)
        plan.indices = self.kept.ints(columns.size)
        for f in range(plan.n_functions):
            plan.indptr[f + 1] = plan.indptr[f] + end[f] - end[f + 1]
            if end[f] > end[f + 1]:
                memcpy(plan.indices + plan.indptr[f], columns.data + end[f + 1], (end[f] - end[f + 1]) * sizeof(int))
        for _ in range(columns.size):
            push_real(self.base, 0)
        self.n_writers = self.scratch.ints(columns.size + self.sources_of.start[plan.n_functions])
        return True

    cdef int record_tapes(self) except -1:
        cdef Plan* plan = self.plan
        cdef Algebra algebra
        cdef int shape, k
        plan.n_shapes = self.terms.shape_inputs.size
        plan.scratch_packs = 0
        plan.tapes = <Tape*>self.kept.take(2 * plan.n_shapes, sizeof(Tape))
        for shape in range(plan.n_shapes):
            algebra = algebra_of(self.terms, shape)
            plan.tapes[2 * shape] = record(self.kept, algebra, algebra.root, NULL, 0)
            algebra.differentiate(algebra.root)
            plan.tapes[2 * shape + 1] = record(self.kept, algebra, algebra.root, algebra.adjoint.data, algebra.n_inputs)
        for k in range(2 * plan.n_shapes):
            plan.scratch_packs = max(plan.scratch_packs, <Py_ssize_t>plan.tapes[k].n_registers * BLOCK)
        return 0

    cdef int* schedule(self) except NULL:
        """Return 4 * stage + use for each function, which tells what it must wait for and who needs it."""
        cdef int f, k, source, n = self.plan.n, m = self.plan.m, count = self.plan.n_functions, last = 0
        cdef int* stage = self.scratch.ints(count)
        cdef int* key = self.scratch.ints(count)
        for f in range(count - 1, m, -1):
            for k in range(self.sources_of.start[f], self.sources_of.start[f + 1]):
                if (source := self.sources_of.item[k]) >= n:
                    stage[f] = max(stage[f], stage[source - n] + 1)
            last = max(last, stage[f] + 1)
        for f in range(count):
            if f <= m:
                key[f] = ROWS if f < m else OBJECTIVE
                stage[f] = last
            if last:
                for k in range(self.sources_of.start[f], self.sources_of.start[f + 1]):
                    if (source := self.sources_of.item[k]) >= n:
                        key[source - n] |= key[f]
            key[f] += 4 * stage[f]
        return key

    cdef int form_chunks(self) except -1:
        cdef Plan* plan = self.plan
        cdef int* key = self.schedule()
        cdef int q, f, c, weight = 0, n_groups = 0, count = plan.n_functions
        plan.order = bucket(self.scratch, key, count, key[plan.m] + 1).item
        plan.constant = self.scratch.reals(count)
        plan.linear_start = self.scratch.ints(count + 1)
        plan.is_linear = self.kept.ints(count)
        cdef Ints chunks = Ints(), group_shape = Ints()
        cdef int* group_of_shape = self.scratch.ints(plan.n_shapes, -1)
        cdef Ints placed = Ints(), groups = Ints()  # the terms, function by function, and the group of each
        cdef int k, t, shape, first_group = 0, first = 0
        for q in range(count + 1):
            f = plan.order[min(q, count - 1)]
            # Ending at a multiple of the height leaves fewer functions loose.
            is_full = weight > CHUNK_WEIGHT and (q - first) % self.compiled.height == 0
            if q in (0, count) or key[f] != key[plan.order[q - 1]] or is_full:
                weight = 0
                first_group = n_groups
                first = q
                # The fields of a Chunk, in order.
                for c in key[f] >> 2, key[f] & 3, q, n_groups, 0, self.links.size * sizeof(int) // sizeof(Link), 0:
                    push(chunks, c)
            if q == count:
                break
            self.assign_slots(q, f)
            weight += plan.indptr[f + 1] - plan.indptr[f] + self.terms_of.start[f + 1] - self.terms_of.start[f]
            for k in range(self.terms_of.start[f], self.terms_of.start[f + 1]):
                t = self.terms_of.item[k]
                shape = self.terms.shape.data[t]
                if group_of_shape[shape] < first_group:
                    group_of_shape[shape] = n_groups
                    push(group_shape, shape)
                    n_groups += 1
                push(placed, t)
                push(groups, group_of_shape[shape])
        self.compiled.lists.append(chunks)
        plan.chunks = <Chunk*>chunks.data
        plan.n_chunks = chunks.size * sizeof(int) // sizeof(Chunk) - 1
        return self.fill_groups(group_shape, bucket(self.scratch, groups.data, groups.size, n_groups), placed.data)

    cdef int assign_slots(self, int q, int f) except -1:
        cdef Plan* plan = self.plan
        cdef Terms terms = self.terms
        cdef int k, i, t, source, slot, n = plan.n, first_link = self.links.size
        for k in range(plan.indptr[f], plan.indptr[f + 1]):
            self.place[plan.indices[k]] = k
        for k in range(self.sources_of.start[f], self.sources_of.start[f + 1]):
            if (source := self.sources_of.item[k]) >= n:
                self.place[source] = self.base.size
                for i in f, source - n, self.base.size, self.link_targets.size:  # the fields of a Link
                    push(self.links, i)
                push_real(self.base, 0)
                for i in range(plan.indptr[source - n], plan.indptr[source - n + 1]):
                    push(self.link_targets, self.place[plan.indices[i]])
                    self.n_writers[self.place[plan.indices[i]]] += 2
        for k in range(self.linear_of.start[f], self.linear_of.start[f + 1]):
            i = self.linear_of.item[k]
            source = terms.linear_source.data[i]
            if terms.linear_value.data[i] != 0 or source >= n:
                self.base.data[self.place[source]] += terms.linear_value.data[i]
                push(self.linear_source, source)
                push_real(self.linear_value, terms.linear_value.data[i])
        plan.constant[q] = terms.constant.data[f]
        plan.linear_start[q + 1] = self.linear_source.size
        for k in range(self.terms_of.start[f], self.terms_of.start[f + 1]):
            t = self.terms_of.item[k]
            for i in range(terms.first_input.data[t], terms.first_input.data[t + 1]):
                self.input_slots[i] = slot = self.place[terms.inputs.data[i]]
                self.n_writers[slot] += 1
        plan.is_linear[f] = first_link == self.links.size and self.terms_of.start[f] == self.terms_of.start[f + 1]
        return 0

    cdef int way_to_write(self, const int* slots, int count) noexcept:
        cdef int k, way = ASSIGNS
        for k in range(count):
            if self.n_writers[slots[k]] > 1:
                return ADDS
            if self.base.data[slots[k]] != 0:
                way = ASSIGNS_WITH_BASE
        return way

    cdef int list_resets(self) except -1:
        """A slot with one writer is assigned. The others start from their constant part, and are added to."""
        cdef Plan* plan = self.plan
        cdef Group* group
        cdef Py_ssize_t c, g, i, k, q
        cdef const int* slots
        for c in range(plan.n_chunks):
            plan.chunks[c].first_reset = self.resets.size
            for g in range(plan.chunks[c].first_group, plan.chunks[c + 1].first_group):
                group = &plan.groups[g]
                for i in range(self.terms.shape_inputs.data[group.shape]):
                    slots = group.slots + i * group.stride
                    group.writing[i] = self.way_to_write(slots, group.count)
                    for k in range(group.count if group.writing[i] == ADDS else 0):
                        self.n_writers[slots[k]] = 2
            for q in range(plan.chunks[c].first_function, plan.chunks[c + 1].first_function):
                for k in range(plan.indptr[plan.order[q]], plan.indptr[plan.order[q] + 1]):
                    if self.n_writers[k] > 1:
                        push(self.resets, k)
            for q in range(plan.chunks[c].first_link, plan.chunks[c + 1].first_link):
                push(self.resets, (<Link*>self.links.data)[q].slot)
        plan.chunks[plan.n_chunks].first_reset = self.resets.size
        return 0

    cdef int slice_linear_parts(self) except -1:
        """Within each chunk, put functions whose linear parts are equally long side by side."""
        cdef Plan* plan = self.plan
        cdef const int* start = plan.linear_start
        cdef const int* order = plan.order
        cdef const double* constant = plan.constant
        cdef int c, q, k, old, first, last, n_sliced, height, p, at, count = plan.n_functions
        cdef int* lengths = self.scratch.ints(count)
        cdef int* moved = self.scratch.ints(count)
        for q in range(count):
            lengths[q] = start[q + 1] - start[q]
        plan.order = self.kept.ints(count)
        plan.constant = self.kept.reals(count)
        plan.linear_start = self.kept.ints(count + 1)
        plan.linear_source = self.kept.ints(start[count])
        plan.linear_value = self.kept.reals(start[count])
        for c in range(plan.n_chunks):
            first = plan.chunks[c].first_function
            last = plan.chunks[c + 1].first_function
            n_sliced = form_slices(lengths + first, last - first, self.compiled.height, moved + first)
            plan.chunks[c].first_loose = first + n_sliced
            for q in range(first, last):
                old = first + moved[q]
                height = self.compiled.height if q < first + n_sliced else 1
                plan.order[q] = order[old]
                plan.constant[q] = constant[old]
                plan.linear_start[q + 1] = plan.linear_start[q] + lengths[old]
                p = (q - first) % height
                for k in range(lengths[old]):
                    at = plan.linear_start[q - p] + k * height + p
                    plan.linear_source[at] = self.linear_source.data[start[old] + k]
                    plan.linear_value[at] = self.linear_value.data[start[old] + k]
        return 0

    cdef bint interleave(self, int* members, int count) except -1:
        """Reorder a group's terms so that its functions take turns, if it has enough of them.

        Adjacent lanes then add to different functions, and in a structured model read adjacent variables.
        """
        if count <= MIN_INTERLEAVED:
            return False
        cdef const int* function = self.terms.function.data
        cdef Arena scratch = Arena()
        cdef int* turn = scratch.ints(count)
        cdef int k, n_functions = 1
        for k in range(1, count):
            turn[k] = turn[k - 1] + 1 if function[members[k]] == function[members[k - 1]] else 0
            n_functions += not turn[k]
        if not MIN_INTERLEAVED <= n_functions < count:
            return False
        cdef int* order = bucket(scratch, turn, count, count).item
        for k in range(count):
            order[k] = members[order[k]]
        memcpy(members, order, count * sizeof(int))
        return True

    cdef int fill_groups(self, Ints group_shape, Buckets members, const int* placed) except -1:
        cdef Terms terms = self.terms
        cdef Group* group
        cdef Py_ssize_t g, column, k, t, n_inputs, n_parameters, stride
        for k in range(members.start[group_shape.size]):
            members.item[k] = placed[members.item[k]]
        self.plan.groups = <Group*>self.kept.take(group_shape.size, sizeof(Group))
        for g in range(group_shape.size):
            group = &self.plan.groups[g]
            group.shape = group_shape.data[g]
            group.count = members.start[g + 1] - members.start[g]
            group.by_function = not self.interleave(members.item + members.start[g], group.count)
            group.stride = stride = (group.count + WIDEST_PACK - 1) // WIDEST_PACK * WIDEST_PACK
            n_inputs = terms.shape_inputs.data[group.shape]
            n_parameters = terms.shape_parameters.data[group.shape]
            group.inputs = self.kept.ints((2 * n_inputs + 1) * stride + n_inputs)
            group.slots = group.inputs + n_inputs * stride
            group.targets = group.slots + n_inputs * stride
            group.writing = group.targets + stride
            group.parameters = self.kept.reals(n_parameters * stride)
            for column in range(stride):  # spare lanes repeat a real term, which keeps them off slow paths
                t = members.item[members.start[g] + min(column, group.count - 1)]
                group.targets[column] = terms.n + terms.function.data[t]
                for k in range(n_inputs):
                    group.inputs[k * stride + column] = terms.inputs.data[terms.first_input.data[t] + k]
                    group.slots[k * stride + column] = self.input_slots[terms.first_input.data[t] + k]
                for k in range(n_parameters):
                    group.parameters[k * stride + column] = terms.parameters.data[terms.first_parameter.data[t] + k]
        return 0
