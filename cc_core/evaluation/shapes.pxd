from cc_core.evaluation.terms cimport Terms


cdef int specialise_shapes(Terms terms) except -1
