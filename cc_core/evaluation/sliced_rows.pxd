cimport cython

from cc_core.evaluation.plan cimport Compiled
from cc_core.simd.program cimport Plan
from cc_core.simd.slices cimport Slices
from cc_core.support.memory cimport Arena


@cython.final
cdef class SlicedRows:
    cdef Slices slices
    cdef Plan plan  # fills the cells that the sums read
    cdef int first_slot  # the cell at which the derivative vector begins; 0 if the plan has none
    cdef Compiled compiled
    cdef Arena arena


cdef bint can_slice(Compiled compiled, int width) noexcept
