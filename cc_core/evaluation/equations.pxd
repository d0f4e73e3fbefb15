cimport cython

from cc_core.expression.graph cimport Functions, Node
from cc_core.support.memory cimport Arena, Buckets, Ints


@cython.final
cdef class Equations:
    cdef Functions functions
    cdef Arena arena
    cdef object arrays
    cdef const Node* nodes
    cdef readonly int size, n_blocks
    cdef const int* rows  # of each place
    cdef const int* variables
    cdef const int* starts  # of the blocks
    cdef const double* targets  # of each of the model's rows
    cdef int* place_of  # each variable; -1 if it is held
    cdef int* block_of  # each node: the last block that it depends on
    cdef Buckets stages  # the operations of stage 2k serve block k's rows; those of 2k + 1 only later ones
    cdef Ints sweep, columns  # of each place: its row's operations on the block's variables, and their places
    cdef int* sweep_start
    cdef int* column_start
    cdef double* value  # of each node; the variables come first
    cdef double** adjoints  # of each node, for each thread
    cdef int n_threads
    cdef double* slope  # two for each node
    cdef double* residual  # of each place
    cdef double* magnitude  # of each place: its row's largest term, which sets the rounding error
    cdef double* jacobian  # as `columns`
    cdef int* degree  # scratch, for each node
    cdef readonly double work  # operations so far
    cdef int size_of(self, int block) except -1
    cdef int load(self, int block, values) except -1
    cdef int list_row(self, int place, const int* block_of, int block, int* seen, int* stack) except -1
    cdef bint run(self, const int* operations, int count) noexcept nogil
    cdef double residual_of(self, int place) noexcept nogil
    cdef void take_slopes(self, const int* operations, int count) noexcept nogil
    cdef void take_call_slopes(self, int call) noexcept nogil
    cdef bint differentiate_row(self, int place, double* adjoint) noexcept nogil
    cdef bint evaluate_row(self, int place) noexcept nogil
    cdef bint linearise_row(self, int place) noexcept nogil
    cdef bint evaluate(self, int block) noexcept nogil
    cdef bint linearise(self, int block) noexcept nogil
    cdef bint pass_on(self, int block) noexcept nogil
