"""Lay out sparse sums in slices, so that sums of like length share one loop. `simd/slices.pxd` has the format."""

cimport cython

from cc_core.simd.slices cimport *
from cc_core.support.memory cimport Arena, bucket


cdef enum:
    SORT_WINDOW = 1024  # owners that are sorted together; neighbours read the same cells, so they should stay close
    SPREAD_COST = 3  # of a part of its own for a long sum, in items


cdef inline int n_cells_of(int kind) noexcept:
    return 2 if kind in (PRODUCT_ITEM, VARYING_ITEM) else 1


cdef inline int n_numbers_of(int kind) noexcept:
    return 3 if kind == PRODUCT_ITEM else 2 if kind == SQUARE_ITEM else 1


cdef inline int n_items_of(Part part) noexcept:
    cdef int kind, total = 0
    for kind in range(N_KINDS):
        total += part.lengths[kind]
    return total


cdef void abbreviate(int* cells, int count) noexcept:
    """Mark a pack of cells that one load can fetch."""
    cdef bint adjacent = True, same = True
    cdef int lane
    for lane in range(1, count):
        adjacent &= cells[lane] == cells[0] + lane
        same &= cells[lane] == cells[0]
    if count > 1 and (adjacent or same):
        cells[1] = cells[0]
        cells[0] = ADJACENT_CELLS if adjacent else SAME_CELL


@cython.final
cdef class SumBuilder:
    """Collects the items of a set of sums in any order. Each sum has an owner, such as a row, and some constants."""

    def __cinit__(self, Layout layout, int n_owners, int n_constants, Py_ssize_t most_items):
        self.layout = layout
        self.n_owners = n_owners
        self.n_constants = n_constants
        self.scratch = Arena()
        self.items = <Item*>self.scratch.take(most_items, sizeof(Item))
        self.keys = self.scratch.ints(most_items)
        self.constants = self.scratch.reals((n_owners + 1) * n_constants)
        self.position = self.scratch.ints(n_owners + 1)

    cdef Item* add(self, int owner, int kind, int a, int b, double c) noexcept:
        cdef Item* item = &self.items[self.n_items]
        item.cells[0] = a
        item.cells[1] = b
        item.numbers[0] = c
        self.keys[self.n_items] = owner * N_KINDS + kind
        self.n_items += 1
        return item

    cdef Sums build(self, Arena arena) except *:
        cdef Sums sums
        cdef int height = self.layout.height
        cdef int s, k, kind, lane, n_slices = (self.n_owners + height - 1) // height
        self.lists = bucket(self.scratch, self.keys, self.n_items, (self.n_owners + 1) * N_KINDS)
        cdef const int* order = self.sorted_owners()
        sums.size = n_slices * height
        sums.owners = arena.ints(sums.size, self.n_owners)
        for k in range(self.n_owners):
            sums.owners[k] = order[k]
            self.position[order[k]] = k

        cdef int* n_spread = self.scratch.ints(n_slices)
        sums.n_parts = n_slices
        for s in range(n_slices):
            n_spread[s] = self.count_spread(sums.owners + s * height)
            sums.n_parts += n_spread[s]
        sums.parts = <Part*>arena.take(sums.n_parts, sizeof(Part))
        cdef Part* part = sums.parts
        for s in range(n_slices):
            for lane in range(n_spread[s]):
                part[lane] = self.spread_part(sums.owners + s * height, lane)
            part[n_spread[s]] = self.shared_part(sums.owners + s * height, n_spread[s])
            part += n_spread[s] + 1

        cdef Py_ssize_t n_cells = 0, n_numbers = <Py_ssize_t>sums.n_parts * self.n_constants
        for k in range(sums.n_parts):
            for kind in range(N_KINDS):
                n_cells += sums.parts[k].lengths[kind] * n_cells_of(kind)
                n_numbers += sums.parts[k].lengths[kind] * n_numbers_of(kind)
        sums.cells = self.next_cell = arena.ints(n_cells * height)
        sums.numbers = self.next_number = arena.reals(n_numbers * height)
        s = 0
        for k in range(sums.n_parts):
            self.write_part(&sums.parts[k], sums.owners + s * height, n_spread[s])
            s += sums.parts[k].role < 0
        return sums

    cdef int length(self, int owner, int kind) noexcept:
        return self.lists.start[owner * N_KINDS + kind + 1] - self.lists.start[owner * N_KINDS + kind]

    cdef int* sorted_owners(self) except NULL:
        """Sort each window of owners by falling length, and those of equal length by their kinds of item."""
        cdef int* order = self.scratch.ints(self.n_owners)
        cdef int* keys = self.scratch.ints(self.n_owners)
        cdef int* moved
        cdef int k, digit, owner, lowest, highest
        for k in range(self.n_owners):
            order[k] = k
        for digit in range(N_KINDS + 2):  # a radix sort, so the last digit counts most
            lowest = self.n_items
            highest = -self.n_items
            for k in range(self.n_owners):
                owner = order[k]
                if digit < N_KINDS:
                    keys[k] = self.length(owner, digit)
                elif digit == N_KINDS:
                    keys[k] = self.lists.start[owner * N_KINDS] - self.lists.start[(owner + 1) * N_KINDS]
                else:
                    keys[k] = owner // SORT_WINDOW
                lowest = min(lowest, keys[k])
                highest = max(highest, keys[k])
            if lowest < highest and self.n_owners:
                for k in range(self.n_owners):
                    keys[k] -= lowest
                moved = bucket(self.scratch, keys, self.n_owners, highest - lowest + 1).item
                for k in range(self.n_owners):
                    moved[k] = order[moved[k]]
                order = moved
        return order

    cdef Part shared_part(self, const int* owners, int n_spread) noexcept:
        """Return the part that holds a slice's sums after the first `n_spread`."""
        cdef Part part
        cdef int kind, lane
        part.role = END_OF_SLICE if n_spread else WHOLE_SLICE
        for kind in range(N_KINDS):
            part.lengths[kind] = 0
            for lane in range(n_spread, self.layout.height):
                part.lengths[kind] = max(part.lengths[kind], self.length(owners[lane], kind))
        return part

    cdef Part spread_part(self, const int* owners, int lane) noexcept:
        """Return the part that holds one sum of a slice alone."""
        cdef Part part
        cdef int kind
        part.role = lane
        for kind in range(N_KINDS):
            part.lengths[kind] = (self.length(owners[lane], kind) + self.layout.height - 1) // self.layout.height
        return part

    cdef int count_spread(self, const int* owners) noexcept:
        """Return how many of a slice's first sums it is cheapest to give parts of their own."""
        cdef int lane, cost, best = 0, spent = 0, least = n_items_of(self.shared_part(owners, 0))
        for lane in range(self.layout.height - 1):
            spent += n_items_of(self.spread_part(owners, lane)) + SPREAD_COST
            if spent >= least:
                break
            cost = spent + n_items_of(self.shared_part(owners, lane + 1))
            if cost < least:
                least = cost
                best = lane + 1
        return best

    cdef void write_part(self, const Part* part, const int* owners, int n_spread) noexcept:
        cdef const Item* items[MAX_HEIGHT]
        cdef int k, kind, lane, owner, rank, height = self.layout.height
        for k in range(self.n_constants):
            for lane in range(height if part.role < 0 else 0):
                self.next_number[lane] = self.constants[owners[lane] * self.n_constants + k]
            self.next_number += height
        for kind in range(N_KINDS):
            for k in range(part.lengths[kind]):
                for lane in range(height):
                    if part.role >= 0:
                        owner = owners[part.role]
                        rank = k * height + lane
                    else:
                        owner = owners[lane] if lane >= n_spread else self.n_owners
                        rank = k
                    items[lane] = NULL
                    if rank < self.length(owner, kind):
                        items[lane] = &self.items[self.lists.item[self.lists.start[owner * N_KINDS + kind] + rank]]
                self.write_items(kind, items)

    cdef void write_items(self, int kind, const Item** items) noexcept:
        """Write an item for each lane. NULL stands for padding."""
        cdef int k, lane, first, height = self.layout.height, lanes = self.layout.lanes
        for k in range(n_cells_of(kind)):
            for lane in range(height):
                self.next_cell[lane] = items[lane].cells[k] if items[lane] else self.layout.zero_cell
                self.next_cell[lane] *= self.layout.width
            for first in range(height // lanes if self.layout.width == 1 else 0):
                abbreviate(self.next_cell + first * lanes, lanes)
            self.next_cell += height
        for k in range(n_numbers_of(kind)):
            for lane in range(height):
                self.next_number[lane] = items[lane].numbers[k] if items[lane] else 0
            self.next_number += height
