from cc_core.api cimport cc_options, cc_problem, cc_report
from cc_core.simd.fronts cimport Buffer, Factor
from cc_core.simd.program cimport Chunk, Group, Plan, Tape


cdef enum:  # the summary of the rows at a point
    VIOLATION, LONGEST, ERRORS, N_SUMMARY


cdef struct Run:  # consensus on one start, or on a pack of starts stored side by side
    const cc_problem* problem
    const cc_options* options
    int n_starts
    void* context
    int (*evaluate)(void* context, bint derivatives) noexcept nogil  # from x to the next three; nonzero aborts
    bint (*is_late)(void* context) noexcept nogil
    double* x
    double* values
    double* jacobian
    double* curvature  # grad' H grad / 2 by row; NULL for linear feasibility vectors
    double* fixed_norm  # the squared gradient norm of a linear row; else 0
    const double* fixed_jacobian  # right in those rows, for one start
    const void* slices  # a `Slices` whose cells begin at x; if NULL, `evaluate` fills `values` and `jacobian`
    double* tallies
    unsigned char* took_part  # by row, a bit a start
    double* step
    double* move
    double* old_values
    double* kept  # the points to return
    double* directions  # the last consensus vectors, start after start; may be NULL
    cc_report* reports


cdef struct Kernels:
    int width
    void (*evaluate_chunk)(const Plan* plan, const Chunk* chunk, bint packed, bint derivatives, double* values,
                           double* slots, double* registers) noexcept nogil
    void (*sweep)(const Tape* tape, const Group* group, const int* slots, double* values, double* outputs,
                  double* registers) noexcept nogil
    void (*step)(const Run* run, double* summary) noexcept nogil
    void (*iterate)(Run* run, bint packed) noexcept nogil
    bint (*factor)(Factor* factor, const int* fronts, int count, Buffer* scratch, int n_threads) noexcept nogil
    void (*substitute)(const Factor* factor, double* rhs, double* x) noexcept nogil
    void (*distances_by_point)(const double* x, const double* points, const int* which, Py_ssize_t count,
                               Py_ssize_t n, double* out) noexcept nogil
    void (*distances_by_variable)(const double* x, const double* columns, Py_ssize_t stride, Py_ssize_t count,
                                  Py_ssize_t n, double* out) noexcept nogil


cdef const Kernels* kernels_for(object instruction_set) except NULL
