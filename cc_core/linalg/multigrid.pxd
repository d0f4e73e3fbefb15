cimport cython

from cc_core.support.memory cimport Arena, Buckets


cdef struct Square:  # a CSR matrix whose diagonal is stored
    Py_ssize_t size
    int* indptr
    int* indices  # rising in each row
    int* diagonal  # each row's entry on it
    double* entries


@cython.final
cdef class Level:
    cdef Arena arena
    cdef Square matrix
    cdef int n_threads
    cdef double* inverse  # of the diagonal
    cdef double* rough  # the solution before its last sweep
    cdef double* rhs  # this and the next two serve the finer level
    cdef double* solution
    cdef double* second_solution
    cdef Level coarser  # None on the last level
    cdef int* aggregate  # of each unknown: the one that stands for it on the coarser level
    cdef Buckets members  # of each aggregate
    cdef int* target  # of each entry: the coarser level's entry that it adds to
    cdef int* pair_up(self, int* n_pairs) except NULL
    cdef int aggregate_by(self, int* aggregate, int n_aggregates) except -1
    cdef void sum_entries(self) noexcept nogil
    cdef void update(self) noexcept nogil
    cdef void run_block(self, int stage, Py_ssize_t first, const double* rhs, double* x) noexcept nogil
    cdef void run(self, int stage, Py_ssize_t size, const double* rhs, double* x) noexcept nogil
    cdef void cycle(self, const double* rhs, double* x) noexcept nogil
    cdef void improve_solution(self) noexcept nogil


cdef void multiply(const Square* matrix, const double* x, double* product, int n_threads) noexcept nogil
cdef bint is_like_diffusion(const Square* matrix) noexcept nogil
cdef Level hierarchy(Square matrix, int n_threads)
