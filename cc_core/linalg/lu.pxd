cimport cython

from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena


cdef struct Entry:
    double value
    int index


@cython.final
cdef class Lu:
    cdef Arena arena
    cdef readonly int size
    cdef int* indptr
    cdef int* indices
    cdef double* entries  # the matrix, as `indices`
    cdef int* order  # the row that each step eliminates
    cdef int* last_use  # each column: the last step whose row has it
    cdef int* column_at  # each step's pivot
    cdef int* step_of  # each column; -1 until it is a pivot
    cdef double* pivots
    cdef Entry* stored  # for each step its row of L by steps, last first, and then its row of U by columns
    cdef Py_ssize_t capacity
    cdef Py_ssize_t* lower_start
    cdef Py_ssize_t* upper_start
    cdef int n_valid  # steps whose structure the next factorisation may reuse
    cdef double* work
    cdef int* seen
    cdef int* path
    cdef int* found
    cdef Py_ssize_t* cursor
    cdef readonly double flops
    cdef bint is_too_full  # for this method, which has no dense kernels
    cdef bint find_structure(self, int step) noexcept nogil
    cdef double eliminate(self, int step) noexcept nogil
    cdef void choose_pivot(self, int step, double largest) noexcept nogil
    cdef bint factor(self, Clock clock) noexcept nogil
    cdef void solve(self, double* vector) noexcept nogil
