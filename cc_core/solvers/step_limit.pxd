cimport cython

from cc_core.evaluation.equations cimport Equations
from cc_core.support.memory cimport Arena


@cython.final
cdef class StepLimit:
    cdef Equations equations
    cdef Arena arena
    cdef double* before  # each node's value at the step's origin
    cdef double* share  # of its change that each node may keep
    cdef void remember(self, int block) noexcept nogil
    cdef double allowed_share(self, int operation, int operand, double ratio) noexcept nogil
    cdef bint shorten(self, int block, double ratio, double most) noexcept nogil
    cdef bint evaluate_within(self, int block, double ratio) noexcept nogil
