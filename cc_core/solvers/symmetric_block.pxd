cimport cython

from cc_core.linalg.ldl cimport Ldl
from cc_core.support.clock cimport Clock


@cython.final
cdef class SymmetricBlock:
    cdef Ldl ldl
    cdef object arrays
    cdef Py_ssize_t n_block_entries
    cdef const int* sources  # of the factor's entries, among the block's
    cdef const int* columns  # of each row's diagonal entry
    cdef double* solved
    cdef bint solve(self, const double* jacobian, double* vector, Clock clock) noexcept nogil
