cimport cython

from cc_core.simd.kernels cimport Factor, Kernels
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, Buckets


@cython.final
cdef class Symbolic:
    cdef Arena arena
    cdef Factor shape  # with the structure's fields alone
    cdef readonly Py_ssize_t size, n_entries, n_stored
    cdef readonly double flops
    cdef int* entry_row
    cdef int* entry_column
    cdef int* order
    cdef int* rank
    cdef Py_ssize_t* entry_place
    cdef Py_ssize_t* diagonal_place
    cdef int* elimination_tree(self, Arena scratch, Buckets neighbours) except NULL
    cdef int* column_counts(self, Arena scratch, Buckets neighbours, const int* parent, Clock clock) except NULL
    cdef int form_supernodes(self, const int* parent, const int* counts) except -1
    cdef int list_rows(self, Arena scratch, Buckets neighbours, const int* parent) except -1
    cdef Py_ssize_t place(self, int i, int j) noexcept


@cython.final
cdef class Ldl:
    cdef Symbolic symbolic
    cdef Arena arena
    cdef const Kernels* kernels
    cdef Factor f
    cdef double* entries  # the matrix is the sum of these, mirrored, and the diagonal
    cdef double* diagonal
    cdef double* permuted
    cdef double* residual
    cdef double* trial
    cdef int factor(self, bint quasi_definite, Clock clock) noexcept nogil
    cdef void substitute(self, const double* rhs, double* x) noexcept nogil
    cdef double residual_of(self, const double* rhs, const double* x) noexcept nogil
    cdef double solve(self, const double* rhs, double* x, double accuracy, int max_refinements) noexcept nogil
