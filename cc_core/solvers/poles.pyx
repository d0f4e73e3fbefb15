"""Moves a block's start to the side of each pole on which the denominator is positive.

Newton's method seldom crosses a pole, and the denominators of physical laws are nearly all written to be positive.
Default values take no account of that: with all concentrations equal, `limit * cells - store` is negative.
"""

from cc_core.evaluation.equations cimport Equations
from cc_core.expression.graph cimport Node
from cc_core.expression.operators cimport DIV, is_binary
from cc_core.support.memory cimport Arena, reals_of

cdef double FACTOR = 1.5  # by which a variable grows or shrinks in one round
cdef int ROUNDS = 12


cdef bint sum_slopes(Equations equations, int block, double* slopes) noexcept nogil:
    """Differentiate the sum of the block's negative denominators. Whether there is any."""
    cdef const int* start = equations.stages.start + 2 * block
    cdef const Node* node
    cdef bint has_any = False
    cdef int k, i
    for k in range(equations.starts[block], equations.starts[block + 1]):
        slopes[equations.variables[k]] = 0
    for k in range(start[0], start[1]):
        slopes[equations.stages.item[k]] = 0
    for k in range(start[1] - 1, start[0] - 1, -1):
        i = equations.stages.item[k]
        node = equations.nodes + i
        if node.op == DIV and equations.block_of[node.b] == block and equations.value[node.b] < 0:
            slopes[node.b] += 1
            has_any = True
        if slopes[i] != 0:
            slopes[node.a] += slopes[i] * equations.slope[2 * i]
            slopes[node.b] += slopes[i] * equations.slope[2 * i + 1] if is_binary(node.op) else 0
    return has_any


def across_poles(Equations equations not None, int block, x, lower, upper):
    """Return x with variables scaled, within their bounds, until no denominator is negative; or x, if that fails."""
    cdef Arena arena = Arena()
    cdef int size = equations.load(block, x), _round, k, j
    cdef const double* low = reals_of(lower, size, "lower")
    cdef const double* high = reals_of(upper, size, "upper")
    cdef double* slopes = arena.reals(equations.functions.graph.size)
    cdef double gain, moved
    for _round in range(ROUNDS):
        equations.evaluate(block)
        equations.linearise(block)
        if not sum_slopes(equations, block, slopes):
            return equations.values(block)
        for k in range(size):
            j = equations.variables[equations.starts[block] + k]
            gain = slopes[j] * equations.value[j]
            moved = equations.value[j] * (FACTOR if gain > 0 else 1 / FACTOR if gain < 0 else 1)
            if low[k] < moved < high[k]:
                equations.value[j] = moved
    return x
