from cc_core.evaluation.terms cimport Terms
from cc_core.expression.graph cimport Graph
from cc_core.support.memory cimport Arena, Ints


cdef class Algebra(Graph):
    cdef int n_inputs, root
    cdef bint branches
    cdef Ints adjoint, active
    cdef Arena arena
    cdef int* table
    cdef size_t table_size
    cdef int load(self, Terms terms, int shape) except -1
    cdef int differentiate(self, int node) except -1
    cdef int intern(self, int op, int a, int b, double value) except -1
    cdef size_t place_of(self, int op, int a, int b, double value) noexcept
    cdef int half_power(self, int a, int halves) except -1
    cdef int times(self, int w, int slope) except -1
    cdef int over(self, int w, int denominator) except -1
    cdef int credit(self, int node, int op, int amount) except -1
    cdef int reverse_binary(self, int y, int w) except -1
    cdef int reverse_unary(self, int y, int w) except -1
    cdef int reverse_call(self, int y, int w) except -1
