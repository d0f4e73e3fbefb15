cimport cython

from cc_core.evaluation.algebra cimport Algebra
from cc_core.evaluation.plan cimport Compiled
from cc_core.simd.program cimport Group, Plan
from cc_core.support.memory cimport Arena


cdef struct Multiple:  # a result of a shape, as a multiple of one of its cells
    int source  # an input, or after those an output of the shape's tape; -1 if the result is zero
    int parameter  # one that multiplies it, or -1
    double factor


cdef struct Form:  # how the sums read the terms of a shape
    int n_inputs, n_parameters, n_outputs
    int kind  # of the item for the value
    Multiple[2] operands  # of that item
    Multiple* slopes  # by input
    int* outputs  # nodes of the shape's algebra


cdef struct Scaled:
    int cell
    double factor


cdef struct Term:  # a column of one of the model's groups
    const Group* group
    int column
    int first_cell  # of its outputs
    int stride  # from each output to the next


@cython.final
cdef class TermCells:
    cdef Plan plan  # fills the cells
    cdef Compiled compiled
    cdef Arena arena, scratch
    cdef Form* forms  # by shape
    cdef Term* terms  # all those of the rows
    cdef int n_terms, n_cells, n_groups
    cdef int n_tapes  # pairs of them: one for each shape, and then those of single groups
    cdef int pack_size  # the terms in a pack
    cdef double work
    cdef int* table  # the distinct terms by hash, counted from 1
    cdef size_t table_mask
    cdef int analyse(self, int shape) except -1
    cdef int first_like(self, int t) noexcept
    cdef int record_pair(self, int shape, Algebra algebra, const int* outputs, int count, const Form* form) except -1
    cdef int add_group(self, const Group* old) except -1
    cdef Group copy_columns(self, const Group* old, const int* columns, int count, int n_outputs) except *
    cdef int hoist(self, Group* group) except -1
    cdef void keep(self, Group group) noexcept
    cdef Scaled resolve(self, const Term* term, Multiple multiple) noexcept
