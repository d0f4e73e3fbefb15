"""A barrier solve that also checks the second-order sufficient conditions, at the cost of about one iteration.

They hold only at a regular, strict minimum of smooth functions (Nocedal and Wright, 2006, theorem 12.6). That is
the usual end of a warm start. Any other end is left to the certifier.
"""

import numpy as np

from libc.math cimport fabs, floor, isfinite
from libc.string cimport memset

from cc_core.evaluation.evaluator cimport Evaluator
from cc_core.expression.graph cimport Functions, Node, value_of
from cc_core.expression.operators cimport (
    ABS, ATAN2, CONSTANT, MAX, MIN, MOD, UNLESS, VARIABLE, WHEN, apply, is_stepwise,
)
from cc_core.simd.program cimport DERIVATIVES, OBJECTIVE, ROWS
from cc_core.solvers.barrier cimport Barrier, Settings
from cc_core.solvers.interior_point cimport InteriorPoint
from cc_core.solvers.primal_dual cimport Bound
from cc_core.support.clock cimport Clock
from cc_core.support.memory cimport Arena, real_array, reals_of


cdef double SHORT_STEP = 1e-6  # of a variable's size; towards an inflection or infinity, Newton steps stay longer
cdef double LEAST_CURVATURE = 1e-6  # of the scaled objective over a variable's size; inactive bounds add far less
cdef double NEARBY = 1e-5  # of a variable's size: a kink this close may hide a way down


cdef bint is_strict_minimum(InteriorPoint iterate, const double* typical, bint is_linearised) noexcept nogil:
    """Say whether the Hessian is safely positive along the active constraints, and the Newton step is short."""
    cdef const Bound* bound = iterate.bounds
    cdef Py_ssize_t j, k
    cdef double size
    if not is_linearised:
        if not iterate.evaluate(iterate.z, ROWS | OBJECTIVE | DERIVATIVES):
            return False
        iterate.load_derivatives()
    for k in range(iterate.indptr[iterate.m + 1]):
        if iterate.is_free[iterate.indices[k]] and not isfinite(iterate.work.jacobian[k]):
            return False
    memset(iterate.sigma, 0, iterate.size * sizeof(double))
    for j in range(iterate.n):
        size = fabs(iterate.z[j]) + typical[j]
        iterate.sigma[j] = -iterate.is_free[j] * LEAST_CURVATURE / (size * size)
    for k in range(iterate.n_bounds):
        iterate.sigma[bound[k].variable] += bound[k].multiplier / bound[k].gap
    if not iterate.load_hessian() or iterate.factor_with(0) != iterate.m or iterate.ldl.n_zero:
        return False
    iterate.set_targets(iterate.mu)
    iterate.find_direction(iterate.c, False)
    for j in range(iterate.n):
        if not fabs(iterate.dz[j]) <= SHORT_STEP * (fabs(iterate.z[j]) + typical[j]):
            return False
    return True


def solve_strictly(Barrier solver not None, Evaluator evaluator not None, x0, bounds, row_bounds, Clock clock not None,
                   Settings settings, multipliers, typical_sizes):
    """As `Barrier.solve`, but return None unless it ends at a strict minimum.

    Else return the point, the rows' multipliers, and the objective's rate of change with each variable's bound.
    """
    cdef InteriorPoint iterate = solver.main
    cdef Py_ssize_t i, j, k, n = iterate.n, m = iterate.m
    cdef const double* start = reals_of(x0, n, "x0")
    cdef const double* typical = reals_of(typical_sizes, n, "typical_sizes")
    cdef const double* given = NULL if multipliers is None else reals_of(multipliers, m, "multipliers")
    duals, costs = np.empty(m), np.zeros(n)
    cdef double* dual = reals_of(duals, m, "multipliers")
    cdef double* cost = reals_of(costs, n, "costs")
    cdef bint is_minimum, is_linearised
    solver.begin(evaluator, bounds, row_bounds, clock, 1)
    with nogil:
        is_minimum = solver.launch(start, settings, given, dual)
        is_linearised = not solver.n_rescalings  # else it may have gone on, and failed
        for j in range(n):
            is_minimum &= solver.best[j] == iterate.z[j]
            is_linearised &= iterate.work.x[j] == iterate.z[j]
        is_minimum = is_minimum and is_strict_minimum(iterate, typical, is_linearised)
        for i in range(m + 1 if is_minimum else 0):
            for k in range(iterate.indptr[i], iterate.indptr[i + 1]):
                if isfinite(iterate.work.jacobian[k]):
                    cost[iterate.indices[k]] += iterate.work.jacobian[k] * (-dual[i] if i < m else 1)
    solver.finish()
    return (real_array(solver.best, n), duals, costs) if is_minimum else None


cdef inline bint has_pieces(int op) noexcept:
    return is_stepwise(op) or op in (ABS, MIN, MAX, MOD, WHEN, UNLESS, ATAN2)


cdef inline double piece_of(int op, double a, double b) noexcept:
    """Return a number that stays the same for as long as an operation stays smooth."""
    if op == MIN or op == MAX:
        return a < b
    if op == WHEN or op == UNLESS:
        return a != 0
    if op == ABS or op == ATAN2:
        return a < 0 and (op == ABS or b < 0)
    return floor(a / b) if op == MOD else apply(op, a, b)


def is_smooth_near(Functions functions not None, x, sizes):
    """Say whether every kink and jump is clear of x. A variable of size 0 does not move."""
    cdef const Node* nodes = functions.graph.nodes
    cdef Py_ssize_t i, last = functions.graph.size - 1
    if functions.graph.calls is not None:
        return False
    while last >= 0 and not has_pieces(nodes[last].op):
        last -= 1
    cdef const double* point = reals_of(x, functions.n, "x")
    cdef const double* size = reals_of(sizes, functions.n, "sizes")
    cdef Arena arena = Arena()
    cdef double* above = arena.reals(last + 1)
    cdef double* below = arena.reals(last + 1)
    cdef double step
    cdef Node node
    for i in range(last + 1):
        node = nodes[i]
        if node.op == VARIABLE:
            step = NEARBY * size[i] * (1 - (i * 0.618034) % 1 / 2)  # unequal, so that a difference moves too
            above[i], below[i] = point[i] + step, point[i] - step
        elif node.op == CONSTANT:
            above[i] = below[i] = value_of(functions.graph, i)
        else:
            above[i] = apply(node.op, above[node.a], above[node.b])
            below[i] = apply(node.op, below[node.a], below[node.b])
            if has_pieces(node.op) and (piece_of(node.op, above[node.a], above[node.b])
                                        != piece_of(node.op, below[node.a], below[node.b])):
                return False
    return True
