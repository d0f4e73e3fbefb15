from cc_core.support.memory cimport Arena


cdef enum:
    BLOCK_ROWS = 256  # a block with its derivatives stays in the nearest cache


cdef enum:  # the derivatives that an evaluation gives
    BY_NONE, BY_LINEAR, BY_ALL


cdef inline int padded(int count) noexcept nogil:
    """The length to which a block's columns are filled up with zeros, for `linalg/qr.pxd`."""
    return (count + 3) & ~3


cdef class Residuals:
    cdef readonly int n
    cdef readonly Py_ssize_t m
    cdef readonly double effort  # estimated seconds so far
    cdef readonly Py_ssize_t n_evaluations, n_jacobians
    cdef readonly double accuracy  # of the derivatives, relative
    cdef readonly object is_linear, rows, error
    cdef bint is_costly  # derivatives cost several evaluations
    cdef bint is_careful  # differences are central
    cdef bint is_interrupted
    cdef Py_ssize_t n_blocks
    cdef Arena arena
    cdef int[3] n_columns  # by the kind of evaluation
    cdef int* variables[3]  # of those columns
    cdef set_linear(self, is_linear)
    cdef bint move_to(self, const double* x, int kind) noexcept nogil
    cdef int fill(self, Py_ssize_t block, int kind, double* out) noexcept nogil
