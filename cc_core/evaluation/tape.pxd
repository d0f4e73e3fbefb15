from cc_core.evaluation.algebra cimport Algebra
from cc_core.evaluation.terms cimport Terms
from cc_core.simd.program cimport Tape
from cc_core.support.memory cimport Arena

cdef Algebra algebra_of(Terms terms, int shape)
cdef Tape record(Arena arena, Algebra algebra, int value, const int* outputs, int n_outputs) except *
