"""The compiled form of a model, as the kernels run it. `evaluation/` builds it."""

from cc_core.expression.operators cimport N_OPERATORS


cdef enum:  # a tape's instructions, beside the graph's operators
    LOAD_INPUT = N_OPERATORS
    LOAD_PARAMETER
    LOAD_LITERAL
    TIMES_PARAMETER  # register a and parameter b
    PLUS_PARAMETER
    ADD_TO_VALUE  # register a, times the term's coefficient, into its function
    ADD_TO_OUTPUT  # the same into the slots of output b


cdef struct Instruction:
    int op, out, a, b


cdef struct Tape:
    Instruction* code
    double* literals
    int length, n_registers
    int block  # packs in a register


cdef enum:  # what an evaluation is asked for
    ROWS = 1
    OBJECTIVE = 2
    DERIVATIVES = 4


cdef struct Group:  # the terms of one shape in one chunk, by function; each table has a column per term
    int shape, count, stride
    int* inputs  # places in the value vector
    double* parameters
    int* targets  # the place of each term's function
    int* slots  # the places of its partial derivatives
    int* alone  # by input: whether no other term writes to those slots


cdef struct Link:  # a function's use of an intermediate
    int function, intermediate
    int slot  # of the partial derivative
    int first_target  # where the intermediate's gradient entries go


cdef struct Chunk:  # functions that one thread evaluates; each range ends where the next chunk's starts
    int stage, use
    int first_function, first_group, first_reset, first_link


# The value vector is [variables | rows | objective | intermediates].
# The derivative vector is their CSR gradients, then the links' partial derivatives.
cdef struct Plan:
    int n, m, n_functions, n_slots, n_shapes, n_chunks
    int* indptr
    int* indices
    double* base  # the constant part of each slot
    int* is_linear  # by function
    int* order  # the functions, chunk by chunk
    double* constant  # this and the linear parts follow `order`
    int* linear_start
    int* linear_source
    double* linear_value
    Tape* tapes  # two a shape: value, and value with gradient
    Chunk* chunks
    Group* groups
    int* resets  # the slots that are summed into
    Link* links
    int* link_targets
    Py_ssize_t scratch_packs
