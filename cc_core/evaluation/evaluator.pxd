from cc_core.simd.kernels cimport Kernels
from cc_core.support.memory cimport Arena


cdef class Workspace:
    cdef Arena arena
    cdef int width, n_threads
    cdef object error
    cdef double* x
    cdef double* values  # the rows, then the objective
    cdef double* jacobian  # their gradients
    cdef const double* linear  # for one point, the constant part of `jacobian`, if it is known
    cdef double* spare  # kept for the consensus driver
    cdef int evaluate(self, int what) noexcept nogil
    cdef void find_fixed_norms(self, double* out) noexcept nogil
    cdef const void* prepare_slices(self) except? NULL
    cdef int prepare_hessian(self) except -1
    cdef int hessian(self, const double* weights, double* out) noexcept nogil
    cdef void curvatures(self, const unsigned char* chosen, double* out) noexcept nogil


cdef class Evaluator:
    cdef readonly int n, m
    cdef readonly object indptr, indices  # of m + 1 gradients
    cdef const Kernels* kernels
    cdef bint packs  # whether a workspace can hold several points
    cdef dict idle
    cdef Workspace new_workspace(self, int width)
    cdef Workspace borrow(self, int width=*)
    cdef int give_back(self, Workspace work) except -1
