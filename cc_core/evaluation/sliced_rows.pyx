"""Rewrite a model's rows as the sparse sums of a consensus step; `simd/slices.pxd` describes them.

Each entry of the Jacobian becomes a constant or a multiple of one cell. If the rows use intermediates, the model's
own plan applies the chain rule, and the cells are its value vector and its derivative vector.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport INFINITY, isfinite

from cc_core.evaluation.plan cimport Compiled
from cc_core.evaluation.sums cimport Item, Layout, SumBuilder
from cc_core.evaluation.term_cells cimport Form, Scaled, Term, TermCells
from cc_core.simd.program cimport ROWS, Group, Plan
from cc_core.simd.slices cimport *
from cc_core.support.memory cimport Arena, Buckets, bucket


cdef enum:
    ALIGNMENT = 8  # cells, so that no pack of one point crosses a cache line
    ROW_WINDOW = 256  # rows whose entries are mixed; few enough for their cells to stay in cache
    NO_CELL = -1  # the entry is a constant


cdef inline int aligned(int n_cells) noexcept:
    return (n_cells + ALIGNMENT - 1) // ALIGNMENT * ALIGNMENT


cdef bint can_slice(Compiled compiled, int width) noexcept:
    """Tell whether 32 bits are sure to hold every offset of a cell and every key of an item."""
    cdef const Plan* plan = &compiled.plan
    cdef double size = 4.0 * (plan.n + plan.n_functions + 4 * ALIGNMENT) + plan.n_slots
    cdef int g, shape
    for g in range(plan.chunks[plan.n_chunks].first_group):
        shape = plan.groups[g].shape
        size += 2.0 * plan.groups[g].stride * (compiled.terms.shape_inputs.data[shape] + 1)  # with a block's padding
        size += ALIGNMENT * <double>plan.tapes[2 * shape + 1].length  # for what is hoisted
    return size * max(width, <int>N_KINDS) < INT_MAX


cdef bint rows_use_intermediates(const Plan* plan) noexcept:
    cdef int c
    for c in range(plan.n_chunks):
        if plan.chunks[c].use & ROWS and plan.chunks[c + 1].first_link > plan.chunks[c].first_link:
            return True
    return False


cdef int* interleaved(const int* slots, int count, const int* indptr, Arena scratch) except NULL:
    """Reorder rising slots so that the rows of each window take turns. Adjacent lanes then read adjacent cells."""
    cdef int* keys = scratch.ints(count)
    cdef int k, row = 0, turn = 0, window = 0, first_key = 0
    for k in range(count):
        while slots[k] >= indptr[row + 1]:
            row += 1
            turn = 0
        if row // ROW_WINDOW != window:
            window = row // ROW_WINDOW
            first_key = k
        keys[k] = first_key + turn
        turn += 1
    cdef int* order = bucket(scratch, keys, count, count).item
    for k in range(count):
        order[k] = slots[order[k]]
    return order


@cython.final
cdef class SlicedRows:
    def __init__(self, Compiled compiled not None, int width):
        """`width` is the number of points that are stored side by side."""
        self.compiled = compiled
        self.arena = Arena()
        Slicer(self, width).build()


@cython.final
cdef class Slicer:
    cdef SlicedRows out
    cdef const Plan* plan  # the model's own
    cdef Layout layout
    cdef Arena scratch
    cdef Scaled* entries  # of the Jacobian, in CSR order
    cdef SumBuilder rows
    cdef int n_cells

    def __cinit__(self, SlicedRows out, int width):
        self.out = out
        self.plan = &out.compiled.plan
        self.layout = Layout(slice_height(out.compiled.height, width), out.compiled.height, width,
                             self.plan.n + self.plan.n_functions)
        self.n_cells = aligned(self.layout.zero_cell + 1)
        self.scratch = Arena()
        cdef Py_ssize_t n_entries = self.plan.indptr[self.plan.m]
        self.entries = <Scaled*>self.scratch.take(n_entries, sizeof(Scaled))
        self.rows = SumBuilder(self.layout, self.plan.m, 2,
                               2 * n_entries + self.plan.m + out.compiled.terms.function.size)

    def build(self):
        cdef Slices* slices = &self.out.slices
        cdef TermCells cells
        if rows_use_intermediates(self.plan):
            self.read_own_plan()
        else:
            cells = TermCells(self.out.compiled, self.out.arena, self.n_cells, self.layout.width)
            self.out.plan = cells.plan
            self.n_cells = cells.n_cells
            slices.work = cells.work
            self.add_values(cells)
            self.find_entries(cells)
        self.add_norms()
        if self.out.compiled.terms.calls is not None:  # an imported function may take any time
            slices.work = INFINITY
        slices.work += self.rows.n_items + self.plan.indptr[self.plan.m] + self.plan.n + self.plan.m
        slices.rows = self.rows.build(self.out.arena)
        slices.first_scale = self.take_cells(slices.rows.size)
        slices.first_bound = self.take_cells(2 * slices.rows.size // self.layout.width + 1)
        slices.n_cells = self.n_cells
        self.build_columns()

    cdef int take_cells(self, int count) noexcept:
        cdef int first = self.n_cells
        self.n_cells += aligned(count)
        return first

    cdef int read_own_plan(self) except -1:
        """Take the values and the entries from where the model's own plan writes them."""
        cdef const Plan* plan = self.plan
        cdef const Group* group
        cdef int* varies = self.scratch.ints(plan.n_slots)
        cdef Py_ssize_t g, k
        self.out.plan = plan[0]
        self.out.first_slot = self.take_cells(plan.n_slots)
        self.out.slices.work = plan.n_slots
        for k in range(plan.chunks[plan.n_chunks].first_reset):
            varies[plan.resets[k]] = True
        for g in range(plan.chunks[plan.n_chunks].first_group):
            group = &plan.groups[g]
            self.out.slices.work += <double>group.count * plan.tapes[2 * group.shape + 1].length
            for k in range(<Py_ssize_t>group.stride * self.out.compiled.terms.shape_inputs.data[group.shape]):
                varies[group.slots[k]] = True
        for k in range(plan.m):
            self.rows.add(k, LINEAR_ITEM, plan.n + k, 0, 1)
        for k in range(plan.indptr[plan.m]):
            if varies[k] or not isfinite(plan.base[k]):
                self.entries[k] = Scaled(self.out.first_slot + k, 1)
            else:
                self.entries[k] = Scaled(NO_CELL, plan.base[k])
        return 0

    cdef int add_values(self, TermCells cells) except -1:
        """Give each row its constant, its linear part and an item for each term."""
        cdef const Plan* plan = self.plan
        cdef const Term* term
        cdef const Form* form
        cdef Scaled a, b
        cdef int i, k, t
        for i in range(plan.m):
            self.rows.constants[2 * i] = cells.compiled.terms.constant.data[i]
            for k in range(plan.indptr[i], plan.indptr[i + 1]):
                if plan.base[k] != 0:
                    self.rows.add(i, LINEAR_ITEM, plan.indices[k], 0, plan.base[k])
        for t in range(cells.n_terms):
            term = &cells.terms[t]
            form = &cells.forms[term.group.shape]
            a = cells.resolve(term, form.operands[0])
            b = cells.resolve(term, form.operands[1])
            self.rows.add(term.group.targets[term.column] - plan.n, form.kind, a.cell, b.cell,
                          term.group.parameters[term.column] * a.factor * (1 if form.kind == LINEAR_ITEM else b.factor))
        return 0

    cdef int find_entries(self, TermCells cells) except -1:
        """Gather the terms' slopes by entry. An entry with several, or with a constant too, is a sum of its own."""
        cdef const Plan* plan = self.plan
        cdef Py_ssize_t t, k, q, n_slopes = 0, n_entries = plan.indptr[plan.m]
        cdef Arena scratch = Arena()
        cdef Scaled* slopes = <Scaled*>scratch.take(cells.compiled.terms.inputs.size, sizeof(Scaled))
        cdef int* slots = scratch.ints(cells.compiled.terms.inputs.size)
        cdef const Term* term
        cdef const Form* form
        for t in range(cells.n_terms):
            term = &cells.terms[t]
            form = &cells.forms[term.group.shape]
            for k in range(form.n_inputs):
                if form.slopes[k].source >= 0:
                    slopes[n_slopes] = cells.resolve(term, form.slopes[k])
                    slopes[n_slopes].factor *= term.group.parameters[term.column]
                    slots[n_slopes] = term.group.slots[k * term.group.stride + term.column]
                    n_slopes += 1
        cdef Buckets by_slot = bucket(scratch, slots, n_slopes, n_entries)

        cdef int* summed = scratch.ints(n_entries)
        cdef int count, n_summed = 0
        for k in range(n_entries):
            count = by_slot.start[k + 1] - by_slot.start[k]
            if count == 0 and isfinite(plan.base[k]):
                self.entries[k] = Scaled(NO_CELL, plan.base[k])
            elif count == 1 and plan.base[k] == 0:
                self.entries[k] = slopes[by_slot.item[by_slot.start[k]]]
            else:
                summed[n_summed] = k
                n_summed += 1
        if self.layout.width == 1:
            summed = interleaved(summed, n_summed, plan.indptr, scratch)
        cdef SumBuilder sums = SumBuilder(self.layout, n_summed, 1, n_slopes)
        for t in range(n_summed):
            sums.constants[t] = plan.base[summed[t]]
            for q in range(by_slot.start[summed[t]], by_slot.start[summed[t] + 1]):
                sums.add(t, LINEAR_ITEM, slopes[by_slot.item[q]].cell, 0, slopes[by_slot.item[q]].factor)
        self.out.slices.entries = sums.build(self.out.arena)
        self.out.slices.first_entry = self.take_cells(self.out.slices.entries.size)
        for t in range(n_summed):
            self.entries[summed[t]] = Scaled(self.out.slices.first_entry + sums.position[t], 1)
        return 0

    cdef int add_norms(self) except -1:
        """Add each entry's square to its row's norm, through an item that reads the same cell if there is one."""
        cdef const Plan* plan = self.plan
        cdef Arena scratch = Arena()
        cdef Buckets items = bucket(scratch, self.rows.keys, self.rows.n_items, plan.m * N_KINDS)
        cdef double* weight = scratch.reals(self.n_cells)  # by cell, in the row at hand
        cdef int* open_in = scratch.ints(self.n_cells, -1)  # by cell: the row that has yet to add its square
        cdef int i, k, kind, side, cell
        cdef Item* item
        for i in range(plan.m):
            for k in range(plan.indptr[i], plan.indptr[i + 1]):
                cell = self.entries[k].cell
                if cell == NO_CELL:
                    self.rows.constants[2 * i + 1] += self.entries[k].factor * self.entries[k].factor
                else:
                    weight[cell] += self.entries[k].factor * self.entries[k].factor
                    open_in[cell] = i
            for kind in range(SQUARE_ITEM, PRODUCT_ITEM + 1):
                for k in range(items.start[i * N_KINDS + kind], items.start[i * N_KINDS + kind + 1]):
                    item = &self.rows.items[items.item[k]]
                    for side in range(1 if kind == SQUARE_ITEM else 2):
                        item.numbers[1 + side] = weight[item.cells[side]]
                        weight[item.cells[side]] = 0
                        open_in[item.cells[side]] = -1
            for k in range(plan.indptr[i], plan.indptr[i + 1]):
                cell = self.entries[k].cell
                if cell != NO_CELL and open_in[cell] == i:
                    self.rows.add(i, SLOPE_ITEM, cell, 0, weight[cell])
                    weight[cell] = 0
                    open_in[cell] = -1
        self.rows.constants[2 * plan.m + 1] = 1  # the padding must not divide zero by zero
        return 0

    cdef int build_columns(self) except -1:
        cdef const Plan* plan = self.plan
        cdef SumBuilder columns = SumBuilder(self.layout, plan.n, 0, plan.indptr[plan.m])
        cdef Scaled entry
        cdef int i, k
        for i in range(plan.m):
            for k in range(plan.indptr[i], plan.indptr[i + 1]):
                entry = self.entries[k]
                columns.add(plan.indices[k], FIXED_ITEM if entry.cell == NO_CELL else VARYING_ITEM,
                            self.out.slices.first_scale + self.rows.position[i], entry.cell, entry.factor)
        self.out.slices.columns = columns.build(self.out.arena)
        return 0
