cimport cython

from cc_core.expression.calls cimport Calls
from cc_core.expression.graph cimport Functions, Graph
from cc_core.expression.operators cimport N_OPERATORS
from cc_core.support.memory cimport Ints, Reals


# A shape is a list of (op, a, b); an operand is 3 * index + its kind.
cdef enum:
    EARLIER, INPUT, PARAMETER

cdef enum:
    HALF_POWER = N_OPERATORS  # a to the literal power b / 2


@cython.final
cdef class Terms:
    cdef int n, m
    cdef Calls calls
    cdef Reals constant  # by function: rows, the objective, then intermediates
    # A source is a variable j, or n + f for the intermediate f.
    cdef Ints linear_function, linear_source
    cdef Reals linear_value
    # By term. Parameter 0 is the term's coefficient.
    cdef Ints function, shape, first_input, first_parameter
    cdef Ints inputs
    cdef Reals parameters
    # By shape
    cdef Ints shape_start, shape_inputs, shape_parameters
    cdef Ints shape_code


cdef Terms split(Functions functions, bint additive)
