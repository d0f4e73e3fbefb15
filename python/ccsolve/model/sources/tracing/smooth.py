"""Replaces `max`, `min` and `abs` at the top of an objective or an inequality by smooth rows, where that is exact.

Such a *kink* must be a summand that the objective or the row pushes down if it is convex, and up if it is concave.
A row with one becomes a row for each of its two sides. Any other kink becomes a variable that bounds it.
"""

import heapq
from dataclasses import replace

import numpy as np

from cc_core.expression.builder import Builder, Op
from cc_core.support.bounds import Bounds
from cc_core.support.types import Flags, Indices
from ccsolve.model.problem import Problem
from ccsolve.model.sources.built import built_problem

_CONVEXITY = {Op.ABS: 1, Op.MAX: 1, Op.MIN: -1}


class _Smoother:
    def __init__(self, builder: Builder, has_kink: Flags) -> None:
        self.builder = builder
        self.has_kink = has_kink  # by node
        self.bounding: dict[int, int] = {}  # the variable for each kink

    def summands(self, weights: dict[int, float]) -> dict[int, float]:
        """Take a weighted sum of nodes apart, as far as is needed to lay its kinks bare."""
        builder = self.builder
        found = {}
        waiting = sorted(-node for node in weights)  # a node's users come after it
        while waiting:
            weight = weights.pop(node := -heapq.heappop(waiting))
            op, a, b = builder.parts(node)
            if op in _CONVEXITY or node >= len(self.has_kink) or not self.has_kink[node]:
                found[node] = weight
                continue
            if op == Op.MUL and builder.parts(a)[0] == Op.CONSTANT:
                a, b = b, a
            if op in (Op.MUL, Op.DIV):
                parts = [(a, builder.value(b) ** (1 if op == Op.MUL else -1))]
            else:
                parts = [(a, -1.0)] if op == Op.NEG else [(a, 1.0), (b, 1.0 if op == Op.ADD else -1.0)]
            for part, factor in parts:
                if part not in weights:
                    heapq.heappush(waiting, -part)
                weights[part] = weights.get(part, 0.0) + weight * factor
        return found

    def kinks(self, summands: dict[int, float], sign: float) -> list[int]:
        """List the kinks that can be smoothed, if the sum times `sign` is pushed down."""
        return [node for node, weight in summands.items() if sign * weight * _CONVEXITY.get(self.op(node), 0) > 0]

    def op(self, node: int) -> Op:
        return Op(self.builder.parts(node)[0])

    def total(self, summands: dict[int, float], sign: float) -> int:
        """Return the sum's node, with a variable in place of each kink."""
        builder = self.builder
        kinks = set(self.kinks(summands, sign))
        for kink in kinks - self.bounding.keys():
            self.bounding[kink] = int(builder.variables([np.nan_to_num(builder.value(kink))])[0])
        nodes = [self.bounding[node] if node in kinks else node for node in reversed(summands)]
        weights = builder.constants(list(reversed(summands.values())))
        return int(builder.sums_of_products([0, len(nodes)], weights, nodes)[0])

    def pieces(self, weights: dict[int, float], sign: float) -> list[int]:
        """Smooth nodes, whose largest times `sign` is the weighted sum times `sign`."""
        waiting = [weights]
        seen = set()
        found = []
        while waiting:
            summands = self.summands(waiting.pop())
            if (key := tuple(summands.items())) in seen:
                continue
            seen.add(key)
            if len(kinks := self.kinks(summands, sign)) != 1:
                found.append(self.total(summands, sign))
                continue
            op, a, b = self.builder.parts(kinks[0])
            weight = summands.pop(kinks[0])
            for side, own in (a, weight), (b, -weight if op == Op.ABS else weight):
                waiting.append(summands | {side: summands.get(side, 0.0) + own})
        return found


def smoothed(problem: Problem) -> tuple[Problem, Indices]:
    """Return a wholly traced problem with smooth rows and more variables after its own, and the origin of each row.

    That is the row that it is a part of, or the number of the problem's rows if it only bounds a new variable.
    """
    builder, m = problem.origin.builder, problem.n_constraints
    roots = np.concatenate(problem.origin.nodes).tolist()
    has_kink = builder.has_kink()
    lower, upper = problem.row_bounds
    signs = np.isfinite(upper) * 1.0 - np.isfinite(lower)
    builder.set_values(builder.variable_nodes, problem.bounds.clip(problem.x0))
    smoother = _Smoother(builder, has_kink)
    objective = roots.pop()
    if has_kink[objective]:
        objective = smoother.total(smoother.summands({objective: 1.0}), 1.0)
    owners = list(range(m))
    for i in np.flatnonzero(has_kink[roots] & (signs != 0)).tolist():
        roots[i], *more = smoother.pieces({roots[i]: 1.0}, signs[i])
        roots += more
        owners += [i] * len(more)
    n_done = 0
    while waiting := list(smoother.bounding.items())[n_done:]:
        n_done += len(waiting)
        for kink, variable in waiting:
            sign = _CONVEXITY[smoother.op(kink)]
            roots += smoother.pieces({kink: sign, variable: -sign}, 1.0)
    rows = np.array(owners + [m] * (len(roots) - len(owners)), np.intp)
    if len(roots) == m:
        return problem, rows
    least = [0.0 if smoother.op(kink) == Op.ABS else -np.inf for kink in smoother.bounding]
    bounds = Bounds(np.r_[problem.given_bounds.lower, least], np.r_[problem.given_bounds.upper, [np.inf] * n_done])
    names = [*problem.constraint_names, "a bound on max, min or abs"]
    made = built_problem(
        builder, [*roots, objective], bounds, Bounds(np.r_[lower, -np.inf], np.r_[upper, 0.0]).take(rows)
    )
    return replace(
        made,
        start=made.start if problem.has_start else None,
        integrality=np.r_[problem.is_integer, [False] * n_done],
        given_constraint_names=[names[i] for i in rows],
        origin=problem.origin,
    ), rows
