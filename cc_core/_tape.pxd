from cc_core._algebra cimport Algebra
from cc_core._memory cimport Arena
from cc_core._operators cimport N_OPERATORS
from cc_core._terms cimport Terms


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


cdef Algebra algebra_of(Terms terms, int shape)
cdef Tape record(Arena arena, Algebra algebra, int value, const int* outputs, int n_outputs) except *
