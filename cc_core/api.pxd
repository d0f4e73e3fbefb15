"""The C interface for Cython code. `include/cc_core.h` documents it."""

from libc.stdint cimport int64_t


cdef extern from "cc_core.h" nogil:
    enum:
        CC_API_VERSION

    enum:
        CC_BASIC, CC_SUM, CC_DBAVG, CC_DBMAX, CC_FDFAR, CC_FDNEAR
        CC_FARTHEST, CC_AVERAGE

    enum:
        CC_BARRIER, CC_GAUSS_NEWTON

    enum:
        CC_SUCCESS, CC_SHORT_STEP, CC_DIVERGING, CC_ITERATION_LIMIT, CC_TIME_LIMIT, CC_UNDEFINED, CC_STEP
        CC_ABORTED, CC_BAD_INPUT, CC_NO_MEMORY
        CC_STALLED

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

    ctypedef struct cc_ballot:
        int64_t count
        int64_t n
        const double* points
        const double* directions
        const unsigned char* failed
        const double* lower
        const double* upper
        const double* outer_width

    ctypedef struct cc_model:
        cc_problem problem
        const double* x0
        const unsigned char* is_integer
        int maximize
        void* state

    ctypedef struct cc_solve_options:
        int solver
        int max_iterations
        double tolerance
        double time_limit
        const double* lower
        const double* upper

    ctypedef struct cc_solve_report:
        double objective
        double max_violation
        int iterations
        int status

    ctypedef struct cc_api:
        int version
        void (*default_options)(cc_options* options) noexcept nogil
        int (*consensus)(const cc_problem* problem, cc_callback evaluate, void* data, const cc_options* options,
                         double* x, cc_report* report) noexcept nogil
        int (*step)(const cc_problem* problem, const double* values, const double* jacobian,
                    const cc_options* options, double* step, cc_report* report) noexcept nogil
        int (*feasibility_vectors)(const cc_problem* problem, const double* values, const double* jacobian,
                                   double* vectors, double* lengths) noexcept nogil
        int (*vote)(const cc_ballot* ballot, const double* uniform, int n_threads, double* point) noexcept nogil
        int64_t (*single_linkage)(const double* points, int64_t count, int64_t n, double distance, int n_threads,
                                  int64_t* labels) noexcept nogil
        int (*open_model)(const char* path, cc_model** model, char* message, size_t message_size) noexcept nogil
        void (*close_model)(cc_model* model) noexcept nogil
        int (*evaluate)(void* model, const double* x, double* values, double* jacobian) noexcept nogil
        int (*objective)(cc_model* model, const double* x, double* value, double* gradient) noexcept nogil
        void (*default_solve_options)(cc_solve_options* options) noexcept nogil
        int (*local_solve)(cc_model* model, const cc_solve_options* options, double* x, double* multipliers,
                           cc_solve_report* report) noexcept nogil


cdef extern from "cc_core.h":
    const cc_api* cc_import() except NULL
