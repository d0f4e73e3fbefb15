cimport cython

from cc_core.evaluation.terms cimport Terms
from cc_core.simd.program cimport Plan
from cc_core.support.memory cimport Arena, Ints, Reals


@cython.final
cdef class Compiled:
    cdef Plan plan
    cdef int height  # of a slice
    cdef Terms terms
    cdef Arena arena
    cdef list lists  # keeps alive the growing lists that the plan points into
