cimport cython

from cc_core.evaluation.plan cimport Compiled
from cc_core.simd.program cimport Plan, Slices
from cc_core.support.memory cimport Arena


@cython.final
cdef class SlicedRows:
    cdef Slices slices
    cdef Plan plan  # writes the varying entries of the slices in their order
    cdef Compiled compiled
    cdef Arena arena
    cdef int* find_varying(self, Arena scratch) except NULL
    cdef int choose_rows(self, const int* varies) except -1
    cdef int* lay_out(self, const int* varies, Arena scratch) except NULL
    cdef int* renumbered(self, const int* slots, Py_ssize_t count, const int* new_slot) except NULL
    cdef int redirect_plan(self, const int* new_slot) except -1


cdef inline Py_ssize_t most_slots(Compiled compiled) noexcept:
    """A bound on the length of the derivative vector with the slices' entries after it."""
    return <Py_ssize_t>compiled.plan.n_slots + compiled.height + compiled.plan.indptr[compiled.plan.m]
