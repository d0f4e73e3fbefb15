cimport cython

from cc_core.simd.slices cimport Part, Sums
from cc_core.support.memory cimport Arena, Buckets


cdef struct Item:
    int[2] cells
    double[3] numbers


cdef struct Layout:
    int height  # the sums in a slice
    int lanes  # of a pack
    int width  # the points in a cell
    int zero_cell  # a cell that always holds zero


@cython.final
cdef class SumBuilder:
    cdef Layout layout
    cdef int n_owners, n_items, n_constants
    cdef Arena scratch
    cdef Item* items
    cdef int* keys  # by item: its owner * N_KINDS + its kind
    cdef double* constants  # by owner, and last for the padding
    cdef int* position  # by owner: where `build` put its sum
    cdef Buckets lists  # the items by key
    cdef int* next_cell
    cdef double* next_number
    cdef Item* add(self, int owner, int kind, int a, int b, double c) noexcept
    cdef Sums build(self, Arena arena) except *
    cdef int length(self, int owner, int kind) noexcept
    cdef int* sorted_owners(self) except NULL
    cdef Part shared_part(self, const int* owners, int n_spread) noexcept
    cdef Part spread_part(self, const int* owners, int lane) noexcept
    cdef int count_spread(self, const int* owners) noexcept
    cdef void write_part(self, const Part* part, const int* owners, int n_spread) noexcept
    cdef void write_items(self, int kind, const Item** items) noexcept
