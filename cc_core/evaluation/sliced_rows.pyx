"""The Jacobian in the layout that consensus reads fastest, prepared on first use.

Rows of equal size form slices. Their constant entries are stored once, whatever the number of points, and a copy of
the plan writes the others after the usual derivative vector, in the order in which they are read.
"""

cimport cython

from cc_core.evaluation.plan cimport Compiled
from cc_core.evaluation.slicing cimport form_slices
from cc_core.simd.program cimport Chunk, Group, Link, Plan, Slice
from cc_core.support.memory cimport Arena


cdef inline Slice size_of(const Plan* plan, int row, const int* varies) noexcept:
    cdef int k, n_varying = 0
    for k in range(plan.indptr[row], plan.indptr[row + 1]):
        n_varying += varies[k]
    return Slice(plan.indptr[row + 1] - plan.indptr[row] - n_varying, n_varying)


@cython.final
cdef class SlicedRows:
    def __init__(self, Compiled compiled not None):
        self.compiled, self.plan, self.arena = compiled, compiled.plan, Arena()
        cdef Arena scratch = Arena()
        cdef const int* varies = self.find_varying(scratch)
        self.choose_rows(varies)
        self.redirect_plan(self.lay_out(varies, scratch))

    cdef int* find_varying(self, Arena scratch) except NULL:
        """By slot, whether an evaluation writes to it."""
        cdef const Plan* plan = &self.plan
        cdef const Group* group
        cdef int* varies = scratch.ints(plan.n_slots)
        cdef Py_ssize_t g, k
        for k in range(plan.chunks[plan.n_chunks].first_reset):
            varies[plan.resets[k]] = True
        for g in range(plan.chunks[plan.n_chunks].first_group):
            group = &plan.groups[g]
            for k in range(<Py_ssize_t>group.stride * self.compiled.terms.shape_inputs.data[group.shape]):
                varies[group.slots[k]] = True
        return varies

    cdef int choose_rows(self, const int* varies) except -1:
        cdef const Plan* plan = &self.plan
        cdef Arena scratch = Arena()
        cdef int* keys = scratch.ints(plan.m)
        # The first row of each length reserves a key for each possible number of varying entries.
        cdef int* first_key = scratch.ints(plan.n + 1, -1)
        cdef int i, length, n_keys = 0
        for i in range(plan.m):
            length = plan.indptr[i + 1] - plan.indptr[i]
            if first_key[length] < 0:
                first_key[length] = n_keys
                n_keys += length + 1
            keys[i] = first_key[length] + size_of(plan, i, varies).n_varying
        self.slices.rows = self.arena.ints(plan.m)
        self.slices.count = form_slices(keys, plan.m, self.compiled.height, self.slices.rows) // self.compiled.height
        return 0

    cdef int* lay_out(self, const int* varies, Arena scratch) except NULL:
        """Fill in the slices. Returns the new place of each slot."""
        cdef Plan* plan = &self.plan
        cdef Py_ssize_t s, p, k, row, fixed, varying, n_fixed = 0, n_varying = 0, height = self.compiled.height
        cdef Slice* sizes = <Slice*>self.arena.take(self.slices.count, sizeof(Slice))
        for s in range(self.slices.count):
            sizes[s] = size_of(plan, self.slices.rows[s * height], varies)
            n_fixed += sizes[s].n_fixed * height
            n_varying += sizes[s].n_varying * height
        cdef int* columns = self.arena.ints(n_fixed + n_varying)
        cdef double* numbers = self.arena.reals(n_fixed)
        cdef int* new_slot = scratch.ints(plan.n_slots)
        for k in range(plan.n_slots):
            new_slot[k] = k
        plan.n_slots = (plan.n_slots + height - 1) // height * height  # so that packs are aligned
        self.slices.sizes, self.slices.columns, self.slices.fixed = sizes, columns, numbers
        self.slices.first_slot, self.slices.fixed_norm = plan.n_slots, self.arena.reals(self.slices.count * height)
        for s in range(self.slices.count):
            for p in range(height):
                row, fixed, varying = self.slices.rows[s * height + p], p, p
                for k in range(plan.indptr[row], plan.indptr[row + 1]):
                    if varies[k]:
                        columns[sizes[s].n_fixed * height + varying] = plan.indices[k]
                        new_slot[k] = plan.n_slots + varying
                        varying += height
                    else:
                        columns[fixed], numbers[fixed] = plan.indices[k], plan.base[k]
                        self.slices.fixed_norm[s * height + p] += plan.base[k] * plan.base[k]
                        fixed += height
            columns += (sizes[s].n_fixed + sizes[s].n_varying) * height
            numbers += sizes[s].n_fixed * height
            plan.n_slots += sizes[s].n_varying * height
        return new_slot

    cdef int* renumbered(self, const int* slots, Py_ssize_t count, const int* new_slot) except NULL:
        cdef int* out = self.arena.ints(count)
        cdef Py_ssize_t k
        for k in range(count):
            out[k] = new_slot[slots[k]]
        return out

    cdef int redirect_plan(self, const int* new_slot) except -1:
        cdef const Plan* old = &self.compiled.plan
        cdef Plan* plan = &self.plan
        cdef Chunk end = old.chunks[old.n_chunks]
        cdef Group* group
        cdef Link link
        cdef Py_ssize_t k, n_inputs, n_targets = 0
        plan.base = self.arena.reals(plan.n_slots)
        for k in range(old.n_slots):
            plan.base[new_slot[k]] = old.base[k]
        plan.resets = self.renumbered(old.resets, end.first_reset, new_slot)
        if end.first_link:
            link = old.links[end.first_link - 1]
            n_targets = link.first_target + old.indptr[link.intermediate + 1] - old.indptr[link.intermediate]
        plan.link_targets = self.renumbered(old.link_targets, n_targets, new_slot)
        plan.groups = <Group*>self.arena.take(end.first_group, sizeof(Group))
        for k in range(end.first_group):
            group = &plan.groups[k]
            group[0], n_inputs = old.groups[k], self.compiled.terms.shape_inputs.data[old.groups[k].shape]
            group.slots = self.renumbered(group.slots, n_inputs * group.stride, new_slot)
        return 0
