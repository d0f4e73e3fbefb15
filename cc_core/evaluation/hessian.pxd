cimport cython

from cc_core.evaluation.plan cimport Compiled
from cc_core.simd.kernels cimport Kernels
from cc_core.simd.program cimport Plan, Tape
from cc_core.support.memory cimport Arena, Buckets, Ints


cdef struct HessianScratch:
    double* registers
    double* elements
    double* weights  # by function
    double* extended
    double* dense  # by source, zero between uses
    int* reached
    int* marks


cdef bint has_long_gradient(const Plan* plan) noexcept


@cython.final
cdef class Hessian:
    cdef Compiled compiled
    cdef const Plan* plan
    cdef Arena arena
    cdef Tape* tapes  # by shape
    cdef int** slots  # by group
    cdef Py_ssize_t scratch_packs
    # An element is one second derivative of one term, by the sources a >= b.
    cdef int n_elements
    cdef int* element_start  # by function
    cdef int* element_a
    cdef int* element_b
    cdef int* element_entry
    # The Hessian over variables and intermediates, a lower triangle
    cdef int n_extended
    cdef int* extended_row
    cdef int* extended_column
    cdef bint chained  # some element involves an intermediate
    cdef double work  # of one evaluation, in multiplications
    cdef double setup_left  # the work that setting up may still take
    cdef Buckets entries_by_row, entries_by_column, slots_by_variable, links_by_function
    cdef int* function_of_slot
    # The Hessian over the variables
    cdef int* indptr
    cdef Ints indices
    # The border
    cdef int n_border
    cdef int* border_of  # by source: its number in the border, or -1
    cdef int* border_functions
    cdef Buckets entries_by_border  # the extended entries, by the later of their sources in the border

    cdef int spend(self, double work) except -1
    cdef list record_tapes(self)
    cdef int list_elements(self, list pairs) except -1
    cdef int choose_border(self) except -1
    cdef int merge_elements(self) except -1
    cdef int n_slopes(self, int source) noexcept nogil
    cdef int partner(self, int entry, int border) noexcept nogil
    cdef double count_work(self) noexcept
    cdef int check_work(self, double max_work) except -1
    cdef int find_chained_pattern(self) except -1
    cdef int find_border_pattern(self) except -1
    cdef void assemble_border(self, const double* slots, const double* extended, double* out) noexcept nogil
    cdef HessianScratch scratch(self, Arena arena, int width) except *
    cdef void evaluate_elements(self, const Kernels* kernels, int use, double* values,
                                HessianScratch* scratch) noexcept nogil
    cdef void assemble(self, const double* slots, HessianScratch* scratch, double* out) noexcept nogil
    cdef void expand(self, int source, double weight, int limit, const double* slots, double* dense) noexcept nogil
    cdef double curvature(self, int row, const double* slots, HessianScratch* scratch) noexcept nogil
