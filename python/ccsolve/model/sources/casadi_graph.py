"""Copies the scalar instructions of a CasADi function into the core's graph."""

from collections.abc import Callable

import casadi as ca

from cc_core.expression.builder import Builder, Op
from cc_core.support.types import Ints

_SAME_MEANING = {
    ca.OP_ADD: Op.ADD, ca.OP_SUB: Op.SUB, ca.OP_MUL: Op.MUL, ca.OP_DIV: Op.DIV, ca.OP_NEG: Op.NEG, ca.OP_POW: Op.POW,
    ca.OP_CONSTPOW: Op.POW, ca.OP_SQ: Op.SQUARE, ca.OP_SQRT: Op.SQRT, ca.OP_EXP: Op.EXP, ca.OP_LOG: Op.LOG,
    ca.OP_SIN: Op.SIN, ca.OP_COS: Op.COS, ca.OP_TAN: Op.TAN, ca.OP_ASIN: Op.ASIN, ca.OP_ACOS: Op.ACOS,
    ca.OP_ATAN: Op.ATAN, ca.OP_ATAN2: Op.ATAN2, ca.OP_SINH: Op.SINH, ca.OP_COSH: Op.COSH, ca.OP_TANH: Op.TANH,
    ca.OP_ASINH: Op.ASINH, ca.OP_ACOSH: Op.ACOSH, ca.OP_ATANH: Op.ATANH, ca.OP_FABS: Op.ABS, ca.OP_FMIN: Op.MIN,
    ca.OP_FMAX: Op.MAX, ca.OP_FLOOR: Op.FLOOR, ca.OP_CEIL: Op.CEIL, ca.OP_FMOD: Op.MOD, ca.OP_LT: Op.LESS,
    ca.OP_LE: Op.LESS_EQUAL, ca.OP_EQ: Op.EQUAL, ca.OP_IF_ELSE_ZERO: Op.WHEN,
}  # fmt: skip


def _composed(graph: Builder) -> dict[int, Callable[[int, int], int]]:
    """Return the operations that take several of the core's. A unary one ignores its second operand."""
    of, on = graph.unary, graph.binary
    zero, one, two = map(graph.constant, (0, 1, 2))

    def negation(a: int, _: int = 0) -> int:
        return on(Op.EQUAL, a, zero)

    def log1p(a: int, _: int) -> int:
        near_zero = on(Op.MUL, two, of(Op.ATANH, on(Op.DIV, a, on(Op.ADD, two, a))))  # 1 + a would lose a's digits
        return graph.choice(on(Op.LESS, a, one), near_zero, of(Op.LOG, on(Op.ADD, one, a)))

    return {
        ca.OP_ASSIGN: lambda a, _: a,
        ca.OP_LIFT: lambda a, _: a,
        ca.OP_TWICE: lambda a, _: on(Op.MUL, two, a),
        ca.OP_INV: lambda a, _: on(Op.DIV, one, a),
        ca.OP_NOT: negation,
        ca.OP_NE: lambda a, b: negation(on(Op.EQUAL, a, b)),
        ca.OP_AND: lambda a, b: negation(on(Op.MAX, negation(a), negation(b))),
        ca.OP_OR: lambda a, b: negation(on(Op.MIN, negation(a), negation(b))),
        ca.OP_SIGN: lambda a, _: on(Op.SUB, on(Op.LESS, zero, a), on(Op.LESS, a, zero)),  # the core's is 1 at zero
        ca.OP_COPYSIGN: lambda a, b: on(Op.MUL, of(Op.ABS, a), of(Op.SIGN, b)),
        ca.OP_HYPOT: lambda a, b: of(Op.SQRT, on(Op.ADD, of(Op.SQUARE, a), of(Op.SQUARE, b))),
        ca.OP_LOG1P: log1p,
        ca.OP_EXPM1: lambda a, _: on(Op.MUL, of(Op.TANH, on(Op.DIV, a, two)), on(Op.ADD, of(Op.EXP, a), one)),
        ca.OP_REMAINDER: lambda a, b: on(Op.SUB, a, on(Op.MUL, b, on(Op.ROUND_PLACES, on(Op.DIV, a, b), zero))),
    }


def copy_instructions(function: ca.Function, graph: Builder, inputs: list[Ints]) -> list[list[int]] | None:
    """Return the nodes of an SX function's outputs, or None if it has an operation that the core lacks."""
    composed = _composed(graph)
    work = [0] * function.sz_w()
    outputs = [[graph.constant(0)] * function.nnz_out(k) for k in range(function.n_out())]
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        sources = function.instruction_input(k)
        targets = function.instruction_output(k)
        if code in _SAME_MEANING:
            work[targets[0]] = graph.binary(_SAME_MEANING[code], work[sources[0]], work[sources[-1]])
        elif code == ca.OP_CONST:
            work[targets[0]] = graph.constant(function.instruction_constant(k))
        elif code == ca.OP_INPUT:
            work[targets[0]] = inputs[sources[0]][sources[1]]
        elif code == ca.OP_OUTPUT:
            outputs[targets[0]][targets[1]] = work[sources[0]]
        elif code in composed:
            work[targets[0]] = composed[code](work[sources[0]], work[sources[-1]])
        else:
            return None
    return outputs
