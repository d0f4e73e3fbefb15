cimport cython

from cc_core.simd.fronts cimport Tree
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, Buckets


@cython.final
cdef class Symbolic:
    cdef Arena arena
    cdef Tree tree
    cdef readonly Py_ssize_t size, n_entries, n_stored
    cdef readonly int n_border
    cdef Py_ssize_t first_in_border  # of the entries
    cdef readonly double flops
    cdef int* entry_row
    cdef int* entry_column
    cdef int* rank  # each variable's position in the order
    cdef int n_stores  # the last holds the top of the tree
    cdef Buckets by_store  # the fronts
    cdef int join_border_pairs(self, Arena scratch) except -1
    cdef int* elimination_tree(self, Arena scratch, Buckets neighbours) except NULL
    cdef int* column_counts(self, Arena scratch, Buckets neighbours, const int* parent, Clock clock) except NULL
    cdef int* form_fronts(self, Arena scratch, const int* parent, int* heights) except NULL
    cdef int list_rows(self, Arena scratch, Buckets neighbours, const int* parent) except -1
    cdef int ration_delays(self) except -1
    cdef int share_out(self, Arena scratch, const int* parent) except -1
