"""Shortens a step in just those variables that would take an operator far from where it was linearised.

It is the junction limiting of circuit simulators (Nagel, 1975), for any graph: an exponential may change by a
set ratio, and a denominator or the operand of a logarithm or fractional power may shrink by it. The rest of the
step stays whole, where a line search would let one bad row stall them all.
"""

cimport cython
from libc.math cimport fabs, floor, isfinite, log

from cc_core.evaluation.equations cimport Equations
from cc_core.expression.graph cimport Node
from cc_core.expression.operators cimport DIV, EXP, LOG, LOG10, POW, SQRT
from cc_core.support.memory cimport Arena
from cc_core.support.violation cimport clip

cdef int ROUNDS = 10  # one is enough where the operands are linear in the variables
cdef double SLACK = 1.01  # so that a step that was cut to the limit passes
cdef double NEGLIGIBLE = -100  # an exponent below which the exponential no longer matters


@cython.final
cdef class StepLimit:
    def __init__(self, Equations equations not None):
        self.equations, self.arena = equations, Arena()
        self.before = self.arena.reals(equations.functions.graph.size)
        self.share = self.arena.reals(equations.functions.graph.size)

    cdef void remember(self, int block) noexcept nogil:
        """Take the block's present values as the origin of steps."""
        cdef int k, i
        for k in range(self.equations.starts[block], self.equations.starts[block + 1]):
            i = self.equations.variables[k]
            self.before[i] = self.equations.value[i]
        for k in range(self.equations.stages.start[2 * block], self.equations.stages.start[2 * block + 1]):
            i = self.equations.stages.item[k]
            self.before[i] = self.equations.value[i]

    cdef double allowed_share(self, int operation, int operand, double ratio) noexcept nogil:
        cdef const Node* node = self.equations.nodes + operation
        cdef double new = self.equations.value[operand], old = self.before[operand]
        cdef double power = self.equations.value[node.b]
        if not (isfinite(new) and isfinite(self.before[operation])):
            return 1
        if node.op == EXP:
            if fabs(new - old) > SLACK * log(ratio) and max(new, old) > NEGLIGIBLE:
                return log(ratio) / fabs(new - old)
            return 1
        if old == 0 or (node.op == POW and 0 <= power == floor(power)) or (node.op == SQRT and new >= 0):
            return 1
        return (1 - 1 / ratio) / (1 - new / old) if SLACK * new / old < 1 / ratio else 1

    cdef bint shorten(self, int block, double ratio, double most) noexcept nogil:
        """Whether any variable was moved back. One that is keeps at most the share `most` of its step."""
        cdef const int* start = self.equations.stages.start + 2 * block
        cdef const int* operations = self.equations.stages.item
        cdef double* value = self.equations.value
        cdef double* share = self.share
        cdef const Node* node
        cdef bint is_too_long = False
        cdef double allowed
        cdef int k, i, operand
        for k in range(self.equations.starts[block], self.equations.starts[block + 1]):
            share[self.equations.variables[k]] = 1
        for k in range(start[0], start[1]):
            share[operations[k]] = 1
        for k in range(start[1] - 1, start[0] - 1, -1):
            i = operations[k]
            node = self.equations.nodes + i
            if node.op in (DIV, POW, EXP, SQRT, LOG, LOG10):
                operand = node.b if node.op == DIV else node.a
                if self.equations.block_of[operand] == block and (allowed := self.allowed_share(i, operand, ratio)) < 1:
                    is_too_long, share[operand] = True, min(share[operand], clip(allowed, 1e-6, most))
            if share[i] < 1:
                share[node.a], share[node.b] = min(share[node.a], share[i]), min(share[node.b], share[i])
        for k in range(self.equations.starts[block], self.equations.starts[block + 1]):
            i = self.equations.variables[k]
            if share[i] < 1:
                value[i] = self.before[i] + share[i] * (value[i] - self.before[i])
        return is_too_long

    cdef bint evaluate_within(self, int block, double ratio) noexcept nogil:
        """Evaluate the block after a step, shortened as needed. Whether its residuals are then defined."""
        cdef bint is_defined = self.equations.evaluate(block)
        cdef int k
        for k in range(ROUNDS if isfinite(ratio) else 0):
            if not self.shorten(block, ratio, 0.5 if k else 1):
                break
            is_defined = self.equations.evaluate(block)
        return is_defined
