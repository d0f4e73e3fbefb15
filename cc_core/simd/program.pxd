"""These structs are the compiled form of a model, which `evaluation/` builds and the kernels run."""

from cc_core.expression.operators cimport ADD, MUL, N_OPERATORS, NEG, SQUARE, SUB


cdef enum:  # a tape's instructions, beside the graph's operators
    LOAD_INPUT = N_OPERATORS
    LOAD_PARAMETER
    LOAD_LITERAL
    TIMES_PARAMETER  # register a and parameter b
    PLUS_PARAMETER
    TIMES_INPUT  # register a and input b
    PLUS_INPUT
    MINUS_INPUT
    SUBTRACT_FROM  # b - a
    TWICE  # a + a
    ADD_TO_VALUE  # register a, times the term's coefficient, into its function
    ADD_TO_OUTPUT  # the same into the slots of output b


cdef enum:
    BLOCK = 8  # packs in a register: half of the processor's vector registers


cdef struct Instruction:
    int op, out, a, b
    # In a full block the latest result stays in the processor, and only these flags send it through a register.
    bint loads  # operand a is some other result
    bint stores  # a later instruction reads the result from its register


cdef inline bint is_chained(int op) noexcept nogil:
    """Tell whether `sweep_blocks` has a case for an instruction. The others are too slow or too rare to gain."""
    return op >= LOAD_INPUT or op in (ADD, SUB, MUL, NEG, SQUARE)


cdef struct Tape:
    Instruction* code
    double* literals
    int length, n_registers
    # The instruction CALL gives the output b of the call that `operands + a` describes: the number of its arguments,
    # the register of its place in `calls`, and theirs.
    int* operands
    void* calls


cdef enum:  # what an evaluation is asked for
    ROWS = 1
    OBJECTIVE = 2
    DERIVATIVES = 4
    SLICED = 8  # only the cells from which `Slices` sums the rows and their gradients


cdef enum:  # how the terms of a group write one of their partial derivatives
    ADDS  # other terms write to some of the slots too
    ASSIGNS
    ASSIGNS_WITH_BASE  # some of the slots have a constant part
    ASSIGNS_CELLS  # the slots are adjacent, and the term's coefficient is left out


cdef struct Group:  # the terms of one shape in one chunk; each table has a column per term
    int shape, count, stride
    bint by_function  # whether each function's terms are adjacent
    int* inputs  # places in the value vector
    double* parameters
    int* targets  # the place of each term's function
    int* slots  # the places of its partial derivatives
    int* writing  # by input


cdef struct Link:  # a function's use of an intermediate
    int function, intermediate
    int slot  # of the partial derivative
    int first_target  # where the intermediate's gradient entries go


cdef struct Chunk:  # functions that one thread evaluates; each range ends where the next chunk's starts
    int stage, use
    int first_function, first_group, first_reset, first_link
    int first_loose  # the functions before it form slices


# A slice is as many functions as a pack has lanes, with equally many entries, stored entry by entry so that they are
# worked on together. A function that is in no slice is loose.
# The value vector is [variables | rows | objective | intermediates].
# The derivative vector is their CSR gradients, then the links' partial derivatives.
cdef struct Plan:
    int n, m, n_functions, n_slots, n_shapes, n_chunks
    int* indptr
    int* indices
    double* base  # the constant part of each slot
    int* is_linear  # by function
    int* order  # the functions, chunk by chunk
    double* constant  # this and the linear parts follow `order`; a slice's begin at its first function's start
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
