"""Simplify each shape with what is true of the parameters in all of its terms.

Writers of .nl files spell `x - y` as `x + -1 * y`, and may repeat a subexpression with its constants. A shape has a
parameter for each constant, which would hide both from `algebra`.
"""

from libc.string cimport memcmp

from cc_core.evaluation.terms cimport HALF_POWER, PARAMETER, Terms
from cc_core.expression.operators cimport MUL, NEG
from cc_core.support.memory cimport Arena


cdef enum:
    LOOK_BACK = 32  # parameters among which an equal one is sought, so that the search takes linear time


cdef inline bint are_same(const double* numbers, int a, int b) noexcept:
    return not memcmp(numbers + a, numbers + b, sizeof(double))


cdef struct Facts:  # about one parameter of a shape
    int same_as  # an earlier parameter that it always equals, or itself
    bint is_minus_one


cdef void assume_facts(const double* numbers, int count, Facts* facts) noexcept:
    """Write what is true of a shape's first term. Parameter 0, the coefficient, is no part of the shape."""
    cdef int k, earlier
    for k in range(1, count):
        earlier = max(1, k - LOOK_BACK)
        while not are_same(numbers, earlier, k):
            earlier += 1
        facts[k] = Facts(earlier, numbers[k] == -1)


cdef void apply_facts(int* code, const Facts* facts) noexcept:
    """Rewrite one step of a shape, which is an operator and two operands."""
    cdef int side, k
    for side in range(1, 2 if code[0] == HALF_POWER else 3):
        if code[side] % 3 != PARAMETER:
            continue
        k = code[side] // 3
        if code[0] == MUL and facts[k].is_minus_one:
            code[0] = NEG
            code[side] = code[3 - side]
            return
        code[side] = 3 * facts[k].same_as + PARAMETER


cdef int specialise_shapes(Terms terms) except -1:
    cdef int t, k, shape, n_shapes = terms.shape_inputs.size
    cdef const int* n_parameters = terms.shape_parameters.data
    cdef Arena scratch = Arena()
    cdef int* first_fact = scratch.ints(n_shapes + 1)
    cdef int* is_met = scratch.ints(n_shapes)
    for shape in range(n_shapes):
        first_fact[shape + 1] = first_fact[shape] + n_parameters[shape]
    cdef Facts* all_facts = <Facts*>scratch.take(first_fact[n_shapes], sizeof(Facts))
    cdef Facts* facts
    cdef const double* numbers
    for t in range(terms.shape.size):
        shape = terms.shape.data[t]
        facts = all_facts + first_fact[shape]
        numbers = terms.parameters.data + terms.first_parameter.data[t]
        if not is_met[shape]:
            assume_facts(numbers, n_parameters[shape], facts)
            is_met[shape] = True
        for k in range(1, n_parameters[shape]):
            facts[k].is_minus_one &= numbers[k] == -1
            if not are_same(numbers, facts[k].same_as, k):
                facts[k].same_as = k
    for shape in range(n_shapes):
        for k in range(terms.shape_start.data[shape], terms.shape_start.data[shape + 1], 3):
            apply_facts(terms.shape_code.data + k, all_facts + first_fact[shape])
    return 0
