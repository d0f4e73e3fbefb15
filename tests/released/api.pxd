"""The C interface for Cython code. `include/cc_core.h` documents it."""

from libc.stdint cimport int64_t


cdef extern from "cc_core.h" nogil:
    enum:
        CC_API_VERSION

    enum:
        CC_BASIC, CC_SUM, CC_DBAVG, CC_DBMAX, CC_FDFAR, CC_FDNEAR

    enum:
        CC_SUCCESS, CC_SHORT_STEP, CC_DIVERGING, CC_ITERATION_LIMIT, CC_TIME_LIMIT, CC_UNDEFINED, CC_STEP
        CC_ABORTED, CC_BAD_INPUT, CC_NO_MEMORY

    ctypedef int (*cc_callback)(void* data, const double* x, double* values, double* jacobian) noexcept nogil

    ctypedef struct cc_problem:
        int64_t n
        int64_t m
        int index_bytes
        const void* indptr
        const void* indices
        const double* row_lower
        const double* row_upper
        const double* lower
        const double* upper
        const unsigned char* selected

    ctypedef struct cc_options:
        int rule
        int augment
        int keep_best
        int max_iterations
        double alpha
        double beta
        double prog_max
        double time_limit

    ctypedef struct cc_report:
        double max_violation
        double longest
        int64_t n_errors
        int iterations
        int status

    ctypedef struct cc_api:
        int version
        void (*default_options)(cc_options* options) noexcept nogil
        int (*consensus)(const cc_problem* problem, cc_callback evaluate, void* data, const cc_options* options,
                         double* x, cc_report* report) noexcept nogil
        int (*step)(const cc_problem* problem, const double* values, const double* jacobian,
                    const cc_options* options, double* step, cc_report* report) noexcept nogil


cdef extern from "cc_core.h":
    const cc_api* cc_import() except NULL
