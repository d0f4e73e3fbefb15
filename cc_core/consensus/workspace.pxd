from cc_core.api cimport cc_options, cc_problem
from cc_core.simd.kernels cimport Run


cdef const char* fault_in_options(const cc_options* options) noexcept nogil
cdef Py_ssize_t scratch_size(const cc_problem* problem) noexcept nogil
cdef void lay_out(Run* run, double* scratch, Py_ssize_t width) noexcept nogil
cdef cc_options options_from(str rule, int augment, bint keep_best, int max_iterations, double alpha, double beta,
                             double prog_max) except *
