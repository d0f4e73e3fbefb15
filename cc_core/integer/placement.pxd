cimport cython

from cc_core.evaluation.evaluator cimport Evaluator, Workspace
from cc_core.integer.simplex cimport DualSimplex
from cc_core.support.memory cimport Arena


cdef struct Definition:  # a variable is offset + factor * y[column]
    int variable
    int column
    double factor
    double offset


cdef struct Curve:  # a nonlinear row
    int length
    int* indices  # variables; and terms, as -1 less their number
    double* coefficients
    double lower, upper
    double price  # of its excess, if it bounds a term of the objective; else 0
    int first_cut, n_cuts, next_cut  # its ring of rows in the linear program


cdef struct Part:  # what one side adds to the program
    int first_row, last_row
    int first_curve, last_curve
    int n_definitions
    Definition* definitions
    double cost


@cython.final
cdef class Placement:
    cdef Arena arena
    cdef DualSimplex program
    cdef Evaluator terms
    cdef Workspace workspace
    cdef const int* term_starts
    cdef const int* term_variables
    cdef int n_variables, n_columns, n_axes, n_disjunctions, n_curves
    cdef int* first_part  # of each disjunction
    cdef int* chosen  # the parts that are on: part 0, then one for each disjunction
    cdef Part* parts
    cdef Curve* curves
    cdef Definition* definitions  # of each variable, on the chosen sides
    cdef double* cost  # of each column
    cdef double* x
    cdef double* trial  # a point on its way to a curve
    cdef double* slopes
    cdef double constant  # of the cost, on the chosen sides
    cdef double cost_size

    cdef int add_side(self, int part, side, layout, dict column_of, units) except -1
    cdef void restart(self, double price) noexcept nogil
    cdef void choose(self, const int* sides) noexcept nogil
    cdef void evaluate(self, const double* y) noexcept nogil
    cdef double value_of(self, const Curve* curve) noexcept nogil
    cdef double find_slopes(self, const Curve* curve, double sign) noexcept nogil
    cdef bint write_cut(self, Curve* curve, double sign, const double* at) noexcept nogil
    cdef bint cut(self, Curve* curve, double accuracy) noexcept nogil
    cdef double solve(self, double cutoff, double accuracy) noexcept nogil
    cdef double solve_apart(self, double cutoff, double accuracy) noexcept nogil
    cdef double penalty(self) noexcept nogil
