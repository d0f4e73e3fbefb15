from libc.stdint cimport uint64_t

from cc_core.expression.graph cimport Node
from cc_core.support.memory cimport Arena


cdef enum:
    N_LANES = 8  # the rows of data that one draw looks at. The first is the *anchor*, where features are put.


cdef struct Sketch:  # a shape, with its values in the rows of the current draw
    Node* nodes
    int size
    Py_ssize_t n_rows
    double most_turns  # of a wave over the rows
    const double** columns
    int* varies  # by node: whether it depends on the row
    int* has_linear  # by node: whether it depends on a linear variable
    int* state
    double* values
    double* misfits  # by row, of the best fit so far


cdef class FitStarts:
    cdef readonly int n
    cdef readonly bint is_periodic
    cdef readonly object guess
    cdef Arena arena
    cdef list kept
    cdef uint64_t random
    cdef Sketch* sketches
    cdef Sketch* sketch
    cdef int n_sketches
    cdef Py_ssize_t[N_LANES] rows
    cdef double* x
    cdef double* lower
    cdef double* upper
    cdef double* given
    cdef double* axes
    cdef Py_ssize_t n_axes, axis_length
    cdef double positive_share
    cdef bint in_wave
    cdef add_sketch(self, shape, is_linear)
    cdef void focus(self, const double* x) noexcept nogil
    cdef void choose_rows(self) noexcept nogil
    cdef void draw(self, double* x) noexcept nogil
    cdef void draw_blindly(self, int j) noexcept nogil
    cdef void assign(self, int j, double value, bint is_signed) noexcept nogil
    cdef bint is_known(self, int i) noexcept nogil
    cdef double size_of(self, int i) noexcept nogil
    cdef void solve_for(self, int i, double value, bint is_signed) noexcept nogil
    cdef void shape_node(self, int i, double size, double centre) noexcept nogil
    cdef void shape_sum(self, int i, double size, double centre) noexcept nogil
    cdef void shape_product(self, int i, double size) noexcept nogil
    cdef void shape_power(self, int i, double size) noexcept nogil
