"""Turn the nodes that a shape's outputs need into straight-line code over few registers."""

from cc_core.support.memory import TooLarge

from libc.limits cimport INT_MAX
from libc.string cimport memcpy

from cc_core.evaluation.algebra cimport Algebra
from cc_core.evaluation.terms cimport Terms
from cc_core.expression.graph cimport Node, chain_length, value_of
from cc_core.expression.operators cimport *
from cc_core.simd.program cimport *
from cc_core.support.memory cimport Arena, Buckets, bucket


cdef Algebra algebra_of(Terms terms, int shape):
    cdef Algebra algebra = Algebra(terms.shape_inputs.data[shape] + terms.shape_parameters.data[shape])
    algebra.load(terms, shape)
    return algebra


cdef struct Recorder:
    Tape tape
    const Node* nodes
    int n_inputs
    int* uses  # by node, those still to come
    int* register
    int* spare
    int n_spare, n_operands


cdef void emit(Recorder* r, int op, int node, int a, int b) noexcept:
    """Append an instruction whose result, if any, is `node`."""
    if node >= 0 and r.n_spare:
        r.n_spare -= 1
        r.register[node] = r.spare[r.n_spare]
    elif node >= 0:
        r.register[node] = r.tape.n_registers
        r.tape.n_registers += 1
    r.tape.code[r.tape.length] = Instruction(op, r.register[node] if node >= 0 else 0, a, b, False, False)
    r.tape.length += 1


cdef int fetch(Recorder* r, int node) noexcept:
    """Return the node's register. A leaf is loaded on first use, to keep its life short."""
    if r.register[node] < 0:
        if r.nodes[node].op == CONSTANT:
            emit(r, LOAD_LITERAL, node, r.nodes[node].a, 0)
        elif node < r.n_inputs:
            emit(r, LOAD_INPUT, node, node, 0)
        else:
            emit(r, LOAD_PARAMETER, node, node - r.n_inputs, 0)
    return r.register[node]


cdef inline bint is_parameter(const Recorder* r, int node) noexcept:
    return r.nodes[node].op == VARIABLE and node >= r.n_inputs


cdef inline bint is_unloaded_input(const Recorder* r, int node) noexcept:
    """Tell whether a node is an input with one use, which can read it directly."""
    return node < r.n_inputs and r.register[node] < 0 and r.uses[node] == 1


cdef void release(Recorder* r, int node) noexcept:
    r.uses[node] -= 1
    if not r.uses[node] and r.register[node] >= 0:
        r.spare[r.n_spare] = r.register[node]
        r.n_spare += 1


cdef void emit_with_leaf(Recorder* r, int op, int node, int operand, int leaf) noexcept:
    """Append an instruction that reads its second operand from the group's tables."""
    cdef int register = fetch(r, operand)
    release(r, operand)
    release(r, leaf)
    emit(r, op, node, register, leaf if leaf < r.n_inputs else leaf - r.n_inputs)


cdef void emit_operator(Recorder* r, int node) noexcept:
    """Append the instruction for a node, fused with the load of a leaf where there is one for that."""
    cdef int op = r.nodes[node].op, a = r.nodes[node].a, b = r.nodes[node].b
    if op in (ADD, MUL) and not is_parameter(r, b) and (is_parameter(r, a) or is_unloaded_input(r, a)):
        a, b = b, a
    if op in (ADD, MUL) and is_parameter(r, b):
        emit_with_leaf(r, TIMES_PARAMETER if op == MUL else PLUS_PARAMETER, node, a, b)
    elif op in (ADD, SUB, MUL) and is_unloaded_input(r, b):
        emit_with_leaf(r, TIMES_INPUT if op == MUL else PLUS_INPUT if op == ADD else MINUS_INPUT, node, a, b)
    else:
        fetch(r, a)
        fetch(r, b)
        release(r, a)
        release(r, b)
        if a == b and op in (ADD, MUL):
            op = TWICE if op == ADD else SQUARE
        emit(r, op, node, r.register[a], r.register[b])


cdef int use_chain(Recorder* r, int link) noexcept:
    """A call reads its arguments itself, so its links need no instructions. Returns the room for its operands."""
    cdef int room = 2
    while r.nodes[link].op == ARGUMENT:
        r.uses[r.nodes[link].b] += 1
        link = r.nodes[link].a
        room += 1
    r.uses[link] += 1
    return room


cdef void emit_call(Recorder* r, int node, int which) noexcept:
    cdef int k, link = r.nodes[node].a, count = chain_length(r.nodes, link)
    cdef int* operands = r.tape.operands + r.n_operands
    operands[0] = count
    for k in range(count + 1, 1, -1):
        operands[k] = r.nodes[link].b
        link = r.nodes[link].a
    operands[1] = link
    for k in range(1, count + 2):
        fetch(r, operands[k])
    for k in range(1, count + 2):
        release(r, operands[k])
        operands[k] = r.register[operands[k]]
    emit(r, CALL, node, r.n_operands, which)
    r.n_operands += count + 2


cdef void chain(Tape* tape, int* written_by) noexcept:
    """Let each instruction take the result before it directly, where it can."""
    cdef Instruction* step
    cdef int i, k, latest = -1
    for i in range(tape.length):
        step = &tape.code[i]
        if step.op in (ADD, SUB, MUL) and step.b == latest:
            step.a, step.b = step.b, step.a
            if step.op == SUB:
                step.op = SUBTRACT_FROM
        if step.op == CALL:
            for k in range(step.a + 1, step.a + 2 + tape.operands[step.a]):
                tape.code[written_by[tape.operands[k]]].stores = True
        elif step.op not in (LOAD_INPUT, LOAD_PARAMETER, LOAD_LITERAL):
            step.loads = step.a != latest and is_chained(step.op)
            if step.loads or not is_chained(step.op):
                tape.code[written_by[step.a]].stores = True
            if is_binary(step.op) or step.op == SUBTRACT_FROM:
                tape.code[written_by[step.b]].stores = True
        if step.op in (ADD_TO_VALUE, ADD_TO_OUTPUT):
            latest = step.a
        else:
            latest = step.out
            written_by[latest] = i


cdef Tape record(Arena arena, Algebra algebra, int value, const int* outputs, int n_outputs) except *:
    """Record a tape for the node `value` and the nodes `outputs`; -1 stands for none."""
    cdef Arena scratch = Arena()
    cdef int i, k, size = algebra.size, length = n_outputs + 1
    cdef Py_ssize_t n_operands = 0
    cdef int* keys = scratch.ints(n_outputs + 1)
    cdef Recorder r = Recorder(Tape(NULL, NULL, 0, 0, NULL, <void*>algebra.calls), algebra.nodes, algebra.n_inputs,
                               scratch.ints(size + 1), scratch.ints(size, -1), scratch.ints(size), 0, 0)
    cdef Node node
    for k in range(n_outputs + 1):
        i = outputs[k] if k < n_outputs else value
        keys[k] = i if i >= 0 else size
        r.uses[keys[k]] += 1
    cdef Buckets stores = bucket(scratch, keys, n_outputs + 1, size + 1)
    for i in range(size - 1, -1, -1):
        length += r.uses[i] > 0
        if r.uses[i] and r.nodes[i].op in (CALL, DERIVATIVE):
            n_operands += use_chain(&r, r.nodes[i].a)
        elif r.uses[i] and r.nodes[i].op > CONSTANT:
            r.uses[r.nodes[i].a] += 1
            r.uses[r.nodes[i].b] += 1
    r.tape.code = <Instruction*>arena.take(length, sizeof(Instruction))
    if n_operands > INT_MAX:
        raise TooLarge("the derivatives of an imported function have too many operands")
    if n_operands:
        r.tape.operands = arena.ints(n_operands)
    if algebra.constants.size:
        r.tape.literals = arena.reals(algebra.constants.size)
        memcpy(r.tape.literals, algebra.constants.data, algebra.constants.size * sizeof(double))
    for i in range(size):
        node = r.nodes[i]
        if r.uses[i] and node.op in (CALL, DERIVATIVE):
            emit_call(&r, i, 0 if node.op == CALL else <int>value_of(algebra, node.b))
        elif r.uses[i] and node.op > CONSTANT:
            emit_operator(&r, i)
        for k in range(stores.start[i], stores.start[i + 1]):
            emit(&r, ADD_TO_OUTPUT if stores.item[k] < n_outputs else ADD_TO_VALUE, -1, fetch(&r, i), stores.item[k])
            release(&r, i)
    chain(&r.tape, scratch.ints(r.tape.n_registers))
    return r.tape
